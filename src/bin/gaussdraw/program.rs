//! From the arguments to the exit status.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Parser;
use gaussdraw::Result;
use gaussdraw::run::{Options, Outcome, Shards};
use gaussdraw::verify::Verdict;

use crate::arguments::{Cli, Command};
use crate::commands::list;
use crate::shared::invalid;
use crate::status::Status;
use crate::{console, pages};

pub fn main(arguments: impl IntoIterator<Item = OsString>) -> Status {
    let arguments: Vec<OsString> = arguments.into_iter().collect();
    let Cli { command, common } = Cli::parse_from(&arguments);
    pages::share_one_heap_if_limited();
    gaussdraw::set_memory_limit(common.max_memory);
    let mut options = common.options();
    options.arguments = arguments
        .iter()
        .skip(1)
        .map(|word| word.to_string_lossy().into())
        .collect();
    let outcome = common
        .start_threads()
        .and_then(|()| print(execute(command, options)?, common.json));
    outcome.unwrap_or_else(|error| {
        console::complain("error", &error.to_string());
        Status::Refused
    })
}

/// Only `list` has no outcome.
pub fn execute(command: Command, mut options: Options) -> Result<Option<Outcome>> {
    let outcome = match command {
        Command::Compare(arguments) => arguments.run(&options),
        Command::Sample(arguments) => arguments.run(&options),
        Command::Check(arguments) => arguments.run(&options),
        Command::Superres(arguments) => arguments.run(&options),
        Command::Deconvolve(arguments) => arguments.run(&options),
        Command::Texture(arguments) => arguments.run(&options),
        Command::Reproduce(arguments) => arguments.run(&options),
        Command::Merge { folders } => {
            let command = take_up_shards(&folders, &mut options)?;
            return execute(command, options);
        }
        Command::List => return Ok(None),
    };
    outcome.map(Some)
}

fn print(outcome: Option<Outcome>, as_json: bool) -> Result<Status> {
    let Some(outcome) = outcome else {
        console::results(as_json, &list::text(), &list::json())?;
        return Ok(Status::Done);
    };
    console::results(as_json, &outcome.text, &outcome.json)?;
    Ok(match outcome.verdict {
        Verdict::Pass => Status::Done,
        Verdict::Fail => Status::Failed,
        _ => Status::Inconclusive,
    })
}

/// Returns the shards' own command, and sets the options under which it merges them. The working
/// folder becomes the shards' own, where any input is that they have no copy of.
fn take_up_shards(folders: &[PathBuf], options: &mut Options) -> Result<Command> {
    let shards = Shards::open(folders)?;
    let words = std::iter::once("gaussdraw".to_owned()).chain(shards.arguments());
    let theirs = Cli::try_parse_from(words).ok();
    let Some(theirs) = theirs.filter(|cli| !matches!(cli.command, Command::Merge { .. })) else {
        return Err(invalid("its arguments cannot be read").context(folders[0].display()));
    };
    if let Some(out) = &mut options.out {
        *out = std::path::absolute(&out)
            .map_err(|cause| invalid(cause.to_string()).context(out.display()))?;
    }
    if let Some(directory) = shards.directory() {
        // If that folder is gone, the inputs may as well be here. The fingerprint decides.
        let _ = std::env::set_current_dir(directory);
    }
    options.seed = None;
    options.scalar = theirs.common.scalar.into();
    options.merge = Some(shards);
    Ok(theirs.command)
}
