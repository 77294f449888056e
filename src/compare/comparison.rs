//! All the samplers on one model, and their ranking.

use std::sync::Arc;

use super::trial::Trial;
use crate::monitor::Silent;
use crate::verify::Verdict;
use crate::{Monitor, Result};

/// The settings of a comparison.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The seed of the draws. The default is 0.
    pub seed: u64,
    /// The draws that are tested. The default is 4,000 up to 1,024 unknowns, and 200 beyond.
    pub draws: Option<usize>,
    /// How often each sampler is timed. The default is 5.
    pub repeats: usize,
    /// The seconds that each sampler may take in all. One that needs more is stopped, and its row
    /// holds an error of kind [`OutOfTime`](crate::ErrorKind::OutOfTime). The default is no limit.
    pub budget: Option<f64>,
    /// Hears of progress, and measures memory. The default does neither.
    pub monitor: Arc<dyn Monitor>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            seed: 0,
            draws: None,
            repeats: 5,
            budget: None,
            monitor: Arc::new(Silent),
        }
    }
}

/// One sampler's part in a [`Comparison`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Row {
    /// Its SPEC, or the name that it was entered under.
    pub name: String,
    /// What was measured, or why the sampler was skipped.
    pub trial: Result<Trial>,
}

/// What [`compare`](super::compare()) found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// The samplers, in the order in which they were entered.
    pub rows: Vec<Row>,
    /// The shape of the model's grid.
    pub shape: Vec<usize>,
    /// The type in which the samplers computed: `"f32"` or `"f64"`.
    pub scalar: &'static str,
    /// Whether the harness compared with the whole posterior, rather than testing at scale.
    pub is_dense: bool,
    /// The mean in row-major order, if an exact sampler that passed could compute it.
    pub mean: Option<Vec<f64>>,
    /// Each site's variance, likewise.
    pub variances: Option<Vec<f64>>,
    /// The processor on which the samplers were timed.
    pub processor: String,
    /// The threads that they could use.
    pub threads: usize,
}

impl Row {
    /// Passes come first, then inconclusive verdicts, failures, and rows with no trial.
    fn class(&self) -> u8 {
        match self.trial.as_ref().map(|trial| trial.report.verdict()) {
            Ok(Verdict::Pass) => 0,
            Ok(Verdict::Inconclusive) => 1,
            Ok(_) => 2,
            Err(_) => 3,
        }
    }
}

impl Comparison {
    /// The rows by verdict, and then by the time for an effective draw. Skipped ones come last.
    pub fn ranked(&self) -> Vec<&Row> {
        let seconds = |row: &Row| row.trial.as_ref().map_or(0.0, Trial::effective_seconds);
        let mut rows: Vec<&Row> = self.rows.iter().collect();
        rows.sort_by(|a, b| {
            a.class()
                .cmp(&b.class())
                .then(seconds(a).total_cmp(&seconds(b)))
        });
        rows
    }

    /// Each row's rank from 1, in the order of [`rows`](Self::rows). A skipped row has none.
    ///
    /// Rows of one verdict are tied unless a gap parts their [ranges](Trial::effective_range). So
    /// every row of a better rank is faster than every row of a worse one, beyond that doubt.
    pub fn ranks(&self) -> Vec<Option<usize>> {
        let ran = self.rows.iter().enumerate();
        let ran = ran.filter_map(|(at, row)| {
            Some((row.class(), row.trial.as_ref().ok()?.effective_range(), at))
        });
        let mut spans: Vec<_> = ran.collect();
        spans.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.0.total_cmp(&b.1.0)));
        let mut ranks = vec![None; self.rows.len()];
        let (mut rank, mut reach) = (1, (0, f64::NEG_INFINITY));
        for (place, (class, (least, most), at)) in (1..).zip(spans) {
            if class > reach.0 || least > reach.1 {
                (rank, reach) = (place, (class, most));
            }
            reach.1 = reach.1.max(most);
            ranks[at] = Some(rank);
        }
        ranks
    }

    /// Whether every sampler kept its promise. An approximate one makes none, so it cannot fail.
    pub fn verdict(&self) -> Verdict {
        worst(self.trials().map(|(_, trial)| trial.promise()))
    }

    /// The samplers that ran, with their names.
    pub(crate) fn trials(&self) -> impl Iterator<Item = (&str, &Trial)> {
        let rows = self.rows.iter();
        rows.filter_map(|row| Some((row.name.as_str(), row.trial.as_ref().ok()?)))
    }
}

/// A failure outweighs an inconclusive verdict, and that outweighs a pass.
pub(crate) fn worst(verdicts: impl IntoIterator<Item = Verdict>) -> Verdict {
    let mut worst = Verdict::Pass;
    for verdict in verdicts {
        match verdict {
            Verdict::Fail => return verdict,
            Verdict::Inconclusive => worst = verdict,
            _ => {}
        }
    }
    worst
}
