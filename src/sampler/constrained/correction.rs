//! From the lifted, unconstrained law `N(μ, Σ)` to the target.
//!
//! Conditioning on `C x = e` is `x − K (C x − e)`, with `K = Σ Cᵀ (C Σ Cᵀ)⁻¹`, and leaves the covariance `Σc`. Taking the lift
//! `E Eᵀ` back out of the precision adds `W Wᵀ` to that, with `W = Σc E M^(−½)` and `M = I − Eᵀ Σc E`. The target is proper
//! exactly if `M` is definite.
//!
//! Sets of sites that neither `Q` nor a constraint joins are treated apart, and share their solves. So a graph with
//! thousands of islands costs no more than a connected one.

use nalgebra::{DMatrix, DVector};

use crate::error::error;
use crate::field::{narrow, widen};
use crate::linalg::sparse::{self, Sparse};
use crate::model::Constraints;
use crate::{Noise, Real, Result, Sampler, Scratch};

#[derive(Default)]
struct Block {
    sites: Vec<usize>,
    /// Which rows of the constraints and of the lift belong here.
    rows: [Vec<usize>; 2],
    /// `K` and `W`, on these sites.
    gain: DMatrix<f64>,
    extra: DMatrix<f64>,
}

pub(super) struct Correction {
    blocks: Vec<Block>,
    /// What it adds to the conditioned mean, to each variance, and to `log det Q`.
    pub shift: Vec<f64>,
    pub variances: Vec<f64>,
    pub log_det: f64,
}

/// The blocks that have a constraint or a lift. Without a matrix, all sites are taken to be joined.
fn blocks(matrix: Option<&Sparse>, rows: [&Sparse; 2]) -> Vec<Block> {
    let sites = rows[0].ncols();
    let mut leaders: Vec<usize> = (0..sites)
        .map(|site| if matrix.is_some() { site } else { 0 })
        .collect();
    let find = |leaders: &mut Vec<usize>, mut site: usize| {
        while leaders[site] != site {
            (leaders[site], site) = (leaders[leaders[site]], leaders[site]);
        }
        site
    };
    for matrix in rows.into_iter().chain(matrix) {
        for pair in (0..matrix.nrows()).flat_map(|row| matrix.pattern().lane(row).windows(2)) {
            let (a, b) = (find(&mut leaders, pair[0]), find(&mut leaders, pair[1]));
            leaders[a.max(b)] = a.min(b);
        }
    }
    let mut blocks = std::collections::BTreeMap::<usize, Block>::new();
    for (kind, matrix) in rows.into_iter().enumerate() {
        (0..matrix.nrows()).for_each(|row| {
            blocks
                .entry(find(&mut leaders, matrix.pattern().lane(row)[0]))
                .or_default()
                .rows[kind]
                .push(row)
        });
    }
    (0..sites).for_each(|site| {
        blocks
            .get_mut(&find(&mut leaders, site))
            .into_iter()
            .for_each(|block| block.sites.push(site))
    });
    blocks.into_values().collect()
}

impl Block {
    /// Its rows of one kind, as dense columns over its sites.
    fn columns(&self, kind: usize, matrix: &Sparse) -> DMatrix<f64> {
        let mut columns = DMatrix::zeros(self.sites.len(), self.rows[kind].len());
        for (column, &row) in self.rows[kind].iter().enumerate() {
            sparse::row(matrix, row).for_each(|(site, value)| {
                columns[(self.sites.partition_point(|&other| other < site), column)] = value
            });
        }
        columns
    }
}

impl Correction {
    /// `mean` is the lifted law's, and `accuracy` the relative one of the sampler's solves.
    pub(super) fn new<T: Real>(
        inner: &mut dyn Sampler<T, 1>,
        matrix: Option<&Sparse>,
        constraints: &Constraints,
        lift: &Sparse,
        mean: &[f64],
        accuracy: f64,
    ) -> Result<Self> {
        let rows = [&constraints.matrix, lift];
        let mut blocks = blocks(matrix, rows);
        let entries = |block: &Block| {
            block.sites.len() as f64 * (block.rows[0].len() + block.rows[1].len()) as f64
        };
        crate::memory::require(
            16.0 * blocks.iter().map(entries).sum::<f64>(),
            "the constraints",
        )?;
        // `Σ Cᵀ` and `Σ E`.
        let mut solved: Vec<[DMatrix<f64>; 2]> = blocks
            .iter()
            .map(|block| [0, 1].map(|kind| block.columns(kind, rows[kind])))
            .collect();
        for (kind, column) in (0..2).flat_map(|kind| {
            (0..blocks
                .iter()
                .map(|block| block.rows[kind].len())
                .max()
                .unwrap_or(0))
                .map(move |column| (kind, column))
        }) {
            let mut x = vec![0.0; mean.len()];
            blocks
                .iter()
                .filter_map(|block| block.rows[kind].get(column))
                .flat_map(|&row| sparse::row(rows[kind], row))
                .for_each(|(site, value)| x[site] = value);
            let mut x = narrow::<T>(&x);
            inner.apply_covariance(&mut x)?;
            for (block, solved) in blocks
                .iter()
                .zip(&mut solved)
                .filter(|pair| column < pair.0.rows[kind].len())
            {
                solved[kind]
                    .column_mut(column)
                    .iter_mut()
                    .zip(&block.sites)
                    .for_each(|(value, &site)| *value = x[site].widen());
            }
        }
        let (mut shift, mut variances, mut log_det) =
            (vec![0.0; mean.len()], vec![0.0; mean.len()], 0.0);
        for (block, [spread, lifted]) in blocks.iter_mut().zip(solved) {
            let (c, e) = (block.columns(0, rows[0]), block.columns(1, rows[1]));
            let redundant = || {
                error!(
                    NotPositiveDefinite,
                    "the model leaves a constraint no freedom, or two are the same to round-off"
                )
            };
            let product = c.tr_mul(&spread);
            let (factor, gram) = (
                product.clone().cholesky().ok_or_else(redundant)?,
                c.tr_mul(&c).cholesky().ok_or_else(redundant)?,
            );
            // The plain inverse makes `C K = I` to round-off, even when the solves are not quite symmetric.
            block.gain = &spread * product.try_inverse().ok_or_else(redundant)?;
            let conditioned = &lifted - &block.gain * c.tr_mul(&lifted);
            let improper = || {
                error!(
                    NotPositiveDefinite,
                    "the constraints leave a direction of the intrinsic prior free, so the posterior is improper"
                )
            };
            let left =
                (DMatrix::identity(e.ncols(), e.ncols()) - e.tr_mul(&conditioned)).cholesky();
            let left = left
                .filter(|left| {
                    left.l_dirty()
                        .diagonal()
                        .iter()
                        .all(|pivot| pivot * pivot > accuracy)
                })
                .ok_or_else(improper)?;
            block.extra = left
                .l()
                .solve_lower_triangular(&conditioned.transpose())
                .ok_or_else(improper)?
                .transpose();
            log_det += factor.ln_determinant() - gram.ln_determinant() + left.ln_determinant();

            let centre = DVector::from_iterator(
                block.sites.len(),
                block.sites.iter().map(|&site| mean[site]),
            );
            let values = DVector::from_iterator(
                c.ncols(),
                block.rows[0].iter().map(|&row| constraints.values[row]),
            );
            let moved = conditioned
                * left.solve(&e.tr_mul(&(&centre - &block.gain * (c.tr_mul(&centre) - values))));
            for (at, &site) in block.sites.iter().enumerate() {
                (shift[site], variances[site]) = (
                    moved[at],
                    block.extra.row(at).norm_squared() - block.gain.row(at).dot(&spread.row(at)),
                );
            }
        }
        Ok(Self {
            blocks,
            shift,
            variances,
            log_det,
        })
    }

    /// Conditions `x` on `C x = share · e`. The second pass removes the round-off of the first.
    pub(super) fn condition<T: Real>(&self, constraints: &Constraints, share: f64, x: &mut [T]) {
        for block in self.blocks.iter().flat_map(|block| [block; 2]) {
            // Since `C K = I`, correcting for one row leaves the others as they are.
            for (&row, gain) in block.rows[0].iter().zip(block.gain.column_iter()) {
                let residual =
                    sparse::row_dot(&constraints.matrix, row, x) - share * constraints.values[row];
                block
                    .sites
                    .iter()
                    .zip(&gain)
                    .for_each(|(&site, gain)| x[site] = T::of(x[site].widen() - gain * residual));
            }
        }
    }

    /// `x += W z`.
    pub(super) fn add_noise<T: Real>(
        &self,
        noise: &mut dyn Noise<T>,
        x: &mut [T],
        scratch: &mut Scratch<T>,
    ) {
        scratch.with(
            self.blocks.iter().map(|block| block.extra.ncols()).sum(),
            |white, _| {
                noise.fill_normal(white);
                self.extras().zip(white).for_each(|(column, white)| {
                    column.for_each(|(site, value)| x[site] += T::of(value) * *white)
                });
            },
        );
    }

    /// `out += W Wᵀ x`.
    pub(super) fn add_extra_covariance<T: Real>(&self, x: &[T], out: &mut [T]) {
        let x = widen(x);
        for column in self.extras() {
            let share: f64 = column.clone().map(|(site, value)| value * x[site]).sum();
            column.for_each(|(site, value)| out[site] += T::of(value * share));
        }
    }

    fn extras(&self) -> impl Iterator<Item = impl Iterator<Item = (usize, f64)> + Clone> {
        self.blocks.iter().flat_map(|block| {
            block
                .extra
                .as_slice()
                .chunks_exact(block.sites.len())
                .map(|column| block.sites.iter().copied().zip(column.iter().copied()))
        })
    }
}
