//! Polynomial approximations of the inverse square root.

use std::f64::consts::PI;
use std::sync::Arc;

use crate::error::{ensure, error};
use crate::linalg::fft::{Fft, complex};
use crate::linalg::{lanczos, vector};
use crate::model::Model;
use crate::sampler::options::{Allowed, Key, Options};
use crate::sampler::{check_len, reliable};
use crate::{DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch};

pub(in crate::sampler) const STEPS: Key = Key::new("steps", Allowed::From(1));

/// The error of a draw in the `Q`-norm, and the part of it that the polynomial may use. The rest is the mean's.
const TOLERANCE: f64 = 0.01;
const ALLOWED: f64 = 0.005;
const MAX_STEPS: usize = 1 << 15;

/// Draws `x = mean + p(Q) z`, with a polynomial `p(λ) ≈ 1/√λ` and no matrix. `Q` is first scaled to a unit diagonal.
///
/// - [`chebyshev`](Self::chebyshev) fixes `p` on an interval around the spectrum (Pereira and Desassis, 2018). The
///   interval comes from Lanczos's estimates, widened, so the tolerance rests on those.
/// - [`lanczos`](Self::lanczos) adapts `p` to each `z` (Chow and Saad, 2014). Its error in the `Q`-norm is at most the
///   residual of conjugate gradients on `Q y = z`, which the recurrence gives. It runs twice instead of storing a basis.
///
/// Either takes about `√κ` products with `Q`, and is within 0.01 standard deviations of an exact draw.
#[derive(Clone)]
pub struct SquareRoot<T, const D: usize> {
    shape: [usize; D],
    plan: Arc<Plan<T>>,
    work: Work,
    scratch: Scratch<T>,
}

struct Plan<T> {
    model: Model<T>,
    scales: Vec<T>,
    mean: Vec<T>,
    /// The interval's centre and half its length, and the Chebyshev coefficients.
    series: Option<(f64, f64, Vec<f64>)>,
}

#[derive(Clone, Default)]
struct Work {
    /// The size of the basis, if that is fixed.
    steps: Option<usize>,
    rows: Vec<lanczos::Row>,
    /// For each row: its coefficient in the draw, and its pivot and solution in a shifted solve.
    columns: Vec<[f64; 3]>,
}

impl<T: Real, const D: usize> SquareRoot<T, D> {
    /// With one polynomial for all draws.
    pub fn chebyshev(gaussian: &Gaussian<T, D>) -> Result<Self> {
        Self::new(gaussian, true)
    }

    /// With a polynomial for each draw.
    pub fn lanczos(gaussian: &Gaussian<T, D>) -> Result<Self> {
        Self::new(gaussian, false)
    }

    /// Lanczos's method with a basis of only this many vectors. The sampler is then approximate.
    pub fn truncated(gaussian: &Gaussian<T, D>, steps: usize) -> Result<Self> {
        ensure!(
            steps > 0,
            Invalid,
            "Lanczos's method needs at least one step"
        );
        let mut sampler = Self::lanczos(gaussian)?;
        sampler.work.steps = Some(steps);
        Ok(sampler)
    }

    pub(in crate::sampler) fn from_options(
        gaussian: &Gaussian<T, D>,
        options: &Options,
    ) -> Result<Self> {
        match options.count(STEPS) {
            Some(steps) => Self::truncated(gaussian, steps),
            None => Self::lanczos(gaussian),
        }
    }

    fn new(gaussian: &Gaussian<T, D>, fixed: bool) -> Result<Self> {
        let plan = Arc::new(Plan::new(gaussian.free_model()?, fixed)?);
        Ok(Self {
            shape: gaussian.shape(),
            plan,
            work: Work::default(),
            scratch: Scratch::new(),
        })
    }
}

impl<T: Real> Plan<T> {
    fn new(model: &Model<T>, fixed: bool) -> Result<Self> {
        let mean = reliable(model)?.mean()?.into_vec();
        let scales = model
            .whole_rough_diagonal()?
            .iter()
            .map(|entry| T::of(entry.sqrt().recip()))
            .collect();
        let mut plan = Self {
            model: model.clone(),
            scales,
            mean,
            series: None,
        };
        let (least, most) = lanczos::extremes(
            &|x, out, scratch| plan.apply(x, out, scratch),
            model.sites(),
            0.05,
        );
        let length = (model.sites() as f64).sqrt();
        let round_off = T::EPS * length * (most / least).sqrt();
        ensure!(
            round_off < ALLOWED,
            NotConverged,
            "round-off in {} would leave an error of about {round_off:.1e}; use f64",
            T::NAME
        );
        if fixed {
            // The noise is longer than `√N + 7` less than once in 10¹⁰ draws.
            plan.series = Some(series(least / 2.0, 1.05 * most, ALLOWED / (length + 7.0))?);
        }
        Ok(plan)
    }

    fn apply(&self, x: &[T], out: &mut [T], scratch: &mut Scratch<T>) {
        scratch.with(x.len(), |scaled, scratch| {
            vector::update_with(scaled, x, &self.scales, |_, x, scale| x * scale);
            self.model.apply(scaled, out, scratch);
        });
        vector::multiply(out, &self.scales);
    }

    fn draw(
        &self,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        work: &mut Work,
        scratch: &mut Scratch<T>,
    ) -> Result<DrawInfo> {
        check_len(out, self.mean.len())?;
        let info = scratch.with(out.len(), |white, scratch| {
            noise.fill_normal(white);
            out.fill(T::zero());
            match &self.series {
                Some(series) => Ok(self.sum_series(series, white, out, scratch)),
                None => self.project(white, out, work, scratch),
            }
        })?;
        vector::update_with(out, &self.scales, &self.mean, |value, scale, mean| {
            mean + scale * value
        });
        Ok(info)
    }

    fn sum_series(
        &self,
        (centre, reach, coefficients): &(f64, f64, Vec<f64>),
        white: &mut [T],
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> DrawInfo {
        scratch.with(2 * out.len(), |room, scratch| {
            let ((mut before, product), mut now) = (room.split_at_mut(out.len()), white);
            before.fill(T::zero());
            vector::add_scaled(out, coefficients[0], now);
            for (degree, &coefficient) in coefficients.iter().enumerate().skip(1) {
                self.apply(now, product, scratch);
                let (factor, centre) = (
                    T::of(if degree == 1 { 1.0 } else { 2.0 } / reach),
                    T::of(*centre),
                );
                vector::update_with(before, product, now, |before, product, now| {
                    factor * (product - centre * now) - before
                });
                std::mem::swap(&mut before, &mut now);
                vector::add_scaled(out, coefficient, now);
            }
        });
        DrawInfo {
            iterations: coefficients.len() - 1,
            ..DrawInfo::default()
        }
    }

    fn project(
        &self,
        white: &mut [T],
        out: &mut [T],
        work: &mut Work,
        scratch: &mut Scratch<T>,
    ) -> Result<DrawInfo> {
        let length = vector::dot(white, white).sqrt();
        if length == 0.0 {
            return Ok(DrawInfo::default());
        }
        vector::scale(white, length.recip());
        let product =
            |x: &[T], out: &mut [T], scratch: &mut Scratch<T>| self.apply(x, out, scratch);
        let (mut residual, mut lost) = (length, 0.0);
        work.rows.clear();
        work.rows.reserve(1024);
        lanczos::run(&product, white, scratch, |_, (diagonal, link)| {
            let pivot = diagonal - lost;
            (residual, lost) = (residual * link / pivot.abs(), link * link / pivot);
            work.rows.push((diagonal, link));
            let unfinished = match work.steps {
                Some(steps) => work.rows.len() < steps,
                None => residual > ALLOWED,
            };
            unfinished && work.rows.len() < MAX_STEPS
        });
        ensure!(
            work.rows.len() < MAX_STEPS,
            NotConverged,
            "Lanczos's method did not converge in {MAX_STEPS} steps"
        );
        work.inverse_root();
        let mut coefficients = work.columns.iter();
        lanczos::run(&product, white, scratch, |basis, _| {
            coefficients
                .next()
                .iter()
                .for_each(|column| vector::add_scaled(out, length * column[0], basis));
            coefficients.len() > 0
        });
        Ok(DrawInfo {
            iterations: 2 * work.rows.len(),
            error: Some(residual),
            rejections: 0,
        })
    }
}

impl Work {
    /// `T^(−½) e₁ = (2/π) ∫ (T + t²)⁻¹ e₁ dt`, by the trapezoidal rule in `ln t`, which is good to 10⁻¹¹.
    fn inverse_root(&mut self) {
        const STEP: f64 = 0.375;
        self.columns.clear();
        self.columns.reserve(self.rows.capacity());
        self.columns.resize(self.rows.len(), [0.0; 3]);
        for shift in (-100..=72).map(|node| (STEP * f64::from(node)).exp()) {
            let (mut lost, mut carried) = (0.0, 1.0);
            for ([_, pivot, solution], (diagonal, link)) in self.columns.iter_mut().zip(&self.rows)
            {
                (*pivot, *solution) = (1.0 / (diagonal + shift * shift - lost), carried);
                // Subnormal numbers are slow.
                (lost, carried) = (
                    link * link * *pivot,
                    if carried.abs() < 1e-100 {
                        0.0
                    } else {
                        -link * *pivot * carried
                    },
                );
            }
            let mut later = 0.0;
            for ([sum, pivot, solution], (_, link)) in self.columns.iter_mut().zip(&self.rows).rev()
            {
                later = (*solution - link * later) * *pivot;
                *sum += 2.0 / PI * STEP * shift * later;
            }
        }
    }
}

/// The shortest Chebyshev series of `1/√λ` with this relative error on an interval.
fn series(low: f64, high: f64, error: f64) -> Result<(f64, f64, Vec<f64>)> {
    let (centre, reach, nodes) = (
        (high + low) / 2.0,
        (high - low) / 2.0,
        (32.0 * (high / low).sqrt()) as usize,
    );
    let too_long = || {
        error!(
            NotConverged,
            "a condition number of {:.1e} needs too long a polynomial",
            high / low
        )
    };
    let nodes = Some(nodes.next_power_of_two())
        .filter(|&nodes| nodes <= 8 * MAX_STEPS)
        .ok_or_else(too_long)?;
    let values: Vec<f64> = (0..2 * nodes)
        .map(|node| {
            (centre + reach * (PI * node as f64 / nodes as f64).cos())
                .sqrt()
                .recip()
        })
        .collect();
    let mut coefficients: Vec<f64> = complex(&Fft::new(&[2 * nodes]).spectrum_of(&values))
        .iter()
        .map(|value| value.re / nodes as f64)
        .collect();
    coefficients[0] /= 2.0;
    let mut dropped = 0.0;
    while let Some(last) = coefficients.pop_if(|last| (dropped + last.abs()) * high.sqrt() <= error)
    {
        dropped += last.abs();
    }
    Ok((centre, reach, coefficients))
}

impl<T: Real, const D: usize> Sampler<T, D> for SquareRoot<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        match self.work.steps {
            Some(_) => Guarantee::Approximate,
            None => Guarantee::Tolerance(TOLERANCE),
        }
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        self.plan
            .draw(noise, out, &mut self.work, &mut self.scratch)
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        Field::new(self.shape, self.plan.mean.clone())
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        self.plan = Arc::new(Plan::new(
            &self.plan.model.reweighted(weights)?,
            self.plan.series.is_some(),
        )?);
        Ok(())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        Ok(Box::new(self.clone()))
    }
}
