//! Linear constraints, graphs and intrinsic priors, against pseudo-inverses.

use gaussdraw::inference::{LogDensity, RaoBlackwell};
use gaussdraw::nalgebra::{DMatrix, dmatrix};
use gaussdraw::nalgebra_sparse::{CooMatrix, CsrMatrix};
use gaussdraw::operator::{Convolution, Identity};
use gaussdraw::verify::{self, Harness, Options, Verdict};
use gaussdraw::*;

use crate::models::{deblurring, sparse, superresolution};
use crate::support::*;

const DIRECT: [Method; 4] = [Method::Dense, Method::Cholesky, Method::Tree, Method::Po];

/// Paths of these lengths, side by side.
fn paths(lengths: &[usize]) -> CsrMatrix<f64> {
    let (size, mut start) = (lengths.iter().sum(), 0);
    let mut edges = CooMatrix::new(size, size);
    for length in lengths {
        (start + 1..start + length).for_each(|node| edges.push(node, node - 1, 1.0));
        start += length;
    }
    (&edges).into()
}

fn constrained_models() -> Result<Vec<(&'static str, Gaussian<f64, 1>)>> {
    let (line, torus) = (Grid::vector(14), Grid::periodic([6, 5]));
    let level_and_slope = Constraint::new(
        &sparse(&DMatrix::from_fn(2, 14, |row, time| {
            (time as f64).powi(row as i32)
        })),
        [3.0, -20.0],
    )?;
    let walk = Term::penalty(Convolution::valid(line, &vec![1.0, -2.0, 1.0].into())?);
    let margins = DMatrix::from_fn(11, 30, |row, site| {
        f64::from(row == site / 5 || row == 6 + site % 5)
    });
    let sums = &margins * vector(&normals::<f64>(30, 1));
    let one_island_seen = (0..14)
        .map(|node| if node == 1 { 2.0 } else { f64::NAN })
        .collect::<Vec<_>>();
    let graph = || Gaussian::on(line).prior(Term::graph(&paths(&[4, 1, 7, 2])).weighted(3.0));
    Ok(vec![
        (
            "second-order walk",
            Gaussian::on(line)
                .prior(walk)
                .constraint(level_and_slope)
                .build()?,
        ),
        ("islands", graph().build()?),
        (
            "islands and a total",
            graph().constraint(Constraint::sum(0.0)).build()?,
        ),
        (
            "a measured island",
            graph()
                .observe(Identity::new([14]), one_island_seen, 4.0)
                .build()?,
        ),
        (
            "torus",
            Gaussian::on(torus)
                .prior(Stencil::biharmonic())
                .constraint(Constraint::sum(7.0))
                .build()?
                .flattened(),
        ),
        (
            "torus with redundant margins",
            Gaussian::on(torus)
                .prior(Stencil::thin_plate())
                .constraint(Constraint::new(&sparse(&margins), &sums)?)
                .build()?
                .flattened(),
        ),
        (
            "kernel",
            Gaussian::on(line)
                .prior(Kernel::exponential(3.0)?)
                .constraint(Constraint::sum(1.0))
                .build()?,
        ),
    ])
}

#[test]
fn every_direct_sampler_and_po_has_the_constrained_law() {
    for (name, model) in constrained_models().unwrap() {
        let weights: Vec<f64> = model.weights().iter().map(|weight| 2.5 * weight).collect();
        let target = model.reweighted(&weights).unwrap();
        let harness = Harness::new(&target, Options::default().draws(200)).unwrap();
        let more = name
            .starts_with("torus")
            .then_some(Method::Fourier)
            .or((name == "kernel").then_some(Method::Embedding));
        for method in DIRECT.into_iter().chain(more) {
            let mut sampler = method
                .build(&model)
                .unwrap_or_else(|error| panic!("{method} on {name}: {error}"));
            sampler.reweight(&weights).unwrap();
            for report in [harness.judge(&mut *sampler).unwrap()]
                .into_iter()
                .chain(harness.at_scale(&mut *sampler).ok())
            {
                assert_eq!(
                    report.verdict(),
                    Verdict::Pass,
                    "{method} on {name}: {report}"
                );
            }
            if let Ok(variances) = sampler.variances() {
                let covariance = law_of(&mut *sampler).1;
                let pseudo_det: f64 = covariance
                    .symmetric_eigenvalues()
                    .iter()
                    .filter(|&&value| value > 1e-9)
                    .map(|value| -value.ln())
                    .sum();
                assert_close(
                    variances.as_slice(),
                    covariance.diagonal().as_slice(),
                    1e-9,
                    name,
                );
                if method != Method::Embedding {
                    assert_close(&[sampler.log_det().unwrap()], &[pseudo_det], 1e-9, name);
                }
            }
        }
    }
}

#[test]
fn only_the_islands_that_nothing_fixes_sum_to_zero() {
    let counts: Vec<usize> = constrained_models()
        .unwrap()
        .iter()
        .map(|model| model.1.constraints())
        .collect();
    assert_eq!(counts, [2, 4, 4, 3, 1, 10, 1]);
    let graph = Gaussian::<f64, 1>::on(Grid::vector(5))
        .prior(Term::graph(&paths(&[5])))
        .build()
        .unwrap();
    let expected = DMatrix::from(&graph.precision_matrix().unwrap())
        .pseudo_inverse(1e-9)
        .unwrap();
    assert_close(
        law_of(&mut *auto(&graph).unwrap()).1.as_slice(),
        expected.as_slice(),
        1e-12,
        "pseudo-inverse",
    );
}

#[test]
fn thousands_of_islands_share_their_solves() {
    let target = Gaussian::<f64, 1>::on(Grid::vector(30_000))
        .prior(Term::graph(&paths(&[1, 2, 3].repeat(5000))))
        .build()
        .unwrap();
    let mut sampler = auto(&target).unwrap();
    assert_close(
        &sampler.variances().unwrap().as_slice()[29_994..],
        &[0.0, 0.25, 0.25, 5.0 / 9.0, 2.0 / 9.0, 5.0 / 9.0],
        1e-12,
        "variances",
    );
    assert_eq!(
        verify::judge(&mut *sampler, &target, Options::default())
            .unwrap()
            .verdict(),
        Verdict::Pass
    );
}

#[test]
fn constraints_hold_to_round_off_in_any_units() {
    for (weight, unit, method) in [(1e-40, 1e30), (1e40, 1e-30), (1.0, 1.0)]
        .into_iter()
        .flat_map(|(weight, unit)| DIRECT.map(|method| (weight, unit, method)))
    {
        let row = sparse(&DMatrix::from_fn(1, 60, |_, site| {
            unit * (1.0 + site as f64)
        }));
        let value = unit * 500.0 / f64::sqrt(weight);
        let prior = Gaussian::<f64, 1>::on(Grid::reflect([60]))
            .prior(Term::stencil(Stencil::laplacian()).weighted(weight));
        let x = method
            .build(
                &prior
                    .constraint(Constraint::new(&row, [value]).unwrap())
                    .build()
                    .unwrap(),
            )
            .unwrap()
            .draw(&mut Stream::new(1, 0))
            .unwrap();
        assert_close(
            (&row * vector(x.as_slice())).as_slice(),
            &[value],
            1e-13,
            method.name(),
        );
    }
}

#[test]
fn constraints_that_cannot_be_met_or_do_not_suffice_are_refused() {
    let walk = || Gaussian::<f64, 1>::on(Grid::reflect([3])).prior(Stencil::laplacian());
    refused(
        walk()
            .constraint(Constraint::sum(0.0))
            .constraint(Constraint::sum(1.0))
            .build(),
        ErrorKind::Invalid,
        "contradict",
    );
    refused(
        walk()
            .constraint(Constraint::new(&sparse(&dmatrix![1.0, 1.0]), [0.0]).unwrap())
            .build(),
        ErrorKind::Shape,
        "2 columns",
    );
    let contrast = walk()
        .constraint(Constraint::new(&sparse(&dmatrix![1.0, -1.0, 0.0]), [0.0]).unwrap())
        .build()
        .unwrap();
    DIRECT.into_iter().for_each(|method| {
        drop(refused(
            method.build(&contrast),
            ErrorKind::NotPositiveDefinite,
            "improper",
        ))
    });
    let proper = walk().constraint(Constraint::sum(0.0)).build().unwrap();
    refused(
        Cholesky::new(&proper),
        ErrorKind::Unsupported,
        "Constrained",
    );
    refused(
        Method::GaussSeidel.build(&proper),
        ErrorKind::Unsupported,
        "independent draws",
    );
}

#[test]
fn a_log_density_does_not_overflow_and_respects_constraints() {
    let wide =
        Gaussian::from_precision(vec![1.0; 2000], &(CsrMatrix::identity(2000) * 1e6)).unwrap();
    let density = LogDensity::new(&wide, &mut *auto(&wide).unwrap()).unwrap();
    assert_close(
        &[density.at(vec![1.001; 2000]).unwrap()],
        &[1000.0 * (1e6 / std::f64::consts::TAU).ln() - 1000.0],
        1e-12,
        "density",
    );
    // Along (1, −1)/√2 the precision is 2.
    let pair = Gaussian::on(Grid::vector(2))
        .prior(Term::graph(&paths(&[2])))
        .build()
        .unwrap();
    let density = LogDensity::new(&pair, &mut *auto(&pair).unwrap()).unwrap();
    assert_close(
        &[density.at([1.0, -1.0]).unwrap()],
        &[-0.5 * std::f64::consts::PI.ln() - 2.0],
        1e-12,
        "constrained",
    );
    assert_eq!(density.at([1.0, 1.0]).unwrap(), f64::NEG_INFINITY);
}

#[test]
fn rao_blackwellised_variances_are_within_their_standard_errors() {
    for target in [
        deblurring(Grid::reflect([12, 10])).unwrap(),
        superresolution::<f64>([12, 10], 9).unwrap(),
    ] {
        let (mut exact, mut draws) = (Dense::new(&target).unwrap(), vec![0.0; 4000 * 120]);
        let mut estimate = RaoBlackwell::new(&target, exact.mean().unwrap()).unwrap();
        let diagonal = DMatrix::from(&target.precision_matrix().unwrap()).diagonal();
        assert_close(
            &estimate.variances(),
            diagonal.map(f64::recip).as_slice(),
            1e-12,
            "conditional variances",
        );
        exact
            .draw_range(1, 0, &mut draws)
            .and(estimate.add(&draws))
            .unwrap();
        for ((found, error), truth) in estimate
            .variances()
            .iter()
            .zip(estimate.standard_errors())
            .zip(exact.variances().unwrap().as_slice())
        {
            assert!(
                (found - truth).abs() < 6.5 * error && error < found * (2.0f64 / 4000.0).sqrt()
            );
        }
    }
}

#[test]
fn reweighting_far_gives_the_law_of_a_fresh_sampler() {
    let walk = Gaussian::<f32, 1>::on(Grid::reflect([100])).prior(Stencil::laplacian());
    let mut sampler = Method::Cholesky
        .build(&walk.constraint(Constraint::sum(0.0)).build().unwrap())
        .unwrap();
    for weight in [1e-4, 1e8] {
        sampler.reweight(&[weight]).unwrap();
        // The end of a centred walk of n sites has the variance (n − 1)(2n − 1)/(6n). Round-off is about n² ε.
        let variance = f64::from(sampler.variances().unwrap().as_slice()[0]);
        assert_close(
            &[variance * weight],
            &[99.0 * 199.0 / 600.0],
            1e4 * f32::EPS,
            "the variance",
        );
    }
}

#[test]
fn edges_listed_once_may_point_either_way() {
    let precision = |edges: &CsrMatrix<f64>| {
        Gaussian::<f64, 1>::on(Grid::vector(3))
            .prior(Term::graph(edges))
            .build()?
            .precision_matrix()
    };
    let inwards = sparse(&dmatrix![0.0, 1.0, 0.0; 0.0, 0.0, 0.0; 0.0, 1.0, 0.0]);
    assert_eq!(
        precision(&inwards).unwrap(),
        precision(&paths(&[3])).unwrap()
    );
    let unequal = sparse(&dmatrix![0.0, 1.0, 0.0; 2.0, 0.0, 0.0; 0.0, 1.0, 0.0]);
    refused(precision(&unequal), ErrorKind::NotSymmetric, "the graph");
}

#[test]
fn a_clash_with_the_islands_own_sums_is_explained() {
    let graph = Gaussian::<f64, 1>::on(Grid::vector(5)).prior(Term::graph(&paths(&[2, 3])));
    refused(
        graph.constraint(Constraint::sum(7.0)).build(),
        ErrorKind::Invalid,
        "one constraint for each island",
    );
}

#[test]
fn a_failed_reweighting_leaves_the_old_law() {
    let prior = Gaussian::<f64, 1>::on(Grid::zero([200]))
        .prior(Stencil::laplacian())
        .constraint(Constraint::sum(1.0));
    let target = prior
        .observe(Identity::new([200]), normals::<f64>(200, 1), 100.0)
        .build()
        .unwrap();
    let options = PoOptions::default()
        .preconditioner(Preconditioner::None)
        .max_iterations(20);
    let mut sampler =
        Constrained::new(&target, |free| Ok(Box::new(Po::with(free, options)?))).unwrap();
    let before = sampler.draw(&mut Stream::new(1, 0)).unwrap();
    refused(
        sampler.reweight(&[1.0, 1e-8]),
        ErrorKind::NotConverged,
        "20 steps",
    );
    assert_eq!(
        sampler.draw(&mut Stream::new(1, 0)).unwrap().as_slice(),
        before.as_slice()
    );
}
