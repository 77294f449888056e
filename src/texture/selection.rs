//! The rules that choose among the sources.

use rand::{Rng, RngExt};

use super::exemplar::Palette;
use super::search::{Search, Tap};
use crate::Result;
use crate::error::ensure;

/// Sources whose weights add up to at most `e^(−this)` of the nearest one's are not listed.
const UNLISTED: f64 = 3.0;

/// The same for a mode, where they are left out for good.
const NEGLIGIBLE: f64 = 14.0;

pub(super) fn check_bandwidth(bandwidth: f64) -> Result<()> {
    let valid = (1e-100..1e100).contains(&bandwidth);
    ensure!(
        valid,
        Invalid,
        "the bandwidth must be positive, at least 1e-100 and below 1e100, not {bandwidth:?}"
    );
    Ok(())
}

/// A search, with the sources that it last found.
pub(super) struct Selector {
    pub search: Search,
    /// Each source with its squared distance, or after [`weigh`](Self::weigh) its cumulative weight.
    pub found: Vec<(usize, f64)>,
}

/// The Gaussian kernel of the last search, with its nearest source at weight 1.
#[derive(Clone, Copy)]
struct Kernel {
    least: f64,
    /// `2 b²`.
    spread: f64,
    /// Unlisted sources weigh less than `e^(−depth)`.
    depth: f64,
}

impl Selector {
    pub(super) fn new(search: Search) -> Self {
        Self {
            search,
            found: Vec::new(),
        }
    }

    /// Uniform among the sources within `1 + epsilon` of the least distance.
    pub(super) fn close(&mut self, taps: &[Tap], epsilon: f64, rng: &mut dyn Rng) -> usize {
        self.search
            .near(taps, ((1.0 + epsilon).powi(2), 0.0), &mut self.found);
        self.found[rng.random_range(0..self.found.len())].0
    }

    /// Source `s` with probability proportional to `exp(−dₛ²/(2 b²))`.
    pub(super) fn weighted(&mut self, taps: &[Tap], bandwidth: f64, rng: &mut dyn Rng) -> usize {
        let kernel = self.weigh(taps, bandwidth);
        self.pick(taps, kernel, rng)
    }

    /// A source, and a value from `palette` by the kernel density over centre and neighbours.
    pub(super) fn blurred(
        &mut self,
        taps: &[Tap],
        bandwidth: f64,
        palette: &[usize],
        rng: &mut dyn Rng,
    ) -> (usize, usize) {
        let kernel = self.weigh(taps, bandwidth);
        loop {
            let (source, value) = (
                self.pick(taps, kernel, rng),
                palette[rng.random_range(0..palette.len())],
            );
            let depth = self.search.features.gap(source, value) / kernel.spread;
            if depth < 40.0 && rng.random::<f64>() < (-depth).exp() {
                return (source, value);
            }
        }
    }

    /// The nearest source, and the mode of that density.
    pub(super) fn mode(
        &mut self,
        taps: &[Tap],
        bandwidth: f64,
        palette: &Palette,
    ) -> (usize, usize) {
        let (spread, depth) = (
            2.0 * bandwidth * bandwidth,
            NEGLIGIBLE + (self.search.sources.len() as f64).ln(),
        );
        let least = self
            .search
            .near(taps, (1.0, depth * spread), &mut self.found);
        let (features, nearest) = (
            &self.search.features,
            self.found
                .iter()
                .find(|entry| entry.1 == least)
                .map_or(0, |entry| entry.0),
        );
        // A wide kernel lists thousands of sources, but they have few values between them.
        let mut totals = vec![0.0; palette.sites.len()];
        for &(source, distance) in &self.found {
            totals[palette.entries[source]] += ((least - distance) / spread).exp();
        }
        let bumps: Vec<(usize, f64)> = palette
            .sites
            .iter()
            .copied()
            .zip(totals)
            .filter(|bump| bump.1 > 0.0)
            .collect();
        // The mode is as high as the highest bump, so one of the bumps gives it a fair share of that.
        let share = bumps.iter().map(|bump| bump.1).fold(0.0, f64::max) / bumps.len() as f64;
        let reaches: Vec<(usize, f64)> = bumps
            .iter()
            .filter(|bump| bump.1 >= share)
            .map(|bump| (bump.0, spread * (bump.1 / share).ln()))
            .collect();
        let close = |&&value: &&usize| {
            reaches
                .iter()
                .any(|&(site, reach)| features.gap(site, value) <= reach)
        };
        let density = |value: usize| {
            bumps
                .iter()
                .map(|&(site, weight)| weight * (-features.gap(site, value) / spread).exp())
                .sum::<f64>()
        };
        let best = palette
            .sites
            .iter()
            .filter(close)
            .map(|&value| (value, density(value)))
            .max_by(|a, b| a.1.total_cmp(&b.1));
        (nearest, best.map_or(nearest, |best| best.0))
    }

    fn weigh(&mut self, taps: &[Tap], bandwidth: f64) -> Kernel {
        let (spread, depth) = (
            2.0 * bandwidth * bandwidth,
            UNLISTED + (self.search.sources.len() as f64).ln(),
        );
        let (least, mut total) = (
            self.search
                .near(taps, (1.0, depth * spread), &mut self.found),
            0.0,
        );
        for (_, value) in &mut self.found {
            total += ((least - *value) / spread).exp();
            *value = total;
        }
        Kernel {
            least,
            spread,
            depth,
        }
    }

    /// Exact, by rejection: every unlisted source is proposed at the weight that bounds its own.
    fn pick(
        &self,
        taps: &[Tap],
        Kernel {
            least,
            spread,
            depth,
        }: Kernel,
        rng: &mut dyn Rng,
    ) -> usize {
        let (sources, listed) = (&self.search.sources, self.found[self.found.len() - 1].1);
        loop {
            let point = rng.random::<f64>() * (listed + sources.len() as f64 * (-depth).exp());
            if point < listed {
                return self.found[self.found.partition_point(|entry| entry.1 <= point)].0;
            }
            let source = sources[rng.random_range(0..sources.len())];
            let distance = self.search.distance(taps, source);
            if distance > least + depth * spread
                && rng.random::<f64>() < (depth - (distance - least) / spread).exp()
            {
                return source;
            }
        }
    }
}
