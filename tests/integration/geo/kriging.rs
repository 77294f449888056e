use gaussdraw::geo::{self, Points, RandomField, Sites, Trend};
use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::verify::{self, Verdict};
use gaussdraw::{ErrorKind, Gaussian, Grid, Guarantee, Kernel, Method, Spec, Stencil};

use super::{assert_digits, scattered};
use crate::support::{law_of, refused};

fn rotated() -> Kernel {
    let kernel = Kernel::matern(1.5, 1.0)
        .unwrap()
        .anisotropic(&[300.0, 100.0], &[30.0]);
    Kernel::sum([(2.0, kernel.unwrap())]).unwrap()
}

fn build(spec: &str, gaussian: &Gaussian<f64, 1>) -> Box<dyn gaussdraw::Sampler<f64, 1>> {
    spec.parse::<Spec>().unwrap().build(gaussian).unwrap()
}

#[test]
fn kernels_have_their_formulas() {
    let lags = [[100.0, 0.0], [0.0, 100.0], [100.0, 100.0], [100.0, -100.0]];
    assert_digits(
        &lags.map(|lag| rotated().at(&lag)),
        &[1.471518, 1.097311, 1.462766, 0.627652],
    );
    let kernels = [
        Kernel::spherical(2.0),
        Kernel::cubic(2.0),
        Kernel::powered_exponential(1.5, 2.0),
    ];
    let values = kernels.map(|kernel| [1.0, 2.5].map(|lag| kernel.clone().unwrap().at(&[lag])));
    assert_digits(
        values.as_flattened(),
        &[0.3125, 0.0, 0.240234375, 0.0, 0.702188501, 0.247203721],
    );
    // The first axis is turned to the second coordinate, and then raised to the third.
    let upright = Kernel::exponential(1.0)
        .unwrap()
        .anisotropic(&[4.0, 2.0, 1.0], &[90.0, 90.0])
        .unwrap();
    let lags = [[0.0, 0.0, 4.0], [2.0, 0.0, 0.0], [0.0, 1.0, 0.0]];
    assert_digits(&lags.map(|lag| upright.at(&lag)), &[(-1f64).exp(); 3]);
}

#[test]
fn ordinary_kriging_has_the_reference_moments() {
    let places = [0.0, 0.0, 200.0, 50.0, 100.0, 300.0, 400.0, 200.0];
    let data = Points::new(2, &places, &[10.0, 12.0, 9.0, 11.0])
        .unwrap()
        .with_precisions(&[10.0]);
    let field = RandomField::new(rotated())
        .trend(Trend::Constant)
        .given(data.unwrap());
    let gaussian = field
        .at(&Sites::scattered(2, &[150.0, 100.0, 250.0, 150.0]).unwrap())
        .unwrap();
    let (beta, is_exact) = geo::trend(&gaussian).unwrap();
    assert!(is_exact);
    assert_digits(&[beta[0].mean, beta[0].sd.powi(2)], &[10.152072, 0.869933]);
    for spec in ["dense", "vecchia", "cholesky"] {
        let (mean, covariance) = law_of(&mut *build(spec, &gaussian));
        assert_digits(mean.as_slice(), &[10.683826, 10.960909]);
        assert_digits(
            covariance.as_slice(),
            &[0.728473, 0.566844, 0.566844, 0.727029],
        );
    }
    for spec in ["dense", "lanczos"] {
        assert_digits(
            build(spec, &gaussian).variances().unwrap().as_slice(),
            &[0.728473, 0.727029],
        );
    }
}

#[test]
fn an_exact_datum_parts_a_markov_field() {
    let field = RandomField::new(Kernel::exponential(1.0).unwrap())
        .given(Points::new(1, &[0.0], &[2.0]).unwrap());
    let gaussian = field
        .at(&Sites::grid(&[3], &[-0.1], &[0.1]).unwrap())
        .unwrap();
    let (near, variance) = (2.0 * (-0.1f64).exp(), 1.0 - (-0.2f64).exp());
    for spec in ["dense", "embedding", "vecchia"] {
        let (mean, covariance) = law_of(&mut *build(spec, &gaussian));
        assert_digits(mean.as_slice(), &[near, 2.0, near]);
        assert!(
            (covariance
                - DMatrix::from_diagonal(&DVector::from_vec(vec![variance, 0.0, variance])))
            .amax()
                < 1e-12
        );
    }
}

#[test]
fn vecchia_has_the_reference_errors() {
    let (places, kernel) = (scattered(200), Kernel::matern(1.5, 0.2).unwrap());
    let truth = DMatrix::from_fn(200, 200, |i, j| {
        kernel.at(&[0, 1].map(|axis| places[2 * i + axis] - places[2 * j + axis]))
    });
    let gaussian = RandomField::new(kernel)
        .at(&Sites::scattered(2, &places).unwrap())
        .unwrap();
    let lower = truth.cholesky().unwrap().unpack();
    assert_digits(&[2.0 * lower.diagonal().map(f64::ln).sum()], &[-600.707509]);
    let cases = [
        (5, [13.107910, 0.371562, 4.500590]),
        (10, [2.742827, 0.591027, 1.924283]),
        (30, [0.041302, 0.918512, 1.094465]),
        (199, [0.0, 1.0, 1.0]),
    ];
    for (neighbours, expected) in cases {
        let mut sampler = build(&format!("vecchia:neighbours={neighbours}"), &gaussian);
        assert_eq!(sampler.guarantee(), Guarantee::Approximate);
        let half = lower
            .solve_lower_triangular(&law_of(&mut *sampler).1)
            .unwrap();
        let ratios = lower
            .solve_lower_triangular(&half.transpose())
            .unwrap()
            .symmetric_eigenvalues();
        let kl = ratios.map(|ratio| ratio.recip() - 1.0 + ratio.ln()).sum() / 2.0;
        assert_digits(&[kl, ratios.min(), ratios.max()], &expected);
    }
}

/// A rotated sum with a nugget, with exact and noisy data, on sites, between them and outside.
fn awkward(axes: usize, count: u32, trend: Trend) -> RandomField {
    let long = Kernel::spherical(1.0).unwrap().anisotropic(
        &[0.7, 0.3, 0.2][..axes],
        &[25.0, 40.0, 10.0][..axes * (axes - 1) / 2],
    );
    let kernel = Kernel::sum([
        (1.0, long.unwrap()),
        (0.5, Kernel::matern(1.5, 0.1).unwrap()),
        (0.02, Kernel::nugget()),
    ]);
    let mut places = scattered(3 * count)[..axes * count as usize].to_vec();
    places[..axes].fill(0.25);
    places[axes..2 * axes].fill(0.5);
    let values: Vec<f64> = places
        .chunks(axes)
        .map(|place| 100.0 + (5.0 * place[0]).sin())
        .collect();
    let precisions: Vec<f64> = (0..count as usize)
        .map(|at| [f64::INFINITY, 20.0, 500.0][at % 3])
        .collect();
    let data = Points::new(axes, &places, &values)
        .unwrap()
        .with_precisions(&precisions);
    RandomField::new(kernel.unwrap())
        .trend(trend)
        .given(data.unwrap())
}

#[test]
fn the_harness_passes_each_accurate_sampler_and_fails_a_coarse_one() {
    let grid = |shape: &[usize]| {
        Sites::grid(
            shape,
            &vec![0.0; shape.len()],
            &[0.125, 0.25, 0.25][..shape.len()],
        )
        .unwrap()
    };
    let mut twice = scattered(60)[60..].to_vec();
    twice.extend([0.25, 0.25, 0.5, 0.5, 0.5, 0.5]);
    for sites in [
        grid(&[9]),
        grid(&[7, 4]),
        grid(&[5, 3, 3]),
        Sites::scattered(2, &twice).unwrap(),
    ] {
        let trend = if sites.axes() == 2 {
            Trend::Linear
        } else {
            Trend::Constant
        };
        let gaussian = awkward(sites.axes(), 12, trend).at::<f64>(&sites).unwrap();
        let is_grid = sites.shape().len() == sites.axes();
        for spec in [
            "dense",
            "embedding",
            "lanczos",
            "lanczos:neighbours=2",
            "vecchia:neighbours=1",
        ] {
            if spec == "embedding" && !is_grid {
                continue;
            }
            let report = verify::judge(
                &mut *build(spec, &gaussian),
                &gaussian,
                verify::Options::default().draws(500),
            )
            .unwrap();
            let expected = if spec.starts_with("vecchia") {
                Verdict::Fail
            } else {
                Verdict::Pass
            };
            assert_eq!(report.verdict(), expected, "{spec} at {sites:?}: {report}");
        }
    }
}

#[test]
fn the_harness_judges_many_sites() {
    let sites = Sites::grid(&[72, 64], &[0.0; 2], &[1.0 / 64.0; 2]).unwrap();
    let gaussian = awkward(2, 40, Trend::Linear).at::<f64>(&sites).unwrap();
    assert_eq!(gaussdraw::choose(&gaussian).method, Method::Embedding);
    let harness = verify::Harness::new(&gaussian, verify::Options::default()).unwrap();
    for spec in ["embedding", "lanczos"] {
        let report = harness.judge(&mut *build(spec, &gaussian)).unwrap();
        assert_eq!(report.verdict(), Verdict::Pass, "{spec}: {report}");
    }
    let mut wrong = build("embedding", &gaussian.reweighted(&[1.1]).unwrap());
    assert_eq!(harness.judge(&mut *wrong).unwrap().verdict(), Verdict::Fail);
}

#[test]
fn a_rotated_kernel_embeds_with_signed_lags_and_has_exact_variances() {
    let kernel = Kernel::exponential(1.0)
        .unwrap()
        .anisotropic(&[4.0, 1.0], &[35.0])
        .unwrap();
    let mut data = [f64::NAN; 42];
    (data[9], data[30]) = (1.0, -1.0);
    let model = Gaussian::on(Grid::zero([7, 6])).prior(kernel).observe(
        gaussdraw::operator::Identity::new([7, 6]),
        data,
        50.0,
    );
    let gaussian = model.build().unwrap().flattened();
    let (expected, mut sampler) = (
        law_of(&mut *build("dense", &gaussian)).1,
        build("embedding", &gaussian),
    );
    assert!((law_of(&mut *sampler).1 - &expected).amax() < 1e-12);
    assert_digits(
        sampler.variances().unwrap().as_slice(),
        expected.diagonal().as_slice(),
    );
}

#[test]
fn points_are_interpolated_under_a_stencil() {
    let sites = Sites::grid(&[3, 2], &[10.0, 0.0], &[2.0, 1.0]).unwrap();
    let points = Points::new(2, &[12.5, 0.5, 14.0, 1.0], &[8.0, 1.0])
        .unwrap()
        .with_precisions(&[1.0])
        .unwrap();
    let model = Gaussian::<f64, 2>::on(Grid::zero([3, 2]))
        .prior(Stencil::laplacian())
        .term(points.on_grid(&sites).unwrap());
    assert_eq!(
        model.build().unwrap().rhs().unwrap().as_slice(),
        [0.0, 0.0, 3.0, 3.0, 1.0, 2.0]
    );
    refused(
        Points::new(2, &[9.0, 0.5], &[1.0])
            .unwrap()
            .on_grid::<f64>(&sites),
        ErrorKind::Invalid,
        "outside the grid",
    );
}

#[test]
fn the_variogram_compares_the_same_pairs() {
    let data = Points::new(1, &[0.0, 1.0, 2.0, 30.0], &[1.0, 3.0, 2.0, 0.0])
        .unwrap()
        .with_precisions(&[4.0]);
    let bins = RandomField::new(Kernel::exponential(5.0).unwrap())
        .given(data.unwrap())
        .variogram()
        .unwrap();
    let found: Vec<f64> = bins
        .iter()
        .flat_map(|bin| [bin.pairs as f64, bin.distance, bin.data, bin.model])
        .collect();
    assert_digits(
        &found,
        &[
            2.0,
            1.0,
            1.25,
            1.25 - (-0.2f64).exp(),
            1.0,
            2.0,
            0.5,
            1.25 - (-0.4f64).exp(),
        ],
    );
}
