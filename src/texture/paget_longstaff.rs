//! Paget and Longstaff (1998): Gibbs sweeps from coarse to fine, with a temperature at each pixel.
//!
//! In the notation of Truquet's slides, a site with neighbours `y` takes the value `x` with
//! probability `μ(x | y) ∝ Σₛ W_b(x − Xₛ, y − Yₛ)`, where `x` ranges over the exemplar's values.
//! Level `l` is the grid of every `2ˡ`-th site. A neighbour at temperature `t` has its difference
//! scaled by `1 − t`, so a pixel counts for more as it cools.

use rand::seq::SliceRandom;

use super::canvas::Canvas;
use super::gibbs::lay_patches;
use super::job::Job;
use super::window::neighbourhood;
use crate::Result;
use crate::field::shape;

/// The rate of cooling `ξ < 0`, which the slides leave to the user. Nearer zero, it takes more
/// sweeps.
const XI: f64 = -1.0;

/// Sweeps one level in random order until every temperature is 0.
pub(super) fn fill(job: &mut Job, canvas: &mut Canvas) -> Result<()> {
    let features = &job.features.clone();
    let min_sweeps = if job.is_coarsest(canvas) {
        job.sweeps
    } else {
        0
    };
    let offsets = neighbourhood(&features.shape, job.radius());
    let mut selector = job.selector(features.clone(), &offsets, canvas)?;
    let palette = features.palette();
    let bandwidth = job.bandwidth(offsets.len());

    // Inherited and given pixels stay at `t = 0`. New ones start as noise, at `t = 1`.
    let mut temperatures: Vec<f64> = canvas
        .fixed
        .iter()
        .map(|&fixed| f64::from(!fixed))
        .collect();
    canvas.randomise(&selector.search.sources, &mut job.rng);
    // Noise cools into the exemplar's flattest part, since that is the nearest match to any noise.
    // So the coarsest level starts from patches, which are already cold.
    if job.is_coarsest(canvas) && job.block > 1 {
        lay_patches(job, canvas);
        temperatures.fill(0.0);
    }

    let mut sites = canvas.free_sites();
    let mut taps = Vec::new();
    let mut sweeps = 0;
    while sweeps < min_sweeps || temperatures.iter().any(|&t| t > 0.0) {
        sweeps += 1;
        sites.shuffle(&mut job.rng);
        job.progress.plan(sites.len());
        for &site in &sites {
            // Scaling a difference by `1 − t` weights its square by `(1 − t)²`.
            let at = shape::coordinates(&canvas.shape, site);
            canvas.read(&mut taps, features, &at, &offsets, |neighbour| {
                f64::from(neighbour.site != site) * (1.0 - temperatures[neighbour.site]).powi(2)
            });

            // A draw from `μ(· | y)`, or its mode under iterated conditional modes. With no
            // neighbour to go by, the mode would be the same everywhere.
            let (source, value) = if job.icm && !taps.is_empty() {
                selector.density_mode(&taps, bandwidth, &palette)
            } else {
                selector.density_draw(&taps, bandwidth, &palette.sites, &mut job.rng)
            };
            canvas.values[site] = Some(value);
            canvas.sources[site] = source;

            // `t ← max(0, (ξ + Σ neighbours' t)/|N|)`.
            let mut sum = 0.0;
            let mut count = 0usize;
            for offset in &offsets {
                if let Some((other, _)) = canvas.neighbour(&at, offset) {
                    sum += temperatures[other];
                    count += 1;
                }
            }
            temperatures[site] = ((XI + sum) / count.max(1) as f64).max(0.0);
            job.progress.tick();
        }
    }
    Ok(())
}
