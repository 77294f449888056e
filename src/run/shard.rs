//! One process's share of a run.

use std::ops::Range;

use gaussdraw::Result;

use crate::arguments::invalid;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shard {
    pub index: usize,
    pub count: usize,
    /// Whether a launcher gave it. All its processes then have the same `--out`, and each needs a subfolder.
    pub launched: bool,
}

impl Shard {
    pub const WHOLE: Self = Self {
        index: 0,
        count: 1,
        launched: false,
    };

    /// The share of this many draws or chains.
    pub fn of(self, total: usize) -> Range<usize> {
        let edge = |index: usize| (total as u128 * index as u128 / self.count as u128) as usize;
        edge(self.index)..edge(self.index + 1)
    }
}

/// The place that `--shard` gives. This is no part of parsing, so that `merge` can parse a shard's arguments anywhere.
pub fn resolve(text: &str) -> Result<Shard> {
    let place = if text == "env" {
        from_launcher()
    } else {
        text.split_once('/')
            .and_then(|(index, count)| index.parse().ok().zip(count.parse().ok()))
    };
    match place {
        Some((index, count)) if index < count => Ok(Shard {
            index,
            count,
            launched: text == "env",
        }),
        _ if text == "env" => Err(invalid("--shard env finds no place in the environment")
            .advice("Start it with mpirun or srun, or in a Slurm array with a step of 1.")),
        _ => Err(invalid(format!(
            "--shard {text}: give I/N, with I from 0 to N − 1, or env"
        ))),
    }
}

/// An MPI launcher comes first, since it may run inside a Slurm job. A job of one task may be one of an array.
fn from_launcher() -> Option<(usize, usize)> {
    let number = |name: &str| std::env::var(name).ok()?.parse::<usize>().ok();
    let pair = |index, count| number(index).zip(number(count));
    let array = pair("SLURM_ARRAY_TASK_ID", "SLURM_ARRAY_TASK_COUNT").map(|(id, count)| {
        (
            id.wrapping_sub(number("SLURM_ARRAY_TASK_MIN").unwrap_or(0)),
            count,
        )
    });
    let places = [
        pair("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
        pair("PMI_RANK", "PMI_SIZE"),
        pair("SLURM_PROCID", "SLURM_NTASKS"),
        array,
    ];
    places
        .into_iter()
        .flatten()
        .min_by_key(|place| place.1 == 1)
}
