//! The library as another language uses it.

use std::sync::Arc;

use gaussdraw::binding::{Function, Model, Prepared, Subject};
use gaussdraw::io::{Array, Input, Reader};
use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::nalgebra_sparse::CooMatrix;
use gaussdraw::operator::Closures;
use gaussdraw::run::{Options, Source};
use gaussdraw::verify::{self, Verdict};
use gaussdraw::{Guarantee, Result, Spec, compare};

use super::{assert_close, law_of_the_membrane};

/// The membrane, with its data's precision split between an operator and a matrix.
fn model() -> Result<Arc<Model>> {
    let text = "shape = [4, 3]\nterm = [{ stencil = 'laplacian' }, \
                { operator = 'copy', data = 'y', precision = 3 }, { matrix = 'identity', mean = 'y' }]";
    let data = (0..12).map(|site| f64::from(site / 3 - site % 3)).collect();
    let copy = |x: &[f64], y: &mut [f64]| y.copy_from_slice(x);
    let identity = CooMatrix::from(&DMatrix::<f64>::identity(12, 12));
    let mut reader = Reader::new();
    reader.insert("model.toml", Input::File(text.into()));
    reader.insert("y", Input::Array(Array::new(vec![12], data)?));
    reader.insert(
        "copy",
        Input::Operator(Closures::new([12], [12], copy, copy)),
    );
    reader.insert("identity", Input::Matrix(identity));
    Ok(Arc::new(Model::new(&Source::new("model.toml"), reader)?))
}

/// Draws whose spread is `scale` times the right one. A chain keeps a share of its state.
fn function(scale: f64, claim: Guarantee) -> Function {
    let (mean, covariance) = law_of_the_membrane();
    let root = covariance.cholesky().unwrap().l();
    Function::new(12, claim, move |normals: Vec<f64>, state: &[f64]| {
        let mut x = scale * &root * DVector::from_vec(normals);
        if claim == Guarantee::Chain {
            x = 0.8 * x + 0.6 * (DVector::from_row_slice(state) - &mean);
        }
        Ok((x + &mean).as_slice().to_vec())
    })
}

#[test]
fn a_model_from_memory_has_its_moments_and_its_density() -> Result<()> {
    let model = model()?;
    let (mean, covariance) = law_of_the_membrane();
    assert_eq!(model.problem().result_shape(), [4, 3]);
    assert_close(&model.mean()?, mean.as_slice(), 1e-8);
    assert_close(
        &model.sd()?,
        covariance.diagonal().map(f64::sqrt).as_slice(),
        1e-8,
    );
    let log_det = -covariance.determinant().ln();
    assert_close(&[model.log_det()?], &[log_det], 1e-8);

    let mut fields = mean.as_slice().repeat(2);
    fields[12] += 1.0;
    let peak = log_det / 2.0 - 6.0 * std::f64::consts::TAU.ln();
    assert_close(&model.log_densities(&fields)?, &[peak, peak - 4.0], 1e-8);
    Ok(())
}

#[test]
fn parts_of_a_run_are_those_of_the_whole() -> Result<()> {
    let (model, monitor) = (model()?, Options::default().monitor);
    let mut sampler: Prepared = model.sampler(&Spec::default(), Some(40), &monitor)?;
    assert_eq!(sampler.spec().method(), Some(model.choice(Some(40))));
    let whole = sampler.draws(1, 0..40, Some(40), &monitor)?;
    assert_eq!(
        sampler.draws(1, 25..40, Some(40), &monitor)?,
        whole[25 * 12..]
    );
    assert_eq!(sampler.next_step(), None);

    let mut chain = model.sampler(&"rjpo".parse()?, None, &monitor)?;
    assert_eq!(chain.guarantee(), Guarantee::Chain);
    chain.draws(1, 0..5, None, &monitor)?;
    assert_eq!(chain.next_step(), Some(5));
    Ok(())
}

#[test]
fn functions_specs_and_draws_are_judged_and_compared() -> Result<()> {
    let (model, monitor) = (model()?, Options::default().monitor);
    let judge = |function| {
        model.judge(
            Subject::Function(function),
            verify::Options::default(),
            &monitor,
        )
    };
    assert_eq!(
        judge(function(1.0, Guarantee::Exact))?.verdict(),
        Verdict::Pass
    );
    let wide = judge(function(2.0, Guarantee::Exact))?;
    assert_eq!(wide.verdict(), Verdict::Fail);
    assert_close(&[wide.kl.unwrap()], &[6.0 * (3.0 - 4f64.ln())], 1e-6);
    let opaque = judge(function(1.0, Guarantee::Exact).not_affine("it is secret".into()))?;
    assert_eq!((opaque.verdict(), opaque.kl), (Verdict::Pass, None));
    let chain = judge(function(1.0, Guarantee::Chain).starting_at(model.mean()?))?;
    assert!(chain.verdict() != Verdict::Fail && chain.kl.unwrap() < 1e-9);

    let mut sampler = model.sampler(&"dense".parse()?, None, &monitor)?;
    let mut values = sampler.draws(2, 0..300, None, &monitor)?.into_iter();
    let draws = Subject::Draws {
        lengths: vec![300],
        claim: Guarantee::Exact,
        seconds: 1.0,
        read: Box::new(move |out: &mut [f64]| {
            out.fill_with(|| values.next().unwrap());
            Ok(())
        }),
    };
    assert_eq!(model.judged_shape(&draws), [4, 3]);
    let subjects = vec![
        (None, Subject::Spec("po".parse()?)),
        (Some("theirs".into()), draws),
    ];
    let mut options = compare::Options::default();
    (options.draws, options.repeats) = (Some(300), 1);
    let found = model.compare(subjects, &options)?;
    assert_eq!([&found.rows[0].name, &found.rows[1].name], ["po", "theirs"]);
    assert!(found.rows.iter().all(|row| row.trial.is_ok()));
    assert_eq!(found.verdict(), Verdict::Pass);
    Ok(())
}
