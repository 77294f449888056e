//! The `gaussdraw` command.

mod arguments;
mod checkpoint;
mod commands;
mod console;
mod run;
mod shard;

use std::alloc::System;
use std::process::ExitCode;

use arguments::{Cli, Command, Scalar};
use clap::Parser;
use gaussdraw::{Real, Result};
use peakmem_alloc::PeakMemAlloc;

/// Counts the bytes in use, which `compare` reports for each sampler.
#[global_allocator]
static MEMORY: PeakMemAlloc<System> = PeakMemAlloc::system();

/// The exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Status {
    Done = 0,
    Failed = 1,
    Refused = 2,
    Inconclusive = 3,
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    gaussdraw::set_memory_limit(cli.common.max_memory);
    let outcome = cli.common.start_threads().and_then(|()| execute(&cli));
    let status = outcome.unwrap_or_else(|error| {
        console::complain("error", &error.to_string());
        Status::Refused
    });
    ExitCode::from(status as u8)
}

fn execute(cli: &Cli) -> Result<Status> {
    match cli.common.scalar {
        Scalar::F32 => dispatch::<f32>(cli),
        Scalar::F64 => dispatch::<f64>(cli),
    }
}

fn dispatch<T: Real>(Cli { command, common }: &Cli) -> Result<Status> {
    match command {
        Command::Compare(arguments) => commands::compare::run::<T>(arguments, common),
        Command::Sample(arguments) => commands::sample::run::<T>(arguments, common),
        Command::Check(arguments) => commands::check::run(arguments, common),
        Command::Superres(arguments) => commands::imaging::superres::<T>(arguments, common),
        Command::Deconvolve(arguments) => commands::imaging::deconvolve::<T>(arguments, common),
        Command::Texture(arguments) => commands::texture::run::<T>(arguments, common),
        Command::Reproduce(arguments) => commands::reproduce::run(arguments, common),
        Command::Merge(arguments) => execute(&commands::merge::command(arguments, common)?),
        Command::List => commands::list::run(common),
    }
}
