//! The shifts between frames, from the frames alone.
//!
//! The peak of a cross-correlation gives each shift to a pixel. Gauss–Newton steps on smoothed
//! frames (Lucas and Kanade, 1981) refine it. Smoothing removes most of what is aliased, which does
//! not move with the scene.

use nalgebra::{Matrix2, Vector2};

use super::frames::{check_factor, check_frames, tapered};
use super::psf::Psf;
use super::resampling::cubic_weights;
use crate::error::{ensure, error};
use crate::linalg::fft::{Fft, complex};
use crate::operator::Convolution;
use crate::{Field, Grid, Operator, Result, Scratch};

/// The margins of smoothing and interpolation would leave too little of a smaller frame.
const MIN_SIDE: usize = 16;

/// The full width at half maximum of a Gaussian with a standard deviation of one pixel.
const SMOOTHING_FWHM: f64 = 2.355;

/// The smoothing kernel is cut at three standard deviations.
const SMOOTHING_RADIUS: usize = 3;

/// A smoothed pixel counts if more than this share of its kernel was measured. A higher share
/// would bias it less, and discard more around each hole.
const MIN_COVERAGE: f64 = 0.4;

/// Gauss–Newton steps stop when they are shorter than this, in frame pixels.
const TOLERANCE: f64 = 1e-3;

/// They are given up after this many, or once they stray this many pixels from the peak of the
/// correlation. Both limits are loose: they only tell failure from slow progress.
const MAX_STEPS: usize = 100;
const MAX_DRIFT: f64 = 4.0;

/// The normal matrix's determinant over its squared trace is about the ratio of its eigenvalues.
/// Below this, the frames are taken to have detail along one direction only.
const MIN_EIGENVALUE_RATIO: f64 = 1e-8;

/// Each frame's shift `[r, c]` from the first, in scene pixels, for shifts of up to a quarter of a
/// frame.
///
/// NaN pixels are left out. The frames must be at least 16 pixels on a side, and have detail along
/// both axes.
pub fn estimate_shifts(frames: &[Field<f64, 2>], factor: f64) -> Result<Vec<[f64; 2]>> {
    let shape = check_frames(frames)?;
    check_factor(factor)?;
    let mut shifts = vec![[0.0; 2]];
    if frames.len() == 1 {
        return Ok(shifts);
    }
    ensure!(
        shape[0].min(shape[1]) >= MIN_SIDE,
        Shape,
        "frames of under {MIN_SIDE} pixels on a side are too small to align; give the shifts"
    );
    let first = smoothed(&frames[0])?;
    for (frame, number) in frames[1..].iter().zip(2..) {
        let start = correlation_peak(&frames[0], frame);
        let Some(shift) = lucas_kanade(&first, &smoothed(frame)?, start) else {
            return Err(error!(
                NotConverged,
                "frame {number} cannot be aligned with the first: they share too little detail"
            )
            .advice("Give the shifts."));
        };
        shifts.push((shift * factor).into());
    }
    Ok(shifts)
}

/// The frame under a Gaussian, normalised by the share of the kernel that was measured.
///
/// It is NaN where that share is too low, and within two pixels of the edge.
fn smoothed(frame: &Field<f64, 2>) -> Result<Field<f64, 2>> {
    let psf = Psf::gaussian_within(SMOOTHING_RADIUS, SMOOTHING_FWHM)?;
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

/// The whole `s` for which `frame(i)` is most like `first(i + s)`.
fn correlation_peak(first: &Field<f64, 2>, frame: &Field<f64, 2>) -> Vector2<f64> {
    let shape = first.shape();
    let fft = Fft::new(&shape);
    let of_frame = fft.spectrum_of(tapered(frame, [0; 2], shape).as_slice());
    let mut correlation = tapered(first, [0; 2], shape);
    fft.filter(
        correlation.as_mut_slice(),
        &mut Scratch::new(),
        |spectrum| {
            for (value, of_frame) in spectrum.iter_mut().zip(complex(&of_frame)) {
                // Dividing by the root of the modulus sharpens the peak. It is halfway between
                // plain correlation and phase correlation, which would amplify the noise.
                let cross = *value * of_frame.conj();
                *value = cross / cross.norm().sqrt().max(f64::MIN_POSITIVE);
            }
        },
    );
    let [rows, columns] = shape.map(|side| side as isize);
    let lags = (-rows / 4..=rows / 4)
        .flat_map(|down| (-columns / 4..=columns / 4).map(move |across| (down, across)));
    let score = |&(down, across): &(isize, isize)| {
        let row = down.rem_euclid(rows) as usize;
        let column = across.rem_euclid(columns) as usize;
        correlation[[row, column]]
    };
    let (down, across) = lags
        .max_by(|a, b| score(a).total_cmp(&score(b)))
        .unwrap_or_default();
    Vector2::new(down as f64, across as f64)
}

/// `frame(i + shift)` by cubic interpolation. It is NaN where that needs pixels beyond the edge.
fn shifted(frame: &Field<f64, 2>, shift: Vector2<f64>) -> Field<f64, 2> {
    let [rows, columns] = frame.shape();
    let whole = shift.map(f64::floor);
    let down = cubic_weights(shift[0] - whole[0]);
    let across = cubic_weights(shift[1] - whole[1]);
    Field::from_fn([rows, columns], |[row, column]| {
        let top = row.checked_add_signed(whole[0] as isize - 1);
        let left = column.checked_add_signed(whole[1] as isize - 1);
        let (Some(top), Some(left)) = (top, left) else {
            return f64::NAN;
        };
        if top + 4 > rows || left + 4 > columns {
            return f64::NAN;
        }
        let along_row = |row: usize| {
            frame.as_slice()[(top + row) * columns + left..]
                .iter()
                .zip(across)
                .map(|(value, weight)| value * weight)
                .sum::<f64>()
        };
        (0..4).map(|row| down[row] * along_row(row)).sum()
    })
}

/// The `s` near `start` that minimises `Σ (frame(i) − first(i + s))²`, if the steps converge.
fn lucas_kanade(
    first: &Field<f64, 2>,
    frame: &Field<f64, 2>,
    start: Vector2<f64>,
) -> Option<Vector2<f64>> {
    let [rows, columns] = first.shape();
    let mut shift = start;
    for _ in 0..MAX_STEPS {
        // The step solves `(Σ g gᵀ) δ = Σ g r`, for the residual `r` and the gradient `g`. The
        // gradient is that of the mean of the two frames, by central differences.
        let first = shifted(first, shift);
        let mean = |row: usize, column: usize| (first[[row, column]] + frame[[row, column]]) / 2.0;
        let mut normal = Matrix2::zeros();
        let mut rhs = Vector2::zeros();
        for row in 1..rows - 1 {
            for column in 1..columns - 1 {
                let gradient = Vector2::new(
                    mean(row + 1, column) - mean(row - 1, column),
                    mean(row, column + 1) - mean(row, column - 1),
                ) / 2.0;
                let residual = frame[[row, column]] - first[[row, column]];
                if (residual + gradient.sum()).is_finite() {
                    normal += gradient * gradient.transpose();
                    rhs += gradient * residual;
                }
            }
        }
        // Both tests are written so that a NaN fails them.
        let is_determined = normal.determinant() > MIN_EIGENVALUE_RATIO * normal.trace().powi(2);
        if !is_determined {
            return None;
        }
        let step = normal.try_inverse()? * rhs;
        shift += step;
        let is_near_start = (shift - start).amax() < MAX_DRIFT;
        if !is_near_start {
            return None;
        }
        if step.amax() < TOLERANCE {
            return Some(shift);
        }
    }
    None
}
