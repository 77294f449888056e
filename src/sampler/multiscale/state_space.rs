//! The Gauss–Markov chain, Fieguth's (10) to (13): a tree with one child to a node.
//!
//! The chain (12) is the tree model (14) with `ps = s − 1`, and its error process (13) is (18). The
//! two sweeps are then a backward information filter and a forward pass, at `O(d³)` for each time.

use nalgebra::{DMatrix, DVector};

use super::model::{Node, TreeModel};
use crate::Result;

/// `z(t + 1) = A z(t) + q` and `y(t) = C z(t) + v`, with constant matrices. Its
/// [`Smoother`](super::Smoother) is a simulation smoother.
///
/// For matrices that change with time, chain the [`Node`]s yourself.
///
/// ```
/// use gaussdraw::multiscale::{Smoother, StateSpace};
/// use gaussdraw::nalgebra::{self, dmatrix};
/// use gaussdraw::{Sampler, Stream};
///
/// let local_level = StateSpace::new(dmatrix![1.0], dmatrix![0.5], dmatrix![1.0], dmatrix![2.0]);
/// let model = local_level.given(&dmatrix![3.0; 4.0; f64::NAN; 6.0])?;
/// let path = Smoother::<f64>::new(&model)?.draw(&mut Stream::new(1, 0))?;
/// assert_eq!(path.shape(), [4]);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct StateSpace {
    start: Node,
    transition: DMatrix<f64>,
    process_noise: DMatrix<f64>,
    operator: DMatrix<f64>,
    measurement_noise: DMatrix<f64>,
}

impl StateSpace {
    /// From `A`, the covariance of `q`, `C`, and the covariance of `v`. The start is flat: nothing
    /// is known of `z(0)`.
    pub fn new(
        transition: DMatrix<f64>,
        process_noise: DMatrix<f64>,
        operator: DMatrix<f64>,
        measurement_noise: DMatrix<f64>,
    ) -> Self {
        Self {
            start: Node::flat_root(transition.nrows()),
            transition,
            process_noise,
            operator,
            measurement_noise,
        }
    }

    /// Starts from `z(0) ~ N(mean, covariance)` instead.
    #[must_use]
    pub fn starting_from(self, mean: DVector<f64>, covariance: DMatrix<f64>) -> Self {
        Self {
            start: Node::root(mean, covariance),
            ..self
        }
    }

    /// The model with these observations: one row for each time, and NaN where one is missing. Node
    /// `t` is time `t`.
    pub fn given(&self, observations: &DMatrix<f64>) -> Result<TreeModel> {
        TreeModel::new(observations.row_iter().enumerate().map(|(time, data)| {
            let node = match time {
                0 => self.start.clone(),
                _ => Node::child(
                    time - 1,
                    self.transition.clone(),
                    self.process_noise.clone(),
                ),
            };
            node.measured(
                self.operator.clone(),
                data.transpose(),
                self.measurement_noise.clone(),
            )
        }))
    }
}
