//! Dense values with a shape.

use super::limits::element_count;
use crate::Result;
use crate::error::ensure;

/// A dense row-major array with any number of axes. NaN marks a value that was not measured.
#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    shape: Vec<usize>,
    values: Vec<f64>,
}

impl Array {
    /// Gives `values` a shape. Fails unless they fill it exactly.
    pub fn new(shape: Vec<usize>, values: Vec<f64>) -> Result<Self> {
        let count = values.len();
        ensure!(
            element_count(&shape)? == count,
            Shape,
            "{count} values do not fit the shape {shape:?}"
        );
        Ok(Self { shape, values })
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The values, with the last axis varying fastest.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub(super) fn values_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }

    /// Takes the values without copying them.
    pub fn into_values(self) -> Vec<f64> {
        self.values
    }
}
