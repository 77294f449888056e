//! Assembly and inspection of sparse matrices. Assembly is in `f64` whatever the model's scalar.

use nalgebra::DMatrix;
use nalgebra_sparse::CsrMatrix;

use crate::Real;
use crate::field::simd::prefetch;

pub(crate) type Sparse = CsrMatrix<f64>;

type Entries = Vec<(usize, f64)>;

/// The columns and values of one row.
pub(crate) fn row<T: Copy>(
    matrix: &CsrMatrix<T>,
    row: usize,
) -> impl Iterator<Item = (usize, T)> + Clone {
    let span = matrix.row_offsets()[row]..matrix.row_offsets()[row + 1];
    let columns = matrix.col_indices()[span.clone()].iter().copied();
    columns.zip(matrix.values()[span].iter().copied())
}

/// Asks for the start of a row ahead of its use.
pub(crate) fn prefetch_row(matrix: &Sparse, row: usize) {
    let start = matrix.row_offsets()[row];
    if let Some(columns) = matrix.col_indices()[start..].first_chunk::<24>() {
        prefetch(columns);
    }
    if let Some(values) = matrix.values()[start..].first_chunk::<24>() {
        prefetch(values);
    }
}

/// Builds a matrix a row at a time. `fill` pushes (column, value) pairs; repeats are summed.
pub(crate) fn from_rows(
    rows: usize,
    columns: usize,
    mut fill: impl FnMut(usize, &mut Entries),
) -> Sparse {
    assemble([rows, columns], 0, &mut fill)
}

/// The same, with room from the start for this many entries in each row.
pub(crate) fn from_rows_of(
    length: usize,
    [rows, columns]: [usize; 2],
    mut fill: impl FnMut(usize, &mut Entries),
) -> Sparse {
    assemble([rows, columns], rows * length.min(columns), &mut fill)
}

/// It is not generic, so that its sort is compiled once.
fn assemble(
    [rows, columns]: [usize; 2],
    room: usize,
    fill: &mut dyn FnMut(usize, &mut Entries),
) -> Sparse {
    let mut offsets = Vec::with_capacity(rows + 1);
    let mut indices = Vec::with_capacity(room);
    let mut values = Vec::with_capacity(room);
    let mut entries = Vec::new();
    offsets.push(0);
    for row in 0..rows {
        entries.clear();
        fill(row, &mut entries);
        if entries.is_sorted_by(|a, b| a.0 < b.0) {
            indices.extend(entries.iter().map(|entry| entry.0));
            values.extend(entries.iter().map(|entry| entry.1));
        } else {
            entries.sort_by_key(|entry| entry.0);
            for repeats in entries.chunk_by(|a, b| a.0 == b.0) {
                indices.push(repeats[0].0);
                values.push(repeats.iter().map(|entry| entry.1).sum());
            }
        }
        offsets.push(indices.len());
    }
    CsrMatrix::try_from_csr_data(rows, columns, offsets, indices, values)
        .expect("columns are sorted and in range")
}

/// The entries that are not zero.
pub(crate) fn from_dense<T: Real>(matrix: &DMatrix<T>) -> Sparse {
    from_rows(matrix.nrows(), matrix.ncols(), |row, entries| {
        entries.extend(
            matrix
                .row(row)
                .iter()
                .map(|value| value.widen())
                .enumerate()
                .filter(|entry| entry.1 != 0.0),
        );
    })
}

/// The same matrix in another scalar type.
pub(crate) fn convert<T: Real, U: Real>(matrix: &CsrMatrix<T>) -> CsrMatrix<U> {
    let values = matrix
        .values()
        .iter()
        .map(|value| U::of(value.widen()))
        .collect();
    CsrMatrix::try_from_pattern_and_values(matrix.pattern().clone(), values)
        .expect("one value for each entry")
}

pub(crate) fn diagonal_matrix(len: usize, value: impl Fn(usize) -> f64) -> Sparse {
    from_rows(len, len, |row, entries| entries.push((row, value(row))))
}

pub(crate) fn diagonal(matrix: &Sparse) -> Vec<f64> {
    let entry = |at| {
        row(matrix, at)
            .find(|entry| entry.0 == at)
            .map_or(0.0, |entry| entry.1)
    };
    (0..matrix.nrows()).map(entry).collect()
}

/// `left · diag(weight) · right`. Inner indices of weight zero leave no entry.
///
/// Each row of the product is a sum of rows of `right`.
pub(crate) fn product(left: &Sparse, weight: impl Fn(usize) -> f64, right: &Sparse) -> Sparse {
    // Where each column stands in the current row, valid only if it points back at that column.
    let mut slots = vec![0; right.ncols()];
    from_rows(left.nrows(), right.ncols(), |at, entries| {
        for (inner, a) in row(left, at).filter(|&(inner, _)| weight(inner) != 0.0) {
            let weight = weight(inner);
            for (column, b) in row(right, inner) {
                // Grouped so that `Mᵀ W M` is symmetric to the last bit.
                let value = weight * (a * b);
                match entries.get_mut(slots[column]) {
                    Some(entry) if entry.0 == column => entry.1 += value,
                    _ => {
                        slots[column] = entries.len();
                        entries.push((column, value));
                    }
                }
            }
        }
    })
}

/// `Σ weights[k] · matrices[k]`. The pattern does not depend on the weights.
pub(crate) fn weighted_sum(matrices: &[&Sparse], weights: &[f64]) -> Sparse {
    from_rows(matrices[0].nrows(), matrices[0].ncols(), |at, entries| {
        for (matrix, weight) in matrices.iter().zip(weights) {
            entries.extend(row(matrix, at).map(|(column, value)| (column, weight * value)));
        }
    })
}

/// [`weighted_sum`] of matrices that may be used up. If one matrix has an entry wherever the others
/// do, as a prior's usually has, the sum is made in it.
pub(crate) fn into_weighted_sum(mut matrices: Vec<Sparse>, weights: &[f64]) -> Sparse {
    let fullest = (0..matrices.len())
        .max_by_key(|&at| matrices[at].nnz())
        .unwrap_or(0);
    let place = |sum: &Sparse, row: usize, column| sum.pattern().lane(row).binary_search(&column);
    let fits = |other: &Sparse| {
        other
            .triplet_iter()
            .all(|(row, column, _)| place(&matrices[fullest], row, column).is_ok())
    };
    if !matrices
        .iter()
        .enumerate()
        .all(|(at, other)| at == fullest || fits(other))
    {
        return weighted_sum(&matrices.iter().collect::<Vec<_>>(), weights);
    }
    let mut sum = matrices.remove(fullest);
    let mut weights = weights.to_vec();
    super::vector::scale(sum.values_mut(), weights.remove(fullest));
    for (other, weight) in matrices.iter().zip(weights) {
        for (row, column, value) in other.triplet_iter() {
            let at = sum.row_offsets()[row] + place(&sum, row, column).expect("the entry fits");
            sum.values_mut()[at] += weight * value;
        }
    }
    sum
}

/// One row times `x`, summed in `f64`.
#[inline]
pub(crate) fn row_dot<M: Real, T: Real>(matrix: &CsrMatrix<M>, at: usize, x: &[T]) -> f64 {
    row(matrix, at)
        .map(|(column, value)| value.widen() * x[column].widen())
        .sum()
}

/// `y += factor · matrix · x`, summed with at least the digits of `f64`.
pub(crate) fn add_product<M: Real, T: Real>(
    y: &mut [T],
    factor: f64,
    matrix: &CsrMatrix<M>,
    x: &[T],
) {
    for (at, y) in y.iter_mut().enumerate() {
        *y += if T::IS_EXTENDED {
            let term = |(column, value): (usize, M)| {
                T::from_double_double(value.to_double_double()) * x[column]
            };
            T::of(factor) * row(matrix, at).map(term).sum()
        } else {
            T::of(factor * row_dot(matrix, at, x))
        };
    }
}

/// The greatest distance along any axis of `grid`, the shorter way round, between two columns of
/// one row.
///
/// If `square`, distances are from the row's own site instead.
pub(crate) fn reach(matrix: &Sparse, grid: &[usize], square: bool) -> usize {
    let along = |(&side, stride): (&usize, usize)| {
        let of_row = |row: usize| {
            let columns = matrix.pattern().lane(row);
            let origin = if square {
                row
            } else {
                columns.first().copied().unwrap_or(0)
            };
            let origin = origin / stride % side;
            // Each coordinate, on the axis rotated to put the origin at `side / 2`.
            let offsets = columns
                .iter()
                .map(|column| (column / stride % side + side + side / 2 - origin) % side);
            let (least, most) = offsets.fold((side / 2, side / 2), |(least, most), at| {
                (least.min(at), most.max(at))
            });
            if square {
                (side / 2 - least).max(most - side / 2)
            } else {
                most - least
            }
        };
        (0..matrix.nrows()).map(of_row).max().unwrap_or(0)
    };
    grid.iter()
        .zip(crate::field::shape::strides(grid))
        .map(along)
        .max()
        .unwrap_or(0)
}
