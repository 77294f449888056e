//! A program written against release 1's public API. **The files of this folder are never edited
//! again.** If one stops compiling or passing, a user's program has too: mend the library.
//!
//! It uses no helper from outside this folder. Later releases may draw differently, so nothing
//! depends on the values that a seed gives, and only clear verdicts are asked of the harness.

// A later release may deprecate an item, and a later Clippy may dislike a line.
#![allow(deprecated, clippy::all)]

#[cfg(feature = "io")]
mod files;
mod gibbs;
mod images;
mod models;
mod outside;
mod samplers;

use gaussdraw::operator::Identity;
use gaussdraw::{Field, Gaussian, Grid, Noise, Result, Stencil, Stream};

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    for (a, b) in found.iter().zip(expected) {
        assert!((a - b).abs() <= tolerance, "{found:?} is not {expected:?}");
    }
}

fn normals<const D: usize>(shape: [usize; D], seed: u64) -> Field<f64, D> {
    let mut field = Field::zeros(shape);
    Stream::new(seed, 0).fill_normal(field.as_mut_slice());
    field
}

/// A membrane on a 4×3 torus, measured at each site. Its precision is diagonally dominant.
fn membrane() -> Result<Gaussian<f64, 2>> {
    let data = Field::from_fn([4, 3], |[row, column]| row as f64 - column as f64);
    Gaussian::on(Grid::periodic([4, 3]))
        .prior(Stencil::laplacian())
        .observe(Identity::new([4, 3]), data, 4.0)
        .build()
}
