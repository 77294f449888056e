//! From the regularised, unconstrained law `N(μ, Σ)` to the target.
//!
//! Conditioning on `C x = e` is kriging (Rue, 2001):
//!
//! ```text
//! K  = Σ Cᵀ (C Σ Cᵀ)⁻¹
//! μc = μ − K (C μ − e)
//! Σc = Σ − K C Σ
//! ```
//!
//! Woodbury's identity then takes the regulariser `E Eᵀ` back out of the precision:
//!
//! ```text
//! M          = I − Eᵀ Σc E = L Lᵀ
//! covariance = Σc + W Wᵀ,      W = Σc E L⁻ᵀ
//! mean       = μc + shift,     shift = Σc E M⁻¹ Eᵀ μc
//! ```
//!
//! The target is proper exactly if `M` is definite. Set-up costs one solve for each row of `C` and
//! each column of `E`, in the component that has the most.

use nalgebra::{DMatrix, DVector};

use super::components::{Component, components, covariance_times};
use crate::error::error;
use crate::field::widen;
use crate::linalg::sparse::{self, Sparse};
use crate::model::Constraints;
use crate::{Noise, Real, Result, Sampler, Scratch};

/// `K` and `W` on one component.
struct Block {
    component: Component,
    k: DMatrix<f64>,
    w: DMatrix<f64>,
}

pub(super) struct Correction {
    blocks: Vec<Block>,
    /// What it adds to the conditioned mean, to each variance, and to `log det Q`.
    pub shift: Vec<f64>,
    pub variances: Vec<f64>,
    pub log_det: f64,
    /// About how much it magnifies the errors of the solves.
    pub amplification: f64,
}

impl Correction {
    /// `e_t` is `Eᵀ`, `mean` is `μ`, and `accuracy` is the relative one of the sampler's solves.
    pub(super) fn new<T: Real>(
        inner: &mut dyn Sampler<T, 1>,
        q: Option<&Sparse>,
        constraints: &Constraints,
        e_t: &Sparse,
        mean: &[f64],
        accuracy: f64,
    ) -> Result<Self> {
        let components = components(q, &constraints.matrix, e_t);
        let entries = |component: &Component| {
            let rows = component.constraint_rows.len() + component.regulariser_rows.len();
            component.sites.len() as f64 * rows as f64
        };
        // Two `f64` for each entry: one in Σ Cᵀ or Σ E, and one in K or W.
        crate::memory::require(
            16.0 * components.iter().map(entries).sum::<f64>(),
            "the constraints",
        )?;
        let sigma_c = covariance_times(inner, &components, &constraints.matrix, |component| {
            &component.constraint_rows
        })?;
        let sigma_e = covariance_times(inner, &components, e_t, |component| {
            &component.regulariser_rows
        })?;

        let redundant = || {
            error!(
                NotPositiveDefinite,
                "the model leaves a constraint no freedom, or two are the same to round-off"
            )
        };
        let improper = || {
            error!(
                NotPositiveDefinite,
                "the constraints leave a direction of the intrinsic prior free, to round-off"
            )
        };
        let mut correction = Self {
            blocks: Vec::with_capacity(components.len()),
            shift: vec![0.0; mean.len()],
            variances: vec![0.0; mean.len()],
            log_det: 0.0,
            amplification: 1.0,
        };
        for ((component, sigma_c), sigma_e) in components.into_iter().zip(sigma_c).zip(sigma_e) {
            let Component {
                sites,
                constraint_rows,
                regulariser_rows,
            } = &component;
            let c_t = component.columns(&constraints.matrix, constraint_rows);
            let e = component.columns(e_t, regulariser_rows);

            // K = Σ Cᵀ (C Σ Cᵀ)⁻¹. The plain inverse makes C K = I to round-off, even when the
            // solves are not quite symmetric.
            let c_sigma_c = c_t.tr_mul(&sigma_c);
            let factor = c_sigma_c.clone().cholesky().ok_or_else(redundant)?;
            let gram = c_t.tr_mul(&c_t).cholesky().ok_or_else(redundant)?;
            let k = &sigma_c * c_sigma_c.try_inverse().ok_or_else(redundant)?;

            // Σc E, then M = I − Eᵀ Σc E = L Lᵀ, and Wᵀ = L⁻¹ (Σc E)ᵀ.
            let conditioned_e = &sigma_e - &k * c_t.tr_mul(&sigma_e);
            let m = DMatrix::identity(e.ncols(), e.ncols()) - e.tr_mul(&conditioned_e);
            let m = m.cholesky().ok_or_else(improper)?;
            let pivots = m.l_dirty().diagonal();
            if !pivots.iter().all(|pivot| pivot * pivot > accuracy) {
                return Err(improper());
            }
            // The share of each constraint's variance that the earlier ones leave.
            let shares = factor.l_dirty().diagonal().map(|pivot| pivot * pivot);
            let shares = shares.component_div(&c_t.tr_mul(&sigma_c).diagonal());
            let least = |shares: &DVector<f64>| shares.iter().copied().fold(1.0, f64::min);
            let amplification = (least(&shares) * least(&pivots).powi(2)).recip();
            correction.amplification = correction.amplification.max(amplification);
            let w_t = m.l().solve_lower_triangular(&conditioned_e.transpose());
            let w = w_t.ok_or_else(improper)?.transpose();

            // On the null space of C, det Q = det Σ⁻¹ · det(C Σ Cᵀ) / det(C Cᵀ) · det M.
            correction.log_det +=
                factor.ln_determinant() - gram.ln_determinant() + m.ln_determinant();

            // shift = Σc E M⁻¹ Eᵀ μc.
            let mu = DVector::from_iterator(sites.len(), sites.iter().map(|&site| mean[site]));
            let values = constraint_rows.iter().map(|&row| constraints.values[row]);
            let values = DVector::from_iterator(c_t.ncols(), values);
            let conditioned_mu = &mu - &k * (c_t.tr_mul(&mu) - values);
            let shift = conditioned_e * m.solve(&e.tr_mul(&conditioned_mu));
            for (at, &site) in sites.iter().enumerate() {
                correction.shift[site] = shift[at];
                // The diagonal of W Wᵀ − K C Σ.
                correction.variances[site] =
                    w.row(at).norm_squared() - k.row(at).dot(&sigma_c.row(at));
            }
            correction.blocks.push(Block { component, k, w });
        }
        Ok(correction)
    }

    /// `x ← x − K (C x − scale · e)`. The second pass removes the round-off of the first.
    pub(super) fn condition<T: Real>(&self, constraints: &Constraints, scale: f64, x: &mut [T]) {
        for Block { component, k, .. } in &self.blocks {
            for _ in 0..2 {
                // Since C K = I, correcting for one row leaves the others as they are.
                for (&row, gain) in component.constraint_rows.iter().zip(k.column_iter()) {
                    let residual = sparse::row_dot(&constraints.matrix, row, x)
                        - scale * constraints.values[row];
                    for (&site, gain) in component.sites.iter().zip(&gain) {
                        x[site] = T::of(x[site].widen() - gain * residual);
                    }
                }
            }
        }
    }

    /// `x += W z`.
    pub(super) fn add_noise<T: Real>(
        &self,
        noise: &mut dyn Noise<T>,
        x: &mut [T],
        scratch: &mut Scratch<T>,
    ) {
        let columns = self.blocks.iter().map(|block| block.w.ncols()).sum();
        scratch.with(columns, |white, _| {
            noise.fill_normal(white);
            for ((sites, column), &z) in self.columns_of_w().zip(&*white) {
                for (&site, &value) in sites.iter().zip(column) {
                    x[site] += T::of(value) * z;
                }
            }
        });
    }

    /// `out += W Wᵀ x`.
    pub(super) fn add_extra_covariance<T: Real>(&self, x: &[T], out: &mut [T]) {
        let x = widen(x);
        for (sites, column) in self.columns_of_w() {
            let entries = sites.iter().zip(column);
            let dot: f64 = entries.clone().map(|(&site, value)| value * x[site]).sum();
            for (&site, value) in entries {
                out[site] += T::of(value * dot);
            }
        }
    }

    /// Each column of `W`: the sites of its component, and its values there.
    fn columns_of_w(&self) -> impl Iterator<Item = (&[usize], &[f64])> {
        self.blocks.iter().flat_map(|block| {
            let sites = &block.component.sites[..];
            let columns = block.w.as_slice().chunks_exact(sites.len());
            columns.map(move |column| (sites, column))
        })
    }
}
