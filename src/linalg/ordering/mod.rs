//! Orders of elimination that keep the fronts small.
//!
//! | Function | Suits |
//! | --- | --- |
//! | [`along_band`] | A chain |
//! | [`dissect`] | A matrix on a grid, whose sites have coordinates |
//! | [`dissect_by_levels`] | A mesh, known only by its graph |
//! | [`dissect_multilevel`] | The same, where the factor is costly enough to repay a better cut |
//! | [`minimum_degree()`] | Any other graph |

mod band;
mod dissection;
mod graph;
mod levels;
mod minimum_degree;
mod multilevel;

pub(crate) use band::along_band;
pub(crate) use dissection::dissect;
pub(crate) use graph::Graph;
pub(crate) use levels::dissect_by_levels;
pub(crate) use minimum_degree::minimum_degree;
pub(crate) use multilevel::dissect_multilevel;
