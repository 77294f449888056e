//! The options that a SPEC can give to a sampler, such as `omega=1.8`.

use crate::Result;
use crate::error::error;

/// An option that a sampler takes. The sampler's own file declares it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Key {
    pub name: &'static str,
    pub allowed: Allowed,
}

/// The values that an option may have.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Allowed {
    /// A finite number strictly between these two.
    Between(f64, f64),
    /// A finite number, this one or greater.
    AtLeast(f64),
    /// A number above 0, and 1 at most.
    Share,
    /// A whole number, this one or greater.
    From(usize),
    /// A positive whole number for all axes, or one for each, as in `2x4`.
    EachAxis,
    /// One of these words.
    Words(&'static [&'static str]),
}

impl Key {
    pub(super) const fn new(name: &'static str, allowed: Allowed) -> Self {
        Self { name, allowed }
    }

    fn check(&self, value: &str) -> Result<()> {
        let at_least = |text: &str, least| text.parse::<usize>().is_ok_and(|count| count >= least);
        let (valid, expected) = match self.allowed {
            Allowed::Between(low, high) => (
                value.parse::<f64>().is_ok_and(|x| low < x && x < high),
                if high.is_finite() {
                    format!("a number above {low} and below {high}")
                } else {
                    format!("a number above {low}")
                },
            ),
            Allowed::AtLeast(least) => (
                value
                    .parse::<f64>()
                    .is_ok_and(|x| least <= x && x.is_finite()),
                format!("a number, {least} or more"),
            ),
            Allowed::Share => (
                value.parse::<f64>().is_ok_and(|x| 0.0 < x && x <= 1.0),
                "a number above 0, and 1 at most".into(),
            ),
            Allowed::From(least) => (
                at_least(value, least),
                format!("a whole number, {least} or more"),
            ),
            Allowed::EachAxis => (
                value.split('x').all(|count| at_least(count, 1)),
                "a positive whole number, or one for each axis as in `2x4`".into(),
            ),
            Allowed::Words(words) => (
                words.contains(&value),
                format!("one of {}", words.join(", ")),
            ),
        };
        if valid {
            return Ok(());
        }
        let name = self.name;
        Err(error!(
            Invalid,
            "`{name}` must be {expected}, not `{value}`"
        ))
    }
}

/// Options with checked values, in the order and the spelling in which they were given.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Options(Vec<(&'static str, String)>);

impl Options {
    pub(super) fn set(&mut self, key: &Key, value: &str) -> Result<()> {
        key.check(value)?;
        self.0.retain(|(name, _)| *name != key.name);
        self.0.push((key.name, value.into()));
        Ok(())
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&'static str, &str)> {
        self.0.iter().map(|(name, value)| (*name, value.as_str()))
    }

    pub(super) fn word(&self, key: Key) -> Option<&str> {
        let (_, value) = self.iter().find(|(name, _)| *name == key.name)?;
        Some(value)
    }

    pub(super) fn number(&self, key: Key) -> Option<f64> {
        self.word(key)?.parse().ok()
    }

    pub(super) fn count(&self, key: Key) -> Option<usize> {
        self.word(key)?.parse().ok()
    }

    pub(super) fn counts(&self, key: Key) -> Option<Vec<usize>> {
        let counts = self.word(key)?.split('x');
        counts.map(|count| count.parse().ok()).collect()
    }
}

/// Where a sampler will run. Only a chain that tunes itself has to know.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Usage {
    /// By itself, so that set-up has to start it and tune it.
    Alone,
    /// In a Gibbs sampler, which tunes it during burn-in.
    FirstSweep,
    /// In a Gibbs sampler, which will hand it a state and a tuning. It is `lasting` if the model
    /// stays the same for many sweeps.
    LaterSweep { lasting: bool },
}
