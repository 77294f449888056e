//! The exact check.
//!
//! A direct sampler is a map `x = m + B z`, and a linear chain is `x′ = m + G (x − μ) + B z`. Feeding
//! zeros and unit vectors reads off `m`, `B` and `G`. After whitening, the target is the law of the draws,
//! or the chain's fixed point, exactly if `m = 0` and `G Gᵀ + B Bᵀ = I`.
//!
//! The unit vectors are made long, so that a solver's tolerance and the round-off of a large mean
//! vanish against them. Real noise then shows whether the map is affine at all.

use nalgebra::{DMatrix, DVector};

use super::directions::Directions;
use super::exact_law::ExactLaw;
use super::reference::Reference;
use super::report::{largest, ratio_text};
use super::{Check, Report, Verdict};
use crate::field::{narrow, widen};
use crate::{ErrorKind, Guarantee, Noise, Real, Result, Sampler, Stream};

/// Draws with real noise that must agree with the map.
const TRIALS: u64 = 8;

/// The check costs a draw for each value of noise, so a chain may take only this many for each unknown.
const MAX_NOISE: usize = 64;

/// Round-off above this would hide real faults.
const MAX_ROUND_OFF: f64 = 0.05;

/// `m` and `[G B]`.
type Map = (DVector<f64>, DMatrix<f64>);

/// Hands out given values and then zeros, and counts what is asked.
struct Script<'a> {
    values: &'a [f64],
    asked: usize,
}

impl<T: Real> Noise<T> for Script<'_> {
    fn fill_normal(&mut self, out: &mut [T]) {
        out.iter_mut()
            .zip(self.asked..)
            .for_each(|(out, at)| *out = T::of(self.values.get(at).copied().unwrap_or(0.0)));
        self.asked += out.len();
    }
}

/// A sampler seen as a function from whitened state and noise to whitened draw.
struct Subject<'a, T> {
    sampler: &'a mut dyn Sampler<T, 1>,
    reference: &'a Reference,
    /// The length of the state: zero unless the sampler is a chain.
    states: usize,
    /// How much noise the last draw took.
    asked: usize,
    /// How many steps it took.
    steps: usize,
    has_rejected: bool,
}

impl<T: Real> Subject<'_, T> {
    /// `input` is the state, then the noise.
    fn run(&mut self, input: &[f64]) -> Result<DVector<f64>> {
        let (
            Reference {
                mean,
                whitener,
                root,
                ..
            },
            (state, values),
        ) = (self.reference, input.split_at(self.states));
        if self.states > 0 {
            self.sampler.restart(&narrow(
                (mean + root * DVector::from_column_slice(state)).as_slice(),
            ))?;
        }
        let (mut noise, mut draw) = (Script { values, asked: 0 }, vec![T::nan(); mean.len()]);
        let info = self.sampler.draw_into(&mut noise, &mut draw)?;
        self.steps = info.iterations;
        self.has_rejected |= info.rejections > 0;
        self.asked = noise.asked;
        Ok(whitener * (DVector::from_vec(widen(&draw)) - mean))
    }

    /// The map, or why the sampler has none.
    fn read_map(&mut self, length: f64, slack: f64) -> Result<Result<Map, String>> {
        let centre = self.run(&vec![0.0; self.states])?;
        let (asked, inputs) = (self.asked, self.states + self.asked);
        if asked > MAX_NOISE * self.states && self.states > 0 {
            return Ok(Err(format!(
                "a step takes {asked} values of noise, too many to try each"
            )));
        }
        let mut map = DMatrix::zeros(centre.len(), inputs);
        let mut input = vec![0.0; inputs];
        for at in 0..inputs {
            input[at] = length;
            map.set_column(at, &((self.run(&input)? - &centre) / length));
            input[at] = 0.0;
            // A chain that refuses every proposal would look like the identity.
            if self.has_rejected {
                return Ok(Err(
                    "the sampler is not an affine map: it accepts or rejects".into(),
                ));
            }
            if self.asked != asked {
                return Ok(Err(
                    "the sampler is not an affine map: the amount of noise that it takes varies"
                        .into(),
                ));
            }
        }
        for trial in 0..TRIALS {
            Stream::new(0, trial).fill_normal(&mut input);
            let expected = &map * DVector::from_column_slice(&input);
            let gap = (self.run(&input)? - &centre - &expected).norm();
            if gap.is_nan() || gap > slack + self.reference.covariance_round_off * expected.norm() {
                return Ok(Err(format!(
                    "the sampler is not an affine map: a draw is {gap:.1e} sd from the sum of its parts"
                )));
            }
        }
        Ok(Ok((centre, map)))
    }
}

pub(super) fn skipped(reason: String) -> Report {
    Report {
        checks: vec![Check::without_figures(
            "exact law",
            Verdict::Skipped,
            reason,
        )],
        ..Report::default()
    }
}

pub(super) fn check<T: Real>(
    sampler: &mut dyn Sampler<T, 1>,
    reference: &Reference,
    grid: &[usize],
) -> Result<Report> {
    let skipped = |reason| Ok(skipped(reason));
    if let Some(reason) = sampler.why_not_affine() {
        return skipped(reason.into());
    }
    if reference.mean_round_off > MAX_ROUND_OFF {
        return skipped(format!(
            "round-off in {} may reach {:.1e} sd on this target",
            T::NAME,
            reference.mean_round_off
        ));
    }
    let (guarantee, rank) = (sampler.guarantee(), reference.whitener.nrows());
    let independent = guarantee.is_independent();
    let chain = !independent && sampler.restart(&narrow(reference.mean.as_slice())).is_ok();
    if guarantee == Guarantee::Chain && !chain {
        return skipped("the chain cannot be restarted from a given state".into());
    }
    let tolerance = guarantee.tolerance();
    // A power of two, so that scaling adds no round-off.
    let length = T::EPS.powf(-0.6).log2().floor().exp2();
    let mut subject = Subject {
        sampler,
        reference,
        states: if chain { rank } else { 0 },
        asked: 0,
        steps: 0,
        has_rejected: false,
    };
    let (centre, map) = match subject.read_map(length, 2.0 * (tolerance + reference.mean_round_off))
    {
        Ok(Ok(found)) => found,
        Ok(Err(reason)) => return skipped(reason),
        Err(error) if error.kind() == ErrorKind::NotConverged => {
            return skipped(format!("on long unit vectors, {error}"));
        }
        Err(error) => return Err(error),
    };

    // The round-off of a chain's sweeps adds up like a random walk.
    let growth = if chain {
        (subject.steps.max(1) as f64).sqrt()
    } else {
        1.0
    };
    let names = reference.names();
    let name = |at: usize| names.get(at).map_or("every direction", String::as_str);
    let (at, mean_error) = largest(centre.iter().copied());
    let finding = format!("mean off by {:.1e} sd along {}", mean_error.abs(), name(at));
    let mean = Check::new(
        "exact mean",
        centre.norm(),
        tolerance + growth * reference.mean_round_off,
        finding,
    );

    let error = &map * map.transpose() - DMatrix::identity(rank, rank);
    let (at, worst) = largest(error.iter().copied());
    let (row, column) = (at % rank.max(1), at / rank.max(1));
    let finding = match row == column {
        true => format!("variance {} along {}", ratio_text(1.0 + worst), name(row)),
        false => format!(
            "covariance off by {:.1e} between {} and {}",
            worst.abs(),
            name(row.min(column)),
            name(row.max(column))
        ),
    };
    let blur = 4.0 * reference.mean_round_off * (map.ncols() as f64).sqrt() / length;
    let covariance = Check::new(
        "exact covariance",
        worst.abs(),
        growth * reference.covariance_round_off + blur + 2.0 * tolerance,
        finding,
    );

    let mut report = Report {
        checks: vec![mean, covariance],
        errors_are_exact: true,
        ..Report::default()
    };
    report.mean_error = Some(mean_error.abs());
    report.covariance_error = Some(worst.abs());
    report.energy_ratio = Some((map.norm_squared() + centre.norm_squared()) / rank as f64);
    let mut law = Some(ExactLaw::new(centre, error));
    if chain {
        let radius = spectral_radius(map.columns(0, rank).into_owned());
        let finding = format!("the chain keeps {radius:.6} of its state at each step");
        let mut check = Check::new(
            "spectral radius",
            radius,
            1.0 - reference.covariance_round_off.max(1e-9),
            finding,
        );
        // Coarse round-off cannot tell a slow chain from a stuck one.
        if reference.covariance_round_off > 1e-9
            && (radius - 1.0).abs() < reference.covariance_round_off
        {
            check.verdict = Verdict::Inconclusive;
        }
        let forgets = check.verdict == Verdict::Pass;
        report.add_certain(check);
        report.spectral_radius = Some(radius);
        law = law
            .filter(|_| forgets)
            .and_then(|law| law.stationary(map.columns(0, rank).into_owned()));
    }
    if let Some(law) = law {
        add_divergence(&law, reference, grid, &mut report);
    }
    Ok(report)
}

/// Gives the divergence, and a finding for each of the first two checks that failed.
fn add_divergence(law: &ExactLaw, reference: &Reference, grid: &[usize], report: &mut Report) {
    let (of_mean, of_covariance) = law.divergences();
    report.kl = Some(of_mean + of_covariance);
    let (mean, covariance) = (&report.checks[0], &report.checks[1]);
    if mean.verdict == Verdict::Fail {
        report.findings.push(law.worst_mean(reference, grid));
    }
    if covariance.verdict == Verdict::Fail {
        report
            .findings
            .push(law.worst_variance(reference, grid, &covariance.finding));
    }
    // The greater part of the divergence leads.
    if of_covariance > of_mean {
        report.findings.reverse();
    }
}

/// The limit of `‖Gᵏ‖^(1/k)`, by repeated squaring. Unlike an eigensolver, this cannot fail to converge.
fn spectral_radius(mut matrix: DMatrix<f64>) -> f64 {
    let mut logarithm = 0.0;
    for squarings in 0..36 {
        let norm = matrix.norm();
        if norm == 0.0 {
            return 0.0;
        }
        logarithm += norm.ln() / f64::from(squarings).exp2();
        // Subnormal numbers are slow, and nothing next to the norm.
        matrix.apply(|entry| {
            *entry = if entry.abs() < 1e-100 * norm {
                0.0
            } else {
                *entry / norm
            }
        });
        matrix = &matrix * &matrix;
    }
    logarithm.exp()
}

/// The check leaves a chain beside the mean, where a slow one would stay and then look wrong. This
/// moves it to an exact draw.
pub(super) fn leave_in_equilibrium<T: Real>(chain: &mut dyn Sampler<T, 1>, reference: &Reference) {
    if chain.guarantee() == Guarantee::Chain {
        let mut z = DVector::<f64>::zeros(reference.root.ncols());
        Stream::new(u64::MAX, u64::MAX).fill_normal(z.as_mut_slice());
        let draw = &reference.mean + &reference.root * z;
        // The check has not moved a chain that cannot be restarted.
        let _ = chain.restart(&narrow(draw.as_slice()));
    }
}
