//! The places of the two terms in a restoration's Gaussian.

/// The frames, `γₙ ‖y − P H x‖²`.
pub(super) const NOISE: usize = 0;

/// The scene's prior, `γₓ ‖D x‖²`.
pub(super) const PRIOR: usize = 1;
