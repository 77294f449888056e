//! Averages over blocks of sites.

use std::sync::Arc;

use nalgebra_sparse::CsrMatrix;

use super::symbol::Filter;
use super::{Operator, Symbol, shapes};
use crate::error::ensure;
use crate::field::shape;
use crate::linalg::sparse;
use crate::{Grid, Real, Result, Scratch};

/// The mean of each block of a grid. A block cut short by the edge averages the sites that it has.
#[derive(Clone, Debug)]
pub struct BlockMean<T> {
    input: Vec<usize>,
    output: Vec<usize>,
    block: Vec<usize>,
    /// The block of each site.
    blocks: Vec<u32>,
    /// One over the size of each block.
    shares: Vec<T>,
}

impl<T: Real> BlockMean<T> {
    /// Means over blocks of shape `block`, starting at the origin.
    pub fn new<const D: usize>(grid: Grid<D>, block: [usize; D]) -> Result<Self> {
        Self::on(&grid.shape(), &block)
    }

    pub(crate) fn on(input: &[usize], block: &[usize]) -> Result<Self> {
        shape::checked_len(input)?;
        ensure!(
            !block.contains(&0),
            Invalid,
            "a block needs at least one site on each axis, not {block:?}"
        );
        let block: Vec<usize> = block
            .iter()
            .zip(input)
            .map(|(&block, &side)| block.min(side))
            .collect();
        let output: Vec<usize> = input
            .iter()
            .zip(&block)
            .map(|(side, &block)| side.div_ceil(block))
            .collect();
        let blocks = shape::map(input, |at| {
            shape::index(&output, at.iter().zip(&block).map(|(at, block)| at / block)) as u32
        });
        let size = |at: &[usize]| {
            (0..at.len())
                .map(|axis| block[axis].min(input[axis] - at[axis] * block[axis]))
                .product::<usize>()
        };
        let shares = shape::map(&output, |at| T::of(1.0 / size(at) as f64));
        Ok(Self {
            input: input.to_vec(),
            output,
            block,
            blocks,
            shares,
        })
    }
}

impl<T: Real> Operator<T> for BlockMean<T> {
    crate::operator::built_in!();
    shapes!(input => output);

    fn apply(&self, x: &[T], y: &mut [T], _: &mut Scratch<T>) {
        y.fill(T::zero());
        for (&x, &block) in x.iter().zip(&self.blocks) {
            y[block as usize] += x * self.shares[block as usize];
        }
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T], _: &mut Scratch<T>) {
        for (x, &block) in x.iter_mut().zip(&self.blocks) {
            *x = y[block as usize] * self.shares[block as usize];
        }
    }

    fn sparse(&self) -> Option<CsrMatrix<f64>> {
        let adjoint = sparse::from_rows(self.blocks.len(), self.shares.len(), |site, entries| {
            let block = self.blocks[site] as usize;
            entries.push((block, self.shares[block].widen()));
        });
        Some(adjoint.transpose())
    }

    /// A box filter, read at each block's last site.
    fn symbol(&self) -> Option<Symbol> {
        let inside = |at: &[usize]| at.iter().zip(&self.block).all(|(at, block)| at < block);
        let response = shape::map(&self.input, |at| {
            if inside(at) {
                self.shares[0].widen()
            } else {
                0.0
            }
        });
        let picks = shape::map(&self.output, |at| {
            let last = (0..at.len())
                .map(|axis| ((at[axis] + 1) * self.block[axis]).min(self.input[axis]) - 1);
            shape::index(&self.input, last) as u32
        });
        let mut symbol = Symbol::single(
            Some(Arc::new(Filter::new(&self.input, &response, true))),
            Some(picks.into()),
        );
        symbol.exact = self
            .input
            .iter()
            .zip(&self.block)
            .all(|(side, block)| side % block == 0);
        Some(symbol)
    }
}
