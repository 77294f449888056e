//! The settings of the statistical tests.

use crate::Result;
use crate::error::ensure;

/// The settings of the statistical tests.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Options {
    pub(super) draws: Option<usize>,
    pub(super) alpha: f64,
    pub(super) seed: u64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            draws: None,
            alpha: 1e-6,
            seed: 0,
        }
    }
}

impl Options {
    /// The number of draws. The default is 4,000 against a dense reference and 200 at scale.
    #[must_use]
    pub fn draws(self, draws: usize) -> Self {
        Self {
            draws: Some(draws),
            ..self
        }
    }

    /// The greatest chance that a correct sampler fails, over the whole report. The default is 10⁻⁶.
    #[must_use]
    pub fn alpha(self, alpha: f64) -> Self {
        Self { alpha, ..self }
    }

    /// The seed of the draws. The default is 0.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    pub(super) fn check(&self) -> Result<()> {
        let alpha = self.alpha;
        ensure!(
            (1e-30..1.0).contains(&alpha),
            Invalid,
            "the false-failure rate must be from 1e-30 to below 1, not {alpha}"
        );
        ensure!(
            self.draws != Some(0),
            Invalid,
            "a test needs at least one draw"
        );
        Ok(())
    }
}
