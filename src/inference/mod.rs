//! Summaries of draws: running moments and chain diagnostics.

pub(crate) mod autocorrelation;
mod moments;

pub use moments::Moments;
