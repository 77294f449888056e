//! What the coefficients of conjugate gradients tell about the error and the spectrum.
//!
//! Step `k` lowers the squared error `‖x − Q⁻¹b‖²_Q` by exactly `αₖ rₖᵀzₖ` (Hestenes and Stiefel,
//! 1952). Summing later steps gives a lower estimate, which stops too early on a plateau. So the
//! same coefficients feed the Gauss–Radau rule instead (Meurant and Tichý), which bounds the error
//! from above, given any `μ` below the spectrum of `M⁻¹Q`.
//!
//! The coefficients also define Lanczos's tridiagonal matrix for `M⁻¹Q`. Its eigenvalues, the Ritz
//! values, approach the ends of that spectrum from inside.

/// The coefficients of one step.
#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    pub alpha: f64,
    /// `rᵀz` before the step.
    pub rz: f64,
    /// `rᵀz` after it.
    pub rz_next: f64,
}

/// The steps of the last solve.
#[derive(Clone, Debug, Default)]
pub(crate) struct History {
    pub(super) steps: Vec<Step>,
}

impl History {
    /// How much the solve lowered the squared error. From `x = 0`, this is `xᵀQx`.
    pub(crate) fn progress(&self) -> f64 {
        self.steps.iter().map(|step| step.alpha * step.rz).sum()
    }

    /// Whether the solve found a direction whose curvature is round-off.
    pub(crate) fn looks_singular(&self, epsilon: f64) -> bool {
        self.has_ritz_value_below(2.0 * epsilon * self.largest_pivot())
    }

    /// The least Ritz value, to 1%, by bisection on a log scale.
    pub(crate) fn least_ritz_value(&self) -> f64 {
        let mut high = self.largest_pivot();
        // No scalar resolves a condition number beyond this.
        let mut low = 1e-20 * high;
        while high > 1.01 * low {
            let middle = low.sqrt() * high.sqrt();
            if self.has_ritz_value_below(middle) {
                high = middle;
            } else {
                low = middle;
            }
        }
        low
    }

    /// Sturm's test: the tridiagonal matrix less `level · I` has a pivot that is not positive.
    fn has_ritz_value_below(&self, level: f64) -> bool {
        // The differential form keeps small eigenvalues accurate relative to their own size.
        let mut shift = -level;
        for step in &self.steps {
            let pivot = 1.0 / step.alpha + shift;
            if pivot <= 0.0 {
                return true;
            }
            shift = shift * (step.rz_next / step.rz) / (step.alpha * pivot) - level;
        }
        false
    }

    /// The largest `1/α`, which is roughly between a quarter of the greatest Ritz value and all of
    /// it.
    fn largest_pivot(&self) -> f64 {
        let pivots = self.steps.iter().map(|step| 1.0 / step.alpha);
        pivots.fold(0.0, f64::max)
    }
}

/// The Gauss–Radau bound on the error in the `Q`-norm, kept up step by step.
pub(super) struct ErrorBound {
    mu: f64,
    /// `rᵀz` at the start.
    rz: f64,
    squared: f64,
}

impl ErrorBound {
    pub(super) fn new(mu: f64, rz: f64) -> Self {
        let squared = rz.max(0.0) / mu;
        Self { mu, rz, squared }
    }

    pub(super) fn value(&self) -> f64 {
        self.squared.sqrt()
    }

    /// Takes in the last of `steps`.
    pub(super) fn update(&mut self, steps: &[Step]) {
        let mut squared = self.advance(self.squared, &steps[steps.len() - 1..]);
        // A step that gains more than the bound proves that `μ` was too high.
        while squared.is_none() && self.mu > 0.0 {
            self.mu /= 4.0;
            squared = self.advance(self.rz / self.mu, steps);
        }
        self.squared = squared.unwrap_or(f64::INFINITY);
    }

    /// The squared bound after these steps, unless one of them gains more than it allows.
    fn advance(&self, mut squared: f64, steps: &[Step]) -> Option<f64> {
        for step in steps {
            let left = squared - step.alpha * step.rz;
            if left.is_nan() || left <= 0.0 {
                return None;
            }
            squared = step.rz_next * left / (self.mu * left + step.rz_next);
        }
        Some(squared)
    }
}
