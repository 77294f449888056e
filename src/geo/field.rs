//! The statement of a field: its kernel, its mean and its data.

use crate::error::ensure;
use crate::model::Model;
use crate::model::spatial::{Coefficient, Law, Point, Points, Sites, Trend};
use crate::{Boundary, Gaussian, Kernel, Real, Result, Term};

/// A stationary field with a known mean or an unknown trend, and the data on it.
#[derive(Clone, Debug)]
#[must_use]
pub struct RandomField {
    pub(super) kernel: Kernel,
    pub(super) mean: f64,
    pub(super) trend: Option<Trend>,
    pub(super) data: Vec<Points>,
}

impl RandomField {
    /// A field of mean zero, with no data.
    pub fn new(kernel: Kernel) -> Self {
        Self {
            kernel,
            mean: 0.0,
            trend: None,
            data: Vec::new(),
        }
    }

    /// Gives it a known mean, as in simple kriging, in the place of any trend.
    pub fn mean(self, mean: f64) -> Self {
        Self {
            mean,
            trend: None,
            ..self
        }
    }

    /// Makes its mean unknown, as in ordinary or universal kriging.
    pub fn trend(self, trend: Trend) -> Self {
        Self {
            mean: 0.0,
            trend: Some(trend),
            ..self
        }
    }

    /// Adds data.
    pub fn given(mut self, points: Points) -> Self {
        self.data.push(points);
        self
    }

    /// The joint law of the field at the sites, in row-major order.
    ///
    /// Its [warnings](Gaussian::warnings) name coordinates that look mistaken. It is one term, whose
    /// weight divides the variances of the kernel and of the data's noise alike.
    pub fn at<T: Real>(&self, sites: &Sites) -> Result<Gaussian<T, 1>> {
        let (term, warnings) = self.term(sites)?;
        let model = Model::new(sites.shape(), Boundary::Zero, vec![term])?;
        Ok(Gaussian::flat(model.warned(&warnings)))
    }

    /// That law as a term, and the doubts about it.
    pub(crate) fn term<T: Real>(&self, sites: &Sites) -> Result<(Term<T>, Vec<String>)> {
        let warnings = self.checked(sites)?;
        let law = Law::new(
            self.kernel.clone(),
            sites,
            self.measured(),
            self.mean,
            self.trend,
        )?;
        Ok((Term::spatial(law), warnings))
    }

    /// Refuses what does not suit the sites, and returns the doubts that remain.
    pub(super) fn checked(&self, sites: &Sites) -> Result<Vec<String>> {
        ensure!(
            self.mean.is_finite(),
            NotFinite,
            "the mean is {}",
            self.mean
        );
        self.kernel.checked_variance(sites.axes())?;
        self.data
            .iter()
            .try_for_each(|points| points.check_axes(sites))?;
        let places = self.measured().map(|datum| datum.0).collect();
        super::doubts::of_coordinates(&places, sites, self.reach(sites.axes()))
    }

    /// The place, the value and the noise of every datum.
    pub(super) fn measured(&self) -> impl Iterator<Item = (Point, f64, f64)> + Clone {
        self.data.iter().flat_map(Points::measured)
    }

    /// Whether merging the data at each place has taken in some noisy ones.
    pub(super) fn has_averaged(&self, merged: &Points) -> bool {
        let is_noisy = |datum: &(Point, f64, f64)| datum.2 > 0.0;
        self.measured().filter(is_noisy).count() > merged.measured().filter(is_noisy).count()
    }

    /// About the distance beyond which a datum says little.
    pub(super) fn reach(&self, axes: usize) -> f64 {
        (0..axes)
            .map(|axis| self.kernel.reach(axes, axis, 0.05))
            .fold(0.0, f64::max)
    }
}

/// The posterior of the trend of a Gaussian that [`RandomField::at`] made: the intercept, and then
/// the slope along each coordinate. It is empty if there is no trend.
///
/// The flag says whether it is exact. With too many data for a dense factor, it is Vecchia's.
pub fn trend<T: Real>(gaussian: &Gaussian<T, 1>) -> Result<(Vec<Coefficient>, bool)> {
    crate::sampler::spatial::coefficients(&gaussian.model.spatial_law()?, usize::MAX)
}
