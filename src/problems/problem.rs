//! The type that named problems, model files and matrix files all give.

use std::fmt;
use std::path::PathBuf;

use crate::field::narrow;
use crate::io::Array;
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
    pub(super) gaussian: Gaussian<T, 1>,
    pub(super) data: Vec<Array>,
    pub(super) truth: Option<Array>,
    pub(super) files: Vec<PathBuf>,
    pub(super) regions: Option<Vec<String>>,
}

impl<T: Real> Problem<T> {
    pub(super) fn new(shape: &[usize], boundary: Boundary, terms: Vec<Term<T>>) -> Result<Self> {
        Ok(Self {
            gaussian: Gaussian::flat(Model::new(shape, boundary, terms)?),
            data: Vec::new(),
            truth: None,
            files: Vec::new(),
            regions: None,
        })
    }

    /// Puts the doubts about its files before the model's own warnings.
    pub(super) fn warned(mut self, warnings: Vec<String>) -> Self {
        let mut model = Model::clone(&self.gaussian.model);
        model.warnings = [&warnings[..], &model.warnings].concat().into();
        self.gaussian = Gaussian::flat(model);
        self
    }

    /// Records simulated data, and the field from which they were simulated.
    pub(super) fn simulated(mut self, data: Vec<Array>, truth: Vec<f64>) -> Result<Self> {
        self.data = data;
        self.truth = Some(Array::new(self.shape().to_vec(), truth)?);
        Ok(self)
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

    /// The code of each site, if the model has a graph whose file names its nodes.
    pub fn regions(&self) -> Option<&[String]> {
        self.regions.as_deref()
    }

    /// The field from which the data were simulated.
    pub fn truth(&self) -> Option<&Array> {
        self.truth.as_ref()
    }
}

// The data and the truth are left out, since each may hold millions of values.
impl<T: Real> fmt::Debug for Problem<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Problem")
            .field("shape", &self.shape())
            .field("gaussian", &self.gaussian)
            .field("files", &self.files)
            .finish_non_exhaustive()
    }
}

/// An array in the model's scalar type.
pub(super) fn values<T: Real>(array: Array) -> Values<T> {
    Values {
        shape: array.shape().to_vec(),
        values: narrow(array.values()),
    }
}
