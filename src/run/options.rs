//! The options that all runs share.

use std::path::PathBuf;
use std::sync::Arc;

use super::merge::Shards;
use crate::Monitor;
use crate::monitor::Silent;

/// The type in which samplers compute.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scalar {
    /// Single precision.
    F32,
    /// Double precision.
    #[default]
    F64,
}

/// The options that all runs share: where the results go, and which part of the work is done.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The folder for the results. The default is a new one under `gaussdraw-out/`.
    pub out: Option<PathBuf>,
    /// Replace the results in a folder that is not empty. One that another run is using is refused.
    pub force: bool,
    /// Go on with the run in `out` from its last checkpoint.
    pub resume: bool,
    /// `I/N` takes share I of N of the draws or chains, counting from 0. `env` asks Slurm or MPI,
    /// and `env:array` counts every process of every task of a Slurm array.
    pub shard: Option<String>,
    /// Take the draws or chains from these finished shards of the same job.
    pub merge: Option<Shards>,
    /// The seed. The default is a random one, which is recorded.
    pub seed: Option<u64>,
    /// The type in which samplers compute.
    pub scalar: Scalar,
    /// The bytes for the Gibbs chains that run at once. The default is 1.5 GB. A model or factor is
    /// limited by [`set_memory_limit`](crate::set_memory_limit) instead.
    pub chain_memory: Option<u64>,
    /// The command line to record in `run.json`, without the program's name.
    pub arguments: Vec<String>,
    /// Hears of progress and warnings, and measures memory. The default does none of these.
    pub monitor: Arc<dyn Monitor>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            out: None,
            force: false,
            resume: false,
            shard: None,
            merge: None,
            seed: None,
            scalar: Scalar::default(),
            chain_memory: None,
            arguments: Vec::new(),
            monitor: Arc::new(Silent),
        }
    }
}
