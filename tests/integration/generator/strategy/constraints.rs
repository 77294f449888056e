//! Every kind of constraint.

use gaussdraw::nalgebra::{DMatrix, DVector};

use super::{Draft, Feature};
use crate::generator::case::Constraint;

pub(super) const ALL: &[Feature] = &[
    ("sum", sum),
    ("sum", sum),
    ("sums of runs", runs),
    ("sums of runs", runs),
    ("dense constraints", |d| random(d, 0.9)),
    ("sparse constraints", |d| random(d, 0.1)),
    ("fixed sites", |d| random(d, 0.0)),
    ("redundant constraints", redundant),
    ("nearly dependent constraints", nearly_dependent),
];

fn sum(d: &mut Draft) -> Option<()> {
    d.case.mesh().is_none().then_some(())?;
    // Now and then it may contradict the others.
    let sum = d.truth.iter().sum::<f64>() + f64::from(d.dice.chance(0.1)) * d.unit;
    d.case.constraints.push(Constraint::Sum(sum));
    Some(())
}

fn add(d: &mut Draft, matrix: DMatrix<f64>) -> Option<()> {
    d.case.mesh().is_none().then_some(())?;
    let values: Vec<f64> = (&matrix * DVector::from_column_slice(&d.truth)).data.into();
    // Rounded values would no longer agree with the other constraints.
    let is_kept = |&value: &f64| d.case.scalar.round(value) == value;
    values.iter().all(is_kept).then_some(())?;
    d.case.constraints.push(Constraint::Rows { matrix, values });
    Some(())
}

fn count(d: &mut Draft) -> usize {
    d.dice.count(1..=(d.truth.len() / 2).min(8))
}

fn runs(d: &mut Draft) -> Option<()> {
    let (rows, len) = (count(d), d.truth.len());
    add(
        d,
        DMatrix::from_fn(rows, len, |row, site| f64::from(site * rows / len == row)),
    )
}

fn random(d: &mut Draft, density: f64) -> Option<()> {
    let rows = count(d);
    let mut matrix = d.dice.matrix(rows, d.truth.len(), density);
    for mut row in matrix.row_iter_mut() {
        row *= d.dice.pick(&[1.0, 1.0, 1.0, 1024.0, 1.0 / 4096.0]);
    }
    add(d, matrix)
}

fn redundant(d: &mut Draft) -> Option<()> {
    let rank = count(d).min(4);
    let matrix = d.dice.matrix(rank + 2, rank, 0.7) * d.dice.matrix(rank, d.truth.len(), 0.4);
    matrix
        .row_iter()
        .all(|row| row.norm() > 0.0)
        .then_some(())?;
    add(d, matrix)
}

fn nearly_dependent(d: &mut Draft) -> Option<()> {
    let rows = count(d) + 1;
    let mut matrix = d.dice.matrix(rows, d.truth.len(), 0.6);
    let near = matrix.row(0) + matrix.row(1) * d.dice.whole(-14..=-4).exp2();
    matrix.set_row(1, &near);
    add(d, matrix)
}
