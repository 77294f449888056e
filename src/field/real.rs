//! The scalar types.

use std::fmt::{Display, LowerExp};
use std::iter::Sum;

use num_traits::{Float, NumAssign};

use super::kernels::Kernels;
use super::simd::Registers;

/// `f32` or `f64`: the type in which fields are stored and samplers compute.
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
    /// `"f32"` or `"f64"`.
    const NAME: &'static str;
    /// The gap between 1 and the next larger value.
    const EPS: f64;

    /// The nearest value of this type.
    fn of(value: f64) -> Self;

    /// The same value as an `f64`.
    fn widen(self) -> f64;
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

pub(crate) fn widen<T: Real>(values: &[T]) -> Vec<f64> {
    values.iter().map(|value| value.widen()).collect()
}

pub(crate) fn narrow<T: Real>(values: &[f64]) -> Vec<T> {
    values.iter().map(|&value| T::of(value)).collect()
}
