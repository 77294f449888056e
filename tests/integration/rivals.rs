//! The rival samplers' own properties. Their laws are checked with all the others, in `conformance`.

use gaussdraw::problems::Problem;
use gaussdraw::verify::{self, Options, Verdict};
use gaussdraw::*;

/// Table 8 of Vono, Dobigeon and Chainais (2022), recomputed to six digits.
#[test]
fn the_harness_finds_the_known_rates_on_the_lattice() {
    for (name, rates, omegas, accelerated) in [
        (
            "lattice-weak",
            [0.423536, 0.199793, 0.118883, 0.093596],
            [1.049384, 0.964439],
            0.024563,
        ),
        (
            "lattice",
            [0.874894, 0.767693, 0.472645, 0.450308],
            [1.347423, 1.333144],
            0.148493,
        ),
        (
            "lattice-strong",
            [0.985631, 0.971502, 0.785221, 0.901285],
            [1.710988, 1.710095],
            0.521321,
        ),
    ] {
        let target = Problem::<f64>::named(name, None)
            .unwrap()
            .gaussian()
            .clone();
        let sweeps = [
            Sweep::Jacobi,
            Sweep::GaussSeidel,
            Sweep::Sor(None),
            Sweep::Ssor(None),
            Sweep::ChebyshevSsor(None),
        ];
        let mut samplers = sweeps.map(|sweep| Splitting::new(&target, sweep).unwrap());
        let reports = samplers
            .each_mut()
            .map(|sampler| verify::exact(sampler, &target).unwrap());
        assert!(
            reports
                .iter()
                .all(|report| report.verdict() == Verdict::Pass)
                && reports[4].spectral_radius < Some(0.05)
        );
        let found = reports[..4]
            .iter()
            .map(|report| report.spectral_radius.unwrap());
        let found = found.chain([
            samplers[2].omega(),
            samplers[3].omega(),
            samplers[4].chebyshev_rate().unwrap(),
        ]);
        for (found, expected) in found.zip(rates.into_iter().chain(omegas).chain([accelerated])) {
            assert!(
                (found - expected).abs() <= 5e-7,
                "{name}: {found} against {expected}"
            );
        }
    }
}

#[test]
fn the_rivals_pass_at_scale() {
    let target = Problem::<f64>::named("lattice-weak", Some(260))
        .unwrap()
        .gaussian()
        .clone();
    let harness = verify::Harness::new(&target, Options::default().draws(100)).unwrap();
    for method in [
        Method::Chessboard,
        Method::ChebyshevSsor,
        Method::Lanczos,
        Method::Chebyshev,
    ] {
        let report = harness.judge(&mut *method.build(&target).unwrap()).unwrap();
        assert_eq!(report.verdict(), Verdict::Pass, "{method}: {report}");
    }
}

#[test]
fn a_large_kernel_is_embedded_and_tested_on_a_subset_of_sites() {
    let target = Problem::<f64>::named("matern", Some(100))
        .unwrap()
        .gaussian()
        .clone();
    assert_eq!(choose(&target).method, Method::Embedding);
    let wrong = target.reweighted(&[1.3, 100.0]).unwrap();
    for (model, verdict) in [(&target, Verdict::Pass), (&wrong, Verdict::Fail)] {
        let report = verify::judge(
            &mut Embedding::new(model).unwrap(),
            &target,
            Options::default(),
        )
        .unwrap();
        assert_eq!(report.verdict(), verdict, "{report}");
    }
}

#[test]
fn the_embedding_is_padded_rather_than_clipped() {
    let prior = |kernel: Kernel| {
        Gaussian::<f64, 2>::on(Grid::zero([7, 6]))
            .prior(kernel)
            .build()
            .unwrap()
    };
    // On the least torus, this kernel has eigenvalues far below zero.
    let kernel = Kernel::gaussian(6.0).unwrap();
    let covariance = crate::support::law_of(&mut Embedding::new(&prior(kernel.clone())).unwrap()).1;
    assert!((0..42).all(|site| {
        (covariance[(0, site)] - kernel.at(&[(site / 6) as f64, (site % 6) as f64])).abs() < 1e-12
    }));
    let boxcar = Kernel::new(|lag| f64::from(lag.iter().all(|lag| lag.abs() < 2.0)));
    crate::support::refused(
        Embedding::new(&prior(boxcar)),
        ErrorKind::Unsupported,
        "an eigenvalue is still",
    );
}

#[test]
fn the_reversible_jump_makes_right_what_truncation_makes_wrong() {
    let target = Problem::<f64>::named("lattice", Some(5))
        .unwrap()
        .gaussian()
        .clone();
    let harness = verify::Harness::new(&target, Options::default().draws(20_000)).unwrap();
    let options = PoOptions::default()
        .preconditioner(Preconditioner::None)
        .truncated(3, Start::Zero);
    let mut reversible = Rjpo::truncated(&target, 3, Preconditioner::None).unwrap();
    let info = reversible
        .draw_range(1, 0, &mut vec![0.0; 100 * target.sites()])
        .unwrap();
    assert!(
        info.iterations == 300 && (1..100).contains(&info.rejections),
        "{info:?}"
    );
    assert_eq!(
        harness.moments(&mut reversible).unwrap().verdict(),
        Verdict::Pass
    );
    assert_eq!(
        harness
            .moments(&mut Po::with(&target, options).unwrap())
            .unwrap()
            .verdict(),
        Verdict::Fail
    );
}
