//! Fields iterate, and nalgebra's types arrive in the right order.
//!
//! Wherever the interface allows it, the matrices are neither square nor symmetric, so a transpose
//! or a column-major reading cannot pass.

use std::sync::Arc;

use gaussdraw::nalgebra::{DMatrix, DVector, dmatrix, dvector, matrix, vector};
use gaussdraw::nalgebra_sparse::{CooMatrix, CscMatrix, CsrMatrix};
use gaussdraw::operator::{Convolution, DenseMatrix, Identity, SparseMatrix};
use gaussdraw::texture::Exemplar;
use gaussdraw::{
    AnyMatrix, Constraint, ErrorKind, Field, Gaussian, Grid, Method, Noise, NoiseLaw, Operator,
    Result, Stencil, Stream, Term, Values,
};

const ROW_MAJOR: [f64; 6] = [1.0, 2.0, 0.0, 4.0, 5.0, 6.0];

fn wide() -> DMatrix<f64> {
    dmatrix![1.0, 2.0, 0.0; 4.0, 5.0, 6.0]
}

fn definite() -> DMatrix<f64> {
    dmatrix![4.0, 1.0, 0.0; 1.0, 3.0, -1.0; 0.0, -1.0, 2.0]
}

/// One dense matrix in every format, borrowed and owned, converted by `Into`.
macro_rules! every_format {
    ($dense:expr) => {{
        let dense: DMatrix<f64> = $dense;
        let csr = CsrMatrix::from(&dense);
        let csc = CscMatrix::from(&dense);
        let coo = CooMatrix::from(&dense);
        [
            (&dense).into(),
            (&csr).into(),
            (&csc).into(),
            (&coo).into(),
            dense.into(),
            csr.into(),
            csc.into(),
            coo.into(),
        ]
    }};
}

fn formats(dense: DMatrix<f64>) -> [AnyMatrix<f64>; 8] {
    every_format!(dense)
}

fn draw(gaussian: &Gaussian<f64, 1>) -> Result<Field<f64, 1>> {
    Method::Dense.build(gaussian)?.draw(&mut Stream::new(1, 0))
}

#[test]
fn fields_iterate_in_row_major_order() {
    let mut field = Field::from(wide());
    assert!(field.iter().eq(&ROW_MAJOR));
    assert!((&field).into_iter().eq(&ROW_MAJOR));
    for value in &mut field {
        *value *= 2.0;
    }
    for value in field.iter_mut() {
        *value += 1.0;
    }
    assert!(field.into_iter().eq(ROW_MAJOR.map(|x| 2.0 * x + 1.0)));
}

#[test]
fn indexed_iteration_gives_each_site_once() {
    let code = |[i, j, k]: [usize; 3]| (100 * i + 10 * j + k) as f64;
    let mut field = Field::zeros([2, 3, 4]);
    for (site, value) in field.indexed_iter_mut() {
        *value += code(site);
    }
    assert_eq!(field, Field::from_fn([2, 3, 4], code));
    assert_eq!(field.indexed_iter().len(), 24);
    assert!(field.indexed_iter().all(|(site, &x)| x == code(site)));
    assert_eq!(Field::<f64, 2>::zeros([3, 0]).indexed_iter().count(), 0);
}

#[test]
fn a_matrix_entry_is_the_site_with_the_same_index() -> Result<()> {
    let expected = Field::new([2, 3], ROW_MAJOR.to_vec())?;
    let fields: [Field<f64, 2>; 8] = every_format!(wide());
    for field in fields {
        assert_eq!(field, expected);
        assert_eq!(DVector::from(field.clone()).as_slice(), ROW_MAJOR);
        assert_eq!(DMatrix::from(field), wide());
    }
    assert_eq!(Field::from(dvector![1.0, 2.0]).as_slice(), [1.0, 2.0]);

    let grid = Grid::periodic([4, 5]);
    let ramp = Field::from_fn([4, 5], |[row, column]| (7 * row + column * column) as f64);
    assert_eq!(
        Convolution::new(grid, &wide().into())?.map(&ramp)?,
        Convolution::new(grid, &expected)?.map(&ramp)?
    );
    Ok(())
}

#[test]
fn data_may_be_any_matrix_or_view() -> Result<()> {
    let identity = Identity::new([2, 3]);
    let values: [Values<f64>; 8] = every_format!(wide());
    for values in values {
        assert_eq!(identity.map(values)?, ROW_MAJOR);
    }
    let fixed = matrix![1.0, 2.0, 0.0; 4.0, 5.0, 6.0];
    assert_eq!(identity.map(fixed)?, ROW_MAJOR);
    let padded = wide().insert_row(0, 9.0);
    assert_eq!(identity.map(padded.rows(1, 2))?, ROW_MAJOR);
    assert_eq!(
        identity.map(DVector::from_row_slice(&ROW_MAJOR))?,
        ROW_MAJOR
    );
    assert_eq!(Identity::new([3]).map(wide().row(1))?, [4.0, 5.0, 6.0]);
    assert_eq!(Identity::new([2]).map(vector![1.0, 2.0])?, [1.0, 2.0]);

    let transposed = identity.map(wide().transpose());
    assert_eq!(transposed.unwrap_err().kind(), ErrorKind::Shape);
    Ok(())
}

#[test]
fn operators_and_constraints_take_every_format() -> Result<()> {
    let x = [1.0, 10.0, 100.0];
    let product = [21.0, 654.0];
    for matrix in formats(wide()) {
        assert_eq!(DenseMatrix::from_matrix(matrix.clone())?.map(x)?, product);
        assert_eq!(SparseMatrix::from_matrix(matrix.clone())?.map(x)?, product);
        let constrained = Gaussian::on(Grid::vector(3))
            .prior(Term::precision_matrix(definite()))
            .constraint(Constraint::from_matrix(matrix, product)?)
            .build()?;
        let residual = wide() * DVector::from(draw(&constrained)?) - dvector![21.0, 654.0];
        assert!(residual.norm() < 1e-9);
    }
    Ok(())
}

#[test]
fn every_format_states_the_same_gaussian() -> Result<()> {
    let mean = [1.0, 2.0, 3.0];
    let observed = |noise: NoiseLaw<f64>| {
        let model = Gaussian::on(Grid::vector(3)).observe(Identity::new([3]), mean, noise);
        draw(&model.build()?)
    };
    let by_precision = draw(&Gaussian::from_precision(mean, &(&definite()).into())?)?;
    let by_covariance = draw(&Gaussian::from_covariance(mean, definite())?)?;
    let by_noise = observed(NoiseLaw::covariance(definite()))?;
    for matrix in formats(definite()) {
        let gaussian = Gaussian::from_precision_matrix(mean, matrix.clone())?;
        assert_eq!(draw(&gaussian)?, by_precision);
        let gaussian = Gaussian::from_covariance_matrix(mean, matrix.clone())?;
        assert_eq!(draw(&gaussian)?, by_covariance);
        assert_eq!(observed(NoiseLaw::covariance_matrix(matrix))?, by_noise);
    }
    for path in formats(dmatrix![0.0, 1.0, 0.0; 0.0, 0.0, 2.0; 0.0, 0.0, 0.0]) {
        let graph = Gaussian::<f64, 1>::on(Grid::vector(3)).prior(Term::graph_matrix(path));
        assert_eq!(
            DMatrix::from(&graph.build()?.precision_matrix()?),
            dmatrix![1.0, -1.0, 0.0; -1.0, 3.0, -2.0; 0.0, -2.0, 2.0]
        );
    }
    Ok(())
}

#[test]
fn repeated_coo_entries_add_up() -> Result<()> {
    let mut coo = CooMatrix::new(1, 2);
    coo.push(0, 1, 1.0);
    coo.push(0, 1, 2.0);
    assert_eq!(Field::from(&coo).as_slice(), [0.0, 3.0]);
    assert_eq!(SparseMatrix::from_matrix(coo)?.map([1.0, 1.0])?, [3.0]);
    Ok(())
}

#[test]
#[cfg(target_os = "linux")]
fn a_sparse_matrix_too_large_to_make_dense_is_refused() {
    let refused = DenseMatrix::from_matrix(CsrMatrix::<f64>::identity(2_000_000));
    assert_eq!(refused.unwrap_err().kind(), ErrorKind::TooLarge);
}

/// These calls would stop compiling if the parameters became generic.
#[test]
fn constructors_of_one_format_still_infer_their_argument() -> Result<()> {
    let coo = CooMatrix::from(&definite());
    Gaussian::from_precision([0.0; 3], &(&coo).into())?;
    Gaussian::from_precision([0.0; 3], &Arc::new(CsrMatrix::from(&coo)))?;
    Gaussian::from_covariance([0.0; 3], (&coo).into())?;
    SparseMatrix::new((&coo).into())?;
    Exemplar::grey((&wide()).into())?;
    Stencil::new(&(&definite()).into());
    assert_eq!(Field::from(vector![1.0, 2.0]).shape().len(), 1);
    Ok(())
}

#[test]
fn a_uniform_is_the_distribution_function_of_one_normal() {
    struct Constant(f64, usize);
    impl Noise<f64> for Constant {
        fn fill_normal(&mut self, out: &mut [f64]) {
            out.fill(self.0);
            self.1 += out.len();
        }
    }
    for (z, level) in [(0.0, 0.5), (1.959964, 0.975), (-1.0, 0.158655)] {
        let mut noise = Constant(z, 0);
        assert!(((&mut noise as &mut dyn Noise<f64>).uniform() - level).abs() < 1e-6);
        assert_eq!(noise.1, 1);
    }
}
