//! A prior's weight under constraints `C x = e`.
//!
//! On that set, the term has the density `w^(r/2) exp(−½ w (E(x) − E₀))`, where `r` is its rank along
//! the set and `E₀` its least energy there. Several priors keep this form only if the constraints do
//! not tie them together, so that their ranks still add up as they did.

use std::sync::Arc;

use nalgebra::DMatrix;

use crate::error::{ensure, error};
use crate::field::{narrow, widen};
use crate::linalg::dense::Root;
use crate::linalg::frontal::{Sharing, eliminate};
use crate::linalg::ordering::minimum_degree;
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;
use crate::model::quadratic::QuadraticTerm;
use crate::model::{Constraints, Model, floating_islands, rank, term_name};
use crate::solve::{ConjugateGradients, Goal, Precondition, System};
use crate::{Noise, Real, Result, Scratch, Stream};

/// A null space of more dimensions than this is not looked for in a large matrix.
const MAX_NULLITY: usize = 64;

/// Up to this size a rank comes from a dense factor.
const MAX_DENSE: usize = 2000;

/// A constraint sees a null vector if their product exceeds this. Both have length 1.
const SEEN: f64 = 1e-6;

/// The rank of a prior along the constraints, given its rank without them.
pub(super) fn rank_of_prior<T: Real>(
    model: &Model<T>,
    constraints: &Constraints,
    index: usize,
    free_rank: usize,
) -> Result<usize> {
    let unknown = || {
        error!(
            Unsupported,
            "the rank of {} under the constraints cannot be found",
            term_name(index)
        )
        .advice("Give it with `unknown_of_rank`.")
    };
    let priors = (0..model.terms.len()).filter(|&at| !model.terms[at].has_data());
    let others: Vec<usize> = priors.filter(|&at| at != index).collect();
    if others.is_empty() && free_rank == model.sites() {
        return Ok(free_rank - constraints.len());
    }
    let own = balanced_sum(model, &[index])?;
    let within = rank_within(&own, free_rank, constraints).ok_or_else(unknown)?;
    // A term of full rank overlaps the others whatever the constraints.
    if others.is_empty() || free_rank == model.sites() {
        return Ok(within);
    }
    let ranks = |terms: &[usize]| -> Result<[usize; 2]> {
        let matrix = balanced_sum(model, terms)?;
        let free = rank(&matrix).ok_or_else(unknown)?;
        Ok([
            free,
            rank_within(&matrix, free, constraints).ok_or_else(unknown)?,
        ])
    };
    let (rest, all) = (ranks(&others)?, ranks(&[&others[..], &[index]].concat())?);
    if within + rest[1] + all[0] > free_rank + rest[0] + all[1] {
        return Err(error!(
            Unsupported,
            "the constraints tie {} to another prior, so its weight has no Gamma law given the field",
            term_name(index)
        )
        .advice("Constrain the sites of each prior on their own, or keep this weight fixed."));
    }
    Ok(within)
}

/// The sum of some terms, each scaled to a greatest diagonal entry of 1.
fn balanced_sum<T: Real>(model: &Model<T>, terms: &[usize]) -> Result<Sparse> {
    let matrices = terms.iter().map(|&index| model.sparse_term(index));
    let matrices = matrices.collect::<Result<Vec<_>>>()?;
    let largest = |matrix| {
        sparse::diagonal(matrix)
            .into_iter()
            .fold(f64::MIN_POSITIVE, f64::max)
    };
    let weights: Vec<f64> = matrices
        .iter()
        .map(|matrix| largest(matrix).recip())
        .collect();
    Ok(sparse::into_weighted_sum(matrices, &weights))
}

/// The directions that the constraints leave, less the null vectors among them.
fn rank_within(matrix: &Sparse, free_rank: usize, constraints: &Constraints) -> Option<usize> {
    let sites = matrix.nrows();
    let nullity = sites - free_rank;
    let Some(null_space) = null_space(matrix, nullity) else {
        if sites > MAX_DENSE {
            return None;
        }
        let c = &constraints.matrix;
        let penalty = sparse::product(&c.transpose(), |_| 1.0, c);
        let together = rank(&sparse::weighted_sum(&[matrix, &penalty], &[1.0; 2]))?;
        return together.checked_sub(constraints.len());
    };
    let products = sparse::product(&constraints.matrix, |_| 1.0, &null_space.transpose());
    let products = products.filter(|_, _, value| value.abs() > SEEN);
    let gram = sparse::product(&products, |_| 1.0, &products.transpose());
    let seen = if gram.triplet_iter().all(|(row, column, _)| row == column) {
        gram.nnz()
    } else {
        Root::new(DMatrix::from(&gram).as_slice(), gram.nrows(), "")
            .ok()?
            .rank()
    };
    (sites + seen).checked_sub(constraints.len() + nullity)
}

/// Orthonormal rows that span the null space, if that is plain, or else small in a large matrix.
fn null_space(matrix: &Sparse, nullity: usize) -> Option<Sparse> {
    let sites = matrix.nrows();
    let is_level = |row| {
        sparse::row(matrix, row)
            .map(|entry| entry.1)
            .sum::<f64>()
            .abs()
            < 1e-12
    };
    let islands = match nullity {
        0 => Some(Vec::new()),
        1 if (0..sites).all(is_level) => Some(vec![(0..sites).collect()]),
        _ => floating_islands(matrix),
    };
    if let Some(islands) = islands {
        return Some(sparse::from_rows(islands.len(), sites, |at, entries| {
            let value = (islands[at].len() as f64).sqrt().recip();
            entries.extend(islands[at].iter().map(|&site| (site, value)));
        }));
    }
    if sites <= MAX_DENSE || nullity > MAX_NULLITY {
        return None;
    }
    // Inverse iteration, with the diagonal raised by a few hundred roundings.
    let raised = sparse::weighted_sum(
        &[matrix, &sparse::diagonal_matrix(sites, |_| 1e-13)],
        &[1.0; 2],
    );
    let tree = Arc::new(minimum_degree(&raised).ok()?);
    let (factor, _) = eliminate::<f64>(&tree, &raised, Sharing::None).ok()?;
    let mut basis = DMatrix::zeros(sites, nullity);
    Stream::new(0, 0).fill_normal(basis.as_mut_slice());
    for _ in 0..8 {
        for column in basis.as_mut_slice().chunks_exact_mut(sites) {
            factor.solve(column, &mut Scratch::new());
        }
        basis = basis.qr().q();
    }
    Some(sparse::from_dense(&basis.transpose()))
}

/// `E₀`.
pub(super) fn least_energy<T: Real>(
    model: &Model<T>,
    constraints: &Constraints,
    index: usize,
) -> Result<f64> {
    let term = &*model.terms[index];
    // The point of the set that is nearest to the term's mean.
    let mut x = term
        .centre()
        .map_or_else(|| vec![0.0; model.sites()], widen);
    constraints.project(&mut x);
    vector::add_scaled(&mut x, 1.0, &constraints.solution());
    let scratch = &mut Scratch::new();
    let mut gradient = vec![T::zero(); x.len()];
    term.add_residual(&narrow(&x), &mut gradient, scratch)?;
    // The energy's error is of the order of the square of this residual.
    let size = vector::dot(&gradient, &gradient).sqrt();
    let goal = Goal::Residual((T::EPS.max(f64::EPSILON).powf(0.6) * size).max(f64::MIN_POSITIVE));
    let mut gradient = widen(&gradient);
    constraints.project(&mut gradient);
    let along = Along { term, constraints };
    let mut step = vec![0.0; x.len()];
    let outcome = ConjugateGradients::new(goal)
        .max_steps(20_000.max(20 * x.len()))
        .solve(&along, &along, &gradient, &mut step);
    outcome.map_err(|error| error.context("the least energy under the constraints"))?;
    vector::add_scaled(&mut x, 1.0, &step);
    let energy = model.energy(index, &narrow(&x), scratch)?;
    ensure!(
        energy.is_finite(),
        NotFinite,
        "{} has no finite energy under the constraints",
        term_name(index)
    );
    Ok(energy)
}

/// A term on the directions that the constraints leave free. The projection is its preconditioner.
struct Along<'a, T> {
    term: &'a dyn QuadraticTerm<T>,
    constraints: &'a Constraints,
}

impl<T: Real> System<f64> for Along<'_, T> {
    fn size(&self) -> usize {
        self.constraints.matrix.ncols()
    }

    fn multiply(&self, x: &[f64], out: &mut [f64], _: &mut Scratch<f64>) -> Result<()> {
        let mut product = vec![T::zero(); x.len()];
        self.term
            .add_apply(&narrow(x), 1.0, &mut product, &mut Scratch::new())?;
        out.copy_from_slice(&widen(&product));
        self.constraints.project(out);
        Ok(())
    }
}

impl<T: Real> Precondition<f64> for Along<'_, T> {
    fn precondition(&self, r: &[f64], z: &mut [f64], _: &mut Scratch<f64>) -> Result<()> {
        z.copy_from_slice(r);
        self.constraints.project(z);
        Ok(())
    }
}
