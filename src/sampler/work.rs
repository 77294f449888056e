//! Pins the number of Fourier transforms in a draw.

use crate::linalg::fft::tally::transforms_in;
use crate::operator::{Convolution, Selection};
use crate::{Field, Gaussian, Grid, Method, Operator, Stencil, Stream, Term};

/// The transforms and the steps of a second draw.
fn work(method: Method, target: &Gaussian<f64, 2>) -> (usize, usize) {
    let (mut sampler, mut out, mut steps) =
        (method.build(target).unwrap(), vec![0.0; target.sites()], 0);
    let mut draw = || {
        steps = sampler
            .draw_into(&mut Stream::new(0, 0), &mut out)
            .unwrap()
            .iterations
    };
    draw();
    (transforms_in(draw), steps)
}

#[test]
fn a_stationary_field_takes_one_transform() {
    for shape in [[32, 48], [31, 10]] {
        let prior = Gaussian::on(Grid::periodic(shape))
            .prior(Stencil::thin_plate())
            .build()
            .unwrap();
        assert_eq!(
            [Method::Fourier, Method::Po].map(|method| work(method, &prior).0),
            [1, 1]
        );
    }
}

#[test]
fn periodic_super_resolution_iterates_without_transforms() {
    let grid = Grid::periodic([32, 32]);
    let psf = Field::from_fn([15, 15], |at| {
        0.7f64.powi((at[0].abs_diff(7) + at[1].abs_diff(7)) as i32)
    });
    let camera = Convolution::new(grid, &psf)
        .unwrap()
        .then(Selection::decimation(grid, [2, 2], [0, 1]).unwrap());
    let target = Gaussian::on(grid).observe(camera.unwrap(), Field::filled([16, 16], 1.0), 7.7);
    let target = target
        .prior(Term::penalty(Convolution::laplacian(grid).unwrap()))
        .build()
        .unwrap();
    assert_eq!(work(Method::Fourier, &target).0, 1);
    let (transforms, steps) = work(Method::Po, &target);
    assert!(
        transforms <= 2 && steps > 2,
        "{transforms} transforms in {steps} steps"
    );
}
