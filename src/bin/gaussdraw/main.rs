//! The `gaussdraw` command. It parses the arguments, calls the library and prints.

mod allocator;
mod arguments;
mod commands;
mod console;
mod shared;

use std::path::PathBuf;
use std::process::ExitCode;

use arguments::{Cli, Command};
use clap::Parser;
use commands::list;
use gaussdraw::Result;
use gaussdraw::run::{Options, Shards};
use gaussdraw::verify::Verdict;
use shared::invalid;

/// The exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Status {
    Done = 0,
    Failed = 1,
    Refused = 2,
    Inconclusive = 3,
}

fn main() -> ExitCode {
    let Cli { command, common } = Cli::parse();
    gaussdraw::set_memory_limit(common.max_memory);
    let outcome = common
        .start_threads()
        .and_then(|()| execute(command, common.options(), common.json));
    let status = outcome.unwrap_or_else(|error| {
        console::complain("error", &error.to_string());
        Status::Refused
    });
    ExitCode::from(status as u8)
}

fn execute(command: Command, mut options: Options, as_json: bool) -> Result<Status> {
    let outcome = match command {
        Command::Compare(arguments) => arguments.run(&options)?,
        Command::Sample(arguments) => arguments.run(&options)?,
        Command::Check(arguments) => arguments.run(&options)?,
        Command::Superres(arguments) => arguments.run(&options)?,
        Command::Deconvolve(arguments) => arguments.run(&options)?,
        Command::Texture(arguments) => arguments.run(&options)?,
        Command::Reproduce(arguments) => arguments.run(&options)?,
        Command::Merge { folders } => {
            let command = take_up_shards(&folders, &mut options)?;
            return execute(command, options, as_json);
        }
        Command::List => {
            console::results(as_json, &list::text(), &list::json())?;
            return Ok(Status::Done);
        }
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
