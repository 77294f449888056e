//! The spectrum of a field that stays the same when any one axis is reversed.
//!
//! Such a field is known from its *orthant*, the coordinates up to half of each side. Its spectrum
//! is real and has the same symmetry, so only the lines of the orthant need a transform.

use num_complex::Complex;

use super::axis::Rows;
use super::wide::LANES;
use crate::Scratch;
use crate::field::shape;

/// The sides of the orthant of a torus.
pub(crate) fn orthant_of(torus: &[usize]) -> Vec<usize> {
    torus.iter().map(|side| side / 2 + 1).collect()
}

/// The spectrum in the order of [`Fft`](super::Fft), from the field's values on the orthant.
pub(crate) fn even_spectrum(torus: &[usize], mut orthant: Vec<f64>) -> Vec<f64> {
    let torus = shape::squeeze(torus);
    let mut turned = vec![0.0; orthant.len()];
    for &side in torus.iter().rev() {
        transform_last_axis(side, &orthant, &mut turned);
        std::mem::swap(&mut orthant, &mut turned);
    }
    drop(turned);
    let (leading, last) = torus.split_at(torus.len() - 1);
    unfolded(leading, &orthant, last[0] / 2 + 1)
}

/// Mirrors an orthant onto the whole torus. Each site has `width` values.
pub(crate) fn unfolded(torus: &[usize], orthant: &[f64], width: usize) -> Vec<f64> {
    let halves = orthant_of(torus);
    let mut whole = Vec::with_capacity(shape::len(torus) * width);
    shape::for_each(torus, |at| {
        let mirrored = at.iter().zip(torus).map(|(&at, side)| at.min(side - at));
        whole.extend(&orthant[shape::index(&halves, mirrored) * width..][..width]);
    });
    whole
}

/// The transformed axis comes first in `turned`, so that the next one is last.
fn transform_last_axis(side: usize, orthant: &[f64], turned: &mut [f64]) {
    let width = side / 2 + 1;
    let lines = orthant.len() / width;
    let plan = Rows::new(lines, side);
    let (mut whole, mut spectra, mut scratch) = (Vec::new(), Vec::new(), Scratch::new());
    for (band, first) in orthant.chunks(LANES * width).zip((0..).step_by(LANES)) {
        whole.clear();
        for line in band.chunks_exact(width) {
            whole.extend(line.iter().chain(line[1..=side - width].iter().rev()));
        }
        spectra.resize(band.len(), Complex::ZERO);
        plan.forward(&whole, &mut spectra, &mut scratch);
        for (frequency, out) in turned.chunks_exact_mut(lines).enumerate() {
            for (out, spectrum) in out[first..].iter_mut().zip(spectra.chunks_exact(width)) {
                *out = spectrum[frequency].re;
            }
        }
    }
}
