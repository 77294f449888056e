//! Where the terms of a model may not mean what the user meant.

use std::sync::Arc;

use super::quadratic::{Definition, QuadraticTerm};
use crate::Real;

pub(super) fn of_terms<T: Real>(terms: &[Arc<dyn QuadraticTerm<T>>]) -> Vec<String> {
    let mut warnings = Vec::new();
    for (number, term) in (1..).zip(terms) {
        for warning in term.warnings() {
            warnings.push(match terms.len() {
                1 => warning.clone(),
                _ => format!("term {number}: {warning}"),
            });
        }
    }
    let is_kernel =
        |term: &Arc<dyn QuadraticTerm<T>>| matches!(term.definition(), Definition::Kernel(_));
    let mut kernels = (1..).zip(terms).filter(|(_, term)| is_kernel(term));
    if let (Some((first, _)), Some((second, _))) = (kernels.next(), kernels.next()) {
        warnings.push(format!(
            "terms {first} and {second} are both kernels. Terms add their precisions, so the \
             variance is less than that of either. To add covariances, list the kernels in one \
             term: `kernel = [{{ kernel = \"exponential\", range = 3, variance = 0.6 }}, {{ … }}]`, \
             or `Kernel::sum` in Rust."
        ));
    }
    warnings
}
