//! Maps from a draw to images that are independent standard normals under the target.
//!
//! | File | Whitens |
//! | --- | --- |
//! | `dense.rs` | A small model, by its dense reference |
//! | `by_precision.rs` | A large precision, by a sparse factor or a polynomial |
//! | `../kernel/` | A large covariance, whole or patch by patch |

mod by_precision;
mod choice;
mod dense;
mod free_directions;
mod image;
mod precision;
mod root;

pub(super) use by_precision::ByPrecision;
pub(super) use dense::Triangular;
pub(super) use image::{Image, Layout, Tiling, Visit, Whitening};
pub(super) use precision::Precision;
