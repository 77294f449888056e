//! Restoration with its corrections, and textures with hard data.

use gaussdraw::imaging::{
    Alignment, Border, NoiseModel, Observations, Prior, Psf, Restored, Scene, Settings, restore,
};
use gaussdraw::inference::Schedule;
use gaussdraw::texture::{Connectivity, Exemplar, Method, Resampler};
use gaussdraw::{Field, Result};

use super::normals;

fn wave(row: usize, column: usize) -> f64 {
    let turn = std::f64::consts::TAU / 24.0;
    50.0 + 20.0 * (turn * row as f64).sin() * (turn * column as f64).cos()
}

/// The wave in noise of sd 1. A small blur hardly changes it.
fn frame(seed: u64) -> Field<f64, 2> {
    let noise = normals(24 * 24, seed);
    Field::from_fn([24, 24], |[row, column]| {
        wave(row, column) + noise[24 * row + column]
    })
}

fn short() -> Schedule {
    Schedule::default().burn_in(30).sweeps(40)
}

#[track_caller]
fn assert_is_the_wave(scene: &Scene) {
    let errors = scene.mean.indexed_iter();
    let sum: f64 = errors
        .map(|([_, row, column], mean)| (mean - wave(row, column)).powi(2))
        .sum();
    // The chains are short, and the wave suits only the smooth prior. Its own mean square is 100.
    assert!(sum / (scene.mean.as_slice().len() as f64) < 10.0, "{sum}");
    assert!(scene.sd.iter().all(|sd| (0.01..5.0).contains(sd)));
    assert!((0.1..3.0).contains(&scene.noise_sd), "{}", scene.noise_sd);
}

#[test]
fn an_image_is_restored_under_each_prior_and_noise() -> Result<()> {
    for (prior, noise) in [
        (Prior::Smooth, NoiseModel::Gaussian),
        (Prior::Smooth, NoiseModel::Robust),
        (Prior::Edges, NoiseModel::Gaussian),
    ] {
        let settings = Settings::new(Psf::gaussian_by_axis(&[1.5, 2.0])?);
        let settings = settings.border(Border::Periodic).prior(prior).noise(noise);
        let observations = Observations::frames(vec![vec![frame(1)]]);
        let restored: Restored = restore::<f64>(observations, &settings.as_given(true), short())?;
        let _: &[String] = &restored.warnings;
        let scene = &restored.channels[0];
        assert_eq!(
            [scene.mean.shape(), scene.residuals.shape()],
            [[1, 24, 24]; 2]
        );
        assert_is_the_wave(scene);
        let first: Alignment = scene.alignments[0];
        assert_eq!((first.shift, first.angle), ([0.0; 2], 0.0));
        assert_eq!((first.gain, first.offset), (1.0, 0.0));
        assert!(scene.posterior.is_some());
        let _: (&Psf, &Option<String>) = (&scene.psf, &scene.advice);
    }
    Ok(())
}

#[test]
fn a_volume_is_restored() -> Result<()> {
    let settings = Settings::new(Psf::box_by_axis(&[3.0, 1.0, 1.0])?).border(Border::Periodic);
    let planes = Observations::volume(vec![(0..6).map(frame).collect()]);
    let restored = restore::<f32>(planes, &settings, short())?;
    assert_eq!(restored.channels[0].mean.shape(), [6, 24, 24]);
    assert_is_the_wave(&restored.channels[0]);
    Psf::of_volume(&Field::filled([3, 3, 3], 1.0))?;
    Psf::laplace_by_axis(&[2.0, 1.0, 1.0])?;
    Ok(())
}

#[test]
fn a_texture_keeps_its_datum() -> Result<()> {
    let stripes = Field::from_fn([12, 12], |[row, _]| (row / 2 % 2) as f32);
    let exemplar = Exemplar::categorical(vec![stripes])?;
    for value in [0.0, 1.0] {
        let resampler = Resampler::new(Method::EfrosLeung)
            .window(3)
            .datum(&[4, 5], &[value]);
        let grown = resampler.grow(&exemplar, [8, 8], 1)?;
        assert_eq!(f64::from(grown.channels()[0][[4, 5]]), value);
    }

    let found = Connectivity::of(&[5], &[1, 1, 0, 1, 0].map(Some), 1);
    assert_eq!((found.bodies, found.proportion), (2, 0.6));
    assert!(0.0 < found.gamma && found.gamma < 1.0);
    Ok(())
}
