//! The two methods that sweep repeatedly, each site from all its neighbours.

use rand::RngExt;
use rand::seq::SliceRandom;

use super::canvas::{Canvas, Offsets, extent, is_centre, square};
use super::exemplar::Features;
use super::resampler::Job;
use super::search::Search;
use super::selection::Selector;
use crate::Result;
use crate::field::shape;

fn surroundings(job: &Job, features: &Features) -> Result<(Offsets, Selector)> {
    let mut offsets = square(
        &features.shape,
        -((job.window / 2) as isize),
        (job.window / 2) as isize,
    );
    offsets.retain(|offset| !is_centre(offset));
    let search = Search::new(
        features.clone(),
        &extent(&offsets, features.shape.len()),
        job.window,
    )?;
    Ok((offsets, Selector::new(search)))
}

/// The non-causal extension of Bickel and Levina's bootstrap in Truquet's slides: Gibbs sweeps over all neighbours.
pub(super) fn gibbs(job: &mut Job) -> Result<Canvas> {
    let (features, mut canvas) = (job.features.clone(), job.canvas());
    let (offsets, mut selector) = surroundings(job, &features)?;
    let (bandwidth, sites, mut taps) = (
        job.bandwidth(offsets.len()),
        canvas.free_sites(),
        Vec::new(),
    );
    canvas.scatter(&selector.search.sources, &mut job.rng);
    lay_patches(job, &features, &mut canvas);
    job.expect(sites.len() * job.sweeps);
    for &site in sites.iter().cycle().take(sites.len() * job.sweeps) {
        taps.clear();
        canvas.read(
            &mut taps,
            &features,
            &shape::coordinates(&canvas.shape, site),
            &offsets,
            |_, other, _| f64::from(other != site),
        );
        canvas.set(site, selector.weighted(&taps, bandwidth, &mut job.rng));
        job.tick();
    }
    Ok(canvas)
}

/// Replaces independent pixels by random patches of the exemplar, wherever those are known.
///
/// The nearest match to noise is a flat region, from which the sweeps never find their way back to any contrast.
fn lay_patches(job: &mut Job, features: &Features, canvas: &mut Canvas) {
    let sides: Vec<usize> = features
        .shape
        .iter()
        .map(|side| job.block.min(side.div_ceil(2)))
        .collect();
    let tiles: Vec<usize> = canvas
        .shape
        .iter()
        .zip(&sides)
        .map(|(whole, &side)| whole.div_ceil(side))
        .collect();
    let corners = shape::map(&tiles, |_| {
        features
            .shape
            .iter()
            .zip(&sides)
            .map(|(whole, side)| job.rng.random_range(0..=whole - side))
            .collect::<Vec<_>>()
    });
    for site in canvas.free_sites() {
        let at = shape::coordinates(&canvas.shape, site);
        let corner =
            &corners[shape::index(&tiles, at.iter().zip(&sides).map(|(at, side)| at / side))];
        let source = shape::index(
            &features.shape,
            (0..at.len()).map(|axis| corner[axis] + at[axis] % sides[axis]),
        );
        if features.is_known(source) {
            canvas.set(site, source);
        }
    }
}

/// Paget and Longstaff (1998): from coarse to fine, with a temperature at each pixel.
///
/// Inherited pixels stay fixed at temperature 0, and new ones start at 1. A neighbour's difference is scaled by `1 − t`, and
/// after an update `t ← max(0, (Σ neighbours' t − 1)/|N|)`. A level ends when all are 0; the coarsest runs at least the given sweeps.
pub(super) fn paget_longstaff(job: &mut Job) -> Result<Canvas> {
    let (pyramid, mut taps) = (job.pyramid(false), Vec::new());
    let mut canvas = job.canvas_on(&pyramid[pyramid.len() - 1], pyramid.len() - 1, job.tile);
    for (level, features) in pyramid.iter().enumerate().rev() {
        let ((offsets, mut selector), palette) = (surroundings(job, features)?, features.palette());
        let (bandwidth, mut sites) = (job.bandwidth(offsets.len()), canvas.free_sites());
        let mut temperatures: Vec<f64> = canvas
            .fixed
            .iter()
            .map(|&fixed| f64::from(!fixed))
            .collect();
        canvas.scatter(&selector.search.sources, &mut job.rng);
        let mut sweeps_left = if level + 1 == pyramid.len() {
            job.sweeps
        } else {
            0
        };
        while sweeps_left > 0 || temperatures.iter().any(|&temperature| temperature > 0.0) {
            sweeps_left = sweeps_left.saturating_sub(1);
            sites.shuffle(&mut job.rng);
            job.expect(sites.len());
            for &site in &sites {
                let at = shape::coordinates(&canvas.shape, site);
                taps.clear();
                canvas.read(&mut taps, features, &at, &offsets, |_, other, _| {
                    f64::from(other != site) * (1.0 - temperatures[other]).powi(2)
                });
                let (source, value) = match job.icm {
                    // With no neighbour to go by, the mode would be the same everywhere.
                    true if !taps.is_empty() => selector.mode(&taps, bandwidth, &palette),
                    _ => selector.blurred(&taps, bandwidth, &palette.sites, &mut job.rng),
                };
                (canvas.values[site], canvas.sources[site]) = (Some(value), source);
                let around = offsets
                    .iter()
                    .filter_map(|offset| Some(temperatures[canvas.neighbour(&at, offset)?.0]));
                temperatures[site] =
                    ((around.clone().sum::<f64>() - 1.0) / around.count().max(1) as f64).max(0.0);
                job.tick();
            }
        }
        if let Some(finer) = level.checked_sub(1) {
            canvas = inherited(
                &canvas,
                features,
                job.canvas_on(&pyramid[finer], finer, job.tile),
                &pyramid[finer],
            );
        }
    }
    Ok(canvas)
}

/// Fixes every second site of a finer canvas from the coarse one.
fn inherited(coarse: &Canvas, features: &Features, mut fine: Canvas, finer: &Features) -> Canvas {
    let doubled = |site: usize, from: &[usize], to: &[usize]| {
        shape::index(to, shape::coordinates(from, site).iter().map(|at| 2 * at))
    };
    for (site, value) in coarse
        .values
        .iter()
        .enumerate()
        .filter_map(|(site, value)| Some((site, (*value)?)))
    {
        let place = doubled(site, &coarse.shape, &fine.shape);
        fine.fix(place, doubled(value, &features.shape, &finer.shape));
        fine.sources[place] = doubled(coarse.sources[site], &features.shape, &finer.shape);
    }
    fine
}
