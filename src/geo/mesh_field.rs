//! A field on a mesh, and its values at the sites.

use std::collections::BTreeMap;
use std::fmt;

use nalgebra::{DMatrix, DVector};

use super::field::RandomField;
use super::mesh::{Mesh, term_of_root};
use super::meshing::require_plane;
use crate::error::ensure;
use crate::field::narrow;
use crate::linalg::sparse::{self, Sparse};
use crate::model::spatial::{Basis, Coefficient, Point, Points, Sites};
use crate::model::{MAX_INVERTED, Model};
use crate::{Boundary, Gaussian, Method, Real, Result, Sampler, Term};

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
    field: RandomField,
    sites: Sites,
    /// `R`, with `R Rᵀ` the prior's precision on the vertices.
    root: Sparse,
    basis: Basis,
    /// The known mean. With a trend it is the data's average, which the trend's constant makes up for.
    offset: f64,
    data: Points,
    /// From the unknowns to the data, and to the sites.
    to_data: Sparse,
    to_sites: Sparse,
}

impl RandomField {
    /// The field on a mesh, by the stochastic partial differential equation of its kernel. That must
    /// be Matérn's, of smoothness 1. The mesh must hold all data and sites.
    pub fn on_mesh<T: Real>(&self, mesh: &Mesh, sites: &Sites) -> Result<MeshField<T>> {
        require_plane(sites)?;
        let warnings = self.checked(sites)?;
        let root = mesh.matern_root(&self.kernel)?;
        let data = Points::merged(2, self.measured(), [0.0; 3])?;
        let basis = Basis::new(self.trend, 2, &data.places)?;
        let average = data.values.iter().sum::<f64>() / data.len() as f64;
        let offset = if self.trend.is_some() {
            average
        } else {
            self.mean
        };
        let rows = |places: Vec<Point>, what: &str| -> Result<Sparse> {
            let flat: Vec<[f64; 2]> = places.iter().map(|&[x, y, _]| [x, y]).collect();
            let weights = mesh
                .interpolation(&flat)
                .map_err(|error| error.context(what))?;
            Ok(sparse::from_rows(
                places.len(),
                root.nrows() + basis.len,
                |at, entries| {
                    entries.extend(
                        sparse::row(&weights, at).chain((root.nrows()..).zip(basis.at(places[at]))),
                    );
                },
            ))
        };
        let to_data = rows(data.places.iter().collect(), "the points")?;
        let to_sites = rows(sites.iter().collect(), "the sites")?;
        let mut model = posterior(&root, &data, &to_data, offset, Vec::new())?;
        model.summarised = self.has_averaged(&data).then_some(1);
        Ok(MeshField {
            gaussian: Gaussian::flat(model.warned(&warnings)),
            field: self.clone(),
            sites: sites.clone(),
            root,
            basis,
            offset,
            data,
            to_data,
            to_sites,
        })
    }
}

/// The model of the vertices and the trend. Each of the `edges` adds an unknown: the difference
/// along it, plus noise of the stated standard deviation.
fn posterior<T: Real>(
    root: &Sparse,
    data: &Points,
    to_data: &Sparse,
    offset: f64,
    edges: Vec<([usize; 2], f64)>,
) -> Result<Model<T>> {
    let (vertices, own) = (root.nrows(), to_data.ncols());
    let unknowns = own + edges.len();
    let columns = root.transpose();
    let columns = sparse::from_rows(vertices + edges.len(), unknowns, |at, entries| {
        match at.checked_sub(vertices) {
            None => entries.extend(sparse::row(&columns, at)),
            Some(edge) => {
                let ([i, j], sd) = edges[edge];
                entries.extend([(i, -1.0 / sd), (j, 1.0 / sd), (own + edge, 1.0 / sd)]);
            }
        }
    });
    let mut terms: Vec<Term<T>> = vec![term_of_root(columns.transpose())];
    if data.len() > 0 {
        let rows = sparse::from_rows(data.len(), unknowns, |at, entries| {
            entries.extend(sparse::row(to_data, at))
        });
        terms.push(data.measurement(&rows, offset)?);
    }
    Model::new(&[unknowns], Boundary::Zero, terms)
}

fn factored(model: Model<f64>) -> Result<Box<dyn Sampler<f64, 1>>> {
    Method::Cholesky.build(&Gaussian::flat(model))
}

impl<T: Real> MeshField<T> {
    /// The model of the unknowns. Any sampler of a sparse precision applies to it.
    pub fn gaussian(&self) -> &Gaussian<T, 1> {
        &self.gaussian
    }

    /// The number of the mesh's vertices.
    pub fn vertices(&self) -> usize {
        self.root.nrows()
    }

    /// Carries one or more draws of the unknowns, or their mean, to the sites.
    pub fn at_sites(&self, draws: &[T]) -> Result<Vec<T>> {
        let count = crate::sampler::whole_draws(draws, self.gaussian.sites())?;
        let mut values = vec![T::of(self.offset); count * self.sites.len()];
        for (values, draw) in values
            .chunks_exact_mut(self.sites.len())
            .zip(draws.chunks_exact(self.gaussian.sites()))
        {
            sparse::add_product(values, 1.0, &self.to_sites, draw);
        }
        Ok(values)
    }

    /// The exact variance at each site. It takes a sparse factor.
    pub fn variances(&self) -> Result<Vec<f64>> {
        self.variances_given(&self.data, &self.to_data)
    }

    /// The prior's variance at each site, over the kernel's. Wide cells raise it, and so do barriers
    /// and the edge of the mesh.
    pub fn variance_ratios(&self) -> Result<Vec<f64>> {
        let variances =
            self.variances_given(&Points::none(2), &Sparse::zeros(0, self.vertices()))?;
        let variance = self.field.kernel.at(&[0.0; 2]);
        Ok(variances.iter().map(|own| own / variance).collect())
    }

    /// Weights `w` that sum to one give `Var Σ wᵢxᵢ = Σ wᵢ Var xᵢ − Σ wᵢwⱼ Var(xᵢ − xⱼ)`, over `i < j`.
    /// So the marginal variances suffice, of a model that has those differences as unknowns.
    fn variances_given(&self, data: &Points, to_data: &Sparse) -> Result<Vec<f64>> {
        let (vertices, own) = (self.vertices(), to_data.ncols());
        let corners =
            |site| sparse::row(&self.to_sites, site).filter(move |entry| entry.0 < vertices);
        let pairs = |site| {
            corners(site).flat_map(move |(i, a)| {
                corners(site)
                    .filter(move |entry| entry.0 > i)
                    .map(move |(j, b)| ([i, j], a * b))
            })
        };
        let sites = 0..self.sites.len();
        let mut edges = BTreeMap::new();
        for (edge, _) in sites.clone().flat_map(pairs) {
            edges.insert(edge, 0);
        }
        edges
            .values_mut()
            .zip(own..)
            .for_each(|(unknown, number)| *unknown = number);
        let noise = self.field.kernel.at(&[0.0; 2]);
        let with_noise = edges.keys().map(|&edge| (edge, noise.sqrt())).collect();
        let mut sampler = factored(posterior(
            &self.root,
            data,
            to_data,
            self.offset,
            with_noise,
        )?)?;
        let marginal = sampler.variances()?.into_vec();
        let with_trend = covariances(&mut *sampler, vertices..own)?;
        let variance = |site| {
            let mut variance = corners(site)
                .map(|(i, weight)| weight * marginal[i])
                .sum::<f64>();
            variance -= pairs(site)
                .map(|(edge, weight)| weight * (marginal[edges[&edge]] - noise))
                .sum::<f64>();
            let of_trend = sparse::row(&self.to_sites, site).filter(|entry| entry.0 >= vertices);
            for (column, (_, x)) in with_trend.iter().zip(of_trend) {
                let with_vertices: f64 = corners(site).map(|(i, weight)| weight * column[i]).sum();
                variance += x * (sparse::row_dot(&self.to_sites, site, column) + with_vertices);
            }
            // At an exact datum it is zero, but for round-off of either sign.
            variance.max(0.0)
        };
        Ok(sites.map(variance).collect())
    }

    fn factor(&self) -> Result<Box<dyn Sampler<f64, 1>>> {
        factored(posterior(
            &self.root,
            &self.data,
            &self.to_data,
            self.offset,
            Vec::new(),
        )?)
    }

    /// The posterior of the trend: the intercept, and then any slopes. It takes a sparse factor.
    pub fn trend(&self) -> Result<Vec<Coefficient>> {
        let (first, len) = (self.vertices(), self.basis.len);
        if len == 0 {
            return Ok(Vec::new());
        }
        let mut sampler = self.factor()?;
        let mean = DVector::from_column_slice(&sampler.mean()?.as_slice()[first..]);
        let columns = covariances(&mut *sampler, first..first + len)?;
        let covariance = DMatrix::from_fn(len, len, |i, j| columns[j][first + i]);
        let mut coefficients = self.basis.coefficients(&mean, &covariance, [0.0; 3]);
        coefficients[0].mean += self.offset;
        Ok(coefficients)
    }

    /// The joint law at up to 4,096 sites, by its dense covariance. The harness can judge draws at the
    /// sites against it.
    pub fn marginal(&self) -> Result<Gaussian<T, 1>> {
        let count = self.sites.len();
        ensure!(
            count <= MAX_INVERTED,
            TooLarge,
            "the law of a mesh's field can be formed at up to {MAX_INVERTED} sites, not {count}"
        );
        let mut sampler = self.factor()?;
        let mut covariance = DMatrix::zeros(count, count);
        for (site, column) in covariance
            .as_mut_slice()
            .chunks_exact_mut(count)
            .enumerate()
        {
            let mut x = vec![0.0; self.gaussian.sites()];
            for (unknown, weight) in sparse::row(&self.to_sites, site) {
                x[unknown] = weight;
            }
            sampler.apply_covariance(&mut x)?;
            sparse::add_product(column, 1.0, &self.to_sites, &x);
        }
        // All that is left at an exact datum is round-off.
        let least = 1e-11 * self.field.kernel.at(&[0.0; 2]);
        for site in 0..count {
            if covariance[(site, site)] < least && self.gaussian.constraints() > 0 {
                covariance.row_mut(site).fill(0.0);
                covariance.column_mut(site).fill(0.0);
            }
        }
        let covariance = (&covariance + covariance.transpose()).map(|sum| T::of(sum / 2.0));
        let mean = self.at_sites(&narrow(sampler.mean()?.as_slice()))?;
        let term = Term::covariance(covariance).with_mean(mean);
        let mut model = Model::new(self.sites.shape(), Boundary::Zero, vec![term])?;
        model.summarised = self.field.measured().next().map(|_| 0);
        Ok(Gaussian::flat(model))
    }
}

/// The columns of the covariance for some unknowns.
fn covariances(
    sampler: &mut dyn Sampler<f64, 1>,
    unknowns: std::ops::Range<usize>,
) -> Result<Vec<Vec<f64>>> {
    let column = |unknown: usize| {
        let mut x = vec![0.0; sampler.shape()[0]];
        x[unknown] = 1.0;
        sampler.apply_covariance(&mut x).map(|()| x)
    };
    unknowns.map(column).collect()
}

impl<T: Real> fmt::Debug for MeshField<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MeshField")
            .field("vertices", &self.vertices())
            .field("sites", &self.sites)
            .finish_non_exhaustive()
    }
}
