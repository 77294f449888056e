//! From a covariance and a choice of states to a tree model: Fieguth's (15) to (17).
//!
//! States are `z(s) = F(s) z`, so their covariances `P(s, t) = F(s) P F(t)ᵀ` need only single entries of `P`.
//! Then `A = P(s, p) P(p, p)⁻¹` and `B Bᵀ = P(s, s) − A P(p, s)`. A measurement goes down to the leaves that hold
//! all its pixels. If it straddles a cut, it stays at that node, as one more value of its state, which the boxes that it covers inherit.

use std::collections::HashMap;

use faer::{MatMut, Par};
use nalgebra::{DMatrix, DVector};

use super::TreeModel;
use super::layout::{Layout, Region};
use super::model::Link;
use crate::Result;
use crate::error::ensure;
use crate::field::kernels::Kernels;
use crate::field::shape;
use crate::linalg::dense::Root;
use crate::model::Split;

/// A node of this size takes about a gigabyte and a minute.
const MAX_STATE: usize = 6000;

/// A variance left over after conditioning, against the variance before, that is taken for round-off.
const ROUND_OFF: f64 = 1e-7;

/// One row of `F(s)`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Value {
    Pixel(usize),
    /// What a measurement measures.
    Datum(usize),
}

/// The tree, and for each value of its states that is drawn into the field: its place, its pixel and its share.
pub(super) struct Realisation {
    pub model: TreeModel,
    pub outputs: Vec<(usize, usize, f64)>,
}

struct Builder<'a> {
    layout: Layout<'a>,
    split: &'a Split,
    /// Each pixel's coordinates, end to end.
    coordinates: Vec<usize>,
    links: Vec<Link>,
    /// The values in all states so far.
    size: usize,
    outputs: Vec<(usize, usize, f64)>,
}

/// A parent's state, with the factor of the covariance of those values that determine it.
#[derive(Default)]
struct Parent {
    node: Option<usize>,
    values: Vec<Value>,
    pivots: Vec<usize>,
    lower: Vec<f64>,
}

pub(super) fn realise(layout: Layout, split: &Split) -> Result<Realisation> {
    let (region, mut coordinates) = (Region::whole(layout.grid), Vec::new());
    shape::for_each(layout.grid, |at| coordinates.extend_from_slice(at));
    let mut builder = Builder {
        layout,
        split,
        coordinates,
        links: Vec::new(),
        size: 0,
        outputs: Vec::new(),
    };
    builder.add(
        &Parent::default(),
        &region,
        (0..split.data.len()).map(|datum| (datum, 1.0)).collect(),
    )?;
    let order = (0..builder.links.len()).collect();
    Ok(Realisation {
        model: TreeModel::from_links(builder.links, order),
        outputs: builder.outputs,
    })
}

impl Builder<'_> {
    fn at(&self, pixel: usize) -> &[usize] {
        &self.coordinates[pixel * self.layout.grid.len()..][..self.layout.grid.len()]
    }

    fn covariance(&self, a: Value, b: Value) -> f64 {
        match (a, b) {
            (Value::Pixel(a), Value::Pixel(b)) => {
                self.split.covariance.between(self.at(a), self.at(b))
            }
            (Value::Datum(datum), other) | (other, Value::Datum(datum)) => self.split.data[datum]
                .row
                .iter()
                .map(|&(pixel, weight)| weight * self.covariance(Value::Pixel(pixel), other))
                .sum(),
        }
    }

    fn covariances(&self, rows: &[Value], columns: &[Value]) -> DMatrix<f64> {
        DMatrix::from_fn(rows.len(), columns.len(), |row, column| {
            self.covariance(rows[row], columns[column])
        })
    }

    /// Adds a node and all below it. Each datum comes with the share of its precision that belongs to this box.
    fn add(&mut self, parent: &Parent, region: &Region, data: Vec<(usize, f64)>) -> Result<()> {
        let (pixels, children) = self.layout.split(region, parent.node.is_none());
        let (mut here, mut passed) = (Vec::new(), vec![Vec::new(); children.len()]);
        for (datum, share) in data {
            let least = |child: &Region| {
                self.split.data[datum]
                    .row
                    .iter()
                    .map(|entry| child.share(self.at(entry.0)))
                    .fold(1.0, f64::min)
            };
            let claims: Vec<f64> = children.iter().map(least).collect();
            let total: f64 = claims.iter().sum();
            here.extend((total == 0.0).then_some((datum, share)));
            passed
                .iter_mut()
                .zip(claims)
                .filter(|claim| claim.1 > 0.0)
                .for_each(|(passed, claim)| passed.push((datum, share * claim / total)));
        }
        let near = |pixel: usize| self.layout.touches(region, self.at(pixel));
        let touching = |value: &&Value| match **value {
            Value::Pixel(pixel) => near(pixel),
            Value::Datum(datum) => self.split.data[datum].row.iter().any(|entry| near(entry.0)),
        };
        let mut values: Vec<Value> = parent.values.iter().filter(touching).copied().collect();
        let mut places: HashMap<Value, usize> = values.iter().copied().zip(0..).collect();
        let coarse = here
            .iter()
            .filter(|_| !children.is_empty())
            .map(|datum| Value::Datum(datum.0));
        let copied = values.len();
        for value in pixels.iter().copied().map(Value::Pixel).chain(coarse) {
            places
                .entry(value)
                .or_insert_with(|| (values.len(), values.push(value)).0);
        }
        ensure!(
            values.len() <= MAX_STATE,
            TooLarge,
            "a state would hold {} values, and the limit is {MAX_STATE}; thin the boundaries",
            values.len()
        );

        let mut whitened = DMatrix::zeros(here.len(), values.len() + 1);
        for (mut row, &(datum, share)) in whitened.row_iter_mut().zip(&here) {
            let (measured, scale) = (
                &self.split.data[datum],
                (share * self.split.data[datum].precision).sqrt(),
            );
            match places.get(&Value::Datum(datum)) {
                Some(&place) => row[place] = scale,
                None => measured.row.iter().for_each(|&(pixel, weight)| {
                    row[places[&Value::Pixel(pixel)]] = scale * weight
                }),
            }
            row[values.len()] = scale * measured.value;
        }
        let sources: HashMap<Value, usize> = parent.values.iter().copied().zip(0..).collect();
        let copies = values
            .iter()
            .enumerate()
            .map(|(place, value)| (place < copied).then(|| sources[value]))
            .collect();
        let (transition, noise) = self.conditional(parent, &values[copied..])?;
        self.links.push(Link {
            parent: parent.node,
            copies,
            offset: DVector::zeros(transition.nrows()),
            transition,
            noise: Some(noise),
            data: whitened,
        });

        let first = self.size;
        self.size += values.len();
        if children.is_empty() {
            let outputs: Vec<_> = pixels
                .iter()
                .map(|&pixel| {
                    (
                        first + places[&Value::Pixel(pixel)],
                        pixel,
                        region.share(self.at(pixel)),
                    )
                })
                .collect();
            self.outputs.extend(outputs);
            return Ok(());
        }
        let root = Root::new(
            self.covariances(&values, &values).as_slice(),
            values.len(),
            "the prior's covariance",
        )?;
        let (pivots, lower) = root.pivot_triangle();
        let this = Parent {
            node: Some(self.links.len() - 1),
            values,
            pivots,
            lower,
        };
        children
            .iter()
            .zip(passed)
            .try_for_each(|(child, data)| self.add(&this, child, data))
    }

    /// `A` and `B` for the values that are not copies.
    fn conditional(
        &self,
        parent: &Parent,
        fresh: &[Value],
    ) -> Result<(DMatrix<f64>, DMatrix<f64>)> {
        let (known, rank) = (
            parent
                .pivots
                .iter()
                .map(|&pivot| parent.values[pivot])
                .collect::<Vec<_>>(),
            parent.pivots.len(),
        );
        let (lower, mut gains) = (
            faer::MatRef::from_column_major_slice(&parent.lower, rank, rank),
            self.covariances(&known, fresh),
        );
        f64::solve_lower(
            lower,
            MatMut::from_column_major_slice_mut(gains.as_mut_slice(), rank, fresh.len()),
            Par::Seq,
        );
        let before = self.covariances(fresh, fresh);
        let left = &before - gains.transpose() * &gains;
        f64::solve_upper(
            lower.transpose(),
            MatMut::from_column_major_slice_mut(gains.as_mut_slice(), rank, fresh.len()),
            Par::Seq,
        );
        let mut transition = DMatrix::zeros(fresh.len(), parent.values.len());
        parent
            .pivots
            .iter()
            .zip(gains.row_iter())
            .for_each(|(&pivot, gains)| transition.set_column(pivot, &gains.transpose()));
        if let Ok(root) = Root::new(left.as_slice(), fresh.len(), "") {
            return Ok((
                transition,
                DMatrix::from_column_slice(fresh.len(), root.rank(), root.columns()),
            ));
        }
        // A very smooth prior leaves only round-off along some directions, of either sign.
        let eigen = left.symmetric_eigen();
        let least = eigen.eigenvalues.min();
        ensure!(
            least >= -ROUND_OFF * before.amax(),
            NotPositiveDefinite,
            "the prior's covariance is not positive semidefinite: a conditional variance is {least:.2e}"
        );
        Ok((
            transition,
            eigen.eigenvectors
                * DMatrix::from_diagonal(&eigen.eigenvalues.map(|value| value.max(0.0).sqrt())),
        ))
    }
}
