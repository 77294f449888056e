//! Reads draws one at a time from one file or several, so that they need not fit in memory.
//!
//! Plain `.npy` files and CmdStan's CSV files are streamed. Any other format is loaded whole.

mod array;
mod cmdstan;
mod input;
mod layout;
#[cfg(test)]
mod tests;
mod values;

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use super::{Expected, npy};
use crate::Result;
use crate::error::{ensure, error};
use crate::field::shape;
use array::ArrayDraws;
use cmdstan::StanDraws;
use input::Input;
use layout::Layout;
use values::Stored;

/// What the draws are wanted for.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// The shape of one draw.
    pub grid: &'a [usize],
    /// Whether an array may hold several chains.
    pub chain: bool,
    /// The variables to take from CmdStan's files. With none, they are chosen by their shapes.
    pub variables: &'a [String],
}

/// The draws of some files, one chain after another.
pub struct Draws {
    /// The number of draws in each chain, or in each file of independent draws.
    pub lengths: Vec<usize>,
    /// Whether they are chains, by request or because CmdStan made them.
    pub are_chains: bool,
    /// The variables that were taken from CmdStan's files.
    pub variables: Vec<String>,
    /// The rows of warm-up that were left out of those files.
    pub warm_up: usize,
    /// Doubts about how the files were read.
    pub warnings: Vec<String>,
    /// The sites that have no value. They are read as zero, whatever the files hold.
    pub ignored: Vec<usize>,
    grid: Vec<usize>,
    /// The files that still have draws to give.
    files: VecDeque<DrawFile>,
}

impl Draws {
    /// Finds each file's format and counts its draws.
    pub fn open(paths: &[PathBuf], request: Request) -> Result<Self> {
        ensure!(!paths.is_empty(), Invalid, "there is no file of draws");
        let mut draws = Self {
            lengths: Vec::new(),
            are_chains: request.chain,
            variables: Vec::new(),
            warm_up: 0,
            warnings: Vec::new(),
            ignored: Vec::new(),
            grid: request.grid.to_vec(),
            files: VecDeque::new(),
        };
        for path in paths {
            draws
                .add(path, request)
                .map_err(|error| error.context(path.display()))?;
        }
        Ok(draws)
    }

    fn add(&mut self, path: &Path, request: Request) -> Result<()> {
        let (file, names) = super::Reader::new().split(path);
        let mut reading = super::request::Request::new(Expected::Complete, names);
        let input = Input::new(&file)?;
        let head = input.head()?;
        let mut warnings = Vec::new();
        let (reader, lengths) = if !head.starts_with(npy::MAGIC) && cmdstan::is_cmdstan(&head) {
            let file = StanDraws::open(input, &head, request, &mut warnings)?;
            self.adopt(&file)?;
            let lengths = file.lengths();
            (Reader::CmdStan(file), lengths)
        } else {
            let stored = Stored::open(input, &head, &mut reading)?;
            ensure!(
                request.variables.is_empty(),
                Invalid,
                "--variable goes with CmdStan's CSV files, and this file has no column `lp__`"
            );
            let layout = Layout::find(&stored.shape, request.grid, request.chain, &mut warnings)?;
            let lengths = vec![layout.length; layout.chains];
            (Reader::Array(ArrayDraws::new(stored, layout)), lengths)
        };
        for warning in [reading.finish()?, warnings].concat() {
            self.warnings.push(format!("{}: {warning}", path.display()));
        }
        self.lengths.extend(&lengths);
        self.files.push_back(DrawFile {
            path: path.to_owned(),
            reader,
            lengths,
            chain: 0,
            draw: 0,
        });
        Ok(())
    }

    /// Records what a CmdStan file says of its draws.
    fn adopt(&mut self, file: &StanDraws) -> Result<()> {
        ensure!(
            self.variables.is_empty() || self.variables == file.variables(),
            File,
            "the draws are of `{}` here, but of `{}` in an earlier file",
            file.variables().join(","),
            self.variables.join(",")
        );
        self.variables = file.variables().to_vec();
        self.are_chains = true;
        self.warm_up += file.warm_up();
        Ok(())
    }

    /// Fills `out` with the next whole draws, each in row-major order. All values must be finite.
    pub fn read(&mut self, out: &mut [f64]) -> Result<()> {
        for draw in out.chunks_exact_mut(shape::len(&self.grid)) {
            let Some(file) = self.files.front_mut() else {
                return Err(error!(Invalid, "there are no more draws"));
            };
            file.read(draw, &self.grid, &self.ignored)
                .map_err(|error| error.context(file.path.display()))?;
            if file.chain == file.lengths.len() {
                self.files.pop_front();
            }
        }
        Ok(())
    }
}

enum Reader {
    Array(ArrayDraws),
    CmdStan(StanDraws),
}

/// One file, and the place of its next draw.
struct DrawFile {
    path: PathBuf,
    reader: Reader,
    lengths: Vec<usize>,
    chain: usize,
    draw: usize,
}

impl DrawFile {
    fn read(&mut self, out: &mut [f64], grid: &[usize], ignored: &[usize]) -> Result<()> {
        match &mut self.reader {
            Reader::Array(file) => file.read(self.chain, self.draw, out)?,
            Reader::CmdStan(file) => file.read(self.chain, self.draw, out)?,
        }
        ignored.iter().for_each(|&site| out[site] = 0.0);
        self.require_finite(out, grid)?;
        self.draw += 1;
        if self.draw == self.lengths[self.chain] {
            self.chain += 1;
            self.draw = 0;
        }
        Ok(())
    }

    fn require_finite(&self, values: &[f64], grid: &[usize]) -> Result<()> {
        // With no early exit, this loop is vectorised.
        if values
            .iter()
            .fold(true, |all, value| all & value.is_finite())
        {
            return Ok(());
        }
        let site = values.iter().take_while(|value| value.is_finite()).count();
        let mut draw = format!("draw {}", self.draw);
        if self.lengths.len() > 1 {
            draw += &format!(" of chain {}", self.chain);
        }
        Err(error!(
            NotFinite,
            "{draw}, counting from 0, is {} at site {}",
            values[site],
            shape::site_text(grid, site)
        ))
    }
}
