//! The set-up of [`Constrained`](super::Constrained): a regulariser, its correction, and the error.
//!
//! Kriging subtracts from the inner sampler's variances. If the prior is nearly flat along a
//! direction that only the constraints hold, that difference loses every digit, although the target
//! is well conditioned. So the regulariser must hold each such direction. The first try pins the
//! constraints' own pivots. If its error is not negligible, the second looks for those directions.

use std::sync::{Arc, OnceLock};

use super::correction::{Correction, left_free};
use super::regulariser::{Regulariser, Sizes, cheap_matrix};
use super::{Boxed, SetUp};
use crate::error::{ensure, error};
use crate::field::widen;
use crate::linalg::sparse::Sparse;
use crate::linalg::vector;
use crate::model::extended::Extended;
use crate::model::part::extend;
use crate::model::quadratic::Definition;
use crate::model::substitution::Substitution;
use crate::model::{Model, singular};
use crate::sampler::round_off::constraints::of_rows;
use crate::sampler::round_off::measure::Measure;
use crate::sampler::round_off::{NEGLIGIBLE, REFUSAL, RoundOff, of_storing};
use crate::{
    Abilities, Error, ErrorKind, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch, Stream,
};

/// The relative error of an iterative sampler's solves is `ε` to this power.
const ITERATIVE_DIGITS: f64 = 0.6;

/// An error of this many `ε`, and at most [`MAX_UNIMPROVED`], is not worth a second try.
const UNIMPROVED_ROUNDINGS: f64 = 1e10;
const MAX_UNIMPROVED: f64 = 3e-4;

/// The draws from which the variances are estimated, to compare them with what kriging took away.
const PROBES: u64 = 8;

pub(super) struct Plan<T> {
    pub model: Model<T>,
    /// Every constraint, solved for a pivot.
    pub substitution: Arc<Substitution>,
    pub regulariser: Arc<Regulariser>,
    pub correction: Correction,
    /// The error that the correction leaves, with that of an exact inner sampler.
    pub error: RoundOff,
    /// The error of an iterative sampler's mean, which the correction passes on.
    of_solve: f64,
}

/// A sampler of the regularised model, and the way from there to the target.
type Trial<T> = Result<(Boxed<T>, Plan<T>)>;

fn acceptable<T: Real>() -> f64 {
    (UNIMPROVED_ROUNDINGS * T::EPS.max(f64::EPSILON)).min(MAX_UNIMPROVED)
}

impl<T: Real> Plan<T> {
    pub(super) fn new(model: &Model<T>, set_up: &SetUp<T>) -> Trial<T> {
        let Some(constraints) = &model.constraints else {
            return Err(error!(Invalid, "the model has no constraints"));
        };
        let matrix = cheap_matrix(model);
        // A kernel's precision may be too large to form, and is needed only for the second try.
        let sizes = if model.has_covariance() {
            Sizes::even(model)
        } else {
            Sizes::of(model)?
        };
        let solved =
            |sizes: &Sizes| Substitution::of_all(constraints, &sizes.diagonal).map(Arc::new);
        let inner_for = |regulariser: Regulariser| {
            let regulariser = Arc::new(regulariser);
            let inner = set_up(&Gaussian::flat(regulariser.added_to(model)))?;
            Ok((inner, regulariser))
        };
        let corrected = |substitution, (mut inner, regulariser): (Boxed<T>, _)| -> Trial<T> {
            let parts = (substitution, regulariser);
            let plan = Self::for_sampler(&mut *inner, model.clone(), matrix.as_deref(), parts)?;
            Ok((inner, plan))
        };
        let substitution = solved(&sizes)?;
        let inner: Result<_> = inner_for(if model.has_covariance() {
            Regulariser::none(&sizes)
        } else {
            Regulariser::pins(&substitution.pivots, &substitution, &sizes)
        });
        if let Err(error) = &inner
            && error.kind() == ErrorKind::Unsupported
            && !model.has_covariance()
        {
            // Pins suit every sampler but the Fourier one.
            let inner = inner_for(Regulariser::constant(&sizes));
            let trial = inner.and_then(|inner| corrected(substitution, inner));
            return Self::accepted_with_a_level(trial, model);
        }
        let first = inner.and_then(|inner| corrected(substitution, inner));
        let may_improve = match &first {
            Ok((_, plan)) => plan.error.total() > acceptable::<T>(),
            Err(error) => matches!(
                error.kind(),
                ErrorKind::NotPositiveDefinite | ErrorKind::NotConverged
            ),
        };
        if !may_improve || model.require_precision().is_err() {
            return Self::accepted(first, model);
        }
        let second = Sizes::of(model).and_then(|sizes| {
            let substitution = solved(&sizes)?;
            let q = matrix.as_deref();
            let pins = Regulariser::on_loose_sites(model, q, &substitution, &sizes, set_up)?;
            corrected(substitution, inner_for(pins)?)
        });
        let error_of = |trial: &Trial<T>| trial.as_ref().map_or(f64::MAX, |ok| ok.1.error.total());
        match second {
            Err(error) if error.kind() == ErrorKind::OutOfTime => Err(error),
            Err(error)
                if error.kind() == ErrorKind::Unsupported
                    && first.is_err()
                    && !singular::is_improper(model) =>
            {
                Err(error)
            }
            _ if error_of(&second) < error_of(&first) => Self::accepted(second, model),
            _ => Self::accepted(first, model),
        }
    }

    fn accepted(trial: Trial<T>, model: &Model<T>) -> Trial<T> {
        let (inner, plan) = trial.map_err(|error| about_the_target(error, model))?;
        plan.check(inner.guarantee())?;
        Ok((inner, plan))
    }

    /// The same for the constant regulariser, with which a proper target may still be out of reach.
    fn accepted_with_a_level(trial: Trial<T>, model: &Model<T>) -> Trial<T> {
        let is_loose = match &trial {
            Ok((_, plan)) => plan.error.conditioning > REFUSAL,
            Err(error) => is_verdict(error),
        };
        Self::accepted(trial, model).map_err(|error| match error.is_round_off() && is_loose {
            true => error!(
                Unsupported,
                "the prior is nearly flat along a direction other than its level, which only the \
                 constraints hold"
            ),
            false => error,
        })
    }

    /// The plan for the same sampler, after it has taken these weights.
    pub(super) fn reweighted(
        &self,
        inner: &mut dyn Sampler<T, 1>,
        model: Model<T>,
    ) -> Result<Self> {
        let matrix = cheap_matrix(&model);
        let parts = (self.substitution.clone(), self.regulariser.clone());
        let plan = inner
            .reweight(&self.regulariser.added_to(&model).weights)
            .and_then(|()| Self::for_sampler(inner, model.clone(), matrix.as_deref(), parts))
            .map_err(|error| about_the_target(error, &model))?;
        plan.check(inner.guarantee())?;
        Ok(plan)
    }

    /// Refuses an error that the guarantee does not allow.
    fn check(&self, guarantee: Guarantee) -> Result<()> {
        if self.error.conditioning > REFUSAL && !self.model.has_covariance() {
            return Err(singular::diagnosed(left_free(), &self.model));
        }
        self.error.accept_for_precision(&self.model)?;
        accept_under::<T>(self.error, guarantee, self.of_solve).map(drop)
    }

    /// The correction for a sampler of the regularised model.
    fn for_sampler(
        inner: &mut dyn Sampler<T, 1>,
        model: Model<T>,
        matrix: Option<&Sparse>,
        (substitution, regulariser): (Arc<Substitution>, Arc<Regulariser>),
    ) -> Result<Self> {
        ensure!(
            inner.guarantee().is_independent(),
            Unsupported,
            "constraints need independent draws with a guarantee"
        );
        let is_exact = inner.guarantee() == Guarantee::Exact;
        let mut free_mean = inner.mean()?.into_vec();
        // A mean that is only within a tolerance would have its error magnified.
        let mut of_solve = 0.0;
        if !is_exact && model.rhs().is_some() {
            let regularised = regulariser.added_to(&model);
            let residual =
                Extended::new(&regularised).residual(&regularised, &extend(&free_mean), true)?;
            let residual: Vec<T> = residual.into_iter().map(T::from_double_double).collect();
            let mut change = residual.clone();
            inner.apply_covariance(&mut change)?;
            of_solve = vector::dot(&change, &residual).abs().sqrt();
            vector::add_scaled(&mut free_mean, 1.0, &change);
        }
        let e_t = &regulariser.rows * regulariser.weight_for(&model).sqrt();
        let correction = Correction::new(inner, matrix, &substitution, &e_t, &widen(&free_mean))?;
        let mut plan = Self {
            model,
            substitution,
            regulariser,
            correction,
            error: RoundOff::default(),
            of_solve,
        };
        // The correction is in `f64`.
        let epsilon = T::EPS.max(f64::EPSILON);
        let arithmetic = if is_exact {
            epsilon
        } else {
            epsilon.powf(ITERATIVE_DIGITS)
        };
        plan.error = plan.find_error(inner, arithmetic, free_mean)?;
        Ok(plan)
    }

    /// `arithmetic` is the relative error that each of the inner sampler's solves has on its own.
    fn find_error(
        &mut self,
        inner: &mut dyn Sampler<T, 1>,
        arithmetic: f64,
        free_mean: Vec<T>,
    ) -> Result<RoundOff> {
        let of_inner = inner.round_off().unwrap_or(0.0);
        let mut bound = (of_inner + arithmetic * self.correction.condition) / self.correction.least;
        let is_exact = inner.guarantee() == Guarantee::Exact;
        // A sampler that neither solves with `Q` nor knows its determinant works on a covariance.
        // There is then nothing to measure against, and draws show the variances.
        let knows_q = !is_exact || inner.abilities().contains(Abilities::LOG_DET);
        if self.model.has_covariance() && !(knows_q && self.model.require_precision().is_ok()) {
            let variances = self.rough_variances(inner)?;
            let mut mean = free_mean.clone();
            self.finish(&mut mean, &mut Scratch::new());
            let inverses: Vec<f64> = variances.iter().map(|v| v.recip()).collect();
            let conditioning = bound.max(arithmetic * self.correction.cancellation(&inverses));
            let of_free_mean = of_storing(&free_mean, &inverses);
            if conditioning.max(of_free_mean) > REFUSAL {
                return Err(singular::loses_digits::<T>());
            }
            return Ok(RoundOff {
                storage: of_storing(&mean, &inverses).max(of_free_mean),
                conditioning,
                covariance: 0.0,
            });
        }
        let diagonal = Sizes::of(&self.model)?.diagonal;
        let mut precisions = self.substitution.conditional_precisions(&diagonal);
        for (site, _) in self.substitution.fixed_sites() {
            precisions[site] = 0.0;
        }
        let mut cancellation = arithmetic * self.correction.cancellation(&precisions);
        bound = bound.max(cancellation);
        if !is_exact {
            // It subtracts no variances, and the measurement covers its solves.
            cancellation = 0.0;
        } else if cancellation > acceptable::<T>() {
            let inverses = self.rough_variances(inner)?.into_iter().map(f64::recip);
            cancellation = arithmetic * self.correction.cancellation(&Vec::from_iter(inverses));
        }
        let mut error = self.measure(inner, bound, &precisions, &free_mean)?;
        // The log-determinant keeps the inner sampler's error along the directions that are fixed.
        error.conditioning = error.conditioning.max(cancellation).max(of_inner);
        // Each draw passes through the inner sampler's mean, which may be far larger.
        error.storage = error.storage.max(of_storing(&free_mean, &precisions));
        let mut mean = free_mean;
        self.finish(&mut mean, &mut Scratch::new());
        let solve = &mut |x: &mut [T]| self.apply_covariance(inner, x);
        let of_rows = of_rows(&self.model, &mean, &precisions, solve)?;
        error.storage = error.storage.max(of_rows);
        Ok(error)
    }

    /// Measures the error where its bound is not negligible, and refines the mean through the shift.
    fn measure(
        &mut self,
        inner: &mut dyn Sampler<T, 1>,
        bound: f64,
        precisions: &[f64],
        free_mean: &[T],
    ) -> Result<RoundOff> {
        let mut mean = free_mean.to_vec();
        self.finish(&mut mean, &mut Scratch::new());
        let is_measured = bound > acceptable::<T>().min(NEGLIGIBLE);
        let probe = singular::probe(precisions.iter().copied());
        let mut soft = probe.clone();
        if is_measured {
            self.apply_covariance(inner, &mut soft)?;
        }
        let measure = Measure {
            model: &self.model,
            extended: &OnceLock::new(),
            diagonal: precisions,
            substitution: Some(&self.substitution),
            bound: if is_measured {
                bound.max(2.0 * NEGLIGIBLE)
            } else {
                bound
            },
            solve: &mut |x| self.apply_covariance(inner, x),
        };
        // The measurement is in the `Q`-norm, which is blind to a direction that is left free. Along
        // one, the solve has found a curvature that the terms do not have.
        let mut mismatch = 0.0;
        if is_measured {
            let found = vector::dot(&soft, &probe);
            let squares = soft.iter().zip(precisions);
            let scale: f64 = squares.map(|(v, d)| v.widen().powi(2) * d).sum();
            if found < T::EPS.max(f64::EPSILON) * scale || found.is_nan() {
                return Err(left_free());
            }
            mismatch = (measure.curvature(&soft)? - found).abs() / found.max(f64::MIN_POSITIVE);
        }
        let mut refined = mean.clone();
        let mut error = measure.run(&mut refined, soft)?;
        error.conditioning = error.conditioning.max(mismatch / 2.0);
        let shift = &mut self.correction.shift;
        vector::update_with(shift, &refined, &mean, |shift, new, old| {
            shift + (new - old).widen()
        });
        Ok(error)
    }

    /// Each site's variance to a factor of a few, and infinity where the target fixes the site.
    fn rough_variances(&self, inner: &mut dyn Sampler<T, 1>) -> Result<Vec<f64>> {
        let sites = self.model.sites();
        let mut variances = vec![0.0; sites];
        let mut x = vec![T::zero(); sites];
        let mean = inner.mean()?.into_vec();
        for probe in 0..PROBES {
            let noise: &mut dyn Noise<T> = &mut Stream::new(u64::MAX, probe);
            inner.draw_into(noise, &mut x)?;
            vector::add_scaled(&mut x, -1.0, &mean);
            self.correction
                .add_noise(noise, &mut x, &mut Scratch::new());
            self.correction.condition(&self.substitution, 0.0, &mut x);
            vector::update(&mut variances, &x, |sum, x| {
                sum + x.widen().powi(2) / PROBES as f64
            });
        }
        let is_singular = self.model.terms.iter().any(|term| {
            matches!(term.definition(), Definition::Covariance(term) if !term.root.is_invertible())
        });
        if is_singular {
            vector::update(&mut variances, &self.correction.removed, |left, removed| {
                let is_fixed = left <= (100.0 * T::EPS).powi(2) * removed;
                if is_fixed { f64::INFINITY } else { left }
            });
        }
        for (site, _) in self.substitution.fixed_sites() {
            variances[site] = f64::INFINITY;
        }
        Ok(variances)
    }

    pub(super) fn apply_covariance(
        &self,
        inner: &mut dyn Sampler<T, 1>,
        x: &mut [T],
    ) -> Result<()> {
        self.correction.remove_forces(&self.substitution, x);
        let given = x.to_vec();
        inner.apply_covariance(x)?;
        self.correction.add_extra_covariance(&given, x);
        self.correction.condition(&self.substitution, 0.0, x);
        Ok(())
    }

    /// Adds the shift, and conditions on `C x = e`. The shift lies along the constraints, so it may
    /// come before the conditioning.
    pub(super) fn finish(&self, x: &mut [T], scratch: &mut Scratch<T>) {
        if T::EPS <= f64::EPSILON {
            return self.finish_in(x);
        }
        // Each constraint would round the field once more.
        scratch.with_f64(x.len(), |wide| {
            vector::update(wide, x, |_, x| x.widen());
            self.finish_in(wide);
            vector::update(x, wide, |_, wide| T::of(wide));
        });
    }

    fn finish_in<W: Real>(&self, x: &mut [W]) {
        vector::update(x, &self.correction.shift, |x, shift| x + W::of(shift));
        self.correction.condition(&self.substitution, 1.0, x);
    }
}

/// The total, unless it is more than the guarantee allows beside the error of the solves.
pub(super) fn accept_under<T: Real>(
    error: RoundOff,
    guarantee: Guarantee,
    of_solve: f64,
) -> Result<f64> {
    let error = error.accept::<T>()?;
    // The figure is an estimate, which may be three times too low.
    let sum = 3.0 * error + of_solve;
    match guarantee {
        Guarantee::Tolerance(tolerance) if sum > tolerance.max(3.0 * acceptable::<T>()) => {
            Err(singular::above_tolerance::<T>(sum, tolerance))
        }
        _ => Ok(error),
    }
}

/// Whether an error says that a model is, or may be, improper.
fn is_verdict(error: &Error) -> bool {
    error.kind() == ErrorKind::NotPositiveDefinite && !error.is_round_off()
}

/// The inner sampler's verdict is about the regularised model, and not the target.
fn about_the_target<T: Real>(error: Error, model: &Model<T>) -> Error {
    if model.has_covariance() {
        return error;
    }
    if is_verdict(&error) || error.is_round_off() && singular::is_improper(model) {
        singular::diagnosed(left_free(), model)
    } else {
        error
    }
}
