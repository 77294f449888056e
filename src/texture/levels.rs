//! Synthesis on ever finer grids, for structures that are larger than a window (Tran, 1994).
//!
//! Level `l` holds every `2ˡ`-th site of the result, and its windows are stretched by as much over
//! the whole exemplar. Each level is filled around the sites of the one before.

use super::canvas::Canvas;
use super::data;
use super::features::Features;
use super::job::Job;
use super::window::neighbourhood;
use crate::field::shape;
use crate::linalg::vector::known_mean;
use crate::{Boundary, Result};

/// The correlation that counts as lost.
const LOST: f64 = 0.2;

type Fill = fn(&mut Job, &mut Canvas) -> Result<()>;

/// Runs a method's `fill` at each level, from the coarsest. Its window reaches `reach` steps.
///
/// A stretched window fits only in the middle of the exemplar, whose proportions may differ from
/// the whole's. So the exemplar is mirrored beyond its edges, and any of its sites can be a source.
pub(super) fn synthesise(job: &mut Job, reach: usize, fill: Fill) -> Result<Canvas> {
    if job.levels == 1 || job.fills || job.keeps_coarse {
        return coarse_to_fine(job, fill);
    }
    job.margin = reach << (job.levels - 1);
    let own = job.features.shape.clone();
    let margins: Vec<usize> = own
        .iter()
        .map(|&side| job.margin * usize::from(side > 1))
        .collect();
    let padded: Vec<usize> = own
        .iter()
        .zip(&margins)
        .map(|(side, margin)| side + 2 * margin)
        .collect();
    let inside = |at: &[usize]| {
        let along = |axis: usize| {
            Boundary::Reflect.resolve(at[axis] as isize - margins[axis] as isize, own[axis])
        };
        shape::index(&own, (0..own.len()).filter_map(along))
    };
    job.features = job
        .features
        .resampled(padded.clone(), |plane, at| plane[inside(at)]);
    for datum in &mut job.data {
        let at = shape::coordinates(&own, datum.value);
        datum.value = shape::index(
            &padded,
            at.iter().zip(&margins).map(|(at, margin)| at + margin),
        );
    }
    let mut canvas = coarse_to_fine(job, fill)?;
    for site in canvas
        .values
        .iter_mut()
        .flatten()
        .chain(&mut canvas.sources)
    {
        *site = inside(&shape::coordinates(&padded, *site));
    }
    Ok(canvas)
}

fn coarse_to_fine(job: &mut Job, fill: Fill) -> Result<Canvas> {
    let mut coarser: Option<Canvas> = None;
    for level in (0..job.levels).rev() {
        let stride = 1 << level;
        let sides: Vec<usize> = job.shape.iter().map(|side| side.div_ceil(stride)).collect();
        let mut canvas = Canvas::blank(&sides, job.tile);
        canvas.stride = stride;
        if job.fills {
            for (site, own) in spread(&sides, stride, &job.shape).into_iter().enumerate() {
                if job.features.is_known(own) {
                    canvas.fix(site, own);
                }
            }
        }
        data::lay(&job.data, &mut canvas, &job.features.shape, job.radius());
        let mut inherited = Vec::new();
        if let Some(coarser) = coarser {
            for (from, site) in spread(&coarser.shape, 2, &sides).into_iter().enumerate() {
                if !canvas.fixed[site] {
                    canvas.fix(site, coarser.sources[from]);
                    canvas.values[site] = coarser.values[from];
                    inherited.push(site);
                }
            }
        }
        fill(job, &mut canvas)?;
        if !job.keeps_coarse && !inherited.is_empty() {
            revise(job, &mut canvas, &inherited)?;
        }
        coarser = Some(canvas);
    }
    Ok(coarser.unwrap_or_else(|| Canvas::blank(&job.shape, job.tile)))
}

/// Gives each of these sites its best match. A coarse site that the finer ones could not agree with
/// would otherwise stay as a speck.
fn revise(job: &mut Job, canvas: &mut Canvas, sites: &[usize]) -> Result<()> {
    let offsets = neighbourhood(&job.features.shape, job.radius().min(2));
    let weight = |offset: &Vec<isize>| {
        offset
            .iter()
            .map(|step| (step * step) as f64)
            .sum::<f64>()
            .powi(-2)
    };
    let weights: Vec<f64> = offsets.iter().map(weight).collect();
    let mut selector = job.selector(
        job.features.clone(),
        &neighbourhood(&job.features.shape, job.radius()),
        canvas,
    )?;
    let mut taps = Vec::new();
    job.progress.plan(sites.len());
    for &site in sites {
        let at = shape::coordinates(&canvas.shape, site);
        canvas.read(&mut taps, &job.features, &at, &offsets, |neighbour| {
            f64::from(neighbour.site != site) * weights[neighbour.index]
        });
        canvas.set(site, selector.among_nearest(&taps, 0.0, &mut job.rng));
        job.progress.tick();
    }
    Ok(())
}

/// Where the sites of a coarse grid lie on a finer one.
fn spread(coarse: &[usize], stride: usize, fine: &[usize]) -> Vec<usize> {
    shape::map(coarse, |at| {
        shape::index(fine, at.iter().map(|at| stride * at))
    })
}

/// The greatest lag, along any axis, before the exemplar's correlation is first lost.
pub(super) fn correlation_length(features: &Features) -> usize {
    let sites = features.sites();
    let mut centred = features.values.clone();
    for plane in centred.chunks_exact_mut(sites) {
        let mean = known_mean(plane.iter().copied());
        plane.iter_mut().for_each(|value| *value -= mean);
    }
    let covariance = |side: usize, stride: usize, lag: usize| {
        let pairs = centred
            .chunks_exact(side * stride)
            .flat_map(|slab| slab.iter().zip(&slab[lag * stride..]));
        known_mean(pairs.map(|(a, b)| a * b))
    };
    let variance = covariance(1, 1, 0);
    let along = |(&side, stride): (&usize, usize)| {
        (1..side / 2)
            .take_while(|&lag| covariance(side, stride, lag) > LOST * variance)
            .count()
    };
    features
        .shape
        .iter()
        .zip(shape::strides(&features.shape))
        .map(along)
        .max()
        .unwrap_or(0)
}
