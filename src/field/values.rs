//! Values on a grid.

use std::ops::{Index, IndexMut};
use std::{slice, vec};

use super::{Real, shape};
use crate::Result;
use crate::error::{ensure, error};

/// Values on a row-major grid of `D` axes. A plain vector has `D = 1`.
///
/// Fields convert to and from nalgebra's vectors and matrices, with entry `(row, column)` at site
/// `[row, column]`. So `&matrix.into()` serves wherever a `&Field` is asked for.
///
/// ```
/// use gaussdraw::{Field, nalgebra::DMatrix};
///
/// let ramp = Field::from_fn([2, 3], |[row, column]| (10 * row + column) as f64);
/// assert_eq!(ramp[[1, 2]], 12.0);
/// assert_eq!(DMatrix::from(&ramp)[(1, 2)], 12.0);
/// assert_eq!(ramp.iter().sum::<f64>(), 36.0);
/// assert_eq!(ramp.indexed_iter().nth(3), Some(([1, 0], &10.0)));
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Field<T, const D: usize> {
    shape: [usize; D],
    values: Vec<T>,
}

impl<T: Real, const D: usize> Field<T, D> {
    /// A field from its values in row-major order.
    pub fn new(shape: [usize; D], values: Vec<T>) -> Result<Self> {
        let given = values.len();
        let sites = shape::len(&shape);
        ensure!(
            given == sites,
            Shape,
            "{given} values cannot fill a {} field of {sites} sites",
            shape::text(&shape)
        );
        Ok(Self { shape, values })
    }

    /// A field with the same value everywhere.
    pub fn filled(shape: [usize; D], value: T) -> Self {
        Self {
            shape,
            values: vec![value; shape::len(&shape)],
        }
    }

    /// A field of zeros.
    pub fn zeros(shape: [usize; D]) -> Self {
        Self::filled(shape, T::zero())
    }

    /// A field with `value(coordinates)` at each site.
    pub fn from_fn(shape: [usize; D], mut value: impl FnMut([usize; D]) -> T) -> Self {
        let values = shape::map(&shape, |at| value(std::array::from_fn(|axis| at[axis])));
        Self { shape, values }
    }

    /// The length of each axis.
    pub fn shape(&self) -> [usize; D] {
        self.shape
    }

    /// The values in row-major order.
    pub fn as_slice(&self) -> &[T] {
        &self.values
    }

    /// The values in row-major order, to write into.
    pub fn as_mut_slice(&mut self) -> &mut [T] {
        &mut self.values
    }

    /// Iterates over the values in row-major order.
    pub fn iter(&self) -> slice::Iter<'_, T> {
        self.values.iter()
    }

    /// Iterates over the values in row-major order, to write into them.
    pub fn iter_mut(&mut self) -> slice::IterMut<'_, T> {
        self.values.iter_mut()
    }

    /// Iterates over each site's index and value, in row-major order.
    pub fn indexed_iter(&self) -> impl ExactSizeIterator<Item = ([usize; D], &T)> {
        sites(self.shape).zip(&self.values)
    }

    /// Iterates over each site's index and value in row-major order, to write into the values.
    pub fn indexed_iter_mut(&mut self) -> impl ExactSizeIterator<Item = ([usize; D], &mut T)> {
        sites(self.shape).zip(&mut self.values)
    }

    /// Gives up the values, in row-major order.
    pub fn into_vec(self) -> Vec<T> {
        self.values
    }

    /// Applies a function to every value. It may change the scalar type.
    pub fn map<U: Real>(&self, function: impl FnMut(T) -> U) -> Field<U, D> {
        Field {
            shape: self.shape,
            values: self.values.iter().copied().map(function).collect(),
        }
    }

    fn position(&self, at: [usize; D]) -> usize {
        let inside = at.iter().zip(&self.shape).all(|(at, side)| at < side);
        assert!(
            inside,
            "site {at:?} is outside a field of shape {:?}",
            self.shape
        );
        shape::index(&self.shape, at)
    }
}

impl<T: Real, const D: usize> Index<[usize; D]> for Field<T, D> {
    type Output = T;

    fn index(&self, at: [usize; D]) -> &T {
        &self.values[self.position(at)]
    }
}

impl<T: Real, const D: usize> IndexMut<[usize; D]> for Field<T, D> {
    fn index_mut(&mut self, at: [usize; D]) -> &mut T {
        let position = self.position(at);
        &mut self.values[position]
    }
}

impl<T: Real> From<Vec<T>> for Field<T, 1> {
    fn from(values: Vec<T>) -> Self {
        Self {
            shape: [values.len()],
            values,
        }
    }
}

impl<T, const D: usize> IntoIterator for Field<T, D> {
    type Item = T;
    type IntoIter = vec::IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        self.values.into_iter()
    }
}

impl<'a, T, const D: usize> IntoIterator for &'a Field<T, D> {
    type Item = &'a T;
    type IntoIter = slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.values.iter()
    }
}

impl<'a, T, const D: usize> IntoIterator for &'a mut Field<T, D> {
    type Item = &'a mut T;
    type IntoIter = slice::IterMut<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.values.iter_mut()
    }
}

/// The coordinates of every site, in row-major order.
fn sites<const D: usize>(shape: [usize; D]) -> impl ExactSizeIterator<Item = [usize; D]> {
    (0..shape::len(&shape)).map(move |mut index| {
        let mut site = [0; D];
        for axis in (0..D).rev() {
            site[axis] = index % shape[axis];
            index /= shape[axis];
        }
        site
    })
}

/// Data in any of the forms that users hold it: a field, a slice, a `Vec`, or an nalgebra vector or
/// matrix, dense or sparse.
///
/// Arguments of type `impl Into<Values<T>>` take them all. The shape of a field or a matrix is
/// checked against the shape expected, while a flat list only needs the right length. A flat list
/// is read in row-major order, so pass a matrix itself, and not its column-major `as_slice()`.
#[derive(Clone, Debug)]
pub struct Values<T> {
    pub(crate) shape: Vec<usize>,
    pub(crate) values: Vec<T>,
}

impl<T: Real> Values<T> {
    /// The values, if they fit the shape. `what` names them in the error.
    pub(crate) fn shaped(self, expected: &[usize], what: &str) -> Result<Vec<T>> {
        let (given, wanted) = (shape::text(&self.shape), shape::text(expected));
        ensure!(
            shape::agree(&self.shape, expected),
            Shape,
            "the shape of {what} is {given}, where {wanted} is needed"
        );
        Ok(self.values)
    }

    /// The values, if they fit the shape and are all finite.
    pub(crate) fn finite(self, expected: &[usize], what: &str) -> Result<Vec<T>> {
        let values = self.shaped(expected, what)?;
        match values.iter().position(|value| !value.is_finite()) {
            Some(at) => Err(error!(
                NotFinite,
                "entry {} of {what} is {}",
                shape::site_text(expected, at),
                values[at]
            )),
            None => Ok(values),
        }
    }
}

impl<T: Real, const D: usize> From<Field<T, D>> for Values<T> {
    fn from(field: Field<T, D>) -> Self {
        Self {
            shape: field.shape.to_vec(),
            values: field.values,
        }
    }
}

impl<T: Real, const D: usize> From<&Field<T, D>> for Values<T> {
    fn from(field: &Field<T, D>) -> Self {
        field.clone().into()
    }
}

impl<T: Real> From<Vec<T>> for Values<T> {
    fn from(values: Vec<T>) -> Self {
        Field::from(values).into()
    }
}

impl<T: Real, const N: usize> From<[T; N]> for Values<T> {
    fn from(values: [T; N]) -> Self {
        values.to_vec().into()
    }
}

impl<T: Real> From<&[T]> for Values<T> {
    fn from(values: &[T]) -> Self {
        values.to_vec().into()
    }
}

impl<T: Real> From<&Vec<T>> for Values<T> {
    fn from(values: &Vec<T>) -> Self {
        values.clone().into()
    }
}
