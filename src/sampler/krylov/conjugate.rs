//! The conjugate-gradient sampler of Parker and Fox (2012).
//!
//! From a start `r`, conjugate gradients give directions `pⱼ` with `dⱼ = pⱼᵀQ pⱼ`. The draw is
//! `x = μ + Σⱼ zⱼ pⱼ/√dⱼ`. Given `r`, its covariance has the rank of the number of steps. So it is
//! approximate however small the residual, and falls short by far where eigenvalues cluster.

use std::sync::Arc;

use super::preconditioned::{PRECONDITIONER, Preconditioned};
use crate::linalg::vector::{self, dot};
use crate::model::Model;
use crate::sampler::check_len;
use crate::sampler::options::{Allowed, Key, Options};
use crate::sampler::reliable::Origin;
use crate::{Abilities, DrawInfo, Field, Guarantee, Noise, Real, Result, Sampler, Scratch};

const STEPS: Key = Key::new("steps", Allowed::From(1));
/// `fixed` starts every draw from `rᵢ = cos i²`, which makes it linear in its noise.
const START: Key = Key::new("start", Allowed::Words(&["random", "fixed"]));
pub(in crate::sampler) const KEYS: &[Key] = &[STEPS, START, PRECONDITIONER];

#[derive(Clone)]
pub(in crate::sampler) struct Conjugate<T> {
    plan: Arc<Plan<T>>,
    scratch: Scratch<T>,
}

struct Plan<T> {
    model: Model<T>,
    options: Options,
    q: Preconditioned<T>,
    mean: Vec<T>,
}

impl<T: Real> Conjugate<T> {
    pub(in crate::sampler) fn new(model: &Model<T>, options: &Options) -> Result<Self> {
        let start = Origin::new(model)?;
        // A preconditioner clusters the eigenvalues, which here loses directions.
        let name = options.word(PRECONDITIONER).unwrap_or("none");
        let plan = Plan {
            model: model.clone(),
            options: options.clone(),
            q: Preconditioned::new(model, name, start.preconditioner)?,
            mean: start.mean,
        };
        Ok(Self {
            plan: Arc::new(plan),
            scratch: Scratch::new(),
        })
    }
}

impl<T: Real> Sampler<T, 1> for Conjugate<T> {
    fn shape(&self) -> [usize; 1] {
        [self.plan.mean.len()]
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Approximate
    }

    fn abilities(&self) -> Abilities {
        Abilities::MEAN | Abilities::REWEIGHT | Abilities::FORK
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        let Plan {
            q, mean, options, ..
        } = &*self.plan;
        let sites = mean.len();
        check_len(out, sites)?;
        out.copy_from_slice(mean);
        let most = options.count(STEPS);
        // With no number of steps, it stops where round-off begins to count directions twice.
        let fall = if most.is_some() {
            T::EPS.powi(2)
        } else {
            T::EPS
        };
        self.scratch.with(3 * sites, |room, scratch| {
            let (r, room) = room.split_at_mut(sites);
            let (p, work) = room.split_at_mut(sites);
            if options.word(START) == Some("fixed") {
                for (i, r) in r.iter_mut().enumerate() {
                    *r = T::of((i as f64).powi(2).cos());
                }
            } else {
                noise.fill_normal(r);
            }
            q.precondition(r, p, scratch);
            let first = dot(r, p);
            let (mut rz, mut steps) = (first, 0);
            while steps < most.unwrap_or(sites) && rz > fall * first {
                q.multiply(p, work, scratch)?;
                let d = dot(p, work);
                let mut z = [T::zero()];
                noise.fill_normal(&mut z);
                vector::add_scaled(out, z[0].widen() / d.sqrt(), p);
                vector::add_scaled(r, -rz / d, work);
                q.precondition(r, work, scratch);
                let next = dot(r, work);
                let beta = T::of(next / rz);
                vector::update(p, work, |p, z| z + beta * p);
                (rz, steps) = (next, steps + 1);
            }
            Ok(DrawInfo::of_steps(steps, steps * q.products()))
        })
    }

    fn mean(&mut self) -> Result<Field<T, 1>> {
        Field::new(self.shape(), self.plan.mean.clone())
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        *self = Self::new(&self.plan.model.reweighted(weights)?, &self.plan.options)?;
        Ok(())
    }

    fn preconditioner_name(&self) -> Option<&'static str> {
        Some(self.plan.q.name())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, 1>>> {
        Ok(Box::new(self.clone()))
    }
}
