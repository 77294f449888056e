//! A program written against what release 2 added to the public API. **The files of this folder are
//! never edited again.** If one stops compiling or passing, a user's program has too: mend the library.
//!
//! It uses no helper from outside this folder. Nothing depends on the values that a seed gives, on
//! the words of a message, on the sampler that `auto` picks, or on the vertices of a mesh that the
//! library builds. Only clear verdicts are asked of the harness.

// A later release may deprecate an item, and a later Clippy may dislike a line.
#![allow(deprecated, clippy::all)]

#[cfg(feature = "run")]
mod binding;
mod comparing;
#[cfg(feature = "io")]
mod files;
mod geo;
mod images;
mod models;
#[cfg(feature = "run")]
mod runs;
mod solving;

use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::operator::Identity;
use gaussdraw::{Field, Gaussian, Grid, Noise, Result, Stencil, Stream};

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    for (a, b) in found.iter().zip(expected) {
        assert!((a - b).abs() <= tolerance, "{found:?} is not {expected:?}");
    }
}

fn normals(len: usize, seed: u64) -> Vec<f64> {
    let mut values = vec![0.0; len];
    Stream::new(seed, 0).fill_normal(&mut values);
    values
}

fn inverse(matrix: DMatrix<f64>) -> DMatrix<f64> {
    let identity = DMatrix::identity(matrix.nrows(), matrix.nrows());
    matrix.lu().solve(&identity).unwrap()
}

/// A membrane on a 4×3 torus, measured at each site.
fn membrane() -> Result<Gaussian<f64, 2>> {
    let data = Field::from_fn([4, 3], |[row, column]| row as f64 - column as f64);
    Gaussian::on(Grid::periodic([4, 3]))
        .prior(Stencil::laplacian())
        .observe(Identity::new([4, 3]), data, 4.0)
        .build()
}

/// Its mean and covariance, from the definition.
fn law_of_the_membrane() -> (DVector<f64>, DMatrix<f64>) {
    let mut q = DMatrix::from_diagonal_element(12, 12, 8.0);
    for site in 0..12 {
        for neighbour in [(site + 3) % 12, site / 3 * 3 + (site + 1) % 3] {
            q[(site, neighbour)] -= 1.0;
            q[(neighbour, site)] -= 1.0;
        }
    }
    let rhs = DVector::from_fn(12, |site, _| 4.0 * ((site / 3) as f64 - (site % 3) as f64));
    let covariance = inverse(q);
    (&covariance * rhs, covariance)
}

/// The same membrane as a model file, with the file of data that it names.
#[cfg(feature = "io")]
const MEMBRANE: [(&str, &str); 2] = [
    (
        "membrane.toml",
        "shape = [4, 3]\n[[term]]\nstencil = 'laplacian'\n[[term]]\ndata = 'y.csv'\nprecision = 4\n",
    ),
    ("y.csv", "0,-1,-2\n1,0,-1\n2,1,0\n3,2,1\n"),
];

#[cfg(feature = "io")]
fn folder_with(files: &[(&str, &str)]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}
