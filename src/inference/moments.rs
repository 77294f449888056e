//! Running means and variances.

use super::snapshot::{Pieces, misfit, pack, piece, unpack};
use crate::error::ensure;
use crate::field::simd::vectorised;
use crate::sampler::whole_draws;
use crate::{Real, Result};

/// The mean and variance at each site of any number of draws, in constant memory (Welford, 1962).
///
/// ```
/// use gaussdraw::inference::Moments;
///
/// let mut moments = Moments::new(2);
/// moments.add(&[1.0, 10.0, 3.0, 10.0])?;
/// assert_eq!(moments.mean(), [2.0, 10.0]);
/// assert_eq!(moments.variances(), [2.0, 0.0]);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Moments {
    count: u64,
    mean: Vec<f64>,
    /// Sums of squares about the mean.
    squares: Vec<f64>,
}

impl Moments {
    /// No draws yet, of a field with this many sites.
    pub fn new(sites: usize) -> Self {
        Self {
            count: 0,
            mean: vec![0.0; sites],
            squares: vec![0.0; sites],
        }
    }

    /// Adds one draw, or several laid end to end.
    pub fn add<T: Real>(&mut self, draws: &[T]) -> Result<()> {
        whole_draws(draws, self.mean.len())?;
        for draw in draws.chunks_exact(self.mean.len()) {
            self.count += 1;
            let share = 1.0 / self.count as f64;
            vectorised(
                #[inline(always)]
                || {
                    for ((mean, squares), value) in
                        self.mean.iter_mut().zip(&mut self.squares).zip(draw)
                    {
                        // The sum of squares gains `(x − old mean)(x − new mean)`.
                        let delta = value.widen() - *mean;
                        *mean += share * delta;
                        *squares += delta * (value.widen() - *mean);
                    }
                },
            );
        }
        Ok(())
    }

    /// Adds the draws that `other` has seen.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        let here = self.mean.len();
        let there = other.mean.len();
        ensure!(
            here == there,
            Shape,
            "moments of {there} sites cannot join moments of {here}"
        );
        // With counts `m` and `n`, and means `δ` apart, the sums of squares gain `δ² m n/(m + n)`.
        let before = self.count as f64;
        let share = other.count as f64 / (self.count + other.count).max(1) as f64;
        for (site, (mean, squares)) in self.mean.iter_mut().zip(&mut self.squares).enumerate() {
            let delta = other.mean[site] - *mean;
            *mean += share * delta;
            *squares += other.squares[site] + before * share * delta * delta;
        }
        self.count += other.count;
        Ok(())
    }

    /// The moments as plain numbers, for a checkpoint.
    pub fn snapshot(&self) -> Vec<f64> {
        self.pieces().concat()
    }

    pub(super) fn pieces(&self) -> Pieces<'_> {
        let count = vec![self.count as f64];
        pack([piece(count), piece(&self.mean), piece(&self.squares)])
    }

    #[cfg(feature = "run")]
    pub(super) fn arrays_mut(&mut self) -> [&mut Vec<f64>; 2] {
        [&mut self.mean, &mut self.squares]
    }

    /// The moments of a [`snapshot`](Self::snapshot).
    pub fn from_snapshot(snapshot: &[f64]) -> Result<Self> {
        match unpack(snapshot)?[..] {
            [&[count], mean, squares] if mean.len() == squares.len() => Ok(Self {
                count: count as u64,
                mean: mean.to_vec(),
                squares: squares.to_vec(),
            }),
            _ => Err(misfit()),
        }
    }

    /// The number of draws.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The mean at each site.
    pub fn mean(&self) -> &[f64] {
        &self.mean
    }

    /// The unbiased variance at each site. It is NaN until there are two draws.
    pub fn variances(&self) -> Vec<f64> {
        let freedom = if self.count < 2 {
            f64::NAN
        } else {
            (self.count - 1) as f64
        };
        self.squares
            .iter()
            .map(|squares| squares / freedom)
            .collect()
    }
}
