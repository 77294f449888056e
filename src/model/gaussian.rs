//! The public model and its builder.

use std::fmt;

use nalgebra::DMatrix;
use nalgebra_sparse::CsrMatrix;

use super::{Constraint, Model, NoiseLaw, Term};
use crate::error::error;
use crate::linalg::sparse;
use crate::{AnyMatrix, Boundary, Field, Grid, Noise, Operator, Real, Result, Scratch, Values};

/// A Gaussian on a grid of `D` axes, stated as a sum of terms.
///
/// Its precision is `Q = Σ wₖ Qₖ` and its mean is `Q⁻¹ b`, with `b = Σ wₖ bₖ`. Cloning is cheap.
/// Whether `Q` is positive definite is found out when a sampler is set up.
///
/// ```
/// use gaussdraw::operator::Identity;
/// use gaussdraw::{Gaussian, Grid, Stencil};
///
/// let data = [0.3, f64::NAN, f64::NAN, 1.2, 0.9];
/// let posterior = Gaussian::on(Grid::reflect([5]))
///     .prior(Stencil::laplacian())
///     .observe(Identity::new([5]), data, 25.0)
///     .build()?;
/// assert_eq!(posterior.weights(), [1.0, 25.0]);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Gaussian<T, const D: usize> {
    shape: [usize; D],
    pub(crate) model: Model<T>,
}

/// Collects the terms of a [`Gaussian`].
#[derive(Clone)]
#[must_use]
pub struct Builder<T, const D: usize> {
    grid: Grid<D>,
    terms: Vec<Term<T>>,
    constraints: Vec<Constraint>,
}

impl<T: Real, const D: usize> Builder<T, D> {
    /// Adds a term of any kind.
    pub fn term(mut self, term: Term<T>) -> Self {
        self.terms.push(term);
        self
    }

    /// Adds a prior: a [`Stencil`](crate::Stencil), a [`Kernel`](crate::Kernel), or any [`Term`].
    pub fn prior(self, prior: impl Into<Term<T>>) -> Self {
        self.term(prior.into())
    }

    /// Adds the measurement `data = M x + noise`. A number stands for white noise of that
    /// precision.
    pub fn observe(
        self,
        operator: impl Operator<T> + 'static,
        data: impl Into<Values<T>>,
        noise: impl Into<NoiseLaw<T>>,
    ) -> Self {
        self.term(Term::measurement(operator, data, noise))
    }

    /// Adds equations that every draw must satisfy. They may be what makes an intrinsic prior
    /// proper.
    pub fn constraint(mut self, constraint: Constraint) -> Self {
        self.constraints.push(constraint);
        self
    }

    /// Checks every term: shapes, finiteness, symmetry, and the forms of each operator.
    pub fn build(self) -> Result<Gaussian<T, D>> {
        let shape = self.grid.shape();
        Ok(Gaussian {
            shape,
            model: Model::constrained(&shape, self.grid.boundary(), self.terms, self.constraints)?,
        })
    }
}

impl<T: Real, const D: usize> Gaussian<T, D> {
    /// Starts a model on `grid`.
    pub fn on(grid: Grid<D>) -> Builder<T, D> {
        Builder {
            grid,
            terms: Vec::new(),
            constraints: Vec::new(),
        }
    }

    /// The shape of a draw.
    pub fn shape(&self) -> [usize; D] {
        self.shape
    }

    /// The grid on which the model was stated. For a [flattened](Self::flattened) model it is a
    /// plain vector, and [`grid_shape`](Self::grid_shape) still has the axes.
    pub fn grid(&self) -> Grid<D> {
        if self.model.shape == self.shape {
            Grid::new(self.shape, self.model.boundary)
        } else {
            Grid::zero(self.shape)
        }
    }

    /// The shape of the grid on which the model was stated, even if it has been flattened since.
    pub fn grid_shape(&self) -> &[usize] {
        &self.model.shape
    }

    /// The boundary of that grid.
    pub fn boundary(&self) -> Boundary {
        self.model.boundary
    }

    /// The number of unknowns.
    pub fn sites(&self) -> usize {
        self.model.sites()
    }

    /// Each term's weight, in the order in which the terms were added.
    pub fn weights(&self) -> &[f64] {
        &self.model.weights
    }

    /// The same terms with other weights. Nothing is rebuilt or copied.
    pub fn reweighted(&self, weights: &[f64]) -> Result<Self> {
        Ok(Self {
            shape: self.shape,
            model: self.model.reweighted(weights)?,
        })
    }

    /// The same model with flat vectors for draws. Samplers still see the grid.
    pub fn flattened(&self) -> Gaussian<T, 1> {
        Gaussian::flat(self.model.clone())
    }

    /// `Q x`.
    pub fn apply_precision(&self, x: impl Into<Values<T>>) -> Result<Field<T, D>> {
        self.model.require_precision()?;
        let x = x.into().shaped(&self.model.shape, "the field")?;
        let mut product = Field::zeros(self.shape);
        self.model
            .apply(&x, product.as_mut_slice(), &mut Scratch::new())?;
        Ok(product)
    }

    /// One term's `(x − mean)ᵀ Qₖ (x − mean)`, or for a measurement its squared misfit. The weight
    /// is left out.
    pub fn energy(&self, term: usize, x: impl Into<Values<T>>) -> Result<f64> {
        self.model.require_precision()?;
        self.model.check_term(term)?;
        self.model.energy(
            term,
            &x.into().shaped(&self.model.shape, "the field")?,
            &mut Scratch::new(),
        )
    }

    /// `b`, which is `Q` times the mean.
    pub fn rhs(&self) -> Result<Field<T, D>> {
        self.model.require_precision()?;
        match self.model.rhs() {
            Some(rhs) => Field::new(self.shape, rhs),
            None => Ok(Field::zeros(self.shape)),
        }
    }

    /// `Q` as a sparse matrix, if every term has one.
    pub fn precision_matrix(&self) -> Result<CsrMatrix<T>> {
        Ok(sparse::convert(&self.model.sparse()?))
    }

    /// One term's `Qₖ` as a sparse matrix, at weight 1, if it has one.
    pub fn term_matrix(&self, term: usize) -> Result<CsrMatrix<T>> {
        self.model.require_precision()?;
        self.model.check_term(term)?;
        Ok(sparse::convert(&self.model.sparse_term(term)?))
    }

    /// One term's `bₖ`, at weight 1.
    pub fn term_rhs(&self, term: usize) -> Result<Field<T, D>> {
        self.model.require_precision()?;
        self.model.check_term(term)?;
        match self.model.terms[term].rhs() {
            Some(rhs) => Field::new(self.shape, rhs.to_vec()),
            None => Ok(Field::zeros(self.shape)),
        }
    }

    /// A draw from `N(0, Q)`, which needs no solve. It is Step P of [`Po`](crate::Po), less `b`.
    pub fn draw_perturbation(&self, noise: &mut dyn Noise<T>) -> Result<Field<T, D>> {
        self.model.require_precision()?;
        let mut perturbation = Field::zeros(self.shape);
        self.model
            .perturb(noise, perturbation.as_mut_slice(), &mut Scratch::new())?;
        Ok(perturbation)
    }

    /// The number of independent constraints, with exact data and with those that make a graph's
    /// islands sum to zero.
    pub fn constraints(&self) -> usize {
        self.sites() - self.model.dimension()
    }

    /// What was taken for round-off in its matrices, and where it may not mean what was meant.
    pub fn warnings(&self) -> &[String] {
        &self.model.warnings
    }

    /// The model, for a sampler that knows nothing of constraints.
    pub(crate) fn free_model(&self) -> Result<&Model<T>> {
        let Some(constraints) = &self.model.constraints else {
            return Ok(&self.model);
        };
        let cause = if constraints.has_islands {
            "the graph has an island whose level nothing fixes, and which must sum to zero"
        } else if constraints.has_data {
            "the model has exact data"
        } else {
            "the model has constraints"
        };
        let advice = "Set the sampler up by `Method::build`, or wrap it in `Constrained`.";
        Err(error!(Unsupported, "{cause}").advice(advice))
    }
}

impl<T: Real> Gaussian<T, 1> {
    /// `N(mean, precision⁻¹)`.
    pub fn from_precision(mean: impl Into<Values<T>>, precision: &CsrMatrix<T>) -> Result<Self> {
        Self::on(Grid::vector(precision.nrows()))
            .prior(Term::precision(precision).with_mean(mean))
            .build()
    }

    /// Like [`from_precision`](Self::from_precision), for a matrix in any format.
    pub fn from_precision_matrix(
        mean: impl Into<Values<T>>,
        precision: impl Into<AnyMatrix<T>>,
    ) -> Result<Self> {
        Self::from_precision(mean, &precision.into().into_csr())
    }

    /// `N(mean, covariance)`. The covariance may be singular.
    pub fn from_covariance(mean: impl Into<Values<T>>, covariance: DMatrix<T>) -> Result<Self> {
        Self::on(Grid::vector(covariance.nrows()))
            .prior(Term::covariance(covariance).with_mean(mean))
            .build()
    }

    /// Like [`from_covariance`](Self::from_covariance), for a matrix in any format.
    pub fn from_covariance_matrix(
        mean: impl Into<Values<T>>,
        covariance: impl Into<AnyMatrix<T>>,
    ) -> Result<Self> {
        Self::from_covariance(mean, covariance.into().into_dense()?)
    }

    pub(crate) fn flat(model: Model<T>) -> Self {
        Self {
            shape: [model.sites()],
            model,
        }
    }
}

impl<T: Real> Gaussian<T, 2> {
    /// For a model of two axes.
    pub(crate) fn on_its_grid(model: Model<T>) -> Self {
        Self {
            shape: [model.shape[0], model.shape[1]],
            model,
        }
    }
}

impl<T: Real, const D: usize> fmt::Debug for Gaussian<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Gaussian")
            .field("shape", &self.shape)
            .field("weights", &self.weights())
            .finish_non_exhaustive()
    }
}

impl<T: Real, const D: usize> fmt::Debug for Builder<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("grid", &self.grid)
            .field("terms", &self.terms)
            .field("constraints", &self.constraints.len())
            .finish()
    }
}
