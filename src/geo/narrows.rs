//! Where a barrier, or a gap between barriers, is not much wider than the cells of a mesh.
//!
//! Rays go out at right angles from places along each outline. Widths and cells are in ranges.

use std::f64::consts::SQRT_2;

use nalgebra::{Matrix2, Vector2};

use super::barrier::{Barrier, Side};
use super::box_tree::{Bounds, Place, between, bounds, cross, distance, place_text};
use super::location::Locator;

/// A ray is this many cells long.
const REACH: f64 = 3.0;

/// Narrower gaps are taken for the round-off between polygons that adjoin. No step is shorter.
const LEAST: f64 = 1e-3;

/// A barrier that passes more of the correlation than this needs no cells of its own.
const MOST_PASSED: f64 = 0.9;

/// A way straight across a barrier or a gap.
pub(super) struct Narrow {
    pub ends: [Place; 2],
    pub width: f64,
    /// That of the mesh there.
    cell: f64,
    /// The distance between the ends along the outline, over that across.
    detour: f64,
    /// The share of the correlation that should pass a barrier. A gap has none.
    passed: Option<f64>,
}

impl Narrow {
    pub(super) fn middle(&self) -> Place {
        between(self.ends[0], self.ends[1], 0.5)
    }
}

struct Survey<'a> {
    barriers: &'a [Barrier],
    metric: &'a Matrix2<f64>,
}

pub(super) fn narrows(barriers: &[Barrier], mesh: &Locator, metric: &Matrix2<f64>) -> Vec<Narrow> {
    let (survey, mut found) = (Survey { barriers, metric }, Vec::new());
    for (number, barrier) in barriers.iter().enumerate() {
        // The way to the next place, which is carried over the short sides of a detailed outline.
        let mut ahead = 0.0;
        for side in &barrier.outline.sides {
            let Some([from, to]) = clipped(side.ends, mesh.tree.bounds()) else {
                continue;
            };
            let [a, b] = side.ends;
            let length = (metric * (Vector2::from(b) - Vector2::from(a))).norm();
            // No place is at a corner, and each ring has one.
            let skipped = if side.start == 0.0 {
                0.0
            } else {
                ahead / length
            };
            let mut at = from + skipped.max(1e-3 * (to - from));
            while at < to {
                let mut step = 0.05_f64;
                if let Some((triangle, _)) = mesh.find(between(a, b, at)) {
                    let cell = mesh.mesh.cell(mesh.mesh.triangles[triangle], metric);
                    let both = [-1.0, 1.0].map(|sign| survey.across(number, side, at, sign, cell));
                    let widths = both.iter().flatten().map(|narrow| narrow.width);
                    step = (widths.fold(cell / 2.0, f64::min) / 2.0).max(LEAST);
                    found.extend(both.into_iter().flatten());
                }
                at += (step / length).max(1e-7 * (to - from)).max(f64::EPSILON);
            }
            ahead = (at - to) * length;
        }
    }
    found
}

/// The part of a side within some bounds, as shares of the way along it.
fn clipped([a, b]: [Place; 2], [low, high]: Bounds) -> Option<[f64; 2]> {
    let [mut from, mut to] = [0.0_f64, 1.0];
    for axis in 0..2 {
        let [s, t] = [low, high].map(|end| (end[axis] - a[axis]) / (b[axis] - a[axis]));
        [from, to] = [from.max(s.min(t)), to.min(s.max(t))];
    }
    (from < to).then_some([from, to])
}

impl Survey<'_> {
    /// The least share of the range at a place, if it lies in a barrier.
    fn share(&self, place: Place) -> Option<f64> {
        let around = self
            .barriers
            .iter()
            .filter(|barrier| barrier.contains(place));
        around.map(|barrier| barrier.share).reduce(f64::min)
    }

    /// The narrow to the left or the right of a place, at a share of the way along a side.
    fn across(&self, barrier: usize, side: &Side, at: f64, sign: f64, cell: f64) -> Option<Narrow> {
        let direction = |[a, b]: [Place; 2]| (Vector2::from(b) - Vector2::from(a)).normalize();
        let (start, along) = (
            between(side.ends[0], side.ends[1], at),
            direction(side.ends),
        );
        let reach = REACH * cell * (self.metric * along).norm() / self.metric.determinant().abs();
        let end = [
            start[0] - sign * reach * along.y,
            start[1] + sign * reach * along.x,
        ];
        let mut hits = Vec::new();
        for (number, Barrier { outline, .. }) in self.barriers.iter().enumerate() {
            for other in outline.tree.meeting(bounds([start, end])) {
                let other = &outline.sides[other];
                let [a, b] = other.ends;
                let on_ray = cross(a, b, start) / (cross(a, b, start) - cross(a, b, end));
                let on_side = cross(start, end, a) / (cross(start, end, a) - cross(start, end, b));
                if (1e-6..1.0).contains(&on_ray) && (0.0..=1.0).contains(&on_side) {
                    hits.push((on_ray, number, other));
                }
            }
        }
        hits.sort_by(|a, b| a.0.total_cmp(&b.0));
        // Where barriers overlap, not every side parts a barrier from the open.
        let share_at = |on_ray: f64| self.share(between(start, end, on_ray));
        let first = hits.first()?.0;
        let share = share_at(first / 2.0);
        if share_at(-1e-3 * first).is_some() == share.is_some() {
            return None;
        }
        let is_last =
            |hit: &&(f64, usize, &Side)| share_at(1.001 * hit.0).is_some() != share.is_some();
        let &(on_ray, number, other) = hits.iter().find(is_last)?;
        let (hit, width) = (between(start, end, on_ray), on_ray * REACH * cell);
        let mut detour = f64::INFINITY;
        if (number, other.ring) == (barrier, side.ring) {
            let along = |side: &Side, place| side.start + distance(side.ends[0], place);
            let one_way = (along(side, start) - along(other, hit)).abs();
            let whole = self.barriers[barrier].outline.rings[side.ring].length;
            detour = one_way.min(whole - one_way) / distance(start, hit);
        }
        // A thin layer resists as much as a stretch of 1/share² times its width in the open.
        let passed = share.map(|share| (1.0 + SQRT_2 * width / (2.0 * share * share)).recip());
        let matters = passed.map_or(width > LEAST, |passed| passed < MOST_PASSED);
        // A corner is no narrow, nor is a wiggle within a cell.
        let is_long = detour > 4.0 && detour * width > cell;
        (matters && is_long && along.dot(&direction(other.ends)).abs() > 0.7).then_some(Narrow {
            ends: [start, hit],
            width,
            cell,
            detour,
            passed,
        })
    }
}

/// Warns of barriers that leak, and of gaps that are closed, at the places that are `relevant`.
pub(super) fn warnings(
    locator: &Locator,
    metric: &Matrix2<f64>,
    relevant: &dyn Fn(Place) -> bool,
) -> Vec<String> {
    let mesh = locator.mesh;
    let is_open = |triangle: usize| mesh.shares.get(triangle) == Some(&1.0);
    // Correlation passes if open triangles from both sides share a vertex.
    let leaks = |narrow: &&Narrow| {
        let (middle, [from, to]) = (
            Vector2::from(narrow.middle()),
            narrow.ends.map(Vector2::from),
        );
        let mut sides = [Vec::new(), Vec::new()];
        for triangle in locator.tree.meeting(bounds(narrow.ends)) {
            if is_open(triangle) {
                let side = (Vector2::from(mesh.centre(triangle)) - middle).dot(&(to - from)) > 0.0;
                sides[usize::from(side)].extend(mesh.triangles[triangle]);
            }
        }
        narrow.passed.is_some() && sides[0].iter().any(|vertex| sides[1].contains(vertex))
    };
    let is_closed = |narrow: &&Narrow| {
        let near = locator.tree.meeting(bounds(narrow.ends));
        narrow.passed.is_none() && !near.into_iter().any(is_open)
    };
    let mut all = narrows(&mesh.barriers, locator, metric);
    // Near its end, the way around a barrier is so short that a leak adds little.
    all.retain(|narrow| {
        narrow.detour * narrow.width > (6.0 * narrow.cell).max(0.5) && relevant(narrow.middle())
    });
    let widest = |a: &&Narrow, b: &&Narrow| a.width.total_cmp(&b.width);
    let size = |narrow: &Narrow| {
        let width = distance(narrow.ends[0], narrow.ends[1]);
        format!(
            "at {} it is {width:.2e} wide, which is {:.2} of a cell",
            place_text(narrow.middle()),
            narrow.width / narrow.cell
        )
    };
    let advice = mesh.advice();
    let leak = all.iter().filter(leaks).max_by(widest).map(|narrow| {
        format!(
            "a barrier is too thin for the mesh, and leaks: {}. Up to all of the correlation passes \
             there, where about {:.0}% should. {advice}, or widen the barrier.",
            size(narrow),
            100.0 * narrow.passed.unwrap_or(1.0)
        )
    });
    let gap = all.iter().filter(is_closed).max_by(widest).map(|narrow| {
        format!(
            "the mesh closes a gap between barriers, so that correlation cannot pass it: {}. {advice}.",
            size(narrow)
        )
    });
    leak.into_iter().chain(gap).collect()
}
