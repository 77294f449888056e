//! One term with a sparse form, whose products are taken in double-double arithmetic.

use std::sync::Arc;

use super::substitution::Substitution;
use crate::field::simd::vectorised;
use crate::linalg::sparse::{self, Sparse};
use crate::{DoubleDouble, Real};

#[derive(Clone)]
pub(crate) enum Part {
    /// `Qₖ`, with `bₖ = Qₖ centre + rhs`. Either vector is empty if it is zero.
    Matrix {
        q: Sparse,
        centre: Vec<DoubleDouble>,
        rhs: Vec<DoubleDouble>,
    },
    /// `target = M x + noise`, with a precision for each row.
    Data {
        m: Sparse,
        precisions: Vec<f64>,
        target: Vec<DoubleDouble>,
    },
    /// Another part, as a function of the sites that are not pivots.
    Given(Box<Part>, Arc<Substitution>),
}

/// Hands out the entries of a row. A column may come several times.
type RowReader<'a> = Box<dyn Fn(usize, &mut dyn FnMut(usize, DoubleDouble)) + 'a>;

pub(crate) fn extend<T: Real>(values: &[T]) -> Vec<DoubleDouble> {
    values.iter().copied().map(T::to_double_double).collect()
}

impl Part {
    /// `residual += weight · (bₖ − Qₖ x)`, or the same without `bₖ`.
    pub(crate) fn add_residual(
        &self,
        weight: f64,
        x: &[DoubleDouble],
        with_rhs: bool,
        residual: &mut [DoubleDouble],
    ) {
        let entry = |values: &[DoubleDouble], at: usize| match values.get(at) {
            Some(&value) if with_rhs => value,
            _ => DoubleDouble::ZERO,
        };
        match self {
            Self::Matrix { q, centre, rhs } => {
                let offset: Vec<_> = (0..x.len()).map(|at| x[at] - entry(centre, at)).collect();
                for (site, product) in multiply(q, &offset).into_iter().enumerate() {
                    residual[site] += (entry(rhs, site) - product) * weight.into();
                }
            }
            Self::Data {
                m,
                precisions,
                target,
            } => {
                for (datum, predicted) in multiply(m, x).into_iter().enumerate() {
                    if precisions[datum] > 0.0 {
                        let misfit = entry(target, datum) - predicted;
                        let force = misfit * precisions[datum].into() * weight.into();
                        for (site, value) in sparse::row(m, datum) {
                            residual[site] += force * value.into();
                        }
                    }
                }
            }
            Self::Given(part, substitution) => {
                let mut whole = x.to_vec();
                substitution.expand(f64::from(with_rhs), &mut whole);
                let mut share = vec![DoubleDouble::ZERO; x.len()];
                part.add_residual(weight, &whole, with_rhs, &mut share);
                substitution.contract(&mut share);
                for (sum, share) in residual.iter_mut().zip(share) {
                    *sum += share;
                }
            }
        }
    }

    pub(crate) fn row_reader(&self) -> RowReader<'_> {
        match self {
            Self::Matrix { q, .. } => Box::new(|site, take| {
                for (column, value) in sparse::row(q, site) {
                    take(column, value.into());
                }
            }),
            Self::Data { m, precisions, .. } => {
                let adjoint = m.transpose();
                Box::new(move |site, take| {
                    let data =
                        sparse::row(&adjoint, site).filter(|entry| precisions[entry.0] > 0.0);
                    for (datum, a) in data {
                        for (column, b) in sparse::row(m, datum) {
                            let product = DoubleDouble::from(a) * b.into();
                            take(column, product * precisions[datum].into());
                        }
                    }
                })
            }
            Self::Given(part, substitution) => {
                let (read, z) = (part.row_reader(), substitution.matrix());
                let z_t = z.transpose();
                Box::new(move |site, take| {
                    for (row, a) in sparse::row(&z_t, site) {
                        read(row, &mut |inner, value| {
                            for (column, b) in sparse::row(&z, inner) {
                                take(column, value * a.into() * b.into());
                            }
                        });
                    }
                })
            }
        }
    }
}

fn multiply(matrix: &Sparse, x: &[DoubleDouble]) -> Vec<DoubleDouble> {
    let mut product = vec![DoubleDouble::ZERO; matrix.nrows()];
    // This is what makes the fused multiplications single instructions.
    vectorised(
        #[inline(always)]
        || {
            for (row, sum) in product.iter_mut().enumerate() {
                for (column, value) in sparse::row(matrix, row) {
                    *sum += x[column] * value.into();
                }
            }
        },
    );
    product
}
