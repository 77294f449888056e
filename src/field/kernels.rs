//! The calls into faer and the FFT planners, compiled once for each scalar.
//!
//! Generic calls would compile those crates again in every program that uses this one.

use std::sync::Arc;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor as llt;
use faer::linalg::matmul::{self, triangular::BlockStructure};
use faer::linalg::{triangular_inverse, triangular_solve};
use faer::{Accum, MatMut, MatRef, Par};
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};

use crate::memory::note_product;

type Pair<Forward, Inverse> = (Arc<Forward>, Arc<Inverse>);

/// Nobody outside the crate can name this trait, which also seals [`Real`](super::Real).
pub trait Kernels: Sized {
    /// Whether it has more digits than `f64`, so that a detour through `f64` would lose some.
    const IS_EXTENDED: bool = false;

    /// `c ← α a b`, or `c += α a b`.
    fn product(
        c: MatMut<Self>,
        mode: Accum,
        a: MatRef<Self>,
        b: MatRef<Self>,
        alpha: Self,
        par: Par,
    );

    /// The same, for the lower triangle of `c` alone.
    fn lower_product(
        c: MatMut<Self>,
        mode: Accum,
        a: MatRef<Self>,
        b: MatRef<Self>,
        alpha: Self,
        par: Par,
    );

    fn copy(to: MatMut<Self>, from: MatRef<Self>);

    /// Overwrites the lower triangle with its Cholesky factor, or gives the first bad pivot's
    /// index.
    fn cholesky(matrix: MatMut<Self>, par: Par) -> Result<(), usize>;

    /// `x ← L⁻¹ x`.
    fn solve_lower(lower: MatRef<Self>, x: MatMut<Self>, par: Par);

    /// `x ← U⁻¹ x`.
    fn solve_upper(upper: MatRef<Self>, x: MatMut<Self>, par: Par);

    /// Writes `L⁻¹` into the lower triangle of `inverse`.
    fn invert_lower(inverse: MatMut<Self>, lower: MatRef<Self>, par: Par);

    fn plan_complex(len: usize) -> Pair<dyn Fft<Self>, dyn Fft<Self>>;

    fn plan_real(len: usize) -> Pair<dyn RealToComplex<Self>, dyn ComplexToReal<Self>>;
}

macro_rules! kernels {
    ($scalar:ty) => {
        impl Kernels for $scalar {
            #[inline(never)]
            fn product(
                c: MatMut<Self>,
                mode: Accum,
                a: MatRef<Self>,
                b: MatRef<Self>,
                alpha: Self,
                par: Par,
            ) {
                note_product([c.nrows(), c.ncols(), a.ncols()]);
                matmul::matmul(c, mode, a, b, alpha, par);
            }

            #[inline(never)]
            fn lower_product(
                c: MatMut<Self>,
                mode: Accum,
                a: MatRef<Self>,
                b: MatRef<Self>,
                alpha: Self,
                par: Par,
            ) {
                note_product([c.nrows(), c.ncols(), a.ncols()]);
                let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
                matmul::triangular::matmul(c, lower, mode, a, full, b, full, alpha, par);
            }

            #[inline(never)]
            fn copy(mut to: MatMut<Self>, from: MatRef<Self>) {
                to.copy_from(from);
            }

            #[inline(never)]
            fn cholesky(matrix: MatMut<Self>, par: Par) -> Result<(), usize> {
                let room =
                    llt::cholesky_in_place_scratch::<Self>(matrix.nrows(), par, Default::default());
                let mut room = MemBuffer::new(room);
                let no_jitter = llt::LltRegularization::default();
                match llt::cholesky_in_place(
                    matrix,
                    no_jitter,
                    par,
                    MemStack::new(&mut room),
                    Default::default(),
                ) {
                    Ok(_) => Ok(()),
                    Err(llt::LltError::NonPositivePivot { index }) => Err(index),
                }
            }

            #[inline(never)]
            fn solve_lower(lower: MatRef<Self>, x: MatMut<Self>, par: Par) {
                triangular_solve::solve_lower_triangular_in_place(lower, x, par);
            }

            #[inline(never)]
            fn solve_upper(upper: MatRef<Self>, x: MatMut<Self>, par: Par) {
                triangular_solve::solve_upper_triangular_in_place(upper, x, par);
            }

            #[inline(never)]
            fn invert_lower(inverse: MatMut<Self>, lower: MatRef<Self>, par: Par) {
                triangular_inverse::invert_lower_triangular(inverse, lower, par);
            }

            #[inline(never)]
            fn plan_complex(len: usize) -> Pair<dyn Fft<Self>, dyn Fft<Self>> {
                let mut planner = FftPlanner::new();
                (planner.plan_fft_forward(len), planner.plan_fft_inverse(len))
            }

            #[inline(never)]
            fn plan_real(len: usize) -> Pair<dyn RealToComplex<Self>, dyn ComplexToReal<Self>> {
                let mut planner = RealFftPlanner::new();
                (planner.plan_fft_forward(len), planner.plan_fft_inverse(len))
            }
        }
    };
}

kernels!(f32);
kernels!(f64);

/// Around a millisecond of work. Smaller kernels lose more in waking threads than they gain.
const MAX_SERIAL_OPERATIONS: usize = 20_000_000;

/// The threads for a kernel of this many operations.
pub(crate) fn threads_for(operations: usize) -> Par {
    if operations > MAX_SERIAL_OPERATIONS && rayon::current_num_threads() > 1 {
        Par::rayon(0)
    } else {
        Par::Seq
    }
}
