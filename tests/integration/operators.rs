//! Each operator against a dense matrix written from its definition.
//!
//! A wrong operator would fool a sampler and the harness alike, so nothing here comes from the crate.

use gaussdraw::nalgebra::DMatrix;
use gaussdraw::nalgebra_sparse::CsrMatrix;
use gaussdraw::operator::*;
use gaussdraw::{Boundary, Field, Grid, Real, Scratch};

use crate::support::*;

const BOUNDARIES: [Boundary; 3] = [Boundary::Periodic, Boundary::Reflect, Boundary::Zero];

#[track_caller]
fn assert_is<T: Real>(operator: &dyn Operator<T>, matrix: &DMatrix<f64>) {
    assert_eq!(
        (operator.output_len(), operator.input_len()),
        matrix.shape()
    );
    let (mut scratch, tolerance) = (Scratch::new(), 100.0 * T::EPS * matrix.norm());
    // The second pass finds the scratch dirty.
    for seed in 0..2 {
        let (x, y) = (
            normals::<T>(matrix.ncols(), seed),
            normals::<T>(matrix.nrows(), seed + 5),
        );
        let (mut forward, mut backward) = (vec![T::nan(); y.len()], vec![T::nan(); x.len()]);
        operator.apply(&x, &mut forward, &mut scratch);
        operator.apply_adjoint(&y, &mut backward, &mut scratch);
        assert!(
            (vector(&forward) - matrix * vector(&x)).norm() <= tolerance,
            "forward"
        );
        assert!(
            (vector(&backward) - matrix.transpose() * vector(&y)).norm() <= tolerance,
            "adjoint"
        );
    }
    assert!(
        operator
            .sparse()
            .is_none_or(|sparse| (DMatrix::from(&sparse) - matrix).norm() <= tolerance),
        "sparse"
    );
}

fn by_sites<const D: usize>(
    output: [usize; D],
    input: [usize; D],
    entry: impl Fn([usize; D], [usize; D]) -> f64,
) -> DMatrix<f64> {
    let (rows, columns) = (sites(output), sites(input));
    DMatrix::from_fn(rows.len(), columns.len(), |row, column| {
        entry(rows[row], columns[column])
    })
}

fn fold(mut at: isize, side: isize, boundary: Boundary) -> isize {
    while !(0..side).contains(&at) && boundary != Boundary::Zero {
        at = match (boundary, at < 0) {
            (Boundary::Periodic, below) => at + if below { side } else { -side },
            (_, true) => -1 - at,
            (_, false) => 2 * side - 1 - at,
        };
    }
    at
}

/// `y[i] = Σ kernel[a] x[i − a + centre]`.
fn convolution<T: Real, const D: usize>(
    grid: Grid<D>,
    output: [usize; D],
    kernel: &Field<T, D>,
    centre: [usize; D],
) -> DMatrix<f64> {
    let taps = sites(kernel.shape());
    by_sites(output, grid.shape(), |i, j| {
        let source = |a: [usize; D], axis: usize| {
            fold(
                (i[axis] + centre[axis]) as isize - a[axis] as isize,
                grid.shape()[axis] as isize,
                grid.boundary(),
            )
        };
        taps.iter()
            .filter(|&&a| (0..D).all(|axis| source(a, axis) == j[axis] as isize))
            .map(|&a| kernel[a].widen())
            .sum()
    })
}

fn check_convolutions<T: Real, const D: usize>(shape: [usize; D], sides: [usize; D]) {
    let kernel = random_field::<T, D>(sides, 1);
    for grid in BOUNDARIES.map(|boundary| Grid::new(shape, boundary)) {
        assert_is(
            &Convolution::new(grid, &kernel).unwrap(),
            &convolution(grid, shape, &kernel, sides.map(|side| side / 2)),
        );
    }
    if (0..D).all(|axis| sides[axis] <= shape[axis]) {
        let (grid, output) = (
            Grid::zero(shape),
            std::array::from_fn(|axis| shape[axis] + 1 - sides[axis]),
        );
        assert_is(
            &Convolution::valid(grid, &kernel).unwrap(),
            &convolution(grid, output, &kernel, sides.map(|side| side - 1)),
        );
    }
}

fn check_all_convolutions<T: Real>() {
    // Even, odd, longer than the grid, and long enough to go by transforms.
    for (shape, sides) in [(7, 3), (8, 4), (3, 9), (1, 3), (101, 70), (30, 81)] {
        check_convolutions::<T, 1>([shape], [sides]);
    }
    for (shape, sides) in [
        ([5, 7], [3, 2]),
        ([6, 1], [3, 3]),
        ([1, 6], [1, 4]),
        ([11, 12], [9, 8]),
        ([4, 5], [9, 9]),
    ] {
        check_convolutions::<T, 2>(shape, sides);
    }
    check_convolutions::<T, 3>([3, 4, 5], [2, 3, 3]);
    check_convolutions::<T, 3>([5, 4, 5], [5, 4, 4]);
}

#[test]
fn convolutions_match_their_definition() {
    check_all_convolutions::<f64>();
    check_all_convolutions::<f32>();
}

#[test]
fn the_gradient_squares_to_the_laplacian() {
    for grid in BOUNDARIES.map(|boundary| Grid::new([4, 3], boundary)) {
        let kernel = Field::new(
            [3, 3],
            vec![0.0, -1.0, 0.0, -1.0, 4.0, -1.0, 0.0, -1.0, 0.0],
        )
        .unwrap();
        let laplacian = convolution(grid, [4, 3], &kernel, [1, 1]);
        assert_is::<f64>(&Convolution::laplacian(grid).unwrap(), &laplacian);
        let gradient = Stack::<f64>::gradient(grid).unwrap();
        let matrix = DMatrix::from(&gradient.sparse().unwrap());
        assert_is(&gradient, &matrix);
        assert_eq!(matrix.transpose() * matrix, laplacian);
    }
    let differences = |grid| {
        Convolution::difference(grid, 0)
            .unwrap()
            .map([1.0, 4.0, 9.0])
            .unwrap()
    };
    assert_eq!(differences(Grid::periodic([3])), [3.0, 5.0, -8.0]);
    assert_eq!(differences(Grid::reflect([3])), [3.0, 5.0]);
    assert_eq!(differences(Grid::zero([3])), [1.0, 3.0, 5.0, -9.0]);
}

fn check_selections<T: Real>() {
    let grid = Grid::periodic([5, 7]);
    let decimation = by_sites([2, 3], [5, 7], |i, j| {
        f64::from(j == [2 * i[0] + 1, 3 * i[1]])
    });
    assert_is::<T>(
        &Selection::decimation(grid, [2, 3], [1, 0]).unwrap(),
        &decimation,
    );
    let diagonal = by_sites([5, 1], [5, 7], |i, j| f64::from(j == [i[0], i[0]]));
    assert_is::<T>(
        &Selection::mask(grid, |[row, column]| row == column).unwrap(),
        &diagonal,
    );
    let size = |i: [usize; 2]| ([2.0, 2.0, 1.0][i[0]]) * ([3.0, 3.0, 1.0][i[1]]);
    let means = by_sites([3, 3], [5, 7], |i, j| {
        f64::from(i == [j[0] / 2, j[1] / 3]) / size(i)
    });
    assert_is::<T>(&BlockMean::new(grid, [2, 3]).unwrap(), &means);
}

fn check_matrices<T: Real>() {
    let (tall, wide) = (random_matrix(6, 4, 1), random_matrix(3, 6, 2));
    let dense = |matrix: &DMatrix<f64>| DenseMatrix::new(matrix.map(T::of)).unwrap();
    assert_is::<T>(&Identity::new([2, 2]), &DMatrix::identity(4, 4));
    assert_is(
        &Diagonal::new(normals::<T>(4, 3)).unwrap(),
        &DMatrix::from_diagonal(&vector(&normals::<T>(4, 3))),
    );
    assert_is(&dense(&tall), &tall);
    let pattern = CsrMatrix::from(&wide);
    let sparse = CsrMatrix::try_from_pattern_and_values(
        pattern.pattern().clone(),
        pattern.values().iter().map(|&value| T::of(value)).collect(),
    );
    let sparse = SparseMatrix::new(sparse.unwrap()).unwrap();
    assert_is(&sparse, &wide);
    assert_is(&dense(&tall).then(sparse).unwrap(), &(&wide * &tall));
    let total = Closures::<T>::new(
        [4],
        [1],
        |x, y| y[0] = x.iter().copied().sum(),
        |y, x| x.fill(y[0]),
    );
    assert_is(
        &Stack::new([dense(&tall)]).unwrap().and(total).unwrap(),
        &tall.clone().insert_row(6, 1.0),
    );
}

#[test]
fn the_other_operators_match_their_definitions() {
    check_selections::<f64>();
    check_selections::<f32>();
    check_matrices::<f64>();
    check_matrices::<f32>();
}

#[test]
fn a_users_own_symbol_lets_the_fourier_sampler_serve() {
    /// `yᵢ = xᵢ + 2 xᵢ₋₁` on a circle.
    struct Echo([usize; 1]);

    impl Operator<f64> for Echo {
        fn input_shape(&self) -> &[usize] {
            &self.0
        }

        fn output_shape(&self) -> &[usize] {
            &self.0
        }

        fn apply(&self, x: &[f64], y: &mut [f64], _: &mut Scratch<f64>) {
            (0..x.len()).for_each(|at| y[at] = x[at] + 2.0 * x[(at + x.len() - 1) % x.len()]);
        }

        fn apply_adjoint(&self, y: &[f64], x: &mut [f64], _: &mut Scratch<f64>) {
            (0..y.len()).for_each(|at| x[at] = y[at] + 2.0 * y[(at + 1) % y.len()]);
        }

        fn symbol(&self) -> Option<Symbol> {
            Some(Symbol::circulant(&Field::from_fn(self.0, |[at]| {
                [1.0, 2.0].get(at).copied().unwrap_or(0.0)
            })))
        }
    }

    let data = normals::<f64>(5, 1);
    let target = gaussdraw::Gaussian::on(Grid::periodic([5]))
        .observe(Echo([5]), data.clone(), 1.0)
        .build()
        .unwrap();
    let (mean, covariance) = law_of(&mut gaussdraw::Fourier::new(&target).unwrap());
    let matrix = DMatrix::from_fn(5, 5, |row, at| {
        f64::from(row == at) + 2.0 * f64::from(row == (at + 1) % 5)
    });
    let inverse = matrix.try_inverse().unwrap();
    assert_close(
        mean.as_slice(),
        (&inverse * vector(&data)).as_slice(),
        1e-12,
        "mean",
    );
    assert_close(
        covariance.as_slice(),
        (&inverse * inverse.transpose()).as_slice(),
        1e-12,
        "covariance",
    );

    // Where data are missing, `Po` reads the symbol's phase too. `Fourier` then applies the operator itself.
    let gaps = Field::from_fn([6], |[at]| if at % 2 == 0 { 1.0 } else { f64::NAN });
    let seen = gaussdraw::Gaussian::on(Grid::periodic([6])).observe(
        Identity::new([6]),
        Field::zeros([6]),
        1.0,
    );
    let target = seen.observe(Echo([6]), gaps, 1.0).build().unwrap();
    let matrix = DMatrix::from_fn(3, 6, |row, at| {
        f64::from(2 * row == at) + 2.0 * f64::from(2 * row == (at + 1) % 6)
    });
    let expected = (DMatrix::identity(6, 6) + matrix.tr_mul(&matrix))
        .try_inverse()
        .unwrap();
    let covariance = law_of(&mut gaussdraw::Fourier::new(&target).unwrap()).1;
    assert_close(
        covariance.as_slice(),
        expected.as_slice(),
        1e-12,
        "covariance with gaps",
    );
    let mut po =
        gaussdraw::Po::with(&target, gaussdraw::PoOptions::default().tolerance(1e-10)).unwrap();
    assert_close(
        law_of(&mut po).1.as_slice(),
        expected.as_slice(),
        1e-9,
        "the covariance of `Po`",
    );
}
