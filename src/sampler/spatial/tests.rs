use std::sync::Arc;

use super::kriging::Solver;
use super::lanczos::Lanczos;
use super::plan::{Plan, Way};
use crate::model::spatial::{Law, Sites, Trend};
use crate::{Kernel, Noise, Scratch, Stream};

#[test]
fn kriging_by_conjugate_gradients_agrees_with_the_factor() {
    let sites = Sites::grid(&[9, 7], &[0.0; 2], &[0.1; 2]).unwrap();
    let datum = |i: u32| {
        let [x, y] = [2.0f64, 3.0].map(|root| (f64::from(i * i) * root.sqrt()).fract());
        ([x, y, 0.0], x + (9.0 * y).sin(), 0.01 * f64::from(i % 3))
    };
    let kernel = Kernel::exponential(0.3).unwrap();
    let law = Law::new(
        kernel,
        &sites,
        (1..300).map(datum),
        0.0,
        Some(Trend::Linear),
    );
    let law = Arc::new(law.unwrap());
    let (neighbours, tolerance) = (5, 0.01);
    let direct = Plan::new(
        law.clone(),
        Way::Lanczos {
            neighbours,
            tolerance,
        },
        f64::EPSILON,
    )
    .unwrap();
    let prior = Lanczos::new(&law, neighbours, tolerance).unwrap();
    let solver = Solver::Iterative(prior.factor.clone());
    let iterative = Plan::kriged(law, Box::new(prior), solver, f64::EPSILON).unwrap();
    let [direct, iterative] = [direct, iterative].map(|plan| {
        let (mut draws, mut stream) = (vec![0.0; 3 * 63], Stream::new(1, 0));
        plan.draw(
            &mut |_, z| stream.fill_normal(z),
            &mut draws,
            &mut Scratch::new(),
        )
        .unwrap();
        [draws, plan.mean].concat()
    });
    assert!(
        direct
            .iter()
            .zip(iterative)
            .all(|(a, b)| (a - b).abs() < 1e-7)
    );
}
