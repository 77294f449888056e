//! What an experiment is given.

use crate::Monitor;
use crate::inference::Schedule;

/// What the user may change in an experiment.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub seed: u64,
    /// The sweeps that each Gibbs chain keeps.
    pub sweeps: usize,
    pub monitor: &'a dyn Monitor,
}

impl Setting<'_> {
    /// Two chains, each with a burn-in of a quarter of what it keeps.
    pub fn schedule(self) -> Schedule {
        Schedule::default()
            .chains(2)
            .burn_in(self.sweeps / 4)
            .sweeps(self.sweeps)
            .seed(self.seed)
    }
}
