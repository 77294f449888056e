//! Markov random fields, and sparse measurements of them.

use super::named::SEED;
use super::{Problem, values};
use crate::io::Array;
use crate::linalg::sparse;
use crate::operator::Identity;
use crate::{Boundary, Field, Fourier, Gaussian, Grid, Noise, Real, Result, Sampler, Stencil, Stream, Term};

/// The precision of each measurement.
const PRECISION: f64 = 100.0;

pub(super) fn prior<T: Real>(stencil: Stencil, size: usize) -> Result<Problem<T>> {
    Problem::new(&[size, size], Boundary::Periodic, vec![stencil.into()])
}

pub(super) fn column<T: Real>(stencil: Stencil, size: usize) -> Result<Problem<T>> {
    measured(stencil.clone().into(), draw(stencil, size)?, |[_, column]| column == size / 2)
}

fn draw(stencil: Stencil, size: usize) -> Result<Field<f64, 2>> {
    Fourier::new(&Gaussian::on(Grid::periodic([size, size])).prior(stencil).build()?)?.draw(&mut Stream::new(SEED, 0))
}

/// The posterior after measuring `truth` at some sites.
fn measured<T: Real>(prior: Term<T>, truth: Field<f64, 2>, seen: impl Fn([usize; 2]) -> bool) -> Result<Problem<T>> {
    let shape = truth.shape();
    let exact = Field::from_fn(shape, |at| if seen(at) { truth[at] } else { f64::NAN });
    let data = noisy(&shape, exact.into_vec(), PRECISION)?;
    let terms = vec![prior, Term::measurement(Identity::new(shape), values(data.clone()), PRECISION)];
    Problem::new(&shape, Boundary::Periodic, terms)?.simulated(data, truth.into_vec())
}

/// Adds white noise of this precision.
pub(super) fn noisy(shape: &[usize], mut data: Vec<f64>, precision: f64) -> Result<Array> {
    let mut noise = vec![0.0; data.len()];
    Stream::new(SEED, 1).fill_normal(&mut noise);
    crate::linalg::vector::add_scaled(&mut data, precision.sqrt().recip(), &noise);
    Array::new(shape.to_vec(), data)
}

/// `Qᵢᵢ = 1 + φ nᵢ`, and `Qᵢⱼ = −φ` for each of the `nᵢ` neighbours of a site, diagonal ones too.
pub(super) fn lattice<T: Real>(coupling: f64, size: usize) -> Result<Problem<T>> {
    let around = |at: usize| at.saturating_sub(1)..size.min(at + 2);
    let matrix = sparse::from_rows(size * size, size * size, |site, entries| {
        let block = around(site / size).flat_map(|row| around(site % size).map(move |column| row * size + column));
        entries.extend(block.filter(|&other| other != site).map(|other| (other, -coupling)));
        entries.push((site, 1.0 + coupling * entries.len() as f64));
    });
    Problem::new(&[size, size], Boundary::Zero, vec![Term::from_sparse(matrix)])
}

impl<T: Real> Problem<T> {
    pub(super) fn simulated(self, data: Array, truth: Vec<f64>) -> Result<Self> {
        Ok(Self { data: vec![data], truth: Some(Array::new(self.shape().to_vec(), truth)?), ..self })
    }
}
