//! Builds a realised tree from the root down: each node's state `F(s)`, and its measurements.
//!
//! `layout.rs` chooses the boxes and their pixels, and `realisation.rs` turns states into the
//! matrices of Fieguth's (14).
//!
//! A measurement goes down to the leaves that hold all its pixels. If it straddles a cut, it stays
//! at that node as one more value of the state, which the boxes that it covers inherit. Where boxes
//! overlap, they divide its precision between them, so that it counts once in all.

use std::collections::HashMap;

use nalgebra::{DMatrix, DVector};

use super::layout::{Layout, Region};
use super::model::{CheckedNode, TreeModel};
use super::realisation::{Functional, ParentFactor, Prior};
use crate::Result;
use crate::error::ensure;
use crate::model::Split;

/// A node of this size takes about a gigabyte and a minute.
const MAX_STATE: usize = 6000;

/// A value of a leaf's state, which is added into the field.
pub(super) struct LeafValue {
    /// Its place among all the states' values.
    pub place: usize,
    pub pixel: usize,
    /// Less than one where boxes overlap. A pixel's weights sum to one.
    pub weight: f64,
}

/// A measurement, and the fraction of its precision that belongs to one box.
#[derive(Clone, Copy)]
struct Share {
    datum: usize,
    fraction: f64,
}

/// The rows of `F(s)`.
#[derive(Default)]
struct State {
    rows: Vec<Functional>,
    places: HashMap<Functional, usize>,
}

impl State {
    /// Adds a row, unless the state has it already.
    fn insert(&mut self, row: Functional) {
        if !self.places.contains_key(&row) {
            self.places.insert(row, self.rows.len());
            self.rows.push(row);
        }
    }
}

/// What a node needs of its parent. The default stands above the root.
#[derive(Default)]
struct Parent {
    node: Option<usize>,
    state: State,
    factor: ParentFactor,
}

struct Builder<'a> {
    layout: Layout<'a>,
    split: &'a Split,
    prior: Prior<'a>,
    nodes: Vec<CheckedNode>,
    /// The number of values in all the states so far.
    size: usize,
    leaves: Vec<LeafValue>,
}

/// The tree model of a prior and its data, and the values that make up the field.
pub(super) fn realise(layout: Layout, split: &Split) -> Result<(TreeModel, Vec<LeafValue>)> {
    let region = Region::whole(layout.grid);
    let data = (0..split.data.len())
        .map(|datum| Share {
            datum,
            fraction: 1.0,
        })
        .collect();
    let mut builder = Builder {
        prior: Prior::new(split, layout.grid),
        layout,
        split,
        nodes: Vec::new(),
        size: 0,
        leaves: Vec::new(),
    };
    builder.add(&Parent::default(), &region, data)?;
    let order = (0..builder.nodes.len()).collect();
    Ok((
        TreeModel::from_checked(builder.nodes, order),
        builder.leaves,
    ))
}

impl Builder<'_> {
    /// Adds the node of a box, and all below it.
    fn add(&mut self, parent: &Parent, region: &Region, data: Vec<Share>) -> Result<()> {
        let (pixels, children) = self.layout.split(region, parent.node.is_none());
        let is_leaf = children.is_empty();
        let (kept, passed) = self.distribute(data, &children);
        let straddling = if is_leaf { &[][..] } else { &kept };
        let state = self.state(&parent.state, region, &pixels, straddling)?;

        let copies: Vec<Option<usize>> = state
            .rows
            .iter()
            .map(|row| parent.state.places.get(row).copied())
            .collect();
        let own = &state.rows[copies.iter().flatten().count()..];
        let (a, b) = self
            .prior
            .a_and_b(own, &parent.state.rows, &parent.factor)?;
        self.nodes.push(CheckedNode {
            parent: parent.node,
            copies,
            a,
            b: Some(b),
            mu: DVector::zeros(own.len()),
            measurements: self.measurements(&state, &kept),
        });

        let first = self.size;
        self.size += state.rows.len();
        if is_leaf {
            for pixel in pixels {
                self.leaves.push(LeafValue {
                    place: first + state.places[&Functional::Pixel(pixel)],
                    pixel,
                    weight: region.share(self.prior.coordinates(pixel)),
                });
            }
            return Ok(());
        }
        let this = Parent {
            node: Some(self.nodes.len() - 1),
            factor: self.prior.factor(&state.rows)?,
            state,
        };
        for (child, data) in children.iter().zip(passed) {
            self.add(&this, child, data)?;
        }
        Ok(())
    }

    /// `F(s)`: first the parent's values that touch the box, and then the node's own, which are the
    /// new `pixels` and the measurements that straddle its cut.
    fn state(
        &self,
        parent: &State,
        region: &Region,
        pixels: &[usize],
        straddling: &[Share],
    ) -> Result<State> {
        let near = |pixel: usize| self.layout.touches(region, self.prior.coordinates(pixel));
        let mut state = State::default();
        for &row in &parent.rows {
            let touches = match row {
                Functional::Pixel(pixel) => near(pixel),
                Functional::Datum(datum) => {
                    self.split.data[datum].row.iter().any(|entry| near(entry.0))
                }
            };
            if touches {
                state.insert(row);
            }
        }
        for &pixel in pixels {
            state.insert(Functional::Pixel(pixel));
        }
        for share in straddling {
            state.insert(Functional::Datum(share.datum));
        }
        ensure!(
            state.rows.len() <= MAX_STATE,
            TooLarge,
            "a state would hold {} values, and the limit is {MAX_STATE}; thin the boundaries",
            state.rows.len()
        );
        Ok(state)
    }

    /// The measurements that stay at a node, and those that go down to each child.
    fn distribute(&self, data: Vec<Share>, children: &[Region]) -> (Vec<Share>, Vec<Vec<Share>>) {
        let mut kept = Vec::new();
        let mut passed = vec![Vec::new(); children.len()];
        for share in data {
            // A child's weight is its least share of the datum's pixels: zero if it lacks one.
            let weight = |child: &Region| {
                let row = self.split.data[share.datum].row.iter();
                row.map(|&(pixel, _)| child.share(self.prior.coordinates(pixel)))
                    .fold(1.0, f64::min)
            };
            let weights: Vec<f64> = children.iter().map(weight).collect();
            let total: f64 = weights.iter().sum();
            if total == 0.0 {
                kept.push(share);
            }
            for (passed, weight) in passed.iter_mut().zip(weights) {
                if weight > 0.0 {
                    let fraction = share.fraction * weight / total;
                    passed.push(Share { fraction, ..share });
                }
            }
        }
        (kept, passed)
    }

    /// The whitened rows `R^−½ [C m]` of (5), with `C` written in terms of the state.
    fn measurements(&self, state: &State, data: &[Share]) -> DMatrix<f64> {
        let size = state.rows.len();
        let mut rows = DMatrix::zeros(data.len(), size + 1);
        for (mut row, share) in rows.row_iter_mut().zip(data) {
            let datum = &self.split.data[share.datum];
            let scale = (share.fraction * datum.precision).sqrt();
            if let Some(&place) = state.places.get(&Functional::Datum(share.datum)) {
                row[place] = scale;
            } else {
                for &(pixel, weight) in &datum.row {
                    row[state.places[&Functional::Pixel(pixel)]] = scale * weight;
                }
            }
            row[size] = scale * datum.value;
        }
        rows
    }
}
