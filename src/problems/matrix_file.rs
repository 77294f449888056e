//! A Gaussian given by one matrix in a file.

use std::path::Path;

use nalgebra::DMatrix;

use super::problem::{Problem, values};
use crate::error::ensure;
use crate::field::shape;
use crate::io::{read_array, read_matrix};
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
        let path = path.as_ref();
        let matrix = read_matrix(path)?;
        let sites = matrix.nrows();
        let read_vector = |file: &Path, what: &str| {
            values::<T>(read_array(file)?)
                .finite(&[sites], what)
                .map_err(|error| error.context(file.display()))
        };
        let term = matrix_term(matrix, role)?;
        let term = match centre {
            Centre::Zero => term,
            Centre::Mean(file) => term.with_mean(read_vector(file, "the mean")?),
            Centre::Rhs(file) => term.with_rhs(read_vector(file, "the right-hand side")?),
        };
        let mut problem = Self::new(&[sites], Boundary::Zero, vec![term])
            .map_err(|error| error.context(path.display()))?;
        problem.files.push(path.to_owned());
        if let Centre::Mean(file) | Centre::Rhs(file) = centre {
            problem.files.push(file.to_owned());
        }
        Ok(problem)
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
    Ok(Term::covariance(DMatrix::from(&matrix).map(T::of)))
}
