//! The precision of a model whose terms are all local, assembled with no matrix for its stencils.

use std::collections::HashMap;

use super::{Model, term_name};
use crate::error::error;
use crate::field::shape;
use crate::linalg::rows::{Builder, Entry, Rows, entry, representative};
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;
use crate::{Boundary, Real, Result};

pub(crate) struct Local {
    /// `Q`.
    pub rows: Rows,
    /// The grid, without its axes of length 1.
    pub grid: Vec<usize>,
    /// The longest coupling along an axis, of any term and of any prior.
    pub reach: usize,
    pub prior_reach: usize,
    /// The share of `Q` from data that each read several sites.
    pub wide_data: Option<Sparse>,
}

/// The displacement and the weight of each entry of some stencils.
type Taps = Vec<(Vec<isize>, f64)>;

impl<T: Real> Model<T> {
    /// It is an error of kind `Unsupported` if a term has no sparse matrix, or a very full one.
    pub(crate) fn local(&self) -> Result<Local> {
        self.assembled(false)
    }

    /// The same, but a matrix may be full.
    pub(crate) fn local_or_full(&self) -> Result<Local> {
        self.require_precision()?;
        self.assembled(true)
    }

    fn assembled(&self, may_be_full: bool) -> Result<Local> {
        let mut taps = Taps::new();
        let mut diagonal: Option<Vec<f64>> = None;
        // Those of priors, and those of data.
        let mut matrices = [(Vec::new(), Vec::new()), (Vec::new(), Vec::new())];
        let mut reaches = [0, 0];
        for (index, (term, weight)) in self.weighted_terms().enumerate() {
            if let Some(precisions) = term.pointwise() {
                let sum = diagonal.get_or_insert_with(|| vec![0.0; precisions.len()]);
                vector::add_scaled(sum, weight, &precisions);
                continue;
            }
            let unfit = || {
                error!(
                    Unsupported,
                    "{} has no sparse matrix, or a very full one",
                    term_name(index)
                )
            };
            let reach = if self.has_covariance() {
                None
            } else {
                term.reach(&self.shape)
            };
            let reach = reach
                .or(may_be_full.then_some(self.sites()))
                .ok_or_else(unfit)?;
            let mut kind = 0;
            if let Some((sides, weights)) = term.stencil() {
                let lag = |(&at, side): (&usize, &usize)| at as isize - (side / 2) as isize;
                let lags = shape::map(sides, |at| at.iter().zip(sides).map(lag).collect());
                let all = lags
                    .into_iter()
                    .zip(weights.iter().map(|value| weight * value));
                taps.extend(all.filter(|tap| tap.1 != 0.0));
            } else {
                let matrix = term.sparse().ok_or_else(unfit)?;
                kind = usize::from(term.has_data() && averages(&matrix));
                matrices[kind].0.push(matrix);
                matrices[kind].1.push(weight);
            }
            reaches[kind] = reaches[kind].max(reach);
        }
        let [priors, wide_data] = matrices.map(|(matrices, weights)| {
            (!matrices.is_empty()).then(|| sparse::into_weighted_sum(matrices, &weights))
        });
        let matrices: Vec<&Sparse> = priors.iter().chain(&wide_data).collect();
        let mut rows = assemble(&self.shape, self.boundary, &taps, &matrices)?;
        if let Some(diagonal) = diagonal {
            vector::add_scaled(&mut rows.diagonal, 1.0, &diagonal);
        }
        Ok(Local {
            rows,
            grid: shape::squeeze(&self.shape),
            reach: reaches[0].max(reaches[1]),
            prior_reach: reaches[0],
            wide_data,
        })
    }
}

/// Whether the entries off the diagonal add up to no less than 0. Data that are differences act as a
/// prior does, and a model file states a penalty as such data.
fn averages(matrix: &Sparse) -> bool {
    let couplings = matrix
        .triplet_iter()
        .filter(|(row, column, _)| row != column);
    couplings.map(|entry| entry.2).sum::<f64>() >= 0.0
}

fn assemble(grid: &[usize], boundary: Boundary, taps: &Taps, matrices: &[&Sparse]) -> Result<Rows> {
    let lags = taps.iter().flat_map(|tap| &tap.0);
    let margin = lags.map(|lag| lag.unsigned_abs()).max().unwrap_or(0);
    let sites = shape::len(grid);
    let mut builder = Builder::new(sites)?;
    // The stencils' entries, class and diagonal at each distance from the edges.
    let mut known: Vec<(Vec<Entry>, (u32, f64))> = Vec::new();
    let mut numbers = HashMap::new();
    let mut current = (usize::MAX, 0);
    let mut at = vec![0; grid.len()];
    let mut entries = Vec::new();
    for site in 0..sites {
        let key = representative(grid, &at, margin);
        if key != current.0 {
            current = (key, *numbers.entry(key).or_insert(known.len()));
        }
        if current.1 == known.len() {
            let own = stencil_row(grid, boundary, taps, &at);
            let summed = builder.sum(&mut own.clone())?;
            known.push((own, summed));
        }
        let (own, mut summed) = (&known[current.1].0, known[current.1].1);
        entries.clear();
        for matrix in matrices {
            entries.extend(sparse::row(matrix, site).map(|pair| entry(site, pair)));
        }
        if !entries.is_empty() {
            entries.extend(own);
            summed = builder.sum(&mut entries)?;
        }
        builder.push(summed.0, summed.1);
        shape::advance(grid, &mut at);
    }
    Ok(builder.finish())
}

fn stencil_row(grid: &[usize], boundary: Boundary, taps: &Taps, at: &[usize]) -> Vec<Entry> {
    let site = shape::index(grid, at.iter().copied());
    let column = |lag: &[isize]| {
        (0..grid.len()).try_fold(0, |column, axis| {
            Some(
                column * grid[axis]
                    + boundary.resolve(at[axis] as isize + lag[axis], grid[axis])?,
            )
        })
    };
    let entries = taps
        .iter()
        .filter_map(|(lag, weight)| Some(entry(site, (column(lag)?, *weight))));
    entries.collect()
}
