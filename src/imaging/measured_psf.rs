//! What a PSF brings from the instrument or program that made it: an offset, or another origin.

use super::psf::Psf;
use crate::Result;
use crate::field::shape;
use crate::linalg::vector::{known_mean, quantile};

/// A smaller kernel has no background to speak of.
const MIN_ENTRIES: usize = 25;

/// The background is the farthest fifth of the kernel. It is compared with the next quarter.
const ZONES: [f64; 2] = [0.8, 0.55];

/// A pedestal is flat to this share of its level. Wings that fall as `1/r²` change by a half.
const FLATNESS: f64 = 0.15;

/// A pedestal of less than this share of the kernel's sum does no harm.
const MIN_SHARE: f64 = 0.01;

/// The PSF is where it stands this many standard deviations above the background, and two pixels
/// beyond. The rest is noise.
const SIGNAL: f64 = 3.0;
const SURROUND: usize = 2;

/// A peak and a centroid that are both more than this many pixels from the centre are reported.
const MAX_DISPLACEMENT: f64 = 1.0;

/// The PSF centred and without its offset. Each change, and each doubt, adds a warning.
pub(super) fn corrected(psf: &Psf, warnings: &mut Vec<String>) -> Result<Psf> {
    let mut psf = psf.clone();
    if let Some(centred) = with_origin_at_centre(&psf) {
        psf = Psf::of(&psf.sides, &centred)?;
        warnings.push(
            "the PSF has its origin in the corner, as for an FFT, so it was moved to the centre"
                .into(),
        );
    }
    if let Some((level, noise)) = pedestal(&psf) {
        let share = 100.0 * level * psf.values().len() as f64;
        psf = above(&psf, level, noise)?;
        warnings.push(format!(
            "the PSF stands on a constant offset of {share:.0}% of its sum. That was taken off, and \
             the {} pixels around the peak were kept",
            shape::text(&psf.sides)
        ));
    }
    warnings.extend(displacement(&psf));
    Ok(psf)
}

fn peak(psf: &Psf) -> Vec<usize> {
    let values = psf.values();
    let site = (0..values.len()).max_by(|&a, &b| values[a].total_cmp(&values[b]));
    shape::coordinates(&psf.sides, site.unwrap_or(0))
}

/// If the peak is at a corner and the kernel wraps round every edge, the kernel rolled by half.
fn with_origin_at_centre(psf: &Psf) -> Option<Vec<f64>> {
    let (sides, values, peak) = (&psf.sides, psf.values(), peak(psf));
    let wraps = |axis: usize| {
        let at = |position: usize| {
            let mut at = peak.clone();
            at[axis] = position;
            values[shape::index(sides, at)]
        };
        let (side, top) = (sides[axis], at(peak[axis]));
        let (first, middle, last) = (at(0), at(side / 2), at(side - 1));
        // Three entries have no middle to be empty, so they must be symmetric about the first.
        match side {
            3 => first > middle && middle == last,
            _ => {
                first.max(last) > top / 2.0
                    && first.min(last) - middle > top / 1e3
                    && middle < top / 2.0
            }
        }
    };
    let mut long = (0..sides.len()).filter(|&axis| sides[axis] > 2).peekable();
    (long.peek().is_some() && long.all(wraps)).then(|| {
        shape::map(sides, |at| {
            let from = at
                .iter()
                .zip(sides)
                .map(|(at, side)| (at + side - side / 2) % side);
            values[shape::index(sides, from)]
        })
    })
}

/// The level of a flat background, and the standard deviation about it.
fn pedestal(psf: &Psf) -> Option<(f64, f64)> {
    let (sides, values, peak) = (&psf.sides, psf.values(), peak(psf));
    if values.len() < MIN_ENTRIES {
        return None;
    }
    let distances = shape::map(sides, |at| {
        let along = |axis: usize| at[axis].abs_diff(peak[axis]) as f64 / sides[axis] as f64;
        (0..at.len()).map(|axis| along(axis).powi(2)).sum::<f64>()
    });
    let limits = ZONES.map(|share| quantile(distances.iter().copied(), share));
    let zone = |range: std::ops::Range<f64>| {
        let inside = (0..values.len()).filter(|&site| range.contains(&distances[site]));
        inside.map(|site| values[site]).collect::<Vec<f64>>()
    };
    let (outer, inner) = (zone(limits[0]..f64::INFINITY), zone(limits[1]..limits[0]));
    // Another bead or a hot pixel in the background must not count.
    let median = quantile(outer.iter().copied(), 0.5);
    let reach = 6.0 * quantile(outer.iter().map(|value| (value - median).abs()), 0.9);
    let usual = || {
        outer
            .iter()
            .copied()
            .filter(|value| (value - median).abs() <= reach)
    };
    let level = known_mean(usual());
    let noise = known_mean(usual().map(|value| (value - level).powi(2))).sqrt();
    let error = noise / (outer.len() as f64).sqrt();

    let rise = quantile(inner, 0.5) - median;
    let height = values[shape::index(sides, peak)] - level;
    let share = level * values.len() as f64;
    let is_flat = rise.abs() <= (FLATNESS * level.abs()).min(height / 20.0) + 6.0 * error;
    let has_peak = height > 10.0 * noise + level.abs() / 100.0 && share < 1.0;
    (is_flat && has_peak && level.abs() > 4.0 * error && share.abs() > MIN_SHARE)
        .then_some((level, noise))
}

/// What stands above the background, in a box about the peak.
fn above(psf: &Psf, level: f64, noise: f64) -> Result<Psf> {
    let (sides, values, peak) = (&psf.sides, psf.values(), peak(psf));
    let top = shape::index(sides, peak.iter().copied());
    let threshold = level + (SIGNAL * noise).max(1e-6 * (values[top] - level));
    let strides = shape::strides(sides);
    let mut radii = vec![0; sides.len()];
    let mut seen = vec![false; values.len()];
    let mut stack = vec![top];
    while let Some(site) = stack.pop() {
        if values[site] <= threshold || std::mem::replace(&mut seen[site], true) {
            continue;
        }
        for (axis, at) in shape::coordinates(sides, site).into_iter().enumerate() {
            radii[axis] = radii[axis].max(at.abs_diff(peak[axis]) + SURROUND);
            stack.extend((at > 0).then(|| site - strides[axis]));
            stack.extend((at + 1 < sides[axis]).then(|| site + strides[axis]));
        }
    }
    for (axis, radius) in radii.iter_mut().enumerate() {
        *radius = peak[axis].max(sides[axis] - 1 - peak[axis]).min(*radius);
    }
    let kept: Vec<usize> = radii.iter().map(|radius| 2 * radius + 1).collect();
    let cropped = shape::map(&kept, |at| {
        let from = |axis: usize| {
            (peak[axis] + at[axis])
                .checked_sub(radii[axis])
                .filter(|&at| at < sides[axis])
        };
        let from: Option<Vec<usize>> = (0..at.len()).map(from).collect();
        from.map_or(0.0, |from| values[shape::index(sides, from)] - level)
    });
    Psf::of(&kept, &cropped)
}

/// A PSF may be off its centre on purpose, so this only warns.
fn displacement(psf: &Psf) -> Option<String> {
    let (sides, peak) = (&psf.sides, peak(psf));
    let centre: Vec<usize> = sides.iter().map(|side| side / 2).collect();
    let mut centroid = vec![0.0; sides.len()];
    let mut values = psf.values().iter();
    shape::for_each(sides, |at| {
        let value = values.next().unwrap_or(&0.0);
        for (axis, sum) in centroid.iter_mut().enumerate() {
            *sum += value * (at[axis] as f64 - centre[axis] as f64);
        }
    });
    let is_off = |axis: usize| {
        centroid[axis]
            .abs()
            .min(peak[axis].abs_diff(centre[axis]) as f64)
            > MAX_DISPLACEMENT
    };
    (0..sides.len()).any(is_off).then(|| {
        format!(
            "the PSF has its peak at {peak:?}, away from its centre at {centre:?}, so the scene is \
             displaced by {centroid:.1?} pixels. Unless that is meant, crop the PSF about its peak."
        )
    })
}
