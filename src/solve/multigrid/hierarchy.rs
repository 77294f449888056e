//! The levels, from the model's own matrix down to one that is factored.

use nalgebra::{DMatrix, DVectorViewMut};

use super::algebraic;
use super::faults::{Faulted, find_cuts};
use super::geometric::{Geometry, Spline};
use super::transfer::{Step, Transfer};
use crate::Result;
use crate::linalg::rows::Rows;
use crate::linalg::sparse::Sparse;
use crate::model::Local;

/// A last level of more sites than this is only smoothed.
const MAX_FACTORED: usize = 800;

/// Without a grid, coarsening stops at this size.
const SMALL_GRAPH: usize = 100;

/// A prior that couples further than this does not follow its grid.
const MAX_REACH: usize = 4;

/// A pivot below this share of its diagonal entry is round-off. Splines that were split at a fault
/// may depend on each other, and such a one is left out.
const DEPENDENT: f64 = 1e-13;

/// The choices that a hierarchy leaves open.
#[derive(Clone, Copy)]
pub(crate) struct Design {
    /// The splines for priors of second and of fourth order.
    pub splines: [Spline; 2],
    /// Whether `P` is made small at precise data. Otherwise a coarse function cannot avoid them, and
    /// they hold all of it still.
    pub avoids_data: bool,
    /// Coarsening stops at this many sites.
    pub coarsest: usize,
}

pub(crate) struct Hierarchy {
    pub levels: Vec<Rows>,
    /// Between each level and the next.
    pub transfers: Vec<Transfer>,
    pub is_of_fourth_order: bool,
    pub is_algebraic: bool,
}

enum Coarsening {
    /// With the distance from the edges beyond which all sites are alike.
    Grid(Geometry, usize),
    Faulted(Faulted),
    /// With the number of smoothings.
    Graph(usize),
}

impl Hierarchy {
    pub(crate) fn new(local: Local, design: Design) -> Result<Self> {
        let follows_grid = local.prior_reach <= MAX_REACH;
        let is_of_fourth_order = if follows_grid {
            local.prior_reach > 1
        } else {
            algebraic::is_of_fourth_order(&local.rows)
        };
        let mut coarsening = Coarsening::Graph(1 + usize::from(is_of_fourth_order));
        if follows_grid {
            let spline = design.splines[usize::from(is_of_fourth_order)];
            let geometry = Geometry::new(&local.rows, &local.grid, spline);
            let cuts = find_cuts(&local.rows, &geometry);
            if cuts.is_empty() {
                // The longest spline's coarse matrices reach 3, and an edge adds 1 to that.
                coarsening = Coarsening::Grid(geometry, local.reach.max(4) + 3);
            } else if 10 * cuts.len() < local.rows.len() {
                coarsening = Coarsening::Faulted(Faulted::new(geometry, &cuts));
            }
        }
        let mut hierarchy = Self {
            levels: vec![local.rows],
            transfers: Vec::new(),
            is_of_fourth_order,
            is_algebraic: matches!(coarsening, Coarsening::Graph(_)),
        };
        while hierarchy.last().len() > design.coarsest {
            let fine = hierarchy.last();
            let steps = coarsening.next(fine);
            if steps.is_empty() {
                break;
            }
            let scales = design.avoids_data.then(|| scales(fine)).flatten();
            let mut coarse = scales
                .as_ref()
                .map(|scales| fine.scaled(scales))
                .transpose()?;
            for step in &steps {
                coarse = Some(step.galerkin(coarse.as_ref().unwrap_or(fine), coarsening.margin())?);
            }
            hierarchy.levels.extend(coarse);
            hierarchy.transfers.push(Transfer { steps, scales });
        }
        Ok(hierarchy)
    }

    pub(crate) fn last(&self) -> &Rows {
        &self.levels[self.transfers.len()]
    }

    /// The factor of the last level's matrix plus `extra`, unless that level is too large.
    pub(crate) fn factor_last(&self, extra: Option<&Sparse>) -> Option<Factor> {
        let rows = self.last();
        if rows.len() > MAX_FACTORED {
            return None;
        }
        let mut matrix =
            extra.map_or_else(|| DMatrix::zeros(rows.len(), rows.len()), DMatrix::from);
        for (site, class) in rows.classes().into_iter().enumerate() {
            for (column, value) in rows.row(site, class) {
                matrix[(column, site)] += value;
            }
        }
        Some(Factor::new(matrix))
    }
}

impl Coarsening {
    /// Moves on to the next level. There are no steps if there is none.
    fn next(&mut self, fine: &Rows) -> Vec<Step> {
        let p = match self {
            Self::Grid(geometry, _) => {
                let axes = geometry.strong_axes(fine).into_iter();
                return axes
                    .map(|axis| Step::new(&geometry.shape.clone(), axis, geometry.halve(axis)))
                    .collect();
            }
            Self::Faulted(faulted) => faulted.coarsen(fine),
            Self::Graph(_) if fine.len() <= SMALL_GRAPH => None,
            Self::Graph(smoothings) => algebraic::prolongation(fine, *smoothings),
        };
        Vec::from_iter(p.map(|p| Step::new(&[fine.len()], 0, p)))
    }

    fn margin(&self) -> Option<usize> {
        match self {
            Self::Grid(_, margin) => Some(*margin),
            _ => None,
        }
    }
}

/// What one step of Jacobi's method leaves of a level field, at the sites where that is under half.
fn scales(rows: &Rows) -> Option<Vec<f32>> {
    let sums = rows.row_sums(|value| value).zip(&rows.diagonal);
    let scale = |(sum, &diagonal): (f64, &f64)| {
        if sum > 0.5 * diagonal {
            (1.0 - sum / diagonal).max(0.0) as f32
        } else {
            1.0
        }
    };
    let scales: Vec<f32> = sums.map(scale).collect();
    scales.iter().any(|&scale| scale < 1.0).then_some(scales)
}

/// A Cholesky factor, on those unknowns that do not depend on earlier ones.
pub(crate) struct Factor {
    /// `L`, with a unit column for each of the others.
    lower: DMatrix<f64>,
    dependent: Vec<usize>,
}

impl Factor {
    fn new(mut lower: DMatrix<f64>) -> Self {
        let diagonal = lower.diagonal();
        let size = diagonal.len();
        let mut dependent = Vec::new();
        for at in 0..size {
            let (done, mut column) = lower.columns_range_pair_mut(..at, at);
            let mut column = column.rows_range_mut(at..);
            column.gemv(-1.0, &done.rows_range(at..), &done.row(at).transpose(), 1.0);
            let pivot = column[0];
            if pivot > DEPENDENT * diagonal[at].abs() {
                column /= pivot.sqrt();
            } else {
                column.fill(0.0);
                column[0] = 1.0;
                lower.view_mut((at, 0), (1, at)).fill(0.0);
                dependent.push(at);
            }
        }
        Self { lower, dependent }
    }

    /// The unknowns that it leaves at zero.
    pub(crate) fn dependent(&self) -> &[usize] {
        &self.dependent
    }

    /// `x ← L⁻ᵀ(L⁻¹x + z)`: a solve, or with white noise `z` a draw.
    pub(crate) fn solve(&self, x: &mut [f64], z: Option<&[f64]>) {
        let mut x = DVectorViewMut::from(x);
        self.lower.solve_lower_triangular_unchecked_mut(&mut x);
        for (x, z) in x.iter_mut().zip(z.into_iter().flatten()) {
            *x += z;
        }
        for &at in &self.dependent {
            x[at] = 0.0;
        }
        self.lower.tr_solve_lower_triangular_unchecked_mut(&mut x);
    }
}
