//! Triangle meshes, and the Matérn prior on them (Lindgren, Rue and Lindström, 2011).

use std::f64::consts::PI;
use std::fmt;

use nalgebra::{Matrix2, Vector2};
use nalgebra_sparse::{CooMatrix, CsrMatrix};

use crate::error::{ensure, error};
use crate::linalg::sparse::{self, Sparse};
use crate::{Kernel, Real, Result, Term};

/// Triangles in the plane. A field on them is linear within each.
///
/// ```
/// use gaussdraw::geo::Mesh;
/// use gaussdraw::{Gaussian, Grid, Kernel};
///
/// let corners = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]];
/// let mesh = Mesh::new(&corners, &[[0, 1, 2], [0, 2, 3]])?;
/// let prior = mesh.matern::<f64>(&Kernel::matern(1.0, 0.5)?)?;
/// assert_eq!(Gaussian::on(Grid::vector(4)).prior(prior).build()?.precision_matrix()?.nnz(), 16);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Mesh {
    pub(super) vertices: Vec<[f64; 2]>,
    pub(super) triangles: Vec<[usize; 3]>,
    /// For each triangle, its range over the kernel's.
    pub(super) shares: Vec<f64>,
}

impl Mesh {
    /// Each triangle names three vertices, counted from 0, either way round. Every vertex must be in one.
    pub fn new(vertices: &[[f64; 2]], triangles: &[[usize; 3]]) -> Result<Self> {
        ensure!(!triangles.is_empty(), Shape, "the mesh has no triangles");
        let mesh = Self {
            vertices: vertices.to_vec(),
            triangles: triangles.to_vec(),
            shares: vec![1.0; triangles.len()],
        };
        let mut is_used = vec![false; vertices.len()];
        for corners in triangles {
            for &corner in corners {
                ensure!(
                    corner < vertices.len(),
                    Shape,
                    "a triangle names vertex {corner}, counting from 0, of only {}",
                    vertices.len()
                );
                is_used[corner] = true;
            }
            let area = area(&mesh.edges(corners));
            ensure!(
                area.is_normal(),
                Invalid,
                "the triangle {:?} has the area {area}",
                corners.map(|corner| vertices[corner])
            );
        }
        match is_used.iter().position(|is_used| !is_used) {
            Some(vertex) => Err(error!(
                Invalid,
                "vertex {vertex}, counting from 0, is in no triangle"
            )),
            None => Ok(mesh),
        }
    }

    /// The coordinates of each vertex.
    pub fn vertices(&self) -> &[[f64; 2]] {
        &self.vertices
    }

    /// The corners of each triangle.
    pub fn triangles(&self) -> &[[usize; 3]] {
        &self.triangles
    }

    /// Multiplies the range by `share` in each triangle whose centre lies in a polygon, so that
    /// correlation goes around it (Bakka et al., 2019). A tenth is usual.
    pub fn with_barrier(mut self, polygon: &[[f64; 2]], share: f64) -> Result<Self> {
        ensure!(
            share > 0.0 && share <= 1.0,
            Invalid,
            "a barrier's share of the range must be above 0 and at most 1, not {share}"
        );
        ensure!(
            polygon.len() >= 3 && polygon.as_flattened().iter().all(|x| x.is_finite()),
            Invalid,
            "a barrier needs at least three corners, with finite coordinates"
        );
        let mut count = 0;
        for (corners, own) in self.triangles.iter().zip(&mut self.shares) {
            let centre = |axis: usize| {
                corners
                    .iter()
                    .map(|&at| self.vertices[at][axis])
                    .sum::<f64>()
                    / 3.0
            };
            if contains(polygon, [centre(0), centre(1)]) {
                *own = share.min(*own);
                count += 1;
            }
        }
        ensure!(
            count > 0,
            Invalid,
            "the barrier holds no triangle's centre: it lies outside the mesh, or is narrower than a cell"
        );
        Ok(self)
    }

    /// The diagonal of the lumped mass matrix `C`.
    pub fn mass(&self) -> Vec<f64> {
        self.assemble(&Matrix2::identity(), |_| 1.0).0
    }

    /// The stiffness matrix `G`.
    pub fn stiffness(&self) -> CsrMatrix<f64> {
        self.assemble(&Matrix2::identity(), |_| 1.0).1
    }

    /// The prior on the vertices that approaches a Matérn kernel of smoothness 1 as the mesh gets
    /// finer and wider. The kernel may have any variance, ranges and angle.
    pub fn matern<T: Real>(&self, kernel: &Kernel) -> Result<Term<T>> {
        Ok(term_of_root(self.matern_root(kernel)?))
    }

    /// `R`, with `R Rᵀ = Q = 2/(πσ²) · B (Σ rₖ² Cₖ)⁻¹ B` and `B = C + Σ rₖ² Gₖ/8`.
    ///
    /// Lengths are measured in the kernel's ranges, in which the field is isotropic and `r` is 2.
    pub(super) fn matern_root(&self, kernel: &Kernel) -> Result<Sparse> {
        let (variance, metric) = (kernel.checked_variance(2)?, matern_metric(kernel)?);
        let count = self.vertices.len();
        crate::memory::require(2000.0 * count as f64, "the mesh")?;
        let mass = self.assemble(&metric, |_| 1.0).0;
        let (weighted, stiffness) = self.assemble(&metric, |share| (2.0 * share).powi(2));
        let b = sparse::weighted_sum(
            &[&sparse::diagonal_matrix(count, |at| mass[at]), &stiffness],
            &[1.0, 0.125],
        );
        let scales =
            sparse::diagonal_matrix(count, |at| (2.0 / (PI * variance * weighted[at])).sqrt());
        Ok(sparse::product(&b, |_| 1.0, &scales))
    }

    /// `C` and `G` after a linear map of the plane, with a weight for each triangle's share.
    fn assemble(&self, map: &Matrix2<f64>, weight: impl Fn(f64) -> f64) -> (Vec<f64>, Sparse) {
        let count = self.vertices.len();
        let (mut mass, mut stiffness) = (vec![0.0; count], CooMatrix::new(count, count));
        for (corners, &share) in self.triangles.iter().zip(&self.shares) {
            let edges = self.edges(corners).map(|edge| map * edge);
            let (area, weight) = (area(&edges), weight(share));
            for (a, &i) in edges.iter().zip(corners) {
                mass[i] += weight * area / 3.0;
                for (b, &j) in edges.iter().zip(corners) {
                    stiffness.push(i, j, weight * a.dot(b) / (4.0 * area));
                }
            }
        }
        (mass, Sparse::from(&stiffness))
    }

    /// Edge `i` lies opposite corner `i`.
    fn edges(&self, corners: &[usize; 3]) -> [Vector2<f64>; 3] {
        let corner = |i: usize| Vector2::from(self.vertices[corners[i % 3]]);
        [0, 1, 2].map(|i| corner(i + 2) - corner(i + 1))
    }

    /// The corners of a triangle and the barycentric weights of a place, if it lies there.
    pub(super) fn weights(&self, triangle: usize, place: [f64; 2]) -> Option<[(usize, f64); 3]> {
        /// A weight below this is round-off in a place on an edge.
        const ROUND_OFF: f64 = 1e-9;

        let corners = &self.triangles[triangle];
        let edges = self.edges(corners);
        let weights = [0, 1, 2].map(|i| {
            let offset = Vector2::from(place) - Vector2::from(self.vertices[corners[(i + 1) % 3]]);
            edges[i].perp(&offset) / edges[0].perp(&edges[1])
        });
        if weights.iter().any(|&weight| weight < -ROUND_OFF) {
            return None;
        }
        let weights = weights.map(|weight| if weight > ROUND_OFF { weight } else { 0.0 });
        Some([0, 1, 2].map(|i| (corners[i], weights[i] / weights.iter().sum::<f64>())))
    }
}

/// The map from a lag to ranges, if a mesh can carry the kernel.
pub(super) fn matern_metric(kernel: &Kernel) -> Result<Matrix2<f64>> {
    ensure!(
        kernel.smoothness() == Some(1.0),
        Unsupported,
        "a prior on a mesh is one Matérn kernel of smoothness 1, with no nugget"
    );
    Ok(kernel.metric().fixed_view::<2, 2>(0, 0).into())
}

/// The precision `R Rᵀ`, which keeps `R` so that perturbing it needs no factor.
pub(super) fn term_of_root<T: Real>(root: Sparse) -> Term<T> {
    Term::from_sparse(sparse::product(&root, |_| 1.0, &root.transpose())).with_root(root)
}

fn area(edges: &[Vector2<f64>; 3]) -> f64 {
    edges[0].perp(&edges[1]).abs() / 2.0
}

/// Whether a ray from the point crosses an odd number of the polygon's sides.
fn contains(polygon: &[[f64; 2]], [x, y]: [f64; 2]) -> bool {
    let sides = polygon.iter().zip(polygon.iter().cycle().skip(1));
    let crossed = sides.filter(|(a, b)| {
        (a[1] > y) != (b[1] > y) && x < a[0] + (y - a[1]) / (b[1] - a[1]) * (b[0] - a[0])
    });
    crossed.count() % 2 == 1
}

impl fmt::Debug for Mesh {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mesh")
            .field("vertices", &self.vertices.len())
            .field("triangles", &self.triangles.len())
            .finish_non_exhaustive()
    }
}
