//! Every sampler on every small model that it should serve, in both scalars.

use gaussdraw::nalgebra::{DMatrix, SMatrix, SVector};
use gaussdraw::verify::{self, Harness, Options, Verdict};
use gaussdraw::*;

use crate::models::{self, Case};
use crate::support::*;

/// They are not affine, so `published` holds their tests of acceptance to the exact ratio.
const METROPOLIS: [Method; 3] = [Method::Mala, Method::Hmc, Method::Pcn];

fn should_serve<T>(method: Method, case: &Case<T>) -> bool {
    match method {
        Method::Fourier => case.circulant,
        Method::Dense | Method::Po | Method::Rjpo | Method::Lanczos | Method::Chebyshev => true,
        Method::Rational | Method::Mala | Method::Hmc | Method::Langevin | Method::Cg => true,
        // `published` has the models that these must serve.
        Method::Eda
        | Method::Geda
        | Method::Pcn
        | Method::SplitGibbs
        | Method::Hogwild
        | Method::Clone => false,
        // Likewise `geo`.
        Method::Vecchia => false,
        Method::Embedding => case.name.starts_with("kernel"),
        Method::Jacobi => case.name.starts_with("arrow"),
        _ => case.sparse && method.states().is_none(),
    }
}

/// Calls `check` on each sampler that promises something, for each model that it serves.
fn for_each_sampler<T: Real>(
    mut check: impl FnMut(&str, &Case<T>, &Harness<T>, Method, &mut dyn Sampler<T, 1>),
) {
    for case in models::all::<T>().unwrap() {
        let harness = Harness::new(&case.gaussian, Options::default().draws(300)).unwrap();
        for &method in Method::ALL {
            let what = format!("{method} on {}", case.name);
            match method.build(&case.gaussian) {
                Ok(sampler) if sampler.guarantee() == Guarantee::Approximate => {}
                Ok(mut sampler) => check(&what, &case, &harness, method, &mut *sampler),
                Err(error) => {
                    assert!(
                        !should_serve(method, &case) && error.kind() == ErrorKind::Unsupported,
                        "{what}: {error}"
                    )
                }
            }
        }
    }
}

fn check_laws<T: Real>(tolerance: f64) {
    for_each_sampler::<T>(|what, _, harness, method, sampler| {
        let report = harness.judge(sampler).unwrap();
        // A chain may mix too slowly for the statistics, but the exact check still holds it to its fixed point.
        let slow = sampler.guarantee() == Guarantee::Chain
            && (report.errors_are_exact || METROPOLIS.contains(&method))
            && report.verdict() == Verdict::Inconclusive;
        let adaptive = matches!(method, Method::Rjpo | Method::Lanczos | Method::Rational)
            || METROPOLIS.contains(&method)
            || report.checks[0].finding.contains("too many to try");
        assert!(
            (report.verdict() == Verdict::Pass || slow) && (report.errors_are_exact || adaptive),
            "{what}: {report}"
        );
        if matches!(sampler.guarantee(), Guarantee::Exact | Guarantee::Chain) && !adaptive {
            assert!(
                report.mean_error < Some(tolerance) && report.covariance_error < Some(tolerance),
                "{what}: {report}"
            );
        }
    });
}

#[test]
fn every_sampler_has_the_exact_law_in_f64() {
    check_laws::<f64>(1e-9);
}

#[test]
fn every_sampler_has_the_exact_law_in_f32() {
    check_laws::<f32>(1e-3);
}

fn precision_of(gaussian: &Gaussian<f64, 1>) -> DMatrix<f64> {
    let identity = DMatrix::<f64>::identity(gaussian.sites(), gaussian.sites());
    let column = |unit: &[f64]| vector(gaussian.apply_precision(unit).unwrap().as_slice());
    DMatrix::from_columns(
        &identity
            .as_slice()
            .chunks(gaussian.sites())
            .map(column)
            .collect::<Vec<_>>(),
    )
}

#[test]
fn abilities_agree_with_dense_algebra_after_reweighting() {
    for_each_sampler::<f64>(|what, case, _, method, sampler| {
        let weights: Vec<f64> = case
            .gaussian
            .weights()
            .iter()
            .zip([3.0, 0.4, 1.7])
            .map(|(weight, factor)| weight * factor)
            .collect();
        match sampler.reweight(&weights) {
            // Whether Jacobi's iteration converges depends on the weights.
            Err(error) if !should_serve(method, case) => {
                return assert!(error.to_string().contains("diverges"), "{what}");
            }
            outcome => outcome.unwrap(),
        }
        let (target, mut sampler) = (
            case.gaussian.reweighted(&weights).unwrap(),
            sampler.fork().unwrap(),
        );
        let report = match method {
            Method::Rjpo | Method::ChebyshevSsor => {
                verify::moments(&mut *sampler, &target, Options::default().draws(200))
            }
            _ if METROPOLIS.contains(&method) => {
                verify::moments(&mut *sampler, &target, Options::default().draws(200))
            }
            _ => verify::exact(&mut *sampler, &target),
        }
        .unwrap();
        let is_slow = METROPOLIS.contains(&method) && report.verdict() == Verdict::Inconclusive;
        assert!(
            report.verdict() == Verdict::Pass || is_slow,
            "{what}: {report}"
        );
        let factor = precision_of(&target).cholesky().unwrap();
        let (mean, mut x) = (
            factor.solve(&vector(target.rhs().unwrap().as_slice())),
            normals(target.sites(), 1),
        );
        let (product, exact) = (
            factor.solve(&vector(&x)),
            sampler.guarantee() == Guarantee::Exact,
        );
        assert_close(
            sampler.mean().unwrap().as_slice(),
            mean.as_slice(),
            if exact { 1e-10 } else { 0.01 },
            what,
        );
        if exact || method == Method::Po {
            sampler.apply_covariance(&mut x).unwrap();
            assert_close(&x, product.as_slice(), 1e-8, what);
        }
        if exact && method != Method::Embedding {
            assert_close(
                sampler.variances().unwrap().as_slice(),
                factor.inverse().diagonal().as_slice(),
                1e-10,
                what,
            );
            assert_close(
                &[sampler.log_det().unwrap()],
                &[factor.ln_determinant()],
                1e-10,
                what,
            );
        }
    });
}

#[test]
fn a_draw_depends_on_its_seed_and_number_alone() {
    for_each_sampler::<f64>(|what, case, _, _, sampler| {
        if sampler.guarantee() == Guarantee::Chain {
            return;
        }
        let sites = case.gaussian.sites();
        let mut draws = vec![0.0; 21 * sites];
        sampler.draw_range(5, 100, &mut draws).unwrap();
        for draw in [20, 0, 16] {
            let alone = sampler
                .draw(&mut Stream::new(5, 100 + draw as u64))
                .unwrap();
            assert_close(
                &draws[draw * sites..][..sites],
                alone.as_slice(),
                1e-12,
                what,
            );
        }
        refused(
            sampler.draw_into(&mut Stream::new(0, 0), &mut draws),
            ErrorKind::Shape,
            "buffer",
        );
    });
}

fn check_axes<T: Real, const D: usize>(shape: [usize; D]) {
    let target = models::deblurring::<T, D>(Grid::periodic(shape)).unwrap();
    let samplers: [Box<dyn Sampler<T, D>>; 4] = [
        Box::new(Cholesky::new(&target).unwrap()),
        Box::new(Fourier::new(&target).unwrap()),
        Box::new(Po::new(&target).unwrap()),
        Box::new(Tree::new(&target).unwrap()),
    ];
    for mut sampler in samplers {
        let mut rng = <rand::rngs::StdRng as rand::SeedableRng>::seed_from_u64(1);
        assert_eq!(sampler.draw(&mut rng).unwrap().shape(), shape);
        assert_eq!(
            verify::exact(&mut *sampler, &target).unwrap().verdict(),
            Verdict::Pass
        );
    }
}

#[test]
fn the_four_families_are_generic_over_axes_and_scalars() {
    check_axes::<f64, 1>([17]);
    check_axes::<f32, 1>([16]);
    check_axes::<f64, 2>([6, 7]);
    check_axes::<f32, 2>([7, 6]);
    check_axes::<f64, 3>([3, 4, 2]);
    check_axes::<f32, 3>([2, 3, 5]);
}

#[test]
fn every_preconditioner_gives_the_same_law() {
    for case in models::all::<f64>().unwrap() {
        let harness = Harness::new(&case.gaussian, Options::default()).unwrap();
        for preconditioner in [
            Preconditioner::Circulant,
            Preconditioner::Diagonal,
            Preconditioner::None,
        ] {
            let mut sampler = Po::with(
                &case.gaussian,
                PoOptions::default()
                    .tolerance(1e-10)
                    .preconditioner(preconditioner),
            )
            .unwrap();
            let report = harness.exact(&mut sampler).unwrap();
            assert!(
                report.errors_are_exact
                    && report.mean_error < Some(1e-9)
                    && report.covariance_error < Some(1e-9),
                "{}: {report}",
                case.name
            );
        }
    }
}

#[test]
fn large_grids_pass_the_tests_at_scale() {
    let target = models::deblurring::<f64, 2>(Grid::periodic([61, 48])).unwrap();
    let harness = Harness::new(&target, Options::default()).unwrap();
    for method in [Method::Cholesky, Method::Fourier, Method::Po, Method::Tree] {
        let report = harness.judge(&mut *method.build(&target).unwrap()).unwrap();
        assert_eq!(report.verdict(), Verdict::Pass, "{method}: {report}");
    }
}

#[test]
fn the_tree_agrees_with_the_fourier_sampler_at_every_size() {
    for shape in (1..=40).map(|side| [side, 1 + (side * 7) % 45]) {
        let target = Gaussian::<f64, 2>::on(Grid::periodic(shape))
            .prior(Stencil::wood_grain())
            .build()
            .unwrap();
        let (mut tree, mut fourier) = (Tree::new(&target).unwrap(), Fourier::new(&target).unwrap());
        assert_close(
            tree.variances().unwrap().as_slice(),
            fourier.variances().unwrap().as_slice(),
            1e-9,
            "variances",
        );
        assert_close(
            &[tree.log_det().unwrap()],
            &[fourier.log_det().unwrap()],
            1e-9,
            "log det",
        );
    }
}

#[test]
fn singular_covariances_keep_draws_on_their_support() {
    let root = random_matrix(7, 3, 1);
    let covariance = &root * root.transpose();
    let prior = Term::covariance(covariance.clone()).with_mean(normals(7, 2));
    let prior = Gaussian::on(Grid::vector(7)).prior(prior);
    let posterior = prior
        .clone()
        .observe(operator::Identity::new([7]), normals(7, 3), 2.0);
    for target in [prior.build().unwrap(), posterior.build().unwrap()] {
        let report = verify::judge(
            &mut Dense::new(&target).unwrap(),
            &target,
            Options::default(),
        )
        .unwrap();
        assert!(
            report.verdict() == Verdict::Pass && report.covariance_error < Some(1e-9),
            "{report}"
        );
        refused(
            Method::Cholesky.build(&target),
            ErrorKind::Unsupported,
            "Use `dense`",
        );
    }
    let mut fixed = FixedDense::from_covariance(
        SVector::zeros(),
        SMatrix::<f64, 7, 7>::from_column_slice(covariance.as_slice()),
    )
    .unwrap();
    assert_close(
        law_of(&mut fixed).1.as_slice(),
        covariance.as_slice(),
        1e-12,
        "fixed size",
    );
}

#[test]
fn fixed_size_precisions_are_inverted() {
    let precision = SMatrix::<f64, 5, 5>::from_column_slice(random_covariance(5, 1).as_slice());
    let (mean, covariance) =
        law_of(&mut FixedDense::from_precision(SVector::repeat(2.0), precision).unwrap());
    assert_close(
        covariance.as_slice(),
        precision.try_inverse().unwrap().as_slice(),
        1e-12,
        "covariance",
    );
    assert_eq!(mean.as_slice(), [2.0; 5]);
}

#[test]
fn units_make_no_difference() {
    for scale in [1e-60, 1e60] {
        let units = DMatrix::from_diagonal(&vector(&[1.0, 1e-5, 1e4, 1.0, 1e7, 1.0]));
        let precision = models::sparse(&(&units * random_covariance(6, 1) * &units * scale));
        let target = Gaussian::from_precision([0.0; 6], &precision).unwrap();
        for method in [Method::Dense, Method::Cholesky, Method::Tree, Method::Po] {
            let report = verify::exact(&mut *method.build(&target).unwrap(), &target).unwrap();
            assert_eq!(
                report.verdict(),
                Verdict::Pass,
                "{method} at {scale:e}: {report}"
            );
        }
    }
}

#[test]
fn auto_follows_the_structure() {
    let blur = |boundary, shape| models::deblurring::<f64, 2>(Grid::new(shape, boundary)).unwrap();
    assert_eq!(
        choose(&blur(Boundary::Periodic, [50, 50])).method,
        Method::Fourier
    );
    assert_eq!(
        choose(&blur(Boundary::Reflect, [50, 50])).method,
        Method::Tree
    );
    assert_eq!(
        choose(&blur(Boundary::Reflect, [5, 5])).method,
        Method::Dense
    );
    assert_eq!(
        choose(&models::from_precision::<f64>(&models::arrow(300)).unwrap()).method,
        Method::Cholesky
    );
    let grid = Grid::reflect([64, 64]);
    let wide = operator::Convolution::new(grid, &Field::filled([15, 15], 0.01)).unwrap();
    let wide = Gaussian::<f64, 2>::on(grid)
        .prior(Stencil::laplacian())
        .prior(Term::penalty(wide))
        .build()
        .unwrap();
    assert_eq!(choose(&wide).method, Method::Po);
}

#[test]
fn the_manuals_table_has_every_sampler() {
    let manual = include_str!("../../docs/samplers.md");
    let rows: Vec<&str> = manual
        .lines()
        .filter_map(|line| line.strip_prefix("| ")?.split('|').next())
        .collect();
    assert!(
        Method::ALL
            .iter()
            .all(|method| rows.iter().any(|row| row.contains(&format!("`{method}`"))))
    );
}
