//! Your own operator: two X-ray views of a square, one along its rows and one along its columns.
//!
//! An operator is a map and its adjoint. With no matrix to factor, perturbation-optimisation draws
//! from
//! the posterior, and the harness confirms it.

use gaussdraw::verify::{self, Options};
use gaussdraw::{Field, Gaussian, Grid, Operator, Po, Result, Sampler, Scratch, Stencil, Stream};

const SIDE: usize = 24;

/// The sum of each row, then the sum of each column.
struct Projections;

impl Operator<f64> for Projections {
    fn input_shape(&self) -> &[usize] {
        &[SIDE, SIDE]
    }

    fn output_shape(&self) -> &[usize] {
        &[2, SIDE]
    }

    fn apply(&self, x: &[f64], y: &mut [f64], _: &mut Scratch<f64>) {
        y.fill(0.0);
        for (site, value) in x.iter().enumerate() {
            y[site / SIDE] += value;
            y[SIDE + site % SIDE] += value;
        }
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64], _: &mut Scratch<f64>) {
        for (site, value) in x.iter_mut().enumerate() {
            *value = y[site / SIDE] + y[SIDE + site % SIDE];
        }
    }
}

fn main() -> Result<()> {
    let square = Field::from_fn([SIDE, SIDE], |at| {
        if at.iter().all(|at| (8..16).contains(at)) {
            5.0
        } else {
            0.0
        }
    });
    let views = Projections.map(&square)?;

    // Building the model tests the adjoint.
    let posterior = Gaussian::on(Grid::zero([SIDE, SIDE]))
        .prior(Stencil::laplacian())
        .observe(Projections, views, 4.0)
        .build()?;

    let mut sampler = Po::new(&posterior)?;
    let draw = sampler.draw(&mut Stream::new(1, 0))?;
    println!(
        "one draw: {:.2} at the centre, {:.2} in a corner",
        draw[[12, 12]],
        draw[[0, 0]]
    );
    println!(
        "{}",
        verify::judge(&mut sampler, &posterior, Options::default())?
    );
    Ok(())
}
