//! A case on a plain grid, by `Gaussian::on`.

use std::sync::Arc;

use gaussdraw::nalgebra::DMatrix;
use gaussdraw::nalgebra_sparse::CsrMatrix;
use gaussdraw::operator::{
    BlockMean, Closures, Convolution, DenseMatrix, Identity, Selection, SparseMatrix,
};
use gaussdraw::{
    Boundary, Constraint, Field, Gaussian, Grid, Kernel, NoiseLaw, Operator, Real, Result, Stencil,
    Term,
};

use crate::generator::case::{self, Array, Case, Centre, Noise, Prior, Profile, flat_index};

/// What needs the number of axes at compile time, which keeps the rest from being compiled for each.
trait OnGrid<T> {
    fn stencil(&self, entries: &Array) -> Stencil;
    fn circulant(&self, lags: &Array) -> NoiseLaw<T>;
    fn operator(&self, operator: &case::Operator) -> Result<Arc<dyn Operator<T>>>;
    fn model(&self, terms: Vec<Term<T>>, constraints: Vec<Constraint>) -> Result<Gaussian<T, 1>>;
}

pub fn build<T: Real>(case: &Case) -> Result<Gaussian<T, 1>> {
    let boundary = match case.boundary {
        case::Boundary::Periodic => Boundary::Periodic,
        case::Boundary::Reflect => Boundary::Reflect,
        case::Boundary::Zero => Boundary::Zero,
    };
    let grid: &dyn OnGrid<T> = match case.sites.shape()[..] {
        [a] => &Grid::new([a], boundary),
        [a, b] => &Grid::new([a, b], boundary),
        [a, b, c] => &Grid::new([a, b, c], boundary),
        [a, b, c, d] => &Grid::new([a, b, c, d], boundary),
        _ => panic!("a case has one to four axes"),
    };
    let terms = case
        .terms
        .iter()
        .map(|stated| term(stated, grid, case.sites.len()));
    let constraints = case.constraints.iter().map(|constraint| match constraint {
        case::Constraint::Sum(sum) => Ok(Constraint::sum(*sum)),
        case::Constraint::Rows { matrix, values } => {
            Constraint::new(&sparse(matrix), narrow::<T>(values))
        }
    });
    grid.model(
        terms.collect::<Result<_>>()?,
        constraints.collect::<Result<_>>()?,
    )
}

fn narrow<T: Real>(values: &[f64]) -> Vec<T> {
    values.iter().copied().map(T::of).collect()
}

fn sparse<T: Real>(matrix: &DMatrix<f64>) -> CsrMatrix<T> {
    let (pattern, values) = CsrMatrix::from(matrix).into_pattern_and_values();
    CsrMatrix::try_from_pattern_and_values(pattern, narrow(&values)).unwrap()
}

fn term<T: Real>(term: &case::Term, grid: &dyn OnGrid<T>, sites: usize) -> Result<Term<T>> {
    Ok(match term {
        case::Term::Prior {
            prior: stated,
            centre,
            weight,
        } => {
            let term = prior(stated, grid)?.weighted(*weight);
            match centre {
                Centre::Zero => term,
                Centre::Level(level) => term.with_mean(vec![T::of(*level); sites]),
                Centre::Mean(mean) => term.with_mean(narrow::<T>(mean)),
                Centre::Rhs(rhs) => term.with_rhs(narrow::<T>(rhs)),
                Centre::ConstantTrend | Centre::LinearTrend => panic!("a trend needs a model file"),
            }
        }
        case::Term::Measurement {
            operator,
            data,
            noise,
            noise_mean,
            weight,
        } => {
            let mut law = match noise {
                Noise::White(precision) => NoiseLaw::precision(*precision),
                Noise::Precisions(each) => NoiseLaw::precisions(narrow::<T>(each)),
                Noise::Covariance(matrix) => NoiseLaw::covariance(matrix.map(T::of)),
                Noise::Circulant(lags) => grid.circulant(lags),
            };
            if let Some(mean) = noise_mean {
                law = law.with_mean(narrow::<T>(mean));
            }
            Term::measurement(grid.operator(operator)?, narrow::<T>(&data.values), law)
                .weighted(*weight)
        }
        case::Term::Points(_) => panic!("points need a model file"),
    })
}

fn prior<T: Real>(prior: &Prior, grid: &dyn OnGrid<T>) -> Result<Term<T>> {
    Ok(match prior {
        Prior::Laplacian => Stencil::laplacian().into(),
        Prior::Biharmonic => Stencil::biharmonic().into(),
        Prior::ThinPlate => Stencil::thin_plate().into(),
        Prior::WoodGrain => Stencil::wood_grain().into(),
        Prior::Stencil(entries) => grid.stencil(entries).into(),
        Prior::Precision(matrix) => Term::precision(&sparse(matrix)),
        Prior::Covariance(matrix) => Term::covariance(matrix.map(T::of)),
        Prior::Graph(adjacency) => Term::graph(&sparse(adjacency)),
        Prior::Penalty(operator) => Term::penalty(grid.operator(operator)?),
        Prior::Kernel { parts, nugget } => {
            let mut all = parts.iter().map(kernel).collect::<Result<Vec<_>>>()?;
            all.extend((*nugget > 0.0).then(|| (*nugget, Kernel::nugget())));
            Term::kernel(Kernel::sum(all)?)
        }
        Prior::Spde { .. } => panic!("a mesh needs a model file"),
    })
}

/// The variance, and the kernel of variance 1.
fn kernel(part: &case::Kernel) -> Result<(f64, Kernel)> {
    let is_isotropic = part.ranges.len() == 1;
    let range = if is_isotropic { part.ranges[0] } else { 1.0 };
    let mut kernel = match part.profile {
        Profile::Exponential => Kernel::exponential(range),
        Profile::Gaussian => Kernel::gaussian(range),
        Profile::Matern(smoothness) => Kernel::matern(smoothness, range),
        Profile::Spherical => Kernel::spherical(range),
        Profile::Cubic => Kernel::cubic(range),
        Profile::PoweredExponential(power) => Kernel::powered_exponential(power, range),
    }?;
    if !is_isotropic {
        kernel = kernel.anisotropic(&part.ranges, &part.angles)?;
    }
    Ok((part.variance, kernel))
}

fn closures<T: Real>(matrix: &DMatrix<f64>, shape: &[usize]) -> Closures<T> {
    let product = |matrix: DMatrix<f64>| {
        move |x: &[T], y: &mut [T]| {
            for (y, row) in y.iter_mut().zip(matrix.row_iter()) {
                *y = row.iter().zip(x).map(|(&entry, &x)| T::of(entry) * x).sum();
            }
        }
    };
    let (forward, adjoint) = (product(matrix.clone()), product(matrix.transpose()));
    Closures::new(shape, [matrix.nrows()], forward, adjoint)
}

fn sides<const D: usize>(sides: &[usize]) -> [usize; D] {
    sides.try_into().unwrap()
}

fn field<T: Real, const D: usize>(array: &Array) -> Field<T, D> {
    Field::new(sides(&array.shape), narrow(&array.values)).unwrap()
}

impl<T: Real, const D: usize> OnGrid<T> for Grid<D> {
    fn stencil(&self, entries: &Array) -> Stencil {
        Stencil::new(&field::<f64, D>(entries))
    }

    fn circulant(&self, lags: &Array) -> NoiseLaw<T> {
        NoiseLaw::circulant(&field::<T, D>(lags))
    }

    fn operator(&self, operator: &case::Operator) -> Result<Arc<dyn Operator<T>>> {
        use case::Operator as Kind;
        let (grid, shape) = (*self, self.shape());
        Ok(match operator {
            Kind::Identity => Arc::new(Identity::new(shape)),
            Kind::Convolution(kernel) => Arc::new(Convolution::new(grid, &field(kernel))?),
            Kind::BlockMean(block) => Arc::new(BlockMean::new(grid, sides(block))?),
            Kind::Matrix(matrix) if matrix.nrows() % 2 == 0 => {
                Arc::new(DenseMatrix::new(matrix.map(T::of))?)
            }
            Kind::Matrix(matrix) => Arc::new(SparseMatrix::new(sparse(matrix))?),
            Kind::Closures(matrix) => Arc::new(closures(matrix, &shape)),
            Kind::Mask(keep) => Arc::new(Selection::mask(grid, |at| keep[flat_index(&shape, at)])?),
            Kind::Decimation {
                kernel,
                factor,
                offset,
            } => {
                let decimation = Selection::decimation(grid, sides(factor), sides(offset))?;
                Arc::new(Convolution::new(grid, &field(kernel))?.then(decimation)?)
            }
        })
    }

    fn model(&self, terms: Vec<Term<T>>, constraints: Vec<Constraint>) -> Result<Gaussian<T, 1>> {
        let builder = terms
            .into_iter()
            .fold(Gaussian::on(*self), |all, term| all.term(term));
        let builder = constraints
            .into_iter()
            .fold(builder, |all, one| all.constraint(one));
        Ok(builder.build()?.flattened())
    }
}
