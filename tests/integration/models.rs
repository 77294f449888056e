//! Small models that between them use every kind of term, on awkward shapes.

use gaussdraw::nalgebra::DMatrix;
use gaussdraw::nalgebra_sparse::CsrMatrix;
use gaussdraw::operator::*;
use gaussdraw::{Boundary, Field, Gaussian, Grid, Kernel, NoiseLaw, Real, Result, Stencil, Term};

use crate::support::*;

pub struct Case<T> {
    pub name: String,
    pub gaussian: Gaussian<T, 1>,
    pub circulant: bool,
    pub sparse: bool,
}

fn case<T: Real, const D: usize>(
    name: &str,
    gaussian: Gaussian<T, D>,
    circulant: bool,
    sparse: bool,
) -> Case<T> {
    Case {
        name: format!("{name} {:?} {}", gaussian.shape(), T::NAME),
        gaussian: gaussian.flattened(),
        circulant,
        sparse,
    }
}

pub fn deblurring<T: Real, const D: usize>(grid: Grid<D>) -> Result<Gaussian<T, D>> {
    let psf = random_field::<T, D>([3; D], 1).map(|value| value.abs() / T::of(3f64.powi(D as i32)));
    let prior = Term::stencil(Stencil::thin_plate())
        .weighted(0.3)
        .with_mean(random_field(grid.shape(), 2));
    Gaussian::on(grid)
        .prior(prior)
        .observe(
            Convolution::new(grid, &psf)?,
            random_field(grid.shape(), 3),
            4.0,
        )
        .build()
}

fn on_grid<T: Real, const D: usize>(shape: [usize; D]) -> Result<Vec<Case<T>>> {
    let mut cases = Vec::new();
    for boundary in [Boundary::Periodic, Boundary::Reflect, Boundary::Zero] {
        cases.push(case(
            &format!("{boundary:?} blur"),
            deblurring(Grid::new(shape, boundary))?,
            boundary == Boundary::Periodic,
            true,
        ));
    }
    let grid = Grid::periodic(shape);
    let gaps = random_field::<T, D>(shape, 4)
        .map(|value| if value > T::zero() { value } else { T::nan() });
    let blocks = BlockMean::new(grid, [2; D])?;
    let means = normals(blocks.output_len(), 5);
    let mixed = Gaussian::on(grid)
        .prior(Term::penalty(Stack::gradient(grid)?))
        .observe(Identity::new(shape), gaps, 9.0)
        .observe(blocks, means, 2.0);
    cases.push(case("gaps and block means", mixed.build()?, false, true));
    Ok(cases)
}

/// Five frames of a blurred scene, as in Orieux et al. (2012).
pub fn superresolution<T: Real>(shape: [usize; 2], psf_side: usize) -> Result<Gaussian<T, 2>> {
    let grid = Grid::periodic(shape);
    let psf = Field::from_fn([psf_side; 2], |at| {
        T::of(
            0.1 * 0.7f64.powf(
                (at[0].abs_diff(psf_side / 2) as f64).hypot(at[1].abs_diff(psf_side / 2) as f64),
            ),
        )
    });
    let frames = [[0, 0], [0, 1], [1, 0], [1, 1], [0, 0]]
        .map(|shift| Selection::decimation(grid, [2, 2], shift).unwrap());
    let camera = Convolution::new(grid, &psf)?.then(Stack::new(frames)?)?;
    let data = normals(camera.output_len(), 6);
    Gaussian::on(grid)
        .observe(camera, data, 7.7)
        .prior(Term::penalty(Convolution::laplacian(grid)?).weighted(0.05))
        .build()
}

fn decimated<T: Real, const D: usize>(
    shape: [usize; D],
    factor: [usize; D],
    terms: u64,
) -> Result<Gaussian<T, D>> {
    let grid = Grid::periodic(shape);
    let mut builder = Gaussian::on(grid).prior(Stencil::laplacian());
    for term in 0..terms {
        let camera = Convolution::new(grid, &random_field([2; D], term))?
            .then(Selection::decimation(grid, factor, [term as usize; D])?)?;
        let data = normals(camera.output_len(), term);
        builder = builder.observe(camera, data, 5.0);
    }
    builder.build()
}

/// Dense in its first row and column, so that any good ordering permutes it.
pub fn arrow(side: usize) -> DMatrix<f64> {
    DMatrix::from_fn(side, side, |row, column| {
        match (row.min(column), row.max(column)) {
            (0, 0) => side as f64,
            (low, high) if low == high => 2.0 + low as f64,
            (0, _) => 1.0,
            _ => 0.0,
        }
    })
}

pub fn from_precision<T: Real>(matrix: &DMatrix<f64>) -> Result<Gaussian<T, 1>> {
    let term = Term::dense_precision(&matrix.map(T::of)).with_mean(normals(matrix.nrows(), 7));
    Gaussian::on(Grid::vector(matrix.nrows()))
        .prior(term)
        .build()
}

pub fn sparse(matrix: &DMatrix<f64>) -> CsrMatrix<f64> {
    matrix.into()
}

pub fn all<T: Real>() -> Result<Vec<Case<T>>> {
    let mut cases = [
        on_grid([31])?,
        on_grid([9, 10])?,
        on_grid([7, 1])?,
        on_grid([2, 13])?,
        on_grid([4, 3, 5])?,
    ]
    .into_iter()
    .flatten()
    .collect::<Vec<_>>();
    let (grid, line) = (Grid::periodic([6, 5]), Grid::vector(6));
    let wood = Gaussian::on(Grid::periodic([11, 12]))
        .prior(Stencil::wood_grain())
        .observe(Identity::new([11, 12]), random_field([11, 12], 1), 0.05);
    let lags = Field::new(
        [3, 3],
        [0.0, 0.2, 0.1, 0.3, 1.5, 0.3, 0.1, 0.2, 0.0]
            .map(T::of)
            .to_vec(),
    )?;
    let coloured = NoiseLaw::circulant(&lags).with_mean(random_field([6, 5], 2));
    let coloured = Gaussian::on(grid).prior(Stencil::laplacian()).observe(
        Identity::new([6, 5]),
        random_field([6, 5], 3),
        coloured,
    );
    let blur = Convolution::valid(grid, &random_field([2, 3], 4))?;
    let valid = Gaussian::on(Grid::reflect([6, 5]))
        .prior(Stencil::biharmonic())
        .observe(blur, random_field([5, 3], 5), 3.0);
    let full = NoiseLaw::covariance(random_covariance(4, 6).map(T::of));
    let regression = Gaussian::on(line).prior(
        Term::covariance(random_covariance(6, 7).map(T::of))
            .with_mean(normals(6, 8))
            .weighted(2.0),
    );
    let regression = regression.observe(
        DenseMatrix::new(random_matrix(4, 6, 9).map(T::of))?,
        normals(4, 10),
        full,
    );
    let total = Closures::<T>::new(
        [6],
        [1],
        |x, y| y[0] = x.iter().copied().sum(),
        |y, x| x.fill(y[0]),
    );
    let closure = Gaussian::on(Grid::reflect([6]))
        .prior(Stencil::laplacian())
        .observe(total, [T::of(3.0)], 1.0);
    let points = random_field::<T, 2>([6, 5], 1)
        .map(|value| if value > T::one() { value } else { T::nan() });
    let kriging = Gaussian::on(Grid::zero([6, 5]))
        .prior(Term::kernel(Kernel::exponential(1.5)?).with_mean(random_field([6, 5], 2)));
    let kriging = kriging.observe(Identity::new([6, 5]), points, 9.0).observe(
        BlockMean::new(grid, [3, 5])?,
        normals(2, 3),
        4.0,
    );
    cases.extend([
        case("wood grain", wood.build()?, true, true),
        case("circulant noise", coloured.build()?, true, true),
        case("valid blur", valid.build()?, false, true),
        case("full covariances", regression.build()?, false, true),
        case("closures", closure.build()?, false, false),
        case("five frames", superresolution([10, 12], 9)?, true, true),
        case(
            "three decimated terms",
            decimated([6, 9], [2, 3], 2)?,
            true,
            true,
        ),
        case(
            "decimated volume",
            decimated([4, 3, 6], [2, 1, 2], 1)?,
            true,
            true,
        ),
        case("decimated series", decimated([15], [3], 1)?, true, true),
        case("kernel", kriging.build()?, false, true),
        case("arrow", from_precision(&arrow(12))?, false, true),
        case(
            "full precision",
            from_precision(&random_covariance(9, 11))?,
            false,
            true,
        ),
        case(
            "Q = [4]",
            from_precision(&DMatrix::from_element(1, 1, 4.0))?,
            false,
            true,
        ),
    ]);
    Ok(cases)
}
