//! The model file: a grid and its terms, in TOML.

use std::path::Path;
use std::sync::Arc;

use super::section::{Section, suggestion};
use super::{MatrixRole, Problem, matrix_term, values};
use crate::error::{ensure, error};
use crate::field::shape;
use crate::io::{Array, read_array, read_graph, read_matrix, read_text};
use crate::linalg::sparse;
use crate::model::{Model, term_name};
use crate::operator::{BlockMean, Convolution, Extent, Identity, SparseMatrix};
use crate::{
    Boundary, Constraint, Gaussian, Kernel, NoiseLaw, Operator, Real, Result, Stencil, Term,
};

const BOUNDARIES: [(&str, Boundary); 3] = [
    ("periodic", Boundary::Periodic),
    ("reflect", Boundary::Reflect),
    ("zero", Boundary::Zero),
];
const PRIORS: [&str; 5] = ["stencil", "matrix", "graph", "covariance", "kernel"];
const KERNELS: [&str; 3] = ["matern", "exponential", "gaussian"];
const KERNEL_KEYS: [&str; 3] = ["range", "smoothness", "variance"];
const CENTRES: [&str; 2] = ["mean", "rhs"];
const OPERATORS: [&str; 3] = ["convolve", "operator", "block_mean"];
const MEASURED: [&str; 2] = ["data", "precision"];

pub(super) fn read<T: Real>(path: &Path) -> Result<Problem<T>> {
    let (text, folder) = (read_text(path)?, path.parent().unwrap_or(Path::new("")));
    let mut problem = parse(&text, folder).map_err(|error| error.context(path.display()))?;
    problem.files.push(path.to_owned());
    Ok(problem)
}

fn parse<T: Real>(text: &str, folder: &Path) -> Result<Problem<T>> {
    let table: toml::Table = text.parse().map_err(|cause: toml::de::Error| {
        let line = cause.span().map_or(1, |span| {
            1 + text
                .bytes()
                .take(span.start)
                .filter(|&byte| byte == b'\n')
                .count()
        });
        error!(File, "line {line}: {}", cause.message().trim())
    })?;
    let top = Section::new(&table, folder, &["shape", "boundary", "term", "constraint"])?;
    let shape = top.sizes("shape")?.ok_or_else(|| {
        error!(File, "`shape` is missing").advice("Begin with a line such as `shape = [128, 128]`.")
    })?;
    shape::checked_len(&shape)?;
    let name = top.text("boundary")?.unwrap_or("periodic");
    let Some(&(_, boundary)) = BOUNDARIES.iter().find(|known| known.0 == name) else {
        let hint = suggestion(name, BOUNDARIES.iter().map(|known| known.0));
        return Err(error!(File, "unknown boundary `{name}`{hint}")
            .advice("The boundaries are periodic, reflect and zero."));
    };
    let mut reader = Reader {
        shape: &shape,
        boundary,
        data: Vec::new(),
    };
    let known = [
        &PRIORS[..],
        &CENTRES,
        &OPERATORS,
        &MEASURED,
        &KERNEL_KEYS,
        &["weight"],
    ]
    .concat();
    let term = |(index, table)| {
        Section::new(table, folder, &known)
            .and_then(|term| reader.term(&term))
            .map_err(|error| error.context(term_name(index)))
    };
    let terms = top
        .tables("term")?
        .into_iter()
        .enumerate()
        .map(term)
        .collect::<Result<_>>()?;
    let tables = [top.tables("term")?, top.tables("constraint")?].concat();
    let files = tables
        .iter()
        .flat_map(|table| table.values())
        .filter_map(|value| Some(folder.join(value.as_str()?)))
        .filter(|path| path.is_file())
        .collect();
    let constraint = |(table, number)| {
        constraint(table, folder)
            .map_err(|error| error.context(format_args!("constraint {number}")))
    };
    let constraints = top
        .tables("constraint")?
        .into_iter()
        .zip(1..)
        .map(constraint)
        .collect::<Result<_>>()?;
    Ok(Problem {
        gaussian: Gaussian::flat(Model::constrained(&shape, boundary, terms, constraints)?),
        data: reader.data,
        truth: None,
        files,
    })
}

struct Reader<'a> {
    shape: &'a [usize],
    boundary: Boundary,
    data: Vec<Array>,
}

impl Reader<'_> {
    fn term<T: Real>(&mut self, section: &Section) -> Result<Term<T>> {
        if let Some(key) = KERNEL_KEYS
            .into_iter()
            .find(|key| section.has(key) && !section.has("kernel"))
        {
            return Err(error!(File, "`{key}` goes with `kernel` only"));
        }
        let measured = section
            .one_of(&OPERATORS)?
            .or(MEASURED.into_iter().find(|key| section.has(key)));
        let term = match (section.one_of(&PRIORS)?, measured) {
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
        if let Some(key) = measured.and(centre) {
            return Err(
                error!(File, "`{key}` goes with a prior only").advice("A measurement has `data`.")
            );
        }
        let term = match (centre, section.path("mean")?.or(section.path("rhs")?)) {
            (Some("mean"), Some(path)) => term.with_mean(values(read_array(path)?)),
            (_, Some(path)) => term.with_rhs(values(read_array(path)?)),
            (_, None) => term,
        };
        Ok(term.weighted(section.number("weight")?.unwrap_or(1.0)))
    }

    fn prior<T: Real>(&self, section: &Section, key: &str) -> Result<Term<T>> {
        let (name, path) = (
            section.text(key)?.unwrap_or_default(),
            section.path(key)?.unwrap_or_default(),
        );
        match (key, Stencil::named(name)) {
            ("matrix", _) => matrix_term(read_matrix(path)?, MatrixRole::Precision),
            ("graph", _) => Ok(Term::graph(&read_graph(path)?)),
            ("kernel", _) => kernel_term(section, name),
            ("covariance", _) => matrix_term(read_matrix(path)?, MatrixRole::Covariance),
            (_, Some(stencil)) => Ok(stencil.into()),
            _ if path.exists() => self
                .kernel(&path)
                .map(|(sides, entries)| Stencil::from_entries(&sides, entries).into()),
            _ => Err(error!(
                File,
                "`{name}` is neither a file nor a named stencil{}",
                suggestion(name, Stencil::NAMES.into_iter())
            )
            .advice(format_args!(
                "The named stencils are {}.",
                Stencil::NAMES.join(", ")
            ))),
        }
    }

    /// On a grid with one long axis, a row and a column of numbers mean the same.
    fn kernel(&self, path: &Path) -> Result<(Vec<usize>, Vec<f64>)> {
        let kernel = read_array(path)?;
        let sides = match (
            &shape::squeeze(kernel.shape())[..],
            &shape::squeeze(self.shape)[..],
        ) {
            (&[len], &[side]) if side > 1 || self.shape.len() == 1 => self
                .shape
                .iter()
                .map(|&axis| if axis == side { len } else { 1 })
                .collect(),
            _ => kernel.shape().to_vec(),
        };
        Ok((sides, kernel.into_values()))
    }

    fn operator<T: Real>(&self, section: &Section) -> Result<Arc<dyn Operator<T>>> {
        if let Some(path) = section.path("convolve")? {
            let (sides, entries) = self.kernel(&path)?;
            return Ok(Arc::new(Convolution::on(
                self.shape,
                &sides,
                &entries,
                Extent::Same(self.boundary),
            )?));
        }
        if let Some(path) = section.path("operator")? {
            return Ok(Arc::new(SparseMatrix::new(sparse::convert(&read_matrix(
                path,
            )?))?));
        }
        let Some(block) = section.sizes("block_mean")? else {
            return Ok(Arc::new(Identity::new(self.shape)));
        };
        let (axes, block) = (
            self.shape.len(),
            if block.len() == 1 {
                block.repeat(self.shape.len())
            } else {
                block
            },
        );
        ensure!(
            block.len() == axes,
            Shape,
            "`block_mean` needs one number, or one for each of the {axes} axes"
        );
        Ok(Arc::new(BlockMean::on(self.shape, &block)?))
    }

    fn measurement<T: Real>(&mut self, section: &Section) -> Result<Term<T>> {
        let operator = self.operator::<T>(section)?;
        let noise = match section.is_text("precision") {
            true => NoiseLaw::precisions(values(read_array(
                section.path("precision")?.unwrap_or_default(),
            )?)),
            false => NoiseLaw::precision(section.number("precision")?.unwrap_or(1.0)),
        };
        let Some(path) = section.path("data")? else {
            let zeros = vec![T::zero(); operator.output_len()];
            return Ok(Term::measurement(operator, zeros, noise));
        };
        let (data, output) = (read_array(&path)?, operator.output_shape());
        let fitted = values(data.clone())
            .shaped(output, "the data")
            .map_err(|error| error.context(path.display()))?;
        self.data.push(if output.len() > 1 {
            Array::new(output.to_vec(), data.into_values())?
        } else {
            data
        });
        Ok(Term::measurement(operator, fitted, noise))
    }
}

fn kernel_term<T: Real>(section: &Section, name: &str) -> Result<Term<T>> {
    let needed = |key: &str| {
        section
            .number(key)?
            .ok_or_else(|| error!(File, "the kernel `{name}` needs `{key}`"))
    };
    ensure!(
        name == "matern" || !section.has("smoothness"),
        File,
        "`smoothness` goes with the kernel `matern` only"
    );
    let kernel = match name {
        "matern" => Kernel::matern(needed("smoothness")?, needed("range")?),
        "exponential" => Kernel::exponential(needed("range")?),
        "gaussian" => Kernel::gaussian(needed("range")?),
        _ => Err(error!(
            File,
            "unknown kernel `{name}`{}",
            suggestion(name, KERNELS.into_iter())
        )),
    };
    let variance = section.number("variance")?.unwrap_or(1.0);
    ensure!(
        variance > 0.0,
        Invalid,
        "`variance` must be positive, not {variance}"
    );
    Ok(Term::kernel(kernel?).weighted(1.0 / variance))
}

fn constraint(table: &toml::Table, folder: &Path) -> Result<Constraint> {
    let section = Section::new(table, folder, &["sum", "matrix", "values"])?;
    section
        .one_of(&["sum", "matrix"])
        .and(section.one_of(&["sum", "values"]))?;
    if let Some(sum) = section.number("sum")? {
        return Ok(Constraint::sum(sum));
    }
    let matrix = read_matrix(
        section
            .path("matrix")?
            .ok_or_else(|| error!(File, "a constraint needs `sum` or `matrix`"))?,
    )?;
    // A single column of numbers is one constraint, since a vector may be stored either way.
    let matrix = if matrix.ncols() == 1 {
        matrix.transpose()
    } else {
        matrix
    };
    match section.path("values")? {
        Some(path) => Constraint::new(&matrix, values(read_array(path)?)),
        None => Constraint::new(&matrix, vec![0.0; matrix.nrows()]),
    }
}
