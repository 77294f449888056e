//! Joint draws from the prior, at the data with their noise and at the sites.

use faer::{Accum, MatMut, MatRef};

use super::product::{Normals, fill_batch};
use crate::error::ensure;
use crate::field::kernels::{Kernels, threads_for};
use crate::linalg::dense::Root;
use crate::model::spatial::Law;
use crate::{DrawInfo, Result, Scratch};

/// The root of this many places takes 1 GB to find.
pub(super) const MAX_PLACES: usize = 8192;

pub(super) trait Prior: Send + Sync {
    /// Writes a batch at the data, and at every site that is free.
    fn draw(
        &self,
        law: &Law,
        normals: &mut Normals,
        at_data: &mut [f64],
        at_sites: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) -> Result<DrawInfo>;

    /// The round-off in its covariance, against the variance.
    fn error(&self) -> f64;
}

/// Adds the data's own noise to a batch.
pub(super) fn add_noise(
    law: &Law,
    normals: &mut Normals,
    at_data: &mut [f64],
    count: usize,
    scratch: &mut Scratch<f64>,
) {
    scratch.with(at_data.len(), |z, scratch| {
        fill_batch(z, count, normals, scratch);
        for (at, (value, z)) in at_data.iter_mut().zip(z).enumerate() {
            *value += law.data.noise[at / count].sqrt() * *z;
        }
    });
}

/// A dense root of the covariance at every distinct place.
pub(super) struct Dense {
    root: Root<f64>,
    /// The row of each site. The data have the first rows.
    rows: Vec<usize>,
}

impl Dense {
    pub(super) fn new(law: &Law) -> Result<Self> {
        let data = law.data.len();
        let mut rows = vec![usize::MAX; law.targets.len()];
        for (datum, site) in law.site_of.iter().enumerate() {
            if let Some(site) = *site {
                rows[site] = datum;
            }
        }
        let mut others = law.free_sites();
        others.retain(|&site| rows[site] == usize::MAX);
        let size = data + others.len();
        ensure!(
            size <= MAX_PLACES,
            TooLarge,
            "a dense factor is limited to {MAX_PLACES} data and sites, not {size}"
        );
        for (row, &site) in (data..).zip(&others) {
            rows[site] = row;
        }
        for &(site, first) in &law.copies {
            rows[site] = rows[first];
        }
        let bytes = 16.0 * (size * size) as f64;
        crate::memory::require_factor(bytes, bytes / 2.0, size, "the dense factor")?;
        let matrix = law.covariance(&law.joint(&others).0, &vec![0.0; size])?;
        let root = Root::new(&matrix, size, "the kernel's matrix")?;
        Ok(Self { root, rows })
    }
}

impl Prior for Dense {
    fn draw(
        &self,
        law: &Law,
        normals: &mut Normals,
        at_data: &mut [f64],
        at_sites: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) -> Result<DrawInfo> {
        let count = at_sites.len() / law.targets.len();
        let (size, rank) = self.root.matrix().shape();
        scratch.with((size + rank) * count, |room, scratch| {
            let (joint, z) = room.split_at_mut(size * count);
            fill_batch(z, count, normals, scratch);
            f64::product(
                MatMut::from_row_major_slice_mut(joint, size, count),
                Accum::Replace,
                self.root.matrix(),
                MatRef::from_row_major_slice(z, rank, count),
                1.0,
                threads_for(size * rank * count),
            );
            at_data.copy_from_slice(&joint[..at_data.len()]);
            for (values, row) in at_sites.chunks_exact_mut(count).zip(&self.rows) {
                values.copy_from_slice(&joint[row * count..][..count]);
            }
        });
        add_noise(law, normals, at_data, count, scratch);
        Ok(DrawInfo::default())
    }

    fn error(&self) -> f64 {
        self.root.left_out.max(2.0 * f64::EPSILON)
    }
}
