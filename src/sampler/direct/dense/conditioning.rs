//! Conditions `x = m + R u` on [`Data`], and estimates the round-off of doing so.
//!
//! A site that the data leave far less variance than it had is a small difference of large terms.
//! So the work is in `f64` even for `f32`, and a small model that needs it goes on to double-double.

use faer::MatRef;

use super::data::{Data, Datum};
use super::root_error::RootError;
use super::triangle::Triangle;
use crate::error::ensure;
use crate::field::{narrow, widen};
use crate::linalg::dense::{self, Root};
use crate::linalg::vector;
use crate::model::Constraints;
use crate::model::part::extend;
use crate::sampler::round_off::kriging::{Conditioned, typical, worst};
use crate::sampler::round_off::{NEGLIGIBLE, RoundOff};
use crate::{DoubleDouble, Real, Result};

/// A datum of which no more than this many roundings are left depends on the earlier ones.
const DEPENDENT: f64 = 16.0;

/// This many multiplications in double-double take a few seconds.
const MAX_EXTENDED_OPERATIONS: f64 = 3e8;

/// `N(mean, R Rᵀ)`, with the log-determinant of its precision.
pub(super) struct Law<T> {
    pub mean: Vec<T>,
    pub root: Vec<T>,
    pub log_det: Option<f64>,
}

pub(super) struct Posterior<T> {
    pub law: Law<T>,
    pub round_off: RoundOff,
    /// How far the data move the mean, in the prior's standard deviations.
    pub shift: f64,
    /// The share of the round-off that more digits would remove or reduce.
    of_arithmetic: f64,
}

pub(super) struct Conditioning<'a> {
    pub data: &'a Data,
    pub constraints: Option<&'a Constraints>,
    pub prior_sd: &'a [f64],
    /// Entry `(i, j)` of the prior's covariance is off by about `error · error_sd[i] · error_sd[j]`.
    pub error: f64,
    pub error_sd: &'a [f64],
    /// That of the data which the prior has already taken in, in those units.
    pub pull: f64,
    /// For a singular matrix of the user's, how many roundings its range may be off.
    pub range_error: Option<f64>,
}

fn convert<S: Real, W: Real>(values: &[S], factor: W) -> Vec<W> {
    let converted = |value: &S| factor * W::from_double_double(value.to_double_double());
    values.iter().map(converted).collect()
}

impl Conditioning<'_> {
    /// The prior's root is `prior.root / √weight`.
    pub(super) fn run<S: Real, T: Real>(
        &self,
        prior: &Law<S>,
        weight: f64,
    ) -> Result<Posterior<T>> {
        if !T::IS_EXTENDED {
            let posterior = self.run_in::<S, f64, T>(prior, weight)?;
            let (sites, data) = (prior.mean.len(), self.data.data.len());
            let operations =
                prior.root.len() as f64 * data as f64 * (1.0 + data as f64 / sites as f64);
            if posterior.of_arithmetic <= NEGLIGIBLE || operations > MAX_EXTENDED_OPERATIONS {
                return Ok(posterior);
            }
        }
        self.run_in::<S, DoubleDouble, T>(prior, weight)
    }

    fn run_in<S: Real, W: Real, T: Real>(
        &self,
        prior: &Law<S>,
        weight: f64,
    ) -> Result<Posterior<T>> {
        let (sites, scale) = (prior.mean.len(), crate::field::root_of::<W>(weight).recip());
        let column = |at: usize| convert(&prior.root[at * sites..][..sites], scale);
        let posterior = self.condition(prior.in_scalar(weight), &column, T::EPS)?;
        Ok(Posterior {
            law: posterior.law.in_scalar(1.0),
            round_off: posterior.round_off,
            shift: posterior.shift,
            of_arithmetic: posterior.of_arithmetic,
        })
    }

    /// `epsilon` is that of the scalar in which the law will be stored. `prior_column` gives a column
    /// of the prior's root, which is overwritten here.
    fn condition<W: Real>(
        &self,
        prior: Law<W>,
        prior_column: &dyn Fn(usize) -> Vec<W>,
        epsilon: f64,
    ) -> Result<Posterior<W>> {
        let (
            Law {
                mut mean,
                mut root,
                log_det,
            },
            Data { data, exact, rhs },
        ) = (prior, self.data);
        let sites = mean.len();
        crate::memory::require(
            (2 * size_of::<W>() * data.len()) as f64 * (root.len() / sites) as f64,
            "the data's covariance with the field",
        )?;
        // The root and the rows were found with at least the digits of `f64`.
        let rounding = epsilon.min(f64::EPSILON);
        let floor = DEPENDENT * rounding * self.range_error.unwrap_or(1.0);
        let floors = data
            .iter()
            .enumerate()
            .map(|(at, datum)| match at < *exact {
                // Elimination may have left round-off of the whole row in any entry of a constraint.
                true => datum
                    .row
                    .iter()
                    .map(|entry| floor * self.prior_sd[entry.0])
                    .fold(0.0, f64::max),
                false => floor * datum.size(self.prior_sd),
            });
        let floors: Vec<f64> = floors.collect();
        let centre = extend(&mean);
        let misfit = |datum: &Datum| datum.whitened::<DoubleDouble>() - datum.of(&centre);
        let y = Vec::from_iter(data.iter().map(misfit).map(W::from_double_double));
        let column = |datum: &Datum| root.chunks_exact(sites).map(|r| datum.of(r)).collect();
        let b = data.iter().map(column).collect();
        let triangle = Triangle::new(b, &floors, *exact, &mut root, sites)?;
        let seen =
            MatRef::from_column_major_slice(&root[..sites * triangle.rank], sites, triangle.rank);
        let along_root = |u: &[W]| {
            let mut field = vec![W::zero(); sites];
            dense::multiply(&mut field, seen, u);
            field
        };
        let u = triangle.solve(&y);
        let mut shift = u.iter().fold(0.0, |most, u| u.widen().abs().max(most));
        let prior_mean = widen(&mean);
        let sizes = Vec::from_iter(
            (0..sites).map(|site| prior_mean[site].abs() + shift * self.prior_sd[site]),
        );
        // The values may have been rounded to the scalar, and combined with each other.
        let share = (64.0 * epsilon * self.range_error.unwrap_or(1.0)).clamp(1e-8, 3e-4);
        let values = data[..*exact].iter().map(|datum| datum.value.high().abs());
        let largest = values.fold(0.0, f64::max);
        for (at, datum) in data[..*exact].iter().enumerate() {
            let allowed = share * (largest + datum.size(&sizes));
            ensure!(
                triangle.misfit(at, &y, &u).widen().abs() <= allowed,
                NotPositiveDefinite,
                "the covariance leaves no freedom to meet every constraint and exact datum; if a \
                 kernel is that smooth, give the data a finite precision"
            );
        }
        vector::add_scaled(&mut mean, 1.0, &along_root(&u));

        let mut columns = root[sites * triangle.fixed..].to_vec();
        let is_fixed = self.fixed_sites(&columns, floor)?;
        triangle.whiten(&mut columns, sites);
        let rhs: Vec<W> = convert(rhs, W::one());
        let mut of_rhs = 0.0f64;
        for column in columns.chunks_exact_mut(sites) {
            vector::update(
                column,
                &is_fixed,
                |x, is_fixed| if is_fixed { W::zero() } else { x },
            );
            let along = vector::own_dot(column, &rhs);
            vector::add_multiple(&mut mean, along, column);
            of_rhs = of_rhs.max(along.widen().abs());
        }
        shift = shift.max(of_rhs);
        for (site, value) in self.constraints.iter().flat_map(|all| all.fixed_sites()) {
            mean[site] = W::of(value);
        }

        let variances = widen(&squared_rows(&columns, sites));
        let sd = Vec::from_iter(
            (0..sites).map(|site| (!is_fixed[site]).then(|| variances[site].sqrt())),
        );
        let mut force = vec![W::zero(); sites];
        for (datum, alpha) in data.iter().zip(triangle.multipliers(&y, &u)) {
            for &(site, entry) in &datum.row {
                force[site] += alpha * W::from_double_double(datum.scale) * W::of(entry);
            }
        }
        let mut pull = widen(&force);
        vector::multiply(&mut pull, self.error_sd);
        let arithmetic = 2.0 * W::EPS * (1.0 + shift);
        let conditioned = Conditioned {
            prior_sd: self.prior_sd,
            sd: &sd,
            mean: &widen(&mean),
            error: self.error,
            error_sd: self.error_sd,
            pull: self.pull + vector::dot(&pull, &pull).sqrt(),
            arithmetic,
        };
        let mut left = |v: Vec<f64>| {
            let mut v: Vec<W> = narrow(&v);
            let seen = Vec::from_iter(data.iter().map(|datum| datum.of(&v)));
            vector::add_scaled(&mut v, -1.0, &along_root(&triangle.solve(&seen)));
            widen(&v)
        };
        let mut round_off = conditioned.round_off(epsilon, &mut left);
        let of_root = RootError {
            column: prior_column,
            rank: root.len() / sites,
            prior_sd: self.prior_sd,
            force: &force,
            spread: 1.0 + of_rhs,
        };
        let of_root = of_root.at_sites(&mut left);
        round_off.conditioning = worst(&sd, |site, _| 2.0 * rounding * of_root[site]);
        // Rounding a row, or its product with the prior's mean, is as if its datum were off.
        let sizes = Vec::from_iter(
            (0..sites).map(|site| mean[site].widen().abs() + variances[site].sqrt()),
        );
        let moved = typical(data.len(), &mut |white| {
            let error = |(datum, z): (&Datum, f64)| {
                W::of(z * rounding * datum.roundings * (datum.size(&sizes) + datum.centre))
            };
            widen(&along_root(
                &triangle.solve(&Vec::from_iter(data.iter().zip(white).map(error))),
            ))
        });
        let of_mean = |site: usize| W::EPS * prior_mean[site].abs();
        round_off.storage += worst(&sd, |site, _| moved[site] + of_mean(site));

        let gram = self.constraints.map_or(0.0, Constraints::log_det_of_gram);
        Ok(Posterior {
            of_arithmetic: worst(&sd, |site, _| {
                arithmetic * self.prior_sd[site] + of_mean(site) + moved[site]
            }),
            law: Law {
                mean,
                root: columns,
                log_det: log_det.map(|log_det| log_det + triangle.log_det() - gram),
            },
            round_off,
            shift,
        })
    }

    /// The sites that have no variance once the constraints hold, from the root that is then left.
    fn fixed_sites<W: Real>(&self, root: &[W], floor: f64) -> Result<Vec<bool>> {
        let known =
            Vec::from_iter((0..self.prior_sd.len()).filter(|&site| self.prior_sd[site] == 0.0));
        let moving = self
            .constraints
            .map(|all| all.moving_sites_given(&known))
            .transpose()?;
        let pairs = squared_rows(root, self.prior_sd.len())
            .into_iter()
            .zip(self.prior_sd);
        let is_fixed = |(site, (left, &sd)): (usize, (W, &f64))| {
            let is_lost = self.range_error.is_some() && left.widen().sqrt() <= floor * sd;
            sd == 0.0 || is_lost || moving.as_ref().is_some_and(|moving| !moving[site])
        };
        Ok(pairs.enumerate().map(is_fixed).collect())
    }
}

impl<S: Real> Law<S> {
    pub(super) fn new(mean: &[S], root: &Root<S>, log_det: Option<f64>) -> Self {
        Self {
            mean: mean.to_vec(),
            root: root.columns().to_vec(),
            log_det,
        }
    }

    /// The law with its covariance divided by `weight`. That is already in `log_det`.
    fn in_scalar<W: Real>(&self, weight: f64) -> Law<W> {
        Law {
            mean: convert(&self.mean, W::one()),
            root: convert(&self.root, crate::field::root_of::<W>(weight).recip()),
            log_det: self.log_det,
        }
    }
}

/// The squared length of each row.
pub(super) fn squared_rows<T: Real>(columns: &[T], rows: usize) -> Vec<T> {
    let mut squares = vec![T::zero(); rows];
    for column in columns.chunks_exact(rows) {
        vector::update(&mut squares, column, |sum, value| sum + value * value);
    }
    squares
}
