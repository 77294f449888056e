//! Faults that few directions would miss, on every kind of model.

use gaussdraw::nalgebra::DMatrix;
use gaussdraw::operator::{Closures, Convolution, Identity};
use gaussdraw::verify::Verdict;
use gaussdraw::*;

use super::faults::FAULTS;
use super::subjects::Subject;
use super::{assert_verdict, draws_of, harness_for, kernels, right_draws};

fn assert_all_faults_fail(subject: &Subject) {
    let harness = harness_for(&subject.target);
    let right = right_draws(&subject.target, 400);
    assert_eq!(assert_verdict(&harness, &right, Verdict::Pass).unseen, None);
    for (fault, name) in FAULTS {
        // These grids are a quarter of the manual's, so a fault that is spread out needs more draws.
        let draws = draws_of(&mut *fault.sampler(subject).unwrap(), 800);
        let report = harness.draws(&draws, Guarantee::Exact).unwrap();
        assert_eq!(report.verdict(), Verdict::Fail, "{name}: {report}");
        if !fault.sites(subject).is_empty() {
            let miss = fault.miss(subject, &report.findings[0]);
            assert!(
                miss.is_some_and(|miss| miss <= 6),
                "{name}, {miss:?}: {report}"
            );
        }
    }
}

#[test]
fn ten_faults_fail_on_a_membrane() {
    assert_all_faults_fail(&Subject::membrane(64, 0.1).unwrap());
}

#[test]
fn ten_faults_fail_on_a_cut_thin_plate() {
    assert_all_faults_fail(&Subject::named("disk", 48).unwrap());
}

#[test]
fn ten_faults_fail_on_a_volume() {
    assert_all_faults_fail(&Subject::named("volume", 16).unwrap());
}

#[test]
fn ten_faults_fail_on_a_mesh() {
    assert_all_faults_fail(&Subject::mesh(64).unwrap());
}

#[test]
fn four_short_cuts_for_a_kernel_fail() {
    let (target, faults) = kernels::subject().unwrap();
    let harness = harness_for(&target);
    assert_verdict(&harness, &right_draws(&target, 200), Verdict::Pass);
    for (_, draw) in faults {
        let draws = (0..200).flat_map(|number| draw(&mut Stream::new(1, number)));
        assert_verdict(&harness, &draws.collect::<Vec<_>>(), Verdict::Fail);
    }
}

/// Right draws pass. With extra noise of this size at one site they fail, there.
#[track_caller]
fn assert_sees_one_site<const D: usize>(
    target: &Gaussian<f64, D>,
    at: [usize; D],
    sd: f64,
) -> Option<String> {
    let harness = harness_for(target);
    let mut draws = right_draws(target, 200);
    let unseen = assert_verdict(&harness, &draws, Verdict::Pass).unseen;
    let sides = target.shape();
    let site = (0..D).fold(0, |site, axis| site * sides[axis] + at[axis]);
    let noise = crate::support::normals::<f64>(200, 2);
    for (draw, z) in draws.chunks_exact_mut(target.sites()).zip(noise) {
        // The next site makes up for it, so that a constraint on their sum still holds.
        draw[site] += sd * z;
        draw[site + 1] -= sd * z;
    }
    let report = assert_verdict(&harness, &draws, Verdict::Fail);
    let region = report.findings[0].region.as_ref();
    let is_near = |(span, at): (&std::ops::Range<usize>, usize)| {
        span.start.abs_diff(at).max(span.end.abs_diff(at)) <= 8
    };
    assert!(
        region.is_some_and(|region| region.iter().zip(at).all(is_near)),
        "{report}"
    );
    unseen
}

/// Ones, with NaN where there is no datum.
fn scattered<const D: usize>(shape: [usize; D]) -> Field<f64, D> {
    Field::from_fn(shape, |at| {
        if at.iter().all(|at| at % 11 == 3) {
            1.0
        } else {
            f64::NAN
        }
    })
}

fn fixed_sites(sites: usize) -> Constraint {
    let rows = DMatrix::from_fn(5, sites, |row, site| f64::from(site == 100 + 211 * row));
    Constraint::from_matrix(rows, vec![1.0, -1.0, 0.5, 2.0, 0.0]).unwrap()
}

#[test]
fn any_number_of_axes_is_scanned() {
    let line = Gaussian::on(Grid::zero([3001])).prior(Stencil::thin_plate());
    assert_eq!(
        assert_sees_one_site(&line.build().unwrap(), [2222], 0.3),
        None
    );
    let four = Gaussian::on(Grid::zero([5, 7, 3, 13])).prior(Stencil::laplacian());
    assert_eq!(
        assert_sees_one_site(&four.build().unwrap(), [3, 2, 1, 9], 0.5),
        None
    );
}

#[test]
fn constraints_hide_nothing() {
    let intrinsic = || Gaussian::on(Grid::reflect([37, 50])).prior(Stencil::biharmonic());
    for builder in [
        intrinsic().constraint(Constraint::sum(0.0)),
        intrinsic().constraint(fixed_sites(1850)),
        intrinsic()
            .constraint(Constraint::sum(0.0))
            .constraint(fixed_sites(1850)),
    ] {
        assert_eq!(
            assert_sees_one_site(&builder.build().unwrap(), [20, 31], 0.3),
            None
        );
    }
}

#[test]
fn an_ill_conditioned_posterior_is_scanned() {
    let prior = Gaussian::on(Grid::reflect([60, 45])).prior(Stencil::biharmonic());
    let target = prior.observe(Identity::new([60, 45]), scattered([60, 45]), 1e10);
    assert_eq!(
        assert_sees_one_site(&target.build().unwrap(), [41, 9], 0.3),
        None
    );
}

#[test]
fn a_model_with_no_matrix_is_scanned() {
    let (shape, grid) = ([48, 40], Grid::reflect([48, 40]));
    let blur = Convolution::new(grid, &Field::filled([3, 3], 1.0 / 9.0)).unwrap();
    let adjoint = blur.clone();
    let hidden = Closures::new(
        shape,
        shape,
        move |x: &[f64], out: &mut [f64]| blur.apply(x, out, &mut Scratch::new()),
        move |y: &[f64], out: &mut [f64]| adjoint.apply_adjoint(y, out, &mut Scratch::new()),
    );
    let prior = Gaussian::on(grid).prior(Stencil::thin_plate());
    let target = prior.observe(hidden, Field::filled(shape, 2.0), 50.0);
    assert_eq!(
        assert_sees_one_site(&target.build().unwrap(), [30, 17], 0.3),
        None
    );
}

#[test]
fn a_kernel_is_covered_with_or_without_data_and_constraints() {
    for side in [40, 90] {
        let shape = [side; 2];
        let prior = || Gaussian::on(Grid::zero(shape)).prior(Kernel::matern(1.5, 6.0).unwrap());
        let posterior = || prior().observe(Identity::new(shape), scattered(shape), 100.0);
        let constrained = posterior()
            .constraint(Constraint::sum(0.0))
            .constraint(fixed_sites(side * side));
        for builder in [prior(), posterior(), constrained] {
            let unseen = assert_sees_one_site(&builder.build().unwrap(), [31, 8], 0.2);
            // Only the small one is whitened whole.
            assert_eq!(unseen.is_some(), side == 90);
        }
    }
}

#[test]
fn a_kernel_with_half_of_its_sites_at_a_million_fails() {
    let kernel = Kernel::matern(1.5, 12.0).unwrap();
    let target = Gaussian::on(Grid::zero([144, 144]))
        .prior(kernel)
        .build()
        .unwrap();
    let mut draws = right_draws(&target, 80);
    for row in draws.chunks_exact_mut(144) {
        row[3..71].fill(1e6);
    }
    let report = assert_verdict(&harness_for(&target), &draws, Verdict::Fail);
    assert_eq!(report.findings[0].region, Some(vec![0..144, 3..71]));
}

#[test]
fn a_pass_says_what_it_rules_out_and_what_it_left_unseen() {
    let kernel = Kernel::exponential(5.0).unwrap();
    let target = Gaussian::on(Grid::zero([100, 70]))
        .prior(kernel)
        .build()
        .unwrap();
    let report = assert_verdict(
        &harness_for(&target),
        &right_draws(&target, 100),
        Verdict::Pass,
    );
    let summary = report.summary();
    assert!(
        summary.contains("at any one of the 7000 sites") && summary.contains("left unseen"),
        "{summary}"
    );
}
