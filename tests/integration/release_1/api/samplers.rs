//! Every sampler, and the harness.
//!
//! Frozen, like all of this folder: if it fails, mend the library.

use gaussdraw::multiscale::{Node, Realised, Smoother, StateSpace, States, TreeModel};
use gaussdraw::nalgebra::{DMatrix, DVector, Matrix2, Vector2};
use gaussdraw::verify::{self, Check, Harness, Options, Profile, Report, Verdict};
use gaussdraw::*;

use super::{assert_close, membrane};

const METHODS: [(Method, &str); 21] = [
    (Method::Dense, "dense"),
    (Method::Cholesky, "cholesky"),
    (Method::Fourier, "fourier"),
    (Method::Po, "po"),
    (Method::Rjpo, "rjpo"),
    (Method::Tree, "tree"),
    (Method::Embedding, "embedding"),
    (Method::Lanczos, "lanczos"),
    (Method::Chebyshev, "chebyshev"),
    (Method::Chessboard, "chessboard"),
    (Method::GaussSeidel, "gauss-seidel"),
    (Method::Sor, "sor"),
    (Method::Ssor, "ssor"),
    (Method::ChebyshevSsor, "chebyshev-ssor"),
    (Method::Jacobi, "jacobi"),
    (Method::TreeDense, "tree-dense"),
    (Method::TreeOpen, "tree-open"),
    (Method::TreeThin, "tree-thin"),
    (Method::TreeSparse, "tree-sparse"),
    (Method::TreeOverlap, "tree-overlap"),
    (Method::PoTruncated, "po-truncated"),
];

#[test]
fn every_method_is_found_by_name_and_draws() -> Result<()> {
    let grid = Grid::periodic([16, 16]);
    let markov = Gaussian::<f64, 2>::on(grid)
        .prior(Stencil::new(&Field::new(
            [3, 3],
            vec![0., -1., 0., -1., 6., -1., 0., -1., 0.],
        )?))
        .build()?;
    let kernel = Gaussian::on(grid)
        .prior(Kernel::exponential(2.0)?)
        .build()?;
    for (method, name) in METHODS {
        assert_eq!(name.parse::<Method>()?, method);
        assert_eq!([method.name(), method.to_string().as_str()], [name; 2]);
        assert!(Method::ALL.contains(&method) && !method.summary().is_empty());
        assert_eq!(method.states().is_some(), name.starts_with("tree-"));
        let model = match method {
            Method::Embedding => &kernel,
            _ => &markov,
        };
        let x = method.build(model)?.draw(&mut Stream::new(1, 0))?;
        assert!(x.as_slice().iter().all(|x| x.abs() < 20.0), "{name}");
    }
    assert_eq!(Embedding::new(&kernel)?.guarantee(), Guarantee::Exact);
    let error = Method::Dense.refusal(&markov, Error::new(ErrorKind::Unsupported, "no"));
    assert_eq!(error.kind(), ErrorKind::Unsupported);
    let Choice { method, reason, .. } = choose(&markov);
    assert!(!reason.is_empty());
    assert_eq!(
        auto(&markov)?.guarantee(),
        method.build(&markov)?.guarantee()
    );
    Ok(())
}

#[test]
fn exact_samplers_agree_on_all_that_they_compute() -> Result<()> {
    let model = membrane()?;
    let mut dense = Dense::new(&model)?;
    let samplers: [Box<dyn Sampler<f64, 2>>; 3] = [
        Box::new(Cholesky::new(&model)?.clone()),
        Box::new(Fourier::new(&model)?.clone()),
        Box::new(Tree::new(&model)?.clone()),
    ];
    for mut sampler in samplers {
        assert_eq!(sampler.shape(), [4, 3]);
        assert_eq!(
            verify::exact(&mut *sampler, &model)?.verdict(),
            Verdict::Pass
        );
        assert_close(
            sampler.variances()?.as_slice(),
            dense.variances()?.as_slice(),
            1e-10,
        );
        assert_close(&[sampler.log_det()?], &[dense.log_det()?], 1e-10);
        let mut x = model.rhs()?.into_vec();
        sampler.apply_covariance(&mut x)?;
        assert_close(&x, sampler.mean()?.as_slice(), 1e-10);

        // Draw k depends on the seed and k alone.
        let mut draws = vec![0.0; 12 * sampler.batch()];
        sampler.draw_range(7, 3, &mut draws)?;
        let mut fork = sampler.fork()?;
        let other = std::thread::spawn(move || fork.draw(&mut Stream::new(7, 3)));
        assert_close(other.join().unwrap()?.as_slice(), &draws[..12], 1e-10);

        sampler.reweight(&[2.0, 8.0])?;
        assert_close(
            &[sampler.log_det()? - dense.log_det()?],
            &[12.0 * 2f64.ln()],
            1e-9,
        );
    }
    let Evidence {
        log_det, misfit, ..
    } = Fourier::new(&model)?.evidence(&[1.0, 4.0])?;
    assert_close(&[log_det], &[dense.log_det()?], 1e-9);
    assert_eq!(Evidence::new(log_det, misfit).misfit, misfit);
    let tree = Tree::new(&model)?;
    assert!(tree.largest_state().is_some());
    let FactorSize {
        nodes,
        distinct_nodes,
        coefficients,
        set_up_operations,
        draw_operations,
        ..
    } = tree.size();
    assert!(
        nodes >= distinct_nodes && coefficients > 0 && set_up_operations * draw_operations > 0.0
    );
    Ok(())
}

#[test]
fn iterative_samplers_take_their_options() -> Result<()> {
    let model = membrane()?;
    let exact = Dense::new(&model)?.mean()?;
    let options = PoOptions::default().tolerance(1e-6).max_iterations(100);
    for preconditioner in [
        Preconditioner::Auto,
        Preconditioner::Circulant,
        Preconditioner::Diagonal,
        Preconditioner::None,
    ] {
        let mut po = Po::with(&model, options.preconditioner(preconditioner))?;
        assert!(matches!(po.guarantee(), Guarantee::Tolerance(tolerance) if tolerance == 1e-6));
        assert_close(po.mean()?.as_slice(), exact.as_slice(), 1e-5);
        let mut total = DrawInfo::default();
        total.merge(po.draw_into(&mut Stream::new(1, 0), &mut [0.0; 12])?);
        let DrawInfo {
            iterations,
            error,
            rejections,
            ..
        } = total;
        assert!(iterations > 0 && rejections == 0 && error.is_none_or(|error| error <= 1e-6));
    }
    for start in [Start::Zero, Start::Previous] {
        assert_eq!(
            Po::with(&model, options.truncated(1, start))?.guarantee(),
            Guarantee::Approximate
        );
    }
    assert_eq!(Po::new(&model)?.guarantee().to_string(), "within 0.01");
    assert_eq!(Rjpo::new(&model)?.guarantee(), Guarantee::Chain);
    Rjpo::truncated(&model, 3, Preconditioner::default())?.restart(exact.as_slice())?;
    for mut root in [SquareRoot::chebyshev(&model)?, SquareRoot::lanczos(&model)?] {
        assert_close(root.mean()?.as_slice(), exact.as_slice(), 0.01);
    }
    for sweep in [
        Sweep::Jacobi,
        Sweep::GaussSeidel,
        Sweep::Chessboard,
        Sweep::Sor(Some(1.2)),
        Sweep::Ssor(None),
    ] {
        let mut chain = Splitting::new(&model, sweep)?;
        assert_eq!(verify::exact(&mut chain, &model)?.verdict(), Verdict::Pass);
    }
    let accelerated = Splitting::new(&model, Sweep::ChebyshevSsor(Some(1.2)))?;
    assert_eq!(accelerated.omega(), 1.2);
    assert!(accelerated.chebyshev_rate().is_some_and(|rate| rate < 1.0));
    Ok(())
}

#[test]
fn a_fixed_size_draws_on_the_stack_from_any_generator() -> Result<()> {
    use gaussdraw::rand::{SeedableRng, rngs::StdRng};

    let mean = Vector2::new(1.0f32, 1.0);
    let singular = FixedDense::from_covariance(mean, Matrix2::repeat(1.0))?;
    let x: Vector2<f32> = singular.draw_vector(&mut StdRng::seed_from_u64(1));
    assert!((x[0] - x[1]).abs() < 1e-3);
    let mut proper = FixedDense::from_precision(mean, Matrix2::identity())?;
    assert_eq!(proper.draw(&mut Stream::new(1, 0))?.shape(), [2]);
    Ok(())
}

#[test]
fn tree_models_are_smoothed() -> Result<()> {
    let one = || DMatrix::from_element(1, 1, 1.0);
    let vector = |value: f64| DVector::from_element(1, value);
    // A random walk of two steps from N(0, 1), whose second state is measured as 3.
    let child = Node::child(0, one(), one()).measured(one(), vector(3.0), one());
    let by_nodes = TreeModel::new([Node::root(vector(0.0), one()), child.clone()])?;
    let by_steps = StateSpace::new(one(), one(), one(), one())
        .starting_from(vector(0.0), one())
        .given(&DMatrix::from_column_slice(2, 1, &[f64::NAN, 3.0]))?;
    for model in [by_nodes, by_steps] {
        assert_eq!((model.nodes(), model.size(), model.span(1)), (2, 2, 1..2));
        let mut smoother = Smoother::<f64>::new(&model)?;
        assert_close(smoother.mean()?.as_slice(), &[1.0, 2.0], 1e-12);
        let (a, q) = smoother.error_model(1);
        let found = [
            smoother.estimate(1)[0],
            smoother.error_covariances()[1][0],
            a[0],
            q[0],
        ];
        assert_close(&found, &[2.0, 2.0 / 3.0, 0.5, 0.5], 1e-12);
    }
    let flat = Smoother::<f64>::new(&TreeModel::new([Node::flat_root(1), child])?)?;
    assert_close(flat.estimate(0).as_slice(), &[3.0], 1e-12);

    let prior = Gaussian::<f64, 2>::on(Grid::periodic([16, 16]))
        .prior(Stencil::thin_plate())
        .build()?;
    let states = States::default()
        .width(1)
        .open()
        .thinned(&[2])
        .overlapped(1);
    assert_eq!(
        Realised::new(&prior, &states)?.guarantee(),
        Guarantee::Approximate
    );
    Ok(())
}

#[test]
fn the_harness_passes_an_exact_sampler_and_fails_one_of_another_law() -> Result<()> {
    let model = membrane()?;
    let options = Options::default().draws(4000).alpha(1e-6).seed(1);
    let harness = Harness::new(&model, options)?;
    assert!(harness.is_dense());
    for (weights, expected) in [([1.0, 4.0], Verdict::Pass), ([0.1, 0.4], Verdict::Fail)] {
        let mut sampler = Cholesky::new(&model.reweighted(&weights)?)?;
        let mut draws = vec![0.0; 4000 * 12];
        sampler.draw_range(2, 0, &mut draws)?;
        for report in [
            verify::judge(&mut sampler, &model, options)?,
            verify::exact(&mut sampler, &model)?,
            verify::moments(&mut sampler, &model, options)?,
            verify::at_scale(&mut sampler, &model, options)?,
            harness.judge(&mut sampler)?,
            harness.exact(&mut sampler)?,
            harness.moments(&mut sampler)?,
            harness.at_scale(&mut sampler)?,
            harness.draws(&draws, Guarantee::Exact)?,
        ] {
            assert_eq!(report.verdict(), expected, "{report}");
        }
    }
    Ok(())
}

#[test]
fn a_report_can_be_read_field_by_field() -> Result<()> {
    let model = membrane()?;
    let report: Report = verify::judge(&mut Dense::new(&model)?, &model, Options::default())?;
    assert!(report.errors_are_exact && !report.summary().is_empty());
    assert!(report.mean_error.unwrap() < 1e-8 && report.covariance_error.unwrap() < 1e-8);
    assert!(report.draws > 0usize && report.effective_draws > 0.0f64);
    let _: [Option<f64>; 4] = [
        report.energy_ratio,
        report.spectral_radius,
        report.detectable_mean_error,
        report.detectable_variance_error,
    ];
    let Profile {
        means,
        mean_limit,
        variances,
        variance_limits,
        energies,
        strains,
        ..
    } = report.profile.clone();
    let _: ([Vec<f64>; 4], f64, (f64, f64)) = (
        [means, variances, energies, strains],
        mean_limit,
        variance_limits,
    );
    for Check {
        name,
        verdict,
        statistic,
        limit,
        finding,
        ..
    } in report.checks
    {
        let _: (&'static str, [f64; 2], String) = (name, [statistic, limit], finding);
        match verdict {
            Verdict::Pass | Verdict::Skipped | Verdict::Inconclusive => {}
            Verdict::Fail => panic!("{name}: {verdict}"),
            _ => {}
        }
    }
    Ok(())
}
