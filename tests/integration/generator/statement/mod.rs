//! The ways to state a case to the product.

mod builder;
pub mod model_file;

use gaussdraw::geo::MeshField;
use gaussdraw::problems::Problem;
use gaussdraw::{Gaussian, Real, Result};

use super::case::{Case, Statement};

pub struct Stated<T> {
    pub gaussian: Gaussian<T, 1>,
    /// The map from the unknowns to the sites, if they differ.
    pub mesh_field: Option<MeshField<T>>,
}

pub fn state<T: Real>(case: &Case) -> Result<Stated<T>> {
    Ok(match case.statement {
        Statement::Builder => Stated {
            gaussian: builder::build(case)?,
            mesh_field: None,
        },
        Statement::ModelFile => {
            let folder = tempfile::tempdir().unwrap();
            let problem = Problem::from_model_file(model_file::write(case, folder.path()))?;
            Stated {
                gaussian: problem.gaussian().clone(),
                mesh_field: problem.mesh_field().cloned(),
            }
        }
    })
}
