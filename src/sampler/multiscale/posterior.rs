//! The posterior of a tree model, `z | m ~ N(ẑ, P̃)`, as estimates and a smoothing-error model.
//!
//! The upward sweep leaves each node with its law given its parent's state and all the data:
//!
//! ```text
//! z(s) = offset(s) + Ã(s) z(ps) + L̃(s) w̃(s),    w̃(s) ~ N(0, I).
//! ```
//!
//! Its mean is the downward sweep, and what is left is Fieguth's (18), drawn by (23) and (24):
//!
//! ```text
//! ẑ(s) = offset(s) + Ã(s) ẑ(ps),
//! z̃(s) = Ã(s) z̃(ps) + L̃(s) w̃(s).
//! ```
//!
//! A root has no parent, so its `Ã` has no columns, and its error has mean zero. The paper's (18)
//! gives it the mean `ẑ(0)`, which (25) would add a second time.
//!
//! With states of `d` values, set-up costs `O(d³)` for each node, and a draw `O(d²)`.

use nalgebra::{DMatrix, DVector};

use super::model::TreeModel;
use super::numbering::Numbering;
use super::upward::{Conditional, upward_sweep};
use crate::linalg::frontal::{Front, Recursion};
use crate::{Noise, Real, Result, Scratch};

pub(super) struct Posterior<T> {
    /// `ẑ`, at each site.
    pub z_hat: Vec<f64>,
    /// `Ã(s)` and `L̃(s)` for the own values of each node.
    pub error_model: Recursion<T>,
    /// As in [`Numbering`].
    pub sites: Vec<u32>,
    front_of: Vec<Option<usize>>,
}

impl<T: Real> Posterior<T> {
    pub(super) fn new(model: &TreeModel) -> Result<Self> {
        let numbering = Numbering::new(model)?;
        let mut gains = Vec::new();
        let mut steps = Vec::with_capacity(numbering.fronts.len());
        // (19) to (22). The nodes arrive in the order of their fronts.
        upward_sweep(model, |s, conditional| {
            if numbering.front_of[s].is_some() {
                append_gains(&mut gains, &conditional);
                steps.push((conditional.offset, conditional.a_tilde));
            }
        })?;
        Ok(Self {
            z_hat: downward_sweep(&numbering, steps),
            error_model: Recursion::from_gains(numbering.structure(), gains),
            sites: numbering.sites,
            front_of: numbering.front_of,
        })
    }

    /// Lends `read` one draw of the error `z̃` at every site: (23) and (24).
    pub(super) fn with_error(
        &self,
        noise: &mut dyn Noise<T>,
        scratch: &mut Scratch<T>,
        read: impl FnOnce(&[T]),
    ) {
        scratch.with(self.z_hat.len(), |z_tilde, scratch| {
            // Each site starts as its w̃, and becomes Ã(s) z̃(ps) + L̃(s) w̃(s) from the root down.
            noise.fill_normal(z_tilde);
            self.error_model.downward(z_tilde, scratch);
            read(z_tilde);
        });
    }

    /// `[L̃(s) Ã(s)]` for the whole state of node `s`. `L̃(s)` has a column for each own value.
    pub(super) fn gains(&self, model: &TreeModel, s: usize) -> DMatrix<f64> {
        let node = &model.nodes[s];
        let own = node.own();
        let mut gains = DMatrix::zeros(node.copies.len(), own.len() + node.a.ncols());
        // A copy has the error of its source, and no noise.
        for (row, source) in node.copied() {
            gains[(row, own.len() + source)] = 1.0;
        }
        if let Some(front) = self.front_of[s] {
            let stored = self.error_model.gains(front);
            for (&row, values) in own.iter().zip(stored.chunks_exact(gains.ncols())) {
                for (column, value) in values.iter().enumerate() {
                    gains[(row, column)] = value.widen();
                }
            }
        }
        gains
    }
}

/// `ẑ(s) = offset(s) + Ã(s) ẑ(ps)`, from the root down, given `offset` and `Ã` for each front.
fn downward_sweep(numbering: &Numbering, steps: Vec<(DVector<f64>, DMatrix<f64>)>) -> Vec<f64> {
    let mut z_hat = vec![0.0; numbering.count];
    for (Front { own, boundary, .. }, (offset, a_tilde)) in numbering.fronts.iter().zip(steps).rev()
    {
        let z_hat_ps = gather(&z_hat, boundary);
        let z_hat_s = offset + a_tilde * z_hat_ps;
        for (&site, &value) in own.iter().zip(&z_hat_s) {
            z_hat[site as usize] = value;
        }
    }
    z_hat
}

/// The values at some sites.
pub(super) fn gather(values: &[f64], sites: &[u32]) -> DVector<f64> {
    DVector::from_iterator(sites.len(), sites.iter().map(|&site| values[site as usize]))
}

/// Appends the rows of `[L̃ Ã]`. Columns of zeros make `L̃` square where `Q̃` is singular.
fn append_gains<T: Real>(gains: &mut Vec<T>, conditional: &Conditional) {
    let Conditional {
        a_tilde, l_tilde, ..
    } = conditional;
    let own = a_tilde.nrows();
    for row in 0..own {
        for column in 0..own {
            gains.push(T::of(l_tilde.get((row, column)).copied().unwrap_or(0.0)));
        }
        gains.extend(a_tilde.row(row).iter().copied().map(T::of));
    }
}
