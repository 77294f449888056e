//! Every kind of prior.

use gaussdraw::nalgebra::DMatrix;

use super::observations::filter;
use super::{Draft, Feature};
use crate::generator::case::*;

/// Kernels and meshes have the most options, and so several rows.
pub(super) const ALL: &[Feature] = &[
    ("laplacian", |d| {
        d.grid().and_then(|_| precision(d, Prior::Laplacian))
    }),
    ("biharmonic", |d| {
        d.grid().and_then(|_| precision(d, Prior::Biharmonic))
    }),
    ("thin plate", |d| {
        d.grid().and_then(|_| precision(d, Prior::ThinPlate))
    }),
    ("stencil", stencil),
    ("precision matrix", |d| matrix(d, false, Prior::Precision)),
    ("singular precision", |d| matrix(d, true, Prior::Precision)),
    ("covariance matrix", |d| matrix(d, false, Prior::Covariance)),
    ("singular covariance", |d| {
        first(d).and_then(|_| matrix(d, true, Prior::Covariance))
    }),
    ("connected graph", |d| graph(d, 1)),
    ("graph with islands", |d| graph(d, 3)),
    ("penalty", penalty),
    ("exponential", |d| kernel(d, &[Profile::Exponential])),
    ("gaussian", |d| kernel(d, &[Profile::Gaussian])),
    ("matern", |d| {
        kernel(d, &[0.5, 0.8, 1.0, 1.5, 2.5, 4.0].map(Profile::Matern))
    }),
    ("spherical", |d| {
        three_axes(d).and_then(|_| kernel(d, &[Profile::Spherical]))
    }),
    ("cubic", |d| {
        three_axes(d).and_then(|_| kernel(d, &[Profile::Cubic]))
    }),
    ("powered exponential", |d| {
        kernel(d, &[0.5, 1.5, 1.9].map(Profile::PoweredExponential))
    }),
    ("spde", spde),
    ("spde", spde),
    ("spde", spde),
    ("spde", spde),
];

fn first(d: &Draft) -> Option<()> {
    d.case.terms.is_empty().then_some(())
}

fn three_axes(d: &Draft) -> Option<()> {
    (d.case.sites.axes() <= 3).then_some(())
}

fn add(d: &mut Draft, prior: Prior, centre: Centre, weight: f64) -> Option<()> {
    // A mesh takes no other prior.
    d.case.mesh().is_none().then_some(())?;
    d.note_if(matches!(centre, Centre::Level(_) | Centre::Mean(_)), "mean");
    d.note_if(matches!(centre, Centre::Rhs(_)), "rhs");
    d.note_if(matches!(centre, Centre::ConstantTrend), "constant trend");
    d.note_if(matches!(centre, Centre::LinearTrend), "linear trend");
    d.case.terms.push(Term::Prior {
        prior,
        centre,
        weight,
    });
    Some(())
}

fn precision(d: &mut Draft, prior: Prior) -> Option<()> {
    let takes_rhs = !matches!(prior, Prior::Covariance(_) | Prior::Graph(_));
    let centre = match d.dice.count(0..=5) {
        0 => Centre::Level(3.0 * d.unit),
        1 => Centre::Mean(d.normals(d.truth.len(), d.unit)),
        2 if takes_rhs => Centre::Rhs(d.normals(d.truth.len(), d.unit)),
        _ => Centre::Zero,
    };
    add(d, prior, centre, d.weight)
}

/// A product of one even, semidefinite stencil for each axis, which suits every boundary.
fn stencil(d: &mut Draft) -> Option<()> {
    const FACTORS: [&[f64]; 5] = [
        &[1.0],
        &[-2.0, 5.0, -2.0],
        &[1.0, 2.0, 1.0],
        &[-1.0, 2.0, -1.0],
        &[-1.0, 0.0, 3.0, 0.0, -1.0],
    ];
    let factor = |side| {
        if side > 1 {
            d.dice.pick(&FACTORS)
        } else {
            FACTORS[0]
        }
    };
    let factors: Vec<&[f64]> = d.case.sites.shape().into_iter().map(factor).collect();
    let shape: Vec<usize> = factors.iter().map(|factor| factor.len()).collect();
    let entry = |at: Vec<usize>| factors.iter().zip(at).map(|(f, at)| f[at]).product();
    let values = subscripts(&shape).into_iter().map(entry).collect();
    d.grid()?;
    // Mirrored at an edge, this one would not be symmetric.
    let suits = shape.len() == 2 && d.case.boundary != Boundary::Reflect && d.case.mesh().is_none();
    if suits && d.option(0.6, "wood grain") {
        return precision(d, Prior::WoodGrain);
    }
    precision(d, Prior::Stencil(Array { shape, values }))
}

fn matrix(d: &mut Draft, is_singular: bool, prior: fn(DMatrix<f64>) -> Prior) -> Option<()> {
    let len = d.truth.len();
    let rank = if is_singular {
        len - d.dice.count(1..=(len - 1).min(4))
    } else {
        len
    };
    let density = d.dice.pick(&[0.1, 0.6]);
    let root = d.dice.matrix(rank, len, density);
    let mut matrix = root.tr_mul(&root);
    if !is_singular {
        matrix += DMatrix::identity(len, len) * d.dice.pick(&[1.0, 1.0 / 64.0]);
    }
    // The sites may have different units.
    if d.dice.chance(0.25) {
        let units = Vec::from_iter((0..len).map(|_| d.dice.whole(-5..=5).exp2()));
        matrix = matrix.map_with_location(|i, j, entry| entry * units[i] * units[j]);
    }
    precision(d, prior(matrix))
}

fn graph(d: &mut Draft, most_islands: usize) -> Option<()> {
    let is_graph = |prior: &Prior| matches!(prior, Prior::Graph(_));
    (!d.case.priors().any(is_graph)).then_some(())?;
    let len = d.truth.len();
    let mut islands = Vec::from_iter((0..len).map(|_| d.dice.count(1..=most_islands)));
    islands[1] = islands[0];
    let mut adjacency = DMatrix::zeros(len, len);
    for node in 1..len {
        let earlier = Vec::from_iter((0..node).filter(|&other| islands[other] == islands[node]));
        for _ in 0..d.dice.count(1..=2).min(earlier.len()) {
            adjacency[(node, d.dice.pick(&earlier))] = d.dice.pick(&[1.0, 1.0, 0.5, 3.0]);
        }
    }
    if d.dice.chance(0.5) {
        adjacency += adjacency.transpose();
    }
    precision(d, Prior::Graph(adjacency))
}

fn penalty(d: &mut Draft) -> Option<()> {
    d.by(Statement::Builder)?;
    let operator = match d.dice.chance(0.5) {
        true => Operator::Convolution(filter(d)?),
        false => Operator::Matrix(d.dice.matrix(d.truth.len() + 1, d.truth.len(), 0.1)),
    };
    add(d, Prior::Penalty(operator), Centre::Zero, d.weight)
}

/// Ranges are shorter on more axes, where a long one would need a huge embedding.
fn one_kernel(d: &mut Draft, profile: Profile, variance: f64) -> Kernel {
    let axes = d.case.sites.axes();
    let longest = [6, 5, 3, 2][axes - 1];
    let range = |d: &mut Draft| d.step() * d.dice.pick(&[0.3, 0.8, 1.3, 2.0, 4.0, 12.0][..longest]);
    let (mut ranges, mut angles) = (vec![range(d)], Vec::new());
    if (2..=3).contains(&axes) && d.option(0.3, "anisotropy") {
        ranges.extend((1..axes).map(|_| range(d)));
        angles.extend((0..[0, 1, 3][axes - 1]).map(|_| d.dice.whole(-6..=6) * 15.0));
    }
    Kernel {
        profile,
        variance,
        ranges,
        angles,
    }
}

/// The weight is stated as such, or as a variance.
fn variance_and_weight(d: &mut Draft) -> (f64, f64) {
    d.dice.pick(&[(d.weight.recip(), 1.0), (0.59, d.weight)])
}

fn mean_or_trend(d: &mut Draft) -> Centre {
    let takes_trend = d
        .by(Statement::ModelFile)
        .and(three_axes(d))
        .and(first(d))
        .is_some();
    match d.dice.count(0..=5) {
        0 | 1 if takes_trend => Centre::ConstantTrend,
        2 if takes_trend => Centre::LinearTrend,
        3 => Centre::Level(3.0 * d.unit),
        _ => Centre::Zero,
    }
}

fn kernel(d: &mut Draft, profiles: &[Profile]) -> Option<()> {
    let is_taken = |prior: &Prior| matches!(prior, Prior::Covariance(_) | Prior::Spde { .. });
    (!d.case.priors().any(is_taken)).then_some(())?;
    let (variance, weight) = variance_and_weight(d);
    let profile = d.dice.pick(profiles);
    let mut parts = vec![one_kernel(d, profile, variance)];
    if d.option(0.15, "sum of kernels") {
        parts.push(one_kernel(d, Profile::Exponential, variance / 4.0));
    }
    // The reference inverts a second kernel, which a nugget keeps far from singular.
    let chance = if d.case.has_kernel() { 1.0 } else { 0.2 };
    let nugget = f64::from(d.option(chance, "nugget")) * variance / 16.0;
    let centre = match mean_or_trend(d) {
        Centre::Zero if d.dice.chance(0.2) => Centre::Mean(d.normals(d.truth.len(), d.unit)),
        centre => centre,
    };
    add(d, Prior::Kernel { parts, nugget }, centre, weight)
}

/// A mesh around the sites, with its inner vertices moved and its diagonals chosen at random.
fn spde(d: &mut Draft) -> Option<()> {
    d.by(Statement::ModelFile).and(first(d))?;
    (d.case.sites.axes() == 2).then_some(())?;
    let cells = [0, 1].map(|_| d.dice.pick(&[2, 2, 4, 4, 8]));
    let cells = [cells[0], cells[1].min(16 / cells[0])];
    let margin = d.step() * d.dice.pick(&[0.5, 1.0, 2.0]);
    let low = [0, 1].map(|k| d.extent(k)[0] - margin);
    let side = [0, 1].map(|k| (d.extent(k)[1] + margin - low[k]) / cells[k] as f64);
    let place = |at: [f64; 2]| [0, 1].map(|k| low[k] + at[k] * side[k]);
    let shape = cells.map(|cells| cells + 1);
    let mut vertices = Vec::new();
    for at in subscripts(&shape) {
        let is_inner = |k: usize| f64::from(at[k] > 0 && at[k] < cells[k]);
        let moved = |k: usize| at[k] as f64 + is_inner(k) * d.dice.whole(-3..=3) / 16.0;
        vertices.push(place([0, 1].map(moved)));
    }
    let mut triangles = Vec::new();
    for at in subscripts(&cells) {
        let corner = |(i, j)| flat_index(&shape, [at[0] + i, at[1] + j]);
        let [a, b, c, e] = [(0, 0), (1, 0), (1, 1), (0, 1)].map(corner);
        triangles.extend(
            d.dice
                .pick(&[[[a, b, c], [a, e, c]], [[a, b, e], [b, c, e]]]),
        );
    }
    // Its sides pass through no triangle's centre.
    let column = d.dice.count(0..=cells[0] - 1) as f64;
    let barrier = d.option(0.3, "barrier").then(|| Barrier {
        low: place([column + 0.01, -0.5]),
        high: place([column + 0.99, cells[1] as f64 - 0.99]),
        share: d.dice.pick(&[0.1, 0.01, 0.5]),
    });
    let mesh = Mesh {
        vertices,
        triangles,
        barrier,
    };
    let (variance, weight) = variance_and_weight(d);
    let kernel = one_kernel(d, Profile::Matern(1.0), variance);
    let centre = mean_or_trend(d);
    add(d, Prior::Spde { kernel, mesh }, centre, weight)
}
