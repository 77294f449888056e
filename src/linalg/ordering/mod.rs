//! Orders of elimination that keep the fronts small.

mod dissection;
mod minimum_degree;

pub(crate) use dissection::dissect;
pub(crate) use minimum_degree::minimum_degree;
