//! Efros and Leung (1999): growth in layers from a small patch.
//!
//! Sites beside the filled region are taken with the most known neighbours first. The known part of a `w × w` window is
//! compared under Gaussian weights of `σ = w/6.4`, and the source is uniform among those within `1 + ε` of the least distance.
//! As in Truquet's slides, `ε` applies to the distance; the authors' pseudocode applies it to the square.

use rand::RngExt;
use rand::seq::SliceRandom;

use super::canvas::{Canvas, extent, is_centre, square};
use super::resampler::Job;
use super::search::Search;
use super::selection::Selector;
use crate::Result;
use crate::field::shape;

const EPSILON: f64 = 0.1;

pub(super) fn efros_leung(job: &mut Job) -> Result<Canvas> {
    let (features, radius, mut canvas) = (
        job.features.clone(),
        (job.window / 2) as isize,
        job.canvas(),
    );
    let mut window = square(&features.shape, -radius, radius);
    let mut selector = Selector::new(Search::new(
        features.clone(),
        &extent(&window, canvas.shape.len()),
        job.window,
    )?);
    let (touching, spread) = (
        square(&features.shape, -1, 1),
        2.0 * (job.window as f64 / 6.4).powi(2),
    );
    // The heaviest terms come first, so that the search can give up early.
    let length = |offset: &Vec<isize>| offset.iter().map(|step| step * step).sum::<isize>();
    window.retain(|offset| !is_centre(offset));
    window.sort_by_key(length);
    let weights: Vec<f64> = window
        .iter()
        .map(|offset| (-(length(offset) as f64) / spread).exp())
        .collect();
    if !job.fills {
        let (sources, middle) = (
            &selector.search.sources,
            canvas.shape.iter().map(|side| side / 2).collect::<Vec<_>>(),
        );
        canvas.paste(
            &features,
            sources[job.rng.random_range(0..sources.len())],
            &middle,
            &touching,
        );
    }

    let (mut layer, mut taps) = (
        (0..canvas.fixed.len())
            .filter(|&site| canvas.fixed[site])
            .collect::<Vec<_>>(),
        Vec::new(),
    );
    job.expect(canvas.fixed.len() - layer.len());
    while !layer.is_empty() {
        let around = |site: usize, offsets: &[Vec<isize>]| {
            let at = shape::coordinates(&canvas.shape, site);
            offsets
                .iter()
                .filter_map(|offset| Some(canvas.neighbour(&at, offset)?.0))
                .collect::<Vec<_>>()
        };
        layer = layer
            .iter()
            .flat_map(|&site| around(site, &touching))
            .filter(|&site| canvas.values[site].is_none())
            .collect();
        layer.sort_unstable();
        layer.dedup();
        layer.shuffle(&mut job.rng);
        layer.sort_by_cached_key(|&site| {
            std::cmp::Reverse(
                around(site, &window)
                    .iter()
                    .filter(|&&other| canvas.values[other].is_some())
                    .count(),
            )
        });
        for &site in &layer {
            taps.clear();
            canvas.read(
                &mut taps,
                &features,
                &shape::coordinates(&canvas.shape, site),
                &window,
                |index, _, _| weights[index],
            );
            canvas.set(site, selector.close(&taps, EPSILON, &mut job.rng));
            job.tick();
        }
    }
    Ok(canvas)
}
