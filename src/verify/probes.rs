//! A few directions of a large model, found with products and solves alone.
//!
//! For any `u`, the probe `v = Q u` gives `vᵀx` the variance `vᵀQ⁻¹v = uᵀQu`, with no solve.
//! Directions `u` that are orthonormal in the `Q`-norm thus give white coordinates, however roughly
//! they were found. Inverse iteration supplies the softest ones, where truncated solvers fail first.

use std::sync::Arc;

use faer::{Accum, MatMut, MatRef, Par};
use nalgebra::DMatrix;

use super::directions::{Directions, Projection};
use super::whitening::{ByPrecision, Precision};
use crate::error::ensure;
use crate::field::kernels::Kernels;
use crate::field::shape;
use crate::linalg::vector::{add_scaled, dot, scale, update_with};
use crate::model::Model;
use crate::solve::{Multigrid, Precondition};
use crate::{Error, Noise, Real, Result, Scratch, Stream};

/// The error of the mean, in standard deviations, that the solve aims for.
const MEAN_ERROR: f64 = 1e-4;

/// The factor by which a solve shrinks its residual, and the steps that it may take.
type Stop = (f64, usize);
const FOR_THE_MEAN: Stop = (1e-4, 100_000);

/// Soft directions need not be accurate.
const FOR_A_DIRECTION: Stop = (0.03, 600);

/// Beyond this many sites, inverse iteration has one start instead of three.
const MANY_SITES: usize = 200_000;

type Named = (String, Vec<f64>);

pub(super) struct Probes {
    solver: Arc<ByPrecision>,
    /// It serves the solves if the whitening's own root does not. Their residuals come from the terms.
    multigrid: Option<Multigrid>,
    mean: Vec<f64>,
    round_off: f64,
    names: Vec<String>,
    /// `Q u` for each direction, end to end.
    probes: Vec<f64>,
}

impl Probes {
    pub(super) fn new<T: Real>(solver: Arc<ByPrecision>, model: &Model<T>) -> Result<Self> {
        let grid = &model.shape;
        let wants_multigrid = !solver.solves() && model.constraints.is_none() && solver.is_slow();
        let sites = shape::len(grid);
        let mut probes = Self {
            mean: match &solver.precision.constraints {
                Some(constraints) => constraints.solution(),
                None => vec![0.0; sites],
            },
            multigrid: wants_multigrid.then(|| Multigrid::of(model).ok()).flatten(),
            solver,
            round_off: 0.0,
            names: Vec::new(),
            probes: Vec::new(),
        };
        let scratch = &mut Scratch::new();
        let (mut directions, condition) = probes.soft_directions(scratch)?;
        directions.extend(probes.other_directions(grid, scratch)?);
        probes.orthonormalise(directions, scratch)?;
        let solve_error = probes.find_mean(scratch)?;
        // A stable sampler rounds the matrix, the mean and each value of the draw.
        let offset = probes
            .precision()
            .scaled_square(&probes.mean, scratch)
            .sqrt();
        let magnified = condition + offset + (condition * sites as f64).sqrt();
        probes.multigrid = None;
        probes.round_off = 2.0 * solve_error + 4.0 * probes.precision().epsilon * magnified;
        Ok(probes)
    }

    fn precision(&self) -> &Precision {
        &self.solver.precision
    }

    /// The part of a vector along the directions that the constraints leave free.
    fn free(&self, mut vector: Vec<f64>) -> Vec<f64> {
        self.precision().project(&mut vector);
        vector
    }

    fn times(&self, x: &[f64], scratch: &mut Scratch<f64>) -> Result<Vec<f64>> {
        let mut product = vec![0.0; x.len()];
        self.precision().apply(x, &mut product, scratch)?;
        Ok(self.free(product))
    }

    fn white(&self, number: u64) -> Vec<f64> {
        let mut values = vec![0.0; self.mean.len()];
        Stream::new(u64::MAX, number).fill_normal(&mut values);
        self.free(values)
    }

    /// Textbook conjugate gradients, kept apart from the samplers'. It says whether it converged.
    fn solve(
        &self,
        mut r: Vec<f64>,
        (factor, max_steps): Stop,
        scratch: &mut Scratch<f64>,
    ) -> Result<(Vec<f64>, bool)> {
        let precondition = |r: &[f64], scratch: &mut Scratch<f64>| {
            let mut z = r.to_vec();
            match &self.multigrid {
                Some(multigrid) => multigrid.precondition(r, &mut z, scratch)?,
                None => self.solver.precondition(&mut z, scratch),
            }
            Ok::<_, Error>(self.free(z))
        };
        let mut p = precondition(&r, scratch)?;
        if self.solver.solves() {
            return Ok((p, true));
        }
        let mut x = vec![0.0; r.len()];
        let mut rz = dot(&r, &p);
        let goal = factor * factor * rz;
        for _ in 0..max_steps {
            if rz <= goal {
                break;
            }
            let product = self.times(&p, scratch)?;
            let curvature = dot(&p, &product);
            ensure!(
                curvature > 0.0,
                NotPositiveDefinite,
                "the target's precision matrix is not positive definite"
            );
            let alpha = rz / curvature;
            add_scaled(&mut x, alpha, &p);
            add_scaled(&mut r, -alpha, &product);
            let mut z = precondition(&r, scratch)?;
            let rz_next = dot(&r, &z);
            add_scaled(&mut z, rz_next / rz, &p);
            p = z;
            rz = rz_next;
        }
        Ok((x, rz <= goal))
    }

    /// Refines the mean until a correction is negligible or stops shrinking, and returns the last
    /// one's size. The residuals come from the terms' definitions.
    fn find_mean(&mut self, scratch: &mut Scratch<f64>) -> Result<f64> {
        let rhs = self.free(self.precision().rhs.clone());
        let in_f32 = self.precision().epsilon > f64::EPSILON;
        let mut last = f64::INFINITY;
        loop {
            // Rounded first, so that the residual belongs to the very mean that is kept.
            if in_f32 {
                for value in &mut self.mean {
                    *value = f64::from(*value as f32);
                }
            }
            let mut residual = rhs.clone();
            add_scaled(&mut residual, -1.0, &self.times(&self.mean, scratch)?);
            let (correction, converged) = self.solve(residual.clone(), FOR_THE_MEAN, scratch)?;
            ensure!(
                converged,
                NotConverged,
                "the harness could not find the target's mean in {} steps",
                FOR_THE_MEAN.1
            );
            add_scaled(&mut self.mean, 1.0, &correction);
            let size = dot(&correction, &residual).abs().sqrt();
            if size.is_nan() || size <= MEAN_ERROR || size > last / 2.0 {
                return Ok(size);
            }
            last = size;
        }
    }

    /// The iterates of inverse iteration from the softest, and the condition number that they show.
    fn soft_directions(&self, scratch: &mut Scratch<f64>) -> Result<(Vec<Named>, f64)> {
        let starts = if self.mean.len() > MANY_SITES { 1 } else { 3 };
        let mut soft = Vec::new();
        for start in 0..starts {
            let mut direction = self.white(start);
            for _ in 0..3 {
                direction = self.solve(unit(direction), FOR_A_DIRECTION, scratch)?.0;
                let energy = dot(&direction, &self.times(&direction, scratch)?);
                soft.push((
                    energy / self.precision().scaled_square(&direction, scratch),
                    direction.clone(),
                ));
            }
        }
        soft.sort_by(|a, b| a.0.total_cmp(&b.0));
        // A stencil that is scaled to a unit diagonal has eigenvalues up to about 4.
        let condition = 4.0 / soft[0].0;
        ensure!(
            condition > 0.0 && condition * f64::EPSILON < 0.1,
            NotPositiveDefinite,
            "the target's precision matrix is singular"
        );
        let name = |rank: usize| match rank {
            0 => "the softest direction".into(),
            _ => format!("soft direction {}", rank + 1),
        };
        let named = soft
            .into_iter()
            .enumerate()
            .map(|(rank, soft)| (name(rank), soft.1));
        Ok((named.collect(), condition))
    }

    fn other_directions(&self, grid: &[usize], scratch: &mut Scratch<f64>) -> Result<Vec<Named>> {
        let sites = self.mean.len();
        let mut directions = vec![("the constant field".into(), vec![1.0; sites])];
        for number in 0..4 {
            directions.push((
                format!("random direction {}", number + 1),
                self.white(10 + number),
            ));
        }
        let middle = shape::index(grid, grid.iter().map(|side| side / 2));
        for site in [0, middle, sites - 1] {
            let impulse = (0..sites).map(|other| f64::from(other == site)).collect();
            directions.push((format!("site {}", shape::site_text(grid, site)), impulse));
        }
        let mut stiff = self.white(20);
        for _ in 0..20 {
            stiff = unit(self.times(&stiff, scratch)?);
        }
        directions.push(("the stiffest direction".into(), stiff));
        Ok(directions)
    }

    /// Gram–Schmidt in the `Q`-norm, twice over. A direction that adds little that is new is dropped.
    fn orthonormalise(&mut self, directions: Vec<Named>, scratch: &mut Scratch<f64>) -> Result<()> {
        let mut kept: Vec<Vec<f64>> = Vec::new();
        for (name, direction) in directions {
            let mut direction = self.free(unit(direction));
            if dot(&direction, &direction) < 1e-6 {
                continue;
            }
            let before = dot(&direction, &self.times(&direction, scratch)?);
            for _ in 0..2 {
                for (earlier, probe) in kept.iter().zip(self.probes.chunks_exact(direction.len())) {
                    let overlap = dot(probe, &direction);
                    add_scaled(&mut direction, -overlap, earlier);
                }
            }
            let mut probe = self.times(&direction, scratch)?;
            let energy = dot(&direction, &probe);
            if energy > 1e-3 * before {
                scale(&mut direction, energy.sqrt().recip());
                scale(&mut probe, energy.sqrt().recip());
                kept.push(direction);
                self.probes.extend(probe);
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

impl Directions for Probes {
    fn mean(&self) -> &[f64] {
        &self.mean
    }

    fn dimension(&self) -> usize {
        let constraints = self.precision().constraints.as_ref();
        self.mean.len() - constraints.map_or(0, |constraints| constraints.len())
    }

    fn names(&self) -> Vec<String> {
        self.names.clone()
    }

    fn round_off(&self) -> f64 {
        self.round_off
    }

    fn precision_bound(&self) -> Vec<f64> {
        self.solver.precision_bound.clone()
    }

    fn project(&self, residuals: &[f64], scratch: &mut Scratch<f64>) -> Result<Projection> {
        let (precision, sites) = (self.precision(), self.mean.len());
        let (rows, count) = (self.names.len(), residuals.len() / sites);
        let mut coordinates = DMatrix::zeros(rows, count);
        f64::product(
            MatMut::from_column_major_slice_mut(coordinates.as_mut_slice(), rows, count),
            Accum::Replace,
            MatRef::from_column_major_slice(&self.probes, sites, rows).transpose(),
            MatRef::from_column_major_slice(residuals, sites, count),
            1.0,
            Par::Seq,
        );
        let mut energies = Vec::new();
        let mut strains = vec![0.0; sites];
        scratch.with(2 * sites, |room, scratch| {
            let (projected, product) = room.split_at_mut(sites);
            for mut e in residuals.chunks_exact(sites) {
                if precision.constraints.is_some() {
                    projected.copy_from_slice(e);
                    precision.project(projected);
                    e = projected;
                }
                precision.apply(e, product, scratch)?;
                precision.project(product);
                energies.push(dot(e, product));
                update_with(
                    &mut strains,
                    product,
                    &precision.diagonal,
                    |sum, value, entry| sum + value * value / entry,
                );
            }
            Ok(())
        })?;
        Ok(Projection {
            coordinates,
            energies,
            stray: None,
            strains,
        })
    }
}
