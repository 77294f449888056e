//! Writes `.npy` files (version 1, little-endian, row-major), at once or piece by piece.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::marker::PhantomData;
use std::path::{Path, PathBuf};

use super::atomic::{publish, replace, with_suffix, write_error};
use super::limits::element_count;
use super::npy::{MAGIC, MAX_AXES};
use crate::error::{ensure, error};
use crate::{Real, Result};

/// Writes row-major `values` as a `.npy` file. It appears whole or not at all.
pub fn write_npy<T: Real>(path: impl AsRef<Path>, shape: &[usize], values: &[T]) -> Result<()> {
    let path = path.as_ref();
    let count = values.len();
    ensure!(
        element_count(shape)? == count,
        Shape,
        "{}: {count} values do not fit the shape {shape:?}",
        path.display()
    );
    let header = header::<T>(shape)?;
    replace(path, |file| {
        file.write_all(&header)?;
        write_values(file, values)
    })
}

/// Streams an array to a `.npy` file, so that it never has to be in memory as a whole.
///
/// The values go to `<name>.partial`, which [`finish`](Self::finish) renames. A writer that is
/// dropped or fails leaves that file behind, with the values that reached it.
#[derive(Debug)]
pub struct NpyWriter<T> {
    file: BufWriter<File>,
    path: PathBuf,
    partial: PathBuf,
    expected: usize,
    written: usize,
    /// A failed write may have stored some of its bytes, so nothing may follow it.
    failed: bool,
    scalar: PhantomData<T>,
}

impl<T: Real> NpyWriter<T> {
    /// Starts a file that will hold an array of this shape.
    pub fn create(path: impl AsRef<Path>, shape: &[usize]) -> Result<Self> {
        let path = path.as_ref().to_owned();
        let partial = with_suffix(&path, ".partial");
        let expected = element_count(shape)?;
        let header = header::<T>(shape)?;
        let failed = |cause| write_error(&path, &cause);
        let mut file = File::create(&partial).map_err(failed)?;
        file.write_all(&header).map_err(failed)?;
        let file = BufWriter::new(file);
        Ok(Self {
            file,
            path,
            partial,
            expected,
            written: 0,
            failed: false,
            scalar: PhantomData,
        })
    }

    /// Continues a file of which this many values were [synced](Self::sync). Whatever came after
    /// them is dropped.
    pub fn resume(path: impl AsRef<Path>, shape: &[usize], written: usize) -> Result<Self> {
        let path = path.as_ref().to_owned();
        let partial = with_suffix(&path, ".partial");
        let expected = element_count(shape)?;
        let len = (header::<T>(shape)?.len() + written * size_of::<T>()) as u64;
        let reopen = || {
            // The writer may have got as far as finishing.
            if !partial.exists() {
                std::fs::rename(&path, &partial)?;
            }
            let mut file = File::options().write(true).open(&partial)?;
            if file.metadata()?.len() < len {
                return Err(io::Error::other("it is shorter than it was"));
            }
            file.set_len(len)?;
            file.seek(SeekFrom::End(0))?;
            Ok(BufWriter::new(file))
        };
        let file = reopen().map_err(|cause| {
            error!(
                File,
                "{}: cannot go on with the file: {cause}",
                partial.display()
            )
        })?;
        Ok(Self {
            file,
            path,
            partial,
            expected,
            written,
            failed: false,
            scalar: PhantomData,
        })
    }

    /// Makes sure that all values so far are on the disk.
    pub fn sync(&mut self) -> Result<()> {
        self.file
            .flush()
            .and_then(|()| self.file.get_ref().sync_data())
            .map_err(|cause| write_error(&self.path, &cause))
    }

    /// Adds all the values of a file of this shape that another writer finished.
    pub fn append_file(&mut self, path: impl AsRef<Path>, shape: &[usize]) -> Result<()> {
        let path = path.as_ref();
        let header = header::<T>(shape)?;
        let count = element_count(shape)?;
        let unreadable = |cause| error!(File, "{}: cannot read the file: {cause}", path.display());
        let mut source = File::open(path).map_err(unreadable)?;
        let mut found = vec![0; header.len()];
        source.read_exact(&mut found).map_err(unreadable)?;
        let len = source.metadata().map_err(unreadable)?.len();
        let whole = found == header
            && len == (header.len() + count * size_of::<T>()) as u64
            && self.written + count <= self.expected;
        ensure!(
            whole,
            File,
            "{}: this is not a whole {} array of shape {shape:?}",
            path.display(),
            T::NAME
        );
        io::copy(&mut source, &mut self.file).map_err(|cause| write_error(&self.path, &cause))?;
        self.written += count;
        Ok(())
    }

    /// Adds the next values in row-major order. Fails if the shape has no room for them.
    pub fn append(&mut self, values: &[T]) -> Result<()> {
        let name = self.path.display();
        let total = self.written + values.len();
        ensure!(!self.failed, File, "{name}: an earlier write failed");
        ensure!(
            total <= self.expected,
            Shape,
            "{name}: {total} values exceed the {} expected",
            self.expected
        );
        let outcome = write_values(&mut self.file, values);
        self.failed = outcome.is_err();
        outcome.map_err(|cause| write_error(&self.path, &cause))?;
        self.written = total;
        Ok(())
    }

    /// Gives the file its final name. Fails if values are missing.
    pub fn finish(self) -> Result<()> {
        ensure!(
            self.written == self.expected,
            Shape,
            "{}: only {} of {} values were written",
            self.path.display(),
            self.written,
            self.expected
        );
        let file = self
            .file
            .into_inner()
            .map_err(io::IntoInnerError::into_error);
        file.and_then(|file| publish(file, &self.partial, &self.path))
            .map_err(|cause| write_error(&self.path, &cause))
    }
}

fn header<T>(shape: &[usize]) -> Result<Vec<u8>> {
    ensure!(
        shape.len() <= MAX_AXES,
        Shape,
        "a .npy file has at most {MAX_AXES} axes"
    );
    ensure!(
        size_of::<T>() <= size_of::<f64>(),
        Unsupported,
        "a .npy file has no type for double-double values; write their high and low parts"
    );
    let lengths: Vec<String> = shape.iter().map(usize::to_string).collect();
    let tuple = lengths.join(", ") + if shape.len() == 1 { "," } else { "" };
    let size = size_of::<T>();
    let dictionary =
        format!("{{'descr': '<f{size}', 'fortran_order': False, 'shape': ({tuple}), }}");

    // Spaces and a line end bring the values to a multiple of 64 bytes, for memory mapping.
    let version = [1, 0];
    let prefix = MAGIC.len() + version.len() + size_of::<u16>();
    let width = (prefix + dictionary.len() + 1).next_multiple_of(64) - prefix - 1;
    let padded = format!("{dictionary:width$}\n");
    Ok([
        MAGIC,
        &version,
        &(padded.len() as u16).to_le_bytes(),
        padded.as_bytes(),
    ]
    .concat())
}

fn write_values<T: Real>(sink: &mut impl Write, values: &[T]) -> io::Result<()> {
    let bytes: &[u8] = bytemuck::cast_slice(values);
    if cfg!(target_endian = "little") {
        return sink.write_all(bytes);
    }
    let swapped = bytes
        .chunks(size_of::<T>())
        .flat_map(|value| value.iter().rev().copied());
    sink.write_all(&swapped.collect::<Vec<u8>>())
}
