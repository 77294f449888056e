//! The upward sweep in information form: a multifrontal Cholesky factorisation.
//!
//! A node sums its rows of `Q` and its children's messages into a front `[F₁₁ F₂₁ᵀ; F₂₁ F₂₂]`, factors
//! `F₁₁ = L Lᵀ`, keeps `L` and `C = F₂₁ L⁻ᵀ`, and sends its parent the message `F₂₂ − C Cᵀ`.
//! Nodes whose inputs are equal to the last bit form a class, and are factored once.

use std::collections::HashMap;
use std::sync::Arc;

use faer::Accum;
use faer::prelude::*;

use super::recursion::{Recursion, Stage};
use super::structure::{Run, Structure};
use crate::error::error;
use crate::field::kernels::{threads_for, vectorised};
use crate::linalg::sparse::{self, Sparse};
use crate::{Real, Result};

/// Whether to look for identical subtrees.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Sharing {
    None,
    IdenticalSubtrees,
}

/// The recursion that draws from `N(0, matrix⁻¹)`, and the log-determinant of `matrix`.
pub(crate) fn eliminate<T: Real>(
    tree: &Arc<Structure>,
    matrix: &Sparse,
    sharing: Sharing,
) -> Result<(Recursion<T>, f64)> {
    let mut entries = Entries::new(tree, matrix);
    let (class_of, classes) = classify(tree, &mut entries, sharing);
    let panels: usize =
        classes.iter().map(|members| tree.sizes(members[0])).map(|(own, boundary)| own * (own + boundary)).sum();
    // A few messages of the largest front's size are alive at once.
    crate::memory::require(
        size_of::<T>() as f64 * (panels as f64 + 3.0 * (tree.largest_front() as f64).powi(2)),
        "the factor",
    )?;
    let mut readers = vec![0usize; classes.len()];
    for members in &classes {
        tree.children(members[0]).iter().for_each(|&child| readers[class_of[child]] += 1);
    }
    let mut messages: Vec<Vec<T>> = Vec::with_capacity(classes.len());
    let (mut pool, mut runs) = (Pool(Vec::new()), Vec::new());
    let (mut stages, mut log_det) = (Vec::with_capacity(classes.len()), 0.0);
    for members in classes {
        let node = members[0];
        let (own, boundary) = tree.sizes(node);
        let height = own + boundary;
        let mut gather = |target: &mut [T], first: usize, end: usize| {
            for &child in tree.children(node) {
                tree.runs(child, &mut runs);
                add_message(target, first..end, height - first, &messages[class_of[child]], &runs);
            }
        };

        let mut panel = vec![T::zero(); height * own];
        entries.of(node).iter().for_each(|&(place, value)| panel[place] = T::of(value));
        gather(&mut panel, 0, own);

        let par = threads_for(own * height * height);
        let (mut lower, mut coupling) =
            MatMut::from_column_major_slice_mut(&mut panel, height, own).split_at_row_mut(own);
        T::cholesky(lower.rb_mut(), par).map_err(|pivot| {
            error!(NotPositiveDefinite, "the pivot of unknown {} is not positive", tree.front(node)[pivot])
        })?;
        log_det += 2.0 * members.len() as f64 * (0..own).map(|at| lower[(at, at)].widen().ln()).sum::<f64>();
        T::solve_lower(lower.rb(), coupling.rb_mut().transpose_mut(), par);

        // Writing `−C Cᵀ` first spares the message a pass of zeros.
        let mut message = pool.take(boundary * boundary);
        let square = MatMut::from_column_major_slice_mut(&mut message[..boundary * boundary], boundary, boundary);
        T::lower_product(square, Accum::Replace, coupling.rb(), coupling.rb().transpose(), -T::one(), par);
        gather(&mut message, own, height);

        for class in tree.children(node).iter().map(|&child| class_of[child]) {
            readers[class] -= 1;
            if readers[class] == 0 {
                pool.0.push(std::mem::take(&mut messages[class]));
            }
        }
        messages.push(message);
        stages.push(Stage::from_factor(members, own, panel));
    }
    Ok((Recursion::new(tree.clone(), stages), log_det))
}

/// Each node's class, and each class's nodes. A class comes after the classes of its children.
fn classify(tree: &Structure, entries: &mut Entries, sharing: Sharing) -> (Vec<usize>, Vec<Vec<usize>>) {
    let (mut class_of, mut classes) = (vec![0; tree.len()], Vec::<Vec<usize>>::new());
    let (mut known, mut inputs) = (HashMap::<Vec<u64>, usize>::new(), Vec::new());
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
            let entries = entries.of(node);
            entries.sort_unstable_by_key(|entry| entry.0);
            inputs.extend(entries.iter().flat_map(|&(place, value)| [place as u64, value.to_bits()]));
            match known.get(&inputs) {
                Some(&earlier) => class = earlier,
                None => drop(known.insert(inputs.clone(), class)),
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
struct Entries<'a> {
    tree: &'a Structure,
    matrix: &'a Sparse,
    /// Each site's place in the current front; zero elsewhere, counting from one.
    places: Vec<u32>,
    found: Vec<(usize, f64)>,
}

impl<'a> Entries<'a> {
    fn new(tree: &'a Structure, matrix: &'a Sparse) -> Self {
        Self { tree, matrix, places: vec![0; tree.size()], found: Vec::new() }
    }

    /// The entries on and below the diagonal, by their place in the node's column-major panel.
    fn of(&mut self, node: usize) -> &mut [(usize, f64)] {
        let front = self.tree.front(node);
        front.iter().zip(1..).for_each(|(&site, place)| self.places[site as usize] = place);
        self.found.clear();
        for (column, &site) in front[..self.tree.sizes(node).0].iter().enumerate() {
            for (other, value) in sparse::row(self.matrix, site as usize) {
                let place = self.places[other] as usize;
                if place > column {
                    self.found.push((column * front.len() + place - 1, value));
                }
            }
        }
        front.iter().for_each(|&site| self.places[site as usize] = 0);
        &mut self.found
    }
}

/// Adds the part of a child's message that falls in `columns` of its parent's front.
///
/// `target` holds those columns from their first diagonal entry down, `height` rows each. Both
/// matrices store only their lower triangle, so a block that lands above the diagonal is transposed.
fn add_message<T: Real>(target: &mut [T], columns: std::ops::Range<usize>, height: usize, message: &[T], runs: &[Run]) {
    let size = runs.last().map_or(0, |run| run.start + run.len);
    let first = columns.start;
    vectorised(
        #[inline(always)]
        || {
            for (index, across) in runs.iter().enumerate() {
                for column in 0..across.len {
                    let source = &message[(across.start + column) * size..][..size];
                    let slot = across.slot + column;
                    let diagonal = Run { start: across.start + column, slot, len: across.len - column };
                    for down in std::iter::once(&diagonal).chain(&runs[index + 1..]) {
                        if !columns.contains(&slot.min(down.slot)) {
                            continue;
                        }
                        let values = &source[down.start..][..down.len];
                        if down.slot >= slot {
                            let target = &mut target[(slot - first) * height + down.slot - first..][..down.len];
                            target.iter_mut().zip(values).for_each(|(target, &value)| *target += value);
                        } else {
                            let target = target[(down.slot - first) * height + slot - first..].iter_mut();
                            target.step_by(height).zip(values).for_each(|(target, &value)| *target += value);
                        }
                    }
                }
            }
        },
    );
}

/// Spent messages. Reusing them avoids the page faults of fresh memory.
struct Pool<T>(Vec<Vec<T>>);

impl<T: Real> Pool<T> {
    /// At least `len` arbitrary values.
    fn take(&mut self, len: usize) -> Vec<T> {
        // A small message must not tie up a large buffer.
        let fits = (0..self.0.len()).filter(|&at| (len..=4 * len).contains(&self.0[at].len()));
        match fits.min_by_key(|&at| self.0[at].len()) {
            Some(at) => self.0.swap_remove(at),
            None => {
                if self.0.len() > 32 {
                    self.0.remove(0);
                }
                vec![T::zero(); len]
            }
        }
    }
}
