//! Data augmentation, for `Q = Q₁ + Q₂` and `b = b₁ + b₂`: the data and the prior.
//!
//! An auxiliary `u` parts the two, so that `x` given `u` is easy to draw. Write `N_c(r, P)` for the
//! Gaussian of precision `P` and mean `P⁻¹r`, and `R = I/ω − Q₁`.
//!
//! | Chain | `u` given `x` | `x` given `u` |
//! | --- | --- | --- |
//! | EDA | `N(R x, R)` | `N_c(b + u, Q₂ + I/ω)` |
//! | EDA on the data, for `Q₁ = HᵀW H` and `T = λ I − W` | `N(T H x, T)` | `N_c(b + Hᵀu, Q₂ + λ HᵀH)` |
//! | GEDA | One Gibbs step towards `N(x, R⁻¹)` | `N_c(b + R u, Q₂ + I/ω)` |
//! | Split Gibbs | `N_c(b₁ + x/ω, Q₁ + I/ω)` | `N_c(b₂ + u/ω, Q₂ + I/ω)` |
//!
//! The first three are exact (Marnissi, Chouzenoux, Benazza-Benyahia and Pesquet, 2018). Split Gibbs
//! has a bias of the order of `ω` (Vono, Dobigeon and Chainais, 2019).

use std::sync::Arc;

use super::conditional::{Conditional, coupled, parts};
use super::remainder::{Remainder, norm_of};
use super::{Boxed, DEFAULT_BIAS, Transition, rhs_of};
use crate::error::{ensure, error};
use crate::linalg::vector;
use crate::model::Model;
use crate::model::quadratic::Definition;
use crate::sampler::auto::choices_for;
use crate::sampler::options::{Allowed, Key, Options};
use crate::sampler::precision::Precision;
use crate::sampler::reliable::Origin;
use crate::{DrawInfo, Guarantee, Method, Noise, Real, Result, Scratch};

pub(in crate::sampler) const OMEGA: Key = Key::new("omega", Allowed::Between(0.0, f64::INFINITY));
const LAMBDA: Key = Key::new("lambda", Allowed::Between(0.0, f64::INFINITY));
pub(in crate::sampler) const EDA_KEYS: &[Key] = &[OMEGA, LAMBDA];

pub(super) struct Augmented<T> {
    data: Model<T>,
    /// `b₁`.
    rhs: Arc<[T]>,
    pub(super) auxiliary: Auxiliary<T>,
    /// The law of `x` given `u`, but for what `u` adds to its right-hand side.
    field: Conditional<T>,
}

pub(super) enum Auxiliary<T> {
    Eda(Arc<Remainder<T>>),
    /// The root of `T` for each term of the data.
    OnData(Arc<[Vec<T>]>),
    /// With `u`, and whether it belongs to the present state.
    Geda(Arc<Remainder<T>>, Vec<T>, bool),
    /// With `ω`.
    Split(Conditional<T>, f64),
}

impl<T: Real> Augmented<T> {
    fn new(data: Model<T>, auxiliary: Auxiliary<T>, given: &Model<T>) -> Result<Self> {
        Ok(Self {
            rhs: rhs_of(&data).into(),
            data,
            auxiliary,
            field: Conditional::new(given)?,
        })
    }

    pub(super) fn geda(model: &Model<T>, omega: Option<f64>) -> Result<Self> {
        let [data, prior] = parts(model)?;
        let remainder = Remainder::new(&data, omega, -0.5)?;
        let given = coupled(&prior, remainder.omega)?;
        let u = vec![T::zero(); model.sites()];
        Self::new(data, Auxiliary::Geda(Arc::new(remainder), u, false), &given)
    }
}

/// With neither option, it works on the data if that makes the draw of `x` a Fourier transform.
pub(in crate::sampler) fn eda<T: Real>(
    model: &Model<T>,
    options: &Options,
    _: &Origin<T>,
) -> Result<Boxed<T>> {
    let [data, prior] = parts(model)?;
    let (omega, lambda) = (options.number(OMEGA), options.number(LAMBDA));
    ensure!(
        omega.is_none() || lambda.is_none(),
        Invalid,
        "`omega` augments the field and `lambda` the data, so give only one"
    );
    if omega.is_none() {
        let outcome = on_data(&data, &prior, lambda);
        let is_easy =
            |(_, given): &(_, Model<T>)| choices_for(given, None)[0].method == Method::Fourier;
        if lambda.is_some() || outcome.as_ref().is_ok_and(is_easy) {
            let (roots, given) = outcome?;
            return Ok(Box::new(Augmented::new(
                data,
                Auxiliary::OnData(roots.into()),
                &given,
            )?));
        }
    }
    let remainder = Remainder::new(&data, omega, 0.5)?;
    let given = coupled(&prior, remainder.omega)?;
    Ok(Box::new(Augmented::new(
        data,
        Auxiliary::Eda(Arc::new(remainder)),
        &given,
    )?))
}

/// The root of each term's `T`, and the model of `Q₂ + λ HᵀH`. By default, `λ` is a term's greatest
/// precision.
fn on_data<T: Real>(
    data: &Model<T>,
    prior: &Model<T>,
    lambda: Option<f64>,
) -> Result<(Vec<Vec<T>>, Model<T>)> {
    let mut given = prior.clone();
    let mut roots = Vec::new();
    for (term, weight) in data.weighted_terms() {
        let (Definition::Measurement { noise, target, .. }, Some(even)) =
            (term.definition(), term.with_white_noise())
        else {
            return Err(error!(
                Unsupported,
                "`lambda` needs measurements with independent noise"
            ));
        };
        let precisions =
            || (0..target.len()).map(|datum| weight * noise.precision(datum).unwrap_or(0.0));
        let greatest = precisions().fold(0.0, f64::max);
        let lambda = lambda.unwrap_or(greatest);
        ensure!(
            lambda >= greatest && lambda > 0.0,
            Unsupported,
            "`lambda` must be at least {greatest} here"
        );
        roots.push(precisions().map(|w| T::of((lambda - w).sqrt())).collect());
        given.terms.push(even);
        given.weights.push(lambda);
    }
    Ok((roots, given))
}

pub(in crate::sampler) fn geda<T: Real>(
    model: &Model<T>,
    options: &Options,
    _: &Origin<T>,
) -> Result<Boxed<T>> {
    Ok(Box::new(Augmented::geda(model, options.number(OMEGA))?))
}

/// A variance is too great by at most the factor `1 + ω ‖Q₁‖`.
pub(in crate::sampler) fn split_gibbs<T: Real>(
    model: &Model<T>,
    options: &Options,
    _: &Origin<T>,
) -> Result<Boxed<T>> {
    let [data, prior] = parts(model)?;
    let omega = match options.number(OMEGA) {
        Some(omega) => omega,
        None => DEFAULT_BIAS / norm_of(&Precision::new(&data)?, model.sites())?,
    };
    let auxiliary = Auxiliary::Split(Conditional::new(&coupled(&data, omega)?)?, omega);
    Ok(Box::new(Augmented::new(
        data,
        auxiliary,
        &coupled(&prior, omega)?,
    )?))
}

/// `r += Hᵀu`, with `u ~ N(T H x, T)`.
fn add_data_share<T: Real>(
    term: Definition<T>,
    root: &[T],
    x: &[T],
    noise: &mut dyn Noise<T>,
    r: &mut [T],
    scratch: &mut Scratch<T>,
) -> Result<()> {
    let Definition::Measurement { operator, .. } = term else {
        return Ok(());
    };
    scratch.with(2 * root.len() + x.len(), |room, scratch| {
        let (u, room) = room.split_at_mut(root.len());
        let (z, share) = room.split_at_mut(root.len());
        operator.try_apply(x, u, scratch)?;
        noise.fill_normal(z);
        vector::update_with(u, z, root, |seen, z, root| root * (root * seen + z));
        operator.try_apply_adjoint(u, share, scratch)?;
        vector::add_scaled(r, 1.0, share);
        Ok(())
    })
}

impl<T: Real> Transition<T> for Augmented<T> {
    fn step(
        &mut self,
        x: &mut [T],
        noise: &mut dyn Noise<T>,
        [scratch, _]: &mut [Scratch<T>; 2],
    ) -> Result<DrawInfo> {
        scratch.with(2 * x.len(), |room, scratch| {
            // `r` becomes what `u` and the data add to the right-hand side.
            let (r, work) = room.split_at_mut(x.len());
            let mut products = 0;
            match &mut self.auxiliary {
                Auxiliary::Eda(remainder) => {
                    remainder.multiply(x, r, scratch)?;
                    noise.fill_normal(work);
                    products = 1 + remainder.add_root(work, r, scratch)?;
                }
                Auxiliary::OnData(roots) => {
                    r.fill(T::zero());
                    for (term, root) in self.data.terms.iter().zip(roots.iter()) {
                        add_data_share(term.definition(), root, x, noise, r, scratch)?;
                    }
                    products = 1;
                }
                Auxiliary::Geda(remainder, u, is_current) => {
                    // The chain's state is the pair, so a new `x` needs a `u` from `N(x, R⁻¹)`.
                    if !*is_current {
                        u.copy_from_slice(x);
                        noise.fill_normal(work);
                        products = remainder.add_root(work, u, scratch)?;
                        *is_current = true;
                    }
                    // For `v = H u + W^−½ z`, `HᵀW (v − H x)` is `Q₁ (u − x)` plus a draw from `N(0, Q₁)`.
                    let omega = remainder.omega;
                    vector::add_scaled(u, -1.0, x);
                    remainder.data.multiply(u, r, scratch)?;
                    self.data.perturb(noise, work, scratch)?;
                    vector::add_scaled(r, 1.0, work);
                    noise.fill_normal(u);
                    let (scale, sd) = (T::of(omega), T::of(omega.sqrt()));
                    vector::update_with(u, x, r, |z, x, pull| x + scale * pull + sd * z);
                    remainder.multiply(u, r, scratch)?;
                    products += 2;
                }
                Auxiliary::Split(of_u, omega) => {
                    work.copy_from_slice(x);
                    vector::scale(work, omega.recip());
                    of_u.draw(work, noise, r)?;
                    vector::scale(r, omega.recip());
                }
            }
            if !matches!(self.auxiliary, Auxiliary::Split(..)) {
                vector::add_scaled(r, 1.0, &self.rhs);
            }
            self.field.draw(r, noise, x)?;
            Ok(DrawInfo::of_steps(1, products))
        })
    }

    fn fork(&self) -> Result<Boxed<T>> {
        let auxiliary = match &self.auxiliary {
            Auxiliary::Eda(remainder) => Auxiliary::Eda(remainder.clone()),
            Auxiliary::OnData(roots) => Auxiliary::OnData(roots.clone()),
            Auxiliary::Geda(remainder, u, is_current) => {
                Auxiliary::Geda(remainder.clone(), u.clone(), *is_current)
            }
            Auxiliary::Split(of_u, omega) => Auxiliary::Split(of_u.fork()?, *omega),
        };
        Ok(Box::new(Self {
            data: self.data.clone(),
            rhs: self.rhs.clone(),
            auxiliary,
            field: self.field.fork()?,
        }))
    }

    fn forget(&mut self) {
        if let Auxiliary::Geda(_, _, is_current) = &mut self.auxiliary {
            *is_current = false;
        }
    }

    fn guarantee(&self) -> Guarantee {
        if self.keeps_mean() {
            Guarantee::Chain
        } else {
            Guarantee::Approximate
        }
    }

    fn keeps_mean(&self) -> bool {
        !matches!(self.auxiliary, Auxiliary::Split(..))
    }
}
