//! The multigrid preconditioner.

use std::fmt;
use std::sync::Arc;

use super::interface::{Precondition, check_lengths};
use crate::error::error;
use crate::linalg::rows::Rows;
use crate::linalg::vector;
use crate::model::{Model, singular};
use crate::solve::multigrid::{Design, Factor, Hierarchy, Smoother, Spline};
use crate::{Gaussian, Real, Result, Scratch};

/// A solve on this many sites costs less than going further down.
const COARSEST: usize = 100;

/// The steps of the smoother before the coarse correction, and after it. With one, a solve takes
/// twice as many cycles, and three save less than they cost.
const DEGREE: usize = 2;

/// `M⁻¹` is one multigrid cycle, so the steps of a solve hardly grow with the grid.
///
/// It serves any model whose terms are stencils or sparse matrices, however the data are spread. On
/// a grid the coarse levels are splines, which are split where a fault cuts the couplings. With no
/// grid they come from the matrix's own graph.
///
/// ```
/// use gaussdraw::solve::{ConjugateGradients, Goal, Multigrid};
/// use gaussdraw::{Gaussian, Grid, Stencil};
///
/// let q = Gaussian::<f64, 2>::on(Grid::zero([200, 150])).prior(Stencil::laplacian()).build()?;
/// let (b, mut x) = (vec![1.0; q.sites()], vec![0.0; q.sites()]);
/// let mut solver = ConjugateGradients::new(Goal::RelativeResidual(1e-6));
/// assert!(solver.solve(&q, &Multigrid::new(&q)?, &b, &mut x)?.steps < 12);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Multigrid(Arc<Cycle>);

struct Cycle {
    hierarchy: Hierarchy,
    smoothers: Vec<Smoother>,
    last: Option<Factor>,
    /// The level from which on each coarser one is visited twice. With one visit, the steps under a
    /// prior of fourth order grow with the number of levels.
    twice_from: usize,
}

impl Multigrid {
    /// The preconditioner for this Gaussian's precision.
    pub fn new<T: Real, const D: usize>(gaussian: &Gaussian<T, D>) -> Result<Self> {
        Self::of(&gaussian.model)
    }

    pub(crate) fn of<T: Real>(model: &Model<T>) -> Result<Self> {
        let mut local = model.local()?;
        if let Some(site) = local.rows.diagonal.iter().position(|&entry| entry <= 0.0) {
            let cause = error!(NotPositiveDefinite, "no term holds unknown {site}");
            return Err(singular::explain(cause, model));
        }
        let wide_data = local.wide_data.take();
        let design = Design {
            splines: [Spline::Linear, Spline::Quadratic],
            avoids_data: true,
            coarsest: COARSEST,
        };
        let hierarchy = Hierarchy::new(local, design)?;
        let levels = hierarchy.levels.iter().enumerate();
        let smoothers = levels
            .map(|(level, rows)| Smoother::new(rows, wide_data.as_ref().filter(|_| level == 0)));
        Ok(Self(Arc::new(Cycle {
            smoothers: smoothers.collect(),
            last: hierarchy.factor_last(None),
            twice_from: match (hierarchy.is_algebraic, hierarchy.is_of_fourth_order) {
                (true, _) => 0,
                (_, true) => 1,
                _ => usize::MAX,
            },
            hierarchy,
        })))
    }

    /// `Q`, at the weights that it was made for.
    pub(crate) fn matrix(&self) -> &Rows {
        &self.0.hierarchy.levels[0]
    }
}

impl Cycle {
    fn room(&self) -> usize {
        let (levels, transfers) = (&self.hierarchy.levels, &self.hierarchy.transfers);
        let coarse: usize = levels[1..].iter().map(|rows| 5 * rows.len()).sum();
        levels[0].len()
            + coarse
            + transfers
                .iter()
                .map(|transfer| transfer.room())
                .max()
                .unwrap_or(0)
    }

    /// `x ← M⁻¹b`. Both smoothings apply the same polynomial, so `M` is symmetric.
    fn run(&self, level: usize, b: &[f64], x: &mut [f64], room: &mut [f64]) {
        let (rows, smoother) = (&self.hierarchy.levels[level], &self.smoothers[level]);
        let transfer = self.hierarchy.transfers.get(level);
        if let (None, Some(factor)) = (transfer, &self.last) {
            x.copy_from_slice(b);
            factor.solve(x, None);
            // With no finer level to smooth them, `M⁻¹` would be blind to these unknowns.
            for &site in factor.dependent().iter().filter(|_| level == 0) {
                x[site] = b[site] / rows.diagonal[site];
            }
            return;
        }
        // The two buffers trade places an odd number of times, so the result ends in `x`.
        let (mut now, room) = room.split_at_mut(x.len());
        let mut other = x;
        smoother.start(b, now);
        for k in 1..DEGREE {
            smoother.step(rows, (k, k > 1), b, now, other);
            std::mem::swap(&mut now, &mut other);
        }
        if let Some(transfer) = transfer {
            let coarse = self.hierarchy.levels[level + 1].len();
            let (coarse_b, room) = room.split_at_mut(coarse);
            let (e, room) = room.split_at_mut(coarse);
            rows.residual(b, now, other);
            transfer.restrict(other, coarse_b, room);
            self.correct(level + 1, coarse_b, e, room);
            transfer.add_prolonged(e, now, other, room);
        }
        for k in 0..DEGREE {
            smoother.step(rows, (k, k > 0), b, now, other);
            std::mem::swap(&mut now, &mut other);
        }
    }

    /// One cycle on a coarse level, or two.
    fn correct(&self, level: usize, b: &[f64], e: &mut [f64], room: &mut [f64]) {
        self.run(level, b, e, room);
        let levels = &self.hierarchy.levels;
        // A level that is not much smaller than the one above would make two visits too dear.
        let is_cheap = 3 * levels[level].len() < levels[level - 1].len();
        if level > self.twice_from && level + 1 < levels.len() && is_cheap {
            let (residual, room) = room.split_at_mut(e.len());
            let (change, room) = room.split_at_mut(e.len());
            levels[level].residual(b, e, residual);
            self.run(level, residual, change, room);
            vector::add_scaled(e, 1.0, change);
        }
    }
}

impl<T: Real> Precondition<T> for Multigrid {
    fn precondition(&self, r: &[T], z: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        check_lengths(r, z, self.matrix().len())?;
        scratch.in_f64(r, z, self.0.room(), |r, z, room| self.0.run(0, r, z, room));
        Ok(())
    }
}

impl fmt::Debug for Multigrid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sizes: Vec<usize> = self.0.hierarchy.levels.iter().map(Rows::len).collect();
        f.debug_struct("Multigrid")
            .field("levels", &sizes)
            .finish_non_exhaustive()
    }
}
