//! The samplers by name.

use std::fmt;
use std::str::FromStr;

use super::multiscale::{Realised, States};
use super::shaped::Shaped;
use super::{
    Cholesky, Constrained, Dense, Embedding, Fourier, Po, PoOptions, Preconditioner, Rjpo,
    Splitting, SquareRoot, Start, Sweep, Tree, choose,
};
use crate::error::error;
use crate::{Error, ErrorKind, Gaussian, Real, Result, Sampler};

/// Makes [`Method`] from one row for each sampler: its name, what it needs, and how to set it up.
macro_rules! methods {
    ($($variant:ident $name:literal $needs:literal $build:expr;)+) => {
        /// A sampler with its default settings, to be chosen at run time.
        ///
        /// ```
        /// use gaussdraw::{Gaussian, Grid, Guarantee, Method, Stencil};
        ///
        /// let prior = Gaussian::<f64, 2>::on(Grid::zero([9, 7])).prior(Stencil::laplacian()).build()?;
        /// assert_eq!("tree".parse::<Method>()?.build(&prior)?.guarantee(), Guarantee::Exact);
        /// # Ok::<(), gaussdraw::Error>(())
        /// ```
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Method {
            $(#[doc = concat!("`", $name, "`: ", $needs, ".")] $variant,)+
        }

        impl Method {
            /// Every method.
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            /// Its name on the command line.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)+ }
            }

            /// What it does and needs, in a line.
            pub fn summary(self) -> &'static str {
                match self { $(Self::$variant => $needs,)+ }
            }

            fn set_up<T: Real>(self, gaussian: &Gaussian<T, 1>) -> Result<Box<dyn Sampler<T, 1>>> {
                Ok(match self { $(Self::$variant => Box::new($build(gaussian)?),)+ })
            }
        }
    };
}

methods! {
    Dense "dense" "dense Cholesky factor; up to 20,000 unknowns, or 4,096 with a kernel" Dense::new;
    Cholesky "cholesky" "sparse Cholesky factor; needs a sparse precision" Cholesky::new;
    Fourier "fourier" "one transform a draw; needs periodic terms that are stationary or decimated" Fourier::new;
    Po "po" "perturbation-optimisation by conjugate gradients; needs no matrix" Po::new;
    Rjpo "rjpo" "reversible-jump perturbation-optimisation; a chain that needs no matrix" Rjpo::new;
    Tree "tree" "multiscale recursion; needs a sparse precision on a grid" Tree::new;
    Embedding "embedding" "circulant embedding and kriging; needs a stationary kernel" Embedding::new;
    Lanczos "lanczos" "Lanczos approximation of the inverse square root; needs no matrix" SquareRoot::lanczos;
    Chebyshev "chebyshev" "Chebyshev approximation of the inverse square root; needs no matrix" SquareRoot::chebyshev;
    Chessboard "chessboard" "multicolour Gibbs sampling, in parallel; a chain on a sparse precision" |gaussian| Splitting::new(gaussian, Sweep::Chessboard);
    GaussSeidel "gauss-seidel" "Gibbs sampling site by site; a chain on a sparse precision" |gaussian| Splitting::new(gaussian, Sweep::GaussSeidel);
    Sor "sor" "the same, over-relaxed" |gaussian| Splitting::new(gaussian, Sweep::Sor(None));
    Ssor "ssor" "the same, forward and backward" |gaussian| Splitting::new(gaussian, Sweep::Ssor(None));
    ChebyshevSsor "chebyshev-ssor" "the same, with Chebyshev acceleration" |gaussian| Splitting::new(gaussian, Sweep::ChebyshevSsor(None));
    Jacobi "jacobi" "all sites at once; a chain that needs Jacobi's iteration to converge" |gaussian| Splitting::new(gaussian, Sweep::Jacobi);
    TreeDense "tree-dense" "tree from the prior's covariance, with dense boundaries; approximate" |gaussian| realised(Self::TreeDense, gaussian);
    TreeOpen "tree-open" "the same, with no periodic boundary" |gaussian| realised(Self::TreeOpen, gaussian);
    TreeThin "tree-thin" "the same, keeping every 2nd pixel of a boundary" |gaussian| realised(Self::TreeThin, gaussian);
    TreeSparse "tree-sparse" "the same, keeping every 8th, which shows seams" |gaussian| realised(Self::TreeSparse, gaussian);
    TreeOverlap "tree-overlap" "the same, with boxes that overlap by 8 pixels" |gaussian| realised(Self::TreeOverlap, gaussian);
    PoTruncated "po-truncated" "five plain steps of conjugate gradients; a control that is meant to fail" truncated_po;
}

fn truncated_po<T: Real, const D: usize>(gaussian: &Gaussian<T, D>) -> Result<Po<T, D>> {
    Po::with(
        gaussian,
        PoOptions::default()
            .preconditioner(Preconditioner::None)
            .truncated(5, Start::Zero),
    )
}

fn realised<T: Real, const D: usize>(
    method: Method,
    gaussian: &Gaussian<T, D>,
) -> Result<Realised<T, D>> {
    Realised::new(gaussian, &method.states().unwrap_or_default())
}

impl Method {
    /// The states of a realised tree: the five panels of Fieguth's Figure 6.
    pub fn states(self) -> Option<States> {
        let open = States::default().open();
        match self {
            Self::TreeDense => Some(States::default()),
            Self::TreeOpen => Some(open),
            Self::TreeThin => Some(open.thinned(&[2])),
            Self::TreeSparse => Some(open.thinned(&[8])),
            Self::TreeOverlap => Some(open.thinned(&[8]).overlapped(8)),
            _ => None,
        }
    }

    /// Sets the sampler up. If it cannot serve the model, the error says why and names the usual choice.
    pub fn build<T: Real, const D: usize>(
        self,
        gaussian: &Gaussian<T, D>,
    ) -> Result<Box<dyn Sampler<T, D>>> {
        let set_up = |free: &Gaussian<T, 1>| self.set_up(free);
        let sampler = match gaussian.constraints() {
            0 => set_up(&gaussian.flattened())
                .map(|flat| Box::new(Shaped(flat, gaussian.shape())) as _),
            _ => Constrained::new(gaussian, set_up).map(|sampler| Box::new(sampler) as _),
        };
        sampler.map_err(|error| self.refusal(gaussian, error))
    }

    /// If the error is this method's own limit, adds its name and that of another to try.
    pub fn refusal<T: Real, const D: usize>(
        self,
        gaussian: &Gaussian<T, D>,
        error: Error,
    ) -> Error {
        if !matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::TooLarge) {
            return error;
        }
        // The one sampler that needs no matrix is the way out when the usual choice is too large.
        let other = Some(choose(gaussian).method)
            .filter(|&other| other != self)
            .unwrap_or(Self::Po);
        let error = error.context(format_args!("`{self}` cannot serve this problem"));
        let futile =
            other == self || (other != Self::Embedding && gaussian.model.has_large_kernel());
        if futile {
            error
        } else {
            error.advice(format_args!("Use `{other}`."))
        }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL
            .iter()
            .copied()
            .find(|method| method.name() == name)
            .ok_or_else(|| {
                let names: Vec<_> = Self::ALL.iter().map(|method| method.name()).collect();
                error!(Invalid, "there is no sampler `{name}`")
                    .advice(format_args!("The samplers are {}.", names.join(", ")))
            })
    }
}
