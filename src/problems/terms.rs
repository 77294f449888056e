//! The terms of a model file.

use std::path::Path;
use std::sync::Arc;

use super::domain::{Domain, POINT_KEYS};
use super::kernels::{KERNEL_KEYS, covariance};
use super::matrix_file::{MatrixRole, matrix_term};
use super::problem::values;
use super::random_field::{MESH_KEYS, random_field};
use super::section::{Section, suggestion};
use crate::error::{ensure, error};
use crate::field::shape;
use crate::geo::Points;
use crate::io::{Array, Expected, Graph, Input, Reader};
use crate::linalg::sparse;
use crate::operator::{BlockMean, Convolution, Extent, Identity, SparseMatrix};
use crate::{Boundary, NoiseLaw, Operator, Real, Result, Stencil, Term, Values};

// The keys of a term, in groups.
const PRIORS: [&str; 6] = ["stencil", "matrix", "graph", "covariance", "kernel", "spde"];
const CENTRES: [&str; 2] = ["mean", "rhs"];
const OPERATORS: [&str; 3] = ["convolve", "operator", "block_mean"];
const MEASURED: [&str; 3] = ["data", "points", "precision"];

pub(super) fn term_keys() -> Vec<&'static str> {
    [
        &PRIORS[..],
        &CENTRES,
        &OPERATORS,
        &MEASURED,
        &KERNEL_KEYS,
        &["nugget", "trend"],
        &POINT_KEYS,
        &MESH_KEYS,
        &["weight"],
    ]
    .concat()
}

/// Refuses keys that do not go together. Returns the key of the term's prior, if it is one.
pub(super) fn prior_key(section: &Section) -> Result<Option<&'static str>> {
    section.only_with(&KERNEL_KEYS, &["kernel", "spde"])?;
    section.only_with(&["trend"], &["kernel", "spde"])?;
    section.only_with(&["nugget"], &["kernel"])?;
    section.only_with(&POINT_KEYS, &["points"])?;
    section.only_with(&MESH_KEYS, &["spde"])?;
    for key in OPERATORS.into_iter().chain(["data"]) {
        section.one_of(&["points", key])?;
    }
    let measured = section
        .one_of(&OPERATORS)?
        .or(MEASURED.into_iter().find(|key| section.has(key)));
    match (
        section.one_of(&PRIORS)?,
        measured,
        section.one_of(&CENTRES)?,
    ) {
        (Some(prior), Some(other), _) => Err(error!(
            File,
            "`{prior}` and `{other}` cannot stand together"
        )
        .advice("A prior and a measurement each need their own [[term]].")),
        (None, None, _) => {
            Err(error!(File, "the term is empty").advice("Give it a stencil, a matrix, or data."))
        }
        (None, _, Some(key)) => {
            Err(error!(File, "`{key}` goes with a prior only").advice("A measurement has `data`."))
        }
        (prior, ..) => Ok(prior),
    }
}

/// Builds the terms on one grid, and keeps the data of each measurement.
pub(super) struct Terms<'a> {
    shape: &'a [usize],
    boundary: Boundary,
    pub reader: &'a mut Reader,
    pub domain: Option<Domain>,
    /// The codes of the sites, by which data may be given.
    pub regions: Option<Vec<String>>,
    pub data: Vec<Array>,
    pub uses_boundary: bool,
    pub warnings: Vec<String>,
}

impl<'a> Terms<'a> {
    pub(super) fn new(
        shape: &'a [usize],
        boundary: Boundary,
        domain: Option<Domain>,
        reader: &'a mut Reader,
    ) -> Self {
        Self {
            domain,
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
        self.uses_boundary |= section.has("stencil") || section.has("convolve");
        let mut term = match (prior_key(section)?, graph) {
            (Some(_), Some(graph)) => Term::graph(graph.adjacency()),
            (Some(prior), None) => self.prior(section, prior)?,
            (None, _) => self.measurement(section)?,
        };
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

    /// A term's data at their coordinates: its `points`, or with `also_sites`, its plain `data`.
    pub(super) fn points(&mut self, section: &Section, also_sites: bool) -> Result<Option<Points>> {
        let is_plain = section.has("data") && section.one_of(&OPERATORS)?.is_none();
        if also_sites && is_plain {
            let weight = section.number("weight")?.unwrap_or(1.0);
            let mut read = |key: &str| -> Result<Vec<f64>> {
                self.field(section, key)?
                    .map_or(Ok(vec![1.0]), |values| values.shaped(self.shape, key))
            };
            let (values, precisions) = (read("data")?, read("precision")?);
            let Some(domain) = &mut self.domain else {
                return Ok(None);
            };
            let points = Points::new(domain.sites.axes(), &domain.sites.coordinates(), &values)?;
            let points = points.with_precisions(&Vec::from_iter(
                precisions.iter().map(|precision| weight * precision),
            ))?;
            domain.points.push(points.clone());
            return Ok(Some(points));
        }
        let domain = self.domain.as_mut().filter(|_| section.has("points"));
        domain
            .map(|domain| domain.read_points(section, self.reader, &mut self.warnings))
            .transpose()
    }

    /// A kernel's term in coordinates, with the points that it takes.
    pub(super) fn field_term<T: Real>(
        &mut self,
        section: &Section,
        domain: &mut Domain,
        points: Vec<Points>,
    ) -> Result<Term<T>> {
        let field = random_field(section, domain.sites.axes(), points)?;
        let (mut term, warnings) = field.term(&domain.sites)?;
        self.warnings.extend(warnings);
        domain.field.get_or_insert(field);
        if section.is_text("mean")
            && let Some(mean) = self.field(section, "mean")?
        {
            term = term.with_mean(mean);
        }
        Ok(term)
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
        let kind = self
            .reader
            .locate(path)
            .extension()
            .map(|kind| kind.to_ascii_lowercase());
        if self.domain.is_some()
            && kind.is_some_and(|kind| ["tif", "tiff", "asc"].iter().any(|raster| kind == *raster))
        {
            self.warnings.push(format!(
                "{}: a raster's rows were taken along the first coordinate, but a map has them from north to south. Save it as points, or turn it.",
                path.display()
            ));
        }
        self.reader.array_as(path, expected)
    }

    fn prior<T: Real>(&mut self, section: &Section, key: &str) -> Result<Term<T>> {
        if key == "kernel" {
            let (variance, mut kernel) = covariance(section, self.shape.len())?;
            if let Some(spacing) = self
                .domain
                .as_ref()
                .and_then(|domain| domain.sites.spacing())
            {
                kernel = kernel.in_cells(spacing)?;
            }
            return Ok(Term::kernel(kernel).weighted(1.0 / variance));
        }
        let name = section.text(key)?.unwrap_or_default();
        let path = section.path(key)?.unwrap_or_default();
        let role = match key {
            "matrix" => MatrixRole::Precision,
            "covariance" => MatrixRole::Covariance,
            _ => return Ok(self.stencil(name, &path)?.into()),
        };
        Ok(matrix_term(&path, role, Some(shape::len(self.shape)), self.reader)?.0)
    }

    /// The stencil of this name, or failing that the one in the file at `path`.
    fn stencil(&mut self, name: &str, path: &Path) -> Result<Stencil> {
        let file = self.reader.locate(path);
        let in_any_case = Stencil::named(&name.to_lowercase()).filter(|_| !file.is_file());
        if let Some(stencil) = Stencil::named(name).or(in_any_case) {
            return Ok(stencil);
        }
        if !self.reader.has(&file) {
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
            if let Some(Input::Operator(operator)) = self.reader.input(&path) {
                return Ok(Arc::new(operator.in_scalar::<T>()));
            }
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
