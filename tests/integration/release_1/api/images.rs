//! Restoration and texture resampling.
//!
//! Frozen, like all of this folder: if it fails, mend the library.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use gaussdraw::imaging::*;
use gaussdraw::inference::{Gamma, Schedule};
use gaussdraw::rand::{SeedableRng, rngs::StdRng};
use gaussdraw::texture::*;
use gaussdraw::{Field, Result};

use super::{assert_close, normals};

/// A smooth bump of height 100, seen from this many rows further down.
fn bump(shift: f64) -> Field<f64, 2> {
    Field::from_fn([20, 20], |[i, j]| {
        let squared_distance = (i as f64 + shift - 10.0).powi(2) + (j as f64 - 10.0).powi(2);
        100.0 * (-squared_distance / 18.0).exp()
    })
}

#[test]
fn a_restoration_finds_the_scene() -> Result<()> {
    let noise = normals([20, 20], 1);
    let scene = bump(0.0);
    let frames = [Field::from_fn([20, 20], |at| scene[at] + noise[at])];
    let settings =
        Settings::new(Psf::square(1.0)?).hyperpriors(Gamma::new(2.0, 2.0)?, Gamma::JEFFREYS);
    let restoration = Restoration::<f64>::new(&frames, &settings)?;
    let gibbs = restoration.gibbs()?.method(restoration.choice().method);
    assert_eq!(gibbs.names(), ["gamma_noise", "gamma_prior"]);
    let posterior = gibbs.run(Schedule::default().chains(1).burn_in(20).sweeps(20))?;
    assert_close(
        restoration.crop(posterior.moments().mean())?.as_slice(),
        scene.as_slice(),
        8.0,
    );

    for border in [
        Border::Open,
        Border::Periodic,
        Border::Reflect,
        Border::Zero,
        Border::Valid,
    ] {
        for prior in [Prior::Smooth, Prior::Edges] {
            let settings = settings.clone().border(border).prior(prior);
            assert!(
                Restoration::<f64>::new(&frames, &settings)?
                    .gaussian()
                    .sites()
                    >= 400
            );
        }
    }
    assert_eq!(
        (Border::default(), Prior::default()),
        (Border::Open, Prior::Smooth)
    );
    let blind = Restoration::<f64>::new(&frames, &settings.psf(Psf::unknown_gaussian()))?;
    assert!(blind.width_range().is_some_and(|(low, high)| low < high));
    Ok(())
}

#[test]
fn frames_are_registered_and_blurs_sum_to_one() -> Result<()> {
    let frames = [bump(0.0), bump(1.0)];
    let shifts = estimate_shifts(&frames, 2.0)?;
    assert_close(shifts.as_flattened(), &[0.0, 0.0, 2.0, 0.0], 0.5);
    let settings = Settings::new(Psf::gaussian(2.0)?)
        .factor(2.0)
        .shifts(shifts.clone());
    assert_eq!(
        Restoration::<f64>::new(&frames, &settings)?.shifts(),
        shifts
    );
    for psf in [Psf::new(&Field::filled([3, 3], 2.0))?, Psf::laplace(2.0)?] {
        assert_close(
            &[psf.kernel().unwrap().as_slice().iter().sum()],
            &[1.0],
            1e-12,
        );
    }
    Ok(())
}

fn stripes() -> Field<f64, 2> {
    Field::from_fn([16, 16], |[_, column]| (column % 2) as f64)
}

#[test]
fn every_texture_method_takes_its_values_from_the_exemplar() -> Result<()> {
    let exemplar = Exemplar::grey(stripes())?;
    for (method, name) in [
        (Method::EfrosLeung, "efros-leung"),
        (Method::BickelLevina, "bickel-levina"),
        (Method::Gibbs, "gibbs"),
        (Method::PagetLongstaff, "paget-longstaff"),
        (Method::WeiLevoy, "wei-levoy"),
    ] {
        assert!(Method::ALL.contains(&method) && method.name() == name);
        let resampler = Resampler::new(method)
            .window(3)
            .bandwidth(0.01)
            .levels(1)
            .sweeps(2)
            .block(4)
            .icm(false)
            .tile(false);
        let grown: Synthesis<f64, 2> = resampler.grow(&exemplar, [10, 12], 1)?;
        assert_eq!(
            (grown.channels()[0].shape(), grown.sources().len()),
            ([10, 12], 120)
        );
        assert!(
            grown.channels()[0]
                .as_slice()
                .iter()
                .all(|&x| x == 0.0 || x == 1.0)
        );
        let Copying {
            share,
            largest_patch,
            ..
        } = grown.copying();
        assert!((0.0..=1.0).contains(&share) && largest_patch <= 120);
    }
    assert_close(&variogram(&stripes(), 2), &[0.25, 0.0], 1e-12);
    Ok(())
}

#[test]
fn a_hole_in_stripes_is_filled_with_stripes() -> Result<()> {
    let mask = Field::from_fn([16, 16], |[i, j]| f64::from(i / 2 == 4 && j / 2 == 4));
    let reported = Arc::new(AtomicBool::new(false));
    let flag = reported.clone();
    let resampler = Resampler::new(Method::EfrosLeung)
        .window(3)
        .progress(move |_done, _planned| flag.store(true, Ordering::Relaxed));
    for exemplar in [
        Exemplar::new(vec![stripes()], Some((0.0, 1.0)))?,
        Exemplar::categorical(vec![stripes()])?,
    ] {
        assert_eq!(
            resampler.fill(&exemplar, &mask, 1)?.channels(),
            exemplar.channels()
        );
    }
    assert!(reported.load(Ordering::Relaxed));
    Ok(())
}

#[test]
fn the_conditional_law_of_stripes_is_certain() -> Result<()> {
    // To the right of a 0 there is always a 1.
    let mut law = Conditional::new(&Exemplar::grey(stripes())?, &[[0, -1]], 0.01)?;
    let total = law.weights(&[0.0])?.as_slice().iter().sum();
    assert_close(&[total, law.distribution(&[0.0], 0.5)?], &[1.0, 0.0], 1e-9);
    assert_eq!(law.draw(&[0.0], &mut StdRng::seed_from_u64(1))?[1] % 2, 1);
    assert_eq!(law.closest(&[0.0], 0.1)?.len(), 128);
    Ok(())
}
