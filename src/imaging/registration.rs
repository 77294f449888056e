//! The shifts between frames, from the frames alone.
//!
//! The peak of a cross-correlation gives each shift to a pixel. Gauss–Newton steps on smoothed frames
//! (Lucas and Kanade, 1981) refine it. Smoothing removes most of what is aliased, which does not move
//! with the scene.

use nalgebra::{Matrix2, Vector2};

use super::guess::tapered;
use super::resampling::cubic_weights;
use super::restoration::{check_frames, checked_factor};
use crate::error::{ensure, error};
use crate::linalg::fft::{Fft, complex};
use crate::operator::Convolution;
use crate::{Field, Grid, Operator, Result, Scratch};

/// Each frame's shift `[r, c]` from the first, in scene pixels, for shifts of up to a quarter of a frame.
///
/// NaN pixels are left out. The frames must be at least 16 pixels on a side, and have detail along both axes.
pub fn estimate_shifts(frames: &[Field<f64, 2>], factor: f64) -> Result<Vec<[f64; 2]>> {
    let (shape, factor) = (check_frames(frames)?, checked_factor(factor)?);
    let mut shifts = vec![[0.0; 2]];
    if frames.len() > 1 {
        ensure!(
            shape[0].min(shape[1]) >= 16,
            Shape,
            "frames of under 16 pixels on a side are too small to align; give the shifts"
        );
        let first = smoothed(&frames[0])?;
        for (index, frame) in frames.iter().enumerate().skip(1) {
            let shift = refine(&first, &smoothed(frame)?, whole_shift(&frames[0], frame));
            let failure = || {
                error!(
                    NotConverged,
                    "frame {} cannot be aligned with the first: they share too little detail",
                    index + 1
                )
                .advice("Give the shifts.")
            };
            shifts.push((shift.ok_or_else(failure)? * factor).into());
        }
    }
    Ok(shifts)
}

/// Under a Gaussian of one pixel. It is NaN within two pixels of the edge, and wherever at most 40% of that is measured.
fn smoothed(frame: &Field<f64, 2>) -> Result<Field<f64, 2>> {
    let blur = Convolution::new(
        Grid::zero(frame.shape()),
        &super::Psf::gaussian_within(3, 2.355)?.kernel,
    )?;
    let sums = blur.map(frame.map(|value| if value.is_nan() { 0.0 } else { value }))?;
    let shares = blur.map(frame.map(|value| f64::from(!value.is_nan())))?;
    let [rows, columns] = frame.shape();
    Ok(Field::from_fn([rows, columns], |[row, column]| {
        let (at, inside) = (
            row * columns + column,
            (2..rows - 2).contains(&row) && (2..columns - 2).contains(&column),
        );
        if inside && shares[at] > 0.4 {
            sums[at] / shares[at]
        } else {
            f64::NAN
        }
    }))
}

/// The whole `s` for which `frame(i)` is most like `first(i + s)`. Partial whitening sharpens the peak.
fn whole_shift(first: &Field<f64, 2>, frame: &Field<f64, 2>) -> Vector2<f64> {
    let (shape, fft) = (first.shape(), Fft::new(&first.shape()));
    let moved = fft.spectrum_of(tapered(frame, [0; 2], shape).as_slice());
    let mut likeness = tapered(first, [0; 2], shape);
    fft.filter(likeness.as_mut_slice(), &mut Scratch::new(), |spectrum| {
        for (value, moved) in spectrum.iter_mut().zip(complex(&moved)) {
            let cross = *value * moved.conj();
            *value = cross / cross.norm().sqrt().max(f64::MIN_POSITIVE);
        }
    });
    let [rows, columns] = shape.map(|side| side as isize);
    let lags = (-rows / 4..=rows / 4)
        .flat_map(|down| (-columns / 4..=columns / 4).map(move |across| (down, across)));
    let score = |&(down, across): &(isize, isize)| {
        likeness[[
            down.rem_euclid(rows) as usize,
            across.rem_euclid(columns) as usize,
        ]]
    };
    let (down, across) = lags
        .max_by(|a, b| score(a).total_cmp(&score(b)))
        .unwrap_or_default();
    Vector2::new(down as f64, across as f64)
}

fn moved(frame: &Field<f64, 2>, shift: Vector2<f64>) -> Field<f64, 2> {
    let ([rows, columns], whole) = (frame.shape(), shift.map(f64::floor));
    let (down, across) = (
        cubic_weights(shift[0] - whole[0]),
        cubic_weights(shift[1] - whole[1]),
    );
    Field::from_fn([rows, columns], |[row, column]| {
        let corner = row
            .checked_add_signed(whole[0] as isize - 1)
            .zip(column.checked_add_signed(whole[1] as isize - 1));
        let Some((top, left)) =
            corner.filter(|&(top, left)| top + 4 <= rows && left + 4 <= columns)
        else {
            return f64::NAN;
        };
        let line = |row: usize| {
            frame.as_slice()[(top + row) * columns + left..]
                .iter()
                .zip(across)
                .map(|(value, weight)| value * weight)
                .sum::<f64>()
        };
        (0..4).map(|row| down[row] * line(row)).sum()
    })
}

fn refine(
    first: &Field<f64, 2>,
    frame: &Field<f64, 2>,
    mut shift: Vector2<f64>,
) -> Option<Vector2<f64>> {
    let ([rows, columns], start) = (first.shape(), shift);
    for _ in 0..100 {
        let (first, mut normal, mut pull) =
            (moved(first, shift), Matrix2::zeros(), Vector2::zeros());
        let middle =
            |row: usize, column: usize| (first[[row, column]] + frame[[row, column]]) / 2.0;
        for (row, column) in
            (1..rows - 1).flat_map(|row| (1..columns - 1).map(move |column| (row, column)))
        {
            let slope = Vector2::new(
                middle(row + 1, column) - middle(row - 1, column),
                middle(row, column + 1) - middle(row, column - 1),
            ) / 2.0;
            let gap = frame[[row, column]] - first[[row, column]];
            if (gap + slope.sum()).is_finite() {
                normal += slope * slope.transpose();
                pull += slope * gap;
            }
        }
        let step = (normal.determinant() > 1e-8 * normal.trace().powi(2))
            .then(|| normal.try_inverse())??
            * pull;
        shift += step;
        ((shift - start).amax() < 4.0).then_some(())?;
        if step.amax() < 1e-3 {
            return Some(shift);
        }
    }
    None
}
