//! Whitening a posterior by its prior covariance.
//!
//! A residual `e` has the covariance `Σ − V Vᵀ` (see [`Kriging`]). With fresh white noise `z`,
//! `e + V z` is a draw from the prior, so one stationary whitener serves every patch, with or
//! without data. That hides errors along the directions that the data determine. Those show in
//! the misfits instead: `R^−½ C e + R^½ L⁻ᵀ z` is white, with one value for each noisy datum.

use faer::{MatMut, MatRef, Par};
use nalgebra::DVector;

use super::kriging::{Kriging, measure};
use super::patches::{Patches, covariance_error};
use crate::field::kernels::{Kernels, threads_for};
use crate::linalg::vector;
use crate::model::Covariance;
use crate::verify::whitening::{Image, Layout, Visit, Whitening};
use crate::{Noise, Result, Scratch, Stream};

/// Up to this many sites the whole covariance is factored, in 300 MB and a few seconds.
const MAX_WHOLE: usize = 6144;

pub(in crate::verify) struct ByCovariance {
    kriging: Kriging,
    /// The Cholesky factor of `Σ`, if it is small and far from singular.
    whole: Option<Vec<f64>>,
    patches: Vec<Patches>,
    /// The data that have noise.
    noisy: Vec<usize>,
    /// The whole field's, then each tiling's, then the data's.
    images: Vec<Image>,
}

impl ByCovariance {
    pub(in crate::verify) fn new(kriging: Kriging, epsilon: f64) -> Self {
        let (whole, image) = whole_factor(&kriging, epsilon).unzip();
        let mut images = Vec::from_iter(image);
        let mut patches = Vec::new();
        if matches!(kriging.covariance, Covariance::Lags { .. }) {
            for (tiles, image) in Patches::all(&kriging, epsilon) {
                patches.push(tiles);
                images.push(image);
            }
        }
        let data = &kriging.data;
        let noisy: Vec<usize> = (0..data.len())
            .filter(|&at| data[at].precision.is_finite() && !data[at].row.is_empty())
            .collect();
        if !noisy.is_empty() {
            let mut precision_bound = vec![0.0; kriging.mean.len()];
            let mut places = Vec::new();
            for datum in noisy.iter().map(|&at| &data[at]) {
                let total: f64 = datum.row.iter().map(|entry| entry.1.abs()).sum();
                for &(site, entry) in &datum.row {
                    precision_bound[site] += datum.precision * entry.abs() * total;
                }
                places.push(datum.row[datum.row.len() / 2].0);
            }
            let greatest = precision_bound.iter().copied().fold(0.0, f64::max);
            // The data's covariance magnifies its own errors, and those of the mean are in the
            // prior's units.
            let variance = kriging.prior_at(&[0])[(0, 0)];
            let condition = variance * kriging.inverse_norm();
            let of_mean = (greatest * variance * condition / kriging.mean.len() as f64).sqrt();
            let error = covariance_error(&kriging, (condition + of_mean).min(greatest * variance));
            images.push(Image {
                layout: Layout::Data(places),
                precision_bound,
                error,
            });
        }
        Self {
            kriging,
            whole,
            patches,
            noisy,
            images,
        }
    }

    pub(in crate::verify) fn is_whole(&self) -> bool {
        self.whole.is_some()
    }
}

/// The factor of `Σ`, confirmed on a random vector, unless whitening would magnify round-off.
fn whole_factor(kriging: &Kriging, epsilon: f64) -> Option<(Vec<f64>, Image)> {
    let sites = kriging.mean.len();
    if sites > MAX_WHOLE || crate::memory::require(8.0 * (sites * sites) as f64, "").is_err() {
        return None;
    }
    let prior = kriging.prior_at(&(0..sites).collect::<Vec<_>>());
    let variances: Vec<f64> = prior.diagonal().as_slice().to_vec();
    let mut x = DVector::zeros(sites);
    Stream::new(u64::MAX, 102).fill_normal(x.as_mut_slice());
    vector::update(x.as_mut_slice(), &variances, |z, variance| {
        z / variance.sqrt()
    });
    let mut product = &prior * &x;
    let energy = product.dot(&x);

    let mut lower: Vec<f64> = prior.data.into();
    let matrix = MatMut::from_column_major_slice_mut(&mut lower, sites, sites);
    f64::cholesky(matrix, threads_for(sites.pow(3) / 3)).ok()?;
    // `‖L⁻¹Σ x‖² = xᵀΣ x`.
    solve_lower(&lower, product.as_mut_slice(), sites);
    let confirmed = (product.norm_squared() - energy).abs() <= 1e-6 * energy;

    // The power method, for the least eigenvalue of the correlation matrix.
    let factor = MatRef::from_column_major_slice(&lower, sites, sites);
    let mut condition = 0.0;
    for _ in 0..10 {
        x.normalize_mut();
        vector::update(x.as_mut_slice(), &variances, |x, variance| {
            x * variance.sqrt()
        });
        solve_lower(&lower, x.as_mut_slice(), sites);
        f64::solve_upper(
            factor.transpose(),
            MatMut::from_column_major_slice_mut(x.as_mut_slice(), sites, 1),
            Par::Seq,
        );
        vector::update(x.as_mut_slice(), &variances, |x, variance| {
            x * variance.sqrt()
        });
        condition = 1.5 * x.norm();
    }
    let image = Image {
        layout: Layout::Sites { subtrees: None },
        precision_bound: variances
            .iter()
            .map(|variance| condition / variance)
            .collect(),
        error: covariance_error(kriging, condition),
    };
    // The same cut as the dense reference makes.
    (confirmed && condition * epsilon.sqrt() < 1.0).then_some((lower, image))
}

fn solve_lower(lower: &[f64], fields: &mut [f64], sites: usize) {
    let count = fields.len() / sites;
    let lower = MatRef::from_column_major_slice(lower, sites, sites);
    f64::solve_lower(
        lower,
        MatMut::from_column_major_slice_mut(fields, sites, count),
        Par::Seq,
    );
}

impl Whitening for ByCovariance {
    fn images(&self) -> &[Image] {
        &self.images
    }

    fn whiten(
        &self,
        residuals: &[f64],
        noise: &mut Stream,
        scratch: &mut Scratch<f64>,
        visit: &mut Visit,
    ) -> Result<()> {
        let (data, sites) = (&self.kriging.data, self.kriging.mean.len());
        let mut fields = residuals.to_vec();
        let mut misfits = Vec::new();
        if !data.is_empty() {
            let mut weights = vec![0.0; residuals.len() / sites * data.len()];
            noise.fill_normal(&mut weights);
            self.kriging.solve_upper(&mut weights);
            for (field, weights) in fields
                .chunks_exact_mut(sites)
                .zip(weights.chunks_exact(data.len()))
            {
                for &at in &self.noisy {
                    let root = data[at].precision.sqrt();
                    misfits.push(root * measure(&data[at], field) + weights[at] / root);
                }
                self.kriging.add_combination(weights, field, scratch);
            }
        }
        let first = usize::from(self.whole.is_some());
        for (index, patches) in self.patches.iter().enumerate() {
            visit(first + index, patches.whiten(&fields, sites).as_slice());
        }
        if let Some(lower) = &self.whole {
            solve_lower(lower, &mut fields, sites);
            visit(0, &fields);
        }
        if !misfits.is_empty() {
            visit(self.images.len() - 1, &misfits);
        }
        Ok(())
    }
}
