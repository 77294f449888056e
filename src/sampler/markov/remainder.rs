//! `R = I/ω − Q₁`, the precision that data augmentation adds to the target's.

use crate::error::ensure;
use crate::field::narrow;
use crate::linalg::vector;
use crate::model::Model;
use crate::sampler::precision::{Filter, Precision, eigenvalues, pointwise};
use crate::solve::{Series, lanczos};
use crate::{Real, Result, Scratch};

/// The default `ω ‖Q₁‖`. The chains mix best near 1, where `R` becomes singular.
const DEFAULT_SHARE: f64 = 0.95;

/// The estimate of `‖Q₁‖` is from below, and is raised by this factor.
const MARGIN: f64 = 1.005;

pub(super) struct Remainder<T> {
    pub omega: f64,
    pub data: Precision<T>,
    root: Root<T>,
}

/// `R^½`, or its inverse.
enum Root<T> {
    Diagonal(Vec<T>),
    Circulant(Filter<T>),
    /// A polynomial in `R` that is right to round-off.
    Series(Series),
}

/// `‖Q₁‖`.
pub(super) fn norm_of<T: Real>(data: &Precision<T>, sites: usize) -> Result<f64> {
    let norm = lanczos::greatest(&|x, out, scratch| data.multiply(x, out, scratch), sites)?;
    ensure!(
        norm > 0.0,
        Unsupported,
        "it needs data, and none were measured"
    );
    Ok(norm)
}

impl<T: Real> Remainder<T> {
    /// `power` is that of the root, `½` or `−½`.
    pub(super) fn new(model: &Model<T>, omega: Option<f64>, power: f64) -> Result<Self> {
        let data = Precision::new(model)?;
        let norm = MARGIN * norm_of(&data, model.sites())?;
        let omega = omega.unwrap_or(DEFAULT_SHARE / norm);
        ensure!(
            omega * norm < 1.0,
            Unsupported,
            "`omega` must be below {:.3e} here",
            norm.recip()
        );
        let root_of = |values: Vec<f64>| -> Vec<f64> {
            values
                .iter()
                .map(|value| (omega.recip() - value).powf(power))
                .collect()
        };
        let (low, high, error) = (
            omega.recip() - norm,
            omega.recip(),
            100.0 * T::EPS.max(f64::EPSILON),
        );
        let root = if let Some(diagonal) = pointwise(model) {
            Root::Diagonal(narrow(&root_of(diagonal)))
        } else if let Some(eigenvalues) = eigenvalues(model) {
            Root::Circulant(Filter::new(&model.shape, root_of(eigenvalues)))
        } else if power > 0.0 {
            Root::Series(Series::root(low, high, error)?)
        } else {
            Root::Series(Series::inverse_root(low, high, error)?)
        };
        Ok(Self { omega, data, root })
    }

    /// `out ← R x`.
    pub(super) fn multiply(&self, x: &[T], out: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        self.data.multiply(x, out, scratch)?;
        let inverse = T::of(self.omega.recip());
        vector::update(out, x, |product, x| inverse * x - product);
        Ok(())
    }

    /// Adds the root times `z` to `out`, and returns the products that it took. It destroys `z`.
    pub(super) fn add_root(
        &self,
        z: &mut [T],
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<usize> {
        match &self.root {
            Root::Diagonal(roots) => vector::multiply(z, roots),
            Root::Circulant(filter) => filter.apply(z, scratch),
            Root::Series(series) => {
                series.add_product(
                    &|x, out, scratch| self.multiply(x, out, scratch),
                    z,
                    out,
                    scratch,
                )?;
                return Ok(series.degree());
            }
        }
        vector::add_scaled(out, 1.0, z);
        Ok(0)
    }
}
