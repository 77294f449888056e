//! SPECs, abilities, matrices in any format, exact data and double-double.

use gaussdraw::inference::{Gamma, Gibbs, Schedule};
use gaussdraw::nalgebra::{dmatrix, dvector};
use gaussdraw::nalgebra_sparse::{CooMatrix, CscMatrix, CsrMatrix};
use gaussdraw::operator::{Closures, Identity};
use gaussdraw::verify::{self, Verdict};
use gaussdraw::{
    Abilities, AnyMatrix, Cholesky, Constraint, DoubleDouble, Error, ErrorKind, Field, Gaussian,
    Grid, Guarantee, Method, NoiseLaw, Operator, Result, Sampler, Spec, Stencil, Stream, Term,
};

use super::{assert_close, law_of_the_membrane, membrane};

#[test]
fn a_spec_names_a_sampler_with_its_options() -> Result<()> {
    let spec = Spec::from(Method::Po).with("tolerance", 1e-4)?;
    assert_eq!(spec.to_string().parse::<Spec>()?, spec);
    assert_eq!(spec.method(), Some(Method::Po));
    assert_eq!(spec.option("tolerance").unwrap().parse(), Ok(1e-4));
    let sampler = spec.build(&membrane()?)?;
    assert_eq!(sampler.guarantee(), Guarantee::Tolerance(1e-4));
    assert_eq!(Spec::default().method(), None);
    assert_eq!(Spec::expand("lanczos:steps=4/8/16")?.len(), 3);
    assert!("po:no-such-option=1".parse::<Spec>().is_err());
    Ok(())
}

#[test]
fn samplers_by_name_keep_their_promises_and_have_the_abilities_that_they_list() -> Result<()> {
    let model = membrane()?;
    let (mean, covariance) = law_of_the_membrane();
    let chosen = gaussdraw::choose_for(&model, 100).method.name();
    for name in [
        chosen,
        "auto",
        "po:preconditioner=multigrid",
        "sor:omega=1.2",
        "mgmc",
        "lanczos",
        "chebyshev",
        "rational",
    ] {
        let mut sampler = name.parse::<Spec>()?.build(&model)?;
        let report = verify::judge(&mut sampler, &model, verify::Options::default())?;
        assert_ne!(report.verdict(), Verdict::Fail, "{name}: {report}");
        assert!(sampler.abilities().contains(Abilities::MEAN), "{name}");
        assert_close(sampler.mean()?.as_slice(), mean.as_slice(), 0.01);
    }

    let mut factor = Cholesky::new(&model)?;
    let wanted = Abilities::VARIANCES | Abilities::LOG_DET | Abilities::APPLY_COVARIANCE;
    assert!(
        factor
            .abilities()
            .contains(wanted | Abilities::REWEIGHT | Abilities::FORK)
    );
    let variances = factor.variances()?;
    assert_close(
        variances.as_slice(),
        covariance.diagonal().as_slice(),
        1e-12,
    );
    assert_eq!(
        wanted & (Abilities::RESTART | Abilities::EVIDENCE),
        Abilities::NONE
    );
    assert!(!Abilities::UNSTATED.contains(Abilities::MEAN));
    Ok(())
}

#[test]
fn a_model_shows_its_terms() -> Result<()> {
    let model = membrane()?;
    assert!(model.warnings().is_empty());
    assert_eq!(model.flattened().grid_shape(), [4, 3]);
    assert_eq!(model.term_matrix(1)?.values(), [1.0; 12]);
    for ([row, column], &value) in model.term_rhs(1)?.indexed_iter() {
        assert_eq!(value, row as f64 - column as f64);
    }
    // A perturbation has the precision for its covariance, so each of its 12 values has variance 8.
    let mut sum = 0.0;
    for number in 0..1000 {
        let draw = model.draw_perturbation(&mut Stream::new(1, number))?;
        sum += draw.iter().map(|value| value * value).sum::<f64>();
    }
    // This is over six standard errors.
    assert_close(&[sum / 12_000.0], &[8.0], 0.7);
    Ok(())
}

#[test]
fn matrices_come_in_any_format() -> Result<()> {
    let q = dmatrix![2.0, -1.0; -1.0, 2.0];
    let covariance = dmatrix![2.0, 1.0; 1.0, 2.0] / 3.0;
    let on_two = || Gaussian::<f64, 1>::on(Grid::vector(2));
    let centred = |term: Term<f64>| on_two().prior(term.with_mean([1.0, 3.0])).build();
    let noise = NoiseLaw::covariance_matrix(&covariance);
    for model in [
        Gaussian::from_precision_matrix(dvector![1.0, 3.0], CscMatrix::from(&q))?,
        Gaussian::from_covariance_matrix([1.0, 3.0], CooMatrix::from(&covariance))?,
        centred(Term::precision_matrix(AnyMatrix::from(&q)))?,
        centred(Term::covariance_matrix(CsrMatrix::from(&covariance)))?,
        on_two()
            .observe(Identity::new([2]), [1.0, 3.0], noise)
            .build()?,
    ] {
        assert_close(model.rhs()?.as_slice(), &[-1.0, 5.0], 1e-12);
    }

    let tied = on_two()
        .prior(Term::graph_matrix(dmatrix![0.0, 1.0; 1.0, 0.0]))
        .constraint(Constraint::from_matrix(dmatrix![1.0, 1.0], [6.0])?)
        .build()?;
    let mut sampler = Method::Cholesky.build(&tied)?;
    assert_close(sampler.mean()?.as_slice(), &[3.0, 3.0], 1e-9);
    assert_close(sampler.variances()?.as_slice(), &[0.25, 0.25], 1e-9);
    Ok(())
}

#[test]
fn exact_data_pin_a_random_walk_into_a_bridge() -> Result<()> {
    let data = [0.0, f64::NAN, f64::NAN, f64::NAN, 8.0];
    let model = Gaussian::<f64, 1>::on(Grid::reflect([5]))
        .prior(Stencil::laplacian())
        .observe(Identity::new([5]), data, f64::INFINITY)
        .build()?;
    assert_eq!(model.constraints(), 2);
    let mut sampler = Method::Cholesky.build(&model)?;
    assert_close(sampler.mean()?.as_slice(), &[0.0, 2.0, 4.0, 6.0, 8.0], 1e-9);
    let variances = [0.0, 0.75, 1.0, 0.75, 0.0];
    assert_close(sampler.variances()?.as_slice(), &variances, 1e-9);
    Ok(())
}

#[test]
fn double_double_has_more_digits() -> Result<()> {
    let number = DoubleDouble::from;
    let sum = number(1.0) + number(1e-20);
    assert_eq!((sum.high(), sum.low()), (1.0, 1e-20));
    let model = Gaussian::<DoubleDouble, 1>::on(Grid::zero([2]))
        .prior(Stencil::laplacian())
        .build()?;
    let variance = Cholesky::new(&model)?.variances()?[[0]];
    assert!((variance * number(3.0) - number(2.0)).high().abs() < 1e-28);
    Ok(())
}

#[test]
fn an_operator_may_fail() {
    let fail = |_: &[f64], _: &mut [f64]| Err(Error::new(ErrorKind::File, "the solver is gone"));
    let error = Closures::fallible([2], [2], fail, fail)
        .map([1.0, 2.0])
        .unwrap_err();
    assert!(error.kind() == ErrorKind::File && !error.is_round_off());
}

#[test]
fn a_gibbs_sampler_takes_a_spec() -> Result<()> {
    let mut data = Field::<f64, 1>::zeros([40]);
    for ([at], value) in data.indexed_iter_mut() {
        *value = (at % 2) as f64 - 0.5;
    }
    // The prior holds the field at zero, so the precision is Gamma(2 + 20, 1 + 5).
    let model = Gaussian::on(Grid::vector(40))
        .observe(Identity::new([40]), data, 1.0)
        .prior(Term::penalty(Identity::new([40])).weighted(1e8))
        .build()?;
    let gibbs = Gibbs::new(&model).unknown(0, "noise", Gamma::new(2.0, 1.0)?)?;
    let gibbs = gibbs.spec("cholesky".parse()?);
    let noise = gibbs.run(Schedule::default())?.diagnostics(0);
    assert_close(&[noise.mean], &[22.0 / 6.0], 6.0 * noise.mcse_mean);
    assert!(gibbs.chain(Schedule::default(), 0)?.round_off().is_some());
    Ok(())
}
