//! Draws, reduced as they stream past to sums whose size does not depend on their number.

use nalgebra::DMatrix;

use super::directions::Projection;
use super::rounding::Rounding;
use super::target::Target;
use super::whitening::Layout;
use crate::field::shape;
use crate::linalg::fft::complex;
use crate::linalg::vector::{add_scaled, dot, update, update_with};
use crate::{Real, Result, Scratch, Stream};

/// Values read at a time: 16 draws of 512×512, which is what a sparse factor whitens together.
const CHUNK: usize = 1 << 22;

/// The values of single draws that are kept. Later independent draws only add to the sums, and
/// chains are thinned to fit.
const MAX_SERIES: usize = 1 << 23;

/// Fills a buffer with the next draws.
pub(super) type Read<'a, T> = dyn FnMut(&mut [T]) -> Result<()> + 'a;

/// Sums over one batch of draws.
#[derive(Clone, Default)]
pub(super) struct Sums {
    pub count: usize,
    /// Of the values of each image, and then of the coordinates along the directions.
    pub values: Vec<Vec<f64>>,
    /// Of their squares.
    pub squares: Vec<Vec<f64>>,
    /// Of the products of neighbours in the image of the sites: along each axis, and then in each
    /// matching of a mesh.
    pub products: Vec<Vec<f64>>,
    /// Of that image's power at each frequency.
    pub power: Vec<f64>,
}

impl Sums {
    pub(super) fn zeros(target: &Target) -> Self {
        let sites = target.sites();
        let images = target.images().iter().map(|image| image.layout.len(sites));
        let values: Vec<Vec<f64>> = images
            .chain([target.directions.names().len()])
            .map(|len| vec![0.0; len])
            .collect();
        let mut sums = Self {
            squares: values.clone(),
            values,
            ..Self::default()
        };
        if target.is_whitened_whole() {
            let matchings = target
                .mesh
                .iter()
                .flat_map(|mesh| &mesh.matchings)
                .map(Vec::len);
            sums.products = target
                .grid
                .iter()
                .map(|_| sites)
                .chain(matchings)
                .map(|len| vec![0.0; len])
                .collect();
            sums.power = vec![0.0; target.fft.frequencies()];
        }
        sums
    }

    pub(super) fn len(&self) -> usize {
        let lists = self
            .values
            .iter()
            .chain(&self.squares)
            .chain(&self.products);
        lists.map(Vec::len).sum::<usize>() + self.power.len()
    }

    fn add_values(&mut self, image: usize, w: &[f64]) {
        add_scaled(&mut self.values[image], 1.0, w);
        update(&mut self.squares[image], w, |sum, w| sum + w * w);
    }

    /// Adds the products of neighbours and the power of one image of the sites.
    pub(super) fn add_pairs_and_power(
        &mut self,
        target: &Target,
        w: &[f64],
        scratch: &mut Scratch<f64>,
    ) {
        let (along_axes, along_edges) = self.products.split_at_mut(target.grid.len());
        // The products that run over the end of an axis are never used.
        for (products, step) in along_axes.iter_mut().zip(shape::strides(&target.grid)) {
            let pairs = w.len() - step;
            update_with(
                &mut products[..pairs],
                &w[..pairs],
                &w[step..],
                |sum, a, b| sum + a * b,
            );
        }
        for (products, edges) in along_edges
            .iter_mut()
            .zip(target.mesh.iter().flat_map(|mesh| &mesh.matchings))
        {
            update(products, edges, |sum, (a, b)| sum + w[a] * w[b]);
        }
        scratch.with(2 * self.power.len(), |spectrum, scratch| {
            target.fft.forward(w, spectrum, scratch);
            update(&mut self.power, complex(spectrum), |sum, value| {
                sum + value.norm_sqr()
            });
        });
    }
}

/// A few numbers for each draw of one chain.
#[derive(Clone, Default)]
pub(super) struct Series {
    /// The coordinates along the directions, draw after draw.
    pub coordinates: Vec<f64>,
    pub energies: Vec<f64>,
    /// Pairs of rows. For each tiling, the mean square of its image, and of its patches' stiffest
    /// quarter. Or for each band of a [`Spectrum`](super::spectrum::Spectrum), its two energies.
    pub part_energies: Vec<Vec<f64>>,
    /// Whether any draw differs from the one before.
    pub moves: bool,
}

impl Series {
    /// The coordinates, with a column for each draw.
    pub(super) fn matrix(&self) -> DMatrix<f64> {
        let count = self.energies.len();
        DMatrix::from_column_slice(self.coordinates.len() / count, count, &self.coordinates)
    }
}

/// How the draws of one chain are dealt into batches.
pub(super) struct Schedule {
    /// Where each batch ends, and which sums it adds to. Those with none only add to the series.
    pub batches: Vec<(usize, Option<usize>)>,
}

pub(super) struct Tally<'a> {
    target: &'a Target,
    pub sums: Vec<Sums>,
    pub series: Vec<Series>,
    /// The series keep every draw whose number is a multiple of this.
    pub stride: usize,
    /// The sum of the residuals of the draws that are in the series.
    pub residuals: Vec<f64>,
    pub strains: Vec<f64>,
    /// How often each site has changed from one draw to the next.
    pub moves: Vec<f64>,
    pub draws: usize,
    pub stray: Option<f64>,
    /// The worst relative residual of a constraint.
    pub misfit: Option<f64>,
    pub rounding: Option<Rounding>,
    /// Whether every image had the energy that the terms give.
    pub confirmed: bool,
    previous: Vec<f64>,
    seed: u64,
    scratch: [Scratch<f64>; 3],
}

impl<'a> Tally<'a> {
    /// `thinned` is the number of draws of all chains, or `None` for independent draws.
    pub(super) fn new(
        target: &'a Target,
        batches: usize,
        thinned: Option<usize>,
        seed: u64,
    ) -> Result<Self> {
        let zeros = Sums::zeros(target);
        crate::memory::require(
            8.0 * (batches * zeros.len()) as f64,
            "the sums of the harness",
        )?;
        let rows = target.directions.names().len() + 1;
        Ok(Self {
            target,
            sums: vec![zeros; batches],
            series: Vec::new(),
            stride: thinned.map_or(1, |draws| (draws * rows).div_ceil(MAX_SERIES).max(1)),
            residuals: vec![0.0; target.sites()],
            strains: Vec::new(),
            moves: vec![0.0; target.sites()],
            draws: 0,
            stray: None,
            misfit: None,
            rounding: None,
            confirmed: true,
            previous: Vec::new(),
            // The harness's own noise must be none of the streams that a sampler used.
            seed: Stream::word(seed, u64::MAX),
            scratch: Default::default(),
        })
    }

    /// Reads one chain. Draws that are `stored` may have been rounded.
    pub(super) fn read_chain<T: Real>(
        &mut self,
        schedule: &Schedule,
        stored: bool,
        read: &mut Read<T>,
    ) -> Result<()> {
        let sites = self.target.sites();
        let chunk = (CHUNK / sites).clamp(1, 256);
        let mut draws = Vec::new();
        let mut residuals = Vec::new();
        self.series.push(Series::default());
        self.previous.clear();
        let mut done = 0;
        for &(end, batch) in &schedule.batches {
            while done < end {
                let count = chunk.min(end - done);
                draws.resize(count * sites, T::zero());
                residuals.resize(count * sites, 0.0);
                read(&mut draws)?;
                self.rounding
                    .get_or_insert_with(|| Rounding::of(&draws, sites, stored));
                for (x, e) in draws
                    .chunks_exact(sites)
                    .zip(residuals.chunks_exact_mut(sites))
                {
                    update_with(e, x, self.target.directions.mean(), |_, x, mean| {
                        x.widen() - mean
                    });
                    if let Some(constraints) = &self.target.constraints {
                        self.misfit = Some(constraints.misfit(x).max(self.misfit.unwrap_or(0.0)));
                    }
                }
                self.add(&residuals, done, batch)?;
                done += count;
            }
        }
        Ok(())
    }

    /// Takes in the residuals of a chain's draws from number `first` on.
    fn add(&mut self, residuals: &[f64], first: usize, batch: Option<usize>) -> Result<()> {
        let target = self.target;
        let count = residuals.len() / target.sites();
        let projection = target.directions.project(residuals, &mut self.scratch[0])?;
        let mut part_energies = Vec::new();
        if let Some(batch) = batch {
            part_energies = self.add_images(residuals, &projection.energies, batch)?;
            for spectrum in &target.spectra {
                part_energies.extend(spectrum.energies(residuals, !self.seed, self.draws)?);
            }
            let sums = &mut self.sums[batch];
            sums.count += count;
            for column in projection
                .coordinates
                .as_slice()
                .chunks_exact(projection.coordinates.nrows().max(1))
            {
                sums.add_values(target.images().len(), column);
            }
        }
        self.add_series(residuals, first, &projection, &part_energies);
        self.strains.resize(projection.strains.len(), 0.0);
        add_scaled(&mut self.strains, 1.0, &projection.strains);
        self.stray = self
            .stray
            .into_iter()
            .chain(projection.stray)
            .reduce(f64::max);
        self.draws += count;
        Ok(())
    }

    /// Whitens the residuals and adds them to a batch. It returns the rows of `part_energies`.
    fn add_images(
        &mut self,
        residuals: &[f64],
        energies: &[f64],
        batch: usize,
    ) -> Result<Vec<Vec<f64>>> {
        let target = self.target;
        let Some(whitening) = &target.whitening else {
            return Ok(Vec::new());
        };
        let sites = target.sites();
        let sums = &mut self.sums[batch];
        let [_, outer, inner] = &mut self.scratch;
        let mut part_energies = Vec::new();
        let mut noise = Stream::new(self.seed, self.draws as u64);
        whitening.whiten(residuals, &mut noise, outer, &mut |index, images| {
            let layout = &target.images()[index].layout;
            let images = images.chunks_exact(layout.len(sites));
            for (draw, w) in images.clone().enumerate() {
                sums.add_values(index, w);
                if matches!(layout, Layout::Sites { .. }) {
                    sums.add_pairs_and_power(target, w, inner);
                    let e = &residuals[draw * sites..][..sites];
                    self.confirmed &= whitening.confirms(e, w, energies[draw], inner);
                }
            }
            if let Layout::Patches(tiling) = layout {
                for first in [0, tiling.rank - tiling.rank.div_ceil(4)] {
                    part_energies.push(
                        images
                            .clone()
                            .map(|w| mean_square(w, tiling.rank, first))
                            .collect(),
                    );
                }
            }
        })?;
        Ok(part_energies)
    }

    fn add_series(
        &mut self,
        residuals: &[f64],
        first: usize,
        projection: &Projection,
        part_energies: &[Vec<f64>],
    ) {
        let Some(series) = self.series.last_mut() else {
            return;
        };
        let sites = self.moves.len();
        for (draw, e) in residuals.chunks_exact(sites).enumerate() {
            let before = if draw == 0 {
                &self.previous[..]
            } else {
                &residuals[(draw - 1) * sites..][..sites]
            };
            if !before.is_empty() {
                update_with(&mut self.moves, e, before, |moves, now, before| {
                    moves + f64::from(now != before)
                });
                series.moves = series.moves || e != before;
            }
            if !(first + draw).is_multiple_of(self.stride)
                || series.coordinates.len() + series.energies.len() > MAX_SERIES
            {
                continue;
            }
            add_scaled(&mut self.residuals, 1.0, e);
            series
                .coordinates
                .extend(projection.coordinates.column(draw).iter());
            series.energies.push(projection.energies[draw]);
            series.part_energies.resize(
                part_energies.len().max(series.part_energies.len()),
                Vec::new(),
            );
            for (row, values) in series.part_energies.iter_mut().zip(part_energies) {
                row.push(values[draw]);
            }
        }
        self.previous.clear();
        self.previous.extend(&residuals[residuals.len() - sites..]);
    }
}

/// The mean square of each patch's values from this one on.
fn mean_square(image: &[f64], rank: usize, first: usize) -> f64 {
    if first == 0 {
        return dot(image, image) / image.len() as f64;
    }
    let values = image.chunks_exact(rank).flat_map(|patch| &patch[first..]);
    values.map(|w| w * w).sum::<f64>() / (image.len() / rank * (rank - first)) as f64
}
