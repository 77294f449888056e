//! The prior on a mesh, and the maps from its unknowns to the data and to the sites.

use std::sync::OnceLock;

use nalgebra::Matrix2;

use super::box_tree::{Place, bounds, meet, place_text, widened};
use super::field::RandomField;
use super::location::{Locator, empty_rows};
use super::mesh::{Mesh, matern_metric, term_of_root};
use super::meshing::require_plane;
use super::narrows;
use super::refinement::{flat, in_ranges};
use crate::error::ensure;
use crate::linalg::sparse::{self, Sparse};
use crate::model::Model;
use crate::model::spatial::{Basis, Coefficient, Points, Sites};
use crate::{Boundary, Gaussian, Method, Real, Result, Sampler, Term};

/// A leak further from all sites and data than this many ranges gets no warning.
const RELEVANT: f64 = 1.0;

/// All of a [`MeshField`](super::MeshField) that does not depend on the scalar.
pub(crate) struct MeshLaw {
    pub(super) field: RandomField,
    pub(super) mesh: Mesh,
    pub(super) metric: Matrix2<f64>,
    pub(super) sites: Sites,
    pub(super) outside: Vec<usize>,
    /// `R`, with `R Rᵀ` the prior's precision on the vertices.
    pub(super) root: Sparse,
    pub(super) basis: Basis,
    /// The known mean. With a trend it is the data's average, which the trend's constant makes up for.
    pub(super) offset: f64,
    pub(super) data: Points,
    /// From the unknowns to the data, and to the sites. A site outside the mesh has an empty row.
    pub(super) to_data: Sparse,
    pub(super) to_sites: Sparse,
    pub(super) fixed: OnceLock<Vec<bool>>,
    pub(super) moments: OnceLock<Result<Moments>>,
    pub(super) ratios: OnceLock<Result<Vec<f64>>>,
}

pub(super) struct Moments {
    pub mean: Vec<f64>,
    pub variances: Vec<f64>,
    pub trend: Vec<Coefficient>,
    /// About the largest relative error of a standard deviation.
    pub round_off: f64,
    /// The largest sum of the sizes of a site's mean and of its terms, in its standard deviations.
    pub size: f64,
}

impl MeshLaw {
    /// Also returns the doubts that need no factor.
    pub(super) fn new(
        field: &RandomField,
        mesh: &Mesh,
        sites: &Sites,
    ) -> Result<(Self, Vec<String>)> {
        require_plane(sites)?;
        let mut warnings = [field.checked(sites)?, mesh.warnings.clone()].concat();
        let (root, metric) = (
            mesh.matern_root(&field.kernel)?,
            matern_metric(&field.kernel)?,
        );
        let data = Points::merged(2, field.measured(), [0.0; 3])?;
        let basis = Basis::new(field.trend, 2, &data.places)?;
        let offset = match field.trend {
            Some(_) => data.values.iter().sum::<f64>() / data.len() as f64,
            None => field.mean,
        };
        let with_trend = |weights: Sparse, places: &[Place]| {
            sparse::from_rows(places.len(), root.nrows() + basis.len, |at, entries| {
                entries.extend(sparse::row(&weights, at));
                if !entries.is_empty() {
                    let [x, y] = places[at];
                    entries.extend((root.nrows()..).zip(basis.at([x, y, 0.0])));
                }
            })
        };
        let locator = Locator::new(mesh);
        let of_data: Vec<Place> = data.places.iter().map(flat).collect();
        let to_data = locator.interpolation(&of_data).map_err(|error| {
            error
                .context("the points")
                .advice("Leave those points out, or extend the mesh.")
        })?;
        let of_sites: Vec<Place> = sites.iter().map(flat).collect();
        let to_sites = with_trend(locator.weights(&of_sites), &of_sites);
        let outside = empty_rows(&to_sites);
        ensure!(
            outside.len() < sites.len(),
            Invalid,
            "all sites lie in no triangle of the mesh: they span {:?}, and it {:?}",
            bounds(of_sites.iter().copied()),
            bounds(mesh.vertices.iter().copied())
        );
        warnings.extend(outside.first().map(|&first| {
            format!(
                "{} of {} sites lie in a hole of the mesh or outside it, so their results are NaN. The \
                 first is at {}.",
                outside.len(),
                sites.len(),
                place_text(of_sites[first])
            )
        }));
        let places = of_data.iter().chain(&of_sites);
        let near = widened(
            bounds(places.map(|&place| in_ranges(&metric, place))),
            RELEVANT,
        );
        let is_near = |place| meet(near, [in_ranges(&metric, place); 2]);
        warnings.extend(narrows::warnings(&locator, &metric, &is_near));
        let law = Self {
            field: field.clone(),
            mesh: mesh.clone(),
            metric,
            sites: sites.clone(),
            outside,
            to_data: with_trend(to_data, &of_data),
            to_sites,
            root,
            basis,
            offset,
            data,
            fixed: OnceLock::new(),
            moments: OnceLock::new(),
            ratios: OnceLock::new(),
        };
        Ok((law, warnings))
    }

    pub(super) fn vertices(&self) -> usize {
        self.root.nrows()
    }

    /// The kernel's.
    pub(super) fn variance(&self) -> f64 {
        self.field.kernel.at(&[0.0; 2])
    }

    pub(super) fn is_inside(&self, site: usize) -> bool {
        !self.to_sites.pattern().lane(site).is_empty()
    }

    pub(super) fn at_sites<T: Real>(&self, draws: &[T]) -> Result<Vec<T>> {
        let (sites, unknowns) = (self.sites.len(), self.to_sites.ncols());
        let count = crate::sampler::whole_draws(draws, unknowns)?;
        let mut values = vec![T::of(self.offset); count * sites];
        for (values, draw) in values
            .chunks_exact_mut(sites)
            .zip(draws.chunks_exact(unknowns))
        {
            if T::IS_EXTENDED {
                sparse::add_product(values, 1.0, &self.to_sites, draw);
                continue;
            }
            for (site, value) in values.iter_mut().enumerate() {
                *value = T::of(self.offset + sparse::row_dot(&self.to_sites, site, draw));
            }
        }
        self.fill_outside(&mut values, T::of(f64::NAN));
        Ok(values)
    }

    /// Gives some fields one value at all sites outside the mesh.
    pub(crate) fn fill_outside<T: Copy>(&self, fields: &mut [T], value: T) {
        for field in fields.chunks_exact_mut(self.sites.len()) {
            self.outside.iter().for_each(|&site| field[site] = value);
        }
    }

    /// The model of the vertices and the trend.
    pub(super) fn posterior<T: Real>(&self) -> Result<Model<T>> {
        self.extended(&self.data, &Sparse::zeros(0, self.to_data.ncols()), &[])
    }

    /// The model given all `data` or none. Each of the `probes` adds an unknown: that sum of the
    /// others, plus noise of the stated variance.
    pub(super) fn extended<T: Real>(
        &self,
        data: &Points,
        probes: &Sparse,
        noise: &[f64],
    ) -> Result<Model<T>> {
        let (vertices, own) = (self.vertices(), probes.ncols());
        let unknowns = own + probes.nrows();
        let columns = self.root.transpose();
        let columns = sparse::from_rows(vertices + probes.nrows(), unknowns, |at, entries| {
            let Some(probe) = at.checked_sub(vertices) else {
                return entries.extend(sparse::row(&columns, at));
            };
            let row = sparse::row(probes, probe).chain([(own + probe, -1.0)]);
            entries.extend(row.map(|(at, weight)| (at, weight / noise[probe].sqrt())));
        });
        let mut terms: Vec<Term<T>> = vec![term_of_root(columns.transpose())];
        if data.len() > 0 {
            let rows = sparse::from_rows(data.len(), unknowns, |at, entries| {
                entries.extend(sparse::row(&self.to_data, at))
            });
            terms.push(data.measurement(&rows, self.offset)?);
        }
        Model::new(&[unknowns], Boundary::Zero, terms)
    }
}

pub(super) fn factored(model: Model<f64>) -> Result<Box<dyn Sampler<f64, 1>>> {
    Method::Cholesky.build(&Gaussian::flat(model))
}
