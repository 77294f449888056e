//! The data's variogram, beside the model's over the same pairs.

use nalgebra::DVector;

use super::field::RandomField;
use crate::Result;
use crate::model::spatial::{Basis, Cloud};

const BINS: usize = 15;

/// More data than this are thinned evenly, since every pair is visited.
const MAX_DATA: usize = 4000;

/// The pairs of data at about one distance.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Bin {
    /// Their number.
    pub pairs: usize,
    /// Their mean distance.
    pub distance: f64,
    /// Half their mean squared difference.
    pub data: f64,
    /// What the kernel and the data's noise lead one to expect of that.
    pub model: f64,
}

impl RandomField {
    /// Matheron's variogram of the data, less their least-squares trend.
    ///
    /// It reaches a third of the way across the data, or three times as far as the kernel if that is
    /// less. Of 15 bins, the empty ones are left out. Above 4,000 data it uses an even subset.
    pub fn variogram(&self) -> Result<Vec<Bin>> {
        let stride = self.measured().count().div_ceil(MAX_DATA).max(1);
        let data: Vec<_> = self.measured().step_by(stride).collect();
        let Some(axes) = self
            .data
            .first()
            .map(|points| points.axes)
            .filter(|_| data.len() > 1)
        else {
            return Ok(Vec::new());
        };
        let variance = self.kernel.checked_variance(axes)?;
        let places: Cloud = data.iter().map(|datum| datum.0).collect();
        let mut residuals = DVector::from_iterator(data.len(), data.iter().map(|datum| datum.1));
        let x = Basis::new(self.trend, axes, &places)?.rows(places.iter());
        if x.ncols() > 0 {
            // The normal equations would square the condition number of data near a line.
            let q = x.qr().q();
            residuals -= &q * q.tr_mul(&residuals);
        }
        let cutoff =
            (Cloud::diagonal(Cloud::bounds(places.iter())) / 3.0).min(3.0 * self.reach(axes));
        let mut bins = [Bin::default(); BINS];
        let mut covariances = vec![0.0; data.len()];
        for (i, &(place, _, noise)) in data.iter().enumerate() {
            self.kernel
                .fill(axes, place, places.part(0..i), &mut covariances[..i]);
            for (j, other) in data[..i].iter().enumerate() {
                let distance = Cloud::diagonal([place, other.0]);
                if let Some(bin) = bins.get_mut((distance / cutoff * BINS as f64) as usize) {
                    bin.pairs += 1;
                    bin.distance += distance;
                    bin.data += (residuals[i] - residuals[j]).powi(2) / 2.0;
                    bin.model += variance - covariances[j] + (noise + other.2) / 2.0;
                }
            }
        }
        let averaged = |Bin {
                            pairs,
                            distance,
                            data,
                            model,
                        }| {
            let [distance, data, model] = [distance, data, model].map(|sum| sum / pairs as f64);
            Bin {
                pairs,
                distance,
                data,
                model,
            }
        };
        Ok(bins
            .into_iter()
            .filter(|bin| bin.pairs > 0)
            .map(averaged)
            .collect())
    }
}
