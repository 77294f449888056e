//! The harness's reference keeps the digits that a right sampler keeps.

use gaussdraw::operator::{BlockMean, Identity};
use gaussdraw::verify::{self, Options, Verdict};
use gaussdraw::{Gaussian, Grid, Kernel, Method, Stencil, Term};

use crate::support::normals;

/// Data at every eleventh site, moved by some of their standard deviations.
fn kriging(kernel: &Kernel, side: usize, precision: f64, shift: f64) -> Gaussian<f64, 2> {
    let mut data: Vec<f64> = normals(side * side, 1);
    for (site, datum) in data.iter_mut().enumerate() {
        *datum = if site % 11 == 0 {
            *datum + shift / precision.sqrt()
        } else {
            f64::NAN
        };
    }
    Gaussian::on(Grid::zero([side; 2]))
        .prior(kernel.clone())
        .observe(Identity::new([side; 2]), data, precision)
        .build()
        .unwrap()
}

fn verdict(drawn: &Gaussian<f64, 2>, method: Method, target: &Gaussian<f64, 2>) -> Verdict {
    let mut sampler = method.build(drawn).unwrap();
    verify::judge(&mut *sampler, target, Options::default())
        .unwrap()
        .verdict()
}

#[test]
fn right_kriging_of_precise_data_passes() {
    let kernels = [Kernel::exponential(8.0), Kernel::gaussian(2.0)].map(Result::unwrap);
    for (kernel, side) in [(&kernels[0], 10), (&kernels[1], 10), (&kernels[0], 36)] {
        for precision in [1e8, 1e14] {
            let model = kriging(kernel, side, precision, 0.0);
            for method in [Method::Dense, Method::Embedding] {
                let case = format!("{method}, side {side}, precision {precision:e}");
                assert_eq!(verdict(&model, method, &model), Verdict::Pass, "{case}");
            }
        }
    }
}

#[test]
fn kriging_that_is_wrong_only_at_precise_data_fails() {
    let kernel = Kernel::exponential(8.0).unwrap();
    for side in [10, 36] {
        let target = kriging(&kernel, side, 1e14, 0.0);
        for wrong in [
            kriging(&kernel, side, 1e14, 0.5),
            kriging(&kernel, side, 0.4e14, 0.0),
        ] {
            assert_eq!(
                verdict(&wrong, Method::Dense, &target),
                Verdict::Fail,
                "side {side}"
            );
        }
    }
}

#[test]
fn the_exact_check_runs_on_a_precision_that_f64_can_barely_factor() {
    let model = |weight: f64| {
        Gaussian::on(Grid::reflect([6, 6]))
            .prior(Term::from(Stencil::laplacian()).weighted(weight))
            .observe(
                BlockMean::new(Grid::zero([6, 6]), [3, 3]).unwrap(),
                normals(4, 2),
                1e14,
            )
            .build()
            .unwrap()
    };
    let target: Gaussian<f64, 2> = model(1.0);
    let exact = |drawn: &Gaussian<f64, 2>| {
        let mut sampler = Method::Cholesky.build(drawn).unwrap();
        verify::exact(&mut *sampler, &target).unwrap().verdict()
    };
    assert_eq!(
        (exact(&target), exact(&model(1.2))),
        (Verdict::Pass, Verdict::Fail)
    );
}
