//! Starting values, from Whittle's likelihood of the frames' periodogram. They only shorten the burn-in.

use std::f64::consts::{PI, TAU};

use num_complex::Complex;

use crate::Field;
use crate::field::shape;
use crate::linalg::fft::{Fft, complex};

/// A larger frame is judged by its middle.
const MAX_SIDE: usize = 192;

/// The power of a frame at each frequency but the lowest, which the taper smears.
pub(super) struct Periodogram {
    /// In cycles for each scene pixel.
    frequencies: Vec<[f64; 2]>,
    powers: Vec<f64>,
    factor: f64,
}

/// The frame less its mean, with zeros where it was not measured, under a Hann taper.
pub(super) fn tapered(
    frame: &Field<f64, 2>,
    corner: [usize; 2],
    sides: [usize; 2],
) -> Field<f64, 2> {
    let part = Field::from_fn(sides, |at| frame[[corner[0] + at[0], corner[1] + at[1]]]);
    let measured = part.as_slice().iter().filter(|value| !value.is_nan());
    let level = measured.clone().sum::<f64>() / measured.count().max(1) as f64;
    let taper = |at: [usize; 2], axis: usize| {
        (PI * (at[axis] as f64 + 0.5) / sides[axis] as f64)
            .sin()
            .powi(2)
            * (8f64 / 3.0).sqrt()
    };
    Field::from_fn(sides, |at| {
        if part[at].is_nan() {
            0.0
        } else {
            (part[at] - level) * taper(at, 0) * taper(at, 1)
        }
    })
}

/// Fills each hole with the last value measured before it, since zeros would look like strong noise.
fn filled(frame: &Field<f64, 2>) -> Field<f64, 2> {
    let mut last = frame
        .as_slice()
        .iter()
        .copied()
        .find(|value| !value.is_nan())
        .unwrap_or(0.0);
    frame.map(|value| {
        last = if value.is_nan() { last } else { value };
        last
    })
}

impl Periodogram {
    pub(super) fn new(frame: &Field<f64, 2>, factor: f64) -> Self {
        let sides = frame.shape().map(|side| side.min(MAX_SIDE));
        let part = tapered(
            &filled(frame),
            [0, 1].map(|axis| (frame.shape()[axis] - sides[axis]) / 2),
            sides,
        );
        let (fft, long) = (Fft::new(&sides), shape::squeeze(&sides).len());
        let spectrum = fft.spectrum_of(part.as_slice());
        let mut periodogram = Self {
            frequencies: Vec::new(),
            powers: Vec::new(),
            factor,
        };
        shape::for_each(&sides, |at| {
            let signed = [0, 1].map(|axis| shape::signed(at[axis], sides[axis]));
            let (position, mirrored) = if long == 2 {
                fft.position(at)
            } else {
                fft.position(&[at[0] + at[1]])
            };
            if !mirrored && signed[0].hypot(signed[1]) > 2.0 {
                periodogram
                    .frequencies
                    .push([0, 1].map(|axis| signed[axis] / (sides[axis] as f64 * factor)));
                periodogram
                    .powers
                    .push(complex(&spectrum)[position].norm_sqr() / fft.sites() as f64);
            }
        });
        periodogram
    }

    /// The most likely precisions of the noise and of a smooth prior under this blur, and minus their log-likelihood.
    pub(super) fn fit(&self, kernel: &Field<f64, 2>) -> Option<([f64; 2], f64)> {
        let [rows, columns] = kernel.shape();
        let signal = |&[down, across]: &[f64; 2]| {
            let horner = |values: &mut dyn Iterator<Item = Complex<f64>>, turns: f64| {
                let step = Complex::cis(TAU * turns);
                values.fold(Complex::ZERO, |sum, value| sum * step + value)
            };
            let mut lines = (0..rows).map(|row| {
                horner(
                    &mut (0..columns).map(|column| kernel[[row, column]].into()),
                    across,
                )
            });
            let laplacian = 4.0 - 2.0 * (TAU * down).cos() - 2.0 * (TAU * across).cos();
            horner(&mut lines, down).norm_sqr() / (laplacian * self.factor).powi(2)
        };
        let (signals, count) = (
            self.frequencies.iter().map(signal).collect::<Vec<_>>(),
            self.powers.len() as f64,
        );
        // Given the ratio of the precisions, the best noise variance is a mean.
        let at_ratio = |step: i32| {
            let ratio = (f64::from(step) / 3.0).exp();
            let variance = signals
                .iter()
                .zip(&self.powers)
                .map(|(signal, power)| power / (1.0 + ratio * signal))
                .sum::<f64>()
                / count;
            let cost = count * variance.ln()
                + signals
                    .iter()
                    .map(|signal| (ratio * signal).ln_1p())
                    .sum::<f64>();
            ([1.0 / variance, 1.0 / (variance * ratio)], cost)
        };
        (-20..=36)
            .map(at_ratio)
            .filter(|fit| fit.1.is_finite())
            .min_by(|a, b| a.1.total_cmp(&b.1))
    }
}
