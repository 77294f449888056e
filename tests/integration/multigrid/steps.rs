//! Solves take few steps wherever the data are, and their error bound holds.

use gaussdraw::nalgebra_sparse::{CooMatrix, CsrMatrix};
use gaussdraw::operator::{BlockMean, Convolution, Identity, SparseMatrix};
use gaussdraw::problems::Problem;
use gaussdraw::solve::{Multigrid, Precondition};
use gaussdraw::verify::{self, Options, Verdict};
use gaussdraw::*;

use crate::support::normals;

/// The preconditioner and the steps of a draw by `po`. Its true error, against a far tighter solve
/// with the same noise, must be within the tolerance, by the terms' own definitions.
#[track_caller]
fn solve<const D: usize>(target: &Gaussian<f64, D>) -> (&'static str, usize) {
    let draw = |options: PoOptions| {
        let mut sampler = Po::with(target, options).unwrap();
        let mut x = vec![0.0; target.sites()];
        let info = sampler.draw_into(&mut Stream::new(1, 0), &mut x).unwrap();
        (x, sampler.preconditioner_name().unwrap(), info.iterations)
    };
    let (x, name, steps) = draw(PoOptions::default());
    let (tight, ..) = draw(PoOptions::default().tolerance(1e-4));
    let gap: Vec<f64> = x.iter().zip(tight).map(|(a, b)| a - b).collect();
    let product = target.apply_precision(gap.clone()).unwrap();
    let energy: f64 = product.as_slice().iter().zip(gap).map(|(a, b)| a * b).sum();
    assert!(energy.sqrt() <= 0.0101, "{}", energy.sqrt());
    (name, steps)
}

#[track_caller]
fn assert_fast<const D: usize>(target: &Gaussian<f64, D>, most: usize) {
    let (name, steps) = solve(target);
    assert!(
        name == "multigrid" && steps <= most,
        "{name}: {steps} steps on {:?}",
        target.grid_shape()
    );
}

/// Data at about one site in this many.
fn scattered<const D: usize>(shape: [usize; D], spacing: usize) -> Field<f64, D> {
    let mut site = 0;
    Field::from_fn(shape, |_| {
        site += 1;
        if site * site % 100_003 % spacing == 1 {
            site as f64 % 3.0
        } else {
            f64::NAN
        }
    })
}

fn measured<const D: usize>(
    grid: Grid<D>,
    shape: [usize; D],
    prior: Term<f64>,
    precision: f64,
) -> Gaussian<f64, D> {
    let data = scattered(shape, 300);
    Gaussian::on(grid)
        .prior(prior)
        .observe(Identity::new(shape), data, precision)
        .build()
        .unwrap()
}

/// A row for each pair of neighbours that is kept, which is their difference.
fn differences(side: usize, is_kept: impl Fn(usize, usize) -> bool) -> CsrMatrix<f64> {
    let sites = side * side;
    let mut matrix = CooMatrix::new(2 * sites, sites);
    for site in 0..sites {
        let neighbours = [
            (site + 1, (site + 1) % side > 0),
            (site + side, site + side < sites),
        ];
        for (axis, (other, exists)) in neighbours.into_iter().enumerate() {
            if exists && is_kept(site, other) {
                matrix.push(2 * site + axis, site, 1.0);
                matrix.push(2 * site + axis, other, -1.0);
            }
        }
    }
    CsrMatrix::from(&matrix)
}

#[test]
fn the_named_problems_take_few_steps() {
    let planes = ["hole", "points", "disk"].map(|name| (name, [64, 150]));
    for (name, sizes) in planes
        .into_iter()
        .chain([("wells", [17, 32]), ("volume", [16, 32])])
    {
        for size in sizes {
            assert_fast(Problem::named(name, Some(size)).unwrap().gaussian(), 10);
        }
    }
}

#[test]
fn any_boundary_side_and_number_of_axes_takes_few_steps() {
    for prior in [Stencil::laplacian(), Stencil::biharmonic()] {
        for grid in [Grid::zero, Grid::reflect, Grid::periodic] {
            assert_fast(
                &measured(grid([101, 74]), [101, 74], prior.clone().into(), 1e6),
                20,
            );
        }
        // On one axis, the smoother is slow to bend a fourth-order field at its few data.
        assert_fast(
            &measured(Grid::reflect([3001]), [3001], prior.clone().into(), 100.0),
            50,
        );
        assert_fast(
            &measured(
                Grid::zero([9, 1, 6, 11, 7]),
                [9, 1, 6, 11, 7],
                prior.into(),
                100.0,
            ),
            20,
        );
    }
}

#[test]
fn precise_data_between_sites_or_on_blocks_take_few_steps() {
    let side = 64;
    let mut h = CooMatrix::new(60, side * side);
    for datum in 0..60 {
        let first = datum * 7 % 63 * side + datum * 31 % 63;
        for (step, weight) in [(0, 0.42), (1, 0.18), (side, 0.28), (side + 1, 0.12)] {
            h.push(datum, first + step, weight);
        }
    }
    let grid = Grid::reflect([side; 2]);
    let prior = || Gaussian::on(grid).prior(Stencil::biharmonic());
    let operator = SparseMatrix::new(CsrMatrix::from(&h)).unwrap();
    assert_fast(
        &prior()
            .observe(operator, normals::<f64>(60, 1), 1e6)
            .build()
            .unwrap(),
        25,
    );
    let means = BlockMean::new(grid, [4, 4]).unwrap();
    assert_fast(
        &prior()
            .observe(means, scattered([16, 16], 5), 1e6)
            .build()
            .unwrap(),
        30,
    );
}

#[test]
fn faults_anisotropy_and_graphs_take_few_steps() {
    let side = 96;
    let is_left = |site: usize| 2 * (site % side) < 50 + site / side;
    let cut = differences(side, |a, b| is_left(a) == is_left(b) || a / side > 80);
    let laplacian = cut.transpose() * &cut;
    let stretched = differences(side, |a, b| b == a + 1);
    let stretched = stretched.transpose() * &stretched * 100.0 + &laplacian;
    let squared = Term::penalty(SparseMatrix::from_matrix(&laplacian).unwrap());
    for (prior, most) in [
        (Term::precision(&laplacian), 12),
        (squared, 25),
        (Term::precision(&stretched), 25),
    ] {
        assert_fast(
            &measured(Grid::zero([side; 2]), [side; 2], prior, 100.0),
            most,
        );
    }
    // With one axis, the same matrix is a graph.
    let sites = [side * side];
    assert_fast(
        &measured(Grid::zero(sites), sites, Term::precision(&laplacian), 100.0),
        15,
    );
}

#[test]
fn a_cycle_is_symmetric() {
    for (name, size) in [("hole", 37), ("disk", 41), ("volume", 11)] {
        let problem = Problem::<f64>::named(name, Some(size)).unwrap();
        let multigrid = Multigrid::new(problem.gaussian()).unwrap();
        let [u, v] = [1, 2].map(|seed| normals::<f64>(problem.gaussian().sites(), seed));
        let form = |left: &[f64], right: &[f64]| {
            let mut z = vec![f64::NAN; left.len()];
            multigrid
                .precondition(right, &mut z, &mut Scratch::new())
                .unwrap();
            left.iter().zip(z).map(|(a, b)| a * b).sum::<f64>()
        };
        assert!((form(&u, &v) - form(&v, &u)).abs() < 1e-10 * form(&u, &u));
    }
}

#[test]
fn preconditioned_samplers_pass_the_harness() {
    for (name, size) in [("hole", 22), ("wells", 8), ("hole", 70)] {
        let problem = Problem::<f64>::named(name, Some(size)).unwrap();
        let harness =
            verify::Harness::new(problem.gaussian(), Options::default().draws(300)).unwrap();
        for method in ["po", "rjpo", "lanczos"] {
            let spec: Spec = format!("{method}:preconditioner=multigrid")
                .parse()
                .unwrap();
            let mut sampler = spec.build(problem.gaussian()).unwrap();
            assert_eq!(sampler.preconditioner_name(), Some("multigrid"));
            let report = harness.judge(&mut *sampler).unwrap();
            assert_eq!(
                report.verdict(),
                Verdict::Pass,
                "{method} on {name}: {report}"
            );
        }
    }
}

#[test]
fn an_improper_model_is_still_refused() {
    for prior in [Stencil::laplacian(), Stencil::biharmonic()] {
        let target =
            Gaussian::<f64, 2>::on(Grid::reflect([45, 30])).prior(Term::from(prior).weighted(0.3));
        let options = PoOptions::default().preconditioner(Preconditioner::Multigrid);
        let error = Po::with(&target.build().unwrap(), options).unwrap_err();
        assert!(error.to_string().contains("improper"), "{error}");
    }
}

#[test]
fn holes_under_a_blur_take_few_steps_at_any_weights() {
    let grid = Grid::periodic([72, 64]);
    let psf = Field::from_fn([11, 11], |[a, b]| {
        (-((a.abs_diff(5).pow(2) + b.abs_diff(5).pow(2)) as f64) / 4.5).exp() / 14.0
    });
    let data = Field::from_fn([72, 64], |[row, column]| {
        let is_inside = row.abs_diff(30).pow(2) + column.abs_diff(36).pow(2) < 400;
        if is_inside { f64::NAN } else { row as f64 }
    });
    let prior = Gaussian::on(grid).prior(Term::from(Stencil::biharmonic()).weighted(1e-3));
    let target = prior
        .observe(Convolution::new(grid, &psf).unwrap(), data, 0.25)
        .build()
        .unwrap();
    let (name, steps) = solve(&target);
    assert!(
        name == "circulant with holes" && steps <= 20,
        "{name}: {steps}"
    );

    let mut sampler = Po::new(&target).unwrap();
    sampler.reweight(&[1e-3, 5.0]).unwrap();
    let reweighted = target.reweighted(&[1e-3, 5.0]).unwrap();
    let report = verify::at_scale(&mut sampler, &reweighted, Options::default()).unwrap();
    assert_eq!(report.verdict(), Verdict::Pass, "{report}");
}
