//! The choice of a sampler from the model's structure.

use super::Method;
use super::spectral::{embedding, fourier};
use crate::field::shape;
use crate::model::Model;
use crate::model::quadratic::Definition;
use crate::{Gaussian, Real};

/// Up to this size a dense factor takes a few milliseconds.
const SMALL: usize = 256;

/// Up to this size a dense factor is cheaper than a bad choice.
const MODERATE: usize = 2000;

/// The operations in a factorisation that takes about a minute.
const MAX_OPERATIONS: f64 = 2e12;

/// A method, and why it suits a model.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Choice {
    /// The method.
    pub method: Method,
    /// A clause such as "every term is circulant".
    pub reason: String,
}

impl Choice {
    pub(crate) fn new(method: Method, reason: impl Into<String>) -> Self {
        Self {
            method,
            reason: reason.into(),
        }
    }
}

/// Picks a method without setting it up. An exact one is preferred wherever it is affordable.
///
/// ```
/// use gaussdraw::{Gaussian, Grid, Method, Stencil, choose};
///
/// let prior = Gaussian::<f64, 2>::on(Grid::periodic([64, 64]))
///     .prior(Stencil::thin_plate())
///     .build()?;
/// assert_eq!(choose(&prior).method, Method::Fourier);
/// assert_eq!(choose(&prior).reason, "every term is circulant");
/// # Ok::<(), gaussdraw::Error>(())
/// ```
pub fn choose<T: Real, const D: usize>(gaussian: &Gaussian<T, D>) -> Choice {
    let (method, reason) = decide(&gaussian.model);
    Choice::new(method, reason)
}

fn decide<T: Real>(model: &Model<T>) -> (Method, String) {
    let sites = model.sites();
    let grid = shape::squeeze(&model.shape);
    let prior = model.only(|term| !term.has_data());
    let one_kernel =
        matches!(&prior.terms[..], [term] if matches!(term.definition(), Definition::Kernel(_)));
    if sites > 1024 && one_kernel && (model.has_large_kernel() || embedding::can_krige(model)) {
        return (Method::Embedding, "the prior is a stationary kernel".into());
    }
    if model.has_covariance() {
        return (Method::Dense, "a term is a covariance".into());
    }
    // The Fourier sampler can regularise only the level of an intrinsic prior, which is all that
    // one constraint can fix.
    match fourier::period(model).map(|period| shape::len(&period)) {
        _ if model.dimension() + 1 < sites => {}
        Ok(1) => return (Method::Fourier, "every term is circulant".into()),
        Ok(aliases) => {
            return (
                Method::Fourier,
                format!("the terms couple frequencies only in blocks of {aliases}"),
            );
        }
        Err(_) => {}
    }
    if sites <= SMALL {
        return (Method::Dense, format!("there are only {sites} unknowns"));
    }
    let matrix_free = |reason: &str| match sites {
        ..=MODERATE => (
            Method::Dense,
            format!("{reason}, and there are only {sites} unknowns"),
        ),
        _ => (Method::Po, reason.to_owned()),
    };
    let reaches: Option<Vec<_>> = model
        .terms
        .iter()
        .map(|term| term.reach(&model.shape))
        .collect();
    let Some(reaches) = reaches else {
        return matrix_free("a term has no sparse matrix, or a very full one");
    };
    let reach = reaches.into_iter().max().unwrap_or(0);
    let longest = grid.iter().copied().max().unwrap_or(1);
    if grid.len() == 1 || 4 * reach > longest {
        return (
            Method::Cholesky,
            "the precision is sparse, but follows no grid of several axes".into(),
        );
    }
    // Nested dissection costs a few dense factorisations of its first separator.
    if 20.0 * ((reach * sites / longest) as f64).powi(3) > MAX_OPERATIONS {
        return matrix_free(&format!(
            "a factor of this grid with couplings of length {reach} would take minutes"
        ));
    }
    (
        Method::Tree,
        format!("the precision is sparse on a grid, with couplings of length {reach}"),
    )
}
