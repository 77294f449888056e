//! The prior and the starting value of an unknown Gaussian PSF's width.

use super::psf::{GAUSSIAN_RADIUS, Psf};
use super::whittle::Periodogram;
use crate::Result;
use crate::error::ensure;

/// In scene pixels. At this width an adjacent pixel gets 0.35% of the centre's weight, so narrower
/// Gaussians are hardly a blur, and the data cannot tell them apart.
const MIN_WIDTH: f64 = 0.7;

/// In frame pixels. A higher limit would admit wider blurs, but enlarge every kernel's support.
const MAX_WIDTH: f64 = 8.0;

/// The start is the best of the widths that cut the prior into this many equal parts. Each costs
/// one Whittle fit.
const START_GRID: i32 = 20;

/// A log-uniform prior on the full width at half maximum, in scene pixels.
#[derive(Clone, Copy, Debug)]
pub(super) struct WidthPrior {
    pub min: f64,
    pub max: f64,
    /// Where a chain starts.
    pub start: f64,
    axes: usize,
}

impl WidthPrior {
    /// For frames of this shape. The widest kernel must fit in the scene.
    pub(super) fn new(
        frame: [usize; 2],
        factor: f64,
        axes: usize,
        periodogram: &Periodogram,
    ) -> Result<Self> {
        let max_radius = ((factor * frame[0].min(frame[1]) as f64).round() - 1.0) / 2.0;
        let min = MIN_WIDTH;
        let max = (MAX_WIDTH * factor).min(max_radius.floor() / GAUSSIAN_RADIUS);
        ensure!(max > 1.0, Shape, "the image is too small to estimate a PSF");

        let mut start = 1.0;
        let mut least_deviance = f64::INFINITY;
        for step in 1..START_GRID {
            let width = min * (max / min).powf(f64::from(step) / f64::from(START_GRID));
            if let Some(fit) = periodogram.fit(&Psf::gaussian(width)?.kernel)
                && fit.deviance < least_deviance
            {
                start = width;
                least_deviance = fit.deviance;
            }
        }
        Ok(Self {
            min,
            max,
            start,
            axes,
        })
    }

    pub(super) fn contains(&self, width: f64) -> bool {
        (self.min..=self.max).contains(&width)
    }

    /// The distribution function.
    pub(super) fn cdf(&self, width: f64) -> f64 {
        (width / self.min).ln() / (self.max / self.min).ln()
    }

    /// The PSF of this width. All share one support, so that the model is smooth in the width.
    pub(super) fn psf(&self, width: f64) -> Result<Psf> {
        Psf::gaussian_within(
            (GAUSSIAN_RADIUS * self.max).ceil() as usize,
            &vec![width; self.axes],
        )
    }
}
