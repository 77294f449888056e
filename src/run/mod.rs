//! The work of the commands: from a problem to a folder of results.
//!
//! Each function does what the command of its name does, and each option is named after its flag.
//! A long run keeps checkpoints, and can be resumed, or split into shards and merged. The manual
//! describes the files, in `docs/command-line.md` and `docs/long-runs.md`.
//!
//! ```no_run
//! use gaussdraw::run::{self, Options, SampleOptions, Source};
//!
//! let mut job = SampleOptions::new(Source::new("disk"));
//! job.sampler = "po:tolerance=1e-4".parse()?;
//! let mut options = Options::default();
//! options.out = Some("results".into());
//! let outcome = run::sample(&job, &options)?;
//! println!("{}", outcome.text);
//! # Ok::<(), gaussdraw::Error>(())
//! ```

mod check;
mod checkpoint;
mod compare;
mod disk;
pub(crate) mod folder;
mod imaging;
mod inputs;
mod launcher;
pub(crate) mod lifecycle;
mod lock;
mod merge;
mod options;
mod record;
mod sample;
mod shard;
mod source;
mod texture;
mod tuning;

pub use check::{CheckOptions, check};
pub use compare::{CompareOptions, Outside, compare};
pub use imaging::options::{ImagingOptions, SuperresOptions};
pub use imaging::{deconvolve, superres};
pub use lifecycle::Outcome;
pub use merge::Shards;
pub use options::{Options, Scalar};
pub use sample::options::SampleOptions;
pub use sample::sample;
pub use source::Source;
pub use texture::options::TextureOptions;
pub use texture::texture;
pub use tuning::Tuning;
