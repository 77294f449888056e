//! Rectangular grids and what lies beyond their edges.

use super::shape;

/// What a stencil or kernel sees beyond the edge of a grid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Boundary {
    /// The grid wraps around: `c d | a b c d | a b`.
    Periodic,
    /// The grid is mirrored about its edge: `b a | a b c d | d c`.
    Reflect,
    /// Everything outside is zero, so entries that fall there are dropped.
    Zero,
}

impl Boundary {
    /// The site that position `at` stands for on an axis of length `side`.
    pub(crate) fn resolve(self, at: isize, side: usize) -> Option<usize> {
        let side = side as isize;
        match self {
            _ if (0..side).contains(&at) => Some(at as usize),
            Self::Periodic => Some(at.rem_euclid(side) as usize),
            Self::Reflect => {
                let folded = at.rem_euclid(2 * side);
                Some(folded.min(2 * side - 1 - folded) as usize)
            }
            Self::Zero => None,
        }
    }
}

/// A row-major grid of `D` axes, with its boundary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid<const D: usize> {
    shape: [usize; D],
    boundary: Boundary,
}

impl<const D: usize> Grid<D> {
    /// A grid with the given length on each axis.
    pub fn new(shape: [usize; D], boundary: Boundary) -> Self {
        Self { shape, boundary }
    }

    /// A torus.
    pub fn periodic(shape: [usize; D]) -> Self {
        Self::new(shape, Boundary::Periodic)
    }

    /// A grid mirrored about its edges.
    pub fn reflect(shape: [usize; D]) -> Self {
        Self::new(shape, Boundary::Reflect)
    }

    /// A grid surrounded by zeros.
    pub fn zero(shape: [usize; D]) -> Self {
        Self::new(shape, Boundary::Zero)
    }

    /// The length of each axis.
    pub fn shape(&self) -> [usize; D] {
        self.shape
    }

    /// What lies beyond the edges.
    pub fn boundary(&self) -> Boundary {
        self.boundary
    }

    /// The number of sites.
    pub fn sites(&self) -> usize {
        shape::len(&self.shape)
    }
}

impl Grid<1> {
    /// The index set of a plain vector.
    pub fn vector(len: usize) -> Self {
        Self::zero([len])
    }
}
