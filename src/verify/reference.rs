//! The exact posterior as dense matrices, in `f64`, by nalgebra alone.
//!
//! Each term is rebuilt from its definition, using only the forward map of its operator.

use nalgebra::{DMatrix, DMatrixView, DVector};

use super::directions::{Directions, Projection, precision_bound};
use crate::error::{ensure, error};
use crate::field::widen;
use crate::model::quadratic::{Definition, QuadraticTerm};
use crate::model::{CovarianceTerm, Model, Whitener};
use crate::{Error, Operator, Real, Result, Scratch};

/// The eigenvectors of a matrix of this side take about a minute.
const MAX_SITES: usize = 2500;

/// A matrix and its right-hand side.
type System = (DMatrix<f64>, DVector<f64>);

pub(super) struct Reference {
    pub mean: DVector<f64>,
    /// `W`, with `W (x − mean)` white. Its rows go from the softest direction to the stiffest.
    pub whitener: DMatrix<f64>,
    /// `R`, with `W R = I` and `R Rᵀ` the covariance.
    pub root: DMatrix<f64>,
    /// Directions with no variance, scaled so that a draw's round-off along them stays below 1.
    pub pinned: DMatrix<f64>,
    /// What round-off in the sampler's scalar may do to the whitened covariance.
    pub covariance_round_off: f64,
    /// What it may do to a draw, in standard deviations.
    pub mean_round_off: f64,
}

impl Reference {
    pub(super) fn new<T: Real>(model: &Model<T>) -> Result<Self> {
        let sites = model.sites();
        ensure!(
            sites <= MAX_SITES,
            TooLarge,
            "a dense reference is limited to {MAX_SITES} unknowns, not {sites}; test at scale"
        );
        let constraints = model.constraints.as_ref().map(|given| {
            (
                DMatrix::from(&given.matrix),
                DVector::from_column_slice(&given.values),
            )
        });
        match (model.split_covariance()?, constraints) {
            (Some((term, weight, rest)), constraints) => {
                Self::from_covariance(term, weight, information(&rest)?, constraints)
            }
            (None, Some(constraints)) => {
                Self::on_subspace(information(model)?, constraints, T::EPS)
            }
            (None, None) => Self::from_information(information(model)?, T::EPS),
        }
    }

    /// The same Gaussian in a basis of the directions that the constraints leave free.
    fn on_subspace(
        (precision, rhs): System,
        (matrix, values): System,
        epsilon: f64,
    ) -> Result<Self> {
        let (sites, typical) = (
            rhs.len(),
            Some(precision.diagonal().mean())
                .filter(|&mean| mean > 0.0)
                .unwrap_or(1.0),
        );
        let scales = precision
            .diagonal()
            .map(|entry| if entry > 0.0 { entry } else { typical }.sqrt());
        let normals = DMatrix::from_fn(sites, values.len(), |site, row| {
            matrix[(row, site)] / scales[site]
        })
        .qr();
        let (across, mut rotation) = (normals.q(), DMatrix::identity(sites, sites));
        normals.q_tr_mul(&mut rotation);
        let start = (across
            * normals
                .r()
                .tr_solve_upper_triangular(&values)
                .ok_or_else(improper)?)
        .component_div(&scales);
        let along = rotation.rows(values.len(), sites - values.len());
        ensure!(
            !along.is_empty(),
            Unsupported,
            "the constraints fix every unknown, so there is nothing to test"
        );
        let basis = along
            .transpose()
            .map_with_location(|site, _, value| value / scales[site]);
        let inner = Self::from_information(
            (
                basis.transpose() * &precision * &basis,
                basis.tr_mul(&(rhs - &precision * &start)),
            ),
            epsilon,
        )?;
        let whitener =
            &inner.whitener * along.map_with_location(|_, site, value| value * scales[site]);
        // Samplers pin and condition, which costs a few more roundings than a plain factor.
        let (covariance_round_off, offset) = (
            8.0 * inner.covariance_round_off,
            8.0 * epsilon * start.component_mul(&scales).norm(),
        );
        let mean_round_off = 8.0 * (inner.mean_round_off + offset);
        Ok(Self {
            mean: start + &basis * &inner.mean,
            root: basis * &inner.root,
            whitener,
            pinned: DMatrix::zeros(0, sites),
            covariance_round_off,
            mean_round_off,
        })
    }

    fn from_information(
        (precision, rhs): (DMatrix<f64>, DVector<f64>),
        epsilon: f64,
    ) -> Result<Self> {
        let (sites, scales) = (rhs.len(), precision.diagonal().map(f64::sqrt));
        let factor = precision.cholesky().ok_or_else(improper)?;
        let (mean, lower) = (factor.solve(&rhs), factor.unpack());
        // Any rotation of `Lᵀ` whitens. This one sorts the rows along the eigenvectors of `Q`.
        let (_, rotation) = ascending_eigen(lower.transpose() * &lower);
        let whitener = (&lower * &rotation).transpose();
        let root = lower
            .tr_solve_lower_triangular(&rotation)
            .ok_or_else(improper)?;
        let scaled = |matrix: &DMatrix<f64>, power: i32| {
            DMatrix::from_fn(sites, sites, |row, column| {
                matrix[(row, column)] * scales[row].powi(power)
            })
        };
        let condition = (norm(&scaled(&lower, -1)) * norm(&scaled(&root, 1))).powi(2);
        if condition.is_nan() || condition * f64::EPSILON > 0.1 {
            return Err(improper());
        }
        let offset = mean.component_mul(&scales).norm();
        Ok(Self {
            mean,
            whitener,
            root,
            pinned: DMatrix::zeros(0, sites),
            covariance_round_off: 0.0,
            mean_round_off: 0.0,
        }
        .allowing(epsilon, condition, offset))
    }

    /// A prior of covariance `C`, updated by information `(Q, b)`, has covariance `(I + C Q)⁻¹ C`.
    fn from_covariance<T: Real>(
        term: &CovarianceTerm<T>,
        weight: f64,
        (precision, rhs): System,
        constraints: Option<System>,
    ) -> Result<Self> {
        let (sites, prior, centre) = (
            rhs.len(),
            &term.matrix / weight,
            DVector::from_vec(widen(&term.mean)),
        );
        let mut covariance = (DMatrix::identity(sites, sites) + &prior * &precision)
            .lu()
            .solve(&prior)
            .ok_or_else(improper)?;
        let mut mean = &centre + &covariance * (rhs - &precision * &centre);
        if let Some((matrix, values)) = constraints {
            let gain = (&matrix * &covariance * matrix.transpose())
                .lu()
                .solve(&(&matrix * &covariance))
                .ok_or_else(improper)?
                .transpose();
            mean += &gain * (values - &matrix * &mean);
            covariance -= gain * (matrix * &covariance);
        }
        Ok(Self::from_moments(mean, covariance, &prior, T::EPS))
    }

    /// Round-off is judged against the `prior` covariance, from which this one was got by subtraction.
    pub(super) fn from_moments(
        mean: DVector<f64>,
        covariance: DMatrix<f64>,
        prior: &DMatrix<f64>,
        epsilon: f64,
    ) -> Self {
        let sites = mean.len();
        let scales = prior
            .diagonal()
            .map(|variance| if variance > 0.0 { variance.sqrt() } else { 1.0 });
        let standard = DMatrix::from_fn(sites, sites, |row, column| {
            (covariance[(row, column)] + covariance[(column, row)])
                / (2.0 * scales[row] * scales[column])
        });
        let (variances, directions) = ascending_eigen(standard);
        // Below this, whitening would only magnify round-off.
        let (most, cut) = (variances[sites - 1], variances[sites - 1] * epsilon.sqrt());
        let first = variances
            .iter()
            .take_while(|&&variance| variance <= cut)
            .count();
        let (rank, offset) = (sites - first, mean.component_div(&scales).norm());
        let entry = |site: usize, direction: usize, power: i32| {
            let direction = sites - 1 - direction;
            directions[(site, direction)] * (scales[site] * variances[direction].sqrt()).powi(power)
        };
        let spread = (10.0 * cut.sqrt() + 16.0 * epsilon * offset).max(f64::MIN_POSITIVE);
        let pinned = DMatrix::from_fn(first, sites, |direction, site| {
            directions[(site, direction)] / (scales[site] * spread)
        });
        let whitener = DMatrix::from_fn(rank, sites, |direction, site| entry(site, direction, -1));
        let root = DMatrix::from_fn(sites, rank, |site, direction| entry(site, direction, 1));
        let (condition, offset) = variances.get(first).map_or((1.0, 0.0), |least| {
            (most.max(1.0) / least, offset / most.sqrt())
        });
        Self {
            mean,
            whitener,
            root,
            pinned,
            covariance_round_off: 0.0,
            mean_round_off: 0.0,
        }
        .allowing(epsilon, condition, offset)
    }

    /// A stable factorisation changes each entry of the scaled matrix by a few `ε`. Whitening magnifies
    /// that by the condition number in the covariance, and by its root in a mean of this scaled length.
    fn allowing(self, epsilon: f64, condition: f64, offset: f64) -> Self {
        let covariance_round_off =
            8.0 * epsilon * (condition + 4.0 * (self.mean.len() as f64).sqrt());
        Self {
            covariance_round_off,
            mean_round_off: covariance_round_off + 8.0 * epsilon * condition.sqrt() * offset,
            ..self
        }
    }
}

impl Directions for Reference {
    fn mean(&self) -> &[f64] {
        self.mean.as_slice()
    }

    fn dimension(&self) -> usize {
        self.whitener.nrows()
    }

    fn names(&self) -> Vec<String> {
        let count = self.whitener.nrows();
        let name = |index: usize| match index {
            0 => "the softest direction".to_owned(),
            _ if index + 1 == count => "the stiffest direction".to_owned(),
            _ => format!("direction {} of {count} from the softest", index + 1),
        };
        (0..count).map(name).collect()
    }

    fn round_off(&self) -> f64 {
        self.mean_round_off
    }

    fn precision_bound(&self) -> Vec<f64> {
        precision_bound(&self.whitener)
    }

    fn project(&self, residuals: &[f64], _: &mut Scratch<f64>) -> Result<Projection> {
        let sites = self.mean.len();
        let residuals = DMatrixView::from_slice(residuals, sites, residuals.len() / sites);
        let coordinates = &self.whitener * residuals;
        let energies = coordinates
            .column_iter()
            .map(|draw| draw.norm_squared())
            .collect();
        let stray = (!self.pinned.is_empty()).then(|| (&self.pinned * residuals).amax());
        let forces = (self.whitener.transpose() * &coordinates)
            .map(|force| force * force)
            .column_sum();
        let strains = forces
            .iter()
            .zip(self.whitener.column_iter())
            .map(|(force, column)| force / column.norm_squared())
            .collect();
        Ok(Projection {
            coordinates,
            energies,
            stray,
            strains,
        })
    }
}

fn improper() -> Error {
    error!(
        NotPositiveDefinite,
        "the target's precision matrix is not positive definite, so it is no distribution"
    )
}

/// `Q` and `b`.
fn information<T: Real>(model: &Model<T>) -> Result<(DMatrix<f64>, DVector<f64>)> {
    let sites = model.sites();
    let (mut precision, mut rhs) = (DMatrix::zeros(sites, sites), DVector::zeros(sites));
    for (term, weight) in model.weighted_terms() {
        let (matrix, share) = term_information(term, sites)?;
        precision += matrix * weight;
        rhs += share * weight;
    }
    Ok((precision, rhs))
}

fn term_information<T: Real>(
    term: &dyn QuadraticTerm<T>,
    sites: usize,
) -> Result<(DMatrix<f64>, DVector<f64>)> {
    let factor = |matrix: DMatrix<f64>| matrix.cholesky().ok_or_else(improper);
    let vector = |values: &[T]| DVector::from_vec(widen(values));
    let (operator, weighed, target) = match term.definition() {
        Definition::Precision => {
            return Ok((
                DMatrix::from(&term.sparse().ok_or_else(improper)?),
                term.rhs().map_or(DVector::zeros(sites), vector),
            ));
        }
        Definition::Covariance(term) => (
            DMatrix::identity(sites, sites),
            factor(term.matrix.clone())?.inverse(),
            vector(&term.mean),
        ),
        Definition::Kernel(term) => return term_information(term.dense()?, sites),
        Definition::Measurement {
            operator,
            noise,
            target,
        } => {
            let matrix = matrix_of(operator)?;
            let weighed = match noise {
                Whitener::White => matrix.clone(),
                Whitener::Diagonal { precisions } => {
                    matrix.map_with_location(|row, _, value| value * precisions[row].widen())
                }
                Whitener::Full { covariance, .. } => factor(covariance.clone())?.solve(&matrix),
                Whitener::Circulant { covariance, .. } => {
                    factor(DMatrix::from(&covariance.sparse().ok_or_else(improper)?))?
                        .solve(&matrix)
                }
            };
            (matrix, weighed, vector(target))
        }
    };
    Ok((operator.transpose() * &weighed, weighed.tr_mul(&target)))
}

fn matrix_of<T: Real>(operator: &dyn Operator<T>) -> Result<DMatrix<f64>> {
    let (rows, columns, mut scratch) =
        (operator.output_len(), operator.input_len(), Scratch::new());
    let (mut matrix, mut unit, mut image) = (
        DMatrix::zeros(rows, columns),
        vec![T::zero(); columns],
        vec![T::zero(); rows],
    );
    for column in 0..columns {
        unit[column] = T::one();
        operator.try_apply(&unit, &mut image, &mut scratch)?;
        unit[column] = T::zero();
        matrix.column_mut(column).copy_from_slice(&widen(&image));
    }
    Ok(matrix)
}

/// The eigenvalues of a symmetric matrix in ascending order, and its eigenvectors as columns.
pub(super) fn ascending_eigen(matrix: DMatrix<f64>) -> (Vec<f64>, DMatrix<f64>) {
    let eigen = matrix.symmetric_eigen();
    let mut order: Vec<usize> = (0..eigen.eigenvalues.len()).collect();
    order.sort_by(|&a, &b| eigen.eigenvalues[a].total_cmp(&eigen.eigenvalues[b]));
    (
        order.iter().map(|&at| eigen.eigenvalues[at]).collect(),
        eigen.eigenvectors.select_columns(&order),
    )
}

/// The greatest singular value, roughly, by power iteration.
fn norm(matrix: &DMatrix<f64>) -> f64 {
    let start = DVector::from_fn(matrix.ncols(), |at, _| (1.0 + (at * at) as f64).sin());
    (matrix
        * (0..20).fold(start, |vector, _| {
            matrix.tr_mul(&(matrix * vector)).normalize()
        }))
    .norm()
}
