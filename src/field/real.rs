//! The scalar types.

use std::fmt::{Display, LowerExp};
use std::iter::Sum;

use num_traits::{Float, NumAssign};

use super::DoubleDouble;
use super::kernels::Kernels;
use super::simd::Registers;

/// `f32`, `f64` or [`DoubleDouble`]: the type in which fields are stored and samplers compute.
///
/// Weights, tolerances and summary figures are always `f64`.
pub trait Real:
    Float
    + NumAssign
    + Sum
    + Default
    + Display
    + LowerExp
    + bytemuck::Pod
    + rustfft::FftNum
    + Kernels
    + Registers
{
    /// `"f32"`, `"f64"` or `"double-double"`.
    const NAME: &'static str;
    /// The gap between 1 and the next larger value.
    const EPS: f64;

    /// The nearest value of this type.
    fn of(value: f64) -> Self;

    /// The nearest `f64`.
    fn widen(self) -> f64;

    /// The nearest value of this type.
    fn from_double_double(value: DoubleDouble) -> Self {
        Self::of(value.high())
    }

    /// The same value, with all its digits.
    fn to_double_double(self) -> DoubleDouble {
        self.widen().into()
    }
}

macro_rules! real {
    ($scalar:ident) => {
        impl Real for $scalar {
            const NAME: &'static str = stringify!($scalar);
            const EPS: f64 = $scalar::EPSILON as f64;

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as $scalar
            }

            #[inline(always)]
            fn widen(self) -> f64 {
                self as f64
            }
        }
    };
}

real!(f32);
real!(f64);

impl Real for DoubleDouble {
    const NAME: &'static str = "double-double";
    const EPS: f64 = f64::EPSILON * f64::EPSILON;

    #[inline(always)]
    fn of(value: f64) -> Self {
        value.into()
    }

    #[inline(always)]
    fn widen(self) -> f64 {
        self.high()
    }

    fn from_double_double(value: DoubleDouble) -> Self {
        value
    }

    fn to_double_double(self) -> DoubleDouble {
        self
    }
}

/// `√value`, to the digits of `T`.
pub(crate) fn root_of<T: Real>(value: f64) -> T {
    if T::IS_EXTENDED {
        T::of(value).sqrt()
    } else {
        T::of(value.sqrt())
    }
}

pub(crate) fn widen<T: Real>(values: &[T]) -> Vec<f64> {
    values.iter().map(|value| value.widen()).collect()
}

pub(crate) fn narrow<T: Real>(values: &[f64]) -> Vec<T> {
    values.iter().map(|&value| T::of(value)).collect()
}
