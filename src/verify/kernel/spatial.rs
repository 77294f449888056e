//! A large field with data at their own coordinates, whitened patch by patch.
//!
//! The posterior is not stationary, so each patch has a whitener of its own, from its exact
//! covariance. Directions that the data pin are filled with fresh noise.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::patches::offsets_and_corners;
use super::subset::Subset;
use crate::error::ensure;
use crate::field::shape;
use crate::model::spatial::{Law, Marginal, Moments};
use crate::verify::reference::Reference;
use crate::verify::whitening::{Image, Layout, Tiling, Visit, Whitening};
use crate::{Noise, Result, Scratch, Stream, memory};

/// Each tiling takes sites × data² operations, and this many take about a minute.
const MAX_OPERATIONS: f64 = 2e12;

/// The sites whose covariances with the data are found together.
const BLOCK: usize = 1024;

pub(in crate::verify) struct LocalPatches {
    sites: usize,
    /// For each tiling: the sites of one patch after another, and each patch's whitener.
    tilings: Vec<(Vec<usize>, Vec<DMatrix<f64>>)>,
    images: Vec<Image>,
}

impl LocalPatches {
    /// The patches, and the exact law of a few dozen sites that are far apart.
    pub(in crate::verify) fn new(law: &Law, epsilon: f64) -> Result<(Self, Subset)> {
        let (grid, sites, data) = (law.sites.shape(), law.targets.len(), law.data.len());
        ensure!(
            sites as f64 * (data as f64).powi(2) <= MAX_OPERATIONS,
            TooLarge,
            "the exact law of {sites} sites given {data} data would take too long; test fewer sites"
        );
        memory::require(500.0 * sites as f64, "the whiteners")?;
        let moments = Moments::new(law)?;
        let side = [16, 4, 2][shape::squeeze(grid).len().clamp(1, 3) - 1];
        let mut patches = Self {
            sites,
            tilings: Vec::new(),
            images: Vec::new(),
        };
        let mut mean = vec![0.0; sites];
        for side in [1, side] {
            let sides: Vec<usize> = grid.iter().map(|&len| len.min(side)).collect();
            let (offsets, corners) = offsets_and_corners(grid, &sides, 1);
            let size = offsets.len();
            let members = corners
                .iter()
                .flat_map(|corner| offsets.iter().map(move |offset| corner + offset));
            let members: Vec<usize> = members.collect();
            let blocks = members.par_chunks(BLOCK / size * size);
            let references: Vec<(DVector<f64>, DMatrix<f64>)> = blocks
                .flat_map_iter(|block| moments.of_groups(block, size))
                .map(|marginal| (marginal.mean.clone(), whitener(marginal, epsilon)))
                .collect();
            let (means, whiteners): (Vec<_>, Vec<_>) = references.into_iter().unzip();
            for (&site, &value) in members.iter().zip(means.iter().flatten()) {
                mean[site] = value;
            }
            let stiffest = whiteners
                .iter()
                .map(DMatrix::norm_squared)
                .fold(0.0, f64::max);
            patches.images.push(Image {
                layout: Layout::Patches(Tiling {
                    sides,
                    stride: 1,
                    corners,
                    rank: size,
                }),
                precision_bound: vec![stiffest],
                error: 8.0 * f64::EPSILON * (data + size) as f64 * stiffest * law.variance,
            });
            patches.tilings.push((members, whiteners));
        }
        let subset = Subset::of(grid, mean, |sites| {
            Reference::of_marginal(moments.of(sites), epsilon)
        });
        Ok((patches, subset))
    }
}

/// It leaves out the directions whose variance is lost in the round-off of the prior's.
fn whitener(marginal: Marginal, epsilon: f64) -> DMatrix<f64> {
    let most = (epsilon.sqrt() * marginal.prior.diagonal().max()).recip();
    let whitener = Reference::of_marginal(marginal, epsilon).whitener;
    let resolved = whitener
        .row_iter()
        .take_while(|row| row.norm_squared() <= most);
    whitener.rows(0, resolved.count()).into_owned()
}

impl Whitening for LocalPatches {
    fn images(&self) -> &[Image] {
        &self.images
    }

    fn whiten(
        &self,
        residuals: &[f64],
        noise: &mut Stream,
        _: &mut Scratch<f64>,
        visit: &mut Visit,
    ) -> Result<()> {
        for (index, (members, whiteners)) in self.tilings.iter().enumerate() {
            let size = members.len() / whiteners.len();
            let mut images = vec![0.0; residuals.len() / self.sites * members.len()];
            let patches = residuals.chunks_exact(self.sites).flat_map(|field| {
                let patches = members.chunks_exact(size).zip(whiteners);
                patches.map(move |(sites, whitener)| (field, sites, whitener))
            });
            for (image, (field, sites, whitener)) in images.chunks_exact_mut(size).zip(patches) {
                let (resolved, pinned) = image.split_at_mut(whitener.nrows());
                for (value, row) in resolved.iter_mut().zip(whitener.row_iter()) {
                    *value = row
                        .iter()
                        .zip(sites)
                        .map(|(entry, &site)| entry * field[site])
                        .sum();
                }
                noise.fill_normal(pinned);
            }
            visit(index, &images);
        }
        Ok(())
    }
}
