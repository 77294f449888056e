//! The determinant and the least misfit of a two-term model, at any weights, in `O(n)`.
//!
//! The two terms form a matrix pencil. In a basis of *modes* where `Q` is the identity at the first
//! weights, they are both diagonal, with entries `α` and `β = 1 − α`. Let `g` be the second term's
//! share of the residual `b − Q x` at the first mean, in that basis. The first term's share is
//! `−g`. Scaling the weights by `s` and `t` gives
//!
//! ```text
//! λ       = s α + t β
//! log det = first log det + Σ ln λ
//! mean    = first mean + (t − s) g/λ
//! misfit  = s E₁ + t E₂ − (t − s)² Σ |g|²/λ,
//! ```
//!
//! with `E₁` and `E₂` the terms' weighted energies at the first mean. No large sums cancel,
//! whatever the data's offset.

use crate::field::simd::vectorised;
use crate::model::Model;
use crate::sampler::Evidence;
use crate::{Real, Result, Scratch};

/// Modes summed side by side: eight `f64` fill the widest vector register.
const LANES: usize = 8;

/// The logarithm of a product is kept below this, since `f64` overflows at `exp(709)`.
const MAX_LOG: f64 = 600.0;

pub(super) struct Mode {
    /// `α` and `β`.
    pub shares: [f64; 2],
    /// `|g|²`.
    pub power: f64,
    /// Whether it stands for its conjugate too.
    pub paired: bool,
}

/// `α`, `β` and `|g|²` of `LANES` modes.
type Chunk = [[f64; LANES]; 3];

pub(super) struct Pencil {
    weights: [f64; 2],
    log_det: f64,
    /// Each term's weighted energy at the first mean.
    energies: [f64; 2],
    /// The modes that are their own conjugates, and then the paired ones, each with how many of the
    /// lanes are padding.
    groups: [(Vec<Chunk>, usize); 2],
}

impl Pencil {
    pub(super) fn new<T: Real>(
        model: &Model<T>,
        mean: &[T],
        log_det: f64,
        modes: impl Iterator<Item = Mode>,
    ) -> Result<Self> {
        let mut groups = [(Vec::new(), 0), (Vec::new(), 0)];
        for Mode {
            shares,
            power,
            paired,
        } in modes
        {
            let (chunks, padding) = &mut groups[usize::from(paired)];
            if *padding == 0 {
                // Padding has α = 1 and β = g = 0, so it adds nothing to either sum.
                chunks.push([[1.0; LANES], [0.0; LANES], [0.0; LANES]]);
                *padding = LANES;
            }
            *padding -= 1;
            let chunk = chunks.len() - 1;
            for (row, value) in chunks[chunk].iter_mut().zip([shares[0], shares[1], power]) {
                row[*padding] = value;
            }
        }
        let weights = [model.weights[0], model.weights[1]];
        let energy =
            |term: usize| Ok(weights[term] * model.energy(term, mean, &mut Scratch::new())?);
        Ok(Self {
            weights,
            log_det,
            energies: [energy(0)?, energy(1)?],
            groups,
        })
    }

    pub(super) fn evidence(&self, weights: &[f64]) -> Evidence {
        let s = weights[0] / self.weights[0];
        let t = weights[1] / self.weights[1];
        let mut log_det = self.log_det;
        let mut decrease = 0.0;
        for ((chunks, padding), multiplicity) in self.groups.iter().zip([1.0, 2.0]) {
            // λ = s (α + (t/s) β).
            let (logarithms, sum) = sums(chunks, t / s);
            log_det +=
                multiplicity * (logarithms + (chunks.len() * LANES - padding) as f64 * s.ln());
            decrease += multiplicity * sum / s;
        }
        Evidence::new(
            log_det,
            s * self.energies[0] + t * self.energies[1] - (t - s).powi(2) * decrease,
        )
    }
}

/// `Σ ln λ` and `Σ |g|²/λ` for `λ = α + ratio · β`.
fn sums(chunks: &[Chunk], ratio: f64) -> (f64, f64) {
    // Each `λ` is between 1 and the ratio, so this many can be multiplied before one logarithm.
    let run = (MAX_LOG / (1.0 + ratio.ln().abs())).max(1.0) as usize;
    vectorised(
        #[inline(always)]
        || {
            let mut logarithms = 0.0;
            let mut quotients = [0.0; LANES];
            for chunks in chunks.chunks(run) {
                let mut products = [1.0; LANES];
                for [alpha, beta, power] in chunks {
                    for lane in 0..LANES {
                        let eigenvalue = alpha[lane] + ratio * beta[lane];
                        products[lane] *= eigenvalue;
                        quotients[lane] += power[lane] / eigenvalue;
                    }
                }
                logarithms += products.iter().map(|product| product.ln()).sum::<f64>();
            }
            (logarithms, quotients.iter().sum())
        },
    )
}
