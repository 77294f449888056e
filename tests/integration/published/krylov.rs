//! Square roots in a Krylov space, and the conjugate-gradient sampler.

use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::problems::Problem;
use gaussdraw::verify::{self, Options, Verdict};
use gaussdraw::{Spec, Stream};

use super::{Script, Target, assert_digits};
use crate::support::{law_of, vector};

#[test]
fn the_conjugate_gradient_sampler_has_its_known_traces_and_infinite_divergence() {
    let target = Target::lattice(1.0);
    for (steps, trace) in [(5, 1.336924), (10, 2.850184), (20, 5.386173)] {
        let mut sampler = target.sampler(&format!("cg:steps={steps}:start=fixed"));
        let covariance = law_of(&mut *sampler).1;
        assert_digits(covariance.trace(), trace, "the trace");
        assert_digits(
            (&target.q * covariance).trace(),
            f64::from(steps),
            "the rank",
        );
        assert_eq!(
            verify::exact(&mut *sampler, &target.gaussian).unwrap().kl,
            Some(f64::INFINITY)
        );
    }
    let report = verify::judge(
        &mut *target.sampler("cg"),
        &target.gaussian,
        Options::default(),
    )
    .unwrap();
    assert!(
        report.verdict() == Verdict::Fail && report.kl_lower > Some(1.0),
        "{report}"
    );
}

/// The `Q`-norm of the distance from `μ + Fᵀ(F Q Fᵀ)^−½ z`, for `zᵢ = cos i²`.
fn error_of(target: &Target, spec: &str, f: &DMatrix<f64>) -> f64 {
    let z = DVector::from_fn(100, |i, _| ((i * i) as f64).cos());
    let mut eigen = (f * &target.q * f.transpose()).symmetric_eigen();
    eigen
        .eigenvalues
        .apply(|value| *value = value.sqrt().recip());
    let mut sampler = target.sampler(spec);
    let draw = vector(
        sampler
            .draw(&mut Script::new(z.iter().copied()))
            .unwrap()
            .as_slice(),
    );
    let own_mean = vector(sampler.mean().unwrap().as_slice());
    target.distance(&(draw - own_mean + &target.mean - f.transpose() * eigen.recompose() * z))
}

fn gauss_seidel_factor(q: &DMatrix<f64>) -> DMatrix<f64> {
    DMatrix::from_diagonal(&q.diagonal().map(f64::sqrt)) * q.lower_triangle().try_inverse().unwrap()
}

#[test]
fn a_preconditioner_cuts_lanczoss_steps_from_18_to_8() {
    let target = Target::lattice(10.0);
    for (name, f, known) in [
        ("none", DMatrix::identity(100, 100), 18),
        ("gauss-seidel", gauss_seidel_factor(&target.q), 8),
    ] {
        let is_enough = |steps: &usize| {
            error_of(
                &target,
                &format!("lanczos:steps={steps}:preconditioner={name}"),
                &f,
            ) < 0.01
        };
        assert_eq!((1..40).find(is_enough), Some(known), "{name}");
    }
}

#[test]
fn each_square_root_meets_any_tolerance() {
    let target = Target::lattice(10.0);
    let f = gauss_seidel_factor(&target.q);
    for method in ["lanczos", "chebyshev", "rational"] {
        for tolerance in [1e-1, 1e-4, 1e-8] {
            let spec = format!("{method}:tolerance={tolerance}:preconditioner=gauss-seidel");
            let error = error_of(&target, &spec, &f);
            assert!(
                error < tolerance / 2.0 && error > tolerance * 1e-4,
                "{spec}: {error}"
            );
        }
    }
}

#[test]
fn rivals_take_the_preconditioner_of_po_and_keep_the_law_with_any() {
    for (name, size, expected) in [("photo-deblur", 24, "circulant"), ("hole", 24, "multigrid")] {
        let problem = Problem::<f64>::named(name, Some(size)).unwrap();
        for method in ["po", "lanczos", "chebyshev", "rational", "mala", "hmc"] {
            let mut sampler = method
                .parse::<Spec>()
                .unwrap()
                .build(problem.gaussian())
                .unwrap();
            let info = sampler
                .draw_into(&mut Stream::new(1, 0), &mut vec![0.0; size * size])
                .unwrap();
            assert_eq!(sampler.preconditioner_name(), Some(expected), "{method}");
            assert!(
                (1..400).contains(&info.products),
                "{method} on {name}: {info:?}"
            );
        }
    }
    let target = Target::ring();
    for method in ["lanczos", "chebyshev", "rational"] {
        for name in ["none", "diagonal", "circulant", "gauss-seidel", "multigrid"] {
            let mut sampler =
                target.sampler(&format!("{method}:tolerance=1e-9:preconditioner={name}"));
            let report = verify::exact(&mut *sampler, &target.gaussian).unwrap();
            assert!(
                report.verdict() == Verdict::Pass && report.covariance_error < Some(1e-8),
                "{method} with {name}: {report}"
            );
        }
    }
}
