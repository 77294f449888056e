//! Large targets that are stated by a covariance, which have no precision matrix to whiten with.

mod by_covariance;
mod kriging;
mod patches;
mod spatial;
mod subset;

pub(super) use by_covariance::ByCovariance;
pub(super) use kriging::Kriging;
pub(super) use spatial::LocalPatches;
pub(super) use subset::Subset;
