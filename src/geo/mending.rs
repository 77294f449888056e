//! Examines a user's triangles, and mends them or refuses them.
//!
//! Finite elements need triangles that meet edge to edge, and none with an angle near 180°, whose
//! stiffness would swamp its neighbours' in round-off. No vertex is moved or renumbered.

use std::collections::HashSet;

use super::box_tree::{BoxTree, Place, between, bounds, cross, distance, place_text, widened};
use super::mesh::Mesh;
use super::triangulation::{Triangulation, edges};
use crate::error::{ensure, error};
use crate::linalg::sets::Sets;
use crate::{Error, Result};

/// Any two vertices are one if they are closer than this share of the longest edge at either.
const COINCIDENT: f64 = 1e-5;

/// Two boundaries are one seam if they are closer than this share of the shortest edge there.
const SEAM: f64 = 5e-3;

/// A sliver has an obtuse angle whose sine is below this, which is 179.4°.
const SLIVER: f64 = 0.01;

/// A triangle whose height is below this share of its length has no usable stiffness.
const FLAT: f64 = 1e-7;

impl Mesh {
    /// Each triangle names three vertices, counted from 0, either way round.
    ///
    /// Repeated triangles, slivers, unmerged seams and hanging vertices are mended, each with a
    /// [warning](Self::warnings). Triangles that overlap are refused. The vertices keep their numbers.
    pub fn new(vertices: &[[f64; 2]], triangles: &[[usize; 3]]) -> Result<Self> {
        mended(vertices, triangles)
    }
}

fn mended(vertices: &[Place], triangles: &[[usize; 3]]) -> Result<Mesh> {
    ensure!(!triangles.is_empty(), Shape, "the mesh has no triangles");
    if let Some(corner) = triangles.iter().flatten().find(|&&at| at >= vertices.len()) {
        return Err(error!(
            Shape,
            "a triangle names vertex {corner}, counting from 0, of only {}",
            vertices.len()
        ));
    }
    let is_usable = |place: &Place| place.iter().all(|x| x.abs() < 1e100);
    if let Some(at) = vertices.iter().position(|place| !is_usable(place)) {
        return Err(error!(
            NotFinite,
            "vertex {at}, counting from 0, is at {:?}", vertices[at]
        ));
    }
    let mut mending = Mending {
        vertices,
        all: Triangulation::new(vertices.len(), triangles),
        warnings: Vec::new(),
    };
    mending.drop_repeats();
    let twins = mending.merge_vertices();
    let mut slivers = mending.remove_slivers();
    if mending.join_hanging_vertices() {
        slivers.extend(mending.remove_slivers());
    }
    ensure!(
        mending.all.iter().next().is_some(),
        Invalid,
        "every triangle has the area 0, or is a sliver. The first is {:?}",
        triangles[0].map(|corner| vertices[corner])
    );
    mending.refuse_flat_triangles()?;
    mending.refuse_overlaps()?;
    mending.count_pieces();

    let is_used = |&vertex: &usize| mending.all.is_used(vertex);
    let spare: Vec<_> = (0..vertices.len())
        .filter(|vertex| !is_used(vertex))
        .map(|vertex| (vertex, Some(twins[vertex]).filter(is_used)))
        .collect();
    let unused = spare.iter().filter(|vertex| vertex.1.is_none());
    mending.warn(
        unused.map(|vertex| vertices[vertex.0]).collect(),
        ["vertex", "vertices"],
        "in no triangle, and so independent of the field",
    );
    Ok(Mesh {
        slivers,
        spare,
        warnings: mending.warnings,
        is_built: false,
        ..Mesh::built(vertices.to_vec(), mending.all.triangles())
    })
}

struct Mending<'a> {
    vertices: &'a [Place],
    all: Triangulation,
    warnings: Vec<String>,
}

impl Mending<'_> {
    fn warn(&mut self, places: Vec<Place>, [one, many]: [&str; 2], what: &str) {
        let count = places.len();
        self.warnings.extend(places.first().map(|&first| {
            let first = place_text(first);
            match count {
                1 => format!("the mesh has 1 {one} {what}. It is at {first}."),
                _ => format!("the mesh has {count} {many} {what}. The first is at {first}."),
            }
        }));
    }

    fn places(&self, corners: [usize; 3]) -> [Place; 3] {
        corners.map(|corner| self.vertices[corner])
    }

    fn centre(&self, corners: [usize; 3]) -> Place {
        let [a, b, c] = self.places(corners);
        between(between(a, b, 0.5), c, 1.0 / 3.0)
    }

    fn length(&self, [a, b]: [usize; 2]) -> f64 {
        distance(self.vertices[a], self.vertices[b])
    }

    /// The shortest and the longest edge at each vertex.
    fn edge_lengths(&self) -> Vec<[f64; 2]> {
        let mut lengths = vec![[f64::INFINITY, 0.0]; self.vertices.len()];
        for edge in self.all.iter().flat_map(|(_, corners)| edges(corners)) {
            let length = self.length(edge);
            for end in edge {
                lengths[end] = [length.min(lengths[end][0]), length.max(lengths[end][1])];
            }
        }
        lengths
    }

    /// Drops each triangle that has an earlier one's corners, or names a vertex twice.
    fn drop_repeats(&mut self) {
        let (mut seen, mut repeated, mut flat) = (HashSet::new(), Vec::new(), Vec::new());
        let mut kept = self.all.triangles();
        kept.retain(|&corners| {
            let mut sorted = corners;
            sorted.sort_unstable();
            if sorted[0] == sorted[1] || sorted[1] == sorted[2] {
                flat.push(self.centre(corners));
            } else if !seen.insert(sorted) {
                repeated.push(self.centre(corners));
            } else {
                return true;
            }
            false
        });
        if repeated.len() + flat.len() > 0 {
            self.all = Triangulation::new(self.vertices.len(), &kept);
        }
        let names = ["repeated triangle", "repeated triangles"];
        self.warn(repeated, names, "that had to be left out");
        let what = "of zero area, with two corners in one place, that had to be left out";
        self.warn(flat, ["triangle", "triangles"], what);
    }

    /// Makes triangles share the vertices that they repeat. Returns the one that stands for each.
    fn merge_vertices(&mut self) -> Vec<usize> {
        let (count, lengths) = (self.vertices.len(), self.edge_lengths());
        let mut seams = vec![0.0; count];
        for end in self.all.boundary().into_iter().flat_map(|edge| edge.0) {
            seams[end] = SEAM * lengths[end][0];
        }
        let tree = BoxTree::new(self.vertices.iter().map(|&place| [place; 2]));
        let mut sets = Sets::new(count);
        for (vertex, &place) in self.vertices.iter().enumerate() {
            let least = COINCIDENT * lengths[vertex][1];
            let around = widened([place; 2], least.max(seams[vertex]));
            tree.any(around, &mut |other| {
                if self.length([vertex, other]) <= least.max(seams[vertex].min(seams[other])) {
                    sets.join(vertex, other);
                }
                false
            });
        }
        // A vertex that is in use stands for its set, so that sound triangles stay as they are.
        let mut first_used = vec![None; count];
        for vertex in (0..count).filter(|&vertex| self.all.is_used(vertex)) {
            first_used[sets.find(vertex)].get_or_insert(vertex);
        }
        let twins: Vec<usize> = (0..count)
            .map(|vertex| first_used[sets.find(vertex)].unwrap_or(vertex))
            .collect();
        let merged = (0..count).filter(|&vertex| twins[vertex] != vertex);
        let merged: Vec<Place> = merged.map(|vertex| self.vertices[vertex]).collect();
        if !merged.is_empty() {
            let what = "in the place of another, as along an unmerged seam, that had to be merged";
            self.warn(merged, ["repeated vertex", "repeated vertices"], what);
            let triangles = self.all.iter().map(|(_, own)| own.map(|at| twins[at]));
            self.all = Triangulation::new(count, &Vec::from_iter(triangles));
            self.drop_repeats();
        }
        twins
    }

    /// The long edge of a sliver, and the corner that nearly lies on it.
    fn sliver(&self, corners: [usize; 3]) -> Option<([usize; 2], usize)> {
        let [a, b, c] = self.places(corners);
        let lengths = edges(corners).map(|edge| self.length(edge));
        let apex = (0..3).max_by(|&i, &j| lengths[i].total_cmp(&lengths[j]))?;
        let [long, u, v] = [0, 1, 2].map(|step| lengths[(apex + step) % 3]);
        (long * long > u * u + v * v && cross(a, b, c).abs() < SLIVER * u * v)
            .then(|| (edges(corners)[apex], corners[apex]))
    }

    /// A sliver inside goes by a flip of its long edge. One on the boundary is taken off, and returned.
    fn remove_slivers(&mut self) -> Vec<[usize; 3]> {
        let (mut taken_off, mut flipped) = (Vec::new(), Vec::new());
        let is_sliver = |&(_, corners): &(usize, [usize; 3])| self.sliver(corners).is_some();
        let mut open: Vec<usize> = self.all.iter().filter(is_sliver).map(|own| own.0).collect();
        // Flips among very thin triangles could go round in a circle.
        let mut gone = HashSet::new();
        loop {
            let (before, mut next) = (gone.len(), Vec::new());
            for triangle in open {
                let Some(corners) = self.all.get(triangle) else {
                    continue;
                };
                let Some((edge, apex)) = self.sliver(corners) else {
                    continue;
                };
                let across: Vec<_> = (self.all.on_edge(edge))
                    .filter(|other| other.0 != triangle)
                    .collect();
                match across[..] {
                    [] => taken_off.push(corners),
                    [(other, far)] if self.can_flip(edge, apex, other, far, &gone) => {
                        next.extend(self.all.split(other, edge, apex));
                        flipped.push(self.vertices[apex]);
                    }
                    _ => {
                        next.push(triangle);
                        continue;
                    }
                }
                self.all.remove(triangle);
                gone.insert(edge);
            }
            open = next;
            if gone.len() == before {
                break;
            }
        }
        let places = taken_off.iter().map(|&own| self.centre(own)).collect();
        let names = ["sliver", "slivers"];
        let what =
            "on its boundary, with an angle above 179°, that had to be left out of the prior";
        self.warn(places, names, what);
        let what = "inside it, with an angle above 179°, whose long edge had to be flipped";
        self.warn(flipped, names, what);
        taken_off
    }

    /// A longer sliver across the edge must go first, and the new edge must be new.
    fn can_flip(
        &self,
        edge: [usize; 2],
        apex: usize,
        other: usize,
        far: usize,
        gone: &HashSet<[usize; 2]>,
    ) -> bool {
        let (across, new) = (self.all.get(other), [apex.min(far), apex.max(far)]);
        let sliver = across.and_then(|corners| self.sliver(corners));
        sliver.is_none_or(|(long, _)| long == edge)
            && !gone.contains(&new)
            && self.all.on_edge(new).next().is_none()
    }

    /// Splits each triangle that has another's vertex on an open edge. Says whether there was one.
    fn join_hanging_vertices(&mut self) -> bool {
        let (boundary, lengths) = (self.all.boundary(), self.edge_lengths());
        let mut ends: Vec<usize> = boundary.iter().flat_map(|edge| edge.0).collect();
        ends.sort_unstable();
        ends.dedup();
        let tree = BoxTree::new(ends.iter().map(|&end| [self.vertices[end]; 2]));
        let mut joined = Vec::new();
        for ([mut from, to], _) in boundary {
            let ([a, b], length) = (
                [from, to].map(|at| self.vertices[at]),
                self.length([from, to]),
            );
            let near = tree.meeting(widened(bounds([a, b]), SEAM * length));
            let mut hanging: Vec<usize> = near.into_iter().map(|at| ends[at]).collect();
            hanging.retain(|&vertex| {
                let place = self.vertices[vertex];
                distance(a, place).max(distance(b, place)) < length
                    && cross(a, b, place).abs() / length <= SEAM * lengths[vertex][0].min(length)
            });
            hanging.sort_by(|&i, &j| self.length([from, i]).total_cmp(&self.length([from, j])));
            for vertex in hanging {
                let beside: Vec<_> = self.all.on_edge([from, to]).collect();
                if let [(triangle, third)] = beside[..]
                    && third != vertex
                {
                    self.all.split(triangle, [from, to], vertex);
                    joined.push(self.vertices[vertex]);
                    from = vertex;
                }
            }
        }
        let is_changed = !joined.is_empty();
        let what = "on the edge of another triangle, which had to be split there";
        self.warn(joined, ["hanging vertex", "hanging vertices"], what);
        is_changed
    }

    fn refuse_flat_triangles(&self) -> Result<()> {
        for (_, corners) in self.all.iter() {
            let [a, b, c] = self.places(corners);
            let longest = edges(corners).map(|edge| self.length(edge));
            let (longest, twice) = (
                longest.into_iter().fold(0.0, f64::max),
                cross(a, b, c).abs(),
            );
            if !twice.is_normal() || twice < FLAT * longest * longest {
                return Err(error!(
                    Invalid,
                    "the triangle {:?} has the area {:e}, and is a sliver that cannot be mended",
                    [a, b, c],
                    twice / 2.0
                )
                .advice(
                    "Triangulate the vertices again, without those that nearly repeat others.",
                ));
            }
        }
        Ok(())
    }

    /// Triangles overlap only if two lie on one side of an edge, or one at the boundary meets another.
    fn refuse_overlaps(&self) -> Result<()> {
        let overlap = |what: &str, place: Place| -> Error {
            error!(Invalid, "triangles overlap near {}: {what}", place_text(place)).advice(
                "Triangulate the vertices again. If the mesh is in tables, check that their rows belong together.",
            )
        };
        for edge in self.all.iter().flat_map(|(_, corners)| edges(corners)) {
            let [a, b] = edge.map(|end| self.vertices[end]);
            let mut sides = [0; 2];
            for (_, third) in self.all.on_edge(edge) {
                sides[usize::from(cross(a, b, self.vertices[third]) > 0.0)] += 1;
            }
            if sides[0].max(sides[1]) > 1 {
                let what = "the mesh is folded, with two of them on one side of an edge";
                return Err(overlap(what, between(a, b, 0.5)));
            }
        }
        let triangles = self.all.triangles();
        let tree = BoxTree::new(triangles.iter().map(|&own| bounds(self.places(own))));
        let boundary = self.all.boundary().into_iter();
        for corners in boundary.filter_map(|edge| self.all.get(edge.1)) {
            let own = self.places(corners);
            let mut overlaps = |other: usize| {
                let theirs = self.places(triangles[other]);
                triangles[other] != corners && !separates(own, theirs) && !separates(theirs, own)
            };
            if tree.any(bounds(own), &mut overlaps) {
                let what = "one part of the mesh lies on another";
                return Err(overlap(what, self.centre(corners)));
            }
        }
        Ok(())
    }

    fn count_pieces(&mut self) {
        let mut sets = Sets::new(self.vertices.len());
        for [a, b] in self.all.iter().flat_map(|(_, corners)| edges(corners)) {
            sets.join(a, b);
        }
        let firsts: Vec<usize> = (0..self.vertices.len())
            .filter(|&vertex| self.all.is_used(vertex) && sets.find(vertex) == vertex)
            .collect();
        if let [_, second, ..] = firsts[..] {
            self.warnings.push(format!(
                "the mesh is in {} disconnected pieces, on which the field is independent. The second \
                 has a vertex at {}.",
                firsts.len(),
                place_text(self.vertices[second])
            ));
        }
    }
}

/// Whether a side of the first triangle has all of the second beyond it, but for round-off.
fn separates(own: [Place; 3], other: [Place; 3]) -> bool {
    let whole = cross(own[0], own[1], own[2]);
    (0..3).any(|side| {
        let depth = |&place: &Place| cross(own[side], own[(side + 1) % 3], place) / whole;
        other.iter().map(depth).all(|depth| depth < 1e-6)
    })
}
