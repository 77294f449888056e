//! Short ways to write a case by hand.

use super::case::*;

pub fn case(shape: &[usize], terms: Vec<Term>, constraints: Vec<Constraint>) -> Case {
    Case {
        scalar: Scalar::F64,
        statement: Statement::ModelFile,
        sites: Sites::plain(shape),
        boundary: Boundary::Periodic,
        terms,
        constraints,
        features: Vec::new(),
        seed: 0,
    }
}

pub fn prior(prior: Prior, centre: Centre, weight: f64) -> Term {
    Term::Prior {
        prior,
        centre,
        weight,
    }
}

pub fn kernel(profile: Profile, range: f64) -> Kernel {
    Kernel {
        profile,
        variance: 1.0,
        ranges: vec![range],
        angles: Vec::new(),
    }
}

/// A kernel's term.
pub fn field(profile: Profile, range: f64, variance: f64, centre: Centre) -> Term {
    let parts = vec![kernel(profile, range)];
    prior(
        Prior::Kernel { parts, nugget: 0.0 },
        centre,
        variance.recip(),
    )
}

/// Data at the sites of a line.
pub fn data(values: &[f64], precision: f64) -> Term {
    Term::Measurement {
        operator: Operator::Identity,
        data: Array {
            shape: vec![values.len()],
            values: values.to_vec(),
        },
        noise: Noise::White(precision),
        noise_mean: None,
        weight: 1.0,
    }
}

/// Each has a place on a line, a value and a precision.
pub fn points(points: &[[f64; 3]]) -> Term {
    let point = |&[x, value, precision]: &[f64; 3]| Point {
        place: vec![x],
        value,
        precision,
    };
    Term::Points(points.iter().map(point).collect())
}

/// The entries of a row, and then its value.
pub fn row(entries: &[f64], value: f64) -> Constraint {
    Constraint::Rows {
        matrix: gaussdraw::nalgebra::DMatrix::from_row_slice(1, entries.len(), entries),
        values: vec![value],
    }
}
