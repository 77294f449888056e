//! Builds a mesh around some places, and finds the triangle of each place.

use nalgebra_sparse::CsrMatrix;

use super::field::RandomField;
use super::mesh::{Mesh, matern_metric};
use crate::error::{ensure, error};
use crate::linalg::sparse;
use crate::model::padded;
use crate::model::spatial::{Cloud, Sites};
use crate::{Result, memory};

/// Cells of an eighth of the range give the variance 2% too high.
const CELLS_IN_A_RANGE: f64 = 8.0;

/// Data are resolved by this many cells across, however long the range.
const CELLS_ACROSS: f64 = 100.0;

/// The margin, in ranges. The correlation with the mirror image in its edge is then below 0.002.
const MARGIN: f64 = 2.5;

/// Each cell of the margin is this much wider than the last, up to half the range.
const GROWTH: f64 = 1.3;

impl RandomField {
    /// A mesh of right triangles around the data and the sites, with a margin of growing cells.
    ///
    /// `cell` is the longest side of a cell within the margin. By default it is an eighth of the
    /// shorter range, or a hundredth of the extent if that is less. Cells line up with a grid.
    pub fn mesh(&self, sites: &Sites, cell: Option<f64>) -> Result<Mesh> {
        require_plane(sites)?;
        self.checked(sites)?;
        let metric = matern_metric(&self.kernel)?;
        let places = self.measured().map(|datum| datum.0).chain(sites.bounds());
        let [low, high] = Cloud::bounds(places);
        let shortest = metric.singular_values().max().recip();
        let extent = Some(Cloud::diagonal([low, high])).filter(|&extent| extent > 0.0);
        let default = (shortest / CELLS_IN_A_RANGE)
            .min(extent.map_or(shortest, |extent| extent / CELLS_ACROSS));
        let cell = cell.unwrap_or(default);
        ensure!(
            cell > 0.0 && cell.is_finite(),
            Invalid,
            "a mesh's cell must be positive, not {cell}"
        );
        let steps = [0, 1].map(|axis| match sites.spacing().map(|spacing| spacing[axis]) {
            Some(spacing) if spacing >= cell => spacing / (spacing / cell).ceil(),
            Some(spacing) => spacing * (cell / spacing).floor(),
            None => cell,
        });
        // The half-widths of the ellipse at one range.
        let ellipse = metric
            .try_inverse()
            .ok_or_else(|| error!(Invalid, "the ranges are too unlike"))?;
        let margins = [0, 1].map(|axis| MARGIN * ellipse.row(axis).norm());
        let widest = steps.map(|step| step.max(shortest / 2.0));
        let counts = [0, 1].map(|axis| {
            (high[axis] - low[axis]) / steps[axis] + 2.0 * margins[axis] / widest[axis] + 3.0
        });
        memory::require(2500.0 * counts[0] * counts[1], "the mesh")
            .map_err(|error| error.advice("Take a larger `cell`, or a kernel."))?;

        let [xs, ys] = [0, 1].map(|axis| {
            let anchor = if sites.spacing().is_some() {
                sites.origin()[axis]
            } else {
                low[axis]
            };
            let [first, last] = [low, high].map(|end| (end[axis] - anchor) / steps[axis]);
            let inner = (first.floor() as i64 - 1..=last.ceil() as i64 + 1)
                .map(|line| anchor + line as f64 * steps[axis]);
            with_margins(inner.collect(), steps[axis], widest[axis], margins[axis])
        });
        let vertices: Vec<[f64; 2]> = xs
            .iter()
            .flat_map(|&x| ys.iter().map(move |&y| [x, y]))
            .collect();
        // The diagonal along the longer range keeps the triangles acute, when measured in ranges.
        let first = usize::from(metric.column(0).dot(&metric.column(1)) > 0.0);
        let cells = (0..vertices.len() - ys.len()).filter(|at| (at + 1) % ys.len() > 0);
        let halves = |at: usize| {
            let ring = [at, at + ys.len(), at + ys.len() + 1, at + 1];
            [first, first + 2].map(|start| [0, 1, 2].map(|step| ring[(start + step) % 4]))
        };
        Mesh::new(&vertices, &Vec::from_iter(cells.flat_map(halves)))
    }
}

pub(super) fn require_plane(sites: &Sites) -> Result<()> {
    ensure!(
        sites.axes() == 2,
        Unsupported,
        "a mesh has two coordinates, but the sites have {}",
        sites.axes()
    );
    Ok(())
}

fn with_margins(inner: Vec<f64>, mut step: f64, widest: f64, margin: f64) -> Vec<f64> {
    let (mut offsets, mut offset) = (Vec::new(), 0.0);
    while offset < margin {
        step = (step * GROWTH).min(widest);
        offset += step;
        offsets.push(offset);
    }
    let below = offsets.iter().rev().map(|offset| inner[0] - offset);
    let above = offsets.iter().map(|offset| inner[inner.len() - 1] + offset);
    below.chain(inner.iter().copied()).chain(above).collect()
}

impl Mesh {
    /// The matrix that carries values at the vertices to some places. Each must lie in a triangle.
    pub fn interpolation(&self, places: &[[f64; 2]]) -> Result<CsrMatrix<f64>> {
        // The triangles are sorted into about as many buckets, by the boxes around them.
        let side = self.triangles.len().isqrt();
        let [low, high] = Cloud::bounds(self.vertices.iter().map(|vertex| padded(vertex)));
        let bucket = |x: f64, axis: usize| {
            (((x - low[axis]) / (high[axis] - low[axis]) * side as f64) as usize).min(side - 1)
        };
        let mut buckets = vec![Vec::new(); side * side];
        for (triangle, corners) in self.triangles.iter().enumerate() {
            let [from, to] =
                Cloud::bounds(corners.iter().map(|&corner| padded(&self.vertices[corner])));
            for i in bucket(from[0], 0)..=bucket(to[0], 0) {
                for j in bucket(from[1], 1)..=bucket(to[1], 1) {
                    buckets[i * side + j].push(triangle);
                }
            }
        }
        let mut outside = Vec::new();
        let matrix = sparse::from_rows(places.len(), self.vertices.len(), |at, entries| {
            let place = places[at];
            let near = &buckets[bucket(place[0], 0) * side + bucket(place[1], 1)];
            match near
                .iter()
                .find_map(|&triangle| self.weights(triangle, place))
            {
                Some(weights) if !place[0].is_nan() && !place[1].is_nan() => {
                    entries.extend(weights.into_iter().filter(|entry| entry.1 > 0.0))
                }
                _ => outside.push(place),
            }
        });
        ensure!(
            outside.is_empty(),
            Invalid,
            "{} of {} lie in no triangle of the mesh, and the first is at {:?}",
            outside.len(),
            places.len(),
            outside[0]
        );
        Ok(matrix)
    }
}
