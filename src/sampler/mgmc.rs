//! Multigrid Monte Carlo (Goodman and Sokal, 1989; Kazashi, Müller and Scheichl, 2024).
//!
//! A step is a Gibbs sweep, a draw of a correction on the next coarser grid by the same rule, and a
//! sweep back. Each part leaves the target unchanged, and the coarse ones move the smooth directions
//! that sweeps alone hardly touch. `solve/multigrid/sweeps.rs` has the cycle.

use std::sync::Arc;

use super::chains::OMEGA;
use super::interface::fill_widened;
use super::options::{Allowed, Key, Options};
use super::{check_len, check_state, reliable};
use crate::field::widen;
use crate::linalg::sparse;
use crate::model::Model;
use crate::model::quadratic::Definition;
use crate::solve::multigrid::{Data, Design, Hierarchy, Spline, Sweeps};
use crate::{
    Abilities, DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch, Stream,
};

const CYCLE: Key = Key::new("cycle", Allowed::Words(&["v", "w"]));
const PROLONGATION: Key = Key::new("prolongation", Allowed::Words(&["linear", "cubic"]));
const DATA: Key = Key::new("data", Allowed::Words(&["low-rank", "plain"]));
pub(super) const KEYS: &[Key] = &[CYCLE, PROLONGATION, DATA, OMEGA];

/// The low-rank sweep costs a pass over the field for each datum, and keeps two such fields. Data
/// beyond either limit go into the matrix.
const MAX_DATA: usize = 256;
const MAX_VALUES: usize = 1 << 26;

#[derive(Clone)]
pub(super) struct Mgmc<T> {
    plan: Arc<Plan<T>>,
    state: Vec<T>,
    /// One for the cycle, and one for its noise.
    scratch: [Scratch<T>; 2],
}

struct Plan<T> {
    model: Model<T>,
    options: Options,
    sweeps: Sweeps,
    f: Vec<f64>,
    y: Vec<f64>,
    mean: Vec<T>,
}

impl<T: Real> Mgmc<T> {
    /// The chain starts from a converged draw.
    pub(super) fn new(gaussian: &Gaussian<T, 1>, options: &Options) -> Result<Self> {
        let (plan, state) = Plan::new(gaussian.free_model()?, options)?;
        Ok(Self {
            plan: Arc::new(plan),
            state,
            scratch: Default::default(),
        })
    }
}

impl<T: Real> Plan<T> {
    fn new(model: &Model<T>, options: &Options) -> Result<(Self, Vec<T>)> {
        let split = (options.word(DATA) != Some("plain"))
            .then(|| split_data(model))
            .flatten();
        let (rest, data, y) = match split {
            Some((rest, data, y)) => (rest, Some(data), y),
            None => (model.clone(), None, Vec::new()),
        };
        let design = Design {
            splines: match options.word(PROLONGATION) {
                Some("linear") => [Spline::Linear; 2],
                Some(_) => [Spline::Cubic; 2],
                None => [Spline::Linear, Spline::Cubic],
            },
            // The published method, which any of these options asks for, has plain splines.
            avoids_data: data.is_none()
                && options.word(DATA).is_none()
                && options.word(PROLONGATION).is_none(),
            coarsest: 1,
        };
        let hierarchy = Hierarchy::new(rest.local_or_full()?, design)?;
        let mut exact = reliable(model)?;
        let visits = if options.word(CYCLE) == Some("w") {
            2
        } else {
            1
        };
        let plan = Self {
            sweeps: Sweeps::new(
                hierarchy,
                data,
                options.number(OMEGA).unwrap_or(1.0),
                visits,
            )?,
            f: rest
                .rhs()
                .map_or_else(|| vec![0.0; model.sites()], |rhs| widen(&rhs)),
            y,
            mean: exact.mean()?.into_vec(),
            model: model.clone(),
            options: options.clone(),
        };
        Ok((plan, exact.draw(&mut Stream::new(u64::MAX, 0))?.into_vec()))
    }
}

/// The model without its few data that each read several sites, and those data's `H`, `R` and `y`.
fn split_data<T: Real>(model: &Model<T>) -> Option<(Model<T>, Data, Vec<f64>)> {
    let most = MAX_DATA.min(MAX_VALUES / model.sites());
    let mut rest = model.only(|_| false);
    let (mut rows, mut precisions, mut y) = (Vec::new(), Vec::new(), Vec::new());
    for (term, &weight) in model.terms.iter().zip(&model.weights) {
        if let Definition::Measurement {
            operator,
            noise,
            target,
        } = term.definition()
            && term.has_data()
            && term.pointwise().is_none()
        {
            let measured =
                (0..target.len()).filter_map(|datum| Some((datum, noise.precision(datum)?)));
            let measured: Vec<(usize, f64)> = measured.filter(|pair| pair.1 > 0.0).collect();
            if noise.is_independent()
                && rows.len() + measured.len() <= most
                && let Some(matrix) = operator.sparse()
            {
                for (datum, precision) in measured {
                    rows.push(sparse::row(&matrix, datum).collect::<Vec<_>>());
                    precisions.push(weight * precision);
                    y.push(target[datum].widen());
                }
                continue;
            }
        }
        rest.terms.push(term.clone());
        rest.weights.push(weight);
    }
    // A sweep of the rest divides by its diagonal.
    let can_sweep = !rows.is_empty() && rest.diagonal().ok()?.iter().all(|&entry| entry > 0.0);
    let h = sparse::from_rows(rows.len(), model.sites(), |row, entries| {
        entries.extend(&rows[row])
    });
    can_sweep.then_some((rest, Data { h, precisions }, y))
}

impl<T: Real> Sampler<T, 1> for Mgmc<T> {
    fn shape(&self) -> [usize; 1] {
        [self.state.len()]
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Chain
    }

    fn abilities(&self) -> Abilities {
        Abilities::MEAN | Abilities::REWEIGHT | Abilities::RESTART | Abilities::FORK
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        check_len(out, self.state.len())?;
        let Plan { sweeps, f, y, .. } = &*self.plan;
        let [for_cycle, for_noise] = &mut self.scratch;
        let mut white = |z: &mut [f64]| fill_widened(noise, z, for_noise);
        for_cycle.in_f64(&self.state, out, sweeps.room(), |state, x, room| {
            x.copy_from_slice(state);
            sweeps.cycle(0, x, (f, y), Some(&mut white), room);
        });
        self.state.copy_from_slice(out);
        // Two sweeps and a residual.
        Ok(DrawInfo::of_steps(1, 3))
    }

    fn mean(&mut self) -> Result<Field<T, 1>> {
        Field::new(self.shape(), self.plan.mean.clone())
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        let model = self.plan.model.reweighted(weights)?;
        self.plan = Arc::new(Plan::new(&model, &self.plan.options)?.0);
        Ok(())
    }

    fn restart(&mut self, state: &[T]) -> Result<()> {
        check_state(state, self.state.len())?;
        self.state.copy_from_slice(state);
        Ok(())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, 1>>> {
        Ok(Box::new(self.clone()))
    }
}
