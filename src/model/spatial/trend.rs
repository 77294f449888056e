//! An unknown mean `X β`, with a flat prior on `β`.

use nalgebra::{DMatrix, DVector};

use super::cloud::{Cloud, Point};
use crate::Result;
use crate::error::error;

/// The form of an unknown mean. Its coefficients have a flat prior.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Trend {
    /// One number, as in ordinary kriging.
    Constant,
    /// A number, and a slope along each coordinate.
    Linear,
}

/// The posterior of one coefficient of a [`Trend`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Coefficient {
    /// Its mean.
    pub mean: f64,
    /// Its standard deviation.
    pub sd: f64,
}

/// The columns of `X`: 1, and then the coordinates, centred and scaled on the data.
#[derive(Clone)]
pub(crate) struct Basis {
    pub len: usize,
    centre: Point,
    extent: Point,
}

impl Basis {
    /// It is an error if the data leave a coefficient free.
    pub(crate) fn new(trend: Option<Trend>, axes: usize, places: &Cloud) -> Result<Self> {
        let [low, high] = Cloud::bounds(places.iter());
        let basis = Self {
            len: trend.map_or(0, |trend| if trend == Trend::Linear { 1 + axes } else { 1 }),
            centre: [0, 1, 2].map(|axis| (low[axis] + high[axis]) / 2.0),
            extent: [0, 1, 2].map(|axis| (high[axis] - low[axis]).max(f64::MIN_POSITIVE)),
        };
        if basis.len == 0 {
            return Ok(basis);
        }
        let x = basis.rows(places.iter());
        let least = x.tr_mul(&x).symmetric_eigenvalues().min();
        if least > 1e-12 * places.len() as f64 {
            return Ok(basis);
        }
        let need = [
            "data",
            "data at two places",
            "data that are not on one line",
            "data that are not in one plane",
        ];
        Err(error!(
            NotPositiveDefinite,
            "this trend needs {}",
            need[basis.len - 1]
        )
        .advice("Give more data, a simpler trend, or a known `mean`."))
    }

    pub(crate) fn at(&self, point: Point) -> impl Iterator<Item = f64> + use<> {
        let slopes = [0, 1, 2].map(|axis| (point[axis] - self.centre[axis]) / self.extent[axis]);
        std::iter::once(1.0).chain(slopes).take(self.len)
    }

    pub(crate) fn rows(&self, points: impl Iterator<Item = Point> + Clone) -> DMatrix<f64> {
        let count = points.clone().count();
        DMatrix::from_row_iterator(count, self.len, points.flat_map(|point| self.at(point)))
    }

    /// `fields += sign · X β`, for several fields and their `β`, each interleaved.
    pub(crate) fn add_to(&self, fields: &mut [f64], sign: f64, places: &Cloud, beta: &[f64]) {
        let Some(count) = beta.len().checked_div(self.len) else {
            return;
        };
        for (values, place) in fields.chunks_exact_mut(count).zip(places.iter()) {
            for (entry, beta) in self.at(place).zip(beta.chunks_exact(count)) {
                for (value, beta) in values.iter_mut().zip(beta) {
                    *value += sign * entry * beta;
                }
            }
        }
    }

    /// The intercept and the slopes in the user's coordinates, which are ours plus `origin`.
    pub(crate) fn coefficients(
        &self,
        mean: &DVector<f64>,
        covariance: &DMatrix<f64>,
        origin: Point,
    ) -> Vec<Coefficient> {
        let coefficient = |index: usize| {
            let row = match index {
                0 => DVector::from_iterator(self.len, self.at(origin.map(|x| -x))),
                _ => DVector::from_fn(self.len, |at, _| {
                    f64::from(at == index) / self.extent[index - 1]
                }),
            };
            Coefficient {
                mean: row.dot(mean),
                sd: row.dot(&(covariance * &row)).sqrt(),
            }
        };
        (0..self.len).map(coefficient).collect()
    }
}
