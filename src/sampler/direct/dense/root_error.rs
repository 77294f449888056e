//! How far the rounding of `R` moves `x = m + R u`, once that is conditioned on data.
//!
//! With `P` and the pull `g` as in `round_off/kriging.rs`, the mean of `u` is `Rᵀg`. An error `E` in
//! `R` then moves `x` by `P (E u + R Eᵀg)`. A vague trend makes a few columns of `R` far larger than
//! the rest, but the data hardly move `u` along those. So each column is counted at its own size.

use crate::Real;
use crate::field::widen;
use crate::linalg::vector;
use crate::sampler::round_off::kriging::typical;

pub(super) struct RootError<'a, W> {
    /// Gives a column of `R`, which has `rank` of them.
    pub column: &'a dyn Fn(usize) -> Vec<W>,
    pub rank: usize,
    pub prior_sd: &'a [f64],
    /// `g`.
    pub force: &'a [W],
    /// About how far an entry of `u` may be from that of `Rᵀg`.
    pub spread: f64,
}

impl<W: Real> RootError<'_, W> {
    /// The error at each site, over the relative error of `R`. `left` gives `P v`.
    pub(super) fn at_sites(&self, left: &mut dyn FnMut(Vec<f64>) -> Vec<f64>) -> Vec<f64> {
        let sites = self.prior_sd.len();
        // The squared sizes of the entries of `E u` and of `Eᵀg`.
        let (mut of_sites, mut of_columns) = (vec![0.0; sites], vec![0.0; self.rank]);
        for (at, of_column) in of_columns.iter_mut().enumerate() {
            let column = (self.column)(at);
            let u = self.spread + vector::own_dot(&column, self.force).widen().abs();
            let largest = column.iter().fold(0.0, |most, x| x.widen().abs().max(most));
            for (site, of_site) in of_sites.iter_mut().enumerate() {
                let error = self.prior_sd[site].min(largest);
                *of_site += (error * u).powi(2);
                *of_column += (error * self.force[site].widen()).powi(2);
            }
        }
        typical(sites + self.rank, &mut |mut field| {
            let white = field.split_off(sites);
            vector::update(&mut field, &of_sites, |z, square| z * square.sqrt());
            for (at, (z, square)) in white.iter().zip(&of_columns).enumerate() {
                vector::add_scaled(&mut field, z * square.sqrt(), &widen(&(self.column)(at)));
            }
            left(field)
        })
    }
}
