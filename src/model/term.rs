//! Terms as the user states them. They are checked when the model is built.

use std::fmt;
use std::sync::Arc;

use nalgebra::DMatrix;
use nalgebra_sparse::CsrMatrix;

use super::matrix_term::MatrixTerm;
use super::measurement::Measurement;
use super::quadratic::QuadraticTerm;
use super::spatial::{Law, SpatialTerm};
use super::stencil_term::StencilTerm;
use super::{CovarianceTerm, Kernel, KernelTerm, NoiseLaw, Stencil};
use crate::error::{ensure, error};
use crate::field::shape;
use crate::linalg::sparse::{self, Sparse};
use crate::{AnyMatrix, Boundary, Operator, Real, Result, Scratch, Values};

/// One term of a Gaussian: it adds `weight · Qₖ` to the precision and `weight · bₖ` to the
/// right-hand side.
#[derive(Clone)]
pub struct Term<T> {
    kind: Kind<T>,
    weight: f64,
    centre: Option<Centre<T>>,
    /// For a precision matrix, an `R` with `R Rᵀ = Q`.
    root: Option<Sparse>,
    /// For a precision matrix, the doubts of whatever made it.
    warnings: Vec<String>,
}

#[derive(Clone)]
enum Kind<T> {
    Stencil(Stencil),
    Precision(Sparse),
    Graph(Sparse),
    Covariance(AnyMatrix<T>),
    Kernel(Kernel),
    Spatial(Arc<Law>),
    Measurement(Arc<dyn Operator<T>>, Option<Values<T>>, NoiseLaw<T>),
}

#[derive(Clone)]
enum Centre<T> {
    Mean(Values<T>),
    Rhs(Values<T>),
}

impl<T: Real> Term<T> {
    fn new(kind: Kind<T>) -> Self {
        Self {
            kind,
            weight: 1.0,
            centre: None,
            root: None,
            warnings: Vec::new(),
        }
    }

    /// Gives a precision matrix its square root, so that perturbing it needs no factor.
    pub(crate) fn with_root(self, root: Sparse) -> Self {
        let root = Some(root);
        Self { root, ..self }
    }

    /// Gives a precision matrix some warnings, for any model that has it.
    pub(crate) fn warned(self, warnings: &[String]) -> Self {
        let warnings = warnings.to_vec();
        Self { warnings, ..self }
    }

    /// A stationary precision.
    pub fn stencil(stencil: Stencil) -> Self {
        Self::new(Kind::Stencil(stencil))
    }

    /// A sparse precision matrix over the sites in row-major order. It may be singular.
    pub fn precision(matrix: &CsrMatrix<T>) -> Self {
        Self::from_sparse(sparse::convert(matrix))
    }

    /// Like [`precision`](Self::precision), for a matrix in any format.
    pub fn precision_matrix(matrix: impl Into<AnyMatrix<T>>) -> Self {
        Self::precision(&matrix.into().into_csr())
    }

    /// The Laplacian of a graph, from its adjacency matrix. Edges may have weights, and are listed
    /// all once or all both ways.
    ///
    /// Each island whose level no other term or constraint fixes is constrained to sum to zero.
    /// Islands are judged one at a time: if other terms only tie them to each other, add the
    /// constraint that fixes their common level.
    pub fn graph(adjacency: &CsrMatrix<f64>) -> Self {
        Self::new(Kind::Graph(adjacency.clone()))
    }

    /// Like [`graph`](Self::graph), for an adjacency matrix in any format.
    pub fn graph_matrix(adjacency: impl Into<AnyMatrix<f64>>) -> Self {
        Self::new(Kind::Graph(adjacency.into().into_csr()))
    }

    pub(super) fn is_graph(&self) -> bool {
        matches!(self.kind, Kind::Graph(_))
    }

    /// A dense precision matrix. It may be singular.
    pub fn dense_precision(matrix: &DMatrix<T>) -> Self {
        Self::from_sparse(sparse::from_dense(matrix))
    }

    pub(crate) fn from_sparse(matrix: Sparse) -> Self {
        Self::new(Kind::Precision(matrix))
    }

    /// A covariance matrix. If it is singular, only the dense sampler applies.
    pub fn covariance(matrix: DMatrix<T>) -> Self {
        Self::covariance_matrix(AnyMatrix::dense(matrix))
    }

    /// Like [`covariance`](Self::covariance), for a matrix in any format. It is stored densely.
    pub fn covariance_matrix(matrix: impl Into<AnyMatrix<T>>) -> Self {
        Self::new(Kind::Covariance(matrix.into()))
    }

    /// A stationary covariance. The grid's boundary plays no part in it.
    pub fn kernel(kernel: Kernel) -> Self {
        Self::new(Kind::Kernel(kernel))
    }

    pub(crate) fn spatial(law: Law) -> Self {
        Self::new(Kind::Spatial(Arc::new(law)))
    }

    /// The measurement `data = M x + noise`. A NaN datum was not measured, and one of infinite
    /// precision is exact.
    pub fn measurement(
        operator: impl Operator<T> + 'static,
        data: impl Into<Values<T>>,
        noise: impl Into<NoiseLaw<T>>,
    ) -> Self {
        let noise = noise.into();
        let weight = noise.weight();
        Self::new(Kind::Measurement(
            Arc::new(operator),
            Some(data.into()),
            noise,
        ))
        .weighted(weight)
    }

    /// The penalty `‖M x‖²`: a measurement of zeros with unit noise.
    pub fn penalty(operator: impl Operator<T> + 'static) -> Self {
        Self::new(Kind::Measurement(Arc::new(operator), None, 1.0.into()))
    }

    /// The penalty `Σ precisions[i] · (M x)[i]²`.
    pub fn uneven_penalty(
        operator: impl Operator<T> + 'static,
        precisions: impl Into<Values<T>>,
    ) -> Self {
        Self::new(Kind::Measurement(
            Arc::new(operator),
            None,
            NoiseLaw::precisions(precisions),
        ))
    }

    /// Multiplies the term's weight, and so its precision, by `weight`.
    pub fn weighted(self, weight: f64) -> Self {
        Self {
            weight: self.weight * weight,
            ..self
        }
    }

    /// Centres a prior on `mean` instead of zero.
    pub fn with_mean(self, mean: impl Into<Values<T>>) -> Self {
        Self {
            centre: Some(Centre::Mean(mean.into())),
            ..self
        }
    }

    /// Gives `bₖ` outright, for a stencil or a precision matrix.
    pub fn with_rhs(self, rhs: impl Into<Values<T>>) -> Self {
        Self {
            centre: Some(Centre::Rhs(rhs.into())),
            ..self
        }
    }

    pub(crate) fn build(
        self,
        grid: &[usize],
        boundary: Boundary,
    ) -> Result<(Arc<dyn QuadraticTerm<T>>, f64)> {
        let sites = shape::len(grid);
        let (mean, rhs) = match self.centre {
            Some(Centre::Mean(mean)) => (Some(mean.finite(grid, "the mean")?), None),
            Some(Centre::Rhs(rhs)) => (None, Some(rhs.finite(grid, "the right-hand side")?)),
            None => (None, None),
        };
        let outright = matches!(
            self.kind,
            Kind::Stencil(_) | Kind::Precision(_) | Kind::Graph(_)
        );
        ensure!(
            outright || rhs.is_none(),
            Invalid,
            "only a stencil or a precision matrix takes a right-hand side; give a mean or data"
        );
        let rhs_of = |term: &dyn QuadraticTerm<T>| -> Result<_> {
            let Some(mean) = &mean else { return Ok(rhs) };
            let mut rhs = vec![T::zero(); sites];
            term.add_apply(mean, 1.0, &mut rhs, &mut Scratch::new())?;
            Ok(Some(rhs))
        };
        let term: Arc<dyn QuadraticTerm<T>> = match self.kind {
            // A stencil's own square root comes from a transform, which has only the digits of `f64`.
            Kind::Stencil(stencil) if T::IS_EXTENDED => {
                let matrix = StencilTerm::<f64>::new(&stencil, grid, boundary)?.sparse();
                let matrix =
                    matrix.ok_or_else(|| error!(TooLarge, "the stencil's matrix is too large"))?;
                let mut term = MatrixTerm::new(&matrix, grid, Vec::new())?;
                term.rhs = rhs_of(&term)?;
                term.mean = mean;
                Arc::new(term)
            }
            Kind::Stencil(stencil) => {
                let mut term = StencilTerm::new(&stencil, grid, boundary)?;
                term.rhs = rhs_of(&term)?;
                term.mean = mean;
                Arc::new(term)
            }
            Kind::Precision(ref matrix) | Kind::Graph(ref matrix) => {
                let mut warnings = self.warnings;
                let mut term = match self.kind {
                    Kind::Graph(_) => {
                        let laplacian = super::graph::laplacian(matrix, &mut warnings)?;
                        MatrixTerm::new(&laplacian, grid, warnings)?
                    }
                    _ => MatrixTerm::new(matrix, grid, warnings)?,
                };
                if let Some(root) = self.root.filter(|_| !T::IS_EXTENDED) {
                    term.set_root(root);
                }
                term.rhs = rhs_of(&term)?;
                term.mean = mean;
                Arc::new(term)
            }
            Kind::Covariance(matrix) => Arc::new(CovarianceTerm::new(
                matrix.into_dense_as(T::widen)?,
                T::EPS.max(f64::EPSILON),
                mean.unwrap_or_else(|| vec![T::zero(); sites]),
            )?),
            Kind::Kernel(kernel) => Arc::new(KernelTerm::new(
                kernel,
                mean.unwrap_or_else(|| vec![T::zero(); sites]),
                grid,
            )?),
            Kind::Spatial(mut law) => {
                if let Some(mean) = mean {
                    ensure!(
                        law.data.len() == 0,
                        Invalid,
                        "with data at their own coordinates, the mean must be one number"
                    );
                    Arc::make_mut(&mut law).mean = crate::field::widen(&mean);
                }
                Arc::new(SpatialTerm::new(law))
            }
            Kind::Measurement(operator, mut data, noise) => {
                let is_prior = data.is_none();
                if let Some(mean) = mean {
                    ensure!(
                        data.is_none(),
                        Invalid,
                        "a measurement has data, not a mean; `NoiseLaw::with_mean` gives its noise one"
                    );
                    data = Some(operator.map(mean)?.into());
                }
                let mut term = Measurement::new(operator, data, noise, grid)?;
                term.is_prior = is_prior;
                Arc::new(term)
            }
        };
        Ok((term, self.weight))
    }
}

impl<T: Real> From<Stencil> for Term<T> {
    fn from(stencil: Stencil) -> Self {
        Self::stencil(stencil)
    }
}

impl<T: Real> From<Kernel> for Term<T> {
    fn from(kernel: Kernel) -> Self {
        Self::kernel(kernel)
    }
}

impl<T> fmt::Debug for Term<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.kind {
            Kind::Stencil(_) => "stencil",
            Kind::Precision(_) => "precision",
            Kind::Graph(_) => "graph",
            Kind::Covariance(_) => "covariance",
            Kind::Kernel(_) | Kind::Spatial(_) => "kernel",
            Kind::Measurement(_, None, _) => "penalty",
            Kind::Measurement(..) => "measurement",
        };
        f.debug_struct("Term")
            .field("kind", &kind)
            .field("weight", &self.weight)
            .finish_non_exhaustive()
    }
}
