//! The kernels of `docs/coordinates.md`.

use std::collections::HashMap;

use qd::Quad;

use super::algebra::{ONE, Row, ZERO, add_multiple, dot, identity, quad, quads, scaled};
use crate::generator::case::{Kernel, Place, Profile};

/// The map from a lag to its parts along the principal axes, each over its range.
pub fn metric(kernel: &Kernel, axes: usize) -> Vec<Row> {
    let angle = |at: usize| kernel.angles.get(at).unwrap_or(&0.0).to_radians().sin_cos();
    let mut principal = identity(axes);
    // Each angle turns one principal axis towards another.
    for (at, (from, to)) in [(0, 1), (0, 2), (1, 2)].into_iter().enumerate() {
        if to < axes {
            let [sin, cos] = <[f64; 2]>::from(angle(at)).map(quad);
            let (old_from, old_to) = (principal[from].clone(), principal[to].clone());
            (principal[from], principal[to]) = (scaled(&old_from, cos), scaled(&old_to, cos));
            add_multiple(&mut principal[from], sin, &old_to);
            add_multiple(&mut principal[to], -sin, &old_from);
        }
    }
    let pairs = principal.iter().zip(kernel.ranges.iter().cycle());
    pairs
        .map(|(axis, &range)| scaled(axis, quad(range).recip()))
        .collect()
}

/// The covariance between distinct places.
pub fn covariance(parts: &[Kernel], nugget: f64, places: &[Place]) -> Vec<Row> {
    let mut matrix = vec![vec![ZERO; places.len()]; places.len()];
    for (at, row) in matrix.iter_mut().enumerate() {
        row[at] = quad(nugget);
    }
    for kernel in parts {
        let metric = metric(kernel, places[0].len());
        let correlation = correlation(kernel.profile);
        let mut known = HashMap::new();
        for (row, from) in matrix.iter_mut().zip(places) {
            for (entry, to) in row.iter_mut().zip(places) {
                let pairs = quads(from).into_iter().zip(quads(to));
                let lag: Row = pairs.map(|(from, to)| to - from).collect();
                let turned: Row = metric.iter().map(|axis| dot(axis, &lag)).collect();
                let square = dot(&turned, &turned);
                let value = known
                    .entry([square.0.to_bits(), square.1.to_bits()])
                    .or_insert_with(|| correlation(square.sqrt()));
                *entry += quad(kernel.variance) * *value;
            }
        }
    }
    matrix
}

pub fn correlation(profile: Profile) -> Box<dyn Fn(Quad) -> Quad> {
    let compact = |coefficients: &'static [f64]| -> Box<dyn Fn(Quad) -> Quad> {
        Box::new(move |t| match t.0 < 1.0 {
            true => (coefficients.iter().rev()).fold(ZERO, |sum, &c| sum * t + quad(c)),
            false => ZERO,
        })
    };
    match profile {
        Profile::Exponential => Box::new(|t| exp(-t)),
        Profile::Gaussian => Box::new(|t| exp(-t * t * quad(0.5))),
        Profile::Spherical => compact(&[1.0, -1.5, 0.0, 0.5]),
        Profile::Cubic => compact(&[1.0, 0.0, -7.0, 8.75, 0.0, -3.5, 0.0, 0.75]),
        Profile::PoweredExponential(power) => Box::new(move |t| match t.0 > 0.0 {
            true => exp(-exp(t.ln() * quad(power))),
            false => ONE,
        }),
        Profile::Matern(smoothness) => Box::new(matern(smoothness)),
    }
}

fn exp(x: Quad) -> Quad {
    if x.0 < -80.0 { ZERO } else { x.exp() }
}

/// Matérn's correlation is the mean of `exp(−x²/4u)` over `u ~ Gamma(ν)`. The trapezoidal rule in
/// `ln u` converges geometrically.
fn matern(smoothness: f64) -> impl Fn(Quad) -> Quad {
    const STEP: f64 = 0.125;
    let nodes = (-64.0 / smoothness / STEP) as i32..37;
    let node = |k: i32| {
        let log = quad(f64::from(k) * STEP);
        (exp(log * quad(smoothness) - log.exp()), (-log).exp())
    };
    let nodes: Vec<(Quad, Quad)> = nodes.map(node).collect();
    let total = nodes.iter().fold(ZERO, |sum, node| sum + node.0);
    move |t| {
        let quarter = t * t * quad(smoothness / 2.0);
        let terms = nodes
            .iter()
            .map(|&(w, inverse)| w * exp(-quarter * inverse));
        terms.fold(ZERO, |sum, term| sum + term) / total
    }
}
