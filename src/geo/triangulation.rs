//! Triangles that know their neighbours, and can be removed and split.

use nalgebra::{Matrix2, Vector2};

use super::box_tree::Place;

pub(super) struct Triangulation {
    /// A triangle keeps its number, and leaves a gap when it is removed.
    corners: Vec<Option<[usize; 3]>>,
    /// The triangles at each vertex.
    around: Vec<Vec<usize>>,
}

impl Triangulation {
    pub(super) fn new(vertices: usize, triangles: &[[usize; 3]]) -> Self {
        let mut all = Self {
            corners: Vec::with_capacity(triangles.len()),
            around: vec![Vec::new(); vertices],
        };
        for &corners in triangles {
            all.add(corners);
        }
        all
    }

    pub(super) fn get(&self, triangle: usize) -> Option<[usize; 3]> {
        self.corners[triangle]
    }

    /// The number and the corners of each triangle.
    pub(super) fn iter(&self) -> impl Iterator<Item = (usize, [usize; 3])> {
        let numbered = self.corners.iter().enumerate();
        numbered.filter_map(|(triangle, &corners)| Some((triangle, corners?)))
    }

    pub(super) fn triangles(&self) -> Vec<[usize; 3]> {
        self.corners.iter().flatten().copied().collect()
    }

    pub(super) fn is_used(&self, vertex: usize) -> bool {
        !self.around[vertex].is_empty()
    }

    /// Returns the number of the new vertex.
    pub(super) fn add_vertex(&mut self) -> usize {
        self.around.push(Vec::new());
        self.around.len() - 1
    }

    fn add(&mut self, corners: [usize; 3]) -> usize {
        let triangle = self.corners.len();
        self.corners.push(Some(corners));
        for corner in corners {
            self.around[corner].push(triangle);
        }
        triangle
    }

    pub(super) fn remove(&mut self, triangle: usize) {
        for corner in self.corners[triangle].take().into_iter().flatten() {
            self.around[corner].retain(|&other| other != triangle);
        }
    }

    /// The triangles on an edge, each with its third corner.
    pub(super) fn on_edge(&self, mut edge: [usize; 2]) -> impl Iterator<Item = (usize, usize)> {
        edge.sort_by_key(|&end| self.around[end].len());
        self.around[edge[0]].iter().filter_map(move |&triangle| {
            let corners = self.corners[triangle].filter(|corners| corners.contains(&edge[1]))?;
            let third = corners.into_iter().find(|corner| !edge.contains(corner))?;
            Some((triangle, third))
        })
    }

    /// The edges that have only one triangle, each with that triangle.
    pub(super) fn boundary(&self) -> Vec<([usize; 2], usize)> {
        let all = self.iter();
        all.flat_map(|(triangle, corners)| edges(corners).map(|edge| (edge, triangle)))
            .filter(|&(edge, _)| self.on_edge(edge).count() == 1)
            .collect()
    }

    /// Replaces a triangle by the two that meet at a vertex on one of its edges.
    pub(super) fn split(&mut self, triangle: usize, edge: [usize; 2], at: usize) -> Vec<usize> {
        let corners = self.corners[triangle];
        self.remove(triangle);
        let halves = corners.into_iter().flat_map(|corners| {
            edge.map(|end| corners.map(|corner| if corner == end { at } else { corner }))
        });
        halves.map(|half| self.add(half)).collect()
    }
}

/// Edge `i` lies opposite corner `i`, and has its lower vertex first.
pub(super) fn edges([a, b, c]: [usize; 3]) -> [[usize; 2]; 3] {
    [[b, c], [c, a], [a, b]].map(|[i, j]| [i.min(j), i.max(j)])
}

/// A triangle's longest edge in ranges: its length and its ends.
/// Equal lengths are ordered by their ends, so that neighbours agree.
pub(super) fn longest_edge(
    vertices: &[Place],
    corners: [usize; 3],
    metric: &Matrix2<f64>,
) -> (f64, [usize; 2]) {
    let measured = edges(corners).map(|edge| {
        let [a, b] = edge.map(|end| vertices[end]);
        (
            (metric * Vector2::new(b[0] - a[0], b[1] - a[1])).norm_squared(),
            edge,
        )
    });
    let longer = |a: (f64, [usize; 2]), b| if b > a { b } else { a };
    let (squared, edge) = measured.into_iter().fold(measured[0], longer);
    (squared.sqrt(), edge)
}
