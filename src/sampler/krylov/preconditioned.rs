//! `Q` with a preconditioner `B ≈ Q⁻¹`, as the Krylov and the gradient samplers use it.
//!
//! Most have a factor, `B = FᵀF`. Then `Fᵀ A^−½ z` has the covariance `Q⁻¹`, for `A = F Q Fᵀ` and white
//! `z` (Chow and Saad, 2014). Multigrid has none, but it draws `y ~ N(0, B)`, and `A^−½ y` has that
//! covariance for `A = B Q`. This `A` is self-adjoint in the `Q` inner product.

use super::lanczos::Visit;
use super::multigrid::Cycle;
use crate::linalg::fft::Fft;
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector::{self, dot};
use crate::model::Model;
use crate::sampler::options::{Allowed, Key};
use crate::sampler::precision::{Filter, Precision};
use crate::solve::{Circulant, lanczos};
use crate::{Noise, Real, Result, Scratch, deadline};

pub(in crate::sampler) const PRECONDITIONER: Key = Key::new(
    "preconditioner",
    Allowed::Words(&[
        "auto",
        "none",
        "diagonal",
        "circulant",
        "gauss-seidel",
        "multigrid",
    ]),
);

/// The ends of a spectrum are found to within this share of themselves.
const ROUGH: f64 = 0.05;

pub(in crate::sampler) struct Preconditioned<T> {
    sites: usize,
    form: Form<T>,
}

enum Form<T> {
    Factored(Precision<T>, Factor<T>),
    Multigrid(Cycle),
}

/// `F`.
enum Factor<T> {
    Identity,
    Diagonal(Vec<T>),
    Circulant(Filter<T>),
    /// `D^½ (D + L)⁻¹`, for the diagonal `D` and the strict lower triangle `L`. With `Q` scaled to a
    /// unit diagonal, it keeps `L`, `Lᵀ` and the scales.
    GaussSeidel(Box<[Sparse; 2]>, Vec<T>),
}

impl<T: Real> Factor<T> {
    fn new(model: &Model<T>, name: &str) -> Result<Self> {
        let scales = |diagonal: &[f64]| {
            diagonal
                .iter()
                .map(|entry| T::of(entry.sqrt().recip()))
                .collect()
        };
        Ok(match name {
            "none" => Self::Identity,
            "circulant" => {
                model.require_transforms()?;
                let circulant = Circulant::of(model, &model.spectra(), Fft::new(&model.shape))?;
                let roots = circulant
                    .inverse_eigenvalues()
                    .iter()
                    .map(|inverse| inverse.widen().sqrt());
                Self::Circulant(Filter::new(&model.shape, roots.collect()))
            }
            "gauss-seidel" => {
                let q = model.sparse()?;
                let d = sparse::diagonal(&q);
                let lower = sparse::from_rows(d.len(), d.len(), |i, entries| {
                    let below = sparse::row(&q, i).filter(|entry| entry.0 < i);
                    entries.extend(below.map(|(j, value)| (j, value / (d[i] * d[j]).sqrt())));
                });
                let upper = lower.transpose();
                Self::GaussSeidel(Box::new([lower, upper]), scales(&d))
            }
            _ => Self::Diagonal(scales(&model.whole_rough_diagonal()?)),
        })
    }

    /// `x ← F x`, or `Fᵀ x`.
    fn apply(&self, x: &mut [T], transposed: bool, scratch: &mut Scratch<T>) {
        let substitute = |triangle: &Sparse, x: &mut [T], site: usize| {
            x[site] = T::of(x[site].widen() - sparse::row_dot(triangle, site, x))
        };
        match self {
            Self::Identity => {}
            Self::Diagonal(scales) => vector::multiply(x, scales),
            Self::Circulant(filter) => filter.apply(x, scratch),
            Self::GaussSeidel(triangles, scales) if transposed => {
                (0..x.len())
                    .rev()
                    .for_each(|site| substitute(&triangles[1], x, site));
                vector::multiply(x, scales);
            }
            Self::GaussSeidel(triangles, scales) => {
                vector::multiply(x, scales);
                (0..x.len()).for_each(|site| substitute(&triangles[0], x, site));
            }
        }
    }
}

impl<T: Real> Preconditioned<T> {
    /// `name` is a value of [`PRECONDITIONER`]. For `auto`, `of_po` is the one that `po` has chosen.
    pub(in crate::sampler) fn new(
        model: &Model<T>,
        name: &str,
        of_po: Option<&str>,
    ) -> Result<Self> {
        let name = match (name, of_po) {
            ("auto", Some("circulant with holes")) => "circulant",
            ("auto", of_po) => of_po.unwrap_or("diagonal"),
            _ => name,
        };
        let form = match name {
            "multigrid" => Form::Multigrid(Cycle::new(model)?),
            _ => Form::Factored(Precision::new(model)?, Factor::new(model, name)?),
        };
        Ok(Self {
            sites: model.sites(),
            form,
        })
    }

    pub(in crate::sampler) fn name(&self) -> &'static str {
        match &self.form {
            Form::Factored(_, Factor::Identity) => "none",
            Form::Factored(_, Factor::Diagonal(_)) => "diagonal",
            Form::Factored(_, Factor::Circulant(_)) => "circulant",
            Form::Factored(_, Factor::GaussSeidel(..)) => "gauss-seidel",
            Form::Multigrid(_) => "multigrid",
        }
    }

    /// The passes over `Q` in one product with `Q` and one with `B`.
    pub(in crate::sampler) fn products(&self) -> usize {
        match &self.form {
            Form::Factored(_, Factor::GaussSeidel(..)) => 2,
            Form::Factored(..) => 1,
            // Two sweeps and a residual.
            Form::Multigrid(_) => 4,
        }
    }

    /// `out ← Q x`.
    pub(in crate::sampler) fn multiply(
        &self,
        x: &[T],
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        match &self.form {
            Form::Factored(q, _) => q.multiply(x, out, scratch),
            Form::Multigrid(cycle) => {
                scratch.in_f64(x, out, 0, |x, out, _| cycle.matrix().multiply(x, out));
                deadline::check()
            }
        }
    }

    /// `z ← B r`.
    pub(in crate::sampler) fn precondition(&self, r: &[T], z: &mut [T], scratch: &mut Scratch<T>) {
        match &self.form {
            Form::Factored(_, factor) => {
                z.copy_from_slice(r);
                factor.apply(z, false, scratch);
                factor.apply(z, true, scratch);
            }
            Form::Multigrid(cycle) => cycle.apply(r, z, scratch),
        }
    }

    /// Writes a draw from `N(0, B)`.
    pub(in crate::sampler) fn draw(
        &self,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        scratch: &mut [Scratch<T>; 2],
    ) {
        self.start(noise, out, scratch);
        self.finish(out, &mut scratch[0]);
    }

    /// Writes the vector to which `A^−½` is applied.
    pub(super) fn start(
        &self,
        noise: &mut dyn Noise<T>,
        z: &mut [T],
        scratch: &mut [Scratch<T>; 2],
    ) {
        match &self.form {
            Form::Factored(..) => noise.fill_normal(z),
            Form::Multigrid(cycle) => cycle.draw(noise, z, scratch),
        }
    }

    /// Turns `A^−½ z` into a draw from `N(0, Q⁻¹)`.
    pub(super) fn finish(&self, x: &mut [T], scratch: &mut Scratch<T>) {
        if let Form::Factored(_, factor) = &self.form {
            factor.apply(x, true, scratch);
        }
    }

    /// `out ← A x`.
    pub(super) fn apply(&self, x: &[T], out: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        scratch.with(x.len(), |inner, scratch| {
            if let Form::Factored(q, factor) = &self.form {
                inner.copy_from_slice(x);
                factor.apply(inner, true, scratch);
                q.multiply(inner, out, scratch)?;
                factor.apply(out, false, scratch);
            } else {
                self.multiply(x, inner, scratch)?;
                self.precondition(inner, out, scratch);
            }
            Ok(())
        })
    }

    /// The least and the greatest eigenvalue of `A`, roughly and from inside.
    pub(in crate::sampler) fn extremes(&self) -> Result<(f64, f64)> {
        match &self.form {
            Form::Factored(..) => lanczos::extremes(
                &|x, out, scratch| self.apply(x, out, scratch),
                self.sites,
                ROUGH,
            ),
            Form::Multigrid(cycle) => Ok((cycle.least, 1.0)),
        }
    }

    /// The greatest alone, which takes far fewer steps.
    pub(in crate::sampler) fn greatest(&self) -> Result<f64> {
        match &self.form {
            Form::Factored(..) => {
                lanczos::greatest(&|x, out, scratch| self.apply(x, out, scratch), self.sites)
            }
            Form::Multigrid(_) => Ok(1.0),
        }
    }

    /// An error in the norm of `A`, over this, bounds the error of the draw in the norm of `Q`.
    pub(super) fn norm_ratio(&self) -> f64 {
        match &self.form {
            Form::Factored(..) => 1.0,
            Form::Multigrid(cycle) => (cycle.least / 2.0).sqrt(),
        }
    }

    /// The length of `z` in the inner product in which `A` is self-adjoint.
    pub(super) fn length(&self, z: &[T], scratch: &mut Scratch<T>) -> Result<f64> {
        if let Form::Factored(..) = self.form {
            return Ok(dot(z, z).sqrt());
        }
        scratch.with(z.len(), |product, scratch| {
            self.multiply(z, product, scratch)?;
            Ok(dot(z, product).sqrt())
        })
    }

    /// Shows `visit` Lanczos's basis for `A`, from a start of length 1.
    pub(super) fn lanczos(
        &self,
        start: &[T],
        scratch: &mut Scratch<T>,
        visit: &mut Visit<T>,
    ) -> Result<()> {
        if let Form::Factored(..) = self.form {
            return lanczos::run(
                &|x, out, scratch| self.apply(x, out, scratch),
                start,
                scratch,
                visit,
            );
        }
        // `βⱼ vⱼ₊₁ = B Q vⱼ − αⱼ vⱼ − βⱼ₋₁ vⱼ₋₁`, with `vᵢᵀQ vⱼ = δᵢⱼ`.
        scratch.with(4 * start.len(), |room, scratch| {
            let (mut previous, room) = room.split_at_mut(start.len());
            let (mut v, room) = room.split_at_mut(start.len());
            let (mut next, product) = room.split_at_mut(start.len());
            previous.fill(T::zero());
            v.copy_from_slice(start);
            self.multiply(v, product, scratch)?;
            let mut beta = 0.0;
            loop {
                self.precondition(product, next, scratch);
                vector::add_scaled(next, -beta, previous);
                let alpha = dot(product, next);
                vector::add_scaled(next, -alpha, v);
                self.multiply(next, product, scratch)?;
                beta = dot(next, product).max(0.0).sqrt();
                // If `β` is round-off, the basis spans an invariant subspace.
                if !(visit(v, (alpha, beta)) && beta > T::EPS * alpha) {
                    return Ok(());
                }
                vector::scale(next, beta.recip());
                vector::scale(product, beta.recip());
                (previous, v, next) = (v, next, previous);
            }
        })
    }
}
