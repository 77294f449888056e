//! An update in one dimension that goes to the far side of the conditional law.
//!
//! That undoes much of the correlation between the sweeps of a Gibbs sampler (Adler, 1981). It
//! needs a normal law, which a parabola through three values of the log-density gives. The three
//! must not depend on the current point, so they surround an auxiliary variable `a ~ N(t, h²)`.
//! A Metropolis step then makes the update exact for any density.

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use super::slice;
use crate::Result;

/// Adler's `α`. At −1 the update would only reflect, and never change the density.
const ALPHA: f64 = -0.9;

/// `h`, in the standard deviations that the caller expects. A smaller one holds the point back, and
/// a larger one strains the parabola.
const SPREAD: f64 = 3.0;

/// The parabola is trusted to this many `h` from its centre.
const MAX_REACH: f64 = 2.5;

/// The share of updates that are slices instead, which serve a law of any width and shape.
const SLICE_SHARE: f64 = 0.15;

/// One update of the point 0, whose log-density is `at_start`. The law's standard deviation should
/// be about 1. Returns a point and its log-density.
pub(crate) fn overrelax(
    rng: &mut dyn Rng,
    at_start: f64,
    log_density: &mut dyn FnMut(f64) -> Result<f64>,
) -> Result<(f64, f64)> {
    if rng.random::<f64>() < SLICE_SHARE {
        return slice(rng, 0.0, at_start, SPREAD, log_density);
    }
    let centre = SPREAD * rng.sample::<f64, _>(StandardNormal);
    let tie = |point: f64| ((point - centre) / SPREAD).powi(2) / 2.0;
    let mut given_centre = |point: f64| Ok(log_density(point)? - tie(point));
    let at_start_given = at_start - tie(0.0);

    let below = given_centre(centre - SPREAD)?;
    let middle = given_centre(centre)?;
    let above = given_centre(centre + SPREAD)?;
    let precision = (2.0 * middle - below - above) / SPREAD.powi(2);
    let mean = centre + (above - below) / (2.0 * SPREAD * precision);
    let is_trusted = precision > 0.0 && (mean - centre).abs() < MAX_REACH * SPREAD;
    if !is_trusted {
        let (point, at_point) = slice(rng, 0.0, at_start_given, SPREAD, &mut given_centre)?;
        return Ok((point, at_point + tie(point)));
    }

    // The proposal is reversible for the parabola's law, so only the departure from that counts.
    let noise: f64 = rng.sample(StandardNormal);
    let point = mean - ALPHA * mean + noise * ((1.0 - ALPHA * ALPHA) / precision).sqrt();
    let at_point = given_centre(point)?;
    let parabola = |point: f64| -precision * (point - mean).powi(2) / 2.0;
    let log_ratio = at_point - parabola(point) - (at_start_given - parabola(0.0));
    Ok(match rng.random::<f64>().ln() < log_ratio {
        true => (point, at_point + tie(point)),
        false => (0.0, at_start),
    })
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::Xoshiro256PlusPlus;
    use rand_distr::Gamma;

    use super::*;

    const DRAWS: usize = 200_000;

    /// Updates exact draws from a Gamma law in their logarithm, and checks that they stay exact.
    /// Returns their correlation with the start. Two limits of 5 standard errors fail once in 10⁶.
    fn correlation_under_gamma(shape: f64) -> f64 {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let unit = shape.sqrt().recip();
        let density = |log: f64| shape * log - log.exp();
        let (mut mean, mut variance, mut covariance) = (0.0, 0.0, 0.0);
        for _ in 0..DRAWS {
            let before: f64 = rng.sample(Gamma::new(shape, 1.0).unwrap());
            let along = &mut |step: f64| Ok(density(before.ln() + unit * step));
            let (step, at_step) = overrelax(&mut rng, density(before.ln()), along).unwrap();
            assert!((at_step - along(step).unwrap()).abs() < 1e-9);
            let [before, after] =
                [before, before * (unit * step).exp()].map(|value| (value - shape) / shape.sqrt());
            mean += after / DRAWS as f64;
            variance += after * after / DRAWS as f64;
            covariance += before * after / DRAWS as f64;
        }
        let limit = 5.0 / (DRAWS as f64).sqrt();
        assert!(mean.abs() < limit, "{mean}");
        assert!(
            (variance - 1.0).abs() < limit * (2.0 + 6.0 / shape).sqrt(),
            "{variance}"
        );
        covariance
    }

    /// The parabola fits so badly that many proposals are rejected.
    #[test]
    fn a_skewed_law_is_kept() {
        assert!(correlation_under_gamma(12.0) < 0.5);
    }

    /// That is the shape for the precision of a 64×64 image.
    #[test]
    fn on_a_nearly_normal_law_the_update_goes_against_its_start() {
        assert!(correlation_under_gamma(2048.0) < -0.3);
    }
}
