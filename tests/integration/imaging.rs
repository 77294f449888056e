//! Super-resolution and deconvolution against exact answers.
//!
//! A comparison within 5.5 standard errors fails by chance about once in 10⁷.

use gaussdraw::imaging::*;
use gaussdraw::inference::{Gamma, Posterior, Schedule};
use gaussdraw::operator::{Convolution, Identity};
use gaussdraw::problems::{Experiment, Problem};
use gaussdraw::verify::{self, Options, Verdict};
use gaussdraw::*;

use crate::inference::assert_geweke;
use crate::support::*;

const Z: f64 = 5.5;

fn restoration(name: &str, size: Option<usize>) -> (Restoration<f64>, Experiment) {
    let experiment = Experiment::named(name, size).unwrap();
    (
        Restoration::new(&experiment.frames, &experiment.settings).unwrap(),
        experiment,
    )
}

#[track_caller]
fn assert_recovers(posterior: &Posterior, index: usize, truth: f64) {
    let found = posterior.diagnostics(index);
    assert!(
        (found.mean - truth).abs() < Z * found.sd && found.sd < 0.15 * truth,
        "{}: {found:?} against {truth}",
        posterior.names()[index]
    );
}

/// The posterior means of both precisions, by quadrature over their logarithms around a rough answer.
fn exact_means(model: &Gaussian<f64, 2>, ranks: &[usize], around: &Posterior) -> [f64; 2] {
    let (mut sampler, rough) = (
        Fourier::new(model).unwrap(),
        [0, 1].map(|index| around.diagnostics(index)),
    );
    let mut points = Vec::new();
    for at in sites([41, 41]) {
        let weights = [0, 1].map(|term| {
            rough[term].mean
                * (rough[term].sd / rough[term].mean * 0.4 * (at[term] as f64 - 20.0)).exp()
        });
        let evidence = sampler.evidence(&weights).unwrap();
        let powers: f64 = (0..2)
            .map(|term| ranks[term] as f64 * weights[term].ln())
            .sum();
        points.push((weights, (powers - evidence.log_det - evidence.misfit) / 2.0));
    }
    let peak = points.iter().map(|point| point.1).fold(f64::MIN, f64::max);
    let integral = |of: &dyn Fn([f64; 2]) -> f64| {
        points
            .iter()
            .map(|&(weights, level)| of(weights) * (level - peak).exp())
            .sum::<f64>()
    };
    [0, 1].map(|term| integral(&|weights| weights[term]) / integral(&|_| 1.0))
}

#[test]
fn on_the_papers_problem_each_sampler_finds_the_exact_posterior_means() {
    let (restoration, _) = restoration("orieux-2012", None);
    let gibbs = restoration.gibbs().unwrap();
    assert_eq!(gibbs.ranks(), [5 * 128 * 128, 256 * 256 - 1]);
    let runs = [Method::Fourier, Method::Po, Method::Rjpo].map(|method| {
        gibbs
            .clone()
            .method(method)
            .run(Schedule::default().burn_in(150).sweeps(1000))
            .unwrap()
    });
    let exact = exact_means(restoration.gaussian(), &gibbs.ranks(), &runs[0]);
    let quadrature = inference::Quadrature::new(&gibbs).unwrap();
    for (index, exact) in exact.iter().enumerate() {
        let (found, sd) = (runs[0].diagnostics(index), quadrature.sd(index));
        assert!(
            (quadrature.mean(index) - exact).abs() < 1e-4 * sd
                && (found.sd - sd).abs() < Z * found.mcse_sd
        );
    }
    // With 2,000 nearly independent draws, this is 7.2 standard errors, for the worst of 65,536 sites.
    let (moments, variances) = (runs[0].moments(), runs[0].moments().variances());
    for (site, variance) in quadrature.field_variances().iter().enumerate() {
        assert!(
            (moments.mean()[site] - quadrature.field_mean()[site]).abs() < 0.161 * variance.sqrt()
        );
        assert!(((variances[site] / variance).sqrt() - 1.0).abs() < 0.114);
    }
    for (run, index) in runs.iter().flat_map(|run| [(run, 0), (run, 1)]) {
        let found = run.diagnostics(index);
        assert!(
            (found.mean - exact[index]).abs() < Z * found.mcse_mean
                && found.mcse_mean < 0.25 * found.sd,
            "{found:?} against {exact:?}"
        );
    }
    assert!(
        runs[0].diagnostics(1).ess_bulk > 1000.0,
        "marginal sweeps are nearly independent"
    );
}

#[test]
fn po_agrees_with_the_alias_blocks_on_the_papers_problem() {
    let problem = Problem::<f64>::named("orieux-2012", None).unwrap();
    let (target, harness) = (
        problem.gaussian(),
        verify::Harness::new(problem.gaussian(), Options::default()).unwrap(),
    );
    let (mut po, mut blocks) = (Po::new(target).unwrap(), Fourier::new(target).unwrap());
    for report in [
        harness.judge(&mut po).unwrap(),
        harness.judge(&mut blocks).unwrap(),
    ] {
        assert_eq!(report.verdict(), Verdict::Pass, "{report}");
    }
    let (mean, variances, mut moments) = (
        blocks.mean().unwrap(),
        blocks.variances().unwrap(),
        inference::Moments::new(target.sites()),
    );
    (0..400).for_each(|draw| {
        moments
            .add(po.draw(&mut Stream::new(1, draw)).unwrap().as_slice())
            .unwrap()
    });
    // 7.2 standard errors, for the worst of 65,536 sites.
    for (site, variance) in moments.variances().into_iter().enumerate() {
        assert!(
            (moments.mean()[site] - mean[[site]]).abs() < 0.36 * variances[[site]].sqrt()
                && ((variance / variances[[site]]).sqrt() - 1.0).abs() < 0.26
        );
    }
}

/// A scene from the smooth prior of weight 0.01.
fn scene(side: usize) -> Field<f64, 2> {
    let level = Term::measurement(
        Identity::new([side; 2]),
        Field::filled([side; 2], 100.0),
        1e-12,
    );
    let prior = Gaussian::on(Grid::periodic([side; 2]))
        .prior(Term::stencil(Stencil::biharmonic()).weighted(0.01))
        .term(level);
    Fourier::new(&prior.build().unwrap())
        .unwrap()
        .draw(&mut Stream::new(7, 0))
        .unwrap()
}

/// Part of the blurred scene, with noise of precision 4.
fn photograph(
    scene: &Field<f64, 2>,
    psf: &Psf,
    side: usize,
    factor: usize,
    shift: [usize; 2],
) -> Field<f64, 2> {
    let blurred = Convolution::new(Grid::periodic(scene.shape()), psf.kernel().unwrap())
        .unwrap()
        .map(scene)
        .unwrap();
    let (blurred, noise) = (
        Field::new(scene.shape(), blurred).unwrap(),
        random_field::<f64, 2>([side; 2], (shift[0] + 9 * shift[1]) as u64),
    );
    Field::from_fn([side; 2], |at| {
        blurred[[0, 1].map(|axis| factor * at[axis] + shift[axis])] + noise[at] / 2.0
    })
}

#[test]
fn intervals_cover_a_scene_from_the_prior_and_an_open_border_does_not_ring() {
    let (scene, psf, shifts) = (
        scene(160),
        Psf::gaussian(2.5).unwrap(),
        [[0, 0], [1, 0], [0, 1]],
    );
    let mut frames = shifts.map(|shift| photograph(&scene, &psf, 50, 2, shift));
    frames[0][[20, 20]] = f64::NAN;
    let settings = Settings::new(psf)
        .factor(2.0)
        .shifts(shifts.map(|shift| shift.map(|at| at as f64)).to_vec());
    let restoration = Restoration::<f64>::new(&frames, &settings).unwrap();
    let posterior = restoration
        .gibbs()
        .unwrap()
        .run(Schedule::default().burn_in(50).sweeps(200))
        .unwrap();
    assert_recovers(&posterior, 0, 4.0);
    let (mean, variances) = (
        restoration.crop(posterior.moments().mean()).unwrap(),
        restoration.crop(posterior.moments().variances()).unwrap(),
    );
    let missed = |at: &[usize; 2]| (mean[*at] - scene[*at]).abs() > 2.576 * variances[*at].sqrt();
    let (all, edge) = (sites([100, 100]), |at: &&[usize; 2]| {
        at.iter().any(|&at| !(3..97).contains(&at))
    });
    // Errors are correlated over a few pixels, so the count of 100 has a standard deviation of about 14.
    let misses = all.iter().filter(|at| missed(at)).count();
    assert!(
        (25..=180).contains(&misses)
            && all.iter().filter(edge).filter(|at| missed(at)).count() < 50,
        "{misses}"
    );
}

#[test]
fn a_myopic_run_recovers_the_width_of_the_psf() {
    let frame = photograph(&scene(96), &Psf::gaussian(3.0).unwrap(), 96, 1, [0, 0]);
    let restoration = Restoration::<f64>::new(
        &[frame],
        &Settings::new(Psf::unknown_gaussian()).border(Border::Periodic),
    )
    .unwrap();
    let posterior = restoration
        .gibbs()
        .unwrap()
        .run(Schedule::default().burn_in(50).sweeps(200))
        .unwrap();
    [4.0, 0.01, 3.0]
        .into_iter()
        .enumerate()
        .for_each(|(index, truth)| assert_recovers(&posterior, index, truth));
}

#[test]
fn ferons_problem_recovers_the_noise_and_its_shifts_are_found() {
    let (restoration, experiment) = restoration("feron", None);
    assert_eq!(
        (
            restoration.gaussian().shape(),
            experiment.frames.len(),
            experiment.frames[0].shape()
        ),
        ([279; 2], 40, [128; 2])
    );
    assert_recovers(
        &restoration
            .gibbs()
            .unwrap()
            .run(Schedule::default().burn_in(15).sweeps(25))
            .unwrap(),
        0,
        1.0,
    );
    let factor = 279.0 / 128.0;
    for (found, truth) in estimate_shifts(&experiment.frames, factor)
        .unwrap()
        .iter()
        .zip(restoration.shifts())
    {
        assert!(
            (found[0] - truth[0]).hypot(found[1] - truth[1]) < 0.1 * factor,
            "{found:?} against {truth:?}"
        );
    }
}

#[test]
fn large_shifts_are_found_in_cropped_frames_with_holes() {
    let (photo, psf) = (
        Experiment::named("orieux-2012", None).unwrap().truth,
        Psf::gaussian(2.0).unwrap(),
    );
    let shifts = [[30, 30], [5, 47], [31, 29], [58, 12]];
    let holed = |frame: Field<f64, 2>| {
        Field::from_fn([64; 2], |at| {
            if (at[0] * 31 + at[1] * 17) % 41 == 0 {
                f64::NAN
            } else {
                frame[at]
            }
        })
    };
    let frames = shifts.map(|shift| holed(photograph(&photo, &psf, 64, 3, shift)));
    for (found, truth) in estimate_shifts(&frames, 3.0).unwrap().iter().zip(shifts) {
        assert!(
            (0..2).all(|axis| (found[axis] + 30.0 - truth[axis] as f64).abs() < 0.3),
            "{found:?} against {truth:?}"
        );
    }
}

/// Cubic interpolation is exact for a quadratic, and a symmetric blur keeps a product of ramps.
#[test]
fn a_frames_pixel_sees_the_scene_where_the_manual_says() {
    let (factor, shifts) = (1.7, vec![[3.0, 4.25], [5.6, 3.0]]);
    let surface = |row: f64, column: f64| 3.0 * row - column + 0.1 * row * column;
    let frame = |shift: &[f64; 2]| {
        Field::from_fn([12, 9], |at| {
            surface(
                factor * at[0] as f64 + shift[0],
                factor * at[1] as f64 + shift[1],
            )
        })
    };
    let frames: Vec<_> = shifts.iter().map(frame).collect();
    let restoration = Restoration::<f64>::new(
        &frames,
        &Settings::new(Psf::square(3.0).unwrap())
            .factor(factor)
            .shifts(shifts),
    )
    .unwrap();
    let scene = Field::from_fn(restoration.gaussian().shape(), |at| {
        surface(at[0] as f64, at[1] as f64)
    });
    assert!(restoration.gaussian().energy(0, &scene).unwrap() < 1e-20);
    assert_eq!(restoration.crop(&scene).unwrap().shape(), [20, 15]);
}

#[test]
fn every_border_and_fractional_shifts_give_exact_draws() {
    let frames = [1, 2, 3].map(|seed| random_field([5, 4], seed));
    for border in [
        Border::Open,
        Border::Periodic,
        Border::Reflect,
        Border::Zero,
        Border::Valid,
    ] {
        let settings = Settings::new(Psf::square(2.0).unwrap())
            .factor(2.0)
            .shifts(vec![[0.0, 0.0], [0.3, -1.0], [1.5, 0.7]])
            .border(border);
        let restoration = Restoration::<f64>::new(&frames, &settings).unwrap();
        let target = restoration.gaussian().reweighted(&[3.0, 0.1]).unwrap();
        let harness = verify::Harness::new(&target, Options::default()).unwrap();
        for method in [Method::Po, Method::Tree]
            .into_iter()
            .chain((border == Border::Periodic).then_some(Method::Fourier))
        {
            let report = harness.exact(&mut *method.build(&target).unwrap()).unwrap();
            assert_eq!(
                report.verdict(),
                Verdict::Pass,
                "{method}, {border:?}: {report}"
            );
        }
    }
}

#[test]
fn the_extensions_pass_gewekes_test() {
    let settings = |psf, border, prior| {
        Settings::new(psf).border(border).prior(prior).hyperpriors(
            Gamma::new(6.0, 12.0).unwrap(),
            Gamma::new(6.0, 20.0).unwrap(),
        )
    };
    let blur = || Psf::gaussian(1.2).unwrap();
    for (what, settings) in [
        (
            "rescaling",
            settings(blur(), Border::Reflect, Prior::Smooth),
        ),
        (
            "myopic",
            settings(Psf::unknown_gaussian(), Border::Periodic, Prior::Smooth),
        ),
        ("edges", settings(blur(), Border::Reflect, Prior::Edges)),
    ] {
        let mut frame = random_field([7, 7], 1);
        frame[[1, 2]] = f64::NAN;
        assert_geweke(
            &Restoration::new(&[frame], &settings)
                .unwrap()
                .gibbs()
                .unwrap(),
            20_000,
            Verdict::Pass,
            what,
        );
    }
}

#[test]
fn the_edge_prior_restores_a_step_better() {
    let (scene, psf) = (
        Field::from_fn([48; 2], |at| {
            100.0 * f64::from(at.iter().all(|at| (15..33).contains(at)))
        }),
        Psf::gaussian(2.5).unwrap(),
    );
    let frames = [photograph(&scene, &psf, 48, 1, [0, 0])];
    let error = |prior| {
        let restoration =
            Restoration::<f64>::new(&frames, &Settings::new(psf.clone()).prior(prior)).unwrap();
        let posterior = restoration
            .gibbs()
            .unwrap()
            .run(Schedule::default().burn_in(40).sweeps(20))
            .unwrap();
        (vector(
            restoration
                .crop(posterior.moments().mean())
                .unwrap()
                .as_slice(),
        ) - vector(scene.as_slice()))
        .norm()
    };
    assert!(error(Prior::Edges) < 0.7 * error(Prior::Smooth));
}

#[test]
fn a_chain_of_po_stays_within_sixteen_scenes_and_four_steps() {
    let gibbs = restoration("orieux-2012", None)
        .0
        .gibbs()
        .unwrap()
        .method(Method::Po);
    let mut steps = 0;
    let memory = allocation_counter::measure(|| {
        let mut chain = gibbs.chain(Schedule::default().burn_in(0), 0).unwrap();
        (0..30).for_each(|_| chain.sweep().unwrap());
        steps = chain.into_posterior().info().iterations;
    });
    // Three more hold the results: the draw, its running mean and its running variance.
    let scenes = memory.bytes_max as f64 / (8.0 * 256.0 * 256.0) - 3.0;
    assert!(
        scenes <= 16.0 && steps <= 4 * 30,
        "{scenes} scenes, {steps} steps"
    );
}

/// With the plain circulant these take hundreds of steps. The second has a margin of 130 lines.
#[test]
fn unmeasured_margins_cost_few_steps() {
    for (side, psf) in [(100, Psf::square(5.0)), (120, Psf::laplace(15.0))] {
        let (psf, frame) = (
            psf.unwrap(),
            photograph(&scene(160), &Psf::gaussian(3.0).unwrap(), side, 1, [0, 0]),
        );
        let target = Restoration::<f64>::new(&[frame], &Settings::new(psf))
            .unwrap()
            .gaussian()
            .reweighted(&[4.0, 0.01])
            .unwrap();
        let steps = Po::new(&target)
            .unwrap()
            .draw_into(&mut Stream::new(0, 0), &mut vec![0.0; target.sites()])
            .unwrap()
            .iterations;
        assert!(steps <= 20, "{steps}");
    }
}

#[test]
fn a_chain_resumed_from_any_sweep_goes_on_as_if_unbroken() {
    let (frames, blur) = (
        [photograph(
            &scene(40),
            &Psf::gaussian(2.0).unwrap(),
            24,
            1,
            [0, 0],
        )],
        Settings::new(Psf::gaussian(2.0).unwrap()),
    );
    for (settings, method) in [
        (blur.clone(), Method::Po),
        (blur.clone(), Method::Rjpo),
        (blur.clone().border(Border::Periodic), Method::Fourier),
        (blur.prior(Prior::Edges), Method::Rjpo),
        (Settings::new(Psf::unknown_gaussian()), Method::Po),
    ] {
        let gibbs = Restoration::<f64>::new(&frames, &settings)
            .unwrap()
            .gibbs()
            .unwrap()
            .method(method);
        let fresh = || {
            gibbs
                .chain(Schedule::default().burn_in(6).sweeps(14), 1)
                .unwrap()
        };
        let (mut unbroken, mut broken) = (fresh(), fresh());
        while !unbroken.is_finished() {
            unbroken.sweep().and(broken.sweep()).unwrap();
            broken = fresh().resumed(&broken.snapshot()).unwrap();
        }
        refused(
            fresh().resumed(&broken.snapshot()[..50]),
            ErrorKind::Invalid,
            "damaged",
        );
        assert!(
            broken.into_posterior() == unbroken.into_posterior(),
            "{method} with {settings:?}"
        );
    }
}
