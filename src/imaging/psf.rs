//! Point spread functions.

use crate::error::ensure;
use crate::field::shape;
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
    /// A volume's planes lie one below another.
    pub(super) kernel: Field<f64, 2>,
    /// Two sides, or three for a volume.
    pub(super) sides: Vec<usize>,
    /// Whether it stands for a Gaussian whose width is to be sampled.
    pub(super) unknown_width: bool,
}

fn check_widths(widths: &[f64]) -> Result<()> {
    ensure!(
        matches!(widths.len(), 2 | 3),
        Invalid,
        "a PSF has a width for each of two or three axes, not {}",
        widths.len()
    );
    for &width in widths {
        ensure!(
            width > 0.0 && width <= MAX_WIDTH,
            Invalid,
            "a PSF's width must be above 0 and at most {MAX_WIDTH}, not {width}"
        );
    }
    Ok(())
}

impl Psf {
    /// A kernel of your own, centred on element `⌊size/2⌋` of each axis.
    pub fn new(kernel: &Field<f64, 2>) -> Result<Self> {
        Self::of(&kernel.shape(), kernel.as_slice())
    }

    /// The same for a volume, with depth as the first axis.
    pub fn of_volume(kernel: &Field<f64, 3>) -> Result<Self> {
        Self::of(&kernel.shape(), kernel.as_slice())
    }

    pub(super) fn of(sides: &[usize], values: &[f64]) -> Result<Self> {
        let values = crate::Values::from(values).finite(sides, "the PSF")?;
        let sum: f64 = values.iter().sum();
        let size: f64 = values.iter().map(|value| value.abs()).sum();
        ensure!(
            sum.abs() > MIN_RELATIVE_SUM * size,
            Invalid,
            "the PSF sums to zero, so it cannot be scaled to 1 and would hide the scene's level"
        );
        let columns = sides[sides.len() - 1];
        Ok(Self {
            kernel: Field::new([values.len() / columns, columns], values)?.map(|value| value / sum),
            sides: sides.to_vec(),
            unknown_width: false,
        })
    }

    /// `2^(−2r/fwhm)`, out to 3.75 times its full width at half maximum.
    pub fn laplace(fwhm: f64) -> Result<Self> {
        Self::laplace_by_axis(&[fwhm; 2])
    }

    /// The same with a width for each axis: two for an image, or three for a volume.
    pub fn laplace_by_axis(fwhms: &[f64]) -> Result<Self> {
        check_widths(fwhms)?;
        let radius = |fwhm: f64| (LAPLACE_RADIUS * fwhm).ceil() as usize;
        Self::radial(fwhms, &radius, |distance| (-2.0 * distance).exp2())
    }

    /// A Gaussian, out to 1.5 times its full width at half maximum.
    pub fn gaussian(fwhm: f64) -> Result<Self> {
        Self::gaussian_by_axis(&[fwhm; 2])
    }

    /// The same with a width for each axis: two for an image, or three for a volume.
    pub fn gaussian_by_axis(fwhms: &[f64]) -> Result<Self> {
        check_widths(fwhms)?;
        let radius = |fwhm: f64| (GAUSSIAN_RADIUS * fwhm).ceil() as usize;
        Self::radial(fwhms, &radius, gaussian_profile)
    }

    /// A Gaussian whose one width is unknown, and is sampled with everything else.
    pub fn unknown_gaussian() -> Self {
        Self {
            kernel: Field::filled([1, 1], 1.0),
            sides: vec![1, 1],
            unknown_width: true,
        }
    }

    /// The mean over a square. If its side is not whole, the outer pixels count in part.
    pub fn square(side: f64) -> Result<Self> {
        Self::box_by_axis(&[side; 2])
    }

    /// The same with a side for each axis: two for an image, or three for a volume.
    pub fn box_by_axis(sides: &[f64]) -> Result<Self> {
        check_widths(sides)?;
        let len = |side: &f64| match side.fract() {
            0.0 => *side as usize,
            _ => side.ceil() as usize | 1,
        };
        let lens: Vec<usize> = sides.iter().map(len).collect();
        // The length of each pixel that lies inside the box.
        let share = |axis: usize, at: usize| {
            (sides[axis] / 2.0 + 0.5 - (at as f64 - (lens[axis] - 1) as f64 / 2.0).abs()).min(1.0)
        };
        Self::tabulated(&lens, &|at| {
            (0..at.len()).map(|axis| share(axis, at[axis])).product()
        })
    }

    /// A Gaussian out to `radius` pixels along each axis.
    pub(super) fn gaussian_within(radius: usize, fwhms: &[f64]) -> Result<Self> {
        Self::radial(fwhms, &|_| radius, gaussian_profile)
    }

    /// `profile` takes the distance in full widths.
    fn radial(
        fwhms: &[f64],
        radius: &dyn Fn(f64) -> usize,
        profile: fn(f64) -> f64,
    ) -> Result<Self> {
        let sides: Vec<usize> = fwhms.iter().map(|&fwhm| 2 * radius(fwhm) + 1).collect();
        Self::tabulated(&sides, &|at| {
            let along = |axis: usize| at[axis].abs_diff(sides[axis] / 2) as f64 / fwhms[axis];
            profile(
                (0..at.len())
                    .map(|axis| along(axis).powi(2))
                    .sum::<f64>()
                    .sqrt(),
            )
        })
    }

    fn tabulated(sides: &[usize], value: &dyn Fn(&[usize]) -> f64) -> Result<Self> {
        crate::memory::require(24.0 * shape::checked_len(sides)? as f64, "the PSF")?;
        Self::of(sides, &shape::map(sides, value))
    }

    /// The kernel of an image's PSF, unless its width is unknown.
    pub fn kernel(&self) -> Option<&Field<f64, 2>> {
        (!self.unknown_width && self.sides.len() == 2).then_some(&self.kernel)
    }

    /// The sides of the kernel.
    pub fn shape(&self) -> &[usize] {
        &self.sides
    }

    /// The kernel's entries, in row-major order.
    pub fn values(&self) -> &[f64] {
        self.kernel.as_slice()
    }

    /// The blur of a volume's mean over depth.
    pub(super) fn projected(&self) -> Field<f64, 2> {
        let [all_rows, columns] = self.kernel.shape();
        let rows = self.sides[self.sides.len() - 2];
        Field::from_fn([rows, columns], |[row, column]| {
            (row..all_rows)
                .step_by(rows)
                .map(|row| self.kernel[[row, column]])
                .sum()
        })
    }
}

fn gaussian_profile(distance: f64) -> f64 {
    (-(2.0 * distance).powi(2)).exp2()
}
