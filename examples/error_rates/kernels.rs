//! Four common short cuts for drawing from a stationary kernel.

use std::f64::consts::TAU;

use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::rand::rngs::StdRng;
use gaussdraw::rand::seq::SliceRandom;
use gaussdraw::rand::{RngExt, SeedableRng};
use gaussdraw::{Gaussian, Grid, Kernel, Noise, Result, Stream};

const SIDE: usize = 48;
const SITES: usize = SIDE * SIDE;
const RANGE: f64 = 8.0;

/// Makes one draw.
pub type Draw = Box<dyn Fn(&mut Stream) -> Vec<f64> + Sync>;

type Faults = [(&'static str, Draw); 4];

/// A Matérn field of smoothness 3/2, and the wrong ways to draw it.
pub fn subject() -> Result<(Gaussian<f64, 2>, Faults)> {
    let kernel = Kernel::matern(1.5, RANGE)?;
    let faults = [
        (
            "A clipped embedding on a torus of 64",
            embedding(&kernel, 64, 0.0),
        ),
        // On a torus this large, nothing is clipped.
        ("A jitter of 3×10⁻⁴", embedding(&kernel, 256, 3e-4)),
        (
            "Vecchia, 20 neighbours in random order",
            vecchia(&kernel, 20),
        ),
        ("1,000 fresh random Fourier features", features(1000)),
    ];
    let target = Gaussian::on(Grid::zero([SIDE; 2])).prior(kernel).build()?;
    Ok((target, faults))
}

fn normals(rows: usize, columns: usize, noise: &mut Stream) -> DMatrix<f64> {
    let mut values = DMatrix::zeros(rows, columns);
    noise.fill_normal(values.as_mut_slice());
    values
}

/// Hartley's transform diagonalises a circulant that is even along each axis.
fn embedding(kernel: &Kernel, torus: usize, jitter: f64) -> Draw {
    let hartley = DMatrix::from_fn(torus, torus, |a, b| {
        let (sin, cos) = (TAU * (a * b) as f64 / torus as f64).sin_cos();
        sin + cos
    });
    let lag = |at: usize| at.min(torus - at) as f64;
    let covariances = DMatrix::from_fn(torus, torus, |a, b| kernel.at(&[lag(a), lag(b)]));
    let roots = (&hartley * covariances * &hartley)
        .map(|eigenvalue| (eigenvalue.max(0.0) + jitter).sqrt() / torus as f64);
    let corner = hartley.rows(0, SIDE).into_owned();
    Box::new(move |noise| {
        let spectrum = normals(torus, torus, noise).component_mul(&roots);
        (&corner * spectrum * corner.transpose()).data.into()
    })
}

/// Draws each site given only the nearest of those before it.
fn vecchia(kernel: &Kernel, neighbours: usize) -> Draw {
    let lag = |a: usize, b: usize| [(a / SIDE).abs_diff(b / SIDE), (a % SIDE).abs_diff(b % SIDE)];
    let covariance = |a: usize, b: usize| kernel.at(&lag(a, b).map(|lag| lag as f64));
    let mut order: Vec<usize> = (0..SITES).collect();
    order.shuffle(&mut StdRng::seed_from_u64(0));
    let mut steps = Vec::new();
    for (at, &site) in order.iter().enumerate() {
        let mut near = order[..at].to_vec();
        near.sort_by_key(|&other| lag(site, other).map(|lag| lag * lag).iter().sum::<usize>());
        near.truncate(neighbours);
        let among = DMatrix::from_fn(near.len(), near.len(), |a, b| covariance(near[a], near[b]));
        let across = DVector::from_fn(near.len(), |a, _| covariance(site, near[a]));
        let weights = among
            .cholesky()
            .expect("the kernel is definite")
            .solve(&across);
        let sd = (1.0 - weights.dot(&across)).sqrt();
        steps.push((site, near, weights, sd));
    }
    Box::new(move |noise| {
        let mut x = normals(SITES, 1, noise);
        for (site, near, weights, sd) in &steps {
            let terms = near.iter().zip(weights).map(|(&at, weight)| weight * x[at]);
            x[*site] = terms.sum::<f64>() + sd * x[*site];
        }
        x.data.into()
    })
}

/// Sums cosines whose frequencies follow the kernel's spectrum, which is Student's law with three
/// degrees. The covariance is exactly right, but the law is not Gaussian.
fn features(count: usize) -> Draw {
    Box::new(move |noise| {
        let z = normals(5, count, noise);
        let mut rng = StdRng::seed_from_u64(z[0].to_bits());
        let mut down = DMatrix::zeros(SIDE, 2 * count);
        let mut across = down.clone();
        for (feature, z) in z.column_iter().enumerate() {
            let scale = 3f64.sqrt() / (RANGE * z.rows(2, 3).norm());
            let phase = rng.random_range(0.0..TAU);
            // cos(a + b) = cos a cos b − sin a sin b.
            for at in 0..SIDE {
                let (sin, cos) = (scale * z[0] * at as f64 + phase).sin_cos();
                (down[(at, feature)], down[(at, count + feature)]) = (cos, -sin);
                let (sin, cos) = (scale * z[1] * at as f64).sin_cos();
                (across[(at, feature)], across[(at, count + feature)]) = (cos, sin);
            }
        }
        let field = down * across.transpose() * (2.0 / count as f64).sqrt();
        field.data.into()
    })
}
