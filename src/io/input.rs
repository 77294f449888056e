//! What a reader takes from memory, in the place of a file.

use nalgebra_sparse::CooMatrix;

use super::Array;
use crate::operator::Closures;

/// The content of a file that need not exist. See [`Reader::insert`](super::Reader::insert).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Input {
    /// The bytes of a file in any format.
    File(Vec<u8>),
    /// A dense array. None of its values is taken for a code of missing data.
    Array(Array),
    /// A sparse matrix.
    Matrix(CooMatrix<f64>),
    /// A linear map, for the key `operator` of a model file.
    Operator(Closures<f64>),
}
