//! The upward sweep, in square-root information form.
//!
//! All the data below a node amount to `‖S z − t‖²` in its state. With `z = m + A z(parent) + B w`, one QR
//! factorisation
//!
//! ```text
//! [ S B   S A   t − S m ]   →   [ U   V   u ]
//! [  I     0       0    ]       [ 0   S′  t′]
//! ```
//!
//! gives both the message `(S′, t′)` to the parent and the posterior `w = U⁻¹ (u − V z(parent) + white noise)`.
//! So the smoothing error has `Ã = A − B U⁻¹ V` and `Q̃ = (B U⁻¹)(B U⁻¹)ᵀ`.
//!
//! These equal Fieguth's (19) to (21), with the parent's covariance predicted from this child alone. But no
//! covariance is inverted or subtracted here, so singular noise and a flat prior need no special care, and
//! (22) needs no factorisation.

use faer::{MatMut, MatRef, Par};
use nalgebra::{DMatrix, DVector};

use super::TreeModel;
use super::model::{Link, stacked};
use crate::Result;
use crate::error::ensure;
use crate::field::kernels::Kernels;

/// The posterior law of a node's fresh values given its parent's state: `offset + transition · parent + noise · w`.
pub(super) struct Conditional {
    pub transition: DMatrix<f64>,
    pub noise: DMatrix<f64>,
    pub offset: DVector<f64>,
}

/// Hands each node's conditional to `keep`, children before parents.
pub(super) fn upward(model: &TreeModel, mut keep: impl FnMut(usize, Conditional)) -> Result<()> {
    let mut messages: Vec<Vec<DMatrix<f64>>> = vec![Vec::new(); model.nodes()];
    for &node in model.order.iter().rev() {
        let (link, received) = (&model.links[node], std::mem::take(&mut messages[node]));
        let data = stacked(&received.iter().chain([&link.data]).collect::<Vec<_>>());
        let (conditional, message) =
            absorb(link, data).map_err(|error| error.context(format_args!("node {node}")))?;
        link.parent
            .iter()
            .for_each(|&parent| messages[parent].push(message.clone()));
        keep(node, conditional);
    }
    Ok(())
}

fn absorb(link: &Link, data: DMatrix<f64>) -> Result<(Conditional, DMatrix<f64>)> {
    let (fresh, inherited, count) = (link.fresh(), link.transition.ncols(), data.nrows());
    let noise = link
        .noise
        .clone()
        .unwrap_or_else(|| DMatrix::identity(fresh.len(), fresh.len()));
    let mut conditional = Conditional {
        transition: link.transition.clone(),
        noise,
        offset: link.offset.clone(),
    };
    if count == 0 && link.noise.is_some() {
        return Ok((conditional, DMatrix::zeros(0, inherited + 1)));
    }
    let (rank, seen) = (conditional.noise.ncols(), data.select_columns(&fresh));
    let mut whole = DMatrix::zeros(count + rank, rank + inherited + 1);
    whole
        .view_mut((0, 0), (count, rank))
        .copy_from(&(&seen * &conditional.noise));
    whole
        .view_mut((0, rank), (count, inherited))
        .copy_from(&(&seen * &link.transition));
    whole
        .view_mut((0, rank + inherited), (count, 1))
        .copy_from(&(data.column(link.copies.len()) - &seen * &link.offset));
    for (column, source) in link
        .copies
        .iter()
        .enumerate()
        .filter_map(|(column, source)| Some((column, (*source)?)))
    {
        whole
            .column_mut(rank + source)
            .rows_mut(0, count)
            .axpy(1.0, &data.column(column), 1.0);
    }
    if link.noise.is_some() {
        whole
            .view_mut((count, 0), (rank, rank))
            .fill_with_identity();
    }
    let lengths: Vec<f64> = whole
        .column_iter()
        .take(rank)
        .map(|column| column.norm())
        .collect();
    let triangle = upper_factor(&whole);
    let determined = link.noise.is_some()
        || lengths
            .iter()
            .enumerate()
            .all(|(at, length)| triangle[(at, at)].abs() > 1e-11 * length);
    ensure!(
        determined,
        NotPositiveDefinite,
        "the data leave part of this flat state free, so the posterior is improper"
    );

    let upper =
        MatRef::from_column_major_slice(triangle.as_slice(), triangle.nrows(), triangle.ncols())
            .submatrix(0, 0, rank, rank);
    let gain =
        MatMut::from_column_major_slice_mut(conditional.noise.as_mut_slice(), fresh.len(), rank);
    f64::solve_lower(upper.transpose(), gain.transpose_mut(), Par::Seq);
    conditional.transition -= &conditional.noise * triangle.view((0, rank), (rank, inherited));
    conditional.offset += &conditional.noise * triangle.view((0, rank + inherited), (rank, 1));
    let rows = (triangle.nrows() - rank).min(inherited);
    Ok((
        conditional,
        triangle
            .view((rank, rank), (rows, inherited + 1))
            .into_owned(),
    ))
}

/// `R` of `matrix = Q R`. Householder's method is accurate with rows of very different sizes if the large come first.
fn upper_factor(matrix: &DMatrix<f64>) -> DMatrix<f64> {
    let (rows, columns) = matrix.shape();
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
    let triangle = crate::linalg::dense::triangularise(MatMut::from_column_major_slice_mut(
        work.as_mut_slice(),
        rows,
        columns,
    ));
    work.rows(0, triangle).upper_triangle()
}
