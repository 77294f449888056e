//! Every marginal variance, by one downward pass: selected inversion (Takahashi et al., 1973).
//!
//! A node reads the covariance `Σ` of its boundary from its parent's front. Its own sites are
//! `Ã z̃(boundary) + L̃ w̃`, so the front's covariance, Fieguth's `P̃(s)`, is
//!
//! ```text
//! [ L̃ L̃ᵀ + Ã Σ Ãᵀ   Ã Σ ]
//! [      Σ Ãᵀ         Σ  ].
//! ```
//!
//! The cost is of the order of a factorisation in which no nodes share their work.

use std::borrow::Cow;

use faer::Accum;
use faer::prelude::*;

use super::recursion::Recursion;
use crate::field::kernels::threads_for;
use crate::linalg::sparse::{self, Sparse};
use crate::{Real, Scratch};

impl<T: Real> Recursion<T> {
    pub(crate) fn variances(&self) -> Vec<T> {
        self.variances_at(&vec![true; self.tree.len()])
    }

    /// The same, given that sites of one orbit have equal variances. Each orbit is named by one of
    /// its sites, and only the nodes that are needed to reach each are visited.
    pub(crate) fn variances_by_orbit(&self, orbits: &[usize]) -> Vec<T> {
        let tree = &*self.tree;
        let mut by_depth: Vec<usize> = (0..tree.len())
            .filter(|&node| tree.parent(node).is_none())
            .collect();
        let mut needed = vec![false; tree.len()];
        let mut members = vec![None; orbits.len()];
        for next in 0..tree.len() {
            let node = by_depth[next];
            by_depth.extend(tree.children(node));
            for &site in &tree.front(node)[..tree.sizes(node).0] {
                needed[node] |= *members[orbits[site as usize]].get_or_insert(site) == site;
            }
        }
        for &node in tree.postorder() {
            needed[node] |= tree.children(node).iter().any(|&child| needed[child]);
        }
        let found = self.variances_at(&needed);
        orbits
            .iter()
            .map(|&orbit| members[orbit].map_or(T::nan(), |site| found[site as usize]))
            .collect()
    }

    /// The variance of each row's product with the field. It is read from the front that holds all of
    /// the row's sites, as one does if they are each other's neighbours. Any other row takes a solve.
    pub(crate) fn variances_of(&self, rows: &Sparse) -> Vec<f64> {
        let tree = &*self.tree;
        let mut owners = vec![0; tree.size()];
        for node in 0..tree.len() {
            for &site in &tree.front(node)[..tree.sizes(node).0] {
                owners[site as usize] = node;
            }
        }
        // Only the first node that owns one of the sites can hold them all.
        let mut rows_at = vec![Vec::new(); tree.len()];
        for (row, entries) in rows.row_iter().enumerate() {
            if let Some(node) = entries.col_indices().iter().map(|&site| owners[site]).min() {
                rows_at[node].push(row);
            }
        }
        let is_joint = |node: usize| rows_at[node].iter().any(|&row| rows.row(row).nnz() > 1);
        let mut variances = vec![0.0; rows.nrows()];
        let mut places = vec![0; tree.size()];
        let needed = vec![true; tree.len()];
        self.visit_fronts(&needed, &is_joint, &mut |node, covariance| {
            let front = tree.front(node);
            for (place, &site) in front.iter().enumerate() {
                places[site as usize] = place;
            }
            for &row in &rows_at[node] {
                let entries = sparse::row(rows, row);
                let is_held = |site: usize| front.get(places[site]) == Some(&(site as u32));
                if !entries.clone().all(|entry| is_held(entry.0)) {
                    variances[row] = self.variance_by_solve(entries);
                    continue;
                }
                for (i, a) in entries.clone() {
                    let column = &covariance[places[i] * front.len()..];
                    let terms = entries.clone().map(|(j, b)| b * column[places[j]].widen());
                    variances[row] += a * terms.sum::<f64>();
                }
            }
        });
        variances
    }

    /// `‖Mᵀ w‖²`.
    fn variance_by_solve(&self, w: impl Iterator<Item = (usize, f64)>) -> f64 {
        let mut x = vec![T::zero(); self.tree.size()];
        for (site, weight) in w {
            x[site] = T::of(weight);
        }
        self.upward(&mut x, &mut Scratch::new());
        crate::linalg::vector::dot(&x, &x)
    }

    /// Those of the needed nodes' own sites.
    fn variances_at(&self, needed: &[bool]) -> Vec<T> {
        let tree = &*self.tree;
        let mut variances = vec![T::zero(); tree.size()];
        self.visit_fronts(needed, &|_| false, &mut |node, covariance| {
            let front = tree.front(node);
            for (at, &site) in front[..tree.sizes(node).0].iter().enumerate() {
                variances[site as usize] = covariance[at * front.len() + at];
            }
        });
        variances
    }

    /// Hands out the covariance of each needed node's front. Only the variances of its own sites are
    /// sure to be there, unless it `is_joint`. The parent of a needed node is needed.
    fn visit_fronts(
        &self,
        needed: &[bool],
        is_joint: &dyn Fn(usize) -> bool,
        visit: &mut dyn FnMut(usize, &[T]),
    ) {
        let tree = &*self.tree;
        let stage_of = &self.stage_of;
        // A stage's explicit panel, kept until the last of its nodes has used it.
        let mut shared: Vec<Option<Cow<[T]>>> = vec![None; self.stages.len()];
        // The ancestors of the current node, with their fronts' covariances.
        let mut path = Vec::<(usize, Vec<T>)>::new();
        let mut spare = Vec::new();
        let mut runs = Vec::new();
        for &node in tree.postorder().iter().rev().filter(|&&node| needed[node]) {
            while let Some((_, finished)) =
                path.pop_if(|(above, _)| Some(*above) != tree.parent(node))
            {
                spare.push(finished);
            }
            let (own, boundary) = tree.sizes(node);
            let height = own + boundary;
            let mut covariance: Vec<T> = spare.pop().unwrap_or_default();
            covariance.resize(covariance.len().max(height * height), T::zero());
            // Σ is a submatrix of the parent's covariance.
            if let Some((parent, above)) = path.last() {
                let above_height = tree.front(*parent).len();
                tree.runs(node, &mut runs);
                for (column, &slot) in covariance[own * height..]
                    .chunks_exact_mut(height)
                    .zip(tree.slots(node))
                {
                    let source = &above[slot as usize * above_height..];
                    for run in &runs {
                        column[own + run.start..][..run.len]
                            .copy_from_slice(&source[run.slot..][..run.len]);
                    }
                }
                // The first child is visited last. Without this, a chain would keep every
                // covariance.
                if tree.children(*parent)[0] == node {
                    spare.extend(path.pop().map(|(_, finished)| finished));
                }
            }

            let stage = &self.stages[stage_of[node]];
            let panel = shared[stage_of[node]]
                .take()
                .unwrap_or_else(|| self.gains(stage_of[node]));
            let front = MatMut::from_column_major_slice_mut(
                &mut covariance[..height * height],
                height,
                height,
            );
            propagate(
                front,
                MatRef::from_column_major_slice(&panel, height, own),
                !is_joint(node) && !tree.children(node).iter().any(|&child| needed[child]),
            );
            if stage.nodes[0] != node {
                shared[stage_of[node]] = Some(panel);
            }
            visit(node, &covariance);
            path.push((node, covariance));
        }
    }
}

/// Completes a front's covariance from its boundary block, by `P̃(own) = Q̃ + Ã P̃(boundary) Ãᵀ`.
/// A leaf needs only the diagonal.
fn propagate<T: Real>(front: MatMut<T>, panel: MatRef<T>, leaf: bool) {
    let (height, own) = panel.shape();
    let par = threads_for(own * height * height);
    let (l_tilde_t, a_tilde_t) = panel.split_at_row(own);
    let (mut columns, rest) = front.split_at_col_mut(own);
    let (cross_t, sigma) = rest.split_at_row_mut(own);
    let (mut inner, mut cross) = columns.rb_mut().split_at_row_mut(own);
    // The cross-covariance Σ Ãᵀ, and then L̃ L̃ᵀ + Ã Σ Ãᵀ.
    T::product(
        cross.rb_mut(),
        Accum::Replace,
        sigma.rb(),
        a_tilde_t,
        T::one(),
        par,
    );
    if leaf {
        let dot = |a: MatRef<T>, b: MatRef<T>, at: usize| {
            a.col(at)
                .iter()
                .zip(b.col(at).iter())
                .map(|(&a, &b)| a * b)
                .sum::<T>()
        };
        for at in 0..own {
            inner[(at, at)] = dot(l_tilde_t, l_tilde_t, at) + dot(a_tilde_t, cross.rb(), at);
        }
    } else {
        T::lower_product(
            inner.rb_mut(),
            Accum::Replace,
            l_tilde_t.transpose(),
            l_tilde_t,
            T::one(),
            par,
        );
        T::lower_product(
            inner.rb_mut(),
            Accum::Add,
            a_tilde_t.transpose(),
            cross.rb(),
            T::one(),
            par,
        );
        for column in 1..own {
            let (left, right) = inner.rb_mut().split_at_col_mut(column);
            T::copy(
                right.get_mut(..column, ..1),
                left.rb().subrows(column, 1).transpose(),
            );
        }
        T::copy(cross_t, cross.rb().transpose());
    }
}
