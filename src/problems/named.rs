//! The list of named problems.

use super::fields::{Prior, Survey, surveyed};
use super::problem::Problem;
use super::scenes::Experiment;
use super::section::suggestion;
use super::{fields, mesh, photograph, scenes};
use crate::error::{ensure, error};
use crate::field::shape;
use crate::{Error, Real, Result};

/// A larger side would not fit in memory with any sampler.
const MAX_SIZE: usize = 16_384;

/// An entry in the list of named problems.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Named {
    /// Its name on the command line.
    pub name: &'static str,
    /// Its usual number of sites on a side.
    pub size: usize,
    /// What it is, in a line.
    pub summary: &'static str,
}

impl<T: Real> Problem<T> {
    /// One of the [`NAMED`] problems, at its usual size or with this many sites on a side.
    pub fn named(name: &str, size: Option<usize>) -> Result<Self> {
        build(name, checked_size(name, size)?)
    }
}

impl Experiment {
    /// One of the [`NAMES`](Self::NAMES), at its usual size or with a scene of this side.
    pub fn named(name: &str, size: Option<usize>) -> Result<Self> {
        Self::simulate(name, checked_size(name, size)?)
    }
}

fn unknown(name: &str) -> Error {
    error!(
        Invalid,
        "there is no problem `{name}`{}",
        suggestion(name, NAMED.iter().map(|named| named.name))
    )
}

/// The size asked for, or the problem's usual one.
fn checked_size(name: &str, size: Option<usize>) -> Result<usize> {
    let Some(named) = NAMED.iter().find(|named| named.name == name) else {
        return Err(unknown(name));
    };
    let size = size.unwrap_or(named.size);
    ensure!(
        (1..=MAX_SIZE).contains(&size),
        Invalid,
        "the size must be from 1 to {MAX_SIZE}"
    );
    shape::checked_len(&[size, size])?;
    Ok(size)
}

/// Each row gives a name, a usual size, a summary and a function of the size.
macro_rules! problems {
    ($($name:literal $size:literal $summary:literal $build:expr;)+) => {
        /// The named problems. Their data are simulated from a fixed seed.
        pub const NAMED: &[Named] = &[$(Named { name: $name, size: $size, summary: $summary }),+];

        fn build<T: Real>(name: &str, size: usize) -> Result<Problem<T>> {
            match name {
                $($name => $build(size),)+
                _ => Err(unknown(name)),
            }
        }
    };
}

problems! {
    "photo-deblur" 256 "a photograph under a periodic 3×3 box blur, with a thin-plate prior"
        photograph::deblur;
    "orieux-2012" 256 "five blurred frames at half the resolution, on a torus"
        |size| scenes::problem("orieux-2012", size);
    "feron" 279 "forty frames at fractional shifts, with a factor that is not whole"
        |size| scenes::problem("feron", size);
    "orieux-notebook" 256 "a 5×5 box blur that is not periodic"
        |size| scenes::problem("orieux-notebook", size);
    "thin-plate" 128 "Fieguth's thin-plate prior on a torus"
        |size| surveyed(Prior::ThinPlate, Survey::Nothing, size);
    "wood-grain" 128 "Fieguth's wood-grain prior on a torus"
        |size| surveyed(Prior::WoodGrain, Survey::Nothing, size);
    "thin-plate-column" 128 "the thin plate, measured along its central column"
        |size| surveyed(Prior::ThinPlate, Survey::Column, size);
    "wood-grain-column" 128 "the wood grain, measured along its central column"
        |size| surveyed(Prior::WoodGrain, Survey::Column, size);
    "disk" 128 "the thin plate cut along a circle, measured on a cross"
        |size| surveyed(Prior::Disk, Survey::Cross, size);
    "points" 128 "the thin plate, measured at one site in a hundred"
        |size| surveyed(Prior::ThinPlate, Survey::Points, size);
    "columns" 128 "the thin plate, measured on every 32nd column"
        |size| surveyed(Prior::ThinPlate, Survey::Columns, size);
    "rows-columns" 128 "the thin plate, measured on every 8th row and column"
        |size| surveyed(Prior::ThinPlate, Survey::Mesh, size);
    "block-means" 128 "the thin plate, measured by the means of 4×4 blocks"
        |size| surveyed(Prior::ThinPlate, Survey::Blocks, size);
    "volume" 32 "a seven-point stencil in 3-D, measured at points, in a plane and in blocks"
        |size| surveyed(Prior::Pores, Survey::Scans, size);
    "hole" 256 "a biharmonic prior, measured everywhere but in a central square of half the side"
        fields::hole;
    "wells" 64 "a Laplacian prior in 3-D, measured precisely at one site in a thousand"
        fields::wells;
    "mesh" 100 "a Matérn prior on an irregular triangle mesh, measured at one vertex in fifty"
        mesh::problem;
    "matern" 32 "a Matérn covariance, which is not Markov, measured at points"
        |size| surveyed(Prior::Matern, Survey::Points, size);
    "lattice-weak" 10 "the lattice below, with φ = 0.1"
        |size| fields::lattice(0.1, size);
    "lattice-strong" 10 "the lattice below, with φ = 10"
        |size| fields::lattice(10.0, size);
    "lattice" 10 "eight neighbours with free edges, after Vono, Dobigeon and Chainais; φ = 1"
        |size| fields::lattice(1.0, size);
}
