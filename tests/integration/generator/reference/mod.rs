//! The law of a case, from the manual's definitions, in dense double-double arithmetic. It shares
//! no code with the product.
//!
//! The exact equations are eliminated, and the rest are solved by least squares in square-root
//! form. So weights that are 24 orders apart cost 12 of the 31 digits.

mod algebra;
mod equations;
mod kernels;
mod mesh;
mod operators;
mod spread;
mod tests;

use qd::Quad;

use super::case::{Boundary, Case, Operator, Sites};
use algebra::{NEGLIGIBLE, ONE, Row, Triangle, ZERO, add_multiple, dot, length, quad, quads};
use algebra::{scaled, times, transposed};
use equations::{Equations, LEAST_JITTER};
pub use spread::Spread;

pub enum Target {
    Proper(Box<Law>),
    Improper,
    /// Its exact equations disagree.
    Contradictory,
    /// The reference cannot tell, or cannot trust its own digits.
    Unknown(&'static str),
}

pub struct Law {
    mean: Row,
    pub spread: Spread,
    /// Each is `row · x = value`.
    pub constraints: Vec<(Vec<f64>, f64)>,
    /// The condition number of the correlations of what a sampler draws.
    pub condition: f64,
    /// The ratio of the largest standard deviation of what a sampler draws to the least.
    pub imbalance: f64,
    /// The condition number of the exact equations that are stated on the sites.
    pub constraint_condition: f64,
    /// The largest mean or datum, in standard deviations.
    pub size: f64,
    /// The largest standard deviation of a prior covariance, or 0.
    pub prior_sd: f64,
    pub trend_lacks_points: bool,
}

pub fn target(case: &Case) -> Target {
    let equations = Equations::new(case, 0.0);
    let target = solve(case, &equations);
    match &target {
        Target::Proper(law)
            if equations.is_nearly_singular
                && law.sensitivity(case, 100.0 * LEAST_JITTER) > 1e-4 =>
        {
            Target::Unknown("the kernel has too few digits")
        }
        _ => target,
    }
}

/// The worst condition number on the ways to the target: that of the model without its exact
/// equations, and that of kriging a draw from a prior covariance.
pub fn condition_on_the_way(case: &Case) -> f64 {
    let mut equations = Equations::new(case, 0.0);
    equations.exact.clear();
    equations.constraints.clear();
    let Target::Proper(law) = solve(case, &equations) else {
        return f64::INFINITY;
    };
    let rows = equations
        .noisy
        .iter()
        .map(|row| length(&row[..equations.unknowns]));
    let of_kriging = rows.map(|row| (law.prior_sd * row).powi(2)).sum::<f64>();
    of_kriging.max(law.condition * law.imbalance.powi(2))
}

/// The shape of an operator's output, and its values on a field.
pub fn apply(
    map: &Operator,
    sites: &Sites,
    boundary: Boundary,
    x: &[f64],
) -> (Vec<usize>, Vec<f64>) {
    let ((shape, rows), x) = (operators::operator(map, &sites.shape(), boundary), quads(x));
    // Round-off must not stand for a zero.
    let value = |row: &Row| Some(dot(row, &x).0).filter(|y| y.abs() > 1e-25 * length(&x));
    (
        shape,
        Vec::from_iter(rows.iter().map(|row| value(row).unwrap_or(0.0))),
    )
}

pub fn interpolate(sites: &Sites, place: &[f64], x: &[f64]) -> f64 {
    dot(&operators::interpolation(sites, place), &quads(x)).0
}

/// The row, scaled so that its first `len` entries have length 1.
fn normalised(row: &[Quad], len: usize) -> Row {
    let size = length(&row[..len]);
    scaled(row, quad(if size > 0.0 { size.recip() } else { 1.0 }))
}

fn solve(case: &Case, all: &Equations) -> Target {
    const UNCLEAR: Target = Target::Unknown("a rank is unclear");
    let len = all.unknowns;
    let exact: Vec<Row> = all.exact.iter().map(|row| normalised(row, len)).collect();
    let values = exact.iter().chain(&all.sites).map(|row| row[len].0.abs());
    let largest_value = values.fold(0.0, f64::max);
    let mut exact = Triangle::new(exact, len);
    let Some(rank) = exact.rank() else {
        return UNCLEAR;
    };
    let misfit = length(&Vec::from_iter(
        exact.rows[rank..].iter().map(|row| row[len]),
    ));
    if misfit > 1e-4 * largest_value {
        return Target::Contradictory;
    } else if misfit > 1e-20 * largest_value {
        return Target::Unknown("the exact data nearly agree");
    }

    // u = Z (v, 1), where v is free.
    let mut z = exact.null_vectors(len + 1);
    let free = z.len() - 1;
    z = transposed(&z, len + 1);
    let rank_along_z = |rows: &[Row]| {
        let rows = rows.iter().map(|row| times(&normalised(row, len), &z));
        Triangle::new(rows.collect(), free).rank()
    };
    match rank_along_z(&all.noisy) {
        None => return UNCLEAR,
        Some(rank) if rank < free => return Target::Improper,
        Some(_) => {}
    }
    let r = Triangle::new(all.noisy.iter().map(|row| times(row, &z)).collect(), free);
    // The covariance of v is the sum of the squares of these columns.
    let columns = r.inverse(free);
    let mut v = r.solve(vec![ZERO; free], |k| -r.rows[k][free]);
    let pull = times(&all.rhs, &z);
    for column in &columns {
        add_multiple(&mut v, dot(column, &pull), column);
    }
    v.push(ONE);
    let u: Row = z.iter().map(|row| dot(row, &v)).collect();

    let law_of = |rows: &[Row]| {
        let root = |row: &Row| {
            let along = times(row, &z);
            let is_fixed = length(&along[..free]) <= NEGLIGIBLE * length(&row[..len]);
            let entry = |column| if is_fixed { ZERO } else { dot(column, &along) };
            columns.iter().map(|column| entry(column)).collect()
        };
        let spread = Spread::new(rows.iter().map(root).collect(), rank_along_z(rows)?);
        Some((Vec::from_iter(rows.iter().map(|row| dot(row, &u))), spread))
    };
    let Some((mean, spread)) = law_of(&all.sites) else {
        return UNCLEAR;
    };
    let vertices = case
        .mesh()
        .and_then(|_| law_of(&algebra::identity(len + 1)[..len]));
    let (drawn_mean, drawn) = vertices
        .as_ref()
        .map_or((&mean, &spread), |law| (&law.0, &law.1));

    let terms = |row: &Row, x: &Row| row.iter().zip(x).map(|(a, x)| (a.0 * x.0).abs()).sum();
    let of_data = all.noisy.iter().map(|row| terms(row, &u));
    let of_constraints = all.constraints.iter().filter_map(|(row, _)| {
        let moves = row.iter().zip(&spread.sd).map(|(c, sd)| c.0.abs() * sd);
        let moves = moves.fold(0.0, f64::max);
        (moves > 0.0).then(|| terms(row, &mean) / moves)
    });
    let sizes = [spread.size_of(&mean), drawn.size_of(drawn_mean)];
    let size: f64 = of_data
        .chain(of_constraints)
        .chain(sizes)
        .fold(0.0, f64::max);
    let ratio = r.pivots().fold(0.0, f64::max) / r.pivots().fold(f64::INFINITY, f64::min);
    if 1e-31 * ratio * (1.0 + size) > 1e-5 {
        return Target::Unknown("the reference has too few digits");
    }
    let rounded = |(row, value): &(Row, Quad)| (row.iter().map(|c| c.0).collect(), value.0);
    Target::Proper(Box::new(Law {
        condition: drawn.condition,
        imbalance: drawn.imbalance(),
        constraint_condition: match case.mesh() {
            Some(_) => exact.pivots().fold(1.0, f64::min).recip(),
            None => condition_of(&all.constraints),
        },
        constraints: all.constraints.iter().map(rounded).collect(),
        size,
        prior_sd: all.prior_sd,
        trend_lacks_points: all.trend_lacks_points,
        mean,
        spread,
    }))
}

fn condition_of(constraints: &[(Row, Quad)]) -> f64 {
    let len = constraints.first().map_or(0, |(row, _)| row.len());
    let rows = constraints.iter().map(|(row, _)| normalised(row, len));
    let mut triangle = Triangle::new(rows.collect(), len);
    triangle.rank();
    triangle.pivots().fold(1.0, f64::min).recip()
}

impl Law {
    pub fn mean(&self) -> Vec<f64> {
        self.mean.iter().map(|mean| mean.0).collect()
    }

    /// `x − mean`, without the error of rounding the mean.
    pub fn deviation(&self, x: &[f64]) -> Vec<f64> {
        let pairs = x.iter().zip(&self.mean);
        pairs.map(|(&x, &mean)| (quad(x) - mean).0).collect()
    }

    /// How far the mean or the standard deviation of a site moves, in standard deviations, when a
    /// covariance's diagonal is raised by this share.
    pub fn sensitivity(&self, case: &Case, share: f64) -> f64 {
        if !case.has_covariance() {
            return 0.0;
        }
        let Target::Proper(moved) = solve(case, &Equations::new(case, share)) else {
            return f64::INFINITY;
        };
        let sd = &self.spread.sd;
        let change = |site: usize| {
            let of_mean = (moved.mean[site] - self.mean[site]).0.abs();
            of_mean.max((moved.spread.sd[site] - sd[site]).abs()) / sd[site]
        };
        let free = (0..sd.len()).filter(|&site| sd[site] > 0.0);
        free.map(change).fold(0.0, f64::max)
    }
}
