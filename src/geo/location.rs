//! Finds the triangle of a place, and its weights there.

use nalgebra_sparse::CsrMatrix;

use super::box_tree::{BoxTree, Place, between, bounds, cross, distance, widened};
use super::mesh::Mesh;
use crate::Result;
use crate::error::ensure;
use crate::linalg::sparse::{self, Sparse};

/// A weight below this is round-off in a place on an edge.
const ROUND_OFF: f64 = 1e-9;

/// A place this share of a triangle beyond the boundary is put on it, since files round coordinates.
const NEARLY: f64 = 1e-3;

pub(super) struct Locator<'a> {
    pub mesh: &'a Mesh,
    /// Of the triangles, and then the slivers.
    pub tree: BoxTree,
}

impl<'a> Locator<'a> {
    pub(super) fn new(mesh: &'a Mesh) -> Self {
        let boxes = mesh.triangles.iter().chain(&mesh.slivers).map(|&corners| {
            let [low, high] = bounds(mesh.places(corners));
            widened([low, high], 2.0 * NEARLY * distance(low, high))
        });
        let tree = BoxTree::new(boxes);
        Self { mesh, tree }
    }

    /// The triangle of a place, and the barycentric weight of each corner.
    pub(super) fn find(&self, place: Place) -> Option<(usize, [f64; 3])> {
        let (mut best, mut depth, mut sliver) = (None, -NEARLY, None);
        self.tree.any([place; 2], &mut |triangle| {
            if let Some(at) = triangle.checked_sub(self.mesh.triangles.len()) {
                let corners = self.mesh.places(self.mesh.slivers[at]);
                sliver =
                    sliver.or((least(barycentric(corners, place)) > -NEARLY).then_some(corners));
                return false;
            }
            let weights = barycentric(self.mesh.places(self.mesh.triangles[triangle]), place);
            if least(weights) > depth {
                (best, depth) = (Some((triangle, weights)), least(weights));
            }
            depth >= -ROUND_OFF
        });
        let (triangle, weights) = best.or_else(|| self.nearest(place, sliver?))?;
        let weights = weights.map(|weight| if weight > ROUND_OFF { weight } else { 0.0 });
        Some((
            triangle,
            weights.map(|weight| weight / weights.iter().sum::<f64>()),
        ))
    }

    /// A place in a sliver goes to the nearest edge, since the sliver's own corners may be far apart.
    fn nearest(&self, place: Place, sliver: [Place; 3]) -> Option<(usize, [f64; 3])> {
        let [low, high] = bounds(sliver);
        let (mut best, mut gap) = (None, f64::INFINITY);
        for triangle in self.tree.meeting(widened([place; 2], distance(low, high))) {
            let Some(&corners) = self.mesh.triangles.get(triangle) else {
                continue;
            };
            for (from, to) in [(0, 1), (1, 2), (2, 0)] {
                let [a, b] = [from, to].map(|corner| self.mesh.vertices[corners[corner]]);
                let dot = (place[0] - a[0]) * (b[0] - a[0]) + (place[1] - a[1]) * (b[1] - a[1]);
                let share = (dot / distance(a, b).powi(2)).clamp(0.0, 1.0);
                let own = distance(place, between(a, b, share));
                if own < gap {
                    let mut weights = [0.0; 3];
                    (weights[from], weights[to]) = (1.0 - share, share);
                    (best, gap) = (Some((triangle, weights)), own);
                }
            }
        }
        best
    }

    /// The matrix from the vertices to some places. A place in no triangle has an empty row.
    pub(super) fn weights(&self, places: &[Place]) -> Sparse {
        sparse::from_rows(places.len(), self.mesh.vertices.len(), |at, entries| {
            if let Some((triangle, weights)) = self.find(places[at]) {
                let corners = self.mesh.triangles[triangle].into_iter().zip(weights);
                entries.extend(corners.filter(|entry| entry.1 > 0.0));
            }
        })
    }

    /// The same, but each place must lie in a triangle.
    pub(super) fn interpolation(&self, places: &[Place]) -> Result<Sparse> {
        let matrix = self.weights(places);
        let outside = empty_rows(&matrix);
        ensure!(
            outside.is_empty(),
            Invalid,
            "{} of {} lie in no triangle of the mesh, and the first is at {:?}",
            outside.len(),
            places.len(),
            places[outside[0]]
        );
        Ok(matrix)
    }
}

fn barycentric([a, b, c]: [Place; 3], place: Place) -> [f64; 3] {
    [(b, c), (c, a), (a, b)].map(|(from, to)| cross(from, to, place) / cross(a, b, c))
}

/// A triangle of zero area has weights that are not finite, and holds no place.
fn least(weights: [f64; 3]) -> f64 {
    match weights.iter().all(|weight| weight.is_finite()) {
        true => weights.into_iter().fold(1.0, f64::min),
        false => f64::NEG_INFINITY,
    }
}

pub(super) fn empty_rows(matrix: &Sparse) -> Vec<usize> {
    let rows = 0..matrix.nrows();
    rows.filter(|&row| matrix.pattern().lane(row).is_empty())
        .collect()
}

impl Mesh {
    /// The matrix that carries values at the vertices to some places. Each must lie in a triangle.
    pub fn interpolation(&self, places: &[[f64; 2]]) -> Result<CsrMatrix<f64>> {
        Locator::new(self).interpolation(places)
    }
}
