//! The index work of the smoother: one number for each distinct value in a tree's states.
//!
//! A child often copies values of its parent's state. A copy is not drawn again: it shares the
//! *site* of its source. Every other value is its node's *own*, and gets a new site. The nodes that
//! have own values become the fronts of a [`Structure`], on which the recursion runs.

use super::model::TreeModel;
use crate::Result;
use crate::error::ensure;
use crate::linalg::frontal::{Front, Structure};

pub(super) struct Numbering {
    /// The number of distinct sites.
    pub count: usize,
    /// The site of each value of each state, in the order of [`TreeModel::span`].
    pub sites: Vec<u32>,
    /// Children before parents. A front's boundary is the whole state of its node's parent.
    pub fronts: Vec<Front>,
    /// Each node's place in `fronts`, unless its state holds only copies.
    pub front_of: Vec<Option<usize>>,
}

impl Numbering {
    pub(super) fn new(model: &TreeModel) -> Result<Self> {
        ensure!(
            model.size() < u32::MAX as usize,
            TooLarge,
            "the tree has too many state values"
        );
        let total = model.nodes.iter().filter(|node| node.a.nrows() > 0).count();
        let mut count = 0;
        let mut sites = vec![0; model.size()];
        let mut fronts = Vec::new();
        let mut front_of = vec![None; model.nodes()];
        // The front of each node or, if it has none, that of its nearest ancestor that has one.
        let mut nearest_front = vec![None; model.nodes()];
        for &s in &model.order {
            let node = &model.nodes[s];
            let (boundary, parent) = match node.parent {
                Some(ps) => (sites[model.span(ps)].to_vec(), nearest_front[ps]),
                None => (Vec::new(), None),
            };
            let mut own = Vec::new();
            for (site, copy) in sites[model.span(s)].iter_mut().zip(&node.copies) {
                if let Some(source) = *copy {
                    *site = boundary[source];
                } else {
                    *site = count;
                    own.push(count);
                    count += 1;
                }
            }
            if !own.is_empty() {
                // The place that this front will have once the list is reversed.
                front_of[s] = Some(total - 1 - fronts.len());
                fronts.push(Front {
                    own,
                    boundary,
                    parent,
                });
            }
            nearest_front[s] = front_of[s].or(parent);
        }
        fronts.reverse();
        Ok(Self {
            count: count as usize,
            sites,
            fronts,
            front_of,
        })
    }

    pub(super) fn structure(&self) -> Structure {
        Structure::from_fronts(self.count, &self.fronts)
    }
}
