//! A multigrid preconditioner `B` that can also draw from `N(0, B)`.
//!
//! `B` is a V-cycle of Gauss–Seidel sweeps. It has no square factor, but its second half, run with
//! noise, gives such a draw.

use crate::linalg::rows::Rows;
use crate::linalg::vector;
use crate::model::Model;
use crate::sampler::interface::fill_widened;
use crate::solve::multigrid::{Design, Hierarchy, Spline, Sweeps};
use crate::solve::{ConjugateGradients, Goal, Precondition, System};
use crate::{Noise, Real, Result, Scratch, Stream};

pub(super) struct Cycle {
    sweeps: Sweeps,
    /// An estimate of the least eigenvalue of `B Q`. None is above 1.
    pub least: f64,
}

impl Cycle {
    pub(super) fn new<T: Real>(model: &Model<T>) -> Result<Self> {
        let design = Design {
            splines: [Spline::Linear, Spline::Quadratic],
            avoids_data: true,
            coarsest: 1,
        };
        let sweeps = Sweeps::new(Hierarchy::new(model.local()?, design)?, None, 1.0, 1)?;
        let mut cycle = Self { sweeps, least: 0.0 };
        // The same calibration as `po` has.
        let mut b = vec![0.0; model.sites()];
        Stream::new(0, 0).fill_normal(&mut b);
        vector::update(&mut b, &cycle.matrix().diagonal, |z, entry| {
            z * entry.sqrt()
        });
        let mut solver = ConjugateGradients::new(Goal::Residual(1e-4));
        solver.solve(&cycle, &cycle, &b, &mut vec![0.0; b.len()])?;
        cycle.least = solver.least_ritz_value().unwrap_or(1.0);
        Ok(cycle)
    }

    /// `Q`.
    pub(super) fn matrix(&self) -> &Rows {
        self.sweeps.matrix()
    }

    /// `z ← B r`.
    pub(super) fn apply<T: Real>(&self, r: &[T], z: &mut [T], scratch: &mut Scratch<T>) {
        scratch.in_f64(r, z, self.sweeps.room(), |r, z, room| {
            z.fill(0.0);
            self.sweeps.cycle(0, z, (r, &[]), None, room);
        });
    }

    /// Writes a draw from `N(0, B)`. The second workspace is for the noise.
    pub(super) fn draw<T: Real>(
        &self,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        [scratch, for_noise]: &mut [Scratch<T>; 2],
    ) {
        scratch.in_f64(&[], out, out.len() + self.sweeps.room(), |_, y, room| {
            let white = &mut |z: &mut [f64]| fill_widened(noise, z, for_noise);
            self.sweeps.draw_upwards(0, y, white, room);
        });
    }
}

impl System<f64> for Cycle {
    fn size(&self) -> usize {
        self.matrix().len()
    }

    fn multiply(&self, x: &[f64], out: &mut [f64], _: &mut Scratch<f64>) -> Result<()> {
        self.matrix().multiply(x, out);
        Ok(())
    }
}

impl Precondition<f64> for Cycle {
    fn precondition(&self, r: &[f64], z: &mut [f64], scratch: &mut Scratch<f64>) -> Result<()> {
        self.apply(r, z, scratch);
        Ok(())
    }
}
