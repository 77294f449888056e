//! Random cases.
//!
//! Each part of a case is a row of a table, a weight and a seed of its own. So proptest can drop a
//! part, or move its weight towards 1, and leave the others as they were.

mod constraints;
mod dice;
mod observations;
mod priors;

use proptest::collection::vec;
use proptest::prelude::{Strategy, any};
use proptest::prop_oneof;

use super::case::{Boundary, Case, Scalar, Sites, Statement};
pub use dice::Dice;

/// A feature's name, and how to add it to a case. It gives `None`, and adds nothing, if the case
/// cannot take it.
type Feature = (&'static str, fn(&mut Draft) -> Option<()>);

const AXES: [&str; 4] = ["one axis", "two axes", "three axes", "four axes"];

/// The features that are options of others.
const OPTIONS: &[&str] = &[
    "f32",
    "f64",
    "model file",
    "builder",
    "coordinates",
    "scattered sites",
    "periodic",
    "reflect",
    "zero",
    "mean",
    "rhs",
    "constant trend",
    "linear trend",
    "nugget",
    "anisotropy",
    "sum of kernels",
    "barrier",
    "missing data",
    "exact data",
    "uneven precisions",
    "correlated noise",
    "circulant noise",
    "wood grain",
    "noise with a mean",
    "two priors",
    "weights 12 orders apart",
];

pub fn features() -> impl Iterator<Item = &'static str> {
    let tables = [priors::ALL, observations::ALL, constraints::ALL];
    let rows = tables.into_iter().flatten().map(|row| row.0);
    rows.chain(AXES).chain(OPTIONS.iter().copied())
}

/// A case while its parts are added.
struct Draft {
    case: Case,
    /// A field that meets all exact data and constraints.
    truth: Vec<f64>,
    /// The size of its values, a power of two.
    unit: f64,
    /// Those of the part that is being added.
    dice: Dice,
    weight: f64,
}

#[derive(Clone, Copy, Debug)]
struct Part {
    row: usize,
    /// The weight is this many powers of ten from the case's own.
    exponent: i32,
    seed: u64,
}

fn part() -> impl Strategy<Value = Part> {
    let exponent = prop_oneof![3 => -2..=2, 2 => -8..=8, 1 => -24..=24];
    let fixed = (0..65_536_usize, any::<u64>()).no_shrink();
    (fixed, exponent).prop_map(|((row, seed), exponent)| Part {
        row,
        exponent,
        seed,
    })
}

pub fn cases() -> impl Strategy<Value = Case> {
    let exponent = prop_oneof![-1..=1, -12..=12];
    let second_prior = proptest::option::weighted(0.2, part());
    let constraints = prop_oneof![vec(part(), 0..=1), vec(part(), 0..=3)];
    let parts = (part(), second_prior, vec(part(), 0..=3), constraints);
    let frame = (any::<u64>().no_shrink(), 0..8_usize, exponent);
    (frame, parts).prop_map(
        |((seed, size, exponent), (first, second, data, constraints))| {
            let mut draft = Draft::new(seed, size, exponent);
            let priors: Vec<Part> = [first].into_iter().chain(second).collect();
            let mut exponents = Vec::new();
            for (table, parts) in [
                (priors::ALL, priors),
                (observations::ALL, data),
                (constraints::ALL, constraints),
            ] {
                for part in parts {
                    let (own, terms) = (
                        (exponent + part.exponent).clamp(-12, 12),
                        draft.case.terms.len(),
                    );
                    draft.add(table, part, own);
                    exponents.extend((draft.case.terms.len() > terms).then_some(own));
                }
            }
            exponents.sort_unstable();
            draft.note_if(
                exponents[exponents.len() - 1] - exponents[0] >= 12,
                "weights 12 orders apart",
            );
            draft.note_if(draft.case.priors().count() > 1, "two priors");
            draft.case
        },
    )
}

impl Draft {
    fn new(seed: u64, size: usize, exponent: i32) -> Self {
        let mut dice = Dice::new(seed);
        let (scalar, scalar_name) = match dice.chance(0.3) {
            true => (Scalar::F32, "f32"),
            false => (Scalar::F64, "f64"),
        };
        let (statement, statement_name) = match dice.chance(0.3) {
            true => (Statement::Builder, "builder"),
            false => (Statement::ModelFile, "model file"),
        };
        let (boundary, boundary_name) = dice.pick(&[
            (Boundary::Periodic, "periodic"),
            (Boundary::Reflect, "reflect"),
            (Boundary::Zero, "zero"),
        ]);
        let axes = dice.pick(&[1, 1, 2, 2, 2, 2, 3, 4]);
        let mut features = vec![scalar_name, statement_name, boundary_name, AXES[axes - 1]];
        let is_large = size == 7 && dice.chance(0.15);
        let most = if is_large {
            90
        } else {
            [4, 6, 9, 12, 16, 20, 28, 40][size]
        };
        let mut shape = vec![1; axes];
        // The first step always fits, so there are at least two sites.
        for _ in 0..dice.count(most / 2..=most) {
            let mut grown = shape.clone();
            grown[dice.count(0..=axes - 1)] += 1;
            if grown.iter().product::<usize>() <= most {
                shape = grown;
            }
        }
        let mut sites = Sites::plain(&shape);
        if statement == Statement::ModelFile && axes <= 3 && dice.chance(0.4) {
            let step = dice.pick(&[0.25, 1.0, 40.0]);
            let origin = Vec::from_iter((0..axes).map(|_| dice.pick(&[0.0, -3.0, 178_460.0])));
            let spacing = Vec::from_iter((0..axes).map(|_| step * dice.pick(&[1.0, 1.0, 1.5])));
            features.push("coordinates");
            if dice.chance(0.3) {
                let mut places = Vec::new();
                for place in sites.places() {
                    let moved = |k: usize| place[k] + dice.whole(-7..=7) / 16.0;
                    let moved: Vec<f64> = (0..axes).map(moved).collect();
                    places.push(Vec::from_iter(
                        (0..axes).map(|k| origin[k] + step * moved[k]),
                    ));
                }
                sites = Sites::Scattered(places);
                features.push("scattered sites");
            } else {
                sites = Sites::Grid {
                    shape,
                    origin,
                    spacing,
                };
            }
        }
        // Values are mostly of the size that the weights suggest, and sometimes far from it.
        let natural = (-f64::from(exponent) / 2.0 * 10_f64.log2()).round();
        let unit = dice
            .pick(&[natural, natural, natural, natural + 10.0, 0.0])
            .exp2();
        // Means of blocks with a side of three are then exact.
        let value = |_| dice.whole(-6..=6) * 81.0 / 256.0 * unit;
        Self {
            truth: (0..sites.len()).map(value).collect(),
            case: Case {
                scalar,
                statement,
                sites,
                boundary,
                terms: Vec::new(),
                constraints: Vec::new(),
                features,
                seed,
            },
            unit,
            dice,
            weight: 1.0,
        }
    }

    /// Adds the part's own feature, or another if the case cannot take that.
    fn add(&mut self, table: &[Feature], part: Part, exponent: i32) {
        self.weight = 10_f64.powi(exponent);
        self.dice = Dice::new(part.seed);
        let mut row = part.row % table.len();
        for _ in 0..100 {
            let (name, add) = table[row];
            if add(self).is_some() {
                return self.case.features.push(name);
            }
            row = self.dice.count(0..=table.len() - 1);
        }
    }

    fn note_if(&mut self, holds: bool, feature: &'static str) -> bool {
        self.case.features.extend(holds.then_some(feature));
        holds
    }

    /// Takes an option with this chance.
    fn option(&mut self, chance: f64, feature: &'static str) -> bool {
        let holds = self.dice.chance(chance);
        self.note_if(holds, feature)
    }

    fn by(&self, statement: Statement) -> Option<()> {
        (self.case.statement == statement).then_some(())
    }

    fn grid(&self) -> Option<Vec<usize>> {
        matches!(self.case.sites, Sites::Grid { .. }).then(|| self.case.sites.shape())
    }

    /// About the distance between neighbouring sites.
    fn step(&self) -> f64 {
        match &self.case.sites {
            Sites::Grid { spacing, .. } => spacing[0],
            Sites::Scattered(places) => {
                let gaps = places[0].iter().zip(&places[1]).map(|(a, b)| (a - b).abs());
                gaps.fold(0.0, f64::max).log2().round().exp2()
            }
        }
    }

    /// The lowest and the highest coordinate of the sites.
    fn extent(&self, axis: usize) -> [f64; 2] {
        let along = Vec::from_iter(self.case.sites.places().iter().map(|place| place[axis]));
        [f64::min, f64::max].map(|outer| along.iter().copied().fold(along[0], outer))
    }

    /// Normals of this size, with the digits of the scalar.
    fn normals(&mut self, len: usize, size: f64) -> Vec<f64> {
        let value = |_| self.case.scalar.round(size * self.dice.normal());
        (0..len).map(value).collect()
    }
}
