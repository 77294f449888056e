//! Operators that read some sites and ignore the rest.

use std::marker::PhantomData;
use std::sync::Arc;

use nalgebra_sparse::CsrMatrix;

use super::{Operator, Symbol, shapes};
use crate::error::ensure;
use crate::field::shape;
use crate::linalg::sparse;
use crate::{Grid, Real, Result, Scratch};

/// A mask or a decimation: `y[i] = x[sites[i]]`.
#[derive(Clone, Debug)]
pub struct Selection<T> {
    input: Vec<usize>,
    output: Vec<usize>,
    sites: Arc<[u32]>,
    scalar: PhantomData<T>,
}

impl<T: Real> Selection<T> {
    /// The sites for which `keep` is true, as a vector in row-major order.
    pub fn mask<const D: usize>(
        grid: Grid<D>,
        mut keep: impl FnMut([usize; D]) -> bool,
    ) -> Result<Self> {
        shape::checked_len(&grid.shape())?;
        let kept = shape::map(&grid.shape(), |at| {
            keep(std::array::from_fn(|axis| at[axis]))
        });
        let sites: Arc<[u32]> = (0..)
            .zip(kept)
            .filter_map(|(site, kept)| kept.then_some(site))
            .collect();
        Ok(Self {
            input: grid.shape().to_vec(),
            output: vec![sites.len()],
            sites,
            scalar: PhantomData,
        })
    }

    /// Every `factor`-th site on each axis from `offset` on: `y[i] = x[factor · i + offset]`.
    pub fn decimation<const D: usize>(
        grid: Grid<D>,
        factor: [usize; D],
        offset: [usize; D],
    ) -> Result<Self> {
        let input = grid.shape();
        shape::checked_len(&input)?;
        ensure!(
            !factor.contains(&0),
            Invalid,
            "a decimation's factor must be at least 1, not {factor:?}"
        );
        ensure!(
            (0..D).all(|axis| offset[axis] < input[axis]),
            Invalid,
            "the offset {offset:?} is outside a {} grid",
            shape::text(&input)
        );
        let output: Vec<usize> = (0..D)
            .map(|axis| (input[axis] - offset[axis]).div_ceil(factor[axis]))
            .collect();
        let site = |at: &[usize]| {
            shape::index(
                &input,
                (0..D).map(|axis| factor[axis] * at[axis] + offset[axis]),
            ) as u32
        };
        Ok(Self {
            input: input.to_vec(),
            sites: shape::map(&output, site).into(),
            output,
            scalar: PhantomData,
        })
    }
}

impl<T: Real> Operator<T> for Selection<T> {
    crate::operator::built_in!();
    shapes!(input => output);

    fn apply(&self, x: &[T], y: &mut [T], _: &mut Scratch<T>) {
        for (y, &site) in y.iter_mut().zip(&*self.sites) {
            *y = x[site as usize];
        }
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T], _: &mut Scratch<T>) {
        x.fill(T::zero());
        for (&y, &site) in y.iter().zip(&*self.sites) {
            x[site as usize] += y;
        }
    }

    fn sparse(&self) -> Option<CsrMatrix<f64>> {
        Some(sparse::from_rows(
            self.sites.len(),
            self.input_len(),
            |row, entries| entries.push((self.sites[row] as usize, 1.0)),
        ))
    }

    fn symbol(&self) -> Option<Symbol> {
        Some(Symbol::single(None, Some(self.sites.clone())))
    }
}
