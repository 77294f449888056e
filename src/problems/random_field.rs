//! A kernel or an `spde` in a model file, as a field in coordinates.

use super::domain::{Domain, complete_columns};
use super::kernels::covariance;
use super::section::Section;
use crate::error::{ensure, error};
use crate::geo::{Mesh, MeshField, Points, RandomField, Trend};
use crate::io::{Reader, mesh};
use crate::{Real, Result};

/// The keys that go with `spde`.
pub(super) const MESH_KEYS: [&str; 4] = ["mesh", "cell", "barrier", "barrier_range"];

/// The range within a barrier, over the kernel's.
const BARRIER_RANGE: f64 = 0.1;

/// The field that a term states, given these points. A mean in a file is left to the caller.
pub(super) fn random_field(
    section: &Section,
    axes: usize,
    points: Vec<Points>,
) -> Result<RandomField> {
    let (variance, kernel) = covariance(section, axes)?;
    let weight = section.number("weight")?.unwrap_or(1.0);
    ensure!(
        weight > 0.0,
        Invalid,
        "`weight` must be positive, not {weight}"
    );
    ensure!(
        !section.has("rhs"),
        File,
        "a kernel takes a `mean` or a `trend`, and no `rhs`"
    );
    section.one_of(&["mean", "trend"])?;
    let field = points.into_iter().fold(
        RandomField::new(kernel.times(variance / weight)),
        RandomField::given,
    );
    Ok(match section.name("trend")?.as_deref() {
        Some("constant") => field.trend(Trend::Constant),
        Some("linear") => field.trend(Trend::Linear),
        Some(name) => {
            return Err(error!(File, "unknown trend `{name}`")
                .advice("The trends are constant and linear."));
        }
        None if section.is_text("mean") && !section.has("spde") => field,
        None => field.mean(section.number("mean")?.unwrap_or(0.0)),
    })
}

/// The field on the user's mesh, or on one that is built for it.
pub(super) fn mesh_field<T: Real>(
    section: &Section,
    field: &RandomField,
    domain: &Domain,
    reader: &mut Reader,
) -> Result<MeshField<T>> {
    section.only_with(&["barrier_range"], &["barrier"])?;
    let mut mesh = match section.one_of(&["mesh", "cell"])? {
        Some("mesh") => read_mesh(section, reader)?,
        _ => field.mesh(&domain.sites, section.number("cell")?)?,
    };
    let share = section.number("barrier_range")?.unwrap_or(BARRIER_RANGE);
    for path in section.paths("barrier")? {
        let corners = complete_columns(&path, &domain.names, reader)?;
        mesh = mesh
            .with_barrier(corners.as_chunks().0, share)
            .map_err(|error| error.context(path.display()))?;
    }
    field.on_mesh(&mesh, &domain.sites)
}

fn read_mesh(section: &Section, reader: &mut Reader) -> Result<Mesh> {
    if !section.has_tables("mesh") {
        return reader.mesh(section.path("mesh")?.unwrap_or_default());
    }
    let misfit = || {
        error!(
            File,
            "`mesh` must be a file's name, or {{ vertices = FILE, triangles = FILE }}"
        )
    };
    let Ok(&[table]) = section.tables("mesh").as_deref() else {
        return Err(misfit());
    };
    let tables = section.inner(table, &["vertices", "triangles"])?;
    let mut read = |key: &str| reader.array(tables.path(key)?.ok_or_else(misfit)?);
    mesh::from_tables(&read("vertices")?, &read("triangles")?)
}
