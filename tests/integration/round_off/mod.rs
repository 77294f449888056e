//! Right to round-off, or said not to be.

mod double_double;
mod exact_data;
mod extremes;
mod harness;
mod stored;
