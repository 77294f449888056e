//! A Gaussian given by one matrix in a file.

use std::path::Path;

use nalgebra::DMatrix;

use super::problem::{Problem, values};
use crate::error::ensure;
use crate::field::shape;
use crate::io::{Expected, Reader};
use crate::linalg::sparse::Sparse;
use crate::sampler::MAX_DENSE_SITES;
use crate::{Boundary, Real, Result, Term};

/// What a matrix file stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MatrixRole {
    /// `Q`.
    Precision,
    /// `Q⁻¹`. It may be singular.
    Covariance,
}

/// The file that centres a matrix problem.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Centre<'a> {
    /// None: the mean is zero.
    Zero,
    /// The mean.
    Mean(&'a Path),
    /// `b`, which is `Q` times the mean.
    Rhs(&'a Path),
}

impl<T: Real> Problem<T> {
    /// The Gaussian with the matrix in a file.
    pub fn from_matrix_file(
        path: impl AsRef<Path>,
        role: MatrixRole,
        centre: Centre,
    ) -> Result<Self> {
        Self::read_matrix_file(path.as_ref(), role, centre, &mut Reader::new())
    }

    pub(crate) fn read_matrix_file(
        path: &Path,
        role: MatrixRole,
        centre: Centre,
        reader: &mut Reader,
    ) -> Result<Self> {
        let matrix = reader.matrix_as(path, Expected::Square(None), &|entries| {
            // Up to here the model itself says what is wrong, and beyond it that would take long.
            const MANY_ROWS: usize = 1 << 20;
            let (rows, count) = (entries.nrows(), entries.nnz());
            ensure!(
                rows <= count.max(MANY_ROWS),
                File,
                "the matrix claims {rows} rows, but has only {count} entries"
            );
            Ok(())
        })?;
        let sites = matrix.nrows();
        let mut read_vector = |file: &Path, what: &str| {
            values::<T>(reader.field(file, &[sites])?)
                .finite(&[sites], what)
                .map_err(|error| error.context(file.display()))
        };
        let term = matrix_term(matrix, role).map_err(|error| error.context(path.display()))?;
        let term = match centre {
            Centre::Zero => term,
            Centre::Mean(file) => term.with_mean(read_vector(file, "the mean")?),
            Centre::Rhs(file) => term.with_rhs(read_vector(file, "the right-hand side")?),
        };
        let mut problem = Self::new(&[sites], Boundary::Zero, vec![term])
            .map_err(|error| error.context(path.display()))?;
        problem.files.push(reader.locate(path));
        if let Centre::Mean(file) | Centre::Rhs(file) = centre {
            problem.files.push(reader.locate(file));
        }
        Ok(problem.warned(reader.take_warnings()))
    }
}

pub(super) fn matrix_term<T: Real>(matrix: Sparse, role: MatrixRole) -> Result<Term<T>> {
    if role == MatrixRole::Precision {
        return Ok(Term::from_sparse(matrix));
    }
    ensure!(
        shape::len(&[matrix.nrows(), matrix.ncols()]) <= MAX_DENSE_SITES * MAX_DENSE_SITES,
        TooLarge,
        "a covariance is held dense, so it is limited to {MAX_DENSE_SITES} unknowns"
    );
    // The matrix, its copy in the model's scalar, and its root with the room to find it.
    let bytes = 32.0 * matrix.nrows() as f64 * matrix.ncols() as f64;
    crate::memory::require(bytes, "the dense covariance")?;
    Ok(Term::covariance(DMatrix::from(&matrix).map(T::of)))
}
