//! A model given the values of some sites, which is how exact data at points are taken in.
//!
//! With `P` the mask of the other sites and `x₀` the known values, those sites have the precision
//! `P Q P` and the right-hand side `P (b − Q x₀)`. The known sites stay on the grid as independent
//! stand-ins, so that every sampler for a sparse precision applies.

use std::sync::Arc;

use super::part::{Known, Part};
use super::quadratic::QuadraticTerm;
use super::{Constraint, Constraints, Model, Term};
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;
use crate::operator::Identity;
use crate::{Noise, Real, Result, Scratch};

struct GivenTerm<T> {
    term: Arc<dyn QuadraticTerm<T>>,
    known: Known,
    rhs: Vec<T>,
}

impl<T: Real> Model<T> {
    /// The value of each site that exact data or a constraint fix on its own, if there are exact data
    /// and any such site.
    pub(crate) fn known_sites(&self) -> Option<Known> {
        let constraints = self.constraints.as_ref().filter(|all| all.has_data)?;
        let mut known = vec![None; self.sites()];
        for (site, value) in constraints.single_sites() {
            known[site] = Some(value);
        }
        known.iter().any(Option::is_some).then(|| known.into())
    }

    /// The model of the other sites. Its last term holds the stand-ins, at a typical precision.
    pub(crate) fn given(&self, known: &Known) -> Result<Self> {
        let x0: Vec<T> = known.iter().map(|x| T::of(x.unwrap_or(0.0))).collect();
        let mut given = self.clone();
        for term in &mut given.terms {
            let mut rhs = vec![T::zero(); x0.len()];
            term.add_residual(&x0, &mut rhs, &mut Scratch::new())?;
            mask(&mut rhs, known);
            *term = Arc::new(GivenTerm {
                term: term.clone(),
                known: known.clone(),
                rhs,
            });
        }
        let indicator = known.iter().map(|known| T::of(f64::from(known.is_some())));
        let stand_ins =
            Term::uneven_penalty(Identity::new(&self.shape), indicator.collect::<Vec<T>>());
        given
            .terms
            .push(stand_ins.build(&self.shape, self.boundary)?.0);
        let typical = self.whole_rough_diagonal()?.iter().sum::<f64>() / x0.len() as f64;
        given
            .weights
            .push(if typical > 0.0 { typical } else { 1.0 });
        given.constraints = match &self.constraints {
            Some(constraints) => other_constraints(constraints, known)?.map(Arc::new),
            None => None,
        };
        Ok(given)
    }
}

/// The constraints of several sites, with the known values moved to the right.
fn other_constraints(all: &Constraints, known: &Known) -> Result<Option<Constraints>> {
    let rows: Vec<usize> = (0..all.len())
        .filter(|&row| all.matrix.row(row).nnz() > 1)
        .collect();
    let mut values: Vec<f64> = rows.iter().map(|&row| all.values[row]).collect();
    let matrix = sparse::from_rows(rows.len(), known.len(), |at, entries| {
        for (site, weight) in sparse::row(&all.matrix, rows[at]) {
            match known[site] {
                Some(value) => values[at] -= weight * value,
                None => entries.push((site, weight)),
            }
        }
    });
    Constraints::new(&[Constraint::new(&matrix, values)?], known.len())
}

fn mask<T: Real>(x: &mut [T], known: &[Option<f64>]) {
    vector::update(x, known, |x, known| match known {
        Some(_) => T::zero(),
        None => x,
    });
}

impl<T: Real> GivenTerm<T> {
    /// `out += P y`, for the `y` that `add` adds to zeros.
    fn add_masked(
        &self,
        out: &mut [T],
        scratch: &mut Scratch<T>,
        add: impl FnOnce(&mut [T], &mut Scratch<T>) -> Result<()>,
    ) -> Result<()> {
        scratch.with(out.len(), |share, scratch| {
            share.fill(T::zero());
            add(share, scratch)?;
            mask(share, &self.known);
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
        scratch.with(x.len(), |free, scratch| {
            free.copy_from_slice(x);
            mask(free, &self.known);
            self.add_masked(out, scratch, |share, scratch| {
                self.term.add_apply(free, weight, share, scratch)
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
        self.add_masked(out, scratch, |share, scratch| {
            self.term.add_perturbation(noise, scale, share, scratch)
        })
    }

    fn rhs(&self) -> Option<&[T]> {
        Some(&self.rhs)
    }

    fn sparse(&self) -> Option<Sparse> {
        let is_free = |site: usize| self.known[site].is_none();
        let matrix = self.term.sparse()?;
        Some(matrix.filter(|row, column, _| is_free(row) && is_free(column)))
    }

    fn pointwise(&self) -> Option<Vec<f64>> {
        let mut diagonal = self.term.pointwise()?;
        mask(&mut diagonal, &self.known);
        Some(diagonal)
    }

    fn needs_a_factor(&self) -> bool {
        self.term.needs_a_factor()
    }

    fn has_data(&self) -> bool {
        self.term.has_data()
    }

    fn reach(&self, grid: &[usize]) -> Option<usize> {
        self.term.reach(grid)
    }

    fn part(&self, grid: &[usize]) -> Option<Part> {
        let part = Box::new(self.term.part(grid)?);
        Some(Part::Given(part, self.known.clone()))
    }
}
