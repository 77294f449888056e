//! Constraints that are solved for some sites, the pivots, in terms of the others.
//!
//! The fields that meet them are `x = x₀ + Z u`, for any `u` that is zero at the pivots. `Z` copies
//! the other sites, and gives each pivot as a combination of them. `x₀` is zero but at the pivots.
//!
//! A pivot hands its precision to the sites that it depends on. So each is the site of its equation
//! that is the most loosely held, and no site gets much more precision than it had.

use super::Constraints;
use crate::linalg::echelon::{self, Echelon, Equation, Pivoting};
use crate::linalg::sparse::{self, Sparse};
use crate::{Real, Result};

pub(crate) struct Substitution {
    pub pivots: Vec<usize>,
    /// For each pivot, its row of `Z` and its entry of `x₀`.
    pub rows: Sparse,
    pub values: Vec<f64>,
    pub is_pivot: Vec<bool>,
    /// The constraints that were not solved for a pivot. They read none.
    pub others: Vec<Equation>,
    /// `log det (A Aᵀ)`, where `A` has the rows `x[pivot] − row · x` and those of the others.
    pub log_det_of_gram: f64,
}

impl Substitution {
    /// Solves every constraint. `diagonal` is that of `Q`, after [`positive_diagonal`].
    pub(crate) fn of_all(constraints: &Constraints, diagonal: &[f64]) -> Result<Self> {
        Self::new(constraints, diagonal, Pivoting::Central, &|_, _| true)
    }

    /// Solves an equation for a pivot only if the rest of it `suits`, before back-substitution and
    /// after, and keeps the rows sparse.
    pub(crate) fn of_some(
        constraints: &Constraints,
        diagonal: &[f64],
        suits: &dyn Fn(usize, &Equation) -> bool,
    ) -> Result<Self> {
        let counts = echelon::counts(&constraints.equations(), diagonal.len());
        Self::new(constraints, diagonal, Pivoting::Sparse(&counts), suits)
    }

    fn new(
        constraints: &Constraints,
        diagonal: &[f64],
        pivoting: Pivoting,
        suits: &dyn Fn(usize, &Equation) -> bool,
    ) -> Result<Self> {
        let sites = diagonal.len();
        let unit = |site: usize| diagonal[site].sqrt().recip();
        let mut log_det_of_gram = constraints.log_det_of_gram();
        let mut others = Vec::new();

        let mut forward = Echelon::new(sites);
        let mut by_length = constraints.equations();
        by_length.sort_by_key(|equation| equation.entries.len());
        for equation in by_length {
            crate::deadline::check()?;
            let mut rest = forward.reduce(&equation);
            if rest.entries.is_empty() {
                return Err(dependent());
            }
            let pivot = pivoting.pivot(&rest, unit);
            let divisor = rest.solve_for(pivot);
            if suits(pivot, &rest) {
                log_det_of_gram -= 2.0 * divisor.abs().ln();
                forward.push(pivot, rest)?;
            } else {
                others.push(equation);
            }
        }

        // Back-substitution. A row that is given up leaves its pivot as a free site of earlier rows.
        let mut backward = Echelon::new(sites);
        for (pivot, mut rest) in forward.rows.into_iter().rev() {
            crate::deadline::check()?;
            let reduced = backward.reduce(&rest);
            if suits(pivot, &reduced) {
                backward.push(pivot, reduced)?;
            } else {
                let at = rest.entries.partition_point(|entry| entry.0 < pivot);
                rest.entries.insert(at, (pivot, 1.0));
                others.push(rest);
            }
        }
        let others = others.iter().map(|other| backward.reduce(other)).collect();

        let mut solved = backward.rows;
        solved.sort_by_key(|row| row.0);
        let mut is_pivot = vec![false; sites];
        for (pivot, _) in &solved {
            is_pivot[*pivot] = true;
        }
        Ok(Self {
            pivots: solved.iter().map(|row| row.0).collect(),
            rows: sparse::from_rows(solved.len(), sites, |at, entries| {
                let rest = solved[at].1.entries.iter();
                entries.extend(rest.map(|&(site, entry)| (site, -entry)))
            }),
            values: solved.iter().map(|row| row.1.value).collect(),
            is_pivot,
            others,
            log_det_of_gram,
        })
    }

    /// Whether each pivot has a known value, whatever the other sites are.
    pub(crate) fn only_fixes_sites(&self) -> bool {
        self.rows.nnz() == 0
    }

    /// The pivots that have a known value, with that value.
    pub(crate) fn fixed_sites(&self) -> impl Iterator<Item = (usize, f64)> {
        let fixed = (0..self.pivots.len()).filter(|&at| self.rows.row(at).nnz() == 0);
        fixed.map(|at| (self.pivots[at], self.values[at]))
    }

    /// `x ← scale · x₀ + Z x`.
    pub(crate) fn expand<T: Real>(&self, scale: f64, x: &mut [T]) {
        for (at, &pivot) in self.pivots.iter().enumerate() {
            let offset = scale * self.values[at];
            x[pivot] = if T::IS_EXTENDED {
                let terms = sparse::row(&self.rows, at).map(|(site, z)| T::of(z) * x[site]);
                T::of(offset) + terms.sum()
            } else {
                T::of(offset + sparse::row_dot(&self.rows, at, x))
            };
        }
    }

    /// `y ← Zᵀ y`, which is zero at the pivots.
    pub(crate) fn contract<T: Real>(&self, y: &mut [T]) {
        for (at, &pivot) in self.pivots.iter().enumerate() {
            let force = std::mem::take(&mut y[pivot]);
            for (site, z) in sparse::row(&self.rows, at) {
                y[site] += T::of(z) * force;
            }
        }
    }

    /// `Z`.
    pub(crate) fn matrix(&self) -> Sparse {
        let sites = self.is_pivot.len();
        let mut rows = 0..self.pivots.len();
        sparse::from_rows(sites, sites, |site, entries| {
            match self.is_pivot[site].then(|| rows.next()).flatten() {
                Some(at) => entries.extend(sparse::row(&self.rows, at)),
                None => entries.push((site, 1.0)),
            }
        })
    }

    /// The rows `x[pivot] − row · x`.
    pub(crate) fn equations(&self) -> Sparse {
        sparse::from_rows(self.pivots.len(), self.is_pivot.len(), |at, entries| {
            entries.extend(sparse::row(&self.rows, at).map(|(site, z)| (site, -z)));
            let pivot = self.pivots[at];
            entries.insert(
                entries.partition_point(|entry| entry.0 < pivot),
                (pivot, 1.0),
            );
        })
    }

    /// `Zᵀ Q Z`.
    pub(crate) fn congruent(&self, q: &Sparse) -> Sparse {
        if self.only_fixes_sites() {
            return q.filter(|row, column, _| !self.is_pivot[row] && !self.is_pivot[column]);
        }
        let z = self.matrix();
        sparse::product(&z.transpose(), |_| 1.0, &sparse::product(q, |_| 1.0, &z))
    }

    /// About the greatest precision that each site can have under the constraints, from the diagonal
    /// of `Q`. A site that they fix keeps its entry.
    pub(crate) fn conditional_precisions(&self, diagonal: &[f64]) -> Vec<f64> {
        let mut precisions = diagonal.to_vec();
        for (at, site, z) in self.rows.triplet_iter() {
            precisions[site] += z * z * diagonal[self.pivots[at]];
        }
        for (at, &pivot) in self.pivots.iter().enumerate() {
            let variances = sparse::row(&self.rows, at).map(|(site, z)| z * z / precisions[site]);
            let precision = variances.fold(0.0, f64::max).recip();
            if precision.is_finite() {
                precisions[pivot] = precision;
            }
        }
        precisions
    }
}

pub(crate) fn dependent() -> crate::Error {
    crate::Error::round_off(
        "the constraints are too nearly dependent, beside the precisions of the sites that they read"
            .into(),
    )
}

/// The diagonal of `Q`, where a site that no term holds has the precision that the constraints pass
/// on to it, or else a typical one.
pub(crate) fn positive_diagonal(diagonal: Vec<f64>, c: &Sparse) -> Vec<f64> {
    let is_held = |site: usize| diagonal[site] > 0.0;
    if (0..diagonal.len()).all(is_held) {
        return diagonal;
    }
    let mut filled: Vec<f64> = diagonal.iter().map(|entry| entry.max(0.0)).collect();
    let mean = filled.iter().sum::<f64>() / filled.len() as f64;
    for row in 0..c.nrows() {
        let held = sparse::row(c, row).filter(|entry| is_held(entry.0));
        let variances = held.map(|(site, entry)| entry * entry / diagonal[site]);
        let variance = variances.fold(0.0, f64::max);
        for (site, entry) in sparse::row(c, row) {
            if !is_held(site) && variance > 0.0 {
                filled[site] += entry * entry / variance;
            }
        }
    }
    for entry in filled.iter_mut().filter(|entry| !entry.is_normal()) {
        *entry = if mean > 0.0 { mean } else { 1.0 };
    }
    filled
}
