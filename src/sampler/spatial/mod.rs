//! Samplers of a kernel's field, given data at their own coordinates.
//!
//! | File | Job |
//! | --- | --- |
//! | `prior.rs`, `torus.rs`, `lanczos.rs` | A joint draw from the prior, for `dense`, `embedding` and `lanczos` |
//! | `kriging.rs` | Makes that draw conditional, and gives the mean and the variances |
//! | `factor.rs`, `vecchia.rs` | Vecchia's factor, and the approximate sampler |

mod factor;
mod kriging;
mod lanczos;
mod plan;
mod prior;
mod product;
#[cfg(test)]
mod tests;
mod torus;
mod vecchia;

use std::sync::Arc;

pub(crate) use self::plan::coefficients;
use self::plan::{DEFAULT_NEIGHBOURS, Plan, Way};
use super::interface::fill_widened;
use super::krylov::preconditioned::PRECONDITIONER;
use super::krylov::{DEFAULT_TOLERANCE, NEIGHBOURS, STEPS, TOLERANCE};
use super::options::Options;
use super::{check_len, draw_numbers};
use crate::error::ensure;
use crate::field::narrow;
use crate::model::Model;
use crate::{Abilities, DrawInfo, Field, Guarantee, Noise, Real, Result, Sampler, Scratch, Stream};

/// The most draws that share one pass over the kernel's matrix, and the most values in them.
const MAX_BATCH: usize = 16;
const MAX_BATCH_VALUES: usize = 1 << 23;

/// Fills its buffer with the next normals of one draw of a batch.
type Sources<'a, T> = dyn FnMut(usize, &mut [f64], &mut Scratch<T>) + 'a;

#[derive(Clone)]
pub(super) struct Spatial<T> {
    model: Model<T>,
    way: Way,
    plan: Arc<Plan>,
    scratch: (Scratch<T>, Scratch<f64>),
}

/// Whether `lanczos` works on the covariance, and not on the precision.
pub(super) fn suits_lanczos<T: Real>(model: &Model<T>, options: &Options) -> bool {
    match options.word(PRECONDITIONER) {
        _ if options.word(NEIGHBOURS).is_some() => true,
        Some(name) if name != "auto" => name == "vecchia",
        _ => (model.is_spatial() || model.has_large_kernel()) && options.word(STEPS).is_none(),
    }
}

impl<T: Real> Spatial<T> {
    pub(super) fn dense(model: &Model<T>) -> Result<Self> {
        Self::new(model, Way::Dense)
    }

    pub(super) fn embedding(model: &Model<T>) -> Result<Self> {
        Self::new(model, Way::Embedding)
    }

    pub(super) fn lanczos(model: &Model<T>, options: &Options) -> Result<Self> {
        let is_vecchia = matches!(
            options.word(PRECONDITIONER),
            None | Some("auto" | "vecchia")
        );
        ensure!(
            is_vecchia && options.word(STEPS).is_none(),
            Invalid,
            "Vecchia's preconditioner and its `neighbours` go with neither `steps` nor another preconditioner"
        );
        let neighbours = options.count(NEIGHBOURS).unwrap_or(DEFAULT_NEIGHBOURS);
        let tolerance = options.number(TOLERANCE).unwrap_or(DEFAULT_TOLERANCE);
        Self::new(
            model,
            Way::Lanczos {
                neighbours,
                tolerance,
            },
        )
    }

    pub(super) fn vecchia(model: &Model<T>, options: &Options) -> Result<Self> {
        let neighbours = options.count(NEIGHBOURS).unwrap_or(DEFAULT_NEIGHBOURS);
        Self::new(model, Way::Vecchia { neighbours })
    }

    fn new(model: &Model<T>, way: Way) -> Result<Self> {
        let plan = Plan::new(model.spatial_law()?, way, T::EPS)?;
        let round_off = plan.round_off.accept::<T>()?;
        if let Way::Lanczos { tolerance, .. } = way {
            ensure!(
                round_off <= tolerance,
                NotConverged,
                "round-off of {round_off:.0e} standard deviations in {} exceeds the tolerance",
                T::NAME
            );
        }
        Ok(Self {
            model: model.clone(),
            plan: Arc::new(plan),
            scratch: Default::default(),
            way,
        })
    }

    /// Makes a draw for each source of noise.
    fn draw_batch(&mut self, noise: &mut Sources<T>, out: &mut [T]) -> Result<DrawInfo> {
        let (plan, (narrow, wide)) = (&*self.plan, &mut self.scratch);
        let count = out.len() / plan.mean.len();
        wide.with(out.len(), |errors, wide| {
            let info = plan.draw(&mut |draw, z| noise(draw, z, narrow), errors, wide)?;
            for (site, (errors, mean)) in errors.chunks_exact(count).zip(&plan.mean).enumerate() {
                for (draw, error) in errors.iter().enumerate() {
                    out[draw * plan.mean.len() + site] = T::of(mean + error);
                }
            }
            Ok(info)
        })
    }
}

impl<T: Real> Sampler<T, 1> for Spatial<T> {
    fn shape(&self) -> [usize; 1] {
        [self.plan.mean.len()]
    }

    fn guarantee(&self) -> Guarantee {
        match self.way {
            Way::Dense | Way::Embedding => Guarantee::Exact,
            Way::Lanczos { tolerance, .. } => Guarantee::Tolerance(tolerance),
            Way::Vecchia { .. } => Guarantee::Approximate,
        }
    }

    fn round_off(&self) -> Option<f64> {
        (self.guarantee() == Guarantee::Exact).then(|| self.plan.round_off.total())
    }

    fn abilities(&self) -> Abilities {
        let variances = Abilities::VARIANCES.only_if(self.plan.has_variances());
        Abilities::MEAN | Abilities::REWEIGHT | Abilities::FORK | variances
    }

    fn preconditioner_name(&self) -> Option<&'static str> {
        matches!(self.way, Way::Lanczos { .. }).then_some("vecchia")
    }

    fn batch(&self) -> usize {
        let places = self.plan.mean.len() + self.plan.law.data.len();
        (MAX_BATCH_VALUES / places).clamp(1, MAX_BATCH)
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        check_len(out, self.plan.mean.len())?;
        self.draw_batch(&mut |_, z, scratch| fill_widened(noise, z, scratch), out)
    }

    fn draw_range(&mut self, seed: u64, first: u64, out: &mut [T]) -> Result<DrawInfo> {
        let (sites, batch) = (self.plan.mean.len(), self.batch());
        let firsts = draw_numbers(first, out, sites)?.step_by(batch);
        let mut info = DrawInfo::default();
        for (out, first) in out.chunks_mut(batch * sites).zip(firsts) {
            let mut streams: [Stream; MAX_BATCH] =
                std::array::from_fn(|at| Stream::new(seed, first.wrapping_add(at as u64)));
            let noise = &mut |draw: usize, z: &mut [f64], scratch: &mut Scratch<T>| {
                fill_widened(&mut streams[draw], z, scratch)
            };
            info.merge(self.draw_batch(noise, out)?);
        }
        Ok(info)
    }

    fn mean(&mut self) -> Result<Field<T, 1>> {
        Field::new(self.shape(), narrow(&self.plan.mean))
    }

    fn variances(&mut self) -> Result<Field<T, 1>> {
        Field::new(self.shape(), narrow(&self.plan.variances()?))
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        *self = Self::new(&self.model.reweighted(weights)?, self.way)?;
        Ok(())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, 1>>> {
        Ok(Box::new(self.clone()))
    }
}
