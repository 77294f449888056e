//! The choice of the root `R` that whitens a precision, and of the polynomial that completes it.

use std::cell::Cell;

use super::precision::Precision;
use super::root::Root;
use crate::error::{ensure, error};
use crate::linalg::sparse::{self, Sparse};
use crate::model::Model;
use crate::solve::{Series, lanczos};
use crate::{Real, Result, Scratch};

/// A factor of this many operations takes some seconds, and beats any polynomial.
const CHEAP_FACTOR: f64 = 3e11;

/// One of this many takes minutes, and is the last resort.
const MAX_FACTOR: f64 = 1e13;

/// The polynomial's relative error. The scan allows for it, so it cannot see an error of 0.1% in
/// the variance. The test of the total variance does not use the polynomial.
pub(super) const SERIES_ERROR: f64 = 5e-4;

/// Lanczos steps after which a preconditioner is given up. The polynomial would be as long.
const MAX_STEPS: usize = 2000;

/// The symmetric root is taken if it needs at most this many products, and this many values in all
/// of them. That is a few milliseconds for each draw.
const SYMMETRIC_DEGREE: usize = 64;
const SYMMETRIC_WORK: usize = 1 << 21;

pub(super) struct Choice {
    pub root: Root,
    /// `A^½`, unless `A = I`.
    pub series: Option<Series>,
}

impl Choice {
    /// The symmetric root, if it is cheap. A factor mixes frequencies and moves a smooth error to
    /// its separators, so this one gives sharper sizes and places.
    pub(super) fn symmetric(precision: &Precision) -> Option<Self> {
        let degree = SYMMETRIC_DEGREE.min(SYMMETRIC_WORK / precision.sites());
        // Finding the spectrum takes a few dozen steps, however short the polynomial is.
        if precision.constraints.is_some() || degree < 16 {
            return None;
        }
        let root = Root::diagonal(precision);
        let series = series_for(&root, precision, 4 * degree).ok()?;
        let series = Some(series).filter(|series| series.degree() <= degree);
        series.is_some().then_some(Self { root, series })
    }

    /// A cheap factor of `matrix`, or else a polynomial, or else a costly factor. A factor changes
    /// the precision's rows `E`.
    pub(super) fn cheapest<T: Real>(
        model: &Model<T>,
        matrix: Option<Sparse>,
        precision: &mut Precision,
    ) -> Result<Self> {
        let matrix = matrix.map(|matrix| precision.definite_matrix(matrix));
        let factor = |precision: &mut Precision, max_operations: f64| {
            let (matrix, extra) = matrix.as_ref()?;
            let root = Root::factor(matrix, &model.shape, max_operations).ok()?;
            precision.extra = extra.clone();
            Some(Self { root, series: None })
        };
        if let Some(choice) = factor(precision, CHEAP_FACTOR) {
            return Ok(choice);
        }
        let mut roots = vec![Root::circulant(model, &precision.extra)?];
        if matrix.is_none() && model.constraints.is_none() {
            roots.extend(factor_of_local_terms(model));
        }
        roots.push(Root::diagonal(precision));
        let choice = Self::shortest_series(roots, precision);
        choice.or_else(|| factor(precision, MAX_FACTOR)).ok_or_else(|| {
            error!(
                NotConverged,
                "the precision has no affordable factor, and is too ill-conditioned for a polynomial"
            )
        })
    }

    fn shortest_series(roots: Vec<Root>, precision: &Precision) -> Option<Self> {
        let mut best = None;
        let mut least = usize::MAX;
        for root in roots {
            // Finding the spectrum takes about as many steps as the series has terms.
            let steps = MAX_STEPS.min(50 + 2 * (least / root.cost()).min(MAX_STEPS));
            if let Ok(series) = series_for(&root, precision, steps)
                && series.degree() * root.cost() < least
            {
                least = series.degree() * root.cost();
                let series = Some(series);
                best = Some(Self { root, series });
            }
        }
        best
    }
}

/// The series for `A^½`, if this many Lanczos steps find the spectrum.
fn series_for(root: &Root, precision: &Precision, steps: usize) -> Result<Series> {
    let steps_left = Cell::new(steps);
    let product = |x: &[f64], out: &mut [f64], scratch: &mut Scratch<f64>| {
        ensure!(steps_left.get() > 0, NotConverged, "too many steps");
        steps_left.set(steps_left.get() - 1);
        root.apply_scaled(precision, x, out, scratch)
    };
    let (least, most) = lanczos::extremes(&product, precision.sites(), 0.05)?;
    // Ritz values lie inside the spectrum, so the interval is widened.
    Series::root(least / 1.5, 1.05 * most, SERIES_ERROR)
}

/// The factor of the terms that are sparse, plus the diagonals of the others.
fn factor_of_local_terms<T: Real>(model: &Model<T>) -> Option<Root> {
    let mut matrices = Vec::new();
    let mut any_local = false;
    for (index, term) in model.terms.iter().enumerate() {
        if let Some(matrix) = term.cheap_sparse(&model.shape) {
            any_local = true;
            matrices.push(matrix);
        } else {
            let diagonal = model.rough_diagonal(index).ok()?;
            matrices.push(sparse::diagonal_matrix(diagonal.len(), |site| {
                diagonal[site]
            }));
        }
    }
    // Filters on all sites are the circulant's business.
    if !any_local || model.spectra().iter().all(Option::is_some) {
        return None;
    }
    Root::factor(
        &sparse::into_weighted_sum(matrices, &model.weights),
        &model.shape,
        CHEAP_FACTOR,
    )
    .ok()
}
