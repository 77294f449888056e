//! Every kind of observation.

use gaussdraw::nalgebra::DMatrix;

use super::{Dice, Draft, Feature};
use crate::generator::case::*;
use crate::generator::reference;

pub(super) const ALL: &[Feature] = &[
    ("data at sites", |d| measure(d, Operator::Identity)),
    ("data at sites", |d| measure(d, Operator::Identity)),
    ("convolution", |d| {
        filter(d).and_then(|kernel| measure(d, Operator::Convolution(kernel)))
    }),
    ("block means", block_means),
    ("matrix", |d| matrix(d, Operator::Matrix)),
    ("closures", |d| {
        d.by(Statement::Builder)
            .and_then(|_| matrix(d, Operator::Closures))
    }),
    ("mask", mask),
    ("decimation", decimation),
    ("points under a kernel", |d| {
        d.case.has_kernel().then_some(()).and_then(|_| points(d))
    }),
    ("points under a kernel", |d| {
        d.case.has_kernel().then_some(()).and_then(|_| points(d))
    }),
    ("points on a mesh", |d| {
        d.case.mesh().map(|_| ()).and_then(|_| points(d))
    }),
    ("interpolated points", |d| {
        is_interpolated(d).then_some(()).and_then(|_| points(d))
    }),
];

pub(super) fn filter(d: &mut Draft) -> Option<Array> {
    let sides = d.grid()?.into_iter();
    let shape: Vec<usize> = sides.map(|side| d.dice.count(1..=side.min(3))).collect();
    let entries = d.dice.matrix(1, shape.iter().product(), 0.8);
    let values = entries.iter().map(|entry| entry / 4.0).collect();
    Some(Array { shape, values })
}

fn block_means(d: &mut Draft) -> Option<()> {
    let sides = d.grid()?.into_iter();
    let block = sides.map(|side| d.dice.count(1..=side.min(4))).collect();
    measure(d, Operator::BlockMean(block))
}

fn matrix(d: &mut Draft, operator: fn(DMatrix<f64>) -> Operator) -> Option<()> {
    let (rows, density) = (d.dice.count(1..=8), d.dice.pick(&[0.0, 0.15, 0.8]));
    let matrix = d.dice.matrix(rows, d.truth.len(), density);
    measure(d, operator(matrix))
}

fn mask(d: &mut Draft) -> Option<()> {
    d.by(Statement::Builder)?;
    let mut keep = Vec::from_iter(d.truth.iter().map(|_| d.dice.chance(0.3)));
    keep[d.dice.count(0..=d.truth.len() - 1)] = true;
    measure(d, Operator::Mask(keep))
}

fn decimation(d: &mut Draft) -> Option<()> {
    d.by(Statement::Builder)?;
    let sides = d.grid()?.into_iter();
    let factor: Vec<usize> = sides.map(|side| d.dice.count(1..=side.min(2))).collect();
    let offset = Vec::from_iter(factor.iter().map(|factor| d.dice.count(0..=factor - 1)));
    let operator = Operator::Decimation {
        kernel: filter(d)?,
        factor,
        offset,
    };
    measure(d, operator)
}

/// The precision of each of some data.
fn precisions(d: &mut Draft, len: usize, exact: f64) -> Vec<f64> {
    let (spread, exact) = (d.dice.pick(&[1, 1, 6]), d.dice.pick(&[0.0, 0.0, exact]));
    let precision = |_| match d.dice.chance(exact) {
        true => f64::INFINITY,
        false => {
            let precision = d.weight * 10_f64.powf(d.dice.whole(-spread..=spread));
            d.case.scalar.round(precision.clamp(1e-12, 1e12))
        }
    };
    (0..len).map(precision).collect()
}

/// The error of a datum is mostly as large as its precision says, and no larger than the field.
fn noisy(d: &mut Draft, value: f64, precision: f64, is_misfit: bool) -> f64 {
    let sd = precision.sqrt().recip();
    let size = if is_misfit && sd > 0.0 {
        d.unit
    } else {
        sd.min(d.unit)
    };
    d.case.scalar.round(value + size * d.dice.normal())
}

fn measure(d: &mut Draft, operator: Operator) -> Option<()> {
    d.case.mesh().is_none().then_some(())?;
    let (shape, mut values) = reference::apply(&operator, &d.case.sites, d.case.boundary, &d.truth);
    let len = values.len();
    let is_builder = d.by(Statement::Builder).is_some();
    let (mut each, mut weight) = (vec![d.weight; len], 1.0);
    let noise = match d.dice.count(0..=7) {
        0 => {
            each.fill(f64::INFINITY);
            Noise::White(f64::INFINITY)
        }
        1 | 2 => {
            d.note_if(true, "uneven precisions");
            each = precisions(d, len, 0.3);
            each[d.dice.count(0..=len - 1)] *= 2.0;
            if len > 1 && d.dice.chance(0.3) {
                each[0] = 0.0;
            }
            Noise::Precisions(each.clone())
        }
        4 if is_builder && shape == d.case.sites.shape() => {
            d.note_if(true, "circulant noise");
            let sides: Vec<usize> = shape
                .iter()
                .map(|&side| if side < 3 { 1 } else { 3 })
                .collect();
            let entry = |at: Vec<usize>| {
                at.iter()
                    .zip(&sides)
                    .map(|(at, side)| if *at == side / 2 { 1.0 } else { 0.375 })
                    .product()
            };
            weight = d.weight;
            Noise::Circulant(Array {
                values: subscripts(&sides).into_iter().map(entry).collect(),
                shape: sides,
            })
        }
        3 | 4 if is_builder => {
            d.note_if(true, "correlated noise");
            let root = d.dice.matrix(len, len, 0.3);
            weight = d.weight;
            Noise::Covariance(root.tr_mul(&root) + DMatrix::identity(len, len))
        }
        5 => {
            weight = d.weight;
            Noise::White(1.0)
        }
        _ => Noise::White(d.weight),
    };
    let is_exact = d.note_if(each.contains(&f64::INFINITY), "exact data");
    let is_misfit = d.dice.chance(0.15);
    for (value, &precision) in values.iter_mut().zip(&each) {
        *value = noisy(d, *value, precision, is_misfit);
    }
    let has_mean = is_builder && !is_exact && d.option(0.15, "noise with a mean");
    let noise_mean = has_mean.then(|| d.normals(len, d.unit.min(d.weight.sqrt().recip())));
    // Correlated noise takes no missing data.
    let chance = if is_exact { 0.9 } else { 0.4 };
    if len > 1
        && !matches!(noise, Noise::Covariance(_) | Noise::Circulant(_))
        && d.option(chance, "missing data")
    {
        let (share, kept) = (d.dice.pick(&[0.2, 0.7, 0.9]), d.dice.count(1..=len - 1));
        for at in (0..len).filter(|&at| at != kept && d.dice.chance(share)) {
            values[at] = f64::NAN;
        }
    }
    d.case.terms.push(Term::Measurement {
        operator,
        data: Array { shape, values },
        noise,
        noise_mean,
        weight,
    });
    Some(())
}

fn is_interpolated(d: &Draft) -> bool {
    !d.case.has_kernel() && d.case.mesh().is_none() && d.grid().is_some()
}

fn points(d: &mut Draft) -> Option<()> {
    d.by(Statement::ModelFile)?;
    // A mean that is given site by site has no value between the sites.
    let has_mean = |term: &Term| {
        matches!(
            term,
            Term::Prior {
                prior: Prior::Kernel { .. },
                centre: Centre::Mean(_),
                ..
            }
        )
    };
    (d.case.sites.axes() <= 3 && !d.case.terms.iter().any(has_mean)).then_some(())?;
    let len = d.dice.count(1..=9);
    let each = match d.dice.count(0..=2) {
        0 => vec![f64::INFINITY; len],
        1 => vec![d.weight; len],
        _ => precisions(d, len, 0.4),
    };
    d.note_if(each.contains(&f64::INFINITY), "exact data");
    let is_misfit = d.dice.chance(0.15);
    let mut points: Vec<Point> = Vec::new();
    for precision in each {
        let place = match d.dice.count(0..=7) {
            0 if !points.is_empty() => d.dice.pick(&points).place,
            1 | 2 => d.dice.pick(&d.case.sites.places()),
            _ => between_sites(d),
        };
        let value = match !points.is_empty() && d.option(0.05, "missing data") {
            true => f64::NAN,
            false => noisy(d, truth_at(d, &place), precision, is_misfit),
        };
        points.push(Point {
            place,
            value,
            precision,
        });
    }
    d.case.terms.push(Term::Points(points));
    Some(())
}

/// Under a kernel or on a mesh, it may be a little outside the sites.
fn between_sites(d: &mut Draft) -> Place {
    let (mut place, is_inside) = (d.dice.pick(&d.case.sites.places()), is_interpolated(d));
    for (axis, coordinate) in place.iter_mut().enumerate() {
        let step = match &d.case.sites {
            Sites::Grid { spacing, .. } if is_inside => spacing[axis],
            _ => d.step(),
        };
        *coordinate += step * d.dice.whole(-4..=4) / 8.0;
        if is_inside {
            let [low, high] = d.extent(axis);
            *coordinate = coordinate.clamp(low, high);
        }
    }
    place
}

/// It is the same whenever a place comes up again.
fn truth_at(d: &Draft, place: &Place) -> f64 {
    match d.case.sites.places().iter().position(|site| site == place) {
        Some(site) => d.truth[site],
        None if is_interpolated(d) => reference::interpolate(&d.case.sites, place, &d.truth),
        None => {
            let mix = |seed: u64, x: &f64| seed.rotate_left(21) ^ (x + 0.0).to_bits();
            Dice::new(place.iter().fold(d.case.seed, mix)).whole(-8..=8) / 4.0 * d.unit
        }
    }
}
