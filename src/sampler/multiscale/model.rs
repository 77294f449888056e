//! The tree model and its checks: Fieguth's (14), with the measurements (5) at any node.
//!
//! ```text
//! z(s) = A(s) z(ps) + B(s) w(s),    w(s) ~ N(0, I),       z(0) ~ N(μ₀, P₀)     (14)
//! m(s) = C(s) z(s) + v(s),          v(s) ~ N(0, R(s))                          (5)
//! ```
//!
//! The user gives the covariance `B Bᵀ`, as in (12), and it is factored here. Beyond the paper,
//! there may be several roots, a root may have a flat prior, and a datum may be missing.

use std::ops::Range;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use crate::Result;
use crate::error::{ensure, error};
use crate::linalg::dense::Root;
use crate::linalg::{sparse, stored};

/// One node as the user states it. It is checked when the [`TreeModel`] is made.
#[derive(Clone, Debug)]
pub struct Node {
    parent: Option<usize>,
    transition: DMatrix<f64>,
    /// Absent for a flat prior.
    covariance: Option<DMatrix<f64>>,
    offset: DVector<f64>,
    /// Each `(C, m, R)`.
    measurements: Vec<(DMatrix<f64>, DVector<f64>, DMatrix<f64>)>,
}

impl Node {
    /// A root, `z ~ N(mean, covariance)`: `μ₀` and `P₀` in the paper's (14). The covariance may be
    /// singular.
    pub fn root(mean: DVector<f64>, covariance: DMatrix<f64>) -> Self {
        Self {
            covariance: Some(covariance),
            offset: mean.clone(),
            ..Self::flat_root(mean.len())
        }
    }

    /// A root about whose state nothing is known beforehand. The data must determine it.
    pub fn flat_root(size: usize) -> Self {
        Self {
            parent: None,
            transition: DMatrix::zeros(size, 0),
            covariance: None,
            offset: DVector::zeros(size),
            measurements: Vec::new(),
        }
    }

    /// `z = transition · z(parent) + w`, with `w ~ N(0, covariance)`. In the paper's (14), the
    /// transition is `A` and the covariance is `B Bᵀ`. It may be singular.
    pub fn child(parent: usize, transition: DMatrix<f64>, covariance: DMatrix<f64>) -> Self {
        let offset = DVector::zeros(transition.nrows());
        Self {
            parent: Some(parent),
            transition,
            covariance: Some(covariance),
            offset,
            measurements: Vec::new(),
        }
    }

    /// Adds the measurement `data = operator · z + v`, with `v ~ N(0, covariance)`. These are `m`,
    /// `C` and `R` in the paper's (5). A NaN datum was not measured.
    #[must_use]
    pub fn measured(
        mut self,
        operator: DMatrix<f64>,
        data: DVector<f64>,
        covariance: DMatrix<f64>,
    ) -> Self {
        self.measurements.push((operator, data, covariance));
        self
    }

    fn checked(self, parent_size: usize) -> Result<CheckedNode> {
        let (size, columns) = self.transition.shape();
        ensure!(
            columns == parent_size,
            Shape,
            "the transition is {size}×{columns}, but the parent's state has {parent_size} values"
        );
        ensure!(
            self.transition
                .iter()
                .chain(&self.offset)
                .all(|value| value.is_finite()),
            NotFinite,
            "the transition or the mean is not finite"
        );
        let mut b = None;
        if let Some(covariance) = &self.covariance {
            let root = square_root(covariance, size, "the covariance")?;
            b = Some(DMatrix::from_column_slice(
                size,
                root.rank(),
                root.columns(),
            ));
        }
        let copies: Vec<Option<usize>> = (0..size)
            .map(|row| copied_from(&self.transition, b.as_ref()?, row))
            .collect();
        let own: Vec<usize> = (0..size).filter(|&row| copies[row].is_none()).collect();
        let mut measurements = DMatrix::zeros(0, size + 1);
        for (c, m, r) in &self.measurements {
            measurements = stacked(&[&measurements, &whiten(c, m, r, size)?]);
        }
        Ok(CheckedNode {
            parent: self.parent,
            copies,
            a: self.transition.select_rows(&own),
            b: b.map(|b| b.select_rows(&own)),
            mu: self.offset.select_rows(&own),
            measurements,
        })
    }
}

/// The parent's value that a row copies, if that row of `A` is a unit vector and that of `B` is
/// zero.
fn copied_from(a: &DMatrix<f64>, b: &DMatrix<f64>, row: usize) -> Option<usize> {
    let mut nonzero = (0..a.ncols()).filter(|&column| a[(row, column)] != 0.0);
    let source = nonzero.next()?;
    let is_unit = a[(row, source)] == 1.0 && nonzero.next().is_none();
    let is_noiseless = b.row(row).iter().all(|&value| value == 0.0);
    (is_unit && is_noiseless).then_some(source)
}

/// Checks a covariance, and factors it. `what` names it in an error.
fn square_root(covariance: &DMatrix<f64>, size: usize, what: &str) -> Result<Root<f64>> {
    let (rows, columns) = covariance.shape();
    ensure!(
        (rows, columns) == (size, size),
        Shape,
        "{what} is {rows}×{columns}, where {size}×{size} is needed"
    );
    // A tree model cannot carry a warning, so it takes no liberty that would need one.
    let mut doubts = Vec::new();
    let matrix = sparse::from_dense(covariance);
    let symmetric = stored::symmetric_part(&matrix, f64::EPSILON, what, &mut doubts)?;
    ensure!(
        doubts.is_empty(),
        NotSymmetric,
        "{what} is not symmetric; if that is round-off, give the mean of it and its transpose"
    );
    Root::new(DMatrix::from(&symmetric).as_slice(), size, what)
}

/// The rows `W [C m]` for the data that were measured. With `Wᵀ W = R⁻¹`, their noise is white.
fn whiten(
    operator: &DMatrix<f64>,
    data: &DVector<f64>,
    covariance: &DMatrix<f64>,
    size: usize,
) -> Result<DMatrix<f64>> {
    let (rows, columns) = operator.shape();
    let count = data.len();
    let what = "the measurement's covariance";
    ensure!(
        (rows, columns) == (count, size),
        Shape,
        "the measurement's operator is {rows}×{columns}, but there are {count} data and {size} \
         state values"
    );
    ensure!(
        operator.iter().all(|value| value.is_finite())
            && !data.iter().any(|value| value.is_infinite()),
        NotFinite,
        "the measurement is not finite"
    );
    let mut factor = square_root(covariance, count, what)?;
    let seen: Vec<usize> = (0..count).filter(|&row| !data[row].is_nan()).collect();
    if seen.len() < count {
        // The data that remain have the marginal covariance: a submatrix of R.
        factor = square_root(
            &covariance.select_rows(&seen).select_columns(&seen),
            seen.len(),
            what,
        )?;
    }
    let inverse = factor.inverse().ok_or_else(|| {
        error!(
            NotPositiveDefinite,
            "{what} is singular; every measurement needs some noise"
        )
    })?;
    let mut both = operator.clone().insert_column(size, 0.0);
    both.set_column(size, data);
    Ok(DMatrix::from_vec(seen.len(), seen.len(), inverse) * both.select_rows(&seen))
}

/// Matrices of one width, one below another.
pub(super) fn stacked(blocks: &[&DMatrix<f64>]) -> DMatrix<f64> {
    let mut whole = DMatrix::zeros(
        blocks.iter().map(|block| block.nrows()).sum(),
        blocks[0].ncols(),
    );
    let mut top = 0;
    for block in blocks {
        whole.rows_mut(top, block.nrows()).copy_from(block);
        top += block.nrows();
    }
    whole
}

/// A node in the form that the sweeps read.
///
/// A value of its state either copies one of the parent's, and then costs nothing, or is the node's
/// *own*. The matrices of (14) are kept for the own values alone.
#[derive(Clone, Debug)]
pub(super) struct CheckedNode {
    pub parent: Option<usize>,
    /// For each value of the state, the parent's value that it copies.
    pub copies: Vec<Option<usize>>,
    /// `A(s)`, with a column for each value of the parent's state.
    pub a: DMatrix<f64>,
    /// `B(s)`, or at a root a square root of `P₀`. Absent for a flat prior.
    pub b: Option<DMatrix<f64>>,
    /// `μ₀` at a root, and zero elsewhere.
    pub mu: DVector<f64>,
    /// The whitened rows `W [C m]`, with a column for each value of the state, and one for `m`.
    pub measurements: DMatrix<f64>,
}

impl CheckedNode {
    /// The places of the own values in the state.
    pub(super) fn own(&self) -> Vec<usize> {
        (0..self.copies.len())
            .filter(|&row| self.copies[row].is_none())
            .collect()
    }

    /// The place of each copy in the state, and that of its source in the parent's.
    pub(super) fn copied(&self) -> impl Iterator<Item = (usize, usize)> {
        let places = self.copies.iter().enumerate();
        places.filter_map(|(place, &source)| Some((place, source?)))
    }
}

/// A Gauss–Markov process on a tree or forest: `z(s) = A(s) z(parent) + B(s) w(s)`, with
/// measurements at any node. This is Fieguth's (14).
///
/// Nodes are numbered by their place in the list, and may come in any order.
#[derive(Clone, Debug)]
pub struct TreeModel {
    pub(super) nodes: Arc<[CheckedNode]>,
    /// Parents before their children.
    pub(super) order: Vec<usize>,
    /// Where each node's state starts in a draw, and then the length of a draw.
    starts: Vec<usize>,
}

impl TreeModel {
    /// Checks the sizes, the covariances and the shape of the tree. An error names the node.
    pub fn new(nodes: impl IntoIterator<Item = Node>) -> Result<Self> {
        let nodes: Vec<Node> = nodes.into_iter().collect();
        let count = nodes.len();
        let sizes: Vec<usize> = nodes.iter().map(|node| node.transition.nrows()).collect();
        let parents: Vec<_> = nodes.iter().map(|node| node.parent).collect();
        let order = parents_first(&parents)?;
        let mut checked = Vec::with_capacity(count);
        for (s, node) in nodes.into_iter().enumerate() {
            let parent_size = node.parent.map_or(0, |ps| sizes[ps]);
            let node = node.checked(parent_size);
            checked.push(node.map_err(|error| error.context(format_args!("node {s}")))?);
        }
        let model = Self::from_checked(checked, order);
        ensure!(
            model.size() > 0,
            Shape,
            "a tree of {count} nodes has no state at all"
        );
        Ok(model)
    }

    pub(super) fn from_checked(nodes: Vec<CheckedNode>, order: Vec<usize>) -> Self {
        let mut starts = vec![0];
        for (s, node) in nodes.iter().enumerate() {
            starts.push(starts[s] + node.copies.len());
        }
        Self {
            nodes: nodes.into(),
            order,
            starts,
        }
    }

    /// The number of nodes.
    pub fn nodes(&self) -> usize {
        self.nodes.len()
    }

    /// The number of values in all the states together.
    pub fn size(&self) -> usize {
        self.starts[self.nodes()]
    }

    pub(super) fn largest_state(&self) -> usize {
        self.nodes
            .iter()
            .map(|node| node.copies.len())
            .max()
            .unwrap_or(0)
    }

    /// Where a node's state lies in a draw, which holds all the states in the order of the nodes.
    ///
    /// # Panics
    ///
    /// If there is no such node.
    pub fn span(&self, node: usize) -> Range<usize> {
        self.starts[node]..self.starts[node + 1]
    }
}

/// The nodes in breadth-first order, which puts parents before their children.
fn parents_first(parents: &[Option<usize>]) -> Result<Vec<usize>> {
    let mut children = vec![Vec::new(); parents.len()];
    let mut order = Vec::new();
    for (node, parent) in parents.iter().enumerate() {
        match *parent {
            Some(parent) => {
                ensure!(
                    parent < parents.len(),
                    Invalid,
                    "node {node}: its parent {parent} is not among the {} nodes",
                    parents.len()
                );
                children[parent].push(node);
            }
            None => order.push(node),
        }
    }
    let mut next = 0;
    while let Some(&node) = order.get(next) {
        order.append(&mut children[node]);
        next += 1;
    }
    // A node that was not reached hangs from a cycle, and climbing long enough ends on it.
    match children.iter().position(|unreached| !unreached.is_empty()) {
        Some(lost) => {
            let node = (0..parents.len()).fold(lost, |node, _| parents[node].unwrap_or(node));
            Err(error!(
                Invalid,
                "node {node}: it is its own ancestor, so the parents form a cycle"
            ))
        }
        None => Ok(order),
    }
}
