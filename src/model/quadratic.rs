//! What every kind of term can do, at weight 1.

use std::borrow::Cow;
use std::sync::Arc;

use super::part::{Part, extend};
use super::spatial::SpatialTerm;
use super::{Constraint, CovarianceTerm, KernelTerm, Whitener};
use crate::field::shape;
use crate::linalg::fft::Fft;
use crate::linalg::sparse::Sparse;
use crate::linalg::vector;
use crate::operator::symbol::Filter;
use crate::{Noise, Operator, Real, Result, Scratch};

/// One term `Qₖ` of the precision, with its share `bₖ` of the right-hand side.
pub(crate) trait QuadraticTerm<T: Real>: Send + Sync {
    /// `out += weight · Qₖ x`.
    fn add_apply(
        &self,
        x: &[T],
        weight: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()>;

    /// `out += bₖ − Qₖ x`, with the difference taken as early as the term's form allows.
    fn add_residual(&self, x: &[T], out: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        if let Some(centre) = self.centre() {
            let offset: Vec<T> = centre.iter().zip(x).map(|(&m, &x)| m - x).collect();
            return self.add_apply(&offset, 1.0, out, scratch);
        }
        if let Some(rhs) = self.rhs() {
            vector::add_scaled(out, 1.0, rhs);
        }
        self.add_apply(x, -1.0, out, scratch)
    }

    /// Adds `scale` times a draw from `N(0, Qₖ)` to `out`.
    fn add_perturbation(
        &self,
        noise: &mut dyn Noise<T>,
        scale: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()>;

    /// `bₖ`, unless it is zero.
    fn rhs(&self) -> Option<&[T]>;

    fn sparse(&self) -> Option<Sparse>;

    /// The same, if the term holds it.
    fn stored(&self) -> Option<&Sparse> {
        None
    }

    /// The stored matrix, or else a new one.
    fn sparse_view(&self) -> Option<Cow<'_, Sparse>> {
        let stored = self.stored().map(Cow::Borrowed);
        stored.or_else(|| self.sparse().map(Cow::Owned))
    }

    /// The term for double-double arithmetic, if it has a sparse form.
    fn part(&self, _grid: &[usize]) -> Option<Part> {
        let rhs = self.rhs().filter(|_| self.centre().is_none());
        Some(Part::Matrix {
            q: self.sparse()?,
            centre: extend(self.centre().unwrap_or_default()),
            rhs: extend(rhs.unwrap_or_default()),
        })
    }

    /// The data of infinite precision, as equations. They play no other part in the term.
    fn exact_data(&self) -> Option<&Constraint> {
        None
    }

    /// What was taken for round-off, or ignored, when the term was built.
    fn warnings(&self) -> &[String] {
        &[]
    }

    /// The diagonal of `Qₖ`, if it has no other entries and that is plain without forming it.
    fn pointwise(&self) -> Option<Vec<f64>> {
        None
    }

    /// The odd sides and the entries of the stencil that `Qₖ` is, under the model's boundary.
    fn stencil(&self) -> Option<(&[usize], &[f64])> {
        None
    }

    /// Whether a draw from `N(0, Qₖ)` needs a factor of `Qₖ`.
    fn needs_a_factor(&self) -> bool {
        false
    }

    /// The mean `mₖ`, with `bₖ = Qₖ mₖ`, if it was given.
    fn centre(&self) -> Option<&[T]> {
        None
    }

    /// `(x − mₖ)ᵀ Qₖ (x − mₖ)`, unless only `bₖ` is known.
    fn energy(&self, x: &[T], scratch: &mut Scratch<T>) -> Result<Option<f64>> {
        if self.centre().is_none() && self.rhs().is_some() {
            return Ok(None);
        }
        scratch.with(2 * x.len(), |room, scratch| {
            let (offset, product) = room.split_at_mut(x.len());
            offset.copy_from_slice(x);
            if let Some(centre) = self.centre() {
                vector::add_scaled(offset, -1.0, centre);
            }
            product.fill(T::zero());
            self.add_apply(offset, 1.0, product, scratch)?;
            Ok(Some(vector::dot(offset, product)))
        })
    }

    /// The `r` in the term's normalising factor `weight^(r/2)`: a prior's rank, or the number of
    /// data.
    fn degrees(&self) -> Option<usize> {
        super::rank::rank(&self.sparse()?)
    }

    /// Whether it is a measurement rather than a prior.
    fn has_data(&self) -> bool {
        false
    }

    /// The same measurement with data simulated from `x`. A prior has none.
    fn simulated(
        &self,
        _x: &[T],
        _weight: f64,
        _noise: &mut dyn Noise<T>,
    ) -> Result<Option<Arc<dyn QuadraticTerm<T>>>> {
        Ok(None)
    }

    /// For a measurement: the same operator and data, with a new precision for each datum.
    fn with_precisions(&self, _precisions: Vec<T>) -> Result<Option<Arc<dyn QuadraticTerm<T>>>> {
        Ok(None)
    }

    /// For a measurement with independent noise: the same operator, with white noise and no data.
    fn with_white_noise(&self) -> Option<Arc<dyn QuadraticTerm<T>>> {
        None
    }

    /// The longest coupling along an axis of the grid, unless the matrix is missing or too full to
    /// form.
    fn reach(&self, grid: &[usize]) -> Option<usize> {
        Some(crate::linalg::sparse::reach(
            &*self.sparse_view()?,
            grid,
            true,
        ))
    }

    /// `Qₖ` as a matrix, unless it is missing or too full to form.
    fn cheap_sparse(&self, grid: &[usize]) -> Option<Sparse> {
        self.reach(grid).and_then(|_| self.sparse())
    }

    /// `Qₖ` in the Fourier basis of a grid of this shape, if it has such a form.
    fn spectrum(&self, _shape: &[usize]) -> Option<Spectrum> {
        None
    }

    /// The term as it was stated, from which the harness builds its own reference.
    fn definition(&self) -> Definition<'_, T> {
        Definition::Precision
    }
}

pub(crate) enum Definition<'a, T> {
    /// `Qₖ` and `bₖ` were given outright.
    Precision,
    /// `target = M x + noise`.
    Measurement {
        operator: &'a dyn Operator<T>,
        noise: &'a Whitener<T>,
        target: &'a [T],
    },
    Covariance(&'a CovarianceTerm<T>),
    Kernel(&'a KernelTerm<T>),
    Spatial(&'a SpatialTerm<T>),
}

impl<'a, T: Real> Definition<'a, T> {
    /// The dense form of a term that is stated by its covariance.
    pub(super) fn covariance(self) -> Result<Option<&'a CovarianceTerm<T>>> {
        match self {
            Self::Covariance(term) => Ok(Some(term)),
            Self::Kernel(term) => term.dense().map(Some),
            Self::Spatial(term) => term.dense().map(Some),
            Self::Precision | Self::Measurement { .. } => Ok(None),
        }
    }
}

/// `Qₖ = circulant + Σ Hᵀ diag(weights) H`, the sum being over filters `H`.
#[derive(Clone, Debug)]
pub(crate) struct Spectrum {
    /// The eigenvalues of the circulant part, one for each frequency.
    pub circulant: Vec<f64>,
    pub bands: Vec<WeightedBand>,
    /// False if the term departs from this form near the edges of the grid.
    pub exact: bool,
    /// A shift along each long axis that leaves the term unchanged, though it departs from this
    /// form.
    pub repeats: Option<Vec<usize>>,
}

#[derive(Clone, Debug)]
pub(crate) struct WeightedBand {
    /// Absent for the identity.
    pub filter: Option<Arc<Filter>>,
    /// One for each site.
    pub weights: Vec<f64>,
}

impl WeightedBand {
    /// Adds the eigenvalues of the circulant nearest to this band (T. Chan, 1988).
    pub(crate) fn add_nearest_circulant(&self, eigenvalues: &mut [f64]) {
        let mean = self.weights.iter().sum::<f64>() / self.weights.len() as f64;
        match &self.filter {
            Some(filter) => {
                for (value, gain) in eigenvalues.iter_mut().zip(&filter.gains) {
                    *value += mean * gain.norm_sqr();
                }
            }
            None => {
                for value in eigenvalues {
                    *value += mean;
                }
            }
        }
    }
}

impl Spectrum {
    pub(crate) fn zero(shape: &[usize], exact: bool) -> Self {
        Self {
            circulant: vec![0.0; Fft::<f64>::frequencies_of(shape)],
            bands: Vec::new(),
            exact,
            repeats: None,
        }
    }

    /// The least shift along each axis that leaves the term unchanged on a torus.
    pub(crate) fn period(&self, grid: &[usize]) -> Option<Vec<usize>> {
        let along = |(&side, stride): (&usize, usize)| {
            let repeats = |period: usize, band: &WeightedBand| {
                band.weights
                    .chunks_exact(side * stride)
                    .all(|slab| slab[period * stride..] == slab[..(side - period) * stride])
            };
            (1..side)
                .find(|&period| {
                    side.is_multiple_of(period)
                        && self.bands.iter().all(|band| repeats(period, band))
                })
                .unwrap_or(side)
        };
        if self.exact {
            Some(grid.iter().zip(shape::strides(grid)).map(along).collect())
        } else {
            self.repeats.clone()
        }
    }

    pub(crate) fn nearest_circulant(&self) -> Vec<f64> {
        let mut eigenvalues = self.circulant.clone();
        for band in &self.bands {
            band.add_nearest_circulant(&mut eigenvalues);
        }
        eigenvalues
    }
}
