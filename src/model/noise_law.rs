//! The noise of a measurement.

use faer::MatRef;
use nalgebra::DMatrix;

use super::stencil::symmetry_tolerance;
use crate::error::{ensure, error};
use crate::field::{narrow, shape, widen};
use crate::linalg::dense::{self, Root};
use crate::linalg::fft::Fft;
use crate::linalg::stored::symmetric_part;
use crate::linalg::{sparse, vector};
use crate::operator::{Convolution, DenseMatrix, Extent, Operator};
use crate::{AnyMatrix, Boundary, Field, Real, Result, Scratch, Values};

/// The law `N(m, R)` of a measurement's noise. A plain number converts to white noise of that
/// precision.
#[derive(Clone, Debug)]
pub struct NoiseLaw<T> {
    covariance: Covariance<T>,
    mean: Option<Values<T>>,
}

#[derive(Clone, Debug)]
enum Covariance<T> {
    White(f64),
    Diagonal(Values<T>),
    Full(AnyMatrix<T>),
    Circulant(Values<T>),
}

impl<T: Real> NoiseLaw<T> {
    /// White noise of variance `1/precision`. The precision becomes the term's weight.
    ///
    /// An infinite precision makes the data exact, and leaves the weight at 1.
    pub fn precision(precision: f64) -> Self {
        Self {
            covariance: Covariance::White(precision),
            mean: None,
        }
    }

    /// Independent noise with a precision for each datum. Zero means not measured, and infinity
    /// exact.
    pub fn precisions(precisions: impl Into<Values<T>>) -> Self {
        Self {
            covariance: Covariance::Diagonal(precisions.into()),
            mean: None,
        }
    }

    /// Noise with a full, positive definite covariance matrix.
    pub fn covariance(matrix: DMatrix<T>) -> Self {
        Self::covariance_matrix(AnyMatrix::dense(matrix))
    }

    /// Like [`covariance`](Self::covariance), for a matrix in any format. It is stored densely.
    pub fn covariance_matrix(matrix: impl Into<AnyMatrix<T>>) -> Self {
        Self {
            covariance: Covariance::Full(matrix.into()),
            mean: None,
        }
    }

    /// Stationary noise, periodic over the data's shape.
    ///
    /// `kernel` is its covariance by lag, with lag zero at element `⌊size/2⌋` of each axis.
    pub fn circulant<const D: usize>(kernel: &Field<T, D>) -> Self {
        Self {
            covariance: Covariance::Circulant(kernel.into()),
            mean: None,
        }
    }

    /// Gives the noise a mean, which is taken off the data.
    pub fn with_mean(self, mean: impl Into<Values<T>>) -> Self {
        Self {
            mean: Some(mean.into()),
            ..self
        }
    }

    /// The factor that this law contributes to its term's weight.
    pub(super) fn weight(&self) -> f64 {
        match self.covariance {
            Covariance::White(precision) if precision != f64::INFINITY => precision,
            _ => 1.0,
        }
    }

    /// Finds the measured data of infinite precision, and leaves them a precision of zero.
    pub(super) fn take_exact(&mut self, data: &[T]) -> Vec<usize> {
        if matches!(self.covariance, Covariance::White(f64::INFINITY)) {
            self.covariance = Covariance::Diagonal(vec![T::infinity(); data.len()].into());
        }
        let mut exact = Vec::new();
        if let Covariance::Diagonal(precisions) = &mut self.covariance {
            for (at, (precision, datum)) in precisions.values.iter_mut().zip(data).enumerate() {
                if *precision == T::infinity() {
                    *precision = T::zero();
                    exact.extend((!datum.is_nan()).then_some(at));
                }
            }
        }
        exact
    }

    /// Takes the noise's mean off `data`, and sets the unmeasured data to zero.
    pub(super) fn prepare(self, data: &mut [T], shape: &[usize]) -> Result<Whitener<T>> {
        if let Some(mean) = self.mean {
            vector::add_scaled(data, -1.0, &mean.finite(shape, "the noise's mean")?);
        }
        let missing = data.iter().position(|value| value.is_nan());
        let precisions = match (self.covariance, missing) {
            (Covariance::White(_), None) => return Ok(Whitener::White),
            (Covariance::White(_), Some(_)) => vec![T::one(); data.len()],
            (Covariance::Diagonal(precisions), _) => {
                precisions.shaped(shape, "the noise's precisions")?
            }
            (_, Some(at)) => {
                let advice = "Leave it out with a mask, and give the covariance of the rest.";
                return Err(error!(
                    NotFinite,
                    "datum {} is NaN, which correlated noise cannot skip",
                    shape::site_text(shape, at)
                )
                .advice(advice));
            }
            (Covariance::Full(matrix), None) => {
                return Whitener::full(&matrix.into_dense()?, data.len());
            }
            (Covariance::Circulant(kernel), None) => return Whitener::circulant(kernel, shape),
        };
        Whitener::diagonal(precisions, data, shape)
    }
}

impl<T: Real> From<f64> for NoiseLaw<T> {
    fn from(precision: f64) -> Self {
        Self::precision(precision)
    }
}

/// `R⁻¹ = Wᵀ W`, ready to apply.
pub(crate) enum Whitener<T> {
    White,
    Diagonal {
        precisions: Vec<T>,
    },
    Full {
        covariance: DMatrix<f64>,
        inverse_root: Vec<T>,
        warnings: Vec<String>,
    },
    Circulant {
        covariance: Convolution<f64>,
        fft: Fft<T>,
        precisions: Vec<f64>,
        inverse_root: Vec<T>,
    },
}

impl<T: Real> Whitener<T> {
    pub(crate) fn is_independent(&self) -> bool {
        matches!(self, Self::White | Self::Diagonal { .. })
    }

    fn diagonal(mut precisions: Vec<T>, data: &mut [T], shape: &[usize]) -> Result<Self> {
        for (at, (precision, datum)) in precisions.iter_mut().zip(data).enumerate() {
            if datum.is_nan() {
                *precision = T::zero();
                *datum = T::zero();
            }
            let valid = precision.is_finite() && *precision >= T::zero();
            ensure!(
                valid,
                Invalid,
                "the precision of datum {} is {precision}; it must be a number, and not negative",
                shape::site_text(shape, at)
            );
        }
        Ok(Self::Diagonal { precisions })
    }

    fn full(matrix: &DMatrix<T>, size: usize) -> Result<Self> {
        let what = "the noise's covariance";
        let mut warnings = Vec::new();
        let stored = sparse::from_dense(matrix);
        let covariance = DMatrix::from(&symmetric_part(&stored, T::EPS, what, &mut warnings)?);
        ensure!(
            matrix.nrows() == size,
            Shape,
            "{what} is {0}×{0}, but there are {size} data",
            matrix.nrows()
        );
        let root = Root::new(covariance.as_slice(), size, what)?;
        let inverse = root.inverse().ok_or_else(|| {
            error!(
                NotPositiveDefinite,
                "{what} is singular: its rank is {} of {size}",
                root.rank()
            )
        })?;
        Ok(Self::Full {
            covariance,
            inverse_root: narrow(&inverse),
            warnings,
        })
    }

    fn circulant(kernel: Values<T>, shape: &[usize]) -> Result<Self> {
        let covariance = Convolution::on(
            shape,
            &kernel.shape,
            &widen(&kernel.values),
            Extent::Same(Boundary::Periodic),
        )?;
        let fft = Fft::new(shape);
        let filter = covariance.filter();
        let scale: f64 = kernel.values.iter().map(|value| value.widen().abs()).sum();
        let symmetric = filter
            .gains
            .iter()
            .all(|gain| gain.im.abs() <= symmetry_tolerance(T::EPS) * scale);
        ensure!(
            symmetric,
            NotSymmetric,
            "the noise's covariance kernel is not symmetric about its centre"
        );
        if let Some(at) = filter.gains.iter().position(|gain| gain.re <= 0.0) {
            let value = filter.gains[at].re;
            let frequency = fft.frequency_text(at);
            return Err(error!(
                NotPositiveDefinite,
                "the noise's covariance is not positive definite: its spectrum is {value:.3e} at frequency {frequency}"
            ));
        }
        let precisions: Vec<f64> = filter.gains.iter().map(|gain| 1.0 / gain.re).collect();
        let inverse_root = precisions
            .iter()
            .map(|precision| T::of(precision.sqrt() / fft.sites() as f64))
            .collect();
        Ok(Self::Circulant {
            covariance,
            fft,
            precisions,
            inverse_root,
        })
    }

    /// `values ← W values`, or `Wᵀ values`.
    pub(crate) fn whiten(&self, values: &mut [T], transposed: bool, scratch: &mut Scratch<T>) {
        match self {
            Self::White => {}
            Self::Diagonal { precisions } => {
                vector::update(values, precisions, |value, precision| {
                    value * precision.sqrt()
                })
            }
            Self::Full { inverse_root, .. } => scratch.with(values.len(), |copy, _| {
                let matrix = MatRef::from_column_major_slice(inverse_root, copy.len(), copy.len());
                copy.copy_from_slice(values);
                let matrix = if transposed {
                    matrix.transpose()
                } else {
                    matrix
                };
                dense::multiply(values, matrix, copy);
            }),
            Self::Circulant {
                fft, inverse_root, ..
            } => {
                fft.filter(values, scratch, |spectrum| {
                    vector::update(spectrum, inverse_root, |value, gain| value * gain)
                });
            }
        }
    }

    /// Turns white noise into this noise. An unmeasured datum gets none.
    pub(super) fn colour(&self, values: &mut [T]) {
        let covariance = match self {
            Self::White => return,
            Self::Diagonal { precisions } => {
                return vector::update(values, precisions, |value, precision| {
                    if precision.is_zero() {
                        precision
                    } else {
                        value / precision.sqrt()
                    }
                });
            }
            Self::Full { covariance, .. } => {
                &DenseMatrix::from_finite(covariance.clone()) as &dyn Operator<f64>
            }
            Self::Circulant { covariance, .. } => covariance,
        };
        // `R Wᵀ z` has covariance `R`.
        self.whiten(values, true, &mut Scratch::new());
        let mut coloured = vec![0.0; values.len()];
        covariance.apply(&widen(values), &mut coloured, &mut Scratch::new());
        values.copy_from_slice(&narrow(&coloured));
    }

    /// `values ← R⁻¹ values`.
    pub(super) fn weigh(&self, values: &mut [T], scratch: &mut Scratch<T>) {
        if let Self::Diagonal { precisions } = self {
            return vector::multiply(values, precisions);
        }
        self.whiten(values, false, scratch);
        self.whiten(values, true, scratch);
    }

    /// The precision of one datum, if the noise is independent.
    pub(crate) fn precision(&self, datum: usize) -> Option<f64> {
        match self {
            Self::White => Some(1.0),
            Self::Diagonal { precisions } => Some(precisions[datum].widen()),
            _ => None,
        }
    }
}
