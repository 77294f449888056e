//! A term `E Eᵀ` that makes an intrinsic precision definite, and is later taken back exactly.

use std::sync::Arc;

use super::cheap_matrix;
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;
use crate::model::quadratic::{QuadraticTerm, Spectrum};
use crate::model::{Constraints, Model, floating_islands};
use crate::{Noise, Real, Result, Scratch};

/// The columns of `E`, as the rows of a matrix.
pub(super) struct Lift {
    pub rows: Sparse,
    /// Whether it is one constant column, which is circulant, rather than single sites, which are sparse.
    level: bool,
    scale: Scale,
}

/// Each term's trace, and that of `Q` at the weights that a lift was made for.
#[derive(Clone, Default)]
struct Scale {
    traces: Vec<f64>,
    first: f64,
}

impl Lift {
    /// One site in each floating island, or else the sites that best tell the constraints apart.
    fn pins(
        matrix: Option<&Sparse>,
        constraints: &Constraints,
        diagonal: &[f64],
        scale: Scale,
    ) -> Self {
        let islands = matrix
            .and_then(floating_islands)
            .map(|islands| islands.iter().map(|island| island[0]).collect());
        let sites: Vec<usize> = islands.unwrap_or_else(|| pivots(&constraints.matrix));
        let typical = Some(diagonal.iter().sum::<f64>() / diagonal.len() as f64)
            .filter(|&mean| mean > 0.0)
            .unwrap_or(1.0);
        let stiffness = |site: usize| {
            if diagonal[site] > 0.0 {
                diagonal[site]
            } else {
                typical
            }
        };
        Self {
            rows: sparse::from_rows(sites.len(), diagonal.len(), |at, entries| {
                entries.push((sites[at], stiffness(sites[at]).sqrt()))
            }),
            level: false,
            scale,
        }
    }

    fn level(diagonal: &[f64], scale: Scale) -> Self {
        let value = diagonal.iter().sum::<f64>().sqrt() / diagonal.len() as f64;
        Self {
            rows: sparse::from_rows(1, diagonal.len(), |_, entries| {
                entries.extend((0..diagonal.len()).map(|site| (site, value)))
            }),
            level: true,
            scale,
        }
    }

    /// Those to try, from the last: pins suit every sampler but the Fourier one.
    pub(super) fn candidates<T: Real>(
        model: &Model<T>,
        constraints: &Constraints,
    ) -> Result<Vec<Self>> {
        if model.has_covariance() {
            return Ok(vec![Self {
                rows: Sparse::zeros(0, model.sites()),
                level: false,
                scale: Scale::default(),
            }]);
        }
        let (diagonal, traces) = model.rough_diagonal_and_traces()?;
        let scale = Scale {
            first: vector::dot(&traces, &model.weights),
            traces,
        };
        let pins = Self::pins(
            cheap_matrix(model).as_ref(),
            constraints,
            &diagonal,
            scale.clone(),
        );
        Ok(vec![Self::level(&diagonal, scale), pins])
    }

    /// The weight that keeps it as stiff as a reweighted model. Far from that, taking it back would lose every digit.
    pub(super) fn weight_for<T: Real>(&self, model: &Model<T>) -> f64 {
        let Scale { traces, first } = &self.scale;
        if *first > 0.0 {
            vector::dot(traces, &model.weights) / first
        } else {
            1.0
        }
    }

    /// The model without its constraints, and with this term.
    pub(super) fn added_to<T: Real>(self: &Arc<Self>, model: &Model<T>) -> Model<T> {
        let mut lifted = Model {
            constraints: None,
            ..model.clone()
        };
        if self.rows.nrows() > 0 {
            lifted.terms.push(self.clone());
            lifted.weights.push(self.weight_for(model));
        }
        lifted
    }

    fn spread<T: Real>(&self, row: usize, factor: f64, out: &mut [T]) {
        sparse::row(&self.rows, row).for_each(|(site, weight)| out[site] += T::of(factor * weight));
    }
}

/// The pivots of Gaussian elimination along the rows.
fn pivots(matrix: &Sparse) -> Vec<usize> {
    let mut reduced: Vec<(usize, std::collections::BTreeMap<usize, f64>)> = Vec::new();
    for row in 0..matrix.nrows() {
        let mut entries: std::collections::BTreeMap<usize, f64> =
            sparse::row(matrix, row).collect();
        for (pivot, earlier) in &reduced {
            let Some(factor) = entries.get(pivot).map(|value| value / earlier[pivot]) else {
                continue;
            };
            earlier
                .iter()
                .for_each(|(&site, value)| *entries.entry(site).or_default() -= factor * value);
        }
        let pivot = entries
            .iter()
            .max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
            .map(|entry| *entry.0);
        reduced.extend(pivot.map(|pivot| (pivot, entries)));
    }
    reduced.into_iter().map(|row| row.0).collect()
}

impl<T: Real> QuadraticTerm<T> for Lift {
    fn add_apply(&self, x: &[T], weight: f64, out: &mut [T], _: &mut Scratch<T>) {
        for row in 0..self.rows.nrows() {
            self.spread(row, weight * sparse::row_dot(&self.rows, row, x), out);
        }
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
            white
                .iter()
                .enumerate()
                .for_each(|(row, white)| self.spread(row, scale * white.widen(), out));
        });
        Ok(())
    }

    fn rhs(&self) -> Option<&[T]> {
        None
    }

    fn sparse(&self) -> Option<Sparse> {
        (!self.level).then(|| sparse::product(&self.rows.transpose(), |_| 1.0, &self.rows))
    }

    fn spectrum(&self, shape: &[usize]) -> Option<Spectrum> {
        let mut spectrum = Spectrum::zero(shape, true);
        self.level.then(|| {
            spectrum.circulant[0] = self.rows.values().iter().map(|value| value * value).sum()
        })?;
        Some(spectrum)
    }
}
