//! Cycles of Gauss–Seidel sweeps. With noise they are Gibbs sweeps, and the cycle is Multigrid Monte
//! Carlo (Goodman and Sokal, 1989).
//!
//! The precision is `Q = A + HᵀR⁻¹H`, and the right-hand side is `f + HᵀR⁻¹y`. The few rows `H` are
//! kept out of `A` and get the low-rank sweep of Kazashi, Müller and Scheichl (2024).

use nalgebra::DMatrix;

use super::hierarchy::{Factor, Hierarchy};
use crate::Result;
use crate::error::error;
use crate::linalg::rows::Rows;
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;

/// Fills a buffer with white noise. Without it, a cycle is one of a solver.
pub(crate) type White<'a, 'b> = Option<&'a mut (dyn FnMut(&mut [f64]) + 'b)>;

/// `H`, and the diagonal of `R⁻¹`.
pub(crate) struct Data {
    pub h: Sparse,
    pub precisions: Vec<f64>,
}

pub(crate) struct Sweeps {
    hierarchy: Hierarchy,
    omega: f64,
    /// The visits to each coarser level: 1 for a V-cycle, and 2 for a W-cycle.
    visits: usize,
    precisions: Vec<f64>,
    /// `H` on each level.
    h: Vec<Sparse>,
    /// `E = Z (R + H Z)⁻¹` with `Z = M⁻¹Hᵀ`, for each level's forward and backward sweep.
    gains: Vec<[DMatrix<f64>; 2]>,
    last: Option<Factor>,
}

impl Sweeps {
    pub(crate) fn new(
        hierarchy: Hierarchy,
        data: Option<Data>,
        omega: f64,
        visits: usize,
    ) -> Result<Self> {
        let Data { h, precisions } = data.unwrap_or_else(|| Data {
            h: Sparse::zeros(0, hierarchy.levels[0].len()),
            precisions: Vec::new(),
        });
        let mut h = vec![h];
        for (level, transfer) in hierarchy.transfers.iter().enumerate() {
            let mut coarse = vec![0.0; hierarchy.levels[level + 1].len()];
            let restricted = sparse::from_rows(precisions.len(), coarse.len(), |datum, entries| {
                let mut row = dense_row(&h[level], datum);
                transfer.restrict(&mut row, &mut coarse, &mut vec![0.0; transfer.room()]);
                entries.extend(
                    coarse
                        .iter()
                        .copied()
                        .enumerate()
                        .filter(|entry| entry.1 != 0.0),
                );
            });
            h.push(restricted);
        }
        let mut gains = Vec::new();
        for (rows, h) in hierarchy.levels.iter().zip(&h) {
            let [forward, backward] =
                [true, false].map(|forward| gain(rows, h, &precisions, omega, forward));
            gains.push([forward?, backward?]);
        }
        let coarsest = &h[h.len() - 1];
        let of_data = sparse::product(&coarsest.transpose(), |datum| precisions[datum], coarsest);
        Ok(Self {
            last: hierarchy.factor_last(Some(&of_data)),
            hierarchy,
            omega,
            visits,
            precisions,
            h,
            gains,
        })
    }

    /// `A`.
    pub(crate) fn matrix(&self) -> &Rows {
        &self.hierarchy.levels[0]
    }

    /// The room that a cycle needs.
    pub(crate) fn room(&self) -> usize {
        let levels = self.hierarchy.levels.iter();
        let transfers = self.hierarchy.transfers.iter();
        levels
            .map(|rows| 3 * (rows.len() + self.precisions.len()))
            .sum::<usize>()
            + transfers.map(|transfer| transfer.room()).sum::<usize>()
    }

    /// One cycle from this level down. With noise, it leaves that level's Gaussian unchanged.
    pub(crate) fn cycle(
        &self,
        level: usize,
        x: &mut [f64],
        (f, y): (&[f64], &[f64]),
        mut white: White,
        room: &mut [f64],
    ) {
        let (rows, h) = (&self.hierarchy.levels[level], &self.h[level]);
        let (work, room) = room.split_at_mut(x.len());
        let (misfit, room) = room.split_at_mut(y.len());
        let find_misfit = |misfit: &mut [f64], x: &[f64]| {
            misfit.copy_from_slice(y);
            sparse::add_product(misfit, -1.0, h, x);
        };
        let transfer = self.hierarchy.transfers.get(level);
        if let (None, Some(factor)) = (transfer, &self.last) {
            rows.residual(f, x, work);
            find_misfit(misfit, x);
            for (datum, (misfit, precision)) in misfit.iter().zip(&self.precisions).enumerate() {
                for (site, entry) in sparse::row(h, datum) {
                    work[site] += entry * precision * misfit;
                }
            }
            factor.solve(work, draw(white, &mut room[..x.len()]));
            return vector::add_scaled(x, 1.0, work);
        }
        self.sweep(level, true, x, (f, y), white.as_deref_mut(), (work, misfit));
        if let Some(transfer) = transfer {
            // Given the rest, the correction `e` in `x + P e` has the next level's precision, and the
            // right-hand side `Pᵀ(f − A x) + (H P)ᵀR⁻¹(y − H x)`.
            let coarse = self.hierarchy.levels[level + 1].len();
            let (coarse_f, room) = room.split_at_mut(coarse);
            let (e, room) = room.split_at_mut(coarse);
            rows.residual(f, x, work);
            transfer.restrict(work, coarse_f, room);
            find_misfit(misfit, x);
            e.fill(0.0);
            for _ in 0..self.visits {
                self.cycle(level + 1, e, (coarse_f, misfit), white.as_deref_mut(), room);
            }
            transfer.add_prolonged(e, x, work, room);
        }
        self.sweep(level, false, x, (f, y), white, (work, misfit));
    }

    /// Writes a draw from `N(0, B)`, where `B r` is the V-cycle with no noise from `x = 0`, at `f = r`.
    /// It is the second half of that cycle, with noise. There must be no rows `H`.
    pub(crate) fn draw_upwards(
        &self,
        level: usize,
        x: &mut [f64],
        white: &mut dyn FnMut(&mut [f64]),
        room: &mut [f64],
    ) {
        let (work, room) = room.split_at_mut(x.len());
        x.fill(0.0);
        match (self.hierarchy.transfers.get(level), &self.last) {
            (None, Some(factor)) => return factor.solve(x, draw(Some(white), work)),
            (None, None) => {}
            (Some(transfer), _) => {
                let (e, room) = room.split_at_mut(self.hierarchy.levels[level + 1].len());
                self.draw_upwards(level + 1, e, white, room);
                transfer.add_prolonged(e, x, work, room);
            }
        }
        let zeros = &mut room[..x.len()];
        zeros.fill(0.0);
        self.sweep(level, false, x, (zeros, &[]), Some(white), (work, &mut []));
    }

    fn sweep(
        &self,
        level: usize,
        forward: bool,
        x: &mut [f64],
        (f, y): (&[f64], &[f64]),
        mut white: White,
        (work, misfit): (&mut [f64], &mut [f64]),
    ) {
        // `x ← x + M⁻¹(f − A x + ((2 − ω) D/ω)^½ z)`.
        let z = draw(white.as_deref_mut(), work);
        relax(&self.hierarchy.levels[level], self.omega, forward, x, f, z);
        // `x ← x + E (y + R^½ z − H x)`.
        if draw(white, misfit).is_none() {
            misfit.fill(0.0);
        }
        vector::update_with(misfit, y, &self.precisions, |z, y, precision| {
            y + z / precision.sqrt()
        });
        sparse::add_product(misfit, -1.0, &self.h[level], x);
        let gain = self.gains[level][usize::from(!forward)].as_slice();
        for (column, &misfit) in gain.chunks_exact(x.len()).zip(&*misfit) {
            vector::add_scaled(x, misfit, column);
        }
    }
}

fn draw<'a>(white: White, buffer: &'a mut [f64]) -> Option<&'a [f64]> {
    white?(buffer);
    Some(buffer)
}

/// `M` is `D/ω` plus the part of `A` that the sweep has already passed.
fn relax(rows: &Rows, omega: f64, forward: bool, x: &mut [f64], f: &[f64], z: Option<&[f64]>) {
    let mut update = |site: usize, class: u32| {
        // An unknown of no curvature stands for a function that is zero everywhere.
        if rows.diagonal[site] > 0.0 {
            let step = omega / rows.diagonal[site];
            let noise = z.map_or(0.0, |z| ((2.0 - omega) * step).sqrt() * z[site]);
            x[site] += step * (f[site] - rows.row_dot(site, class, x)) + noise;
        }
    };
    if forward {
        for (sites, class) in rows.runs() {
            sites.for_each(|site| update(site, class));
        }
    } else {
        for (sites, class) in rows.runs().rev() {
            sites.rev().for_each(|site| update(site, class));
        }
    }
}

fn dense_row(matrix: &Sparse, row: usize) -> Vec<f64> {
    let mut values = vec![0.0; matrix.ncols()];
    for (column, value) in sparse::row(matrix, row) {
        values[column] = value;
    }
    values
}

fn gain(
    rows: &Rows,
    h: &Sparse,
    precisions: &[f64],
    omega: f64,
    forward: bool,
) -> Result<DMatrix<f64>> {
    let count = precisions.len();
    let mut z = DMatrix::zeros(rows.len(), count);
    if count == 0 {
        return Ok(z);
    }
    for (datum, column) in z.as_mut_slice().chunks_exact_mut(rows.len()).enumerate() {
        relax(rows, omega, forward, column, &dense_row(h, datum), None);
    }
    let mut inner = h * &z;
    for (datum, precision) in precisions.iter().enumerate() {
        inner[(datum, datum)] += precision.recip();
    }
    let inverse = inner.lu().try_inverse();
    Ok(z * inverse.ok_or_else(|| {
        error!(
            NotPositiveDefinite,
            "the data's covariance is singular to round-off"
        )
    })?)
}
