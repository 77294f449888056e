//! The value of `--psf`.

use crate::error::{ensure, error};
use crate::field::shape;
use crate::imaging::Psf;
use crate::io::{Expected, Reader};
use crate::{Field, Result};

/// A PSF from its widths.
type Profile = fn(&[f64]) -> Result<Psf>;

pub enum PsfOption {
    Given(Psf),
    /// A shape with one width, for as many axes as the scene turns out to have.
    Isotropic(Profile, f64),
}

impl PsfOption {
    pub fn parse(text: &str, reader: &mut Reader) -> Result<Self> {
        let (make, widths): (Profile, _) = match text.split_once(':') {
            Some(("gaussian", "auto")) => {
                return Ok(Self::Isotropic(|_| Ok(Psf::unknown_gaussian()), 1.0));
            }
            Some(("gaussian", widths)) => (Psf::gaussian_by_axis, widths),
            Some(("laplace", widths)) => (Psf::laplace_by_axis, widths),
            Some(("box", widths)) => (Psf::box_by_axis, widths),
            _ => return read(text, reader).map(Self::Given),
        };
        let width = |word: &str| {
            word.trim()
                .parse()
                .map_err(|_| error!(Invalid, "--psf {text}: `{word}` is not a width"))
        };
        let widths = widths
            .split([',', 'x', '×'])
            .map(width)
            .collect::<Result<Vec<f64>>>()?;
        match widths[..] {
            [width] => Ok(Self::Isotropic(make, width)),
            _ => make(&widths).map(Self::Given),
        }
    }

    pub fn axes(&self) -> Option<usize> {
        match self {
            Self::Given(psf) => Some(psf.shape().len()),
            Self::Isotropic(..) => None,
        }
    }

    pub fn with_axes(self, axes: usize) -> Result<Psf> {
        ensure!(
            self.axes().is_none_or(|own| own == axes),
            Shape,
            "the PSF has three axes, but the scene has two. Only `deconvolve` restores a z-stack."
        );
        match self {
            Self::Given(psf) => Ok(psf),
            Self::Isotropic(make, width) => make(&vec![width; axes]),
        }
    }
}

fn read(path: &str, reader: &mut Reader) -> Result<Psf> {
    let kernel = reader
        .array_as(path.as_ref(), Expected::Complete)
        .map_err(|error| {
            error
                .advice("A PSF is a file, laplace:FWHM, gaussian:FWHM, gaussian:auto or box:WIDTH.")
        })?;
    let psf = match *kernel.shape() {
        [columns] => Psf::new(&Field::new([1, columns], kernel.into_values())?),
        [rows, columns] => Psf::new(&Field::new([rows, columns], kernel.into_values())?),
        [planes, rows, columns] => {
            Psf::of_volume(&Field::new([planes, rows, columns], kernel.into_values())?)
        }
        _ => Err(error!(
            Invalid,
            "a PSF has two axes or three, not the shape {}",
            shape::text(kernel.shape())
        )),
    };
    psf.map_err(|error| error.context(path))
}
