//! Fields in physical coordinates.

pub(crate) mod mesh;
