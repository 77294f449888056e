//! Starting values, from Whittle's likelihood of a frame. They only shorten the burn-in.
//!
//! With aliasing left out, a frame's spectrum is `S = (1 + ρ s)/γₙ`, where `ρ = γₙ/γₓ` and `s` is
//! the spectrum of the blurred prior at unit weight. Whittle's likelihood of the periodogram `I`
//! has `−2 log L = Σ (log S + I/S)`, summed over the frequencies.

use std::f64::consts::TAU;
use std::ops::RangeInclusive;

use num_complex::Complex;

use super::frames::tapered;
use crate::Field;
use crate::field::shape;
use crate::linalg::fft::{Fft, complex};

/// A larger frame is judged by its middle. More would give a better start, and take longer.
const MAX_SIDE: usize = 192;

/// The main lobe of the Hann taper smears the mean over the frequencies up to this index.
const MAIN_LOBE: f64 = 2.0;

/// The search is over `log ρ` in thirds, so `ρ` goes from about 10⁻³ to 10⁵ by factors of 1.4. A
/// finer grid would cost more, and the chain soon corrects an error of that size.
const LOG_RATIO_THIRDS: RangeInclusive<i32> = -20..=36;

/// The power of a frame at each frequency but the lowest.
pub(super) struct Periodogram {
    /// In cycles for each scene pixel.
    frequencies: Vec<[f64; 2]>,
    powers: Vec<f64>,
    factor: f64,
}

/// The most likely precisions under one blur.
pub(super) struct Fit {
    /// `γₙ` and `γₓ`, in the order of the terms.
    pub precisions: [f64; 2],
    /// `−2 log L`, up to a constant.
    pub deviance: f64,
}

/// Fills each hole with the last value measured before it, since zeros would look like strong
/// noise.
pub(super) fn filled(frame: &Field<f64, 2>) -> Field<f64, 2> {
    let first = frame.iter().copied().find(|value| !value.is_nan());
    let mut last = first.unwrap_or(0.0);
    frame.map(|value| {
        if !value.is_nan() {
            last = value;
        }
        last
    })
}

impl Periodogram {
    pub(super) fn new(frame: &Field<f64, 2>, factor: f64) -> Self {
        let sides = frame.shape().map(|side| side.min(MAX_SIDE));
        let corner = [0, 1].map(|axis| (frame.shape()[axis] - sides[axis]) / 2);
        let fft = Fft::new(&sides);
        let spectrum = fft.spectrum_of(tapered(&filled(frame), corner, sides).as_slice());
        // The transform drops an axis of length 1.
        let has_two_axes = shape::squeeze(&sides).len() == 2;
        let mut frequencies = Vec::new();
        let mut powers = Vec::new();
        shape::for_each(&sides, |at| {
            let signed = [0, 1].map(|axis| shape::signed(at[axis], sides[axis]));
            let (position, mirrored) = if has_two_axes {
                fft.position(at)
            } else {
                fft.position(&[at[0] + at[1]])
            };
            if !mirrored && signed[0].hypot(signed[1]) > MAIN_LOBE {
                frequencies.push([0, 1].map(|axis| signed[axis] / (sides[axis] as f64 * factor)));
                powers.push(complex(&spectrum)[position].norm_sqr() / fft.sites() as f64);
            }
        });
        Self {
            frequencies,
            powers,
            factor,
        }
    }

    /// The best fit under this blur and the smooth prior, if any has a finite likelihood.
    pub(super) fn fit(&self, kernel: &Field<f64, 2>) -> Option<Fit> {
        // `s = |ĥ|²/(d̂ F)²`, for the blur `h`, the Laplacian `d` and the factor `F`.
        let signal = |&[down, across]: &[f64; 2]| {
            let laplacian = 4.0 - 2.0 * (TAU * down).cos() - 2.0 * (TAU * across).cos();
            squared_gain(kernel, down, across) / (laplacian * self.factor).powi(2)
        };
        let signals: Vec<f64> = self.frequencies.iter().map(signal).collect();
        let count = self.powers.len() as f64;
        let at_ratio = |ratio: f64| {
            // Given `ρ`, the best `1/γₙ` is the mean of `I/(1 + ρ s)`, and `Σ I/S` is then
            // constant.
            let whitened = signals
                .iter()
                .zip(&self.powers)
                .map(|(signal, power)| power / (1.0 + ratio * signal));
            let variance = whitened.sum::<f64>() / count;
            let log_det: f64 = signals.iter().map(|signal| (ratio * signal).ln_1p()).sum();
            Fit {
                precisions: [1.0 / variance, 1.0 / (variance * ratio)],
                deviance: count * variance.ln() + log_det,
            }
        };
        LOG_RATIO_THIRDS
            .map(|thirds| at_ratio((f64::from(thirds) / 3.0).exp()))
            .filter(|fit| fit.deviance.is_finite())
            .min_by(|a, b| a.deviance.total_cmp(&b.deviance))
    }
}

/// `|ĥ|²` at one frequency, by Horner's rule along each axis.
fn squared_gain(kernel: &Field<f64, 2>, down: f64, across: f64) -> f64 {
    let [rows, columns] = kernel.shape();
    let row_step = Complex::cis(TAU * down);
    let column_step = Complex::cis(TAU * across);
    let mut gain = Complex::<f64>::ZERO;
    for row in 0..rows {
        let mut of_row = Complex::<f64>::ZERO;
        for column in 0..columns {
            of_row = of_row * column_step + Complex::from(kernel[[row, column]]);
        }
        gain = gain * row_step + of_row;
    }
    gain.norm_sqr()
}
