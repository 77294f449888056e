//! Perturbation-optimisation with a preconditioner of your own.
//!
//! The field is coupled a thousand times more strongly along its rows than across them. Solving
//! each row exactly, which is block Jacobi, then beats the diagonal by far.

use gaussdraw::nalgebra::{Cholesky, DMatrix, DVectorViewMut, Dyn};
use gaussdraw::operator::{Convolution, Identity};
use gaussdraw::solve::Precondition;
use gaussdraw::{Error, ErrorKind, Gaussian, Grid, Po, PoOptions, Preconditioner, Result};
use gaussdraw::{Sampler, Scratch, Stream, Term, verify};

const SIDE: usize = 48;

/// `M` keeps the entries of `Q` that join two sites of one row.
struct Rows(Vec<Cholesky<f64, Dyn>>);

impl Rows {
    fn new(target: &Gaussian<f64, 2>) -> Result<Self> {
        let mut blocks = vec![DMatrix::zeros(SIDE, SIDE); SIDE];
        for (i, j, &value) in target.precision_matrix()?.triplet_iter() {
            if i / SIDE == j / SIDE {
                blocks[i / SIDE][(i % SIDE, j % SIDE)] = value;
            }
        }
        let factors: Option<_> = blocks.into_iter().map(Cholesky::new).collect();
        let singular = || Error::new(ErrorKind::NotPositiveDefinite, "a row is singular");
        factors.map(Self).ok_or_else(singular)
    }
}

impl Precondition<f64> for Rows {
    fn precondition(&self, r: &[f64], z: &mut [f64], _: &mut Scratch<f64>) -> Result<()> {
        z.copy_from_slice(r);
        for (factor, row) in self.0.iter().zip(z.chunks_exact_mut(SIDE)) {
            factor.solve_mut(&mut DVectorViewMut::from_slice(row, SIDE));
        }
        Ok(())
    }
}

fn main() -> Result<()> {
    let grid = Grid::reflect([SIDE, SIDE]);
    let target = Gaussian::on(grid)
        .prior(Term::penalty(Identity::new([SIDE, SIDE])))
        .prior(Term::penalty(Convolution::difference(grid, 0)?))
        .prior(Term::penalty(Convolution::difference(grid, 1)?))
        .build()?
        .reweighted(&[1.0, 1.0, 1000.0])?;

    let options = PoOptions::default();
    let diagonal = Po::with(&target, options.preconditioner(Preconditioner::Diagonal))?;
    let rows = Po::preconditioned(&target, options, Rows::new(&target)?)?;
    for (name, mut sampler) in [("diagonal", diagonal), ("rows", rows)] {
        let info = sampler.draw_into(&mut Stream::new(1, 0), &mut [0.0; SIDE * SIDE])?;
        let report = verify::judge(&mut sampler, &target, verify::Options::default())?;
        println!(
            "{name}: {} steps a draw, {}",
            info.iterations,
            report.verdict()
        );
    }
    Ok(())
}
