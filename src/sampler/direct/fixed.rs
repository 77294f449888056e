//! The dense sampler on nalgebra's fixed-size matrices.
//!
//! It draws `x = mean + R z` from white noise `z`, where `R Rᵀ` is the covariance. From a
//! covariance, `R` is its pivoted Cholesky factor. From a precision `Q = L Lᵀ`, it is `L⁻ᵀ`. Set-up
//! costs `O(N³)`, and a draw `O(N²)`.

use nalgebra::{SMatrix, SVector};

use crate::error::ensure;
use crate::linalg::dense::{pivot_round_off, pivoted_root};
use crate::linalg::stored::symmetry_tolerance;
use crate::sampler::check_len;
use crate::sampler::round_off::RoundOff;
use crate::{Abilities, DrawInfo, Field, Guarantee, Noise, Real, Result, Sampler};

/// Exact draws of `N` values, `x = mean + R z`, with no allocation in set-up or in a draw.
///
/// ```
/// use gaussdraw::nalgebra::{self, matrix, vector};
/// use gaussdraw::{FixedDense, Stream};
///
/// let sampler = FixedDense::from_covariance(vector![1.0, 2.0], matrix![4.0, 0.0; 0.0, 0.0])?;
/// assert_eq!(sampler.draw_vector(&mut Stream::new(1, 0))[1], 2.0);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct FixedDense<T, const N: usize> {
    mean: [T; N],
    /// The columns of `R`.
    root: [[T; N]; N],
    round_off: f64,
}

impl<T: Real, const N: usize> FixedDense<T, N> {
    /// `N(mean, covariance)`. The covariance may be singular.
    pub fn from_covariance(mean: SVector<T, N>, covariance: SMatrix<T, N, N>) -> Result<Self> {
        Self::factor(mean, covariance, "the covariance matrix")?
            .0
            .with_round_off(0.0)
    }

    /// `N(mean, precision⁻¹)`.
    pub fn from_precision(mean: SVector<T, N>, precision: SMatrix<T, N, N>) -> Result<Self> {
        let (factor, order, rank) = Self::factor(mean, precision, "the precision matrix")?;
        ensure!(
            rank == N,
            NotPositiveDefinite,
            "the precision matrix is not positive definite: its rank is {rank} of {N}"
        );
        // With its rows in pivot order the factor is triangular, so back substitution inverts its
        // transpose.
        let mut root = [[T::zero(); N]; N];
        for (unit, column) in root.iter_mut().enumerate() {
            for (row, lower) in factor.root.iter().enumerate().take(unit + 1).rev() {
                let known: T = order[row + 1..]
                    .iter()
                    .map(|&later| lower[later] * column[later])
                    .sum();
                let identity = if row == unit { T::one() } else { T::zero() };
                column[order[row]] = (identity - known) / lower[order[row]];
            }
        }
        let sampler = Self { root, ..factor };
        // The trace of the inverse bounds the condition number, once the diagonal is 1.
        let scaled = |row: usize| sampler.variance(row).widen() * precision[(row, row)].widen();
        sampler.with_round_off(T::EPS * (0..N).map(scaled).sum::<f64>())
    }

    fn variance(&self, row: usize) -> T {
        self.root
            .iter()
            .map(|column| column[row] * column[row])
            .sum()
    }

    fn with_round_off(self, conditioning: f64) -> Result<Self> {
        let mut round_off = RoundOff {
            conditioning,
            ..RoundOff::default()
        };
        for (row, mean) in self.mean.iter().enumerate() {
            let sd = self.variance(row).widen().sqrt();
            if sd > 0.0 {
                let error = T::EPS * (1.0 + mean.widen().abs() / sd);
                round_off.storage = round_off.storage.max(error);
            }
        }
        Ok(Self {
            round_off: round_off.accept::<T>()?,
            ..self
        })
    }

    /// A root of `matrix`, the order of its pivots, and its rank.
    fn factor(
        mean: SVector<T, N>,
        matrix: SMatrix<T, N, N>,
        what: &str,
    ) -> Result<(Self, [usize; N], usize)> {
        ensure!(
            mean.iter().all(|value| value.is_finite()),
            NotFinite,
            "the mean is not finite"
        );
        let entry = |row: usize, column: usize| matrix[(row, column)].widen();
        for (row, column) in (0..N * N).map(|at| (at / N, at % N)) {
            let value = entry(row, column);
            let transposed = entry(column, row);
            ensure!(
                value.is_finite() && transposed.is_finite(),
                NotFinite,
                "{what} is not finite at entry ({row}, {column})"
            );
            let allowed = symmetry_tolerance(T::EPS)
                * entry(row, row).abs().sqrt()
                * entry(column, column).abs().sqrt();
            let symmetric = value == transposed || (value - transposed).abs() <= allowed;
            ensure!(
                symmetric,
                NotSymmetric,
                "{what} is not symmetric: entry ({row}, {column}) is {value:e}, not {transposed:e}"
            );
        }
        let mut root = [[T::zero(); N]; N];
        let mut order = [0; N];
        let (rank, _) = pivoted_root(
            matrix.as_slice(),
            root.as_flattened_mut(),
            &mut order,
            &mut [T::zero(); N],
            pivot_round_off::<T>(N),
            what,
        )?;
        Ok((
            Self {
                mean: mean.into(),
                root,
                round_off: 0.0,
            },
            order,
            rank,
        ))
    }

    /// A draw, on the stack.
    pub fn draw_vector(&self, noise: &mut dyn Noise<T>) -> SVector<T, N> {
        let mut x = self.mean;
        let mut white = [T::zero(); N];
        noise.fill_normal(&mut white);
        for (column, white) in self.root.iter().zip(white) {
            for (x, &entry) in x.iter_mut().zip(column) {
                *x += entry * white;
            }
        }
        x.into()
    }
}

impl<T: Real, const N: usize> Sampler<T, 1> for FixedDense<T, N> {
    fn shape(&self) -> [usize; 1] {
        [N]
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Exact
    }

    fn round_off(&self) -> Option<f64> {
        Some(self.round_off)
    }

    fn abilities(&self) -> Abilities {
        Abilities::MEAN | Abilities::VARIANCES | Abilities::FORK
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        check_len(out, N)?;
        out.copy_from_slice(self.draw_vector(noise).as_slice());
        Ok(DrawInfo::default())
    }

    fn mean(&mut self) -> Result<Field<T, 1>> {
        Ok(self.mean.to_vec().into())
    }

    fn variances(&mut self) -> Result<Field<T, 1>> {
        Ok(Field::from_fn([N], |[row]| self.variance(row)))
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, 1>>> {
        Ok(Box::new(*self))
    }
}
