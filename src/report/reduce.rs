//! Reducing data to what a picture can show.

use std::collections::HashSet;

/// Series up to this long are drawn point for point.
pub const DRAWN_IN_FULL: usize = 2000;

/// The least and greatest finite value in any of the slices, or (0, 1) if there is none.
pub fn range_of(slices: &[&[f64]]) -> (f64, f64) {
    extent(slices.iter().copied().flatten().copied()).unwrap_or((0.0, 1.0))
}

/// The least and greatest finite value.
pub fn extent(values: impl IntoIterator<Item = f64>) -> Option<(f64, f64)> {
    let finite = values.into_iter().filter(|v| v.is_finite());
    finite
        .map(|v| (v, v))
        .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

/// Means over blocks of `[rows, columns]`, leaving out NaN. Blocks at the far edges may be smaller.
pub fn block_means(values: &[f64], columns: usize, block: [usize; 2]) -> Vec<f64> {
    let mut means = Vec::new();
    for strip in values.chunks(columns * block[0]) {
        let mut totals = vec![(0.0, 0.0); columns.div_ceil(block[1])];
        for row in strip.chunks(columns) {
            for ((sum, count), piece) in totals.iter_mut().zip(row.chunks(block[1])) {
                for value in piece.iter().filter(|v| !v.is_nan()) {
                    *sum += value;
                    *count += 1.0;
                }
            }
        }
        means.extend(totals.iter().map(|(sum, count)| sum / count));
    }
    means
}

/// The value of greatest size in each block of `[rows, columns]`. It is NaN only if all are.
pub fn block_extremes(values: &[f64], columns: usize, block: [usize; 2]) -> Vec<f64> {
    let mut extremes = Vec::new();
    for strip in values.chunks(columns * block[0]) {
        let mut worst = vec![f64::NAN; columns.div_ceil(block[1])];
        for row in strip.chunks(columns) {
            for (worst, piece) in worst.iter_mut().zip(row.chunks(block[1])) {
                for &value in piece {
                    if worst.is_nan() || value.abs() > worst.abs() {
                        *worst = value;
                    }
                }
            }
        }
        extremes.extend(worst);
    }
    extremes
}

/// A vertical interval of a band, or with equal ends a point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    pub x: f64,
    pub low: f64,
    pub high: f64,
}

impl Sample {
    pub fn is_finite(&self) -> bool {
        self.x.is_finite() && self.low.is_finite() && self.high.is_finite()
    }
}

/// Splits samples, placed in pixels, into unbroken runs.
///
/// In a long series `summary` replaces each column of pixels, and gaps within a column close.
pub fn runs(samples: &[Sample], summary: fn(&[Sample]) -> Vec<Sample>) -> Vec<Vec<Sample>> {
    if samples.len() <= DRAWN_IN_FULL {
        let runs = samples.split(|sample| !sample.is_finite());
        return runs.filter(|r| !r.is_empty()).map(Vec::from).collect();
    }
    let finite = samples.iter().enumerate().filter(|(_, s)| s.is_finite());
    let (indices, finite): (Vec<usize>, Vec<Sample>) = finite.unzip();
    let columns = || finite.chunk_by(|a, b| a.x.floor() == b.x.floor());
    let groups: Vec<&[Sample]> = if columns().count() <= DRAWN_IN_FULL {
        columns().collect()
    } else {
        // The curve keeps doubling back, so its columns would be no fewer than its points.
        let length = finite.len().div_ceil(DRAWN_IN_FULL);
        finite.chunks(length).collect()
    };
    let mut runs: Vec<Vec<Sample>> = Vec::new();
    let mut start = 0;
    for group in groups {
        // A group continues the last run unless samples were left out just before it.
        match runs.last_mut() {
            Some(run) if indices[start] == indices[start - 1] + 1 => run.extend(summary(group)),
            _ => runs.push(summary(group)),
        }
        start += group.len();
    }
    runs
}

/// The first, lowest, highest and last point, in order: a line through them inks the same pixels.
pub fn extremes(group: &[Sample]) -> Vec<Sample> {
    let order = |&a: &usize, &b: &usize| group[a].low.total_cmp(&group[b].low);
    let all = || 0..group.len();
    let kept = [
        all().next(),
        all().min_by(order),
        all().max_by(order),
        all().last(),
    ];
    let mut kept: Vec<usize> = kept.into_iter().flatten().collect();
    kept.sort_unstable();
    kept.dedup();
    kept.into_iter().map(|index| group[index]).collect()
}

/// The interval that covers all others, at both ends of the group.
pub fn envelope(group: &[Sample]) -> Vec<Sample> {
    let (low, high) = extent(group.iter().flat_map(|s| [s.low, s.high])).unwrap_or_default();
    let ends = group.first().into_iter().chain(group.last());
    ends.map(|end| Sample { low, high, ..*end }).collect()
}

/// The points to mark. A long series keeps one in each square of two pixels, so outliers stay.
pub fn scatter(samples: &[Sample]) -> Vec<Sample> {
    let mut taken = HashSet::new();
    let mut is_first = |s: &Sample| taken.insert([s.x, s.low].map(|v| (v / 2.0) as i32));
    let finite = samples.iter().copied().filter(Sample::is_finite);
    finite
        .filter(|sample| samples.len() <= DRAWN_IN_FULL || is_first(sample))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const NAN: f64 = f64::NAN;

    fn points(ys: &[f64], spacing: f64) -> Vec<Sample> {
        let point = |(i, &y): (usize, &f64)| Sample {
            x: i as f64 * spacing,
            low: y,
            high: y,
        };
        ys.iter().enumerate().map(point).collect()
    }

    #[test]
    fn ranges_ignore_what_is_not_finite() {
        assert_eq!(
            range_of(&[&[NAN, 2.0], &[f64::INFINITY, -1.0]]),
            (-1.0, 2.0)
        );
        assert_eq!(range_of(&[&[NAN], &[]]), (0.0, 1.0));
    }

    #[test]
    fn block_means_skip_nan_and_keep_the_edges() {
        let values = [1.0, 2.0, 3.0, NAN, 6.0, 5.0, 7.0, 9.0, NAN];
        let means = block_means(&values, 3, [2, 2]);
        assert_eq!(format!("{means:?}"), "[3.0, 4.0, 8.0, NaN]");
    }

    #[test]
    fn block_extremes_keep_a_single_bad_value_with_its_sign() {
        let values = [1.0, -90.0, 3.0, NAN, 6.0, 5.0, NAN, 9.0, NAN];
        let extremes = block_extremes(&values, 3, [2, 2]);
        assert_eq!(format!("{extremes:?}"), "[-90.0, 5.0, 9.0, NaN]");
    }

    #[test]
    fn nan_breaks_a_line() {
        let runs = runs(&points(&[1.0, 2.0, NAN, NAN, 3.0], 1.0), extremes);
        assert_eq!(runs.iter().map(Vec::len).collect::<Vec<_>>(), [2, 1]);
    }

    #[test]
    fn a_long_series_keeps_its_spikes_and_gaps() {
        let mut ys = vec![0.0; 1_000_000];
        ys[123_457] = 90.0;
        ys[123_458] = -70.0;
        ys[500_000..600_000].fill(NAN);
        let samples = points(&ys, 2e-4);
        assert_eq!(runs(&samples, extremes).len(), 2);
        let line = runs(&samples, extremes).concat();
        for kept in [line, runs(&samples, envelope).concat(), scatter(&samples)] {
            assert!(kept.len() <= 800);
            let reach = extent(kept.iter().flat_map(|s| [s.low, s.high]));
            assert_eq!(reach, Some((-70.0, 90.0)));
        }
    }
}
