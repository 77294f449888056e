//! The samplers by name.

use std::fmt;
use std::str::FromStr;

use super::krylov::Kind;
use super::krylov::conjugate::{self, Conjugate};
use super::markov::{Markov, augmentation, diagonal, leapfrog, pcn};
use super::multiscale::{Realised, States};
use super::options::{Key, Options, Usage};
use super::spatial::{self, Spatial};
use super::{
    Cholesky, Dense, Embedding, Fourier, Mgmc, Po, Rjpo, Splitting, SquareRoot, Sweep, Tree,
    chains, krylov, mgmc, multiscale, perturbation,
};
use crate::error::error;
use crate::model::Model;
use crate::{Error, Gaussian, Real, Result, Sampler};

/// Makes [`Method`] from one row for each sampler: its name, the options that a SPEC can give it,
/// what it does and needs, and how to set it up from the Gaussian and those options.
macro_rules! methods {
    (
        |$gaussian:ident, $options:ident, $usage:ident|
        $($variant:ident $name:literal $([$keys:expr])? $needs:literal => $build:expr;)+
    ) => {
        /// A sampler by name, to be chosen at run time. A [`Spec`](crate::Spec) adds options.
        ///
        /// ```
        /// use gaussdraw::{Gaussian, Grid, Guarantee, Method, Stencil};
        ///
        /// let prior = Gaussian::<f64, 2>::on(Grid::zero([9, 7]))
        ///     .prior(Stencil::laplacian())
        ///     .build()?;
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

            pub(super) fn keys(self) -> &'static [Key] {
                match self {
                    $($(Self::$variant => $keys,)?)+
                    _ => &[],
                }
            }

            pub(super) fn set_up<T: Real>(
                self,
                $gaussian: &Gaussian<T, 1>,
                $options: &Options,
                $usage: Usage,
            ) -> Result<Box<dyn Sampler<T, 1>>> {
                Ok(match self { $(Self::$variant => Box::new($build?),)+ })
            }
        }
    };
}

methods! {
    |gaussian, options, usage|
    Dense "dense"
        "dense Cholesky factor; up to 20,000 unknowns, or 4,096 with a kernel"
        => Dense::new(gaussian);
    Cholesky "cholesky"
        "sparse Cholesky factor; needs a sparse precision"
        => Cholesky::new(gaussian);
    Fourier "fourier"
        "one transform a draw; needs periodic terms that are stationary or decimated"
        => Fourier::new(gaussian);
    Po "po" [perturbation::PO_KEYS]
        "perturbation-optimisation by conjugate gradients; needs no matrix"
        => Po::from_options(gaussian, options, usage);
    Rjpo "rjpo" [perturbation::RJPO_KEYS]
        "reversible-jump perturbation-optimisation; a chain that needs no matrix"
        => Rjpo::from_options(gaussian, options, usage);
    Tree "tree"
        "multiscale recursion; needs a sparse precision on a grid"
        => Tree::new(gaussian);
    Embedding "embedding"
        "circulant embedding and kriging; needs a stationary kernel"
        => Embedding::new(gaussian);
    Lanczos "lanczos" [krylov::LANCZOS_KEYS]
        "Lanczos approximation of the inverse square root; needs no matrix"
        => SquareRoot::new(gaussian, Kind::Lanczos, options);
    Chebyshev "chebyshev" [krylov::CHEBYSHEV_KEYS]
        "Chebyshev approximation of the inverse square root; needs no matrix"
        => SquareRoot::new(gaussian, Kind::Chebyshev, options);
    Chessboard "chessboard"
        "multicolour Gibbs sampling, in parallel; a chain on a sparse precision"
        => Splitting::new(gaussian, Sweep::Chessboard);
    GaussSeidel "gauss-seidel"
        "Gibbs sampling site by site; a chain on a sparse precision"
        => Splitting::new(gaussian, Sweep::GaussSeidel);
    Sor "sor" [&[chains::OMEGA]]
        "the same, over-relaxed"
        => Splitting::new(gaussian, Sweep::Sor(options.number(chains::OMEGA)));
    Ssor "ssor" [&[chains::OMEGA]]
        "the same, forward and backward"
        => Splitting::new(gaussian, Sweep::Ssor(options.number(chains::OMEGA)));
    ChebyshevSsor "chebyshev-ssor" [&[chains::OMEGA]]
        "the same, with Chebyshev acceleration"
        => Splitting::new(gaussian, Sweep::ChebyshevSsor(options.number(chains::OMEGA)));
    Jacobi "jacobi"
        "all sites at once; a chain that needs Jacobi's iteration to converge"
        => Splitting::new(gaussian, Sweep::Jacobi);
    TreeDense "tree-dense" [multiscale::KEYS]
        "tree from the prior's covariance, with dense boundaries; approximate"
        => Self::TreeDense.realise(gaussian, options);
    TreeOpen "tree-open" [multiscale::KEYS]
        "the same, with no periodic boundary"
        => Self::TreeOpen.realise(gaussian, options);
    TreeThin "tree-thin" [multiscale::KEYS]
        "the same, keeping every 2nd pixel of a boundary"
        => Self::TreeThin.realise(gaussian, options);
    TreeSparse "tree-sparse" [multiscale::KEYS]
        "the same, keeping every 8th, which shows seams"
        => Self::TreeSparse.realise(gaussian, options);
    TreeOverlap "tree-overlap" [multiscale::KEYS]
        "the same, with boxes that overlap by 8 pixels"
        => Self::TreeOverlap.realise(gaussian, options);
    PoTruncated "po-truncated" [perturbation::TRUNCATED_KEYS]
        "five plain steps of conjugate gradients; a control that is meant to fail"
        => Po::control(gaussian, options, usage);
    Mgmc "mgmc" [mgmc::KEYS]
        "Multigrid Monte Carlo; a chain on a sparse precision that mixes as fast on any grid"
        => Mgmc::new(gaussian, options);
    Rational "rational" [krylov::RATIONAL_KEYS]
        "rational approximation of the inverse square root; needs no matrix"
        => SquareRoot::new(gaussian, Kind::Rational, options);
    Richardson "richardson" [&[diagonal::OMEGA]]
        "all sites at once, with one step size; a chain on a sparse precision"
        => Markov::new(gaussian, options, diagonal::richardson);
    Eda "eda" [augmentation::EDA_KEYS]
        "exact data augmentation; a chain that needs data, and a prior that is easy to draw from"
        => Markov::new(gaussian, options, augmentation::eda);
    Geda "geda" [&[augmentation::OMEGA]]
        "the same, with no square root in its steps"
        => Markov::new(gaussian, options, augmentation::geda);
    Mala "mala" [leapfrog::KEYS]
        "Metropolis-adjusted Langevin; a chain that needs no matrix"
        => Markov::new(gaussian, options, leapfrog::mala);
    Pcn "pcn" [&[pcn::BETA]]
        "preconditioned Crank–Nicolson; a chain that needs data and a proper prior"
        => Markov::new(gaussian, options, pcn::pcn);
    Hmc "hmc" [leapfrog::HMC_KEYS]
        "Hamiltonian Monte Carlo with a random length; a chain that needs no matrix"
        => Markov::new(gaussian, options, leapfrog::hmc);
    Hogwild "hogwild" [&[diagonal::BLOCK]]
        "Gibbs sampling of all blocks at once; a chain that is biased by design"
        => Markov::new(gaussian, options, diagonal::hogwild);
    Clone "clone" [&[diagonal::ETA]]
        "Clone MCMC; a chain that is biased by design"
        => Markov::new(gaussian, options, diagonal::clone);
    SplitGibbs "split-gibbs" [&[augmentation::OMEGA]]
        "Gibbs sampling of two coupled copies; a chain that is biased by design"
        => Markov::new(gaussian, options, augmentation::split_gibbs);
    Langevin "langevin" [leapfrog::KEYS]
        "unadjusted Langevin; a chain that is biased by design"
        => Markov::new(gaussian, options, leapfrog::langevin);
    Cg "cg" [conjugate::KEYS]
        "noise along conjugate directions, after Parker and Fox; approximate"
        => gaussian.free_model().and_then(|model| Conjugate::new(model, options));
    Vecchia "vecchia" [&[krylov::NEIGHBOURS]]
        "each site given its nearest neighbours; approximate, for a kernel with any number of data"
        => Spatial::vecchia(&gaussian.model, options);
}

impl Method {
    /// The names of the options that a [`Spec`](crate::Spec) can give it.
    pub fn options(self) -> Vec<&'static str> {
        self.keys().iter().map(|key| key.name).collect()
    }

    /// Its form for a kernel with data at their own coordinates, where that is the one to take.
    /// These take in exact data themselves.
    pub(super) fn set_up_spatial<T: Real>(
        self,
        model: &Model<T>,
        options: &Options,
    ) -> Option<Result<Spatial<T>>> {
        match self {
            Self::Dense
                if model.is_spatial() && model.terms.len() == 1 && model.constraints.is_none() =>
            {
                Some(Spatial::dense(model))
            }
            Self::Embedding if model.is_spatial() => Some(Spatial::embedding(model)),
            Self::Lanczos if spatial::suits_lanczos(model, options) => {
                Some(Spatial::lanczos(model, options))
            }
            Self::Vecchia => Some(Spatial::vecchia(model, options)),
            _ => None,
        }
    }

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

    fn realise<T: Real>(
        self,
        gaussian: &Gaussian<T, 1>,
        options: &Options,
    ) -> Result<Realised<T, 1>> {
        let states = self.states().unwrap_or_default();
        Realised::new(gaussian, &states.with_options(options))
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
