//! Circulant embedding.

use std::sync::Arc;

use faer::{MatMut, MatRef, Par};

use crate::error::{ensure, error};
use crate::field::kernels::{Kernels, threads_for};
use crate::field::shape;
use crate::linalg::fft::{Fft, complex, complex_mut, fast_len};
use crate::linalg::vector;
use crate::model::quadratic::Definition;
use crate::model::{Covariance, Datum, Model, data_of, wrapped};
use crate::sampler::check_len;
use crate::{
    DrawInfo, Field, Gaussian, Guarantee, Kernel, Noise, Real, Result, Sampler, Scratch, memory,
};

/// A torus of this many sites takes about 4 GB to set up.
const MAX_SITES: usize = 1 << 27;

/// Their covariance is factored densely.
const MAX_DATA: usize = 10_000;

/// Exact draws from a stationary [`Kernel`] on a grid that is not periodic (Wood and Chan, 1994; Dietrich and Newsam, 1997).
///
/// The grid is a corner of a torus at least twice its size, on which the kernel is circulant. The torus grows until no
/// eigenvalue is below zero by more than the transform's round-off; nothing else is clipped. Up to 10,000 measurements are
/// taken in by kriging the residual: `x + Σ Cᵀ (C Σ Cᵀ + R)⁻¹ (y + noise − C x)`. A draw costs one transform, or with data three.
///
/// ```
/// use gaussdraw::{Embedding, Gaussian, Grid, Kernel, Sampler, Stream};
///
/// let prior = Gaussian::<f64, 2>::on(Grid::zero([200, 150])).prior(Kernel::matern(1.0, 20.0)?).build()?;
/// assert_eq!(Embedding::new(&prior)?.draw(&mut Stream::new(1, 0))?.shape(), [200, 150]);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Embedding<T, const D: usize> {
    shape: [usize; D],
    plan: Arc<Plan<T>>,
    scratch: (Scratch<T>, Scratch<f64>),
}

struct Plan<T> {
    model: Model<T>,
    fft: Fft<T>,
    amplitudes: Vec<T>,
    /// The transform and the eigenvalues again in `f64`, since kriging sums large terms of both signs.
    kriging: (Fft<f64>, Vec<f64>),
    /// Where each site lies on the torus.
    places: Vec<u32>,
    data: Vec<Datum>,
    /// The Cholesky factor of `C Σ Cᵀ + R`.
    lower: Vec<f64>,
    mean: Vec<T>,
}

impl<T: Real, const D: usize> Embedding<T, D> {
    /// The prior must be one kernel, and the measurements sparse with independent noise.
    pub fn new(gaussian: &Gaussian<T, D>) -> Result<Self> {
        Ok(Self {
            shape: gaussian.shape(),
            plan: Arc::new(Plan::new(gaussian.free_model()?)?),
            scratch: Default::default(),
        })
    }
}

/// Whether the measurements are sparse, independent and few enough.
pub(in crate::sampler) fn can_krige<T: Real>(model: &Model<T>) -> bool {
    data_of(model, &vec![0.0; model.sites()]).is_ok_and(|data| data.len() <= MAX_DATA)
}

/// The torus, and the eigenvalues on it.
fn embed(kernel: &Kernel, grid: &[usize], weight: f64) -> Result<(Vec<usize>, Vec<f64>)> {
    let mut torus: Vec<usize> = grid
        .iter()
        .map(|&side| if side == 1 { 1 } else { fast_len(2 * side - 1) })
        .collect();
    let (mut worst, most_sites) = (f64::NAN, (4096 * shape::len(&torus)).min(MAX_SITES));
    while shape::len(&torus) <= most_sites {
        memory::require(32.0 * shape::len(&torus) as f64, "the torus")?;
        let values = wrapped(kernel, &torus, weight)?;
        let eigenvalues: Vec<f64> = complex(&Fft::new(&torus).spectrum_of(&values))
            .iter()
            .map(|value| value.re)
            .collect();
        worst = eigenvalues.iter().copied().fold(0.0, f64::min)
            / values.iter().map(|value| value.abs()).sum::<f64>();
        if worst >= -16.0 * f64::EPSILON {
            return Ok((
                torus,
                eigenvalues.iter().map(|value| value.max(0.0)).collect(),
            ));
        }
        let shortest = torus
            .iter()
            .copied()
            .filter(|&side| side > 1)
            .min()
            .unwrap_or(1);
        torus
            .iter_mut()
            .filter(|side| **side > 1)
            .for_each(|side| *side = fast_len(shortest * 3 / 2).max(*side));
    }
    ensure!(
        !worst.is_nan(),
        TooLarge,
        "the torus would have more than {MAX_SITES} sites"
    );
    Err(error!(
        Unsupported,
        "on the largest torus allowed, an eigenvalue is still {worst:.1e} of the greatest: the kernel reaches too far, or is not positive definite"
    ))
}

impl<T: Real> Plan<T> {
    fn new(model: &Model<T>) -> Result<Self> {
        let prior = model.only(|term| !term.has_data());
        let ([_], Some(Definition::Kernel(term))) = (
            &prior.terms[..],
            prior.terms.first().map(|term| term.definition()),
        ) else {
            return Err(error!(
                Unsupported,
                "the prior is not one stationary kernel"
            ));
        };
        let (grid, data) = (
            &model.shape,
            data_of(model, &crate::field::widen(&term.mean))?,
        );
        ensure!(
            data.len() <= MAX_DATA,
            TooLarge,
            "kriging is limited to {MAX_DATA} data, not {}",
            data.len()
        );
        memory::require(8.0 * data.len().pow(2) as f64, "the covariance of the data")?;
        let (torus, eigenvalues) = embed(&term.kernel, grid, prior.weights[0])?;
        let (count, sites) = (data.len(), shape::len(&torus) as f64);
        let mut lower = Vec::new();
        if count > 0 {
            lower =
                Covariance::of_kernel(&term.kernel, grid, prior.weights[0])?.of_data(grid, &data);
            f64::cholesky(
                MatMut::from_column_major_slice_mut(&mut lower, count, count),
                threads_for(count.pow(3) / 3),
            )
            .map_err(|datum| {
                error!(
                    NotPositiveDefinite,
                    "datum {datum} is so precise that round-off hides its noise"
                )
            })?;
        }
        let mut plan = Self {
            model: model.clone(),
            fft: Fft::new(&torus),
            amplitudes: eigenvalues
                .iter()
                .map(|value| T::of((value / (2.0 * sites)).sqrt()))
                .collect(),
            kriging: (
                Fft::new(&torus),
                eigenvalues.iter().map(|value| value / sites).collect(),
            ),
            places: shape::map(grid, |at| shape::index(&torus, at.iter().copied()) as u32),
            data,
            lower,
            mean: Vec::new(),
        };
        let mut mean = term.mean.clone();
        plan.krige(&mut mean, &mut Scratch::new(), |datum, _| {
            plan.data[datum].value
        });
        plan.mean = mean;
        Ok(plan)
    }

    /// `x += Σ Cᵀ (C Σ Cᵀ + R)⁻¹ residuals`.
    fn krige(
        &self,
        x: &mut [T],
        scratch: &mut Scratch<f64>,
        residual: impl Fn(usize, &[T]) -> f64,
    ) {
        let count = self.data.len();
        if count > 0 {
            scratch.with(count, |shares, scratch| {
                shares
                    .iter_mut()
                    .enumerate()
                    .for_each(|(datum, share)| *share = residual(datum, x));
                let lower = MatRef::from_column_major_slice(&self.lower, count, count);
                f64::solve_lower(
                    lower,
                    MatMut::from_column_major_slice_mut(shares, count, 1),
                    Par::Seq,
                );
                f64::solve_upper(
                    lower.transpose(),
                    MatMut::from_column_major_slice_mut(shares, count, 1),
                    Par::Seq,
                );
                let entries = self.data.iter().zip(&*shares).flat_map(|(datum, share)| {
                    datum
                        .row
                        .iter()
                        .map(move |&(site, weight)| (site, weight * share))
                });
                self.convolve(entries, scratch, |site, value| x[site] += T::of(value));
            });
        }
    }

    /// Multiplies a sparse field by the prior's covariance.
    fn convolve(
        &self,
        entries: impl Iterator<Item = (usize, f64)>,
        scratch: &mut Scratch<f64>,
        mut read: impl FnMut(usize, f64),
    ) {
        let (fft, eigenvalues) = &self.kriging;
        scratch.with(fft.sites(), |torus, scratch| {
            torus.fill(0.0);
            entries.for_each(|(site, value)| torus[self.places[site] as usize] += value);
            fft.filter(torus, scratch, |spectrum| {
                vector::update(spectrum, eigenvalues, |value, eigenvalue| {
                    value * eigenvalue
                })
            });
            self.places
                .iter()
                .enumerate()
                .for_each(|(site, &place)| read(site, torus[place as usize]));
        });
    }

    fn measure(&self, datum: usize, x: &[T]) -> f64 {
        self.data[datum]
            .row
            .iter()
            .map(|&(site, weight)| weight * x[site].widen())
            .sum()
    }

    fn draw(
        &self,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        (scratch, wide): &mut (Scratch<T>, Scratch<f64>),
    ) {
        scratch.with(
            2 * self.fft.frequencies() + self.fft.sites(),
            |room, scratch| {
                let (spectrum, torus) = room.split_at_mut(2 * self.fft.frequencies());
                self.fft.fill_white(noise, spectrum);
                vector::update(
                    complex_mut(spectrum),
                    &self.amplitudes,
                    |value, amplitude| value * amplitude,
                );
                self.fft.inverse(spectrum, torus, scratch);
                out.iter_mut()
                    .zip(&self.places)
                    .for_each(|(out, &place)| *out = torus[place as usize]);
            },
        );
        scratch.with(self.data.len(), |white, _| {
            noise.fill_normal(white);
            self.krige(out, wide, |datum, x| {
                white[datum].widen() / self.data[datum].precision.sqrt() - self.measure(datum, x)
            });
        });
        vector::add_scaled(out, 1.0, &self.mean);
    }
}

impl<T: Real, const D: usize> Sampler<T, D> for Embedding<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Exact
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        check_len(out, self.plan.mean.len())?;
        self.plan.draw(noise, out, &mut self.scratch);
        Ok(DrawInfo::default())
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        Field::new(self.shape, self.plan.mean.clone())
    }

    fn apply_covariance(&mut self, x: &mut [T]) -> Result<()> {
        let (plan, scratch) = (&*self.plan, &mut self.scratch.1);
        check_len(x, plan.mean.len())?;
        plan.convolve(
            crate::field::widen(x).into_iter().enumerate(),
            scratch,
            |site, value| x[site] = T::of(value),
        );
        plan.krige(x, scratch, |datum, x| -plan.measure(datum, x));
        Ok(())
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        self.plan = Arc::new(Plan::new(&self.plan.model.reweighted(weights)?)?);
        Ok(())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        Ok(Box::new(self.clone()))
    }
}
