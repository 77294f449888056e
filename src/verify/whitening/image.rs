//! What a whitening makes of a draw.

use std::ops::Range;

use crate::field::shape;
use crate::{Result, Scratch, Stream};

/// Takes the number of an image, and its values for each draw, end to end.
pub(in crate::verify) type Visit<'a> = dyn FnMut(usize, &[f64]) + 'a;

pub(in crate::verify) trait Whitening: Send + Sync {
    fn images(&self) -> &[Image];

    /// Whitens residuals `x − μ`, laid end to end, and shows each image to `visit`.
    ///
    /// Directions that the target does not fill, such as those of constraints, are filled from
    /// `noise`.
    fn whiten(
        &self,
        residuals: &[f64],
        noise: &mut Stream,
        scratch: &mut Scratch<f64>,
        visit: &mut Visit,
    ) -> Result<()>;

    /// Whether a residual's first image has the squared length that the terms' definitions give.
    fn confirms(
        &self,
        _residual: &[f64],
        _image: &[f64],
        _energy: f64,
        _: &mut Scratch<f64>,
    ) -> bool {
        true
    }
}

pub(in crate::verify) struct Image {
    pub layout: Layout,
    /// A diagonal matrix that is at least the precision of what is whitened. One value stands for
    /// all sites.
    pub precision_bound: Vec<f64>,
    /// The relative error of the whitening itself, in standard deviations.
    pub error: f64,
}

/// Where an image's values belong.
pub(in crate::verify) enum Layout {
    /// One value at each site. A sparse factor also gives the size of each site's subtree.
    Sites { subtrees: Option<Vec<usize>> },
    /// One value for each datum, at these sites.
    Data(Vec<usize>),
    /// The values of one patch after another. Only those within a patch are independent.
    Patches(Tiling),
}

impl Layout {
    pub(in crate::verify) fn len(&self, sites: usize) -> usize {
        match self {
            Self::Sites { .. } => sites,
            Self::Data(places) => places.len(),
            Self::Patches(tiling) => tiling.corners.len() * tiling.rank,
        }
    }
}

/// Patches of one shape that cover the grid.
#[derive(Clone)]
pub(in crate::verify) struct Tiling {
    /// The number of sites of a patch along each axis.
    pub sides: Vec<usize>,
    /// The distance between them.
    pub stride: usize,
    /// Each patch's first site.
    pub corners: Vec<usize>,
    /// The number of values of a patch, from its softest direction to its stiffest.
    pub rank: usize,
}

impl Tiling {
    /// The box that a patch spans.
    pub(in crate::verify) fn region(&self, grid: &[usize], patch: usize) -> Vec<Range<usize>> {
        let corner = shape::coordinates(grid, self.corners[patch]);
        let span = |(start, side): (usize, &usize)| start..start + (side - 1) * self.stride + 1;
        corner.into_iter().zip(&self.sides).map(span).collect()
    }

    pub(in crate::verify) fn name(&self) -> String {
        let sides = shape::text(&self.sides);
        match self.stride {
            1 => format!("patches of {sides} sites"),
            stride => format!("patches of {sides} sites, {stride} apart"),
        }
    }
}
