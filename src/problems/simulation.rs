//! The randomness behind the named problems' data.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use crate::io::Array;
use crate::linalg::vector;
use crate::{Noise, Result, Stream};

/// The seed from which every named problem's data are simulated. Its value is arbitrary.
pub(super) const SEED: u64 = 2012;

/// The generator that chooses the measured sites and the frames' shifts.
pub(super) fn design_rng() -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(SEED)
}

/// Adds white noise of this precision, from one of the streams of the fixed seed.
pub(super) fn noisy(
    shape: &[usize],
    mut data: Vec<f64>,
    precision: f64,
    stream: u64,
) -> Result<Array> {
    let mut noise = vec![0.0; data.len()];
    Stream::new(SEED, stream).fill_normal(&mut noise);
    vector::add_scaled(&mut data, precision.sqrt().recip(), &noise);
    Array::new(shape.to_vec(), data)
}
