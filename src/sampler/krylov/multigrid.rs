//! Lanczos's method, preconditioned by multigrid.
//!
//! Let `B` be a V-cycle of Gauss–Seidel sweeps. It has no square factor, but its second half, run with
//! noise, draws `y ~ N(0, B)`. Then `(B Q)^−½ y` has the covariance `(B Q)⁻¹B = Q⁻¹`. `B Q` is
//! self-adjoint in the `Q` inner product, so the recurrence runs in that one.

use super::lanczos::{Projection, Visit};
use crate::linalg::vector::{self, dot};
use crate::model::Model;
use crate::solve::multigrid::{Design, Hierarchy, Spline, Sweeps};
use crate::solve::{ConjugateGradients, Goal, Precondition, System};
use crate::{DrawInfo, Noise, Real, Result, Scratch, Stream};

pub(super) struct Cycle {
    sweeps: Sweeps,
    /// A number below the spectrum of `B Q`.
    mu: f64,
}

impl Cycle {
    pub(super) fn new<T: Real>(model: &Model<T>) -> Result<Self> {
        let design = Design {
            splines: [Spline::Linear, Spline::Quadratic],
            avoids_data: true,
            coarsest: 1,
        };
        let sweeps = Sweeps::new(Hierarchy::new(model.local()?, design)?, None, 1.0, 1)?;
        let mut cycle = Self { sweeps, mu: 0.0 };
        // The same calibration as `po` has.
        let mut b = vec![0.0; model.sites()];
        Stream::new(0, 0).fill_normal(&mut b);
        vector::update(&mut b, &cycle.sweeps.matrix().diagonal, |z, entry| {
            z * entry.sqrt()
        });
        let mut solver = ConjugateGradients::new(Goal::Residual(1e-4));
        solver.solve(&cycle, &cycle, &b, &mut vec![0.0; b.len()])?;
        cycle.mu = solver.least_ritz_value().unwrap_or(1.0) / 2.0;
        Ok(cycle)
    }

    pub(super) fn room(&self) -> usize {
        5 * self.size() + self.sweeps.room()
    }

    /// Writes a draw from `N(0, Q⁻¹)`, with at most this error in the `Q`-norm.
    pub(super) fn draw(
        &self,
        white: &mut dyn FnMut(&mut [f64]),
        tolerance: f64,
        out: &mut [f64],
        projection: &mut Projection,
        room: &mut [f64],
    ) -> Result<DrawInfo> {
        let (y, room) = room.split_at_mut(out.len());
        self.sweeps.draw_upwards(0, y, white, room);
        self.sweeps.matrix().multiply(y, out);
        let length = dot(y, out).sqrt();
        out.fill(0.0);
        if length == 0.0 {
            return Ok(DrawInfo::default());
        }
        vector::scale(y, length.recip());
        // The projection bounds the error in the norm of `Q B Q`, which is at least `√μ` times this one.
        let root = self.mu.sqrt();
        let mut run = |visit: &mut Visit<f64>| {
            self.run(y, visit, room);
            Ok(())
        };
        let mut info = projection.add_from(&mut run, length, tolerance * root, out)?;
        info.error = info.error.map(|error| error / root);
        Ok(info)
    }

    /// `βⱼ vⱼ₊₁ = B Q vⱼ − αⱼ vⱼ − βⱼ₋₁ vⱼ₋₁`, with `vᵢᵀQ vⱼ = δᵢⱼ`.
    fn run(&self, start: &[f64], visit: &mut Visit<f64>, room: &mut [f64]) {
        let (mut previous, room) = room.split_at_mut(start.len());
        let (mut v, room) = room.split_at_mut(start.len());
        let (mut next, room) = room.split_at_mut(start.len());
        let (product, room) = room.split_at_mut(start.len());
        previous.fill(0.0);
        v.copy_from_slice(start);
        self.sweeps.matrix().multiply(v, product);
        let mut beta = 0.0;
        loop {
            self.apply(product, next, room);
            vector::add_scaled(next, -beta, previous);
            let alpha = dot(product, next);
            vector::add_scaled(next, -alpha, v);
            self.sweeps.matrix().multiply(next, product);
            beta = dot(next, product).max(0.0).sqrt();
            // If `β` is round-off, the basis spans an invariant subspace.
            if !(visit(v, (alpha, beta)) && beta > f64::EPSILON * alpha) {
                return;
            }
            vector::scale(next, beta.recip());
            vector::scale(product, beta.recip());
            (previous, v, next) = (v, next, previous);
        }
    }

    /// `z ← B r`.
    fn apply(&self, r: &[f64], z: &mut [f64], room: &mut [f64]) {
        z.fill(0.0);
        self.sweeps.cycle(0, z, (r, &[]), None, room);
    }
}

impl System<f64> for Cycle {
    fn size(&self) -> usize {
        self.sweeps.matrix().len()
    }

    fn multiply(&self, x: &[f64], out: &mut [f64], _: &mut Scratch<f64>) -> Result<()> {
        self.sweeps.matrix().multiply(x, out);
        Ok(())
    }
}

impl Precondition<f64> for Cycle {
    fn precondition(&self, r: &[f64], z: &mut [f64], scratch: &mut Scratch<f64>) -> Result<()> {
        scratch.with(self.sweeps.room(), |room, _| self.apply(r, z, room));
        Ok(())
    }
}
