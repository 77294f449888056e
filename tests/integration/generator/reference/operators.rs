//! The matrices of operators and stencils, as `docs/command-line.md` defines them.

use gaussdraw::nalgebra::DMatrix;

use super::algebra::{Row, ZERO, identity, quad, quads, unit};
use crate::generator::case::{Array, Boundary, Operator, Sites, flat_index, subscripts};

pub fn rows_of(matrix: &DMatrix<f64>) -> Vec<Row> {
    matrix.row_iter().map(quads).collect()
}

/// The shape of an operator's output, and its rows.
pub fn operator(
    operator: &Operator,
    shape: &[usize],
    boundary: Boundary,
) -> (Vec<usize>, Vec<Row>) {
    let sites = subscripts(shape);
    let flat = |rows: Vec<Row>| (vec![rows.len()], rows);
    match operator {
        Operator::Identity => (shape.to_vec(), identity(sites.len())),
        Operator::Convolution(kernel) => (shape.to_vec(), convolution(kernel, shape, boundary)),
        Operator::Matrix(matrix) | Operator::Closures(matrix) => flat(rows_of(matrix)),
        Operator::Mask(keep) => {
            let kept = (0..keep.len()).filter(|&site| keep[site]);
            flat(kept.map(|site| unit(keep.len(), site)).collect())
        }
        Operator::BlockMean(block) => {
            let sides = shape.iter().zip(block);
            let output: Vec<usize> = sides.map(|(side, block)| side.div_ceil(*block)).collect();
            let mean = |at: Vec<usize>| {
                let holds = |site: &[usize]| (0..at.len()).all(|k| site[k] / block[k] == at[k]);
                let count = quad(sites.iter().filter(|site| holds(site)).count() as f64);
                let share = |site: &Vec<usize>| quad(holds(site).into()) / count;
                sites.iter().map(share).collect()
            };
            let rows = subscripts(&output).into_iter().map(mean).collect();
            (output, rows)
        }
        Operator::Decimation {
            kernel,
            factor,
            offset,
        } => {
            let all = convolution(kernel, shape, boundary);
            let axes = || 0..shape.len();
            let output = Vec::from_iter(axes().map(|k| (shape[k] - offset[k]).div_ceil(factor[k])));
            let row = |at: Vec<usize>| {
                all[flat_index(shape, axes().map(|k| factor[k] * at[k] + offset[k]))].clone()
            };
            let rows = subscripts(&output).into_iter().map(row).collect();
            (output, rows)
        }
    }
}

/// `y[i] = Σₐ kernel[a] · x[i − a + ⌊size/2⌋]`.
pub fn convolution(kernel: &Array, shape: &[usize], boundary: Boundary) -> Vec<Row> {
    let sites = subscripts(shape);
    let mut taps = Vec::from_iter(subscripts(&kernel.shape).into_iter().zip(&kernel.values));
    taps.retain(|tap| *tap.1 != 0.0);
    let row = |site: &Vec<usize>| {
        let mut row = vec![ZERO; sites.len()];
        for (tap, value) in &taps {
            let source = (0..shape.len()).map(|k| {
                let at = (site[k] + kernel.shape[k] / 2) as isize - tap[k] as isize;
                within(at, shape[k] as isize, boundary)
            });
            if let Some(source) = source.collect::<Option<Vec<usize>>>() {
                row[flat_index(shape, source)] += quad(**value);
            }
        }
        row
    };
    sites.iter().map(row).collect()
}

fn within(at: isize, side: isize, boundary: Boundary) -> Option<usize> {
    let inside = match boundary {
        Boundary::Zero => (0..side).contains(&at).then_some(at)?,
        Boundary::Periodic => at.rem_euclid(side),
        Boundary::Reflect => at.rem_euclid(2 * side).min((-1 - at).rem_euclid(2 * side)),
    };
    Some(inside as usize)
}

/// The stencil of `Δ`, or of `Δ² + ridge`, where `Δ` is the positive Laplacian.
pub fn laplacian(axes: usize, square_plus: Option<f64>) -> Array {
    let shape = vec![5; axes];
    let degree = 2.0 * axes as f64;
    let entry = |at: Vec<usize>| {
        let steps: Vec<usize> = at.iter().map(|at| at.abs_diff(2)).collect();
        match (square_plus, steps.iter().sum(), steps.contains(&2)) {
            (None, 0, _) => degree,
            (None, 1, _) => -1.0,
            (Some(ridge), 0, _) => degree * degree + degree + ridge,
            (Some(_), 1, _) => -2.0 * degree,
            (Some(_), 2, true) => 1.0,
            (Some(_), 2, false) => 2.0,
            _ => 0.0,
        }
    };
    let values = subscripts(&shape).into_iter().map(entry).collect();
    Array { shape, values }
}

/// Fieguth's Table I.
pub fn wood_grain() -> Array {
    let mut values = vec![
        0.0, -0.0091, 0.0517, 0.0008, 0.0, 0.0058, 0.1405, -0.5508, 0.1164, 0.0085, -0.0139,
        -0.2498, 1.0,
    ];
    values.extend(values.clone().into_iter().rev().skip(1));
    let shape = vec![5, 5];
    Array { shape, values }
}

/// The weights of linear interpolation between the sites of a grid.
pub fn interpolation(sites: &Sites, place: &[f64]) -> Row {
    let Sites::Grid { spacing, .. } = sites else {
        panic!("scattered sites cannot be interpolated");
    };
    let weight = |site: Vec<f64>| {
        let hat = |k: usize| (1.0 - (site[k] - place[k]).abs() / spacing[k]).max(0.0);
        quad((0..place.len()).map(hat).product())
    };
    sites.places().into_iter().map(weight).collect()
}
