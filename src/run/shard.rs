//! One process's share of a run.

use std::ops::Range;

use crate::Result;
use crate::error::error;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shard {
    pub index: usize,
    pub count: usize,
    /// Whether a launcher gave it. All its processes then have the same `--out`, and each needs a
    /// subfolder.
    pub launched: bool,
}

impl Shard {
    /// The place that `I/N` or `env` gives. This is no part of parsing the command line, so that
    /// `merge` can parse a shard's arguments anywhere.
    pub fn parse(text: &str) -> Result<Self> {
        let launched = text == "env";
        let place = if launched {
            from_launcher()
        } else {
            text.split_once('/')
                .and_then(|(index, count)| index.parse().ok().zip(count.parse().ok()))
        };
        match place {
            Some((index, count)) if index < count => Ok(Self {
                index,
                count,
                launched,
            }),
            _ if launched => Err(
                error!(Invalid, "--shard env finds no place in the environment")
                    .advice("Start it with mpirun or srun, or in a Slurm array with a step of 1."),
            ),
            _ => Err(error!(
                Invalid,
                "--shard {text}: give I/N, with I from 0 to N − 1, or env"
            )),
        }
    }

    /// The share of this many draws or chains.
    pub fn of(self, total: usize) -> Range<usize> {
        let edge = |index: usize| (total as u128 * index as u128 / self.count as u128) as usize;
        edge(self.index)..edge(self.index + 1)
    }
}

/// An MPI launcher comes first, since it may run inside a Slurm job. A job of one task may be one
/// of an array.
fn from_launcher() -> Option<(usize, usize)> {
    let number = |name: &str| std::env::var(name).ok()?.parse::<usize>().ok();
    let pair = |index, count| number(index).zip(number(count));
    let first_task = number("SLURM_ARRAY_TASK_MIN").unwrap_or(0);
    let array = pair("SLURM_ARRAY_TASK_ID", "SLURM_ARRAY_TASK_COUNT")
        .map(|(task, count)| (task.wrapping_sub(first_task), count));
    let places = [
        pair("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
        pair("PMI_RANK", "PMI_SIZE"),
        pair("SLURM_PROCID", "SLURM_NTASKS"),
        array,
    ];
    places
        .into_iter()
        .flatten()
        .min_by_key(|&(_, count)| count == 1)
}
