//! Exact linear constraints, `C x = e`.

use nalgebra_sparse::CsrMatrix;

use super::independence::{Independent, contradiction};
use crate::error::{ensure, error};
use crate::field::widen;
use crate::linalg::echelon::{Equation, matrix_of};
use crate::linalg::gram::Gram;
use crate::linalg::sparse::{self, Sparse};
use crate::{AnyMatrix, Noise, Real, Result, Stream, Values};

/// A redundant row contradicts the others if its relative residual reaches this. It is about the
/// precision of `f32`, in which the rows may have been given.
const MAX_MISFIT: f64 = 1e-7;

/// What is left of a redundant row beyond this is more than the round-off of `f64`.
const ROUND_OFF: f64 = 1e-11;

/// One or more equations that every draw satisfies to round-off.
#[derive(Clone, Debug)]
pub struct Constraint {
    /// Absent for the sum over all sites.
    matrix: Option<Sparse>,
    values: Vec<f64>,
}

impl Constraint {
    /// The sum over all sites has this value.
    pub fn sum(value: f64) -> Self {
        Self {
            matrix: None,
            values: vec![value],
        }
    }

    /// `matrix · x = values`. Rows may repeat what others imply, but must not contradict them.
    pub fn new<T: Real>(matrix: &CsrMatrix<T>, values: impl Into<Values<T>>) -> Result<Self> {
        ensure!(
            matrix.values().iter().all(|value| value.is_finite()),
            NotFinite,
            "the constraint's matrix is not finite"
        );
        let values = values
            .into()
            .finite(&[matrix.nrows()], "the constraint's values")?;
        Ok(Self {
            matrix: Some(sparse::convert(matrix)),
            values: widen(&values),
        })
    }

    /// Like [`new`](Self::new), for a matrix in any format.
    pub fn from_matrix<T: Real>(
        matrix: impl Into<AnyMatrix<T>>,
        values: impl Into<Values<T>>,
    ) -> Result<Self> {
        Self::new(&matrix.into().into_csr(), values)
    }
}

/// Independent rows of length 1.
pub(crate) struct Constraints {
    pub matrix: Sparse,
    pub values: Vec<f64>,
    /// The factor of `C Cᵀ`, unless that is the identity.
    gram: Option<Gram>,
    /// `log det (A Aᵀ)` for the rows `A` as they were given, if those were independent.
    pub log_det_as_given: f64,
    /// About the relative error of a row, once it has been scaled and combined with others.
    pub rounding: f64,
    /// The most that the others left of a row that was dropped as redundant.
    dropped: f64,
    /// Whether some are exact data, and whether some are the sums of a graph's islands.
    pub has_data: bool,
    pub has_islands: bool,
    /// If some are exact data, the others.
    pub without_data: Option<Box<Self>>,
}

impl Constraints {
    pub(super) fn new(given: &[Constraint], sites: usize) -> Result<Option<Self>> {
        let mut equations = Vec::new();
        for Constraint { matrix, values } in given {
            let columns = matrix.as_ref().map_or(sites, Sparse::ncols);
            ensure!(
                columns == sites,
                Shape,
                "a constraint has {columns} columns, but the field has {sites} unknowns"
            );
            equations.extend(values.iter().enumerate().map(|(row, &value)| match matrix {
                Some(matrix) => Equation::of_row(matrix, row, value),
                None => Equation {
                    entries: (0..sites).map(|site| (site, 1.0)).collect(),
                    value,
                },
            }));
        }
        Self::of_equations(equations, sites)
    }

    pub(super) fn of_equations(mut equations: Vec<Equation>, sites: usize) -> Result<Option<Self>> {
        for Equation { entries, value } in &equations {
            ensure!(
                value.is_finite(),
                NotFinite,
                "a constraint's value is {value}"
            );
            ensure!(
                !entries.is_empty() || *value == 0.0,
                Invalid,
                "a constraint says that 0 = {value}"
            );
        }
        equations.retain(|equation| !equation.entries.is_empty());
        if equations.is_empty() {
            return Ok(None);
        }
        let set = Independent::new(equations.clone(), sites)?;
        let log_det = set.gram.as_ref().map_or(0.0, |gram| gram.log_det);
        let least = set.gram.as_ref().map_or(1.0, |gram| gram.least.sqrt());
        let constraints = Self {
            rounding: f64::EPSILON / least.min(set.replaced).min(1.0),
            matrix: matrix_of(&set.equations, sites),
            values: set.equations.iter().map(|row| row.value).collect(),
            gram: set.gram,
            log_det_as_given: log_det + 2.0 * set.log_lengths,
            dropped: set.dropped,
            has_data: false,
            has_islands: false,
            without_data: None,
        };
        if constraints.len() < equations.len() {
            for equation in &mut equations {
                equation.divide(equation.length());
            }
            let values: Vec<f64> = equations.iter().map(|row| row.value).collect();
            let all = matrix_of(&equations, sites);
            if misfit(&all, &values, &constraints.solution()) >= MAX_MISFIT {
                return Err(match constraints.dropped > ROUND_OFF {
                    true => error!(
                        Invalid,
                        "the constraints contradict each other, or some are too nearly dependent to tell"
                    ),
                    false => contradiction(),
                });
            }
        }
        Ok(Some(constraints))
    }

    /// What was taken for round-off.
    pub(super) fn warning(&self) -> Option<String> {
        (self.dropped > ROUND_OFF).then(|| {
            format!(
                "a constraint or an exact datum is a combination of others, but for {:.1e} of its \
                 length. That was taken for round-off, and it is left out.",
                self.dropped
            )
        })
    }

    pub(crate) fn equations(&self) -> Vec<Equation> {
        let of_row = |(row, &value)| Equation::of_row(&self.matrix, row, value);
        self.values.iter().enumerate().map(of_row).collect()
    }

    pub(crate) fn len(&self) -> usize {
        self.values.len()
    }

    /// Those that belong to the prior, which exact data do not.
    pub(crate) fn of_the_prior(&self) -> Option<&Self> {
        if self.has_data {
            self.without_data.as_deref()
        } else {
            Some(self)
        }
    }

    /// The site and its value, for each row of one entry.
    pub(crate) fn single_sites(&self) -> impl Iterator<Item = (usize, f64)> {
        let rows = self.matrix.row_iter().zip(&self.values);
        let single = rows.filter(|(row, _)| row.nnz() == 1);
        single.map(|(row, value)| (row.col_indices()[0], value / row.values()[0]))
    }

    /// Whether they leave each site any freedom. A site that they fix is zero in every free
    /// direction, and so in two random ones.
    pub(crate) fn moving_sites(&self) -> Vec<bool> {
        let free = |number| {
            let mut values = vec![0.0; self.matrix.ncols()];
            Stream::new(u64::MAX, number).fill_normal(&mut values);
            self.project(&mut values);
            values
        };
        let pairs = free(103).into_iter().zip(free(104));
        pairs.map(|(a, b)| a.hypot(b) > 1e-7).collect()
    }

    /// Each site that they fix, with its value.
    pub(crate) fn fixed_sites(&self) -> Vec<(usize, f64)> {
        let mut values = self.solution();
        for (site, value) in self.single_sites() {
            values[site] = value;
        }
        let moving = self.moving_sites();
        let all = values.into_iter().enumerate();
        all.filter(|&(site, _)| !moving[site]).collect()
    }

    /// [`moving_sites`](Self::moving_sites), if the values at some further sites are known too.
    pub(crate) fn moving_sites_given(&self, known: &[usize]) -> Result<Vec<bool>> {
        if known.is_empty() {
            return Ok(self.moving_sites());
        }
        let units = known.iter().map(|&site| vec![(site, 1.0)]);
        let rows = units.chain(self.equations().into_iter().map(|row| row.entries));
        let equations = rows.map(|entries| Equation {
            entries,
            value: 0.0,
        });
        let all = Self::of_equations(equations.collect(), self.matrix.ncols())?;
        Ok(all.as_ref().unwrap_or(self).moving_sites())
    }

    /// `log det (C Cᵀ)`.
    pub(crate) fn log_det_of_gram(&self) -> f64 {
        self.gram.as_ref().map_or(0.0, |gram| gram.log_det)
    }

    /// The worst residual, against the size of its own terms.
    pub(crate) fn misfit<T: Real>(&self, x: &[T]) -> f64 {
        misfit(&self.matrix, &self.values, x)
    }

    /// The shortest field that satisfies them.
    pub(crate) fn solution(&self) -> Vec<f64> {
        let mut x = vec![0.0; self.matrix.ncols()];
        self.move_to(1.0, &mut x);
        x
    }

    /// Projects onto the directions that they leave free.
    pub(crate) fn project(&self, x: &mut [f64]) {
        self.move_to(0.0, x);
    }

    /// `x += Cᵀ (C Cᵀ)⁻¹ (scale · e − C x)`. After a solve, a second pass removes its round-off.
    fn move_to(&self, scale: f64, x: &mut [f64]) {
        for _ in 0..=usize::from(self.gram.is_some()) {
            let mut multipliers: Vec<f64> = self.values.iter().map(|e| scale * e).collect();
            sparse::add_product(&mut multipliers, -1.0, &self.matrix, x);
            if let Some(gram) = &self.gram {
                gram.solve(&mut multipliers);
            }
            for (row, site, weight) in self.matrix.triplet_iter() {
                x[site] += weight * multipliers[row];
            }
        }
    }
}

fn misfit<T: Real>(matrix: &Sparse, values: &[f64], x: &[T]) -> f64 {
    // A constraint that pins sites to zero has no size of its own, so the field's counts too.
    let typical = x.iter().map(|value| value.widen().abs()).sum::<f64>() / x.len() as f64;
    let of_row = |(row, value): (usize, &f64)| {
        let terms = sparse::row(matrix, row).map(|(site, weight)| weight * x[site].widen());
        let residual = terms.clone().sum::<f64>() - value;
        let size = terms.map(f64::abs).sum::<f64>() + value.abs() + typical;
        residual.abs() / size.max(f64::MIN_POSITIVE)
    };
    values.iter().enumerate().map(of_row).fold(0.0, f64::max)
}
