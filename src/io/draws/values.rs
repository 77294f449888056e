//! Any run of an array's values, from a `.npy` file or from memory.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::PathBuf;

use super::input::{BUFFER_BYTES, Input, unreadable};
use crate::Result;
use crate::error::ensure;
use crate::io::decode::decode_array;
use crate::io::load::open;
use crate::io::npy::Npy;
use crate::io::npy_scalar::Decoder;
use crate::io::request::Request;

/// Reading through a gap of up to a page costs less than the two system calls that jump it.
const MAX_GAP_BYTES: usize = 4096;

/// An array as it is stored.
pub struct Stored {
    pub shape: Vec<usize>,
    /// Whether the first axis varies fastest.
    pub fortran_order: bool,
    values: Values,
}

enum Values {
    File(NpyFile),
    Memory(Vec<f64>),
}

impl Stored {
    /// Leaves the values of a plain `.npy` file on the disk, and loads any other array.
    pub fn open(input: Input, head: &[u8], request: &mut Request) -> Result<Self> {
        if let Input::Plain(path) = &input
            && let Ok(header) = Npy::parse(head)
        {
            let start = (head.len() - header.data.len()) as u64;
            let size = path.metadata().map_err(unreadable)?.len();
            let count = header.count_in(size.saturating_sub(start))?;
            ensure!(
                count > 0,
                File,
                "the shape {:?} holds no values",
                header.shape
            );
            let file = NpyFile {
                path: path.clone(),
                decoder: header.decoder()?,
                start,
                reader: None,
                position: 0,
                bytes: Vec::new(),
            };
            return Ok(Self {
                shape: header.shape,
                fortran_order: header.fortran_order,
                values: Values::File(file),
            });
        }
        let array = input.parse_whole(|bytes| decode_array(bytes, request))?;
        Ok(Self {
            shape: array.shape().to_vec(),
            fortran_order: false,
            values: Values::Memory(array.into_values()),
        })
    }

    /// Fills `out` with the values from number `first` on, in their stored order. `gap` is how
    /// many values the caller usually skips between two runs.
    pub fn read(&mut self, first: usize, gap: usize, out: &mut [f64]) -> Result<()> {
        match &mut self.values {
            Values::File(file) => file.read(first, gap, out),
            Values::Memory(values) => {
                out.copy_from_slice(&values[first..][..out.len()]);
                Ok(())
            }
        }
    }

    /// To be called when all values have been read.
    pub fn finish(&self) -> Result<()> {
        match &self.values {
            Values::File(file) => file.decoder.finish(),
            Values::Memory(_) => Ok(()),
        }
    }
}

struct NpyFile {
    path: PathBuf,
    decoder: Decoder,
    /// The offset of the first value.
    start: u64,
    /// Opened at the first read, so that of many files only one is open at a time.
    reader: Option<BufReader<File>>,
    /// The offset at which the reader stands.
    position: u64,
    bytes: Vec<u8>,
}

impl NpyFile {
    fn read(&mut self, first: usize, gap: usize, out: &mut [f64]) -> Result<()> {
        let size = self.decoder.size();
        let reader = match &mut self.reader {
            Some(reader) => reader,
            None => {
                // A buffer only serves runs that are short and close together.
                let is_buffered = gap * size <= MAX_GAP_BYTES && out.len() * size < BUFFER_BYTES;
                let capacity = if is_buffered { BUFFER_BYTES } else { 0 };
                let file = open(&self.path)?;
                self.reader.insert(BufReader::with_capacity(capacity, file))
            }
        };
        let offset = self.start + first as u64 * size as u64;
        if offset != self.position {
            let jump = offset as i64 - self.position as i64;
            reader.seek_relative(jump).map_err(unreadable)?;
        }
        self.position = offset + (out.len() * size) as u64;

        if self.decoder.is_native() {
            let bytes = bytemuck::cast_slice_mut(out);
            return reader.read_exact(bytes).map_err(unreadable);
        }
        for piece in out.chunks_mut(BUFFER_BYTES / size) {
            self.bytes.resize(piece.len() * size, 0);
            reader.read_exact(&mut self.bytes).map_err(unreadable)?;
            self.decoder.decode(&self.bytes, piece)?;
        }
        Ok(())
    }
}
