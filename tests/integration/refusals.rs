//! Bad input gets an error with its cause.

use gaussdraw::ErrorKind::*;
use gaussdraw::nalgebra::{DMatrix, dmatrix, matrix, vector};
use gaussdraw::operator::*;
use gaussdraw::*;

use crate::models::{deblurring, from_precision};
use crate::support::*;

const FACTORING: [Method; 4] = [Method::Dense, Method::Cholesky, Method::Tree, Method::Po];

#[test]
fn a_bad_matrix_is_refused_with_its_entry() {
    refused(
        from_precision::<f64>(&DMatrix::zeros(2, 3)),
        Shape,
        "not square: it is 2×3",
    );
    refused(
        from_precision::<f64>(&dmatrix![2.0, 1.0; 0.5, 2.0]),
        NotSymmetric,
        "entry (0, 1)",
    );
    refused(
        from_precision::<f64>(&dmatrix![2.0, 0.0; 0.0, f64::NAN]),
        NotFinite,
        "entry (1, 1)",
    );
    refused(
        Gaussian::from_covariance([0.0; 2], dmatrix![1.0, 2.0; 2.0, 1.0]),
        NotPositiveDefinite,
        "not positive semidefinite",
    );
    refused(
        FixedDense::from_precision(vector![0.0, 0.0], matrix![1.0, 1.0; 1.0, 1.0]),
        NotPositiveDefinite,
        "rank is 1 of 2",
    );
    refused(
        FixedDense::from_covariance(vector![0.0, 0.0], matrix![1.0, 0.1; 0.2, 1.0]),
        NotSymmetric,
        "entry (0, 1)",
    );
    for matrix in [
        dmatrix![1.0, 2.0; 2.0, 1.0],
        dmatrix![1.0, 0.0; 0.0, -1.0],
        dmatrix![1.0, 0.0; 0.0, 0.0],
        dmatrix![0.0],
    ] {
        for method in FACTORING {
            refused(
                method.build(&from_precision::<f64>(&matrix).unwrap()),
                NotPositiveDefinite,
                "not positive",
            );
        }
    }
}

fn check_improper<T: Real>() {
    for shape in [[5, 5], [12, 9], [30, 31]] {
        for (grid, stencil) in [
            (Grid::periodic(shape), Stencil::biharmonic()),
            (Grid::reflect(shape), Stencil::laplacian()),
        ] {
            let prior = Gaussian::<T, 2>::on(grid)
                .prior(Term::stencil(stencil).weighted(0.37))
                .build()
                .unwrap();
            let fourier = (grid.boundary() == Boundary::Periodic).then_some(Method::Fourier);
            for method in FACTORING.into_iter().chain(fourier) {
                refused(method.build(&prior), NotPositiveDefinite, "intrinsic prior");
            }
        }
    }
}

#[test]
fn an_intrinsic_prior_is_recognised_whatever_the_round_off() {
    check_improper::<f64>();
    check_improper::<f32>();
}

/// With both operators "valid", the notebook's precision has a null space of dimension 16.
#[test]
fn a_posterior_that_the_data_leave_improper_is_refused() {
    let grid = Grid::zero([14, 14]);
    let laplacian = Field::new(
        [3, 3],
        vec![0.0, -1.0, 0.0, -1.0, 4.0, -1.0, 0.0, -1.0, 0.0],
    )
    .unwrap();
    let blur = Convolution::valid(grid, &Field::filled([5, 5], 0.04)).unwrap();
    let model =
        Gaussian::on(grid).prior(Term::penalty(Convolution::valid(grid, &laplacian).unwrap()));
    let model = model
        .observe(blur, random_field::<f64, 2>([10, 10], 1), 10.0)
        .build()
        .unwrap();
    for method in FACTORING {
        refused(method.build(&model), NotPositiveDefinite, "improper");
    }
}

#[test]
fn shapes_that_disagree_are_named() {
    let on = || Gaussian::<f64, 2>::on(Grid::periodic([4, 6])).prior(Stencil::laplacian());
    refused(
        on().observe(Identity::new([6, 4]), Field::zeros([6, 4]), 1.0)
            .build(),
        Shape,
        "term 2: the operator takes 6×4",
    );
    refused(
        on().observe(Identity::new([4, 6]), Field::zeros([6, 4]), 1.0)
            .build(),
        Shape,
        "is 6×4, where 4×6",
    );
    refused(
        on().observe(Identity::new([4, 6]), Field::zeros([4, 6]), -1.0)
            .build(),
        Invalid,
        "must be positive",
    );
    refused(
        on().observe(
            Identity::new([4, 6]),
            Field::filled([4, 6], f64::INFINITY),
            1.0,
        )
        .build(),
        NotFinite,
        "infinite",
    );
    refused(
        Identity::<f64>::new([3]).then(Identity::new([4])),
        Shape,
        "takes 4",
    );
    refused(
        Gaussian::<f64, 2>::on(Grid::zero([0, 3]))
            .prior(Stencil::laplacian())
            .build(),
        Shape,
        "no sites",
    );
    refused(
        Gaussian::<f64, 1>::on(Grid::zero([9]))
            .prior(Stencil::wood_grain())
            .build(),
        Shape,
        "axes",
    );
    refused(
        Gaussian::<f64, 2>::on(Grid::reflect([9, 9]))
            .prior(Stencil::wood_grain())
            .build(),
        NotSymmetric,
        "reflecting",
    );
}

#[test]
fn a_wrong_adjoint_is_refused() {
    let shift = |x: &[f64], y: &mut [f64]| (0..5).for_each(|at| y[at] = x[(at + 1) % 5]);
    let model = |operator| {
        Gaussian::on(Grid::vector(5))
            .prior(Term::penalty(operator))
            .build()
    };
    refused(
        model(Closures::new([5], [5], shift, shift)),
        WrongAdjoint,
        "adjoint is wrong",
    );
    refused(
        model(Closures::new(
            [5],
            [5],
            |x, y| y[0] += x[0],
            |y, x| x[0] += y[0],
        )),
        NotFinite,
        "overwrite",
    );
}

#[test]
fn a_solve_that_does_not_converge_is_an_error() {
    let target = deblurring::<f64, 2>(Grid::reflect([20, 20])).unwrap();
    refused(
        Po::with(&target, PoOptions::default().max_iterations(3)),
        NotConverged,
        "3 steps",
    );
    let single = deblurring::<f32, 2>(Grid::reflect([20, 20])).unwrap();
    refused(
        Po::with(&single, PoOptions::default().tolerance(1e-9)),
        NotConverged,
        "round-off in f32",
    );
    assert_eq!(
        Po::with(&target, PoOptions::default().truncated(3, Start::Zero))
            .unwrap()
            .guarantee(),
        Guarantee::Approximate
    );
}

#[test]
fn a_sampler_that_cannot_serve_names_one_that_can() {
    let target = deblurring::<f64, 2>(Grid::reflect([150, 150])).unwrap();
    let error = refused(
        Method::Fourier.build(&target),
        Unsupported,
        "boundary is not periodic",
    );
    assert!(error.to_string().ends_with("Use `tree`."));
    refused(Method::Dense.build(&target), TooLarge, "Use `tree`.");
}

#[test]
fn a_truncated_chain_has_no_exact_mean() {
    let target = Gaussian::<f64, 1>::on(Grid::zero([30])).prior(Stencil::laplacian());
    let target = target
        .observe(Identity::new([30]), normals::<f64>(30, 1), 0.1)
        .build()
        .unwrap();
    refused(
        Rjpo::truncated(&target, 2, Preconditioner::None)
            .unwrap()
            .mean(),
        Unsupported,
        "truncated",
    );
}

#[test]
fn a_kernel_that_cannot_be_kriged_goes_to_dense_or_to_lanczos() {
    let prior = |side| {
        Gaussian::<f64, 2>::on(Grid::zero([side; 2])).prior(Kernel::exponential(3.0).unwrap())
    };
    let blur = Convolution::new(Grid::zero([33, 33]), &random_field([11, 11], 1)).unwrap();
    assert_eq!(
        choose(&prior(33).build().unwrap()).method,
        Method::Embedding
    );
    assert_eq!(
        choose(
            &prior(33)
                .observe(blur, Field::zeros([33, 33]), 1.0)
                .build()
                .unwrap()
        )
        .method,
        Method::Dense
    );
    let crowded = prior(110)
        .observe(Identity::new([110, 110]), Field::zeros([110, 110]), 1.0)
        .build()
        .unwrap();
    refused(
        gaussdraw::Embedding::new(&crowded),
        TooLarge,
        "kriging is limited",
    );
    assert_eq!(
        auto(&crowded).unwrap().preconditioner_name(),
        Some("vecchia")
    );
}

#[test]
fn matern_is_continuous_down_to_the_least_lags() {
    for smoothness in [0.05, 0.9, 50.0] {
        let kernel = Kernel::matern(smoothness, 1e300 * f64::sqrt(2.0 * smoothness)).unwrap();
        assert_close(
            &[kernel.at(&[0.999_999])],
            &[kernel.at(&[1.000_001])],
            1e-9,
            "across the change of method",
        );
        assert!(kernel.at(&[1e-10]) > 0.999 && kernel.at(&[f64::NAN]).is_nan());
    }
}

#[test]
fn bad_arguments_to_inference_are_refused() {
    let prior = Gaussian::<f64, 2>::on(Grid::periodic([4, 4]))
        .prior(Stencil::thin_plate())
        .build()
        .unwrap();
    refused(
        inference::Gibbs::new(&prior).unknown_of_rank(0, "", inference::Gamma::JEFFREYS, 0),
        Invalid,
        "rank 0",
    );
    refused(
        imaging::estimate_shifts(&[random_field([16, 16], 1)], f64::NAN),
        Invalid,
        "the factor",
    );
}
