//! A factored sparse precision: what the Cholesky and tree samplers share.

use std::sync::Arc;

use super::{DrawInfo, check_len, singular, whole_draws};
use crate::field::widen;
use crate::linalg::frontal::{Recursion, Sharing, Structure, eliminate};
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;
use crate::model::Model;
use crate::{Noise, Real, Result, Scratch, Stream};

/// Draws made together. More would only take memory.
const LANES: usize = 16;

/// What does not depend on the weights.
struct Analysis {
    terms: Vec<Sparse>,
    tree: Arc<Structure>,
    sharing: Sharing,
}

struct Numbers<T> {
    recursion: Recursion<T>,
    log_det: f64,
    mean: Option<Vec<T>>,
}

#[derive(Clone)]
pub(super) struct Factor<T> {
    model: Model<T>,
    analysis: Arc<Analysis>,
    numbers: Arc<Numbers<T>>,
    scratch: Scratch<T>,
}

impl<T: Real> Factor<T> {
    /// Factors the model's precision along the tree that `order` finds for it.
    pub(super) fn new(
        model: &Model<T>,
        sharing: Sharing,
        order: &dyn Fn(&Sparse) -> Result<Structure>,
    ) -> Result<Self> {
        let terms = model.sparse_terms()?;
        let matrix = sparse::weighted_sum(&terms.iter().collect::<Vec<_>>(), &model.weights);
        let analysis = Analysis { tree: Arc::new(order(&matrix)?), terms, sharing };
        let mut scratch = Scratch::new();
        let numbers = Arc::new(analysis.factor(model, &matrix, &mut scratch)?);
        Ok(Self { model: model.clone(), analysis: Arc::new(analysis), numbers, scratch })
    }

    pub(super) fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        let model = self.model.reweighted(weights)?;
        let matrix = sparse::weighted_sum(&self.analysis.terms.iter().collect::<Vec<_>>(), weights);
        self.numbers = Arc::new(self.analysis.factor(&model, &matrix, &mut self.scratch)?);
        self.model = model;
        Ok(())
    }

    pub(super) fn tree(&self) -> &Structure {
        &self.analysis.tree
    }

    pub(super) fn recursion(&self) -> &Recursion<T> {
        &self.numbers.recursion
    }

    pub(super) fn log_det(&self) -> f64 {
        self.numbers.log_det
    }

    pub(super) fn mean(&self) -> Vec<T> {
        self.numbers.mean.clone().unwrap_or_else(|| vec![T::zero(); self.model.sites()])
    }

    pub(super) fn solve(&mut self, x: &mut [T]) -> Result<()> {
        check_len(x, self.model.sites())?;
        self.numbers.recursion.solve(x, 1, &mut self.scratch);
        Ok(())
    }

    pub(super) fn draw(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        check_len(out, self.model.sites())?;
        noise.fill_normal(out);
        self.numbers.recursion.downward(out, 1, &mut self.scratch);
        self.numbers.mean.iter().for_each(|mean| vector::add_scaled(out, 1.0, mean));
        Ok(DrawInfo::default())
    }

    pub(super) fn draw_range(&mut self, seed: u64, first: u64, out: &mut [T]) -> Result<DrawInfo> {
        let (sites, numbers) = (self.model.sites(), &*self.numbers);
        whole_draws(out, sites)?;
        for (batch, first) in out.chunks_mut(LANES * sites).zip((first..).step_by(LANES)) {
            for (out, draw) in batch.chunks_exact_mut(sites).zip(first..) {
                Stream::new(seed, draw).fill_normal(out);
            }
            let lanes = batch.len() / sites;
            self.scratch.with(batch.len(), |interleaved, scratch| {
                vector::transpose(batch, lanes, interleaved);
                numbers.recursion.downward(interleaved, lanes, scratch);
                vector::transpose(interleaved, sites, batch);
            });
            if let Some(mean) = &numbers.mean {
                batch.chunks_exact_mut(sites).for_each(|out| vector::add_scaled(out, 1.0, mean));
            }
        }
        Ok(DrawInfo::default())
    }
}

impl Analysis {
    fn factor<T: Real>(&self, model: &Model<T>, matrix: &Sparse, scratch: &mut Scratch<T>) -> Result<Numbers<T>> {
        let explain = |cause| singular::explain(cause, model);
        let (recursion, log_det) = eliminate(&self.tree, matrix, self.sharing).map_err(explain)?;
        let mut probe = singular::probe(sparse::diagonal(matrix).into_iter());
        recursion.solve(&mut probe, 1, scratch);
        singular::refuse(&probe, |row| sparse::row(matrix, row)).map_err(explain)?;

        let mean = model.rhs().map(|rhs| {
            let mut mean = rhs.clone();
            recursion.solve(&mut mean, 1, scratch);
            // A mean far from zero needs more digits than `f32` factors have. The matrix has them.
            if T::EPS > f64::EPSILON {
                let mut residual = widen(&rhs);
                sparse::add_product(&mut residual, -1.0, matrix, &widen(&mean));
                let mut correction = crate::field::narrow(&residual);
                recursion.solve(&mut correction, 1, scratch);
                vector::add_scaled(&mut mean, 1.0, &correction);
            }
            mean
        });
        Ok(Numbers { recursion, log_det, mean })
    }
}

/// Implements [`Sampler`](super::Sampler) for a struct of a `shape` and a `factor`.
macro_rules! factored_sampler {
    ($name:ident) => {
        impl<T: Real, const D: usize> $crate::Sampler<T, D> for $name<T, D> {
            fn shape(&self) -> [usize; D] {
                self.shape
            }

            fn guarantee(&self) -> $crate::Guarantee {
                $crate::Guarantee::Exact
            }

            fn draw_into(&mut self, noise: &mut dyn $crate::Noise<T>, out: &mut [T]) -> Result<$crate::DrawInfo> {
                self.factor.draw(noise, out)
            }

            fn draw_range(&mut self, seed: u64, first: u64, out: &mut [T]) -> Result<$crate::DrawInfo> {
                self.factor.draw_range(seed, first, out)
            }

            fn mean(&mut self) -> Result<$crate::Field<T, D>> {
                $crate::Field::new(self.shape, self.factor.mean())
            }

            fn variances(&mut self) -> Result<$crate::Field<T, D>> {
                $crate::Field::new(self.shape, self.factor.recursion().variances())
            }

            fn log_det(&self) -> Result<f64> {
                Ok(self.factor.log_det())
            }

            fn largest_state(&self) -> Option<usize> {
                Some(self.factor.tree().largest_front())
            }

            fn apply_covariance(&mut self, x: &mut [T]) -> Result<()> {
                self.factor.solve(x)
            }

            fn reweight(&mut self, weights: &[f64]) -> Result<()> {
                self.factor.reweight(weights)
            }

            fn fork(&self) -> Result<Box<dyn $crate::Sampler<T, D>>> {
                Ok(Box::new(self.clone()))
            }
        }
    };
}

pub(super) use factored_sampler;
