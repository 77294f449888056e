//! Gibbs sampling of weights under constraints. With no data, a weight must follow its own prior.

use gaussdraw::inference::{Gamma, Gibbs, Schedule};
use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::operator::Identity;
use gaussdraw::verify::{self, Options, Verdict};
use gaussdraw::{Builder, Constraint, ErrorKind, Gaussian, Grid, Stencil, Term};

use crate::support::{normals, refused};

/// White noise on some of ten sites.
fn block(sites: std::ops::Range<usize>) -> Term<f64> {
    let diagonal = DVector::from_fn(10, |site, _| f64::from(sites.contains(&site)));
    Term::dense_precision(&DMatrix::from_diagonal(&diagonal))
}

fn sum_over(sites: std::ops::Range<usize>, value: f64) -> Constraint {
    let row = DMatrix::from_fn(1, 10, |_, site| f64::from(sites.contains(&site)));
    Constraint::from_matrix(row, [value]).unwrap()
}

/// Each model, and the rank of its first term along the constraints.
fn models() -> Vec<(Builder<f64, 1>, usize)> {
    let on = || Gaussian::on(Grid::reflect([10]));
    let blocks = |split| on().prior(block(0..split)).prior(block(split..10));
    let pairs = (0..3).map(|pair| sum_over(2 * pair..2 * pair + 2, 0.0));
    let walk = on().prior(Term::from(Stencil::laplacian()).with_mean(normals(10, 1)));
    vec![
        (blocks(4).constraint(sum_over(0..4, 0.0)), 3),
        (pairs.fold(blocks(6), Builder::constraint), 3),
        (blocks(4).constraint(sum_over(0..4, 3.0)), 3),
        (
            walk.constraint(sum_over(0..1, 0.0))
                .constraint(sum_over(8..10, 9.0)),
            8,
        ),
    ]
}

fn gibbs(model: Builder<f64, 1>) -> gaussdraw::Result<Gibbs<f64>> {
    Gibbs::new(&model.build()?).unknown(0, "weight", Gamma::new(3.0, 1.0)?)
}

#[test]
fn with_no_data_a_weight_keeps_the_mean_of_its_prior() {
    for (index, (model, rank)) in models().into_iter().enumerate() {
        let gibbs = gibbs(model).unwrap();
        assert_eq!(gibbs.ranks(), [rank]);
        for (marginal, sweeps) in [(false, 20_000), (true, 10_000)] {
            let schedule = Schedule::default().chains(1).sweeps(sweeps).seed(1);
            let mut chain = gibbs.clone().marginal(marginal).chain(schedule, 0).unwrap();
            let mut sum = 0.0;
            for _ in 0..sweeps {
                chain.sweep().unwrap();
                sum += chain.values()[0];
            }
            // Five standard errors, for a variance of 3 and an autocorrelation time of at most 4. The
            // eight comparisons together fail once in 200,000 seeds.
            let mean = sum / sweeps as f64;
            assert!(
                (mean - 3.0).abs() < 5.0 * (12.0 / sweeps as f64).sqrt(),
                "model {index}: {mean}"
            );
        }
    }
}

#[test]
fn constrained_models_pass_gewekes_test_and_the_free_rank_fails_it() {
    let observed = |model: Builder<f64, 1>| model.observe(Identity::new([10]), normals(10, 2), 0.5);
    let verdict = |gibbs: Gibbs<f64>| {
        verify::geweke(&gibbs, Options::default())
            .unwrap()
            .verdict()
    };
    for (index, (model, _)) in models().into_iter().enumerate() {
        assert_eq!(
            verdict(gibbs(observed(model)).unwrap()),
            Verdict::Pass,
            "model {index}"
        );
    }
    let model = observed(models().remove(0).0).build().unwrap();
    let wrong = Gibbs::new(&model).unknown_of_rank(0, "weight", Gamma::new(3.0, 1.0).unwrap(), 4);
    assert_eq!(verdict(wrong.unwrap()), Verdict::Fail);
}

#[test]
fn constraints_that_tie_two_priors_are_refused() {
    let tied = Gaussian::on(Grid::vector(10))
        .prior(block(0..4))
        .prior(block(4..10))
        .constraint(Constraint::sum(0.0));
    refused(
        gibbs(tied),
        ErrorKind::Unsupported,
        "tie term 1 to another prior",
    );
}

#[test]
fn exact_data_inform_a_weight_as_data_do() {
    // Every site but one is known, so the weight is Gamma(3 + 9/2, 1 + 9 · 2²/2).
    let mut data = vec![2.0; 10];
    data[4] = f64::NAN;
    let model = Gaussian::on(Grid::vector(10)).prior(block(0..10)).observe(
        Identity::new([10]),
        data,
        f64::INFINITY,
    );
    let schedule = Schedule::default().chains(1).sweeps(4000);
    let mut chain = gibbs(model).unwrap().chain(schedule, 0).unwrap();
    let mut sum = 0.0;
    for _ in 0..4000 {
        chain.sweep().unwrap();
        sum += chain.values()[0];
    }
    // Five standard errors, with an autocorrelation time of at most 1.5.
    assert!((sum / 4000.0 - 7.5 / 19.0).abs() < 5.0 * (1.5 * 7.5 / 4000.0f64).sqrt() / 19.0);
}
