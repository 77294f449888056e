//! `Q` and `b` as dense matrices. Each term is rebuilt from its definition, using only the forward
//! map of its operator.

use nalgebra::{DMatrix, DVector};

use super::extended::{Factor, Wide, product, widened};
use crate::error::error;
use crate::field::widen;
use crate::model::part::extend;
use crate::model::quadratic::{Definition, QuadraticTerm};
use crate::model::{Model, Whitener};
use crate::{DoubleDouble, Error, Operator, Real, Result, Scratch};

/// A matrix and its right-hand side.
pub(super) type System = (DMatrix<f64>, DVector<f64>);

/// The same in double-double.
pub(super) type WideSystem = (Wide, Wide);

pub(super) fn improper() -> Error {
    error!(
        NotPositiveDefinite,
        "the target's precision matrix is not positive definite, so it is no distribution"
    )
}

/// A term as `target = M x + noise`, or as a precision matrix with `M = I`.
struct Stated {
    /// Absent for the identity.
    operator: Option<DMatrix<f64>>,
    noise: Noise,
    target: Vec<DoubleDouble>,
    /// A further share of `b`.
    rhs: Vec<DoubleDouble>,
}

enum Noise {
    Precisions(Vec<f64>),
    Precision(DMatrix<f64>),
    Covariance(DMatrix<f64>),
}

impl Stated {
    fn new<T: Real>(term: &dyn QuadraticTerm<T>, sites: usize) -> Result<Self> {
        let or_zeros =
            |values: Option<&[T]>| values.map_or_else(|| vec![DoubleDouble::ZERO; sites], extend);
        let (operator, noise, target) = match term.definition() {
            Definition::Precision => {
                return Ok(Self {
                    operator: None,
                    noise: Noise::Precision(DMatrix::from(&term.sparse().ok_or_else(improper)?)),
                    target: or_zeros(term.centre()),
                    rhs: or_zeros(term.rhs().filter(|_| term.centre().is_none())),
                });
            }
            Definition::Covariance(term) => {
                (None, Noise::Covariance(term.matrix.clone()), &term.mean[..])
            }
            Definition::Kernel(term) => return Self::new(term.dense()?, sites),
            Definition::Spatial(term) => return Self::new(term.dense()?, sites),
            Definition::Measurement {
                operator,
                noise,
                target,
            } => {
                let noise = match noise {
                    Whitener::White => Noise::Precisions(vec![1.0; target.len()]),
                    Whitener::Diagonal { precisions } => Noise::Precisions(widen(precisions)),
                    Whitener::Full { covariance, .. } => Noise::Covariance(covariance.clone()),
                    Whitener::Circulant { covariance, .. } => {
                        Noise::Covariance(DMatrix::from(&covariance.sparse().ok_or_else(improper)?))
                    }
                };
                (Some(matrix_of(operator)?), noise, target)
            }
        };
        Ok(Self {
            operator,
            noise,
            target: extend(target),
            rhs: or_zeros(None),
        })
    }

    fn system(self) -> Result<System> {
        let vector = |values: &[DoubleDouble]| DVector::from_vec(widen(values));
        let size = self.rhs.len();
        let operator = || {
            self.operator
                .clone()
                .unwrap_or_else(|| DMatrix::identity(size, size))
        };
        let weighed = match self.noise {
            Noise::Precision(matrix) => matrix,
            Noise::Precisions(precisions) => {
                operator().map_with_location(|row, _, value| value * precisions[row])
            }
            Noise::Covariance(matrix) => matrix.cholesky().ok_or_else(improper)?.solve(&operator()),
        };
        let rhs = weighed.tr_mul(&vector(&self.target)) + vector(&self.rhs);
        Ok(match self.operator {
            Some(operator) => (operator.transpose() * weighed, rhs),
            None => (weighed, rhs),
        })
    }

    fn wide_system(self) -> Result<WideSystem> {
        let size = self.rhs.len();
        let wide = |matrix: &DMatrix<f64>| widened(matrix.as_slice(), matrix.nrows());
        let column = |values: Vec<DoubleDouble>| Wide::from_vec(values.len(), 1, values);
        let operator = self
            .operator
            .as_ref()
            .map_or_else(|| Wide::identity(size, size), wide);
        let weighed = match self.noise {
            Noise::Precision(matrix) => wide(&matrix),
            Noise::Precisions(precisions) => {
                operator.map_with_location(|row, _, value| value * precisions[row].into())
            }
            Noise::Covariance(matrix) => Factor::new(wide(&matrix))
                .ok_or_else(improper)?
                .solve(operator.clone()),
        };
        let weighed = weighed.transpose();
        let rhs = product(&weighed, &column(self.target)) + column(self.rhs);
        Ok((product(&weighed, &operator), rhs))
    }
}

pub(super) fn information<T: Real>(model: &Model<T>) -> Result<System> {
    let sites = model.sites();
    let (mut precision, mut rhs) = (DMatrix::zeros(sites, sites), DVector::zeros(sites));
    for (term, weight) in model.weighted_terms() {
        let (matrix, share) = Stated::new(term, sites)?.system()?;
        precision += matrix * weight;
        rhs += share * weight;
    }
    Ok((precision, rhs))
}

pub(super) fn wide_information<T: Real>(model: &Model<T>) -> Result<WideSystem> {
    let sites = model.sites();
    let (mut precision, mut rhs) = (Wide::zeros(sites, sites), Wide::zeros(sites, 1));
    for (term, weight) in model.weighted_terms() {
        let (matrix, share) = Stated::new(term, sites)?.wide_system()?;
        precision += matrix * DoubleDouble::from(weight);
        rhs += share * DoubleDouble::from(weight);
    }
    Ok((precision, rhs))
}

fn matrix_of<T: Real>(operator: &dyn Operator<T>) -> Result<DMatrix<f64>> {
    let (rows, columns) = (operator.output_len(), operator.input_len());
    let mut matrix = DMatrix::zeros(rows, columns);
    let (mut unit, mut image) = (vec![T::zero(); columns], vec![T::zero(); rows]);
    let mut scratch = Scratch::new();
    for column in 0..columns {
        unit[column] = T::one();
        operator.try_apply(&unit, &mut image, &mut scratch)?;
        unit[column] = T::zero();
        matrix.column_mut(column).copy_from_slice(&widen(&image));
    }
    Ok(matrix)
}
