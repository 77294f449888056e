//! Stopping a chain and going on later, with the very same result.
//!
//! A sweep's randomness depends on its number alone. A sampler's calibration depends only on the
//! weights at which it was set up, so it is set up there again instead of being stored.

use super::Chain;
use crate::field::{narrow, widen};
use crate::inference::Moments;
use crate::inference::control::ControlMoments;
use crate::inference::snapshot::{Pieces, misfit, pack, piece, unpack};
use crate::{DrawInfo, Real, Result};

impl<T: Real> Chain<T> {
    /// The chain's whole state as plain numbers.
    pub fn snapshot(&self) -> Vec<f64> {
        self.pieces().concat()
    }

    pub(crate) fn pieces(&self) -> Pieces<'_> {
        let DrawInfo {
            iterations,
            error,
            rejections,
            ..
        } = self.posterior.info;
        let [error, tuning] = [error, self.tuning].map(|value| value.unwrap_or(f64::NAN));
        let counts = [
            self.index,
            self.sweeps(),
            iterations,
            rejections,
            self.built_untuned.into(),
            self.state.stale.into(),
        ]
        .map(|count| count as f64);
        let mut lists = vec![
            piece(counts.to_vec()),
            piece(vec![error, tuning]),
            piece(&self.state.model.weights),
            piece(&self.built_at),
            piece(widen(&self.state.field)),
            self.posterior.moments.pieces(),
        ];
        lists.extend(self.parameters.iter().map(piece));
        let steps = self.gibbs.steps.iter();
        lists.extend(steps.map(|step| piece(step.snapshot(&self.state))));
        lists.extend(self.posterior.traces[0].iter().map(piece));
        lists.extend(self.posterior.control.iter().map(ControlMoments::pieces));
        pack(lists)
    }

    /// Continues from a [`snapshot`](Self::snapshot) of the same chain, of the same sampler and
    /// schedule.
    pub fn resumed(mut self, snapshot: &[f64]) -> Result<Self> {
        let lists = unpack(snapshot)?;
        let count = self.gibbs.steps.len();
        let [
            &[index, sweeps, iterations, rejections, untuned, stale],
            &[error, tuning],
            weights,
            built_at,
            field,
            moments,
            ref rest @ ..,
        ] = lists[..]
        else {
            return Err(misfit());
        };
        let (steps, rest) = rest.split_at_checked(2 * count).ok_or_else(misfit)?;
        let names = self.posterior.names.len();
        let (traces, control) = rest.split_at_checked(names).ok_or_else(misfit)?;
        let same_parameters = self
            .parameters
            .iter()
            .zip(steps)
            .all(|(own, stored)| own.len() == stored.len());
        let same_traces = traces.iter().all(|trace| trace.len() == sweeps as usize);
        if index as usize != self.index
            || field.len() != self.state.field.len()
            || !same_parameters
            || !same_traces
        {
            return Err(misfit());
        }
        let known = |value: f64| (!value.is_nan()).then_some(value);
        self.posterior.info = DrawInfo {
            iterations: iterations as usize,
            error: known(error),
            rejections: rejections as usize,
            ..DrawInfo::default()
        };
        self.posterior.sweeps = sweeps as usize;
        self.posterior.moments = Moments::from_snapshot(moments)?;
        match (control, &mut self.posterior.control) {
            ([], own) => *own = None,
            ([stored], Some(own)) => own.restore(stored)?,
            _ => return Err(misfit()),
        }
        self.posterior.traces = vec![traces.iter().map(|trace| trace.to_vec()).collect()];
        self.parameters = steps[..count]
            .iter()
            .map(|parameters| parameters.to_vec())
            .collect();
        self.state.field = narrow(field);
        for (at, step) in self.gibbs.steps.iter().enumerate() {
            step.restore(&mut self.state, steps[at], steps[count + at])?;
        }
        self.state.stale = stale != 0.0;
        if !self.state.stale && !self.is_finished() {
            self.tuning = known(tuning).filter(|_| untuned == 0.0);
            self.state.set_weights(built_at)?;
            self.set_up()?;
        }
        self.tuning = known(tuning);
        self.state.set_weights(weights)?;
        Ok(self)
    }
}
