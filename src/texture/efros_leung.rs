//! Efros and Leung (1999): growth in layers from a small patch.
//!
//! In the notation of Truquet's slides, `O(x)` is the part of a site's window that is already
//! filled, and `d` is a Euclidean distance under Gaussian weights. The new value `x*ₜ` is uniform
//! on `S = {xₛ : d(O(xₛ), O(x*ₜ)) ≤ (1 + ε) minₛ d(O(xₛ), O(x*ₜ))}`.
//!
//! As in the slides, `ε` applies to the distance. The authors' pseudocode applies it to the square.

use std::cmp::Reverse;

use rand::Rng;
use rand::seq::SliceRandom;

use super::canvas::Canvas;
use super::job::Job;
use super::window::{neighbourhood, square};
use crate::Result;
use crate::field::shape;

/// The authors' `ε`.
const EPSILON: f64 = 0.1;

/// The weights in a window of side `w` have `σ = w/6.4`, as in the authors' pseudocode.
const WINDOW_IN_SIGMAS: f64 = 6.4;

pub(super) fn fill(job: &mut Job, canvas: &mut Canvas) -> Result<()> {
    let adjacent = square(&job.features.shape, -1, 1);

    // The heaviest terms come first, so that the search can give up on a source early.
    let squared_length = |offset: &Vec<isize>| offset.iter().map(|step| step * step).sum::<isize>();
    let mut window = neighbourhood(&job.features.shape, job.radius());
    window.sort_by_key(squared_length);
    let sigma = job.window as f64 / WINDOW_IN_SIGMAS;
    let weights: Vec<f64> = window
        .iter()
        .map(|offset| (-(squared_length(offset) as f64) / (2.0 * sigma.powi(2))).exp())
        .collect();
    let mut selector = job.selector(job.features.clone(), &window, canvas)?;

    // Step 1: paste a random 3×3 patch of the exemplar at the centre. A hole grows from its rim.
    if canvas.is_blank() {
        let centre: Vec<usize> = canvas.shape.iter().map(|side| side / 2).collect();
        let source = selector.uniform(&mut job.rng);
        canvas.paste(&job.features, source, &centre, &adjacent);
    }

    // Step 2: fill one layer after another, each site uniformly from `S`. The first layer is
    // where the hard data are.
    let sites = canvas.fixed.len();
    let mut filled: Vec<usize> = (0..sites).filter(|&site| canvas.fixed[site]).collect();
    let mut taps = Vec::new();
    job.progress.plan(sites - filled.len());
    let mut layer = canvas.beside_data();
    layer.shuffle(&mut job.rng);
    while !(layer.is_empty() && filled.is_empty()) {
        for &site in &layer {
            let at = shape::coordinates(&canvas.shape, site);
            canvas.read(&mut taps, &job.features, &at, &window, |neighbour| {
                weights[neighbour.index]
            });
            canvas.set(site, selector.among_nearest(&taps, EPSILON, &mut job.rng));
            job.progress.tick();
        }
        filled.append(&mut layer);
        layer = next_layer(canvas, &filled, &adjacent, &window, &mut job.rng);
        filled.clear();
    }
    Ok(())
}

/// The empty sites adjacent to `layer`, those with the most filled neighbours first.
fn next_layer(
    canvas: &Canvas,
    layer: &[usize],
    adjacent: &[Vec<isize>],
    window: &[Vec<isize>],
    rng: &mut impl Rng,
) -> Vec<usize> {
    let is_filled = |site: usize| canvas.values[site].is_some();
    let mut next: Vec<usize> = layer
        .iter()
        .flat_map(|&site| canvas.around(site, adjacent))
        .filter(|&site| !is_filled(site))
        .collect();
    next.sort_unstable();
    next.dedup();
    // The sort below is stable, so the shuffle breaks its ties at random.
    next.shuffle(rng);
    next.sort_by_cached_key(|&site| {
        let filled = canvas
            .around(site, window)
            .filter(|&other| is_filled(other));
        Reverse(filled.count())
    });
    next
}
