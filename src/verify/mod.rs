//! The harness: evidence that a sampler draws from the Gaussian that it claims.
//!
//! | Check | What it does | Size |
//! | --- | --- | --- |
//! | [`exact`] | Feeds the sampler unit vectors, and reads off its mean and covariance | Dense |
//! | [`moments`] | Whitens real draws, scans them, and tests every direction | Dense |
//! | [`at_scale`] | Whitens real draws, scans them, and tests the softest directions | Any |
//! | [`geweke`] | Tests a whole Gibbs sampler against its priors | Small |
//!
//! [`judge`] runs those that suit the size, and a [`Harness`] keeps its reference for several samplers.
//! The dense reference is built from the terms' definitions, and shares no solver with any sampler.
//! Whatever whitens a large model is confirmed from those definitions.
//!
//! A [`Report`] gives the verdict, the KL divergence or a lower limit on it, and [`Finding`]s that
//! say what is wrong and where.
//!
//! ```
//! use gaussdraw::verify::{self, Options, Verdict};
//! use gaussdraw::{Gaussian, Grid, Method, Stencil};
//!
//! let prior = Gaussian::<f64, 2>::on(Grid::periodic([8, 6]))
//!     .prior(Stencil::thin_plate())
//!     .build()?;
//! for (method, expected) in [(Method::Tree, Verdict::Pass), (Method::PoTruncated, Verdict::Fail)] {
//!     let report = verify::judge(&mut *method.build(&prior)?, &prior, Options::default())?;
//!     assert_eq!(report.verdict(), expected, "{report}");
//! }
//! # Ok::<(), gaussdraw::Error>(())
//! ```

mod affine;
mod allowance;
mod causes;
mod chains;
mod directions;
mod exact_law;
mod extended;
mod finding;
mod geweke;
mod harness;
mod information;
mod judgement;
mod kernel;
mod laws;
mod mesh;
mod one_test;
mod options;
mod probes;
mod reference;
mod report;
mod rounding;
mod scan;
mod spectrum;
mod statistics;
mod tally;
mod target;
mod whitening;

pub(crate) use chains::MIN_EFFECTIVE;
pub use finding::Finding;
pub use geweke::geweke;
pub use harness::Harness;
pub use options::Options;
pub use report::{Check, Profile, Report, Verdict};

use crate::{Gaussian, Real, Result, Sampler};

/// Every check that suits the size: [`exact`] and [`moments`] up to 1,024 unknowns, [`at_scale`] beyond.
///
/// A singular covariance always gets the first two, so it is limited to 2,500 unknowns.
pub fn judge<T: Real, const D: usize>(
    sampler: &mut dyn Sampler<T, D>,
    target: &Gaussian<T, D>,
    options: Options,
) -> Result<Report> {
    Harness::new(target, options)?.judge(sampler)
}

/// Checks the sampler's mean and covariance to round-off, with no Monte Carlo error.
///
/// The sampler must be an affine map of its noise, or a chain that is affine in its state too. For any
/// other, the verdict is inconclusive.
pub fn exact<T: Real, const D: usize>(
    sampler: &mut dyn Sampler<T, D>,
    target: &Gaussian<T, D>,
) -> Result<Report> {
    Harness::new(target, Options::default())?.exact(sampler)
}

/// Tests real draws against the exact posterior: mean, covariance, normality and independence.
pub fn moments<T: Real, const D: usize>(
    sampler: &mut dyn Sampler<T, D>,
    target: &Gaussian<T, D>,
    options: Options,
) -> Result<Report> {
    Harness::new(target, options)?.moments(sampler)
}

/// Tests real draws with no dense matrix: at every site and frequency, by their energy, and along
/// the softest directions.
pub fn at_scale<T: Real, const D: usize>(
    sampler: &mut dyn Sampler<T, D>,
    target: &Gaussian<T, D>,
    options: Options,
) -> Result<Report> {
    Harness::new(target, options)?.at_scale(sampler)
}
