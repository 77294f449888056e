//! Markov chains for the membrane with a ridge of 1, each laid end to end.

use std::f64::consts::PI;

use gaussdraw::nalgebra::DMatrix;
use gaussdraw::{Noise, Result, Stream};

use super::subjects::Subject;

pub struct Case {
    pub name: &'static str,
    pub side: usize,
    pub is_wrong: bool,
    /// The chains, from the subject and a seed.
    pub run: fn(&Subject, u64) -> Result<Vec<Vec<f64>>>,
}

pub const CASES: [Case; 5] = [
    Case {
        name: "Exact HMC of length 1, 4,000 steps",
        side: 40,
        is_wrong: false,
        run: |subject, seed| Ok(vec![exact_hmc(subject.side, 4000, seed)]),
    },
    Case {
        name: "Four Gibbs chains from far apart, 5,000 sweeps",
        side: 8,
        is_wrong: false,
        run: |subject, seed| {
            let starts = [-50.0, -5.0, 5.0, 50.0].into_iter().zip(4 * seed..);
            let chain = |(start, seed)| gibbs(subject, subject.side, start, 5000, seed);
            starts.map(chain).collect()
        },
    },
    Case {
        name: "Hogwild Gibbs on four tiles, 20,000 sweeps",
        side: 8,
        is_wrong: true,
        run: |subject, seed| Ok(vec![gibbs(subject, 4, 0.0, 20_000, seed)?]),
    },
    Case {
        name: "A Gibbs chain plus 100, 30 sweeps",
        side: 8,
        is_wrong: true,
        run: |subject, seed| {
            let chain = gibbs(subject, subject.side, 0.0, 30, seed)?;
            Ok(vec![chain.iter().map(|x| x + 100.0).collect()])
        },
    },
    Case {
        name: "A chain that never moves, 30 steps",
        side: 8,
        is_wrong: true,
        run: |subject, seed| Ok(vec![exact_hmc(subject.side, 1, seed).repeat(30)]),
    },
];

/// `x′ = cos(Ω) x + Ω⁻¹ sin(Ω) z` with `Ω = Q^½`, from an exact draw. Cosines diagonalise `Q`.
pub fn exact_hmc(side: usize, steps: usize, seed: u64) -> Vec<f64> {
    let angle = |k: usize| PI * k as f64 / side as f64;
    let cosines = DMatrix::from_fn(side, side, |at, k| {
        let weight = if k == 0 { 1.0 } else { 2.0 };
        (weight / side as f64).sqrt() * (angle(k) * (at as f64 + 0.5)).cos()
    });
    let transposed = cosines.transpose();
    let eigenvalue = |k: usize| 2.0 - 2.0 * angle(k).cos();
    // nalgebra's matrices are column-major, so their columns are the field's rows.
    let omega = DMatrix::from_fn(side, side, |across, down| {
        (1.0 + 1.05 * eigenvalue(down) + 0.95 * eigenvalue(across)).sqrt()
    });
    let (kept, fresh) = (omega.map(f64::cos), omega.map(|omega| omega.sin() / omega));
    let mut noise = Stream::new(seed, 0);
    let mut z = DMatrix::zeros(side, side);
    noise.fill_normal(z.as_mut_slice());
    let mut state = z.component_div(&omega);
    let mut chain = Vec::with_capacity(steps * side * side);
    for _ in 0..steps {
        noise.fill_normal(z.as_mut_slice());
        state = state.component_mul(&kept) + z.component_mul(&fresh);
        chain.extend((&cosines * &state * &transposed).iter());
    }
    chain
}

/// Gibbs sweeps within tiles that see each other's values from the sweep before. That is right
/// only if there is one tile.
fn gibbs(subject: &Subject, tile: usize, start: f64, sweeps: usize, seed: u64) -> Result<Vec<f64>> {
    let precision = subject.target.precision_matrix()?;
    let tile_of = |site: usize| subject.places[site].iter().map(|at| at / tile);
    let mut noise = Stream::new(seed, 0);
    let mut x = vec![start; precision.nrows()];
    let mut z = x.clone();
    let mut chain = Vec::new();
    for _ in 0..sweeps {
        let before = x.clone();
        noise.fill_normal(&mut z);
        for (site, row) in precision.row_iter().enumerate() {
            let (mut diagonal, mut pull) = (0.0, 0.0);
            for (&other, &entry) in row.col_indices().iter().zip(row.values()) {
                if other == site {
                    diagonal = entry;
                } else if tile_of(other).eq(tile_of(site)) {
                    pull -= entry * x[other];
                } else {
                    pull -= entry * before[other];
                }
            }
            x[site] = pull / diagonal + z[site] / f64::sqrt(diagonal);
        }
        chain.extend(&x);
    }
    Ok(chain)
}
