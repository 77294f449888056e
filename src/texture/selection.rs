//! The rules that choose among the sources, given their squared distances `dₛ²` from a window.

use rand::{Rng, RngExt};
use rand_distr::Exp1;

use super::features::Palette;
use super::search::{Match, Search, Tap, Threshold};
use crate::Result;
use crate::error::ensure;

/// For a draw, the unlisted sources together weigh at most `e⁻³`, or 5%, of the nearest one. The
/// draw is exact for any value: a larger one lists more sources, and a smaller one rejects more.
const DRAW_TAIL: f64 = 3.0;

/// For a mode they are left out for good, so together they weigh at most `e⁻¹⁴ < 10⁻⁶` of it.
const MODE_TAIL: f64 = 14.0;

/// `e⁻⁴⁰` is below 2⁻⁵³, the spacing of uniform draws, so none is spent on so small a chance.
const MAX_EXPONENT: f64 = 40.0;

/// Among categories, thousands of sources may match exactly, and listing them would take far longer
/// than finding one by chance. So this many are tried first.
const TRIES: usize = 400;

/// The limits keep `2 b²`, and a squared distance divided by it, within the range of `f64`.
pub(super) fn check_bandwidth(bandwidth: f64) -> Result<()> {
    let valid = (1e-100..1e100).contains(&bandwidth);
    ensure!(
        valid,
        Invalid,
        "the bandwidth must be positive, at least 1e-100 and below 1e100, not {bandwidth:?}"
    );
    Ok(())
}

/// A search, with the sources that it last listed.
pub(super) struct Selector {
    pub search: Search,
    matches: Vec<Match>,
    /// The running sum of the matches' kernel weights.
    cumulative: Vec<f64>,
}

/// The Gaussian kernel `exp(−d²/(2 b²))`, scaled so that the nearest source has weight 1.
#[derive(Clone, Copy)]
struct Kernel {
    /// The least squared distance.
    least: f64,
    /// `2 b²`.
    scale: f64,
    /// Each unlisted source weighs less than `e^(−cutoff)`.
    cutoff: f64,
}

impl Kernel {
    fn weight(&self, distance: f64) -> f64 {
        ((self.least - distance) / self.scale).exp()
    }
}

impl Selector {
    pub(super) fn new(search: Search) -> Self {
        Self {
            search,
            matches: Vec::new(),
            cumulative: Vec::new(),
        }
    }

    /// Any source, with equal probabilities.
    pub(super) fn uniform(&self, rng: &mut dyn Rng) -> usize {
        let sources = &self.search.sources;
        sources[rng.random_range(0..sources.len())]
    }

    /// Rejection sampling: the first of a few uniform sources that is within its own `limit`.
    fn by_chance(
        &self,
        taps: &[Tap],
        rng: &mut dyn Rng,
        limit: impl Fn(&mut dyn Rng) -> f64,
    ) -> Option<usize> {
        let tries = if self.search.features.categorical {
            TRIES
        } else {
            0
        };
        (0..tries.min(self.search.sources.len() / 64)).find_map(|_| {
            let source = self.uniform(rng);
            self.search
                .is_within(taps, source, limit(rng))
                .then_some(source)
        })
    }

    /// The sources within `1 + epsilon` of the least distance, in raster order.
    pub(super) fn nearest(&mut self, taps: &[Tap], epsilon: f64) -> &[Match] {
        let threshold = Threshold {
            factor: (1.0 + epsilon).powi(2),
            margin: 0.0,
        };
        self.search.near(taps, threshold, &mut self.matches);
        &self.matches
    }

    /// One of the [`nearest`](Self::nearest), with equal probabilities.
    pub(super) fn among_nearest(&mut self, taps: &[Tap], epsilon: f64, rng: &mut dyn Rng) -> usize {
        if let Some(source) = self.by_chance(taps, rng, |_| 0.0) {
            return source;
        }
        let nearest = self.nearest(taps, epsilon);
        nearest[rng.random_range(0..nearest.len())].source
    }

    /// Source `s` with probability proportional to `exp(−dₛ²/(2 b²))`.
    pub(super) fn by_kernel(&mut self, taps: &[Tap], bandwidth: f64, rng: &mut dyn Rng) -> usize {
        self.propose(taps, bandwidth, &mut None, rng)
    }

    /// The same draw. It lists the sources only if it must, and only if `kernel` has not yet.
    fn propose(
        &mut self,
        taps: &[Tap],
        bandwidth: f64,
        kernel: &mut Option<Kernel>,
        rng: &mut dyn Rng,
    ) -> usize {
        let limit = |rng: &mut dyn Rng| 2.0 * bandwidth * bandwidth * rng.sample::<f64, _>(Exp1);
        if kernel.is_none()
            && let Some(source) = self.by_chance(taps, rng, limit)
        {
            return source;
        }
        let kernel = *kernel.get_or_insert_with(|| {
            let kernel = self.list(taps, bandwidth, DRAW_TAIL);
            self.accumulate(kernel);
            kernel
        });
        self.draw(taps, kernel, rng)
    }

    /// A source `s` and a value `x` of `palette`, with probability `∝ W_b(x − Xₛ, y − Yₛ)`.
    pub(super) fn density_draw(
        &mut self,
        taps: &[Tap],
        bandwidth: f64,
        palette: &[usize],
        rng: &mut dyn Rng,
    ) -> (usize, usize) {
        let mut kernel = None;
        // The kernel is a product. So propose `s` by `W_b(y − Yₛ)` and `x` uniformly, and accept
        // with probability `W_b(x − Xₛ)/W_b(0)`.
        loop {
            let source = self.propose(taps, bandwidth, &mut kernel, rng);
            let value = palette[rng.random_range(0..palette.len())];
            let exponent = self.search.features.squared_distance(source, value)
                / (2.0 * bandwidth * bandwidth);
            if exponent < MAX_EXPONENT && rng.random::<f64>() < (-exponent).exp() {
                return (source, value);
            }
        }
    }

    /// The nearest source, and the value `x` that maximises `Σₛ W_b(x − Xₛ, y − Yₛ)`.
    pub(super) fn density_mode(
        &mut self,
        taps: &[Tap],
        bandwidth: f64,
        palette: &Palette,
    ) -> (usize, usize) {
        let kernel = self.list(taps, bandwidth, MODE_TAIL);
        let features = &self.search.features;
        let nearest = self
            .matches
            .iter()
            .find(|found| found.distance == kernel.least)
            .map_or(0, |found| found.source);

        // The density is a mixture of Gaussians, with one component for each distinct value. A
        // wide kernel lists thousands of sources, but they have few values between them.
        let mut weights = vec![0.0; palette.sites.len()];
        for found in &self.matches {
            weights[palette.entries[found.source]] += kernel.weight(found.distance);
        }
        let components: Vec<(usize, f64)> = palette
            .sites
            .iter()
            .copied()
            .zip(weights)
            .filter(|&(_, weight)| weight > 0.0)
            .collect();

        // At the mode the density is at least the greatest weight, so some component contributes
        // at least `share` there. That confines the mode to a ball around each heavy component.
        let greatest = components
            .iter()
            .map(|&(_, weight)| weight)
            .fold(0.0, f64::max);
        let share = greatest / components.len() as f64;
        let balls: Vec<(usize, f64)> = components
            .iter()
            .filter(|&&(_, weight)| weight >= share)
            .map(|&(centre, weight)| (centre, kernel.scale * (weight / share).ln()))
            .collect();
        let is_candidate = |value: usize| {
            balls.iter().any(|&(centre, squared_radius)| {
                features.squared_distance(centre, value) <= squared_radius
            })
        };
        let density = |value: usize| {
            let terms = components.iter().map(|&(centre, weight)| {
                weight * (-features.squared_distance(centre, value) / kernel.scale).exp()
            });
            terms.sum::<f64>()
        };
        let mode = palette
            .sites
            .iter()
            .filter(|&&value| is_candidate(value))
            .map(|&value| (value, density(value)))
            .max_by(|(_, a), (_, b)| a.total_cmp(b))
            .map_or(nearest, |(value, _)| value);
        (nearest, mode)
    }

    /// Lists enough sources that the others together weigh at most `e^(−tail)` of the nearest.
    fn list(&mut self, taps: &[Tap], bandwidth: f64, tail: f64) -> Kernel {
        let scale = 2.0 * bandwidth * bandwidth;
        let cutoff = tail + (self.search.sources.len() as f64).ln();
        let threshold = Threshold {
            factor: 1.0,
            margin: cutoff * scale,
        };
        let least = self.search.near(taps, threshold, &mut self.matches);
        Kernel {
            least,
            scale,
            cutoff,
        }
    }

    fn accumulate(&mut self, kernel: Kernel) {
        let mut total = 0.0;
        self.cumulative.clear();
        self.cumulative.extend(self.matches.iter().map(|found| {
            total += kernel.weight(found.distance);
            total
        }));
    }

    /// An exact draw by the kernel's weights, from the listed sources and the others alike.
    fn draw(&self, taps: &[Tap], kernel: Kernel, rng: &mut dyn Rng) -> usize {
        let Kernel {
            least,
            scale,
            cutoff,
        } = kernel;
        let listed = self.cumulative[self.cumulative.len() - 1];
        let envelope = self.search.sources.len() as f64 * (-cutoff).exp();
        loop {
            // A listed source is found by inverting the cumulative weights.
            let point = rng.random::<f64>() * (listed + envelope);
            if point < listed {
                return self.matches[self.cumulative.partition_point(|&sum| sum <= point)].source;
            }
            // An unlisted one is proposed at the weight `e^(−cutoff)`, which bounds its own, and
            // is accepted with the ratio of the two.
            let source = self.uniform(rng);
            let distance = self.search.distance(taps, source);
            let is_unlisted = distance > least + cutoff * scale;
            if is_unlisted && rng.random::<f64>() < (cutoff - (distance - least) / scale).exp() {
                return source;
            }
        }
    }
}
