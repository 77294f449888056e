//! The circulant preconditioner, corrected where a blurred image has no data.
//!
//! A circulant `C` that takes the data to be everywhere is right away from the holes. Let `S` be the
//! sites in them. Then `M⁻¹ = C⁻¹ + Q_SS⁻¹` is an additive Schwarz
//! preconditioner, whose second part is an exact solve on `S`.

use std::sync::Arc;

use super::circulant::Circulant;
use crate::field::shape;
use crate::linalg::fft::Fft;
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::submatrix::{Submatrix, select};
use crate::linalg::vector;
use crate::model::Model;
use crate::model::quadratic::{Spectrum, WeightedBand};
use crate::{Real, Scratch};

/// In `Q_SS` a filter loses its smallest entries, which would fill the factor. The error of its
/// gain, squared and weighted, may be this share of the least eigenvalue of `C`.
const NEGLIGIBLE: f64 = 0.5;

/// The factor may take this many operations for each site of the model.
const MAX_OPERATIONS: f64 = 2e5;

#[derive(Clone)]
pub(crate) struct Holes<T> {
    pub circulant: Circulant<T>,
    fft: Fft<T>,
    factor: Arc<Submatrix>,
}

impl<T: Real> Holes<T> {
    /// `None` unless the data are filters that leave holes, and the priors are sparse.
    pub(crate) fn of(model: &Model<T>, spectra: &[Option<Spectrum>], fft: &Fft<T>) -> Option<Self> {
        let grid = shape::squeeze(&model.shape);
        let mut filled: Vec<Spectrum> = spectra.iter().cloned().collect::<Option<_>>()?;
        let is_uneven = |term: usize| {
            model.terms[term].has_data() && spectra[term].iter().any(|own| !own.bands.is_empty())
        };
        let (data, others): (Vec<usize>, Vec<usize>) =
            (0..spectra.len()).partition(|&term| is_uneven(term));
        let bands = |term: usize| spectra[term].iter().flat_map(|spectrum| &spectrum.bands);
        let mut measured = vec![false; model.sites()];
        for band in data.iter().flat_map(|&term| bands(term)) {
            vector::update(&mut measured, &band.weights, |seen, weight| {
                seen || weight > 0.0
            });
        }
        let holes = find_holes(&grid, &measured)?;
        let sites: Vec<usize> = (0..holes.len()).filter(|&site| holes[site]).collect();

        let outside = (holes.len() - sites.len()) as f64;
        let mut data_weight = 0.0;
        for &term in &data {
            for band in &mut filled[term].bands {
                let mean = band.weights.iter().sum::<f64>() / outside;
                band.weights.fill(mean);
                data_weight += model.weights[term] * mean;
            }
        }
        let filled: Vec<_> = filled.into_iter().map(Some).collect();
        let circulant = Circulant::of(model, &filled, fft.clone()).ok()?;
        let inverses = circulant.inverse_eigenvalues().iter();
        let least = inverses
            .fold(0.0, |most, inverse| inverse.widen().max(most))
            .recip();
        let negligible = (NEGLIGIBLE * least / data_weight).sqrt();

        let (mut matrices, mut weights) = (Vec::new(), Vec::new());
        for &term in &others {
            matrices.push(select(
                &model.terms[term].cheap_sparse(&model.shape)?,
                &sites,
            ));
            weights.push(model.weights[term]);
        }
        for &term in &data {
            matrices.extend(bands(term).map(|band| band_at(band, &grid, &sites, negligible)));
            weights.resize(matrices.len(), model.weights[term]);
        }
        let matrix = sparse::into_weighted_sum(matrices, &weights);
        let factor = Submatrix::new(sites, &matrix, MAX_OPERATIONS * model.sites() as f64).ok()?;
        Some(Self {
            circulant,
            fft: fft.clone(),
            factor: Arc::new(factor),
        })
    }

    /// Follows the terms to new weights, at the cost of a factorisation. If that has become too
    /// costly, it stays as it is.
    pub(crate) fn fit(&mut self, model: &Model<T>) {
        if let Some(fitted) = Self::of(model, &model.spectra(), &self.fft) {
            *self = fitted;
        }
    }

    /// `z ← M⁻¹r`, where both are spectra.
    pub(crate) fn precondition_spectrum(&self, r: &[T], z: &mut [T], scratch: &mut Scratch<T>) {
        self.circulant.precondition_spectrum(r, z, scratch);
        let (sites, len) = (&self.factor.sites, self.fft.sites());
        scratch.with(r.len() + len, |room, scratch| {
            let (spectrum, field) = room.split_at_mut(r.len());
            spectrum.copy_from_slice(r);
            self.fft.inverse(spectrum, field, scratch);
            let mut values: Vec<f64> = sites.iter().map(|&site| field[site].widen()).collect();
            self.factor.solve(&mut values, &mut Scratch::new());
            field.fill(T::zero());
            for (&site, value) in sites.iter().zip(values) {
                field[site] = T::of(value);
            }
            self.fft.forward(field, spectrum, scratch);
            // A transform there and back multiplies by the number of sites.
            vector::add_scaled(z, 1.0 / len as f64, spectrum);
        });
    }
}

/// The sites that lie in a box with no datum, where the box is wider than the data's spacing.
///
/// It is `None` if there are none but whole margins, which the circulant corrects more cheaply.
fn find_holes(grid: &[usize], measured: &[bool]) -> Option<Vec<bool>> {
    let count = measured.iter().filter(|&&measured| measured).count();
    let spacing = (measured.len() as f64 / count.max(1) as f64).powf(1.0 / grid.len() as f64);
    let radius = (spacing / 2.0).round().max(1.0) as usize;
    let centres: Vec<bool> = grow(grid, measured, radius)
        .iter()
        .map(|near| !near)
        .collect();
    let mut lines: Vec<Vec<bool>> = grid.iter().map(|&side| vec![false; side]).collect();
    let mut site = 0..;
    shape::for_each(grid, |at| {
        if site.next().is_some_and(|site| !centres[site]) {
            at.iter()
                .zip(&mut lines)
                .for_each(|(&at, line)| line[at] = true);
        }
    });
    let inside: usize = lines
        .iter()
        .map(|line| line.iter().filter(|&&seen| seen).count())
        .product();
    let covered = centres.iter().filter(|&&is_centre| !is_centre).count();
    // With one axis, every hole is a whole line.
    let has_hole = covered
        < if grid.len() == 1 {
            centres.len()
        } else {
            inside
        };
    (count > 0 && has_hole).then(|| grow(grid, &centres, radius))
}

/// Marks every site that is within this distance of a marked one along each axis, on a torus.
fn grow(grid: &[usize], marks: &[bool], radius: usize) -> Vec<bool> {
    let mut grown = marks.to_vec();
    for (&side, stride) in grid.iter().zip(shape::strides(grid)) {
        let before = grown.clone();
        for (out, slab) in grown
            .chunks_mut(side * stride)
            .zip(before.chunks(side * stride))
        {
            for shift in (1..=radius.min(side - 1)).flat_map(|lag| [lag, side - lag]) {
                let (head, tail) = slab.split_at(shift * stride);
                for (out, &mark) in out.iter_mut().zip(tail.iter().chain(head)) {
                    *out |= mark;
                }
            }
        }
    }
    grown
}

/// The rows and columns of `Hᵀ diag(weights) H` at these sites. The filter loses entries whose sizes
/// add up to `negligible`.
fn band_at(band: &WeightedBand, grid: &[usize], sites: &[usize], negligible: f64) -> Sparse {
    let len = band.weights.len();
    let mut response = vec![0.0; len];
    match &band.filter {
        Some(filter) => {
            let mut gains = bytemuck::cast_slice(&filter.gains).to_vec();
            Fft::<f64>::new(grid).inverse(&mut gains, &mut response, &mut Scratch::new());
            vector::scale(&mut response, 1.0 / len as f64);
        }
        None => response[0] = 1.0,
    }
    let mut lags: Vec<usize> = (0..len).collect();
    lags.sort_unstable_by(|&a, &b| response[a].abs().total_cmp(&response[b].abs()));
    let mut dropped = 0.0;
    let kept = lags.into_iter().skip_while(|&lag| {
        dropped += response[lag].abs();
        dropped <= negligible
    });
    let taps: Vec<_> = kept
        .map(|lag| (shape::coordinates(grid, lag), response[lag]))
        .collect();
    let transposed = sparse::from_rows(sites.len(), len, |row, entries| {
        let at = shape::coordinates(grid, sites[row]);
        for (lag, value) in &taps {
            let datum = shape::index(
                grid,
                (0..grid.len()).map(|axis| (at[axis] + lag[axis]) % grid[axis]),
            );
            entries.extend((band.weights[datum] > 0.0).then_some((datum, *value)));
        }
    });
    sparse::product(
        &transposed,
        |datum| band.weights[datum],
        &transposed.transpose(),
    )
}
