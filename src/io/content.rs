//! What any format gives.

use nalgebra_sparse::CooMatrix;

use super::Array;
use super::image::pixels::Image;

/// What a file holds, in the form closest to how it is stored.
pub(super) enum Content {
    Dense {
        array: Array,
        /// The value of white, for the types in which images are kept.
        full_scale: Option<f64>,
    },
    Sparse(CooMatrix<f64>),
    Picture(Image),
}

impl From<Array> for Content {
    fn from(array: Array) -> Self {
        Self::Dense {
            array,
            full_scale: None,
        }
    }
}
