//! Gaussian elimination on sparse equations, taken one at a time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::sparse::{self, Sparse};
use crate::Result;

/// A pivot has at least this share of the largest entry. The freedom is used to avoid fill.
const PIVOT_THRESHOLD: f64 = 0.5;

/// A sum that has cancelled to this share of its terms is zero.
const CANCELLED: f64 = 64.0 * f64::EPSILON;

/// `Σ entry · x[site] = value`. The sites are in increasing order, and no entry is zero.
#[derive(Clone, Debug, Default)]
pub(crate) struct Equation {
    pub entries: Vec<(usize, f64)>,
    pub value: f64,
}

impl Equation {
    pub(crate) fn of_row(matrix: &Sparse, row: usize, value: f64) -> Self {
        let entries = sparse::row(matrix, row).filter(|entry| entry.1 != 0.0);
        Self {
            entries: entries.collect(),
            value,
        }
    }

    pub(crate) fn length(&self) -> f64 {
        let entries = self.entries.iter();
        entries.fold(0.0, |length: f64, entry| length.hypot(entry.1))
    }

    pub(crate) fn divide(&mut self, divisor: f64) {
        for (_, entry) in &mut self.entries {
            *entry /= divisor;
        }
        self.value /= divisor;
    }

    /// Takes out the pivot's entry and divides by it. Returns that entry.
    pub(crate) fn solve_for(&mut self, pivot: usize) -> f64 {
        let at = self.entries.partition_point(|entry| entry.0 < pivot);
        let (_, divisor) = self.entries.remove(at);
        self.divide(divisor);
        divisor
    }
}

/// The left-hand sides, as the rows of a matrix.
pub(crate) fn matrix_of(equations: &[Equation], sites: usize) -> Sparse {
    sparse::from_rows(equations.len(), sites, |row, entries| {
        entries.extend(&equations[row].entries)
    })
}

/// The number of equations that read each site.
pub(crate) fn counts(equations: &[Equation], sites: usize) -> Vec<usize> {
    let mut counts = vec![0; sites];
    for &(site, _) in equations.iter().flat_map(|equation| &equation.entries) {
        counts[site] += 1;
    }
    counts
}

/// How a pivot is chosen among the largest entries of an equation.
#[derive(Clone, Copy)]
pub(crate) enum Pivoting<'a> {
    /// The site that the fewest equations read, by these counts, and of those the last. A block's
    /// sites are then coupled only to the first layers beyond it, which keeps separators thin.
    Sparse(&'a [usize]),
    /// The middle one. A field that is pinned there strays the least.
    Central,
}

impl Pivoting<'_> {
    /// `unit` is the size of a typical value at a site.
    pub(crate) fn pivot(self, equation: &Equation, unit: impl Fn(usize) -> f64) -> usize {
        let size = |&(site, entry): &(usize, f64)| entry.abs() * unit(site);
        let largest = equation.entries.iter().map(size).fold(0.0, f64::max);
        let entries = equation.entries.iter().rev();
        let mut large = entries.filter(|entry| size(entry) >= PIVOT_THRESHOLD * largest);
        let best = match self {
            Self::Sparse(counts) => large.min_by_key(|entry| counts[entry.0]),
            Self::Central => large.nth(large.clone().count() / 2),
        };
        best.unwrap_or(&equation.entries[0]).0
    }
}

/// Equations that are each solved for a pivot, which no later one reads.
pub(crate) struct Echelon {
    /// Each pivot, with the rest of its equation: `x[pivot] + Σ entry · x[site] = value`.
    pub rows: Vec<(usize, Equation)>,
    row_of: Vec<Option<u32>>,
    entries: usize,
    /// At each site, a sum and the size of its terms. Both are zero between calls.
    sums: Vec<[f64; 2]>,
}

impl Echelon {
    pub(crate) fn new(sites: usize) -> Self {
        Self {
            rows: Vec::new(),
            row_of: vec![None; sites],
            entries: 0,
            sums: vec![[0.0; 2]; sites],
        }
    }

    /// Subtracts multiples of the rows from an equation, so that it reads no pivot.
    pub(crate) fn reduce(&mut self, equation: &Equation) -> Equation {
        let (mut touched, mut pending) = (Vec::new(), BinaryHeap::new());
        let mut value = 0.0;
        let mut next = Some((1.0, equation));
        while let Some((factor, equation)) = next.take() {
            value += factor * equation.value;
            for &(site, entry) in &equation.entries {
                let [sum, size] = &mut self.sums[site];
                if *size == 0.0 {
                    touched.push(site);
                    pending.extend(self.row_of[site].map(Reverse));
                }
                *sum += factor * entry;
                *size += (factor * entry).abs().max(f64::MIN_POSITIVE);
            }
            while next.is_none()
                && let Some(Reverse(row)) = pending.pop()
            {
                let (pivot, rest) = &self.rows[row as usize];
                let [sum, size] = &mut self.sums[*pivot];
                let factor = -std::mem::take(sum);
                next = (factor.abs() > CANCELLED * *size).then_some((factor, rest));
            }
        }
        touched.sort_unstable();
        let entries = touched.into_iter().filter_map(|site| {
            let [sum, size] = std::mem::take(&mut self.sums[site]);
            (sum.abs() > CANCELLED * size).then_some((site, sum))
        });
        Equation {
            entries: entries.collect(),
            value,
        }
    }

    /// Adds a reduced equation that is [solved](Equation::solve_for) for its pivot.
    pub(crate) fn push(&mut self, pivot: usize, rest: Equation) -> Result<()> {
        let before = self.entries;
        self.entries += rest.entries.len();
        // Asking the system is slow, so that is done whenever the rows have doubled.
        if self.entries.leading_zeros() < before.max(1 << 16).leading_zeros() {
            crate::memory::require(32.0 * self.entries as f64, "the constraints")?;
        }
        self.row_of[pivot] = Some(self.rows.len() as u32);
        self.rows.push((pivot, rest));
        Ok(())
    }
}
