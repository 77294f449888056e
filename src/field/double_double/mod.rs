//! A scalar of about 32 digits, as the sum of two `f64`. The arithmetic is that of faer's `fx128`.

mod float;
mod text;

use std::iter::Sum;
use std::ops::{
    Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Rem, RemAssign, Sub, SubAssign,
};

use faer::fx128;

/// A scalar with about 32 decimal digits and the range of `f64`. It is tens of times slower.
///
/// `dense`, `cholesky`, `tree` and `po` keep all its digits, so it gives a reference for a target
/// that is too ill-conditioned for `f64`. `docs/round-off.md` lists what it cannot do. Arithmetic,
/// roots, powers, `exp` and `ln` have all the digits. Trigonometric functions have those of `f64`.
///
/// ```
/// use gaussdraw::{Cholesky, DoubleDouble, Gaussian, Grid, Sampler, Stencil};
///
/// let walk = Gaussian::<DoubleDouble, 1>::on(Grid::zero([2]))
///     .prior(Stencil::laplacian())
///     .build()?;
/// let variance = Cholesky::new(&walk)?.variances()?[[0]];
/// assert_eq!(format!("{variance:.27e}"), "6.666666666666666666666666667e-1");
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, PartialOrd, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct DoubleDouble(fx128);

impl DoubleDouble {
    pub(crate) const ZERO: Self = Self(fx128::ZERO);
    pub(crate) const ONE: Self = Self(fx128::ONE);

    /// The nearest `f64`.
    #[inline(always)]
    pub fn high(self) -> f64 {
        self.0.0
    }

    /// What is left when [`high`](Self::high) is taken away.
    #[inline(always)]
    pub fn low(self) -> f64 {
        self.0.1
    }

    /// The correction of an infinite value is NaN, so there the plain result stands.
    #[inline(always)]
    fn unless_infinite(value: fx128, plain: f64) -> Self {
        if value.0.is_finite() {
            Self(value)
        } else {
            plain.into()
        }
    }
}

impl From<f64> for DoubleDouble {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self(fx128::from_f64(value))
    }
}

impl Default for DoubleDouble {
    fn default() -> Self {
        Self::ZERO
    }
}

macro_rules! arithmetic {
    ($($name:ident $method:ident $assign:ident $assign_method:ident $wide:expr;)+) => {$(
        impl $name for DoubleDouble {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::unless_infinite($wide(self.0, other.0), self.high().$method(other.high()))
            }
        }

        impl $assign for DoubleDouble {
            #[inline(always)]
            fn $assign_method(&mut self, other: Self) {
                *self = self.$method(other);
            }
        }
    )+};
}

// The operators of `fx128` add sloppily, which loses digits where terms cancel.
arithmetic! {
    Add add AddAssign add_assign fx128::add_accurate;
    Sub sub SubAssign sub_assign fx128::sub_accurate;
    Mul mul MulAssign mul_assign fx128::mul;
    Div div DivAssign div_assign fx128::div;
    Rem rem RemAssign rem_assign Rem::rem;
}

impl Neg for DoubleDouble {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self(-self.0)
    }
}

impl Sum for DoubleDouble {
    #[inline(always)]
    fn sum<I: Iterator<Item = Self>>(values: I) -> Self {
        values.fold(Self::ZERO, Add::add)
    }
}
