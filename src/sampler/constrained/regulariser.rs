//! A term `E Eᵀ` that makes an intrinsic precision definite, and is later taken back exactly.
//!
//! Any `E` that reaches the null space of `Q` will do. It is chosen to keep the structure that the
//! inner sampler needs: single sites keep `Q` sparse, and one constant column keeps it circulant.
//! It is scaled like the diagonal of `Q`, so that taking it back loses few digits.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;
use crate::model::quadratic::{QuadraticTerm, Spectrum};
use crate::model::{Constraints, Model, floating_islands};
use crate::{Noise, Real, Result, Scratch};

/// The columns of `E`, as the rows of a matrix.
pub(super) struct Regulariser {
    pub rows: Sparse,
    /// Whether it is one constant column, which is circulant, rather than single sites, which are
    /// sparse.
    constant: bool,
    scale: Traces,
}

/// Each term's trace, and that of `Q` at the weights that a regulariser was made for.
#[derive(Clone, Default)]
struct Traces {
    of_terms: Vec<f64>,
    total: f64,
}

impl Regulariser {
    /// One site in each floating island, or else the sites that best tell the constraints apart.
    fn pins(
        matrix: Option<&Sparse>,
        constraints: &Constraints,
        diagonal: &[f64],
        scale: Traces,
    ) -> Self {
        let islands = matrix
            .and_then(floating_islands)
            .map(|islands| islands.iter().map(|island| island[0]).collect());
        let sites: Vec<usize> = islands.unwrap_or_else(|| pivots(&constraints.matrix));
        let mean = diagonal.iter().sum::<f64>() / diagonal.len() as f64;
        let typical = if mean > 0.0 { mean } else { 1.0 };
        let precision = |site: usize| {
            if diagonal[site] > 0.0 {
                diagonal[site]
            } else {
                typical
            }
        };
        Self {
            rows: sparse::from_rows(sites.len(), diagonal.len(), |at, entries| {
                entries.push((sites[at], precision(sites[at]).sqrt()))
            }),
            constant: false,
            scale,
        }
    }

    /// One constant column, which gives the constant field the mean eigenvalue of `Q`.
    fn constant(diagonal: &[f64], scale: Traces) -> Self {
        let value = diagonal.iter().sum::<f64>().sqrt() / diagonal.len() as f64;
        Self {
            rows: sparse::from_rows(1, diagonal.len(), |_, entries| {
                entries.extend((0..diagonal.len()).map(|site| (site, value)))
            }),
            constant: true,
            scale,
        }
    }

    /// Those to try, from the last: pins suit every sampler but the Fourier one.
    pub(super) fn candidates<T: Real>(
        model: &Model<T>,
        matrix: Option<&Sparse>,
        constraints: &Constraints,
    ) -> Result<Vec<Self>> {
        if model.has_covariance() {
            return Ok(vec![Self {
                rows: Sparse::zeros(0, model.sites()),
                constant: false,
                scale: Traces::default(),
            }]);
        }
        let (diagonal, traces) = model.rough_diagonal_and_traces()?;
        let scale = Traces {
            total: vector::dot(&traces, &model.weights),
            of_terms: traces,
        };
        let pins = Self::pins(matrix, constraints, &diagonal, scale.clone());
        Ok(vec![Self::constant(&diagonal, scale), pins])
    }

    /// The weight that keeps it in proportion to a reweighted model. Far from that, taking it back
    /// would lose every digit.
    pub(super) fn weight_for<T: Real>(&self, model: &Model<T>) -> f64 {
        let total = self.scale.total;
        if total > 0.0 {
            vector::dot(&self.scale.of_terms, &model.weights) / total
        } else {
            1.0
        }
    }

    /// The model without its constraints, and with this term.
    pub(super) fn added_to<T: Real>(self: &Arc<Self>, model: &Model<T>) -> Model<T> {
        let mut regularised = Model {
            constraints: None,
            ..model.clone()
        };
        if self.rows.nrows() > 0 {
            regularised.terms.push(self.clone());
            regularised.weights.push(self.weight_for(model));
        }
        regularised
    }

    /// `out += factor · E[:, row]`.
    fn add_column<T: Real>(&self, row: usize, factor: f64, out: &mut [T]) {
        for (site, weight) in sparse::row(&self.rows, row) {
            out[site] += T::of(factor * weight);
        }
    }
}

/// The sparse `Q`, if every term is local, so that it is cheap to form.
pub(crate) fn cheap_matrix<T: Real>(model: &Model<T>) -> Option<Cow<'_, Sparse>> {
    let mut terms = model.terms.iter();
    if model.has_covariance() || terms.any(|term| term.reach(&model.shape).is_none()) {
        return None;
    }
    model.sparse_view().ok()
}

/// The pivots of Gaussian elimination along the rows.
pub(crate) fn pivots(matrix: &Sparse) -> Vec<usize> {
    let mut reduced: Vec<(usize, BTreeMap<usize, f64>)> = Vec::new();
    for row in 0..matrix.nrows() {
        let mut entries: BTreeMap<usize, f64> = sparse::row(matrix, row).collect();
        for (pivot, earlier) in &reduced {
            let Some(factor) = entries.get(pivot).map(|value| value / earlier[pivot]) else {
                continue;
            };
            for (&site, value) in earlier {
                *entries.entry(site).or_default() -= factor * value;
            }
        }
        let pivot = entries
            .iter()
            .max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
            .map(|entry| *entry.0);
        if let Some(pivot) = pivot {
            reduced.push((pivot, entries));
        }
    }
    reduced.into_iter().map(|row| row.0).collect()
}

impl<T: Real> QuadraticTerm<T> for Regulariser {
    fn add_apply(&self, x: &[T], weight: f64, out: &mut [T], _: &mut Scratch<T>) -> Result<()> {
        for row in 0..self.rows.nrows() {
            self.add_column(row, weight * sparse::row_dot(&self.rows, row, x), out);
        }
        Ok(())
    }

    fn add_perturbation(
        &self,
        noise: &mut dyn Noise<T>,
        scale: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        scratch.with(self.rows.nrows(), |white, _| {
            noise.fill_normal(white);
            for (row, white) in white.iter().enumerate() {
                self.add_column(row, scale * white.widen(), out);
            }
        });
        Ok(())
    }

    fn rhs(&self) -> Option<&[T]> {
        None
    }

    fn sparse(&self) -> Option<Sparse> {
        (!self.constant).then(|| sparse::product(&self.rows.transpose(), |_| 1.0, &self.rows))
    }

    fn spectrum(&self, shape: &[usize]) -> Option<Spectrum> {
        if !self.constant {
            return None;
        }
        // A constant column has only the frequency zero.
        let mut spectrum = Spectrum::zero(shape, true);
        spectrum.circulant[0] = self.rows.values().iter().map(|value| value * value).sum();
        Some(spectrum)
    }
}
