//! Lanczos's method on a covariance `C`, preconditioned by Vecchia's factor `F` (Chow and Saad, 2014).
//!
//! With `A = F C Fᵀ`, the draw `u = C Fᵀ A^−½ z` has the covariance `C`, whatever `F` is. Its error
//! in standard deviations is at most the residual of conjugate gradients on `A y = z`, and kriging
//! cannot lengthen it. A batch takes its steps together, so that each entry of `C` is found once.

use std::sync::Arc;

use super::factor::Factor;
use super::prior::Prior;
use super::product::{
    Normals, add_both_products, add_product, combine, dots, fill_batch, set_vector,
};
use super::torus::wrapped_around;
use crate::error::error;
use crate::field::shape;
use crate::linalg::fft::{Fft, complex};
use crate::linalg::vector;
use crate::model::spatial::{Cloud, Law};
use crate::sampler::krylov::inverse_root;
use crate::sampler::spectral::torus;
use crate::{DrawInfo, Result, Scratch, deadline, memory};

const MAX_STEPS: usize = 1000;

pub(super) struct Lanczos {
    pub factor: Arc<Factor>,
    free: Vec<usize>,
    targets: Cloud,
    grid: Option<Convolution>,
    tolerance: f64,
}

/// The covariance of a grid, as a corner of a circulant.
struct Convolution {
    fft: Fft<f64>,
    /// Its eigenvalues over the number of sites. They need not be positive.
    gains: Vec<f64>,
    /// Where each free site lies on the torus.
    places: Vec<usize>,
}

impl Lanczos {
    pub(super) fn new(law: &Law, neighbours: usize, tolerance: f64) -> Result<Self> {
        let free = law.free_sites();
        let factor = Factor::new(law, &law.joint(&free), neighbours)?;
        if factor.is_singular() {
            return Err(error!(
                Unsupported,
                "the kernel is so smooth that near places are redundant to round-off"
            )
            .advice("A small `nugget` would mend that."));
        }
        let on_grid = |_| {
            let grid = law.sites.shape();
            let shape = torus::around(grid);
            let fft = Fft::new(&shape);
            let spectrum = fft.spectrum_of(&wrapped_around(law, &shape, [0.0; 3]));
            let place = |&site: &usize| shape::index(&shape, shape::coordinates(grid, site));
            Convolution {
                gains: complex(&spectrum)
                    .iter()
                    .map(|value| value.re / fft.sites() as f64)
                    .collect(),
                places: free.iter().map(place).collect(),
                fft,
            }
        };
        Ok(Self {
            factor: Arc::new(factor),
            targets: free.iter().map(|&site| law.targets.at(site)).collect(),
            grid: law.sites.spacing().map(on_grid),
            free,
            tolerance,
        })
    }

    /// `C x`, for the data and then the free sites.
    fn covariance_times(
        &self,
        law: &Law,
        x: &[f64],
        count: usize,
        scratch: &mut Scratch<f64>,
    ) -> Vec<f64> {
        let data = &law.data.places;
        let mut out = vec![0.0; x.len()];
        let (of_data, of_sites) = x.split_at(data.len() * count);
        let (at_data, at_sites) = out.split_at_mut(data.len() * count);
        match &self.grid {
            Some(grid) => grid.multiply(of_sites, at_sites, count, scratch),
            None => add_product(law, [&self.targets; 2], of_sites, at_sites, count),
        }
        for (at, (out, x)) in at_data.iter_mut().zip(of_data).enumerate() {
            *out = law.data.noise[at / count] * x;
        }
        add_product(law, [data, data], of_data, at_data, count);
        add_both_products(
            law,
            [&self.targets, data],
            [of_sites, of_data],
            [at_sites, at_data],
            count,
        );
        out
    }
}

impl Convolution {
    fn multiply(&self, x: &[f64], out: &mut [f64], count: usize, scratch: &mut Scratch<f64>) {
        scratch.with(self.fft.sites(), |torus, scratch| {
            for vector in 0..count {
                torus.fill(0.0);
                for (&place, x) in self.places.iter().zip(x.chunks_exact(count)) {
                    torus[place] = x[vector];
                }
                self.fft.filter(torus, scratch, |spectrum| {
                    vector::update(spectrum, &self.gains, |value, gain| value * gain)
                });
                set_vector(
                    out,
                    [vector, count],
                    self.places.iter().map(|&place| torus[place]),
                );
            }
        });
    }
}

/// One draw's tridiagonal matrix, and the residual of conjugate gradients that its pivots give.
struct Recurrence {
    length: f64,
    rows: Vec<(f64, f64)>,
    residual: f64,
    eliminated: f64,
}

impl Recurrence {
    fn push(&mut self, alpha: f64, beta: f64) {
        let pivot = alpha - self.eliminated;
        self.residual *= beta / pivot.abs();
        self.eliminated = beta * beta / pivot;
        self.rows.push((alpha, beta));
    }
}

impl Prior for Lanczos {
    fn draw(
        &self,
        law: &Law,
        normals: &mut Normals,
        at_data: &mut [f64],
        at_sites: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) -> Result<DrawInfo> {
        let count = at_sites.len() / law.targets.len();
        let len = at_data.len() + self.free.len() * count;
        let (mut previous, mut next) = (vec![0.0; len], vec![0.0; len]);
        fill_batch(&mut next, count, normals, scratch);
        let mut betas: Vec<f64> = dots(&next, &next, count)
            .into_iter()
            .map(f64::sqrt)
            .collect();
        let start = |&length: &f64| Recurrence {
            length,
            rows: Vec::new(),
            residual: length,
            eliminated: 0.0,
        };
        let mut draws: Vec<Recurrence> = betas.iter().map(start).collect();
        // `C Fᵀv` for each vector `v` of the basis.
        let mut images = Vec::new();
        loop {
            let is_open: Vec<bool> = draws
                .iter()
                .map(|draw| draw.residual > self.tolerance)
                .collect();
            if !is_open.contains(&true) {
                break;
            }
            deadline::check()?;
            if images.len() == MAX_STEPS {
                return Err(error!(
                    NotConverged,
                    "Lanczos's method did not converge in {MAX_STEPS} steps"
                )
                .advice("Take more `neighbours`, or add a small `nugget`."));
            }
            memory::require(8.0 * (len * (images.len() + 5)) as f64, "Lanczos's basis")?;
            let mut v = next;
            let scale = |k: usize| [if is_open[k] { betas[k].recip() } else { 0.0 }, 0.0];
            combine(&mut v, &previous, (0..count).map(scale));
            let image = self.covariance_times(
                law,
                &self.factor.apply_transposed(&v, count),
                count,
                scratch,
            );
            next = self.factor.apply(&image, count);
            images.push(image);
            combine(&mut next, &previous, betas.iter().map(|beta| [1.0, -beta]));
            let alphas = dots(&v, &next, count);
            combine(&mut next, &v, alphas.iter().map(|alpha| [1.0, -alpha]));
            betas = dots(&next, &next, count)
                .into_iter()
                .map(f64::sqrt)
                .collect();
            for k in (0..count).filter(|&k| is_open[k]) {
                draws[k].push(alphas[k], betas[k]);
            }
            previous = v;
        }
        let coefficients: Vec<Vec<f64>> =
            draws.iter().map(|draw| inverse_root(&draw.rows)).collect();
        let mut joint = vec![0.0; len];
        for (step, image) in images.iter().enumerate() {
            let share = |k: usize| {
                [
                    1.0,
                    draws[k].length * coefficients[k].get(step).unwrap_or(&0.0),
                ]
            };
            combine(&mut joint, image, (0..count).map(share));
        }
        let (of_data, of_sites) = joint.split_at(at_data.len());
        at_data.copy_from_slice(of_data);
        for (&site, values) in self.free.iter().zip(of_sites.chunks_exact(count)) {
            at_sites[site * count..][..count].copy_from_slice(values);
        }
        let steps = draws.iter().map(|draw| draw.rows.len()).sum();
        Ok(DrawInfo {
            error: draws.iter().map(|draw| draw.residual).reduce(f64::max),
            ..DrawInfo::of_steps(steps, steps)
        })
    }

    fn error(&self) -> f64 {
        2.0 * f64::EPSILON
    }
}
