//! The scale of an error map, on which a faint error shows beside a gross one.

/// Right draws stay within 4 standard errors at all but one site in 16,000.
const MIN_LIMIT: f64 = 4.0;
/// An error beyond this many standard errors is certain, and only its order of magnitude matters.
const LINEAR_LIMIT: f64 = 10.0;
/// The share of a wider scale that the linear part keeps.
const LINEAR_SHARE: f64 = 0.6;
/// Rounding this up cannot overflow.
const MAX_LIMIT: f64 = 1e300;

/// Symmetric about zero, linear up to 10 standard errors, and logarithmic beyond.
#[derive(Clone, Copy)]
pub struct ErrorScale {
    limit: f64,
}

impl ErrorScale {
    /// The narrowest scale with round ends that covers the finite values.
    pub fn covering(values: &[f64]) -> Self {
        let sizes = values.iter().map(|value| value.abs());
        let largest = sizes
            .filter(|size| size.is_finite())
            .fold(MIN_LIMIT, f64::max);
        let largest = largest.min(MAX_LIMIT);
        let step = if largest <= LINEAR_LIMIT {
            2.0
        } else {
            10f64.powf(largest.log10().floor())
        };
        Self {
            limit: (largest / step).ceil() * step,
        }
    }

    pub fn is_linear(self) -> bool {
        self.limit <= LINEAR_LIMIT
    }

    /// Where a value falls, from −1 to 1. NaN stays NaN.
    pub fn position(self, value: f64) -> f64 {
        let value = value.clamp(-self.limit, self.limit);
        if self.is_linear() {
            return value / self.limit;
        }
        if value.abs() <= LINEAR_LIMIT {
            return LINEAR_SHARE * value / LINEAR_LIMIT;
        }
        let beyond = (value.abs() / LINEAR_LIMIT).ln() / (self.limit / LINEAR_LIMIT).ln();
        (LINEAR_SHARE + (1.0 - LINEAR_SHARE) * beyond).copysign(value)
    }

    /// The positions and labels of the ticks.
    pub fn ticks(self) -> Vec<(f64, String)> {
        let sizes = if self.is_linear() {
            vec![self.limit / 2.0, self.limit]
        } else {
            vec![LINEAR_LIMIT / 2.0, LINEAR_LIMIT, self.limit]
        };
        let mut ticks = vec![(0.0, "0".to_owned())];
        for size in sizes {
            let label = if size < 1e4 {
                format!("{size:.0}")
            } else {
                format!("{size:.0e}")
            };
            ticks.push((self.position(-size), format!("−{label}")));
            ticks.push((self.position(size), label));
        }
        ticks
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_scale_adapts_and_keeps_faint_errors_visible() {
        let limit = |value| ErrorScale::covering(&[value, f64::NAN, f64::INFINITY]).limit;
        assert_eq!([0.1, -4.5, 10.0, 31.0].map(limit), [4.0, 6.0, 10.0, 40.0]);
        let gross = ErrorScale::covering(&[f64::MAX]);
        assert!(gross.position(5.0) >= 0.3 && gross.position(f64::NEG_INFINITY) == -1.0);
    }
}
