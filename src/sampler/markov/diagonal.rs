//! Splittings whose left side `M` is diagonal: `x′ = x + M⁻¹(b − Q x + ξ)`, with `ξ ~ N(0, V)`.
//!
//! They converge if `2 M − Q` is definite, and then their mean is exact. So is their covariance if
//! `V = 2 M − Q`. If `V = c M` instead, the stationary precision is `(2 Q − Q M⁻¹ Q)/c`.
//!
//! | Chain | `M` | `V` | Source |
//! | --- | --- | --- | --- |
//! | Richardson | `I/ω` | `2 I/ω − Q` | Fox and Parker (2017) |
//! | Hogwild | `D`, the diagonal of `Q` | `D` | Johnson, Saunderson and Willsky (2013) |
//! | Clone | `D + 2 η I` | `2 M` | Bărbos, Caron, Giovannelli and Doucet (2017) |
//!
//! In Hogwild with larger blocks, `M` also has the lower triangle of `Q` within each block.

use std::sync::Arc;

use super::{Boxed, DEFAULT_BIAS, Transition, rhs_of};
use crate::error::ensure;
use crate::field::narrow;
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;
use crate::model::Model;
use crate::sampler::options::{Allowed, Key, Options};
use crate::sampler::precision::Precision;
use crate::sampler::reliable::Origin;
use crate::solve::lanczos;
use crate::{DrawInfo, Guarantee, Noise, Real, Result, Scratch, Term};

pub(in crate::sampler) const OMEGA: Key = Key::new("omega", Allowed::Between(0.0, f64::INFINITY));
pub(in crate::sampler) const BLOCK: Key = Key::new("block", Allowed::From(1));
pub(in crate::sampler) const ETA: Key = Key::new("eta", Allowed::AtLeast(0.0));

/// A rate this close to 1 counts as divergence, since the eigenvalue behind it is an estimate.
const MARGIN: f64 = 1e-6;

struct Plan<T> {
    q: Precision<T>,
    b: Vec<T>,
    /// The inverse of the diagonal of `M`.
    inverse: Vec<T>,
    /// The rest of `M`, with each row divided by its diagonal.
    lower: Option<Sparse>,
    noise: Perturbation<T>,
}

enum Perturbation<T> {
    /// The standard deviations of a diagonal `V`.
    White(Vec<T>),
    /// A model whose precision is `V`, so that its perturbation is `ξ`.
    Correlated(Model<T>),
}

#[derive(Clone)]
struct Diagonal<T>(Arc<Plan<T>>);

impl<T: Real> Plan<T> {
    /// With `V = c M`.
    fn new(q: Precision<T>, model: &Model<T>, m: &[f64], c: f64) -> Self {
        Self {
            q,
            b: rhs_of(model),
            inverse: m.iter().map(|m| T::of(m.recip())).collect(),
            lower: None,
            noise: Perturbation::White(m.iter().map(|m| T::of((c * m).sqrt())).collect()),
        }
    }

    fn boxed(self) -> Result<Boxed<T>> {
        Ok(Box::new(Diagonal(Arc::new(self))))
    }
}

/// The greatest eigenvalue of `M⁻¹ Q`, for a diagonal `M`.
fn greatest<T: Real>(q: &Precision<T>, m: &[f64]) -> Result<f64> {
    let scales: Vec<T> = narrow(&m.iter().map(|m| m.sqrt().recip()).collect::<Vec<_>>());
    let product = |x: &[T], out: &mut [T], scratch: &mut Scratch<T>| {
        scratch.with(x.len(), |scaled, scratch| {
            vector::update_with(scaled, x, &scales, |_, x, scale| x * scale);
            q.multiply(scaled, out, scratch)
        })?;
        vector::multiply(out, &scales);
        Ok(())
    };
    lanczos::greatest(&product, m.len())
}

fn require_convergence(greatest: f64) -> Result<()> {
    ensure!(
        greatest < 2.0 - MARGIN,
        Unsupported,
        "the chain diverges here, at the rate {:.3}",
        greatest - 1.0
    );
    Ok(())
}

/// The default `ω` is the fastest for which `V` is diagonally dominant, so that `ξ` needs no factor.
pub(in crate::sampler) fn richardson<T: Real>(
    model: &Model<T>,
    options: &Options,
    _: &Origin<T>,
) -> Result<Boxed<T>> {
    let (matrix, q, sites) = (model.sparse()?, Precision::new(model)?, model.sites());
    let omega = match options.number(OMEGA) {
        Some(omega) => omega,
        None => {
            let row_sum = |site| sparse::row(&matrix, site).map(|entry| entry.1.abs()).sum();
            let gershgorin = (0..sites).map(row_sum).fold(0.0, f64::max);
            let (least, most) =
                lanczos::extremes(&|x, out, scratch| q.multiply(x, out, scratch), sites, 0.05)?;
            2.0 / gershgorin.max(least + most)
        }
    };
    let m = vec![omega.recip(); sites];
    require_convergence(greatest(&q, &m)?)?;
    let v = sparse::weighted_sum(
        &[&sparse::diagonal_matrix(sites, |at| m[at]), &matrix],
        &[2.0, -1.0],
    );
    let noise = Model::new(&model.shape, model.boundary, vec![Term::from_sparse(v)])?;
    Plan {
        noise: Perturbation::Correlated(noise),
        ..Plan::new(q, model, &m, 1.0)
    }
    .boxed()
}

/// A block is a run of sites in row-major order, which is swept once in each step.
pub(in crate::sampler) fn hogwild<T: Real>(
    model: &Model<T>,
    options: &Options,
    _: &Origin<T>,
) -> Result<Boxed<T>> {
    let (d, sites) = (model.diagonal()?, model.sites());
    let mut plan = Plan::new(Precision::new(model)?, model, &d, 1.0);
    let Some(block) = options.count(BLOCK).filter(|&block| block > 1) else {
        require_convergence(greatest(&plan.q, &d)?)?;
        return plan.boxed();
    };
    let matrix = model.sparse()?;
    let part = |value: &dyn Fn(usize, usize, f64) -> Option<f64>| {
        sparse::from_rows(sites, sites, |i, entries| {
            entries.extend(
                sparse::row(&matrix, i).filter_map(|(j, entry)| Some((j, value(i, j, entry)?))),
            );
        })
    };
    // `M + Mᵀ − Q` is `2 D` less the diagonal and the couplings between blocks.
    let between = part(&|i, j, entry| {
        (i == j || i / block != j / block).then(|| entry / (d[i] * d[j]).sqrt())
    });
    let product = |x: &[f64], out: &mut [f64], _: &mut Scratch<f64>| {
        out.fill(0.0);
        sparse::add_product(out, 1.0, &between, x);
        Ok(())
    };
    require_convergence(lanczos::greatest(&product, sites)?)?;
    plan.lower = Some(part(&|i, j, entry| {
        (j < i && i / block == j / block).then(|| entry / d[i])
    }));
    plan.boxed()
}

/// A variance is too great by at most the factor `1/(1 − λ/2)`, for the greatest eigenvalue of `M⁻¹ Q`.
pub(in crate::sampler) fn clone<T: Real>(
    model: &Model<T>,
    options: &Options,
    _: &Origin<T>,
) -> Result<Boxed<T>> {
    let (q, mut m) = (Precision::new(model)?, model.diagonal()?);
    let eta = match options.number(ETA) {
        Some(eta) => eta,
        None => {
            let least = m.iter().copied().fold(f64::INFINITY, f64::min);
            let needed =
                greatest(&q, &vec![1.0; m.len()])? * (1.0 + DEFAULT_BIAS) / (2.0 * DEFAULT_BIAS);
            (needed - least) / 2.0
        }
    };
    m.iter_mut().for_each(|m| *m += 2.0 * eta);
    require_convergence(greatest(&q, &m)?)?;
    Plan::new(q, model, &m, 2.0).boxed()
}

impl<T: Real> Transition<T> for Diagonal<T> {
    fn step(
        &mut self,
        x: &mut [T],
        noise: &mut dyn Noise<T>,
        [scratch, _]: &mut [Scratch<T>; 2],
    ) -> Result<DrawInfo> {
        let plan = &*self.0;
        scratch.with(2 * x.len(), |room, scratch| {
            let (change, product) = room.split_at_mut(x.len());
            match &plan.noise {
                Perturbation::White(sds) => {
                    noise.fill_normal(change);
                    vector::multiply(change, sds);
                }
                Perturbation::Correlated(model) => model.perturb(noise, change, scratch)?,
            }
            plan.q.multiply(x, product, scratch)?;
            vector::update_with(change, &plan.b, product, |xi, b, product| {
                xi + (b - product)
            });
            vector::multiply(change, &plan.inverse);
            if let Some(lower) = &plan.lower {
                for site in 0..x.len() {
                    change[site] =
                        T::of(change[site].widen() - sparse::row_dot(lower, site, change));
                }
            }
            vector::add_scaled(x, 1.0, change);
            Ok(DrawInfo::of_steps(1, 1))
        })
    }

    fn fork(&self) -> Result<Boxed<T>> {
        Ok(Box::new(self.clone()))
    }

    fn guarantee(&self) -> Guarantee {
        match self.0.noise {
            Perturbation::White(_) => Guarantee::Approximate,
            Perturbation::Correlated(_) => Guarantee::Chain,
        }
    }
}
