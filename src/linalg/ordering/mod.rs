//! Orders of elimination that keep the fronts small.
//!
//! | Function | Suits |
//! | --- | --- |
//! | [`dissect`] | A matrix on a grid, whose sites have coordinates |
//! | [`dissect_by_levels`] | A mesh, known only by its graph |
//! | [`minimum_degree()`] | Any other graph |

mod dissection;
mod levels;
mod minimum_degree;

pub(crate) use dissection::dissect;
pub(crate) use levels::dissect_by_levels;
pub(crate) use minimum_degree::minimum_degree;
