//! Named directions along which the target's draws are white.

use nalgebra::DMatrix;

use crate::{Result, Scratch};

pub(super) trait Directions: Send + Sync {
    /// The target's mean at every site.
    fn mean(&self) -> &[f64];

    /// The degrees of freedom of a draw's energy.
    fn dimension(&self) -> usize;

    /// The name of each direction, from the softest.
    fn names(&self) -> Vec<String>;

    /// The distance, in standard deviations, that round-off may put between a draw and an exact one.
    fn round_off(&self) -> f64;

    /// A diagonal matrix that is at least the precision of what is looked at.
    fn precision_bound(&self) -> Vec<f64>;

    /// Looks at residuals `x − μ`, laid end to end.
    fn project(&self, residuals: &[f64], scratch: &mut Scratch<f64>) -> Result<Projection>;
}

pub(super) struct Projection {
    /// One column for each draw. Under the target, all entries are independent standard normals.
    pub coordinates: DMatrix<f64>,
    /// Each draw's squared distance from the mean. Under the target, these are χ².
    pub energies: Vec<f64>,
    /// How far draws left the target's support, against the round-off allowed, if it is restricted.
    pub stray: Option<f64>,
    /// At each site, the sum over the draws of `(Q (x − μ))ᵢ²/Qᵢᵢ`, which has mean 1 for each draw.
    pub strains: Vec<f64>,
}

/// Gershgorin's bound on `WᵀW`, after scaling to a unit diagonal.
pub(super) fn precision_bound(whitener: &DMatrix<f64>) -> Vec<f64> {
    let precision = whitener.transpose() * whitener;
    let scales = precision
        .diagonal()
        .map(|entry| entry.sqrt().max(f64::MIN_POSITIVE));
    let bound =
        |site: usize| scales[site] * precision.column(site).abs().component_div(&scales).sum();
    (0..scales.len()).map(bound).collect()
}
