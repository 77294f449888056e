//! From the equations that a user gave to independent ones that are well conditioned.
//!
//! Most sets are that already, which the factor of `C Cᵀ` shows. Otherwise Gaussian elimination
//! drops each row that earlier ones imply, and replaces each that they nearly imply by what is left
//! of it. That keeps the rows sparse. Only if they are still ill-conditioned, as the rows of a blur
//! are, does Gram and Schmidt's method make them orthonormal.

use crate::error::{ensure, error};
use crate::linalg::echelon::{self, Echelon, Equation, Pivoting};
use crate::linalg::gram::Gram;
use crate::linalg::vector;
use crate::{Error, Result};

/// A row is redundant if the others leave no more than this of it. It is a few roundings of `f32`,
/// in which the rows may have been given.
const REDUNDANT: f64 = 2e-7;

/// A row of which the others leave less than this is replaced by what they leave.
const NEARLY_IMPLIED: f64 = 1e-2;

/// A redundant row whose value is off by this share of the largest one contradicts the others.
const PLAIN_CLASH: f64 = 0.1;

/// The least eigenvalue of `C Cᵀ` with which the rows stay as they were given, and the least with
/// which they stay sparse.
const AS_GIVEN: f64 = 1e-6;
const SPARSE: f64 = 1e-10;

/// Up to this many columns are kept out of `C Cᵀ`, if more than [`MANY_READERS`] rows read each.
const MAX_APART: usize = 32;
const MANY_READERS: usize = 200;

/// Gram and Schmidt's method takes about a minute for this many products.
const MAX_PRODUCTS: f64 = 1e11;

pub(super) struct Independent {
    /// Each has length 1.
    pub equations: Vec<Equation>,
    /// The factor of `C Cᵀ`, unless that is the identity.
    pub gram: Option<Gram>,
    /// The sum of the logarithms of the lengths by which the rows were divided.
    pub log_lengths: f64,
    /// The most that was left of a row that was dropped.
    pub dropped: f64,
    /// The least that was left of one that was replaced.
    pub replaced: f64,
}

pub(super) fn contradiction() -> Error {
    error!(Invalid, "the constraints contradict each other")
}

impl Independent {
    /// No equation may be empty.
    pub(super) fn new(equations: Vec<Equation>, sites: usize) -> Result<Self> {
        let mut set = Self {
            equations: Vec::with_capacity(equations.len()),
            gram: None,
            log_lengths: 0.0,
            dropped: 0.0,
            replaced: 1.0,
        };
        for equation in equations {
            set.keep(equation);
        }
        if set.factor(sites, AS_GIVEN, false)? {
            return Ok(set);
        }
        let given = (set.equations.clone(), set.log_lengths);
        set.eliminate(sites)?;
        if !set.factor(sites, SPARSE, true)? {
            // Elimination may have dropped a row that an ill-conditioned set only barely implies.
            (set.equations, set.log_lengths) = given;
            (set.dropped, set.replaced) = (0.0, 1.0);
            set.orthonormalise(sites)?;
        }
        Ok(set)
    }

    fn keep(&mut self, mut equation: Equation) {
        let length = equation.length();
        equation.divide(length);
        self.log_lengths += length.ln();
        self.equations.push(equation);
    }

    /// Whether `C Cᵀ` has no eigenvalue below `least`. If so, it is factored.
    fn factor(&mut self, sites: usize, least: f64, may_be_full: bool) -> Result<bool> {
        let counts = echelon::counts(&self.equations, sites);
        // Rows that share no site are orthonormal.
        if counts.iter().all(|&count| count <= 1) {
            return Ok(true);
        }
        let mut apart: Vec<usize> = (0..sites)
            .filter(|&site| counts[site] > MANY_READERS)
            .collect();
        if apart.len() > MAX_APART {
            apart.clear();
        }
        let c = echelon::matrix_of(&self.equations, sites);
        self.gram = Gram::new(&c, &apart, least)?;
        if self.gram.is_none() && may_be_full && !apart.is_empty() {
            self.gram = Gram::new(&c, &[], least)?;
        }
        Ok(self.gram.is_some())
    }

    /// Takes out the rows, the shortest first, so that a datum at a single site is never replaced.
    fn take_by_length(&mut self) -> Vec<Equation> {
        self.equations
            .sort_by_key(|equation| equation.entries.len());
        std::mem::take(&mut self.equations)
    }

    fn eliminate(&mut self, sites: usize) -> Result<()> {
        let counts = echelon::counts(&self.equations, sites);
        // A pivot that many rows read would be added to each of them.
        let unit = |site: usize| (counts[site] as f64).sqrt().recip();
        let mut echelon = Echelon::new(sites);
        let values = self.equations.iter().map(|equation| equation.value.abs());
        let largest_value = values.fold(0.0, f64::max);
        for equation in self.take_by_length() {
            crate::deadline::check()?;
            let mut reduced = echelon.reduce(&equation);
            let left = reduced.length();
            if left <= REDUNDANT {
                self.dropped = self.dropped.max(left);
                // The caller compares every row with a solution, which a plain clash need not await.
                if left == 0.0 && reduced.value.abs() > PLAIN_CLASH * largest_value {
                    return Err(contradiction());
                }
                continue;
            }
            if left < NEARLY_IMPLIED {
                self.replaced = self.replaced.min(left);
                self.keep(reduced.clone());
            } else {
                self.equations.push(equation);
            }
            let pivot = Pivoting::Sparse(&counts).pivot(&reduced, unit);
            reduced.solve_for(pivot);
            echelon.push(pivot, reduced)?;
        }
        Ok(())
    }

    fn orthonormalise(&mut self, sites: usize) -> Result<()> {
        let count = self.equations.len();
        ensure!(
            (count as f64).powi(2) * 2.0 * sites as f64 <= MAX_PRODUCTS,
            TooLarge,
            "{count} constraints are so nearly dependent that they must be compared densely, and \
             are too many for that"
        );
        crate::memory::require(24.0 * count as f64 * sites as f64, "the constraints")?;
        // Each row, with its value at the end.
        let dense = |equation: Equation| {
            let mut row = vec![0.0; sites + 1];
            for (site, entry) in equation.entries {
                row[site] = entry;
            }
            row[sites] = equation.value;
            row
        };
        let mut open: Vec<Vec<f64>> = self.take_by_length().into_iter().map(dense).collect();
        let mut basis: Vec<Vec<f64>> = Vec::new();
        let length = |row: &[f64]| vector::dot(&row[..sites], &row[..sites]).sqrt();
        let take_away = |row: &mut [f64], unit: &[f64]| {
            vector::add_scaled(row, -vector::dot(&row[..sites], &unit[..sites]), unit)
        };
        loop {
            crate::deadline::check()?;
            // The longest rows come first, so that what is dropped is small beside all the others.
            let lengths: Vec<f64> = open.iter().map(|row| length(row)).collect();
            let longest = lengths.iter().copied().fold(0.0, f64::max);
            if longest <= REDUNDANT {
                self.dropped = self.dropped.max(longest);
                break;
            }
            let first = lengths.iter().position(|&left| left >= longest / 2.0);
            let mut row = open.remove(first.unwrap_or(0));
            // The second pass removes the round-off of the first.
            basis.iter().for_each(|unit| take_away(&mut row, unit));
            let left = length(&row);
            vector::scale(&mut row, left.recip());
            self.log_lengths += left.ln();
            self.replaced = self.replaced.min(left);
            open.iter_mut().for_each(|other| take_away(other, &row));
            basis.push(row);
        }
        self.equations.extend(basis.into_iter().map(|row| {
            let entries = row[..sites].iter().copied().enumerate();
            Equation {
                entries: entries.filter(|entry| entry.1 != 0.0).collect(),
                value: row[sites],
            }
        }));
        Ok(())
    }
}
