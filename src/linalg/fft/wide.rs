//! Complex arithmetic on vector registers.

use std::ops::{Add, Sub};

use bytemuck::{bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned};
use num_complex::Complex;
use pulp::Simd;

use crate::Real;

/// Lines transformed together.
pub(super) const LANES: usize = 8;

/// One element of each line: the real parts, then the imaginary ones.
pub(super) type Slot<T> = [[T; LANES]; 2];

#[inline(always)]
pub(super) fn halves<V>([re, im]: &[V; 2]) -> [&V; 2] {
    [re, im]
}

/// A piece of a slot: as many lanes as a register holds.
#[derive(Clone, Copy)]
pub(super) struct Wide<T: Real, S: Simd> {
    simd: S,
    re: T::Register<S>,
    im: T::Register<S>,
}

impl<T: Real, S: Simd> Wide<T, S> {
    const BYTES: usize = size_of::<T::Register<S>>();
    pub(super) const PIECES: usize = LANES * size_of::<T>() / Self::BYTES;

    #[inline(always)]
    pub(super) fn load(simd: S, [re, im]: [&[T; LANES]; 2], piece: usize) -> Self {
        let read = |part: &[T]| {
            pod_read_unaligned(&cast_slice(part)[piece * Self::BYTES..][..Self::BYTES])
        };
        Self {
            simd,
            re: read(re),
            im: read(im),
        }
    }

    #[inline(always)]
    pub(super) fn store(self, [re, im]: &mut Slot<T>, piece: usize) {
        cast_slice_mut(re)[piece * Self::BYTES..][..Self::BYTES]
            .copy_from_slice(bytes_of(&self.re));
        cast_slice_mut(im)[piece * Self::BYTES..][..Self::BYTES]
            .copy_from_slice(bytes_of(&self.im));
    }

    #[inline(always)]
    fn with(self, re: T::Register<S>, im: T::Register<S>) -> Self {
        Self { re, im, ..self }
    }

    #[inline(always)]
    pub(super) fn times(self, factor: Complex<T>) -> Self {
        let Self { simd, re, im } = self;
        let cos = T::splat(simd, factor.re);
        let sin = T::splat(simd, factor.im);
        let re_cos = T::product_of(simd, re, cos);
        let im_cos = T::product_of(simd, im, cos);
        self.with(
            T::sub_product(simd, re_cos, [im, sin]),
            T::add_product(simd, im_cos, [re, sin]),
        )
    }

    #[inline(always)]
    pub(super) fn scaled(self, factor: f64) -> Self {
        let factor = T::splat(self.simd, T::of(factor));
        self.with(
            T::product_of(self.simd, self.re, factor),
            T::product_of(self.simd, self.im, factor),
        )
    }

    /// Times `−i`. The compiler folds the sign into the next sum.
    #[inline(always)]
    pub(super) fn times_minus_i(self) -> Self {
        self.swapped().conjugate()
    }

    #[inline(always)]
    pub(super) fn conjugate(self) -> Self {
        self.with(
            self.re,
            T::product_of(self.simd, self.im, T::splat(self.simd, -T::one())),
        )
    }

    /// With the real and imaginary parts exchanged. Doing that before and after a transform inverts
    /// it.
    #[inline(always)]
    pub(super) fn swapped(self) -> Self {
        self.with(self.im, self.re)
    }
}

impl<T: Real, S: Simd> Add for Wide<T, S> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        self.with(
            T::sum_of(self.simd, self.re, other.re),
            T::sum_of(self.simd, self.im, other.im),
        )
    }
}

impl<T: Real, S: Simd> Sub for Wide<T, S> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self.with(
            T::gap_of(self.simd, self.re, other.re),
            T::gap_of(self.simd, self.im, other.im),
        )
    }
}
