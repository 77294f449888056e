//! An operator from two functions.

use std::sync::Arc;

use super::{Operator, shapes};
use crate::{Real, Scratch};

type Map<T> = Arc<dyn Fn(&[T], &mut [T]) + Send + Sync>;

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
        Self {
            input: input.as_ref().to_vec(),
            output: output.as_ref().to_vec(),
            forward: Arc::new(forward),
            adjoint: Arc::new(adjoint),
        }
    }
}

impl<T: Real> Operator<T> for Closures<T> {
    shapes!(input => output);

    fn apply(&self, x: &[T], y: &mut [T], _: &mut Scratch<T>) {
        (self.forward)(x, y);
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T], _: &mut Scratch<T>) {
        (self.adjoint)(y, x);
    }
}
