//! How far right draws may be from exact ones. The tests give them the benefit of all of it.

#[derive(Clone, Copy, Default)]
pub(super) struct Allowance {
    /// The distance of a whole draw from an exact one, in standard deviations: the sampler's
    /// tolerance, and round-off.
    pub distance: f64,
    /// The variance that rounding may add along any direction.
    pub noise: f64,
    /// The relative error of the whitening.
    pub relative: f64,
}

impl Allowance {
    /// The greatest standard deviation that a white value may have, apart from the distance.
    pub(super) fn sd(&self) -> f64 {
        (1.0 + self.relative) * (1.0 + self.noise).sqrt()
    }

    /// The mean square nearest to 1 that exact draws could have had, if `m` values have this one.
    pub(super) fn nearest_variance(&self, ratio: f64, m: f64) -> f64 {
        let (rms, shift) = (ratio.max(0.0).sqrt(), self.distance / m.sqrt());
        let nearest = if rms > 1.0 {
            ((rms - shift) / self.sd()).max(1.0)
        } else {
            ((rms + shift) / (1.0 - self.relative).max(0.0)).min(1.0)
        };
        nearest * nearest
    }

    /// The correlation that `m` pairs of exact values could gain.
    pub(super) fn correlation(&self, m: f64) -> f64 {
        self.noise + 2.0 * self.relative + 2.0 * self.distance / m.sqrt()
    }
}
