//! The two parts of `Q = Q₁ + Q₂`, and exact draws from a Gaussian that holds only one of them.

use crate::error::{ensure, error};
use crate::linalg::vector;
use crate::model::Model;
use crate::operator::Identity;
use crate::sampler::auto::choices_for;
use crate::sampler::options::Usage;
use crate::sampler::precision::pointwise;
use crate::{Gaussian, Method, Noise, Real, Result, Sampler, Spec, Term};

/// The data and the prior. Where no term has data, the last is taken for them.
pub(super) fn parts<T: Real>(model: &Model<T>) -> Result<[Model<T>; 2]> {
    let mut parts = [true, false].map(|is_data| model.only(|term| term.has_data() == is_data));
    if parts[0].terms.is_empty() {
        let [data, prior] = &mut parts;
        data.terms.extend(prior.terms.pop());
        data.weights.extend(prior.weights.pop());
    }
    ensure!(
        !parts[1].terms.is_empty(),
        Unsupported,
        "it needs both data and a prior"
    );
    Ok(parts)
}

/// The model with `I/ω` added to its precision.
pub(super) fn coupled<T: Real>(model: &Model<T>, omega: f64) -> Result<Model<T>> {
    let identity = Term::penalty(Identity::new(&model.shape[..])).weighted(omega.recip());
    let (term, weight) = identity.build(&model.shape, model.boundary)?;
    let mut coupled = model.clone();
    coupled.terms.push(term);
    coupled.weights.push(weight);
    coupled.check_weights(&coupled.weights)?;
    Ok(coupled)
}

/// The exact sampler that suits a part. With `solves`, it can also multiply by its covariance.
pub(super) fn exact<T: Real>(model: &Model<T>, solves: bool) -> Result<Box<dyn Sampler<T, 1>>> {
    let method = match choices_for(model, None)[0].method {
        Method::Po => Method::Cholesky,
        Method::Embedding if solves => Method::Dense,
        method => method,
    };
    let outcome = Spec::from(method).build_for(&Gaussian::flat(model.clone()), Usage::Alone);
    outcome.map_err(|cause| {
        let cause = cause.to_string();
        let cause = cause
            .lines()
            .next()
            .unwrap_or_default()
            .replace("cannot serve this problem", "cannot");
        error!(
            Unsupported,
            "it needs exact draws from a part of the model, and {cause}"
        )
    })
}

/// Draws from the Gaussian of precision `P` and mean `P⁻¹(b + r)`, for any `r`.
pub(super) enum Conditional<T> {
    /// `b`, and the standard deviations.
    Diagonal(Vec<T>, Vec<T>),
    Exact(Box<dyn Sampler<T, 1>>),
}

impl<T: Real> Conditional<T> {
    pub(super) fn new(model: &Model<T>) -> Result<Self> {
        Ok(match pointwise(model) {
            Some(diagonal) => {
                let sds = diagonal.iter().map(|entry| T::of(entry.sqrt().recip()));
                Self::Diagonal(super::rhs_of(model), sds.collect())
            }
            None => Self::Exact(exact(model, true)?),
        })
    }

    /// It destroys `r`.
    pub(super) fn draw(
        &mut self,
        r: &mut [T],
        noise: &mut dyn Noise<T>,
        out: &mut [T],
    ) -> Result<()> {
        match self {
            Self::Diagonal(b, sds) => {
                noise.fill_normal(out);
                vector::add_scaled(r, 1.0, b);
                vector::update_with(out, r, sds, |z, r, sd| sd * (z + sd * r));
            }
            Self::Exact(sampler) => {
                sampler.draw_into(noise, out)?;
                sampler.apply_covariance(r)?;
                vector::add_scaled(out, 1.0, r);
            }
        }
        Ok(())
    }

    pub(super) fn fork(&self) -> Result<Self> {
        Ok(match self {
            Self::Diagonal(b, sds) => Self::Diagonal(b.clone(), sds.clone()),
            Self::Exact(sampler) => Self::Exact(sampler.fork()?),
        })
    }
}
