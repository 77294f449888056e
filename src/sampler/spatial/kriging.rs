//! Kriging from data at their own coordinates, with an unknown trend (Chilès and Delfiner, 2012).
//!
//! `K` is the data's covariance with their noise, and `K∗` that of the sites with the data. With
//! `V = (XᵀK⁻¹X)⁻¹`, data `r` give the trend `β = V XᵀK⁻¹r` and the estimate
//! `Λ r = K∗ K⁻¹(r − X β) + X∗ β`. A joint draw `u` from the prior, noise included, becomes the
//! conditional one `u∗ + Λ (y − u)`.

use std::sync::Arc;

use faer::{MatMut, MatRef, Par};
use nalgebra::{DMatrix, DVector};

use super::factor::Factor;
use super::product::{add_product, combine, dots};
use crate::error::{ensure, error};
use crate::field::kernels::{Kernels, threads_for};
use crate::linalg::kd_tree::KdTree;
use crate::linalg::vector;
use crate::model::spatial::{Basis, Coefficient, Law};
use crate::sampler::round_off::{NEGLIGIBLE, RoundOff};
use crate::sampler::spectral::kriging::{MAX_DATA, factor, unexplained};
use crate::{Noise, Result, Stream, deadline};

/// Conjugate gradients cut the whitened residual to this share, far below any tolerance of a draw.
const RESIDUAL: f64 = 1e-9;
const MAX_STEPS: usize = 2000;

/// Round-off is estimated beside this many of the data.
const PROBES: usize = 1000;

/// The kriging weights are looked at unless they would have to magnify an error more than this.
const MAX_WEIGHTS: f64 = 1e4;

pub(super) struct Kriging {
    law: Arc<Law>,
    solver: Solver,
    /// `K⁻¹X`, and `V`.
    dual_basis: DMatrix<f64>,
    v: DMatrix<f64>,
}

pub(super) enum Solver {
    /// The Cholesky factor of `K`.
    Direct(Vec<f64>),
    /// Conjugate gradients, with this preconditioner.
    Iterative(Arc<Factor>),
}

impl Solver {
    pub(super) fn direct(law: &Law) -> Result<Self> {
        let count = law.data.len();
        ensure!(
            count <= MAX_DATA,
            TooLarge,
            "exact kriging is limited to {MAX_DATA} data, not {count}"
        );
        let mut lower = law.covariance(&law.data.places, &law.data.noise)?;
        factor(&mut lower, count)?;
        Ok(Self::Direct(lower))
    }

    /// `x ← K⁻¹x`.
    fn solve(&self, law: &Law, x: &mut [f64], count: usize) -> Result<()> {
        let data = law.data.len();
        match self {
            Self::Direct(lower) => {
                let lower = MatRef::from_column_major_slice(lower, data, data);
                let threads = threads_for(data * data * count);
                f64::solve_lower(
                    lower,
                    MatMut::from_row_major_slice_mut(x, data, count),
                    threads,
                );
                f64::solve_upper(
                    lower.transpose(),
                    MatMut::from_row_major_slice_mut(x, data, count),
                    threads,
                );
                Ok(())
            }
            Self::Iterative(factor) => conjugate_gradients(law, factor, x, count),
        }
    }
}

/// Solves a batch in step, so that each entry of `K` is found once for all of it.
fn conjugate_gradients(law: &Law, factor: &Factor, x: &mut [f64], count: usize) -> Result<()> {
    let precondition = |r: &[f64]| factor.apply_transposed(&factor.apply(r, count), count);
    let mut r = x.to_vec();
    x.fill(0.0);
    let mut p = precondition(&r);
    let first = dots(&r, &p, count);
    let mut rho = first.clone();
    for _ in 0..MAX_STEPS {
        deadline::check()?;
        let is_done: Vec<bool> = (0..count)
            .map(|k| rho[k] <= RESIDUAL * RESIDUAL * first[k])
            .collect();
        if !is_done.contains(&false) {
            return Ok(());
        }
        let ratios = |a: &[f64], b: &[f64]| -> Vec<f64> {
            (0..count)
                .map(|k| if is_done[k] { 0.0 } else { a[k] / b[k] })
                .collect()
        };
        let mut q: Vec<f64> = p
            .iter()
            .enumerate()
            .map(|(at, p)| law.data.noise[at / count] * p)
            .collect();
        add_product(law, [&law.data.places; 2], &p, &mut q, count);
        let steps = ratios(&rho, &dots(&p, &q, count));
        combine(x, &p, steps.iter().map(|&step| [1.0, step]));
        combine(&mut r, &q, steps.iter().map(|&step| [1.0, -step]));
        let z = precondition(&r);
        let next = dots(&r, &z, count);
        combine(
            &mut p,
            &z,
            ratios(&next, &rho).into_iter().map(|keep| [keep, 1.0]),
        );
        rho = next;
    }
    Err(error!(
        NotConverged,
        "kriging did not converge in {MAX_STEPS} steps"
    )
    .advice("Take more `neighbours`, or give the data more noise."))
}

impl Kriging {
    pub(super) fn new(law: Arc<Law>, solver: Solver) -> Result<Self> {
        let x = law.basis.rows(law.data.places.iter());
        let mut dual = x.transpose();
        if law.basis.len > 0 {
            solver.solve(&law, dual.as_mut_slice(), law.basis.len)?;
        }
        let root = Basis::covariance_root(&dual * x)?;
        Ok(Self {
            v: &root * root.transpose(),
            dual_basis: dual.transpose(),
            law,
            solver,
        })
    }

    pub(super) fn coefficients(&self) -> Vec<Coefficient> {
        let y = DVector::from_column_slice(&self.law.data.values);
        self.law
            .coefficients(&(&self.v * self.dual_basis.tr_mul(&y)), &self.v)
    }

    /// `out += Λ r`. It leaves the dual weights `K⁻¹(r − X β)` in `r`.
    pub(super) fn add_estimate(&self, r: &mut [f64], out: &mut [f64]) -> Result<()> {
        let law = &*self.law;
        if r.is_empty() {
            return Ok(());
        }
        let count = r.len() / law.data.len();
        if law.basis.len > 0 {
            let beta =
                DMatrix::from_column_slice(count, law.data.len(), r) * &self.dual_basis * &self.v;
            law.basis.add_to(r, -1.0, &law.data.places, beta.as_slice());
            law.basis.add_to(out, 1.0, &law.targets, beta.as_slice());
        }
        self.solver.solve(law, r, count)?;
        add_product(law, [&law.targets, &law.data.places], r, out, count);
        Ok(())
    }

    /// The variances of the sites that `site` numbers: `K∗∗ − K∗K⁻¹K∗ᵀ + J V Jᵀ`, where
    /// `J = X∗ − K∗K⁻¹X`.
    pub(super) fn variances(
        &self,
        len: usize,
        site: &(dyn Fn(usize) -> usize + Sync),
    ) -> Result<Vec<f64>> {
        let law = &*self.law;
        let Solver::Direct(lower) = &self.solver else {
            return Err(error!(
                Unsupported,
                "there are too many data for exact variances"
            ));
        };
        let datum_at = law.precise_data();
        unexplained(lower, [len, law.data.len()], &|at, cross| {
            let place = law.targets.at(site(at));
            let mut j = DVector::zeros(law.basis.len);
            let variance = match datum_at[site(at)] {
                Some(datum) => {
                    cross[datum] = law.data.noise[datum];
                    cross[datum]
                }
                None => {
                    law.fill(place, law.data.places.whole(), cross);
                    j = DVector::from_iterator(j.len(), law.basis.at(place));
                    law.variance
                }
            };
            for (j, dual) in j.iter_mut().zip(self.dual_basis.column_iter()) {
                *j -= vector::dot(dual.as_slice(), cross);
            }
            variance + j.dot(&(&self.v * &j))
        })
    }

    /// The error of a draw whose prior covariance has the relative `error`, at the sites that are
    /// nearest to the data. `dual` are the mean's weights, and `epsilon` is that of the output.
    pub(super) fn round_off(
        &self,
        mean: &[f64],
        dual: &[f64],
        error: f64,
        epsilon: f64,
    ) -> Result<RoundOff> {
        let law = &*self.law;
        let (count, prior_sd) = (law.data.len(), law.variance.sqrt());
        let free = law.free_sites();
        let Solver::Direct(lower) = &self.solver else {
            return Ok(RoundOff::default());
        };
        // A draw's residuals have the covariance `L Lᵀ`.
        let mut of_draw = vec![0.0; count];
        Stream::new(0, 0).fill_normal(&mut of_draw);
        let upper = MatRef::from_column_major_slice(lower, count, count).transpose();
        f64::solve_upper(
            upper,
            MatMut::from_column_major_slice_mut(&mut of_draw, count, 1),
            Par::Seq,
        );
        let [of_mean, of_draw] =
            [dual, &of_draw].map(|dual| prior_sd * vector::dot(dual, dual).sqrt());
        let pull = of_mean.max(of_draw);

        let tree = KdTree::new(free.iter().map(|&site| law.targets.at(site)));
        let (mut found, datum_at) = (Vec::new(), law.precise_data());
        let mut nearest: Vec<(f64, usize, bool)> = Vec::new();
        for (datum, place) in law.data.places.iter().enumerate() {
            tree.nearest(place, 1, u32::MAX, &mut found);
            let noise = law.data.noise[datum];
            for &(distance, at) in &found {
                let site = free[at as usize];
                let mut covariance = [0.0];
                law.fill(place, law.targets.part(site..site + 1), &mut covariance);
                nearest.push((
                    noise + 2.0 * (law.variance - covariance[0]),
                    site,
                    distance == 0.0 || datum_at[site].is_some(),
                ));
            }
        }
        nearest.sort_by(|a, b| a.0.total_cmp(&b.0));
        nearest.truncate(PROBES);
        let variances = self.variances(nearest.len(), &|at| nearest[at].1)?;
        let largest = mean.iter().fold(0.0, |most, mean| mean.abs().max(most));
        let mut round_off = RoundOff {
            storage: epsilon * (4.0 + largest / prior_sd),
            conditioning: f64::EPSILON * pull * of_draw,
            covariance: error,
        };
        let mut unmeasured = Vec::new();
        for (&(_, site, is_measured), variance) in nearest.iter().zip(variances) {
            let gain = prior_sd / variance.sqrt();
            let stored = epsilon * mean[site].abs() / prior_sd + 2.0 * f64::EPSILON * (2.0 + pull);
            round_off.storage = round_off.storage.max(stored * gain);
            if !is_measured {
                round_off.covariance = round_off.covariance.max(error * gain * (pull + gain));
                unmeasured.push((site, gain));
            }
        }
        // Beyond close data the kriging weights are large, and magnify the error of `K` as well.
        if round_off.covariance * MAX_WEIGHTS > NEGLIGIBLE {
            let weights = self.weight_lengths()?;
            for (site, gain) in unmeasured {
                let gain = gain * weights[site].hypot(1.0);
                round_off.covariance = round_off.covariance.max(error * gain * (pull + gain));
            }
        }
        Ok(round_off)
    }

    /// About the length of each row of `Λ`, from random data.
    fn weight_lengths(&self) -> Result<Vec<f64>> {
        const FIELDS: usize = 4;
        let mut data = vec![0.0; FIELDS * self.law.data.len()];
        Stream::new(0, 1).fill_normal(&mut data);
        let mut fields = vec![0.0; FIELDS * self.law.targets.len()];
        self.add_estimate(&mut data, &mut fields)?;
        let length = |values: &[f64]| (vector::dot(values, values) / FIELDS as f64).sqrt();
        Ok(fields.chunks_exact(FIELDS).map(length).collect())
    }
}
