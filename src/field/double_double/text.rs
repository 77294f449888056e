//! The decimal digits of a [`DoubleDouble`].

use std::fmt::{self, Debug, Display, Formatter, LowerExp};

use num_traits::Float;

use super::DoubleDouble;

/// The decimals that follow the first digit, unless a precision is given.
const DECIMALS: usize = 30;

impl LowerExp for DoubleDouble {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let decimals = f.precision().unwrap_or(DECIMALS);
        // Powers of ten would overflow at the ends of the range, where the low part is lost anyway.
        if self.low() == 0.0 || decimals < 15 || !(1e-290..1e290).contains(&self.high().abs()) {
            return LowerExp::fmt(&self.high(), f);
        }
        let ten = Self::from(10.0);
        let half_unit = Self::from(0.5) / ten.powi(decimals.min(2 * DECIMALS) as i32);
        // The logarithm may be one too large just below a power of ten, so the search starts lower.
        let mut exponent = self.high().abs().log10().floor() as i32 - 1;
        let scaled = |exponent: i32| self.abs() / ten.powi(exponent) + half_unit;
        while scaled(exponent) >= ten {
            exponent += 1;
        }
        let mut rest = scaled(exponent);
        let mut text = String::new();
        for _ in 0..=decimals {
            let digit = rest.floor();
            text += &digit.high().to_string();
            rest = (rest - digit) * ten;
        }
        text.insert(1, '.');
        f.pad_integral(self.high() > 0.0, "", &format!("{text}e{exponent}"))
    }
}

/// As an `f64` where that loses none of the digits asked for, and otherwise with an exponent.
impl Display for DoubleDouble {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.low() == 0.0 || f.precision().is_some_and(|decimals| decimals < 15) {
            Display::fmt(&self.high(), f)
        } else {
            LowerExp::fmt(self, f)
        }
    }
}

impl Debug for DoubleDouble {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}
