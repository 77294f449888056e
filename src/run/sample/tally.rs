//! What is kept of the draws as they pass, and its stored form.

use std::path::Path;

use crate::error::error;
use crate::field::{narrow, widen};
use crate::inference::{Moments, RaoBlackwell};
use crate::report::posterior::{SHOWN, titled_draws};
use crate::run::checkpoint;
use crate::{DrawInfo, Real, Result};

/// A larger model shows fewer draws on its page, and at least one.
const MAX_SHOWN_VALUES: usize = 1 << 24;

/// What is kept of the draws as they pass.
pub struct Tally<T> {
    pub moments: Moments,
    /// For a sampler that is accurate but has no variances of its own.
    pub rao_blackwell: Option<RaoBlackwell<T>>,
    pub info: DrawInfo,
    pub seconds: f64,
    /// A Markov chain's last draw. It is empty for any other sampler.
    pub last: Vec<T>,
    /// The first draws, for the page.
    shown: Vec<f64>,
}

impl<T: Real> Tally<T> {
    pub fn new(sites: usize, rao_blackwell: Option<RaoBlackwell<T>>) -> Self {
        Self {
            moments: Moments::new(sites),
            rao_blackwell,
            info: DrawInfo::default(),
            seconds: 0.0,
            last: Vec::new(),
            shown: Vec::new(),
        }
    }

    /// The number of draws so far.
    pub fn count(&self) -> usize {
        self.moments.count() as usize
    }

    pub fn sites(&self) -> usize {
        self.moments.mean().len()
    }

    pub fn titled_draws(&self, first: usize) -> Vec<(String, Vec<f64>)> {
        titled_draws(&self.shown, self.sites(), first)
    }

    pub fn add(&mut self, draws: &[T]) -> Result<()> {
        self.show(draws.iter().map(|value| value.widen()));
        if let Some(estimator) = &mut self.rao_blackwell {
            estimator.add(draws)?;
        }
        self.moments.add(draws)
    }

    fn show(&mut self, values: impl Iterator<Item = f64>) {
        let shown = (MAX_SHOWN_VALUES / self.sites()).clamp(1, SHOWN);
        let room = (shown * self.sites()).saturating_sub(self.shown.len());
        self.shown.extend(values.take(room));
    }

    pub fn save(&mut self, path: &Path) -> Result<()> {
        let work = [
            self.info.iterations as f64,
            self.info.rejections as f64,
            self.info.error.unwrap_or(f64::NAN),
            self.seconds,
        ];
        let lists = (0..5).map(|list| match (list, &mut self.rao_blackwell) {
            (0, _) => work.to_vec(),
            (1, _) => self.moments.snapshot(),
            (2, Some(estimator)) => estimator.moments_mut().snapshot(),
            (2, None) => Vec::new(),
            (3, _) => self.shown.clone(),
            _ => widen(&self.last),
        });
        checkpoint::write(path, lists)
    }

    /// Adds the draws of a tally that was saved.
    pub fn absorb(&mut self, path: &Path) -> Result<()> {
        let misfit =
            || error!(Invalid, "this is not the state of a `sample` run").context(path.display());
        let lists = checkpoint::read(path)?;
        let [work, moments, rao_blackwell, shown, last] = &lists[..] else {
            return Err(misfit());
        };
        let [iterations, rejections, error, seconds] = work[..] else {
            return Err(misfit());
        };
        self.info.merge(DrawInfo {
            iterations: iterations as usize,
            rejections: rejections as usize,
            error: (!error.is_nan()).then_some(error),
            ..DrawInfo::default()
        });
        self.seconds += seconds;
        self.show(shown.iter().copied());
        self.last = narrow(last);
        if let Some(estimator) = &mut self.rao_blackwell {
            estimator
                .moments_mut()
                .merge(&Moments::from_snapshot(rao_blackwell)?)?;
        }
        self.moments.merge(&Moments::from_snapshot(moments)?)
    }
}
