//! Where a problem comes from: a name, a model file or a matrix file.

use std::path::PathBuf;

use crate::error::{ensure, error};
use crate::io::Reader;
use crate::problems::{Centre, MatrixRole, NAMED, Problem};
use crate::{Real, Result};

/// A named problem, a model file or a matrix file, with what it needs to make a [`Problem`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Source {
    /// The name or the file. A model file ends in `.toml`.
    pub problem: PathBuf,
    /// For a named problem: the sites on a side.
    pub size: Option<usize>,
    /// For a matrix file: a file with the mean. The default is zero.
    pub mean: Option<PathBuf>,
    /// For a matrix file: a file with the right-hand side `b`, so that the mean is `Q⁻¹b`.
    pub rhs: Option<PathBuf>,
    /// For a matrix file: the matrix is a covariance, not a precision.
    pub covariance: bool,
}

impl Source {
    /// A name or a file, with no options.
    pub fn new(problem: impl Into<PathBuf>) -> Self {
        Self {
            problem: problem.into(),
            size: None,
            mean: None,
            rhs: None,
            covariance: false,
        }
    }

    /// Builds the problem, or reads it.
    pub fn load<T: Real>(&self) -> Result<Problem<T>> {
        self.read(&mut Reader::new())
    }

    pub(crate) fn read<T: Real>(&self, reader: &mut Reader) -> Result<Problem<T>> {
        let name = self.name();
        let like_a_file = reader.locate(&self.problem).is_file() || name.contains(['.', '/', '\\']);
        if NAMED.iter().any(|named| named.name == name) || !like_a_file {
            self.refuse_matrix_options()?;
            return Problem::named(&name, self.size);
        }
        ensure!(
            self.size.is_none(),
            Invalid,
            "--size resizes a named problem, but a file fixes its own size"
        );
        let extension = self.problem.extension().unwrap_or_default();
        if extension.eq_ignore_ascii_case("toml") {
            self.refuse_matrix_options()?;
            return Problem::read_model_file(&self.problem, reader);
        }
        let centre = match (&self.mean, &self.rhs) {
            (None, None) => Centre::Zero,
            (Some(mean), None) => Centre::Mean(mean),
            (None, Some(rhs)) if !self.covariance => Centre::Rhs(rhs),
            _ => {
                return Err(error!(
                    Invalid,
                    "--rhs goes with neither --mean nor --covariance"
                ));
            }
        };
        let role = if self.covariance {
            MatrixRole::Covariance
        } else {
            MatrixRole::Precision
        };
        Problem::read_matrix_file(&self.problem, role, centre, reader)
    }

    fn refuse_matrix_options(&self) -> Result<()> {
        ensure!(
            self.mean.is_none() && self.rhs.is_none() && !self.covariance,
            Invalid,
            "--mean, --rhs and --covariance go with a matrix file only"
        );
        Ok(())
    }

    pub(super) fn name(&self) -> String {
        self.problem.display().to_string()
    }

    /// How the files are used. This is part of a stored run's identity, so it must never change.
    pub(super) fn identity(&self) -> String {
        format!(
            "{:?}",
            (self.mean.is_some(), self.rhs.is_some(), self.covariance)
        )
    }
}
