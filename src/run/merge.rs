//! `gaussdraw merge`: from the shards of a run to what the whole run would have written.
//!
//! It checks that the shards belong together, and then runs their command again with their results in hand.

use std::path::{Path, PathBuf, absolute};

use clap::Parser;
use gaussdraw::Result;
use serde_json::Value;

use crate::arguments::{Cli, Common, invalid};
use crate::run::read_record;
use crate::shard::Shard;

#[derive(clap::Args)]
pub struct Arguments {
    /// The shards' folders, or the folder that holds them
    #[arg(required = true, value_name = "DIR")]
    folders: Vec<PathBuf>,
}

/// What `merge` hands to the shards' command.
#[derive(Clone)]
pub struct Merged {
    /// In the order of the shards.
    pub shards: Vec<(Shard, PathBuf)>,
    pub record: Value,
    /// Where results go if there is no `--out`.
    pub base: PathBuf,
}

/// The command that finishes the run. The working folder becomes the shards' own, where their inputs are.
pub fn command(arguments: &Arguments, common: &Common) -> Result<Cli> {
    let full = |path: &Path| {
        absolute(path).map_err(|cause| invalid(cause.to_string()).context(path.display()))
    };
    let mut shards = Vec::new();
    for folder in arguments
        .folders
        .iter()
        .flat_map(|folder| shard_folders(folder))
    {
        let unfinished = || {
            invalid("this is no finished shard")
                .context(folder.display())
                .advice("If it was stopped, run it again with --resume.")
        };
        let record = read_record(&folder.join("run.json"))?.ok_or_else(unfinished)?;
        let [index, count] = ["index", "count"]
            .map(|key| record["shard"][key].as_u64().map(|number| number as usize));
        let (index, count) = index
            .zip(count)
            .ok_or_else(|| invalid("this run was not a shard").context(folder.display()))?;
        shards.push((
            Shard {
                index,
                count,
                launched: false,
            },
            folder,
            record,
        ));
    }
    shards.sort_by_key(|shard| shard.0.index);
    let (Shard { count, .. }, first, record) = shards[0].clone();
    for (shard, folder, other) in &shards {
        let differences = [
            ("number of shards", shard.count != count),
            ("seed", other["seed"] != record["seed"]),
            (
                "inputs or settings",
                other["fingerprint"] != record["fingerprint"],
            ),
        ];
        if let Some((what, _)) = differences.iter().find(|difference| difference.1) {
            return Err(invalid(format!(
                "{} and {} differ in their {what}",
                first.display(),
                folder.display()
            )));
        }
    }
    if let Some([a, b]) = shards.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(invalid(format!(
            "shard {} is repeated: in {} and in {}",
            a.0.index,
            a.1.display(),
            b.1.display()
        )));
    }
    if let Some(missing) =
        (0..count).find(|&index| shards.get(index).is_none_or(|shard| shard.0.index != index))
    {
        return Err(invalid(format!("shard {missing} of {count} is missing")));
    }

    let words = record["arguments"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(Value::as_str);
    let theirs = Cli::try_parse_from(std::iter::once("gaussdraw").chain(words))
        .map_err(|_| invalid("its arguments cannot be read").context(first.display()))?;
    let shards: Vec<_> = shards
        .iter()
        .map(|shard| Ok((shard.0, full(&shard.1)?)))
        .collect::<Result<_>>()?;
    let (out, base) = (
        common.out.as_deref().map(full).transpose()?,
        full(Path::new(crate::run::BASE))?,
    );
    let real_out = out.as_ref().and_then(|out| out.canonicalize().ok());
    if real_out.is_some()
        && shards
            .iter()
            .any(|shard| shard.1.canonicalize().ok() == real_out)
    {
        return Err(invalid("--out is one of the shards"));
    }
    // If that folder is gone, the inputs may as well be here. The fingerprint decides.
    let _ = record["directory"].as_str().map(std::env::set_current_dir);
    let (seed, scalar) = (record["seed"].as_u64(), theirs.common.scalar);
    Ok(Cli {
        command: theirs.command,
        common: Common {
            out,
            seed,
            scalar,
            merged: Some(Merged {
                shards,
                record,
                base,
            }),
            ..common.clone()
        },
    })
}

fn shard_folders(folder: &Path) -> Vec<PathBuf> {
    let inside = std::fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .filter(|entry| entry.file_name().to_string_lossy().starts_with("shard-"));
    Some(inside.map(|entry| entry.path()).collect::<Vec<_>>())
        .filter(|inside| !inside.is_empty())
        .unwrap_or_else(|| vec![folder.to_owned()])
}
