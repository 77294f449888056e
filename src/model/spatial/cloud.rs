//! Points stored axis by axis, so that loops over them are vectorised.

use std::ops::Range;

/// The axes that a model lacks are zero.
pub(crate) type Point = [f64; 3];

#[derive(Clone, Debug, Default)]
pub(crate) struct Cloud([Vec<f64>; 3]);

impl Cloud {
    pub(crate) fn len(&self) -> usize {
        self.0[0].len()
    }

    pub(crate) fn at(&self, index: usize) -> Point {
        [0, 1, 2].map(|axis| self.0[axis][index])
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Point> + Clone {
        (0..self.len()).map(|index| self.at(index))
    }

    pub(crate) fn push(&mut self, point: Point) {
        for (axis, coordinate) in self.0.iter_mut().zip(point) {
            axis.push(coordinate);
        }
    }

    pub(crate) fn part(&self, range: Range<usize>) -> [&[f64]; 3] {
        self.0.each_ref().map(|axis| &axis[range.clone()])
    }

    pub(crate) fn whole(&self) -> [&[f64]; 3] {
        self.part(0..self.len())
    }

    /// The distance between two corners.
    pub(crate) fn diagonal([a, b]: [Point; 2]) -> f64 {
        (0..3)
            .map(|axis| (a[axis] - b[axis]).powi(2))
            .sum::<f64>()
            .sqrt()
    }

    /// The lowest and the highest corner of the box around some points.
    pub(crate) fn bounds(points: impl Iterator<Item = Point>) -> [Point; 2] {
        let empty = [[f64::INFINITY; 3], [f64::NEG_INFINITY; 3]];
        points.fold(empty, |[low, high], point| {
            [
                [0, 1, 2].map(|axis| low[axis].min(point[axis])),
                [0, 1, 2].map(|axis| high[axis].max(point[axis])),
            ]
        })
    }
}

impl FromIterator<Point> for Cloud {
    fn from_iter<I: IntoIterator<Item = Point>>(points: I) -> Self {
        let mut cloud = Self::default();
        for point in points {
            cloud.push(point);
        }
        cloud
    }
}

/// Equal places have equal keys. Adding zero turns −0 into 0.
pub(super) fn key(point: Point) -> [u64; 3] {
    point.map(|coordinate| (coordinate + 0.0).to_bits())
}
