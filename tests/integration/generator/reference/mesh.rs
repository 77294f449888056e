//! Linear finite elements, and the Matérn prior of Lindgren, Rue and Lindström (2011) with the
//! barriers of Bakka et al. (2019).

use qd::Quad;

use super::algebra::{Row, ZERO, dot, quad, quads, scaled};
use super::kernels::metric;
use crate::generator::case::{Kernel, Mesh};

type Corner = [Quad; 2];

/// Twice the signed area.
fn area([a, b, c]: [Corner; 3]) -> Quad {
    (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
}

/// The value of each vertex's basis function at a place in the mesh.
pub fn basis(mesh: &Mesh, place: &[f64]) -> Row {
    let within = |triangle: &[usize; 3]| {
        let corners = triangle.map(|vertex| mesh.vertices[vertex].map(quad));
        let mut row = vec![ZERO; mesh.vertices.len()];
        for (at, &vertex) in triangle.iter().enumerate() {
            let mut moved = corners;
            moved[at] = [quad(place[0]), quad(place[1])];
            row[vertex] = area(moved) / area(corners);
        }
        row.iter().all(|weight| weight.0 >= 0.0).then_some(row)
    };
    let found = mesh.triangles.iter().find_map(within);
    found.expect("the place is in the mesh")
}

/// Rows `R` with `RᵀR = 2/(πσ²) · B (Σ rₖ² Cₖ)⁻¹ B`, where `B = C + Σ rₖ² Gₖ/8`. `Cₖ` and `Gₖ` are
/// the lumped mass and the stiffness of triangle `k`, and `rₖ` is its range in INLA's sense.
pub fn matern_root(kernel: &Kernel, mesh: &Mesh) -> Vec<Row> {
    let count = mesh.vertices.len();
    let metric = metric(kernel, 2);
    let (mut b, mut masses) = (vec![vec![ZERO; count]; count], vec![ZERO; count]);
    for triangle in &mesh.triangles {
        let corners = triangle.map(|vertex| mesh.vertices[vertex]);
        let centre = |k: usize| corners.iter().map(|corner| corner[k]).sum::<f64>() / 3.0;
        let barrier = mesh.barrier.as_ref().filter(|barrier| {
            (0..2).all(|k| (barrier.low[k]..barrier.high[k]).contains(&centre(k)))
        });
        let range = quad(2.0 * barrier.map_or(1.0, |barrier| barrier.share));
        let p = corners.map(|corner| [0, 1].map(|k| dot(&metric[k], &quads(&corner))));
        let size = area(p).abs() * quad(0.5);
        let opposite = |i: usize| [0, 1].map(|k| p[(i + 1) % 3][k] - p[(i + 2) % 3][k]);
        for (i, &from) in triangle.iter().enumerate() {
            b[from][from] += size / quad(3.0);
            masses[from] += range * range * size / quad(3.0);
            for (j, &to) in triangle.iter().enumerate() {
                let stiffness = dot(&opposite(i), &opposite(j)) / (quad(4.0) * size);
                b[from][to] += range * range * stiffness / quad(8.0);
            }
        }
    }
    let factor = |mass: Quad| (quad(2.0) / (Quad::PI * quad(kernel.variance) * mass)).sqrt();
    let pairs = b.iter().zip(masses);
    pairs.map(|(row, mass)| scaled(row, factor(mass))).collect()
}
