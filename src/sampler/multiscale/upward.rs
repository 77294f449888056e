//! The upward sweep, and with it the smoothing-error model: Fieguth's (19) to (22).
//!
//! The data at and below node `s` have the likelihood `exp(−½ ‖S z(s) − t‖²)`. The prior (14) is
//! `z(s) = μ + A z(ps) + B w`, with white `w`, and `μ` zero except at a root. Twice the negative
//! log-density of `w` and the data is then a sum of squares in `(w, z(ps), −1)`, which one QR
//! factorisation makes triangular:
//!
//! ```text
//! [ S B   S A   t − S μ ]   →   [ U   V   u ]
//! [  I     0       0    ]       [ 0   S′  t′]
//! ```
//!
//! The lower rows are free of `w`: they are the message `‖S′ z(ps) − t′‖²` to the parent. The upper
//! rows say that `w = U⁻¹ (u − V z(ps) + w̃)`, with white `w̃`. Put back into (14), that gives
//!
//! ```text
//! L̃ = B U⁻¹,   Q̃ = L̃ L̃ᵀ     (20), (22)
//! Ã = A − L̃ V               (19)
//! ```
//!
//! The paper computes the same `Ã` and `Q̃` from `G` of (21) and the filtered covariances `P̃ᵤ`.
//! Its `P̃ᵤ(ps)` must be read as the parent's covariance predicted from this child alone. Here no
//! covariance is inverted or subtracted, so singular noise and a flat prior need no special care,
//! and (22) needs no factorisation of its own.
//!
//! A node with `d` state values and about as many rows of data costs `O(d³)`.

use faer::{MatMut, MatRef, Par};
use nalgebra::{DMatrix, DVector};

use super::model::{CheckedNode, TreeModel, stacked};
use crate::Result;
use crate::error::ensure;
use crate::field::kernels::Kernels;
use crate::linalg::qr::triangularise;

/// A flat state counts as undetermined if a pivot of `U` is at most this fraction of its column's
/// length. A larger value would refuse weak data, and a smaller one would take round-off for data.
const MIN_PIVOT: f64 = 1e-11;

/// The law of a node's own values given its parent's state and the data:
/// `z(s) = offset + Ã z(ps) + L̃ w̃`.
pub(super) struct Conditional {
    pub a_tilde: DMatrix<f64>,
    pub l_tilde: DMatrix<f64>,
    pub offset: DVector<f64>,
}

/// Hands each node's conditional to `keep`, children before parents.
pub(super) fn upward_sweep(
    model: &TreeModel,
    mut keep: impl FnMut(usize, Conditional),
) -> Result<()> {
    let mut messages: Vec<Vec<DMatrix<f64>>> = vec![Vec::new(); model.nodes()];
    for &s in model.order.iter().rev() {
        let node = &model.nodes[s];
        // Given z(s), the subtrees and the node's measurements are independent, so their sums of
        // squares add: the rows [S t] are stacked.
        let received = std::mem::take(&mut messages[s]);
        let blocks: Vec<_> = received.iter().chain([&node.measurements]).collect();
        let (conditional, message) = condition(node, &stacked(&blocks))
            .map_err(|error| error.context(format_args!("node {s}")))?;
        if let Some(ps) = node.parent {
            messages[ps].push(message);
        }
        keep(s, conditional);
    }
    Ok(())
}

/// Conditions one node on the rows `data = [S t]`. Returns its law, and the message `[S′ t′]`.
fn condition(node: &CheckedNode, data: &DMatrix<f64>) -> Result<(Conditional, DMatrix<f64>)> {
    let (own, parent_size) = node.a.shape();
    let flat = node.b.is_none();
    // A flat state is z = w, with no prior on w.
    let b = node
        .b
        .clone()
        .unwrap_or_else(|| DMatrix::identity(own, own));
    let rank = b.ncols();
    if data.nrows() == 0 && !flat {
        // With no data below, the posterior step is the prior's.
        let prior = Conditional {
            a_tilde: node.a.clone(),
            l_tilde: b,
            offset: node.mu.clone(),
        };
        return Ok((prior, DMatrix::zeros(0, parent_size + 1)));
    }

    let array = sum_of_squares(node, &b, data);
    let triangle = upper_factor(&array);
    let determined = |at: usize| triangle[(at, at)].abs() > MIN_PIVOT * array.column(at).norm();
    ensure!(
        !flat || (0..rank).all(determined),
        NotPositiveDefinite,
        "the data leave part of this flat state free, so the posterior is improper"
    );
    let upper =
        MatRef::from_column_major_slice(triangle.as_slice(), triangle.nrows(), triangle.ncols())
            .submatrix(0, 0, rank, rank);
    let v = triangle.view((0, rank), (rank, parent_size));
    let u = triangle.view((0, rank + parent_size), (rank, 1));

    // (20) and (22): L̃ = B U⁻¹, by solving Uᵀ L̃ᵀ = Bᵀ.
    let mut l_tilde = b;
    let unknown = MatMut::from_column_major_slice_mut(l_tilde.as_mut_slice(), own, rank);
    f64::solve_lower(upper.transpose(), unknown.transpose_mut(), Par::Seq);
    // (19): Ã = A − L̃ V.
    let a_tilde = &node.a - &l_tilde * v;
    // The posterior mean of z(s) when z(ps) is zero.
    let mut offset = node.mu.clone();
    offset += &l_tilde * u;

    // A row beyond the parent's size holds only a constant, which tells nothing of z(ps).
    let rows = (triangle.nrows() - rank).min(parent_size);
    let message = triangle.view((rank, rank), (rows, parent_size + 1));
    Ok((
        Conditional {
            a_tilde,
            l_tilde,
            offset,
        },
        message.into_owned(),
    ))
}

/// The array `[S B, S A, t − S μ; I, 0, 0]`. For a flat state, zeros take the place of `I`.
fn sum_of_squares(node: &CheckedNode, b: &DMatrix<f64>, data: &DMatrix<f64>) -> DMatrix<f64> {
    let rows = data.nrows();
    let rank = b.ncols();
    let parent_size = node.a.ncols();
    let s = data.select_columns(&node.own());
    let t = data.column(node.copies.len());

    let mut array = DMatrix::zeros(rows + rank, rank + parent_size + 1);
    array.view_mut((0, 0), (rows, rank)).copy_from(&(&s * b));
    array
        .view_mut((0, rank), (rows, parent_size))
        .copy_from(&(&s * &node.a));
    array
        .view_mut((0, rank + parent_size), (rows, 1))
        .copy_from(&(t - &s * &node.mu));
    // A copy's row of A is a unit vector, so its column of S goes to its source's column of S A.
    for (column, source) in node.copied() {
        array
            .column_mut(rank + source)
            .rows_mut(0, rows)
            .axpy(1.0, &data.column(column), 1.0);
    }
    if node.b.is_some() {
        array.view_mut((rows, 0), (rank, rank)).fill_with_identity();
    }
    array
}

/// `R` of `matrix = Q R`. Householder's method is accurate with rows of very different sizes if the
/// large come first.
fn upper_factor(matrix: &DMatrix<f64>) -> DMatrix<f64> {
    let (rows, columns) = matrix.shape();
    // The last column is the right-hand side, and does not count towards a row's size.
    let sizes: Vec<f64> = matrix
        .row_iter()
        .map(|row| {
            row.columns(0, columns - 1)
                .iter()
                .fold(0.0, |most, value| value.abs().max(most))
        })
        .collect();
    let mut order: Vec<usize> = (0..rows).collect();
    order.sort_by(|&a, &b| sizes[b].total_cmp(&sizes[a]));
    let mut work = matrix.select_rows(&order);
    let triangle = triangularise(MatMut::from_column_major_slice_mut(
        work.as_mut_slice(),
        rows,
        columns,
    ));
    work.rows(0, triangle).upper_triangle()
}
