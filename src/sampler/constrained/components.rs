//! The sets of sites that neither `Q`, a constraint nor the regulariser joins to each other.
//!
//! They are independent, so each is corrected apart, and one solve serves a row of every component.
//! A graph with thousands of islands then costs no more than a connected one.

use std::collections::BTreeMap;

use nalgebra::DMatrix;

use crate::field::narrow;
use crate::linalg::sets::Sets;
use crate::linalg::sparse::{self, Sparse};
use crate::{Real, Result, Sampler};

#[derive(Default)]
pub(super) struct Component {
    /// In increasing order.
    pub sites: Vec<usize>,
    /// The rows of `C` that lie here.
    pub constraint_rows: Vec<usize>,
    /// The rows of `Eᵀ` that lie here.
    pub regulariser_rows: Vec<usize>,
}

impl Component {
    /// Some rows of a matrix, times columns over these sites.
    pub(super) fn product(
        &self,
        matrix: &Sparse,
        rows: &[usize],
        x: &DMatrix<f64>,
    ) -> DMatrix<f64> {
        let place = |site: usize| self.sites.partition_point(|&other| other < site);
        let mut product = DMatrix::zeros(rows.len(), x.ncols());
        for (at, &row) in rows.iter().enumerate() {
            let entries = sparse::row(matrix, row).map(|(site, entry)| (place(site), entry));
            let entries: Vec<_> = entries.collect();
            for (column, x) in x.as_slice().chunks_exact(self.sites.len()).enumerate() {
                product[(at, column)] = entries.iter().map(|&(at, entry)| entry * x[at]).sum();
            }
        }
        product
    }
}

/// The components that have a row of `C` or of `Eᵀ`. Without `Q`, all sites are taken to be joined.
pub(super) fn components(q: Option<&Sparse>, c: &Sparse, e_t: &Sparse) -> Vec<Component> {
    let sites = c.ncols();
    let mut sets = Sets::new(sites);
    if q.is_none() {
        (1..sites).for_each(|site| sets.join(0, site));
    }
    for matrix in [c, e_t].into_iter().chain(q) {
        for pair in (0..matrix.nrows()).flat_map(|row| matrix.pattern().lane(row).windows(2)) {
            sets.join(pair[0], pair[1]);
        }
    }
    let mut components = BTreeMap::<usize, Component>::new();
    for row in 0..c.nrows() {
        let root = sets.find(c.pattern().lane(row)[0]);
        components
            .entry(root)
            .or_default()
            .constraint_rows
            .push(row);
    }
    for row in 0..e_t.nrows() {
        let root = sets.find(e_t.pattern().lane(row)[0]);
        components
            .entry(root)
            .or_default()
            .regulariser_rows
            .push(row);
    }
    for site in 0..sites {
        if let Some(component) = components.get_mut(&sets.find(site)) {
            component.sites.push(site);
        }
    }
    components.into_values().collect()
}

/// `Σ matrixᵀ` on each component, for the rows that `rows_of` gives it.
pub(super) fn covariance_times<T: Real>(
    inner: &mut dyn Sampler<T, 1>,
    components: &[Component],
    matrix: &Sparse,
    rows_of: impl Fn(&Component) -> &[usize],
) -> Result<Vec<DMatrix<f64>>> {
    let mut products: Vec<DMatrix<f64>> = components
        .iter()
        .map(|component| DMatrix::zeros(component.sites.len(), rows_of(component).len()))
        .collect();
    let solves = products.iter().map(DMatrix::ncols).max().unwrap_or(0);
    for column in 0..solves {
        // Σ is block diagonal, so the components can share one right-hand side.
        let mut x = vec![0.0; matrix.ncols()];
        for component in components {
            if let Some(&row) = rows_of(component).get(column) {
                for (site, value) in sparse::row(matrix, row) {
                    x[site] = value;
                }
            }
        }
        let mut x = narrow::<T>(&x);
        inner.apply_covariance(&mut x)?;
        for (component, product) in components.iter().zip(&mut products) {
            if column < product.ncols() {
                for (at, &site) in component.sites.iter().enumerate() {
                    product[(at, column)] = x[site].widen();
                }
            }
        }
    }
    Ok(products)
}
