//! The inverse of the downward recursion: the white noise that would have drawn a given field.
//!
//! With `P Q Pᵀ = L Lᵀ`, this is `w = Pᵀ Lᵀ P x`. It is one product, whatever the conditioning, and
//! each `wᵢ` is what is new in site `i`, given the sites that are eliminated after it.

use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::prelude::*;
use faer::{Accum, Par};

use super::batch::BATCH;
use super::recursion::{Form, Recursion};
use crate::Scratch;
use crate::field::kernels::Kernels;
use crate::field::transpose::{deinterleave, interleave};

/// Sites that are interleaved while they are in cache.
const CHUNK: usize = 256;

impl Recursion<f64> {
    /// `x ← M⁻¹ x`, for fields laid end to end.
    pub(crate) fn whiten(&self, fields: &mut [f64], scratch: &mut Scratch<f64>) {
        let sites = self.tree.size();
        for fields in fields.chunks_mut(BATCH * sites) {
            scratch.with_aligned(BATCH * (CHUNK + sites), |room, scratch| {
                let (rows, lanes) = room.split_at_mut(BATCH * CHUNK);
                let lanes = lanes.as_chunks_mut::<BATCH>().0;
                rows.fill(0.0);
                for (lanes, start) in lanes.chunks_mut(CHUNK).zip((0..).step_by(CHUNK)) {
                    for (row, field) in rows.chunks_exact_mut(CHUNK).zip(fields.chunks_exact(sites))
                    {
                        row[..lanes.len()].copy_from_slice(&field[start..][..lanes.len()]);
                    }
                    interleave(rows, CHUNK, BATCH, lanes);
                }
                self.whiten_lanes(lanes, scratch);
                for (lanes, start) in lanes.chunks(CHUNK).zip((0..).step_by(CHUNK)) {
                    deinterleave(lanes, rows, CHUNK, BATCH);
                    for (row, field) in rows.chunks_exact(CHUNK).zip(fields.chunks_exact_mut(sites))
                    {
                        field[start..][..lanes.len()].copy_from_slice(&row[..lanes.len()]);
                    }
                }
            });
        }
    }

    /// Children go first, since only they need a node's own values.
    fn whiten_lanes(&self, x: &mut [[f64; BATCH]], scratch: &mut Scratch<f64>) {
        let largest = BATCH * self.tree.largest_front();
        scratch.with_aligned(2 * largest, |room, _| {
            let (front, white) = room.split_at_mut(largest);
            for &node in self.tree.postorder() {
                let sites = self.tree.front(node);
                let stage = &self.stages[self.stage_of[node]];
                let front = &mut front[..BATCH * sites.len()];
                let white = &mut white[..BATCH * stage.own];
                for (entry, &site) in front.as_chunks_mut().0.iter_mut().zip(sites) {
                    *entry = x[site as usize];
                }
                step_back(
                    stage.form,
                    MatRef::from_column_major_slice(self.panel(stage), sites.len(), stage.own),
                    MatRef::from_column_major_slice(front, BATCH, sites.len()),
                    MatMut::from_column_major_slice_mut(white, BATCH, stage.own),
                );
                for (entry, &site) in white.as_chunks().0.iter().zip(sites) {
                    x[site as usize] = *entry;
                }
            }
        });
    }

    /// For each site, the number of sites in the subtree of the node that owns it.
    pub(crate) fn subtree_sizes(&self) -> Vec<usize> {
        let mut of_nodes = vec![0; self.tree.len()];
        let mut of_sites = vec![0; self.tree.size()];
        for &node in self.tree.postorder() {
            let (own, _) = self.tree.sizes(node);
            let below: usize = self
                .tree
                .children(node)
                .iter()
                .map(|&child| of_nodes[child])
                .sum();
            of_nodes[node] = own + below;
            for &site in &self.tree.front(node)[..own] {
                of_sites[site as usize] = own + below;
            }
        }
        of_sites
    }
}

/// From the rows `front = [x(own), x(boundary)]`, the rows `w = L̃⁻¹ (x(own) − Ã x(boundary))`.
fn step_back(form: Form, panel: MatRef<f64>, front: MatRef<f64>, mut white: MatMut<f64>) {
    let (top, bottom) = panel.split_at_row(white.ncols());
    let (own, boundary) = front.split_at_col(white.ncols());
    if form == Form::Explicit {
        f64::copy(white.rb_mut(), own);
        f64::product(white.rb_mut(), Accum::Add, boundary, bottom, -1.0, Par::Seq);
        return f64::solve_upper(top.transpose(), white.transpose_mut(), Par::Seq);
    }
    // The same, as `w = Lᵀ x(own) + Cᵀ x(boundary)`.
    let (full, lower) = (BlockStructure::Rectangular, BlockStructure::TriangularLower);
    triangular::matmul(
        white.rb_mut(),
        full,
        Accum::Replace,
        own,
        full,
        top,
        lower,
        1.0,
        Par::Seq,
    );
    f64::product(white, Accum::Add, boundary, bottom, 1.0, Par::Seq);
}
