//! The sampler of a realised tree.

use std::sync::Arc;

use super::States;
use super::layout::Layout;
use super::realising::{Realisation, realise};
use super::smoother::Plan;
use crate::error::ensure;
use crate::field::narrow;
use crate::model::{Model, Split};
use crate::sampler::check_len;
use crate::{DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch};

/// Approximate draws from a tree model that is realised from the prior's covariance, after Fieguth.
///
/// The tree is right only if each state makes its subtrees independent. That holds for a Markov prior with dense
/// boundaries as wide as its stencil reaches, and otherwise not, so the guarantee is always
/// [`Approximate`](Guarantee::Approximate). The harness measures the error. In return the prior need not be Markov,
/// and thin states are much cheaper.
///
/// The prior is a [`Kernel`](crate::Kernel), periodic stencils, or any terms on up to 4,096 sites. The measurements need
/// sparse operators and independent noise. A stationary covariance is read from its kernel, and never formed.
///
/// ```
/// use gaussdraw::multiscale::{Realised, States};
/// use gaussdraw::{Gaussian, Grid, Kernel, Sampler, Stream};
///
/// let prior = Gaussian::<f64, 2>::on(Grid::zero([60, 80])).prior(Kernel::matern(1.5, 10.0)?).build()?;
/// let mut sampler = Realised::new(&prior, &States::default().thinned(&[4]).overlapped(4))?;
/// assert_eq!(sampler.draw(&mut Stream::new(1, 0))?.shape(), [60, 80]);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Realised<T, const D: usize> {
    shape: [usize; D],
    blend: Arc<Blend<T>>,
    scratch: Scratch<T>,
}

struct Blend<T> {
    plan: Plan<T>,
    /// A site of the recursion, the pixel that it stands for, and its share there.
    outputs: Vec<(usize, usize, T)>,
    mean: Vec<T>,
    largest_state: usize,
}

impl<T: Real, const D: usize> Realised<T, D> {
    /// Realises the tree, and sweeps it with the measurements.
    pub fn new(gaussian: &Gaussian<T, D>, states: &States) -> Result<Self> {
        Ok(Self {
            shape: gaussian.shape(),
            blend: Arc::new(Blend::new(gaussian.free_model()?, states)?),
            scratch: Scratch::new(),
        })
    }
}

impl<T: Real> Blend<T> {
    fn new(model: &Model<T>, states: &States) -> Result<Self> {
        let mut split = Split::new(model)?;
        let Realisation {
            model: tree,
            outputs,
        } = realise(
            Layout::new(&model.shape, split.covariance.is_periodic(), states)?,
            &split,
        )?;
        let plan = Plan::new(&tree)?;
        let outputs: Vec<_> = outputs
            .into_iter()
            .map(|(place, pixel, share)| (plan.sites[place] as usize, pixel, share))
            .collect();
        outputs
            .iter()
            .for_each(|&(site, pixel, share)| split.mean[pixel] += share * plan.estimates[site]);
        let outputs = outputs
            .into_iter()
            .map(|(site, pixel, share)| (site, pixel, T::of(share)))
            .collect();
        Ok(Self {
            plan,
            outputs,
            mean: narrow(&split.mean),
            largest_state: tree.largest_state(),
        })
    }
}

impl<T: Real, const D: usize> Sampler<T, D> for Realised<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Approximate
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        let Blend {
            plan,
            outputs,
            mean,
            ..
        } = &*self.blend;
        check_len(out, mean.len())?;
        out.copy_from_slice(mean);
        plan.with_error(noise, &mut self.scratch, |error| {
            outputs
                .iter()
                .for_each(|&(site, pixel, share)| out[pixel] += share * error[site])
        });
        Ok(DrawInfo::default())
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        Field::new(self.shape, self.blend.mean.clone())
    }

    fn variances(&mut self) -> Result<Field<T, D>> {
        let Blend {
            plan,
            outputs,
            mean,
            ..
        } = &*self.blend;
        ensure!(
            outputs.len() == mean.len(),
            Unsupported,
            "an overlapped tree has no cheap variances"
        );
        let (of_sites, mut variances) = (plan.recursion.variances(), Field::zeros(self.shape));
        outputs
            .iter()
            .for_each(|&(site, pixel, _)| variances.as_mut_slice()[pixel] = of_sites[site]);
        Ok(variances)
    }

    fn largest_state(&self) -> Option<usize> {
        Some(self.blend.largest_state)
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        Ok(Box::new(self.clone()))
    }
}
