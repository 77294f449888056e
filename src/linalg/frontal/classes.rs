//! Finds the nodes whose inputs are equal to the last bit, so that they can share one
//! factorisation.
//!
//! A node's inputs are its sizes, its entries of the matrix, its children's classes, and the places
//! of their boundaries in its front. By induction from the leaves, equal inputs give equal factors
//! and messages. A stationary stencil on a grid leaves only a few classes at each level.

use std::collections::HashMap;

use super::structure::Structure;
use crate::linalg::sparse::{self, Sparse};

/// Whether to look for identical subtrees.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Sharing {
    None,
    IdenticalSubtrees,
}

/// Each node's class, and each class's nodes. A class comes after the classes of its children.
pub(super) fn classify(
    tree: &Structure,
    matrix: &Sparse,
    sharing: Sharing,
) -> (Vec<usize>, Vec<Vec<usize>>) {
    let mut class_of = vec![0; tree.len()];
    let mut classes = Vec::<Vec<usize>>::new();
    let mut entries = Entries::new(tree);
    let mut known = HashMap::<Vec<u64>, usize>::new();
    let mut inputs = Vec::new();
    for &node in tree.postorder() {
        let mut class = classes.len();
        if sharing == Sharing::IdenticalSubtrees {
            let (own, boundary) = tree.sizes(node);
            inputs.clear();
            inputs.extend([own, boundary, tree.children(node).len()].map(|count| count as u64));
            for &child in tree.children(node) {
                inputs.push(class_of[child] as u64);
                inputs.extend(tree.slots(child).iter().map(|&slot| u64::from(slot)));
            }
            let entries = entries.of(matrix, node);
            entries.sort_unstable_by_key(|entry| entry.0);
            inputs.extend(
                entries
                    .iter()
                    .flat_map(|&(place, value)| [place as u64, value.to_bits()]),
            );
            match known.get(&inputs) {
                Some(&earlier) => class = earlier,
                None => {
                    known.insert(inputs.clone(), class);
                }
            }
        }
        if class == classes.len() {
            classes.push(Vec::new());
        }
        class_of[node] = class;
        classes[class].push(node);
    }
    (class_of, classes)
}

/// Finds the entries of the matrix that belong to a node.
pub(super) struct Entries<'a> {
    tree: &'a Structure,
    /// Each site's place in the current front, counting from one. It is zero outside the front.
    places: Vec<u32>,
    found: Vec<(usize, f64)>,
}

impl<'a> Entries<'a> {
    pub(super) fn new(tree: &'a Structure) -> Self {
        Self {
            tree,
            places: vec![0; tree.size()],
            found: Vec::new(),
        }
    }

    /// The entries on and below the diagonal, by their place in the node's column-major panel.
    pub(super) fn of(&mut self, matrix: &Sparse, node: usize) -> &mut [(usize, f64)] {
        let front = self.tree.front(node);
        for (&site, place) in front.iter().zip(1..) {
            self.places[site as usize] = place;
        }
        self.found.clear();
        for (column, &site) in front[..self.tree.sizes(node).0].iter().enumerate() {
            for (other, value) in sparse::row(matrix, site as usize) {
                let place = self.places[other] as usize;
                if place > column {
                    self.found.push((column * front.len() + place - 1, value));
                }
            }
        }
        for &site in front {
            self.places[site as usize] = 0;
        }
        &mut self.found
    }
}
