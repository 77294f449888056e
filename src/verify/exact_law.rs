//! The law of an affine sampler, in the reference's white coordinates, and how far it is off.

use nalgebra::{DMatrix, DVector};

use super::Finding;
use super::laws::deviance;
use super::reference::Reference;
use super::report::{largest, ratio_digits};
use super::scan::Place;

/// Doubling the steps this often reaches a chain's stationary law, if it forgets at all.
const MAX_DOUBLINGS: usize = 40;

/// `N(mean, I + error)`.
pub(super) struct ExactLaw {
    mean: DVector<f64>,
    error: DMatrix<f64>,
}

impl ExactLaw {
    pub(super) fn new(mean: DVector<f64>, error: DMatrix<f64>) -> Self {
        Self { mean, error }
    }

    /// The stationary law of a chain with the matrix `G`, whose one step from the target gives this
    /// law. It has the mean `Σ Gᵏ m` and the error `Σ Gᵏ E Gᵏᵀ`, which are summed by doubling.
    pub(super) fn stationary(mut self, mut g: DMatrix<f64>) -> Option<Self> {
        for _ in 0..MAX_DOUBLINGS {
            // What is left of the sums is of the order of the square of this.
            if g.norm() < 1e-6 {
                self.mean += &g * &self.mean;
                return Some(self);
            }
            self.mean += &g * &self.mean;
            self.error += &g * &self.error * g.transpose();
            g = &g * &g;
        }
        None
    }

    /// The two parts of KL(this ‖ target): `‖m‖²/2`, and `(tr E − ln det(I + E))/2`.
    pub(super) fn divergences(&self) -> (f64, f64) {
        let rank = self.mean.len();
        let of_mean = self.mean.norm_squared() / 2.0;
        // With `I + E = L Lᵀ` the second is a sum of squares and deviances, with no cancellation.
        let Some(factor) = (&self.error + DMatrix::identity(rank, rank)).cholesky() else {
            return (of_mean, f64::INFINITY);
        };
        let mut lower = factor.unpack();
        let pivots = lower.diagonal().map(|entry| entry * entry);
        if pivots.iter().any(|&pivot| pivot < 1e-12) {
            return (of_mean, f64::INFINITY);
        }
        lower.fill_diagonal(0.0);
        let of_pivots: f64 = pivots.iter().map(|&pivot| deviance(pivot)).sum();
        (of_mean, (lower.norm_squared() + of_pivots) / 2.0)
    }

    /// The site whose own mean is furthest off.
    pub(super) fn worst_mean(&self, reference: &Reference, grid: &[usize]) -> Finding {
        let errors = &reference.root * &self.mean;
        let in_sd = errors
            .iter()
            .zip(reference.root.row_iter())
            .map(|(error, row)| error / row.norm().max(f64::MIN_POSITIVE));
        let (site, error) = largest(in_sd);
        let place = Place::of_sites(grid, vec![site]);
        let length = self.mean.norm();
        let text = format!(
            "mean off by {length:.2e} sd in all, and most at {}: {error:+.2e} sd",
            place.text
        );
        place.mark(Finding::certain("exact mean", text).sized(
            "error of the mean, in sd",
            length,
            (length, length),
        ))
    }

    /// The site whose own variance is furthest off. `along` describes the worst direction.
    pub(super) fn worst_variance(
        &self,
        reference: &Reference,
        grid: &[usize],
        along: &str,
    ) -> Finding {
        let product = &reference.root * &self.error;
        let rows = product.row_iter().zip(reference.root.row_iter());
        let (site, excess) = largest(rows.map(|(product, root)| {
            product.dot(&root) / root.norm_squared().max(f64::MIN_POSITIVE)
        }));
        let place = Place::of_sites(grid, vec![site]);
        let ratio = (1.0 + excess).max(0.0);
        let text = format!(
            "{along}; among sites, most at {}: variance × {}",
            place.text,
            ratio_digits(ratio)
        );
        place.mark(Finding::certain("exact covariance", text).sized(
            "variance ratio",
            ratio,
            (ratio, ratio),
        ))
    }
}
