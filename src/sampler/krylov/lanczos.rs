//! `A^−½ z ≈ ‖z‖ V T^−½ e₁`, where `V` is Lanczos's basis from `z` and `T = VᵀA V` (Chow and Saad,
//! 2014).

use std::f64::consts::PI;

use crate::error::ensure;
use crate::linalg::vector;
use crate::solve::lanczos::Row;
use crate::{DrawInfo, Real, Result};

/// Enough for a condition number of about 10⁷.
pub(super) const MAX_STEPS: usize = 1 << 15;

/// Takes a basis vector and its row of `T`, and says whether to go on.
pub(super) type Visit<'a, T> = dyn FnMut(&[T], Row) -> bool + 'a;

/// The workspace of one draw.
#[derive(Clone, Default)]
pub(super) struct Projection {
    /// The size of the basis, if that is fixed.
    pub steps: Option<usize>,
    rows: Vec<Row>,
    entries: Vec<Entry>,
}

/// What is kept for each row of `T`.
#[derive(Clone, Copy, Default)]
struct Entry {
    /// The entry of `T^−½ e₁`.
    coefficient: f64,
    /// The inverse pivot and the right-hand side, in the elimination of `T + t² I`.
    inverse_pivot: f64,
    rhs: f64,
}

/// `T^−½ e₁`.
pub(in crate::sampler) fn inverse_root(rows: &[Row]) -> Vec<f64> {
    let mut projection = Projection {
        rows: rows.to_vec(),
        ..Projection::default()
    };
    projection.find_coefficients();
    projection
        .entries
        .iter()
        .map(|entry| entry.coefficient)
        .collect()
}

impl Projection {
    /// Adds `A^−½ z` to `out`, with at most this error in the `A`-norm. `run` makes the basis from
    /// `z`, which has this length.
    pub(super) fn add_from<T: Real>(
        &mut self,
        run: &mut dyn FnMut(&mut Visit<T>) -> Result<()>,
        length: f64,
        tolerance: f64,
        out: &mut [T],
    ) -> Result<DrawInfo> {
        // The first pass finds `T`. Its pivots give the residual of conjugate gradients on
        // `A y = z`.
        let mut residual = length;
        let mut eliminated = 0.0;
        self.rows.clear();
        // Enough that the usual draw allocates nothing after the first.
        self.rows.reserve(1024);
        run(&mut |_, (alpha, beta)| {
            let pivot = alpha - eliminated;
            residual = residual * beta / pivot.abs();
            eliminated = beta * beta / pivot;
            self.rows.push((alpha, beta));
            let unfinished = match self.steps {
                Some(steps) => self.rows.len() < steps,
                None => residual > tolerance,
            };
            unfinished && self.rows.len() < MAX_STEPS
        })?;
        ensure!(
            self.rows.len() < MAX_STEPS,
            NotConverged,
            "Lanczos's method did not converge in {MAX_STEPS} steps"
        );
        self.find_coefficients();

        // The second pass makes the same basis again, and sums it.
        let mut done = 0;
        run(&mut |v, _| {
            vector::add_scaled(out, length * self.entries[done].coefficient, v);
            done += 1;
            done < self.entries.len()
        })?;
        Ok(DrawInfo {
            iterations: 2 * self.rows.len(),
            error: Some(residual),
            ..DrawInfo::default()
        })
    }

    /// `T^−½ e₁ = (2/π) ∫ (T + t² I)⁻¹ e₁ dt`, by the trapezoidal rule in `ln t`.
    ///
    /// The rule's error is about `exp(−π²/STEP)`, and the nodes reach until the tails are as small,
    /// which is 10⁻¹¹.
    fn find_coefficients(&mut self) {
        const STEP: f64 = 0.375;
        self.entries.clear();
        self.entries.reserve(self.rows.capacity());
        self.entries.resize(self.rows.len(), Entry::default());
        for node in -100..=72 {
            let t = (STEP * f64::from(node)).exp();
            let mut eliminated = 0.0;
            let mut rhs = 1.0;
            for (entry, (alpha, beta)) in self.entries.iter_mut().zip(&self.rows) {
                entry.inverse_pivot = 1.0 / (alpha + t * t - eliminated);
                entry.rhs = rhs;
                eliminated = beta * beta * entry.inverse_pivot;
                // Subnormal numbers are slow.
                rhs = if rhs.abs() < 1e-100 {
                    0.0
                } else {
                    -beta * entry.inverse_pivot * rhs
                };
            }
            let mut solution = 0.0;
            for (entry, (_, beta)) in self.entries.iter_mut().zip(&self.rows).rev() {
                solution = (entry.rhs - beta * solution) * entry.inverse_pivot;
                entry.coefficient += 2.0 / PI * STEP * t * solution;
            }
        }
    }
}
