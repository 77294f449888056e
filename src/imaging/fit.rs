//! Whether the model fits the frames.
//!
//! If it does, the residuals of a draw of the scene are white noise of one variance in all frames.
//! Those of the mean are smaller, and show outliers more clearly. No photograph follows the prior
//! exactly, so a departure must be both beyond chance and large enough to matter.

use crate::field::shape;
use crate::linalg::special::normal_limit;
use crate::linalg::vector::{known_mean, quantile};

/// The chance that one of the checks is tripped by noise alone.
const CHANCE: f64 = 1e-5;

/// A residual of this many standard deviations is an outlier. Normal noise gives one in 10¹¹.
const OUTLYING: f64 = 7.0;

/// The other checks cut residuals off here, so that outliers do not trip them too.
const CUT: f64 = 3.0;

/// A frame disagrees if its residuals are this many times the median frame's.
const MAX_RATIO: f64 = 1.4;

/// The correlation between near residuals that matters, and the lags at which it is measured.
const MAX_CORRELATION: f64 = 0.1;
const LAGS: usize = 3;

/// A normal law has a kurtosis of 3. Above this, the scene's curvature is gathered in few places.
const MAX_KURTOSIS: f64 = 6.0;

/// The residuals, by frame, row and column, with NaN where nothing was measured.
pub(super) struct Residuals<'a> {
    pub shape: [usize; 3],
    pub of_mean: &'a [f64],
    pub of_draw: &'a [f64],
}

/// The standard deviation of normal values, from their median size.
fn robust_sd(values: &[f64]) -> f64 {
    quantile(values.iter().map(|value| value.abs()), 0.5) / 0.6745
}

impl Residuals<'_> {
    /// `sharper` is the advice for a scene that is too sharp for its prior.
    pub(super) fn outliers(&self, sharper: &str) -> Option<String> {
        let sd = robust_sd(self.of_draw);
        let size = |&site: &usize| self.of_mean[site].abs() / sd;
        let outliers = (0..self.of_mean.len()).filter(|site| size(site) > OUTLYING);
        let worst = outliers
            .clone()
            .max_by(|a, b| size(a).total_cmp(&size(b)))?;
        let at = shape::coordinates(&self.shape, worst);
        let frame = match self.shape[0] {
            1 => String::new(),
            _ => format!(" of frame {}", at[0] + 1),
        };
        Some(format!(
            "outlying residuals: {} are over {OUTLYING} standard deviations, and the worst is {:.0}, at \
             row {}, column {}{frame}. For hot pixels or cosmic rays, use --noise robust.{sharper}",
            outliers.count(),
            size(&worst),
            at[1],
            at[2]
        ))
    }

    pub(super) fn disagreeing_frames(&self) -> Option<String> {
        let frames = self.of_draw.chunks_exact(self.shape[1] * self.shape[2]);
        let sds: Vec<f64> = frames.clone().map(robust_sd).collect();
        // Of two frames, the better one is the standard.
        let usual = quantile(sds.iter().copied(), 0.49);
        let limit = normal_limit(CHANCE / sds.len() as f64);
        let disagrees = |&(index, frame): &(usize, &[f64])| {
            let count = frame.iter().filter(|value| !value.is_nan()).count();
            // The logarithm of a median size has the variance `1.36/n`, and there are two.
            let error = (2.72 / count as f64).sqrt();
            (sds[index] / usual).ln() > MAX_RATIO.ln().max(limit * error)
        };
        let found: Vec<usize> = frames
            .enumerate()
            .filter(disagrees)
            .map(|found| found.0)
            .collect();
        let worst = found
            .iter()
            .map(|&index| sds[index] / usual)
            .reduce(f64::max)?;
        let numbers: Vec<String> = found.iter().map(|index| (index + 1).to_string()).collect();
        Some(format!(
            "a frame disagrees with the rest: the residuals of frame {} are up to {worst:.1} times as \
             large. It may be noisier, blurred or misplaced, so leave it out or correct its shift.",
            numbers.join(" and of frame ")
        ))
    }

    pub(super) fn structure(&self, is_volume: bool, sharper: &str) -> Option<String> {
        let cut = CUT * robust_sd(self.of_draw);
        let values: Vec<f64> = self
            .of_draw
            .iter()
            .map(|value| {
                if value.abs() > cut {
                    cut.copysign(*value)
                } else {
                    *value
                }
            })
            .collect();
        let variance = known_mean(values.iter().map(|value| value * value));
        let limit = normal_limit(CHANCE / (3 * LAGS) as f64);
        let mut worst: Option<(f64, usize, usize)> = None;
        for axis in usize::from(!is_volume)..3 {
            let (side, stride) = (self.shape[axis], shape::strides(&self.shape)[axis]);
            for lag in 1..=LAGS {
                let pairs = (0..values.len()).filter(|site| site / stride % side + lag < side);
                let products = pairs.map(|site| values[site] * values[site + lag * stride]);
                let count = products.clone().filter(|product| !product.is_nan()).count();
                let correlation = known_mean(products) / variance;
                let least = MAX_CORRELATION.max(limit / (count as f64).sqrt());
                if correlation.abs() > worst.map_or(least, |worst| worst.0.abs().max(least)) {
                    worst = Some((correlation, axis, lag));
                }
            }
        }
        let (correlation, axis, lag) = worst?;
        Some(format!(
            "structured residuals: those {lag} apart {} have a correlation of {correlation:.2}, so the \
             noise is not white or the PSF is wrong. Use frames that were not compressed, resampled or \
             striped, and check the PSF, for example with gaussian:auto.{sharper}",
            ["in depth", "in a column", "in a row"][axis]
        ))
    }
}

/// Advice, if the curvature of the restored scene is far from the normal law of the smooth prior.
pub(super) fn advice_on_prior(curvatures: &[f64]) -> Option<String> {
    let moment = |power| known_mean(curvatures.iter().map(|value| value.powi(power)));
    let kurtosis = moment(4) / moment(2).powi(2);
    (kurtosis > MAX_KURTOSIS).then(|| {
        format!(
            "the scene has edges or points that the smooth prior does not expect, and sd is too small \
             on them: its curvature has a kurtosis of {kurtosis:.0}, not 3. Try --prior edges."
        )
    })
}
