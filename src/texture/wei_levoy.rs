//! Wei and Levoy (2000): the best match in raster order, from noise on a torus and coarse to fine.
//!
//! A site's window is the part of a square that precedes it. Below the coarsest level, the window
//! also has the whole square of about half that size around the site's parent. The pyramid is of
//! block means, and the search is exhaustive.

use super::canvas::Canvas;
use super::features::Features;
use super::job::Job;
use super::levels;
use super::search::push_taps;
use super::window::{Offsets, square};
use crate::Result;
use crate::field::shape;

/// A level of the pyramid that is already synthesised.
#[derive(Clone, Copy)]
struct Level<'a> {
    features: &'a Features,
    canvas: &'a Canvas,
}

pub(super) fn synthesise(job: &mut Job) -> Result<Canvas> {
    // A block mean says too little of a category, or of a datum at one site.
    if !job.data.is_empty() || (job.features.categorical && job.levels > 1) {
        return levels::synthesise(job, job.window / 2, |job, canvas| {
            fill_level(job, &job.features.clone(), canvas, None)
        });
    }
    let mut pyramid = vec![job.features.clone()];
    for level in 1..job.levels {
        pyramid.push(pyramid[level - 1].halved());
    }
    let wraps = job.tile || !job.fills;
    let mut canvases = Vec::new();
    for (level, features) in pyramid.iter().enumerate() {
        let sides: Vec<usize> = job
            .shape
            .iter()
            .map(|side| side.div_ceil(1 << level))
            .collect();
        canvases.push(match job.fills {
            true => Canvas::with_holes(features, wraps),
            false => Canvas::blank(&sides, wraps),
        });
    }
    for level in (0..pyramid.len()).rev() {
        let (finer, coarser) = canvases.split_at_mut(level + 1);
        let parent = coarser.first().map(|canvas| Level {
            features: &pyramid[level + 1],
            canvas,
        });
        fill_level(job, &pyramid[level], &mut finer[level], parent)?;
    }
    Ok(canvases.swap_remove(0))
}

fn fill_level(
    job: &mut Job,
    features: &Features,
    canvas: &mut Canvas,
    parent: Option<Level>,
) -> Result<()> {
    // An offset precedes the site in raster order if its first step that is not zero is negative.
    let (offsets, causal) = job.raster_window(canvas, job.radius(), |offset| {
        offset.iter().find(|&&step| step != 0) < Some(&0)
    });

    // One search covers both levels. The parent's planes are stretched onto this level and follow
    // its own, so that a parent's neighbour is two steps away.
    let own_planes = features.values.len() / features.sites();
    let mut both_levels = features.clone();
    let mut parent_offsets = Offsets::new();
    if let Some(Level {
        features: coarse, ..
    }) = parent
    {
        let radius = (job.radius() / 2).max(1);
        parent_offsets = square(&features.shape, -radius, radius);
        let stretched = coarse.resampled(features.shape.clone(), |plane, at| {
            plane[shape::index(&coarse.shape, at.iter().map(|at| at / 2))]
        });
        both_levels.values.extend(stretched.values);
    }
    let stretched_offsets: Offsets = parent_offsets
        .iter()
        .map(|offset| offset.iter().map(|step| 2 * step).collect())
        .collect();
    let mut selector = job.selector(
        both_levels,
        &[&offsets[..], &stretched_offsets].concat(),
        canvas,
    )?;

    // The noise is read only by sites near an edge, whose causal windows wrap round the torus.
    canvas.randomise(&selector.search.sources, &mut job.rng);
    let mut taps = Vec::new();
    job.progress.plan(canvas.free_sites().len());
    for site in canvas.free_sites() {
        let at = shape::coordinates(&canvas.shape, site);
        canvas.read(&mut taps, features, &at, &offsets, |neighbour| {
            let is_final = neighbour.site < site || canvas.fixed[neighbour.site];
            f64::from(neighbour.index < causal || is_final)
        });
        if let Some(parent) = parent {
            let parent_at: Vec<usize> = at.iter().map(|at| at / 2).collect();
            for (offset, stretched) in parent_offsets.iter().zip(&stretched_offsets) {
                if let Some((other, _)) = parent.canvas.neighbour(&parent_at, offset)
                    && let Some(value) = parent.canvas.values[other]
                {
                    let values = parent.features.at(value);
                    push_taps(&mut taps, features, own_planes, (stretched, 1), values, 1.0);
                }
            }
        }
        // The best match, with ties broken at random.
        canvas.set(site, selector.among_nearest(&taps, 0.0, &mut job.rng));
        job.progress.tick();
    }
    Ok(())
}
