//! The exact posterior of a periodic model with two unknown weights, by numerical integration.

use statrs::distribution::{Continuous, Gamma};

use super::Gibbs;
use crate::error::{ensure, error};
use crate::{Fourier, Gaussian, Real, Result, Sampler};

/// The ratios of the two weights at which the posterior is evaluated. A Gaussian peak is 14
/// standard deviations wide at [`MAX_LOG_DROP`], and fills three quarters of them: over three nodes
/// to each.
const NODES: usize = 65;

/// The grid covers every ratio whose log-density is within this of the peak: `e⁻²⁵` is about 10⁻¹¹.
const MAX_LOG_DROP: f64 = 25.0;

/// How far the first grid reaches from the model's own ratio, in its logarithm. A wider one would
/// forgive a worse start, but meet the improper tails of Jeffreys priors sooner.
const FIRST_HALF_WIDTH: f64 = 10.0;

/// What a [`Gibbs`] sampler should converge to, with no Monte Carlo error. It is the reference for
/// a chain.
///
/// The model must suit [`Fourier`], and have two terms, both of unknown weight. Given their ratio,
/// the weights are Gamma distributed and the field's moments are known, so one integral is left. It
/// is done by the trapezoid rule, with at least two nodes to a standard deviation. Under Jeffreys
/// priors the posterior is improper far out in its tails. The integral stops where the density has
/// fallen by e²⁵, and it is an error if it does not fall that far.
///
/// ```
/// use gaussdraw::inference::{Gamma, Gibbs, Quadrature, Schedule};
/// use gaussdraw::{Field, Gaussian, Grid, Stencil, operator::Identity};
///
/// let data = Field::from_fn([256], |[at]| {
///     (at as f64 / 8.0).sin() + (at as f64).powi(2).sin() / 4.0
/// });
/// let model = Gaussian::on(Grid::periodic([256]))
///     .observe(Identity::new([256]), data, 30.0)
///     .prior(Stencil::laplacian())
///     .build()?;
/// let prior = Gamma::new(2.0, 0.1)?;
/// let gibbs = Gibbs::new(&model).unknown(0, "noise", prior)?.unknown(1, "smoothness", prior)?;
///
/// let exact = Quadrature::new(&gibbs)?;
/// let chains = gibbs.run(Schedule::default())?.diagnostics(0);
/// assert!((chains.mean - exact.mean(0)).abs() < 5.0 * chains.mcse_mean);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Quadrature {
    /// The shape of each weight's Gamma law, given the ratio.
    shape: f64,
    nodes: Vec<Node>,
    field_mean: Vec<f64>,
    field_variances: Vec<f64>,
}

#[derive(Clone, Debug)]
struct Node {
    mass: f64,
    /// The unknowns' means, given this ratio.
    means: [f64; 2],
}

impl Quadrature {
    /// Integrates the posterior of this sampler's model.
    pub fn new<T: Real>(gibbs: &Gibbs<T>) -> Result<Self> {
        let unknowns = &gibbs.unknowns;
        let model = &gibbs.model;
        ensure!(
            unknowns.len() == 2 && model.weights.len() == 2 && gibbs.steps.is_empty(),
            Unsupported,
            "quadrature needs a model of two terms, whose weights are all that is unknown"
        );
        let mut sampler = Fourier::new(&Gaussian::flat(model.clone()))?;
        let shape = unknowns[0].shape() + unknowns[1].shape() - model.sites() as f64 / 2.0;
        ensure!(
            shape > 1.0,
            Invalid,
            "there are too few data for the field to have a variance"
        );
        // Swaps between the order of the unknowns and that of the terms.
        let by_term = |pair: [f64; 2]| {
            if unknowns[0].term == 0 {
                pair
            } else {
                [pair[1], pair[0]]
            }
        };
        let own = by_term([model.weights[0], model.weights[1]]);
        let nodes = around_the_peak(|log_ratio| {
            let weights = [own[0], own[1] * log_ratio.exp()];
            let evidence = sampler.evidence(&by_term(weights))?;
            let rate = evidence.misfit / 2.0
                + unknowns[0].prior.rate * weights[0]
                + unknowns[1].prior.rate * weights[1];
            // Given the ratio, the common scale is Gamma(shape, rate). It is integrated out.
            let log_density =
                unknowns[1].shape() * log_ratio - evidence.log_det / 2.0 - shape * rate.ln();
            Ok((log_density, weights.map(|weight| weight * shape / rate)))
        })?;

        // The law of total variance, by Welford's update with masses. Given the ratio, the weights'
        // scale `c` leaves the field's mean alone, and divides its variance by `c`. For a Gamma
        // variable of mean 1, `E[1/c] = shape/(shape − 1)`.
        let mut field_mean = vec![0.0; model.sites()];
        let mut field_variances = vec![0.0; model.sites()];
        let mut mass_so_far = 0.0;
        for Node { mass, means } in &nodes {
            sampler.reweight(&by_term(*means))?;
            let mean = sampler.mean()?;
            let variances = sampler.variances()?;
            mass_so_far += mass;
            for (site, (mean, variance)) in mean.iter().zip(&variances).enumerate() {
                let delta = mean.widen() - field_mean[site];
                field_mean[site] += delta * mass / mass_so_far;
                let between = delta * (mean.widen() - field_mean[site]);
                let within = variance.widen() * shape / (shape - 1.0);
                field_variances[site] += mass * (within + between);
            }
        }
        Ok(Self {
            shape,
            nodes,
            field_mean,
            field_variances,
        })
    }

    /// The mean of a weight. Weights are indexed as in [`Gibbs::names`], and an index out of range
    /// panics.
    pub fn mean(&self, index: usize) -> f64 {
        self.average(index, |mean| mean)
    }

    /// The standard deviation of a weight.
    pub fn sd(&self, index: usize) -> f64 {
        let centre = self.mean(index);
        // Given the ratio, the weight is Gamma distributed, with variance `mean²/shape`.
        self.average(index, |mean| {
            (mean - centre).powi(2) + mean * mean / self.shape
        })
        .sqrt()
    }

    /// The marginal density of a weight.
    pub fn density(&self, index: usize, weight: f64) -> f64 {
        self.average(index, |mean| {
            Gamma::new(self.shape, self.shape / mean)
                .map_or(f64::NAN, |law| law.ln_pdf(weight).exp())
        })
    }

    /// The field's mean at each site.
    pub fn field_mean(&self) -> &[f64] {
        &self.field_mean
    }

    /// The field's variance at each site.
    pub fn field_variances(&self) -> &[f64] {
        &self.field_variances
    }

    fn average(&self, index: usize, of_mean: impl Fn(f64) -> f64) -> f64 {
        self.nodes
            .iter()
            .map(|node| node.mass * of_mean(node.means[index]))
            .sum()
    }
}

/// Narrows a grid of log-ratios until the peak fills it. `at` gives the log-density, and the
/// weights' means.
fn around_the_peak(mut at: impl FnMut(f64) -> Result<(f64, [f64; 2])>) -> Result<Vec<Node>> {
    let mut low = -FIRST_HALF_WIDTH;
    let mut high = FIRST_HALF_WIDTH;
    loop {
        let grid: Vec<f64> = (0..NODES)
            .map(|node| low + (high - low) * node as f64 / (NODES - 1) as f64)
            .collect();
        let mut log_densities = Vec::with_capacity(NODES);
        let mut means = Vec::with_capacity(NODES);
        for &log_ratio in &grid {
            let (log_density, weight_means) = at(log_ratio)?;
            log_densities.push(log_density);
            means.push(weight_means);
        }
        let peak = log_densities
            .iter()
            .copied()
            .fold(f64::NEG_INFINITY, f64::max);
        let in_peak = |&log_density: &f64| log_density > peak - MAX_LOG_DROP;
        let first = log_densities.iter().position(in_peak).unwrap_or(0);
        let last = log_densities.iter().rposition(in_peak).unwrap_or(0);
        if first == 0 || last == NODES - 1 {
            return Err(error!(
                NotConverged,
                "the posterior of the weights' ratio does not fall off near the model's own"
            )
            .advice("Start from better weights, or give them proper priors."));
        }
        if last - first >= 3 * NODES / 4 {
            // The ends weigh next to nothing, so the trapezoid rule is a plain sum.
            let density = |node: usize| (log_densities[node] - peak).exp();
            let total: f64 = (first..=last).map(density).sum();
            let node = |node: usize| Node {
                mass: density(node) / total,
                means: means[node],
            };
            return Ok((first..=last).map(node).collect());
        }
        low = grid[first - 1];
        high = grid[last + 1];
    }
}
