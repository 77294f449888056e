//! Builds a mesh around the data and the sites: a lattice, refined where they or a barrier need it.

use nalgebra::{Matrix2, Vector2};

use super::barrier::Barrier;
use super::box_tree::{Bounds, Place, bounds, distance};
use super::field::RandomField;
use super::location::Locator;
use super::mesh::{Mesh, matern_metric};
use super::narrows::narrows;
use super::refinement::{data_scales, flat, in_ranges, refined, site_scales};
use crate::error::{ensure, error};
use crate::model::spatial::{Points, Sites};
use crate::{Result, memory, monitor};

/// Cells of an eighth of the range give the variance 2% too high.
const CELLS_IN_A_RANGE: f64 = 8.0;

/// Data are resolved by this many cells across, however long the range.
const CELLS_ACROSS: f64 = 100.0;

/// The margin, in ranges. The correlation with the mirror image in its edge is then below 0.002.
const MARGIN: f64 = 2.5;

/// Each cell of the margin is this much wider than the last, up to half the range.
const GROWTH: f64 = 1.3;

/// Ranges that differ by a greater factor get cells that are square when measured in ranges.
const MILD_ANISOTROPY: f64 = 1.5;

/// The cells between two close data, and those across a narrow barrier or gap.
const CELLS_BETWEEN_DATA: f64 = 3.0;
const CELLS_ACROSS_A_NARROW: f64 = 4.0;

/// Beside a precise datum, the cell over the distance to the nearest site. Wider ones make the sd there
/// too small. This takes no cell below a sixteenth of the lattice's.
const CELL_BESIDE_A_SITE: f64 = 2.0;

/// In ranges. Round-off grows with the inverse square of the smallest cell.
const SMALLEST_CELL: f64 = 1e-4;

/// Refinement may add so many vertices, or twice the lattice's if that is more.
const BUDGET: usize = 150_000;

/// A mesh of more vertices than this is announced before it is built.
const COSTLY: f64 = 5e5;

/// The bytes for each vertex of the mesh and its precision.
const BYTES: f64 = 2500.0;

impl RandomField {
    /// A mesh around the data and the sites, with a margin of growing cells. It is finer between data
    /// that are close and precise.
    ///
    /// `cell` is the longest side of a cell within the margin. By default it is an eighth of the
    /// range, or a hundredth of the extent if that is less. Cells line up with a grid. Under ranges
    /// that differ by more than half, cells are stretched as the ranges are, and keep their area.
    pub fn mesh(&self, sites: &Sites, cell: Option<f64>) -> Result<Mesh> {
        self.mesh_around(sites, cell, &[])
    }

    /// The same, with barriers. It is also finer where they, or the gaps between them, are narrow.
    pub fn mesh_around(
        &self,
        sites: &Sites,
        cell: Option<f64>,
        barriers: &[Barrier],
    ) -> Result<Mesh> {
        let (lattice, [cell, default]) = self.lattice(sites, cell, MILD_ANISOTROPY)?;
        let metric = matern_metric(&self.kernel)?;
        // The small cells follow `cell` too, so that a smaller one helps everywhere.
        let scale = (cell / default).clamp(0.25, 2.0);
        let data = Points::merged(2, self.measured(), [0.0; 3])?;
        let variance = self.kernel.checked_variance(2)?;
        let places = data.places.iter().map(flat);
        let scales = data_scales(&data, variance, &metric);
        let mut wanted: Vec<(Place, f64)> = (places.clone().zip(scales))
            .map(|(place, own)| (place, scale * own / CELLS_BETWEEN_DATA))
            .collect();
        let beside = places.zip(site_scales(&data, variance, sites, &metric));
        wanted.extend(
            beside.map(|(place, own)| (place, (scale * own * CELL_BESIDE_A_SITE).max(cell / 16.0))),
        );
        if !barriers.is_empty() {
            let narrows = narrows(barriers, &Locator::new(&lattice), &metric);
            wanted.extend(narrows.iter().map(|narrow| {
                let cell = scale.min(1.0) * narrow.width / CELLS_ACROSS_A_NARROW;
                (narrow.middle(), cell)
            }));
        }
        for (_, cell) in &mut wanted {
            *cell = cell.max(SMALLEST_CELL);
        }
        let count = lattice.vertices.len();
        let mesh = refined(lattice, &metric, &wanted, BUDGET.max(2 * count));
        if mesh.vertices.len() > count + count / 10 {
            announce(mesh.vertices.len() as f64)?;
        }
        mesh.with_barriers(barriers)
    }

    /// The lattice along the coordinates, with no refinement. Some stored runs were begun on it.
    #[cfg(feature = "io")]
    pub(crate) fn plain_mesh(&self, sites: &Sites, cell: Option<f64>) -> Result<Mesh> {
        Ok(self.lattice(sites, cell, f64::INFINITY)?.0)
    }

    /// A product of two graded lines, with its cell and the default one, in ranges. It lies along the
    /// coordinates unless the ranges differ by more than the factor `mild`.
    fn lattice(&self, sites: &Sites, cell: Option<f64>, mild: f64) -> Result<(Mesh, [f64; 2])> {
        require_plane(sites)?;
        self.checked(sites)?;
        let metric = matern_metric(&self.kernel)?;
        let [[west, south, _], [east, north, _]] = sites.bounds();
        let corners = [[west, south], [west, north], [east, south], [east, north]];
        let data = self.measured().map(|([x, y, _], ..)| [x, y]);
        let places: Vec<Place> = data.chain(corners).collect();
        let within = |frame: &Matrix2<f64>| bounds(places.iter().map(|&at| in_ranges(frame, at)));
        let [low, high] = within(&Matrix2::identity());
        let extent = Some(distance(low, high)).filter(|&extent| extent > 0.0);

        // The lattice is rectangular in the coordinates `frame · x`.
        let stretches = metric.singular_values();
        let frame = match stretches.max() > mild * stretches.min() {
            true => isotropic_frame(&metric, &within),
            false => Matrix2::identity(),
        };
        let inverse = |matrix: Matrix2<f64>| {
            let inverse = matrix.lu().solve(&Matrix2::identity());
            let inverse = inverse.filter(|inverse| inverse.iter().all(|x| x.is_finite()));
            inverse.ok_or_else(|| error!(Invalid, "the ranges are too unlike"))
        };
        let (back, [low, high]) = (inverse(frame)?, within(&frame));
        let metric = metric * back;
        let shortest = metric.singular_values().max().recip();
        let default = (shortest / CELLS_IN_A_RANGE)
            .min(extent.map_or(shortest, |extent| extent / CELLS_ACROSS));
        let cell = cell.unwrap_or(default);
        ensure!(
            cell > 0.0 && cell.is_finite(),
            Invalid,
            "a mesh's cell must be positive, not {cell}"
        );
        let grid = sites
            .spacing()
            .filter(|_| frame.m12 == 0.0 && frame.m21 == 0.0);
        let steps =
            [0, 1].map(
                |axis| match grid.map(|spacing| frame[(axis, axis)] * spacing[axis]) {
                    Some(spacing) if spacing >= cell => spacing / (spacing / cell).ceil(),
                    Some(spacing) => spacing * (cell / spacing).floor(),
                    None => cell,
                },
            );
        // The half-widths of the ellipse at one range.
        let ellipse = inverse(metric)?;
        let margins = [0, 1].map(|axis| MARGIN * ellipse.row(axis).norm());
        let widest = steps.map(|step| step.max(shortest / 2.0));
        let counts = [0, 1].map(|axis| {
            let growing = (widest[axis] / steps[axis]).log(GROWTH) - GROWTH / (GROWTH - 1.0);
            let lines = growing.max(0.0) + margins[axis] / widest[axis];
            (high[axis] - low[axis]) / steps[axis] + 2.0 * lines + 4.0
        });
        announce(counts[0] * counts[1])?;

        let [xs, ys] = [0, 1].map(|axis| {
            let anchor = grid.map_or(low[axis], |_| frame[(axis, axis)] * sites.origin()[axis]);
            let [first, last] = [low, high].map(|end| (end[axis] - anchor) / steps[axis]);
            let inner: Vec<f64> = (first.floor() as i64 - 1..=last.ceil() as i64 + 1)
                .map(|line| anchor + line as f64 * steps[axis])
                .collect();
            let offsets = margin(steps[axis], widest[axis], margins[axis]);
            let below = offsets.iter().rev().map(|offset| inner[0] - offset);
            let above = offsets.iter().map(|offset| inner[inner.len() - 1] + offset);
            Vec::from_iter(below.chain(inner.iter().copied()).chain(above))
        });
        ensure!(
            [&xs, &ys]
                .iter()
                .all(|line| line.is_sorted_by(|a, b| a < b)),
            Invalid,
            "cells of {cell:e} are lost in the round-off of coordinates as large as these"
        );
        let vertices: Vec<Place> = xs
            .iter()
            .flat_map(|&x| ys.iter().map(move |&y| (back * Vector2::new(x, y)).into()))
            .collect();
        // The diagonal along the longer range keeps the triangles acute, when measured in ranges.
        let is_slanted =
            frame == Matrix2::identity() && metric.column(0).dot(&metric.column(1)) > 0.0;
        let first = usize::from(is_slanted);
        let cells = (0..vertices.len() - ys.len()).filter(|at| (at + 1) % ys.len() > 0);
        let halves = |at: usize| {
            let ring = [at, at + ys.len(), at + ys.len() + 1, at + 1];
            [first, first + 2].map(|start| [0, 1, 2].map(|step| ring[(start + step) % 4]))
        };
        let triangles = cells.flat_map(halves).collect();
        Ok((
            Mesh::built(vertices, triangles),
            [cell, default].map(|cell| cell / shortest),
        ))
    }
}

/// A map that keeps areas and makes the field isotropic. Any turn of it would do, so it keeps the
/// direction of one coordinate: that which leaves the smaller box around the places.
fn isotropic_frame(
    metric: &Matrix2<f64>,
    within: &dyn Fn(&Matrix2<f64>) -> Bounds,
) -> Matrix2<f64> {
    let metric = metric / metric.determinant().abs().sqrt();
    let [a, b] = [0, 1].map(|axis| metric.column(axis).norm());
    let dot = metric.column(0).dot(&metric.column(1));
    // A turn by 90° leaves round-off in the place of zero.
    let dot = if dot.abs() < 1e-12 * a * b { 0.0 } else { dot };
    let along_x = Matrix2::new(a, dot / a, 0.0, 1.0 / a);
    let along_y = Matrix2::new(1.0 / b, 0.0, dot / b, b);
    let area = |[low, high]: Bounds| (high[0] - low[0]) * (high[1] - low[1]);
    match area(within(&along_y)) < area(within(&along_x)) {
        true => along_y,
        false => along_x,
    }
}

/// Refuses a mesh that would not fit in memory, and tells the user of one that is costly.
fn announce(vertices: f64) -> Result<()> {
    const ADVICE: &str = "A larger `cell` gives fewer, and a `kernel` needs none.";

    memory::require(
        BYTES * vertices,
        &format!("a mesh of about {vertices:.1e} vertices"),
    )
    .map_err(|error| error.advice(ADVICE))?;
    if vertices > COSTLY {
        monitor::warn(&format!(
            "the mesh will have about {:.1} million vertices, and take about {} before it is \
             factored. {ADVICE}",
            vertices / 1e6,
            memory::size_text(BYTES * vertices)
        ));
    }
    Ok(())
}

pub(crate) fn require_plane(sites: &Sites) -> Result<()> {
    ensure!(
        sites.axes() == 2,
        Unsupported,
        "a mesh has two coordinates, but the sites have {}",
        sites.axes()
    );
    Ok(())
}

/// The distances of the margin's lines from the last even one.
fn margin(mut step: f64, widest: f64, width: f64) -> Vec<f64> {
    let (mut offsets, mut offset) = (Vec::new(), 0.0);
    while offset < width {
        step = (step * GROWTH).min(widest);
        offset += step;
        offsets.push(offset);
    }
    offsets
}
