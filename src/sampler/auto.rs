//! The choice of a sampler from the model's structure.

use super::Method;
use super::constrained::given::{longest_substituted, to_substitute};
use super::spectral::kriging::MAX_DATA;
use super::spectral::{embedding, fourier};
use crate::field::shape;
use crate::model::quadratic::Definition;
use crate::model::{MAX_INVERTED, Model};
use crate::{ErrorKind, Gaussian, Real, Result};

/// Up to this size a dense factor takes a few milliseconds.
const SMALL: usize = 256;

/// Up to this size a dense factor is cheaper than a bad choice.
const MODERATE: usize = 2000;

/// The operations in a factorisation that takes about a minute.
const MAX_OPERATIONS: f64 = 2e12;

/// The rates of a factorisation, in operations each second, and of its draws, in entries of the
/// factor. Only their ratio to the cost of `po` matters. `docs/multigrid.md` has the measurements.
const FACTOR_RATE: f64 = 1.5e10;
const DRAW_RATE: f64 = 6e9;

/// The seconds of a draw by `po` with multigrid, for each site and each unit of reach.
const PO_COST: f64 = 2.5e-7;

/// The set-up of `po`, in draws.
const PO_SET_UP: f64 = 5.0;

/// Up to this many seconds a factor is taken whatever else is faster, since it is exact and gives the
/// variances.
const SHORT: f64 = 2.0;

/// A product with this many entries of a kernel's matrix takes about ten seconds.
const MAX_ENTRIES: f64 = 5e9;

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
    choices_for(&gaussian.model, None).swap_remove(0)
}

/// Picks the method that should make this many draws soonest, without setting it up.
///
/// It is that of [`choose`], unless that is a factor which takes more than a few seconds, and
/// longer than `po` would.
///
/// ```
/// use gaussdraw::{Gaussian, Grid, Method, Stencil, choose_for};
///
/// let prior = Gaussian::<f64, 3>::on(Grid::zero([48; 3])).prior(Stencil::laplacian()).build()?;
/// assert_eq!(choose_for(&prior, 10).method, Method::Po);
/// assert_eq!(choose_for(&prior, 100_000).method, Method::Tree);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
pub fn choose_for<T: Real, const D: usize>(gaussian: &Gaussian<T, D>, draws: usize) -> Choice {
    choices_for(&gaussian.model, Some(draws)).swap_remove(0)
}

/// The methods to try, in order.
pub(crate) fn choices_for<T: Real>(model: &Model<T>, draws: Option<usize>) -> Vec<Choice> {
    if let Some(choices) = spatial_choices(model) {
        return choices;
    }
    let (method, reason) = decide(model);
    let mut choices = vec![Choice::new(method, reason)];
    if model.has_covariance() {
        // Each of the two reaches kernels and data that the other cannot.
        let other = if method == Method::Dense {
            Method::Embedding
        } else {
            Method::Dense
        };
        choices.push(Choice::new(
            other,
            format!("`{method}` could not serve the model"),
        ));
        if model.has_large_kernel() {
            choices.push(Choice::new(
                Method::Lanczos,
                "no exact sampler could serve the model",
            ));
        }
    }
    if method == Method::Po || model.has_covariance() {
        return choices;
    }
    if method == Method::Fourier {
        let reason = "`fourier` could not serve the model";
        choices.push(Choice::new(decide_on_sites(model).0, reason));
    }
    if method == Method::Tree
        && let Some(draws) = draws
        && !model.terms.iter().any(|term| term.needs_a_factor())
    {
        let (by_factor, by_po) = seconds(model, draws as f64);
        if by_factor > by_po.max(SHORT) {
            let reason = format!(
                "a factor would take about {:.1} times as long for {draws} draws",
                by_factor / by_po
            );
            choices.insert(0, Choice::new(Method::Po, reason));
            choices[1].reason = "`po` could not serve the model".into();
            return choices;
        }
    }
    choices.push(Choice::new(
        Method::Po,
        format!("`{method}` would not fit in memory"),
    ));
    choices
}

/// For a kernel with data at their own coordinates: exact samplers, then one with a tolerance, and
/// the approximate one last.
fn spatial_choices<T: Real>(model: &Model<T>) -> Option<Vec<Choice>> {
    let Definition::Spatial(term) = model
        .terms
        .iter()
        .find(|term| !term.has_data())?
        .definition()
    else {
        return None;
    };
    let (sites, data) = (model.sites() as f64, term.law.data.len() as f64);
    let is_grid = term.law.sites.spacing().is_some();
    let entries = if is_grid {
        data * (2.0 * sites + data)
    } else {
        (sites + data).powi(2)
    };
    let can_krige = data <= MAX_DATA as f64;
    let few = format!("there are only {sites} sites and {data} data");
    let choices = [
        (sites + data <= MODERATE as f64, Method::Dense, &*few),
        (
            is_grid && can_krige,
            Method::Embedding,
            "the sites are a grid",
        ),
        (sites + data <= MAX_INVERTED as f64, Method::Dense, &few),
        (
            can_krige && entries <= MAX_ENTRIES,
            Method::Lanczos,
            "the model is beyond the limits of the exact samplers",
        ),
        (
            true,
            Method::Dense,
            "no other accurate sampler could serve the model",
        ),
        (
            true,
            Method::Vecchia,
            "there are too many sites and data for an accurate sampler",
        ),
    ];
    let is_huge = sites + data > 2.0 * MAX_INVERTED as f64;
    let mut methods: Vec<Choice> = Vec::new();
    for (suits, method, reason) in choices {
        if suits
            && !(is_huge && method == Method::Dense)
            && methods.iter().all(|choice| choice.method != method)
        {
            methods.push(Choice::new(method, reason));
        }
    }
    Some(methods)
}

/// The first choice that can be set up. If none can, the error is the first one's.
pub(crate) fn first_that_serves<S>(
    choices: Vec<Choice>,
    mut set_up: impl FnMut(Method) -> Result<S>,
) -> Result<(Choice, S)> {
    let mut choices = choices.into_iter();
    let first = choices.next().expect("there is always a choice");
    let error = match set_up(first.method) {
        Ok(sampler) => return Ok((first, sampler)),
        Err(error) => error,
    };
    // A factor's other errors are the model's own, but these have limits that a factor has not.
    let has_limits = matches!(
        first.method,
        Method::Po | Method::Embedding | Method::Lanczos
    ) || (first.method == Method::Fourier
        && (error.is_round_off() || error.kind() == ErrorKind::Unsupported));
    if error.kind() == ErrorKind::TooLarge || has_limits {
        // An approximate sampler would hide that the target is ill-conditioned.
        for choice in
            choices.filter(|choice| choice.method != Method::Vecchia || !error.is_round_off())
        {
            if let Ok(sampler) = set_up(choice.method) {
                return Ok((choice, sampler));
            }
        }
    }
    Err(error)
}

/// The longest coupling, unless a term has no sparse matrix.
fn reach<T: Real>(model: &Model<T>) -> Option<usize> {
    let mut reaches = model.terms.iter().map(|term| term.reach(&model.shape));
    reaches.try_fold(0, |longest, reach| Some(reach?.max(longest)))
}

/// Nested dissection costs a few dense factorisations of its first separator, which has this size.
fn separator<T: Real>(model: &Model<T>, reach: usize) -> f64 {
    (reach * model.sites() / model.shape.iter().copied().max().unwrap_or(1)) as f64
}

/// Rough times for the set-up and the draws on a grid: by a factor, and by `po`.
fn seconds<T: Real>(model: &Model<T>, draws: f64) -> (f64, f64) {
    let reach = reach(model).unwrap_or(0).max(1);
    let (sites, separator) = (model.sites() as f64, separator(model, reach));
    // On two axes each level of the dissection holds as much as the first. On more, the first few do.
    let levels = if shape::squeeze(&model.shape).len() == 2 {
        sites.log2()
    } else {
        10.0
    };
    let by_factor = 20.0 * separator.powi(3) / FACTOR_RATE
        + draws * 1.5 * levels * separator.powi(2) / DRAW_RATE;
    // Each constraint that is not substituted takes two solves.
    let kriged = model.sites() - model.dimension() - substituted(model);
    let solves = PO_SET_UP + draws + 2.0 * kriged as f64;
    (by_factor, solves * PO_COST * sites * reach as f64)
}

/// About the number of constraints that are solved for a site.
fn substituted<T: Real>(model: &Model<T>) -> usize {
    let longest = longest_substituted(model.sites());
    let rows = to_substitute(model).map(|constraints| constraints.matrix.row_iter());
    rows.map_or(0, |rows| rows.filter(|row| row.nnz() <= longest).count())
}

fn decide<T: Real>(model: &Model<T>) -> (Method, String) {
    let sites = model.sites();
    let prior = model.only(|term| !term.has_data());
    if sites > 1024
        && let [term] = &prior.terms[..]
        && let Definition::Kernel(term) = term.definition()
        && (model.has_large_kernel() || embedding::suits(model, &term.kernel))
    {
        return (Method::Embedding, "the prior is a stationary kernel".into());
    }
    if model.has_covariance() {
        return (Method::Dense, "a term is a covariance".into());
    }
    // The Fourier sampler can regularise only the level of an intrinsic prior, which is all that
    // one constraint can fix.
    match fourier::period(model).map(|period| shape::len(&period)) {
        _ if model.dimension() + 1 < sites || substituted(model) > 0 => decide_on_sites(model),
        Ok(1) => (Method::Fourier, "every term is circulant".into()),
        Ok(aliases) => (
            Method::Fourier,
            format!("the terms couple frequencies only in blocks of {aliases}"),
        ),
        Err(_) => decide_on_sites(model),
    }
}

/// For a precision that is not taken to the Fourier basis.
fn decide_on_sites<T: Real>(model: &Model<T>) -> (Method, String) {
    let sites = model.sites();
    let grid = shape::squeeze(&model.shape);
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
    let Some(reach) = reach(model) else {
        return matrix_free("a term has no sparse matrix, or a very full one");
    };
    let longest = grid.iter().copied().max().unwrap_or(1);
    if grid.len() == 1 || 4 * reach > longest {
        return (
            Method::Cholesky,
            "the precision is sparse, but follows no grid of several axes".into(),
        );
    }
    if 20.0 * separator(model, reach).powi(3) > MAX_OPERATIONS {
        return matrix_free(&format!(
            "a factor of this grid with couplings of length {reach} would take minutes"
        ));
    }
    (
        Method::Tree,
        format!("the precision is sparse on a grid, with couplings of length {reach}"),
    )
}
