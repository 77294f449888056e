//! A view of large draws that needs only products with `Q`.
//!
//! For any `u`, the probe `v = Q u` gives `vᵀx` the variance `vᵀQ⁻¹v = uᵀQu`, with no solve. Directions
//! `u` that are orthonormal in the `Q`-norm thus give white coordinates, however roughly they were found.
//! Inverse iteration supplies the softest ones, where truncated solvers fail first.

use nalgebra::DMatrix;

use super::sample::{Lens, View};
use crate::error::{ensure, error};
use crate::field::{narrow, shape, widen};
use crate::linalg::vector::{add_scaled, dot, scale, update_with};
use crate::model::Model;
use crate::{Noise, Real, Result, Scratch, Stream};

/// The error of the mean, in standard deviations, that the solve aims for.
const MEAN_ERROR: f64 = 1e-4;
const MAX_STEPS: usize = 100_000;

/// Soft directions need not be accurate.
const ROUGH_STEPS: usize = 600;

type Named = (String, Vec<f64>);

pub(super) struct Probes<T> {
    model: Model<T>,
    diagonal: Vec<f64>,
    mean: Vec<f64>,
    round_off: f64,
    names: Vec<String>,
    /// `Q u` for each direction.
    probes: Vec<Vec<f64>>,
}

impl<T: Real> Probes<T> {
    pub(super) fn new(model: &Model<T>) -> Result<Self> {
        model.require_precision()?;
        let sites = model.sites();
        let mut diagonal = model.whole_rough_diagonal()?;
        // Only a constraint can hold an unknown that no term touches.
        let typical = diagonal.iter().sum::<f64>() / sites as f64;
        diagonal
            .iter_mut()
            .filter(|entry| **entry == 0.0 && model.constraints.is_some())
            .for_each(|entry| *entry = typical);
        ensure!(
            diagonal.iter().all(|&entry| entry > 0.0),
            NotPositiveDefinite,
            "the target leaves an unknown free, so it is no distribution"
        );
        let mut lens = Self {
            model: model.clone(),
            diagonal,
            mean: model
                .constraints
                .as_ref()
                .map_or_else(|| vec![0.0; sites], |constraints| constraints.solution()),
            round_off: 0.0,
            names: Vec::new(),
            probes: Vec::new(),
        };
        let scratch = &mut Scratch::new();
        let (directions, condition) = lens.directions(scratch)?;
        lens.orthonormalise(directions, scratch)?;
        let solve_error = lens.find_mean(scratch)?;
        let offset = lens
            .mean
            .iter()
            .zip(&lens.diagonal)
            .map(|(mean, diagonal)| mean * mean * diagonal)
            .sum::<f64>();
        lens.round_off = 2.0 * solve_error
            + 4.0 * T::EPS * (condition + offset.sqrt() + (condition * sites as f64).sqrt());
        Ok(lens)
    }

    /// The part of a vector along the directions that the constraints leave free.
    fn free(&self, mut vector: Vec<f64>) -> Vec<f64> {
        self.model
            .constraints
            .iter()
            .for_each(|constraints| constraints.project(&mut vector));
        vector
    }

    fn times(&self, x: &[f64], scratch: &mut Scratch<T>) -> Result<Vec<f64>> {
        scratch.with(2 * x.len(), |room, scratch| {
            let (input, product) = room.split_at_mut(x.len());
            input
                .iter_mut()
                .zip(x)
                .for_each(|(input, &x)| *input = T::of(x));
            self.model.apply(input, product, scratch)?;
            Ok(self.free(widen(product)))
        })
    }

    /// Textbook conjugate gradients, scaled by the diagonal. Also says whether the residual fell by `factor`.
    fn solve(
        &self,
        mut residual: Vec<f64>,
        factor: f64,
        most_steps: usize,
        scratch: &mut Scratch<T>,
    ) -> Result<(Vec<f64>, bool)> {
        let scaled = |residual: &[f64]| {
            self.free(
                residual
                    .iter()
                    .zip(&self.diagonal)
                    .map(|(value, entry)| value / entry)
                    .collect(),
            )
        };
        let (mut x, mut direction) = (vec![0.0; residual.len()], scaled(&residual));
        let mut size = dot(&residual, &direction);
        let goal = factor * factor * size;
        for _ in 0..most_steps {
            if size <= goal {
                break;
            }
            let product = self.times(&direction, scratch)?;
            let curvature = dot(&direction, &product);
            ensure!(
                curvature > 0.0,
                NotPositiveDefinite,
                "the target's precision matrix is not positive definite"
            );
            add_scaled(&mut x, size / curvature, &direction);
            add_scaled(&mut residual, -size / curvature, &product);
            let mut next = scaled(&residual);
            let before = std::mem::replace(&mut size, dot(&residual, &next));
            add_scaled(&mut next, size / before, &direction);
            direction = next;
        }
        Ok((x, size <= goal))
    }

    /// Refines the mean until a correction is negligible or stops shrinking, and returns the last one's size.
    fn find_mean(&mut self, scratch: &mut Scratch<T>) -> Result<f64> {
        let rhs = self.free(
            self.model
                .rhs()
                .map_or_else(|| vec![0.0; self.mean.len()], |rhs| widen(&rhs)),
        );
        let mut last = f64::INFINITY;
        loop {
            // Rounded first, so that the residual belongs to the very mean that is kept.
            self.mean = widen(&narrow::<T>(&self.mean));
            let mut residual = rhs.clone();
            add_scaled(&mut residual, -1.0, &self.times(&self.mean, scratch)?);
            let (correction, converged) = self.solve(residual.clone(), 1e-4, MAX_STEPS, scratch)?;
            if !converged {
                return Err(error!(
                    NotConverged,
                    "the harness could not find the target's mean in {MAX_STEPS} steps"
                ));
            }
            add_scaled(&mut self.mean, 1.0, &correction);
            let size = dot(&correction, &residual).abs().sqrt();
            if size <= MEAN_ERROR || size > last / 2.0 {
                return Ok(size);
            }
            last = size;
        }
    }

    /// Named directions from soft to stiff, and the condition number that they show.
    fn directions(&self, scratch: &mut Scratch<T>) -> Result<(Vec<Named>, f64)> {
        let sites = self.mean.len();
        let white = |draw: u64| {
            let mut values = vec![0.0; sites];
            Stream::new(u64::MAX, draw).fill_normal(&mut values);
            self.free(values)
        };
        let mut soft = Vec::new();
        for start in 0..if sites > 300_000 { 1 } else { 3 } {
            let mut direction = white(start);
            for _ in 0..3 {
                direction = self.solve(unit(direction), 0.03, ROUGH_STEPS, scratch)?.0;
                let weighted: f64 = direction
                    .iter()
                    .zip(&self.diagonal)
                    .map(|(value, entry)| value * value * entry)
                    .sum();
                soft.push((
                    dot(&direction, &self.times(&direction, scratch)?) / weighted,
                    direction.clone(),
                ));
            }
        }
        soft.sort_by(|a, b| a.0.total_cmp(&b.0));
        let condition = 4.0 / soft[0].0;
        ensure!(
            condition > 0.0 && condition * f64::EPSILON < 0.1,
            NotPositiveDefinite,
            "the target's precision matrix is singular"
        );
        let name = |rank: usize| {
            if rank == 0 {
                "the softest direction".into()
            } else {
                format!("soft direction {}", rank + 1)
            }
        };
        let mut directions: Vec<_> = soft
            .into_iter()
            .enumerate()
            .map(|(rank, soft)| (name(rank), soft.1))
            .collect();
        directions.push(("the constant field".into(), vec![1.0; sites]));
        directions.extend(
            (0..4).map(|draw| (format!("random direction {}", draw + 1), white(10 + draw))),
        );
        let middle = shape::index(
            &self.model.shape,
            self.model.shape.iter().map(|side| side / 2),
        );
        for site in [0, middle, sites - 1] {
            let impulse = (0..sites).map(|other| f64::from(other == site)).collect();
            directions.push((
                format!("site {}", shape::site_text(&self.model.shape, site)),
                impulse,
            ));
        }
        let mut stiff = white(20);
        for _ in 0..20 {
            stiff = unit(self.times(&stiff, scratch)?);
        }
        directions.push(("the stiffest direction".into(), stiff));
        Ok((directions, condition))
    }

    /// Gram–Schmidt in the `Q`-norm, twice over. A direction that adds nothing new is dropped.
    fn orthonormalise(&mut self, directions: Vec<Named>, scratch: &mut Scratch<T>) -> Result<()> {
        let mut kept: Vec<Vec<f64>> = Vec::new();
        for (name, direction) in directions {
            let mut direction = self.free(unit(direction));
            if dot(&direction, &direction) < 1e-6 {
                continue;
            }
            let before = dot(&direction, &self.times(&direction, scratch)?);
            for (earlier, probe) in kept.iter().zip(&self.probes).cycle().take(2 * kept.len()) {
                let overlap = dot(probe, &direction);
                add_scaled(&mut direction, -overlap, earlier);
            }
            let mut probe = self.times(&direction, scratch)?;
            let energy = dot(&direction, &probe);
            if energy > 1e-3 * before {
                scale(&mut direction, energy.sqrt().recip());
                scale(&mut probe, energy.sqrt().recip());
                kept.push(direction);
                self.probes.push(probe);
                self.names.push(name);
            }
        }
        Ok(())
    }
}

fn unit(mut vector: Vec<f64>) -> Vec<f64> {
    let length = dot(&vector, &vector).sqrt();
    scale(&mut vector, length.recip());
    vector
}

impl<T: Real> Lens<T> for Probes<T> {
    fn dimension(&self) -> usize {
        self.model.dimension()
    }

    fn names(&self) -> Vec<String> {
        self.names.clone()
    }

    fn round_off(&self) -> f64 {
        self.round_off
    }

    fn view(&self, draws: &[T]) -> Result<View> {
        let (mut coordinates, mut energies, mut scratch) = (Vec::new(), Vec::new(), Scratch::new());
        let mut strains = vec![0.0; self.mean.len()];
        for draw in draws.chunks_exact(self.mean.len()) {
            let residual: Vec<f64> = draw
                .iter()
                .zip(&self.mean)
                .map(|(value, mean)| value.widen() - mean)
                .collect();
            coordinates.extend(self.probes.iter().map(|probe| dot(probe, &residual)));
            let force = self.times(&residual, &mut scratch)?;
            energies.push(dot(&residual, &force));
            update_with(&mut strains, &force, &self.diagonal, |sum, force, entry| {
                sum + force * force / entry
            });
        }
        Ok(View {
            coordinates: DMatrix::from_vec(self.probes.len(), energies.len(), coordinates),
            energies,
            stray: None,
            strains,
        })
    }

    fn distance(&self, field: &[f64]) -> Result<f64> {
        let residual: Vec<f64> = field
            .iter()
            .zip(&self.mean)
            .map(|(value, mean)| value - mean)
            .collect();
        Ok(dot(&residual, &self.times(&residual, &mut Scratch::new())?).sqrt())
    }
}
