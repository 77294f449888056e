//! The determinant and the least misfit of a two-term model, at any weights, in `O(n)`.
//!
//! In a basis where `Q` is the identity at the first weights, the two terms are diagonal, with entries
//! `α` and `β = 1 − α`. Scaling them by `s` and `t` gives the eigenvalues `λ = s α + t β`. At the first
//! mean the terms pull with opposite forces `∓g`, so moving to the new mean lowers the misfit by
//! `(t − s)² Σ |g|²/λ`. No large sums cancel, whatever the data's offset.

use crate::field::simd::vectorised;
use crate::model::Model;
use crate::sampler::Evidence;
use crate::{Real, Result, Scratch};

const LANES: usize = 8;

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
    /// The single modes and the paired ones, with how many of the lanes are padding.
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
            let (chunks, spare) = &mut groups[usize::from(paired)];
            if *spare == 0 {
                chunks.push([[1.0; LANES], [0.0; LANES], [0.0; LANES]]);
                *spare = LANES;
            }
            *spare -= 1;
            let chunk = chunks.len() - 1;
            (0..3)
                .zip([shares[0], shares[1], power])
                .for_each(|(row, value)| chunks[chunk][row][*spare] = value);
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
        let (s, t) = (weights[0] / self.weights[0], weights[1] / self.weights[1]);
        let (mut log_det, mut gain) = (self.log_det, 0.0);
        for ((chunks, spare), times) in self.groups.iter().zip([1.0, 2.0]) {
            let (logarithms, sum) = sums(chunks, t / s);
            log_det += times * (logarithms + (chunks.len() * LANES - spare) as f64 * s.ln());
            gain += times * sum / s;
        }
        Evidence::new(
            log_det,
            s * self.energies[0] + t * self.energies[1] - (t - s).powi(2) * gain,
        )
    }
}

/// `Σ ln λ` and `Σ |g|²/λ` for `λ = α + ratio · β`.
fn sums(chunks: &[Chunk], ratio: f64) -> (f64, f64) {
    // Each `λ` is between 1 and the ratio, so this many can be multiplied before one logarithm.
    let run = (600.0 / (1.0 + ratio.ln().abs())).max(1.0) as usize;
    vectorised(
        #[inline(always)]
        || {
            let (mut logarithms, mut gains) = (0.0, [0.0; LANES]);
            for chunks in chunks.chunks(run) {
                let mut products = [1.0; LANES];
                for [first, second, power] in chunks {
                    for lane in 0..LANES {
                        let eigenvalue = first[lane] + ratio * second[lane];
                        products[lane] *= eigenvalue;
                        gains[lane] += power[lane] / eigenvalue;
                    }
                }
                logarithms += products.iter().map(|product| product.ln()).sum::<f64>();
            }
            (logarithms, gains.iter().sum())
        },
    )
}
