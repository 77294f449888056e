//! A term given by a stencil.
//!
//! On a torus `Q` is circulant, and `N(0, Q)` is drawn by one transform. The other boundaries are
//! sections of a circulant `C` on a larger torus: with zeros `Q = Eᵀ C E` where `E` pads, and with
//! mirrors `Q = Eᵀ C E / 2ᴰ` where `E` reflects every axis. So `Eᵀ` of a draw there is a draw here.
//!
//! With mirrors, the Laplacian `Δ = DᵀD` and its square have local roots, `Dᵀ` and `Δ`. Those save a
//! torus of `2ᴰ` times the sites.

use std::sync::OnceLock;

use super::Stencil;
use super::quadratic::{QuadraticTerm, Spectrum};
use super::stencil::symmetry_tolerance;
use crate::error::{ensure, error};
use crate::field::shape;
use crate::linalg::fft::{Fft, complex_mut, fast_len};
use crate::linalg::sparse::Sparse;
use crate::linalg::vector;
use crate::once::try_once;
use crate::operator::{Convolution, Extent};
use crate::{Boundary, Noise, Operator, Real, Result, Scratch};

pub(super) struct StencilTerm<T> {
    convolution: Convolution<T>,
    boundary: Boundary,
    sides: Vec<usize>,
    weights: Vec<f64>,
    pub rhs: Option<Vec<T>>,
    pub mean: Option<Vec<T>>,
    embedding: OnceLock<Result<Embedding<T>>>,
    /// Whether it is `Δ²` and not `Δ`, and the ridge, if it has a local root.
    laplacian: Option<(bool, f64)>,
}

struct Embedding<T> {
    fft: Fft<T>,
    amplitudes: Vec<T>,
    /// The site that each position of the large torus folds onto.
    sites: Vec<Option<u32>>,
}

impl<T: Real> StencilTerm<T> {
    pub(super) fn new(stencil: &Stencil, grid: &[usize], boundary: Boundary) -> Result<Self> {
        stencil.check_axes(grid.len())?;
        let (sides, weights) = stencil.entries(grid.len());
        Convolution::<T>::on(grid, &sides, &weights, Extent::Same(boundary))?;
        let (sides, weights) = symmetrised(&sides, &weights, boundary, T::EPS)?;
        let convolution = Convolution::on(grid, &sides, &weights, Extent::Same(boundary))?;
        Ok(Self {
            convolution,
            boundary,
            sides,
            weights,
            rhs: None,
            mean: None,
            embedding: OnceLock::new(),
            laplacian: stencil
                .as_laplacian()
                .filter(|_| boundary == Boundary::Reflect),
        })
    }

    /// `out += scale · Dᵀz`, or `scale · Δ z` if `squared`. `z` and `fluxes` are overwritten.
    fn add_local_draw(
        &self,
        squared: bool,
        scale: f64,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        [z, fluxes]: [&mut [T]; 2],
    ) {
        let grid = self.convolution.input_shape();
        if squared {
            noise.fill_normal(z);
        }
        let mut stride = out.len();
        for &side in grid {
            stride /= side;
            // One value for each edge along this axis, kept at the edge's first site.
            let fluxes = &mut fluxes[..out.len() - stride];
            if squared {
                vector::update_with(fluxes, &z[..fluxes.len()], &z[stride..], |_, a, b| a - b);
            } else {
                noise.fill_normal(fluxes);
            }
            for slab in fluxes.chunks_exact_mut(side * stride) {
                slab[(side - 1) * stride..].fill(T::zero());
            }
            vector::add_scaled(&mut out[..fluxes.len()], scale, fluxes);
            vector::add_scaled(&mut out[stride..], -scale, fluxes);
        }
    }

    fn embed(&self) -> Result<Embedding<T>> {
        let grid = self.convolution.input_shape();
        let side = |axis: usize| match self.boundary {
            Boundary::Periodic => grid[axis],
            Boundary::Reflect => 2 * grid[axis],
            Boundary::Zero => fast_len(grid[axis] + self.sides[axis] / 2),
        };
        let torus: Vec<usize> = (0..grid.len()).map(side).collect();
        let filter = Convolution::<T>::on(
            &torus,
            &self.sides,
            &self.weights,
            Extent::Same(Boundary::Periodic),
        )?
        .filter();
        let fft = Fft::new(&torus);
        if let Some(at) = filter.gains.iter().position(|gain| gain.re < 0.0) {
            let value = filter.gains[at].re;
            let frequency = fft.frequency_text(at);
            return Err(error!(
                NotPositiveDefinite,
                "the stencil is not positive semidefinite: its spectrum is {value:.3e} at frequency {frequency}"
            ));
        }
        let copies = if self.boundary == Boundary::Reflect {
            1 << grid.len()
        } else {
            1
        };
        let amplitudes = filter
            .gains
            .iter()
            .map(|gain| T::of((gain.re / (2 * copies * fft.sites()) as f64).sqrt()))
            .collect();
        let sites = shape::map(&torus, |at| {
            let fold = |site: usize, axis: usize| {
                Some(site * grid[axis] + self.boundary.resolve(at[axis] as isize, grid[axis])?)
            };
            (0..grid.len()).try_fold(0, fold).map(|site| site as u32)
        });
        Ok(Embedding {
            fft,
            amplitudes,
            sites,
        })
    }
}

/// The stencil on odd sides, after checking that it gives a symmetric matrix.
fn symmetrised(
    sides: &[usize],
    weights: &[f64],
    boundary: Boundary,
    epsilon: f64,
) -> Result<(Vec<usize>, Vec<f64>)> {
    let odd: Vec<usize> = sides.iter().map(|side| side | 1).collect();
    let inside = |at: &[usize]| at.iter().zip(sides).all(|(at, side)| at < side);
    let mut weights = shape::map(&odd, |at| {
        if inside(at) {
            weights[shape::index(sides, at.iter().copied())]
        } else {
            0.0
        }
    });
    let largest = weights
        .iter()
        .fold(0.0, |most, weight| weight.abs().max(most));
    let tolerance = symmetry_tolerance(epsilon) * largest;
    // Every stencil is flipped along all axes at once. Mirrors also need each axis by itself.
    let mut flips = vec![None];
    if boundary == Boundary::Reflect {
        flips.extend((0..odd.len()).map(Some));
    }
    for only in flips {
        let flip = |axis: usize, at: usize| {
            if only.is_none_or(|only| only == axis) {
                odd[axis] - 1 - at
            } else {
                at
            }
        };
        let mirrors = shape::map(&odd, |at| {
            shape::index(
                &odd,
                at.iter().enumerate().map(|(axis, &at)| flip(axis, at)),
            )
        });
        let rule = if only.is_none() {
            "about its centre"
        } else {
            "along each axis, as a reflecting boundary needs"
        };
        for (at, &mirror) in mirrors.iter().enumerate() {
            ensure!(
                (weights[at] - weights[mirror]).abs() <= tolerance,
                NotSymmetric,
                "the stencil is not symmetric {rule}: entry {} is {} but {} is {}",
                shape::site_text(&odd, at),
                weights[at],
                shape::site_text(&odd, mirror),
                weights[mirror]
            );
        }
        weights = mirrors
            .iter()
            .zip(&weights)
            .map(|(&mirror, weight)| 0.5 * (weight + weights[mirror]))
            .collect();
    }
    Ok((odd, weights))
}

impl<T: Real> QuadraticTerm<T> for StencilTerm<T> {
    fn add_apply(
        &self,
        x: &[T],
        weight: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        scratch.with(x.len(), |product, scratch| {
            self.convolution.apply(x, product, scratch);
            vector::add_scaled(out, weight, product);
        });
        Ok(())
    }

    fn add_perturbation(
        &self,
        noise: &mut dyn Noise<T>,
        scale: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        if let Some((squared, ridge)) = self.laplacian {
            let sites = out.len();
            scratch.with(sites, |z, scratch| {
                scratch.with(sites, |fluxes, _| {
                    self.add_local_draw(squared, scale, noise, out, [z, fluxes])
                });
                if ridge > 0.0 {
                    noise.fill_normal(z);
                    vector::add_scaled(out, scale * ridge.sqrt(), z);
                }
            });
            return Ok(());
        }
        let Embedding {
            fft,
            amplitudes,
            sites,
        } = try_once(&self.embedding, || self.embed())?;
        scratch.with(2 * fft.frequencies() + fft.sites(), |room, scratch| {
            let (spectrum, draw) = room.split_at_mut(2 * fft.frequencies());
            fft.fill_white(noise, spectrum);
            vector::update(complex_mut(spectrum), amplitudes, |value, amplitude| {
                value * (amplitude * T::of(scale))
            });
            fft.inverse(spectrum, draw, scratch);
            for (site, &value) in sites.iter().zip(&*draw) {
                if let Some(site) = *site {
                    out[site as usize] += value;
                }
            }
        });
        Ok(())
    }

    fn rhs(&self) -> Option<&[T]> {
        self.rhs.as_deref()
    }

    fn sparse(&self) -> Option<Sparse> {
        self.convolution.sparse()
    }

    fn stencil(&self) -> Option<(&[usize], &[f64])> {
        Some((&self.sides, &self.weights))
    }

    fn centre(&self) -> Option<&[T]> {
        self.mean.as_deref()
    }

    fn degrees(&self) -> Option<usize> {
        // A section of a semidefinite convolution is definite.
        if self.boundary == Boundary::Zero {
            return Some(self.convolution.input_len());
        }
        self.convolution.rank()
    }

    fn reach(&self, _: &[usize]) -> Option<usize> {
        self.sides.iter().map(|side| side / 2).max()
    }

    fn spectrum(&self, _: &[usize]) -> Option<Spectrum> {
        let circulant = self
            .convolution
            .filter()
            .gains
            .iter()
            .map(|gain| gain.re)
            .collect();
        let exact = self.boundary == Boundary::Periodic || self.weights.len() == 1;
        Some(Spectrum {
            circulant,
            bands: Vec::new(),
            exact,
            repeats: None,
        })
    }
}
