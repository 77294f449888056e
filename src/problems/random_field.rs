//! A kernel or an `spde` in a model file, as a field in coordinates.

use super::domain::Domain;
use super::kernels::covariance;
use super::section::Section;
use crate::error::{ensure, error};
use crate::geo::{Barrier, Mesh, MeshField, Points, RandomField, Trend, require_plane};
use crate::io::{Expected, Reader, mesh};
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
    let share = section.number("barrier_range")?.unwrap_or(BARRIER_RANGE);
    require_plane(&domain.sites)?;
    let mut barriers = Vec::new();
    for path in section.paths("barrier")? {
        let barrier = Barrier::new(&reader.rings(&path, &domain.names)?, share);
        barriers.push(barrier.map_err(|error| error.context(path.display()))?);
    }
    let (sites, cell) = (&domain.sites, section.number("cell")?);
    let mesh = match section.one_of(&["mesh", "cell"])? {
        Some("mesh") => read_mesh(section, reader)?.with_barriers(&barriers),
        _ if reader.has_plain_meshes => field.plain_mesh(sites, cell)?.with_barriers(&barriers),
        _ => field.mesh_around(sites, cell, &barriers),
    }?;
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
    let mut read =
        |key: &str| reader.array_as(&tables.path(key)?.ok_or_else(misfit)?, Expected::Complete);
    mesh::from_tables(&read("vertices")?, &read("triangles")?)
}
