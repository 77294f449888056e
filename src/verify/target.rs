//! Everything about a target that the statistical tests need, in `f64`.

use std::sync::Arc;

use super::directions::Directions;
use super::kernel::{ByCovariance, Kriging, LocalPatches, Subset};
use super::mesh::Mesh;
use super::probes::Probes;
use super::reference::Reference;
use super::spectrum::Spectrum;
use super::whitening::{ByPrecision, Image, Layout, Triangular, Whitening};
use crate::field::shape;
use crate::linalg::fft::Fft;
use crate::linalg::sparse;
use crate::model::quadratic::Definition;
use crate::model::{Constraints, Model};
use crate::sampler::cheap_matrix;
use crate::{Real, Result};

/// The number of shapes of box grows threefold with each axis. Beyond this many, sites are taken
/// in their order.
const MAX_AXES: usize = 6;

const BEYOND_PATCHES: &str =
    "the joint law of sites that share no patch, except at a few dozen sites";

pub(super) struct Target {
    pub grid: Vec<usize>,
    pub fft: Fft<f64>,
    pub constraints: Option<Arc<Constraints>>,
    /// Whether each site has any variance.
    pub moving: Vec<bool>,
    pub directions: Arc<dyn Directions>,
    /// That of [`Directions::precision_bound`].
    pub precision_bound: Vec<f64>,
    pub whitening: Option<Arc<dyn Whitening>>,
    pub mesh: Option<Mesh>,
    /// They stand in for the Fourier transform where the order of the sites means nothing.
    pub spectra: Vec<Spectrum>,
    /// What no test looks at.
    pub unseen: Option<String>,
}

impl Target {
    pub(super) fn dense<T: Real>(model: &Model<T>, reference: Arc<Reference>) -> Self {
        let mut target = Self::new(model, reference.clone());
        if model.has_covariance() {
            for (moving, row) in target.moving.iter_mut().zip(reference.root.row_iter()) {
                *moving &= row.norm() > 0.0;
            }
        }
        // Directions that the reference pins would leak into the rows of sites.
        if reference.pinned.is_empty() {
            let whitening = Triangular::new(&reference.whitener, &target.moving);
            target.whitening = whitening.map(|whitening| Arc::new(whitening) as _);
        }
        target
    }

    pub(super) fn at_scale<T: Real>(model: &Model<T>) -> Result<Self> {
        if let Some(law) = model
            .is_spatial()
            .then(|| model.spatial_law().ok())
            .flatten()
        {
            let (patches, subset) = LocalPatches::new(&law, T::EPS.max(f64::EPSILON))?;
            let mut target = Self::new(model, Arc::new(subset));
            for (site, _) in law.known() {
                target.moving[site] = false;
            }
            for &(site, first) in &law.copies {
                target.moving[site] = target.moving[first];
            }
            target.unseen = Some(BEYOND_PATCHES.into());
            target.whitening = Some(Arc::new(patches));
            return Ok(target);
        }
        let has_kernel = model
            .terms
            .iter()
            .any(|term| matches!(term.definition(), Definition::Kernel(_)));
        let kriging = match model.has_covariance().then(|| Kriging::new(model)) {
            Some(Err(error)) if model.has_large_kernel() => return Err(error),
            outcome => outcome.and_then(Result::ok),
        };
        let Some(kriging) = kriging else {
            return Self::by_precision(model, None);
        };
        if !has_kernel {
            return Self::by_precision(model, Some(ByCovariance::new(kriging, T::EPS)));
        }
        let mut target = Self::new(model, Arc::new(Subset::new(&kriging, T::EPS)));
        let whitening = ByCovariance::new(kriging, T::EPS);
        if !whitening.is_whole() {
            target.unseen = Some(BEYOND_PATCHES.into());
        }
        target.whitening = Some(Arc::new(whitening));
        Ok(target)
    }

    fn by_precision<T: Real>(
        model: &Model<T>,
        by_covariance: Option<ByCovariance>,
    ) -> Result<Self> {
        let by_covariance = by_covariance.filter(ByCovariance::is_whole);
        let by_precision = Arc::new(ByPrecision::new(model, by_covariance.is_none())?);
        let probes = Probes::new(by_precision.clone(), model)?;
        let mut target = Self::new(model, Arc::new(probes));
        let is_list = shape::squeeze(&target.grid).len() == 1;
        if target.mesh.is_some() || (is_list && cheap_matrix(model).is_none()) {
            target.spectra = Spectrum::both(&by_precision)?;
        }
        if let Some(whitening) = by_covariance {
            target.whitening = Some(Arc::new(whitening));
        } else if let Some(obstacle) = &by_precision.obstacle {
            target.unseen = Some(local_faults_unseen(obstacle));
        } else {
            target.whitening = Some(by_precision);
        }
        Ok(target)
    }

    fn new<T: Real>(model: &Model<T>, directions: Arc<dyn Directions>) -> Self {
        let sites = model.sites();
        let mut grid = model.shape.clone();
        if shape::squeeze(&grid).len() > MAX_AXES {
            grid = vec![sites];
        }
        // Along a band of width 2 or less, neighbours in the graph are neighbours in the vector.
        let matrix = (shape::squeeze(&grid).len() == 1)
            .then(|| cheap_matrix(model))
            .flatten();
        let matrix = matrix.filter(|matrix| sparse::reach(matrix, &grid, true) > 2);
        Self {
            fft: Fft::new(&grid),
            grid,
            constraints: model.constraints.clone(),
            moving: match &model.constraints {
                Some(constraints) => constraints.moving_sites(),
                None => vec![true; sites],
            },
            precision_bound: directions.precision_bound(),
            directions,
            whitening: None,
            mesh: matrix.as_deref().map(Mesh::new),
            spectra: Vec::new(),
            unseen: None,
        }
    }

    pub(super) fn sites(&self) -> usize {
        self.moving.len()
    }

    pub(super) fn images(&self) -> &[Image] {
        self.whitening
            .as_ref()
            .map_or(&[], |whitening| whitening.images())
    }

    /// Whether the first image has a value at each site.
    pub(super) fn is_whitened_whole(&self) -> bool {
        self.images()
            .first()
            .is_some_and(|image| matches!(image.layout, Layout::Sites { .. }))
    }
}

pub(super) fn local_faults_unseen(obstacle: &str) -> String {
    format!("faults at single places or frequencies, since {obstacle}")
}
