//! The draws of an array, in bounded memory whichever way it is stored.
//!
//! Either each draw's values lie together, or each site's do. In the second case one pass over the
//! file gathers a block of draws, and the next block takes another pass.

use std::ops::Range;

use super::layout::Layout;
use super::values::Stored;
use crate::Result;
use crate::field::shape;
use crate::io::limits::reserve;
use crate::io::npy::to_row_major;

/// The values in a block: 128 MiB, or 64 draws of 512×512. Unit tests take many small blocks.
const BLOCK_VALUES: usize = if cfg!(test) { 64 } else { 1 << 24 };

/// A cache line between the draws of a block. Without it, draws whose length is a power of two
/// would all compete for one set of the cache.
const PADDING: usize = 8;

pub struct ArrayDraws {
    stored: Stored,
    layout: Layout,
    /// For a file in Fortran order, where each site stands in a stored draw.
    places: Vec<usize>,
    /// Some draws of one chain, with their sites in the stored order.
    block: Vec<f64>,
    /// The chain and the draws that are in the block.
    held: Option<(usize, Range<usize>)>,
}

impl ArrayDraws {
    pub fn new(stored: Stored, layout: Layout) -> Self {
        Self {
            stored,
            layout,
            places: Vec::new(),
            block: Vec::new(),
            held: None,
        }
    }

    /// Reads one draw, in row-major order.
    pub fn read(&mut self, chain: usize, draw: usize, out: &mut [f64]) -> Result<()> {
        let sites = out.len();
        let Layout { chains, length, .. } = self.layout;
        let draws_lie_together = self.layout.draws_last == self.stored.fortran_order;
        let is_row_major =
            !self.stored.fortran_order || shape::squeeze(&self.layout.draw_shape).len() == 1;
        let first = (chain * length + draw) * sites;

        if draws_lie_together && is_row_major {
            self.stored.read(first, 0, out)?;
        } else if draws_lie_together {
            self.block.resize(sites, 0.0);
            self.stored.read(first, 0, &mut self.block)?;
            self.reorder(0, out);
        } else {
            let start = self.hold(chain, draw, sites)? * (sites + PADDING);
            if is_row_major {
                out.copy_from_slice(&self.block[start..][..sites]);
            } else {
                self.reorder(start, out);
            }
        }
        if chain + 1 == chains && draw + 1 == length {
            self.stored.finish()?;
        }
        Ok(())
    }

    /// Copies the draw at `start` in the block, from Fortran order into row-major order.
    fn reorder(&mut self, start: usize, out: &mut [f64]) {
        if self.places.is_empty() {
            let in_order: Vec<usize> = (0..out.len()).collect();
            self.places = to_row_major(&in_order, &self.layout.draw_shape);
        }
        for (value, place) in out.iter_mut().zip(&self.places) {
            *value = self.block[start + place];
        }
    }

    /// Makes sure that the block has this draw, and returns its number there.
    fn hold(&mut self, chain: usize, draw: usize, sites: usize) -> Result<usize> {
        if let Some((held_chain, draws)) = &self.held
            && *held_chain == chain
            && draws.contains(&draw)
        {
            return Ok(draw - draws.start);
        }
        let Layout { chains, length, .. } = self.layout;
        let count = (BLOCK_VALUES / sites.max(chains).max(PADDING)).clamp(1, length - draw);
        let stride = sites + PADDING;
        if self.block.len() < count * stride {
            self.block.clear();
            reserve(&mut self.block, count * stride)?;
            self.block.resize(count * stride, 0.0);
        }
        // Only in Fortran order can there be several chains here, and then they vary fastest.
        let per_site = chains * length;
        let mut run = vec![0.0; (count - 1) * chains + 1];
        let gap = per_site - run.len();
        for site in 0..sites {
            let first = site * per_site + draw * chains + chain;
            self.stored.read(first, gap, &mut run)?;
            for k in 0..count {
                self.block[k * stride + site] = run[k * chains];
            }
        }
        self.held = Some((chain, draw..draw + count));
        Ok(0)
    }
}
