//! Tests through the public interface. They share one binary, so the crate is linked once.
//!
//! Statistical tests are seeded, and use the harness's false-failure rate of 10⁻⁶ unless they state another.

#[cfg(feature = "cli")]
mod cli;
mod comparisons;
mod conformance;
mod constrained_weights;
mod constraints;
mod contracts;
mod conversions;
#[cfg(feature = "io")]
mod extending;
mod field_weights;
mod formats;
#[cfg(feature = "run")]
mod generator;
mod geo;
mod harness;
#[cfg(feature = "io")]
mod imaging;
mod improper;
mod inference;
mod instruments;
mod models;
#[cfg(feature = "io")]
mod multigrid;
mod noise;
mod operators;
mod proposition;
mod published;
#[cfg(feature = "io")]
mod realisation;
#[cfg(feature = "io")]
mod referee;
mod refusals;
mod release_1;
mod release_2;
#[cfg(feature = "io")]
mod rivals;
mod round_off;
#[cfg(feature = "run")]
mod runs;
mod support;
mod texture_levels;
mod textures;
mod trees;
mod tuned;
mod weak_priors;
mod work;
