//! The list of named problems.

use super::section::suggestion;
use super::{Problem, fields, photograph};
use crate::error::{ensure, error};
use crate::{Real, Result, Stencil};

/// The seed from which every named problem's data are simulated.
pub(super) const SEED: u64 = 2012;

/// A larger side would not fit in memory with any sampler.
const MOST_SIZE: usize = 16_384;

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

macro_rules! problems {
    ($($name:literal $size:literal $summary:literal $build:expr;)+) => {
        /// The named problems. Their data are simulated from a fixed seed.
        pub const NAMED: &[Named] = &[$(Named { name: $name, size: $size, summary: $summary }),+];

        pub(super) fn build<T: Real>(name: &str, size: Option<usize>) -> Result<Problem<T>> {
            let valid = size.is_none_or(|size| (1..=MOST_SIZE).contains(&size));
            ensure!(valid, Invalid, "the size must be from 1 to {MOST_SIZE}");
            match name {
                $($name => $build(size.unwrap_or($size)),)+
                _ => Err(error!(Invalid, "there is no problem `{name}`{}", suggestion(name, NAMED.iter().map(|named| named.name)))),
            }
        }
    };
}

problems! {
    "photo-deblur" 256 "a photograph under a periodic 3×3 box blur, with a thin-plate prior" photograph::deblur;
    "thin-plate" 128 "Fieguth's thin-plate prior on a torus" |size| fields::prior(Stencil::thin_plate(), size);
    "wood-grain" 128 "Fieguth's wood-grain prior on a torus" |size| fields::prior(Stencil::wood_grain(), size);
    "thin-plate-column" 128 "the thin plate, measured along its central column" |size| fields::column(Stencil::thin_plate(), size);
    "wood-grain-column" 128 "the wood grain, measured along its central column" |size| fields::column(Stencil::wood_grain(), size);
    "lattice" 10 "eight neighbours with free edges, after Vono, Dobigeon and Chainais; φ = 1" |size| fields::lattice(1.0, size);
}
