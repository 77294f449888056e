//! Small patches that cover a stationary field, each whitened by its own covariance.

use nalgebra::{DMatrix, DMatrixView, DVector};

use super::kriging::Kriging;
use crate::field::shape;
use crate::verify::reference::Reference;
use crate::verify::whitening::{Image, Layout, Tiling};

/// A patch of this many sites costs a thousand operations for each site of a draw.
const MAX_SITES: usize = 512;

/// Neighbours show the roughness, and sites far apart show the range.
const STRIDES: [usize; 3] = [1, 4, 16];

pub(super) struct Patches {
    /// How far each site of a patch is from the first, in row-major order.
    offsets: Vec<usize>,
    corners: Vec<usize>,
    whitener: DMatrix<f64>,
}

impl Patches {
    /// Every size of patch that fits the grid, at each stride.
    pub(super) fn all(kriging: &Kriging, epsilon: f64) -> Vec<(Self, Image)> {
        let mut shapes: Vec<(Vec<usize>, usize)> = Vec::new();
        for stride in STRIDES {
            // With one axis the sides reach 512, and every second power of two is enough.
            let growth: usize = if shape::squeeze(&kriging.grid).len() == 1 {
                4
            } else {
                2
            };
            for side in (0..)
                .map(|power| growth.pow(power))
                .take_while(|&side| side <= MAX_SITES)
            {
                let sides: Vec<usize> = kriging
                    .grid
                    .iter()
                    .map(|len| side.min(len / stride).max(1))
                    .collect();
                let sites = shape::len(&sides);
                // At a stride, single sites are nothing new, and 64 of them span enough.
                let wanted = if stride == 1 { 1..=MAX_SITES } else { 3..=64 };
                if wanted.contains(&sites) && !shapes.contains(&(sides.clone(), stride)) {
                    shapes.push((sides, stride));
                }
            }
        }
        shapes
            .into_iter()
            .map(|(sides, stride)| Self::new(kriging, sides, stride, epsilon))
            .collect()
    }

    fn new(kriging: &Kriging, sides: Vec<usize>, stride: usize, epsilon: f64) -> (Self, Image) {
        let (offsets, corners) = offsets_and_corners(&kriging.grid, &sides, stride);
        let prior = kriging.prior_at(&offsets);
        let reference = Reference::from_moments(
            DVector::zeros(offsets.len()),
            prior.clone(),
            &prior,
            epsilon,
        );
        let whitener = reference.whitener;
        // The last row is the stiffest direction.
        let stiffest = whitener
            .row_iter()
            .last()
            .map_or(0.0, |row| row.norm_squared());
        let tiling = Tiling {
            sides,
            stride,
            corners: corners.clone(),
            rank: whitener.nrows(),
        };
        let image = Image {
            layout: Layout::Patches(tiling),
            precision_bound: vec![stiffest],
            error: covariance_error(kriging, stiffest * prior[(0, 0)]),
        };
        (
            Self {
                offsets,
                corners,
                whitener,
            },
            image,
        )
    }

    /// The images of fields that are laid end to end.
    pub(super) fn whiten(&self, fields: &[f64], sites: usize) -> DMatrix<f64> {
        let patches = fields.len() / sites * self.corners.len();
        let mut gathered = Vec::with_capacity(patches * self.offsets.len());
        for field in fields.chunks_exact(sites) {
            for corner in &self.corners {
                gathered.extend(self.offsets.iter().map(|offset| field[corner + offset]));
            }
        }
        &self.whitener * DMatrixView::from_slice(&gathered, self.offsets.len(), patches)
    }
}

/// The relative error that a sampler's own `f64` factor or spectrum may leave along a direction whose
/// variance is this many times below that of a site.
pub(super) fn covariance_error(kriging: &Kriging, condition: f64) -> f64 {
    8.0 * f64::EPSILON * kriging.mean.len() as f64 * condition
}

/// How far each site of a patch is from the first, and the first site of each patch.
pub(super) fn offsets_and_corners(
    grid: &[usize],
    sides: &[usize],
    stride: usize,
) -> (Vec<usize>, Vec<usize>) {
    let offsets = shape::map(sides, |at| {
        shape::index(grid, at.iter().map(|at| at * stride))
    });
    let starts: Vec<Vec<usize>> = grid
        .iter()
        .zip(sides)
        .map(|(&len, &side)| starts(len, side, stride))
        .collect();
    let counts: Vec<usize> = starts.iter().map(Vec::len).collect();
    let corners = shape::map(&counts, |at| {
        shape::index(grid, at.iter().zip(&starts).map(|(&at, starts)| starts[at]))
    });
    (offsets, corners)
}

/// Where patches start along one axis. The last ones may overlap others, to reach the edge.
fn starts(len: usize, side: usize, stride: usize) -> Vec<usize> {
    if side == 1 {
        return (0..len).collect();
    }
    let block = side * stride;
    let blocks = (0..len).step_by(block).map(|start| start.min(len - block));
    blocks.flat_map(|start| start..start + stride).collect()
}
