//! The factors of the dense sampler: `x = mean + R L⁻ᵀ z`, where either may be the identity.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use faer::{Accum, MatMut, MatRef, Par};

use super::data::{Data, Law};
use crate::error::{ensure, error};
use crate::field::kernels::threads_for;
use crate::field::{root_of, widen};
use crate::linalg::dense::{self, identity, square};
use crate::linalg::vector;
use crate::model::extended::Extended;
use crate::model::part::extend;
use crate::model::quadratic::Definition;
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
        crate::memory::require((2 * sites * sites * size_of::<T>()) as f64, "the factor")?;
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
        let prior_sd: Vec<f64> = term
            .matrix
            .diagonal()
            .iter()
            .map(|variance| (variance.max(0.0) / weight).sqrt())
            .collect();
        // The root was found with at least the digits of `f64`.
        let error = term.root.left_out.max(T::EPS.min(f64::EPSILON));
        let others = rest.only(|term| !matches!(term.definition(), Definition::Measurement { .. }));
        if model.constraints.is_none() {
            let mut plan = prior();
            let outcome = plan.take_in(rest, &prior_sd, error);
            let limit = (FAST_ROUNDINGS * T::EPS).min(MAX_FAST_ERROR);
            let is_accurate = outcome.as_ref().is_ok_and(|bound| bound.total() <= limit);
            if is_accurate || others.terms.len() == rest.terms.len() {
                return Ok((plan, outcome?));
            }
        }
        let mut plan = prior();
        let of_others = plan.take_in(&others, &prior_sd, error)?;
        let law = Law {
            root: plan.columns().into_owned(),
            mean: plan.mean,
            log_det: plan.log_det,
        };
        let is_kernel = |definition| matches!(definition, Definition::Kernel(_));
        let has_kernel = model.terms.iter().any(|term| is_kernel(term.definition()));
        let (law, of_data) = Data::new(rest).condition(law, &prior_sd, error, !has_kernel)?;
        let plan = Self {
            rank: law.root.len() / law.mean.len(),
            root: Some(Arc::new(law.root)),
            is_triangular: false,
            lower: None,
            mean: law.mean,
            log_det: law.log_det,
            ..plan
        };
        let round_off = RoundOff {
            conditioning: of_data.conditioning + of_others.conditioning,
            covariance: of_data.covariance + of_others.covariance,
            ..of_data
        };
        Ok((plan, round_off))
    }

    /// Multiplies the prior `x = m + R u` by the terms of `rest`, which gives `u` the precision
    /// `I + Rᵀ Q R`. It returns a bound on the error. `error` is that of the covariance.
    fn take_in(&mut self, rest: &Model<T>, prior_sd: &[f64], error: f64) -> Result<RoundOff> {
        let mut bound = RoundOff::default();
        let mut diagonal = vec![0.0; prior_sd.len()];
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
            let of_sites = prior_sd.iter().zip(&diagonal).map(|(sd, q)| sd * sd * q);
            let of_sites: f64 = of_sites.sum();
            let information = of_sites.max(diagonal_of(&inner, self.rank).iter().sum());
            bound.conditioning = T::EPS * condition.max(of_sites / prior_sd.len() as f64);
            bound.covariance = error * information * (1.0 + misfit);
        }
        for ((mean, sd), q) in self.mean.iter().zip(prior_sd).zip(diagonal) {
            if *sd > 0.0 {
                let size = (mean.widen().abs() + sd) * (sd.powi(-2) + q).sqrt();
                bound.storage = bound.storage.max(T::EPS * size);
            }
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
        super::data::squared_rows(&self.columns(), self.mean.len())
    }
}

fn diagonal_of<T: Real>(matrix: &[T], side: usize) -> Vec<f64> {
    widen(&matrix.iter().step_by(side + 1).copied().collect::<Vec<T>>())
}
