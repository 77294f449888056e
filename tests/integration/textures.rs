//! Nonparametric resampling: exact laws, consistency, and the faults that other tools have.

use gaussdraw::rand::rngs::Xoshiro256PlusPlus;
use gaussdraw::rand::{RngExt, SeedableRng};
use gaussdraw::texture::*;
use gaussdraw::{ErrorKind, Field};
use statrs::distribution::{ChiSquared, ContinuousCDF};

use crate::support::*;

fn rng(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

fn uniform<const D: usize>(shape: [usize; D], seed: u64) -> Field<f64, D> {
    let mut rng = rng(seed);
    Field::from_fn(shape, |_| rng.random())
}

fn unit_range<const D: usize>(field: &Field<f64, D>) -> Exemplar<f64, D> {
    Exemplar::new(vec![field.clone()], Some((0.0, 1.0))).unwrap()
}

fn small(method: Method) -> Resampler {
    Resampler::new(method).window(3).sweeps(3)
}

/// The squared distance of each site whose neighbours are all inside.
fn naive_distances(
    field: &Field<f64, 2>,
    offsets: &[[isize; 2]],
    neighbours: &[f64],
) -> Vec<([usize; 2], f64)> {
    let distance = |at: [usize; 2]| {
        let term = |(offset, value): (&[isize; 2], &f64)| {
            let other = [
                at[0].checked_add_signed(offset[0])?,
                at[1].checked_add_signed(offset[1])?,
            ];
            (other[0] < field.shape()[0] && other[1] < field.shape()[1]).then(|| {
                if value.is_nan() {
                    0.0
                } else {
                    (value - field[other]).powi(2)
                }
            })
        };
        Some((
            at,
            offsets
                .iter()
                .zip(neighbours)
                .map(term)
                .sum::<Option<f64>>()?,
        ))
    };
    sites(field.shape())
        .into_iter()
        .filter_map(distance)
        .collect()
}

/// Pearson's test at a false-failure rate of 10⁻⁷. Cells that expect fewer than 20 are pooled.
#[track_caller]
fn assert_frequencies(counts: &[f64], weights: &[f64]) {
    let scale = counts.iter().sum::<f64>() / weights.iter().sum::<f64>();
    let (mut cells, rare): (Vec<_>, Vec<_>) = counts
        .iter()
        .zip(weights)
        .map(|(&count, weight)| (count, scale * weight))
        .partition(|cell| cell.1 >= 20.0);
    cells.extend(
        rare.into_iter()
            .reduce(|a, b| (a.0 + b.0, a.1 + b.1))
            .filter(|pooled| pooled.0 > 0.0 || pooled.1 > 1.0),
    );
    let statistic: f64 = cells
        .iter()
        .map(|(count, expected)| (count - expected).powi(2) / expected)
        .sum();
    assert!(
        cells.len() > 3
            && ChiSquared::new(cells.len() as f64 - 1.0)
                .unwrap()
                .sf(statistic)
                > 1e-7,
        "χ² = {statistic} on {cells:?}"
    );
}

#[test]
fn selection_frequencies_match_brute_force_weights() {
    let (field, offsets, neighbours) = (
        uniform([7, 6], 1),
        [[0, -1], [-1, 0], [1, 1]],
        [0.3, 0.6, 0.5],
    );
    // With the narrow kernel, a measurable share of draws comes from sources that the search does not list.
    for bandwidth in [0.3, 0.11] {
        let (mut law, mut rng, mut counts) = (
            Conditional::new(&unit_range(&field), &offsets, bandwidth).unwrap(),
            rng(2),
            Field::zeros([7, 6]),
        );
        let mut weights = Field::zeros([7, 6]);
        naive_distances(&field, &offsets, &neighbours)
            .iter()
            .for_each(|&(at, distance)| {
                weights[at] = (-distance / (2.0 * bandwidth * bandwidth)).exp()
            });
        (0..400_000).for_each(|_| counts[law.draw(&neighbours, &mut rng).unwrap()] += 1.0);
        assert_frequencies(counts.as_slice(), weights.as_slice());
        let total: f64 = weights.as_slice().iter().sum();
        assert_close(
            law.weights(&neighbours).unwrap().as_slice(),
            weights.map(|weight| weight / total).as_slice(),
            1e-12,
            "weights",
        );
    }
}

#[test]
fn paget_longstaff_draws_from_the_density_over_centre_and_neighbours_or_takes_its_mode() {
    // Around the hole at the end, the nearest match has the value 0, but three near ones have about 0.8.
    let series = [
        0.5, 0.0, 0.5, 1.0, 0.52, 0.7, 0.5, 1.0, 0.48, 0.8, 0.5, 1.0, 0.5, 0.9, 0.53, 1.0, 0.5,
        0.3, 0.5,
    ];
    let (field, mask) = (
        Field::from(series.to_vec()),
        Field::from_fn([19], |[at]| f64::from(at == 17)),
    );
    let levels = [0.0, 0.48, 0.5, 0.52, 0.53, 0.7, 0.8, 0.9, 1.0];
    let kernel = |gap: f64| (-gap * gap / (2.0 * 0.15 * 0.15)).exp();
    let density = levels.map(|level| {
        series[..17]
            .windows(3)
            .map(|w| kernel(w[0] - 0.5) * kernel(w[1] - level) * kernel(w[2] - 0.5))
            .sum::<f64>()
    });
    let resampler = small(Method::PagetLongstaff)
        .sweeps(1)
        .levels(1)
        .bandwidth(0.15);
    let level = |resampler: &Resampler, seed| {
        let value = resampler
            .fill(&unit_range(&field), &mask, seed)
            .unwrap()
            .channels()[0][[17]];
        levels.iter().position(|&level| level == value).unwrap()
    };
    let mut counts = [0.0; 9];
    (0..20_000).for_each(|seed| counts[level(&resampler, seed)] += 1.0);
    assert_frequencies(&counts, &density);
    let mode = level(&resampler.icm(true), 0);
    assert!(mode != 0 && density.iter().all(|&other| other <= density[mode]));
}

#[test]
fn the_fast_search_finds_the_same_candidates_as_the_naive_one() {
    let offsets: Vec<[isize; 2]> = sites([7, 6])
        .iter()
        .map(|at| [at[0] as isize - 4, at[1] as isize - 2])
        .filter(|&offset| offset != [0, 0])
        .collect();
    // Fine values; few levels, so many ties; differences below the precision of `f32`; and a size that is threaded.
    for field in [
        uniform([30, 41], 1),
        uniform([30, 41], 2).map(f64::round),
        uniform([20, 20], 3).map(|value| 0.5 + 1e-9 * value),
        uniform([260, 270], 4),
    ] {
        let mut law = Conditional::new(&unit_range(&field), &offsets, 1.0).unwrap();
        for (seed, epsilon) in [(1, 0.0), (2, 0.1), (3, 0.3)] {
            let neighbours: Vec<f64> = (0..offsets.len())
                .map(|at| {
                    if at % 9 == seed {
                        f64::NAN
                    } else {
                        field.as_slice()[at * 7 + seed]
                    }
                })
                .collect();
            let distances = naive_distances(&field, &offsets, &neighbours);
            let limit = (1.0f64 + epsilon).powi(2)
                * distances
                    .iter()
                    .map(|entry| entry.1)
                    .fold(f64::INFINITY, f64::min);
            let expected: Vec<_> = distances
                .iter()
                .filter(|entry| entry.1 <= limit)
                .map(|entry| entry.0)
                .collect();
            assert_eq!(law.closest(&neighbours, epsilon).unwrap(), expected);
        }
    }
}

/// A Markov mesh with density `1 + θ (2x − 1)(2m − 1)`, where `m` is the mean of the left and upper pixels.
#[test]
fn the_estimated_conditional_law_converges_as_the_exemplar_grows() {
    let law = |x: f64, mean: f64| x + 0.9 * (2.0 * mean - 1.0) * (x * x - x);
    let error = |side: usize| {
        let mut mesh = uniform([side; 2], 1);
        for [row, column] in sites([side - 1; 2]) {
            let (tilt, level) = (
                0.9 * (mesh[[row + 1, column]] + mesh[[row, column + 1]] - 1.0),
                mesh[[row + 1, column + 1]],
            );
            mesh[[row + 1, column + 1]] =
                2.0 * level / (1.0 - tilt + ((1.0 - tilt).powi(2) + 4.0 * tilt * level).sqrt());
        }
        let estimate = Conditional::new(
            &unit_range(&mesh),
            &[[0, -1], [-1, 0]],
            0.35 * (side as f64).powf(-1.0 / 3.0),
        )
        .unwrap();
        let gap = |at: &[usize; 3]| {
            let [left, up, x] = at.map(|step| 0.15 + 0.35 * step as f64);
            (estimate.distribution(&[left, up], x).unwrap() - law(x, (left + up) / 2.0)).abs()
        };
        sites([3; 3]).iter().map(gap).fold(0.0, f64::max)
    };
    // At 512 about 6,000 sites share the weight, so 0.04 is six standard errors.
    let errors = [16, 90, 512].map(error);
    assert!(
        errors[0] > errors[1] && errors[1] > errors[2] && errors[2] < 0.04,
        "{errors:?}"
    );
}

#[test]
fn gibbs_resampling_recovers_the_correlations_of_an_ising_field() {
    let (mut rng, side) = (rng(1), 72);
    let mut spins = uniform([side; 2], 2).map(|value| (value - 0.5).signum());
    for [row, column] in sites([side; 2]).repeat(200) {
        let pull: f64 = [(1, 0), (side - 1, 0), (0, 1), (0, side - 1)]
            .iter()
            .map(|step| spins[[(row + step.0) % side, (column + step.1) % side]])
            .sum();
        spins[[row, column]] =
            (1.0 / (1.0 + (-2.0 * 0.25 * pull).exp()) - rng.random::<f64>()).signum();
    }
    let correlations = |field: &Field<f64, 2>| vector(&variogram(field, 2)).map(|half| 1.0 - half);
    let exemplar = Exemplar::categorical(vec![spins.clone()]).unwrap();
    let grown = small(Method::Gibbs)
        .block(1)
        .sweeps(12)
        .tile(true)
        .grow(&exemplar, [96; 2], 3)
        .unwrap();
    // Independent spins would give 0, and the standard error is about 0.009.
    assert!(
        correlations(&spins)[0] > 0.22
            && (correlations(&grown.channels()[0]) - correlations(&spins)).amax() < 0.05
    );
}

#[test]
fn a_plain_copy_is_reported_as_one() {
    let exemplar = unit_range(&uniform([40, 40], 1));
    let whole = small(Method::EfrosLeung)
        .fill(&exemplar, &Field::zeros([40, 40]), 0)
        .unwrap()
        .copying();
    assert_eq!((whole.share, whole.largest_patch), (1.0, 1600));
    // White noise matches only itself, unless the kernel is too wide to care.
    let copying = |bandwidth| {
        small(Method::BickelLevina)
            .bandwidth(bandwidth)
            .grow(&exemplar, [8, 8], 1)
            .unwrap()
            .copying()
    };
    assert!(
        copying(1e-3).largest_patch > 20
            && copying(100.0).share < 0.15
            && copying(100.0).largest_patch < 13
    );
}

#[test]
fn a_mask_changes_only_its_hole_and_an_empty_one_nothing() {
    let (field, hole) = (
        uniform([24, 20], 1),
        Field::from_fn([24, 20], |[row, column]| {
            f64::from(row < 5 && (8..13).contains(&column))
        }),
    );
    for &method in Method::ALL {
        let fill = |mask: &Field<f64, 2>| small(method).fill(&unit_range(&field), mask, 1);
        assert_eq!(fill(&Field::zeros([24, 20])).unwrap().channels()[0], field);
        let filled = fill(&hole).unwrap();
        assert!(
            sites([24, 20])
                .iter()
                .all(|&at| (filled.channels()[0][at] != field[at]) == (hole[at] == 1.0)),
            "{method:?}"
        );
        refused(
            fill(&Field::from_fn([24, 20], |at| f64::from(at[0] % 2 == 1))),
            ErrorKind::Invalid,
            "no complete window of 3",
        );
        refused(
            fill(&Field::zeros([20, 24])),
            ErrorKind::Shape,
            "the mask is 20×24",
        );
    }
}

#[test]
fn the_result_does_not_depend_on_the_threads() {
    let exemplar = unit_range(&uniform([300, 300], 1));
    for &method in Method::ALL {
        let grow = |threads| {
            rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap()
                .install(|| {
                    Resampler::new(method)
                        .window(7)
                        .sweeps(1)
                        .levels(1)
                        .grow(&exemplar, [9, 9], 5)
                })
        };
        assert_eq!(grow(1).unwrap(), grow(3).unwrap());
    }
}

#[test]
fn a_constant_exemplar_gives_a_constant_result() {
    for &method in Method::ALL {
        let grown = small(method)
            .grow(
                &Exemplar::grey(Field::filled([9, 9], 7f32)).unwrap(),
                [11, 2],
                1,
            )
            .unwrap();
        assert_eq!(grown.channels()[0], Field::filled([11, 2], 7.0));
    }
}

#[test]
fn series_volumes_and_colours_keep_their_structure() {
    let (series, layers) = (
        Field::from_fn([60], |[time]| (time % 5) as f64),
        Field::from_fn([9, 8, 8], |at| (at[0] % 3) as f32),
    );
    let colours = Exemplar::new(
        vec![
            uniform([20, 20], 1),
            uniform([20, 20], 1).map(|red| 1.0 - red),
        ],
        None,
    )
    .unwrap();
    for &method in Method::ALL {
        let grown = small(method).grow(&colours, [6, 7], 1).unwrap();
        assert_eq!(
            grown.channels()[0].map(|red| 1.0 - red),
            grown.channels()[1]
        );
        let volume = small(method)
            .grow(
                &Exemplar::categorical(vec![layers.clone()]).unwrap(),
                [7, 5, 6],
                1,
            )
            .unwrap();
        let steps = small(method)
            .grow(&Exemplar::grey(series.clone()).unwrap(), [40], 1)
            .unwrap();
        if matches!(method, Method::EfrosLeung | Method::BickelLevina) {
            assert!(
                steps.channels()[0]
                    .as_slice()
                    .windows(2)
                    .all(|pair| (pair[0] + 1.0) % 5.0 == pair[1])
            );
            assert!(
                volume.channels()[0]
                    .as_slice()
                    .chunks(30)
                    .all(|layer| layer.iter().all(|&value| value == layer[0]))
            );
        }
    }
}

#[test]
fn a_tile_has_no_seam() {
    let prior = gaussdraw::Gaussian::<f64, 2>::on(gaussdraw::Grid::periodic([64, 64]))
        .prior(gaussdraw::Stencil::thin_plate())
        .build()
        .unwrap();
    let smooth = Exemplar::grey(
        gaussdraw::auto(&prior)
            .unwrap()
            .draw(&mut gaussdraw::Stream::new(1, 0))
            .unwrap(),
    )
    .unwrap();
    for &method in Method::ALL {
        let seam = |tile: bool| {
            let grown = Resampler::new(method)
                .window(5)
                .tile(tile)
                .grow(&smooth, [48, 48], 1)
                .unwrap();
            let field = &grown.channels()[0];
            (0..48)
                .map(|at| {
                    (field[[0, at]] - field[[47, at]]).powi(2)
                        + (field[[at, 0]] - field[[at, 47]]).powi(2)
                })
                .sum::<f64>()
        };
        assert!(seam(true) < 0.5 * seam(false), "{method:?}");
    }
}

#[test]
fn bad_settings_are_refused_with_their_cause() {
    let exemplar = unit_range(&uniform([8, 30], 1));
    refused(
        Resampler::new(Method::EfrosLeung)
            .window(11)
            .grow(&exemplar, [9, 9], 0),
        ErrorKind::Shape,
        "8×30, is smaller than the window of 11",
    );
    refused(
        small(Method::Gibbs)
            .bandwidth(0.0)
            .grow(&exemplar, [9, 9], 0),
        ErrorKind::Invalid,
        "bandwidth must be positive",
    );
    refused(
        small(Method::Gibbs).window(4).grow(&exemplar, [9, 9], 0),
        ErrorKind::Invalid,
        "odd",
    );
    refused(
        small(Method::BickelLevina)
            .window(1)
            .grow(&exemplar, [9, 9], 0),
        ErrorKind::Invalid,
        "be at least 2",
    );
    let channels = vec![Field::filled([4, 4], 1.0), Field::filled([4, 4], f64::NAN)];
    refused(
        Exemplar::categorical(channels),
        ErrorKind::Invalid,
        "known in every channel",
    );
    refused(
        small(Method::WeiLevoy).levels(4).grow(&exemplar, [9, 9], 0),
        ErrorKind::Shape,
        "coarsest of 4 levels",
    );
}
