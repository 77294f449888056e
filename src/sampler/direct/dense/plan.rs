//! The factors of the dense sampler: `x = mean + R L⁻ᵀ z`, where either may be the identity.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use faer::{Accum, MatMut, MatRef, Par};

use super::conditioning::{Conditioning, Law, Posterior, squared_rows};
use super::data::{Data, growth};
use crate::error::{ensure, error};
use crate::field::kernels::threads_for;
use crate::field::{root_of, widen};
use crate::linalg::dense::{self, identity, square};
use crate::linalg::vector;
use crate::model::extended::Extended;
use crate::model::part::extend;
use crate::model::quadratic::{Definition, QuadraticTerm};
use crate::model::{CovarianceTerm, Model, singular};
use crate::sampler::round_off::RoundOff;
use crate::sampler::round_off::measure::Measure;
use crate::{Real, Result, Scratch};

/// A factor of this side takes 3.2 GB in `f64`.
pub(crate) const MAX_SITES: usize = 20_000;

/// Data are taken in by the fast formula if its error is bounded by this many `ε`, and by no more
/// than [`MAX_FAST_ERROR`] standard deviations.
const FAST_ROUNDINGS: f64 = 1e9;
const MAX_FAST_ERROR: f64 = 3e-4;

/// The columns of a triangular root that one product takes.
const PANEL: usize = 256;

pub(super) struct Plan<T> {
    pub model: Model<T>,
    pub mean: Vec<T>,
    /// The length of `z`.
    pub rank: usize,
    /// `R`.
    root: Option<Arc<Vec<T>>>,
    /// Whether `R` is square and lower triangular.
    is_triangular: bool,
    /// `L`.
    lower: Option<Vec<T>>,
    /// That of the whole precision. A singular covariance has none.
    pub log_det: Option<f64>,
    pub round_off: f64,
}

impl<T: Real> Plan<T> {
    pub(super) fn new(model: &Model<T>) -> Result<Self> {
        let sites = model.sites();
        ensure!(
            sites <= MAX_SITES,
            TooLarge,
            "a dense factor is limited to {MAX_SITES} unknowns, not {sites}"
        );
        let bytes = (2 * sites * sites * size_of::<T>()) as f64;
        crate::memory::require_factor(bytes, bytes, sites, "the factor")?;
        let (mut plan, round_off) = match model.split_covariance()? {
            Some((term, weight, rest)) => Self::of_covariance(model, term, weight, &rest)?,
            None => Self::of_precision(model)?,
        };
        plan.round_off = round_off.accept::<T>()?;
        Ok(plan)
    }

    fn of_precision(model: &Model<T>) -> Result<(Self, RoundOff)> {
        let sites = model.sites();
        let mut plan = Self {
            model: model.clone(),
            mean: model.rhs().unwrap_or_else(|| vec![T::zero(); sites]),
            rank: sites,
            root: None,
            is_triangular: false,
            lower: None,
            log_det: Some(0.0),
            round_off: 0.0,
        };
        let precision = model.dense_precision()?;
        let (condition, soft) = plan
            .factor(&precision)
            .map_err(|cause| singular::explain(cause, model))?;
        let mut mean = std::mem::take(&mut plan.mean);
        plan.solve_inner(&mut mean);
        let measure = Measure {
            model,
            extended: &OnceLock::new(),
            diagonal: &diagonal_of(&precision, sites),
            substitution: None,
            bound: T::EPS * condition,
            solve: &mut |x| {
                plan.solve_inner(x);
                Ok(())
            },
        };
        let round_off = measure.run(&mut mean, soft)?;
        Ok((Self { mean, ..plan }, round_off))
    }

    fn of_covariance(
        model: &Model<T>,
        term: &CovarianceTerm<T>,
        weight: f64,
        rest: &Model<T>,
    ) -> Result<(Self, RoundOff)> {
        rest.require_precision()?;
        let prior = || {
            // A weight multiplies the precision, so it divides the covariance.
            let scale = root_of::<T>(weight).recip();
            let columns = term.root.columns().iter().map(|&value| scale * value);
            let log_det = |of_covariance| model.sites() as f64 * weight.ln() - of_covariance;
            Self {
                model: model.clone(),
                mean: term.mean.clone(),
                rank: term.root.rank(),
                is_triangular: term.root.is_triangular(),
                root: Some(if weight == 1.0 {
                    term.root.shared_columns()
                } else {
                    Arc::new(columns.collect())
                }),
                lower: None,
                log_det: term.root.log_det().map(log_det),
                round_off: 0.0,
            }
        };
        let sd_of = |variance: &f64| (variance.max(0.0) / weight).sqrt();
        let prior_sd: Vec<f64> = term.matrix.diagonal().iter().map(sd_of).collect();
        let error_sd = Vec::from_iter(term.rounding.sd.iter().map(|sd| sd / weight.sqrt()));
        // The root was found with at least the digits of `f64`.
        let error = term.root.left_out.max(T::EPS.min(f64::EPSILON));
        let limit = (FAST_ROUNDINGS * T::EPS).min(MAX_FAST_ERROR);
        let by_sum = |terms: &Model<T>| {
            let mut plan = prior();
            let bound = plan.take_in(
                terms,
                &prior_sd,
                &error_sd,
                error,
                term.rounding.pull * weight.sqrt(),
            )?;
            Ok((plan, bound))
        };
        let is_accurate = |outcome: &Result<(Self, RoundOff)>| {
            outcome
                .as_ref()
                .is_ok_and(|(_, bound)| bound.total() <= limit)
        };
        if model.constraints.is_none() {
            let outcome = by_sum(rest);
            if is_accurate(&outcome) || rest.terms.is_empty() {
                return outcome;
            }
        }
        let is_matrix = model.terms.iter().any(|own| {
            matches!(own.definition(), Definition::Covariance(own) if std::ptr::eq(own, term))
        });
        let conditioning = |data| Conditioning {
            data,
            constraints: rest.constraints.as_deref(),
            prior_sd: &prior_sd,
            error,
            error_sd: &error_sd,
            pull: term.rounding.pull * weight.sqrt(),
            range_error: (is_matrix && !term.root.is_invertible())
                .then(|| growth(&term.root, &term.rounding.sd)),
        };
        let is_data = |term: &dyn QuadraticTerm<T>| {
            matches!(term.definition(), Definition::Measurement { .. })
        };
        let (priors, measurements) = (
            rest.only(|term| !is_data(term)),
            Data::new(&rest.only(is_data))?,
        );
        // Other priors are summed if that is accurate, since as data they cost several times more.
        let summed = (!priors.terms.is_empty()).then(|| {
            let (plan, bound) = by_sum(&priors)?;
            let law = Law {
                root: plan.columns().into_owned(),
                mean: plan.mean,
                log_det: plan.log_det,
            };
            let mut posterior = conditioning(&measurements).run(&law, 1.0)?;
            // The data's pull magnifies the error of the sum.
            posterior.round_off.conditioning += bound.total() * (1.0 + posterior.shift);
            Ok(Self::of_posterior(model, posterior))
        });
        let all;
        let data = match summed {
            None => &measurements,
            Some(summed) if is_accurate(&summed) || T::IS_EXTENDED => return summed,
            Some(summed) => match Data::new(rest) {
                Err(_) => return summed,
                Ok(data) => {
                    all = data;
                    &all
                }
            },
        };
        let log_det = term
            .root
            .log_det()
            .map(|own| model.sites() as f64 * weight.ln() - own);
        let posterior = match &term.wide {
            Some((root, mean)) => conditioning(data).run(&Law::new(mean, root, log_det), weight),
            None => conditioning(data).run(&Law::new(&term.mean, &term.root, log_det), weight),
        };
        Ok(Self::of_posterior(model, posterior?))
    }

    fn of_posterior(
        model: &Model<T>,
        Posterior { law, round_off, .. }: Posterior<T>,
    ) -> (Self, RoundOff) {
        let plan = Self {
            model: model.clone(),
            rank: law.root.len() / law.mean.len(),
            root: Some(Arc::new(law.root)),
            is_triangular: false,
            lower: None,
            mean: law.mean,
            log_det: law.log_det,
            round_off: 0.0,
        };
        (plan, round_off)
    }

    /// Multiplies the prior `x = m + R u` by the terms of `rest`, which gives `u` the precision
    /// `I + Rᵀ Q R`. It returns a bound on the error. The other arguments are as in [`Conditioning`].
    fn take_in(
        &mut self,
        rest: &Model<T>,
        prior_sd: &[f64],
        error_sd: &[f64],
        error: f64,
        pull: f64,
    ) -> Result<RoundOff> {
        let mut bound = RoundOff::default();
        let mut diagonal = vec![0.0; prior_sd.len()];
        let prior_mean = widen(&self.mean);
        if !rest.terms.is_empty() && self.rank > 0 {
            let inner = self.inner_precision(rest)?;
            let (condition, _) = self.factor(&inner).map_err(|cause| {
                let advice = "A term is indefinite, or far more precise than the covariance.";
                cause
                    .context("the precision matrix is not positive definite")
                    .advice(advice)
            })?;
            let misfit = self.find_mean(rest)?;
            diagonal = rest.whole_rough_diagonal()?;
            // How many times more precise than the prior the terms are, summed over all directions.
            let against =
                |sd: &[f64]| -> f64 { sd.iter().zip(&diagonal).map(|(sd, q)| sd * sd * q).sum() };
            let information = against(error_sd).max(diagonal_of(&inner, self.rank).iter().sum());
            bound.conditioning = T::EPS * condition.max(against(prior_sd) / prior_sd.len() as f64);
            bound.covariance = error * information * (1.0 + misfit);
            for (index, term) in rest.covariances()? {
                bound.conditioning += term.inversion_error(rest.weights[index], &self.mean)?;
            }
        }
        for site in (0..prior_sd.len()).filter(|&site| prior_sd[site] > 0.0) {
            let precision = prior_sd[site].powi(-2) + diagonal[site];
            let size = self.mean[site].widen().abs().max(prior_mean[site].abs()) + prior_sd[site];
            bound.storage = bound.storage.max(T::EPS * size * precision.sqrt());
            let gain = error_sd[site] * precision.sqrt();
            bound.covariance = bound.covariance.max(error * gain * (pull + gain));
        }
        Ok(bound)
    }

    /// Solves for the mean of `u`, with refinement. Returns the root of the terms' energy there.
    fn find_mean(&mut self, rest: &Model<T>) -> Result<f64> {
        let extended = Extended::new(rest);
        let mut u = vec![T::zero(); self.rank];
        let mut mean = self.mean.clone();
        let (mut step, mut change) = (u.clone(), mean.clone());
        let Some(root) = self.root() else {
            return Ok(0.0);
        };
        for _ in 0..3 {
            let residual = extended.residual(rest, &extend(&mean), true)?;
            let residual: Vec<T> = residual.into_iter().map(T::from_double_double).collect();
            dense::multiply(&mut step, root.transpose(), &residual);
            vector::add_scaled(&mut step, -1.0, &u);
            self.solve_inner(&mut step);
            dense::multiply(&mut change, root, &step);
            vector::add_scaled(&mut u, 1.0, &step);
            vector::add_scaled(&mut mean, 1.0, &change);
        }
        let mut energy = 0.0;
        for (term, weight) in rest.weighted_terms() {
            energy += weight * term.energy(&mean, &mut Scratch::new())?.unwrap_or(0.0);
        }
        self.mean = mean;
        Ok(energy.abs().sqrt())
    }

    fn root(&self) -> Option<MatRef<'_, T>> {
        let (root, sites) = (self.root.as_ref()?, self.model.sites());
        Some(MatRef::from_column_major_slice(root, sites, self.rank))
    }

    fn lower(&self) -> Option<MatRef<'_, T>> {
        let (lower, rank) = (self.lower.as_ref()?, self.rank);
        Some(MatRef::from_column_major_slice(lower, rank, rank))
    }

    /// `I + Rᵀ Q R`.
    fn inner_precision(&self, rest: &Model<T>) -> Result<Vec<T>> {
        let (sites, rank) = (self.mean.len(), self.rank);
        let columns = self.root.as_deref().map_or(&[][..], |root| root);
        let mut product = vec![T::zero(); sites * rank];
        let mut scratch = Scratch::new();
        for (column, out) in columns
            .chunks_exact(sites)
            .zip(product.chunks_exact_mut(sites))
        {
            rest.apply(column, out, &mut scratch)?;
        }
        let mut inner = identity(rank);
        T::product(
            square(&mut inner, rank),
            Accum::Add,
            MatRef::from_column_major_slice(columns, sites, rank).transpose(),
            MatRef::from_column_major_slice(&product, sites, rank),
            T::one(),
            threads_for(sites * rank * rank),
        );
        Ok(inner)
    }

    /// Finds `L`, and refuses a precision that is singular to round-off. Returns its condition
    /// number, and a field along its softest directions.
    fn factor(&mut self, precision: &[T]) -> Result<(f64, Vec<T>)> {
        let rank = self.rank;
        let mut lower = precision.to_vec();
        T::cholesky(square(&mut lower, rank), threads_for(rank.pow(3) / 3)).map_err(|pivot| {
            error!(
                NotPositiveDefinite,
                "the pivot of unknown {pivot} is not positive"
            )
        })?;
        let logarithms = diagonal_of(&lower, rank).into_iter().map(f64::ln);
        self.log_det = self
            .log_det
            .map(|log_det| log_det + 2.0 * logarithms.sum::<f64>());
        self.lower = Some(lower);
        let probe = singular::probe(diagonal_of(precision, rank).into_iter());
        let mut soft = probe.clone();
        self.solve_inner(&mut soft);
        let row = |row: usize| {
            precision[row * rank..][..rank]
                .iter()
                .copied()
                .map(T::widen)
        };
        let condition = singular::refuse(&soft, &probe, |at| row(at).enumerate())?;
        Ok((condition, soft))
    }

    /// `x ← (L Lᵀ)⁻¹ x`.
    fn solve_inner(&self, x: &mut [T]) {
        if let Some(lower) = self.lower() {
            dense::solve_factored(lower, x);
        }
    }

    /// `x ← R (L Lᵀ)⁻¹ Rᵀ x`.
    pub(super) fn apply_covariance(&self, x: &mut [T], scratch: &mut Scratch<T>) {
        let Some(root) = self.root() else {
            return self.solve_inner(x);
        };
        scratch.with(self.rank, |inner, _| {
            dense::multiply(inner, root.transpose(), x);
            self.solve_inner(inner);
            dense::multiply(x, root, inner);
        });
    }

    /// `out ← R L⁻ᵀ white`, a column at a time. Destroys `white`.
    pub(super) fn colour(&self, white: &mut [T], out: &mut [T]) {
        let sites = self.mean.len();
        let count = out.len() / self.mean.len();
        if let Some(lower) = self.lower() {
            T::solve_upper(
                lower.transpose(),
                MatMut::from_column_major_slice_mut(white, self.rank, count),
                Par::Seq,
            );
        }
        let Some(root) = self.root() else {
            return out.copy_from_slice(white);
        };
        let mut out = MatMut::from_column_major_slice_mut(out, sites, count);
        let white = MatRef::from_column_major_slice(white, self.rank, count);
        if !self.is_triangular {
            return T::product(out, Accum::Replace, root, white, T::one(), Par::Seq);
        }
        // Each panel of columns is zero above its diagonal.
        for first in (0..sites).step_by(PANEL) {
            let (height, width) = (sites - first, PANEL.min(sites - first));
            T::product(
                out.as_mut().subrows_mut(first, height),
                if first == 0 {
                    Accum::Replace
                } else {
                    Accum::Add
                },
                root.submatrix(first, first, height, width),
                white.subrows(first, width),
                T::one(),
                Par::Seq,
            );
        }
    }

    /// `R L⁻ᵀ`.
    fn columns(&self) -> Cow<'_, [T]> {
        if let (Some(root), None) = (&self.root, &self.lower) {
            return root[..].into();
        }
        let mut columns = vec![T::zero(); self.mean.len() * self.rank];
        self.colour(&mut identity(self.rank), &mut columns);
        columns.into()
    }

    pub(super) fn variances(&self) -> Vec<T> {
        squared_rows(&self.columns(), self.mean.len())
    }
}

fn diagonal_of<T: Real>(matrix: &[T], side: usize) -> Vec<f64> {
    widen(&matrix.iter().step_by(side + 1).copied().collect::<Vec<T>>())
}
