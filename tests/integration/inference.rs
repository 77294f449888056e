//! The Gibbs sampler and the chain diagnostics.

use gaussdraw::inference::*;
use gaussdraw::operator::*;
use gaussdraw::verify::{self, Options, Verdict};
use gaussdraw::*;

use crate::models::superresolution;
use crate::support::*;

fn small_gibbs(data_rank: Option<usize>) -> Gibbs<f64> {
    let (gibbs, noise) = (
        Gibbs::new(&superresolution::<f64>([4, 4], 3).unwrap()),
        Gamma::new(4.0, 0.5).unwrap(),
    );
    let gibbs = match data_rank {
        Some(rank) => gibbs.unknown_of_rank(0, "noise", noise, rank),
        None => gibbs.unknown(0, "noise", noise),
    };
    gibbs
        .unwrap()
        .unknown(1, "prior", Gamma::new(4.0, 60.0).unwrap())
        .unwrap()
}

#[track_caller]
pub fn assert_geweke(gibbs: &Gibbs<f64>, sweeps: usize, expected: Verdict, what: &str) {
    let report = verify::geweke(gibbs, Options::default().draws(sweeps)).unwrap();
    assert_eq!(report.verdict(), expected, "{what}: {report}");
}

#[test]
fn every_scheme_passes_gewekes_test() {
    let schemes = [
        (Method::Po, false),
        (Method::Rjpo, false),
        (Method::Fourier, false),
        (Method::Fourier, true),
        (Method::Dense, true),
        (Method::Tree, false),
    ];
    for (method, marginal) in schemes {
        assert_geweke(
            &small_gibbs(None).method(method).marginal(marginal),
            10_000,
            Verdict::Pass,
            method.name(),
        );
    }
    let one_unknown = Gibbs::new(&superresolution::<f64>([4, 4], 3).unwrap()).unknown(
        1,
        "prior",
        Gamma::new(4.0, 60.0).unwrap(),
    );
    assert_geweke(
        &one_unknown.unwrap().marginal(true),
        10_000,
        Verdict::Pass,
        "a fixed scale",
    );
}

#[test]
fn a_vague_prior_leaves_gewekes_test_in_doubt_and_does_not_fail_it() {
    for (shape, method) in [
        (1e-3, Method::Dense),
        (1e-2, Method::Po),
        (0.1, Method::Fourier),
    ] {
        let vague = Gamma::new(shape, shape).unwrap();
        let gibbs = Gibbs::new(&superresolution::<f64>([4, 4], 3).unwrap()).method(method);
        let gibbs = gibbs.unknown(0, "noise", vague).unwrap();
        let gibbs = gibbs.unknown(1, "prior", vague).unwrap();
        for seed in 0..5 {
            let report = verify::geweke(&gibbs, Options::default().draws(2000).seed(seed)).unwrap();
            assert_eq!(report.verdict(), Verdict::Inconclusive, "{report}");
        }
    }
}

#[test]
fn the_printed_shape_fails_gewekes_test() {
    // 1 + M/2, where there are M = 20 data.
    assert_eq!(small_gibbs(None).ranks(), [20, 15]);
    assert_geweke(
        &small_gibbs(Some(22)).method(Method::Po),
        10_000,
        Verdict::Fail,
        "1 + M/2",
    );
}

#[test]
fn truncated_po_fails_gewekes_test() {
    let options = PoOptions::default()
        .preconditioner(Preconditioner::None)
        .truncated(2, Start::Previous);
    let gibbs =
        small_gibbs(None).sampler(move |gaussian| Ok(Box::new(Po::with(gaussian, options)?)));
    assert_geweke(&gibbs, 10_000, Verdict::Fail, "two warm steps");
}

#[test]
fn shapes_come_from_each_terms_rank() {
    let rank = |grid: Grid<2>, term: Term<f64>| {
        Gibbs::new(&Gaussian::on(grid).term(term).build().unwrap())
            .unknown(0, "", Gamma::JEFFREYS)
            .unwrap()
            .ranks()[0]
    };
    let (torus, mirror, zero) = (
        Grid::periodic([60, 50]),
        Grid::reflect([60, 50]),
        Grid::zero([60, 50]),
    );
    for grid in [torus, mirror] {
        assert_eq!(rank(grid, Stencil::biharmonic().into()), 2999);
        assert_eq!(rank(grid, Stencil::thin_plate().into()), 3000);
        assert_eq!(
            rank(grid, Term::penalty(Convolution::laplacian(grid).unwrap())),
            2999
        );
        assert_eq!(
            rank(grid, Term::penalty(Stack::gradient(grid).unwrap())),
            2999
        );
    }
    assert_eq!(
        rank(zero, Term::penalty(Convolution::laplacian(zero).unwrap())),
        3000
    );
    assert_eq!(
        rank(
            zero,
            Term::penalty(Convolution::valid(zero, &random_field([3, 3], 1)).unwrap())
        ),
        58 * 48
    );
    assert_eq!(
        rank(
            torus,
            Term::penalty(Convolution::difference(torus, 0).unwrap())
        ),
        59 * 50
    );
    let gaps = Field::from_fn([60, 50], |at| if at[0] < 7 { 0.0 } else { f64::NAN });
    assert_eq!(
        rank(torus, Term::measurement(Identity::new([60, 50]), gaps, 1.0)),
        350
    );
    let root = random_matrix(6, 4, 1);
    assert_eq!(
        rank(
            Grid::zero([2, 3]),
            Term::dense_precision(&(&root * root.transpose()))
        ),
        4
    );
}

#[test]
fn the_fourier_evidence_matches_a_factorisation() {
    let blurred = crate::models::deblurring::<f64, 2>(Grid::periodic([9, 8])).unwrap();
    for target in [
        superresolution([12, 10], 5).unwrap(),
        superresolution([6, 14], 3).unwrap(),
        blurred,
    ] {
        let mut fourier = Fourier::new(&target).unwrap();
        for weights in [[7.0, 0.1], [0.01, 3.0], [500.0, 1e-3]] {
            let mut dense = Dense::new(&target.reweighted(&weights).unwrap()).unwrap();
            let mean = dense.mean().unwrap();
            let misfit: f64 = (0..2)
                .map(|term| weights[term] * target.energy(term, &mean).unwrap())
                .sum();
            let found = fourier.evidence(&weights).unwrap();
            assert_close(
                &[found.log_det, found.misfit],
                &[dense.log_det().unwrap(), misfit],
                1e-9,
                "evidence",
            );
        }
    }
}

#[test]
fn a_run_does_not_depend_on_how_its_chains_are_scheduled() {
    let (gibbs, schedule) = (
        small_gibbs(None).method(Method::Rjpo),
        Schedule::default().chains(3).burn_in(5).sweeps(20).seed(3),
    );
    let (together, mut alone) = (
        gibbs.run(schedule).unwrap(),
        gibbs.chain(schedule, 2).unwrap(),
    );
    (0..25).for_each(|_| alone.sweep().unwrap());
    assert_eq!(alone.into_posterior().trace(0, 1), together.trace(2, 1));
    assert!(together.moments().count() == 60 && together.trace(0, 1) != together.trace(1, 1));
}

#[test]
fn merged_moments_equal_those_of_all_the_draws() {
    let draws: Vec<f64> = normals::<f64>(30, 1)
        .iter()
        .map(|value| 1e6 + value)
        .collect();
    let [mut whole, mut first, mut second] = [(); 3].map(|()| Moments::new(3));
    whole
        .add(&draws)
        .and(first.add(&draws[..9]))
        .and(second.add(&draws[9..]))
        .and(first.merge(&second))
        .unwrap();
    assert_close(first.mean(), whole.mean(), 1e-15, "mean");
    assert_close(&first.variances(), &whole.variances(), 1e-9, "variances");
}

fn autoregression(keep: f64, len: usize, seed: u64) -> Vec<f64> {
    let step = |state: &mut f64, fresh: f64| {
        Some(std::mem::replace(
            state,
            keep * *state + (1.0 - keep * keep).sqrt() * fresh,
        ))
    };
    normals(len, seed).into_iter().scan(0.0, step).collect()
}

/// An estimated effective size of this many draws is good to about 4%.
#[test]
fn diagnostics_match_the_theory_of_an_autoregression() {
    let chains = [1, 2, 3, 4].map(|seed| autoregression(0.8, 20_000, seed));
    let (found, median) = (
        Diagnostics::of(&chains).unwrap(),
        Quantile::of(&chains, 0.5).unwrap(),
    );
    let (of_values, of_squares) = (80_000.0 * 0.2 / 1.8, 80_000.0 * 0.36 / 1.64);
    let ratios = [
        found.ess_bulk / of_values,
        found.ess_sd / of_squares,
        found.mcse_mean * f64::sqrt(of_values),
        found.mcse_sd * f64::sqrt(2.0 * of_squares),
    ];
    assert!(
        ratios.iter().all(|ratio| (ratio - 1.0).abs() < 0.25) && found.has_mixed(4),
        "{found:?}"
    );
    assert!(median.value.abs() < 6.0 * median.mcse && median.mcse < 0.02);
}

#[test]
fn chains_that_differ_in_level_spread_or_trend_have_not_mixed() {
    let chain = |seed, change: fn(f64, f64) -> f64| {
        autoregression(0.0, 2000, seed)
            .iter()
            .zip(0..)
            .map(|(&x, at)| change(x, f64::from(at)))
            .collect::<Vec<_>>()
    };
    for change in [
        |x, _| x + 0.6,
        |x, _| 2.0 * x,
        |x, at| x + (at - 1000.0) / 1000.0,
    ] {
        assert!(
            Diagnostics::of(&[chain(1, |x, _| x), chain(2, change)])
                .unwrap()
                .r_hat
                > 1.01
        );
    }
    assert!(
        !Diagnostics::of(&[[1.0; 50]]).unwrap().has_mixed(1)
            && !Diagnostics::of(&[[1.0]]).unwrap().has_mixed(1)
    );
    refused(
        Diagnostics::of(&[vec![1.0], vec![1.0, 2.0]]),
        ErrorKind::Shape,
        "one length",
    );
}

#[test]
fn a_posteriors_quantiles_bracket_its_mean() {
    let posterior = small_gibbs(None).run(Schedule::default()).unwrap();
    let (summary, quantile) = (posterior.diagnostics(1), |level| {
        posterior.quantile(1, level).unwrap().value
    });
    assert!(quantile(0.025) < summary.mean && summary.mean < quantile(0.975));
    refused(
        posterior.quantile(1, 97.5),
        ErrorKind::Invalid,
        "from 0 to 1",
    );
}
