//! One thing that is wrong with the draws: what, where, how much, and how surely.

use std::fmt;
use std::ops::Range;

/// A departure from the target that chance does not explain.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Finding {
    /// The name of the [`Check`](super::Check) that found it.
    pub check: &'static str,
    /// The place and the size in words, such as "rows 40–45, columns 40–45: variance × 0.00".
    pub text: String,
    /// The chance that right draws give any finding as strong, over all the places and tests of
    /// the report. It is 0 if that is impossible, or too small for an `f64`.
    pub p: f64,
    /// What [`size`](Self::size) measures, such as "variance ratio".
    pub quantity: &'static str,
    /// The estimate of that quantity.
    pub size: f64,
    /// A 95% interval for it. It does not allow for the place having been chosen as the worst.
    pub interval: (f64, f64),
    /// The place in words.
    pub place: String,
    /// For a local finding, its range on each axis of the grid.
    pub region: Option<Vec<Range<usize>>>,
    /// For a local finding on a mesh, its sites in ascending order.
    pub sites: Vec<usize>,
    /// The logarithm of `p`, which still tells findings apart when `p` underflows.
    pub(crate) ln_p: f64,
    /// Whether it would explain the other findings, and so goes before them.
    pub(crate) is_cause: bool,
}

impl Finding {
    pub(super) fn new(check: &'static str, text: String, ln_p: f64) -> Self {
        Self {
            check,
            text,
            p: ln_p.exp().min(1.0),
            quantity: "",
            size: f64::NAN,
            interval: (f64::NAN, f64::NAN),
            place: "all sites".into(),
            region: None,
            sites: Vec::new(),
            ln_p,
            is_cause: ln_p == f64::NEG_INFINITY,
        }
    }

    /// One that right draws cannot give.
    pub(super) fn certain(check: &'static str, text: String) -> Self {
        Self::new(check, text, f64::NEG_INFINITY)
    }

    /// Gives it a place that is no region of the grid.
    pub(super) fn at(self, place: &str) -> Self {
        Self {
            place: place.into(),
            ..self
        }
    }

    pub(super) fn sized(self, quantity: &'static str, size: f64, interval: (f64, f64)) -> Self {
        Self {
            quantity,
            size,
            interval,
            ..self
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
