//! Circulant embedding with data between the sites (Dietrich and Newsam, 1996).
//!
//! The field on the torus is `u = C^½ ξ`. A datum whose covariances with the torus are `c` takes
//! `hᵀξ`, where `h = C^−½ c` comes from a transform, and a draw of what that leaves of the data's
//! covariance, `K − HᵀH`. Only the frequencies that have any variance are kept in `H`.

use faer::{Accum, MatMut, MatRef};
use rayon::prelude::*;

use super::prior::{Prior, add_noise};
use super::product::{Normals, set_vector};
use crate::error::{ensure, error};
use crate::field::kernels::{Kernels, threads_for};
use crate::field::shape;
use crate::linalg::dense::{self, Root};
use crate::linalg::fft::{Fft, complex_mut};
use crate::linalg::{semidefinite, vector};
use crate::model::spatial::{Cloud, Law, Point};
use crate::sampler::spectral::torus::{self, ROUND_OFF};
use crate::{DrawInfo, Result, Scratch, memory};

/// `H` may take 1 GB, and its transforms about half a minute.
const MAX_ENTRIES: usize = 1 << 27;
const MAX_TRANSFORMED: usize = 1 << 31;

/// A kernel that needs a torus of more than this many times the least suits other samplers better.
const MAX_GROWTH: usize = 64;

pub(super) struct Torus {
    fft: Fft<f64>,
    /// `√(λ/2N)` for each frequency.
    amplitudes: Vec<f64>,
    /// Where each site lies on the torus.
    places: Vec<usize>,
    /// The data that are at no site.
    between: Vec<usize>,
    /// Each frequency of `H`, with the root of the number of frequencies that it stands for.
    live: Vec<(usize, f64)>,
    /// A column for each datum between the sites.
    h: Vec<f64>,
    remainder: Root<f64>,
}

impl Torus {
    pub(super) fn new(law: &Law) -> Result<Self> {
        let Some(spacing) = law.sites.spacing() else {
            return Err(error!(Unsupported, "the sites are not a grid"));
        };
        let corners = [0, law.targets.len() - 1].map(|site| law.targets.at(site));
        let [low, high] = Cloud::bounds(law.data.places.iter().chain(corners));
        let span =
            |(axis, step): (usize, &f64)| ((high[axis] - low[axis]) / step - 1e-6).ceil() + 1.0;
        let spans: Vec<f64> = spacing.iter().enumerate().map(span).collect();
        ensure!(
            spans.iter().product::<f64>() <= torus::MAX_SITES as f64,
            TooLarge,
            "a grid around the sites and the data would have more than {} sites",
            torus::MAX_SITES
        );
        let mut shape = torus::around(&Vec::from_iter(spans.iter().map(|&span| span as usize)));
        let most = (MAX_GROWTH * shape::len(&shape)).clamp(1 << 20, torus::MAX_SITES);
        let in_cells = law.kernel.in_cells(spacing)?;
        loop {
            let eigenvalues;
            (shape, eigenvalues) = torus::embed(&in_cells, shape, 1.0, most)?;
            if let Some(torus) = Self::on(law, &shape, &eigenvalues)? {
                return Ok(torus);
            }
            torus::lengthen(&mut shape);
        }
    }

    /// It is `None` if the data and the torus together have no valid covariance.
    fn on(law: &Law, shape: &[usize], eigenvalues: &[f64]) -> Result<Option<Self>> {
        let fft = Fft::new(shape);
        let sites = fft.sites() as f64;
        let between: Vec<usize> = (0..law.data.len())
            .filter(|&datum| law.site_of[datum].is_none())
            .collect();
        let least = ROUND_OFF * eigenvalues.iter().copied().fold(0.0, f64::max);
        let live: Vec<(usize, f64)> = (0..eigenvalues.len())
            .filter(|&at| eigenvalues[at] > least && !between.is_empty())
            .map(|at| (at, if fft.is_edge(at) { 1.0 } else { 2f64.sqrt() }))
            .collect();
        let (rows, count) = (2 * live.len(), between.len());
        ensure!(
            rows * count <= MAX_ENTRIES && fft.sites() * count <= MAX_TRANSFORMED,
            TooLarge,
            "{count} data between the sites are too many for a torus of {}",
            shape::text(shape)
        );
        memory::require_factor(
            8.0 * ((rows + 3 * count) * count) as f64,
            0.0,
            fft.sites(),
            "the data's spectra",
        )?;
        let places: Cloud = between
            .iter()
            .map(|&datum| law.data.places.at(datum))
            .collect();
        let mut h = vec![0.0; rows * count];
        h.par_chunks_mut(rows.max(1))
            .enumerate()
            .for_each(|(datum, column)| {
                let spectrum = fft.spectrum_of(&wrapped_around(law, shape, places.at(datum)));
                for (parts, &(at, root)) in column.chunks_exact_mut(2).zip(&live) {
                    let scale = root / (sites * eigenvalues[at]).sqrt();
                    parts
                        .copy_from_slice(&[scale * spectrum[2 * at], scale * spectrum[2 * at + 1]]);
                }
            });
        let mut remainder = law.covariance(&places, &vec![0.0; count])?;
        let matrix = MatRef::from_column_major_slice(&h, rows, count);
        let left = MatMut::from_column_major_slice_mut(&mut remainder, count, count);
        f64::product(
            left,
            Accum::Add,
            matrix.transpose(),
            matrix,
            -1.0,
            threads_for(rows * count * count),
        );
        let Ok(remainder) = semidefinite::root_of_difference(&remainder, count, law.variance)
        else {
            return Ok(None);
        };
        Ok(Some(Self {
            amplitudes: eigenvalues
                .iter()
                .map(|lambda| (lambda / (2.0 * sites)).sqrt())
                .collect(),
            places: shape::map(law.sites.shape(), |at| {
                shape::index(shape, at.iter().copied())
            }),
            fft,
            between,
            live,
            h,
            remainder,
        }))
    }
}

/// The covariances of a place with every site of a torus, with lags taken the shorter way round.
pub(super) fn wrapped_around(law: &Law, shape: &[usize], place: Point) -> Vec<f64> {
    let steps = law.sites.spacing().unwrap_or_default();
    let lags = |axis: usize| -> Vec<f64> {
        let length = shape[axis] as f64 * steps[axis];
        let lags = (0..shape[axis]).map(|at| at as f64 * steps[axis] - place[axis]);
        lags.map(|lag| lag - (lag / length).round() * length)
            .collect()
    };
    let lags: Vec<Vec<f64>> = (0..shape.len()).map(lags).collect();
    let last = shape.len() - 1;
    let zeros = vec![0.0; shape[last]];
    let mut to = [&zeros[..]; 3];
    to[last] = &lags[last];
    let mut values = vec![0.0; shape::len(shape)];
    for (row, out) in values.chunks_exact_mut(shape[last]).enumerate() {
        let mut from = [0.0; 3];
        for (axis, at) in shape::coordinates(&shape[..last], row)
            .into_iter()
            .enumerate()
        {
            from[axis] = -lags[axis][at];
        }
        law.fill(from, to, out);
    }
    values
}

impl Prior for Torus {
    fn draw(
        &self,
        law: &Law,
        normals: &mut Normals,
        at_data: &mut [f64],
        at_sites: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) -> Result<DrawInfo> {
        let Self { fft, remainder, .. } = self;
        let count = at_sites.len() / law.targets.len();
        let (rows, between) = (2 * self.live.len(), self.between.len());
        let room = 2 * fft.frequencies() + fft.sites() + rows + 2 * between;
        scratch.with(room, |room, scratch| {
            let (spectrum, room) = room.split_at_mut(2 * fft.frequencies());
            let (field, room) = room.split_at_mut(fft.sites());
            let (xi, room) = room.split_at_mut(rows);
            let (own, z) = room.split_at_mut(between);
            for draw in 0..count {
                let z = &mut z[..remainder.rank()];
                normals(draw, z);
                dense::multiply(own, remainder.matrix(), z);
                normals(draw, spectrum);
                fft.make_hermitian(spectrum, 0.5f64.sqrt());
                for (at, xi) in xi.iter_mut().enumerate() {
                    let (frequency, root) = self.live[at / 2];
                    *xi = spectrum[2 * frequency + at % 2] * root * 0.5f64.sqrt();
                }
                for (at, &datum) in self.between.iter().enumerate() {
                    at_data[datum * count + draw] =
                        own[at] + vector::dot(&self.h[at * rows..][..rows], xi);
                }
                vector::update(
                    complex_mut(spectrum),
                    &self.amplitudes,
                    |value, amplitude| value * amplitude,
                );
                fft.inverse(spectrum, field, scratch);
                set_vector(
                    at_sites,
                    [draw, count],
                    self.places.iter().map(|&place| field[place]),
                );
            }
        });
        for (values, site) in at_data.chunks_exact_mut(count).zip(&law.site_of) {
            if let Some(site) = site {
                values.copy_from_slice(&at_sites[site * count..][..count]);
            }
        }
        add_noise(law, normals, at_data, count, scratch);
        Ok(DrawInfo::default())
    }

    fn error(&self) -> f64 {
        ROUND_OFF
    }
}
