//! The sites of a mesh that exact data fix.
//!
//! A site is fixed if its row is a combination of the rows of exact data. It may lie at a datum, on
//! the line through two within a triangle, or in a triangle whose corners they determine. Its computed
//! variance is round-off of any size, so elimination has to tell.

use super::mesh_law::MeshLaw;
use crate::linalg::echelon::{self, Echelon, Equation};
use crate::linalg::sparse;

/// Weights that differ by less than this are those of one place.
const ROUND_OFF: f64 = 1e-9;

/// An equation that fills in beyond this many entries is left out, to bound the cost.
const MAX_ENTRIES: usize = 64;

fn is_round_off(rest: &Equation) -> bool {
    rest.entries.iter().all(|entry| entry.1.abs() < ROUND_OFF)
}

impl MeshLaw {
    /// For each site, whether it is fixed.
    pub(super) fn fixed_sites(&self) -> &[bool] {
        self.fixed.get_or_init(|| self.find_fixed_sites())
    }

    fn find_fixed_sites(&self) -> Vec<bool> {
        let unknowns = self.to_data.ncols();
        let exact = (0..self.data.len()).filter(|&datum| self.data.noise[datum] == 0.0);
        let exact = Vec::from_iter(exact.map(|at| Equation::of_row(&self.to_data, at, 0.0)));
        let counts = echelon::counts(&exact, unknowns);
        // Every row reads the trend, so that is the last choice of a pivot.
        let unit = |at: usize| if at < self.vertices() { 1.0 } else { 1e-3 };
        let (mut echelon, mut by_vertex) = (Echelon::new(unknowns), vec![Vec::new(); unknowns]);
        for equation in &exact {
            by_vertex[equation.entries[0].0].push(equation);
            let mut rest = echelon.reduce(equation);
            if !is_round_off(&rest) && rest.entries.len() <= MAX_ENTRIES {
                let pivot = echelon::Pivoting::Sparse(&counts).pivot(&rest, unit);
                rest.solve_for(pivot);
                // Where this finds no memory, the factor that follows reports it.
                let _ = echelon.push(pivot, rest);
            }
        }
        let is_fixed = |site: usize| {
            let mut corners = sparse::row(&self.to_sites, site);
            if !self.is_inside(site)
                || corners.any(|(at, x)| x.abs() >= ROUND_OFF && counts[at] == 0)
            {
                return false;
            }
            let row = Equation::of_row(&self.to_sites, site, 0.0);
            let is_at = |datum: &&Equation| {
                let mut pairs = row.entries.iter().zip(&datum.entries);
                row.entries.len() == datum.entries.len()
                    && pairs.all(|(a, b)| a.0 == b.0 && (a.1 - b.1).abs() < ROUND_OFF)
            };
            by_vertex[row.entries[0].0].iter().any(is_at) || is_round_off(&echelon.reduce(&row))
        };
        (0..self.sites.len()).map(is_fixed).collect()
    }
}
