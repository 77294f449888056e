//! Data of infinite precision.

use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::operator::{BlockMean, Identity};
use gaussdraw::verify::{self, Options, Verdict};
use gaussdraw::{
    Builder, Cholesky, Constraint, ErrorKind, Gaussian, Grid, Kernel, Method, NoiseLaw, Stencil,
    Stream, Term,
};

use crate::support::{assert_close, law_of, normals, refused};

const SHAPE: [usize; 2] = [6, 8];
const KNOWN: [usize; 4] = [0, 13, 14, 40];

/// Exact and noisy points in one term, and exact means of blocks in another.
fn observed(prior: Builder<f64, 2>, with_blocks: bool) -> Gaussian<f64, 2> {
    let precision = |site: usize| match site {
        _ if KNOWN.contains(&site) => f64::INFINITY,
        _ => f64::from(site % 5 == 1) * 4.0,
    };
    let precisions: Vec<f64> = (0..48).map(precision).collect();
    let mut model = prior.observe(
        Identity::new(SHAPE),
        normals(48, 1),
        NoiseLaw::precisions(precisions),
    );
    if with_blocks {
        let means = [0.5, f64::NAN, f64::NAN, -1.0];
        model = model.observe(
            BlockMean::new(Grid::zero(SHAPE), [3, 4]).unwrap(),
            means,
            f64::INFINITY,
        );
    }
    model.build().unwrap()
}

/// The covariance and the mean come from the inverse of `[Q Cᵀ; C 0]`.
fn by_multipliers(model: &Gaussian<f64, 2>, with_blocks: bool) -> (DVector<f64>, DMatrix<f64>) {
    let data: Vec<f64> = normals(48, 1);
    let point = |known: usize| {
        (
            DVector::from_fn(48, |site, _| f64::from(site == known)),
            data[known],
        )
    };
    let mut rows: Vec<_> = KNOWN.map(point).into();
    if with_blocks {
        for (block, value) in [((0, 0), 0.5), ((1, 1), -1.0)] {
            let is_in = |site: usize| (site / 24, site % 8 / 4) == block;
            rows.push((
                DVector::from_fn(48, |site, _| f64::from(is_in(site)) / 12.0),
                value,
            ));
        }
    }
    let size = 48 + rows.len();
    let mut system = DMatrix::from(&model.precision_matrix().unwrap()).resize(size, size, 0.0);
    let mut rhs = DVector::from(model.rhs().unwrap()).resize_vertically(size, 0.0);
    for (at, (row, value)) in (48..).zip(rows) {
        system.view_mut((0, at), (48, 1)).copy_from(&row);
        system
            .view_mut((at, 0), (1, 48))
            .copy_from(&row.transpose());
        rhs[at] = value;
    }
    let inverse = system.try_inverse().unwrap();
    (
        (&inverse * rhs).rows(0, 48).into(),
        inverse.view((0, 0), (48, 48)).into(),
    )
}

#[test]
fn every_family_meets_exact_data_and_has_the_conditional_law() {
    let stencil = || Gaussian::on(Grid::reflect(SHAPE)).prior(Stencil::biharmonic());
    let kernel = || Gaussian::on(Grid::zero(SHAPE)).prior(Kernel::matern(1.5, 3.0).unwrap());
    for with_blocks in [false, true] {
        let of_stencil = ["dense", "cholesky", "tree", "po:tolerance=1e-10"];
        let of_kernel = ["dense", "embedding", "cholesky", "po:tolerance=1e-10"];
        for (prior, specs) in [(stencil(), of_stencil), (kernel(), of_kernel)] {
            let model = observed(prior, with_blocks);
            let (mean, covariance) = by_multipliers(&model, with_blocks);
            let mut log_dets = Vec::new();
            for spec in specs {
                let mut sampler = spec
                    .parse::<gaussdraw::Spec>()
                    .unwrap()
                    .build(&model)
                    .unwrap();
                let law = law_of(&mut *sampler);
                assert_close(law.0.as_slice(), mean.as_slice(), 1e-8, spec);
                assert_close(law.1.as_slice(), covariance.as_slice(), 1e-8, spec);
                log_dets.extend(sampler.log_det());
            }
            assert!(log_dets.len() >= 2);
            assert_close(
                &log_dets,
                &vec![log_dets[0]; log_dets.len()],
                1e-9,
                "log det",
            );
        }
    }
}

#[test]
fn the_harness_passes_samplers_and_chains_under_exact_data() {
    let stencil = observed(
        Gaussian::on(Grid::reflect(SHAPE)).prior(Stencil::laplacian()),
        false,
    );
    let kernel = observed(
        Gaussian::on(Grid::zero(SHAPE)).prior(Kernel::exponential(4.0).unwrap()),
        true,
    );
    let pairs = [
        (&stencil, Method::Tree),
        (&stencil, Method::GaussSeidel),
        (&kernel, Method::Embedding),
    ];
    for (model, method) in pairs {
        let mut sampler = method.build(model).unwrap();
        let report = verify::exact(&mut *sampler, model).unwrap();
        assert_eq!(report.verdict(), Verdict::Pass, "{method}: {report}");
        let report = verify::moments(&mut *sampler, model, Options::default()).unwrap();
        assert_eq!(report.verdict(), Verdict::Pass, "{method}: {report}");
    }
}

#[test]
fn thousands_of_exact_points_cost_no_more_than_noisy_ones() {
    let mut data: Vec<f64> = normals(200 * 200, 4);
    for (_, datum) in data
        .iter_mut()
        .enumerate()
        .filter(|(site, _)| site % 7 != 0)
    {
        *datum = f64::NAN;
    }
    let model = Gaussian::on(Grid::reflect([200, 200]))
        .prior(Stencil::laplacian())
        .observe(Identity::new([200, 200]), &data, f64::INFINITY)
        .build()
        .unwrap();
    for method in [Method::Tree, Method::Po] {
        let mut draw = vec![0.0; data.len()];
        let mut sampler = method.build(&model).unwrap();
        let info = sampler
            .draw_into(&mut Stream::new(1, 0), &mut draw)
            .unwrap();
        assert!(draw.iter().zip(&data).step_by(7).all(|(x, y)| x == y));
        assert!(info.iterations < 60, "{info:?}");
    }
}

#[test]
fn exact_data_that_disagree_or_that_a_sampler_cannot_take_are_named() {
    let twice = |second: f64| {
        Gaussian::on(Grid::reflect([3]))
            .prior(Stencil::laplacian())
            .observe(Identity::new([3]), [1.0, f64::NAN, f64::NAN], f64::INFINITY)
            .observe(Identity::new([3]), [second, 2.0, f64::NAN], f64::INFINITY)
            .build()
    };
    refused(twice(1.5), ErrorKind::Invalid, "need a finite precision");
    let model = twice(1.0).unwrap();
    assert_eq!(
        gaussdraw::auto(&model).unwrap().mean().unwrap().as_slice(),
        [1.0, 2.0, 2.0]
    );
    refused(
        Cholesky::new(&model),
        ErrorKind::Unsupported,
        "has exact data",
    );
    let against = Gaussian::on(Grid::vector(1))
        .prior(Term::covariance(DMatrix::identity(1, 1)))
        .observe(Identity::new([1]), [1.0], f64::INFINITY)
        .constraint(Constraint::sum(0.0));
    refused(against.build(), ErrorKind::Invalid, "contradict");
}
