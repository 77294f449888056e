//! Conditions `x = m + R u` on data that may be very precise, or exact.
//!
//! Whitened, the data are `y = Bᵀ u + noise`. Forming `I + B Bᵀ` would lose the `I` beside precise
//! data. So `B` is first made triangular, `B Π = U T`, by Householder's reflections with the
//! longest column first (Hough and Vavasis, 1997). In the coordinates `Uᵀ u`,
//!
//! - the first are fixed by the exact data, which are taken before all others;
//! - the next have the precision `I + T Tᵀ`, whose scaled condition number stays small however the
//!   precisions differ;
//! - the rest stay white.

use faer::{Accum, MatMut, MatRef, Par};

use crate::error::{ensure, error};
use crate::field::kernels::threads_for;
use crate::field::{narrow, root_of, widen};
use crate::linalg::dense::{self, identity, square};
use crate::linalg::{sparse, vector};
use crate::model::quadratic::Definition;
use crate::model::{Constraints, Model, Whitener};
use crate::sampler::round_off::RoundOff;
use crate::sampler::round_off::kriging::Conditioned;
use crate::{Operator, Real, Result, Scratch};

/// A column of which no more than this many `ε` are left depends on the earlier ones.
const DEPENDENT: f64 = 16.0;

/// `N(mean, R Rᵀ)`, with the log-determinant of its precision.
pub(super) struct Law<T> {
    pub mean: Vec<T>,
    pub root: Vec<T>,
    pub log_det: Option<f64>,
}

/// The constraints, and then the measured data of each term.
pub(super) struct Data<'a, T> {
    constraints: Option<&'a Constraints>,
    terms: Vec<Measured<'a, T>>,
}

struct Measured<'a, T> {
    operator: &'a dyn Operator<T>,
    noise: &'a Whitener<T>,
    target: &'a [T],
    /// The root of the term's weight.
    scale: T,
    /// The data whose precision is not zero.
    kept: Vec<usize>,
}

impl<'a, T: Real> Data<'a, T> {
    pub(super) fn new(model: &'a Model<T>) -> Self {
        let mut terms = Vec::new();
        for (term, weight) in model.weighted_terms() {
            if let Definition::Measurement {
                operator,
                noise,
                target,
            } = term.definition()
            {
                let kept = (0..target.len()).filter(|&at| noise.precision(at) != Some(0.0));
                terms.push(Measured {
                    operator,
                    noise,
                    target,
                    scale: root_of(weight),
                    kept: kept.collect(),
                });
            }
        }
        Self {
            constraints: model.constraints.as_deref(),
            terms,
        }
    }

    fn exact(&self) -> usize {
        self.constraints.map_or(0, Constraints::len)
    }

    /// What a field predicts for the whitened data. If `as_misfit`, it is taken from the data.
    fn measure(&self, x: &[T], as_misfit: bool, scratch: &mut Scratch<T>) -> Result<Vec<T>> {
        let sign = if as_misfit { -1.0 } else { 1.0 };
        let mut all = vec![T::zero(); self.exact()];
        if let Some(constraints) = self.constraints {
            if as_misfit {
                all = narrow(&constraints.values);
            }
            sparse::add_product(&mut all, sign, &constraints.matrix, x);
        }
        for term in &self.terms {
            let mut data = vec![T::zero(); term.target.len()];
            term.operator.try_apply(x, &mut data, scratch)?;
            if as_misfit {
                vector::update(&mut data, term.target, |predicted, y| y - predicted);
            }
            term.noise.whiten(&mut data, false, scratch);
            all.extend(term.kept.iter().map(|&at| term.scale * data[at]));
        }
        Ok(all)
    }

    /// The adjoint of [`measure`](Self::measure).
    fn spread(&self, values: &[T], sites: usize) -> Result<Vec<T>> {
        let (mut sum, mut field) = (vec![T::zero(); sites], vec![T::zero(); sites]);
        let (exact, mut rest) = values.split_at(self.exact());
        if let Some(constraints) = self.constraints {
            sparse::add_product(&mut sum, 1.0, &constraints.matrix.transpose(), exact);
        }
        let scratch = &mut Scratch::new();
        for term in &self.terms {
            let mut data = vec![T::zero(); term.target.len()];
            for (&at, &value) in term.kept.iter().zip(rest) {
                data[at] = term.scale * value;
            }
            rest = &rest[term.kept.len()..];
            term.noise.whiten(&mut data, true, scratch);
            term.operator
                .try_apply_adjoint(&data, &mut field, scratch)?;
            vector::add_scaled(&mut sum, 1.0, &field);
        }
        Ok(sum)
    }

    /// The law given these data, and its round-off. `error` is that of the prior's covariance.
    pub(super) fn condition(
        &self,
        Law {
            mut mean,
            mut root,
            log_det,
        }: Law<T>,
        prior_sd: &[f64],
        error: f64,
        may_be_singular: bool,
    ) -> Result<(Law<T>, RoundOff)> {
        let sites = mean.len();
        let scratch = &mut Scratch::new();
        let y = self.measure(&mean, true, scratch)?;
        crate::memory::require(
            (2 * size_of::<T>() * y.len()) as f64 * (root.len() / sites) as f64,
            "the data's covariance with the field",
        )?;
        let mut b = vec![Vec::with_capacity(root.len() / sites); y.len()];
        for column in root.chunks_exact(sites) {
            for (datum, value) in b.iter_mut().zip(self.measure(column, false, scratch)?) {
                datum.push(value);
            }
        }
        let triangle = Triangle::new(b, self.exact(), &mut root, sites)?;
        let seen =
            MatRef::from_column_major_slice(&root[..sites * triangle.rank], sites, triangle.rank);
        let along_root = |u: &[T]| {
            let mut field = vec![T::zero(); sites];
            dense::multiply(&mut field, seen, u);
            field
        };
        let u = triangle.solve(&y);
        vector::add_scaled(&mut mean, 1.0, &along_root(&u));
        let mut columns = root[sites * triangle.fixed..].to_vec();
        triangle.whiten(&mut columns, sites);
        if let Some(constraints) = self.constraints {
            ensure!(
                constraints.misfit(&mean) <= T::EPS.max(f64::EPSILON).sqrt(),
                NotPositiveDefinite,
                "the covariance leaves no freedom to meet every constraint and exact datum; if a \
                 kernel is that smooth, give the data a finite precision"
            );
            for (site, value) in constraints.single_sites() {
                mean[site] = T::of(value);
                for entry in columns.iter_mut().skip(site).step_by(sites) {
                    *entry = T::zero();
                }
            }
        }

        let mut pull = widen(&self.spread(&triangle.multipliers(&y, &u), sites)?);
        vector::multiply(&mut pull, prior_sd);
        let pull = vector::dot(&pull, &pull).sqrt();
        let largest = u.iter().fold(0.0, |most, u| u.widen().abs().max(most));
        let variances = squared_rows(&columns, sites);
        let conditioned = Conditioned {
            prior_sd,
            sd: &variances
                .iter()
                .map(|v| v.widen().sqrt())
                .collect::<Vec<_>>(),
            mean: &widen(&mean),
            pull,
            error,
            arithmetic: 2.0 * T::EPS * (1.0 + largest),
            constraints: self.constraints,
            may_be_singular,
        };
        let mut round_off = conditioned.round_off::<T>(&mut |v| {
            let data = self.measure(&narrow(v), false, scratch)?;
            Ok(widen(&along_root(&triangle.solve(&data))))
        })?;
        // Rounding `R` also moves the mean of `u`, by its error times the pull.
        round_off.conditioning = T::EPS * pull;
        let gram = self.constraints.map_or(0.0, Constraints::log_det_of_gram);
        let log_det = log_det.map(|log_det| log_det + triangle.log_det() - gram);
        let law = Law {
            mean,
            root: columns,
            log_det,
        };
        Ok((law, round_off))
    }
}

/// `T`, and the factor of `I + T Tᵀ`.
struct Triangle<T> {
    /// Each datum's column of `T`.
    columns: Vec<Vec<T>>,
    /// The datum that gave each row.
    pivots: Vec<usize>,
    /// The number of exact data, and of the rows that they gave.
    exact: usize,
    fixed: usize,
    rank: usize,
    lower: Vec<T>,
}

impl<T: Real> Triangle<T> {
    /// Takes the columns of `B`, and turns `R` into `R U`.
    fn new(mut columns: Vec<Vec<T>>, exact: usize, root: &mut [T], sites: usize) -> Result<Self> {
        let length = |column: &[T]| vector::dot(column, column).sqrt();
        let whole: Vec<f64> = columns.iter().map(|column| length(column)).collect();
        let mut open: Vec<usize> = (0..columns.len()).collect();
        let mut pivots = Vec::new();
        loop {
            let row = pivots.len();
            let mut best = None;
            open.retain(|&datum| {
                let left = length(&columns[datum][row..]);
                if left <= DEPENDENT * T::EPS * whole[datum] {
                    // Its round-off would pass for a precise datum along another direction.
                    columns[datum][row..].fill(T::zero());
                    return false;
                }
                if best.is_none_or(|(most, _)| (datum < exact, left) > most) {
                    best = Some(((datum < exact, left), datum));
                }
                true
            });
            let Some((_, pivot)) = best else { break };
            open.retain(|&datum| datum != pivot);
            let v = reflector(&mut columns[pivot][row..]);
            for &datum in &open {
                let column = &mut columns[datum][row..];
                vector::add_multiple(column, -vector::own_dot(&v, column), &v);
            }
            let rest = &mut root[row * sites..];
            let mut product = vec![T::zero(); sites];
            dense::multiply(
                &mut product,
                MatRef::from_column_major_slice(rest, sites, v.len()),
                &v,
            );
            for (column, &v) in rest.chunks_exact_mut(sites).zip(&v) {
                vector::add_multiple(column, -v, &product);
            }
            pivots.push(pivot);
        }
        let rank = pivots.len();
        let fixed = pivots.iter().filter(|&&pivot| pivot < exact).count();
        let size = rank - fixed;
        let noisy = columns[exact..]
            .iter()
            .flat_map(|column| &column[fixed..rank]);
        let noisy: Vec<T> = noisy.copied().collect();
        let t = MatRef::from_column_major_slice(&noisy, size, columns.len() - exact);
        let mut lower = identity(size);
        let par = threads_for(size * noisy.len());
        T::product(
            square(&mut lower, size),
            Accum::Add,
            t,
            t.transpose(),
            T::one(),
            par,
        );
        T::cholesky(square(&mut lower, size), par).map_err(|_| {
            error!(
                NotFinite,
                "the data's precisions are beyond the range of {}",
                T::NAME
            )
        })?;
        Ok(Self {
            columns,
            pivots,
            exact,
            fixed,
            rank,
            lower,
        })
    }

    fn lower(&self) -> MatRef<'_, T> {
        let size = self.rank - self.fixed;
        MatRef::from_column_major_slice(&self.lower, size, size)
    }

    /// The mean of the coordinates that the data see.
    fn solve(&self, y: &[T]) -> Vec<T> {
        let mut u = vec![T::zero(); self.rank];
        for (row, &datum) in self.pivots[..self.fixed].iter().enumerate() {
            let column = &self.columns[datum];
            u[row] = (y[datum] - vector::own_dot(&column[..row], &u[..row])) / column[row];
        }
        // The second pass corrects what the normal equations lose, from the misfit of the first.
        for _ in 0..2 {
            let mut step: Vec<T> = u[self.fixed..].iter().map(|&u| -u).collect();
            for (column, &y) in self.columns.iter().zip(y).skip(self.exact) {
                let misfit = y - vector::own_dot(&column[..self.rank], &u);
                vector::add_multiple(&mut step, misfit, &column[self.fixed..self.rank]);
            }
            dense::solve_factored(self.lower(), &mut step);
            vector::add_scaled(&mut u[self.fixed..], 1.0, &step);
        }
        u
    }

    /// The `α` with `u = T α`, which is the misfit of each noisy datum. The misfit of a precise datum
    /// is lost in round-off, so those of the pivots come from that equation.
    fn multipliers(&self, y: &[T], u: &[T]) -> Vec<T> {
        let mut alpha = vec![T::zero(); y.len()];
        let mut left = u.to_vec();
        let mut is_pivot = vec![false; y.len()];
        for &datum in &self.pivots {
            is_pivot[datum] = true;
        }
        for datum in (self.exact..y.len()).filter(|&datum| !is_pivot[datum]) {
            let column = &self.columns[datum][..self.rank];
            alpha[datum] = y[datum] - vector::own_dot(column, u);
            vector::add_multiple(&mut left, -alpha[datum], column);
        }
        for (row, &datum) in self.pivots.iter().enumerate().rev() {
            let column = &self.columns[datum];
            alpha[datum] = left[row] / column[row];
            vector::add_multiple(&mut left[..row], -alpha[datum], &column[..row]);
        }
        alpha
    }

    /// Multiplies the leading columns by `L⁻ᵀ`, so that their coordinates are white again.
    fn whiten(&self, columns: &mut [T], sites: usize) {
        let size = self.rank - self.fixed;
        let leading =
            MatMut::from_column_major_slice_mut(&mut columns[..sites * size], sites, size);
        T::solve_lower(self.lower(), leading.transpose_mut(), Par::Seq);
    }

    /// What the data add to `log det Q`, with `log det (C Σ Cᵀ)` for the constraints `C`.
    fn log_det(&self) -> f64 {
        let exact = (0..self.fixed).map(|row| self.columns[self.pivots[row]][row]);
        let noisy = (0..self.rank - self.fixed).map(|at| self.lower()[(at, at)]);
        let pivots = exact.chain(noisy);
        2.0 * pivots.map(|pivot| pivot.widen().abs().ln()).sum::<f64>()
    }
}

/// The `v` for which `I − v vᵀ` takes the column to a multiple of the first unit vector. The column
/// is overwritten with that.
fn reflector<T: Real>(column: &mut [T]) -> Vec<T> {
    // Scaled, so that no square overflows in `f32`.
    let scale = T::of(vector::dot(column, column).sqrt());
    let mut v: Vec<T> = column.iter().map(|&value| value / scale).collect();
    // The sign is that of the first entry, so that the sum below does not cancel.
    let length = vector::own_dot(&v, &v).sqrt().copysign(v[0]);
    v[0] += length;
    let factor = (length * v[0]).sqrt().recip();
    column.fill(T::zero());
    column[0] = -length * scale;
    v.into_iter().map(|value| value * factor).collect()
}

/// The squared length of each row.
pub(super) fn squared_rows<T: Real>(columns: &[T], rows: usize) -> Vec<T> {
    let mut squares = vec![T::zero(); rows];
    for column in columns.chunks_exact(rows) {
        vector::update(&mut squares, column, |sum, value| sum + value * value);
    }
    squares
}
