//! The places at which a field is wanted.

use std::fmt;
use std::sync::Arc;

use super::cloud::{Cloud, Point};
use crate::Result;
use crate::error::{ensure, error};
use crate::field::shape;
use crate::model::kernel::padded;

/// The targets of a draw, in one to three dimensions: a grid, or scattered places.
#[derive(Clone)]
pub struct Sites {
    axes: usize,
    shape: Vec<usize>,
    layout: Layout,
}

#[derive(Clone)]
enum Layout {
    Grid { origin: Point, spacing: Point },
    Scattered(Arc<Cloud>),
}

impl Sites {
    /// A grid whose site `[i, j]` is at `origin + [i, j] × spacing`. Axis `k` follows coordinate `k`.
    pub fn grid(shape: &[usize], origin: &[f64], spacing: &[f64]) -> Result<Self> {
        let axes = checked_axes(shape.len())?;
        shape::checked_len(shape)?;
        for (name, values) in [("origin", origin), ("spacing", spacing)] {
            ensure!(
                values.len() == axes && values.iter().all(|value| value.is_finite()),
                Invalid,
                "the {name} needs a finite number for each of the {axes} axes, not {values:?}"
            );
        }
        ensure!(
            spacing.iter().all(|&step| step > 0.0),
            Invalid,
            "the spacing must be positive, not {spacing:?}"
        );
        let (origin, spacing) = (padded(origin), padded(spacing));
        Ok(Self {
            axes,
            shape: shape.to_vec(),
            layout: Layout::Grid { origin, spacing },
        })
    }

    /// Places with `axes` coordinates each, one place after another.
    pub fn scattered(axes: usize, coordinates: &[f64]) -> Result<Self> {
        let cloud = cloud_of(axes, coordinates)?;
        ensure!(cloud.len() > 0, Shape, "there are no sites");
        Ok(Self {
            axes,
            shape: vec![cloud.len()],
            layout: Layout::Scattered(Arc::new(cloud)),
        })
    }

    /// The number of coordinates of a site.
    pub fn axes(&self) -> usize {
        self.axes
    }

    /// The shape of a draw. Scattered sites have one axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The coordinates of every site in row-major order, one site after another.
    pub fn coordinates(&self) -> Vec<f64> {
        let points = self.iter();
        points
            .flat_map(|point| point.into_iter().take(self.axes))
            .collect()
    }

    pub(crate) fn len(&self) -> usize {
        shape::len(&self.shape)
    }

    pub(crate) fn spacing(&self) -> Option<&[f64]> {
        match &self.layout {
            Layout::Grid { spacing, .. } => Some(&spacing[..self.axes]),
            Layout::Scattered(_) => None,
        }
    }

    /// What is taken from coordinates, so that the lags on a distant grid keep their digits.
    pub(crate) fn origin(&self) -> Point {
        match self.layout {
            Layout::Grid { origin, .. } => origin,
            Layout::Scattered(_) => [0.0; 3],
        }
    }

    /// A site's coordinates, less the [origin](Self::origin).
    pub(crate) fn local(&self, mut site: usize) -> Point {
        match &self.layout {
            Layout::Grid { spacing, .. } => {
                let mut point = [0.0; 3];
                for (axis, side) in self.shape.iter().enumerate().rev() {
                    point[axis] = (site % side) as f64 * spacing[axis];
                    site /= side;
                }
                point
            }
            Layout::Scattered(cloud) => cloud.at(site),
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Point> + Clone {
        let origin = self.origin();
        let points = (0..self.len()).map(|site| self.local(site));
        points.map(move |point| [0, 1, 2].map(|axis| origin[axis] + point[axis]))
    }

    /// The lowest and the highest corner of the box around them.
    pub(crate) fn bounds(&self) -> [Point; 2] {
        match &self.layout {
            Layout::Grid { origin, .. } => {
                let last = self.local(self.len() - 1);
                [*origin, [0, 1, 2].map(|axis| origin[axis] + last[axis])]
            }
            Layout::Scattered(cloud) => Cloud::bounds(cloud.iter()),
        }
    }

    /// A place less the origin. A coordinate within round-off of a grid line is put on it, since
    /// 3 × 0.1 is not the 0.3 of a file.
    pub(crate) fn localised(&self, place: Point) -> Point {
        let Layout::Grid { origin, spacing } = self.layout else {
            return place;
        };
        let mut local = [0.0; 3];
        for axis in 0..self.axes {
            let offset = place[axis] - origin[axis];
            let line = (offset / spacing[axis]).round() * spacing[axis];
            let round_off = 4.0 * f64::EPSILON * (place[axis].abs() + origin[axis].abs());
            local[axis] = if (offset - line).abs() <= round_off {
                line
            } else {
                offset
            };
        }
        local
    }

    /// The site of a grid that is nearest to a place in local coordinates.
    pub(crate) fn nearest(&self, local: Point) -> Option<usize> {
        let steps = self.spacing()?.iter().zip(local).zip(&self.shape);
        let at =
            steps.map(|((step, offset), side)| ((offset / step).round() as usize).min(side - 1));
        Some(shape::index(&self.shape, at))
    }
}

fn checked_axes(axes: usize) -> Result<usize> {
    ensure!(
        (1..=3).contains(&axes),
        Shape,
        "coordinates have one to three axes, not {axes}"
    );
    Ok(axes)
}

pub(super) fn cloud_of(axes: usize, coordinates: &[f64]) -> Result<Cloud> {
    ensure!(
        coordinates.len().is_multiple_of(checked_axes(axes)?),
        Shape,
        "{} coordinates are not a whole number of places with {axes} each",
        coordinates.len()
    );
    // The squares of lags must not overflow.
    match coordinates
        .iter()
        .position(|x| x.is_nan() || x.abs() > 1e100)
    {
        Some(at) => Err(error!(
            NotFinite,
            "place {}, counting from 0, has the coordinate {:e}",
            at / axes,
            coordinates[at]
        )),
        None => Ok(coordinates.chunks_exact(axes).map(padded).collect()),
    }
}

impl fmt::Debug for Sites {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sites")
            .field("axes", &self.axes)
            .field("shape", &self.shape)
            .finish_non_exhaustive()
    }
}
