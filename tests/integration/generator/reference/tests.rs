//! The reference against closed forms.

use gaussdraw::nalgebra::DMatrix;

use super::algebra::{ONE, quad};
use super::kernels::correlation;
use super::{Law, Target, target};
use crate::generator::case::*;
use crate::generator::examples::{case, kernel, prior};

fn law(case: &Case) -> Law {
    match target(case) {
        Target::Proper(law) => *law,
        _ => panic!("the case is proper"),
    }
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    let error = (found / expected - 1.0).abs();
    assert!(error < tolerance, "{found} is not {expected}");
}

#[test]
fn a_ring_that_sums_to_zero_has_its_known_variance_and_determinant() {
    let ring = || vec![prior(Prior::Laplacian, Centre::Zero, 1e12)];
    let law = law(&case(&[9], ring(), vec![Constraint::Sum(18.0)]));
    assert_near(law.mean()[4], 2.0, 1e-15);
    assert_near(law.spread.sd[4].powi(2), 80.0 / 108.0 * 1e-12, 1e-14);
    assert_near(law.spread.log_det, (81.0 * 1e96_f64).ln(), 1e-14);
    let free = target(&case(&[9], ring(), Vec::new()));
    assert!(matches!(free, Target::Improper));
    let sums = vec![Constraint::Sum(1.0), Constraint::Sum(2.0)];
    assert!(matches!(
        target(&case(&[9], ring(), sums)),
        Target::Contradictory
    ));
}

#[test]
fn weights_24_orders_apart_keep_their_digits() {
    let terms = vec![
        prior(Prior::Laplacian, Centre::Zero, 1e12),
        prior(Prior::Penalty(Operator::Identity), Centre::Zero, 1e-12),
    ];
    let law = law(&case(&[4], terms, Vec::new()));
    assert_near(law.spread.sd[0], 5e5, 1e-14);
    assert_near(law.spread.log_det, 16e24_f64.ln(), 1e-14);
    assert_near(law.condition, 4e24, 0.9);
}

#[test]
fn ordinary_kriging_from_one_datum_has_twice_the_variogram() {
    let parts = vec![kernel(Profile::Exponential, 2.0)];
    let datum = Point {
        place: vec![-0.5],
        value: 3.0,
        precision: f64::INFINITY,
    };
    let field = Prior::Kernel { parts, nugget: 0.0 };
    let terms = vec![
        prior(field, Centre::ConstantTrend, 0.25),
        Term::Points(vec![datum]),
    ];
    let law = law(&case(&[3], terms, Vec::new()));
    assert_near(law.mean()[2], 3.0, 1e-15);
    assert_near(
        law.spread.sd[2].powi(2),
        8.0 * (1.0 - (-1.25_f64).exp()),
        1e-14,
    );
}

#[test]
fn a_singular_covariance_is_fixed_by_one_constraint() {
    let level = prior(
        Prior::Covariance(DMatrix::repeat(3, 3, 4.0)),
        Centre::Zero,
        1.0,
    );
    let law = law(&case(&[3], vec![level], vec![Constraint::Sum(6.0)]));
    assert_near(law.mean()[1], 2.0, 1e-15);
    assert_eq!(law.spread.sd, [0.0; 3]);
}

#[test]
fn materns_integral_has_the_closed_forms_to_25_digits() {
    for t in [0.01, 0.7, 6.0].map(quad) {
        let x = quad(5.0).sqrt() * t;
        let smooth = (ONE + x + x * x / quad(3.0)) * (-x).exp();
        for (smoothness, expected) in [(0.5, (-t).exp()), (2.5, smooth)] {
            let error = correlation(Profile::Matern(smoothness))(t) - expected;
            assert!(error.0.abs() < 1e-25, "{smoothness} at {t:?}: {error:?}");
        }
    }
}

/// A field on a mesh far smaller than its range is a constant, of precision κ²·area/4πσ².
#[test]
fn a_tiny_mesh_has_the_variance_of_its_level() {
    let mesh = Mesh {
        vertices: vec![[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]],
        triangles: vec![[0, 1, 2], [0, 3, 2]],
        barrier: None,
    };
    let kernel = kernel(Profile::Matern(1.0), 1e3);
    let terms = vec![prior(Prior::Spde { kernel, mesh }, Centre::Zero, 1.0)];
    let law = law(&case(&[2, 2], terms, Vec::new()));
    assert_near(
        law.spread.sd[1].powi(2),
        4.0 * std::f64::consts::PI / 2e-6,
        1e-9,
    );
}
