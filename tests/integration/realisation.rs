//! Trees realised from a covariance, and the named fields.

use gaussdraw::multiscale::{Realised, States};
use gaussdraw::problems::Problem;
use gaussdraw::verify::{self, Harness, Options, Verdict};
use gaussdraw::*;

use crate::support::*;

const FIELDS: [&str; 9] = [
    "thin-plate",
    "wood-grain",
    "thin-plate-column",
    "wood-grain-column",
    "disk",
    "points",
    "columns",
    "rows-columns",
    "block-means",
];

fn named(name: &str, size: usize) -> Gaussian<f64, 1> {
    Problem::named(name, Some(size)).unwrap().gaussian().clone()
}

#[test]
fn each_named_field_passes_the_exact_check_when_small_and_the_tests_at_scale() {
    let sizes = FIELDS
        .into_iter()
        .flat_map(|name| [(name, 13), (name, 128)]);
    for (name, size) in sizes.chain([("volume", 6), ("volume", 16)]) {
        let target = named(name, size);
        let report = verify::judge(
            &mut Tree::new(&target).unwrap(),
            &target,
            Options::default(),
        )
        .unwrap();
        assert!(
            report.verdict() == Verdict::Pass && report.errors_are_exact == (target.sites() < 1000),
            "{name} at {size}: {report}"
        );
    }
}

/// From the covariance by (15) to (17) and the Kalman sweep, or from the precision by elimination.
#[test]
fn the_two_ways_to_the_coefficients_agree_on_a_markov_field() {
    for (name, size) in [
        ("thin-plate-column", 19),
        ("wood-grain-column", 18),
        ("block-means", 16),
        ("volume", 6),
    ] {
        let target = named(name, size);
        let states = States::default().width(if name == "volume" { 6 } else { 2 });
        let (mut realised, mut eliminated) = (
            Realised::new(&target, &states).unwrap(),
            Tree::new(&target).unwrap(),
        );
        let (found, expected) = (law_of(&mut realised), law_of(&mut eliminated));
        assert_close(found.0.as_slice(), expected.0.as_slice(), 1e-9, name);
        assert_close(found.1.as_slice(), expected.1.as_slice(), 1e-9, name);
        assert_close(
            realised.variances().unwrap().as_slice(),
            eliminated.variances().unwrap().as_slice(),
            1e-9,
            name,
        );
    }
}

#[test]
fn boundaries_one_pixel_wide_are_exact_only_for_a_three_by_three_stencil() {
    for (name, verdict) in [("lattice", Verdict::Pass), ("thin-plate", Verdict::Fail)] {
        let target = named(name, 16);
        let report = verify::exact(
            &mut Realised::new(&target, &States::default().width(1)).unwrap(),
            &target,
        )
        .unwrap();
        assert_eq!(report.verdict(), verdict, "{name}: {report}");
    }
}

#[test]
fn thinner_states_cost_accuracy_and_overlap_wins_some_back() {
    let target = named("matern", 28);
    let harness = Harness::new(&target, Options::default()).unwrap();
    let measure = |states: States| {
        let mut sampler = Realised::new(&target, &states).unwrap();
        assert_eq!(sampler.guarantee(), Guarantee::Approximate);
        (
            sampler.largest_state().unwrap(),
            harness.exact(&mut sampler).unwrap().energy_ratio.unwrap() - 1.0,
        )
    };
    let (dense, thin) = (
        measure(States::default()),
        measure(States::default().thinned(&[6])),
    );
    let overlapped = measure(States::default().thinned(&[6]).overlapped(4));
    assert!(
        thin.0 < dense.0 && thin.1 > 10.0 * dense.1.abs() && overlapped.1.abs() < thin.1 / 2.0,
        "{dense:?} {thin:?} {overlapped:?}"
    );
}

#[test]
fn a_measurement_across_a_cut_joins_the_coarse_state() {
    let grid = Grid::zero([12, 12]);
    let prior =
        Term::kernel(Kernel::gaussian(4.0).unwrap()).with_mean(Field::filled([12, 12], 2.0));
    let target = Gaussian::on(grid)
        .prior(prior)
        .observe(
            operator::BlockMean::new(grid, [12, 12]).unwrap(),
            [5.0],
            1e4,
        )
        .build()
        .unwrap();
    let mean = Realised::new(&target, &States::default())
        .unwrap()
        .mean()
        .unwrap();
    assert_close(
        mean.as_slice(),
        Dense::new(&target).unwrap().mean().unwrap().as_slice(),
        1e-3,
        "mean",
    );
}

#[test]
fn aligned_block_means_leave_the_separators_as_they_are() {
    let state = |name| {
        Tree::new(&named(name, 128))
            .unwrap()
            .largest_state()
            .unwrap()
    };
    assert!(state("block-means") <= state("thin-plate") * 21 / 20);
}

#[test]
fn the_matern_kernel_matches_its_closed_forms_and_a_table() {
    for (smoothness, distance) in [0.5, 1.5, 2.5]
        .into_iter()
        .flat_map(|smoothness| [1e-4, 0.3, 5.0, 60.0].map(|distance| (smoothness, distance)))
    {
        let at = |smoothness| Kernel::matern(smoothness, 2.0).unwrap().at(&[distance]);
        assert_close(
            &[at(smoothness + 1e-13)],
            &[at(smoothness)],
            1e-10,
            "Matérn",
        );
    }
    // K₁(1).
    assert_close(
        &[Kernel::matern(1.0, 2f64.sqrt()).unwrap().at(&[0.6, 0.8])],
        &[0.601_907_230_197_234_6],
        1e-13,
        "ν = 1",
    );
}
