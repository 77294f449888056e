//! What a sampler does, promises and reports.

use std::fmt;

use nalgebra_sparse::CsrMatrix;

use super::abilities::Abilities;
use crate::error::{ensure, error};
use crate::field::shape;
use crate::linalg::{sparse, vector};
use crate::{Error, Field, Noise, Real, Result, Scratch, Stream};

/// What a sampler promises about its draws. The harness holds it to this and no more.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Guarantee {
    /// Independent draws from the target, up to round-off.
    Exact,
    /// Independent draws, each within this distance of an exact one in the `Q`-norm.
    ///
    /// So no linear functional is off by more than this many of its own standard deviations.
    Tolerance(f64),
    /// A Markov chain whose stationary law is the target.
    Chain,
    /// No promise. The harness measures the error.
    Approximate,
}

impl Guarantee {
    /// Whether it promises independent draws.
    pub(crate) fn is_independent(self) -> bool {
        matches!(self, Self::Exact | Self::Tolerance(_))
    }

    /// What it promises, in a few plain words.
    #[cfg(feature = "run")]
    pub(crate) fn in_words(self) -> String {
        match self {
            Self::Exact => "exact, up to round-off".into(),
            Self::Tolerance(_) => {
                format!("each draw is {self} standard deviations of an exact one")
            }
            Self::Chain => "a Markov chain with the target's law, so draws are correlated".into(),
            Self::Approximate => "none: the sampler is approximate".into(),
        }
    }

    pub(crate) fn tolerance(self) -> f64 {
        if let Self::Tolerance(tolerance) = self {
            tolerance
        } else {
            0.0
        }
    }
}

impl fmt::Display for Guarantee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact => f.write_str("exact"),
            Self::Tolerance(tolerance) if *tolerance < 1e-4 => write!(f, "within {tolerance:e}"),
            Self::Tolerance(tolerance) => write!(f, "within {tolerance}"),
            Self::Chain => f.write_str("chain"),
            Self::Approximate => f.write_str("approximate"),
        }
    }
}

/// How one draw, or several, went. A direct sampler returns the default.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct DrawInfo {
    /// The steps of an iterative method, in total.
    pub iterations: usize,
    /// The largest bound on a draw's error in the `Q`-norm, where one is known.
    pub error: Option<f64>,
    /// The proposals that were refused.
    pub rejections: usize,
    /// The products with `Q`, in total. A sweep counts as one, and so does each pass of a
    /// preconditioner over `Q`. Transforms, factors and coarse grids do not count.
    pub products: usize,
}

impl DrawInfo {
    pub(crate) fn of_steps(iterations: usize, products: usize) -> Self {
        Self {
            iterations,
            products,
            ..Self::default()
        }
    }

    /// Adds the record of more draws.
    pub fn merge(&mut self, other: Self) {
        self.iterations += other.iterations;
        self.rejections += other.rejections;
        self.products += other.products;
        self.error = self.error.into_iter().chain(other.error).reduce(f64::max);
    }
}

/// What is left of a Gaussian's terms when the field is integrated out.
///
/// With `Eₖ` the terms' energies, `∫ exp(−½ Σ wₖ Eₖ(x)) dx` is proportional to
/// `exp(−½ (log_det + misfit))`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Evidence {
    /// `log det Q`.
    pub log_det: f64,
    /// The least value of `Σ wₖ Eₖ(x)`, which is at the mean.
    pub misfit: f64,
}

impl Evidence {
    /// The two parts.
    pub fn new(log_det: f64, misfit: f64) -> Self {
        Self { log_det, misfit }
    }
}

/// A way to draw fields of `D` axes from one Gaussian.
///
/// The first three methods make a sampler. The rest are conveniences, or abilities that only some
/// have: those return an error of kind [`Unsupported`](crate::ErrorKind::Unsupported) by default.
/// A sampler that implements any of them should list them in [`abilities`](Self::abilities).
pub trait Sampler<T: Real, const D: usize>: Send {
    /// The shape of a draw.
    fn shape(&self) -> [usize; D];

    /// What this sampler promises.
    fn guarantee(&self) -> Guarantee;

    /// Overwrites `out` with a draw in row-major order, taking all randomness from `noise`.
    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo>;

    /// Which of the optional methods work, for this model.
    fn abilities(&self) -> Abilities {
        Abilities::UNSTATED
    }

    /// For an exact sampler: its estimate of how far round-off moves a draw, in standard deviations.
    ///
    /// Above [`ROUND_OFF_WARNING`](crate::ROUND_OFF_WARNING) the user should be told. This crate's
    /// samplers refuse to be set up, or reweighted, above 0.1.
    fn round_off(&self) -> Option<f64> {
        None
    }

    /// Why its draws are no affine map of the noise, if it knows that. The exact check is then
    /// skipped with this reason, and the sampler is never handed its long unit vectors.
    fn why_not_affine(&self) -> Option<&str> {
        None
    }

    /// A draw in a new field.
    fn draw(&mut self, noise: &mut dyn Noise<T>) -> Result<Field<T, D>> {
        let mut field = Field::zeros(self.shape());
        self.draw_into(noise, field.as_mut_slice())?;
        Ok(field)
    }

    /// Fills `out` with draws number `first`, `first + 1`, … of the run with this seed.
    ///
    /// Draw `k` takes its noise from `Stream::new(seed, k)`. Factored samplers do several at once,
    /// which is faster and changes only the round-off.
    fn draw_range(&mut self, seed: u64, first: u64, out: &mut [T]) -> Result<DrawInfo> {
        let sites = shape::len(&self.shape());
        let mut info = DrawInfo::default();
        let numbers = draw_numbers(first, out, sites)?;
        for (out, draw) in out.chunks_exact_mut(sites).zip(numbers) {
            info.merge(self.draw_into(&mut Stream::new(seed, draw), out)?);
        }
        Ok(info)
    }

    /// A draw, with each term's [energy](crate::Gaussian::energy) there if the draw gives them at
    /// no cost. Otherwise `energies` is left empty.
    fn draw_with_energies(
        &mut self,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        energies: &mut Vec<f64>,
    ) -> Result<DrawInfo> {
        energies.clear();
        self.draw_into(noise, out)
    }

    /// The number of draws that [`draw_range`](Self::draw_range) makes together. Ask for a multiple
    /// of it.
    fn batch(&self) -> usize {
        1
    }

    /// The mean of the draws, without Monte Carlo error.
    fn mean(&mut self) -> Result<Field<T, D>> {
        Err(unable("compute the mean"))
    }

    /// Every marginal variance, without Monte Carlo error.
    fn variances(&mut self) -> Result<Field<T, D>> {
        Err(unable("compute the variances"))
    }

    /// The variance of each row's product with the field, for a sampler that has
    /// [`variances`](Self::variances).
    ///
    /// A row of several sites takes a product with the covariance. A sparse factor needs none for a
    /// row whose sites are each other's neighbours.
    fn variances_of(&mut self, rows: &CsrMatrix<f64>) -> Result<Vec<f64>> {
        let marginal = self.variances()?.into_vec();
        check_columns(rows, marginal.len())?;
        let of_row = |row: usize| {
            let entries = sparse::row(rows, row);
            if rows.row(row).nnz() <= 1 {
                return Ok(entries.fold(0.0, |_, (site, w)| w * w * marginal[site].widen()));
            }
            let mut x = vec![T::zero(); marginal.len()];
            entries.for_each(|(site, weight)| x[site] = T::of(weight));
            self.apply_covariance(&mut x)?;
            Ok(sparse::row_dot(rows, row, &x))
        };
        (0..rows.nrows()).map(of_row).collect()
    }

    /// `log det Q`.
    fn log_det(&self) -> Result<f64> {
        Err(unable("compute the log-determinant"))
    }

    /// The evidence at other weights, where that costs less than a draw. The sampler keeps its own
    /// weights.
    fn evidence(&mut self, _weights: &[f64]) -> Result<Evidence> {
        Err(unable("compute the evidence cheaply"))
    }

    /// The size of the largest state, for a sampler that works on a tree.
    fn largest_state(&self) -> Option<usize> {
        None
    }

    /// For a sampler that solves, the name of the preconditioner that it chose or was given.
    fn preconditioner_name(&self) -> Option<&'static str> {
        None
    }

    /// Multiplies `x` by the covariance.
    fn apply_covariance(&mut self, _x: &mut [T]) -> Result<()> {
        Err(unable("multiply by the covariance"))
    }

    /// Changes the weights of the model's terms, keeping whatever does not depend on them.
    ///
    /// The law is then that of a sampler built with these weights. After an error it is the old one.
    fn reweight(&mut self, _weights: &[f64]) -> Result<()> {
        Err(unable("be reweighted"))
    }

    /// Sets the state from which a Markov chain takes its next step.
    fn restart(&mut self, _state: &[T]) -> Result<()> {
        Err(unable("be restarted from a state"))
    }

    /// Lets a Markov chain tune itself from its last draw, which was this step of a burn-in.
    fn adapt(&mut self, _step: u64) {}

    /// The number that [`adapt`](Self::adapt) changes, such as a step size, if there is one.
    fn tuning(&self) -> Option<f64> {
        None
    }

    /// Takes over the [`tuning`](Self::tuning) of an earlier sampler of the same kind.
    fn set_tuning(&mut self, _tuning: f64) {}

    /// A sampler for another thread. It shares the plan, and has a workspace of its own.
    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        Err(unable("be shared between threads"))
    }
}

/// Whether each draw depends on the last, as it also does in a chain that is biased.
pub(crate) fn is_chain<T: Real>(sampler: &dyn Sampler<T, 1>) -> bool {
    match sampler.guarantee() {
        Guarantee::Approximate => sampler.abilities().contains(Abilities::RESTART),
        guarantee => guarantee == Guarantee::Chain,
    }
}

/// Takes noise in the sampler's scalar, for work in `f64`.
pub(super) fn fill_widened<T: Real>(
    noise: &mut dyn Noise<T>,
    out: &mut [f64],
    scratch: &mut Scratch<T>,
) {
    scratch.with(out.len(), |z, _| {
        noise.fill_normal(z);
        vector::update(out, z, |_, z| z.widen());
    });
}

fn unable(ability: &str) -> Error {
    error!(Unsupported, "this sampler cannot {ability}")
}

pub(crate) fn check_len<T>(buffer: &[T], sites: usize) -> Result<()> {
    ensure!(
        buffer.len() == sites,
        Shape,
        "the buffer holds {} values, but the field has {sites}",
        buffer.len()
    );
    Ok(())
}

pub(super) fn check_columns(rows: &CsrMatrix<f64>, sites: usize) -> Result<()> {
    ensure!(
        rows.ncols() == sites,
        Shape,
        "the rows have {} columns, but the field has {sites} unknowns",
        rows.ncols()
    );
    Ok(())
}

/// Checks the state of a chain.
pub(crate) fn check_state<T: Real>(state: &[T], sites: usize) -> Result<()> {
    check_len(state, sites)?;
    match state.iter().position(|value| !value.is_finite()) {
        Some(at) => Err(error!(
            NotFinite,
            "entry {at} of the state is {}", state[at]
        )),
        None => Ok(()),
    }
}

/// The numbers of the draws that fill `buffer`, from `first` on.
pub(crate) fn draw_numbers<T>(
    first: u64,
    buffer: &[T],
    sites: usize,
) -> Result<impl Iterator<Item = u64> + use<T>> {
    let count = whole_draws(buffer, sites)? as u64;
    ensure!(
        first.checked_add(count.saturating_sub(1)).is_some(),
        Invalid,
        "{count} draws from number {first} on would pass the last number, {}",
        u64::MAX
    );
    Ok((0..count).map(move |at| first + at))
}

/// The number of draws that fill `buffer`.
pub(crate) fn whole_draws<T>(buffer: &[T], sites: usize) -> Result<usize> {
    let len = buffer.len();
    ensure!(
        sites > 0 && len.is_multiple_of(sites),
        Shape,
        "{len} values are not a whole number of draws of {sites}"
    );
    Ok(len / sites)
}

impl<T: Real, const D: usize> fmt::Debug for dyn Sampler<T, D> + '_ {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sampler")
            .field("shape", &self.shape())
            .field("guarantee", &self.guarantee())
            .field("abilities", &self.abilities())
            .finish_non_exhaustive()
    }
}
