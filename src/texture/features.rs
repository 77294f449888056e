//! The numbers by which the sites of an exemplar are compared.

use std::cmp::Ordering;

use crate::field::shape;

/// Planes of values in `[0, 1]`, end to end: one for each channel, or for each category.
///
/// The squared distance of two sites is summed over the planes. NaN marks an unknown site.
#[derive(Clone, Debug)]
pub(super) struct Features {
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
    pub categorical: bool,
}

/// The distinct values of an exemplar.
pub(super) struct Palette {
    /// One site for each.
    pub sites: Vec<usize>,
    /// For each known site, the place of its value in `sites`.
    pub entries: Vec<usize>,
}

impl Features {
    pub(super) fn sites(&self) -> usize {
        shape::len(&self.shape)
    }

    /// A site's value in each plane.
    pub(super) fn at(&self, site: usize) -> impl Iterator<Item = f64> + Clone {
        self.values[site..].iter().step_by(self.sites()).copied()
    }

    pub(super) fn is_known(&self, site: usize) -> bool {
        !self.at(site).any(f64::is_nan)
    }

    /// Between the values of two sites.
    pub(super) fn squared_distance(&self, a: usize, b: usize) -> f64 {
        self.at(a)
            .zip(self.at(b))
            .map(|(a, b)| (a - b).powi(2))
            .sum()
    }

    pub(super) fn palette(&self) -> Palette {
        let mut known: Vec<usize> = (0..self.sites())
            .filter(|&site| self.is_known(site))
            .collect();
        known.sort_by(|&a, &b| {
            self.at(a)
                .partial_cmp(self.at(b))
                .unwrap_or(Ordering::Equal)
        });
        let mut sites = Vec::new();
        let mut entries = vec![0; self.sites()];
        for equal in known.chunk_by(|&a, &b| self.at(a).eq(self.at(b))) {
            for &site in equal {
                entries[site] = sites.len();
            }
            sites.push(equal[0]);
        }
        Palette { sites, entries }
    }

    /// The same planes on another grid, where `value(plane, coordinates)` gives each entry.
    pub(super) fn resampled(
        &self,
        shape: Vec<usize>,
        value: impl Fn(&[f64], &[usize]) -> f64,
    ) -> Self {
        let values = self
            .values
            .chunks_exact(self.sites())
            .flat_map(|plane| shape::map(&shape, |at| value(plane, at)))
            .collect();
        Self {
            shape,
            values,
            categorical: self.categorical,
        }
    }

    /// The next level of a pyramid: the mean of each block.
    pub(super) fn halved(&self) -> Self {
        let axes = self.shape.len();
        let block = shape::map(&vec![2; axes], <[usize]>::to_vec);
        let sides = self.shape.iter().map(|side| side.div_ceil(2));
        self.resampled(sides.collect(), |plane, at| {
            // An odd side repeats its last site.
            let site = |step: &[usize]| {
                let along = |axis: usize| (2 * at[axis] + step[axis]).min(self.shape[axis] - 1);
                shape::index(&self.shape, (0..axes).map(along))
            };
            block.iter().map(|step| plane[site(step)]).sum::<f64>() / block.len() as f64
        })
    }
}
