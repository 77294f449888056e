//! Stationary precisions, given by one row.

use crate::error::ensure;
use crate::field::{shape, widen};
use crate::operator::laplacian_kernel;
use crate::{Field, Real, Result};

/// A stationary precision: `Q x` is the convolution of `x` with a symmetric kernel.
///
/// The model's grid supplies the boundary. The named stencils adapt to its number of axes.
#[derive(Clone, Debug, PartialEq)]
pub struct Stencil(Recipe);

#[derive(Clone, Debug, PartialEq)]
enum Recipe {
    /// `Δ^power + ridge`, where `Δ` is the positive Laplacian.
    Laplacian { squared: bool, ridge: f64 },
    Entries {
        shape: Vec<usize>,
        weights: Vec<f64>,
    },
}

impl Stencil {
    /// The names that model files know.
    pub const NAMES: [&str; 4] = ["thin-plate", "wood-grain", "laplacian", "biharmonic"];

    /// A stencil from its entries, centred on element `⌊size/2⌋` of each axis.
    pub fn new<T: Real, const D: usize>(entries: &Field<T, D>) -> Self {
        Self::from_entries(&entries.shape(), widen(entries.as_slice()))
    }

    pub(crate) fn from_entries(shape: &[usize], weights: Vec<f64>) -> Self {
        Self(Recipe::Entries {
            shape: shape.to_vec(),
            weights,
        })
    }

    /// `Δ² + 0.01`. On two axes it is the thin plate of Fieguth's Table I.
    pub fn thin_plate() -> Self {
        Self(Recipe::Laplacian {
            squared: true,
            ridge: 0.01,
        })
    }

    /// The anisotropic texture of Fieguth's Table I, on two axes.
    pub fn wood_grain() -> Self {
        let rows = [
            [0.0, -0.0091, 0.0517, 0.0008, 0.0],
            [0.0058, 0.1405, -0.5508, 0.1164, 0.0085],
            [-0.0139, -0.2498, 1.0, -0.2498, -0.0139],
            [0.0085, 0.1164, -0.5508, 0.1405, 0.0058],
            [0.0, 0.0008, 0.0517, -0.0091, 0.0],
        ];
        Self::from_entries(&[5, 5], rows.concat())
    }

    /// The positive Laplacian `Δ`: a membrane, or a first-order random walk. It leaves constants
    /// free.
    pub fn laplacian() -> Self {
        Self(Recipe::Laplacian {
            squared: false,
            ridge: 0.0,
        })
    }

    /// `Δ²`, which penalises curvature. It leaves constants free.
    pub fn biharmonic() -> Self {
        Self(Recipe::Laplacian {
            squared: true,
            ridge: 0.0,
        })
    }

    /// The stencil with one of the [`NAMES`](Self::NAMES).
    pub fn named(name: &str) -> Option<Self> {
        let all = [
            Self::thin_plate,
            Self::wood_grain,
            Self::laplacian,
            Self::biharmonic,
        ];
        Self::NAMES
            .iter()
            .position(|known| *known == name)
            .map(|at| all[at]())
    }

    /// For `Δ` or `Δ²` plus a ridge: whether it is the square, and the ridge.
    pub(super) fn as_laplacian(&self) -> Option<(bool, f64)> {
        match self.0 {
            Recipe::Laplacian { squared, ridge } => Some((squared, ridge)),
            Recipe::Entries { .. } => None,
        }
    }

    /// Refuses so many axes that a named stencil, which is held with all its zeros, would be huge.
    pub(super) fn check_axes(&self, axes: usize) -> Result<()> {
        let limit = match self.as_laplacian() {
            Some((false, _)) => 15,
            Some((true, _)) => 10,
            None => return Ok(()),
        };
        ensure!(
            axes <= limit,
            TooLarge,
            "the grid has {axes} axes, and this stencil is limited to {limit}"
        );
        Ok(())
    }

    /// The shape and entries on a grid of `axes` axes.
    pub(crate) fn entries(&self, axes: usize) -> (Vec<usize>, Vec<f64>) {
        let (squared, ridge) = match &self.0 {
            Recipe::Entries { shape, weights } => return (shape.clone(), weights.clone()),
            Recipe::Laplacian { squared, ridge } => (*squared, *ridge),
        };
        let mut sides = vec![3; axes];
        let mut weights = laplacian_kernel(axes);
        if squared {
            // `Δ²` has the kernel of `Δ`, convolved with itself.
            let wide = vec![5; axes];
            let places = shape::map(&sides, |at| shape::index(&wide, at.iter().copied()));
            let mut square = vec![0.0; shape::len(&wide)];
            for (a, left) in places.iter().zip(&weights).filter(|pair| *pair.1 != 0.0) {
                for (b, right) in places.iter().zip(&weights) {
                    square[a + b] += left * right;
                }
            }
            sides = wide;
            weights = square;
        }
        let centre = weights.len() / 2;
        weights[centre] += ridge;
        (sides, weights)
    }
}

/// The relative asymmetry that a kernel may have: 16 roundings of its scalar, or what is left of
/// entries that were written with ten digits.
pub(super) fn symmetry_tolerance(epsilon: f64) -> f64 {
    (16.0 * epsilon).max(1e-9)
}
