//! The ways to state a case to the product.

mod builder;
pub mod model_file;

use gaussdraw::binding::Model;
use gaussdraw::geo::MeshField;
use gaussdraw::io::Reader;
use gaussdraw::problems::Problem;
use gaussdraw::run::Source;
use gaussdraw::{Gaussian, Real, Result};

use super::case::{Case, Statement};

pub struct Stated<T> {
    pub gaussian: Gaussian<T, 1>,
    /// The map from the unknowns to the sites, if they differ.
    pub mesh_field: Option<MeshField<T>>,
    /// On a mesh, a sampler knows only that of the unknowns.
    pub log_det_of_sites: Option<f64>,
}

pub fn state<T: Real>(case: &Case) -> Result<Stated<T>> {
    Ok(match case.statement {
        Statement::Builder => Stated {
            gaussian: builder::build(case)?,
            mesh_field: None,
            log_det_of_sites: None,
        },
        Statement::ModelFile => {
            let folder = tempfile::tempdir().unwrap();
            let path = model_file::write(case, folder.path());
            let problem = Problem::from_model_file(&path)?;
            let log_det = |_| {
                Model::new(&Source::new(&path), Reader::new())
                    .ok()?
                    .log_det()
                    .ok()
            };
            Stated {
                gaussian: problem.gaussian().clone(),
                mesh_field: problem.mesh_field().cloned(),
                log_det_of_sites: case.mesh().and_then(log_det),
            }
        }
    })
}
