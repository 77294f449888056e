//! The shard that Slurm or an MPI launcher gives this process.

use std::path::Path;

use serde_json::{Value, json};

use super::folder::{self, ARRAY, MARKER, RECORD};
use super::record;
use crate::error::error;
use crate::{Error, Result};

/// Slurm numbers its own steps, such as that of an interactive shell, from here up.
const SPECIAL_STEPS: usize = 0xFFFF_FFF0;

/// An index from 0, and the count.
type Place = (usize, usize);

fn number(name: &str) -> Option<usize> {
    std::env::var(name).ok()?.parse().ok()
}

/// The tasks of a job array that were submitted together.
#[derive(Clone, Copy)]
struct Array {
    first: usize,
    step: usize,
    count: usize,
}

impl Array {
    fn index_of(self, task: usize) -> Option<usize> {
        let offset = task.checked_sub(self.first)?;
        (offset.is_multiple_of(self.step) && offset / self.step < self.count)
            .then(|| offset / self.step)
    }

    fn stored(record: &Value) -> Option<Self> {
        let field = |key: &str| Some(record[key].as_u64()? as usize);
        Some(Self {
            first: field("first")?,
            step: field("step")?.max(1),
            count: field("count")?,
        })
    }
}

/// `with_array` shares the run among all processes of all tasks of an array. Without it, a launcher
/// within an array task has a run of its own.
pub fn place(out: &Path, with_array: bool, force: bool) -> Result<Place> {
    let task = number("SLURM_ARRAY_TASK_ID");
    let (rank, ranks) = match (rank(), task) {
        (Some(place), None) => return Ok(place),
        (None, None) => return without_launcher(),
        (Some(place @ (_, 2..)), Some(task)) if !with_array => {
            claim_for_task(out, task, force)?;
            return Ok(place);
        }
        (place, Some(_)) => place.unwrap_or((0, 1)),
    };
    let (index, count) = place_in_array(out, task.unwrap_or(0), ranks, force)?;
    Ok((
        index.saturating_mul(ranks).saturating_add(rank),
        count.saturating_mul(ranks),
    ))
}

/// The place among the processes that one launcher started. An MPI launcher comes first, since it
/// may run inside a Slurm job.
fn rank() -> Option<Place> {
    let pair = |index, count| number(index).zip(number(count));
    // A batch script has the variables of a first task, though `srun` has started none.
    let is_step = number("SLURM_STEP_ID")
        .or(number("SLURM_STEPID"))
        .is_some_and(|step| step < SPECIAL_STEPS);
    let is_job = number("SLURM_JOB_ID")
        .or(number("SLURM_ARRAY_TASK_ID"))
        .is_some();
    let of_slurm = pair("SLURM_PROCID", "SLURM_STEP_NUM_TASKS")
        .or(pair("SLURM_PROCID", "SLURM_NTASKS"))
        .filter(|&(index, _)| is_step || !is_job || index > 0);
    let places = [
        pair("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
        pair("PMI_RANK", "PMI_SIZE"),
        of_slurm,
    ];
    places
        .into_iter()
        .flatten()
        .min_by_key(|&(_, count)| count == 1)
}

fn without_launcher() -> Result<Place> {
    match number("SLURM_PROCID").and(number("SLURM_NTASKS")) {
        Some(1) => Ok((0, 1)),
        Some(tasks) => Err(error!(
            Invalid,
            "--shard env: the job has {tasks} tasks, but its script runs this command only once"
        )
        .advice("Put `srun` before the command.")),
        None => Err(
            error!(Invalid, "--shard env finds no place in the environment")
                .advice("Start it with mpirun or srun, or in a Slurm array."),
        ),
    }
}

/// The environment knows only the tasks of this submission. So the first one records them in `out`,
/// and a task that is submitted again finds its place there.
fn place_in_array(out: &Path, task: usize, ranks: usize, force: bool) -> Result<Place> {
    let path = out.join(ARRAY);
    let stored = record::read(&path)?.as_ref().and_then(Array::stored);
    let first = number("SLURM_ARRAY_TASK_MIN").unwrap_or(0);
    let last = number("SLURM_ARRAY_TASK_MAX");
    let covers = |array: &Array| {
        array.index_of(task).is_some() && array.index_of(last.unwrap_or(task)).is_some()
    };
    if let Some(array) = stored.filter(covers) {
        return Ok((array.index_of(task).unwrap_or(0), array.count));
    }
    let count = number("SLURM_ARRAY_TASK_COUNT").unwrap_or(0);
    let step = number("SLURM_ARRAY_TASK_STEP").unwrap_or(1).max(1);
    let array = Array { first, step, count };
    let is_even =
        last.is_none_or(|last| array.index_of(last).map(|index| index + 1) == Some(count));
    let is_other_run = stored.is_some()
        || shards_in(out).is_some_and(|shards| shards != count.saturating_mul(ranks));
    // A lone task other than 0 is nearly always one that is submitted again.
    let is_whole = is_even && (count > 1 || task == 0) && (force || !is_other_run);
    let Some(index) = array.index_of(task).filter(|_| is_whole) else {
        return Err(unknown_place(out, task));
    };
    folder::create(out)?;
    record::write(
        &path,
        &json!({ "format": record::FORMAT, "first": first, "step": step, "count": count }),
    )?;
    Ok((index, count))
}

/// The number of shards in the run whose folders are here.
fn shards_in(out: &Path) -> Option<usize> {
    let names = folder::names(out).ok()?;
    let folders = names.iter().filter(|name| name.starts_with("shard-"));
    let mut records =
        folders.flat_map(|name| [RECORD, MARKER].map(|file| out.join(name).join(file)));
    records.find_map(|path| Some(record::read(&path).ok()??["shard"]["count"].as_u64()? as usize))
}

fn unknown_place(out: &Path, task: usize) -> Error {
    let count = shards_in(out).map_or("N".into(), |count| count.to_string());
    error!(
        Invalid,
        "--shard env: array task {task} is not part of a whole array, so its share is unknown"
    )
    .advice(format_args!(
        "To repeat shard I, counted from 0, give `--shard I/{count} --out {}`. For a new run, \
             submit an evenly spaced array with a new --out.",
        out.join("shard-I").display()
    ))
}

/// Two array tasks that each launch all shards of a run must not write into one folder.
fn claim_for_task(out: &Path, task: usize, force: bool) -> Result<()> {
    let path = out.join(ARRAY);
    let job = number("SLURM_ARRAY_JOB_ID");
    match record::read(&path)? {
        Some(owner) if owner["task"] == task => Ok(()),
        Some(owner) if !force || owner["job"] == json!(job) => Err(error!(
            Invalid,
            "--shard env: another task of the array is using this --out"
        )
        .advice(
            "To share one run among all processes of all tasks, use `--shard env:array` and a new \
             --out. Otherwise give each task its own --out.",
        )),
        _ => {
            folder::create(out)?;
            record::write(
                &path,
                &json!({ "format": record::FORMAT, "job": job, "task": task }),
            )
        }
    }
}
