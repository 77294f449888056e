//! What chains have recorded.

use super::control::ControlMoments;
use super::diagnostics::Draws;
use super::{Diagnostics, Moments, Quantile};
use crate::error::{ensure, error};
use crate::{DrawInfo, Real, Result};

/// The output of one or more chains: the field's moments, and each recorded number at every sweep.
///
/// Recorded numbers are indexed as in [`names`](Self::names). An index out of range panics.
#[derive(Clone, Debug, PartialEq)]
pub struct Posterior {
    pub(crate) names: Vec<String>,
    pub(crate) burn_in: usize,
    pub(crate) sweeps: usize,
    /// By chain, then by name, then by sweep.
    pub(crate) traces: Vec<Vec<Vec<f64>>>,
    pub(crate) moments: Moments,
    pub(crate) info: DrawInfo,
    pub(super) control: Option<ControlMoments>,
    /// The first chain's last draw of the field.
    pub(crate) last: Vec<f64>,
}

impl Posterior {
    pub(super) fn empty(names: Vec<String>, burn_in: usize, sites: usize) -> Self {
        let traces = vec![vec![Vec::new(); names.len()]];
        Self {
            names,
            burn_in,
            sweeps: 0,
            traces,
            moments: Moments::new(sites),
            info: DrawInfo::default(),
            control: None,
            last: Vec::new(),
        }
    }

    pub(super) fn record<T: Real>(
        &mut self,
        values: &[f64],
        field: &[T],
        info: DrawInfo,
    ) -> Result<()> {
        for (trace, &value) in self.traces[0].iter_mut().zip(values) {
            trace.push(value);
        }
        self.sweeps += 1;
        if self.sweeps > self.burn_in {
            self.info.merge(DrawInfo {
                products: 0,
                ..info
            });
            self.moments.add(field)?;
        }
        Ok(())
    }

    /// Pools chains that ran to the same length.
    pub fn join(parts: impl IntoIterator<Item = Self>) -> Result<Self> {
        let mut parts = parts.into_iter();
        let mut whole = parts
            .next()
            .ok_or_else(|| error!(Invalid, "a run needs at least one chain"))?;
        for part in parts {
            let alike = (&part.names, part.burn_in, part.sweeps)
                == (&whole.names, whole.burn_in, whole.sweeps);
            ensure!(
                alike,
                Shape,
                "the chains differ in their length or in what they record"
            );
            match (&mut whole.control, &part.control) {
                (Some(own), Some(other)) => own.merge(other, [&whole.moments, &part.moments])?,
                (own, _) => *own = None,
            }
            whole.moments.merge(&part.moments)?;
            whole.info.merge(part.info);
            whole.traces.extend(part.traces);
        }
        Ok(whole)
    }

    /// Its arrays of the field's size.
    #[cfg(feature = "run")]
    pub(crate) fn arrays_mut(&mut self) -> impl Iterator<Item = &mut Vec<f64>> {
        let of_control = self.control.iter_mut().flat_map(ControlMoments::arrays_mut);
        of_control
            .chain(self.moments.arrays_mut())
            .chain([&mut self.last])
    }

    /// What each sweep recorded.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The number of chains.
    pub fn chains(&self) -> usize {
        self.traces.len()
    }

    /// The sweeps of each chain, burn-in included.
    pub fn sweeps(&self) -> usize {
        self.sweeps
    }

    /// The sweeps at the start of each chain that count for nothing but the traces.
    pub fn burn_in(&self) -> usize {
        self.burn_in.min(self.sweeps)
    }

    /// One recorded number at every sweep of one chain, burn-in included.
    pub fn trace(&self, chain: usize, index: usize) -> &[f64] {
        &self.traces[chain][index]
    }

    /// The mean and variance of the field.
    pub fn moments(&self) -> &Moments {
        &self.moments
    }

    /// The field's variances, corrected by the control variate if the chains had one.
    pub(crate) fn variances(&self) -> Vec<f64> {
        match &self.control {
            Some(control) => control.variances(&self.moments),
            None => self.moments.variances(),
        }
    }

    /// The work of the kept draws of the field. Products are not counted, as checkpoints hold none.
    pub fn info(&self) -> DrawInfo {
        self.info
    }

    /// The summary of one recorded number.
    pub fn diagnostics(&self, index: usize) -> Diagnostics {
        self.kept(index).diagnostics()
    }

    /// A quantile of one recorded number, at a level from 0 to 1.
    pub fn quantile(&self, index: usize, level: f64) -> Result<Quantile> {
        let Draws { values, len } = self.kept(index);
        Quantile::of(&values.chunks(len).collect::<Vec<_>>(), level)
    }

    /// The draws after burn-in. If there are none, a single NaN makes every summary NaN.
    fn kept(&self, index: usize) -> Draws {
        match self.sweeps - self.burn_in() {
            0 => Draws {
                values: vec![f64::NAN],
                len: 1,
            },
            len => Draws {
                values: self
                    .traces
                    .iter()
                    .flat_map(|chain| &chain[index][self.burn_in..])
                    .copied()
                    .collect(),
                len,
            },
        }
    }
}
