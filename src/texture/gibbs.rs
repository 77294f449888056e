//! The non-causal extension of Bickel and Levina's bootstrap, from Truquet's slides.
//!
//! Gibbs sweeps redraw each site `u` from all its neighbours `Y*ᵤ`: it takes the value of site `s`
//! of the exemplar with probability `W_b(Y*ᵤ − Yₛ)/Z`, for a Gaussian kernel `W_b`.
//!
//! The slides start from independent pixels. Here the default start is from random patches.

use rand::RngExt;

use super::canvas::Canvas;
use super::job::Job;
use super::window::neighbourhood;
use crate::Result;
use crate::field::shape;

pub(super) fn fill(job: &mut Job, canvas: &mut Canvas) -> Result<()> {
    let offsets = neighbourhood(&job.features.shape, job.radius());
    let mut selector = job.selector(job.features.clone(), &offsets, canvas)?;
    let bandwidth = job.bandwidth(offsets.len());

    canvas.randomise(&selector.search.sources, &mut job.rng);
    match job.is_coarsest(canvas) {
        true => lay_patches(job, canvas),
        false => extend_sources(job, canvas),
    }

    let sites = canvas.free_sites();
    let mut taps = Vec::new();
    job.progress.plan(sites.len() * job.sweeps);
    for _ in 0..job.sweeps {
        for &site in &sites {
            let at = shape::coordinates(&canvas.shape, site);
            // On a small torus the window can wrap round onto the site itself.
            canvas.read(&mut taps, &job.features, &at, &offsets, |neighbour| {
                f64::from(neighbour.site != site)
            });
            canvas.set(site, selector.by_kernel(&taps, bandwidth, &mut job.rng));
            job.progress.tick();
        }
    }
    Ok(())
}

/// Replaces independent pixels by random patches of the exemplar, wherever those are known.
///
/// The nearest match to noise is a flat region, from which the sweeps never regain any contrast.
pub(super) fn lay_patches(job: &mut Job, canvas: &mut Canvas) {
    let margin = |side: usize| job.margin * usize::from(side > 1);
    let padded = &job.features.shape;
    let exemplar: Vec<usize> = padded.iter().map(|&side| side - 2 * margin(side)).collect();
    let margins: Vec<usize> = padded.iter().map(|&side| margin(side)).collect();
    let (axes, stride) = (0..exemplar.len(), canvas.stride);
    let spacing = job.spacing(canvas);
    // At most half the exemplar, so that there are many patches to choose from.
    let patch: Vec<usize> = exemplar
        .iter()
        .map(|side| job.block.min(side.div_ceil(2 * stride)))
        .collect();
    let counts: Vec<usize> = axes
        .clone()
        .map(|axis| canvas.shape[axis].div_ceil(patch[axis]))
        .collect();
    let corners: Vec<Vec<usize>> = shape::map(&counts, |_| {
        axes.clone()
            .map(|axis| {
                // A coarse grid has few patches, and nearly all would hold the exemplar's middle.
                // So they may hang over into the mirrored margin.
                let overhang = match spacing {
                    1 => 0,
                    _ => margins[axis].min(patch[axis] / 2 * stride),
                };
                let last = exemplar[axis] - 1 + 2 * overhang - (patch[axis] - 1) * stride;
                margins[axis] - overhang + spacing * job.rng.random_range(0..=last / spacing)
            })
            .collect()
    });
    for site in canvas.free_sites() {
        let at = shape::coordinates(&canvas.shape, site);
        let which = axes.clone().map(|axis| at[axis] / patch[axis]);
        let corner = &corners[shape::index(&counts, which)];
        let from = axes
            .clone()
            .map(|axis| corner[axis] + at[axis] % patch[axis] * stride);
        let source = shape::index(padded, from);
        if job.features.is_known(source) {
            canvas.set(site, source);
        }
    }
}

/// Starts each new site of a finer level from the exemplar beside its coarser neighbour's source.
fn extend_sources(job: &Job, canvas: &mut Canvas) {
    let exemplar = &job.features.shape;
    for site in canvas.free_sites() {
        let at = shape::coordinates(&canvas.shape, site);
        let parent = shape::index(&canvas.shape, at.iter().map(|at| at - at % 2));
        let origin = shape::coordinates(exemplar, canvas.sources[parent]);
        let from =
            |axis: usize| (origin[axis] + at[axis] % 2 * canvas.stride).min(exemplar[axis] - 1);
        let source = shape::index(exemplar, (0..at.len()).map(from));
        if job.features.is_known(source) {
            canvas.set(site, source);
        }
    }
}
