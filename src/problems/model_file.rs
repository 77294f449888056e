//! The model file: a grid and its terms, in TOML.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::domain::{DOMAIN_KEYS, Domain};
use super::problem::{Problem, values};
use super::random_field::{mesh_field, random_field};
use super::section::{Section, suggestion, with_lower_case_keys};
use super::terms::{Terms, prior_key, term_keys};
use crate::error::{ensure, error};
use crate::geo::{MeshField, Points};
use crate::io::{Graph, Reader};
use crate::model::{Model, term_name};
use crate::{Boundary, Constraint, Error, Gaussian, Real, Result, Term};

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
    let keys = [
        &["shape", "boundary", "term", "constraint"][..],
        &DOMAIN_KEYS,
    ]
    .concat();
    let top = Section::new(&table, folder, &keys)?;
    let tables = [top.tables("term")?, top.tables("constraint")?];
    let is_in_coordinates = |table: &&toml::Table| {
        ["points", "trend", "spde"]
            .iter()
            .any(|&key| table.contains_key(key))
    };
    let (shape, domain) = Domain::read(&top, tables[0].iter().any(is_in_coordinates), reader)?;
    let boundary = boundary_named(top.name("boundary")?.as_deref().unwrap_or("periodic"))?;
    let named_files = tables
        .iter()
        .flatten()
        .flat_map(|table| files_named_in(table, folder, reader));
    let mut files: Vec<PathBuf> = named_files.collect();
    files.extend(top.path("sites")?.map(|path| reader.locate(&path)));

    let mut constraints = Vec::new();
    for (number, table) in (1..).zip(&tables[1]) {
        let constraint = constraint(table, folder, reader)
            .map_err(|error| error.context(format_args!("constraint {number}")))?;
        constraints.push(constraint);
    }
    let mut builder = Terms::new(&shape, boundary, domain, reader);
    // Graphs come first, since any term may give its values by their codes.
    let mut stated = Vec::new();
    for (index, table) in tables[0].iter().enumerate() {
        let section = Section::new(table, folder, &term_keys()).map_err(in_term(index))?;
        let graph = builder.graph(&section).map_err(in_term(index))?;
        stated.push(Stated {
            index,
            section,
            graph,
            points: None,
        });
    }
    let has_trend = stated.iter().any(|term| term.section.has("trend"));
    for term in &mut stated {
        prior_key(&term.section).map_err(in_term(term.index))?;
        term.points = builder
            .points(&term.section, has_trend)
            .map_err(in_term(term.index))?;
    }
    let mut problem = if stated.iter().any(|term| term.section.has("spde")) {
        ensure!(
            constraints.is_empty(),
            Unsupported,
            "a model with `spde` takes no [[constraint]]"
        );
        let field = on_mesh(stated, &mut builder)?;
        let mut problem = Problem::of(field.gaussian().clone());
        problem.mesh_field = Some(Arc::new(field));
        problem
    } else {
        let terms = terms(stated, &mut builder)?;
        Problem::of(Gaussian::flat(Model::constrained(
            &shape,
            boundary,
            terms,
            constraints,
        )?))
    };
    if top.has("boundary") && !builder.uses_boundary {
        builder.warnings.push(
            "`boundary` has no effect. It applies to a `stencil` and to `convolve`, and not to a \
             kernel, which never wraps around, nor to a matrix or a graph."
                .into(),
        );
    }
    problem.data = builder.data;
    problem.files = files;
    problem.regions = builder.regions;
    problem.domain = builder.domain.map(Arc::new);
    Ok(problem.warned(builder.warnings))
}

/// A term of the file, with what had to be read before any term was built.
struct Stated<'a> {
    index: usize,
    section: Section<'a>,
    graph: Option<Graph>,
    points: Option<Points>,
}

fn in_term(index: usize) -> impl Fn(Error) -> Error {
    move |error| error.context(term_name(index))
}

/// The first kernel takes all points as they are. Under any other prior they are interpolated.
fn terms<T: Real>(mut stated: Vec<Stated>, builder: &mut Terms) -> Result<Vec<Term<T>>> {
    let mut points = Vec::new();
    if stated.iter().any(|term| term.section.has("kernel")) {
        points.extend(
            stated
                .extract_if(.., |term| term.points.is_some())
                .filter_map(|term| term.points),
        );
    }
    let mut domain = builder.domain.clone();
    let mut terms = Vec::new();
    for Stated {
        index,
        section,
        graph,
        points: own,
    } in stated
    {
        let is_field = |domain: &Domain| {
            section.has("kernel")
                && (section.has("trend") || !points.is_empty() || domain.sites.spacing().is_none())
        };
        let term = match (&mut domain, own) {
            (Some(domain), Some(own)) => own.on_grid(&domain.sites),
            (Some(domain), None) if is_field(domain) => {
                builder.field_term(&section, domain, std::mem::take(&mut points))
            }
            _ => builder.term(&section, graph),
        };
        terms.push(term.map_err(in_term(index))?);
    }
    builder.domain = domain;
    Ok(terms)
}

fn on_mesh<T: Real>(mut stated: Vec<Stated>, builder: &mut Terms) -> Result<MeshField<T>> {
    let points = stated
        .extract_if(.., |term| term.points.is_some())
        .filter_map(|term| term.points)
        .collect();
    let ([prior], Some(domain)) = (&stated[..], &mut builder.domain) else {
        return Err(error!(
            Unsupported,
            "beside `spde`, every term must have `points`"
        ));
    };
    let field =
        random_field(&prior.section, domain.sites.axes(), points).map_err(in_term(prior.index))?;
    domain.field = Some(field.clone());
    mesh_field(&prior.section, &field, domain, builder.reader).map_err(in_term(prior.index))
}

fn parse_toml(text: &str) -> Result<toml::Table> {
    text.parse().map_err(|cause: toml::de::Error| {
        let offset = cause.span().map_or(0, |span| span.start);
        let line_ends = text.bytes().take(offset).filter(|&byte| byte == b'\n');
        let line = 1 + line_ends.count();
        let error = error!(File, "line {line}: {}", cause.message().trim());
        match cause.message().contains("mantissa") {
            true => error.advice("A number needs a digit on both sides of its point, as in 0.5."),
            false => error,
        }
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
    use toml::Value;

    let within = |key: &str| match table.get(key) {
        Some(Value::Array(values)) => values.iter().collect(),
        Some(Value::Table(table)) => table.values().collect(),
        _ => Vec::new(),
    };
    let values = table
        .values()
        .chain(within("mesh"))
        .chain(within("barrier"));
    values
        .filter_map(Value::as_str)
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
