//! The posterior of a prior covariance `Σ`, given data `y = C x + noise` of variances `R`.
//!
//! A constraint is a datum with no noise. With `C Σ Cᵀ + R = L Lᵀ`, the posterior has the
//! covariance `Σ − V Vᵀ`, where `V = Σ Cᵀ L⁻ᵀ`.

use faer::{MatMut, MatRef, Par};
use nalgebra::{DMatrix, DVector};

use crate::error::{ensure, error};
use crate::field::kernels::{Kernels, threads_for};
use crate::field::shape;
use crate::linalg::fft::{Fft, complex, fast_len};
use crate::linalg::vector;
use crate::model::{Covariance, Datum, Model, Split, constraints_of};
use crate::{Noise, Real, Result, Scratch, Stream};

/// Their covariance is factored densely, in 800 MB.
const MAX_DATA: usize = 10_000;

/// A datum of more sites than this gets its covariances from a transform.
const MAX_DIRECT: usize = 256;

pub(in crate::verify) struct Kriging {
    pub grid: Vec<usize>,
    pub covariance: Covariance,
    /// The posterior mean.
    pub mean: Vec<f64>,
    pub data: Vec<Datum>,
    /// `L`.
    lower: Vec<f64>,
    /// For a stationary prior, its product by a transform.
    convolution: Option<Convolution>,
}

/// `Σ` as a corner of a circulant.
struct Convolution {
    fft: Fft<f64>,
    /// Its eigenvalues, over the number of sites. They need not be positive.
    gains: Vec<f64>,
    /// Where each site of the grid lies on the torus.
    places: Vec<usize>,
}

impl Kriging {
    pub(in crate::verify) fn new<T: Real>(model: &Model<T>) -> Result<Self> {
        let mut split = Split::new(model)?;
        split.data.extend(constraints_of(model, &split.mean));
        Self::from_split(&model.shape, split)
    }

    fn from_split(
        grid: &[usize],
        Split {
            covariance,
            mean,
            data,
        }: Split,
    ) -> Result<Self> {
        let count = data.len();
        ensure!(
            count <= MAX_DATA,
            TooLarge,
            "a large kernel can be tested with at most {MAX_DATA} data and constraints"
        );
        crate::memory::require(8.0 * (count * count) as f64, "the covariance of the data")?;
        let mut kriging = Self {
            convolution: Convolution::new(grid, &covariance).filter(|_| count > 0),
            grid: grid.to_vec(),
            covariance,
            mean,
            data,
            lower: Vec::new(),
        };
        if count == 0 {
            return Ok(kriging);
        }
        let mut lower = kriging.data_covariance();
        let matrix = MatMut::from_column_major_slice_mut(&mut lower, count, count);
        f64::cholesky(matrix, threads_for(count.pow(3) / 3)).map_err(|_| {
            error!(
                NotPositiveDefinite,
                "the data's covariance is singular to round-off"
            )
        })?;
        kriging.lower = lower;
        let mut weights: Vec<f64> = kriging.data.iter().map(|datum| datum.value).collect();
        kriging.solve_lower(&mut weights);
        kriging.solve_upper(&mut weights);
        let mut mean = std::mem::take(&mut kriging.mean);
        kriging.add_combination(&weights, &mut mean, &mut Scratch::new());
        Ok(Self { mean, ..kriging })
    }

    /// The lower triangle of `C Σ Cᵀ + R`.
    fn data_covariance(&self) -> Vec<f64> {
        let count = self.data.len();
        let is_long = |datum: &Datum| datum.row.len() > MAX_DIRECT;
        let short = |datum: &Datum| Datum {
            row: if is_long(datum) {
                Vec::new()
            } else {
                datum.row.clone()
            },
            ..*datum
        };
        let mut matrix = self
            .covariance
            .of_data(&self.grid, &self.data.iter().map(short).collect::<Vec<_>>());
        for long in (0..count).filter(|&at| is_long(&self.data[at])) {
            let mut unit = vec![0.0; count];
            unit[long] = 1.0;
            let mut field = vec![0.0; self.mean.len()];
            self.add_combination(&unit, &mut field, &mut Scratch::new());
            for (other, datum) in self.data.iter().enumerate() {
                matrix[other.min(long) * count + other.max(long)] = measure(datum, &field);
            }
            matrix[long * count + long] += self.data[long].precision.recip();
        }
        matrix
    }

    /// `x ← L⁻¹x`, for vectors laid end to end.
    fn solve_lower(&self, x: &mut [f64]) {
        let count = self.data.len();
        let columns = x.len() / count;
        let lower = MatRef::from_column_major_slice(&self.lower, count, count);
        f64::solve_lower(
            lower,
            MatMut::from_column_major_slice_mut(x, count, columns),
            Par::Seq,
        );
    }

    /// `x ← L⁻ᵀx`, for vectors laid end to end.
    pub(super) fn solve_upper(&self, x: &mut [f64]) {
        let count = self.data.len();
        let columns = x.len() / count;
        let upper = MatRef::from_column_major_slice(&self.lower, count, count).transpose();
        f64::solve_upper(
            upper,
            MatMut::from_column_major_slice_mut(x, count, columns),
            Par::Seq,
        );
    }

    /// About the greatest eigenvalue of `(L Lᵀ)⁻¹`, by the power method.
    pub(super) fn inverse_norm(&self) -> f64 {
        let mut x = DVector::zeros(self.data.len());
        Stream::new(u64::MAX, 105).fill_normal(x.as_mut_slice());
        for _ in 0..10 {
            x.normalize_mut();
            self.solve_lower(x.as_mut_slice());
            self.solve_upper(x.as_mut_slice());
        }
        1.5 * x.norm()
    }

    /// `field += Σ Cᵀ weights`.
    pub(super) fn add_combination(
        &self,
        weights: &[f64],
        field: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) {
        let mut spread = vec![0.0; field.len()];
        for (datum, weight) in self.data.iter().zip(weights) {
            for &(site, entry) in &datum.row {
                spread[site] += entry * weight;
            }
        }
        if let Some(convolution) = &self.convolution {
            convolution.add_product(&spread, field, scratch);
        } else if let Covariance::Dense { matrix, .. } = &self.covariance {
            vector::add_scaled(field, 1.0, (matrix * DVector::from_vec(spread)).as_slice());
        }
    }

    /// The prior covariance of some sites.
    pub(super) fn prior_at(&self, sites: &[usize]) -> DMatrix<f64> {
        let places: Vec<_> = sites
            .iter()
            .map(|&site| shape::coordinates(&self.grid, site))
            .collect();
        DMatrix::from_fn(sites.len(), sites.len(), |a, b| {
            self.covariance.between(&places[a], &places[b])
        })
    }

    /// The rows of `V` for some sites, as columns.
    pub(super) fn explained_at(&self, sites: &[usize]) -> DMatrix<f64> {
        let places: Vec<_> = sites
            .iter()
            .map(|&site| shape::coordinates(&self.grid, site))
            .collect();
        let mut cross = DMatrix::zeros(self.data.len(), sites.len());
        for (row, datum) in self.data.iter().enumerate() {
            for &(site, entry) in &datum.row {
                let at = shape::coordinates(&self.grid, site);
                for (column, place) in places.iter().enumerate() {
                    cross[(row, column)] += entry * self.covariance.between(&at, place);
                }
            }
        }
        if !self.data.is_empty() {
            self.solve_lower(cross.as_mut_slice());
        }
        cross
    }
}

/// A row of `C` times a field.
pub(super) fn measure(datum: &Datum, field: &[f64]) -> f64 {
    datum
        .row
        .iter()
        .map(|&(site, entry)| entry * field[site])
        .sum()
}

impl Convolution {
    fn new(grid: &[usize], covariance: &Covariance) -> Option<Self> {
        if matches!(covariance, Covariance::Dense { .. }) {
            return None;
        }
        let torus: Vec<usize> = grid
            .iter()
            .map(|&side| if side == 1 { 1 } else { fast_len(2 * side) })
            .collect();
        let mut from = vec![0; grid.len()];
        let mut to = vec![0; grid.len()];
        let first_column = shape::map(&torus, |at| {
            for axis in 0..at.len() {
                let lag = shape::signed(at[axis], torus[axis]);
                if lag.abs() >= grid[axis] as f64 {
                    return 0.0;
                }
                from[axis] = lag.max(0.0) as usize;
                to[axis] = (-lag).max(0.0) as usize;
            }
            covariance.between(&from, &to)
        });
        let fft = Fft::new(&torus);
        let spectrum = fft.spectrum_of(&first_column);
        Some(Self {
            gains: complex(&spectrum)
                .iter()
                .map(|value| value.re / fft.sites() as f64)
                .collect(),
            places: shape::map(grid, |at| shape::index(&torus, at.iter().copied())),
            fft,
        })
    }

    fn add_product(&self, x: &[f64], out: &mut [f64], scratch: &mut Scratch<f64>) {
        scratch.with(self.fft.sites(), |padded, scratch| {
            padded.fill(0.0);
            for (&place, &value) in self.places.iter().zip(x) {
                padded[place] = value;
            }
            self.fft.filter(padded, scratch, |spectrum| {
                vector::update(spectrum, &self.gains, |value, gain| value * gain)
            });
            for (out, &place) in out.iter_mut().zip(&self.places) {
                *out += padded[place];
            }
        });
    }
}
