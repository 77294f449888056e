//! Coarsening a grid whose couplings are cut along faults.
//!
//! A smooth field may jump at a fault, and a spline cannot. So a spline whose sites fall into several
//! connected parts becomes one unknown for each part.

use super::geometric::{Geometry, median, samples};
use crate::field::shape;
use crate::linalg::rows::Rows;
use crate::linalg::sparse::{self, Sparse};

/// A coupling counts as cut if it is below this share of the usual one along its axis.
const CUT: f64 = 1e-2;

/// The unknowns of one level.
pub(super) struct Faulted {
    geometry: Geometry,
    /// The site of each unknown. The first unknown at each site has that site's number.
    places: Vec<usize>,
    /// Which unknowns touch.
    links: Sparse,
}

/// The pairs of neighbouring sites that the matrix does not couple, in ascending order.
pub(super) fn find_cuts(rows: &Rows, geometry: &Geometry) -> Vec<(usize, usize)> {
    let mut cuts = Vec::new();
    for (axis, stride) in shape::strides(&geometry.shape).into_iter().enumerate() {
        let coupling = |site: usize, class: u32, other: usize| {
            let found = rows.neighbours(site, class).find(|entry| entry.0 == other);
            found.map_or(0.0, |entry| entry.1.abs())
        };
        let sampled = |site| coupling(site, rows.class_of(site), site + stride);
        let least = CUT * median(samples(rows.len()).map(sampled));
        for (sites, class) in rows.runs() {
            // Most runs are whole, and one look shows that.
            if coupling(sites.start, class, sites.start + stride) >= least {
                continue;
            }
            for site in sites {
                if let Some(next) = geometry.next(axis, stride, site)
                    && coupling(site, class, next) < least
                {
                    cuts.push((site, next));
                }
            }
        }
    }
    cuts.sort_unstable();
    cuts
}

impl Faulted {
    pub(super) fn new(geometry: Geometry, cuts: &[(usize, usize)]) -> Self {
        let sites = shape::len(&geometry.shape);
        let strides = shape::strides(&geometry.shape);
        let links = sparse::from_rows(sites, sites, |site, entries| {
            for (axis, &stride) in strides.iter().enumerate().rev() {
                let next = geometry.next(axis, stride, site);
                let next = next.filter(|&next| cuts.binary_search(&(site, next)).is_err());
                entries.extend(next.map(|next| (next, 1.0)));
            }
        });
        Self {
            geometry,
            places: (0..sites).collect(),
            links,
        }
    }

    /// Moves to the next level, and returns the prolongation from it.
    pub(super) fn coarsen(&mut self, rows: &Rows) -> Option<Sparse> {
        let fine = self.geometry.shape.clone();
        let axes = self.geometry.strong_axes(rows);
        if axes.is_empty() {
            return None;
        }
        let along = |axis: usize| {
            if axes.contains(&axis) {
                self.geometry.halve(axis)
            } else {
                sparse::diagonal_matrix(fine[axis], |_| 1.0)
            }
        };
        let factors: Vec<Sparse> = (0..fine.len()).map(along).collect();
        let splines = tensor_product(&factors, &self.places).transpose();
        let transposed = self.split(&splines);
        let p = transposed.transpose();
        // Every weight counts as a touch, whatever its sign.
        self.links = sparse::product(&transposed, |_| 1.0, &p);
        Some(p)
    }

    /// Each row of `splines` becomes one row for each of its connected parts.
    fn split(&mut self, splines: &Sparse) -> Sparse {
        let sites = splines.nrows();
        let mut firsts = Vec::with_capacity(sites);
        let mut others: Vec<Vec<(usize, f64)>> = Vec::new();
        let mut places: Vec<usize> = (0..sites).collect();
        let mut parts = Vec::new();
        for site in 0..sites {
            let members = splines.pattern().lane(site);
            self.label_parts(members, &mut parts);
            let mut labels = parts.clone();
            labels.sort_unstable();
            labels.dedup();
            let part = |label: usize| {
                let entries = sparse::row(splines, site).zip(&parts);
                entries
                    .filter(|pair| *pair.1 == label)
                    .map(|pair| pair.0)
                    .collect::<Vec<_>>()
            };
            firsts.push((labels.len() > 1).then(|| part(labels[0])));
            for &label in labels.iter().skip(1) {
                others.push(part(label));
                places.push(site);
            }
        }
        self.places = places;
        sparse::from_rows(
            self.places.len(),
            splines.ncols(),
            |row, entries| match firsts.get(row) {
                Some(None) => entries.extend(sparse::row(splines, row)),
                Some(Some(part)) => entries.extend(part),
                None => entries.extend(&others[row - sites]),
            },
        )
    }

    /// Gives linked members the same label.
    fn label_parts(&self, members: &[usize], labels: &mut Vec<usize>) {
        labels.clear();
        labels.extend(0..members.len());
        for (at, &member) in members.iter().enumerate() {
            for other in self.links.pattern().lane(member) {
                if let Ok(other) = members.binary_search(other)
                    && labels[other] != labels[at]
                {
                    let (kept, gone) =
                        (labels[at].min(labels[other]), labels[at].max(labels[other]));
                    for label in labels.iter_mut().filter(|label| **label == gone) {
                        *label = kept;
                    }
                }
            }
        }
    }
}

/// These rows of the Kronecker product.
fn tensor_product(factors: &[Sparse], rows: &[usize]) -> Sparse {
    let fine: Vec<usize> = factors.iter().map(Sparse::nrows).collect();
    let strides = shape::strides(&fine);
    let columns = factors.iter().map(Sparse::ncols).product();
    let mut before = Vec::new();
    sparse::from_rows(rows.len(), columns, |row, entries| {
        entries.push((0, 1.0));
        for (factor, stride) in factors.iter().zip(&strides) {
            std::mem::swap(entries, &mut before);
            entries.clear();
            for &(outer, weight) in &before {
                let taps = sparse::row(factor, rows[row] / stride % factor.nrows());
                entries.extend(taps.map(|(at, tap)| (outer * factor.ncols() + at, weight * tap)));
            }
        }
    })
}
