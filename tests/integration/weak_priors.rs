//! A well-conditioned constrained target gets its right answer, however weak its prior.

use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::operator::{BlockMean, Closures, DenseMatrix, Identity};
use gaussdraw::verify::{self, Options, Verdict};
use gaussdraw::*;

use crate::models::sparse;
use crate::support::*;

const FACTORS: [Method; 3] = [Method::Dense, Method::Cholesky, Method::Tree];

/// The mean, the covariance and `log det Q`, in an orthonormal basis of the free directions.
struct Exact {
    mean: DVector<f64>,
    covariance: DMatrix<f64>,
    log_det: f64,
}

impl Exact {
    fn new<const D: usize>(model: &Gaussian<f64, D>, c: &DMatrix<f64>, e: &[f64]) -> Self {
        let q = DMatrix::from(&model.precision_matrix().unwrap());
        let (rows, sites) = c.shape();
        let basis = c.transpose().resize_horizontally(sites, 0.0).qr().q();
        let (seen, z) = (basis.columns(0, rows), basis.columns(rows, sites - rows));
        let x0 = seen * (c * seen).lu().solve(&vector(e)).unwrap();
        let factor = z.tr_mul(&(&q * z)).cholesky().unwrap();
        let covariance = z * factor.inverse() * z.transpose();
        let b = vector(model.rhs().unwrap().as_slice());
        Self {
            mean: &x0 + &covariance * (b - &q * &x0),
            log_det: factor.ln_determinant(),
            covariance,
        }
    }

    #[track_caller]
    fn require<const D: usize>(&self, sampler: &mut dyn Sampler<f64, D>, what: &str) {
        let (mean, covariance) = law_of(sampler);
        assert_close(mean.as_slice(), self.mean.as_slice(), 1e-7, what);
        assert_close(
            covariance.as_slice(),
            self.covariance.as_slice(),
            1e-7,
            what,
        );
        if sampler.guarantee() == Guarantee::Exact {
            let variances = sampler.variances().unwrap();
            let exact = self.covariance.diagonal();
            assert_close(variances.as_slice(), exact.as_slice(), 1e-8, what);
            assert_close(&[sampler.log_det().unwrap()], &[self.log_det], 1e-9, what);
            assert!(sampler.round_off() < Some(1e-5), "{what}");
        }
    }

    #[track_caller]
    fn require_of_all<const D: usize>(&self, model: &Gaussian<f64, D>, what: &str) {
        let po = "po:tolerance=1e-9".parse().unwrap();
        for spec in FACTORS.map(Spec::from).into_iter().chain([po]) {
            let what = format!("{spec} on {what}");
            let sampler = spec.build(model);
            self.require(
                &mut *sampler.unwrap_or_else(|error| panic!("{what}: {error}")),
                &what,
            );
        }
    }
}

fn ridge<const D: usize>(shape: [usize; D], weight: f64) -> Term<f64> {
    Term::penalty(Identity::new(shape)).weighted(weight)
}

fn constrained<const D: usize>(
    prior: Builder<f64, D>,
    c: &DMatrix<f64>,
) -> (Gaussian<f64, D>, Exact) {
    let e = normals(c.nrows(), 7);
    let constraint = Constraint::from_matrix(c.clone(), &e).unwrap();
    let model = prior.constraint(constraint).build().unwrap();
    let exact = Exact::new(&model, c, &e);
    (model, exact)
}

#[test]
fn sums_hold_a_prior_that_a_ridge_barely_makes_proper() {
    for count in 1..=6 {
        for weight in [1e-5, 1e-7, 1e-10, 1e-13] {
            let c = DMatrix::from_fn(count, 28, |row, site| f64::from(site * count / 28 == row));
            let prior = Gaussian::on(Grid::reflect([4, 7])).prior(Stencil::laplacian());
            let (model, exact) = constrained(prior.prior(ridge([4, 7], weight)), &c);
            exact.require_of_all(&model, &format!("{count} sums and a ridge of {weight:e}"));
        }
    }
}

/// Three walks, side by side, and constraints whose largest entries all lie on the first.
fn walks_and_lopsided_rows() -> (Term<f64>, DMatrix<f64>) {
    let steps = DMatrix::from_fn(27, 30, |step, site| {
        let from = step + step / 9;
        f64::from(site == from + 1) - f64::from(site == from)
    });
    let mut c = random_matrix(3, 30, 2);
    c.columns_mut(0, 10).scale_mut(8.0);
    (Term::penalty(DenseMatrix::new(steps).unwrap()), c)
}

#[test]
fn flat_directions_are_found_where_no_pivot_lies() {
    for weight in [None, Some(1e-12), Some(1e-9)] {
        let (walks, c) = walks_and_lopsided_rows();
        let prior = Gaussian::on(Grid::vector(30)).prior(walks);
        let prior = weight
            .into_iter()
            .fold(prior, |prior, weight| prior.prior(ridge([30], weight)));
        let (model, exact) = constrained(prior, &c);
        exact.require_of_all(&model, &format!("a ridge of {weight:?}"));
        // A large model has only kriging.
        let mut kriged = Constrained::new(&model, |free| Method::Cholesky.build(free)).unwrap();
        exact.require(&mut kriged, &format!("kriging, with a ridge of {weight:?}"));
    }
}

#[test]
fn the_harness_judges_a_target_whose_pivots_miss_its_flat_directions() {
    let (walks, c) = walks_and_lopsided_rows();
    let curved = DMatrix::from_fn(1, 30, |_, site| {
        [1.0, -2.0, 1.0].get(site).map_or(0.0, |&x| x)
    });
    let prior = Gaussian::on(Grid::vector(30)).prior(walks);
    let (model, _) = constrained(
        prior.prior(Term::penalty(DenseMatrix::new(curved).unwrap())),
        &c,
    );
    let harness = verify::Harness::new(&model, Options::default()).unwrap();
    let report = harness.at_scale(&mut *auto(&model).unwrap()).unwrap();
    assert_eq!(report.verdict(), Verdict::Pass, "{report}");
}

#[test]
fn a_loose_site_takes_its_precision_from_the_constraint() {
    let precisions: Vec<f64> = (0..20)
        .map(|site| if site == 3 { 1e-12 } else { 1.0 })
        .collect();
    let prior = Term::uneven_penalty(Identity::new([20]), precisions);
    let c = DMatrix::from_element(1, 20, 1.0);
    let (model, exact) = constrained(Gaussian::on(Grid::vector(20)).prior(prior), &c);
    exact.require_of_all(&model, "one loose site");
}

#[test]
fn a_precise_measurement_of_what_a_constraint_fixes_changes_nothing() {
    let c = DMatrix::from_element(1, 20, 1.0);
    let walk =
        Gaussian::on(Grid::reflect([20])).prior(Term::from(Stencil::laplacian()).weighted(1e-7));
    let (_, exact) = constrained(walk.clone(), &c);
    let measured = walk.observe(
        DenseMatrix::new(c.clone()).unwrap(),
        normals::<f64>(1, 7),
        1e11,
    );
    let constraint = Constraint::sum(normals::<f64>(1, 7)[0]);
    let model = measured.constraint(constraint).build().unwrap();
    for method in FACTORS {
        let variances = method.build(&model).unwrap().variances().unwrap();
        let expected = exact.covariance.diagonal();
        assert_close(
            variances.as_slice(),
            expected.as_slice(),
            1e-8,
            method.name(),
        );
    }
}

#[test]
fn auto_leaves_the_transform_when_a_constraint_holds_another_frequency() {
    let stencil = Stencil::new(&Field::from(vec![1.0, 2.0, 1.0]));
    let c = DMatrix::from_fn(1, 12, |_, site| f64::from(site % 2 == 0));
    let (model, exact) = constrained(Gaussian::on(Grid::periodic([12])).prior(stencil), &c);
    assert_eq!(choose(&model).method, Method::Fourier);
    refused(
        Method::Fourier.build(&model),
        ErrorKind::Unsupported,
        "other than its level",
    );
    exact.require(&mut *auto(&model).unwrap(), "auto");
}

#[test]
fn a_variance_that_kriging_cancels_is_counted_as_round_off() {
    // Only a transform's constant regulariser leaves another direction nearly flat.
    let stencil = Stencil::new(&Field::from(vec![1.0, 2.0, 1.0]));
    let c = DMatrix::from_fn(1, 12, |_, site| f64::from(site % 2 == 0));
    let prior = Gaussian::on(Grid::periodic([12])).prior(stencil);
    let (model, exact) = constrained(prior.prior(ridge([12], 1e-13)), &c);
    let mut sampler = Method::Fourier.build(&model).unwrap();
    let (figure, variances) = (sampler.round_off().unwrap(), sampler.variances().unwrap());
    let pairs = variances
        .as_slice()
        .iter()
        .zip(exact.covariance.diagonal().data.as_vec().clone());
    let error = pairs.fold(0.0, |most, (found, exact)| {
        ((found / exact).sqrt() - 1.0).abs().max(most)
    });
    assert!(
        figure > ROUND_OFF_WARNING && error < 3.0 * figure,
        "{error:e} against {figure:e}"
    );
}

#[test]
fn po_keeps_its_tolerance_when_the_constraints_lie_far_from_the_prior() {
    let c = random_matrix(2, 40, 3);
    let y: Vec<f64> = normals::<f64>(40, 4).iter().map(|z| 1e8 * z).collect();
    let prior = Gaussian::on(Grid::reflect([40])).prior(Stencil::biharmonic());
    let (model, exact) = constrained(prior.observe(Identity::new([40]), y, 0.05), &c);
    let spec: Spec = "po:preconditioner=none".parse().unwrap();
    let mean = spec.build(&model).unwrap().mean().unwrap();
    let error = vector(mean.as_slice()) - &exact.mean;
    let curvature = error.dot(&vector(model.apply_precision(&error).unwrap().as_slice()));
    assert!(curvature.sqrt() < 0.01, "{curvature:e}");
}

#[test]
fn a_correction_for_margins_hides_no_loose_direction_from_po() {
    let data: Vec<f64> = (0..16)
        .map(|site| if site == 10 { -1.4 } else { f64::NAN })
        .collect();
    let prior = Term::kernel(Kernel::matern(0.8, 0.3).unwrap()).with_mean(vec![3.0; 16]);
    let model = Gaussian::on(Grid::periodic([2, 8])).prior(prior);
    let model = model
        .observe(Identity::new([2, 8]), data, 1e9)
        .build()
        .unwrap();
    let spec: Spec = "po:preconditioner=circulant".parse().unwrap();
    let [found, exact] = [spec, Method::Dense.into()].map(|spec| {
        let mean = spec.build(&model).unwrap().mean().unwrap();
        vector(mean.as_slice())
    });
    assert!((found - exact).amax() < 0.01);
}

#[test]
fn nearly_dependent_rows_are_met_and_redundant_ones_are_named() {
    let prior = || Gaussian::on(Grid::reflect([24])).prior(Stencil::laplacian());
    // The rows of a blur are nearly dependent only as a whole.
    let blur = DMatrix::from_fn(14, 24, |row, site| {
        (-(site as f64 - row as f64 - 5.0).powi(2) / 9.0).exp()
    });
    let mut twins = random_matrix(4, 24, 1);
    let nudged = twins.row(0) + twins.row(3) * 1e-5;
    twins.set_row(3, &nudged);
    for (c, what) in [(blur, "a blur"), (twins, "twins")] {
        let e = &c * vector(&normals::<f64>(24, 5));
        let constraint = Constraint::from_matrix(c.clone(), &e).unwrap();
        let model = prior().constraint(constraint).build().unwrap();
        assert_eq!(
            (model.constraints(), model.warnings().len()),
            (c.nrows(), 0)
        );
        Exact::new(&model, &c, e.as_slice()).require_of_all(&model, what);
    }
    let mut rounded = random_matrix(3, 24, 1);
    let sum = (rounded.row(0) + rounded.row(1)).map(|x| f64::from(x as f32));
    rounded.set_row(2, &sum);
    let constraint = Constraint::from_matrix(rounded, [0.0; 3]).unwrap();
    let model = prior().constraint(constraint).build().unwrap();
    assert_eq!(model.constraints(), 2);
    assert!(model.warnings()[0].contains("a combination of others"));
}

/// Exact data that each read three neighbours and the last site, which nothing else holds.
fn chained_data(count: usize, sites: usize) -> DMatrix<f64> {
    let weights = random_matrix(count, 3, 6);
    DMatrix::from_fn(count, sites, |row, site| match site.checked_sub(2 * row) {
        _ if site + 1 == sites => 1.0,
        Some(at @ 0..3) => 0.1 + weights[(row, at)].abs(),
        _ => 0.0,
    })
}

fn with_a_flat_site(c: &DMatrix<f64>, e: &[f64]) -> Gaussian<f64, 1> {
    let sites = c.ncols();
    let q = DMatrix::from_fn(sites, sites, |i, j| match i.abs_diff(j) {
        _ if i.max(j) + 1 == sites => 0.0,
        0 => 2.1,
        1 => -1.0,
        _ => 0.0,
    });
    let operator = operator::SparseMatrix::new(sparse(c)).unwrap();
    let prior = Gaussian::on(Grid::vector(sites)).prior(Term::dense_precision(&q));
    prior.observe(operator, e, f64::INFINITY).build().unwrap()
}

#[test]
fn overlapping_exact_data_have_the_conditional_law() {
    let (mut c, e) = (chained_data(25, 60), normals(26, 8));
    // A long row is kriged, after the short ones are substituted.
    c = c.insert_row(25, 1.0);
    let model = with_a_flat_site(&c, &e);
    let exact = Exact::new(&model, &c, &e);
    exact.require_of_all(&model, "a chain of data");
    let rows = DMatrix::from_fn(4, 60, |row, site| {
        f64::from(site % (7 * row + 1) == 0 && site < 9 + 17 * row)
    });
    let expected = (&rows * &exact.covariance * rows.transpose()).diagonal();
    for method in FACTORS {
        let found = method
            .build(&model)
            .unwrap()
            .variances_of(&sparse(&rows))
            .unwrap();
        assert_close(&found, expected.as_slice(), 1e-8, method.name());
    }
}

#[test]
fn a_site_that_hundreds_of_exact_data_read_keeps_the_law() {
    let (c, e) = (chained_data(210, 430), normals(210, 8));
    let model = with_a_flat_site(&c, &e);
    Exact::new(&model, &c, &e).require(&mut *auto(&model).unwrap(), "a trend");
}

#[test]
fn exact_block_means_take_no_solve_each() {
    let grid = Grid::reflect([128, 128]);
    let means: Vec<f64> = normals(64 * 64, 1);
    let blocks = BlockMean::new(grid, [2, 2]).unwrap();
    let prior = Gaussian::on(grid).prior(Stencil::thin_plate());
    let total = Constraint::sum(4.0 * means.iter().sum::<f64>());
    let largest_state = |precision: f64, model: Builder<f64, 2>| {
        let model = model
            .observe(blocks.clone(), &means, precision)
            .build()
            .unwrap();
        let mut sampler = Method::Tree.build(&model).unwrap();
        let mut noise = Unit {
            at: usize::MAX,
            used: 0,
        };
        let x = sampler.draw(&mut noise).unwrap();
        // Kriging would take a normal for each pin.
        assert_eq!(noise.used, 128 * 128);
        let corner = (x[[0, 0]] + x[[0, 1]] + x[[1, 0]] + x[[1, 1]]) / 4.0;
        assert_close(
            &[corner],
            &means[..1],
            1e-12 + 1e3 / precision,
            "a block's mean",
        );
        sampler.largest_state()
    };
    let exact = largest_state(f64::INFINITY, prior.clone().constraint(total));
    assert!(exact <= largest_state(1e9, prior));
}

#[test]
fn an_operator_with_no_matrix_fixes_only_the_islands_that_it_sees() {
    let edges = DMatrix::from_fn(6, 6, |i, j| f64::from(i == j + 1 && i != 3));
    let first = Closures::new(
        [6],
        [1],
        |x: &[f64], y: &mut [f64]| y[0] = x[0],
        |y: &[f64], x: &mut [f64]| {
            x.fill(0.0);
            x[0] = y[0];
        },
    );
    let prior = Gaussian::on(Grid::vector(6)).prior(Term::graph_matrix(edges));
    let model = prior.observe(first, [2.0], 1.0).build().unwrap();
    let mean = auto(&model).unwrap().mean().unwrap();
    assert_close(
        mean.as_slice(),
        &[2.0, 2.0, 2.0, 0.0, 0.0, 0.0],
        1e-12,
        "the mean",
    );
}

#[test]
fn a_row_that_an_ill_conditioned_set_barely_implies_is_kept() {
    // The differences leave the field 2⁻ⁱ free to 2⁻²⁴, and only the sum holds it.
    let mut c = DMatrix::from_fn(25, 24, |row, site| match site.checked_sub(row) {
        Some(0) => 0.25,
        _ => -0.5 * f64::from(site + 1 == row),
    });
    c.row_mut(24).fill(1.0);
    let x = vector(&normals::<f64>(24, 1));
    let constraint = Constraint::from_matrix(c.clone(), &(&c * &x)).unwrap();
    let model = Gaussian::on(Grid::vector(24)).prior(ridge([24], 1.0));
    let mean = auto(&model.constraint(constraint).build().unwrap())
        .unwrap()
        .mean();
    assert_close(mean.unwrap().as_slice(), x.as_slice(), 1e-9, "the field");
}

#[test]
fn the_rounding_of_a_row_that_bears_a_large_force_is_counted() {
    // The right-hand side pulls across the constraint with a force of 10¹⁴ standard deviations.
    let c = DMatrix::from_row_slice(1, 3, &[1.0, 3.0, 7.0]);
    let prior = Term::stencil(Stencil::new(&Field::from(vec![1.0]))).with_rhs([1e13, 3e13, 7e13]);
    let constraint = Constraint::from_matrix(c, [0.0]).unwrap();
    let model = Gaussian::on(Grid::vector(3))
        .prior(prior)
        .constraint(constraint);
    let mut sampler = Method::Dense.build(&model.build().unwrap()).unwrap();
    let error = vector(sampler.mean().unwrap().as_slice()).amax();
    let figure = sampler.round_off().unwrap();
    assert!(
        figure > ROUND_OFF_WARNING && error < 3.0 * figure,
        "{error:e} against {figure:e}"
    );
}

#[test]
fn an_interaction_of_two_walks_keeps_its_digits_under_all_its_sums() {
    // The prior is flat along every sum of a function of the row and one of the column.
    const SIDE: usize = 48;
    let grid = Grid::reflect([SIDE, SIDE]);
    let twist = Field::new([2, 2], vec![1.0, -1.0, -1.0, 1.0]).unwrap();
    let prior = Term::penalty(operator::Convolution::valid(grid, &twist).unwrap());
    let sums = DMatrix::from_fn(2 * SIDE, SIDE * SIDE, |row, site| {
        f64::from(row == site / SIDE || row == SIDE + site % SIDE)
    });
    let sums = Constraint::from_matrix(sums, vec![0.0; 2 * SIDE]).unwrap();
    let model = Gaussian::on(grid)
        .prior(prior)
        .constraint(sums)
        .build()
        .unwrap();
    let mut sampler = auto(&model).unwrap();
    assert!(
        sampler.round_off() < Some(1e-5),
        "{:?}",
        sampler.round_off()
    );
    // The end of a centred walk of n sites has the variance (n − 1)(2n − 1)/(6n).
    let of_walk = ((SIDE - 1) * (2 * SIDE - 1)) as f64 / (6 * SIDE) as f64;
    let corner = sampler.variances().unwrap()[[0, 0]];
    assert_close(&[corner], &[of_walk * of_walk], 1e-6, "a corner's variance");
}

#[test]
fn precise_correlated_data_beside_an_exact_datum_keep_their_mean_in_f32() {
    fn model<T: Real>() -> Gaussian<T, 1> {
        let matrix = |rows, values: &[f64]| {
            DMatrix::from_row_slice(rows, values.len() / rows, values).map(T::of)
        };
        let h = matrix(2, &[0.25, 0.75, 0.0, 0.0, 0.0, 0.0, 0.25, 0.75]);
        let noise =
            NoiseLaw::covariance(matrix(2, &[5.0, -2.0, -2.0, 6.0]) * T::of(0.5f64.powi(23)));
        let sum = DenseMatrix::new(matrix(1, &[1.0; 4])).unwrap();
        let model = Gaussian::on(Grid::vector(4))
            .observe(Identity::new([4]), [T::zero(); 4], 20.0)
            .observe(
                DenseMatrix::new(h).unwrap(),
                [-1.5, 0.9375].map(T::of),
                noise,
            )
            .observe(sum, [T::of(-0.875)], f64::INFINITY);
        model.build().unwrap()
    }
    let mut exact = Method::Dense.build(&model::<f64>()).unwrap();
    let (mean, variances) = (exact.mean().unwrap(), exact.variances().unwrap());
    let mut sampler = Method::Dense.build(&model::<f32>()).unwrap();
    let found = sampler.mean().unwrap();
    for site in 0..4 {
        let error = f64::from(found.as_slice()[site]) - mean.as_slice()[site];
        assert!(
            error.abs() < 1e-4 * variances.as_slice()[site].sqrt(),
            "{error}"
        );
    }
}
