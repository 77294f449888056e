//! Exact linear constraints, `C x = e`.

use nalgebra::{DMatrix, DVector};
use nalgebra_sparse::CsrMatrix;

use crate::error::ensure;
use crate::field::widen;
use crate::linalg::dense::Root;
use crate::linalg::sparse::{self, Sparse};
use crate::{AnyMatrix, Noise, Real, Result, Stream, Values};

/// Constraints that share sites are compared densely. With this many, `C Cᵀ` takes 128 MB.
const MAX_OVERLAPPING: usize = 4000;

/// A redundant row contradicts the others if its relative residual reaches this. It is about the
/// precision of `f32`, in which the rows may have been given.
const MAX_MISFIT: f64 = 1e-7;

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
    /// `(C Cᵀ)⁻¹`, unless that is the identity.
    inverse_gram: Option<DMatrix<f64>>,
    /// Whether some are exact data, and whether some are the sums of a graph's islands.
    pub has_data: bool,
    pub has_islands: bool,
    /// If some are exact data, the others.
    pub without_data: Option<Box<Self>>,
}

impl Constraints {
    fn of_rows(matrix: Sparse, values: Vec<f64>, inverse_gram: Option<DMatrix<f64>>) -> Self {
        Self {
            matrix,
            values,
            inverse_gram,
            has_data: false,
            has_islands: false,
            without_data: None,
        }
    }

    pub(super) fn new(given: &[Constraint], sites: usize) -> Result<Option<Self>> {
        let mut rows: Vec<(Vec<(usize, f64)>, f64)> = Vec::new();
        for Constraint { matrix, values } in given {
            let columns = matrix.as_ref().map_or(sites, Sparse::ncols);
            ensure!(
                columns == sites,
                Shape,
                "a constraint has {columns} columns, but the field has {sites} unknowns"
            );
            for (row, &value) in values.iter().enumerate() {
                let mut entries: Vec<_> = match matrix {
                    Some(matrix) => sparse::row(matrix, row)
                        .filter(|entry| entry.1 != 0.0)
                        .collect(),
                    None => (0..sites).map(|site| (site, 1.0)).collect(),
                };
                let length = entries
                    .iter()
                    .fold(0.0, |length: f64, entry| length.hypot(entry.1));
                ensure!(
                    value.is_finite(),
                    NotFinite,
                    "a constraint's value is {value}"
                );
                ensure!(
                    length > 0.0 || value == 0.0,
                    Invalid,
                    "a constraint says that 0 = {value}"
                );
                if length > 0.0 {
                    for (_, weight) in &mut entries {
                        *weight /= length;
                    }
                    rows.push((entries, value / length));
                }
            }
        }
        let assemble = |kept: &[usize]| {
            sparse::from_rows(kept.len(), sites, |at, entries| {
                entries.extend(&rows[kept[at]].0)
            })
        };
        let count = rows.len();
        let matrix = assemble(&(0..rows.len()).collect::<Vec<_>>());
        let gram = sparse::product(&matrix, |_| 1.0, &matrix.transpose());
        let values = rows.iter().map(|row| row.1).collect::<Vec<_>>();
        // Rows that share no site are orthonormal, so `C Cᵀ = I`.
        if gram.nnz() == count {
            return Ok((count > 0).then(|| Self::of_rows(matrix, values, None)));
        }
        ensure!(
            count <= MAX_OVERLAPPING,
            TooLarge,
            "at most {MAX_OVERLAPPING} constraints may share sites, not {count}"
        );
        let gram = DMatrix::from(&gram);
        // The pivots of `C Cᵀ` are a set of independent rows that implies the rest.
        let (kept, _) = Root::new(gram.as_slice(), count, "the constraints")?.pivot_triangle();
        let inverse_gram = gram.select_rows(&kept).select_columns(&kept).try_inverse();
        let kept_values = kept.iter().map(|&row| values[row]).collect();
        let independent = Self::of_rows(assemble(&kept), kept_values, inverse_gram);
        let all = Self::of_rows(matrix, values, None);
        ensure!(
            all.misfit(&independent.solution()) < MAX_MISFIT,
            Invalid,
            "the constraints contradict each other"
        );
        Ok(Some(independent))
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

    /// `log det (C Cᵀ)`.
    pub(crate) fn log_det_of_gram(&self) -> f64 {
        let factor = self.inverse_gram.clone().map(DMatrix::cholesky);
        factor.map_or(0.0, |factor| {
            factor.map_or(f64::NAN, |factor| -factor.ln_determinant())
        })
    }

    /// The worst residual, against the size of its own terms.
    pub(crate) fn misfit<T: Real>(&self, x: &[T]) -> f64 {
        // A constraint that pins sites to zero has no size of its own, so the field's counts too.
        let typical = x.iter().map(|value| value.widen().abs()).sum::<f64>() / x.len() as f64;
        let of_row = |(row, value): (usize, &f64)| {
            let terms =
                sparse::row(&self.matrix, row).map(|(site, weight)| weight * x[site].widen());
            let residual = terms.clone().sum::<f64>() - value;
            let size = terms.map(f64::abs).sum::<f64>() + value.abs() + typical;
            residual.abs() / size.max(f64::MIN_POSITIVE)
        };
        self.values
            .iter()
            .enumerate()
            .map(of_row)
            .fold(0.0, f64::max)
    }

    /// The shortest field that satisfies them.
    pub(crate) fn solution(&self) -> Vec<f64> {
        let mut x = vec![0.0; self.matrix.ncols()];
        self.add_pseudoinverse(self.values.clone(), &mut x);
        x
    }

    /// Projects onto the directions that they leave free.
    pub(crate) fn project(&self, x: &mut [f64]) {
        let mut residuals = vec![0.0; self.len()];
        sparse::add_product(&mut residuals, -1.0, &self.matrix, x);
        self.add_pseudoinverse(residuals, x);
    }

    /// `x += Cᵀ (C Cᵀ)⁻¹ residuals`.
    fn add_pseudoinverse(&self, residuals: Vec<f64>, x: &mut [f64]) {
        let mut multipliers = DVector::from_vec(residuals);
        if let Some(inverse) = &self.inverse_gram {
            multipliers = inverse * multipliers;
        }
        for (row, site, weight) in self.matrix.triplet_iter() {
            x[site] += weight * multipliers[row];
        }
    }
}
