//! Triangle meshes, and the Matérn prior on them (Lindgren, Rue and Lindström, 2011).

use std::f64::consts::{PI, SQRT_2};
use std::fmt;

use nalgebra::{Matrix2, Vector2};
use nalgebra_sparse::{CooMatrix, CsrMatrix};

use super::barrier::Barrier;
use super::box_tree::{Place, bounds, meet, place_text};
use super::triangulation::longest_edge;
use crate::error::ensure;
use crate::linalg::sparse::{self, Sparse};
use crate::{Kernel, Real, Result, Term};

/// A merged vertex differs from its twin by noise: this share of the twin's sd given its neighbours.
const TIE: f64 = 0.1;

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
    /// Triangles that were taken off the boundary. They carry no prior, but still hold places.
    pub(super) slivers: Vec<[usize; 3]>,
    /// The vertices in no triangle, each with the one into which it was merged, if any.
    pub(super) spare: Vec<(usize, Option<usize>)>,
    pub(super) barriers: Vec<Barrier>,
    pub(super) warnings: Vec<String>,
    /// Whether it is ours, and so has a margin.
    pub(super) is_built: bool,
}

impl Mesh {
    /// A mesh that is known to be sound.
    pub(super) fn built(vertices: Vec<Place>, triangles: Vec<[usize; 3]>) -> Self {
        Self {
            shares: vec![1.0; triangles.len()],
            vertices,
            triangles,
            slivers: Vec::new(),
            spare: Vec::new(),
            barriers: Vec::new(),
            warnings: Vec::new(),
            is_built: true,
        }
    }

    /// The coordinates of each vertex, as they were given.
    pub fn vertices(&self) -> &[[f64; 2]] {
        &self.vertices
    }

    /// The corners of each triangle, after any mending.
    pub fn triangles(&self) -> &[[usize; 3]] {
        &self.triangles
    }

    /// What was mended, and the doubts that remain. A model on the mesh gives them too.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    #[cfg(feature = "io")]
    pub(crate) fn warned(mut self, warning: Option<String>) -> Self {
        self.warnings.extend(warning);
        self
    }

    /// How the user gets smaller cells.
    pub(super) fn advice(&self) -> &'static str {
        match self.is_built {
            true => "Take a smaller `cell`",
            false => "Refine the mesh there",
        }
    }

    pub(super) fn places(&self, corners: [usize; 3]) -> [Place; 3] {
        corners.map(|corner| self.vertices[corner])
    }

    pub(super) fn centre(&self, triangle: usize) -> Place {
        let [a, b, c] = self.places(self.triangles[triangle]);
        [0, 1].map(|axis| (a[axis] + b[axis] + c[axis]) / 3.0)
    }

    /// The side, in ranges, of the square whose diagonal is a triangle's longest edge.
    pub(super) fn cell(&self, corners: [usize; 3], metric: &Matrix2<f64>) -> f64 {
        longest_edge(&self.vertices, corners, metric).0 / SQRT_2
    }

    /// Multiplies the range by `share` in each triangle whose centre lies in a polygon, so that
    /// correlation goes around it (Bakka et al., 2019). A tenth is usual.
    pub fn with_barrier(self, polygon: &[[f64; 2]], share: f64) -> Result<Self> {
        self.with_barriers(&[Barrier::new(&[polygon.to_vec()], share)?])
    }

    /// Shortens the range in each triangle whose centre lies in a barrier. The triangles stay as they
    /// are: [`RandomField::mesh_around`](super::RandomField::mesh_around) builds some that fit.
    pub fn with_barriers(mut self, barriers: &[Barrier]) -> Result<Self> {
        let extent = bounds(self.vertices.iter().copied());
        for barrier in barriers {
            let name = match (self.barriers.len(), barriers.len()) {
                (0, 1) => "the barrier".to_owned(),
                (earlier, _) => format!("barrier {}", earlier + 1),
            };
            let mut count = 0;
            for triangle in 0..self.triangles.len() {
                if barrier.contains(self.centre(triangle)) {
                    self.shares[triangle] = barrier.share.min(self.shares[triangle]);
                    count += 1;
                }
            }
            ensure!(
                count > 0 || meet(barrier.outline.tree.bounds(), extent),
                Invalid,
                "{name} holds no triangle's centre: it lies outside the mesh"
            );
            self.warnings.extend((count == 0).then(|| {
                format!(
                    "{name} holds no triangle's centre, and has no effect: it lies outside the mesh, \
                     or is narrower than a cell"
                )
            }));
            self.warnings.extend(barrier.outline.crossing(extent).map(|place| {
                format!(
                    "a ring of {name} crosses itself, on the side from {}. If its corners are those of \
                     several rings, end each ring with its first corner.",
                    place_text(place)
                )
            }));
            self.barriers.push(barrier.clone());
        }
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
    ///
    /// A vertex that was merged into another follows it closely. One in no triangle is independent.
    pub fn matern<T: Real>(&self, kernel: &Kernel) -> Result<Term<T>> {
        Ok(term_of_root(self.matern_root(kernel)?).warned(&self.warnings))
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
        let scales = sparse::diagonal_matrix(count, |at| match weighted[at] {
            0.0 => 0.0,
            weighted => (2.0 / (PI * variance * weighted)).sqrt(),
        });
        let root = sparse::product(&b, |_| 1.0, &scales);
        if self.spare.is_empty() {
            return Ok(root);
        }
        let mut ties = CooMatrix::new(count, count);
        for &(vertex, twin) in &self.spare {
            let Some(twin) = twin else {
                ties.push(vertex, vertex, variance.sqrt().recip());
                continue;
            };
            let precision: f64 = sparse::row(&root, twin).map(|entry| entry.1.powi(2)).sum();
            ties.push(vertex, vertex, precision.sqrt() / TIE);
            ties.push(twin, vertex, -precision.sqrt() / TIE);
        }
        Ok(sparse::weighted_sum(
            &[&root, &Sparse::from(&ties)],
            &[1.0; 2],
        ))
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

impl fmt::Debug for Mesh {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mesh")
            .field("vertices", &self.vertices.len())
            .field("triangles", &self.triangles.len())
            .finish_non_exhaustive()
    }
}
