//! The `gaussdraw` command. It parses the arguments, calls the library and prints.
//!
//! The Python package compiles every module here but the allocator, and so has the same command.

mod allocator;
mod arguments;
mod commands;
mod console;
mod pages;
mod program;
mod shared;
mod status;

use std::process::ExitCode;

fn main() -> ExitCode {
    allocator::keep_freed();
    ExitCode::from(program::main(std::env::args_os()) as u8)
}
