//! Finds the file that a name means, reads it, and keeps the doubts about it.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nalgebra::DMatrix;
use nalgebra_sparse::{CooMatrix, CsrMatrix};

use super::content::Content;
use super::decode::{decode, decode_array, decode_entries};
use super::header::Header;
use super::load::{load, unzipped};
use super::request::{Decoded, Expected, Groups, Request, column_of};
use super::{Array, Graph, Image, Input, graph, no_data, npy, sparse, text};
use crate::error::error;
use crate::geo::Mesh;
use crate::linalg::dense::is_finite_and_symmetric;
use crate::{AnyMatrix, Result};

/// Reads a dense array from any format. [`Reader::array`] also gives the warnings.
pub fn read_array(path: impl AsRef<Path>) -> Result<Array> {
    Reader::new().array(path)
}

/// Reads a sparse matrix from any format. [`Reader::matrix`] also gives the warnings.
pub fn read_matrix(path: impl AsRef<Path>) -> Result<CsrMatrix<f64>> {
    Reader::new().matrix(path)
}

/// Reads a graph's adjacency matrix. [`Reader::graph`] also gives its codes and the warnings.
pub fn read_graph(path: impl AsRef<Path>) -> Result<CsrMatrix<f64>> {
    Ok(Reader::new().graph(path)?.adjacency)
}

/// Reads an image or a stack from any format. [`Reader::image`] also gives the warnings.
pub fn read_image(path: impl AsRef<Path>) -> Result<Image> {
    Reader::new().image(path)
}

/// Reads files, and collects a warning for each that could have meant something else.
///
/// A path may be `FILE:NAME`, which picks one array, sheet, band or column, or settles a doubt.
///
/// ```
/// use gaussdraw::io::Reader;
///
/// let folder = tempfile::tempdir()?;
/// std::fs::write(folder.path().join("flow.csv"), "year,volume\n1871,1120\n1872,1160\n")?;
/// let mut reader = Reader::new();
/// let by_name = reader.array(folder.path().join("flow.csv:volume"))?;
/// let by_shape = reader.field(folder.path().join("flow.csv"), &[2])?;
/// assert!(by_name.values() == [1120.0, 1160.0] && by_shape == by_name);
/// assert!(reader.warnings().is_empty());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Reader {
    warnings: Vec<String>,
    /// Files that stand in for others, each after the path that it replaces.
    pub(crate) copies: Vec<(PathBuf, PathBuf)>,
    /// The files that were read, as the user gave them.
    pub(crate) files: Vec<PathBuf>,
    /// Every NAME that followed one of them, after the file's place in `files`.
    pub(crate) names: Vec<(usize, String)>,
    inputs: HashMap<PathBuf, Arc<Input>>,
    /// That of the last file.
    pub(crate) header: Header,
    /// Whether the meshes of model files are built with no refinement, as some stored runs need.
    pub(crate) has_plain_meshes: bool,
}

impl Reader {
    /// A reader with no warnings yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes this path stand for something in memory, whether or not there is such a file.
    pub fn insert(&mut self, path: impl Into<PathBuf>, input: Input) {
        self.inputs.insert(path.into(), Arc::new(input));
    }

    pub(crate) fn input(&self, path: &Path) -> Option<&Input> {
        self.inputs.get(path).map(|input| &**input)
    }

    /// Whether there is a file at this path, or something in its place.
    pub(crate) fn has(&self, path: &Path) -> bool {
        self.inputs.contains_key(path) || self.stand_in(path).exists()
    }

    /// The doubts about the files read so far. Each names its file, and the way to settle it.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Reads a dense array.
    ///
    /// NaN marks a value that was not measured. Tables and matrices always have two axes, so a
    /// single column is `[n, 1]`. An image is `[rows, columns]`, and a stack
    /// `[frames, rows, columns]`. A colour image is refused unless its channels are equal.
    pub fn array(&mut self, path: impl AsRef<Path>) -> Result<Array> {
        self.array_as(path.as_ref(), Expected::Anything)
    }

    /// Reads an array that should have this shape, which tells a table's values from its labels,
    /// notes and empty lines. An array that has another shape is returned as it is.
    pub fn field(&mut self, path: impl AsRef<Path>, shape: &[usize]) -> Result<Array> {
        self.array_as(path.as_ref(), Expected::Field(shape))
    }

    /// Reads a sparse matrix, or a dense array of at most two axes as one.
    ///
    /// Symmetric storage is expanded and repeated entries are summed. An array with one axis becomes
    /// one row. An entry that is not finite is an error. Symmetry is not tested.
    pub fn matrix(&mut self, path: impl AsRef<Path>) -> Result<CsrMatrix<f64>> {
        self.matrix_as(path.as_ref(), Expected::Complete, &|_| Ok(()))
    }

    /// Reads a graph from a list of neighbours (INLA, spam, GAL), a list of edges (GWT, a table),
    /// or any matrix.
    pub fn graph(&mut self, path: impl AsRef<Path>) -> Result<Graph> {
        self.graph_of(path.as_ref(), None)
    }

    /// Reads an image or a stack.
    ///
    /// An array of shape `(R, C)` is grey, `(R, C, 3)` is colour, `(F, R, C)` is a grey stack and
    /// `(F, R, C, 3)` is a colour stack.
    pub fn image(&mut self, path: impl AsRef<Path>) -> Result<Image> {
        self.image_as(path.as_ref(), Expected::Image)
    }

    /// Reads some columns of a table, as `[rows, columns]`. The others may hold anything.
    ///
    /// Each is given by its name, or by its number counting from 1.
    pub fn columns(&mut self, path: impl AsRef<Path>, names: &[&str]) -> Result<Array> {
        let names: Vec<String> = names.iter().map(|&name| name.into()).collect();
        Ok(self.columns_with_lines(path.as_ref(), &names)?.0)
    }

    /// Reads triangles in the plane from a Gmsh, OBJ or OFF file. Vertices in none are left out.
    /// The mesh has its own [warnings](Mesh::warnings).
    pub fn mesh(&mut self, path: impl AsRef<Path>) -> Result<Mesh> {
        self.read(path.as_ref(), Expected::Anything, |bytes, _| {
            text::require_room(&bytes)?;
            super::mesh::parse(&text::decode_loosely(&bytes))
        })
    }

    /// Also gives the line of each row. The rows of a binary array count as lines.
    pub(crate) fn columns_with_lines(
        &mut self,
        path: &Path,
        names: &[String],
    ) -> Result<(Array, Vec<usize>)> {
        self.read(path, Expected::Columns(names), |bytes, request| {
            columns_of(&bytes, names, request)
        })
    }

    pub(crate) fn array_as(&mut self, path: &Path, expected: Expected) -> Result<Array> {
        self.read(path, expected, |bytes, request| {
            let mut array = decode_array(&bytes, request)?;
            no_data::mark(array.values_mut(), request);
            Ok(array)
        })
    }

    /// `check` sees the entries before any memory is taken for the rows that the file claims.
    pub(crate) fn matrix_as(
        &mut self,
        path: &Path,
        expected: Expected,
        check: &dyn Fn(&CooMatrix<f64>) -> Result<()>,
    ) -> Result<CsrMatrix<f64>> {
        self.read(path, expected, |bytes, request| {
            let entries = decode_entries(&bytes, request)?;
            drop(bytes);
            check(&entries)?;
            sparse::compress(&entries, expected)
        })
    }

    /// The same, but a dense array stays dense.
    pub(crate) fn any_matrix_as(
        &mut self,
        path: &Path,
        expected: Expected,
        check: &dyn Fn(&CooMatrix<f64>) -> Result<()>,
    ) -> Result<AnyMatrix<f64>> {
        self.read(path, expected, |bytes, request| {
            let content = decode(&bytes, request)?;
            drop(bytes);
            let array = match content {
                Content::Sparse(entries) => {
                    check(&entries)?;
                    return Ok(sparse::compress(&entries, expected)?.into());
                }
                dense => dense.into_array()?,
            };
            let array = match *array.shape() {
                [side, _] if expected.is_met_by(array.shape()) => {
                    let mut matrix = DMatrix::from_vec(side, side, array.into_values());
                    if is_finite_and_symmetric(&matrix) {
                        return Ok(AnyMatrix::dense(matrix));
                    }
                    if matrix.iter().all(|value| value.is_finite()) {
                        matrix.transpose_mut();
                        return Ok(AnyMatrix::dense(matrix));
                    }
                    Array::new(vec![side, side], matrix.data.into())?
                }
                _ => array,
            };
            // This way has the errors.
            Ok(sparse::compress(&sparse::from_dense(&array)?, expected)?.into())
        })
    }

    pub(crate) fn graph_of(&mut self, path: &Path, nodes: Option<usize>) -> Result<Graph> {
        self.read(path, Expected::Square(nodes), |bytes, request| {
            graph::decode(&bytes, nodes, request)
        })
    }

    pub(crate) fn image_as(&mut self, path: &Path, expected: Expected) -> Result<Image> {
        self.read(path, expected, |bytes, request| {
            let mut image = decode(&bytes, request)?.into_image(request)?;
            no_data::mark(image.values_mut(), request);
            Ok(image)
        })
    }

    /// Reads UTF-8 or UTF-16 text, without its byte-order mark and with every line ending in `\n`.
    pub(crate) fn text(&mut self, path: &Path) -> Result<String> {
        self.read(path, Expected::Anything, |bytes, _| {
            Ok(text::decode_exactly(&bytes)?.into_owned())
        })
    }

    /// The file from which this path would be read. It need not exist.
    pub(crate) fn locate(&self, path: &Path) -> PathBuf {
        self.stand_in(&self.split(path).0).to_owned()
    }

    pub(crate) fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }

    /// Hands the file's unpacked bytes to `parse`, and puts the file's name before any message.
    pub(super) fn read<T>(
        &mut self,
        path: &Path,
        expected: Expected,
        parse: impl FnOnce(Vec<u8>, &mut Request) -> Result<T>,
    ) -> Result<T> {
        let (file, names) = self.split(path);
        let mut request = Request::new(expected, names.clone());
        let mut in_memory = |content: Decoded| {
            request.content = Some(content);
            request.is_in_memory = true;
            Ok(Vec::new())
        };
        let bytes = match self.input(&file) {
            None => {
                let file = self.stand_in(&file);
                let is_matrix = matches!(expected, Expected::Square(_));
                match is_matrix.then(|| npy::read_doubles(file)).flatten() {
                    Some(array) => in_memory(Decoded::Array(array)),
                    None => load(file),
                }
            }
            Some(Input::File(bytes)) => unzipped(bytes.clone()),
            Some(Input::Array(array)) => in_memory(Decoded::Array(array.clone())),
            Some(Input::Matrix(entries)) => in_memory(Decoded::Matrix(entries.clone())),
            Some(Input::Operator(_)) => {
                Err(error!(Unsupported, "an operator has no entries to read")
                    .advice("Give a matrix, or state it as a measurement or a penalty."))
            }
        };
        let outcome = bytes.and_then(|bytes| parse(bytes, &mut request));
        self.header = std::mem::take(&mut request.header);
        let (value, warnings) = outcome
            .and_then(|value| Ok((value, request.finish()?)))
            .map_err(|error| error.context(file.display()))?;
        for warning in warnings {
            let warning = format!("{}: {warning}", file.display());
            if !self.warnings.contains(&warning) {
                self.warnings.push(warning);
            }
        }
        let place = self.files.len();
        self.names
            .extend(names.into_iter().map(|name| (place, name)));
        self.files.push(file);
        Ok(value)
    }

    /// Parts `FILE:NAME:NAME`. The longest start that exists is the file, so its own name may hold
    /// colons.
    pub(super) fn split(&self, path: &Path) -> (PathBuf, Vec<String>) {
        let exists = |path: &Path| self.has(path);
        if let Some(text) = path.to_str().filter(|_| !exists(path)) {
            for (colon, _) in text.rmatch_indices(':') {
                let file = Path::new(&text[..colon]);
                if exists(file) && !file.is_dir() {
                    let names = text[colon + 1..].split(':').map(String::from);
                    return (file.to_owned(), names.collect());
                }
            }
        }
        (path.to_owned(), Vec::new())
    }

    fn stand_in<'p>(&'p self, path: &'p Path) -> &'p Path {
        let copy = self.copies.iter().find(|(original, _)| original == path);
        copy.map_or(path, |(_, copy)| copy)
    }
}

/// Some columns of a table or an array, and the line of each row.
pub(super) fn columns_of(
    bytes: &[u8],
    names: &[String],
    request: &mut Request,
) -> Result<(Array, Vec<usize>)> {
    let mut array = decode_array(bytes, request)?;
    let lines = match (request.lines.take(), array.shape()) {
        (Some(lines), _) => lines,
        (None, &[rows] | &[rows, _]) => {
            let width = array.values().len() / rows.max(1);
            let columns = names
                .iter()
                .map(|name| column_of(name, &[], width))
                .collect::<Result<Vec<_>>>()?;
            let changes = |column: usize, row: usize| {
                let at = row * width + column;
                !columns.contains(&column) && array.values()[at] != array.values()[at - width]
            };
            if let Some(groups) = &mut request.groups {
                groups.extend((0..width).map(|column| Groups {
                    name: String::new(),
                    starts: (1..rows).filter(|&row| changes(column, row)).collect(),
                }));
            }
            let values = array
                .values()
                .chunks_exact(width.max(1))
                .flat_map(|row| columns.iter().map(|&column| row[column]));
            array = Array::new(vec![rows, columns.len()], values.collect())?;
            (1..=rows).collect()
        }
        (None, shape) => {
            return Err(error!(File, "an array of shape {shape:?} is not a table"));
        }
    };
    no_data::mark(array.values_mut(), request);
    Ok((array, lines))
}
