//! The posterior of a tree model: estimates, the smoothing-error model, and draws.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::TreeModel;
use super::sweep::{Conditional, upward};
use crate::error::ensure;
use crate::linalg::frontal::{Recursion, Structure};
use crate::sampler::check_len;
use crate::{DrawInfo, Field, Guarantee, Noise, Real, Result, Sampler, Scratch};

/// Exact draws of all the states of a [`TreeModel`] given all its data: Fieguth's (18) to (25).
///
/// The error of the estimates is itself a tree model, `z̃(s) = Ã(s) z̃(parent) + w̃(s)`, whose root has mean zero.
/// A draw runs that model downward and adds the estimates. Set-up costs the cube of each state's size, and is in
/// `f64`; a draw costs the square, in `T`.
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
    plan: Arc<Plan<T>>,
    scratch: Scratch<T>,
}

/// Each fresh value is one site of the recursion. A copy is the same site again.
pub(super) struct Plan<T> {
    pub recursion: Recursion<T>,
    pub estimates: Vec<f64>,
    /// The site of each value of each state.
    pub sites: Vec<u32>,
    /// The stage of each node that has fresh values.
    stages: Vec<Option<usize>>,
}

impl<T: Real> Plan<T> {
    pub(super) fn new(model: &TreeModel) -> Result<Self> {
        ensure!(
            model.size() < u32::MAX as usize,
            TooLarge,
            "the tree has too many state values"
        );
        let (mut sites, mut count) = (vec![0; model.size()], 0);
        // A node with only copies has no stage, and its children hang from its nearest ancestor that has one.
        let (mut stages, mut hosts, mut fronts) = (
            vec![None; model.nodes()],
            vec![None; model.nodes()],
            Vec::new(),
        );
        let total = model
            .links
            .iter()
            .filter(|link| !link.offset.is_empty())
            .count();
        for &node in &model.order {
            let (link, first) = (&model.links[node], count);
            let inherited = link
                .parent
                .map_or(Vec::new(), |parent| sites[model.span(parent)].to_vec());
            for (site, copy) in sites[model.span(node)].iter_mut().zip(&link.copies) {
                *site = copy.map_or(count, |source| inherited[source]);
                count += u32::from(copy.is_none());
            }
            hosts[node] = link.parent.and_then(|parent| hosts[parent]);
            if count > first {
                stages[node] = Some(total - 1 - fronts.len());
                fronts.push(((first..count).collect(), inherited, hosts[node]));
                hosts[node] = stages[node];
            }
        }
        fronts.reverse();
        let (mut gains, mut offsets) = (Vec::new(), vec![0.0; count as usize]);
        let mut transitions = Vec::with_capacity(total);
        upward(
            model,
            |node,
             Conditional {
                 transition,
                 noise,
                 offset,
             }| {
                let Some(stage) = stages[node] else { return };
                let (own, _, _): &(Vec<u32>, _, _) = &fronts[stage];
                own.iter()
                    .zip(&offset)
                    .for_each(|(&site, &value)| offsets[site as usize] = value);
                let row = |row: usize| {
                    let noise = (0..own.len())
                        .map(|column| noise.get((row, column)).copied().unwrap_or(0.0));
                    noise
                        .chain(transition.row(row).iter().copied())
                        .map(T::of)
                        .collect::<Vec<_>>()
                };
                gains.extend((0..own.len()).flat_map(row));
                transitions.push(transition);
            },
        )?;
        let mut estimates = offsets;
        for ((own, inherited, _), transition) in fronts.iter().zip(transitions).rev() {
            let step = transition
                * DVector::from_iterator(
                    inherited.len(),
                    inherited.iter().map(|&site| estimates[site as usize]),
                );
            own.iter()
                .zip(&step)
                .for_each(|(&site, step)| estimates[site as usize] += step);
        }
        let recursion =
            Recursion::from_gains(Structure::from_fronts(count as usize, &fronts), gains);
        Ok(Self {
            recursion,
            estimates,
            sites,
            stages,
        })
    }

    /// Lends `read` one draw of the error at every site.
    pub(super) fn with_error(
        &self,
        noise: &mut dyn Noise<T>,
        scratch: &mut Scratch<T>,
        read: impl FnOnce(&[T]),
    ) {
        scratch.with(self.estimates.len(), |error, scratch| {
            noise.fill_normal(error);
            self.recursion.downward(error, scratch);
            read(error);
        });
    }
}

impl<T: Real> Smoother<T> {
    /// Sweeps up the tree, and down again for the estimates.
    pub fn new(model: &TreeModel) -> Result<Self> {
        Ok(Self {
            model: model.clone(),
            plan: Arc::new(Plan::new(model)?),
            scratch: Scratch::new(),
        })
    }

    /// `ẑ(s)`: the posterior mean of a node's state.
    pub fn estimate(&self, node: usize) -> DVector<f64> {
        let sites = &self.plan.sites[self.model.span(node)];
        DVector::from_iterator(
            sites.len(),
            sites.iter().map(|&site| self.plan.estimates[site as usize]),
        )
    }

    /// `Ã(s)` and `Q̃(s)` of the smoothing-error model. A root's `Ã` has no columns, and its `Q̃` is its error covariance.
    pub fn error_model(&self, node: usize) -> (DMatrix<f64>, DMatrix<f64>) {
        let link = &self.model.links[node];
        let (size, fresh, inherited) = (link.copies.len(), link.fresh(), link.transition.ncols());
        let mut gains = DMatrix::from_fn(size, fresh.len() + inherited, |row, column| {
            f64::from(link.copies[row].is_some_and(|source| fresh.len() + source == column))
        });
        if let Some(stage) = self.plan.stages[node] {
            for (&row, values) in fresh
                .iter()
                .zip(self.plan.recursion.gains(stage).chunks_exact(gains.ncols()))
            {
                gains
                    .row_mut(row)
                    .iter_mut()
                    .zip(values)
                    .for_each(|(gain, value)| *gain = value.widen());
            }
        }
        let noise = gains.columns(0, fresh.len());
        (
            gains.columns(fresh.len(), inherited).into_owned(),
            noise * noise.transpose(),
        )
    }

    /// `P̃(s)`: the posterior covariance of each node's state.
    pub fn error_covariances(&self) -> Vec<DMatrix<f64>> {
        let mut covariances = vec![DMatrix::zeros(0, 0); self.model.nodes()];
        for &node in &self.model.order {
            let (transition, mut covariance) = self.error_model(node);
            self.model.links[node].parent.iter().for_each(|&parent| {
                covariance += &transition * &covariances[parent] * transition.transpose()
            });
            covariances[node] = covariance;
        }
        covariances
    }

    fn by_state(&self, value: impl Fn(usize) -> T) -> Field<T, 1> {
        self.plan
            .sites
            .iter()
            .map(|&site| value(site as usize))
            .collect::<Vec<_>>()
            .into()
    }
}

impl<T: Real> Sampler<T, 1> for Smoother<T> {
    fn shape(&self) -> [usize; 1] {
        [self.model.size()]
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Exact
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        check_len(out, self.model.size())?;
        let plan = &*self.plan;
        plan.with_error(noise, &mut self.scratch, |error| {
            out.iter_mut().zip(&plan.sites).for_each(|(out, &site)| {
                *out = T::of(plan.estimates[site as usize]) + error[site as usize]
            });
        });
        Ok(DrawInfo::default())
    }

    fn mean(&mut self) -> Result<Field<T, 1>> {
        Ok(self.by_state(|site| T::of(self.plan.estimates[site])))
    }

    fn variances(&mut self) -> Result<Field<T, 1>> {
        let variances = self.plan.recursion.variances();
        Ok(self.by_state(|site| variances[site]))
    }

    fn largest_state(&self) -> Option<usize> {
        Some(self.model.largest_state())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, 1>>> {
        Ok(Box::new(self.clone()))
    }
}
