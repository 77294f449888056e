//! The exact law of a few dozen sites, which sees the longest distances.

use nalgebra::DVector;

use super::kriging::Kriging;
use crate::field::shape;
use crate::verify::directions::{Directions, Projection};
use crate::verify::reference::Reference;
use crate::{Result, Scratch};

/// The number of places, each of which gives a site and a neighbour along every axis.
const PLACES: usize = 20;

pub(in crate::verify) struct Subset {
    sites: Vec<usize>,
    mean: Vec<f64>,
    reference: Reference,
}

impl Subset {
    pub(in crate::verify) fn new(kriging: &Kriging, epsilon: f64) -> Self {
        Self::of(&kriging.grid, kriging.mean.clone(), |sites| {
            let prior = kriging.prior_at(sites);
            let explained = kriging.explained_at(sites);
            let mean = DVector::from_fn(sites.len(), |at, _| kriging.mean[sites[at]]);
            let covariance = &prior - explained.tr_mul(&explained);
            Reference::from_moments(mean, covariance, &prior, epsilon)
        })
    }

    pub(super) fn of(
        grid: &[usize],
        mean: Vec<f64>,
        law_of: impl FnOnce(&[usize]) -> Reference,
    ) -> Self {
        let sites = spread_sites(grid);
        Self {
            reference: law_of(&sites),
            mean,
            sites,
        }
    }
}

/// Sites that are far apart for the long range, with their neighbours for the short.
fn spread_sites(grid: &[usize]) -> Vec<usize> {
    // Each axis turns by the root of its own prime, so that no two keep step on any grid.
    let turns = [2.0f64, 3.0, 5.0, 7.0, 11.0, 13.0].map(f64::sqrt);
    let mut sites = vec![0, shape::len(grid) - 1];
    for place in 1..=PLACES {
        let along =
            |(&side, turn): (&usize, &f64)| ((place as f64 * turn).fract() * side as f64) as usize;
        let site = shape::index(grid, grid.iter().zip(turns.iter().cycle()).map(along));
        sites.push(site);
        sites.extend(
            shape::strides(grid)
                .iter()
                .map(|&step| site.saturating_sub(step)),
        );
    }
    sites.sort_unstable();
    sites.dedup();
    sites
}

impl Directions for Subset {
    fn mean(&self) -> &[f64] {
        &self.mean
    }

    fn dimension(&self) -> usize {
        self.reference.dimension()
    }

    fn names(&self) -> Vec<String> {
        let names = self.reference.names().into_iter();
        names
            .map(|name| format!("{name} at {} sites", self.sites.len()))
            .collect()
    }

    fn round_off(&self) -> f64 {
        self.reference.round_off()
    }

    fn precision_bound(&self) -> Vec<f64> {
        let mut bound = vec![0.0; self.mean.len()];
        for (&site, entry) in self.sites.iter().zip(self.reference.precision_bound()) {
            bound[site] = entry;
        }
        bound
    }

    fn project(&self, residuals: &[f64], scratch: &mut Scratch<f64>) -> Result<Projection> {
        let draws = residuals.chunks_exact(self.mean.len());
        let gathered: Vec<f64> = draws
            .flat_map(|draw| self.sites.iter().map(|&site| draw[site]))
            .collect();
        Ok(Projection {
            strains: Vec::new(),
            ..self.reference.project(&gathered, scratch)?
        })
    }
}
