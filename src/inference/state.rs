//! What a conditional step sees and may change.

use std::fmt;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};

use crate::model::Model;
use crate::{Gaussian, Real, Result, Term};

/// A conditional step of your own, run at the end of each sweep. It must leave the joint posterior
/// invariant.
///
/// Steps are shared between chains, so whatever varies lives in the [`State`] and the parameters.
///
/// ```
/// use gaussdraw::inference::{Gibbs, Schedule, State, Step};
/// use gaussdraw::{Gaussian, Grid, Result, Stencil};
///
/// /// Changes nothing, and records the field's maximum.
/// struct Peak;
///
/// impl Step<f64> for Peak {
///     fn parameters(&self) -> Vec<(String, f64)> {
///         vec![("peak".into(), 0.0)]
///     }
///
///     fn update(&self, state: &mut State<f64>, parameters: &mut [f64]) -> Result<()> {
///         parameters[0] = state.field().iter().copied().fold(f64::MIN, f64::max);
///         Ok(())
///     }
/// }
///
/// let prior = Gaussian::on(Grid::periodic([16, 16])).prior(Stencil::thin_plate()).build()?;
/// assert!(Gibbs::new(&prior).step(Peak).run(Schedule::default())?.diagnostics(0).mean > 1.0);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
pub trait Step<T: Real>: Send + Sync {
    /// The name and starting value of each number that this step carries from sweep to sweep, and
    /// records.
    fn parameters(&self) -> Vec<(String, f64)> {
        Vec::new()
    }

    /// Draws from a conditional law.
    fn update(&self, state: &mut State<T>, parameters: &mut [f64]) -> Result<()>;

    /// Whatever, besides its parameters, [`restore`](Self::restore) needs to rebuild the terms that
    /// this step replaced.
    fn snapshot(&self, _state: &State<T>) -> Vec<f64> {
        Vec::new()
    }

    /// Replaces those terms again, when a chain is resumed. Their weights are restored afterwards.
    fn restore(&self, _state: &mut State<T>, _parameters: &[f64], _snapshot: &[f64]) -> Result<()> {
        Ok(())
    }

    /// A parameter's prior distribution function, which lets [Geweke's test](crate::verify::geweke)
    /// check it.
    fn prior_level(&self, _parameter: usize, _value: f64) -> Option<f64> {
        None
    }
}

/// A chain between two steps: the field, and the Gaussian that it is next drawn from.
pub struct State<T> {
    pub(crate) model: Model<T>,
    pub(crate) field: Vec<T>,
    pub(crate) rng: Xoshiro256PlusPlus,
    /// Whether a term was replaced since the sampler was set up.
    pub(crate) stale: bool,
    /// The rounds of draws that are done, and those of the burn-in.
    pub(crate) progress: (usize, usize),
    /// What a step of our own has learnt in the burn-in.
    pub(crate) tuning: Vec<f64>,
}

impl<T: Real> State<T> {
    pub(super) fn new(model: Model<T>) -> Self {
        Self {
            field: vec![T::zero(); model.sites()],
            model,
            rng: Xoshiro256PlusPlus::seed_from_u64(0),
            stale: true,
            progress: (0, 0),
            tuning: Vec::new(),
        }
    }

    /// The field, in row-major order.
    pub fn field(&self) -> &[T] {
        &self.field
    }

    /// The field's conditional law, with the current weights.
    pub fn gaussian(&self) -> Gaussian<T, 1> {
        Gaussian::flat(self.model.clone())
    }

    /// Changes the weights.
    pub fn set_weights(&mut self, weights: &[f64]) -> Result<()> {
        self.model.check_weights(weights)?;
        self.model.weights.copy_from_slice(weights);
        Ok(())
    }

    /// Puts a new term, with its own weight, in the place of one of the same rank. The sampler is
    /// then set up again.
    pub fn replace_term(&mut self, index: usize, term: Term<T>) -> Result<()> {
        self.stale = true;
        self.model.replace(index, term)
    }

    /// This sweep's generator. Any other would make the run irreproducible.
    pub fn rng(&mut self) -> &mut dyn Rng {
        &mut self.rng
    }
}

impl<T> fmt::Debug for State<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("State")
            .field("shape", &self.model.shape)
            .field("weights", &self.model.weights)
            .finish_non_exhaustive()
    }
}
