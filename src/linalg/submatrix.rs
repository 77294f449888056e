//! Exact solves on some of the sites.

use std::sync::Arc;

use super::frontal::{Recursion, Sharing, eliminate};
use super::ordering::minimum_degree;
use super::sparse::{self, Sparse};
use crate::error::ensure;
use crate::{Result, Scratch};

/// The factor of a matrix whose rows and columns are these sites.
pub(crate) struct Submatrix {
    pub sites: Vec<usize>,
    factor: Recursion<f64>,
}

impl Submatrix {
    pub(crate) fn new(sites: Vec<usize>, matrix: &Sparse, max_operations: f64) -> Result<Self> {
        let order = Arc::new(minimum_degree(matrix)?);
        let operations = order.operations();
        ensure!(
            operations <= max_operations,
            TooLarge,
            "a factor takes {operations:.0e} operations"
        );
        Ok(Self {
            sites,
            factor: eliminate(&order, matrix, Sharing::None)?.0,
        })
    }

    /// `x` has one value for each of the sites.
    pub(crate) fn solve(&self, x: &mut [f64], scratch: &mut Scratch<f64>) {
        self.factor.solve(x, scratch);
    }
}

/// The rows and columns of these sites, which are in ascending order.
pub(crate) fn select(matrix: &Sparse, sites: &[usize]) -> Sparse {
    sparse::from_rows(sites.len(), sites.len(), |row, entries| {
        for (column, value) in sparse::row(matrix, sites[row]) {
            entries.extend(sites.binary_search(&column).map(|column| (column, value)));
        }
    })
}
