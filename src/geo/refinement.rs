//! Smaller cells near close data and narrow barriers, by longest-edge bisection (Rivara, 1984).
//!
//! The triangles stay edge to edge, and right triangles with equal legs keep their shape. All lengths
//! are in ranges, in which the field is isotropic.

use std::collections::BinaryHeap;
use std::f64::consts::SQRT_2;

use nalgebra::{Matrix2, Vector2};

use super::box_tree::{BoxTree, Place, between, bounds, distance, widened};
use super::mesh::Mesh;
use super::triangulation::{Triangulation, longest_edge};
use crate::linalg::kd_tree::KdTree;
use crate::model::spatial::{Point, Points, Sites};

/// Cells widen by this share of their distance from a place that needs small ones.
const GRADING: f64 = 0.5;

/// Of each datum's neighbours, so many are looked at.
const NEIGHBOURS: usize = 8;

pub(super) fn flat([x, y, _]: Point) -> Place {
    [x, y]
}

pub(super) fn in_ranges(metric: &Matrix2<f64>, [x, y]: Place) -> Place {
    (metric * Vector2::new(x, y)).into()
}

pub(super) fn point_in_ranges(metric: &Matrix2<f64>, [x, y, _]: Point) -> Point {
    let [u, v] = in_ranges(metric, [x, y]);
    [u, v, 0.0]
}

/// For each datum, the shortest distance over which the data tell how the field varies: that to a
/// neighbour, or if it is more, that over which the field varies as much as their noise.
pub(super) fn data_scales(data: &Points, variance: f64, metric: &Matrix2<f64>) -> Vec<f64> {
    let places = data
        .places
        .iter()
        .map(|place| point_in_ranges(metric, place));
    let (tree, mut found) = (KdTree::new(places.clone()), Vec::new());
    let scale = |(datum, place)| {
        tree.nearest(place, NEIGHBOURS + 1, u32::MAX, &mut found);
        let others = found.iter().filter(|near| near.1 as usize != datum);
        let squares = others.map(|&(squared, other)| {
            squared.max((data.noise[datum] + data.noise[other as usize]) / variance)
        });
        squares.fold(f64::INFINITY, f64::min).sqrt()
    };
    places.enumerate().map(scale).collect()
}

/// The same for each datum and the nearest site. A site at the datum itself does not count.
pub(super) fn site_scales(
    data: &Points,
    variance: f64,
    sites: &Sites,
    metric: &Matrix2<f64>,
) -> Vec<f64> {
    if data.len() == 0 {
        return Vec::new();
    }
    let (tree, mut found) = (
        KdTree::new(sites.iter().map(|site| point_in_ranges(metric, site))),
        Vec::new(),
    );
    let scale = |(place, noise): (Point, &f64)| {
        tree.nearest(point_in_ranges(metric, place), 2, u32::MAX, &mut found);
        let apart = found.iter().find(|near| near.0 > 1e-18);
        apart.map_or(f64::INFINITY, |near| near.0.max(noise / variance).sqrt())
    };
    data.places.iter().zip(&data.noise).map(scale).collect()
}

/// The mesh with no more than each `wanted` cell at its place, as far as `budget` new vertices go.
/// The largest triangles are split first.
pub(super) fn refined(
    mesh: Mesh,
    metric: &Matrix2<f64>,
    wanted: &[(Place, f64)],
    budget: usize,
) -> Mesh {
    let wanted: Vec<_> = (wanted.iter())
        .map(|&(place, cell)| (in_ranges(metric, place), cell))
        .collect();
    let tree = BoxTree::new(wanted.iter().map(|&(place, _)| [place; 2]));
    let least = wanted.iter().map(|own| own.1).fold(f64::INFINITY, f64::min);
    // The cell of a triangle that is too large, as a key that orders them.
    let excess = |vertices: &[Place], corners: [usize; 3]| {
        let cell = longest_edge(vertices, corners, metric).0 / SQRT_2;
        let [low, high] = bounds(corners.map(|corner| in_ranges(metric, vertices[corner])));
        let mut is_finer = |at: usize| {
            let (place, own) = wanted[at];
            let nearest = [0, 1].map(|axis| place[axis].clamp(low[axis], high[axis]));
            own + GRADING * distance(place, nearest) < cell
        };
        let around = widened([low, high], (cell - least) / GRADING);
        (cell > least && tree.any(around, &mut is_finer)).then_some(cell.to_bits())
    };
    let numbered = mesh.triangles.iter().enumerate();
    let mut open: BinaryHeap<(u64, usize)> = numbered
        .filter_map(|(triangle, &corners)| Some((excess(&mesh.vertices, corners)?, triangle)))
        .collect();
    if open.is_empty() {
        return mesh;
    }
    let (mut vertices, most) = (mesh.vertices.clone(), mesh.vertices.len() + budget);
    let mut all = Triangulation::new(vertices.len(), &mesh.triangles);
    while let Some((_, triangle)) = open.pop().filter(|_| vertices.len() < most) {
        while let Some(corners) = all.get(triangle) {
            // An edge is split only if it is the longest of both its triangles.
            let mut edge = longest_edge(&vertices, corners, metric).1;
            loop {
                let longest =
                    |(_, third)| longest_edge(&vertices, [edge[0], edge[1], third], metric).1;
                let longer = all.on_edge(edge).map(longest).find(|&other| other != edge);
                let Some(longer) = longer else { break };
                edge = longer;
            }
            let middle = all.add_vertex();
            vertices.push(between(vertices[edge[0]], vertices[edge[1]], 0.5));
            for (beside, _) in Vec::from_iter(all.on_edge(edge)) {
                for half in all.split(beside, edge, middle) {
                    let key = all.get(half).and_then(|corners| excess(&vertices, corners));
                    open.extend(key.map(|key| (key, half)));
                }
            }
        }
    }
    Mesh::built(vertices, all.triangles())
}
