//! An operator from two functions.

use std::fmt;
use std::sync::Arc;

use super::{Operator, shapes};
use crate::{Real, Result, Scratch};

type Map<T> = Arc<dyn Fn(&[T], &mut [T]) -> Result<()> + Send + Sync>;

/// An operator given by a closure and its adjoint. Each overwrites its second argument.
///
/// ```
/// use gaussdraw::operator::{Closures, Operator, check_adjoint};
///
/// let total = Closures::<f64>::new([3], [1], |x, y| y[0] = x.iter().sum(), |y, x| x.fill(y[0]));
/// check_adjoint(&total)?;
/// assert_eq!(total.map([1.0, 2.0, 3.0])?, [6.0]);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Closures<T> {
    input: Vec<usize>,
    output: Vec<usize>,
    forward: Map<T>,
    adjoint: Map<T>,
}

impl<T: Real> Closures<T> {
    /// The operator `forward`, from fields of shape `input` to fields of shape `output`.
    pub fn new(
        input: impl AsRef<[usize]>,
        output: impl AsRef<[usize]>,
        forward: impl Fn(&[T], &mut [T]) + Send + Sync + 'static,
        adjoint: impl Fn(&[T], &mut [T]) + Send + Sync + 'static,
    ) -> Self {
        let forward = move |x: &[T], y: &mut [T]| {
            forward(x, y);
            Ok(())
        };
        let adjoint = move |y: &[T], x: &mut [T]| {
            adjoint(y, x);
            Ok(())
        };
        Self::fallible(input, output, forward, adjoint)
    }

    /// The same, from closures that can fail.
    ///
    /// Samplers hand an error back. [`Operator::apply`] cannot, so it fills its output with NaN.
    pub fn fallible(
        input: impl AsRef<[usize]>,
        output: impl AsRef<[usize]>,
        forward: impl Fn(&[T], &mut [T]) -> Result<()> + Send + Sync + 'static,
        adjoint: impl Fn(&[T], &mut [T]) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self {
            input: input.as_ref().to_vec(),
            output: output.as_ref().to_vec(),
            forward: Arc::new(forward),
            adjoint: Arc::new(adjoint),
        }
    }
}

#[cfg(feature = "io")]
impl Closures<f64> {
    /// The same map on values of another type.
    pub(crate) fn in_scalar<T: Real>(&self) -> Closures<T> {
        let converted = |map: Map<f64>| {
            move |x: &[T], y: &mut [T]| {
                let mut wide = vec![0.0; y.len()];
                map(&crate::field::widen(x), &mut wide)?;
                y.copy_from_slice(&crate::field::narrow(&wide));
                Ok(())
            }
        };
        Closures::fallible(
            &self.input,
            &self.output,
            converted(self.forward.clone()),
            converted(self.adjoint.clone()),
        )
    }
}

impl<T: Real> Operator<T> for Closures<T> {
    shapes!(input => output);

    fn apply(&self, x: &[T], y: &mut [T], _: &mut Scratch<T>) {
        if (self.forward)(x, y).is_err() {
            y.fill(T::nan());
        }
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T], _: &mut Scratch<T>) {
        if (self.adjoint)(y, x).is_err() {
            x.fill(T::nan());
        }
    }

    fn try_apply(&self, x: &[T], y: &mut [T], _: &mut Scratch<T>) -> Result<()> {
        (self.forward)(x, y)
    }

    fn try_apply_adjoint(&self, y: &[T], x: &mut [T], _: &mut Scratch<T>) -> Result<()> {
        (self.adjoint)(y, x)
    }
}

impl<T> fmt::Debug for Closures<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Closures")
            .field("input", &self.input)
            .field("output", &self.output)
            .finish_non_exhaustive()
    }
}
