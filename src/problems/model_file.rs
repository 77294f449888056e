//! The model file: a grid and its terms, in TOML.

use std::path::{Path, PathBuf};

use super::problem::{Problem, values};
use super::section::{Section, suggestion, with_lower_case_keys};
use super::terms::{Terms, term_keys};
use crate::error::error;
use crate::field::shape;
use crate::io::Reader;
use crate::model::{Model, term_name};
use crate::{Boundary, Constraint, Gaussian, Real, Result};

const BOUNDARIES: [(&str, Boundary); 3] = [
    ("periodic", Boundary::Periodic),
    ("reflect", Boundary::Reflect),
    ("zero", Boundary::Zero),
];

impl<T: Real> Problem<T> {
    /// The Gaussian that a TOML model file states. `docs/command-line.md` lists its keys.
    pub fn from_model_file(path: impl AsRef<Path>) -> Result<Self> {
        Self::read_model_file(path.as_ref(), &mut Reader::new())
    }

    pub(crate) fn read_model_file(path: &Path, reader: &mut Reader) -> Result<Self> {
        let text = reader.text(path)?;
        let folder = path.parent().unwrap_or(Path::new(""));
        let mut problem =
            parse(&text, folder, reader).map_err(|error| error.context(path.display()))?;
        problem.files.push(reader.locate(path));
        Ok(problem.warned(reader.take_warnings()))
    }
}

fn parse<T: Real>(text: &str, folder: &Path, reader: &mut Reader) -> Result<Problem<T>> {
    let table = with_lower_case_keys(parse_toml(text)?)?;
    let top = Section::new(&table, folder, &["shape", "boundary", "term", "constraint"])?;
    let Some(shape) = top.sizes("shape")? else {
        return Err(error!(File, "`shape` is missing")
            .advice("Begin with a line such as `shape = [128, 128]`."));
    };
    shape::checked_len(&shape)?;
    let boundary = boundary_named(top.name("boundary")?.as_deref().unwrap_or("periodic"))?;
    let tables = [top.tables("term")?, top.tables("constraint")?];
    let named_files = tables
        .iter()
        .flatten()
        .flat_map(|table| files_named_in(table, folder, reader));
    let files = named_files.collect();

    let mut constraints = Vec::new();
    for (number, table) in (1..).zip(&tables[1]) {
        let constraint = constraint(table, folder, reader)
            .map_err(|error| error.context(format_args!("constraint {number}")))?;
        constraints.push(constraint);
    }
    let mut builder = Terms::new(&shape, boundary, reader);
    // Graphs come first, since any term may give its values by their codes.
    let mut sections = Vec::new();
    for (index, table) in tables[0].iter().enumerate() {
        let in_term = |error: crate::Error| error.context(term_name(index));
        let section = Section::new(table, folder, &term_keys()).map_err(in_term)?;
        let graph = builder.graph(&section).map_err(in_term)?;
        sections.push((section, graph));
    }
    let mut terms = Vec::new();
    for (index, (section, graph)) in sections.into_iter().enumerate() {
        let term = builder.term(&section, graph);
        terms.push(term.map_err(|error| error.context(term_name(index)))?);
    }
    let model = Model::constrained(&shape, boundary, terms, constraints)?;
    if top.has("boundary") && !builder.uses_boundary {
        builder.warnings.push(
            "`boundary` has no effect. It applies to a `stencil` and to `convolve`, and not to a \
             kernel, which never wraps around, nor to a matrix or a graph."
                .into(),
        );
    }
    let problem = Problem {
        gaussian: Gaussian::flat(model),
        data: builder.data,
        truth: None,
        files,
        regions: builder.regions,
    };
    Ok(problem.warned(builder.warnings))
}

fn parse_toml(text: &str) -> Result<toml::Table> {
    text.parse().map_err(|cause: toml::de::Error| {
        let offset = cause.span().map_or(0, |span| span.start);
        let line_ends = text.bytes().take(offset).filter(|&byte| byte == b'\n');
        let line = 1 + line_ends.count();
        error!(File, "line {line}: {}", cause.message().trim())
    })
}

fn boundary_named(name: &str) -> Result<Boundary> {
    for (known, boundary) in BOUNDARIES {
        if known == name {
            return Ok(boundary);
        }
    }
    let hint = suggestion(name, BOUNDARIES.into_iter().map(|(known, _)| known));
    Err(error!(File, "unknown boundary `{name}`{hint}")
        .advice("The boundaries are periodic, reflect and zero."))
}

/// The values in a table that name existing files.
fn files_named_in(table: &toml::Table, folder: &Path, reader: &Reader) -> Vec<PathBuf> {
    let names = table.values().filter_map(toml::Value::as_str);
    names
        .map(|name| reader.locate(&folder.join(name)))
        .filter(|path| path.is_file())
        .collect()
}

fn constraint(table: &toml::Table, folder: &Path, reader: &mut Reader) -> Result<Constraint> {
    let section = Section::new(table, folder, &["sum", "matrix", "values"])?;
    section.one_of(&["sum", "matrix"])?;
    section.one_of(&["sum", "values"])?;
    if let Some(sum) = section.number("sum")? {
        return Ok(Constraint::sum(sum));
    }
    let Some(path) = section.path("matrix")? else {
        return Err(error!(File, "a constraint needs `sum` or `matrix`"));
    };
    let mut matrix = reader.matrix(path)?;
    // A single column of numbers is one constraint, since a vector may be stored either way.
    if matrix.ncols() == 1 {
        matrix = matrix.transpose();
    }
    match section.path("values")? {
        Some(path) => Constraint::new(&matrix, values(reader.field(path, &[matrix.nrows()])?)),
        None => Constraint::new(&matrix, vec![0.0; matrix.nrows()]),
    }
}
