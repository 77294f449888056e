//! A Gaussian given by one matrix in a file.

use std::path::Path;

use nalgebra_sparse::CooMatrix;

use super::problem::{Problem, values};
use crate::error::ensure;
use crate::field::shape;
use crate::io::{Expected, Reader};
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
        let (term, sites) = matrix_term(path, role, None, reader)?;
        let mut read_vector = |file: &Path, what: &str| {
            values::<T>(reader.field(file, &[sites])?)
                .finite(&[sites], what)
                .map_err(|error| error.context(file.display()))
        };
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

/// The term with the matrix in a file, and the matrix's side.
pub(super) fn matrix_term<T: Real>(
    path: &Path,
    role: MatrixRole,
    side: Option<usize>,
    reader: &mut Reader,
) -> Result<(Term<T>, usize)> {
    let check = &|entries: &CooMatrix<f64>| {
        // Up to here the model itself says what is wrong, and beyond it that would take long.
        const MANY_ROWS: usize = 1 << 20;
        let (rows, count) = (entries.nrows(), entries.nnz());
        ensure!(
            side.is_some() || rows <= count.max(MANY_ROWS),
            File,
            "the matrix claims {rows} rows, but has only {count} entries"
        );
        Ok(())
    };
    if role == MatrixRole::Precision {
        let matrix = reader.matrix_as(path, Expected::Square(side), check)?;
        let rows = matrix.nrows();
        return Ok((Term::from_sparse(matrix), rows));
    }
    let matrix = reader.any_matrix_as(path, Expected::Square(side), check)?;
    let (rows, columns) = matrix.sides();
    ensure!(
        shape::len(&[rows, columns]) <= MAX_DENSE_SITES * MAX_DENSE_SITES,
        TooLarge,
        "{}: a covariance is held dense, so it is limited to {MAX_DENSE_SITES} unknowns",
        path.display()
    );
    // The matrix, its copy in the model's scalar, and its root with the room to find it.
    crate::memory::require(32.0 * rows as f64 * columns as f64, "the dense covariance")
        .map_err(|error| error.context(path.display()))?;
    Ok((Term::covariance(matrix.into_dense_as(T::of)?), rows))
}
