//! The downward recursion `x(own) = A x(boundary) + B z`: Fieguth's equations (23) and (24).
//!
//! Run from the roots on white noise `z`, it is a linear map `G` with `G Gᵀ` the covariance. Its
//! transpose runs from the leaves, and the two together solve with the precision matrix.
//!
//! The nodes of a stage share their coefficients, so their fronts are rows of one matrix, and a step is one product.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use faer::prelude::*;
use faer::{Accum, Par};

use super::Structure;
use crate::field::kernels::threads_for;
use crate::{Real, Scratch};

/// Rows gathered for one product: enough to fill the vector units, few enough to stay in cache.
const ROWS: usize = 96;

/// How a stage's panel, of `own + boundary` rows and `own` columns, holds its coefficients.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Form {
    /// `[Bᵀ; Aᵀ]`.
    Explicit,
    /// `[L; C]`, with `B = L⁻ᵀ` and `A = −L⁻ᵀ Cᵀ`.
    Factored,
}

/// A class of nodes, and the coefficients that they share.
#[derive(Clone, Debug)]
pub(super) struct Stage {
    pub nodes: Vec<usize>,
    pub own: usize,
    pub form: Form,
    /// Where its panel lies among all the coefficients.
    pub span: Range<usize>,
}

impl Stage {
    /// A product and a sum for each coefficient on or below the diagonal.
    fn draw_operations(&self) -> f64 {
        (2 * self.span.len() - self.own * (self.own - 1)) as f64
    }
}

/// The size of a sparse factor, and the work in it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct FactorSize {
    /// The dense blocks of its tree.
    pub nodes: usize,
    /// Those whose coefficients had to be computed. The others share them.
    pub distinct_nodes: usize,
    /// The values that it stores.
    pub coefficients: usize,
    /// The floating-point operations of the factorisation.
    pub set_up_operations: f64,
    /// Those of one draw.
    pub draw_operations: f64,
}

/// The explicit form of a factored panel.
pub(super) fn made_explicit<T: Real>(factored: MatRef<T>, par: Par) -> Vec<T> {
    let (height, own) = factored.shape();
    let ((lower, coupling), mut panel) =
        (factored.split_at_row(own), vec![T::zero(); height * own]);
    let (mut inverse, gain) =
        MatMut::from_column_major_slice_mut(&mut panel, height, own).split_at_row_mut(own);
    T::invert_lower(inverse.rb_mut(), lower, par);
    T::product(gain, Accum::Replace, coupling, inverse.rb(), -T::one(), par);
    panel
}

/// From rows `[z, x(boundary)]`, the rows `x(own)`.
fn step_down<T: Real>(form: Form, panel: MatRef<T>, front: MatRef<T>, mut own: MatMut<T>) {
    if form == Form::Explicit {
        return T::product(own, Accum::Replace, front, panel, T::one(), Par::Seq);
    }
    let ((lower, coupling), (noise, boundary)) = (
        panel.split_at_row(own.ncols()),
        front.split_at_col(own.ncols()),
    );
    T::copy(own.rb_mut(), noise);
    T::product(
        own.rb_mut(),
        Accum::Add,
        boundary,
        coupling,
        -T::one(),
        Par::Seq,
    );
    T::solve_upper(lower.transpose(), own.transpose_mut(), Par::Seq);
}

/// The transpose of [`step_down`].
fn step_up<T: Real>(form: Form, panel: MatRef<T>, own: MatRef<T>, front: MatMut<T>) {
    if form == Form::Explicit {
        return T::product(
            front,
            Accum::Replace,
            own,
            panel.transpose(),
            T::one(),
            Par::Seq,
        );
    }
    let ((lower, coupling), (mut solved, boundary)) = (
        panel.split_at_row(own.ncols()),
        front.split_at_col_mut(own.ncols()),
    );
    T::copy(solved.rb_mut(), own);
    T::solve_lower(lower, solved.rb_mut().transpose_mut(), Par::Seq);
    T::product(
        boundary,
        Accum::Replace,
        solved.rb(),
        coupling.transpose(),
        -T::one(),
        Par::Seq,
    );
}

#[derive(Clone, Debug)]
pub(crate) struct Recursion<T> {
    pub(super) tree: Arc<Structure>,
    /// Each stage comes after the stages of its nodes' children.
    pub(super) stages: Vec<Stage>,
    pub(super) stage_of: Vec<usize>,
    /// The panels, end to end.
    pub(super) coefficients: Vec<T>,
}

impl<T: Real> Recursion<T> {
    /// From the rows `[B A]` of every node's own sites, end to end.
    pub(crate) fn from_gains(tree: Structure, gains: Vec<T>) -> Self {
        let mut end = 0;
        let stage = |node: usize| {
            let ((own, boundary), start) = (tree.sizes(node), end);
            end += own * (own + boundary);
            Stage {
                nodes: vec![node],
                own,
                form: Form::Explicit,
                span: start..end,
            }
        };
        let (stages, stage_of) = (
            (0..tree.len()).map(stage).collect(),
            (0..tree.len()).collect(),
        );
        Self {
            tree: Arc::new(tree),
            stages,
            stage_of,
            coefficients: gains,
        }
    }

    pub(crate) fn size(&self) -> FactorSize {
        FactorSize {
            nodes: self.tree.len(),
            distinct_nodes: self.stages.len(),
            coefficients: self.coefficients.len(),
            set_up_operations: self
                .stages
                .iter()
                .map(|stage| self.tree.operations_of(stage.nodes[0]))
                .sum(),
            draw_operations: self
                .stage_of
                .iter()
                .map(|&stage| self.stages[stage].draw_operations())
                .sum(),
        }
    }

    pub(super) fn panel(&self, stage: &Stage) -> &[T] {
        &self.coefficients[stage.span.clone()]
    }

    fn matrix(&self, stage: &Stage) -> MatRef<'_, T> {
        MatRef::from_column_major_slice(self.panel(stage), stage.span.len() / stage.own, stage.own)
    }

    /// The rows `[B A]` of a stage's own sites, end to end.
    pub(crate) fn gains(&self, stage: usize) -> Cow<'_, [T]> {
        let stage = &self.stages[stage];
        match stage.form {
            Form::Explicit => Cow::Borrowed(self.panel(stage)),
            Form::Factored => made_explicit(
                self.matrix(stage),
                threads_for(stage.span.len() * stage.own),
            )
            .into(),
        }
    }

    /// `x ← G x`: white noise becomes a draw of mean zero.
    pub(crate) fn downward(&self, x: &mut [T], scratch: &mut Scratch<T>) {
        self.for_each_group(
            self.stages.iter().rev(),
            scratch,
            |form, panel, nodes, front, own| {
                self.exchange(nodes, x, front, |field, gathered| *gathered = *field);
                step_down(
                    form,
                    panel,
                    MatRef::from_column_major_slice(front, nodes.len(), panel.nrows()),
                    MatMut::from_column_major_slice_mut(own, nodes.len(), panel.ncols()),
                );
                self.exchange(nodes, x, own, |field, drawn| *field = *drawn);
            },
        );
    }

    /// `x ← Gᵀ x`.
    fn upward(&self, x: &mut [T], scratch: &mut Scratch<T>) {
        self.for_each_group(
            self.stages.iter(),
            scratch,
            |form, panel, nodes, front, own| {
                self.exchange(nodes, x, own, |field, gathered| {
                    *gathered = std::mem::take(field)
                });
                step_up(
                    form,
                    panel,
                    MatRef::from_column_major_slice(own, nodes.len(), panel.ncols()),
                    MatMut::from_column_major_slice_mut(front, nodes.len(), panel.nrows()),
                );
                self.exchange(nodes, x, front, |field, sent| *field += *sent);
            },
        );
    }

    /// `x ← G Gᵀ x`, the covariance times `x`.
    pub(crate) fn solve(&self, x: &mut [T], scratch: &mut Scratch<T>) {
        self.upward(x, scratch);
        self.downward(x, scratch);
    }

    /// Calls `step` on groups of nodes that share a panel, with room for their fronts and for their own sites.
    fn for_each_group<'a>(
        &self,
        stages: impl Iterator<Item = &'a Stage>,
        scratch: &mut Scratch<T>,
        mut step: impl FnMut(Form, MatRef<T>, &[usize], &mut [T], &mut [T]),
    ) {
        for stage in stages {
            let panel = self.matrix(stage);
            // With a few rows, matrix-vector products are the faster.
            for nodes in stage
                .nodes
                .chunks(if stage.nodes.len() < 4 { 1 } else { ROWS })
            {
                scratch.with(nodes.len() * (panel.nrows() + stage.own), |room, _| {
                    let (front, own) = room.split_at_mut(nodes.len() * panel.nrows());
                    step(stage.form, panel, nodes, front, own);
                });
            }
        }
    }

    /// Pairs each entry of a column-major `block` with the value of `x` that it stands for.
    ///
    /// The block's columns are the first sites of the nodes' fronts.
    #[inline]
    fn exchange(
        &self,
        nodes: &[usize],
        x: &mut [T],
        block: &mut [T],
        pair: impl Fn(&mut T, &mut T),
    ) {
        for (member, &node) in nodes.iter().enumerate() {
            let columns = block
                .chunks_exact_mut(nodes.len())
                .zip(self.tree.front(node));
            columns.for_each(|(column, &site)| pair(&mut x[site as usize], &mut column[member]));
        }
    }
}
