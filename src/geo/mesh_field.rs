//! A field on a mesh, and its values at the sites.

use std::fmt;
use std::sync::Arc;

use super::field::RandomField;
use super::mesh::Mesh;
use super::mesh_law::MeshLaw;
use crate::field::narrow;
use crate::model::Model;
use crate::model::spatial::{Coefficient, Sites};
use crate::{Boundary, Gaussian, Real, Result, Term};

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
