//! The chains behind a restoration, and its standard deviations.

use gaussdraw::imaging::{Border, NoiseModel, Prior, Restoration};
use gaussdraw::inference::Gamma;
use gaussdraw::verify::Verdict;
use gaussdraw::{Method, Sampler};

use super::*;
use crate::inference::assert_geweke;
use crate::support::random_field;

#[test]
fn robust_noise_passes_gewekes_test() {
    let cases = [
        (Psf::gaussian(1.2).unwrap(), Border::Reflect, Prior::Smooth),
        (Psf::unknown_gaussian(), Border::Periodic, Prior::Edges),
    ];
    for (psf, border, prior) in cases {
        let [noise, weight] = [12.0, 20.0].map(|rate| Gamma::new(6.0, rate).unwrap());
        let settings = Settings::new(psf)
            .border(border)
            .prior(prior)
            .noise(NoiseModel::Robust);
        let mut frame = random_field([6, 6], 1);
        frame[[1, 2]] = f64::NAN;
        let restoration = Restoration::new(&[frame], &settings.hyperpriors(noise, weight)).unwrap();
        assert_geweke(
            &restoration.gibbs().unwrap(),
            15_000,
            Verdict::Pass,
            &format!("{prior:?}"),
        );
    }
}

/// The priors pin both precisions to 1, so a factor gives the exact answer. With 100 draws a plain
/// estimate errs by 7% at each pixel.
#[test]
fn the_standard_deviation_is_far_closer_to_the_exact_one_than_the_draws_are() {
    let pinned = Gamma::new(1e12, 1e12).unwrap();
    let settings = settings().hyperpriors(pinned, pinned);
    let frames = vec![frame(28, 1, |at| at)];
    let model = Restoration::<f64>::new(&frames, &settings).unwrap();
    let mut sampler = Method::Dense
        .build(&model.gaussian().reweighted(&[1.0, 1.0]).unwrap())
        .unwrap();
    let exact = model.crop(sampler.variances().unwrap()).unwrap();
    let schedule = Schedule::default().burn_in(5).sweeps(50);
    let found = restore::<f64>(Observations::frames(vec![frames]), &settings, schedule).unwrap();
    let errors = found.channels[0]
        .sd
        .iter()
        .zip(&exact)
        .map(|(sd, variance)| sd / variance.sqrt() - 1.0);
    let inner = errors
        .enumerate()
        .filter(|(at, _)| [at / 28, at % 28].iter().all(|at| (4..24).contains(at)));
    let error = (inner.map(|(_, error)| error * error).sum::<f64>() / 400.0).sqrt();
    assert!(error < 0.007, "{error}");
}

#[test]
fn a_robust_chain_with_edges_resumes_from_any_sweep_of_its_tuning() {
    let settings = Settings::new(Psf::unknown_gaussian())
        .noise(NoiseModel::Robust)
        .prior(Prior::Edges);
    let gibbs = Restoration::<f64>::new(&[frame(16, 1, |at| at)], &settings)
        .unwrap()
        .gibbs()
        .unwrap();
    let start = || {
        gibbs
            .chain(Schedule::default().burn_in(20).sweeps(3), 1)
            .unwrap()
    };
    let (mut whole, mut broken) = (start(), start());
    while !whole.is_finished() {
        whole.sweep().unwrap();
        broken.sweep().unwrap();
        broken = start().resumed(&broken.snapshot()).unwrap();
    }
    assert_eq!(whole.values(), broken.values());
}
