//! The terms of a model file.

use std::path::Path;
use std::sync::Arc;

use super::kernels::{KERNEL_KEYS, kernel_term};
use super::matrix_file::{MatrixRole, matrix_term};
use super::problem::values;
use super::section::{Section, suggestion};
use crate::error::{ensure, error};
use crate::field::shape;
use crate::io::{Array, Expected, Graph, Reader};
use crate::linalg::sparse;
use crate::operator::{BlockMean, Convolution, Extent, Identity, SparseMatrix};
use crate::{Boundary, NoiseLaw, Operator, Real, Result, Stencil, Term, Values};

// The keys of a term, in groups.
const PRIORS: [&str; 5] = ["stencil", "matrix", "graph", "covariance", "kernel"];
const CENTRES: [&str; 2] = ["mean", "rhs"];
const OPERATORS: [&str; 3] = ["convolve", "operator", "block_mean"];
const MEASURED: [&str; 2] = ["data", "precision"];

pub(super) fn term_keys() -> Vec<&'static str> {
    [
        &PRIORS[..],
        &CENTRES,
        &OPERATORS,
        &MEASURED,
        &KERNEL_KEYS,
        &["weight"],
    ]
    .concat()
}

/// Builds the terms on one grid, and keeps the data of each measurement.
pub(super) struct Terms<'a> {
    shape: &'a [usize],
    boundary: Boundary,
    reader: &'a mut Reader,
    /// The codes of the sites, by which data may be given.
    pub regions: Option<Vec<String>>,
    pub data: Vec<Array>,
    pub uses_boundary: bool,
    pub warnings: Vec<String>,
}

impl<'a> Terms<'a> {
    pub(super) fn new(shape: &'a [usize], boundary: Boundary, reader: &'a mut Reader) -> Self {
        Self {
            shape,
            boundary,
            reader,
            regions: None,
            data: Vec::new(),
            uses_boundary: false,
            warnings: Vec::new(),
        }
    }

    /// Reads a term's graph, if it has one. Its codes become those of the sites.
    pub(super) fn graph(&mut self, section: &Section) -> Result<Option<Graph>> {
        let Some(path) = section.path("graph")? else {
            return Ok(None);
        };
        let graph = self.reader.graph_of(&path, Some(shape::len(self.shape)))?;
        Ok(Some(match (&self.regions, graph.codes()) {
            (Some(regions), Some(_)) => graph
                .in_order_of(regions)
                .map_err(|error| error.context(path.display()))?,
            (None, Some(codes)) => {
                self.regions = Some(codes.to_vec());
                graph
            }
            (_, None) => graph,
        }))
    }

    /// `graph` is what [`graph`](Self::graph) gave for this term.
    pub(super) fn term<T: Real>(
        &mut self,
        section: &Section,
        graph: Option<Graph>,
    ) -> Result<Term<T>> {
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
            (Some(prior), None) => match graph {
                Some(graph) => Term::graph(graph.adjacency()),
                None => self.prior(section, prior)?,
            },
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
    fn field<T: Real>(&mut self, section: &Section, key: &str) -> Result<Option<Values<T>>> {
        if section.is_number(key) {
            let value = T::of(section.number(key)?.unwrap_or_default());
            let sites = shape::len(self.shape);
            crate::memory::require((sites * size_of::<T>()) as f64, "the field")?;
            return Ok(Some(vec![value; sites].into()));
        }
        let array = section.path(key)?.map(|path| self.array(&path, self.shape));
        Ok(array.transpose()?.map(values))
    }

    /// An array of this shape. One with a value for each region may give them by code.
    fn array(&mut self, path: &Path, shape: &[usize]) -> Result<Array> {
        let expected = match &self.regions {
            Some(codes) if shape::squeeze(shape) == [codes.len()] => Expected::Regions(codes),
            _ => Expected::Field(shape),
        };
        self.reader.array_as(path, expected)
    }

    fn prior<T: Real>(&mut self, section: &Section, key: &str) -> Result<Term<T>> {
        if key == "kernel" {
            return kernel_term(section);
        }
        let name = section.text(key)?.unwrap_or_default();
        let path = section.path(key)?.unwrap_or_default();
        let role = match key {
            "matrix" => MatrixRole::Precision,
            "covariance" => MatrixRole::Covariance,
            _ => return Ok(self.stencil(name, &path)?.into()),
        };
        let expected = Expected::Square(Some(shape::len(self.shape)));
        matrix_term(self.reader.matrix_as(&path, expected, &|_| Ok(()))?, role)
    }

    /// The stencil of this name, or failing that the one in the file at `path`.
    fn stencil(&mut self, name: &str, path: &Path) -> Result<Stencil> {
        let file = self.reader.locate(path);
        let in_any_case = Stencil::named(&name.to_lowercase()).filter(|_| !file.is_file());
        if let Some(stencil) = Stencil::named(name).or(in_any_case) {
            return Ok(stencil);
        }
        if !file.exists() {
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
    fn read_filter(&mut self, path: &Path) -> Result<(Vec<usize>, Vec<f64>)> {
        let filter = self.reader.array_as(path, Expected::Complete)?;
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

    fn operator<T: Real>(&mut self, section: &Section) -> Result<Arc<dyn Operator<T>>> {
        if let Some(path) = section.path("convolve")? {
            let (sides, entries) = self.read_filter(&path)?;
            let extent = Extent::Same(self.boundary);
            let convolution = Convolution::on(self.shape, &sides, &entries, extent)?;
            return Ok(Arc::new(convolution));
        }
        if let Some(path) = section.path("operator")? {
            let matrix = sparse::convert(&self.reader.matrix(path)?);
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
            NoiseLaw::precisions(values(self.array(&path, operator.output_shape())?))
        } else {
            NoiseLaw::precision(section.number("precision")?.unwrap_or(1.0))
        };
        let Some(path) = section.path("data")? else {
            let zeros = vec![T::zero(); operator.output_len()];
            return Ok(Term::measurement(operator, zeros, noise));
        };
        let output = operator.output_shape();
        let mut data = self.array(&path, output)?;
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
