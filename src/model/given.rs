//! A model given constraints that are solved for some sites, which is how exact data are taken in.
//!
//! With `x = x₀ + Z u` as in `substitution.rs`, `u` has the precision `Zᵀ Q Z` and the right-hand
//! side `Zᵀ (b − Q x₀)`. The pivots stay on the grid as independent stand-ins, so that every sampler
//! for a sparse precision applies.

use std::sync::Arc;

use super::measurement::information;
use super::part::Part;
use super::quadratic::{Definition, QuadraticTerm};
use super::substitution::{Substitution, dependent};
use super::{Constraints, Model, Term};
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;
use crate::operator::Identity;
use crate::{DoubleDouble, Noise, Real, Result, Scratch};

struct GivenTerm<T> {
    term: Arc<dyn QuadraticTerm<T>>,
    substitution: Arc<Substitution>,
    rhs: Vec<T>,
}

impl<T: Real> Model<T> {
    /// The model of `u`. Its last term holds the stand-ins, at this precision.
    pub(crate) fn given(&self, substitution: &Arc<Substitution>, precision: f64) -> Result<Self> {
        let mut given = self.clone();
        for term in &mut given.terms {
            *term = Arc::new(GivenTerm::new(term.clone(), substitution, &self.shape)?);
        }
        let indicator = substitution.is_pivot.iter().map(|&is| T::of(f64::from(is)));
        let stand_ins =
            Term::uneven_penalty(Identity::new(&self.shape), indicator.collect::<Vec<T>>());
        given
            .terms
            .push(stand_ins.build(&self.shape, self.boundary)?.0);
        given.weights.push(precision);
        let others = Constraints::of_equations(substitution.others.clone(), self.sites())?;
        if others.as_ref().map_or(0, Constraints::len) < substitution.others.len() {
            return Err(dependent());
        }
        given.constraints = others.map(Arc::new);
        Ok(given)
    }
}

impl<T: Real> GivenTerm<T> {
    fn new(
        term: Arc<dyn QuadraticTerm<T>>,
        substitution: &Arc<Substitution>,
        grid: &[usize],
    ) -> Result<Self> {
        let sites = substitution.is_pivot.len();
        let mut given = Self {
            term,
            substitution: substitution.clone(),
            rhs: vec![T::zero(); sites],
        };
        // `x₀` puts a block's whole sum on one site, so `Q x₀` cancels by more than `f32` can spare.
        let needs_digits = T::EPS > f64::EPSILON && !substitution.only_fixes_sites();
        if let Some(part) = needs_digits.then(|| given.part(grid)).flatten() {
            let zeros = vec![DoubleDouble::ZERO; sites];
            let mut rhs = zeros.clone();
            part.add_residual(1.0, &zeros, true, &mut rhs);
            given.rhs = rhs.into_iter().map(T::from_double_double).collect();
        } else {
            let mut x0 = given.rhs.clone();
            substitution.expand(1.0, &mut x0);
            given
                .term
                .add_residual(&x0, &mut given.rhs, &mut Scratch::new())?;
            substitution.contract(&mut given.rhs);
        }
        Ok(given)
    }

    /// `out += Zᵀ y`, for the `y` that `add` adds to zeros.
    fn add_contracted(
        &self,
        out: &mut [T],
        scratch: &mut Scratch<T>,
        add: impl FnOnce(&mut [T], &mut Scratch<T>) -> Result<()>,
    ) -> Result<()> {
        scratch.with(out.len(), |share, scratch| {
            share.fill(T::zero());
            add(share, scratch)?;
            self.substitution.contract(share);
            vector::add_scaled(out, 1.0, share);
            Ok(())
        })
    }
}

impl<T: Real> QuadraticTerm<T> for GivenTerm<T> {
    fn add_apply(
        &self,
        x: &[T],
        weight: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        scratch.with(x.len(), |whole, scratch| {
            whole.copy_from_slice(x);
            self.substitution.expand(0.0, whole);
            self.add_contracted(out, scratch, |share, scratch| {
                self.term.add_apply(whole, weight, share, scratch)
            })
        })
    }

    fn add_residual(&self, x: &[T], out: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        // The term takes a datum's misfit first, where `b − Q x` would cancel.
        scratch.with(x.len(), |whole, scratch| {
            whole.copy_from_slice(x);
            self.substitution.expand(1.0, whole);
            self.add_contracted(out, scratch, |share, scratch| {
                self.term.add_residual(whole, share, scratch)
            })
        })
    }

    fn add_perturbation(
        &self,
        noise: &mut dyn Noise<T>,
        scale: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        self.add_contracted(out, scratch, |share, scratch| {
            self.term.add_perturbation(noise, scale, share, scratch)
        })
    }

    fn rhs(&self) -> Option<&[T]> {
        Some(&self.rhs)
    }

    fn sparse(&self) -> Option<Sparse> {
        // The rows of `M Z` cancel before they are squared, where a datum reads what is fixed.
        if !self.substitution.only_fixes_sites()
            && let Definition::Measurement {
                operator, noise, ..
            } = self.term.definition()
        {
            return information(operator, noise, Some(&self.substitution.matrix()));
        }
        if let Some(term) = self.term.definition().covariance().ok()? {
            return term.congruent(&self.substitution.matrix());
        }
        Some(self.substitution.congruent(&*self.term.sparse_view()?))
    }

    fn pointwise(&self) -> Option<Vec<f64>> {
        let mut diagonal = self.term.pointwise()?;
        let Substitution { pivots, rows, .. } = &*self.substitution;
        for (&pivot, row) in pivots.iter().zip(rows.row_iter()) {
            // A pivot's precision couples the sites that it depends on.
            if std::mem::take(&mut diagonal[pivot]) != 0.0 && row.nnz() > 0 {
                return None;
            }
        }
        Some(diagonal)
    }

    fn needs_a_factor(&self) -> bool {
        self.term.needs_a_factor()
    }

    fn has_data(&self) -> bool {
        self.term.has_data()
    }

    fn reach(&self, grid: &[usize]) -> Option<usize> {
        let own = self.term.reach(grid)?;
        if self.substitution.only_fixes_sites() {
            return Some(own);
        }
        Some(sparse::reach(&self.sparse()?, grid, true))
    }

    fn part(&self, grid: &[usize]) -> Option<Part> {
        let part = Box::new(self.term.part(grid)?);
        Some(Part::Given(part, self.substitution.clone()))
    }
}
