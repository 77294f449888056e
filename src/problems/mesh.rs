//! The named problem on a triangle mesh.

use super::problem::{Problem, values};
use super::simulation::noisy;
use crate::geo::Mesh;
use crate::operator::Identity;
use crate::{Boundary, Kernel, Noise, Real, Result, Stream, Term};

/// One vertex in this many is measured.
const SPARSITY: usize = 50;
const PRECISION: f64 = 100.0;

/// The unit square with `size²` vertices, each moved by up to a fifth of a cell, and numbered at
/// random, so that no sampler finds a grid in it.
pub(super) fn problem<T: Real>(size: usize) -> Result<Problem<T>> {
    let side = size.max(2);
    let sites = side * side;
    crate::memory::require(2000.0 * sites as f64, "the mesh")?;
    let mut stream = Stream::new(0, 0);
    let mut uniform = || Noise::<f64>::uniform(&mut stream);
    let keys: Vec<f64> = (0..sites).map(|_| uniform()).collect();
    let mut numbers: Vec<usize> = (0..sites).collect();
    numbers.sort_by(|&a, &b| keys[a].total_cmp(&keys[b]));
    let (mut vertices, mut triangles) = (vec![[0.0; 2]; sites], Vec::new());
    for (place, &vertex) in numbers.iter().enumerate() {
        let at = [place / side, place % side];
        vertices[vertex] = at.map(|at| (at as f64 + 0.4 * (uniform() - 0.5)) / (side - 1) as f64);
        if at.iter().all(|at| at + 1 < side) {
            let ring = [0, 1, side + 1, side].map(|step| numbers[place + step]);
            let first = usize::from(uniform() < 0.5);
            for start in [first, first + 2] {
                triangles.push([0, 1, 2].map(|step| ring[(start + step) % 4]));
            }
        }
    }
    let exact = vertices
        .iter()
        .enumerate()
        .map(|(vertex, [x, y])| match vertex % SPARSITY {
            0 => (7.0 * x).sin() + (5.0 * y).cos(),
            _ => f64::NAN,
        });
    let y = noisy(&[sites], exact.collect(), PRECISION, 1)?;
    let data = Term::measurement(Identity::new([sites]), values(y.clone()), PRECISION);
    let prior = Mesh::new(&vertices, &triangles)?.matern(&Kernel::matern(1.0, 0.125)?)?;
    let mut problem = Problem::new(&[sites], Boundary::Zero, vec![prior, data])?;
    problem.data = vec![y];
    Ok(problem)
}
