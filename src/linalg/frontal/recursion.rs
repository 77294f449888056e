//! The downward recursion: Fieguth's (23) and (24), for the own sites of each node.
//!
//! ```text
//! z̃(own) = Ã z̃(boundary) + L̃ w̃,    w̃ ~ N(0, I)
//! ```
//!
//! The boundary is the part of the parent's state `z̃(ps)` that matters. A root has none, and there
//! the step is (23). The paper's state also repeats the boundary, which here is never copied.
//!
//! Run from the roots, the recursion is a linear map `z̃ = M w̃`, and `M Mᵀ` is the covariance. Its
//! transpose runs from the leaves, and the two together solve with the precision matrix. Each costs
//! a product and a sum for every coefficient of every node.
//!
//! The nodes of a *stage* share their coefficients, which are stored as one *panel*. Their fronts
//! are the rows of one matrix, so a step is one product, and the code holds each equation
//! transposed.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use faer::prelude::*;
use faer::{Accum, Par};

use super::structure::Structure;
use crate::field::kernels::threads_for;
use crate::{Real, Scratch};

/// Rows gathered for one product: enough to fill the vector units, few enough to stay in cache.
const ROWS: usize = 96;

/// With fewer nodes than this in a stage, matrix-vector products are the faster.
const MIN_ROWS: usize = 4;

/// How a stage's panel, of `own + boundary` rows and `own` columns, holds its coefficients.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Form {
    /// `[L̃ᵀ; Ãᵀ]`.
    Explicit,
    /// `[L; C]`, with `L̃ = L⁻ᵀ` and `Ã = −L⁻ᵀ Cᵀ`.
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

/// `[L̃ᵀ; Ãᵀ]` from `[L; C]`: the matrices of (19) and (22).
pub(super) fn explicit_panel<T: Real>(factored: MatRef<T>, par: Par) -> Vec<T> {
    let (height, own) = factored.shape();
    let (l, c) = factored.split_at_row(own);
    let mut panel = vec![T::zero(); height * own];
    let (mut l_tilde_t, a_tilde_t) =
        MatMut::from_column_major_slice_mut(&mut panel, height, own).split_at_row_mut(own);
    // L̃ᵀ = L⁻¹, and Ãᵀ = −C L⁻¹.
    T::invert_lower(l_tilde_t.rb_mut(), l, par);
    T::product(a_tilde_t, Accum::Replace, c, l_tilde_t.rb(), -T::one(), par);
    panel
}

/// (23) and (24): from the rows `front = [w̃, z̃(boundary)]`, the rows `z̃(own)`.
fn step_down<T: Real>(form: Form, panel: MatRef<T>, front: MatRef<T>, mut own: MatMut<T>) {
    if form == Form::Explicit {
        // z̃(own) = L̃ w̃ + Ã z̃(boundary).
        return T::product(own, Accum::Replace, front, panel, T::one(), Par::Seq);
    }
    let (l, c) = panel.split_at_row(own.ncols());
    let (w_tilde, boundary) = front.split_at_col(own.ncols());
    // The same, as z̃(own) = L⁻ᵀ (w̃ − Cᵀ z̃(boundary)).
    T::copy(own.rb_mut(), w_tilde);
    T::product(own.rb_mut(), Accum::Add, boundary, c, -T::one(), Par::Seq);
    T::solve_upper(l.transpose(), own.transpose_mut(), Par::Seq);
}

/// The transpose of [`step_down`]: from the rows `x(own)`, the rows `[L̃ᵀ x, Ãᵀ x]`.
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
    let (l, c) = panel.split_at_row(own.ncols());
    let (mut solved, boundary) = front.split_at_col_mut(own.ncols());
    // L̃ᵀ x = L⁻¹ x, and Ãᵀ x = −C L⁻¹ x.
    T::copy(solved.rb_mut(), own);
    T::solve_lower(l, solved.rb_mut().transpose_mut(), Par::Seq);
    T::product(
        boundary,
        Accum::Replace,
        solved.rb(),
        c.transpose(),
        -T::one(),
        Par::Seq,
    );
}

/// `Ã` and `L̃` for every node of a tree: the smoothing-error model (18).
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
    /// From the rows `[L̃ Ã]` of every node's own sites, end to end.
    pub(crate) fn from_gains(tree: Structure, gains: Vec<T>) -> Self {
        let mut stages = Vec::with_capacity(tree.len());
        let mut end = 0;
        for node in 0..tree.len() {
            let (own, boundary) = tree.sizes(node);
            let span = end..end + own * (own + boundary);
            end = span.end;
            stages.push(Stage {
                nodes: vec![node],
                own,
                form: Form::Explicit,
                span,
            });
        }
        let stage_of = (0..tree.len()).collect();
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

    /// The rows `[L̃ Ã]` of a stage's own sites, end to end.
    pub(crate) fn gains(&self, stage: usize) -> Cow<'_, [T]> {
        let stage = &self.stages[stage];
        match stage.form {
            Form::Explicit => Cow::Borrowed(self.panel(stage)),
            Form::Factored => explicit_panel(
                self.matrix(stage),
                threads_for(stage.span.len() * stage.own),
            )
            .into(),
        }
    }

    /// `x ← M x`: white noise becomes a draw of mean zero.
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

    /// `x ← Mᵀ x`.
    pub(crate) fn upward(&self, x: &mut [T], scratch: &mut Scratch<T>) {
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

    /// `x ← M Mᵀ x`, the covariance times `x`. From the right-hand side `b`, it gives the estimates
    /// `ẑ`.
    pub(crate) fn solve(&self, x: &mut [T], scratch: &mut Scratch<T>) {
        self.upward(x, scratch);
        self.downward(x, scratch);
    }

    /// Calls `step` on groups of nodes that share a panel, with room for their fronts and for their
    /// own sites.
    fn for_each_group<'a>(
        &self,
        stages: impl Iterator<Item = &'a Stage>,
        scratch: &mut Scratch<T>,
        mut step: impl FnMut(Form, MatRef<T>, &[usize], &mut [T], &mut [T]),
    ) {
        for stage in stages {
            let panel = self.matrix(stage);
            let rows = if stage.nodes.len() < MIN_ROWS {
                1
            } else {
                ROWS
            };
            for nodes in stage.nodes.chunks(rows) {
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
            for (column, &site) in columns {
                pair(&mut x[site as usize], &mut column[member]);
            }
        }
    }
}
