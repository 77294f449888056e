//! The scalar of 32 digits, and the samplers that keep them.

use gaussdraw::nalgebra::DMatrix;
use gaussdraw::operator::{BlockMean, Identity};
use gaussdraw::{
    Cholesky, Dense, DoubleDouble, ErrorKind, Fourier, Gaussian, Grid, Kernel, Po, PoOptions,
    Sampler, Stencil, Term, Tree,
};
use num_traits::{Float, ToPrimitive};

use crate::support::{columns_of, normals, refused};

fn of(value: f64) -> DoubleDouble {
    value.into()
}

#[test]
fn its_functions_keep_thirty_digits() {
    let digits = |value: DoubleDouble| format!("{value:.29e}");
    assert_eq!(digits(of(2.0).sqrt()), "1.41421356237309504880168872421e0");
    assert_eq!(digits(of(1.0).exp()), "2.71828182845904523536028747135e0");
    assert_eq!(digits(-of(10.0).ln()), "-2.30258509299404568401799145468e0");
    assert_eq!(digits(of(2.0).cbrt()), "1.25992104989487316476721060728e0");
    assert_eq!(
        digits(of(3.0).powi(-2) / of(1e5)),
        "1.11111111111111111111111111111e-6"
    );
    let just_below = of(1.0) - of(1e-25);
    assert_eq!(digits(just_below), "9.99999999999999999999999900000e-1");
    assert_eq!((just_below.floor(), just_below.ceil()), (of(0.0), of(1.0)));
    assert_eq!((of(2f64.powi(60)) + of(1.0)).to_u64(), Some((1 << 60) + 1));
    assert!((of(1.0) / of(0.0) + of(1.0)).is_infinite() && of(-1.0).sqrt().is_nan());
}

/// With the data measured in blocks, and at weights that `f64` cannot sum.
fn stiff() -> Gaussian<DoubleDouble, 2> {
    let grid = Grid::reflect([6, 6]);
    Gaussian::on(grid)
        .prior(Term::from(Stencil::biharmonic()).weighted(0.3))
        .observe(
            BlockMean::new(Grid::zero([6, 6]), [3, 2]).unwrap(),
            normals(6, 1),
            70.7,
        )
        .observe(Identity::new([6, 6]), normals(36, 2), 1e-18)
        .build()
        .unwrap()
}

/// The largest entries of `Q mean − b` and of `Q Σ − I`.
fn errors(model: &Gaussian<DoubleDouble, 2>, sampler: &mut dyn Sampler<DoubleDouble, 2>) -> f64 {
    let (mean, columns) = columns_of(sampler);
    let times_q = |x: &Vec<DoubleDouble>| model.apply_precision(x).unwrap().into_vec();
    let root = DMatrix::from_vec(mean.len(), columns.len(), columns.concat());
    let pulled: Vec<DoubleDouble> = columns.iter().flat_map(times_q).collect();
    let pulled = DMatrix::from_vec(mean.len(), columns.len(), pulled);
    let covariance = pulled * root.transpose() - DMatrix::identity(mean.len(), mean.len());
    let of_mean = times_q(&mean)
        .into_iter()
        .zip(model.rhs().unwrap())
        .map(|(a, b)| a - b);
    let all = of_mean
        .chain(covariance.iter().copied())
        .map(|error| error.high().abs());
    all.max_by(f64::total_cmp).unwrap()
}

#[test]
fn dense_cholesky_tree_and_po_are_right_to_twenty_five_digits() {
    let model = stiff();
    let fine = PoOptions::default().tolerance(1e-27);
    let samplers: [Box<dyn Sampler<DoubleDouble, 2>>; 4] = [
        Box::new(Dense::new(&model).unwrap()),
        Box::new(Cholesky::new(&model).unwrap()),
        Box::new(Tree::new(&model).unwrap()),
        Box::new(Po::with(&model, fine).unwrap()),
    ];
    for (index, mut sampler) in samplers.into_iter().enumerate() {
        let error = errors(&model, &mut *sampler);
        assert!(error < 1e-25, "sampler {index} is off by {error:e}");
        assert!(sampler.round_off().unwrap_or(0.0) < 1e-22);
    }
    refused(
        Fourier::new(&model),
        ErrorKind::Unsupported,
        "only the digits of f64",
    );
}

#[test]
fn dense_krigs_a_kernel_to_twenty_five_digits() {
    let mut data: Vec<DoubleDouble> = normals(20, 3);
    data[..15].fill(DoubleDouble::nan());
    let model = Gaussian::on(Grid::zero([5, 4]))
        .prior(Term::kernel(Kernel::exponential(3.0).unwrap()).weighted(0.7))
        .observe(Identity::new([5, 4]), data, 30.0)
        .build()
        .unwrap();
    assert!(errors(&model, &mut Dense::new(&model).unwrap()) < 1e-25);
}

#[test]
fn it_serves_a_target_that_f64_refuses() {
    let mut data = vec![DoubleDouble::nan(); 3000];
    data[0] = of(1.0);
    let model = Gaussian::on(Grid::reflect([3000]))
        .prior(Stencil::laplacian())
        .observe(Identity::new([3000]), data, 1e-18)
        .build()
        .unwrap();
    // The level has the datum's variance, and each step adds 1.
    let variances = Cholesky::new(&model).unwrap().variances().unwrap();
    let level = of(1e-18).recip();
    assert!(((variances[[2999]] - level) / level).high().abs() < 1e-9);
    assert!(Po::new(&model).is_ok());
}
