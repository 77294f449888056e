//! What a sampler of a spatial law prepares, and its draws in `f64`.

use std::sync::Arc;

use super::kriging::{Kriging, Solver};
use super::lanczos::Lanczos;
use super::prior::{Dense, Prior};
use super::product::Normals;
use super::torus::Torus;
use super::vecchia::Vecchia;
use crate::error::error;
use crate::linalg::vector;
use crate::model::spatial::{Coefficient, Law};
use crate::sampler::round_off::RoundOff;
use crate::sampler::spectral::kriging::{MAX_DATA, variances_are_affordable};
use crate::{DrawInfo, Result, Scratch};

pub(super) const DEFAULT_NEIGHBOURS: usize = 30;

#[derive(Clone, Copy, PartialEq)]
pub(in crate::sampler) enum Way {
    Dense,
    Embedding,
    Lanczos { neighbours: usize, tolerance: f64 },
    Vecchia { neighbours: usize },
}

pub(super) struct Plan {
    pub law: Arc<Law>,
    engine: Engine,
    pub mean: Vec<f64>,
    pub round_off: RoundOff,
}

enum Engine {
    Kriged(Box<dyn Prior>, Kriging),
    Vecchia(Vecchia),
}

impl Plan {
    /// `epsilon` is that of the scalar in which the draws are returned.
    pub(super) fn new(law: Arc<Law>, way: Way, epsilon: f64) -> Result<Self> {
        let direct = || Solver::direct(&law);
        let (prior, solver): (Box<dyn Prior>, _) = match way {
            Way::Dense => (Box::new(Dense::new(&law)?), direct()?),
            Way::Embedding => {
                let solver = direct()?;
                (Box::new(Torus::new(&law)?), solver)
            }
            Way::Lanczos {
                neighbours,
                tolerance,
            } => {
                let lanczos = Lanczos::new(&law, neighbours, tolerance)?;
                let solver = match law.data.len() {
                    ..=MAX_DATA => direct()?,
                    _ => Solver::Iterative(lanczos.factor.clone()),
                };
                (Box::new(lanczos), solver)
            }
            Way::Vecchia { neighbours } => {
                let vecchia = Vecchia::new(&law, law.free_sites(), neighbours)?;
                return Ok(Self {
                    mean: mean_from(&law, vecchia.estimate(&law)),
                    engine: Engine::Vecchia(vecchia),
                    round_off: RoundOff::default(),
                    law,
                });
            }
        };
        Self::kriged(law, prior, solver, epsilon)
    }

    pub(super) fn kriged(
        law: Arc<Law>,
        prior: Box<dyn Prior>,
        solver: Solver,
        epsilon: f64,
    ) -> Result<Self> {
        let kriging = Kriging::new(law.clone(), solver)?;
        let (mut dual, mut estimate) = (law.data.values.clone(), vec![0.0; law.targets.len()]);
        kriging.add_estimate(&mut dual, &mut estimate)?;
        let mean = mean_from(&law, estimate);
        Ok(Self {
            round_off: kriging.round_off(&mean, &dual, prior.error(), epsilon)?,
            engine: Engine::Kriged(prior, kriging),
            mean,
            law,
        })
    }

    /// Fills a batch with draws, less their mean.
    pub(super) fn draw(
        &self,
        normals: &mut Normals,
        out: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) -> Result<DrawInfo> {
        let law = &*self.law;
        let count = out.len() / law.targets.len();
        out.fill(0.0);
        let info = match &self.engine {
            Engine::Kriged(prior, kriging) => {
                scratch.with(law.data.len() * count, |at_data, scratch| {
                    let info = prior.draw(law, normals, at_data, out, scratch)?;
                    vector::scale(at_data, -1.0);
                    kriging.add_estimate(at_data, out).map(|()| info)
                })?
            }
            Engine::Vecchia(vecchia) => {
                vecchia.draw(law, normals, out, scratch);
                DrawInfo::default()
            }
        };
        complete(law, out, |_| 0.0);
        Ok(info)
    }

    pub(super) fn has_variances(&self) -> bool {
        matches!(self.engine, Engine::Kriged(..))
            && variances_are_affordable(self.mean.len(), self.law.data.len())
    }

    pub(super) fn variances(&self) -> Result<Vec<f64>> {
        let Engine::Kriged(_, kriging) = &self.engine else {
            return Err(error!(
                Unsupported,
                "this sampler cannot compute the variances"
            ));
        };
        let mut variances = kriging.variances(self.mean.len(), &|site| site)?;
        complete(&self.law, &mut variances, |_| 0.0);
        Ok(variances)
    }
}

fn mean_from(law: &Law, mut estimate: Vec<f64>) -> Vec<f64> {
    complete(law, &mut estimate, |datum| law.data.values[datum]);
    vector::add_scaled(&mut estimate, 1.0, &law.mean);
    estimate
}

/// Writes the sites of a batch that exact data fix, and those that repeat another.
fn complete(law: &Law, batch: &mut [f64], of_datum: impl Fn(usize) -> f64) {
    let count = batch.len() / law.targets.len();
    for (site, datum) in law.known() {
        batch[site * count..][..count].fill(of_datum(datum));
    }
    for &(site, first) in &law.copies {
        batch.copy_within(first * count..(first + 1) * count, site * count);
    }
}

/// The trend's coefficients, and whether they are exact. Beyond `most` data they are Vecchia's.
pub(crate) fn coefficients(law: &Arc<Law>, most: usize) -> Result<(Vec<Coefficient>, bool)> {
    if law.trend.is_none() {
        return Ok((Vec::new(), true));
    }
    if law.data.len() <= most
        && let Ok(kriging) =
            Solver::direct(law).and_then(|solver| Kriging::new(law.clone(), solver))
    {
        return Ok((kriging.coefficients(), true));
    }
    let vecchia = Vecchia::new(law, Vec::new(), DEFAULT_NEIGHBOURS)?;
    Ok((vecchia.coefficients(law), false))
}
