//! The tree model, Fieguth's equation (14), and its checks.

use std::ops::Range;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use crate::Result;
use crate::error::{ensure, error};
use crate::linalg::dense::Root;
use crate::linalg::sparse;

/// One node as the user states it. It is checked when the [`TreeModel`] is made.
#[derive(Clone, Debug)]
pub struct Node {
    parent: Option<usize>,
    transition: DMatrix<f64>,
    /// Absent for a flat prior.
    covariance: Option<DMatrix<f64>>,
    offset: DVector<f64>,
    measurements: Vec<(DMatrix<f64>, DVector<f64>, DMatrix<f64>)>,
}

impl Node {
    /// A root, `z ~ N(mean, covariance)`. The covariance may be singular.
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

    /// `z = transition · z(parent) + w`, with `w ~ N(0, covariance)`. The covariance, `B Bᵀ` in the paper, may be singular.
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

    /// Adds the measurement `data = operator · z + v`, with `v ~ N(0, covariance)`. A NaN datum was not measured.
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

    fn checked(self, parent_size: usize) -> Result<Link> {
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
        let noise = self
            .covariance
            .map(|covariance| root(&covariance, size, "the covariance"))
            .transpose()?;
        let noise = noise.map(|root| DMatrix::from_column_slice(size, root.rank(), root.columns()));
        let copy = |row: usize| {
            let mut entries = (0..columns).filter(|&column| self.transition[(row, column)] != 0.0);
            let certain = noise
                .as_ref()
                .is_some_and(|noise| noise.row(row).iter().all(|&value| value == 0.0));
            entries.next().filter(|&column| {
                certain && self.transition[(row, column)] == 1.0 && entries.next().is_none()
            })
        };
        let copies: Vec<Option<usize>> = (0..size).map(copy).collect();
        let fresh: Vec<usize> = (0..size).filter(|&row| copies[row].is_none()).collect();
        let mut data = DMatrix::zeros(0, size + 1);
        for (operator, values, covariance) in &self.measurements {
            data = stacked(&[&data, &whitened(operator, values, covariance, size)?]);
        }
        let (transition, noise, offset) = (
            self.transition.select_rows(&fresh),
            noise.map(|noise| noise.select_rows(&fresh)),
            self.offset.select_rows(&fresh),
        );
        Ok(Link {
            parent: self.parent,
            copies,
            transition,
            noise,
            offset,
            data,
        })
    }
}

fn root(covariance: &DMatrix<f64>, size: usize, what: &str) -> Result<Root<f64>> {
    let (rows, columns) = covariance.shape();
    ensure!(
        (rows, columns) == (size, size),
        Shape,
        "{what} is {rows}×{columns}, where {size}×{size} is needed"
    );
    let symmetric = sparse::symmetric_part(&sparse::from_dense(covariance), f64::EPSILON, what)?;
    Root::new(DMatrix::from(&symmetric).as_slice(), size, what)
}

/// The rows `W [C y]` for the data that were measured, where `Wᵀ W = R⁻¹`.
fn whitened(
    operator: &DMatrix<f64>,
    data: &DVector<f64>,
    covariance: &DMatrix<f64>,
    size: usize,
) -> Result<DMatrix<f64>> {
    let ((rows, columns), count, what) =
        (operator.shape(), data.len(), "the measurement's covariance");
    ensure!(
        (rows, columns) == (count, size),
        Shape,
        "the measurement's operator is {rows}×{columns}, but there are {count} data and {size} state values"
    );
    ensure!(
        operator.iter().all(|value| value.is_finite())
            && !data.iter().any(|value| value.is_infinite()),
        NotFinite,
        "the measurement is not finite"
    );
    let mut factor = root(covariance, count, what)?;
    let seen: Vec<usize> = (0..count).filter(|&row| !data[row].is_nan()).collect();
    if seen.len() < count {
        factor = root(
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
    let (mut whole, mut top) = (
        DMatrix::zeros(
            blocks.iter().map(|block| block.nrows()).sum(),
            blocks[0].ncols(),
        ),
        0,
    );
    for block in blocks {
        whole.rows_mut(top, block.nrows()).copy_from(block);
        top += block.nrows();
    }
    whole
}

/// A checked node. Values that merely copy one of the parent's are kept apart, and cost nothing.
#[derive(Clone, Debug)]
pub(super) struct Link {
    pub parent: Option<usize>,
    /// For each value of the state, the parent's value that it copies.
    pub copies: Vec<Option<usize>>,
    /// The rows of `A`, of `B` and of the mean for the other, *fresh* values.
    pub transition: DMatrix<f64>,
    /// Absent for a flat prior.
    pub noise: Option<DMatrix<f64>>,
    pub offset: DVector<f64>,
    /// Whitened measurements `[C y]`.
    pub data: DMatrix<f64>,
}

impl Link {
    pub(super) fn fresh(&self) -> Vec<usize> {
        (0..self.copies.len())
            .filter(|&row| self.copies[row].is_none())
            .collect()
    }
}

/// A Gauss–Markov process on a tree or forest: `z(s) = A(s) z(parent) + B(s) w(s)`, with measurements at any node.
///
/// Nodes are numbered by their place in the list, and may come in any order.
#[derive(Clone, Debug)]
pub struct TreeModel {
    pub(super) links: Arc<[Link]>,
    /// Parents before their children.
    pub(super) order: Vec<usize>,
    starts: Vec<usize>,
}

impl TreeModel {
    /// Checks the sizes, the covariances and the shape of the tree. An error names the node.
    pub fn new(nodes: impl IntoIterator<Item = Node>) -> Result<Self> {
        let nodes: Vec<Node> = nodes.into_iter().collect();
        let (sizes, count) = (
            nodes
                .iter()
                .map(|node| node.transition.nrows())
                .collect::<Vec<_>>(),
            nodes.len(),
        );
        let order = descent(&nodes.iter().map(|node| node.parent).collect::<Vec<_>>())?;
        let check = |(index, node): (usize, Node)| {
            let parent_size = node.parent.map_or(0, |parent| sizes[parent]);
            node.checked(parent_size)
                .map_err(|error| error.context(format_args!("node {index}")))
        };
        let model = Self::from_links(
            nodes
                .into_iter()
                .enumerate()
                .map(check)
                .collect::<Result<_>>()?,
            order,
        );
        ensure!(
            model.size() > 0,
            Shape,
            "a tree of {count} nodes has no state at all"
        );
        Ok(model)
    }

    pub(super) fn from_links(links: Vec<Link>, order: Vec<usize>) -> Self {
        let mut starts = vec![0];
        links
            .iter()
            .for_each(|link| starts.push(starts[starts.len() - 1] + link.copies.len()));
        Self {
            links: links.into(),
            order,
            starts,
        }
    }

    /// The number of nodes.
    pub fn nodes(&self) -> usize {
        self.links.len()
    }

    /// The number of values in all the states together.
    pub fn size(&self) -> usize {
        self.starts[self.nodes()]
    }

    pub(super) fn largest_state(&self) -> usize {
        self.links
            .iter()
            .map(|link| link.copies.len())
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

/// The nodes with parents before their children.
fn descent(parents: &[Option<usize>]) -> Result<Vec<usize>> {
    let (mut children, mut order) = (vec![Vec::new(); parents.len()], Vec::new());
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
