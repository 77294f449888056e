//! Levina and Bickel (2006): a kernel bootstrap in raster order.
//!
//! In the notation of Truquet's slides, `Yₛ` is the `p × p` square that ends at site `s`, without
//! `s` itself, and `W_b` is a Gaussian kernel of bandwidth `b`. The steps are numbered as there.

use super::canvas::Canvas;
use super::job::Job;
use super::window::square;
use crate::Result;
use crate::field::shape;

pub(super) fn fill(job: &mut Job, canvas: &mut Canvas) -> Result<()> {
    let is_blank = canvas.is_blank();
    let p = job.window;
    let radius = p as isize - 1;
    let (offsets, causal) = job.raster_window(canvas, radius, |offset| {
        offset.iter().all(|&step| step <= 0)
    });
    let mut selector = job.selector(job.features.clone(), &offsets, canvas)?;

    // Step 1: a uniformly chosen `p × p` block of the exemplar becomes the first corner.
    if is_blank {
        let sides = &job.features.shape;
        let block_end: Vec<usize> = sides
            .iter()
            .map(|&side| if side > 1 { p - 1 } else { 0 })
            .collect();
        let source = selector.uniform(&mut job.rng);
        canvas.paste(
            &job.features,
            source,
            &block_end,
            &square(sides, -radius, 0),
        );
    }

    let bandwidth = job.bandwidth(causal);
    let sites = canvas.free_sites();
    let mut taps = Vec::new();
    job.progress.plan(sites.len());
    for site in sites {
        // `Y*ᵤ`, cut short at the edges. Beyond the causal part, it has what closes a tile or a
        // hole.
        let at = shape::coordinates(&canvas.shape, site);
        canvas.read(&mut taps, &job.features, &at, &offsets, |neighbour| {
            let given = !is_blank && canvas.fixed[neighbour.site];
            f64::from(neighbour.index < causal || neighbour.wrapped || given)
        });
        // Step 2: draw `N` with `P(N = s) = W_b(Y*ᵤ − Yₛ)/Z`.
        let source = selector.by_kernel(&taps, bandwidth, &mut job.rng);
        // Step 3: `X*ᵤ = X_N`.
        canvas.set(site, source);
        job.progress.tick();
    }
    Ok(())
}
