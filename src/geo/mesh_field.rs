//! A field on a mesh, and its values at the sites.

use std::fmt;
use std::sync::Arc;

use super::field::RandomField;
use super::mesh::Mesh;
use super::mesh_law::MeshLaw;
use crate::compare::trial::if_able;
use crate::field::{narrow, widen};
use crate::model::Model;
use crate::model::spatial::{Coefficient, Sites};
use crate::sampler::accept_storage;
use crate::{Boundary, Gaussian, Guarantee, ROUND_OFF_WARNING, Real, Result, Sampler, Term};

/// A [`RandomField`] as a sparse Gaussian on a mesh, with the map from there to its sites.
///
/// The unknowns are the values at the vertices, less the mean, and then the trend's coefficients.
///
/// ```
/// use gaussdraw::geo::{Points, RandomField, Sites};
/// use gaussdraw::{Kernel, Stream};
///
/// let sites = Sites::scattered(2, &[0.0, 0.0, 3.0, 1.0])?;
/// let field = RandomField::new(Kernel::matern(1.0, 2.0)?).given(Points::new(2, &[3.0, 1.0], &[0.7])?);
/// let on_mesh = field.on_mesh::<f64>(&field.mesh(&sites, Some(0.25))?, &sites)?;
/// let draw = gaussdraw::auto(on_mesh.gaussian())?.draw(&mut Stream::new(1, 0))?;
/// assert!((on_mesh.at_sites(draw.as_slice())?[1] - 0.7).abs() < 1e-9);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct MeshField<T> {
    gaussian: Gaussian<T, 1>,
    pub(crate) law: Arc<MeshLaw>,
}

impl RandomField {
    /// The field on a mesh, by the stochastic partial differential equation of its kernel. That must
    /// be Matérn's, of smoothness 1. The mesh must hold all data. A site that it does not hold gets
    /// NaN in every result.
    pub fn on_mesh<T: Real>(&self, mesh: &Mesh, sites: &Sites) -> Result<MeshField<T>> {
        let (law, warnings) = MeshLaw::new(self, mesh, sites)?;
        let mut model = law.posterior()?;
        model.summarised = self.has_averaged(&law.data).then_some(1);
        Ok(MeshField {
            gaussian: Gaussian::flat(model.warned(&warnings)),
            law: Arc::new(law),
        })
    }
}

impl<T: Real> MeshField<T> {
    /// The model of the unknowns. Any sampler of a sparse precision applies to it.
    pub fn gaussian(&self) -> &Gaussian<T, 1> {
        &self.gaussian
    }

    /// The number of the mesh's vertices.
    pub fn vertices(&self) -> usize {
        self.law.vertices()
    }

    /// The sites that lie in no triangle, in order.
    pub fn outside(&self) -> &[usize] {
        &self.law.outside
    }

    /// Carries one or more draws of the unknowns, or their mean, to the sites.
    pub fn at_sites(&self, draws: &[T]) -> Result<Vec<T>> {
        self.law.at_sites(draws)
    }

    /// The [round-off](Sampler::round_off) of a sampler's draws once they are carried to the sites.
    ///
    /// The sampler sees only the unknowns. This also counts the rounding of the data and of the values
    /// at the sites, and is an error if that is more than a sampler would accept. It takes the factor of
    /// the [variances](Self::variances). If that fails, the figure is the sampler's own.
    pub fn round_off(&self, sampler: &mut dyn Sampler<T, 1>) -> Result<Option<f64>> {
        let Ok(moments) = self.law.moments() else {
            return Ok(sampler.round_off());
        };
        let mut error = T::EPS / 2.0 * moments.size;
        let tolerance = match sampler.guarantee() {
            Guarantee::Exact => Some(0.0),
            Guarantee::Tolerance(tolerance) => Some(tolerance),
            _ => None,
        };
        // Close exact data magnify their own rounding, which the mean in `f64` shows.
        if let Some(tolerance) = tolerance.filter(|_| T::EPS > f64::EPSILON)
            && let Some(mean) = if_able(sampler.mean())?
        {
            let mean = self.law.at_sites(&widen(mean.as_slice()))?;
            let free = (0..mean.len()).filter(|&site| moments.variances[site] > 0.0);
            let misses = free.map(|site| {
                (mean[site] - moments.mean[site]).abs() / moments.variances[site].sqrt()
            });
            error = misses
                .filter(|&miss| miss > tolerance)
                .fold(error, f64::max);
        }
        let error = accept_storage::<T>(error)?;
        Ok(match sampler.round_off() {
            Some(own) => Some(own.max(error)),
            None => (error > ROUND_OFF_WARNING).then_some(error),
        })
    }

    /// The exact variance at each site. It takes a sparse factor, once for this and the trend.
    pub fn variances(&self) -> Result<Vec<f64>> {
        Ok(self.law.moments()?.variances.clone())
    }

    /// The prior's variance at each site, over the kernel's. Wide cells raise it, and so do barriers
    /// and the edge of the mesh.
    pub fn variance_ratios(&self) -> Result<Vec<f64>> {
        Ok(self.law.variance_ratios()?.clone())
    }

    /// The posterior of the trend: the intercept, and then any slopes. It takes a sparse factor.
    pub fn trend(&self) -> Result<Vec<Coefficient>> {
        match self.law.basis.len {
            0 => Ok(Vec::new()),
            _ => Ok(self.law.moments()?.trend.clone()),
        }
    }

    /// Warnings that the results depart from those of the kernel, or suffer from round-off, each with
    /// the size of the error. Finding them takes the factors of the variances and of their ratios.
    pub fn accuracy_warnings(&self) -> Vec<String> {
        self.law.accuracy_warnings()
    }

    /// The joint law at up to 4,096 sites, by its dense covariance. The harness can judge draws at the
    /// sites against it. In this law, the sites [outside](Self::outside) the mesh are zero.
    pub fn marginal(&self) -> Result<Gaussian<T, 1>> {
        let (mean, covariance) = self.law.at_all_sites()?;
        let term = Term::covariance(covariance.map(T::of)).with_mean(narrow::<T>(&mean));
        let mut model = Model::new(self.law.sites.shape(), Boundary::Zero, vec![term])?;
        model.summarised = self.law.field.measured().next().map(|_| 0);
        Ok(Gaussian::flat(model))
    }
}

impl<T: Real> fmt::Debug for MeshField<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MeshField")
            .field("vertices", &self.vertices())
            .field("sites", &self.law.sites)
            .finish_non_exhaustive()
    }
}
