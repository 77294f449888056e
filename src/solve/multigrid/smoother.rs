//! Chebyshev's smoother of the fourth kind. It needs only products, so it runs on
//! vector instructions and threads.
//!
//! It is a polynomial in `D⁻¹A`, where `D` has the sum of the sizes of each row. That is at least
//! `A`, so no eigenvalue need be estimated, and the smoother cannot diverge.

use crate::Scratch;
use crate::field::simd::vectorised;
use crate::linalg::rows::Rows;
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::submatrix::{Submatrix, select};
use crate::linalg::vector;

/// The factor of the precise data may take this many operations for each site of the model.
const MAX_OPERATIONS: f64 = 5e3;

pub(crate) struct Smoother {
    /// `D⁻¹`, but 0 at the sites of `precise`. Its digits hardly matter.
    inverse: Vec<f32>,
    /// A precise datum that reads several sites fixes only one combination of them, and a diagonal
    /// would hold them all still. There `D` keeps the data's matrix whole. The sites' rows of `A`
    /// come with it.
    precise: Option<(Submatrix, Sparse)>,
}

impl Smoother {
    /// `wide_data` is the share of the matrix from data that each read several sites.
    pub(crate) fn new(rows: &Rows, wide_data: Option<&Sparse>) -> Self {
        // Rounded down, so that `D` stays above `A`.
        let invert = |sum: f64| {
            if sum > 0.0 {
                (sum.recip() as f32).next_down()
            } else {
                0.0
            }
        };
        let mut inverse: Vec<f32> = rows.row_sums(f64::abs).map(invert).collect();
        let precise = wide_data.and_then(|data| precise_data(rows, data));
        for &site in precise.iter().flat_map(|(block, _)| block.sites.iter()) {
            inverse[site] = 0.0;
        }
        Self { inverse, precise }
    }

    /// The first step from zero: `x ← (4/3) D⁻¹b`.
    pub(crate) fn start(&self, b: &[f64], x: &mut [f64]) {
        let (_, gain) = coefficients(0);
        vector::share_update_with(x, b, &self.inverse, move |_, b, inverse| {
            gain * b * f64::from(inverse)
        });
        self.add_precise(gain, b, None, x);
    }

    /// Step `k`, from 0: `x′ = x + α (x − before) + β D⁻¹(b − A x)`. It is written over `other`, which
    /// holds the iterate before `x` if `has_before`. Otherwise that iterate counts as 0.
    pub(crate) fn step(
        &self,
        rows: &Rows,
        (k, has_before): (usize, bool),
        b: &[f64],
        x: &[f64],
        other: &mut [f64],
    ) {
        let (momentum, gain) = coefficients(k);
        rows.multiply_and(x, other, &|first, product, other| {
            let span = first..first + other.len();
            let (b, x, inverse) = (&b[span.clone()], &x[span.clone()], &self.inverse[span]);
            let product = &product[..other.len()];
            vectorised(
                #[inline(always)]
                move || {
                    for at in 0..other.len() {
                        let before = if has_before { other[at] } else { 0.0 };
                        let change = gain * f64::from(inverse[at]) * (b[at] - product[at]);
                        other[at] = x[at] + momentum * (x[at] - before) + change;
                    }
                },
            );
        });
        self.add_precise(gain, b, Some(x), other);
    }

    fn add_precise(&self, gain: f64, b: &[f64], x: Option<&[f64]>, out: &mut [f64]) {
        let Some((block, rows)) = &self.precise else {
            return;
        };
        let mut residual: Vec<f64> = block.sites.iter().map(|&site| b[site]).collect();
        if let Some(x) = x {
            sparse::add_product(&mut residual, -1.0, rows, x);
        }
        block.solve(&mut residual, &mut Scratch::new());
        for (&site, change) in block.sites.iter().zip(residual) {
            out[site] += gain * change;
        }
    }
}

/// `α` and `β` of step `k`.
fn coefficients(k: usize) -> (f64, f64) {
    let k = k as f64;
    (
        (2.0 * k - 1.0).max(0.0) / (2.0 * k + 3.0),
        (8.0 * k + 4.0) / (2.0 * k + 3.0),
    )
}

/// The sites where the data couple more strongly than all else, unless their factor is costly.
fn precise_data(rows: &Rows, data: &Sparse) -> Option<(Submatrix, Sparse)> {
    // The sizes of a row's entries, less the data's share in the columns that are kept.
    let rest = |site: usize, is_kept: &dyn Fn(usize) -> bool| {
        let share = |column: usize| data.index_entry(site, column).into_value();
        let entries = rows.row(site, rows.class_of(site));
        let sizes = entries
            .map(|(column, value)| value - if is_kept(column) { share(column) } else { 0.0 });
        sizes.map(f64::abs).sum::<f64>()
    };
    let is_precise = |&site: &usize| {
        let couplings = sparse::row(data, site).filter(|entry| entry.0 != site);
        let total: f64 = couplings.map(|entry| entry.1.abs()).sum();
        total > 0.0 && total > rest(site, &|_| true)
    };
    let sites: Vec<usize> = (0..rows.len()).filter(is_precise).collect();
    if sites.is_empty() {
        return None;
    }
    let is_kept = |column: usize| sites.binary_search(&column).is_ok();
    let diagonal = sparse::diagonal_matrix(sites.len(), |at| rest(sites[at], &is_kept));
    let matrix = sparse::weighted_sum(&[&select(data, &sites), &diagonal], &[1.0; 2]);
    let own_rows = sparse::from_rows(sites.len(), rows.len(), |at, entries| {
        entries.extend(rows.row(sites[at], rows.class_of(sites[at])));
    });
    let block = Submatrix::new(sites, &matrix, MAX_OPERATIONS * rows.len() as f64).ok()?;
    Some((block, own_rows))
}
