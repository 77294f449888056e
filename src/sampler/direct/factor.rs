//! A factored sparse precision: what the Cholesky and tree samplers share.
//!
//! Both draw `x = mean + M z` from white noise `z`, where `M Mᵀ = Q⁻¹` and `M` is the downward
//! [`Recursion`] of a multifrontal factorisation. They differ only in the tree, and in whether
//! equal subtrees share their coefficients. New weights repeat the numeric phase, and keep the
//! symbolic one.

use std::sync::{Arc, OnceLock};

use crate::field::transpose::{deinterleave, interleave};
use crate::linalg::frontal::{BATCH, Recursion, Sharing, Structure, eliminate, eliminate_split};
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;
use crate::model::Model;
use crate::model::extended::Extended;
use crate::model::singular;
use crate::once::{once, try_once};
use crate::sampler::interface::check_columns;
use crate::sampler::round_off::measure::Measure;
use crate::sampler::{DrawInfo, check_len, draw_numbers};
use crate::{Noise, Real, Result, Scratch, Stream};

/// Fewer draws than this are made sooner one by one than in a batch with idle lanes.
const MIN_BATCH: usize = 4;

/// Sites whose noise is drawn and interleaved while it is in cache.
const CHUNK: usize = 256;

/// What does not depend on the weights.
struct Symbolic {
    /// Each term's matrix, kept from the first reweighting on.
    terms: OnceLock<Result<Vec<Sparse>>>,
    /// The terms for measuring round-off, kept from the first time that is needed.
    extended: OnceLock<Extended>,
    tree: Arc<Structure>,
    sharing: Sharing,
}

/// What does depend on them.
struct Numeric<T> {
    recursion: Recursion<T>,
    log_det: f64,
    /// Absent if `b` is zero.
    mean: Option<Vec<T>>,
    round_off: f64,
}

#[derive(Clone)]
pub(in crate::sampler) struct Factor<T> {
    model: Model<T>,
    symbolic: Arc<Symbolic>,
    numeric: Arc<Numeric<T>>,
    scratch: Scratch<T>,
}

impl<T: Real> Factor<T> {
    /// Factors the model's precision along the tree that `order` finds for it.
    pub(in crate::sampler) fn new(
        model: &Model<T>,
        sharing: Sharing,
        order: &dyn Fn(&Sparse) -> Result<Structure>,
    ) -> Result<Self> {
        // Q sums the prior's precision and the data's, as in Fieguth's (7).
        let matrix = model.sparse_view()?;
        let symbolic = Symbolic {
            tree: Arc::new(order(&matrix)?),
            terms: OnceLock::new(),
            extended: OnceLock::new(),
            sharing,
        };
        let numeric = Arc::new(symbolic.factor(model, &matrix)?);
        Ok(Self {
            model: model.clone(),
            symbolic: Arc::new(symbolic),
            numeric,
            scratch: Scratch::new(),
        })
    }

    pub(in crate::sampler) fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        let model = self.model.reweighted(weights)?;
        let terms = try_once(&self.symbolic.terms, || model.sparse_terms())?.clone();
        self.numeric = Arc::new(
            self.symbolic
                .factor(&model, &sparse::into_weighted_sum(terms, weights))?,
        );
        self.model = model;
        Ok(())
    }

    pub(in crate::sampler) fn tree(&self) -> &Structure {
        &self.symbolic.tree
    }

    pub(in crate::sampler) fn recursion(&self) -> &Recursion<T> {
        &self.numeric.recursion
    }

    pub(in crate::sampler) fn log_det(&self) -> f64 {
        self.numeric.log_det
    }

    pub(in crate::sampler) fn round_off(&self) -> f64 {
        self.numeric.round_off
    }

    pub(in crate::sampler) fn mean(&self) -> Vec<T> {
        self.numeric
            .mean
            .clone()
            .unwrap_or_else(|| vec![T::zero(); self.model.sites()])
    }

    pub(in crate::sampler) fn variances(&self) -> Vec<T> {
        match self.model.orbits() {
            Some(orbits) => self.numeric.recursion.variances_by_orbit(&orbits),
            None => self.numeric.recursion.variances(),
        }
    }

    pub(in crate::sampler) fn variances_of(&self, rows: &Sparse) -> Result<Vec<f64>> {
        check_columns(rows, self.model.sites())?;
        Ok(self.numeric.recursion.variances_of(rows))
    }

    pub(in crate::sampler) fn solve(&mut self, x: &mut [T]) -> Result<()> {
        check_len(x, self.model.sites())?;
        self.numeric.recursion.solve(x, &mut self.scratch);
        Ok(())
    }

    pub(in crate::sampler) fn draw(
        &mut self,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
    ) -> Result<DrawInfo> {
        check_len(out, self.model.sites())?;
        // Fieguth's (23) and (24): white noise becomes an error of covariance Q⁻¹.
        noise.fill_normal(out);
        self.numeric.recursion.downward(out, &mut self.scratch);
        // Fieguth's (25): add the estimates.
        if let Some(mean) = &self.numeric.mean {
            vector::add_scaled(out, 1.0, mean);
        }
        Ok(DrawInfo::default())
    }

    pub(in crate::sampler) fn draw_range(
        &mut self,
        seed: u64,
        first: u64,
        out: &mut [T],
    ) -> Result<DrawInfo> {
        let sites = self.model.sites();
        let firsts = draw_numbers(first, out, sites)?.step_by(BATCH);
        for (batch, first) in out.chunks_mut(BATCH * sites).zip(firsts) {
            if batch.len() >= MIN_BATCH * sites {
                self.draw_batch(seed, first, batch);
                continue;
            }
            for (out, draw) in batch.chunks_exact_mut(sites).zip(first..=u64::MAX) {
                self.draw(&mut Stream::new(seed, draw), out)?;
            }
        }
        Ok(DrawInfo::default())
    }

    /// Up to [`BATCH`] draws, one in each lane. Each has the same noise as it would have alone.
    fn draw_batch(&mut self, seed: u64, first: u64, out: &mut [T]) {
        let sites = self.model.sites();
        let numeric = &*self.numeric;
        let count = out.len() / sites;
        let mut streams: [_; BATCH] =
            std::array::from_fn(|lane| Stream::new(seed, first.wrapping_add(lane as u64)));
        self.scratch
            .with_aligned(BATCH * (CHUNK + sites), |room, scratch| {
                let (rows, lanes) = room.split_at_mut(BATCH * CHUNK);
                let lanes = lanes.as_chunks_mut::<BATCH>().0;
                rows.fill(T::zero());
                for lanes in lanes.chunks_mut(CHUNK) {
                    for (row, stream) in rows.chunks_exact_mut(CHUNK).zip(&mut streams[..count]) {
                        stream.fill_normal(&mut row[..lanes.len()]);
                    }
                    interleave(rows, CHUNK, BATCH, lanes);
                }
                numeric.recursion.downward_batch(lanes, scratch);
                for (lanes, start) in lanes.chunks(CHUNK).zip((0..).step_by(CHUNK)) {
                    deinterleave(lanes, rows, CHUNK, BATCH);
                    for (out, row) in out.chunks_exact_mut(sites).zip(rows.chunks_exact(CHUNK)) {
                        let out = &mut out[start..][..lanes.len()];
                        let row = &row[..lanes.len()];
                        match &numeric.mean {
                            Some(mean) => vector::update_with(
                                out,
                                row,
                                &mean[start..][..row.len()],
                                |_, x, mean| x + mean,
                            ),
                            None => out.copy_from_slice(row),
                        }
                    }
                }
            });
    }
}

impl Symbolic {
    fn factor<T: Real>(&self, model: &Model<T>, matrix: &Sparse) -> Result<Numeric<T>> {
        let explain = |cause| singular::explain(cause, model);
        let split = T::IS_EXTENDED
            .then(|| once(&self.extended, || Extended::new(model)))
            .and_then(|extended| extended.matrix(&model.weights, model.sites()));
        let ((recursion, log_det), epsilon) = match &split {
            Some([high, low]) => (
                eliminate_split(&self.tree, high, low).map_err(explain)?,
                T::EPS,
            ),
            None => (
                eliminate(&self.tree, matrix, self.sharing).map_err(explain)?,
                T::EPS.max(f64::EPSILON),
            ),
        };
        let diagonal = sparse::diagonal(matrix);
        let solved = |mut x: Vec<T>| {
            recursion.solve(&mut x, &mut Scratch::new());
            x
        };
        // Round-off can leave every pivot of a singular matrix positive, but a solve reveals it.
        let check_definite = || {
            let probe = singular::probe(diagonal.iter().copied());
            let soft = solved(probe.clone());
            let condition = singular::refuse(&soft, &probe, |row| sparse::row(matrix, row))?;
            Ok((condition, soft))
        };
        // `Q⁻¹ b`: Fieguth's estimates `ẑ` of (6).
        let find_mean = || model.rhs().map(solved);
        let (definite, mut mean) = both(matrix.nrows(), check_definite, find_mean);
        let (condition, soft) = definite.map_err(explain)?;
        let mut scratch = Scratch::new();
        let measure = Measure {
            model,
            extended: &self.extended,
            diagonal: &diagonal,
            substitution: None,
            bound: epsilon * condition,
            solve: &mut |x| {
                recursion.solve(x, &mut scratch);
                Ok(())
            },
        };
        let round_off = measure.run(mean.as_deref_mut().unwrap_or_default(), soft)?;
        Ok(Numeric {
            round_off: round_off.accept_for_precision(model)?,
            recursion,
            log_det,
            mean,
        })
    }
}

/// Beyond this many sites, a job repays waking a thread.
pub(in crate::sampler) const MAX_SERIAL_SITES: usize = 10_000;

/// Does two jobs on a model of this many sites: side by side, if it is large enough.
pub(super) fn both<A: Send, B: Send>(
    sites: usize,
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    if sites > MAX_SERIAL_SITES {
        rayon::join(a, b)
    } else {
        (a(), b())
    }
}

/// Implements [`Sampler`](crate::Sampler) for a struct of a `shape` and a `factor`.
macro_rules! factored_sampler {
    ($name:ident) => {
        impl<T, const D: usize> std::fmt::Debug for $name<T, D> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name))
                    .field("shape", &self.shape)
                    .finish_non_exhaustive()
            }
        }

        impl<T: Real, const D: usize> $name<T, D> {
            /// The size of the factor, and the work in it.
            pub fn size(&self) -> $crate::FactorSize {
                self.factor.recursion().size()
            }
        }

        impl<T: Real, const D: usize> $crate::Sampler<T, D> for $name<T, D> {
            fn shape(&self) -> [usize; D] {
                self.shape
            }

            fn guarantee(&self) -> $crate::Guarantee {
                $crate::Guarantee::Exact
            }

            fn round_off(&self) -> Option<f64> {
                Some(self.factor.round_off())
            }

            fn abilities(&self) -> $crate::Abilities {
                $crate::Abilities::of_a_factor() | $crate::Abilities::LOG_DET
            }

            fn draw_into(
                &mut self,
                noise: &mut dyn $crate::Noise<T>,
                out: &mut [T],
            ) -> Result<$crate::DrawInfo> {
                self.factor.draw(noise, out)
            }

            fn draw_range(
                &mut self,
                seed: u64,
                first: u64,
                out: &mut [T],
            ) -> Result<$crate::DrawInfo> {
                self.factor.draw_range(seed, first, out)
            }

            fn batch(&self) -> usize {
                $crate::linalg::frontal::BATCH
            }

            fn mean(&mut self) -> Result<$crate::Field<T, D>> {
                $crate::Field::new(self.shape, self.factor.mean())
            }

            fn variances(&mut self) -> Result<$crate::Field<T, D>> {
                $crate::Field::new(self.shape, self.factor.variances())
            }

            fn variances_of(&mut self, rows: &$crate::linalg::sparse::Sparse) -> Result<Vec<f64>> {
                self.factor.variances_of(rows)
            }

            fn log_det(&self) -> Result<f64> {
                Ok(self.factor.log_det())
            }

            fn largest_state(&self) -> Option<usize> {
                Some(self.factor.tree().largest_front())
            }

            fn apply_covariance(&mut self, x: &mut [T]) -> Result<()> {
                self.factor.solve(x)
            }

            fn reweight(&mut self, weights: &[f64]) -> Result<()> {
                self.factor.reweight(weights)
            }

            fn fork(&self) -> Result<Box<dyn $crate::Sampler<T, D>>> {
                Ok(Box::new(self.clone()))
            }
        }
    };
}

pub(in crate::sampler) use factored_sampler;
