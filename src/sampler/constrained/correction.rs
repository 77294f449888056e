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

use faer::{MatMut, MatRef, Par};
use nalgebra::{DMatrix, DVector};

use super::components::{Component, components, covariance_times};
use crate::error::error;
use crate::field::kernels::Kernels;
use crate::field::widen;
use crate::linalg::sparse::{self, Sparse};
use crate::model::substitution::Substitution;
use crate::{Error, Noise, Real, Result, Sampler, Scratch};

/// `K` and `W` on one component, and the Cholesky factor of `C Σ Cᵀ`.
struct Block {
    component: Component,
    k: DMatrix<f64>,
    w: DMatrix<f64>,
    lower: DMatrix<f64>,
}

pub(super) struct Correction {
    blocks: Vec<Block>,
    /// What it adds to the conditioned mean, and to `log det Q`.
    pub shift: Vec<f64>,
    pub log_det: f64,
    /// The diagonals of `K C Σ` and of `W Wᵀ`.
    pub removed: Vec<f64>,
    added: Vec<f64>,
    /// For each site, the size of the terms that cancel in its entry of `K C Σ Cᵀ Kᵀ`.
    cancelled: Vec<f64>,
    /// About the condition number of `C Σ Cᵀ` with 1 on its diagonal, and the least eigenvalue of `M`.
    pub condition: f64,
    pub least: f64,
}

impl Correction {
    /// `C` has the rows of the substitution, `e_t` is `Eᵀ`, and `mean` is `μ`.
    pub(super) fn new<T: Real>(
        inner: &mut dyn Sampler<T, 1>,
        q: Option<&Sparse>,
        substitution: &Substitution,
        e_t: &Sparse,
        mean: &[f64],
    ) -> Result<Self> {
        let c = substitution.equations();
        let components = components(q, &c, e_t);
        let entries = |component: &Component| {
            let rows = component.constraint_rows.len() + component.regulariser_rows.len();
            component.sites.len() as f64 * rows as f64
        };
        // Two `f64` for each entry: one in Σ Cᵀ or Σ E, and one in K or W.
        crate::memory::require(
            16.0 * components.iter().map(entries).sum::<f64>(),
            "the constraints",
        )?;
        let sigma_c = covariance_times(inner, &components, &c, |own| &own.constraint_rows)?;
        let sigma_e = covariance_times(inner, &components, e_t, |own| &own.regulariser_rows)?;

        let redundant = || {
            error!(
                NotPositiveDefinite,
                "the model leaves a constraint no freedom, or two are the same to round-off"
            )
        };
        let mut correction = Self {
            blocks: Vec::with_capacity(components.len()),
            shift: vec![0.0; mean.len()],
            log_det: -substitution.log_det_of_gram,
            removed: vec![0.0; mean.len()],
            added: vec![0.0; mean.len()],
            cancelled: vec![0.0; mean.len()],
            condition: 1.0,
            least: 1.0,
        };
        for ((component, sigma_c), sigma_e) in components.into_iter().zip(sigma_c).zip(sigma_e) {
            let Component {
                sites,
                constraint_rows,
                regulariser_rows,
            } = &component;
            let c_times = |x: &DMatrix<f64>| component.product(&c, constraint_rows, x);
            let e_t_times = |x: &DMatrix<f64>| component.product(e_t, regulariser_rows, x);

            // K = Σ Cᵀ (C Σ Cᵀ)⁻¹. An inverse by elimination makes C K = I to round-off, even when
            // the solves are not quite symmetric. Its pivoting needs a diagonal of ones.
            let c_sigma_c = c_times(&sigma_c);
            let factor = c_sigma_c.clone().cholesky().ok_or_else(redundant)?;
            let sd = c_sigma_c.diagonal().map(f64::sqrt);
            let scales = &sd * sd.transpose();
            let inverse = c_sigma_c.component_div(&scales).lu().try_inverse();
            let inverse = inverse.ok_or_else(redundant)?;
            correction.condition = correction.condition.max(inverse.amax());
            let k = &sigma_c * inverse.component_div(&scales);

            // Σc E, then M = I − Eᵀ Σc E = L Lᵀ, and W = Σc E L⁻ᵀ.
            let mut conditioned_e = sigma_e;
            for _ in 0..2 {
                conditioned_e.gemm(-1.0, &k, &c_times(&conditioned_e), 1.0);
            }
            let identity = DMatrix::identity(regulariser_rows.len(), regulariser_rows.len());
            let m = (&identity - e_t_times(&conditioned_e)).cholesky();
            let m = m.ok_or_else(left_free)?;
            let l_inverse = m.l().solve_lower_triangular(&identity);
            let l_inverse = l_inverse.ok_or_else(left_free)?;
            correction.least = correction.least.min(l_inverse.norm_squared().recip());
            let w = &conditioned_e * l_inverse.transpose();

            // On the null space of C, det Q = det Σ⁻¹ · det(C Σ Cᵀ) / det(C Cᵀ) · det M.
            correction.log_det += factor.ln_determinant() + m.ln_determinant();

            // shift = Σc E M⁻¹ Eᵀ μc.
            let mu = DMatrix::from_iterator(sites.len(), 1, sites.iter().map(|&site| mean[site]));
            let values = constraint_rows.iter().map(|&row| substitution.values[row]);
            let values = DMatrix::from_iterator(constraint_rows.len(), 1, values);
            let conditioned_mu = &mu - &k * (c_times(&mu) - values);
            let shift = conditioned_e * m.solve(&e_t_times(&conditioned_mu));
            // The inverse has lost more digits than the factor has.
            let mut white = sigma_c;
            let (rows, columns) = white.shape();
            f64::solve_lower(
                MatRef::from_column_major_slice(factor.l_dirty().as_slice(), columns, columns),
                MatMut::from_row_major_slice_mut(white.as_mut_slice(), columns, rows),
                Par::Seq,
            );
            let removed = white.component_mul(&white).column_sum();
            let added = w.component_mul(&w).column_sum();
            let cancelled = k.component_mul(&k) * c_sigma_c.diagonal();
            for (at, &site) in sites.iter().enumerate() {
                correction.cancelled[site] = cancelled[at].max(removed[at]);
                correction.shift[site] = shift[at];
                correction.removed[site] = removed[at];
                correction.added[site] = added[at];
            }
            correction.blocks.push(Block {
                component,
                k,
                w,
                lower: factor.unpack(),
            });
        }
        Ok(correction)
    }

    /// The most by which kriging magnifies the relative error of a variance.
    pub(super) fn cancellation(&self, inverse_variances: &[f64]) -> f64 {
        let pairs = self.cancelled.iter().zip(inverse_variances);
        pairs.fold(0.0, |most, (size, inverse)| most.max(size * inverse))
    }

    /// From the variances of the inner sampler to those of the target.
    pub(super) fn correct_variances<T: Real>(&self, variances: &mut [T]) {
        for (site, variance) in variances.iter_mut().enumerate() {
            *variance = T::of(corrected(
                variance.widen(),
                self.added[site],
                self.removed[site],
            ));
        }
    }

    /// The same for the product of each row with the field.
    pub(super) fn correct_variances_of(&self, rows: &Sparse, variances: &mut [f64]) {
        let mut places = vec![None; rows.ncols()];
        for (number, block) in self.blocks.iter().enumerate() {
            for (at, &site) in block.component.sites.iter().enumerate() {
                places[site] = Some((number, at));
            }
        }
        for (row, variance) in variances.iter_mut().enumerate() {
            let mut entries: Vec<(usize, usize, f64)> = sparse::row(rows, row)
                .filter_map(|(site, weight)| places[site].map(|(block, at)| (block, at, weight)))
                .collect();
            entries.sort_by_key(|entry| entry.0);
            let (mut added, mut removed) = (0.0, 0.0);
            for entries in entries.chunk_by(|a, b| a.0 == b.0) {
                let block = &self.blocks[entries[0].0];
                if let &[(_, at, weight)] = entries {
                    let site = block.component.sites[at];
                    added += weight * weight * self.added[site];
                    removed += weight * weight * self.removed[site];
                    continue;
                }
                let combined = |matrix: &DMatrix<f64>| {
                    DVector::from_fn(matrix.ncols(), |column, _| {
                        let terms = entries.iter().map(|&(_, at, w)| w * matrix[(at, column)]);
                        terms.sum::<f64>()
                    })
                };
                added += combined(&block.w).norm_squared();
                removed += block.lower.tr_mul(&combined(&block.k)).norm_squared();
            }
            *variance = corrected(*variance, added, removed);
        }
    }

    /// `x ← x − K (C x − scale · e)`. The second pass removes the round-off of the first.
    pub(super) fn condition<T: Real>(&self, substitution: &Substitution, scale: f64, x: &mut [T]) {
        let Substitution {
            pivots,
            rows,
            values,
            ..
        } = substitution;
        for Block { component, k, .. } in &self.blocks {
            let gains = k.as_slice().chunks_exact(component.sites.len());
            for _ in 0..2 {
                // Since C K = I, correcting for one row leaves the others as they are.
                for (&row, gain) in component.constraint_rows.iter().zip(gains.clone()) {
                    let residual = x[pivots[row]].widen()
                        - sparse::row_dot(rows, row, x)
                        - scale * values[row];
                    for (&site, gain) in component.sites.iter().zip(gain) {
                        x[site] = T::of(x[site].widen() - gain * residual);
                    }
                }
            }
        }
        for (site, value) in substitution.fixed_sites() {
            x[site] = T::of(scale * value);
        }
    }

    /// `x ← x − Cᵀ Kᵀ x`, which leaves `Σc x` as it is. `Σ x` then nearly meets the constraints, so
    /// that conditioning it cancels little.
    pub(super) fn remove_forces<T: Real>(&self, substitution: &Substitution, x: &mut [T]) {
        let mut wide = widen(x);
        for Block { component, k, .. } in &self.blocks {
            let own = component.sites.iter().map(|&site| wide[site]);
            let multipliers = k.tr_mul(&DVector::from_iterator(k.nrows(), own));
            for (&row, multiplier) in component.constraint_rows.iter().zip(&multipliers) {
                wide[substitution.pivots[row]] -= multiplier;
                for (site, z) in sparse::row(&substitution.rows, row) {
                    wide[site] += z * multiplier;
                }
            }
        }
        for &site in self.blocks.iter().flat_map(|block| &block.component.sites) {
            x[site] = T::of(wide[site]);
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

pub(super) fn left_free() -> Error {
    error!(
        NotPositiveDefinite,
        "the constraints leave a direction of the prior free, to round-off"
    )
}

/// The plan has shown that no site's variance is lost in this sum. A combination that the
/// constraints fix has a variance of zero, which round-off may put on either side.
fn corrected(variance: f64, added: f64, removed: f64) -> f64 {
    (variance - removed + added).max(0.0)
}
