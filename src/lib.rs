//! Draws from high-dimensional Gaussian distributions and random fields, with a harness that proves
//! a sampler right.
//!
//! 1. State a [`Gaussian`] as a sum of priors and measurements, from [`Stencil`]s, matrices and
//!    [`operator`]s.
//! 2. Draw with a [`Sampler`]: [`Cholesky`], [`Fourier`], [`Po`] or [`Tree`]. A [`Spec`] names any
//!    sampler with its options, and [`auto`] picks one.
//! 3. Hold that sampler, or your own, to its [`Guarantee`] with [`verify`]. Time and rank several
//!    with [`compare`].
//!
//! ```
//! use gaussdraw::{Gaussian, Grid, Sampler, Stencil, Stream, Tree, verify};
//!
//! let prior = Gaussian::<f64, 2>::on(Grid::periodic([16, 16]))
//!     .prior(Stencil::thin_plate())
//!     .build()?;
//! let mut sampler = Tree::new(&prior)?;
//! assert_eq!(sampler.draw(&mut Stream::new(1, 0))?.shape(), [16, 16]);
//! let report = verify::judge(&mut sampler, &prior, verify::Options::default())?;
//! assert_eq!(report.verdict(), verify::Verdict::Pass);
//! # Ok::<(), gaussdraw::Error>(())
//! ```
//!
//! On top of the samplers stand [`inference`] for unknown weights, and [`imaging`] for
//! super-resolution and deconvolution. [`texture`] resamples a field from one example, and [`geo`]
//! states a field in physical coordinates, given a table of measurements.
//!
//! # Reading the code beside the papers
//!
//! Each of these pages has a table that leads from the paper's equations to their functions.
//!
//! | Paper | Start at |
//! | --- | --- |
//! | Orieux, Féron and Giovannelli (2012), Algorithm 1 | [`Po`] |
//! | Fieguth's multiscale sampler, step by step | [`multiscale`] |
//! | The same, by a shorter way from a sparse precision | [`Tree`] |
//!
//! Those functions are private. To see them, follow a page's "Source" link and pick the file, or
//! run `cargo doc --document-private-items`.
//!
//! # Adding your own
//!
//! | Your own | Implement | In `examples/` |
//! | --- | --- | --- |
//! | Linear map | [`Operator`] | `own_operator.rs` |
//! | Preconditioner | [`solve::Precondition`] | `own_preconditioner.rs` |
//! | Sampler | [`Sampler`] | `own_sampler.rs`, `compare_own_sampler.rs` |
//!
//! # Features
//!
//! Each feature includes those above it in the table. Everything named so far needs none of them.
//!
//! | Feature | Adds |
//! | --- | --- |
//! | `io` | The modules `io` and `problems`: file formats, the model file and the named problems |
//! | `report` | Results as a page, as text and as JSON |
//! | `run` | The work of the commands, with run folders, checkpoints and shards; `binding`, for other languages |
//! | `reproduce` | The published experiments |
//! | `cli`, the default | The `gaussdraw` command |
//!
//! The manual is in the package's `docs` folder.

#![warn(missing_debug_implementations)]

#[cfg(feature = "run")]
pub mod binding;
pub mod compare;
mod deadline;
mod error;
mod field;
pub mod geo;
pub mod imaging;
pub mod inference;
#[cfg(feature = "io")]
pub mod io;
mod linalg;
mod memory;
mod model;
mod monitor;
mod once;
pub mod operator;
#[cfg(feature = "io")]
pub mod problems;
mod random;
#[cfg(feature = "report")]
pub mod report;
#[cfg(feature = "reproduce")]
pub mod reproduce;
#[cfg(feature = "run")]
pub mod run;
mod sampler;
pub mod solve;
pub mod texture;
pub mod verify;

pub use error::{Error, ErrorKind, Result};
pub use field::{AnyMatrix, Boundary, DoubleDouble, Field, Grid, Real, Scratch, Values};
pub use memory::set_memory_limit;
pub use model::{Builder, Constraint, Gaussian, Kernel, NoiseLaw, Stencil, Term};
pub use monitor::{Monitor, Progress};
pub use operator::Operator;
pub use random::{Noise, Stream};
pub use sampler::*;
pub use {nalgebra, nalgebra_sparse, rand};

/// Runs the README's example as a test.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
