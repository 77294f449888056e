//! The frequencies of a model that has no grid: bands of the eigenvalues of its scaled precision.
//!
//! Let `A = D^−½ Q D^−½` have the eigenvalues `λⱼ`. For any polynomial `g`, a right residual gives
//! `eᵀQ g(D⁻¹Q) e` the law of `Σ g(λⱼ) χ²₁`, and white noise gives `zᵀg(A) z` the same law. So each
//! draw is paired with fresh noise, and no eigenvalue need be known. The polynomials are smoothed
//! steps, made from Chebyshev moments as in the kernel polynomial method.
//!
//! `D` is the diagonal of `Q`, up to a factor, or else a multiple of the identity. A solver's error
//! follows one spectrum or the other, as it was scaled or not.

use std::f64::consts::PI;
use std::sync::Arc;

use rayon::prelude::*;

use super::whitening::ByPrecision;
use crate::linalg::vector::{self, dot};
use crate::{Noise, Result, Scratch, Stream};

/// Bands of equal width in `arccos λ`. The lowest holds the first 1% of the eigenvalues' range.
pub(super) const BANDS: usize = 16;

/// Each product with `Q` gives two moments.
const MOMENTS: usize = 2 * BANDS;

type Moments = [f64; MOMENTS];

/// Writes `M v` and `G v`, for a matrix `M` that is self-adjoint in the inner product `G`.
type Step<'a> = dyn FnMut(&[f64], &mut [f64], &mut [f64]) -> Result<()> + 'a;

pub(super) struct Spectrum {
    solver: Arc<ByPrecision>,
    /// `D^−½`, for a diagonal `D` that is at least `Q`. So the eigenvalues are at most 1.
    scales: Vec<f64>,
    /// Each band's Chebyshev coefficients.
    filters: Vec<Moments>,
}

impl Spectrum {
    /// The spectrum of `Q` scaled by its diagonal, and that of `Q` itself.
    pub(super) fn both(solver: &Arc<ByPrecision>) -> Result<Vec<Self>> {
        let precision = &solver.precision;
        // The power method comes close enough that a seventh more is above the spectrum.
        let mut x = vec![0.0; precision.sites()];
        Stream::new(u64::MAX, 105).fill_normal(&mut x);
        let mut product = x.clone();
        let mut greatest = 0.0;
        for _ in 0..40 {
            precision.apply(&x, &mut product, &mut Scratch::new())?;
            greatest = dot(&product, &product).sqrt();
            vector::update(&mut x, &product, |_, value| value / greatest);
        }
        let bounds = [
            solver.precision_bound.clone(),
            vec![1.15 * greatest; x.len()],
        ];
        let spectrum = |bound: &Vec<f64>| Self {
            scales: bound.iter().map(|entry| entry.sqrt().recip()).collect(),
            filters: (0..BANDS).map(filter).collect(),
            solver: solver.clone(),
        };
        Ok(bounds.iter().map(spectrum).collect())
    }

    /// Two rows for each band: the energy of each residual in it, and that of its noise. The noise
    /// comes from the streams of `seed`, from number `first` on.
    pub(super) fn energies(
        &self,
        residuals: &[f64],
        seed: u64,
        first: usize,
    ) -> Result<Vec<Vec<f64>>> {
        let draws = residuals.par_chunks_exact(self.scales.len()).enumerate();
        let pairs = draws.map_init(Scratch::new, |scratch, (draw, e)| {
            self.moments(e, &mut Stream::new(seed, (first + draw) as u64), scratch)
        });
        let pairs: Vec<[Moments; 2]> = pairs.collect::<Result<_>>()?;
        let mut rows = Vec::new();
        for filter in &self.filters {
            for side in 0..2 {
                rows.push(pairs.iter().map(|pair| dot(filter, &pair[side])).collect());
            }
        }
        Ok(rows)
    }

    fn moments(
        &self,
        e: &[f64],
        noise: &mut Stream,
        scratch: &mut Scratch<f64>,
    ) -> Result<[Moments; 2]> {
        let precision = &self.solver.precision;
        let mut start = e.to_vec();
        precision.project(&mut start);
        let mut of_draw = chebyshev_moments(start, &mut |v, next, weighed| {
            precision.apply(v, weighed, scratch)?;
            precision.project(weighed);
            vector::update_with(next, weighed, &self.scales, |_, x, scale| x * scale * scale);
            precision.project(next);
            Ok(())
        })?;
        // Each constraint leaves `A` an eigenvalue of 0, along which only the noise has energy.
        let mut spare = vec![0.0; precision.constraints.as_ref().map_or(0, |all| all.len())];
        noise.fill_normal(&mut spare);
        let energy = dot(&spare, &spare);
        for moment in &mut of_draw {
            *moment += energy;
        }

        let mut z = vec![0.0; e.len()];
        noise.fill_normal(&mut z);
        let of_noise = chebyshev_moments(z, &mut |v, next, weighed| {
            vector::update_with(weighed, v, &self.scales, |_, x, scale| x * scale);
            precision.project(weighed);
            precision.apply(weighed, next, scratch)?;
            precision.project(next);
            vector::multiply(next, &self.scales);
            weighed.copy_from_slice(v);
            Ok(())
        })?;
        Ok([of_draw, of_noise])
    }
}

/// `vᵀG Tₖ(I − 2M) v` for each `k`, by `T₂ₖ = 2 Tₖ² − T₀` and `T₂ₖ₊₁ = 2 Tₖ₊₁ Tₖ − T₁`.
fn chebyshev_moments(mut now: Vec<f64>, step: &mut Step) -> Result<Moments> {
    let mut moments = [0.0; MOMENTS];
    let mut other = vec![0.0; now.len()];
    let (mut product, mut weighed) = (other.clone(), other.clone());
    for k in 0..BANDS {
        step(&now, &mut product, &mut weighed)?;
        // The recurrence turns `other` from the vector before into the next. With `T₀` and `T₁`
        // still 0 here, the first step is the same but for the factor.
        let factor = if k == 0 { 1.0 } else { 2.0 };
        vector::update_with(&mut other, &now, &product, |before, now, product| {
            factor * (now - 2.0 * product) - before
        });
        moments[2 * k] = factor * dot(&now, &weighed) - moments[0];
        moments[2 * k + 1] = factor * dot(&other, &weighed) - moments[1];
        std::mem::swap(&mut now, &mut other);
    }
    Ok(moments)
}

/// The series of a band's indicator, with Jackson's damping. That keeps it between 0 and 1, and
/// the bands still add up to 1.
fn filter(band: usize) -> Moments {
    let [from, to] = [band, band + 1].map(|edge| PI * edge as f64 / BANDS as f64);
    let n = (MOMENTS + 1) as f64;
    std::array::from_fn(|k| {
        let k = k as f64;
        if k == 0.0 {
            return (to - from) / PI;
        }
        let damping = ((n - k) * (PI * k / n).cos() + (PI * k / n).sin() / (PI / n).tan()) / n;
        damping * 2.0 * ((k * to).sin() - (k * from).sin()) / (PI * k)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_eigenvector_lies_mostly_in_its_own_band() {
        for band in [0, 5, BANDS - 1] {
            let angle = PI * (band as f64 + 0.5) / BANDS as f64;
            let moments = chebyshev_moments(vec![1.0], &mut |v, next, weighed| {
                next[0] = v[0] * (1.0 - angle.cos()) / 2.0;
                weighed[0] = v[0];
                Ok(())
            });
            let moments = moments.unwrap();
            let shares: Vec<f64> = (0..BANDS).map(|at| dot(&filter(at), &moments)).collect();
            assert!(shares[band] > 0.6 && shares.iter().all(|&share| share > 0.0));
            assert!((shares.iter().sum::<f64>() - 1.0).abs() < 1e-12);
        }
    }
}
