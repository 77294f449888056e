//! Sources of randomness.

mod noise;
mod stream;
mod ziggurat;

pub use noise::Noise;
pub use stream::Stream;
