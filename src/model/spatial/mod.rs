//! A kernel's field in physical coordinates, given data at their own coordinates.

mod cloud;
mod law;
mod moments;
mod of_model;
mod points;
mod sites;
mod term;
mod trend;

pub(crate) use cloud::{Cloud, Point};
pub(crate) use law::Law;
pub(crate) use moments::{Marginal, Moments};
pub use points::Points;
pub use sites::Sites;
pub(crate) use term::SpatialTerm;
pub(crate) use trend::Basis;
pub use trend::{Coefficient, Trend};
