//! Chains that follow the gradient `g = Q x − b`: Hamiltonian Monte Carlo, MALA and Langevin's.
//!
//! With the preconditioner `B` as the inverse mass, a velocity `v ~ N(0, B)` is drawn, and each
//! leapfrog step of size `e` is `v ← v − (e/2) B g; x ← x + e v; v ← v − (e/2) B g` (Neal, 2011). For a
//! Gaussian, the log of the acceptance ratio is `(e²/8) (gᵀB g − g′ᵀB g′)`.
//!
//! One step with `e = √(2h)` is MALA (Roberts and Tweedie, 1996), and without the test it is the
//! unadjusted Langevin chain.

use std::f64::consts::PI;
use std::sync::Arc;

use super::{Boxed, DEFAULT_BIAS, Transition, chance_of, rhs_of, tuned};
use crate::error::ensure;
use crate::linalg::vector;
use crate::model::Model;
use crate::sampler::krylov::preconditioned::{PRECONDITIONER, Preconditioned};
use crate::sampler::options::{Allowed, Key, Options};
use crate::sampler::reliable::Origin;
use crate::{DrawInfo, Guarantee, Noise, Real, Result, Scratch};

const STEP: Key = Key::new("step", Allowed::Between(0.0, f64::INFINITY));
const STEPS: Key = Key::new("steps", Allowed::From(1));
const LENGTH: Key = Key::new("length", Allowed::Words(&["random", "fixed"]));
pub(in crate::sampler) const KEYS: &[Key] = &[STEP, PRECONDITIONER];
pub(in crate::sampler) const HMC_KEYS: &[Key] = &[STEP, STEPS, LENGTH, PRECONDITIONER];

/// The rates of acceptance that are best in high dimension.
const MALA_ACCEPTANCE: f64 = 0.574;
const HMC_ACCEPTANCE: f64 = 0.651;

/// The leapfrog is stable for `e √λ` below 2.
const STABLE: f64 = 1.8;

/// Acceptance hardly depends on the length of a path, so tuning takes short ones.
const MAX_TUNING_STEPS: usize = 8;
const MAX_DEFAULT_STEPS: f64 = 1e4;

#[derive(Clone)]
struct Leapfrog<T> {
    q: Arc<Preconditioned<T>>,
    b: Arc<[T]>,
    /// `e`.
    size: f64,
    /// The steps in a path, or their greatest number if that is random.
    steps: usize,
    is_random: bool,
    is_tested: bool,
    velocity: Vec<T>,
    /// `B g` at the state, and `gᵀB g` if that is up to date.
    drift: Vec<T>,
    norm: Option<f64>,
    /// The chance with which the last proposal was accepted.
    chance: f64,
}

impl<T: Real> Leapfrog<T> {
    /// A step that the user gives is in the units of `Q`, unless a preconditioner is named too.
    fn new(
        model: &Model<T>,
        options: &Options,
        origin: &Origin<T>,
        is_tested: bool,
    ) -> Result<Self> {
        let is_plain = !is_tested || options.word(STEP).is_some();
        let name = options
            .word(PRECONDITIONER)
            .unwrap_or(if is_plain { "none" } else { "auto" });
        Ok(Self {
            q: Arc::new(Preconditioned::new(model, name, origin.preconditioner)?),
            b: rhs_of(model).into(),
            size: 0.0,
            steps: 1,
            is_random: false,
            is_tested,
            velocity: vec![T::zero(); model.sites()],
            drift: vec![T::zero(); model.sites()],
            norm: None,
            chance: 0.0,
        })
    }

    /// The best size is about `N^−power/√λ`, where `λ` is the greatest eigenvalue of `B Q`.
    fn tuned_size(&self, origin: &Origin<T>, power: f64, target: f64) -> Result<f64> {
        let unit = self.q.greatest()?.sqrt().recip();
        let (mut trial, mut x, mut scratch) =
            (self.clone(), origin.draw.clone(), Default::default());
        trial.steps = self.steps.min(MAX_TUNING_STEPS);
        let first = STABLE * unit * (x.len() as f64).powf(-power);
        tuned(first, STABLE * unit, target, &mut |size, noise| {
            trial.size = size;
            trial.step(&mut x, noise, &mut scratch)?;
            Ok(trial.chance)
        })
    }
}

pub(in crate::sampler) fn mala<T: Real>(
    model: &Model<T>,
    options: &Options,
    origin: &Origin<T>,
) -> Result<Boxed<T>> {
    let mut chain = Leapfrog::new(model, options, origin, true)?;
    chain.size = match options.number(STEP) {
        Some(h) => (2.0 * h).sqrt(),
        None => chain.tuned_size(origin, 1.0 / 6.0, MALA_ACCEPTANCE)?,
    };
    Ok(Box::new(chain))
}

pub(in crate::sampler) fn hmc<T: Real>(
    model: &Model<T>,
    options: &Options,
    origin: &Origin<T>,
) -> Result<Boxed<T>> {
    let mut chain = Leapfrog::new(model, options, origin, true)?;
    // With a fixed length, a direction whose period divides it hardly moves.
    chain.is_random = options.word(LENGTH) != Some("fixed");
    chain.steps = options.count(STEPS).unwrap_or(MAX_TUNING_STEPS);
    chain.size = match options.number(STEP) {
        Some(size) => size,
        None => chain.tuned_size(origin, 0.25, HMC_ACCEPTANCE)?,
    };
    if options.count(STEPS).is_none() {
        // On average, a path then turns the slowest direction by a quarter of its period.
        let quarter = PI / 2.0 / (chain.size * chain.q.extremes()?.0.sqrt());
        let steps = if chain.is_random {
            2.0 * quarter
        } else {
            quarter
        };
        chain.steps = steps.ceil().min(MAX_DEFAULT_STEPS) as usize;
    }
    Ok(Box::new(chain))
}

/// Along an eigenvector of `B Q`, its variance is too great by the factor `1/(1 − h λ/2)`.
pub(in crate::sampler) fn langevin<T: Real>(
    model: &Model<T>,
    options: &Options,
    origin: &Origin<T>,
) -> Result<Boxed<T>> {
    let mut chain = Leapfrog::new(model, options, origin, false)?;
    let limit = 2.0 / chain.q.greatest()?;
    let h = options
        .number(STEP)
        .unwrap_or(limit * DEFAULT_BIAS / (1.0 + DEFAULT_BIAS));
    ensure!(
        h < limit,
        Unsupported,
        "the chain diverges unless `step` is below {limit:.3e}"
    );
    chain.size = (2.0 * h).sqrt();
    Ok(Box::new(chain))
}

impl<T: Real> Transition<T> for Leapfrog<T> {
    fn step(
        &mut self,
        x: &mut [T],
        noise: &mut dyn Noise<T>,
        scratch: &mut [Scratch<T>; 2],
    ) -> Result<DrawInfo> {
        let (q, b, e) = (&*self.q, &*self.b, self.size);
        // Writes `B g` at a point, and returns `gᵀB g`.
        let drift_at = |x: &[T], drift: &mut [T], scratch: &mut Scratch<T>| {
            scratch.with(x.len(), |g, scratch| -> Result<f64> {
                q.multiply(x, g, scratch)?;
                vector::add_scaled(g, -1.0, b);
                q.precondition(g, drift, scratch);
                Ok(vector::dot(g, drift))
            })
        };
        let before = match self.norm {
            Some(norm) => norm,
            None => drift_at(x, &mut self.drift, &mut scratch[0])?,
        };
        q.draw(noise, &mut self.velocity, scratch);
        let v = &mut self.velocity;
        let steps = match self.is_random {
            true => (1 + (noise.uniform() * self.steps as f64) as usize).min(self.steps),
            false => self.steps,
        };
        scratch[0].with(2 * x.len(), |room, scratch| {
            let (proposal, drift) = room.split_at_mut(x.len());
            proposal.copy_from_slice(x);
            vector::add_scaled(v, -e / 2.0, &self.drift);
            let mut after = before;
            for step in 0..steps {
                if step > 0 {
                    vector::add_scaled(v, -e, drift);
                }
                vector::add_scaled(proposal, e, v);
                after = drift_at(proposal, drift, scratch)?;
            }
            self.chance = chance_of(e * e / 8.0 * (before - after));
            let is_accepted = !self.is_tested || noise.uniform() < self.chance;
            if is_accepted {
                x.copy_from_slice(proposal);
                self.drift.copy_from_slice(drift);
            }
            self.norm = Some(if is_accepted { after } else { before });
            Ok(DrawInfo {
                rejections: usize::from(!is_accepted),
                ..DrawInfo::of_steps(steps, steps * q.products())
            })
        })
    }

    fn fork(&self) -> Result<Boxed<T>> {
        Ok(Box::new(self.clone()))
    }

    fn forget(&mut self) {
        self.norm = None;
    }

    fn guarantee(&self) -> Guarantee {
        if self.is_tested {
            Guarantee::Chain
        } else {
            Guarantee::Approximate
        }
    }

    fn preconditioner_name(&self) -> Option<&'static str> {
        Some(self.q.name())
    }
}
