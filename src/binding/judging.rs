//! The harness and comparisons, for our samplers, a function, or stored draws.

use std::fmt;
use std::sync::Arc;

use super::{Function, Model};
use crate::compare::{self, Comparison, Entrant};
use crate::verify::{self, Harness, Report};
use crate::{Gaussian, Guarantee, Monitor, Result, Spec, monitor};

type Read = Box<dyn FnMut(&mut [f64]) -> Result<()> + Send>;

/// What is judged.
#[non_exhaustive]
pub enum Subject {
    /// A sampler of this crate.
    Spec(Spec),
    /// One from elsewhere.
    Function(Function),
    /// Draws that were made elsewhere, as for [`Entrant::outside`].
    Draws {
        /// The draws in each chain.
        lengths: Vec<usize>,
        /// What they claim to be.
        claim: Guarantee,
        /// The time that all of them took. Only a comparison uses it.
        seconds: f64,
        /// Fills its buffer with the next whole draws.
        read: Read,
    },
}

impl Model {
    /// The law of what the user sees: on a mesh, that at the sites.
    fn target(&self) -> Result<Gaussian<f64, 1>> {
        match self.problem.mesh_field() {
            Some(field) => field.marginal(),
            None => Ok(self.problem.gaussian().clone()),
        }
    }

    /// Reads draws as the law at the sites has them, with zeros outside a mesh.
    fn cleared(&self, mut read: Read) -> Read {
        let Some(law) = self.problem.mesh_field().map(|field| field.law.clone()) else {
            return read;
        };
        Box::new(move |out| read(out).map(|()| law.fill_outside(out, 0.0)))
    }

    /// The shape of the fields in a report on this subject. Our own samplers work on a mesh's vertices.
    pub fn judged_shape(&self, subject: &Subject) -> &[usize] {
        match subject {
            Subject::Spec(_) => self.problem.shape(),
            _ => self.problem.result_shape(),
        }
    }

    /// Runs every check that the subject and the model's size allow.
    pub fn judge(
        &self,
        subject: Subject,
        options: verify::Options,
        watcher: &Arc<dyn Monitor>,
    ) -> Result<Report> {
        let target = match subject {
            Subject::Spec(_) => self.problem.gaussian().clone(),
            _ => self.target()?,
        };
        let harness = Harness::new(&target, options)?;
        let outside = self.problem.outside();
        monitor::watch(watcher, || match subject {
            Subject::Spec(spec) => harness.judge_fully(&mut *spec.build(&target)?),
            Subject::Function(function) => {
                harness.judge_fully(&mut function.ready_for(&target, outside)?)
            }
            Subject::Draws {
                lengths,
                claim,
                read,
                ..
            } => harness.stream(&lengths, claim, &mut self.cleared(read)),
        })
    }

    /// Times, judges and ranks the subjects. One with no name goes by its SPEC.
    pub fn compare(
        &self,
        subjects: Vec<(Option<String>, Subject)>,
        options: &compare::Options,
    ) -> Result<Comparison> {
        let target = match subjects
            .iter()
            .all(|entry| matches!(entry.1, Subject::Spec(_)))
        {
            true => self.problem.gaussian().clone(),
            false => self.target()?,
        };
        let mut entrants = Vec::new();
        for (name, subject) in subjects {
            let entrant = match subject {
                Subject::Spec(spec) => Entrant::from(spec),
                Subject::Function(function) => {
                    let function = function.ready_for(&target, self.problem.outside())?;
                    Entrant::new("function", |_| Ok(function))
                }
                Subject::Draws {
                    lengths,
                    claim,
                    seconds,
                    read,
                } => Entrant::outside("draws", lengths, claim, seconds, self.cleared(read)),
            };
            entrants.push(match name {
                Some(name) => entrant.named(name),
                None => entrant,
            });
        }
        compare::compare(&target, entrants, options)
    }
}

impl fmt::Debug for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Spec(spec) => spec.fmt(f),
            Self::Function(function) => function.fmt(f),
            Self::Draws { lengths, .. } => f
                .debug_struct("Draws")
                .field("lengths", lengths)
                .finish_non_exhaustive(),
        }
    }
}
