//! Hard cases, of the kinds that the generator has found.

use gaussdraw::nalgebra::DMatrix;

use super::answer::subject;
use super::case::Centre::{ConstantTrend, Level, LinearTrend, Rhs, Zero};
use super::case::Profile::{Cubic, Exponential, Gaussian, Matern};
use super::case::{Array, Case, Constraint, Noise, Operator, Prior, Scalar, Statement, Term};
use super::examples::{case, data, field, points, prior, row};
use super::outcome::Outcome;
use super::trial::trials;

const EXACT: f64 = f64::INFINITY;

/// It fails unless the outcome is a true one.
#[track_caller]
fn outcome(case: &Case, sampler: &'static str) -> Outcome {
    trials(case, Some(sampler)).remove(0).outcome.unwrap()
}

fn in_f32(case: Case) -> Case {
    Case {
        scalar: Scalar::F32,
        ..case
    }
}

#[test]
fn a_vague_kernel_takes_a_stiff_second_prior() {
    let terms = vec![
        field(Exponential, 2.0, 1e12, Zero),
        prior(Prior::Laplacian, Zero, 1e6),
    ];
    let case = case(&[6], terms, vec![Constraint::Sum(0.01)]);
    assert_eq!(outcome(&case, "dense"), Outcome::Right);
}

#[test]
fn a_vague_kernel_keeps_the_digits_of_its_data_in_f32() {
    let terms = vec![
        field(Exponential, 2.0, 1e12, Zero),
        data(&[1.0, -2.0, 0.5, 3.0], 1.0),
    ];
    let case = in_f32(case(&[4], terms, vec![Constraint::Sum(2.0)]));
    assert_eq!(outcome(&case, "dense"), Outcome::Right);
}

#[test]
fn data_24_orders_more_precise_than_a_kernel_need_no_warning() {
    let values = [1e-6, -2e-6, 0.0, 3e-6];
    let terms = vec![
        field(Exponential, 2.0, 1e12, Level(8e6)),
        data(&values, 1e12),
    ];
    let case = case(&[4], terms, vec![Constraint::Sum(2e-6)]);
    assert_eq!(outcome(&case, "dense"), Outcome::Right);
}

#[test]
fn a_constraint_fixes_a_trend_that_the_points_leave_vague() {
    let terms = vec![
        field(Exponential, 2.0, 1e-4, ConstantTrend),
        points(&[[1.5, 0.02, 1e-12]]),
    ];
    let case = case(&[5], terms, vec![Constraint::Sum(0.1)]);
    assert_eq!(outcome(&case, "dense"), Outcome::Right);
}

#[test]
fn precise_points_at_sites_keep_their_variance_under_a_constraint() {
    let precise = points(&[[0.0, 1e-5, 1e11], [2.0, 0.0, 1e11]]);
    let terms = vec![field(Exponential, 2.0, 1e4, Zero), precise];
    let case = case(&[4], terms, vec![row(&[0.0, 1.0, 0.0, -2.0], 1.0)]);
    assert_eq!(outcome(&case, "dense"), Outcome::Right);
}

#[test]
fn rough_points_determine_a_slope_beside_an_exact_one() {
    let mixed = points(&[[0.25, 0.0, EXACT], [2.5, 1.0, 1e-8], [3.5, -1.0, 1e-8]]);
    let case = case(
        &[5],
        vec![field(Exponential, 2.0, 1e-10, LinearTrend), mixed],
        Vec::new(),
    );
    assert_eq!(outcome(&case, "dense"), Outcome::Right);
}

#[test]
fn an_exact_point_and_a_constraint_fix_a_site_together() {
    let terms = vec![
        field(Exponential, 4.0, 0.59, Zero),
        points(&[[1.0, 1.0, EXACT]]),
    ];
    let case = case(&[4], terms, vec![row(&[0.0, 1.0, 3.0, 0.0], 2.0)]);
    assert_eq!(outcome(&case, "dense"), Outcome::Right);
}

#[test]
fn a_graph_beside_a_singular_covariance_does_not_sum_to_zero() {
    let path = DMatrix::from_fn(4, 4, |i, j| f64::from(i == j + 1));
    let exact = points(&[[1.0, 3.0, EXACT]]);
    let terms = vec![
        field(Exponential, 2.0, 1.0, Zero),
        prior(Prior::Graph(path), Zero, 1.0),
        exact,
    ];
    assert_eq!(
        outcome(&case(&[4], terms, Vec::new()), "dense"),
        Outcome::Right
    );
}

#[test]
fn the_mean_under_an_inverted_kernel_is_refined_in_f32() {
    let mut zigzag = [f64::NAN; 16];
    for step in 0..6 {
        zigzag[3 * step] = [48.0, -48.0][step % 2];
    }
    let terms = vec![field(Cubic, 48.0, 1.0, Zero), data(&zigzag, 1e4)];
    let case = in_f32(case(&[16], terms, Vec::new()));
    assert!(outcome(&case, "cholesky") <= Outcome::Warned);
}

#[test]
fn the_error_of_an_inverted_kernel_counts_its_pull_on_the_mean() {
    let rough = row(&[1.0, -1.0, 1.0, -1.0, 1.0, -1.0], 4e9);
    let case = case(&[6], vec![field(Gaussian, 3.0, 1.0, Zero)], vec![rough]);
    assert_eq!(outcome(&case, "cholesky"), Outcome::Warned);
}

#[test]
fn embedding_leaves_no_variance_at_sites_that_constraints_fix_together() {
    let rows = vec![
        row(&[1.0, 3.0, 0.0], 1.0),
        row(&[2.0, -1.0, 0.0], 0.0),
        Constraint::Sum(2.0),
    ];
    let case = case(&[3], vec![field(Exponential, 0.8, 0.59, Zero)], rows);
    assert_eq!(outcome(&case, "embedding"), Outcome::Right);
}

#[test]
fn embedding_warns_of_a_variance_that_cancels() {
    let terms = vec![
        field(Exponential, 0.3, 1e11, Zero),
        data(&[1.0, f64::NAN, f64::NAN], 1000.0),
    ];
    let case = case(&[3], terms, vec![row(&[2.0, -1.0, 0.0], 0.0)]);
    assert_eq!(outcome(&case, "embedding"), Outcome::Warned);
}

#[test]
fn lanczos_refuses_a_mean_that_f32_cannot_hold_to_its_tolerance() {
    let terms = vec![
        prior(Prior::Laplacian, Zero, 1.0),
        data(&[400.5, 380.25, 410.125, 395.0], 1e6),
    ];
    let case = in_f32(case(&[4], terms, Vec::new()));
    assert_eq!(outcome(&case, "lanczos"), Outcome::IllConditioned);
}

#[test]
fn kriging_beyond_close_data_counts_its_large_weights() {
    let places = [1.75, 0.5, 1.625, 0.0, 1.0, 1.875, -0.25, 2.625];
    let values = [-1.25, 1.5, -0.75, 1.875, -1.0, 1.25, -2.0, 1.75];
    let exact = Vec::from_iter((0..8).map(|at| [places[at], values[at], EXACT]));
    let terms = vec![field(Matern(4.0), 4.0, 10.0, ConstantTrend), points(&exact)];
    assert!(outcome(&case(&[4], terms, Vec::new()), "dense") <= Outcome::Warned);
}

#[test]
fn embedding_takes_a_variance_from_the_most_precise_datum_at_its_site() {
    let mut rough = data(&[0.0, f64::NAN], 1e-4);
    if let Term::Measurement { operator, .. } = &mut rough {
        *operator = Operator::Matrix(DMatrix::identity(2, 2) * 3.0);
    }
    let terms = vec![
        field(Exponential, 0.8, 1e5, Zero),
        data(&[0.0, f64::NAN], 1e11),
        rough,
    ];
    assert_eq!(
        outcome(&case(&[2], terms, Vec::new()), "embedding"),
        Outcome::Right
    );
}

#[test]
fn fourier_keeps_a_large_level_under_a_stencil_in_f32() {
    let terms = vec![prior(Prior::ThinPlate, Level(3072.0), 1.0)];
    assert!(outcome(&in_f32(case(&[9], terms, Vec::new())), "fourier") <= Outcome::Warned);
}

#[test]
fn constraints_pull_a_small_field_far_beneath_a_vague_trend() {
    let terms = vec![
        field(Exponential, 0.8, 1e-9, ConstantTrend),
        data(&[0.5, -1.0, 0.5, -2.0], 1e-11),
    ];
    let rows = vec![row(&[1.0, 0.0, 0.0, 0.0], 1.0), Constraint::Sum(-1.5)];
    assert_eq!(outcome(&case(&[4], terms, rows), "dense"), Outcome::Right);
}

#[test]
fn a_vague_trend_is_inverted_before_it_is_rounded_to_f32() {
    let mut doubled = data(&[-2.0, 0.0, 0.25], 10.0);
    if let Term::Measurement { operator, .. } = &mut doubled {
        *operator = Operator::Matrix(DMatrix::from_fn(3, 3, |i, j| 1.0 + f64::from(i == j)));
    }
    let terms = vec![
        field(Exponential, 1.0, 0.1, ConstantTrend),
        doubled,
        points(&[[0.5, 1.0, 1e-11]]),
    ];
    let case = in_f32(case(&[3], terms, Vec::new()));
    assert_eq!(outcome(&case, "cholesky"), Outcome::Right);
}

#[test]
fn a_mean_that_kriging_moves_far_is_checked_after_it_is_refined() {
    let terms = vec![
        field(Exponential, 0.1, 1e-12, ConstantTrend),
        data(&[0.0, 0.25, 0.25, -0.125, -0.125], 1000.0),
    ];
    let rows = vec![
        row(&[1.0, 1.0, 1.0, 0.0, 0.0], 0.435),
        row(&[0.0, 0.0, 0.0, 1.0, 1.0], -0.2),
    ];
    assert!(outcome(&case(&[5], terms, rows), "cholesky") <= Outcome::Warned);
}

#[test]
fn a_factor_blames_its_own_inverse_of_a_smooth_kernel() {
    let terms = vec![
        field(Gaussian, 5.0, 1.0, Zero),
        data(&[1.0, -1.0].repeat(6), 1e8),
    ];
    let subject = subject(&case(&[12], terms, Vec::new())).unwrap();
    let error = subject.set_up(&"cholesky".parse().unwrap()).unwrap_err();
    assert!(error.is_round_off());
    assert!(error.to_string().contains("must invert the covariance"));
}

#[test]
fn embedding_knows_a_measured_site_beside_a_fixed_one() {
    let terms = vec![
        field(Exponential, 2.0, 1e12, ConstantTrend),
        data(&[1600.0, 650.0, -1600.0, 650.0], 100.0),
    ];
    let case = case(&[4], terms, vec![row(&[0.0, 0.0, 2.0, 0.0], -3200.0)]);
    assert_eq!(outcome(&case, "embedding"), Outcome::Right);
}

#[test]
fn po_does_not_trust_a_residual_that_f32_rounds_away() {
    let rhs: [f32; 12] = [
        -152041860.0,
        185921700.0,
        -154753090.0,
        -112168060.0,
        233485070.0,
        115215410.0,
        -181542960.0,
        -149870940.0,
        -88588344.0,
        -95444020.0,
        102139336.0,
        -105261176.0,
    ];
    let centre = Rhs(rhs.map(f64::from).to_vec());
    let terms = vec![prior(Prior::ThinPlate, centre, 1e-12)];
    let case = in_f32(case(&[3, 4], terms, Vec::new()));
    let found = outcome(&case, "po:preconditioner=diagonal");
    assert_eq!(found, Outcome::IllConditioned);
}

#[test]
fn a_factor_keeps_a_vague_slope_that_only_the_substitution_shows() {
    let terms = vec![
        field(Exponential, 0.3, 0.006, LinearTrend),
        points(&[[0.25, 0.3, 1e-13], [1.5, -0.5, 1e-13], [2.5, 0.2, 1e-13]]),
        data(&[f64::NAN, 0.1, f64::NAN], 1.0),
    ];
    let case = case(&[3], terms, vec![Constraint::Sum(0.01)]);
    assert_eq!(outcome(&case, "cholesky"), Outcome::Right);
}

#[test]
fn pins_that_barely_hold_a_free_direction_do_not_make_it_proper() {
    let mut edges = DMatrix::zeros(6, 6);
    for (from, to, weight) in [(0, 1, 0.5), (3, 4, 0.5), (4, 5, 3.0)] {
        (edges[(from, to)], edges[(to, from)]) = (weight, weight);
    }
    // The sum repeats the two means, so one level of the three islands is free.
    let means = Term::Measurement {
        operator: Operator::BlockMean(vec![1, 3, 1, 1]),
        data: Array {
            shape: vec![1, 1, 2, 1],
            values: [1.182_369_5_f32, 0.625_659_64].map(f64::from).to_vec(),
        },
        noise: Noise::Precisions([0.01_f32, 0.02].map(f64::from).to_vec()),
        noise_mean: None,
        weight: 1.0,
    };
    let terms = vec![prior(Prior::Graph(edges), Zero, 100.0), means];
    let mut case = in_f32(case(&[1, 3, 2, 1], terms, vec![Constraint::Sum(4.796875)]));
    case.statement = Statement::Builder;
    let found = outcome(&case, "po:preconditioner=multigrid");
    assert_eq!(found, Outcome::Improper);
}
