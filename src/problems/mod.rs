//! Ready-made Gaussians: the named problems, model files and matrix files.

mod domain;
mod fields;
mod kernels;
mod matrix_file;
mod mesh;
mod model_file;
mod named;
mod photograph;
mod problem;
mod random_field;
mod scenes;
mod section;
mod simulation;
mod terms;

#[cfg(feature = "report")]
pub(crate) use domain::Domain;
pub use matrix_file::{Centre, MatrixRole};
pub use named::{NAMED, Named};
pub use photograph::{EXEMPLARS, exemplar};
pub use problem::Problem;
pub use scenes::Experiment;
