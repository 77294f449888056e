//! The sampler of a realised tree.
//!
//! The documentation of [`Realised`] gives the equations, and the function that carries out each.

use std::sync::Arc;

use super::builder::realise;
use super::layout::{Layout, States};
use super::posterior::Posterior;
use crate::error::ensure;
use crate::field::narrow;
use crate::model::{Model, Split};
use crate::sampler::check_len;
use crate::{
    Abilities, DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch,
};

/// Approximate draws from a tree model that is realised from the prior's covariance, after Fieguth.
///
/// The tree is right only if each state makes its subtrees independent. That holds for a Markov
/// prior with dense boundaries as wide as its stencil reaches, and otherwise not, so the guarantee
/// is always [`Approximate`](Guarantee::Approximate). The harness measures the error. In return the
/// prior need not be Markov, and thin states are much cheaper.
///
/// The prior is a [`Kernel`](crate::Kernel), periodic stencils, or any terms on up to 4,096 sites.
/// The measurements need sparse operators and independent noise. A stationary covariance is read
/// from its kernel, and never formed.
///
/// A state of `d` values costs `O(d³)` in set-up, and `O(d²)` in each draw.
///
/// # Where each equation is
///
/// The files are in `src/sampler/multiscale`.
///
/// | Step | Equations | File | Function |
/// | --- | --- | --- | --- |
/// | Boxes and their boundaries | Figures 1, 6 | `layout.rs` | `Layout::split` |
/// | States `z(s) = F(s) z` | Text before (15) | `builder.rs` | `Builder::state` |
/// | Measurements | (5) | `builder.rs` | `Builder::measurements` |
/// | Covariances `P(s₁, s₂)` | (15) | `realisation.rs` | `Prior::p` |
/// | `A(s)` and `B(s)` of (14) | (16), (17) | `realisation.rs` | `Prior::a_and_b` |
/// | Upward sweep, `Ã` and `L̃` | (18) to (22) | `upward.rs` | `upward_sweep`, `condition` |
/// | Downward sweep: `ẑ(s)` | (6) | `posterior.rs` | `downward_sweep` |
/// | Draw of the error `z̃` | (23), (24) | `posterior.rs` | `Posterior::with_error` |
/// | Draw `ẑ + z̃` | (25) | `realised.rs` | `draw_into` |
///
/// # Departures from the paper
///
/// A node has two children, not four. Boundaries are two pixels wide unless [`States`] says
/// otherwise. `P(ps, ps)` in (16) may be singular. The sweeps have
/// [their own departures](crate::multiscale#departures-from-the-paper).
///
/// # Example
///
/// ```
/// use gaussdraw::multiscale::{Realised, States};
/// use gaussdraw::{Gaussian, Grid, Kernel, Sampler, Stream};
///
/// let prior = Gaussian::<f64, 2>::on(Grid::zero([60, 80]))
///     .prior(Kernel::matern(1.5, 10.0)?)
///     .build()?;
/// let mut sampler = Realised::new(&prior, &States::default().thinned(&[4]).overlapped(4))?;
/// assert_eq!(sampler.draw(&mut Stream::new(1, 0))?.shape(), [60, 80]);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Realised<T, const D: usize> {
    shape: [usize; D],
    plan: Arc<Plan<T>>,
    scratch: Scratch<T>,
}

impl<T, const D: usize> std::fmt::Debug for Realised<T, D> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Realised")
            .field("shape", &self.shape)
            .finish_non_exhaustive()
    }
}

/// What all copies of a sampler share.
struct Plan<T> {
    posterior: Posterior<T>,
    /// For each value of a leaf: its site in the posterior, its pixel, and its weight there.
    outputs: Vec<(usize, usize, T)>,
    /// `ẑ` on the grid, with the prior's mean.
    mean: Vec<T>,
    largest_state: usize,
}

impl<T: Real, const D: usize> Realised<T, D> {
    /// Realises the tree, and sweeps it with the measurements.
    pub fn new(gaussian: &Gaussian<T, D>, states: &States) -> Result<Self> {
        Ok(Self {
            shape: gaussian.shape(),
            plan: Arc::new(Plan::new(gaussian.free_model()?, states)?),
            scratch: Scratch::new(),
        })
    }
}

impl<T: Real> Plan<T> {
    fn new(model: &Model<T>, states: &States) -> Result<Self> {
        let mut split = Split::new(model)?;
        let layout = Layout::new(&model.shape, split.covariance.is_periodic(), states)?;
        // (15) to (17), for the field less its prior mean.
        let (tree, leaves) = realise(layout, &split)?;
        // (18) to (22), and the estimates.
        let posterior = Posterior::new(&tree)?;
        let mut outputs = Vec::with_capacity(leaves.len());
        for leaf in leaves {
            let site = posterior.sites[leaf.place] as usize;
            split.mean[leaf.pixel] += leaf.weight * posterior.z_hat[site];
            outputs.push((site, leaf.pixel, T::of(leaf.weight)));
        }
        Ok(Self {
            posterior,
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

    fn abilities(&self) -> Abilities {
        let overlapped = self.plan.outputs.len() > self.plan.mean.len();
        Abilities::MEAN | Abilities::FORK | Abilities::VARIANCES.only_if(!overlapped)
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        let Plan {
            posterior,
            outputs,
            mean,
            ..
        } = &*self.plan;
        check_len(out, mean.len())?;
        // (25): z = ẑ + z̃, where z̃ at a pixel is the weighted sum over the leaves that hold it.
        out.copy_from_slice(mean);
        posterior.with_error(noise, &mut self.scratch, |z_tilde| {
            for &(site, pixel, weight) in outputs {
                out[pixel] += weight * z_tilde[site];
            }
        });
        Ok(DrawInfo::default())
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        Field::new(self.shape, self.plan.mean.clone())
    }

    fn variances(&mut self) -> Result<Field<T, D>> {
        let Plan {
            posterior,
            outputs,
            mean,
            ..
        } = &*self.plan;
        ensure!(
            outputs.len() == mean.len(),
            Unsupported,
            "an overlapped tree has no cheap variances"
        );
        let of_sites = posterior.error_model.variances();
        let mut variances = Field::zeros(self.shape);
        for &(site, pixel, _) in outputs {
            variances.as_mut_slice()[pixel] = of_sites[site];
        }
        Ok(variances)
    }

    fn largest_state(&self) -> Option<usize> {
        Some(self.plan.largest_state)
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        Ok(Box::new(self.clone()))
    }
}
