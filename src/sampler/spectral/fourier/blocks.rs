//! Draws from a precision that is block diagonal in the Fourier basis.
//!
//! In the modes `V` of `modes.rs`, `Q` is the identity at the first weights. With two terms,
//! scaling their weights by `s` and `t` leaves it diagonal, as in `pencil.rs`. The spectrum of a
//! draw is
//!
//! ```text
//! V (mean + (t − s) g/λ + z/√λ),    λ = s (1 − β) + t β,
//! ```
//!
//! for white noise `z`. With blocks of `m` frequencies, that costs `O(m n)` before the transform.
//! New weights of two terms cost nothing more. With more terms, new weights start afresh.

use std::sync::Arc;

use num_complex::Complex;

use super::modes::Modes;
use super::pencil::{Mode, Pencil};
use super::precision::{Sizes, Spectral, root_mean_square};
use crate::linalg::fft::{Fft, complex_mut};
use crate::linalg::vector;
use crate::model::{Model, singular};
use crate::{Noise, ROUND_OFF_WARNING, Real, Result, Scratch};

/// `β` is good to `ε`, and `λ` magnifies that error by the ratio of the scales. The modes are found
/// afresh once that would lose this share of the digits. A smaller share would do so more often.
const MAX_LOST_DIGITS: f64 = 0.3;

/// Round-off that is already worth a warning may grow by this factor before it is estimated afresh.
const MAX_GROWTH: f64 = 1.25;

/// What is computed at the first weights.
struct Plan<T> {
    modes: Modes<T>,
    weights: Vec<f64>,
    /// The mean on each mode, over the number of sites.
    mean: Vec<Complex<T>>,
    /// `g`, likewise: the second term's share of `b − Q mean`. It is zero unless there are two
    /// terms.
    residual: Vec<Complex<T>>,
    round_off: f64,
}

#[derive(Clone)]
pub(super) struct Blocks<T> {
    plan: Arc<Plan<T>>,
    /// `s` and `t`: the weights of the two terms, over the first ones.
    scales: [f64; 2],
    round_off: f64,
}

impl<T: Real> Blocks<T> {
    pub(super) fn new(model: &Model<T>, fft: &Fft<T>, period: &[usize]) -> Result<Self> {
        let modes =
            Modes::new(model, fft, period).map_err(|cause| singular::explain(cause, model))?;
        let rhs = model.rhs().unwrap_or_else(|| vec![T::zero(); fft.sites()]);
        let mut spectrum = fft.spectrum_of(&rhs);
        // Q⁻¹ = V Vᴴ, so the mean's coefficients are Vᴴ b.
        let mean = modes.coefficients(&spectrum);
        let mut field = vec![T::zero(); fft.sites()];
        modes.synthesise(&mut mean.clone(), &mut spectrum);
        fft.inverse(&mut spectrum, &mut field, &mut Scratch::new());
        let mut residual = vec![Complex::default(); mean.len()];
        if model.terms.len() == 2 {
            residual = modes.coefficients(&fft.spectrum_of(&model.residual(1, &field)?));
        }
        let sizes = Sizes {
            least: modes.least,
            typical: modes.greatest / 4.0,
            rhs: root_mean_square(&rhs),
            mean: root_mean_square(&field),
            relative: (modes.error + f64::EPSILON * modes.greatest) / modes.least,
        };
        let round_off = sizes.accept::<T>(fft.sites())?;
        let plan = Plan {
            modes,
            weights: model.weights.clone(),
            mean,
            residual,
            round_off,
        };
        Ok(Self {
            plan: Arc::new(plan),
            scales: [1.0; 2],
            round_off,
        })
    }

    /// `λ = s (1 − β) + t β`.
    fn eigenvalue(&self, beta: f64) -> f64 {
        self.scales[0] * (1.0 - beta) + self.scales[1] * beta
    }
}

impl<T: Real> Spectral<T> for Blocks<T> {
    fn reweight(&mut self, model: &Model<T>) -> Result<()> {
        if model.terms.len() == 2 {
            let scales = [0, 1].map(|term| model.weights[term] / self.plan.weights[term]);
            let (least, most) = (scales[0].min(scales[1]), scales[0].max(scales[1]));
            // No error grows by more than this. Where that could matter, a fresh start decides.
            let growth = (most / least).max(most / least.sqrt());
            let round_off = growth * self.plan.round_off;
            let is_harmless = round_off <= ROUND_OFF_WARNING || growth <= MAX_GROWTH;
            if is_harmless && (most / least).ln() < -MAX_LOST_DIGITS * T::EPS.ln() {
                (self.scales, self.round_off) = (scales, round_off);
                return Ok(());
            }
        }
        *self = Self::new(model, &self.plan.modes.fft, &self.plan.modes.period)?;
        Ok(())
    }

    fn spectrum(&self, noise: Option<&mut dyn Noise<T>>, out: &mut [T], scratch: &mut Scratch<T>) {
        let modes = &self.plan.modes;
        scratch.with(3 * modes.len(), |room, _| {
            let (amplitudes, white) = room.split_at_mut(modes.len());
            match noise {
                Some(noise) => noise.fill_normal(white),
                None => white.fill(T::zero()),
            }
            // A self-conjugate block keeps only the Hermitian half of its noise, so it needs twice
            // the variance.
            vector::scale(&mut white[..2 * modes.self_conjugate], 2f64.sqrt());
            let values = complex_mut(white);
            let twice_sites = 2.0 * modes.fft.sites() as f64;
            let shift = T::of(twice_sites * (self.scales[1] - self.scales[0]));
            vector::update(amplitudes, &modes.betas, |_, beta| {
                T::of((twice_sites * self.eigenvalue(beta)).sqrt().recip())
            });
            // With amplitude² = 1/(2 n λ), the second term is (t − s) g/λ.
            vector::update_with(
                values,
                amplitudes,
                &self.plan.residual,
                move |white, amplitude, residual| {
                    (white + residual * (shift * amplitude)) * amplitude
                },
            );
            vector::update(values, &self.plan.mean, |value, mean| value + mean);
            modes.synthesise(values, out);
        });
    }

    fn solve(&self, spectrum: &mut [T], scratch: &mut Scratch<T>) {
        scratch.with(2 * self.plan.modes.len(), |room, _| {
            let values = complex_mut(room);
            self.plan.modes.analyse(spectrum, values);
            vector::update(values, &self.plan.modes.betas, |value, beta| {
                value * T::of(self.eigenvalue(beta).recip())
            });
            self.plan.modes.synthesise(values, spectrum);
        });
    }

    fn log_det(&self) -> f64 {
        let sum = |betas: &[f64]| {
            betas
                .iter()
                .map(|&beta| self.eigenvalue(beta).ln())
                .sum::<f64>()
        };
        let modes = &self.plan.modes;
        let (self_conjugate, paired) = modes.betas.split_at(modes.self_conjugate);
        modes.log_det + sum(self_conjugate) + 2.0 * sum(paired)
    }

    fn round_off(&self) -> f64 {
        self.round_off
    }

    fn pencil(&self, model: &Model<T>, mean: &[T]) -> Result<Pencil> {
        let modes = &self.plan.modes;
        let mode = |at: usize| {
            // Round-off must not make an eigenvalue negative, far out in the tails.
            let beta = modes.betas[at].clamp(0.0, 1.0);
            Mode {
                shares: [1.0 - beta, beta],
                power: self.plan.residual[at].norm_sqr().widen() * modes.fft.sites() as f64,
                paired: at >= modes.self_conjugate,
            }
        };
        Pencil::new(model, mean, modes.log_det, (0..modes.len()).map(mode))
    }

    fn copy(&self) -> Box<dyn Spectral<T>> {
        Box::new(self.clone())
    }
}
