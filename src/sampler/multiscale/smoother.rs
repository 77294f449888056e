//! The sampler of a tree model, which reads the posterior node by node.
//!
//! The sweeps and the draw of the error are in `posterior.rs`. This file adds Fieguth's (25).

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::model::TreeModel;
use super::posterior::{Posterior, gather};
use crate::error::ensure;
use crate::sampler::check_len;
use crate::sampler::round_off::RoundOff;
use crate::{Abilities, DrawInfo, Field, Guarantee, Noise, Real, Result, Sampler, Scratch};

/// Exact draws of all the states of a [`TreeModel`] given all its data: Fieguth's (18) to (25).
///
/// The error of the estimates is itself a tree model, `z̃(s) = Ã(s) z̃(ps) + w̃(s)`, whose root has
/// mean zero. A draw runs that model downward and adds the estimates. The [module's
/// table](crate::multiscale#where-each-equation-is) gives the function for each equation.
///
/// Set-up costs the cube of each state's size, and is in `f64`. A draw costs the square, in `T`.
///
/// Methods that take a node panic if there is none of that number.
///
/// ```
/// use gaussdraw::multiscale::{Node, Smoother, TreeModel};
/// use gaussdraw::nalgebra::{self, dmatrix, dvector};
///
/// // Two noisy children of one parent, of which the first is measured.
/// let child = Node::child(0, dmatrix![1.0], dmatrix![1.0]);
/// let measured = child.clone().measured(dmatrix![1.0], dvector![3.0], dmatrix![1.0]);
/// let model = TreeModel::new([Node::root(dvector![0.0], dmatrix![1.0]), measured, child])?;
/// let smoother = Smoother::<f64>::new(&model)?;
/// assert!((smoother.estimate(2)[0] - 1.0).abs() < 1e-12);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Smoother<T> {
    model: TreeModel,
    posterior: Arc<Posterior<T>>,
    round_off: f64,
    scratch: Scratch<T>,
}

impl<T> std::fmt::Debug for Smoother<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Smoother")
            .field("shape", &[self.model.size()])
            .finish_non_exhaustive()
    }
}

impl<T: Real> Smoother<T> {
    /// Sweeps up the tree, and down again for the estimates.
    pub fn new(model: &TreeModel) -> Result<Self> {
        ensure!(
            !T::IS_EXTENDED,
            Unsupported,
            "the sweeps of a tree model have only the digits of f64"
        );
        let posterior = Posterior::new(model)?;
        Ok(Self {
            model: model.clone(),
            round_off: round_off(model, &posterior).accept::<T>()?,
            posterior: Arc::new(posterior),
            scratch: Scratch::new(),
        })
    }

    /// `ẑ(s)`: the posterior mean of a node's state.
    pub fn estimate(&self, node: usize) -> DVector<f64> {
        gather(
            &self.posterior.z_hat,
            &self.posterior.sites[self.model.span(node)],
        )
    }

    /// `Ã(s)` and `Q̃(s)` of the smoothing-error model, (19) and (20).
    ///
    /// A root's `Ã` has no columns, and its `Q̃` is its error covariance.
    pub fn error_model(&self, node: usize) -> (DMatrix<f64>, DMatrix<f64>) {
        let gains = self.posterior.gains(&self.model, node);
        let (own, parent_size) = self.model.nodes[node].a.shape();
        let l_tilde = gains.columns(0, own);
        let a_tilde = gains.columns(own, parent_size).into_owned();
        (a_tilde, l_tilde * l_tilde.transpose())
    }

    /// `P̃(s)`: the posterior covariance of each node's state.
    pub fn error_covariances(&self) -> Vec<DMatrix<f64>> {
        let mut p_tilde = vec![DMatrix::zeros(0, 0); self.model.nodes()];
        for &s in &self.model.order {
            // The covariance of (18): P̃(s) = Q̃(s) + Ã(s) P̃(ps) Ã(s)ᵀ.
            let (a_tilde, mut covariance) = self.error_model(s);
            if let Some(ps) = self.model.nodes[s].parent {
                covariance += &a_tilde * &p_tilde[ps] * a_tilde.transpose();
            }
            p_tilde[s] = covariance;
        }
        p_tilde
    }

    /// Lays out a value for each site as a draw is laid out: state after state, with the copies.
    fn by_state(&self, value: impl Fn(usize) -> T) -> Field<T, 1> {
        let sites = self.posterior.sites.iter();
        let values: Vec<T> = sites.map(|&site| value(site as usize)).collect();
        values.into()
    }
}

/// The sweeps square no matrix, so they lose no digits to a condition number. What is left is the
/// rounding of each value, and of the parent's values that it is made from.
fn round_off<T: Real>(model: &TreeModel, posterior: &Posterior<T>) -> RoundOff {
    let variances = posterior.error_model.variances();
    let sd = |site: u32| variances[site as usize].widen().sqrt();
    let size = |site: u32| posterior.z_hat[site as usize].abs() + sd(site);
    let mut round_off = RoundOff::default();
    for (s, node) in model.nodes.iter().enumerate() {
        let own = &posterior.sites[model.span(s)];
        let parents = node
            .parent
            .map_or(&[][..], |ps| &posterior.sites[model.span(ps)]);
        for (a, row) in node.a.row_iter().zip(node.own()) {
            let inherited: f64 = a
                .iter()
                .zip(parents)
                .map(|(a, &ps)| a.abs() * size(ps))
                .sum();
            if sd(own[row]) > 0.0 {
                let error = T::EPS * size(own[row]).max(inherited) / sd(own[row]);
                round_off.storage = round_off.storage.max(error);
            }
        }
    }
    round_off
}

impl<T: Real> Sampler<T, 1> for Smoother<T> {
    fn shape(&self) -> [usize; 1] {
        [self.model.size()]
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Exact
    }

    fn round_off(&self) -> Option<f64> {
        Some(self.round_off)
    }

    fn abilities(&self) -> Abilities {
        Abilities::MEAN | Abilities::VARIANCES | Abilities::FORK
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        check_len(out, self.model.size())?;
        let posterior = &*self.posterior;
        posterior.with_error(noise, &mut self.scratch, |z_tilde| {
            // (25): z = ẑ + z̃.
            for (z, &site) in out.iter_mut().zip(&posterior.sites) {
                *z = T::of(posterior.z_hat[site as usize]) + z_tilde[site as usize];
            }
        });
        Ok(DrawInfo::default())
    }

    fn mean(&mut self) -> Result<Field<T, 1>> {
        Ok(self.by_state(|site| T::of(self.posterior.z_hat[site])))
    }

    fn variances(&mut self) -> Result<Field<T, 1>> {
        let variances = self.posterior.error_model.variances();
        Ok(self.by_state(|site| variances[site]))
    }

    fn largest_state(&self) -> Option<usize> {
        Some(self.model.largest_state())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, 1>>> {
        Ok(Box::new(self.clone()))
    }
}
