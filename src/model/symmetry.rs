//! The shifts of a torus that leave the precision as it is.

use super::Model;
use crate::field::shape;
use crate::{Boundary, Real};

impl<T: Real> Model<T> {
    /// For each site, the first that such shifts take it to, if there are any. They are found for
    /// stencils with data at the sites, which must be equally precise all along an axis.
    pub(crate) fn orbits(&self) -> Option<Vec<usize>> {
        if self.boundary != Boundary::Periodic {
            return None;
        }
        let others = self.terms.iter().filter(|term| term.stencil().is_none());
        let diagonals: Vec<Vec<f64>> =
            others.map(|term| term.pointwise()).collect::<Option<_>>()?;
        let strides = shape::strides(&self.shape);
        let is_free = |axis: usize| {
            let (side, stride) = (self.shape[axis], strides[axis]);
            let mut slabs = diagonals
                .iter()
                .flat_map(|diagonal| diagonal.chunks_exact(side * stride));
            side > 1 && slabs.all(|slab| slab[stride..] == slab[..slab.len() - stride])
        };
        let free: Vec<bool> = (0..self.shape.len()).map(is_free).collect();
        let first = |at: &[usize]| {
            (0..at.len())
                .filter(|&axis| !free[axis])
                .map(|axis| at[axis] * strides[axis])
                .sum()
        };
        free.contains(&true).then(|| shape::map(&self.shape, first))
    }
}
