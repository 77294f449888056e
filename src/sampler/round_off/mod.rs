//! How far round-off moves the draws of an exact sampler, in standard deviations.
//!
//! A cheap bound comes first. Only if that is not negligible is the error measured: by `measure.rs`
//! for a factor of the precision, and by `kriging.rs` for a covariance that is conditioned on data.
//! `docs/round-off.md` explains the figure.

pub(super) mod constraints;
pub(super) mod kriging;
pub(super) mod measure;

use crate::model::Model;
use crate::model::singular::{INVERSION, conditioning_advice, f64_would_do};
use crate::{Error, Real, Result};

/// The [round-off](crate::Sampler::round_off) above which a user should be warned.
pub const ROUND_OFF_WARNING: f64 = 1e-3;

/// The round-off above which a sampler refuses.
pub(super) const REFUSAL: f64 = 0.1;

/// A bound below this stands for the error itself, which is then not measured.
pub(super) const NEGLIGIBLE: f64 = 1e-4;

/// An error in standard deviations, by its cause.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct RoundOff {
    /// From values that are large beside their standard deviations.
    pub storage: f64,
    /// From the condition number of the matrix that is factored.
    pub conditioning: f64,
    /// From the digits of a covariance, which precise data magnify.
    pub covariance: f64,
}

impl RoundOff {
    /// An error that is not a number counts as infinite.
    pub(super) fn total(self) -> f64 {
        let parts = [self.storage, self.conditioning, self.covariance];
        if parts.iter().any(|part| part.is_nan()) {
            return f64::INFINITY;
        }
        parts.into_iter().fold(0.0, f64::max)
    }

    /// The total, unless it is too large for the draws to be called exact.
    pub(super) fn accept<T: Real>(self) -> Result<f64> {
        self.accept_or_blame::<T>(None)
    }

    /// The same, for a method that works with the precision of this model.
    pub(super) fn accept_for_precision<T: Real>(self, model: &Model<T>) -> Result<f64> {
        let is_inverted = model.has_covariance() && self.conditioning > self.storage;
        self.accept_or_blame::<T>(is_inverted.then_some(INVERSION))
    }

    /// The same, for a method that may fail where the target is not to blame.
    pub(super) fn accept_or_blame<T: Real>(self, own_cause: Option<&str>) -> Result<f64> {
        let total = self.total();
        if total <= REFUSAL {
            return Ok(total);
        }
        let (cause, advice) = if self.covariance > REFUSAL {
            (
                "the data are too precise for so smooth a covariance, and the target is ill-conditioned",
                "Give the data more noise, or make the covariance rougher or shorter.",
            )
        } else if self.storage >= total {
            let advice = if f64_would_do::<T>(total) {
                "Use f64."
            } else {
                "Take the data's offset away, or state very precise data as exact, with `precision = inf`."
            };
            (
                "the values are too large beside their standard deviations",
                advice,
            )
        } else {
            (
                "the target is proper, but ill-conditioned",
                conditioning_advice::<T>(total),
            )
        };
        let cause = own_cause.unwrap_or(cause);
        let size = if total < 1e3 {
            format!("by about {total:.1} standard deviations")
        } else {
            "by many standard deviations".to_owned()
        };
        let message = format!(
            "round-off in {} would move the draws {size}: {cause}",
            T::NAME
        );
        Err(Error::round_off(message).advice(advice))
    }
}

/// The error in rounding a mean, against the standard deviation of each site given the others.
pub(super) fn of_storing<T: Real>(mean: &[T], diagonal: &[f64]) -> f64 {
    let sizes = mean.iter().zip(diagonal);
    let largest = sizes.fold(0.0, |most: f64, (mean, diagonal)| {
        most.max(mean.widen().powi(2) * diagonal)
    });
    if mean.iter().all(|mean| mean.is_finite()) {
        T::EPS * largest.sqrt()
    } else {
        f64::INFINITY
    }
}

/// An error of storing values, unless a sampler would refuse one so large.
pub(crate) fn accept_storage<T: Real>(storage: f64) -> Result<f64> {
    RoundOff {
        storage,
        ..RoundOff::default()
    }
    .accept::<T>()
}
