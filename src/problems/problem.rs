//! The type that named problems, model files and matrix files all give.

use std::collections::HashSet;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use super::domain::Domain;
use crate::field::narrow;
use crate::geo::{MeshField, Sites};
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
    pub(crate) domain: Option<Arc<Domain>>,
    pub(super) mesh_field: Option<Arc<MeshField<T>>>,
}

impl<T: Real> Problem<T> {
    pub(super) fn new(shape: &[usize], boundary: Boundary, terms: Vec<Term<T>>) -> Result<Self> {
        Ok(Self::of(Gaussian::flat(Model::new(
            shape, boundary, terms,
        )?)))
    }

    pub(super) fn of(gaussian: Gaussian<T, 1>) -> Self {
        Self {
            gaussian,
            data: Vec::new(),
            truth: None,
            files: Vec::new(),
            regions: None,
            domain: None,
            mesh_field: None,
        }
    }

    /// Puts the doubts about its files before the model's own warnings. None is given twice.
    pub(super) fn warned(mut self, mut warnings: Vec<String>) -> Self {
        let mut seen: HashSet<String> = self.gaussian.warnings().iter().cloned().collect();
        warnings.retain(|warning| seen.insert(warning.clone()));
        self.gaussian = Gaussian::flat(self.gaussian.model.warned(&warnings));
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

    /// The coordinates of the sites, if the model file gives any.
    pub fn sites(&self) -> Option<&Sites> {
        self.domain.as_ref().map(|domain| &domain.sites)
    }

    /// For a model on a mesh: the map from its unknowns to the [`sites`](Self::sites).
    pub fn mesh_field(&self) -> Option<&MeshField<T>> {
        self.mesh_field.as_deref()
    }

    /// The sites whose results are NaN, since they lie in no triangle of the mesh.
    #[cfg(feature = "run")]
    pub(crate) fn outside(&self) -> &[usize] {
        self.mesh_field().map_or(&[], MeshField::outside)
    }

    /// The shape of a result: that of the sites, which on a mesh is not that of the unknowns.
    pub fn result_shape(&self) -> &[usize] {
        self.sites().map_or(self.shape(), Sites::shape)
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
