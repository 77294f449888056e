//! An improper model is refused by every sampler and preconditioner, and a proper one is never called
//! improper.

use gaussdraw::nalgebra::DMatrix;
use gaussdraw::operator::{Convolution, Identity};
use gaussdraw::*;

use crate::support::refused;

fn specs() -> Vec<Spec> {
    let further = [
        "po:preconditioner=none/diagonal/circulant/multigrid",
        "rjpo:preconditioner=multigrid",
        "po:steps=3",
        "rjpo:steps=3",
    ];
    let further = further
        .into_iter()
        .flat_map(|text| Spec::expand(text).unwrap());
    let all = Method::ALL.iter().map(|&method| Spec::from(method));
    all.chain(further).chain([Spec::default()]).collect()
}

fn improper_models<T: Real>(shape: [usize; 2]) -> Vec<(&'static str, Builder<T, 2>)> {
    let on = || Gaussian::on(Grid::reflect(shape));
    let sites = shape[0] * shape[1];
    let all_but_one: Vec<T> = (0..sites)
        .map(|site| {
            if site == sites / 2 {
                T::nan()
            } else {
                T::one()
            }
        })
        .collect();
    let mut models = vec![
        ("a walk", on().prior(Stencil::laplacian())),
        (
            "a plate",
            on().prior(Term::from(Stencil::biharmonic()).weighted(0.37)),
        ),
        (
            "a site with no datum",
            on().observe(Identity::new(shape), all_but_one, 1.0),
        ),
    ];
    if shape[1] > 3 {
        let bend = Field::new([1, 3], [1.0, -2.0, 1.0].map(T::of).to_vec()).unwrap();
        let bends = Convolution::valid(Grid::reflect(shape), &bend).unwrap();
        let model = on().prior(Term::penalty(bends).weighted(0.3));
        models.push((
            "a slope that a sum leaves free",
            model.constraint(Constraint::sum(1.0)),
        ));
    }
    models
}

fn require_refusals<T: Real>() {
    for shape in [[1, 1], [1, 50], [7, 9], [21, 22]] {
        for (name, model) in improper_models::<T>(shape) {
            let model = model.build().unwrap().flattened();
            for spec in specs() {
                let what = format!("{spec} on {name}, {shape:?}, in {}", T::NAME);
                let error = spec.build(&model).expect_err(&what);
                assert!(!error.to_string().contains("is proper"), "{what}: {error}");
            }
        }
    }
}

#[test]
fn every_sampler_and_preconditioner_refuses_an_improper_model() {
    require_refusals::<f64>();
    require_refusals::<f32>();
}

#[test]
fn po_refuses_a_free_site_in_a_model_too_large_to_examine() {
    let model = improper_models::<f64>([63, 65])
        .remove(2)
        .1
        .build()
        .unwrap();
    for spec in Spec::expand("po:preconditioner=none/diagonal/circulant/multigrid").unwrap() {
        refused(
            spec.build(&model),
            ErrorKind::NotPositiveDefinite,
            "improper",
        );
    }
}

#[test]
fn a_ridge_that_f32_rounds_away_is_not_called_improper() {
    let walk = DMatrix::from_fn(40, 40, |i, j| match i.abs_diff(j) {
        0 if i == 0 => 1.0 + f32::EPSILON,
        0 if i == 39 => 1.0,
        0 => 2.0,
        1 => -1.0,
        _ => 0.0,
    });
    let model = Gaussian::on(Grid::vector(40)).prior(Term::dense_precision(&walk));
    let error = Method::Cholesky.build(&model.build().unwrap()).unwrap_err();
    assert!(error.to_string().contains("f64"), "{error}");
    assert!(!error.to_string().contains("is improper"), "{error}");
}

#[test]
fn po_refuses_a_mean_that_its_scalar_cannot_store_within_the_tolerance() {
    let model = Gaussian::<f32, 1>::on(Grid::vector(2));
    let model = model.observe(Identity::new([2]), [65536.0; 2], 1024.0);
    refused(
        Po::new(&model.build().unwrap()),
        ErrorKind::NotConverged,
        "round-off in f32",
    );
}
