//! An unknown mean `X β`, with a flat prior on `β`.

use nalgebra::{DMatrix, DVector, Matrix4, Vector4};

use super::cloud::{Cloud, Point};
use crate::error::error;
use crate::{Error, Result};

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
    /// Each row makes one column of `X` from those functions.
    mix: Matrix4<f64>,
}

impl Basis {
    /// It is an error if the data leave a coefficient free.
    pub(crate) fn new(trend: Option<Trend>, axes: usize, places: &Cloud) -> Result<Self> {
        let [low, high] = Cloud::bounds(places.iter());
        let basis = Self {
            len: trend.map_or(0, |trend| if trend == Trend::Linear { 1 + axes } else { 1 }),
            centre: [0, 1, 2].map(|axis| (low[axis] + high[axis]) / 2.0),
            extent: [0, 1, 2].map(|axis| (high[axis] - low[axis]).max(f64::MIN_POSITIVE)),
            mix: Matrix4::identity(),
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

    /// Makes the columns orthogonal on data of these variances. Otherwise `XᵀK⁻¹X` would lose the
    /// rough data beside the precise ones, though only they may determine a slope.
    pub(crate) fn orthogonal(mut self, places: &Cloud, variances: &[f64]) -> Self {
        // The second pass removes the round-off of the first.
        for column in (1..self.len).flat_map(|column| [column; 2]) {
            let x = self.rows(places.iter());
            let product = |a: usize, b: usize| -> f64 {
                let rows = x.row_iter().zip(variances);
                rows.map(|(row, variance)| row[a] * row[b] / variance).sum()
            };
            for earlier in 0..column {
                let share = product(column, earlier) / product(earlier, earlier);
                let rest = self.mix.row(column) - self.mix.row(earlier) * share;
                self.mix.set_row(column, &rest);
            }
        }
        self
    }

    /// A root of `V`, the covariance of `β`, from its inverse `XᵀK⁻¹X`.
    pub(crate) fn covariance_root(information: DMatrix<f64>) -> Result<DMatrix<f64>> {
        let identity = DMatrix::identity(information.nrows(), information.nrows());
        let root = information
            .cholesky()
            .and_then(|factor| factor.l().tr_solve_lower_triangular(&identity));
        root.ok_or_else(|| {
            Error::round_off("the data do not determine the trend, to round-off".into())
        })
    }

    pub(crate) fn at(&self, point: Point) -> impl Iterator<Item = f64> + use<> {
        let scaled = |axis: usize| match axis + 1 < self.len {
            true => (point[axis] - self.centre[axis]) / self.extent[axis],
            false => 0.0,
        };
        let mixed = self.mix * Vector4::new(1.0, scaled(0), scaled(1), scaled(2));
        <[f64; 4]>::from(mixed).into_iter().take(self.len)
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
                    self.mix[(at, index)] / self.extent[index - 1]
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
