//! Preconditioned Crank–Nicolson (Cotter, Roberts, Stuart and White, 2013).
//!
//! With the prior's mean `m`, and a draw `m + ξ` from the prior, the proposal is
//! `x′ = m + √(1 − β²) (x − m) + β ξ`. It keeps the prior invariant, so the log of the acceptance
//! ratio is `Φ(x) − Φ(x′)`, where `Φ` is half the squared misfit of the data.

use super::conditional::{exact, parts};
use super::{Boxed, Transition, chance_of, tuned};
use crate::linalg::vector;
use crate::model::Model;
use crate::sampler::options::{Allowed, Key, Options};
use crate::sampler::reliable::Origin;
use crate::{DrawInfo, Noise, Real, Result, Sampler, Scratch, Stream};

pub(in crate::sampler) const BETA: Key = Key::new("beta", Allowed::Share);

/// The rate of acceptance that the default `β` aims at.
const ACCEPTANCE: f64 = 0.25;

struct Pcn<T> {
    data: Model<T>,
    prior: Box<dyn Sampler<T, 1>>,
    mean: Vec<T>,
    beta: f64,
    /// `Φ` at the state, if it is up to date.
    potential: Option<f64>,
    /// The chance with which the last proposal was accepted.
    chance: f64,
}

pub(in crate::sampler) fn pcn<T: Real>(
    model: &Model<T>,
    options: &Options,
    origin: &Origin<T>,
) -> Result<Boxed<T>> {
    let [data, prior] = parts(model)?;
    let mut prior = exact(&prior, false)?;
    let mut chain = Pcn {
        data,
        mean: prior.mean()?.into_vec(),
        prior,
        beta: 1.0,
        potential: None,
        chance: 0.0,
    };
    let (mut x, mut scratch) = (origin.draw.clone(), <[Scratch<T>; 2]>::default());
    // Data with no energy are refused here, and not in the first draw.
    chain.potential_at(&x, &mut scratch[0])?;
    chain.beta = match options.number(BETA) {
        Some(beta) => beta,
        None => {
            // A step changes `Φ` by about `β²` times its value at a draw from the prior.
            let far = chain.prior.draw(&mut Stream::new(u64::MAX, u64::MAX))?;
            let first = (1.0 + chain.potential_at(far.as_slice(), &mut scratch[0])?)
                .sqrt()
                .recip();
            tuned(first, 1.0, ACCEPTANCE, &mut |beta, noise| {
                chain.beta = beta;
                chain.step(&mut x, noise, &mut scratch)?;
                Ok(chain.chance)
            })?
        }
    };
    chain.forget();
    Ok(Box::new(chain))
}

impl<T: Real> Pcn<T> {
    fn potential_at(&self, x: &[T], scratch: &mut Scratch<T>) -> Result<f64> {
        let terms = self.data.weights.iter().enumerate();
        terms
            .map(|(index, weight)| Ok(weight * self.data.energy(index, x, scratch)? / 2.0))
            .sum()
    }
}

impl<T: Real> Transition<T> for Pcn<T> {
    fn step(
        &mut self,
        x: &mut [T],
        noise: &mut dyn Noise<T>,
        [scratch, _]: &mut [Scratch<T>; 2],
    ) -> Result<DrawInfo> {
        scratch.with(x.len(), |proposal, scratch| {
            let before = self
                .potential
                .map_or_else(|| self.potential_at(x, scratch), Ok)?;
            self.prior.draw_into(noise, proposal)?;
            let (beta, kept) = (
                T::of(self.beta),
                T::of((1.0 - self.beta * self.beta).sqrt()),
            );
            vector::update_with(proposal, x, &self.mean, |draw, x, m| {
                m + kept * (x - m) + beta * (draw - m)
            });
            let after = self.potential_at(proposal, scratch)?;
            self.chance = chance_of(before - after);
            let is_accepted = noise.uniform() < self.chance;
            if is_accepted {
                x.copy_from_slice(proposal);
            }
            self.potential = Some(if is_accepted { after } else { before });
            Ok(DrawInfo {
                rejections: usize::from(!is_accepted),
                ..DrawInfo::of_steps(1, 1)
            })
        })
    }

    fn fork(&self) -> Result<Boxed<T>> {
        Ok(Box::new(Self {
            data: self.data.clone(),
            prior: self.prior.fork()?,
            mean: self.mean.clone(),
            ..*self
        }))
    }

    fn forget(&mut self) {
        self.potential = None;
    }
}
