//! The alignment of two frames by Gauss–Newton steps (Lucas and Kanade, 1981).
//!
//! The frames are smoothed first. That removes most of what is aliased, which does not move with
//! the scene. Shifts here are in frame pixels.

use nalgebra::{Matrix3, Vector3};

use super::alignment::Alignment;
use super::psf::Psf;
use super::resampling::cubic_weights;
use crate::linalg::vector::known_mean;
use crate::operator::Convolution;
use crate::{Field, Grid, Operator, Result};

/// The full width at half maximum of a Gaussian with a standard deviation of one pixel.
const SMOOTHING_FWHM: f64 = 2.355;

/// The smoothing kernel is cut at three standard deviations.
const SMOOTHING_RADIUS: usize = 3;

/// A smoothed pixel counts if more than this share of its kernel was measured. A higher share
/// would bias it less, and discard more around each hole.
const MIN_COVERAGE: f64 = 0.4;

/// Gauss–Newton steps stop when they are shorter than this, in frame pixels.
const TOLERANCE: f64 = 1e-3;

/// They are given up after this many, or once they stray this many pixels from their
/// start. Both limits are loose: they only tell failure from slow progress.
const MAX_STEPS: usize = 100;
const MAX_DRIFT: f64 = 4.0;

/// The normal matrix's determinant over its squared trace is about the ratio of its eigenvalues.
/// Below this, the frames are taken to have detail along one direction only.
const MIN_EIGENVALUE_RATIO: f64 = 1e-8;

/// What may differ between the frames, besides a shift.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Freedom {
    pub angle: bool,
    /// The gain and the offset.
    pub response: bool,
}

/// The frame under a Gaussian, normalised by the share of the kernel that was measured.
///
/// It is NaN where that share is too low, and within two pixels of the edge.
pub(super) fn smoothed(frame: &Field<f64, 2>) -> Result<Field<f64, 2>> {
    let psf = Psf::gaussian_within(SMOOTHING_RADIUS, &[SMOOTHING_FWHM; 2])?;
    let blur = Convolution::new(Grid::zero(frame.shape()), &psf.kernel)?;
    let sums = blur.map(frame.map(|value| if value.is_nan() { 0.0 } else { value }))?;
    let coverage = blur.map(frame.map(|value| f64::from(!value.is_nan())))?;
    let [rows, columns] = frame.shape();
    Ok(Field::from_fn([rows, columns], |[row, column]| {
        let at = row * columns + column;
        let inside = (2..rows - 2).contains(&row) && (2..columns - 2).contains(&column);
        if inside && coverage[at] > MIN_COVERAGE {
            sums[at] / coverage[at]
        } else {
            f64::NAN
        }
    }))
}

/// What a frame with this alignment would record of `first`, by cubic interpolation. It is NaN
/// where that needs pixels beyond the edge.
fn predicted(first: &Field<f64, 2>, alignment: Alignment) -> Field<f64, 2> {
    let [rows, columns] = first.shape();
    let position = alignment.positions([rows, columns], 1.0);
    Field::from_fn([rows, columns], |at| {
        let [row, column] = position(at);
        let [top, left] = [row.floor() - 1.0, column.floor() - 1.0];
        if top < 0.0 || left < 0.0 || top + 4.0 > rows as f64 || left + 4.0 > columns as f64 {
            return f64::NAN;
        }
        let down = cubic_weights(row - row.floor());
        let across = cubic_weights(column - column.floor());
        let along_row = |row: usize| {
            first.as_slice()[(top as usize + row) * columns + left as usize..]
                .iter()
                .zip(across)
                .map(|(value, weight)| value * weight)
                .sum::<f64>()
        };
        let seen: f64 = (0..4).map(|row| down[row] * along_row(row)).sum();
        alignment.gain * seen + alignment.offset
    })
}

/// `frame` less what the alignment predicts, with NaN where the two frames do not overlap.
pub(super) fn residuals(
    first: &Field<f64, 2>,
    frame: &Field<f64, 2>,
    alignment: Alignment,
) -> Field<f64, 2> {
    let predicted = predicted(first, alignment);
    Field::from_fn(frame.shape(), |at| frame[at] - predicted[at])
}

/// The alignment with the gain and offset that match the two frames' means and contrasts.
///
/// A regression would find too low a gain, since both frames are noisy.
pub(super) fn with_response(
    first: &Field<f64, 2>,
    frame: &Field<f64, 2>,
    alignment: Alignment,
) -> Alignment {
    let mut alignment = Alignment {
        gain: 1.0,
        offset: 0.0,
        ..alignment
    };
    let seen = predicted(first, alignment);
    let pairs = || seen.iter().zip(frame).filter(|(a, b)| !(*a + *b).is_nan());
    let [(from_mean, from_sd), (to_mean, to_sd)] = [0, 1].map(|which| {
        let values = || pairs().map(move |(&a, &b)| [a, b][which]);
        let mean = known_mean(values());
        (
            mean,
            known_mean(values().map(|value| (value - mean).powi(2))).sqrt(),
        )
    });
    if (to_sd / from_sd).is_normal() {
        alignment.gain = to_sd / from_sd;
        alignment.offset = to_mean - alignment.gain * from_mean;
    }
    alignment
}

/// The alignment near `start` with the least squared residuals, if the steps converge.
pub(super) fn refined(
    first: &Field<f64, 2>,
    frame: &Field<f64, 2>,
    start: Alignment,
    free: Freedom,
) -> Option<Alignment> {
    let [rows, columns] = first.shape();
    let centre = [rows, columns].map(|side| (side - 1) as f64 / 2.0);
    // The angle is measured by how far it moves a corner.
    let radius = centre[0].hypot(centre[1]);
    let mut alignment = Alignment {
        angle: if free.angle { start.angle } else { 0.0 },
        ..Alignment::shifted(start.shift)
    };
    for _ in 0..MAX_STEPS {
        if free.response {
            alignment = with_response(first, frame, alignment);
        }
        // The step solves `(Σ g gᵀ) δ = Σ g r`, for the residual `r` and the gradient `g`. The
        // gradient is that of the mean of the two frames, by central differences.
        let first = predicted(first, alignment);
        let mean = |row: usize, column: usize| (first[[row, column]] + frame[[row, column]]) / 2.0;
        let mut normal = Matrix3::zeros();
        let mut rhs = Vector3::zeros();
        for row in 1..rows - 1 {
            for column in 1..columns - 1 {
                let down = (mean(row + 1, column) - mean(row - 1, column)) / 2.0;
                let across = (mean(row, column + 1) - mean(row, column - 1)) / 2.0;
                let turning =
                    (row as f64 - centre[0]) * across - (column as f64 - centre[1]) * down;
                let gradient = Vector3::new(down, across, f64::from(free.angle) * turning / radius);
                let residual = frame[[row, column]] - first[[row, column]];
                if (residual + gradient.sum()).is_finite() {
                    normal += gradient * gradient.transpose();
                    rhs += gradient * residual;
                }
            }
        }
        // Both tests are written so that a NaN fails them.
        let of_shift = normal.fixed_view::<2, 2>(0, 0);
        let is_determined =
            of_shift.determinant() > MIN_EIGENVALUE_RATIO * of_shift.trace().powi(2);
        if !is_determined {
            return None;
        }
        if !free.angle {
            normal[(2, 2)] = normal[(0, 0)];
        }
        let step = normal.cholesky()?.solve(&rhs);
        // The gradient is along the frame's axes, and the shift along the first frame's.
        let (sin, cos) = alignment.angle.sin_cos();
        alignment.shift[0] += cos * step[0] - sin * step[1];
        alignment.shift[1] += sin * step[0] + cos * step[1];
        alignment.angle += step[2] / radius;
        let is_near_start =
            |axis: usize| (alignment.shift[axis] - start.shift[axis]).abs() < MAX_DRIFT;
        if !(0..2).all(is_near_start) {
            return None;
        }
        if step.amax() < TOLERANCE {
            return Some(alignment);
        }
    }
    None
}
