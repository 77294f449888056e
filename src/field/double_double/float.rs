//! The traits of num-traits, for [`DoubleDouble`].

use std::num::FpCategory;

use faer::fx128;
use num_traits::{Float, FromPrimitive, Num, NumCast, One, Signed, ToPrimitive, Zero};

use super::DoubleDouble;

impl Zero for DoubleDouble {
    #[inline(always)]
    fn zero() -> Self {
        Self::ZERO
    }

    fn is_zero(&self) -> bool {
        self.high() == 0.0
    }
}

impl One for DoubleDouble {
    #[inline(always)]
    fn one() -> Self {
        Self::ONE
    }
}

/// Text is read with the digits of `f64`.
impl Num for DoubleDouble {
    type FromStrRadixErr = <f64 as Num>::FromStrRadixErr;

    fn from_str_radix(text: &str, radix: u32) -> Result<Self, Self::FromStrRadixErr> {
        <f64 as Num>::from_str_radix(text, radix).map(Into::into)
    }
}

impl Signed for DoubleDouble {
    fn abs(&self) -> Self {
        Float::abs(*self)
    }

    fn abs_sub(&self, other: &Self) -> Self {
        Float::abs_sub(*self, *other)
    }

    fn signum(&self) -> Self {
        Float::signum(*self)
    }

    fn is_positive(&self) -> bool {
        self.is_sign_positive()
    }

    fn is_negative(&self) -> bool {
        self.is_sign_negative()
    }
}

impl DoubleDouble {
    fn of_integer(value: i128) -> Self {
        let high = value as f64;
        of(high) + of((value - high as i128) as f64)
    }

    fn integer_part(self) -> Option<i128> {
        let whole = self.trunc();
        whole.high().to_i128()?.checked_add(whole.low().to_i128()?)
    }
}

fn of(value: f64) -> DoubleDouble {
    value.into()
}

impl ToPrimitive for DoubleDouble {
    fn to_i64(&self) -> Option<i64> {
        self.integer_part()?.to_i64()
    }

    fn to_u64(&self) -> Option<u64> {
        self.integer_part()?.to_u64()
    }

    fn to_f64(&self) -> Option<f64> {
        Some(self.high())
    }
}

impl FromPrimitive for DoubleDouble {
    fn from_i64(value: i64) -> Option<Self> {
        Some(Self::of_integer(value.into()))
    }

    fn from_u64(value: u64) -> Option<Self> {
        Some(Self::of_integer(value.into()))
    }

    fn from_f64(value: f64) -> Option<Self> {
        Some(of(value))
    }
}

impl NumCast for DoubleDouble {
    fn from<N: ToPrimitive>(value: N) -> Option<Self> {
        value.to_f64().map(of)
    }
}

macro_rules! constants {
    ($($name:ident $value:expr;)+) => {$(
        fn $name() -> Self {
            of($value)
        }
    )+};
}

/// Methods whose answer the high part gives.
macro_rules! by_the_high_part {
    ($answer:ty: $($name:ident)+) => {$(
        #[inline]
        fn $name(self) -> $answer {
            Float::$name(self.high()).into()
        }
    )+};
}

impl Float for DoubleDouble {
    constants! {
        nan f64::NAN;
        infinity f64::INFINITY;
        neg_infinity f64::NEG_INFINITY;
        neg_zero -0.0;
        min_value f64::MIN;
        min_positive_value f64::MIN_POSITIVE;
        max_value f64::MAX;
        epsilon f64::EPSILON * f64::EPSILON;
    }

    by_the_high_part!(bool: is_nan is_infinite is_finite is_normal is_sign_positive is_sign_negative);
    by_the_high_part!(FpCategory: classify);
    by_the_high_part!((u64, i16, i8): integer_decode);
    by_the_high_part!(Self: signum sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh);

    fn atan2(self, other: Self) -> Self {
        of(self.high().atan2(other.high()))
    }

    fn sin_cos(self) -> (Self, Self) {
        (self.sin(), self.cos())
    }

    fn floor(self) -> Self {
        let high = self.high().floor();
        if high == self.high() {
            of(high) + of(self.low().floor())
        } else {
            of(high)
        }
    }

    fn ceil(self) -> Self {
        -(-self).floor()
    }

    fn round(self) -> Self {
        (Float::abs(self) + of(0.5)).floor().copysign(self)
    }

    fn trunc(self) -> Self {
        Float::abs(self).floor().copysign(self)
    }

    fn fract(self) -> Self {
        self - self.trunc()
    }

    #[inline]
    fn abs(self) -> Self {
        if self.is_sign_negative() { -self } else { self }
    }

    fn mul_add(self, factor: Self, term: Self) -> Self {
        self * factor + term
    }

    fn recip(self) -> Self {
        Self::ONE / self
    }

    fn powi(self, power: i32) -> Self {
        let positive = num_traits::pow(self, power.unsigned_abs() as usize);
        if power < 0 {
            positive.recip()
        } else {
            positive
        }
    }

    fn powf(self, power: Self) -> Self {
        match power.to_i32().filter(|_| power.fract().is_zero()) {
            Some(whole) => self.powi(whole),
            None => (power * self.ln()).exp(),
        }
    }

    fn sqrt(self) -> Self {
        Self::unless_infinite(self.0.sqrt(), self.high().sqrt())
    }

    fn exp(self) -> Self {
        let plain = self.high().exp();
        if plain.is_normal() {
            Self::unless_infinite(self.0.exp(), plain)
        } else {
            of(plain)
        }
    }

    fn ln(self) -> Self {
        let plain = self.high().ln();
        if plain.is_finite() {
            Self::unless_infinite(self.0.ln(), plain)
        } else {
            of(plain)
        }
    }

    fn exp2(self) -> Self {
        (self * Self(fx128::LN_2)).exp()
    }

    fn log(self, base: Self) -> Self {
        self.ln() / base.ln()
    }

    fn log2(self) -> Self {
        self.ln() / Self(fx128::LN_2)
    }

    fn log10(self) -> Self {
        self.ln() / Self(fx128::LN_10)
    }

    fn max(self, other: Self) -> Self {
        if self.is_nan() || other > self {
            other
        } else {
            self
        }
    }

    fn min(self, other: Self) -> Self {
        -Float::max(-self, -other)
    }

    fn abs_sub(self, other: Self) -> Self {
        Float::max(self - other, Self::ZERO)
    }

    fn cbrt(self) -> Self {
        let root = of(self.high().cbrt());
        if !self.is_normal() {
            return root;
        }
        // One step of Newton's method doubles the digits.
        root + (self / (root * root) - root) / of(3.0)
    }

    fn hypot(self, other: Self) -> Self {
        let scale = of(self.high().hypot(other.high()));
        if !scale.is_normal() {
            return scale;
        }
        scale * ((self / scale).powi(2) + (other / scale).powi(2)).sqrt()
    }

    /// Below `ε` the difference would keep fewer digits than `f64` has.
    fn exp_m1(self) -> Self {
        if self.high().abs() < f64::EPSILON {
            self + self * self / of(2.0)
        } else {
            self.exp() - Self::ONE
        }
    }

    fn ln_1p(self) -> Self {
        if self.high().abs() < f64::EPSILON {
            self - self * self / of(2.0)
        } else {
            (Self::ONE + self).ln()
        }
    }
}
