//! Matrices that are valid but for the digits that they were stored or computed with.

use gaussdraw::nalgebra::DMatrix;
use gaussdraw::{Constraint, ErrorKind, Gaussian, Grid, Term, auto};

use crate::support::{law_of, random_covariance, random_matrix, refused};

fn smooth(side: usize, range: f64) -> DMatrix<f64> {
    DMatrix::from_fn(side, side, |a, b| {
        (-((a as f64 - b as f64) / range).powi(2) / 2.0).exp()
    })
}

fn of_covariance(matrix: &DMatrix<f64>) -> gaussdraw::Result<Gaussian<f64, 1>> {
    Gaussian::from_covariance(vec![0.0; matrix.nrows()], matrix.clone())
}

#[track_caller]
fn draws_with_a_warning(matrix: &DMatrix<f64>, tolerance: f64) {
    let model = of_covariance(matrix).unwrap();
    assert!(
        model
            .warnings()
            .iter()
            .any(|warning| warning.contains("taken for round-off"))
    );
    let gap = (law_of(&mut *auto(&model).unwrap()).1 - matrix).amax();
    assert!(gap <= tolerance * matrix.amax(), "{gap:e}");
}

#[test]
fn a_posterior_covariance_that_cancelled_is_accepted() {
    for (range, step) in [(12.0, 13), (30.0, 20), (4.0, 9)] {
        let prior = smooth(80, range) * 37.0;
        let known: Vec<usize> = (0..80).step_by(step).collect();
        let seen = prior.select_rows(&known);
        let inverse = seen.select_columns(&known).try_inverse().unwrap();
        draws_with_a_warning(&(&prior - seen.transpose() * inverse * seen), 1e-7);
    }
}

#[test]
fn a_smooth_covariance_is_accepted_as_f32_and_as_text() {
    let matrix = smooth(150, 9.3);
    draws_with_a_warning(&matrix.map(|value| f64::from(value as f32)), 1e-4);
    draws_with_a_warning(
        &matrix.map(|value| format!("{value:.6}").parse().unwrap()),
        1e-3,
    );
    draws_with_a_warning(
        &matrix.map(|value| format!("{value:.7e}").parse().unwrap()),
        1e-4,
    );
    let root = random_matrix(30, 30, 1).cast::<f32>();
    let product = &root * random_covariance(30, 2).cast::<f32>() * root.transpose();
    draws_with_a_warning(&product.cast(), 1e-5);
}

#[test]
fn a_matrix_that_is_really_wrong_is_still_refused() {
    let indefinite = |matrix: DMatrix<f64>| {
        refused(
            of_covariance(&matrix),
            ErrorKind::NotPositiveDefinite,
            "not positive semidefinite",
        );
    };
    let matrix = smooth(40, 6.0);
    indefinite(&matrix - DMatrix::identity(40, 40) * 1e-6);
    indefinite((&matrix - DMatrix::identity(40, 40) * 2e-3).map(|value| f64::from(value as f32)));
    // A variable in other units must not hide the rest.
    indefinite(DMatrix::from_row_slice(
        3,
        3,
        &[1e12, 0.0, 0.0, 0.0, 1.0, 1.2, 0.0, 1.2, 1.0],
    ));
    let mut lopsided = random_covariance(10, 3);
    lopsided[(2, 7)] += 1e-4;
    refused(
        of_covariance(&lopsided),
        ErrorKind::NotSymmetric,
        "mean of the matrix and its transpose",
    );
}

#[test]
fn an_intrinsic_precision_stored_as_f32_stays_intrinsic() {
    let weights = random_matrix(20, 20, 5).map(|value| value * value);
    let weights = &weights + weights.transpose();
    let laplacian = DMatrix::from_diagonal(&weights.column_sum()) - weights;
    let stored = laplacian.map(|value| f64::from(value as f32));
    let prior = || Gaussian::on(Grid::vector(20)).prior(Term::dense_precision(&stored));
    refused(
        auto(&prior().build().unwrap()),
        ErrorKind::NotPositiveDefinite,
        "intrinsic",
    );
    let model = prior().constraint(Constraint::sum(0.0)).build().unwrap();
    assert!(model.warnings()[0].contains("sum to zero"));
    let covariance = law_of(&mut *gaussdraw::Method::Po.build(&model).unwrap()).1;
    let expected = laplacian.pseudo_inverse(1e-9).unwrap();
    assert!((covariance - &expected).amax() < 0.02 * expected.amax());
}
