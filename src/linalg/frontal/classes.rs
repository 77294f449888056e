//! Finds the nodes whose inputs are equal to the last bit, so that they can share one
//! factorisation.
//!
//! A node's inputs are its sizes, its entries of the matrix, its children's classes, and the places
//! of their boundaries in its front. By induction from the leaves, equal inputs give equal factors
//! and messages. A stationary stencil on a grid leaves only a few classes at each level.

use std::collections::HashMap;

use rayon::prelude::*;

use super::structure::Structure;
use crate::linalg::sparse::{self, Sparse};

/// Fewer nodes than this do not repay waking a thread.
const MIN_PIECE: usize = 2048;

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
    let own_inputs = (sharing == Sharing::IdenticalSubtrees).then(|| own_inputs(tree, matrix));
    let mut known = Numbering::default();
    let mut inputs = Vec::new();
    for &node in tree.postorder() {
        let mut class = classes.len();
        if let Some(own_inputs) = &own_inputs {
            inputs.clear();
            inputs.push(own_inputs[node] as u64);
            inputs.extend(
                tree.children(node)
                    .iter()
                    .map(|&child| class_of[child] as u64),
            );
            class = known.number(&inputs);
        }
        if class == classes.len() {
            classes.push(Vec::new());
        }
        class_of[node] = class;
        classes[class].push(node);
    }
    (class_of, classes)
}

/// Numbers different lists in the order in which they come.
#[derive(Default)]
struct Numbering(HashMap<Vec<u64>, usize>);

impl Numbering {
    fn number(&mut self, list: &[u64]) -> usize {
        if let Some(&number) = self.0.get(list) {
            return number;
        }
        self.0.insert(list.to_vec(), self.0.len());
        self.0.len() - 1
    }
}

/// For each node, a number that stands for all its inputs but its children's classes.
fn own_inputs(tree: &Structure, matrix: &Sparse) -> Vec<usize> {
    let of_piece = |numbers: &mut [usize], first: usize| {
        let (mut entries, mut known) = (Entries::new(tree), Numbering::default());
        let mut inputs = Vec::new();
        for (number, node) in numbers.iter_mut().zip(first..) {
            let (own, boundary) = tree.sizes(node);
            inputs.clear();
            inputs.extend([own, boundary, tree.children(node).len()].map(|count| count as u64));
            for &child in tree.children(node) {
                inputs.push(tree.slots(child).len() as u64);
                inputs.extend(tree.slots(child).iter().map(|&slot| u64::from(slot)));
            }
            let entries = entries.of(matrix, node);
            entries.sort_unstable_by_key(|entry| entry.0);
            for &(place, value) in &*entries {
                inputs.extend([place as u64, value.to_bits()]);
            }
            *number = known.number(&inputs);
        }
        known
    };
    let mut numbers = vec![0; tree.len()];
    let piece = tree
        .len()
        .div_ceil(rayon::current_num_threads())
        .max(MIN_PIECE);
    let pieces = numbers.par_chunks_mut(piece).enumerate();
    let of_pieces: Vec<_> = pieces
        .map(|(at, numbers)| of_piece(numbers, at * piece))
        .collect();
    // Each thread has numbered its own piece.
    let mut known = HashMap::new();
    for (numbers, Numbering(of_piece)) in numbers.chunks_mut(piece).zip(of_pieces) {
        let mut shared = vec![0; of_piece.len()];
        for (inputs, number) in of_piece {
            let next = known.len();
            shared[number] = *known.entry(inputs).or_insert(next);
        }
        for number in numbers {
            *number = shared[*number];
        }
    }
    numbers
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
        let own = &front[..self.tree.sizes(node).0];
        // A mesh's rows may lie anywhere in memory.
        for &site in own {
            sparse::prefetch_row(matrix, site as usize);
        }
        for (&site, place) in front.iter().zip(1..) {
            self.places[site as usize] = place;
        }
        self.found.clear();
        for (column, &site) in own.iter().enumerate() {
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
