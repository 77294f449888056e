//! The two methods that fill in raster order, each site from those before it.
//!
//! To close a tile or a hole, which the publications do not treat, a site also reads the rest of its symmetric window
//! wherever that was given, or was filled earlier across an edge.

use rand::RngExt;

use super::canvas::{Canvas, Offsets, extent, is_centre, push_taps, square};
use super::exemplar::Features;
use super::resampler::Job;
use super::search::Search;
use super::selection::Selector;
use crate::Result;
use crate::field::shape;

/// The causal offsets, then any others that may be read, and the number of the former.
fn window(
    job: &Job,
    features: &Features,
    radius: isize,
    is_causal: impl Fn(&[isize]) -> bool,
) -> (Offsets, usize) {
    let (mut causal, others): (Offsets, Offsets) = square(&features.shape, -radius, radius)
        .into_iter()
        .filter(|offset| !is_centre(offset))
        .partition(|offset| is_causal(offset));
    let count = causal.len();
    causal.extend(others.into_iter().filter(|_| job.tile || job.fills));
    (causal, count)
}

/// Levina and Bickel (2006): from a random `p × p` corner, by the `p × p` square that ends at each site.
pub(super) fn bickel_levina(job: &mut Job) -> Result<Canvas> {
    let (features, radius, mut canvas) =
        (job.features.clone(), job.window as isize - 1, job.canvas());
    let (offsets, causal) = window(job, &features, radius, |offset| {
        offset.iter().all(|&step| step <= 0)
    });
    let mut selector = Selector::new(Search::new(
        features.clone(),
        &extent(&offsets, canvas.shape.len()),
        job.window,
    )?);
    if !job.fills {
        let (sources, corner) = (
            &selector.search.sources,
            features
                .shape
                .iter()
                .map(|&side| if side > 1 { job.window - 1 } else { 0 })
                .collect::<Vec<_>>(),
        );
        canvas.paste(
            &features,
            sources[job.rng.random_range(0..sources.len())],
            &corner,
            &square(&features.shape, -radius, 0),
        );
    }
    let (bandwidth, sites, mut taps) = (job.bandwidth(causal), canvas.free_sites(), Vec::new());
    job.expect(sites.len());
    for site in sites {
        taps.clear();
        let weight = |index: usize, other: usize, crossed: bool| {
            f64::from(index < causal || crossed || (job.fills && canvas.fixed[other]))
        };
        canvas.read(
            &mut taps,
            &features,
            &shape::coordinates(&canvas.shape, site),
            &offsets,
            weight,
        );
        canvas.set(site, selector.weighted(&taps, bandwidth, &mut job.rng));
        job.tick();
    }
    Ok(canvas)
}

/// Wei and Levoy (2000): the best match of a causal window, from noise on a torus, and from coarse to fine.
///
/// Below the coarsest level, the window takes in the whole square of half its size around the site's parent.
pub(super) fn wei_levoy(job: &mut Job) -> Result<Canvas> {
    let (pyramid, radius) = (job.pyramid(true), (job.window / 2) as isize);
    let mut canvases: Vec<Canvas> = pyramid
        .iter()
        .enumerate()
        .map(|(level, features)| job.canvas_on(features, level, job.tile || !job.fills))
        .collect();
    job.expect(
        canvases
            .iter()
            .map(|canvas| canvas.free_sites().len())
            .sum(),
    );
    for level in (0..pyramid.len()).rev() {
        let (features, (finer, coarser)) = (&pyramid[level], canvases.split_at_mut(level + 1));
        let (canvas, above) = (
            &mut finer[level],
            pyramid.get(level + 1).zip(coarser.first()),
        );
        let (offsets, causal) = window(job, features, radius, |offset| {
            offset.iter().find(|&&step| step != 0) < Some(&0)
        });
        // The parents' planes are stretched onto this level, where a parent's neighbour is two steps away.
        let parents = above.map_or(Vec::new(), |_| {
            square(&features.shape, -(radius / 2).max(1), (radius / 2).max(1))
        });
        let doubled: Offsets = parents
            .iter()
            .map(|offset| offset.iter().map(|step| 2 * step).collect())
            .collect();
        let mut both = features.clone();
        if let Some((coarse, _)) = above {
            both.values.extend(
                coarse
                    .resampled(features.shape.clone(), |plane, at| {
                        plane[shape::index(&coarse.shape, at.iter().map(|at| at / 2))]
                    })
                    .values,
            );
        }
        let mut selector = Selector::new(Search::new(
            both,
            &extent(&[&offsets[..], &doubled].concat(), features.shape.len()),
            job.window,
        )?);
        canvas.scatter(&selector.search.sources, &mut job.rng);
        let (planes, mut taps) = (features.values.len() / features.sites(), Vec::new());
        for site in canvas.free_sites() {
            let at = shape::coordinates(&canvas.shape, site);
            taps.clear();
            canvas.read(&mut taps, features, &at, &offsets, |index, other, _| {
                f64::from(index < causal || other < site || canvas.fixed[other])
            });
            let parent: Vec<usize> = at.iter().map(|at| at / 2).collect();
            for ((coarse, done), (offset, doubled)) in
                above.into_iter().cycle().zip(parents.iter().zip(&doubled))
            {
                let value = done
                    .neighbour(&parent, offset)
                    .and_then(|(other, _)| done.values[other]);
                value.iter().for_each(|&value| {
                    push_taps(
                        &mut taps,
                        (features, planes),
                        doubled,
                        coarse.at(value),
                        1.0,
                    )
                });
            }
            canvas.set(site, selector.close(&taps, 0.0, &mut job.rng));
            job.tick();
        }
    }
    Ok(canvases.swap_remove(0))
}
