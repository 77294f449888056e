//! Vector registers for each scalar, for the few loops that compilers do not vectorise well.

use bytemuck::Pod;
use pulp::{Simd, WithSimd};

use super::DoubleDouble;

/// Arithmetic on the registers of an instruction set. Like [`Kernels`](super::kernels::Kernels), it
/// is sealed.
pub trait Registers: Sized {
    type Register<S: Simd>: Pod;

    fn splat<S: Simd>(simd: S, value: Self) -> Self::Register<S>;

    /// `a + b`.
    fn sum_of<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;

    /// `a − b`.
    fn gap_of<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;

    /// `a b`.
    fn product_of<S: Simd>(
        simd: S,
        a: Self::Register<S>,
        b: Self::Register<S>,
    ) -> Self::Register<S>;

    /// `c + a b`, fused where the processor can.
    fn add_product<S: Simd>(
        simd: S,
        c: Self::Register<S>,
        ab: [Self::Register<S>; 2],
    ) -> Self::Register<S>;

    /// `c − a b`, likewise.
    fn sub_product<S: Simd>(
        simd: S,
        c: Self::Register<S>,
        ab: [Self::Register<S>; 2],
    ) -> Self::Register<S>;
}

macro_rules! registers {
    ($scalar:ty, $register:ident, $splat:ident, $add:ident, $sub:ident, $mul:ident, $fma:ident, $fnma:ident) => {
        impl Registers for $scalar {
            type Register<S: Simd> = S::$register;

            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$register {
                simd.$splat(value)
            }

            #[inline(always)]
            fn sum_of<S: Simd>(simd: S, a: S::$register, b: S::$register) -> S::$register {
                simd.$add(a, b)
            }

            #[inline(always)]
            fn gap_of<S: Simd>(simd: S, a: S::$register, b: S::$register) -> S::$register {
                simd.$sub(a, b)
            }

            #[inline(always)]
            fn product_of<S: Simd>(simd: S, a: S::$register, b: S::$register) -> S::$register {
                simd.$mul(a, b)
            }

            #[inline(always)]
            fn add_product<S: Simd>(
                simd: S,
                c: S::$register,
                [a, b]: [S::$register; 2],
            ) -> S::$register {
                simd.$fma(a, b, c)
            }

            #[inline(always)]
            fn sub_product<S: Simd>(
                simd: S,
                c: S::$register,
                [a, b]: [S::$register; 2],
            ) -> S::$register {
                simd.$fnma(a, b, c)
            }
        }
    };
}

registers!(
    f32,
    f32s,
    splat_f32s,
    add_f32s,
    sub_f32s,
    mul_f32s,
    mul_add_e_f32s,
    negate_mul_add_e_f32s
);
registers!(
    f64,
    f64s,
    splat_f64s,
    add_f64s,
    sub_f64s,
    mul_f64s,
    mul_add_e_f64s,
    negate_mul_add_e_f64s
);

/// No instruction set has registers for it, so one value stands in.
impl Registers for DoubleDouble {
    type Register<S: Simd> = Self;

    fn splat<S: Simd>(_: S, value: Self) -> Self {
        value
    }

    fn sum_of<S: Simd>(_: S, a: Self, b: Self) -> Self {
        a + b
    }

    fn gap_of<S: Simd>(_: S, a: Self, b: Self) -> Self {
        a - b
    }

    fn product_of<S: Simd>(_: S, a: Self, b: Self) -> Self {
        a * b
    }

    fn add_product<S: Simd>(_: S, c: Self, [a, b]: [Self; 2]) -> Self {
        c + a * b
    }

    fn sub_product<S: Simd>(_: S, c: Self, [a, b]: [Self; 2]) -> Self {
        c - a * b
    }
}

/// Runs `work` on the widest registers of at most 32 bytes.
pub(crate) fn on_narrow_registers<Work: WithSimd>(work: Work) -> Work::Output {
    #[cfg(target_arch = "x86_64")]
    match pulp::x86::V3::try_new() {
        Some(simd) => Simd::vectorize(simd, work),
        None => Simd::vectorize(pulp::Scalar::new(), work),
    }
    #[cfg(not(target_arch = "x86_64"))]
    pulp::Arch::new().dispatch(work)
}

/// Runs `work` compiled for the widest vectors that this processor has.
///
/// Only code inlined into `work` benefits, so mark the closure `#[inline(always)]`.
#[inline(always)]
pub(crate) fn vectorised<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}

/// Asks for a value's cache lines ahead of their use.
#[inline(always)]
pub(crate) fn prefetch<V>(_value: &V) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        for offset in (0..size_of::<V>()).step_by(64) {
            let line = std::ptr::from_ref(_value).cast::<i8>().wrapping_add(offset);
            sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(line);
        }
    }
}
