//! The error of a covariance `C` that is conditioned on data `y = M x + noise`, site by site.
//!
//! With the gain `K`, let `P = I − K M`, and let `g` be the data's pull on the field, so that the
//! mean moves by `C g`. To first order, an error `E` in `C` moves the mean by `P E g` and the
//! covariance by `P E Pᵀ`. Random fields give the lengths of the rows of `P`.

use super::RoundOff;
use crate::linalg::vector;
use crate::model::Constraints;
use crate::{Noise, Real, Result, Stream};

/// With this many random fields, a length is rarely off by more than a factor of 3.
const PROBES: u64 = 4;

pub(in crate::sampler) struct Conditioned<'a> {
    /// Each site's standard deviation before the data, and after.
    pub prior_sd: &'a [f64],
    pub sd: &'a [f64],
    pub mean: &'a [f64],
    /// The length of `g`, in units of the prior's standard deviations.
    pub pull: f64,
    /// The error of the covariance, against its variances.
    pub error: f64,
    /// The error that the arithmetic leaves at a site, against its prior standard deviation.
    pub arithmetic: f64,
    pub constraints: Option<&'a Constraints>,
    /// Whether the user's own matrix may leave a site no variance at all.
    pub may_be_singular: bool,
}

impl Conditioned<'_> {
    /// `explain` gives `K M v`.
    pub(in crate::sampler) fn round_off<T: Real>(
        &self,
        explain: &mut dyn FnMut(&[f64]) -> Result<Vec<f64>>,
    ) -> Result<RoundOff> {
        let sites = self.mean.len();
        let mut squares = vec![0.0; sites];
        let mut v = vec![0.0; sites];
        for probe in 0..PROBES {
            Stream::new(0, probe).fill_normal(&mut v);
            vector::multiply(&mut v, self.prior_sd);
            vector::update_with(&mut squares, &v, &explain(&v)?, |sum, v, explained| {
                sum + (v - explained).powi(2) / PROBES as f64
            });
        }
        let moving = self.constraints.map(Constraints::moving_sites);
        let mut round_off = RoundOff::default();
        for (site, square) in squares.into_iter().enumerate() {
            let (prior_sd, sd, row) = (self.prior_sd[site], self.sd[site], square.sqrt());
            let is_fixed = moving.as_ref().is_some_and(|moving| {
                !moving[site] || (self.may_be_singular && sd <= 100.0 * T::EPS * prior_sd)
            });
            if is_fixed || prior_sd == 0.0 {
                continue;
            }
            let stored = T::EPS * self.mean[site].abs() + self.arithmetic * prior_sd.max(row);
            let moved = self.error * row / sd * (self.pull + row / sd / 2.0);
            // Zero over zero is a site that round-off has left no variance.
            let or_infinite = |error: f64| if error.is_nan() { f64::INFINITY } else { error };
            round_off.storage = round_off.storage.max(or_infinite(stored / sd));
            round_off.covariance = round_off.covariance.max(or_infinite(moved));
        }
        Ok(round_off)
    }
}
