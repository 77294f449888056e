//! Restoration of what real instruments record.

mod frames;
mod psfs;
mod sampling;

use std::f64::consts::TAU;

use gaussdraw::Field;
use gaussdraw::imaging::{Observations, Psf, Restored, Settings, restore};
use gaussdraw::inference::Schedule;

use crate::support::normals;

const FWHM: f64 = 3.0;

/// A scene of random waves under a Gaussian blur, at any position.
fn scene(fwhm: f64) -> impl Fn([f64; 2]) -> f64 {
    let numbers = normals::<f64>(600, 7);
    move |[row, column]| {
        let wave = |wave: &[f64]| {
            let frequency = 0.45 * wave[0].hypot(wave[1]);
            let phase = 0.45 * (wave[0] * row + wave[1] * column) + TAU * wave[2];
            let gain = (-(frequency * fwhm / 2.355).powi(2) / 2.0).exp();
            gain * phase.cos() / (0.1 + frequency * frequency)
        };
        100.0 + numbers.chunks(3).map(wave).sum::<f64>()
    }
}

/// What a camera with noise of unit variance records, where `position` places its pixels.
fn frame(side: usize, seed: u64, position: impl Fn([f64; 2]) -> [f64; 2]) -> Field<f64, 2> {
    let (blurred, noise) = (scene(FWHM), normals::<f64>(side * side, seed));
    Field::from_fn([side; 2], |at| {
        blurred(position(at.map(|at| at as f64))) + noise[at[0] * side + at[1]]
    })
}

fn image() -> Field<f64, 2> {
    frame(48, 1, |at| at)
}

fn settings() -> Settings {
    Settings::new(Psf::gaussian(FWHM).unwrap())
}

/// The warnings about so short a chain are left out.
fn quickly(observations: Observations, settings: &Settings) -> Restored {
    let schedule = Schedule::default().chains(1).burn_in(20).sweeps(30);
    let mut restored = restore::<f64>(observations, settings, schedule).unwrap();
    restored
        .warnings
        .retain(|warning| !warning.contains("have not mixed"));
    restored
}

fn restored(frames: Vec<Field<f64, 2>>, settings: &Settings) -> Restored {
    quickly(Observations::frames(vec![frames]), settings)
}

/// The root mean square error of the first channel.
fn error(restored: &Restored) -> f64 {
    let (mean, truth) = (&restored.channels[0].mean, scene(0.0));
    let squares = mean
        .indexed_iter()
        .map(|([_, row, column], value)| (value - truth([row as f64, column as f64])).powi(2));
    (squares.sum::<f64>() / mean.as_slice().len() as f64).sqrt()
}

#[track_caller]
fn assert_warns(restored: &Restored, words: &str) {
    let warnings = &restored.warnings;
    assert!(
        warnings.iter().any(|warning| warning.contains(words)),
        "no `{words}` in {warnings:?}"
    );
}
