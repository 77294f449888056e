//! Data between the sites of a grid, for a prior that has values at the sites alone.

use crate::error::{ensure, error};
use crate::field::{narrow, shape};
use crate::linalg::sparse;
use crate::model::spatial::{Points, Sites};
use crate::operator::SparseMatrix;
use crate::{NoiseLaw, Real, Result, Term};

impl Points {
    /// The data as a measurement of a grid, by linear interpolation along each axis. It goes with a
    /// prior such as a stencil. A kernel needs no interpolation: see [`RandomField`](super::RandomField).
    pub fn on_grid<T: Real>(&self, sites: &Sites) -> Result<Term<T>> {
        self.check_axes(sites)?;
        let Some(spacing) = sites.spacing() else {
            return Err(error!(
                Unsupported,
                "with scattered sites, points need a kernel as the prior"
            ));
        };
        let (grid, axes) = (sites.shape(), sites.axes());
        let mut rows = Vec::new();
        for (place, ..) in self.measured() {
            let mut row = vec![(0, 1.0)];
            let steps = sites.localised(place).into_iter().zip(spacing).zip(grid);
            for (((offset, step), &side), stride) in steps.zip(shape::strides(grid)) {
                let nearest = (offset / step).round();
                let at = if nearest * step == offset {
                    nearest
                } else {
                    offset / step
                };
                ensure!(
                    (0.0..=(side - 1) as f64).contains(&at),
                    Invalid,
                    "the point {:?} lies outside the grid, where only a kernel has values",
                    &place[..axes]
                );
                let ends = [
                    (at as usize, 1.0 - at.fract()),
                    (at as usize + 1, at.fract()),
                ];
                let split = |(site, weight): (usize, f64)| {
                    ends.map(|(at, share)| (site + at * stride, weight * share))
                };
                row = row
                    .into_iter()
                    .flat_map(split)
                    .filter(|entry| entry.1 > 0.0)
                    .collect();
            }
            rows.push(row);
        }
        let matrix = sparse::from_rows(rows.len(), sites.len(), |at, entries| {
            entries.extend(&rows[at])
        });
        self.measurement(&matrix, 0.0)
    }

    /// The term in which the rows of `matrix` give the measured values, less `mean`.
    pub(super) fn measurement<T: Real>(
        &self,
        matrix: &sparse::Sparse,
        mean: f64,
    ) -> Result<Term<T>> {
        let (values, precisions): (Vec<f64>, Vec<f64>) = self
            .measured()
            .map(|(_, value, noise)| (value - mean, noise.recip()))
            .unzip();
        // Rounded rows would move close exact data, and hide that they depend on each other.
        let operator = SparseMatrix::<T, f64>::unrounded(matrix.clone())?;
        Ok(Term::measurement(
            operator,
            narrow::<T>(&values),
            NoiseLaw::precisions(narrow::<T>(&precisions)),
        ))
    }
}
