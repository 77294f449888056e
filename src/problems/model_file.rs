//! The model file: a grid and its terms, in TOML.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::kernels::{KERNEL_KEYS, kernel_term};
use super::matrix_file::{MatrixRole, matrix_term};
use super::problem::{Problem, values};
use super::section::{Section, suggestion};
use crate::error::{ensure, error};
use crate::field::shape;
use crate::io::{Array, read_array, read_graph, read_matrix, read_text};
use crate::linalg::sparse;
use crate::model::{Model, term_name};
use crate::operator::{BlockMean, Convolution, Extent, Identity, SparseMatrix};
use crate::{
    Boundary, Constraint, Gaussian, NoiseLaw, Operator, Real, Result, Stencil, Term, Values,
};

const BOUNDARIES: [(&str, Boundary); 3] = [
    ("periodic", Boundary::Periodic),
    ("reflect", Boundary::Reflect),
    ("zero", Boundary::Zero),
];

// The keys of a term, in groups.
const PRIORS: [&str; 5] = ["stencil", "matrix", "graph", "covariance", "kernel"];
const CENTRES: [&str; 2] = ["mean", "rhs"];
const OPERATORS: [&str; 3] = ["convolve", "operator", "block_mean"];
const MEASURED: [&str; 2] = ["data", "precision"];

impl<T: Real> Problem<T> {
    /// The Gaussian that a TOML model file states. `docs/command-line.md` lists its keys.
    pub fn from_model_file(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let text = read_text(path)?;
        let folder = path.parent().unwrap_or(Path::new(""));
        let mut problem = parse(&text, folder).map_err(|error| error.context(path.display()))?;
        problem.files.push(path.to_owned());
        Ok(problem)
    }
}

fn parse<T: Real>(text: &str, folder: &Path) -> Result<Problem<T>> {
    let table = parse_toml(text)?;
    let top = Section::new(&table, folder, &["shape", "boundary", "term", "constraint"])?;
    let Some(shape) = top.sizes("shape")? else {
        return Err(error!(File, "`shape` is missing")
            .advice("Begin with a line such as `shape = [128, 128]`."));
    };
    shape::checked_len(&shape)?;
    let boundary = boundary_named(top.text("boundary")?.unwrap_or("periodic"))?;

    let mut reader = Reader {
        shape: &shape,
        boundary,
        data: Vec::new(),
        uses_boundary: false,
        warnings: Vec::new(),
    };
    let term_keys = [
        &PRIORS[..],
        &CENTRES,
        &OPERATORS,
        &MEASURED,
        &KERNEL_KEYS,
        &["weight"],
    ]
    .concat();
    let mut terms = Vec::new();
    let mut files = Vec::new();
    for (index, table) in top.tables("term")?.into_iter().enumerate() {
        let term = Section::new(table, folder, &term_keys).and_then(|term| reader.term(&term));
        terms.push(term.map_err(|error| error.context(term_name(index)))?);
        files.extend(files_named_in(table, folder));
    }
    let mut constraints = Vec::new();
    for (number, table) in (1..).zip(top.tables("constraint")?) {
        let constraint = constraint(table, folder)
            .map_err(|error| error.context(format_args!("constraint {number}")))?;
        constraints.push(constraint);
        files.extend(files_named_in(table, folder));
    }
    let mut model = Model::constrained(&shape, boundary, terms, constraints)?;
    if top.has("boundary") && !reader.uses_boundary {
        reader.warnings.push(
            "`boundary` has no effect. It applies to a `stencil` and to `convolve`, and not to a \
             kernel, which never wraps around, nor to a matrix or a graph."
                .into(),
        );
    }
    model.warnings = [&reader.warnings[..], &model.warnings].concat().into();
    Ok(Problem {
        gaussian: Gaussian::flat(model),
        data: reader.data,
        truth: None,
        files,
    })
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
fn files_named_in(table: &toml::Table, folder: &Path) -> Vec<PathBuf> {
    let names = table.values().filter_map(toml::Value::as_str);
    names
        .map(|name| folder.join(name))
        .filter(|path| path.is_file())
        .collect()
}

/// Builds the terms on one grid, and keeps the data of each measurement.
struct Reader<'a> {
    shape: &'a [usize],
    boundary: Boundary,
    data: Vec<Array>,
    uses_boundary: bool,
    warnings: Vec<String>,
}

impl Reader<'_> {
    fn term<T: Real>(&mut self, section: &Section) -> Result<Term<T>> {
        for key in KERNEL_KEYS {
            ensure!(
                !section.has(key) || section.has("kernel"),
                File,
                "`{key}` goes with `kernel` only"
            );
        }
        self.uses_boundary |= section.has("stencil") || section.has("convolve");
        let measured = section
            .one_of(&OPERATORS)?
            .or(MEASURED.into_iter().find(|key| section.has(key)));
        let mut term = match (section.one_of(&PRIORS)?, measured) {
            (Some(prior), Some(other)) => {
                return Err(
                    error!(File, "`{prior}` and `{other}` cannot stand together")
                        .advice("A prior and a measurement each need their own [[term]]."),
                );
            }
            (Some(prior), None) => self.prior(section, prior)?,
            (None, Some(_)) => self.measurement(section)?,
            (None, None) => {
                return Err(error!(File, "the term is empty")
                    .advice("Give it a stencil, a matrix, or data."));
            }
        };
        let centre = section.one_of(&CENTRES)?;
        if let Some(key) = centre
            && measured.is_some()
        {
            return Err(
                error!(File, "`{key}` goes with a prior only").advice("A measurement has `data`.")
            );
        }
        if let Some(mean) = self.field(section, "mean")? {
            term = term.with_mean(mean);
        }
        if let Some(rhs) = self.field(section, "rhs")? {
            term = term.with_rhs(rhs);
        }
        let is_exact =
            section.is_number("precision") && section.number("precision")? == Some(f64::INFINITY);
        if is_exact && section.has("weight") {
            self.warnings
                .push("`weight` has no effect on exact data".into());
        }
        Ok(term.weighted(section.number("weight")?.unwrap_or(1.0)))
    }

    /// The array in a file, or one number for every site.
    fn field<T: Real>(&self, section: &Section, key: &str) -> Result<Option<Values<T>>> {
        if section.is_number(key) {
            let value = T::of(section.number(key)?.unwrap_or_default());
            let sites = shape::len(self.shape);
            crate::memory::require((sites * size_of::<T>()) as f64, "the field")?;
            return Ok(Some(vec![value; sites].into()));
        }
        let array = section.path(key)?.map(read_array).transpose()?;
        Ok(array.map(values))
    }

    fn prior<T: Real>(&self, section: &Section, key: &str) -> Result<Term<T>> {
        if key == "kernel" {
            return kernel_term(section);
        }
        let name = section.text(key)?.unwrap_or_default();
        let path = section.path(key)?.unwrap_or_default();
        match key {
            "matrix" => matrix_term(read_matrix(path)?, MatrixRole::Precision),
            "covariance" => matrix_term(read_matrix(path)?, MatrixRole::Covariance),
            "graph" => Ok(Term::graph(&read_graph(path)?)),
            _ => Ok(self.stencil(name, &path)?.into()),
        }
    }

    /// The stencil of this name, or failing that the one in the file at `path`.
    fn stencil(&self, name: &str, path: &Path) -> Result<Stencil> {
        if let Some(stencil) = Stencil::named(name) {
            return Ok(stencil);
        }
        if !path.exists() {
            let hint = suggestion(name, Stencil::NAMES.into_iter());
            let names = Stencil::NAMES.join(", ");
            return Err(
                error!(File, "`{name}` is neither a file nor a named stencil{hint}")
                    .advice(format_args!("The named stencils are {names}.")),
            );
        }
        let (sides, entries) = self.read_filter(path)?;
        Ok(Stencil::from_entries(&sides, entries))
    }

    /// The sides and the entries of a stencil or a convolution's kernel.
    fn read_filter(&self, path: &Path) -> Result<(Vec<usize>, Vec<f64>)> {
        let filter = read_array(path)?;
        let mut sides = filter.shape().to_vec();
        // On a grid with one long axis, a row and a column of numbers both lie along that axis.
        if let [len] = shape::squeeze(&sides)[..]
            && let [long_side] = shape::squeeze(self.shape)[..]
            && (long_side > 1 || self.shape.len() == 1)
        {
            let filter_side = |&side: &usize| if side == long_side { len } else { 1 };
            sides = self.shape.iter().map(filter_side).collect();
        }
        Ok((sides, filter.into_values()))
    }

    fn operator<T: Real>(&self, section: &Section) -> Result<Arc<dyn Operator<T>>> {
        if let Some(path) = section.path("convolve")? {
            let (sides, entries) = self.read_filter(&path)?;
            let extent = Extent::Same(self.boundary);
            let convolution = Convolution::on(self.shape, &sides, &entries, extent)?;
            return Ok(Arc::new(convolution));
        }
        if let Some(path) = section.path("operator")? {
            let matrix = sparse::convert(&read_matrix(path)?);
            return Ok(Arc::new(SparseMatrix::new(matrix)?));
        }
        let Some(mut block) = section.sizes("block_mean")? else {
            return Ok(Arc::new(Identity::new(self.shape)));
        };
        let axes = self.shape.len();
        if let [side] = block[..] {
            block = vec![side; axes];
        }
        ensure!(
            block.len() == axes,
            Shape,
            "`block_mean` needs one number, or one for each of the {axes} axes"
        );
        Ok(Arc::new(BlockMean::on(self.shape, &block)?))
    }

    fn measurement<T: Real>(&mut self, section: &Section) -> Result<Term<T>> {
        let operator = self.operator::<T>(section)?;
        let noise = if section.is_text("precision") {
            let path = section.path("precision")?.unwrap_or_default();
            NoiseLaw::precisions(values(read_array(path)?))
        } else {
            NoiseLaw::precision(section.number("precision")?.unwrap_or(1.0))
        };
        let Some(path) = section.path("data")? else {
            let zeros = vec![T::zero(); operator.output_len()];
            return Ok(Term::measurement(operator, zeros, noise));
        };
        let mut data = read_array(&path)?;
        let output = operator.output_shape();
        let fitted = values(data.clone())
            .shaped(output, "the data")
            .map_err(|error| error.context(path.display()))?;
        if output.len() > 1 {
            data = Array::new(output.to_vec(), data.into_values())?;
        }
        self.data.push(data);
        Ok(Term::measurement(operator, fitted, noise))
    }
}

fn constraint(table: &toml::Table, folder: &Path) -> Result<Constraint> {
    let section = Section::new(table, folder, &["sum", "matrix", "values"])?;
    section.one_of(&["sum", "matrix"])?;
    section.one_of(&["sum", "values"])?;
    if let Some(sum) = section.number("sum")? {
        return Ok(Constraint::sum(sum));
    }
    let Some(path) = section.path("matrix")? else {
        return Err(error!(File, "a constraint needs `sum` or `matrix`"));
    };
    let mut matrix = read_matrix(path)?;
    // A single column of numbers is one constraint, since a vector may be stored either way.
    if matrix.ncols() == 1 {
        matrix = matrix.transpose();
    }
    match section.path("values")? {
        Some(path) => Constraint::new(&matrix, values(read_array(path)?)),
        None => Constraint::new(&matrix, vec![0.0; matrix.nrows()]),
    }
}
