//! A view of large draws from a kernel, which has no precision matrix: the exact law of a few dozen sites.

use nalgebra::{DMatrix, DVector};

use super::reference::Reference;
use super::sample::{Lens, View};
use crate::error::{ensure, error};
use crate::field::shape;
use crate::model::{Model, Split};
use crate::{Real, Result};

/// Their covariance is factored densely.
const MAX_DATA: usize = 4000;

pub(super) struct Subset {
    sites: Vec<usize>,
    len: usize,
    reference: Reference,
}

impl Subset {
    /// Sites are spread over the grid for the long range, and come in neighbouring pairs for the short.
    pub(super) fn new<T: Real>(model: &Model<T>) -> Result<Self> {
        ensure!(
            model.constraints.is_none(),
            Unsupported,
            "a large kernel cannot be tested under constraints"
        );
        let (
            Split {
                covariance,
                mean,
                data,
            },
            grid,
            len,
        ) = (Split::new(model)?, &model.shape, model.sites());
        ensure!(
            data.len() <= MAX_DATA,
            TooLarge,
            "a large kernel can be tested with at most {MAX_DATA} data"
        );
        let middle = shape::index(grid, grid.iter().map(|side| side / 2));
        let anchors = (0..20)
            .map(|step| (f64::from(step) * 0.618_033_988_749_895).fract() * len as f64)
            .map(|site| site as usize)
            .chain([middle, len - 1]);
        let mut sites: Vec<usize> = anchors
            .flat_map(|site| {
                shape::strides(grid)
                    .into_iter()
                    .chain([0])
                    .map(move |step| site.saturating_sub(step))
            })
            .collect();
        sites.sort_unstable();
        sites.dedup();
        let between = |a: usize, b: usize| {
            covariance.between(&shape::coordinates(grid, a), &shape::coordinates(grid, b))
        };
        let cross = DMatrix::from_fn(data.len(), sites.len(), |datum, at| {
            data[datum]
                .row
                .iter()
                .map(|&(site, weight)| weight * between(site, sites[at]))
                .sum()
        });
        let factor =
            DMatrix::from_vec(data.len(), data.len(), covariance.of_data(grid, &data)).cholesky();
        let gain = factor
            .ok_or_else(|| {
                error!(
                    NotPositiveDefinite,
                    "the data's covariance is singular to round-off"
                )
            })?
            .solve(&cross)
            .transpose();
        let prior = DMatrix::from_fn(sites.len(), sites.len(), |a, b| between(sites[a], sites[b]));
        let centre = DVector::from_fn(sites.len(), |at, _| mean[sites[at]])
            + &gain * DVector::from_fn(data.len(), |datum, _| data[datum].value);
        Ok(Self {
            reference: Reference::from_moments(centre, &prior - gain * cross, &prior, T::EPS),
            sites,
            len,
        })
    }

    fn gather<V: Copy>(&self, draws: &[V]) -> Vec<V> {
        draws
            .chunks_exact(self.len)
            .flat_map(|draw| self.sites.iter().map(|&site| draw[site]))
            .collect()
    }
}

impl<T: Real> Lens<T> for Subset {
    fn dimension(&self) -> usize {
        Lens::<T>::dimension(&self.reference)
    }

    fn names(&self) -> Vec<String> {
        Lens::<T>::names(&self.reference)
            .into_iter()
            .map(|name| format!("{name} at {} sites", self.sites.len()))
            .collect()
    }

    fn round_off(&self) -> f64 {
        Lens::<T>::round_off(&self.reference)
    }

    fn view(&self, draws: &[T]) -> Result<View> {
        Ok(View {
            strains: Vec::new(),
            ..self.reference.view(&self.gather(draws))?
        })
    }

    fn distance(&self, field: &[f64]) -> Result<f64> {
        Lens::<T>::distance(&self.reference, &self.gather(field))
    }
}
