//! Helpers that share nothing with the crate's own numerics.

use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::{Error, ErrorKind, Field, Noise, Real, Result, Sampler, Stream};
use proptest::test_runner::{Config, RngSeed};

pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

pub fn normals<T: Real>(len: usize, seed: u64) -> Vec<T> {
    let mut values = vec![T::zero(); len];
    Stream::new(seed, 99).fill_normal(&mut values);
    values
}

pub fn random_field<T: Real, const D: usize>(shape: [usize; D], seed: u64) -> Field<T, D> {
    Field::new(shape, normals(shape.iter().product(), seed)).unwrap()
}

pub fn random_matrix(rows: usize, columns: usize, seed: u64) -> DMatrix<f64> {
    DMatrix::from_vec(rows, columns, normals(rows * columns, seed))
}

/// Positive definite, with a modest condition number.
pub fn random_covariance(side: usize, seed: u64) -> DMatrix<f64> {
    let root = random_matrix(side, side, seed);
    &root * root.transpose() / side as f64 + DMatrix::identity(side, side) * 0.3
}

pub fn vector<T: Real>(values: &[T]) -> DVector<f64> {
    DVector::from_iterator(values.len(), values.iter().map(|value| value.widen()))
}

/// All coordinates, in row-major order.
pub fn sites<const D: usize>(shape: [usize; D]) -> Vec<[usize; D]> {
    let mut all = Vec::new();
    Field::from_fn(shape, |at| {
        all.push(at);
        0.0
    });
    all
}

/// Noise that is zero but for a one at some place.
pub struct Unit {
    pub at: usize,
    pub used: usize,
}

impl Noise<f64> for Unit {
    fn fill_normal(&mut self, out: &mut [f64]) {
        out.iter_mut()
            .zip(self.used..)
            .for_each(|(out, at)| *out = f64::from(at == self.at));
        self.used += out.len();
    }
}

/// The mean and covariance of a sampler that is affine in its noise.
pub fn law_of<const D: usize>(sampler: &mut dyn Sampler<f64, D>) -> (DVector<f64>, DMatrix<f64>) {
    let mut zeros = Unit {
        at: usize::MAX,
        used: 0,
    };
    let mean = vector(sampler.draw(&mut zeros).unwrap().as_slice());
    let mut covariance = DMatrix::zeros(mean.len(), mean.len());
    for at in 0..zeros.used {
        let column = vector(sampler.draw(&mut Unit { at, used: 0 }).unwrap().as_slice()) - &mean;
        covariance.ger(1.0, &column, &column, 1.0);
    }
    (mean, covariance)
}

/// Hands out zeros, but for one value.
pub struct Spike {
    pub at: usize,
    pub height: f64,
    pub used: usize,
}

impl<T: Real> Noise<T> for Spike {
    fn fill_normal(&mut self, out: &mut [T]) {
        for out in out {
            *out = T::of(f64::from(self.used == self.at) * self.height);
            self.used += 1;
        }
    }
}

/// `m` and the columns of `B`, for a sampler `x = m + B z` in any scalar.
pub fn columns_of<T: Real, const D: usize>(
    sampler: &mut dyn Sampler<T, D>,
) -> (Vec<T>, Vec<Vec<T>>) {
    // Noise this large hides the rounding of the mean. A solve would have to go that much further.
    let height = if sampler.round_off().is_some() {
        65536.0
    } else {
        1.0
    };
    let mut respond = |at: usize| {
        let mut noise = Spike {
            at,
            height,
            used: 0,
        };
        (sampler.draw(&mut noise).unwrap().into_vec(), noise.used)
    };
    let (mean, used) = respond(usize::MAX);
    let column = |at: usize| {
        let pairs = respond(at).0.into_iter().zip(&mean);
        pairs.map(|(x, &mean)| (x - mean) / T::of(height)).collect()
    };
    let columns = (0..used).map(column).collect();
    (mean, columns)
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64, what: &str) {
    assert_eq!(found.len(), expected.len(), "{what}");
    let (gap, scale) = (
        (vector(found) - vector(expected)).norm(),
        vector(expected).norm(),
    );
    assert!(
        gap <= tolerance * scale,
        "{what}: off by {gap:e} against {scale:e}"
    );
}

/// The error of something that must fail, after checking its kind and some of its words.
#[track_caller]
pub fn refused<V>(outcome: Result<V>, kind: ErrorKind, words: &str) -> Error {
    let error = outcome
        .err()
        .unwrap_or_else(|| panic!("accepted, where `{words}` was expected"));
    assert!(
        error.kind() == kind && error.to_string().contains(words),
        "{error:?} is not {kind:?} with `{words}`"
    );
    error
}
