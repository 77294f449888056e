//! The flags that set an option of every sampler that has it.

use crate::error::ensure;
use crate::{Choice, Result, Spec};

/// Options for every sampler of a run that takes them. A SPEC's own value comes first.
///
/// They do not show in a sampler's name. It is an error if no sampler of the run takes one.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Tuning {
    /// For the samplers with a tolerance: the error allowed in each draw, in standard deviations.
    pub tolerance: Option<f64>,
    /// For the realised trees: keep every n-th pixel of a boundary along each axis.
    pub thin: Vec<usize>,
    /// For the realised trees: how far sibling boxes reach past their cut, in pixels.
    pub overlap: Option<usize>,
    /// For the realised trees: the width of a boundary, in pixels.
    pub width: Option<usize>,
}

impl Tuning {
    /// This is part of a stored run's identity, so it must never change.
    pub(super) fn identity(&self) -> String {
        format!(
            "{:?}",
            (self.tolerance, &self.thin, self.overlap, self.width)
        )
    }

    /// Refuses an option that none of the samplers takes.
    pub(super) fn check(&self, specs: &[Spec]) -> Result<()> {
        let is_taken = |key| specs.iter().any(|spec| takes(spec, key));
        let for_trees = !self.thin.is_empty() || self.overlap.is_some() || self.width.is_some();
        ensure!(
            !for_trees || is_taken("thin"),
            Invalid,
            "--thin, --overlap and --width go with a realised tree, such as `tree-thin`"
        );
        ensure!(
            self.tolerance.is_none() || is_taken("tolerance"),
            Invalid,
            "--tolerance goes with a sampler that has one, such as `po`"
        );
        Ok(())
    }

    fn options(&self) -> [(&'static str, Option<String>); 4] {
        let strides: Vec<String> = self.thin.iter().map(usize::to_string).collect();
        [
            (
                "tolerance",
                self.tolerance.map(|value| format!("{value:?}")),
            ),
            ("thin", (!strides.is_empty()).then(|| strides.join("x"))),
            ("overlap", self.overlap.map(|pixels| pixels.to_string())),
            ("width", self.width.map(|pixels| pixels.to_string())),
        ]
    }

    /// The flags that were given, but that every SPEC which takes them sets for itself.
    pub(super) fn overridden(&self, specs: &[Spec]) -> Vec<String> {
        let is_idle = |key| !specs.iter().any(|spec| is_open(spec, key));
        let given = self
            .options()
            .into_iter()
            .filter(|(key, value)| value.is_some() && is_idle(key));
        given.map(|(key, _)| format!("--{key}")).collect()
    }

    /// The SPEC with those options that it takes and has not set itself.
    pub(super) fn apply(&self, mut spec: Spec) -> Result<Spec> {
        for (key, value) in self.options() {
            if let Some(value) = value
                && is_open(&spec, key)
            {
                spec = spec.with(key, value)?;
            }
        }
        Ok(spec)
    }
}

/// Whether the SPEC leaves an option to its flag. A fixed number of steps takes a tolerance's place.
fn is_open(spec: &Spec, key: &str) -> bool {
    let is_replaced = key == "tolerance" && spec.option("steps").is_some();
    takes(spec, key) && spec.option(key).is_none() && !is_replaced
}

/// Whether the SPEC's method has this option.
pub(super) fn takes(spec: &Spec, key: &str) -> bool {
    spec.method()
        .is_some_and(|method| method.options().contains(&key))
}

/// Replaces `auto` by the method that is chosen, and then gives the reason too.
pub(super) fn resolve(spec: &Spec, choose: impl FnOnce() -> Choice) -> (Spec, Option<String>) {
    if spec.method().is_some() {
        return (spec.clone(), None);
    }
    let choice = choose();
    (choice.method.into(), Some(choice.reason))
}
