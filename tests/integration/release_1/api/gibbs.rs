//! Gibbs sampling, and summaries of draws.
//!
//! Frozen, like all of this folder: if it fails, mend the library.

use gaussdraw::inference::*;
use gaussdraw::operator::Identity;
use gaussdraw::verify::{self, Options, Verdict};
use gaussdraw::{Dense, Guarantee, Method, Noise, Result, Sampler, Term};

use super::{assert_close, membrane, normals};

fn gibbs() -> Result<Gibbs<f64>> {
    Gibbs::new(&membrane()?)
        .unknown_of_rank(0, "prior", Gamma::new(8.0, 8.0)?, 11)?
        .unknown(1, "noise", Gamma::new(8.0, 2.0)?)
}

#[test]
fn a_chain_agrees_with_quadrature() -> Result<()> {
    let gibbs = gibbs()?.method(Method::Fourier).marginal(false);
    assert_eq!(gibbs.names(), ["prior", "noise"]);
    assert_eq!(gibbs.ranks(), [11, 12]);
    let posterior = gibbs.run(
        Schedule::default()
            .chains(2)
            .burn_in(50)
            .sweeps(2000)
            .seed(1),
    )?;
    assert_eq!(
        (posterior.chains(), posterior.sweeps(), posterior.burn_in()),
        (2, 2050, 50)
    );
    assert_eq!(posterior.names(), gibbs.names());
    assert_eq!(
        (posterior.trace(1, 0).len(), posterior.info().rejections),
        (2050, 0)
    );
    let exact = Quadrature::new(&gibbs)?;
    for index in 0..2 {
        let found = posterior.diagnostics(index);
        assert_close(
            &[found.mean, found.sd],
            &[exact.mean(index), exact.sd(index)],
            0.3 * exact.sd(index),
        );
        assert!(exact.density(index, posterior.quantile(index, 0.5)?.value) > 0.0);
    }
    assert_close(posterior.moments().mean(), exact.field_mean(), 0.1);
    assert_close(
        &posterior.moments().variances(),
        exact.field_variances(),
        0.1,
    );
    Ok(())
}

#[test]
fn gewekes_test_fails_a_grossly_wrong_rank() -> Result<()> {
    let wrong = Gibbs::new(&membrane()?)
        .unknown_of_rank(1, "noise", Gamma::new(8.0, 2.0)?, 40)?
        .marginal(false);
    assert_eq!(
        verify::geweke(&wrong, Options::default().draws(5000))?.verdict(),
        Verdict::Fail
    );
    Ok(())
}

/// A step with only the required method.
struct Idle;

impl Step<f64> for Idle {
    fn update(&self, _: &mut State<f64>, _: &mut [f64]) -> Result<()> {
        Ok(())
    }
}

/// Counts the sweeps, and uses all that a step can reach.
struct Counter;

impl Step<f64> for Counter {
    fn parameters(&self) -> Vec<(String, f64)> {
        vec![("count".into(), 0.0)]
    }

    fn update(&self, state: &mut State<f64>, parameters: &mut [f64]) -> Result<()> {
        let mut z = [0.0f64];
        state.rng().next_u64();
        (&mut state.rng()).fill_normal(&mut z);
        assert!(z[0].is_finite());
        let weights = state.gaussian().weights().to_vec();
        state.replace_term(1, Term::measurement(Identity::new([4, 3]), [1.0; 12], 1.0))?;
        parameters[0] += 1.0;
        state.set_weights(&weights)
    }

    fn snapshot(&self, _: &State<f64>) -> Vec<f64> {
        vec![1.0]
    }

    fn restore(&self, state: &mut State<f64>, _: &[f64], snapshot: &[f64]) -> Result<()> {
        state.replace_term(
            1,
            Term::measurement(Identity::new([4, 3]), [snapshot[0]; 12], 1.0),
        )
    }

    fn prior_level(&self, _: usize, _: f64) -> Option<f64> {
        None
    }
}

#[test]
fn a_chain_with_outside_steps_goes_on_from_its_snapshot() -> Result<()> {
    let gibbs = gibbs()?
        .method(Method::Dense)
        .marginal(false)
        .step(Idle)
        .step(Counter);
    let schedule = Schedule::default().burn_in(2).sweeps(6);
    let mut chain: Chain<f64> = gibbs.chain(schedule, 0)?;
    for _ in 0..3 {
        chain.sweep()?;
    }
    assert_eq!(
        (chain.sweeps(), chain.is_marginal(), chain.guarantee()),
        (3, false, Guarantee::Exact)
    );
    let mut resumed = gibbs.chain(schedule, 0)?.resumed(&chain.snapshot())?;
    while !chain.is_finished() {
        chain.sweep()?;
        resumed.sweep()?;
    }
    assert_eq!(resumed.values()[2], 8.0);
    assert_close(resumed.state().field(), chain.state().field(), 1e-9);
    assert_eq!(
        Posterior::join([chain.into_posterior(), resumed.into_posterior()])?.chains(),
        2
    );
    Ok(())
}

#[test]
fn diagnostics_describe_independent_normals() -> Result<()> {
    let chains = [1, 2].map(|seed| normals([4000], seed).into_vec());
    let found = Diagnostics::of(&chains)?;
    assert!(found.has_mixed(2));
    assert_close(&[found.mean, found.sd, found.r_hat], &[0.0, 1.0, 1.0], 0.1);
    let Quantile {
        value, ess, mcse, ..
    } = Quantile::of(&chains, 0.5)?;
    assert_close(
        &[value, mcse, found.mcse_mean, found.mcse_sd],
        &[0.0; 4],
        0.1,
    );
    assert_close(
        &[
            ess,
            found.ess_bulk,
            found.ess_tail,
            found.ess_mean,
            found.ess_sd,
        ],
        &[8000.0; 5],
        4000.0,
    );
    assert_ne!(Gamma::JEFFREYS, Gamma::new(1.0, 1.0)?);
    Ok(())
}

#[test]
fn moments_and_densities_match_the_exact_ones() -> Result<()> {
    let mut moments = Moments::new(1);
    moments.add(&[1.0f32, 3.0])?;
    moments.merge(&Moments::from_snapshot(&moments.snapshot())?)?;
    assert_eq!(moments.count(), 4u64);
    assert_close(
        &[moments.mean()[0], moments.variances()[0]],
        &[2.0, 4.0 / 3.0],
        1e-12,
    );

    let model = membrane()?;
    let mut dense = Dense::new(&model)?;
    let mean = dense.mean()?;
    let peak = 0.5 * dense.log_det()? - 6.0 * std::f64::consts::TAU.ln();
    assert_close(
        &[LogDensity::new(&model, &mut dense)?.at(&mean)?],
        &[peak],
        1e-9,
    );

    let mut draws = vec![0.0; 1000 * 12];
    dense.draw_range(1, 0, &mut draws)?;
    let mut estimate = RaoBlackwell::new(&model, &mean)?;
    estimate.add(&draws)?;
    assert_eq!(estimate.moments_mut().count(), 1000);
    assert_close(&estimate.variances(), dense.variances()?.as_slice(), 0.01);
    assert_close(&estimate.standard_errors(), &[0.0; 12], 0.01);
    Ok(())
}
