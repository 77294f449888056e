//! Numerical kernels on slices: transforms, iterative solves and factorisations.

pub(crate) mod dense;
pub(crate) mod echelon;
pub(crate) mod fft;
pub(crate) mod frontal;
pub(crate) mod gram;
pub(crate) mod kd_tree;
pub(crate) mod ordering;
pub(crate) mod qr;
pub(crate) mod rows;
pub(crate) mod semidefinite;
pub(crate) mod sets;
pub(crate) mod sparse;
pub(crate) mod special;
pub(crate) mod stored;
pub(crate) mod submatrix;
pub(crate) mod toeplitz;
pub(crate) mod vector;
