//! Point spread functions.

use crate::error::ensure;
use crate::{Field, Result};

/// No image that fits in memory is wide enough for more.
const MAX_WIDTH: f64 = 1000.0;

/// A Gaussian is cut at this many full widths from its centre, where it is 2⁻⁹ of its peak.
pub(super) const GAUSSIAN_RADIUS: f64 = 1.5;

/// The same for the Laplace shape, which is 2^(−7.5) of its peak there. A longer kernel would lose
/// less of the tail, but need a larger scene.
const LAPLACE_RADIUS: f64 = 3.75;

/// A kernel whose entries cancel to this share of their size is taken to sum to zero. That is a few
/// times the round-off of one stored in `f32`.
const MIN_RELATIVE_SUM: f64 = 1e-6;

/// A blur on the scene's grid, scaled to sum to one. Widths are in scene pixels.
#[derive(Clone, Debug, PartialEq)]
pub struct Psf {
    pub(super) kernel: Field<f64, 2>,
    /// Whether it stands for a Gaussian whose width is to be sampled.
    pub(super) unknown_width: bool,
}

fn check_width(width: f64) -> Result<()> {
    ensure!(
        width > 0.0 && width <= MAX_WIDTH,
        Invalid,
        "a PSF's width must be above 0 and at most {MAX_WIDTH}, not {width}"
    );
    Ok(())
}

impl Psf {
    /// A kernel of your own, centred on element `⌊size/2⌋` of each axis.
    pub fn new(kernel: &Field<f64, 2>) -> Result<Self> {
        let values = crate::Values::from(kernel).finite(&kernel.shape(), "the PSF")?;
        let sum: f64 = values.iter().sum();
        let size: f64 = values.iter().map(|value| value.abs()).sum();
        ensure!(
            sum.abs() > MIN_RELATIVE_SUM * size,
            Invalid,
            "the PSF sums to zero, so it cannot be scaled to 1 and would hide the scene's level"
        );
        Ok(Self {
            kernel: kernel.map(|value| value / sum),
            unknown_width: false,
        })
    }

    /// `2^(−2r/fwhm)`, out to 3.75 times its full width at half maximum.
    pub fn laplace(fwhm: f64) -> Result<Self> {
        check_width(fwhm)?;
        Self::radial((LAPLACE_RADIUS * fwhm).ceil() as usize, |distance| {
            (-2.0 * distance / fwhm).exp2()
        })
    }

    /// A Gaussian, out to 1.5 times its full width at half maximum.
    pub fn gaussian(fwhm: f64) -> Result<Self> {
        check_width(fwhm)?;
        Self::gaussian_within((GAUSSIAN_RADIUS * fwhm).ceil() as usize, fwhm)
    }

    /// A Gaussian whose width is unknown, and is sampled with everything else.
    pub fn unknown_gaussian() -> Self {
        Self {
            kernel: Field::filled([1, 1], 1.0),
            unknown_width: true,
        }
    }

    /// The mean over a square. If its side is not whole, the outer pixels count in part.
    pub fn square(side: f64) -> Result<Self> {
        check_width(side)?;
        let len = if side.fract() == 0.0 {
            side as usize
        } else {
            side.ceil() as usize | 1
        };
        // The length of each pixel that lies inside the square.
        let share =
            |at: usize| (side / 2.0 + 0.5 - (at as f64 - (len - 1) as f64 / 2.0).abs()).min(1.0);
        Self::new(&Field::from_fn([len, len], |[row, column]| {
            share(row) * share(column)
        }))
    }

    /// `2^(−(2r/fwhm)²)`, out to `radius` pixels along each axis.
    pub(super) fn gaussian_within(radius: usize, fwhm: f64) -> Result<Self> {
        Self::radial(radius, |distance| (-(2.0 * distance / fwhm).powi(2)).exp2())
    }

    fn radial(radius: usize, profile: impl Fn(f64) -> f64) -> Result<Self> {
        Self::new(&Field::from_fn([2 * radius + 1; 2], |at| {
            profile((at[0].abs_diff(radius) as f64).hypot(at[1].abs_diff(radius) as f64))
        }))
    }

    /// The kernel, unless its width is unknown.
    pub fn kernel(&self) -> Option<&Field<f64, 2>> {
        (!self.unknown_width).then_some(&self.kernel)
    }
}
