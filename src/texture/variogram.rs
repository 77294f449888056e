//! The empirical variogram, by which a result is compared with its exemplar.

use crate::field::shape;
use crate::{Field, Real};

/// Half the mean squared difference at each lag from 1 to `lags`.
///
/// It is pooled over the axes, and leaves out the pairs with a NaN.
pub fn variogram<T: Real, const D: usize>(field: &Field<T, D>, lags: usize) -> Vec<f64> {
    let grid = field.shape();
    let values = field.as_slice();
    let at_lag = |lag: usize| {
        let mut sum = 0.0;
        let mut pairs = 0.0;
        for (&side, stride) in grid.iter().zip(shape::strides(&grid)) {
            for site in (0..values.len()).filter(|site| site / stride % side + lag < side) {
                let square = (values[site] - values[site + lag * stride]).widen().powi(2);
                if !square.is_nan() {
                    sum += square;
                    pairs += 1.0;
                }
            }
        }
        sum / (2.0 * pairs)
    };
    (1..=lags).map(at_lag).collect()
}
