//! Ready-made Gaussians: the named problems, model files and matrix files.

mod fields;
mod model_file;
mod named;
mod photograph;
mod scenes;
mod section;

use std::path::{Path, PathBuf};

pub use named::{NAMED, Named};
pub use photograph::{EXEMPLARS, exemplar};
pub use scenes::Experiment;

use crate::field::{narrow, shape};
use crate::io::{self, Array};
use crate::linalg::sparse;
use crate::model::Model;
use crate::{Boundary, Gaussian, Real, Result, Term, Values};

/// A Gaussian whose number of axes is known only at run time, with the pictures behind it.
///
/// ```
/// use gaussdraw::problems::Problem;
///
/// let problem = Problem::<f64>::named("thin-plate-column", Some(32))?;
/// let draw = gaussdraw::auto(problem.gaussian())?.draw(&mut gaussdraw::Stream::new(1, 0))?;
/// assert_eq!((problem.shape(), draw.shape()), (&[32, 32][..], [1024]));
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Problem<T> {
    gaussian: Gaussian<T, 1>,
    data: Vec<Array>,
    truth: Option<Array>,
    files: Vec<PathBuf>,
}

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
    fn new(shape: &[usize], boundary: Boundary, terms: Vec<Term<T>>) -> Result<Self> {
        Ok(Self {
            gaussian: Gaussian::flat(Model::new(shape, boundary, terms)?),
            data: Vec::new(),
            truth: None,
            files: Vec::new(),
        })
    }

    /// One of the [`NAMED`] problems, at its usual size or with this many sites on a side.
    pub fn named(name: &str, size: Option<usize>) -> Result<Self> {
        named::build(name, size)
    }

    /// The Gaussian that a TOML model file states. `docs/command-line.md` lists its keys.
    pub fn from_model_file(path: impl AsRef<Path>) -> Result<Self> {
        model_file::read(path.as_ref())
    }

    /// The Gaussian with the matrix in a file.
    pub fn from_matrix_file(
        path: impl AsRef<Path>,
        role: MatrixRole,
        centre: Centre,
    ) -> Result<Self> {
        let matrix = io::read_matrix(&path)?;
        let sites = matrix.nrows();
        let vector = |path: &Path, what: &str| {
            values::<T>(io::read_array(path)?)
                .finite(&[sites], what)
                .map_err(|error| error.context(path.display()))
        };
        let term = matrix_term(matrix, role)?;
        let term = match centre {
            Centre::Zero => term,
            Centre::Mean(path) => term.with_mean(vector(path, "the mean")?),
            Centre::Rhs(path) => term.with_rhs(vector(path, "the right-hand side")?),
        };
        let problem = Self::new(&[sites], Boundary::Zero, vec![term])
            .map_err(|error| error.context(path.as_ref().display()))?;
        let centre = if let Centre::Mean(path) | Centre::Rhs(path) = centre {
            Some(path)
        } else {
            None
        };
        Ok(Self {
            files: std::iter::once(path.as_ref())
                .chain(centre)
                .map(Path::to_owned)
                .collect(),
            ..problem
        })
    }

    /// The model. Its draws are flat, in the row-major order of [`shape`](Self::shape).
    pub fn gaussian(&self) -> &Gaussian<T, 1> {
        &self.gaussian
    }

    /// The shape of the grid.
    pub fn shape(&self) -> &[usize] {
        &self.gaussian.model.shape
    }

    /// The data of each measurement. NaN was not measured.
    pub fn data(&self) -> &[Array] {
        &self.data
    }

    /// Every file that was read to make it.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    /// The field from which the data were simulated.
    pub fn truth(&self) -> Option<&Array> {
        self.truth.as_ref()
    }
}

fn matrix_term<T: Real>(matrix: sparse::Sparse, role: MatrixRole) -> Result<Term<T>> {
    if role == MatrixRole::Precision {
        return Ok(Term::from_sparse(matrix));
    }
    let (sides, most) = (
        [matrix.nrows(), matrix.ncols()],
        crate::sampler::MAX_DENSE_SITES,
    );
    crate::error::ensure!(
        shape::len(&sides) <= most * most,
        TooLarge,
        "a covariance is held dense, so it is limited to {most} unknowns"
    );
    Ok(Term::covariance(
        nalgebra::DMatrix::from(&matrix).map(T::of),
    ))
}

fn values<T: Real>(array: Array) -> Values<T> {
    Values {
        shape: array.shape().to_vec(),
        values: narrow(array.values()),
    }
}
