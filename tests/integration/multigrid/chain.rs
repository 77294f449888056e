//! Multigrid Monte Carlo is exact, and forgets its start at known rates.

use gaussdraw::nalgebra_sparse::{CooMatrix, CsrMatrix};
use gaussdraw::operator::SparseMatrix;
use gaussdraw::verify::{self, Verdict};
use gaussdraw::*;

/// The interior nodes of the unit square or cube under `hᵈ(100 + Δ/h²)`, or under `h²` times its
/// square, with four precise data between the nodes.
fn shifted_laplacian<const D: usize>(n: usize, squared: bool) -> Gaussian<f64, D> {
    let (side, h) = (n - 1, 1.0 / n as f64);
    let sites = side.pow(D as u32);
    let strides = (0..D).rev().map(|axis| side.pow(axis as u32));
    let mut k = CooMatrix::new(sites, sites);
    for site in 0..sites {
        k.push(site, site, 100.0 + 2.0 * D as f64 / (h * h));
        for stride in strides
            .clone()
            .filter(|stride| site / stride % side + 1 < side)
        {
            k.push(site, site + stride, -1.0 / (h * h));
            k.push(site + stride, site, -1.0 / (h * h));
        }
    }
    let k = CsrMatrix::from(&k);
    let a = if squared { &k * &k } else { k } * h.powi(D as i32);
    let points = [
        [0.2, 0.3, 0.4],
        [0.7, 0.2, 0.6],
        [0.4, 0.8, 0.3],
        [0.9, 0.6, 0.7],
    ];
    let mut interpolation = CooMatrix::new(4, sites);
    for (datum, point) in points.iter().enumerate() {
        for site in 0..sites {
            let hat = |(stride, x): (usize, &f64)| {
                1.0 - (x / h - (site / stride % side + 1) as f64).abs()
            };
            let weight: f64 = strides
                .clone()
                .zip(point)
                .map(|pair| hat(pair).max(0.0))
                .product();
            if weight > 0.0 {
                interpolation.push(datum, site, weight);
            }
        }
    }
    let operator = SparseMatrix::new(CsrMatrix::from(&interpolation)).unwrap();
    let prior = Gaussian::on(Grid::zero([side; D])).prior(Term::precision(&a));
    prior
        .observe(operator, vec![1.0, 2.0, 3.0, 4.0], 1e6)
        .build()
        .unwrap()
}

#[track_caller]
fn assert_rate<const D: usize>(target: &Gaussian<f64, D>, spec: &str, rate: f64, tolerance: f64) {
    let mut sampler = spec.parse::<Spec>().unwrap().build(target).unwrap();
    let report = verify::exact(&mut *sampler, target).unwrap();
    assert_eq!(report.verdict(), Verdict::Pass, "{spec}: {report}");
    let found = report.spectral_radius.unwrap();
    assert!(
        (found - rate).abs() <= tolerance,
        "{spec}: {found}, not {rate}"
    );
}

/// The rates were computed apart from this crate, from the cycle's dense matrix.
#[test]
fn the_rates_are_those_of_the_published_cycle() {
    let (small, larger) = (
        shifted_laplacian::<2>(8, false),
        shifted_laplacian::<2>(16, false),
    );
    assert_rate(&small, "mgmc", 0.161126, 1e-6);
    assert_rate(&small, "mgmc:omega=1.3", 0.266320, 1e-6);
    assert_rate(&small, "mgmc:data=plain", 0.999930, 1e-6);
    assert_rate(&larger, "mgmc", 0.316864, 1e-6);
    assert_rate(&larger, "mgmc:cycle=w", 0.315808, 1e-6);
    assert_rate(&shifted_laplacian::<3>(8, false), "mgmc", 0.189996, 1e-6);
}

#[test]
fn a_prior_of_fourth_order_gets_cubic_splines() {
    let target = shifted_laplacian::<2>(16, true);
    assert_rate(&target, "mgmc:prolongation=linear", 0.6757, 1e-4);
    assert_rate(&target, "mgmc:prolongation=linear:cycle=w", 0.6671, 1e-4);
    assert_rate(&target, "mgmc", 0.6134, 1e-4);
}
