//! Small faults along random directions of a small model, which only many draws can show.

use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::verify::{Harness, Options, Verdict};
use gaussdraw::{Gaussian, Grid, Guarantee, Noise, Result, Stencil, Stream, Term};
use rayon::prelude::*;

const SIDE: usize = 8;
const SITES: usize = SIDE * SIDE;

/// Changes white noise, one draw to a column. `along` is a random direction of length 1.
type Fault = fn(&mut DMatrix<f64>, &DVector<f64>);

fn stretch(white: &mut DMatrix<f64>, along: &DVector<f64>, variance: f64) {
    *white += along * (along.transpose() * &*white) * (variance.sqrt() - 1.0);
}

const FAULTS: [(&str, Fault); 7] = [
    ("Mean off by 0.2 sd along one direction", |white, along| {
        white
            .column_iter_mut()
            .for_each(|mut draw| draw += along * 0.2)
    }),
    ("Every variance 2% too large", |white, _| {
        *white *= 1.02f64.sqrt()
    }),
    (
        "Variance 30% too large along one direction",
        |white, along| stretch(white, along, 1.3),
    ),
    (
        "Variance 30% too small along one direction",
        |white, along| stretch(white, along, 0.7),
    ),
    (
        "Correlation of 0.1 between neighbouring noises",
        |white, _| {
            (1..SITES).rev().for_each(|row| {
                white.set_row(
                    row,
                    &((white.row(row) + white.row(row - 1) * 0.1) / 1.01f64.sqrt()),
                )
            })
        },
    ),
    ("Uniform noise", |white, _| {
        white.apply(|z| *z = 3f64.sqrt() * statrs::function::erf::erf(*z / 2f64.sqrt()))
    }),
    (
        "Correlation of 0.02 between successive draws",
        |white, _| {
            (1..white.ncols()).rev().for_each(|draw| {
                white.set_column(
                    draw,
                    &((white.column(draw) + white.column(draw - 1) * 0.02) / 1.0004f64.sqrt()),
                )
            })
        },
    ),
];

/// It promises no rate.
pub fn table() -> Result<bool> {
    let ridge = Term::penalty(gaussdraw::operator::Identity::new([SIDE; 2]));
    let target = Gaussian::<f64, 2>::on(Grid::reflect([SIDE; 2]))
        .prior(Stencil::laplacian())
        .prior(ridge)
        .build()?;
    let harness = Harness::new(&target, Options::default())?;
    let root = DMatrix::from(&target.precision_matrix()?)
        .try_inverse()
        .and_then(DMatrix::cholesky)
        .expect("the target is proper")
        .unpack();
    for (name, fault) in FAULTS {
        print!("| {name} |");
        for draws in [200, 1000, 5000, 20_000] {
            let caught = |seed: u64| {
                let mut white = DMatrix::zeros(SITES, draws);
                let mut along = DVector::zeros(SITES);
                let mut noise = Stream::new(seed, 0);
                noise.fill_normal(white.as_mut_slice());
                noise.fill_normal(along.as_mut_slice());
                fault(&mut white, &along.normalize());
                Ok(usize::from(
                    harness
                        .draws((&root * white).as_slice(), Guarantee::Exact)?
                        .verdict()
                        == Verdict::Fail,
                ))
            };
            print!(
                " {}% |",
                5 * (0..20).into_par_iter().map(caught).sum::<Result<usize>>()?
            );
        }
        println!();
    }
    Ok(true)
}
