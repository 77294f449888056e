//! What a `sample` run writes and prints.

use std::time::Instant;

use serde_json::json;

use super::geography::{Description, if_affordable};
use super::regions::Regions;
use super::tally::Tally;
use crate::compare::trial::if_able;
use crate::field::{narrow, widen};
use crate::geo::MeshField;
use crate::io::write_npy;
use crate::report::document::joined;
use crate::report::facts::{facts_text, sampler_text};
use crate::report::posterior::{Moment, Subject, add_posterior};
use crate::report::{Document, Page, duration, number};
use crate::run::lifecycle::Run;
use crate::sampler::is_chain;
use crate::{DrawInfo, Field, Guarantee, Real, Result, Sampler};

/// On a mesh, the determinant of the sites takes a solve for each. A run finds it for no more than these.
const FEW_SITES: usize = 256;

/// The sampler that was set up.
pub struct Setup {
    pub sampler: String,
    /// Why `auto` chose it.
    pub reason: Option<String>,
    pub preconditioner: Option<&'static str>,
    pub guarantee: Guarantee,
    pub round_off: Option<f64>,
    pub constraints: usize,
    pub seconds: f64,
}

/// All that is known at the end of a run.
pub struct Summary {
    setup: Setup,
    scalar: &'static str,
    draws: usize,
    info: DrawInfo,
    draw_seconds: f64,
    mean: Option<Moment>,
    sd: Option<Moment>,
    /// The standard errors of estimated variances.
    variance_errors: Option<Vec<f64>>,
    /// Of `Q⁻¹`.
    trace: Option<f64>,
    /// Of `Q`.
    log_det: Option<f64>,
    moment_seconds: f64,
}

impl Summary {
    /// Takes each moment from the sampler if it can compute it, and otherwise from the draws.
    pub fn new<T: Real>(
        setup: Setup,
        sampler: &mut dyn Sampler<T, 1>,
        mesh: Option<&MeshField<T>>,
        mean: Option<Field<T, 1>>,
        tally: &Tally<T>,
    ) -> Result<Self> {
        let start = Instant::now();
        let draws = tally.count();
        let computed = |values: &[T]| Moment::computed(widen(values), setup.guarantee);
        let mean = match (mean, mesh) {
            (Some(mean), Some(mesh)) => Some(computed(&mesh.at_sites(mean.as_slice())?)),
            (Some(mean), None) => Some(computed(mean.as_slice())),
            (None, _) if draws >= 1 => Some(Moment::estimated(tally.moments.mean().to_vec())),
            (None, _) => None,
        };
        let exact = match mesh {
            Some(mesh) => if_affordable(mesh.variances())?
                .map(|values| Moment::computed(values, Guarantee::Exact)),
            None => if_able(sampler.variances())?.map(|field| computed(field.as_slice())),
        };
        let (variances, variance_errors) = match (exact, &tally.rao_blackwell) {
            (Some(variances), _) => (Some(variances), None),
            (None, Some(estimator)) if draws >= 1 => (
                Some(Moment::estimated(estimator.variances())),
                Some(estimator.standard_errors()),
            ),
            _ if draws >= 2 => {
                let variances = tally.moments.variances();
                // Independent draws give a variance the law of χ² with `draws − 1` degrees of freedom.
                let share = (2.0 / (draws - 1) as f64).sqrt();
                let errors = (!is_chain(sampler))
                    .then(|| variances.iter().map(|variance| share * variance).collect());
                (Some(Moment::estimated(variances)), errors)
            }
            _ => (None, None),
        };
        let mut log_det = if_able(sampler.log_det())?;
        if let Some(mesh) = mesh {
            let mut solve = |x: &mut [f64]| {
                let mut own = narrow::<T>(x);
                sampler.apply_covariance(&mut own)?;
                x.copy_from_slice(&widen(&own));
                Ok(())
            };
            let is_cheap =
                log_det.is_some() && tally.sites() <= FEW_SITES && T::EPS <= f64::EPSILON;
            log_det = if is_cheap {
                if_able(mesh.law.log_det_by(&mut solve))?
            } else {
                None
            };
        }
        let outside = mesh.map_or(&[][..], MeshField::outside);
        let trace = |moment: &Moment| {
            let sites = moment.values.iter().enumerate();
            sites
                .filter(|site| outside.binary_search(&site.0).is_err())
                .map(|site| site.1)
                .sum()
        };
        Ok(Self {
            setup,
            scalar: T::NAME,
            draws,
            info: tally.info,
            draw_seconds: tally.seconds,
            mean,
            trace: variances.as_ref().map(trace),
            sd: variances.map(Moment::square_root),
            variance_errors,
            log_det,
            moment_seconds: start.elapsed().as_secs_f64(),
        })
    }

    pub fn write_arrays<T: Real>(&self, shape: &[usize], run: &mut Run) -> Result<()> {
        for (name, moment) in [("mean.npy", &self.mean), ("sd.npy", &self.sd)] {
            match moment {
                Some(moment) => write_npy(run.path(name)?, shape, &narrow::<T>(&moment.values))?,
                None => run.warn(format!(
                    "{name} is not written: `{}` must estimate it, which takes more draws",
                    self.setup.sampler
                )),
            }
        }
        if let (Some(errors), Some(sd)) = (&self.variance_errors, &self.sd) {
            // The delta method: d√v = dv / (2√v).
            let pairs = errors.iter().zip(&sd.values);
            let errors: Vec<T> = pairs
                .map(|(error, sd)| T::of(if *sd == 0.0 { 0.0 } else { error / (2.0 * sd) }))
                .collect();
            write_npy(run.path("sd_error.npy")?, shape, &errors)?;
        }
        Ok(())
    }

    pub fn regions<'a>(&'a self, codes: &'a [String]) -> Regions<'a> {
        Regions {
            codes,
            moments: self.moments(),
        }
    }

    /// The mean and the standard deviation, as far as they are known.
    pub fn moments(&self) -> [Option<&Moment>; 2] {
        [self.mean.as_ref(), self.sd.as_ref()]
    }

    pub fn document(
        &self,
        subject: &Subject,
        description: Description,
        shown: &[(String, Vec<f64>)],
    ) -> Document {
        let facts = [self.facts(subject), description.facts].concat();
        let mut page = Page::new(format!("Draws from {}", subject.name));
        page.facts(&facts);
        add_posterior(
            &mut page,
            subject,
            self.mean.as_ref(),
            self.sd.as_ref(),
            shown,
        );
        let json = json!({
            "problem": subject.name,
            "shape": subject.shape,
            "sampler": self.setup.sampler,
            "reason": self.setup.reason,
            "preconditioner": self.setup.preconditioner,
            "guarantee": self.setup.guarantee.to_string(),
            "round_off": self.setup.round_off,
            "constraints": self.setup.constraints,
            "draws": self.draws,
            "iterations": self.steps(),
            "largest_error": self.info.error,
            "mean": self.mean.as_ref().map(|moment| moment.source),
            "sd": self.sd.as_ref().map(|moment| moment.source),
            "log_det": self.log_det,
            "trace": self.trace,
            "seconds": {
                "setup": self.setup.seconds,
                "draws": self.draw_seconds,
                "moments": self.moment_seconds,
            },
        });
        Document {
            page,
            text: facts_text(&facts),
            json: joined([json, description.json]),
        }
    }

    fn facts(&self, subject: &Subject) -> Vec<(&'static str, String)> {
        let setup = &self.setup;
        let mut facts = vec![
            ("problem", format!("{}, {}", subject.title(), self.scalar)),
            (
                "sampler",
                sampler_text(&setup.sampler, setup.reason.as_deref()),
            ),
            ("guarantee", setup.guarantee.in_words()),
            ("set-up", duration(setup.seconds)),
            (
                "draws",
                format!("{} in {}", self.draws, duration(self.draw_seconds)),
            ),
        ];
        if let Some(round_off) = setup.round_off {
            facts.push(("round-off", format!("about {round_off:.0e} sd")));
        }
        if setup.constraints > 0 {
            facts.push(("constraints", setup.constraints.to_string()));
        }
        facts.extend(
            setup
                .preconditioner
                .map(|name| ("preconditioner", name.into())),
        );
        if self.steps() > 0.0 {
            facts.push(("steps a draw", number(self.steps())));
        }
        if let Some(error) = self.info.error {
            facts.push(("largest error", format!("{} sd", number(error))));
        }
        if let Some(log_det) = self.log_det {
            facts.push(("log det Q", self.digits(log_det)));
        }
        if let (Some(trace), Some(sd)) = (self.trace, &self.sd) {
            let digits = match self.setup.guarantee {
                Guarantee::Exact if sd.source == "exact" => self.digits(trace),
                _ => number(trace),
            };
            facts.push(("trace of Q⁻¹", format!("{digits} ({})", sd.source)));
        }
        facts
    }

    /// The mean number of steps in a draw.
    fn steps(&self) -> f64 {
        self.info.iterations as f64 / self.draws as f64
    }

    /// About as many digits as the scalar can be trusted with.
    fn digits(&self, value: f64) -> String {
        let decimals = if self.scalar == f32::NAME { 4 } else { 9 };
        if value == 0.0 || (0.1..1e7).contains(&value.abs()) {
            format!("{value:.decimals$}")
        } else {
            format!("{value:.decimals$e}")
        }
    }
}
