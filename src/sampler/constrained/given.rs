//! Exact data and short constraints, by solving each for one of its sites.
//!
//! `model/given.rs` has the law of the other sites, which the inner sampler draws from. A row of `m`
//! sites couples them all, as a precise datum does, and costs nothing more.

use std::sync::Arc;

use super::components::components;
use super::plan::accept_under;
use super::regulariser::{Regulariser, Sizes, cheap_matrix};
use super::{Boxed, SetUp};
use crate::field::shape;
use crate::linalg::echelon::Equation;
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;
use crate::model::substitution::{Substitution, positive_diagonal};
use crate::model::{Constraints, Model};
use crate::sampler::interface::check_columns;
use crate::sampler::round_off::constraints::of_rows;
use crate::sampler::round_off::{NEGLIGIBLE, RoundOff};
use crate::sampler::{check_len, check_state};
use crate::{Abilities, DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler};

/// Up to this many constraints are kriged, which leaves the model its structure. They take about as
/// long as a factor does.
const FEW: usize = 16;

/// A row of up to this many sites is short in any model.
const SHORT: usize = 16;

/// A chain of rows may magnify the sites that a pivot depends on by no more than this, against
/// their precisions. Otherwise the row is kriged.
const MAX_GROWTH: f64 = 10.0;

/// The same with no regard to the precisions, so that the other constraints stay independent.
const MAX_ENTRY: f64 = 1e3;

/// The constraints that are substituted.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Rows {
    /// The short ones, if the model has exact data or many constraints.
    Short,
    All,
    /// The same, but each for its site of most variance, and not of least precision given the others.
    AllByVariance,
}

/// Puts the pivots' values in the place of the inner sampler's stand-ins.
pub(super) struct Given<T> {
    inner: Boxed<T>,
    model: Model<T>,
    /// The model that the inner sampler was set up for.
    given: Model<T>,
    substitution: Arc<Substitution>,
    /// The precision of the stand-ins.
    precision: f64,
    /// What the substitution adds to the inner sampler's `log det Q`.
    log_det: f64,
    round_off: Option<f64>,
}

/// The constraints, if their short rows are to be solved for pivots.
pub(in crate::sampler) fn to_substitute<T: Real>(model: &Model<T>) -> Option<&Constraints> {
    let constraints = model.constraints.as_deref()?;
    let is_worth_it = constraints.has_data || constraints.len() > FEW;
    (is_worth_it && !model.has_covariance()).then_some(constraints)
}

/// The most sites of a row that is substituted, among `joined` sites that depend on each other. A
/// row of `m` sites adds `m²` entries to `Q`, where kriging takes about `joined` operations in each
/// solve and each draw.
pub(in crate::sampler) fn longest_substituted(joined: usize) -> usize {
    joined.isqrt().max(SHORT)
}

/// The number of sites that an equation couples. On a grid it is that of the cube around them, since
/// each separator must be as wide as the cube.
fn extent(pivot: usize, rest: &Equation, grid: &[usize]) -> usize {
    if grid.len() < 2 {
        return rest.entries.len() + 1;
    }
    let along = |(&side, stride): (&usize, usize)| {
        let origin = pivot / stride % side;
        let coordinates = rest.entries.iter().map(|entry| entry.0 / stride % side);
        let (least, most) = coordinates.fold((origin, origin), |(least, most), at| {
            (least.min(at), most.max(at))
        });
        most - least + 1
    };
    let longest = grid.iter().zip(shape::strides(grid)).map(along).max();
    grid.iter()
        .map(|&side| side.min(longest.unwrap_or(1)))
        .product()
}

fn of_short_rows<T: Real>(
    model: &Model<T>,
    constraints: &Constraints,
    diagonal: &[f64],
) -> Result<Substitution> {
    let c = &constraints.matrix;
    let mut longest = Vec::new();
    if c.row_iter().any(|row| row.nnz() > 1) {
        longest = vec![SHORT; model.sites()];
        // Finding a graph's islands takes its matrix, and matters only for longer rows.
        let has_long_rows = c.row_iter().any(|row| row.nnz() > SHORT);
        let q = has_long_rows.then(|| cheap_matrix(model)).flatten();
        for component in components(q.as_deref(), c, &Sparse::zeros(0, c.ncols())) {
            for &site in &component.sites {
                longest[site] = longest_substituted(component.sites.len());
            }
        }
    }
    let grid = shape::squeeze(&model.shape);
    let suits = |pivot: usize, rest: &Equation| {
        let is_moderate = |&(site, entry): &(usize, f64)| {
            let growth = entry.abs() * (diagonal[pivot] / diagonal[site]).sqrt();
            growth <= MAX_GROWTH && entry.abs() <= MAX_ENTRY
        };
        rest.entries.is_empty()
            || (extent(pivot, rest, &grid) <= longest[pivot]
                && rest.entries.iter().all(is_moderate))
    };
    Substitution::of_some(constraints, diagonal, &suits)
}

impl<T: Real> Given<T> {
    /// It is `None` if no constraint is to be substituted. The model that `set_up` gets has the
    /// constraints that are left.
    pub(super) fn new(model: &Model<T>, rows: Rows, set_up: &SetUp<T>) -> Result<Option<Self>> {
        let constraints = match rows {
            Rows::Short => to_substitute(model),
            Rows::All | Rows::AllByVariance => model.constraints.as_deref(),
        };
        let Some(constraints) = constraints else {
            return Ok(None);
        };
        model.require_precision()?;
        let diagonal = positive_diagonal(model.whole_rough_diagonal()?, &constraints.matrix);
        let substitution = Arc::new(match rows {
            Rows::Short => of_short_rows(model, constraints, &diagonal)?,
            Rows::All => Substitution::of_all(constraints, &diagonal)?,
            Rows::AllByVariance => {
                let sizes = Sizes::of(model)?;
                let mut inner = Regulariser::under_a_ridge(model, &diagonal, &sizes, set_up)?;
                let variances = inner.variances()?.into_vec().into_iter();
                let inverses: Vec<f64> =
                    variances.map(|variance| variance.widen().recip()).collect();
                Substitution::of_all(constraints, &inverses)?
            }
        });
        if substitution.pivots.is_empty() {
            return Ok(None);
        }
        let precision = diagonal.iter().sum::<f64>() / diagonal.len() as f64;
        drop(diagonal);
        let given = model.given(&substitution, precision)?;
        // The determinant of `[Q Aᵀ; A 0]` is that of `Q` along the constraints times `det (A Aᵀ)`,
        // and the substitution does not change it.
        let of_others = given.constraints.as_ref();
        let log_det = of_others.map_or(0.0, |others| others.log_det_as_given)
            - substitution.log_det_of_gram
            - substitution.pivots.len() as f64 * precision.ln();
        let mut sampler = Self {
            inner: set_up(&Gaussian::flat(given.clone()))?,
            given,
            model: model.clone(),
            substitution,
            precision,
            log_det,
            round_off: None,
        };
        sampler.round_off = sampler.find_round_off(model)?;
        Ok(Some(sampler))
    }

    /// That of the inner sampler, of summing each pivot from the other sites, and of the rows.
    fn find_round_off(&mut self, model: &Model<T>) -> Result<Option<f64>> {
        let of_inner = self.inner.round_off();
        let is_independent = self.guarantee().is_independent();
        let has_mean = self.abilities().contains(Abilities::MEAN);
        let is_rounded = !self.substitution.only_fixes_sites() || model.has_covariance();
        let (Some(constraints), true) =
            (&model.constraints, is_independent && has_mean && is_rounded)
        else {
            return Ok(of_inner);
        };
        let c = &constraints.matrix;
        let mut storage =
            self.own_error(model, positive_diagonal(model.whole_rough_diagonal()?, c))?;
        // That diagonal also counts what is stiff only across the constraints.
        if storage > NEGLIGIBLE {
            let weights = [&model.weights[..], &[self.precision]].concat();
            let given = self.given.reweighted(&weights)?;
            let mut diagonal = positive_diagonal(given.whole_rough_diagonal()?, c);
            for &pivot in &self.substitution.pivots {
                diagonal[pivot] = 0.0;
            }
            storage = self.own_error(model, diagonal)?;
        }
        let mut own = RoundOff {
            storage,
            ..RoundOff::default()
        };
        // The inner sampler takes the inverse of a covariance for exact.
        for (index, term) in model.covariances()? {
            let error = term.inversion_error(model.weights[index], self.mean()?.as_slice())?;
            own.conditioning = own.conditioning.max(error);
        }
        let own = accept_under::<T>(own, self.guarantee(), 0.0)?;
        Ok(of_inner.map(|of_inner| of_inner.max(own)))
    }

    fn own_error(&mut self, model: &Model<T>, diagonal: Vec<f64>) -> Result<f64> {
        let substitution = self.substitution.clone();
        let mut precisions = substitution.conditional_precisions(&diagonal);
        for (site, _) in substitution.fixed_sites() {
            precisions[site] = 0.0;
        }
        let mean = self.mean()?.into_vec();
        let of_pivot = |(at, &pivot): (usize, &usize)| {
            let terms = sparse::row(&substitution.rows, at).map(|(site, z)| z * mean[site].widen());
            let size = terms.fold(mean[pivot].widen(), f64::hypot);
            T::EPS.max(f64::EPSILON) * size.abs() * precisions[pivot].sqrt()
        };
        let of_sums = substitution.pivots.iter().enumerate().map(of_pivot);
        let can_solve = self.abilities().contains(Abilities::APPLY_COVARIANCE);
        let of_rows = of_rows(model, &mean, &precisions, &mut |x| {
            if can_solve {
                return self.apply_covariance(x);
            }
            // Each site's variance given the others is the least that it can have.
            vector::update(x, &precisions, |x, p| {
                T::of(x.widen() / p.max(f64::MIN_POSITIVE))
            });
            Ok(())
        })?;
        Ok(of_sums.fold(of_rows, f64::max))
    }

    /// `fields ← scale · x₀ + Z fields`, for each of them.
    fn expand(&self, fields: &mut [T], scale: f64) {
        for field in fields.chunks_exact_mut(self.model.sites()) {
            self.substitution.expand(scale, field);
        }
    }
}

impl<T: Real> Sampler<T, 1> for Given<T> {
    fn shape(&self) -> [usize; 1] {
        self.inner.shape()
    }

    fn guarantee(&self) -> Guarantee {
        self.inner.guarantee()
    }

    fn round_off(&self) -> Option<f64> {
        self.round_off
    }

    fn abilities(&self) -> Abilities {
        let kept = Abilities::of_a_factor() | Abilities::LOG_DET | Abilities::RESTART;
        self.inner.abilities() & kept
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        let info = self.inner.draw_into(noise, out)?;
        self.expand(out, 1.0);
        Ok(info)
    }

    fn draw_range(&mut self, seed: u64, first: u64, out: &mut [T]) -> Result<DrawInfo> {
        let info = self.inner.draw_range(seed, first, out)?;
        self.expand(out, 1.0);
        Ok(info)
    }

    fn batch(&self) -> usize {
        self.inner.batch()
    }

    fn mean(&mut self) -> Result<Field<T, 1>> {
        let mut mean = self.inner.mean()?;
        self.expand(mean.as_mut_slice(), 1.0);
        Ok(mean)
    }

    fn variances(&mut self) -> Result<Field<T, 1>> {
        let variances = self.inner.variances_of(&self.substitution.matrix())?;
        Field::new(self.shape(), crate::field::narrow(&variances))
    }

    fn variances_of(&mut self, rows: &Sparse) -> Result<Vec<f64>> {
        check_columns(rows, self.model.sites())?;
        let rows = sparse::product(rows, |_| 1.0, &self.substitution.matrix());
        self.inner.variances_of(&rows)
    }

    fn log_det(&self) -> Result<f64> {
        Ok(self.inner.log_det()? + self.log_det)
    }

    fn largest_state(&self) -> Option<usize> {
        self.inner.largest_state()
    }

    fn preconditioner_name(&self) -> Option<&'static str> {
        self.inner.preconditioner_name()
    }

    fn apply_covariance(&mut self, x: &mut [T]) -> Result<()> {
        check_len(x, self.model.sites())?;
        self.substitution.contract(x);
        self.inner.apply_covariance(x)?;
        self.expand(x, 0.0);
        Ok(())
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        let model = self.model.reweighted(weights)?;
        self.inner
            .reweight(&[weights, &[self.precision]].concat())?;
        match self.find_round_off(&model) {
            Ok(round_off) => (self.model, self.round_off) = (model, round_off),
            Err(error) => {
                let old = [&self.model.weights[..], &[self.precision]].concat();
                return self.inner.reweight(&old).and(Err(error));
            }
        }
        Ok(())
    }

    fn restart(&mut self, state: &[T]) -> Result<()> {
        check_state(state, self.model.sites())?;
        let mut state = state.to_vec();
        for &pivot in &self.substitution.pivots {
            state[pivot] = T::zero();
        }
        self.inner.restart(&state)
    }

    fn adapt(&mut self, step: u64) {
        self.inner.adapt(step);
    }

    fn tuning(&self) -> Option<f64> {
        self.inner.tuning()
    }

    fn set_tuning(&mut self, tuning: f64) {
        self.inner.set_tuning(tuning);
    }

    fn fork(&self) -> Result<Boxed<T>> {
        Ok(Box::new(Self {
            inner: self.inner.fork()?,
            model: self.model.clone(),
            given: self.given.clone(),
            substitution: self.substitution.clone(),
            ..*self
        }))
    }
}
