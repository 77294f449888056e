//! A weighted sum of terms on a grid: the model as samplers see it, free of the number of axes.

use std::borrow::Cow;
use std::sync::Arc;

use super::kernel::term::MAX_INVERTED;
use super::quadratic::{Definition, QuadraticTerm, Spectrum};
use super::{Constraint, Constraints, CovarianceTerm, Term, graph, warnings};
use crate::error::{ensure, error};
use crate::field::{root_of, shape};
use crate::linalg::sparse::Sparse;
use crate::linalg::vector;
use crate::{Boundary, Noise, Real, Result, Scratch};

/// Cloning shares the terms.
#[derive(Clone)]
pub(crate) struct Model<T> {
    pub shape: Vec<usize>,
    pub boundary: Boundary,
    pub terms: Vec<Arc<dyn QuadraticTerm<T>>>,
    pub weights: Vec<f64>,
    pub constraints: Option<Arc<Constraints>>,
    /// Where it may not be the model that the user meant.
    pub warnings: Arc<[String]>,
    /// A term that has lost what its data say of its weight, by being conditioned on them or by
    /// averaging them.
    pub summarised: Option<usize>,
}

impl<T: Real> Model<T> {
    pub(crate) fn new(shape: &[usize], boundary: Boundary, terms: Vec<Term<T>>) -> Result<Self> {
        Self::constrained(shape, boundary, terms, Vec::new())
    }

    pub(crate) fn constrained(
        shape: &[usize],
        boundary: Boundary,
        terms: Vec<Term<T>>,
        constraints: Vec<Constraint>,
    ) -> Result<Self> {
        shape::checked_len(shape)?;
        ensure!(
            !terms.is_empty(),
            Invalid,
            "a Gaussian needs at least one term"
        );
        let graph = terms.iter().position(Term::is_graph);
        let several = terms.len() > 1;
        let build = |(index, term): (usize, Term<T>)| {
            term.build(shape, boundary).map_err(|error| {
                if several {
                    error.context(term_name(index))
                } else {
                    error
                }
            })
        };
        let (terms, weights): (Vec<_>, Vec<_>) = terms
            .into_iter()
            .enumerate()
            .map(build)
            .collect::<Result<_>>()?;
        let model = Self {
            shape: shape.to_vec(),
            boundary,
            terms,
            weights,
            constraints: None,
            warnings: Arc::default(),
            summarised: None,
        };
        model.check_weights(&model.weights)?;
        let mut warnings = warnings::of_terms(&model.terms);
        let all = model.gather(constraints, graph, &mut warnings)?;
        Ok(Self {
            constraints: all.map(Arc::new),
            warnings: warnings.into(),
            ..model
        })
    }

    /// The user's constraints, with the exact data and the sums of a graph's free islands.
    fn gather(
        &self,
        mut of_prior: Vec<Constraint>,
        graph: Option<usize>,
        warnings: &mut Vec<String>,
    ) -> Result<Option<Constraints>> {
        let exact = self.terms.iter().filter_map(|term| term.exact_data());
        let exact: Vec<Constraint> = exact.cloned().collect();
        let with_data = |of_prior: &[Constraint]| {
            let all = Constraints::new(&[of_prior, &exact].concat(), self.sites());
            match all {
                Err(error) if !exact.is_empty() => Err(error.advice(
                    "Exact data are constraints. Data that disagree need a finite precision.",
                )),
                all => all,
            }
        };
        let mut all = with_data(&of_prior)?;
        let count = all.as_ref().map_or(0, Constraints::len);
        if let Some(term) = graph {
            of_prior.push(graph::island_sums(self, term, all.as_ref(), warnings)?);
            all = with_data(&of_prior).map_err(|error| {
                error.advice(
                    "Each free island of the graph sums to zero, unless you give one constraint for each island.",
                )
            })?;
        }
        if let Some(all) = &mut all {
            warnings.extend(all.warning());
            all.has_islands = all.len() > count;
            all.has_data = !exact.is_empty();
            if all.has_data {
                all.without_data = Constraints::new(&of_prior, self.sites())?.map(Box::new);
            }
        }
        Ok(all)
    }

    /// Puts some warnings before its own.
    pub(crate) fn warned(mut self, warnings: &[String]) -> Self {
        self.warnings = [warnings, &self.warnings].concat().into();
        self
    }

    pub(crate) fn reweighted(&self, weights: &[f64]) -> Result<Self> {
        self.check_weights(weights)?;
        Ok(Self {
            weights: weights.to_vec(),
            ..self.clone()
        })
    }

    pub(crate) fn check_weights(&self, weights: &[f64]) -> Result<()> {
        ensure!(
            weights.len() == self.terms.len(),
            Shape,
            "{} weights were given for {} terms",
            weights.len(),
            self.terms.len()
        );
        for (index, &weight) in weights.iter().enumerate() {
            let valid = T::of(weight).is_normal() && weight > 0.0;
            ensure!(
                valid,
                Invalid,
                "{}: a weight or precision must be positive and finite in {}, not {weight:e}",
                term_name(index),
                T::NAME
            );
        }
        Ok(())
    }

    /// Puts another term, with its own weight, in the place of one.
    pub(crate) fn replace(&mut self, index: usize, term: Term<T>) -> Result<()> {
        self.check_term(index)?;
        let (term, weight) = term.build(&self.shape, self.boundary)?;
        ensure!(
            term.exact_data().is_none() && self.terms[index].exact_data().is_none(),
            Unsupported,
            "a term with exact data cannot be exchanged for another"
        );
        let mut weights = self.weights.clone();
        weights[index] = weight;
        self.check_weights(&weights)?;
        self.terms[index] = term;
        self.weights = weights;
        Ok(())
    }

    pub(crate) fn check_term(&self, index: usize) -> Result<()> {
        ensure!(
            index < self.terms.len(),
            Invalid,
            "there is no term {index}: the model has {}, counted from 0",
            self.terms.len()
        );
        Ok(())
    }

    /// One term's `(x − mₖ)ᵀ Qₖ (x − mₖ)`, or its squared misfit to its data, at weight 1.
    pub(crate) fn energy(&self, index: usize, x: &[T], scratch: &mut Scratch<T>) -> Result<f64> {
        let energy = self.terms[index].energy(x, scratch)?;
        energy.ok_or_else(|| {
            error!(
                Unsupported,
                "{} has a right-hand side but no mean, so it has no energy",
                term_name(index)
            )
        })
    }

    /// One term's weighted share of `b − Q x`.
    pub(crate) fn residual(&self, index: usize, x: &[T]) -> Result<Vec<T>> {
        let term = &self.terms[index];
        let weight = self.weights[index];
        let mut residual = vec![T::zero(); x.len()];
        if let Some(rhs) = term.rhs() {
            vector::add_scaled(&mut residual, weight, rhs);
        }
        term.add_apply(x, -weight, &mut residual, &mut Scratch::new())?;
        Ok(residual)
    }

    pub(crate) fn sites(&self) -> usize {
        shape::len(&self.shape)
    }

    /// The number of directions that the constraints leave free.
    pub(crate) fn dimension(&self) -> usize {
        self.sites()
            - self
                .constraints
                .as_ref()
                .map_or(0, |constraints| constraints.len())
    }

    /// `Q` as a sparse matrix.
    pub(crate) fn sparse(&self) -> Result<Sparse> {
        Ok(crate::linalg::sparse::into_weighted_sum(
            self.sparse_terms()?,
            &self.weights,
        ))
    }

    /// The same, with no copy if `Q` is one term that holds its matrix.
    pub(crate) fn sparse_view(&self) -> Result<Cow<'_, Sparse>> {
        if let ([term], [1.0]) = (&self.terms[..], &self.weights[..])
            && let Some(matrix) = term.stored()
        {
            return Ok(Cow::Borrowed(matrix));
        }
        self.sparse().map(Cow::Owned)
    }

    pub(crate) fn weighted_terms(&self) -> impl Iterator<Item = (&dyn QuadraticTerm<T>, f64)> {
        self.terms
            .iter()
            .map(|term| &**term)
            .zip(self.weights.iter().copied())
    }

    /// `out ← Q x`.
    pub(crate) fn apply(&self, x: &[T], out: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        out.fill(T::zero());
        for (term, weight) in self.weighted_terms() {
            term.add_apply(x, weight, out, scratch)?;
        }
        Ok(())
    }

    /// Overwrites `out` with a draw from `N(0, Q)`: the sum of one draw from each term.
    pub(crate) fn perturb(
        &self,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        out.fill(T::zero());
        for (term, weight) in self.weighted_terms() {
            if !T::IS_EXTENDED {
                term.add_perturbation(noise, weight.sqrt(), out, scratch)?;
                continue;
            }
            scratch.with(out.len(), |share, scratch| {
                share.fill(T::zero());
                term.add_perturbation(noise, 1.0, share, scratch)?;
                vector::add_multiple(out, root_of(weight), share);
                Ok(())
            })?;
        }
        Ok(())
    }

    /// `b`, unless every term's is zero.
    pub(crate) fn rhs(&self) -> Option<Vec<T>> {
        let mut sum = None;
        for (term, weight) in self.weighted_terms() {
            if let Some(rhs) = term.rhs() {
                let sum = sum.get_or_insert_with(|| vec![T::zero(); rhs.len()]);
                vector::add_scaled(sum, weight, rhs);
            }
        }
        sum
    }

    /// Each term in the Fourier basis, if it has such a form.
    pub(crate) fn spectra(&self) -> Vec<Option<Spectrum>> {
        self.terms
            .iter()
            .map(|term| term.spectrum(&self.shape))
            .collect()
    }

    /// One term's matrix, at weight 1.
    pub(crate) fn sparse_term(&self, index: usize) -> Result<Sparse> {
        self.terms[index].sparse().ok_or_else(|| {
            let name = term_name(index);
            error!(
                Unsupported,
                "{name} has no sparse matrix, or none that fits in memory"
            )
        })
    }

    /// Each term's matrix, at weight 1.
    pub(crate) fn sparse_terms(&self) -> Result<Vec<Sparse>> {
        self.require_precision()?;
        // The terms, their sum and the tree each hold about 20 entries a site, of 16 bytes.
        crate::memory::require(20.0 * 48.0 * self.sites() as f64, "the sparse matrix")?;
        (0..self.terms.len())
            .map(|index| self.sparse_term(index))
            .collect()
    }

    /// `Q` as a dense matrix.
    pub(crate) fn dense_precision(&self) -> Result<Vec<T>> {
        let sites = self.sites();
        let mut scratch = Scratch::new();
        let mut matrix = vec![T::zero(); sites * sites];
        let mut unit = vec![T::zero(); sites];
        for (term, weight) in self.weighted_terms() {
            if !T::IS_EXTENDED
                && let Some(sparse) = term.cheap_sparse(&self.shape)
            {
                for (row, column, value) in sparse.triplet_iter() {
                    matrix[row * sites + column] += T::of(weight * value);
                }
                continue;
            }
            for (site, column) in matrix.chunks_exact_mut(sites).enumerate() {
                unit[site] = T::one();
                term.add_apply(&unit, weight, column, &mut scratch)?;
                unit[site] = T::zero();
            }
        }
        Ok(matrix)
    }

    /// The same grid with only some of the terms.
    pub(crate) fn only(&self, keep: impl Fn(&dyn QuadraticTerm<T>) -> bool) -> Self {
        let (terms, weights) = self
            .terms
            .iter()
            .cloned()
            .zip(self.weights.iter().copied())
            .filter(|term| keep(&*term.0))
            .unzip();
        Self {
            terms,
            weights,
            ..self.clone()
        }
    }

    /// The covariance term that is singular, or else the first, and the model without it.
    pub(crate) fn split_covariance(&self) -> Result<Option<(&CovarianceTerm<T>, f64, Self)>> {
        let covariances = self.covariances()?.into_iter();
        let Some((index, term)) = covariances.min_by_key(|(_, term)| term.root.is_invertible())
        else {
            return Ok(None);
        };
        let mut rest = self.clone();
        rest.terms.remove(index);
        let weight = rest.weights.remove(index);
        Ok(Some((term, weight, rest)))
    }

    /// Whether a term is stated by its covariance.
    pub(crate) fn has_covariance(&self) -> bool {
        self.terms.iter().any(|term| {
            matches!(
                term.definition(),
                Definition::Covariance(_) | Definition::Kernel(_) | Definition::Spatial(_)
            )
        })
    }

    /// Whether it is a field in physical coordinates.
    pub(crate) fn is_spatial(&self) -> bool {
        let mut definitions = self.terms.iter().map(|term| term.definition());
        definitions.any(|definition| matches!(definition, Definition::Spatial(_)))
    }

    /// Whether a kernel is too large to have a precision matrix.
    pub(crate) fn has_large_kernel(&self) -> bool {
        self.sites() > MAX_INVERTED
            && self.terms.iter().any(|term| {
                matches!(
                    term.definition(),
                    Definition::Kernel(_) | Definition::Spatial(_)
                )
            })
    }

    /// Refuses a scalar whose digits a method that rests on transforms would not keep.
    pub(crate) fn require_transforms(&self) -> Result<()> {
        ensure!(
            !T::IS_EXTENDED,
            Unsupported,
            "transforms have only the digits of f64, and not those of {}",
            T::NAME
        );
        Ok(())
    }

    /// Refuses a model with a singular covariance or a large kernel, since it has no `Q`.
    pub(crate) fn require_precision(&self) -> Result<()> {
        for (_, term) in self.covariances()? {
            term.require_precision()?;
        }
        Ok(())
    }

    pub(crate) fn covariances(&self) -> Result<Vec<(usize, &CovarianceTerm<T>)>> {
        let mut found = Vec::new();
        for (index, term) in self.terms.iter().enumerate() {
            found.extend(term.definition().covariance()?.map(|term| (index, term)));
        }
        Ok(found)
    }
}

/// Terms are numbered from 1 in messages, as a reader counts them in a model file.
pub(crate) fn term_name(index: usize) -> String {
    format!("term {}", index + 1)
}

/// The least and the greatest factor by which a weight has changed.
pub(crate) fn drift(now: &[f64], then: &[f64]) -> (f64, f64) {
    let factors = now.iter().zip(then).map(|(now, then)| now / then);
    (
        factors.clone().fold(f64::INFINITY, f64::min),
        factors.fold(0.0, f64::max),
    )
}
