//! Textures whose structures are larger than a window, and hard data.

use gaussdraw::texture::{Connectivity, Exemplar, Method, Resampler};
use gaussdraw::{ErrorKind, Field};

use crate::support::refused;

/// Winding channels of code 7 in a background of code 2. They take 0.3 of it.
fn channels() -> Exemplar<f64, 2> {
    let field = Field::from_fn([100, 100], |[row, column]| {
        let across = row as f64 + 4.0 * (column as f64 / 14.0 + row as f64 / 25.0).sin();
        if across.rem_euclid(20.0) < 6.0 {
            7.0
        } else {
            2.0
        }
    });
    Exemplar::categorical(vec![field]).unwrap()
}

fn of_channels(field: &Field<f64, 2>) -> Connectivity {
    let sites: Vec<_> = field.iter().map(|&code| Some(code as usize)).collect();
    Connectivity::of(&field.shape(), &sites, 7)
}

#[test]
fn connectivity_counts_the_bodies_of_one_category() {
    let sites = [1, 1, 0, 0, 0, 1, 1, 0, 9].map(|code| (code != 9).then_some(code));
    let found = Connectivity::of(&[3, 3], &sites, 1);
    assert_eq!(
        (found.proportion, found.gamma, found.bodies),
        (0.5, 6.0 / 16.0, 3)
    );
}

#[test]
fn every_method_keeps_long_channels_whole_and_agrees_with_hard_data() {
    let data = [
        ([9, 13], 7.0),
        ([22, 50], 2.0),
        ([37, 6], 2.0),
        ([41, 35], 7.0),
        ([63, 63], 7.0),
    ];
    for &method in Method::ALL {
        let resampler = data
            .iter()
            .fold(Resampler::new(method), |resampler, (at, code)| {
                resampler.datum(at, &[*code])
            });
        let grown = resampler.grow(&channels(), [64, 64], 1).unwrap();
        let (field, found) = (&grown.channels()[0], of_channels(&grown.channels()[0]));
        assert!(
            grown.levels() > 1 && (found.proportion - 0.3).abs() < 0.1 && found.bodies < 10,
            "{method:?}: {found:?}"
        );
        for (at, code) in data {
            let is_near =
                |other: [usize; 2]| (0..2).all(|axis| other[axis].abs_diff(at[axis]) <= 1);
            let alike = field
                .indexed_iter()
                .filter(|&(other, &value)| is_near(other) && value == code);
            assert!(
                field[at] == code && alike.count() >= 3,
                "{method:?} at {at:?}"
            );
        }
    }
}

#[test]
fn paget_longstaff_keeps_a_few_strong_features_unless_it_starts_from_noise() {
    let bump = |at: [usize; 2], centre: [usize; 2]| {
        (-((0..2)
            .map(|axis| at[axis].abs_diff(centre[axis]).pow(2))
            .sum::<usize>() as f64)
            / 24.0)
            .exp()
    };
    let field = Field::from_fn([40, 40], |at| {
        bump(at, [9, 11]) + bump(at, [28, 29]) - bump(at, [30, 8])
    });
    let contrast = |field: &Field<f64, 2>| {
        (field.iter().map(|value| value * value).sum::<f64>() / field.as_slice().len() as f64)
            .sqrt()
    };
    let kept = |block: usize| {
        let resampler = Resampler::new(Method::PagetLongstaff).block(block);
        let grown = resampler
            .grow(&Exemplar::grey(field.clone()).unwrap(), [96, 96], 1)
            .unwrap();
        contrast(&grown.channels()[0]) / contrast(&field)
    };
    assert!(
        kept(12) > 0.7 && kept(1) < 0.4,
        "{} and {}",
        kept(12),
        kept(1)
    );
}

/// With every site as a source, a coarse level finds a flat match for anything, and loses contrast.
#[test]
fn paget_longstaff_draws_each_level_from_the_same_level_of_the_exemplar() {
    let field = Field::from_fn([48, 48], |[row, column]| {
        ((row * row + 7 * column) as f64).sin()
    });
    let resampler = Resampler::new(Method::PagetLongstaff).block(1).levels(3);
    let grown = resampler.grow(&Exemplar::grey(field).unwrap(), [24, 24], 1);
    let grown = grown.unwrap();
    for (row, column) in (0..36).map(|at| (at / 6 * 4, at % 6 * 4)) {
        let source = grown.sources()[24 * row + column];
        assert!(source.iter().all(|at| at % 4 == 0), "{source:?}");
    }
}

#[test]
fn a_datum_is_kept_exactly_and_a_bad_one_is_refused() {
    let ramp = Exemplar::grey(Field::from_fn([40], |[at]| (at as f64 / 3.0).sin())).unwrap();
    let with = |at: &[usize], value: f64| Resampler::new(Method::EfrosLeung).datum(at, &[value]);
    assert_eq!(
        with(&[70], 0.123).grow(&ramp, [90], 1).unwrap().channels()[0][[70]],
        0.123
    );
    for (resampler, words) in [
        (with(&[3, 64], 7.0), "outside the 64×64 result"),
        (with(&[3, 4], 5.0), "no category"),
        (with(&[3, 4], f64::NAN), "finite value"),
        (
            with(&[3, 4], 7.0).datum(&[3, 4], &[2.0]),
            "data 1 and 2 give one site two values",
        ),
    ] {
        refused(
            resampler.grow(&channels(), [64, 64], 1),
            ErrorKind::Invalid,
            words,
        );
    }
}
