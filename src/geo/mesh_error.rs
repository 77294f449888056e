//! How far the results on a mesh are from those of its kernel, measured against kriging at some sites.

use super::box_tree::{Place, place_text};
use super::field::RandomField;
use super::location::Locator;
use super::mesh_law::{MeshLaw, Moments};
use super::refinement::{data_scales, flat, point_in_ranges};
use super::triangulation::Triangulation;
use crate::linalg::kd_tree::KdTree;
use crate::model::spatial::{Point, Points, Sites};
use crate::{Error, ErrorKind, Method, ROUND_OFF_WARNING, Result};

/// A prior whose variance is off by more than this factor at most sites gets a warning.
const MAX_VARIANCE_RATIO: f64 = 1.2;

/// So does a mean that is off by more kriging standard deviations, or an sd that is off by a greater factor.
const MAX_MEAN_ERROR: f64 = 0.5;
const MAX_SD_RATIO: f64 = 1.3;

/// The sd is zero at a datum. So it counts as at least this share of its median, or a tenth of that
/// where it measures the error of the mean.
const LEAST_SD: f64 = 0.2;

/// Kriging takes no more data than this. Of more, it takes the nearest to some places.
const MAX_DATA: usize = 800;

/// The sites that are compared beside the worst resolved data, and those that are spread evenly.
const SITES: usize = 128;

/// The largest errors, each with its place.
#[derive(Default)]
struct Errors {
    /// In kriging standard deviations.
    mean: (f64, Place),
    /// The logarithm of the ratio.
    sd: (f64, Place),
}

fn nearest(tree: &KdTree, place: Point, count: usize) -> Vec<(f64, usize)> {
    let mut found = Vec::new();
    tree.nearest(place, count, u32::MAX, &mut found);
    found
        .iter()
        .map(|near| (near.0.sqrt(), near.1 as usize))
        .collect()
}

/// The least, the median and the greatest of the values that are not NaN.
pub(crate) fn spread(values: &[f64]) -> [f64; 3] {
    let mut values: Vec<f64> = values
        .iter()
        .copied()
        .filter(|value| !value.is_nan())
        .collect();
    values.sort_by(f64::total_cmp);
    let ranks = [0, values.len() / 2, values.len().saturating_sub(1)];
    ranks.map(|rank| values.get(rank).copied().unwrap_or(f64::NAN))
}

impl MeshLaw {
    pub(super) fn accuracy_warnings(&self) -> Vec<String> {
        let unchecked = |what: &str, error: Error| {
            let error = error.to_string();
            let cause = error.lines().next().unwrap_or_default();
            format!("{what} on the mesh could not be compared with the kernel's: {cause}")
        };
        let (mut warnings, advice) = (Vec::new(), self.mesh.advice());
        let remedy = match self.mesh.barriers.is_empty() {
            true => "Take smaller cells, or a mesh that reaches two ranges beyond the sites.",
            false => {
                "A barrier raises it within a range of its edge, whatever the cells. Elsewhere, take \
                      smaller cells, or a mesh that reaches two ranges beyond the sites."
            }
        };
        match self.variance_ratios().map(|ratios| spread(ratios)[1]) {
            Ok(median) if median.max(median.recip()) > MAX_VARIANCE_RATIO => warnings.push(format!(
                "the mesh gives the prior {median:.2} times the kernel's variance at a typical site. {remedy}"
            )),
            // If the prior alone is too ill-conditioned, the comparison with kriging remains.
            Err(error) if error.kind() == ErrorKind::TooLarge => {
                return vec![unchecked("the results", error)];
            }
            _ => {}
        }
        let moments = match self.moments() {
            Ok(moments) => moments,
            Err(error) => return [warnings, vec![unchecked("the results", error)]].concat(),
        };
        if moments.round_off > ROUND_OFF_WARNING {
            warnings.push(format!(
                "round-off may change the standard deviations at the sites by about {:.1e} of their size. \
                 Some triangles are very small or thin beside the range, or some data are very precise: \
                 state those as exact, with `precision = inf`.",
                moments.round_off
            ));
        }
        match self.errors(moments) {
            Ok(Errors { mean, sd })
                if mean.0 > MAX_MEAN_ERROR || sd.0.abs() > MAX_SD_RATIO.ln() =>
            {
                warnings.push(format!(
                    "the mesh does not resolve the field near the data. Of some sites that were compared \
                     with kriging, the mean is {:.2} standard deviations off at {}, and the standard \
                     deviation is {:.2} times the kernel's at {}. {advice}, or use `kernel = \"matern\"` \
                     with `smoothness = 1`.",
                    mean.0,
                    place_text(mean.1),
                    sd.0.exp(),
                    place_text(sd.1)
                ));
            }
            Ok(_) => {}
            Err(error) => warnings.push(unchecked("the mean and the sd", error)),
        }
        warnings
    }

    fn in_ranges(&self, [x, y]: Place) -> Point {
        point_in_ranges(&self.metric, [x, y, 0.0])
    }

    /// For each datum, the cell there over the distance that the data resolve. The greatest is first.
    fn coarseness(&self) -> Vec<(f64, Place)> {
        let locator = Locator::new(&self.mesh);
        let scales = data_scales(&self.data, self.variance(), &self.metric);
        let mut all: Vec<(f64, Place)> = (self.data.places.iter().map(flat).zip(scales))
            .filter_map(|(place, scale)| {
                let corners = self.mesh.triangles[locator.find(place)?.0];
                Some((
                    self.mesh.cell(corners, &self.metric) / scale.min(1.0),
                    place,
                ))
            })
            .collect();
        all.sort_by(|a, b| b.0.total_cmp(&a.0));
        all
    }

    /// The vertices of barriers and of a user's boundary, near which the field is not meant to be the kernel's.
    fn shores(&self) -> KdTree {
        let mesh = &self.mesh;
        let barred = mesh
            .triangles
            .iter()
            .zip(&mesh.shares)
            .filter(|own| *own.1 < 1.0);
        let mut vertices: Vec<usize> = barred.flat_map(|own| *own.0).collect();
        if !mesh.is_built {
            let boundary = Triangulation::new(mesh.vertices.len(), &mesh.triangles).boundary();
            vertices.extend(boundary.into_iter().flat_map(|edge| edge.0));
        }
        vertices.sort_unstable();
        vertices.dedup();
        KdTree::new(
            vertices
                .into_iter()
                .map(|at| self.in_ranges(mesh.vertices[at])),
        )
    }

    fn errors(&self, moments: &Moments) -> Result<Errors> {
        let mut errors = Errors::default();
        let coarseness = self.coarseness();
        let Some(&(_, worst)) = coarseness.first() else {
            return Ok(errors);
        };
        let inside = self.sites.iter().map(flat).enumerate();
        let inside: Vec<(usize, Place)> = inside.filter(|site| self.is_inside(site.0)).collect();
        let sites = KdTree::new(inside.iter().map(|site| self.in_ranges(site.1)));
        let data = KdTree::new(
            self.data
                .places
                .iter()
                .map(|place| self.in_ranges(flat(place))),
        );
        let sites_at = |place: Place, count: usize| nearest(&sites, self.in_ranges(place), count);

        // Each window has its sites, its data, and the nearer half of those if they are not all.
        let mut windows = Vec::new();
        if self.data.len() <= MAX_DATA {
            let beside = coarseness
                .iter()
                .take(SITES / 2)
                .flat_map(|own| sites_at(own.1, 2));
            let evenly = (0..SITES).map(|at| (at as f64 * 0.618_033_988_749_895).fract());
            let evenly = evenly.map(|share| (share * inside.len() as f64) as usize);
            let mut chosen: Vec<usize> = beside.map(|near| near.1).chain(evenly).collect();
            chosen.extend(
                0..if inside.len() <= 2 * SITES {
                    inside.len()
                } else {
                    0
                },
            );
            chosen.sort_unstable();
            chosen.dedup();
            windows.push((chosen, Vec::from_iter(0..self.data.len())));
        } else {
            for centre in [worst, coarseness[coarseness.len() / 2].1] {
                let near = nearest(&data, self.in_ranges(centre), MAX_DATA);
                let mut chosen = sites_at(centre, SITES);
                chosen.retain(|site| site.0 < near[MAX_DATA / 8].0);
                let [chosen, near] =
                    [chosen, near].map(|all| Vec::from_iter(all.iter().map(|own| own.1)));
                windows.extend((!chosen.is_empty()).then_some((chosen, near)));
            }
        }

        let unresolved = coarseness.iter().take(SITES / 2).filter(|own| own.0 > 2.0);
        let unresolved: Vec<usize> = unresolved
            .flat_map(|own| sites_at(own.1, 2))
            .map(|near| near.1)
            .collect();
        let shores = self.shores();
        let least = LEAST_SD
            * spread(&moments.variances)[1]
                .sqrt()
                .max(1e-6 * self.variance().sqrt());
        for (chosen, near) in windows {
            let places: Vec<Place> = chosen.iter().map(|&at| inside[at].1).collect();
            let kriged = self.kriging(&places, &near)?;
            // What the farther half of the data changes bounds what those beyond them would.
            let rough = match near.len() < self.data.len() {
                true => self.kriging(&places, &near[..near.len() / 2])?,
                false => kriged.clone(),
            };
            for ((at, [mean, sd]), rough) in chosen.into_iter().zip(kriged).zip(rough) {
                let (site, place) = inside[at];
                // Data screen a site from a shore, the more so the smaller they make its sd.
                let reach = (0.25 + 6.0 * sd / self.variance().sqrt()).min(2.0);
                let shore = nearest(&shores, self.in_ranges(place), 1);
                if shore.iter().any(|shore| shore.0 < reach) && !unresolved.contains(&at) {
                    continue;
                }
                let gap = (moments.mean[site] - mean).abs() - 2.0 * (rough[0] - mean).abs();
                let gap = gap / sd.max(least / 10.0);
                if gap >= errors.mean.0 {
                    errors.mean = (gap, place);
                }
                let over_kriged = |own: f64| (own.max(least) / sd.max(least)).ln();
                let ratio = over_kriged(moments.variances[site].sqrt());
                let size = ratio.abs() - 2.0 * over_kriged(rough[1]).abs();
                if size >= errors.sd.0.abs() {
                    errors.sd = (size.copysign(ratio), place);
                }
            }
        }
        Ok(errors)
    }

    /// The mean and the sd under the kernel at some places, given some of the data.
    fn kriging(&self, places: &[Place], data: &[usize]) -> Result<Vec<[f64; 2]>> {
        let pick = |values: &[f64]| data.iter().map(|&at| values[at]).collect();
        let points = Points {
            axes: 2,
            places: data.iter().map(|&at| self.data.places.at(at)).collect(),
            values: pick(&self.data.values),
            noise: pick(&self.data.noise),
        };
        let field = RandomField {
            data: vec![points],
            ..self.field.clone()
        };
        let sites = Sites::scattered(2, places.as_flattened())?;
        let mut sampler = Method::Dense.build(&field.at::<f64>(&sites)?)?;
        let (mean, variances) = (sampler.mean()?.into_vec(), sampler.variances()?.into_vec());
        let pairs = mean.into_iter().zip(variances);
        Ok(pairs
            .map(|(mean, variance)| [mean, variance.sqrt()])
            .collect())
    }
}
