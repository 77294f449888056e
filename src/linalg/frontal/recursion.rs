//! The downward recursion `x(own) = A x(boundary) + B z`: Fieguth's equations (23) and (24).
//!
//! Run from the roots on white noise `z`, it is a linear map `G` with `G Gᵀ` the covariance. Its
//! transpose runs from the leaves, and the two together solve with the precision matrix.
//!
//! Vectors are interleaved: lane `l` of site `s` is at `s · lanes + l`. All lanes of all the nodes
//! in a class are rows of one matrix, so a step is one matrix product.

use std::borrow::Cow;
use std::sync::Arc;

use faer::prelude::*;
use faer::{Accum, Par};

use super::Structure;
use crate::field::kernels::threads_for;
use crate::{Real, Scratch};

/// Rows gathered for one product: enough to fill the vector units, few enough to stay in cache.
const ROWS: usize = 96;

/// Up to this many own sites, a triangular solve is slower than a product with the inverse.
const SMALL_STATE: usize = 64;

/// How a stage's panel, of `own + boundary` rows and `own` columns, holds its coefficients.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    /// `[Bᵀ; Aᵀ]`.
    Explicit,
    /// `[L; C]`, with `B = L⁻ᵀ` and `A = −L⁻ᵀ Cᵀ`.
    Factored,
}

/// The coefficients that a class of nodes shares.
#[derive(Clone, Debug)]
pub(crate) struct Stage<T> {
    pub(super) nodes: Vec<usize>,
    own: usize,
    form: Form,
    panel: Vec<T>,
}

impl<T: Real> Stage<T> {
    pub(super) fn from_factor(nodes: Vec<usize>, own: usize, panel: Vec<T>) -> Self {
        let mut stage = Self { nodes, own, form: Form::Factored, panel };
        if own <= SMALL_STATE {
            (stage.panel, stage.form) = (stage.explicit().into_owned(), Form::Explicit);
        }
        stage
    }

    /// One node's stage, from the rows `[B A]` of its own sites, end to end.
    pub(crate) fn from_gains(node: usize, own: usize, panel: Vec<T>) -> Self {
        Self { nodes: vec![node], own, form: Form::Explicit, panel }
    }

    fn height(&self) -> usize {
        self.panel.len() / self.own
    }

    fn matrix(&self) -> MatRef<'_, T> {
        MatRef::from_column_major_slice(&self.panel, self.height(), self.own)
    }

    /// The panel `[Bᵀ; Aᵀ]`.
    pub(super) fn explicit(&self) -> Cow<'_, [T]> {
        if self.form == Form::Explicit {
            return Cow::Borrowed(&self.panel);
        }
        let (lower, coupling) = self.matrix().split_at_row(self.own);
        let mut panel = vec![T::zero(); self.panel.len()];
        let (mut inverse, gain) =
            MatMut::from_column_major_slice_mut(&mut panel, self.height(), self.own).split_at_row_mut(self.own);
        let par = threads_for(self.panel.len() * self.own);
        T::invert_lower(inverse.rb_mut(), lower, par);
        T::product(gain, Accum::Replace, coupling, inverse.rb(), -T::one(), par);
        Cow::Owned(panel)
    }

    /// From rows `[z, x(boundary)]`, the rows `x(own)`.
    fn down(&self, front: MatRef<T>, mut own: MatMut<T>) {
        if self.form == Form::Explicit {
            return T::product(own, Accum::Replace, front, self.matrix(), T::one(), Par::Seq);
        }
        let ((lower, coupling), (noise, boundary)) =
            (self.matrix().split_at_row(self.own), front.split_at_col(self.own));
        T::copy(own.rb_mut(), noise);
        T::product(own.rb_mut(), Accum::Add, boundary, coupling, -T::one(), Par::Seq);
        T::solve_upper(lower.transpose(), own.transpose_mut(), Par::Seq);
    }

    /// The transpose of [`down`](Self::down).
    fn up(&self, own: MatRef<T>, front: MatMut<T>) {
        if self.form == Form::Explicit {
            return T::product(front, Accum::Replace, own, self.matrix().transpose(), T::one(), Par::Seq);
        }
        let ((lower, coupling), (mut solved, boundary)) =
            (self.matrix().split_at_row(self.own), front.split_at_col_mut(self.own));
        T::copy(solved.rb_mut(), own);
        T::solve_lower(lower, solved.rb_mut().transpose_mut(), Par::Seq);
        T::product(boundary, Accum::Replace, solved.rb(), coupling.transpose(), -T::one(), Par::Seq);
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Recursion<T> {
    pub(super) tree: Arc<Structure>,
    /// Each stage comes after the stages of its nodes' children.
    pub(super) stages: Vec<Stage<T>>,
}

impl<T: Real> Recursion<T> {
    pub(crate) fn new(tree: Arc<Structure>, stages: Vec<Stage<T>>) -> Self {
        Self { tree, stages }
    }

    /// The number of distinct sets of coefficients.
    pub(crate) fn classes(&self) -> usize {
        self.stages.len()
    }

    /// The rows `[B A]` of a stage's own sites, end to end.
    pub(crate) fn gains(&self, stage: usize) -> Cow<'_, [T]> {
        self.stages[stage].explicit()
    }

    /// `x ← G x`: white noise becomes a draw of mean zero.
    pub(crate) fn downward(&self, x: &mut [T], lanes: usize, scratch: &mut Scratch<T>) {
        self.for_each_batch(self.stages.iter().rev(), lanes, scratch, |stage, nodes, front, own| {
            let rows = nodes.len() * lanes;
            self.exchange(nodes, lanes, x, front, |field, gathered| *gathered = *field);
            stage.down(
                MatRef::from_column_major_slice(front, rows, stage.height()),
                MatMut::from_column_major_slice_mut(own, rows, stage.own),
            );
            self.exchange(nodes, lanes, x, own, |field, drawn| *field = *drawn);
        });
    }

    /// `x ← Gᵀ x`.
    pub(crate) fn upward(&self, x: &mut [T], lanes: usize, scratch: &mut Scratch<T>) {
        self.for_each_batch(self.stages.iter(), lanes, scratch, |stage, nodes, front, own| {
            let rows = nodes.len() * lanes;
            self.exchange(nodes, lanes, x, own, |field, gathered| *gathered = std::mem::take(field));
            stage.up(
                MatRef::from_column_major_slice(own, rows, stage.own),
                MatMut::from_column_major_slice_mut(front, rows, stage.height()),
            );
            self.exchange(nodes, lanes, x, front, |field, sent| *field += *sent);
        });
    }

    /// `x ← G Gᵀ x`, the covariance times `x`.
    pub(crate) fn solve(&self, x: &mut [T], lanes: usize, scratch: &mut Scratch<T>) {
        self.upward(x, lanes, scratch);
        self.downward(x, lanes, scratch);
    }

    /// Calls `step` on batches of nodes, with room for their fronts and for their own sites.
    fn for_each_batch<'a>(
        &self,
        stages: impl Iterator<Item = &'a Stage<T>>,
        lanes: usize,
        scratch: &mut Scratch<T>,
        mut step: impl FnMut(&Stage<T>, &[usize], &mut [T], &mut [T]),
    ) {
        for stage in stages {
            for nodes in stage.nodes.chunks(ROWS.div_ceil(lanes)) {
                let rows = nodes.len() * lanes;
                scratch.with(rows * (stage.height() + stage.own), |room, _| {
                    let (front, own) = room.split_at_mut(rows * stage.height());
                    step(stage, nodes, front, own);
                });
            }
        }
    }

    /// Pairs each entry of a column-major `block` with the value of `x` that it stands for.
    ///
    /// The block's columns are the first sites of the nodes' fronts.
    #[inline]
    fn exchange(&self, nodes: &[usize], lanes: usize, x: &mut [T], block: &mut [T], pair: impl Fn(&mut T, &mut T)) {
        let rows = nodes.len() * lanes;
        for (member, &node) in nodes.iter().enumerate() {
            let columns = block.chunks_exact_mut(rows).zip(self.tree.front(node));
            if lanes == 1 {
                columns.for_each(|(column, &site)| pair(&mut x[site as usize], &mut column[member]));
            } else {
                for (column, &site) in columns {
                    let values = &mut x[site as usize * lanes..][..lanes];
                    values.iter_mut().zip(&mut column[member * lanes..]).for_each(|(x, entry)| pair(x, entry));
                }
            }
        }
    }
}
