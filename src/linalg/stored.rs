//! Matrices as users store them: symmetric and semidefinite only up to the digits that were kept.

use super::sparse::{self, Sparse};
use crate::Result;
use crate::error::{ensure, error};

/// The format is judged from about this many values.
const SAMPLE: usize = 1000;

/// This many different values must use all of a format's digits. Fewer may have been typed.
const WITNESSES: usize = 4;

/// Text with fewer digits is taken as typed, and with more as a whole `f64`.
const ROUNDED_DIGITS: std::ops::RangeInclusive<usize> = 5..=14;

/// The asymmetry of a computed inverse is `ε` times the condition number. This admits 10¹⁰.
const INVERSE_ASYMMETRY: f64 = 1e-6;

/// No more than this share of the largest diagonal entry is ever taken for round-off.
const MAX_SHARE: f64 = 1e-3;

const SINGLE: f64 = f32::EPSILON as f64;

/// The relative precision that the values were stored with: that of `f32`, of text or of `f64`.
pub(crate) fn precision(values: &[f64]) -> f64 {
    // An odd step visits every column of a matrix whose side is a power of two.
    let sample = values.iter().step_by((values.len() / SAMPLE) | 1);
    let mut sample: Vec<f64> = sample.map(|value| value.abs()).collect();
    sample.retain(|value| value.is_normal());
    sample.sort_by(f64::total_cmp);
    sample.dedup();
    let uses_last_byte = |value: &&f64| (**value as f32).to_bits() & 0xff != 0;
    if sample.iter().all(|&value| f64::from(value as f32) == value)
        && sample.iter().filter(uses_last_byte).count() >= WITNESSES
    {
        return SINGLE;
    }
    let count_digits = |value: &f64| {
        let text = format!("{value:e}");
        let mantissa = text.bytes().take_while(|&byte| byte != b'e');
        mantissa.filter(u8::is_ascii_digit).count()
    };
    let digits: Vec<usize> = sample.iter().map(count_digits).collect();
    let most = digits.iter().copied().max().unwrap_or(0);
    let witnesses = digits.iter().filter(|&&digits| digits + 1 >= most).count();
    if ROUNDED_DIGITS.contains(&most) && witnesses >= WITNESSES {
        0.5 * 0.1f64.powi(most as i32 - 1)
    } else {
        f64::EPSILON
    }
}

/// The size up to which an entry may be round-off, whatever its own row's diagonal entry.
///
/// A posterior covariance is a difference of larger numbers, whose errors stay where the variances
/// have cancelled. That may take half the digits of a typical variance.
pub(crate) fn noise_floor(diagonal: &[f64], precision: f64) -> f64 {
    let mut sizes: Vec<f64> = diagonal.iter().map(|entry| entry.abs()).collect();
    sizes.sort_by(f64::total_cmp);
    let Some(&largest) = sizes.last() else {
        return 0.0;
    };
    let cancelled = precision.min(SINGLE).sqrt() * sizes[sizes.len() / 2];
    let rounded = 16.0 * (sizes.len() as f64).sqrt() * precision * largest;
    cancelled.max(rounded).min(MAX_SHARE * largest)
}

/// The relative asymmetry that is too small to mention.
///
/// Inverses and long sums of products lose a few digits, hence `64 ε`. Text files drop more, hence
/// `1e-9`.
pub(crate) fn symmetry_tolerance(epsilon: f64) -> f64 {
    (64.0 * epsilon).max(1e-9)
}

/// The relative asymmetry that may be round-off in these values, which came in a scalar of
/// precision `epsilon`.
pub(crate) fn greatest_asymmetry(values: &[f64], epsilon: f64) -> f64 {
    (64.0 * precision(values).max(epsilon)).clamp(INVERSE_ASYMMETRY, MAX_SHARE)
}

/// The symmetric part of a square, finite matrix that is symmetric up to round-off. `warnings`
/// hears of an asymmetry beyond [`symmetry_tolerance`].
///
/// An entry is judged against its two diagonal entries, so the units of each variable drop out.
pub(crate) fn symmetric_part(
    matrix: &Sparse,
    epsilon: f64,
    what: &str,
    warnings: &mut Vec<String>,
) -> Result<Sparse> {
    let (rows, columns) = (matrix.nrows(), matrix.ncols());
    ensure!(
        rows == columns,
        Shape,
        "{what} is not square: it is {rows}×{columns}"
    );
    if let Some((row, column, value)) = matrix.triplet_iter().find(|entry| !entry.2.is_finite()) {
        return Err(error!(
            NotFinite,
            "{what} is not finite: entry ({row}, {column}), counting from 0, is {value}"
        ));
    }
    let transposed = matrix.transpose();
    if transposed == *matrix {
        return Ok(transposed);
    }
    let diagonal = sparse::diagonal(matrix);
    let limit = greatest_asymmetry(matrix.values(), epsilon);
    let floor = noise_floor(&diagonal, precision(matrix.values()).max(epsilon));
    let mut worst: Option<(f64, usize, usize)> = None;
    let gaps = sparse::weighted_sum(&[matrix, &transposed], &[1.0, -1.0]);
    for (row, column, gap) in gaps.triplet_iter() {
        let gap = gap.abs();
        let scale = diagonal[row].abs().sqrt() * diagonal[column].abs().sqrt();
        if gap > (limit * scale).max(floor) {
            return Err(not_symmetric(matrix, row, column, what));
        }
        if gap > symmetry_tolerance(epsilon) * scale && worst.is_none_or(|(most, ..)| gap > most) {
            worst = Some((gap, row, column));
        }
    }
    if let Some((gap, row, column)) = worst {
        let share = gap
            / diagonal
                .iter()
                .fold(0.0, |most, entry| entry.abs().max(most));
        warnings.push(format!(
            "{what} differs from its transpose by up to {share:.1e} of its largest entry, at \
             ({row}, {column}), counting from 0. That was taken for round-off, and the mean of the two is used."
        ));
    }
    Ok(sparse::weighted_sum(&[matrix, &transposed], &[0.5, 0.5]))
}

fn not_symmetric(matrix: &Sparse, row: usize, column: usize, what: &str) -> crate::Error {
    let entry = |row, column| matrix.index_entry(row, column).into_value();
    error!(
        NotSymmetric,
        "{what} is not symmetric: entry ({row}, {column}), counting from 0, is {:e} but \
         ({column}, {row}) is {:e}",
        entry(row, column),
        entry(column, row)
    )
    .advice(
        "If that is only round-off, store the mean of the matrix and its transpose. If it is a \
         computed inverse, give the matrix that was inverted instead.",
    )
}
