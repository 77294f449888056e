//! Fields, operators, terms and errors.
//!
//! Frozen, like all of this folder: if it fails, mend the library.

use std::sync::Arc;

use gaussdraw::nalgebra::{DMatrix, DVector, SVector};
use gaussdraw::nalgebra_sparse::{CooMatrix, CsrMatrix};
use gaussdraw::operator::*;
use gaussdraw::*;

use super::{assert_close, membrane, normals};

#[test]
fn grids_and_fields_are_row_major() -> Result<()> {
    let grid: Grid<2> = Grid::new([2, 3], Boundary::Reflect);
    assert_eq!(grid, Grid::reflect([2, 3]));
    assert_eq!((grid.shape(), grid.sites()), ([2, 3], 6));
    assert_eq!(Grid::vector(5).shape(), [5]);
    let name = |grid: Grid<1>| match grid.boundary() {
        Boundary::Periodic => "periodic",
        Boundary::Reflect => "reflect",
        Boundary::Zero => "zero",
        _ => "other",
    };
    assert_eq!(
        [Grid::periodic([2]), Grid::zero([2])].map(name),
        ["periodic", "zero"]
    );

    let mut field = Field::new([2, 3], vec![0.0, 1.0, 2.0, 3.0, 4.0, 0.0])?;
    field[[1, 2]] = 5.0;
    assert_eq!(field, Field::from_fn([2, 3], |[i, j]| (3 * i + j) as f64));
    assert_eq!(field.map(|x| 2.0 * x as f32)[[1, 0]], 6.0);
    let matrix = DMatrix::from(&field);
    assert_eq!(matrix[(0, 2)], 2.0);
    assert_eq!(Field::from(&matrix), field);
    let vector = DVector::from(&field);
    assert_eq!(Field::from(&vector).into_vec(), field.as_slice());
    assert_eq!(
        Field::from(SVector::from([7.0, 7.0])),
        Field::filled([2], 7.0)
    );
    assert_eq!(Field::from(vec![0.0f32; 2]), Field::zeros([2]));

    let forms: [Values<f64>; 7] = [
        field.clone().into(),
        (&field).into(),
        field.as_slice().into(),
        field.clone().into_vec().into(),
        (&field.clone().into_vec()).into(),
        [0.0, 1.0, 2.0, 3.0, 4.0, 5.0].into(),
        (&vector).into(),
    ];
    for values in forms {
        assert_eq!(Identity::new([2, 3]).map(values)?, field.as_slice());
    }
    Ok(())
}

#[test]
fn generic_code_needs_only_real() {
    fn norm<T: Real>(values: &[f64]) -> f64 {
        Scratch::<T>::new().with(values.len(), |buffer, _rest| {
            for (slot, &value) in buffer.iter_mut().zip(values) {
                *slot = T::of(value);
                *slot *= T::one();
            }
            buffer.iter().map(|&x| x * x).sum::<T>().sqrt().widen()
        })
    }
    assert_eq!(
        [norm::<f32>(&[3.0, 4.0]), norm::<f64>(&[3.0, 4.0])],
        [5.0; 2]
    );
    assert_eq!((f32::NAME, f64::EPS), ("f32", f64::EPSILON));
}

#[test]
fn operators_apply_their_maps() -> Result<()> {
    let grid = Grid::periodic([4]);
    let x = [1.0, 2.0, 4.0, 8.0];
    let kernel = Field::from(vec![1.0, 0.0, 0.0]);
    let row = DMatrix::from_row_slice(1, 4, &[1.0, 1.0, 0.0, 0.0]);
    let negate = |x: &[f64], y: &mut [f64]| y.iter_mut().zip(x).for_each(|(y, x)| *y = -x);
    let composed: Composition<f64> = Identity::new([4]).then(BlockMean::new(grid, [4])?)?;
    let stack = Stack::new([Identity::new([4])])?.and(DenseMatrix::new(row.clone())?)?;
    let cases: Vec<(Arc<dyn Operator<f64>>, &[f64])> = vec![
        (Arc::new(Diagonal::new([8.0, 4.0, 2.0, 1.0])?), &[8.0; 4]),
        (Arc::new(SparseMatrix::new(CsrMatrix::from(&row))?), &[3.0]),
        (
            Arc::new(Convolution::new(grid, &kernel)?),
            &[2.0, 4.0, 8.0, 1.0],
        ),
        (Arc::new(Convolution::valid(grid, &kernel)?), &[4.0, 8.0]),
        (
            Arc::new(Convolution::difference(grid, 0)?),
            &[1.0, 2.0, 4.0, -7.0],
        ),
        (
            Arc::new(Convolution::laplacian(grid)?),
            &[-8.0, -1.0, -2.0, 11.0],
        ),
        (Arc::new(Stack::gradient(grid)?), &[1.0, 2.0, 4.0, -7.0]),
        (Arc::new(Selection::mask(grid, |[i]| i > 1)?), &[4.0, 8.0]),
        (
            Arc::new(Selection::decimation(grid, [2], [1])?),
            &[2.0, 8.0],
        ),
        (
            Arc::new(Closures::new([4], [4], negate, negate)),
            &[-1.0, -2.0, -4.0, -8.0],
        ),
        (Arc::new(composed), &[3.75]),
        (Arc::new(stack), &[1.0, 2.0, 4.0, 8.0, 3.0]),
    ];
    for (operator, expected) in cases {
        check_adjoint(&*operator)?;
        assert_eq!(
            (operator.input_len(), operator.output_len()),
            (4, expected.len())
        );
        let mut y = vec![f64::NAN; expected.len()];
        operator.apply(&x, &mut y, &mut Scratch::default());
        assert_close(&y, expected, 1e-12);
        assert_close(&operator.map(x)?, expected, 1e-12);
    }
    let identity = Identity::<f64>::new([4]);
    assert_eq!(identity.sparse(), Some(CsrMatrix::identity(4)));
    assert!(identity.rank().is_none_or(|rank| rank == 4));
    assert!(Convolution::new(grid, &kernel)?.symbol().is_some());
    Ok(())
}

#[test]
fn a_gaussian_gives_its_precision_and_right_hand_side() -> Result<()> {
    let model = membrane()?;
    let ones = Field::filled([4, 3], 1.0);
    assert_eq!(
        (model.shape(), model.sites(), model.constraints()),
        ([4, 3], 12, 0)
    );
    assert_eq!(model.weights(), [1.0, 4.0]);
    assert_eq!(model.flattened().shape(), [12]);
    assert_close(model.apply_precision(&ones)?.as_slice(), &[4.0; 12], 1e-12);
    assert_close(
        &[model.energy(0, &ones)?, model.rhs()?[[3, 0]]],
        &[0.0, 12.0],
        1e-12,
    );
    let q: CsrMatrix<f64> = model.reweighted(&[2.0, 1.0])?.precision_matrix()?;
    assert_close(&[DMatrix::from(&q)[(0, 0)]], &[9.0], 1e-12);
    Ok(())
}

#[test]
fn every_kind_of_term_can_state_the_same_law() -> Result<()> {
    // Each is N(m, I/4).
    let m = [1.0, 2.0, 3.0];
    let eye = DMatrix::<f64>::identity(3, 3);
    let q = CsrMatrix::from(&(&eye * 4.0));
    let measured = |noise: NoiseLaw<f64>| Term::measurement(Identity::new([3]), m, noise);
    let white = Kernel::new(|lag| if lag[0] == 0.0 { 0.25 } else { 0.0 });
    let terms = [
        Term::stencil(Stencil::new(&Field::from(vec![4.0]))).with_mean(m),
        Term::precision(&q).with_rhs([4.0, 8.0, 12.0]),
        Term::dense_precision(&eye).weighted(4.0).with_mean(m),
        Term::covariance(&eye / 4.0).with_mean(m),
        Term::kernel(white).with_mean(m),
        measured(4.0.into()),
        measured(NoiseLaw::precisions([4.0; 3])),
        measured(NoiseLaw::covariance(&eye / 4.0)),
        measured(NoiseLaw::circulant(&Field::from(vec![0.0, 0.25, 0.0]))),
        Term::measurement(
            Identity::new([3]),
            [2.0, 3.0, 4.0],
            NoiseLaw::precision(4.0).with_mean([1.0; 3]),
        ),
    ];
    let builder: Builder<f64, 1> = Gaussian::on(Grid::periodic([3]));
    let mut models = vec![
        Gaussian::from_precision(m, &q)?,
        Gaussian::from_covariance(m, &eye / 4.0)?,
    ];
    for term in terms {
        models.push(builder.clone().term(term).build()?);
    }
    for model in models {
        let mut dense = Dense::new(&model)?;
        assert_close(dense.mean()?.as_slice(), &m, 1e-9);
        assert_close(dense.variances()?.as_slice(), &[0.25; 3], 1e-9);
    }
    let penalties = builder
        .prior(Term::penalty(Identity::new([3])))
        .prior(Term::uneven_penalty(Identity::new([3]), m))
        .build()?;
    assert_close(
        penalties.apply_precision([1.0; 3])?.as_slice(),
        &[2.0, 3.0, 4.0],
        1e-12,
    );
    Ok(())
}

#[test]
fn stencils_and_kernels_keep_their_meaning() -> Result<()> {
    let stencils = [
        Stencil::thin_plate(),
        Stencil::wood_grain(),
        Stencil::laplacian(),
        Stencil::biharmonic(),
    ];
    let names: [&str; 4] = Stencil::NAMES;
    assert_eq!(names.map(Stencil::named), stencils.map(Some));
    let found = [
        Kernel::exponential(5.0)?,
        Kernel::gaussian(5.0)?,
        Kernel::matern(0.5, 5.0)?,
    ]
    .map(|kernel| kernel.at(&[3.0, 4.0]));
    assert_close(&found, &[-1.0, -0.5, -1.0].map(f64::exp), 1e-9);
    Ok(())
}

#[test]
fn draws_satisfy_constraints() -> Result<()> {
    let mut path = CooMatrix::new(3, 3);
    path.push(0, 1, 1.0);
    path.push(1, 2, 1.0);
    let first = CsrMatrix::from(&DMatrix::from_row_slice(1, 3, &[1.0, 0.0, 0.0]));
    let model = Gaussian::on(Grid::vector(3))
        .prior(Term::graph(&CsrMatrix::from(&path)))
        .observe(Identity::new([3]), normals([3], 1), 1.0)
        .constraint(Constraint::sum(2.0))
        .constraint(Constraint::new(&first, [0.5])?)
        .build()?;
    assert_eq!(model.constraints(), 2);
    let mut sampler = Constrained::new(&model, |proper| Ok(Box::new(Cholesky::new(proper)?)))?;
    let x = sampler.draw(&mut Stream::new(1, 0))?;
    assert_close(&[x[[0]], x.as_slice().iter().sum()], &[0.5, 2.0], 1e-9);
    Ok(())
}

#[test]
fn errors_have_kinds_and_messages() {
    let error = Error::new(ErrorKind::Invalid, "the cause")
        .context("the place")
        .advice("The advice.");
    assert_eq!(error.clone(), error);
    let boxed: Box<dyn std::error::Error + Send + Sync> = error.into();
    for words in ["the place", "the cause", "The advice."] {
        assert!(boxed.to_string().contains(words));
    }
    let blame = |error: Error| match error.kind() {
        ErrorKind::Invalid | ErrorKind::Shape | ErrorKind::NotFinite | ErrorKind::File => "input",
        ErrorKind::NotSymmetric | ErrorKind::NotPositiveDefinite | ErrorKind::WrongAdjoint => {
            "model"
        }
        ErrorKind::NotConverged | ErrorKind::Unsupported | ErrorKind::TooLarge => "sampler",
        _ => "other",
    };
    assert_eq!(blame(Field::new([2], vec![1.0]).unwrap_err()), "input");
    let indefinite = DMatrix::from_row_slice(2, 2, &[1.0, 2.0, 2.0, 1.0]);
    let sampler = Gaussian::from_precision([0.0; 2], &CsrMatrix::from(&indefinite))
        .and_then(|model| Cholesky::new(&model));
    assert_eq!(sampler.err().map(blame), Some("model"));
    // The limit holds for the whole process, so to call this would disturb other tests.
    let _: fn(Option<u64>) = set_memory_limit;
}
