//! The error of a covariance `C` that is conditioned on data `y = M x + noise`, site by site.
//!
//! With the gain `K`, let `P = I − K M`, and let `g` be the data's pull on the field, so that the
//! mean moves by `C g`. To first order, an error `E` in `C` moves the mean by `P E g` and the
//! covariance by `P E Pᵀ`. Random fields give the lengths of the rows of `P`.

use super::RoundOff;
use crate::linalg::vector;
use crate::{Noise, Stream};

/// With this many random fields, a length is rarely off by more than a factor of 3.
const PROBES: u64 = 4;

pub(in crate::sampler) struct Conditioned<'a> {
    /// Each site's standard deviation before the data, and after. It is `None` at a fixed site.
    pub prior_sd: &'a [f64],
    pub sd: &'a [Option<f64>],
    pub mean: &'a [f64],
    /// Entry `(i, j)` of `E` is about `error · error_sd[i] · error_sd[j]`.
    pub error: f64,
    pub error_sd: &'a [f64],
    /// The length of `g`, in units of `error_sd`.
    pub pull: f64,
    /// The error that the arithmetic leaves at a site, against its prior standard deviation.
    pub arithmetic: f64,
}

/// The root mean square of a few random fields, which `field` makes from white noise.
pub(in crate::sampler) fn typical(
    normals: usize,
    field: &mut dyn FnMut(Vec<f64>) -> Vec<f64>,
) -> Vec<f64> {
    let mut squares = Vec::new();
    for probe in 0..PROBES {
        let mut white = vec![0.0; normals];
        Stream::new(0, probe).fill_normal(&mut white);
        let field = field(white);
        squares.resize(field.len(), 0.0);
        vector::update(&mut squares, &field, |sum, x| sum + x * x / PROBES as f64);
    }
    squares.into_iter().map(f64::sqrt).collect()
}

/// The largest of some errors, in standard deviations, at the sites that are not fixed.
pub(in crate::sampler) fn worst(sd: &[Option<f64>], error: impl Fn(usize, f64) -> f64) -> f64 {
    let errors = sd.iter().enumerate();
    let errors = errors.filter_map(|(site, &sd)| Some(error(site, sd?) / sd?));
    // Zero over zero is a site that round-off has left no variance.
    errors.fold(0.0, |most, error| {
        if error.is_nan() {
            f64::INFINITY
        } else {
            error.max(most)
        }
    })
}

impl Conditioned<'_> {
    /// `epsilon` is that of the draws, and `left` gives `P v`.
    pub(in crate::sampler) fn round_off(
        &self,
        epsilon: f64,
        left: &mut dyn FnMut(Vec<f64>) -> Vec<f64>,
    ) -> RoundOff {
        let mut rows_for = |sizes: &[f64]| {
            typical(sizes.len(), &mut |mut v| {
                vector::multiply(&mut v, sizes);
                left(v)
            })
        };
        let rows = rows_for(self.prior_sd);
        let error_rows = match self.error_sd == self.prior_sd {
            true => rows.clone(),
            false => rows_for(self.error_sd),
        };
        let stored = |site: usize, _| {
            epsilon * self.mean[site].abs() + self.arithmetic * self.prior_sd[site].max(rows[site])
        };
        let moved = |site: usize, sd: f64| {
            self.error * error_rows[site] * (self.pull + error_rows[site] / sd / 2.0)
        };
        RoundOff {
            storage: worst(self.sd, stored),
            covariance: worst(self.sd, moved),
            conditioning: 0.0,
        }
    }
}
