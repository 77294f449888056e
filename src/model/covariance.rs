//! A term given by a covariance matrix, which may be singular.

use std::sync::OnceLock;

use faer::MatRef;
use nalgebra::DMatrix;

use super::part::{Part, extend};
use super::quadratic::{Definition, QuadraticTerm};
use crate::error::{ensure, error};
use crate::field::{narrow, widen};
use crate::linalg::dense::{self, Root};
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::{semidefinite, stored, vector};
use crate::once::once;
use crate::{Noise, Real, Result, Scratch};

const WHAT: &str = "the covariance matrix";

/// A root and a mean.
type Wide = (Root<f64>, Vec<f64>);

pub(crate) struct CovarianceTerm<T> {
    pub matrix: DMatrix<f64>,
    pub mean: Vec<T>,
    pub root: Root<T>,
    /// The root and the mean before they were rounded, if `T` has fewer digits than `f64`.
    pub wide: Option<Wide>,
    pub rounding: Rounding,
    warnings: Vec<String>,
    /// `W` with `Wᵀ W` the precision, and the right-hand side. The dense sampler needs neither.
    information: OnceLock<(Vec<T>, Vec<T>)>,
}

/// The round-off that a covariance and its mean bring with them.
pub(crate) struct Rounding {
    /// Entry `(i, j)` is off by about `ε sd[i] sd[j]`. For a covariance that was found by
    /// subtraction, these exceed its own standard deviations.
    pub sd: Vec<f64>,
    /// The mean at site `i` is off by about `ε sd[i] pull`.
    pub pull: f64,
}

impl<T: Real> CovarianceTerm<T> {
    /// `epsilon` is the precision of the scalar that the matrix came in.
    pub(super) fn new(mut matrix: DMatrix<f64>, epsilon: f64, mean: Vec<T>) -> Result<Self> {
        let mut warnings = Vec::new();
        if !dense::is_finite_and_symmetric(&matrix) {
            let stored = sparse::from_dense(&matrix);
            matrix = DMatrix::from(&stored::symmetric_part(
                &stored,
                epsilon,
                WHAT,
                &mut warnings,
            )?);
        }
        let size = matrix.nrows();
        let sites = mean.len();
        ensure!(
            size == sites,
            Shape,
            "{WHAT} is {size}×{size}, but the field has {sites} unknowns"
        );
        let rounding = Rounding {
            sd: Vec::from_iter(matrix.diagonal().iter().map(|entry| entry.max(0.0).sqrt())),
            pull: 0.0,
        };
        let entries = matrix.as_slice();
        let (root, wide) = if T::IS_EXTENDED {
            (
                semidefinite::root(entries, size, epsilon, WHAT, &mut warnings)?,
                None,
            )
        } else {
            let root = semidefinite::root(entries, size, epsilon, WHAT, &mut warnings)?;
            Self::narrowed(root, widen(&mean))
        };
        Ok(Self {
            matrix,
            mean,
            root,
            wide,
            rounding,
            warnings,
            information: OnceLock::new(),
        })
    }

    /// The covariance `difference + added · addedᵀ`, whose first part was found by subtraction.
    pub(super) fn of_difference(
        difference: DMatrix<f64>,
        added: &DMatrix<f64>,
        mean: &[f64],
        rounding: Rounding,
    ) -> Result<Self> {
        let sd = &rounding.sd;
        let even = difference.map_with_location(|i, j, entry| match sd[i] * sd[j] {
            0.0 => 0.0,
            size => entry / size,
        });
        let mut root = semidefinite::root_of_difference(even.as_slice(), mean.len(), 1.0)?;
        root.scale_rows(sd);
        for column in added.as_slice().chunks_exact(mean.len()) {
            root.add_square(column.to_vec());
        }
        let (root, wide) = Self::narrowed(root, mean.to_vec());
        Ok(Self {
            matrix: difference + added * added.transpose(),
            mean: narrow(mean),
            root,
            wide,
            rounding,
            warnings: Vec::new(),
            information: OnceLock::new(),
        })
    }

    fn narrowed(root: Root<f64>, mean: Vec<f64>) -> (Root<T>, Option<Wide>) {
        let wide = (T::EPS > f64::EPSILON).then(|| (root.clone(), mean));
        (root.converted(), wide)
    }

    /// Everything but the dense sampler works with precisions, and must ask this first.
    pub(crate) fn require_precision(&self) -> Result<()> {
        if self.root.is_invertible() {
            return Ok(());
        }
        Err(error!(
            Unsupported,
            "{WHAT} has rank {} of {}, so there is no precision matrix",
            self.root.rank(),
            self.mean.len()
        ))
    }

    /// For each pivot of the root, the share of its site's variance that the earlier ones leave.
    pub(crate) fn pivot_shares(&self) -> impl Iterator<Item = f64> {
        let pivots = self.root.pivots();
        pivots.map(|(row, pivot)| pivot.widen().powi(2) / self.matrix[(row, row)])
    }

    /// The error that inverting the covariance leaves in its precision, in standard deviations. The
    /// root is inverted with at least the digits of `f64`, and only then rounded to `T`. The error
    /// also moves the model's `mean`, the more the further that is from this term's own.
    pub(crate) fn inversion_error(&self, weight: f64, mean: &[T]) -> Result<f64> {
        let sd = self.matrix.diagonal().map(f64::sqrt);
        let whitener = self.information().0.chunks_exact(sd.len());
        // Bounds on the greatest eigenvalues of the correlation matrix and, roughly, of its inverse.
        let (mut greatest, mut inverse, mut of_entries) = (0.0_f64, 0.0_f64, 0.0_f64);
        for (site, white) in whitener.enumerate() {
            let (column, precision) = (self.matrix.column(site), vector::dot(white, white));
            greatest = greatest.max(column.abs().component_div(&sd).sum() / sd[site]);
            inverse = inverse.max(sd[site].powi(2) * precision);
            of_entries = of_entries.max(self.rounding.sd[site].powi(2) * precision);
        }
        let mut force = vec![T::zero(); mean.len()];
        self.add_residual(mean, &mut force, &mut Scratch::new())?;
        let mut force = widen(&force);
        vector::multiply(&mut force, &self.rounding.sd);
        let pull = weight.sqrt() * (self.rounding.pull + vector::dot(&force, &force).sqrt());
        let of_entries = of_entries + 2.0 * of_entries.sqrt() * pull;
        Ok(T::EPS.min(f64::EPSILON) * (4.0 * (greatest * inverse).sqrt() + of_entries))
    }

    /// `(W Z)ᵀ (W Z)`. Along a vague direction, `Zᵀ Q Z` would lose twice as many digits.
    pub(super) fn congruent(&self, z: &Sparse) -> Option<Sparse> {
        let whitener = match &self.wide {
            Some((root, _)) => root.inverse()?,
            None => widen(&self.information().0),
        };
        let whitener = DMatrix::from_vec(z.nrows(), z.nrows(), whitener);
        let rows = sparse::product(&sparse::from_dense(&whitener), |_| 1.0, z);
        Some(sparse::product(&rows.transpose(), |_| 1.0, &rows))
    }

    fn information(&self) -> &(Vec<T>, Vec<T>) {
        once(&self.information, || match &self.wide {
            Some((root, mean)) => {
                let (whitener, rhs) = information(root, mean);
                (narrow(&whitener), narrow(&rhs))
            }
            None => information(&self.root, &self.mean),
        })
    }

    fn whitener(&self) -> MatRef<'_, T> {
        MatRef::from_column_major_slice(&self.information().0, self.mean.len(), self.mean.len())
    }

    /// `out += factor · Wᵀ y`, for the `y` that `fill` writes.
    fn add_transposed(
        &self,
        factor: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
        fill: impl FnOnce(&mut [T]),
    ) {
        scratch.with(2 * out.len(), |room, _| {
            let (white, product) = room.split_at_mut(out.len());
            fill(white);
            dense::multiply(product, self.whitener().transpose(), white);
            vector::add_scaled(out, factor, product);
        });
    }
}

/// The inverse `W` of a root, and `Wᵀ W mean`.
fn information<T: Real>(root: &Root<T>, mean: &[T]) -> (Vec<T>, Vec<T>) {
    let size = mean.len();
    let whitener = root
        .inverse()
        .unwrap_or_else(|| vec![T::nan(); size * size]);
    let matrix = MatRef::from_column_major_slice(&whitener, size, size);
    let (mut white, mut rhs) = (mean.to_vec(), mean.to_vec());
    dense::multiply(&mut white, matrix, mean);
    dense::multiply(&mut rhs, matrix.transpose(), &white);
    (whitener, rhs)
}

impl<T: Real> QuadraticTerm<T> for CovarianceTerm<T> {
    fn add_apply(
        &self,
        x: &[T],
        weight: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        self.add_transposed(weight, out, scratch, |white| {
            dense::multiply(white, self.whitener(), x)
        });
        Ok(())
    }

    fn add_perturbation(
        &self,
        noise: &mut dyn Noise<T>,
        scale: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        self.add_transposed(scale, out, scratch, |white| noise.fill_normal(white));
        Ok(())
    }

    fn rhs(&self) -> Option<&[T]> {
        Some(&self.information().1)
    }

    fn centre(&self) -> Option<&[T]> {
        Some(&self.mean)
    }

    fn degrees(&self) -> Option<usize> {
        Some(self.root.rank())
    }

    fn sparse(&self) -> Option<Sparse> {
        let whitener = self.whitener();
        let whitener = DMatrix::from_fn(whitener.nrows(), whitener.ncols(), |row, column| {
            whitener[(row, column)].widen()
        });
        Some(sparse::from_dense(&(whitener.transpose() * whitener)))
    }

    /// With more digits than `T` has, so that the error of the rounded inverse can be measured.
    fn part(&self, _: &[usize]) -> Option<Part> {
        let (root, mean) = self.wide.as_ref()?;
        let whitener = DMatrix::from_vec(mean.len(), mean.len(), root.inverse()?);
        Some(Part::Matrix {
            q: sparse::from_dense(&(whitener.transpose() * whitener)),
            centre: extend(mean),
            rhs: Vec::new(),
        })
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn definition(&self) -> Definition<'_, T> {
        Definition::Covariance(self)
    }
}

/// The methods of a term that forms its covariance matrix on demand, by `self.dense()`.
macro_rules! by_dense_form {
    () => {
        fn add_apply(
            &self,
            x: &[T],
            weight: f64,
            out: &mut [T],
            scratch: &mut Scratch<T>,
        ) -> Result<()> {
            self.dense()?.add_apply(x, weight, out, scratch)
        }

        fn add_perturbation(
            &self,
            noise: &mut dyn Noise<T>,
            scale: f64,
            out: &mut [T],
            scratch: &mut Scratch<T>,
        ) -> Result<()> {
            self.dense()?.add_perturbation(noise, scale, out, scratch)
        }

        fn rhs(&self) -> Option<&[T]> {
            self.dense().ok()?.rhs()
        }

        fn degrees(&self) -> Option<usize> {
            self.dense().ok()?.degrees()
        }

        fn sparse(&self) -> Option<Sparse> {
            self.dense().ok()?.sparse()
        }

        fn part(&self, grid: &[usize]) -> Option<Part> {
            self.dense().ok()?.part(grid)
        }
    };
}

pub(super) use by_dense_form;
