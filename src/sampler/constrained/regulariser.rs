//! A term `E Eᵀ` that holds what only the constraints would, and is later taken back exactly.
//!
//! Any `E` that reaches the nearly flat directions of `Q` will do. It is chosen to keep the structure
//! that the inner sampler needs: single sites keep `Q` sparse, and one constant column keeps it
//! circulant. It is scaled like the target's own precisions, so that taking it back loses few digits.

use std::borrow::Cow;
use std::sync::Arc;

use super::components::{components, covariance_times};
use super::{Boxed, SetUp};
use crate::linalg::echelon::{Echelon, Equation, Pivoting};
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;
use crate::model::Model;
use crate::model::quadratic::{QuadraticTerm, Spectrum};
use crate::model::substitution::{Substitution, positive_diagonal};
use crate::{ErrorKind, Gaussian, Noise, Real, Result, Scratch};

/// The ridge under which the flat directions are looked for is `ε` to this power. A weaker one tells
/// them better from the others, until the inner sampler refuses it.
const RIDGE_DIGITS: f64 = 0.6;

/// The ridge for a sampler that refuses that one.
const STRONG_RIDGE: f64 = 1e-3;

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

/// The sizes of a model's terms.
pub(super) struct Sizes {
    /// Roughly the diagonal of `Q`, with no zero.
    pub diagonal: Vec<f64>,
    traces: Traces,
}

impl Sizes {
    pub(super) fn of<T: Real>(model: &Model<T>) -> Result<Self> {
        let (mut diagonal, of_terms) = model.rough_diagonal_and_traces()?;
        if let Some(constraints) = &model.constraints {
            diagonal = positive_diagonal(diagonal, &constraints.matrix);
        }
        let total = vector::dot(&of_terms, &model.weights);
        Ok(Self {
            diagonal,
            traces: Traces { of_terms, total },
        })
    }

    /// All sites alike.
    pub(super) fn even<T: Real>(model: &Model<T>) -> Self {
        Self {
            diagonal: vec![1.0; model.sites()],
            traces: Traces::default(),
        }
    }
}

impl Regulariser {
    fn on_sites(sites: &[usize], precisions: &[f64], sizes: &Sizes) -> Self {
        Self {
            rows: sparse::from_rows(sites.len(), sizes.diagonal.len(), |at, entries| {
                entries.push((sites[at], precisions[sites[at]].sqrt()))
            }),
            constant: false,
            scale: sizes.traces.clone(),
        }
    }

    pub(super) fn none(sizes: &Sizes) -> Self {
        Self::on_sites(&[], &[], sizes)
    }

    /// Each of these sites gets the precision that it would have given all the others.
    pub(super) fn pins(sites: &[usize], substitution: &Substitution, sizes: &Sizes) -> Self {
        let precisions = substitution.conditional_precisions(&sizes.diagonal);
        Self::on_sites(sites, &precisions, sizes)
    }

    /// A sampler of the model with no constraints, and with a small share of these precisions added.
    pub(super) fn under_a_ridge<T: Real>(
        model: &Model<T>,
        precisions: &[f64],
        sizes: &Sizes,
        set_up: &SetUp<T>,
    ) -> Result<Boxed<T>> {
        let with_ridge = |share: f64| {
            let weak: Vec<f64> = precisions.iter().map(|entry| share * entry).collect();
            let ridge = Arc::new(Self::on_sites(&Vec::from_iter(0..weak.len()), &weak, sizes));
            set_up(&Gaussian::flat(ridge.added_to(model)))
        };
        match with_ridge(T::EPS.max(f64::EPSILON).powf(RIDGE_DIGITS)) {
            Err(error) if error.kind() != ErrorKind::OutOfTime => with_ridge(STRONG_RIDGE),
            inner => inner,
        }
    }

    /// Pins on the sites that best tell apart the flat directions which the constraints see.
    ///
    /// Under a weak ridge, those directions dominate the columns of `Σ Cᵀ`. Gaussian elimination on
    /// the columns then picks a site for each.
    pub(super) fn on_loose_sites<T: Real>(
        model: &Model<T>,
        q: Option<&Sparse>,
        substitution: &Substitution,
        sizes: &Sizes,
        set_up: &SetUp<T>,
    ) -> Result<Self> {
        let sites = model.sites();
        let precisions = substitution.conditional_precisions(&sizes.diagonal);
        let mut inner = Self::under_a_ridge(model, &precisions, sizes, set_up)?;
        let c = substitution.equations();
        let components = components(q, &c, &Sparse::zeros(0, sites));
        let sigma_c = covariance_times(&mut *inner, &components, &c, |own| &own.constraint_rows)?;
        let mut echelon = Echelon::new(sites);
        for (component, sigma_c) in components.iter().zip(sigma_c) {
            for column in sigma_c.as_slice().chunks_exact(component.sites.len()) {
                let entries = component.sites.iter().copied().zip(column.iter().copied());
                let mut rest = echelon.reduce(&Equation {
                    entries: entries.collect(),
                    value: 0.0,
                });
                if !rest.entries.is_empty() {
                    let pivot = Pivoting::Central.pivot(&rest, |site| precisions[site].sqrt());
                    rest.solve_for(pivot);
                    echelon.push(pivot, rest)?;
                }
            }
        }
        let loose: Vec<usize> = echelon.rows.iter().map(|row| row.0).collect();
        Ok(Self::on_sites(&loose, &precisions, sizes))
    }

    /// One constant column, which gives the constant field the mean eigenvalue of `Q`.
    pub(super) fn constant(sizes: &Sizes) -> Self {
        let diagonal = &sizes.diagonal;
        let value = diagonal.iter().sum::<f64>().sqrt() / diagonal.len() as f64;
        Self {
            rows: sparse::from_rows(1, diagonal.len(), |_, entries| {
                entries.extend((0..diagonal.len()).map(|site| (site, value)))
            }),
            constant: true,
            scale: sizes.traces.clone(),
        }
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
