//! Measurements at their own coordinates.

use std::collections::HashMap;
use std::fmt;

use super::cloud::{Cloud, Point, key};
use super::sites::{Sites, cloud_of};
use crate::Result;
use crate::error::{ensure, error};

/// Values at places in one to three dimensions. They are exact unless they are given a precision.
#[derive(Clone)]
pub struct Points {
    pub(crate) axes: usize,
    pub(crate) places: Cloud,
    pub(crate) values: Vec<f64>,
    /// The variance of each one's error.
    pub(crate) noise: Vec<f64>,
}

impl Points {
    /// `coordinates` has `axes` numbers for each value, one place after another. A NaN value was not
    /// measured.
    pub fn new(axes: usize, coordinates: &[f64], values: &[f64]) -> Result<Self> {
        let places = cloud_of(axes, coordinates)?;
        ensure!(
            places.len() == values.len(),
            Shape,
            "there are {} places, but {} values",
            places.len(),
            values.len()
        );
        if let Some(at) = values.iter().position(|value| value.is_infinite()) {
            return Err(error!(
                NotFinite,
                "value {at}, counting from 0, is {}", values[at]
            ));
        }
        Ok(Self {
            axes,
            places,
            values: values.to_vec(),
            noise: vec![0.0; values.len()],
        })
    }

    /// The inverse variances of the errors: one for all values, or one for each. Infinity is exact,
    /// and zero was not measured.
    pub fn with_precisions(mut self, precisions: &[f64]) -> Result<Self> {
        ensure!(
            [1, self.values.len()].contains(&precisions.len()),
            Shape,
            "there are {} values, but {} precisions",
            self.values.len(),
            precisions.len()
        );
        for (noise, &precision) in self.noise.iter_mut().zip(precisions.iter().cycle()) {
            ensure!(
                precision >= 0.0,
                Invalid,
                "a precision cannot be {precision}"
            );
            *noise = precision.abs().recip();
        }
        Ok(self)
    }

    pub(crate) fn none(axes: usize) -> Self {
        Self {
            axes,
            places: Cloud::default(),
            values: Vec::new(),
            noise: Vec::new(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.values.len()
    }

    pub(crate) fn check_axes(&self, sites: &Sites) -> Result<()> {
        ensure!(
            self.axes == sites.axes(),
            Shape,
            "the points have {} coordinates, but the sites have {}",
            self.axes,
            sites.axes()
        );
        Ok(())
    }

    /// The place, the value and the noise of each datum that was measured.
    pub(crate) fn measured(&self) -> impl Iterator<Item = (Point, f64, f64)> + Clone {
        let all = (0..self.len()).map(|at| (self.places.at(at), self.values[at], self.noise[at]));
        all.filter(|(_, value, noise)| !value.is_nan() && noise.is_finite())
    }

    /// One datum for each place: the weighted mean of those there. Precise copies would make the
    /// data's covariance singular. `origin` is added to a place in a message.
    pub(crate) fn merged(
        axes: usize,
        data: impl Iterator<Item = (Point, f64, f64)>,
        origin: Point,
    ) -> Result<Self> {
        let mut merged = Self::none(axes);
        let mut numbers = HashMap::new();
        for (place, value, noise) in data {
            let at = *numbers.entry(key(place)).or_insert(merged.len());
            if at == merged.len() {
                merged.places.push(place);
                merged.values.push(value);
                merged.noise.push(noise);
                continue;
            }
            let (earlier, total) = (merged.values[at], merged.noise[at] + noise);
            if total > 0.0 {
                let share = merged.noise[at] / total;
                merged.values[at] = (1.0 - share) * earlier + share * value;
                merged.noise[at] = share * noise;
            } else if (value - earlier).abs() > 4.0 * f64::EPSILON * value.abs() {
                let place: Vec<f64> = (0..axes).map(|axis| origin[axis] + place[axis]).collect();
                return Err(error!(
                    Invalid,
                    "two exact data disagree at {place:?}: they are {earlier} and {value}"
                )
                .advice(
                    "Give the data a finite `precision`, or average them. A nugget does not help, \
                     since it is part of the field.",
                ));
            }
        }
        Ok(merged)
    }
}

impl fmt::Debug for Points {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Points")
            .field("axes", &self.axes)
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}
