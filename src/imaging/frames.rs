//! Checks and preparation of the measured frames.

use std::f64::consts::PI;

use crate::error::{ensure, error};
use crate::field::shape;
use crate::{Field, Result};

/// A guard against a slip of the hand: at this factor, a frame's pixel is 4096 unknowns.
const MAX_FACTOR: f64 = 64.0;

/// The frames' one shape.
pub(super) fn check_frames(frames: &[Field<f64, 2>]) -> Result<[usize; 2]> {
    let first = frames
        .first()
        .ok_or_else(|| error!(Invalid, "there are no frames"))?
        .shape();
    shape::checked_len(&first)?;
    for (frame, number) in frames.iter().zip(1..) {
        ensure!(
            frame.shape() == first,
            Shape,
            "the frames differ in size: frame {number} is {}, but frame 1 is {}",
            shape::text(&frame.shape()),
            shape::text(&first)
        );
        ensure!(
            !frame.iter().any(|value| value.is_infinite()),
            NotFinite,
            "frame {number} has an infinite pixel"
        );
    }
    let mut measured = frames.iter().flatten().filter(|value| !value.is_nan());
    let level = measured
        .next()
        .ok_or_else(|| error!(Invalid, "no pixel was measured: all are NaN"))?;
    ensure!(
        measured.any(|value| value != level),
        Invalid,
        "the image is constant at {level}, so it shows neither noise nor detail to estimate"
    );
    Ok(first)
}

pub(super) fn check_factor(factor: f64) -> Result<()> {
    ensure!(
        (1.0..=MAX_FACTOR).contains(&factor),
        Invalid,
        "the factor must be from 1 to {MAX_FACTOR}, not {factor}"
    );
    Ok(())
}

/// A part of the frame less its mean, with zeros where it was not measured, under a Hann taper.
pub(super) fn tapered(
    frame: &Field<f64, 2>,
    corner: [usize; 2],
    sides: [usize; 2],
) -> Field<f64, 2> {
    let part = Field::from_fn(sides, |at| frame[[corner[0] + at[0], corner[1] + at[1]]]);
    let measured = part.iter().filter(|value| !value.is_nan());
    let mean = measured.clone().sum::<f64>() / measured.count().max(1) as f64;
    // `sin⁴` has mean 3/8, so this scaling keeps the power of white noise.
    let hann = |at: usize, side: usize| {
        (PI * (at as f64 + 0.5) / side as f64).sin().powi(2) * (8f64 / 3.0).sqrt()
    };
    Field::from_fn(sides, |at| {
        if part[at].is_nan() {
            0.0
        } else {
            (part[at] - mean) * hann(at[0], sides[0]) * hann(at[1], sides[1])
        }
    })
}
