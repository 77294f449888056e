//! The numeric phase: runs the multifrontal Cholesky factorisation over the tree, from the leaves.
//!
//! A node sums its rows of `Q` and its children's messages into a frontal matrix, eliminates its
//! own sites as in `front.rs`, and sends its parent the Schur complement. Nodes whose inputs are
//! equal to the last bit share a *stage*, and are factored once. `log det Q` is the sum of
//! `log det F₁₁` over the nodes.
//!
//! Threads first work on different subtrees, and then together on each of the few large fronts near
//! the root.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, RwLock};

use faer::Par;
use faer::prelude::*;
use rayon::prelude::*;

use super::classes::{Entries, Sharing, classify};
use super::front::eliminate_own;
use super::messages::{Pool, add_message, strips};
use super::recursion::{Form, Recursion, Stage, explicit_panel};
use super::structure::Structure;
use crate::error::error;
use crate::field::kernels::threads_for;
use crate::linalg::sparse::Sparse;
use crate::{Real, Result, memory};

/// Up to this many own sites, a triangular solve is slower than a product with the inverse.
const SMALL_STATE: usize = 64;

/// A front is factored by all threads together if it exceeds one part in this many of a thread's
/// share of the work. A larger value balances the load better, but splits smaller products.
const LARGE_FRONT_PARTS: usize = 32;

/// Batches of leaves for each thread. More balance the load, but each needs its own index of the
/// sites.
const BATCHES_PER_THREAD: usize = 16;

const NO_PANIC: &str = "no other thread has panicked";

/// The recursion that draws from `N(0, matrix⁻¹)`, and the log-determinant of `matrix`.
pub(crate) fn eliminate<T: Real>(
    tree: &Arc<Structure>,
    matrix: &Sparse,
    sharing: Sharing,
) -> Result<(Recursion<T>, f64)> {
    eliminate_sum(tree, matrix, None, sharing)
}

/// The same for the matrix `high + low`, which has more digits than `f64`.
pub(crate) fn eliminate_split<T: Real>(
    tree: &Arc<Structure>,
    high: &Sparse,
    low: &Sparse,
) -> Result<(Recursion<T>, f64)> {
    eliminate_sum(tree, high, Some(low), Sharing::None)
}

fn eliminate_sum<T: Real>(
    tree: &Arc<Structure>,
    matrix: &Sparse,
    low: Option<&Sparse>,
    sharing: Sharing,
) -> Result<(Recursion<T>, f64)> {
    let (stage_of, classes) = classify(tree, matrix, sharing);
    let mut stages = Vec::with_capacity(classes.len());
    let mut total = 0;
    for nodes in classes {
        let (own, boundary) = tree.sizes(nodes[0]);
        let form = if own <= SMALL_STATE {
            Form::Explicit
        } else {
            Form::Factored
        };
        let span = total..total + own * (own + boundary);
        total = span.end;
        stages.push(Stage {
            nodes,
            own,
            form,
            span,
        });
    }
    // A few messages of the largest front's size are alive at once.
    let front = size_of::<T>() as f64 * (tree.largest_front() as f64).powi(2);
    let bytes = (size_of::<T>() * total) as f64 + 3.0 * front;
    // The variances hold a few more, one for each large front on a path from the root.
    memory::require_factor(bytes, 3.0 * front, tree.size(), "the factor")?;
    let mut coefficients = vec![T::zero(); total];
    let log_det = Sweep::new(tree, (matrix, low), &stages, &stage_of, &mut coefficients).run()?;
    Ok((
        Recursion {
            tree: tree.clone(),
            stages,
            stage_of,
            coefficients,
        },
        log_det,
    ))
}

/// The factorisation of one stage.
struct Task<'a, T> {
    stage: &'a Stage,
    panel: Mutex<&'a mut [T]>,
    message: RwLock<Vec<T>>,
    /// The stages that read the message, once for each child of theirs that sends it.
    readers: Vec<usize>,
    /// The readers that have yet to read it. The last one frees it.
    unread: AtomicUsize,
    /// The children whose messages are still to come.
    awaited: AtomicUsize,
    /// One node's share of the log-determinant, or the site of a bad pivot.
    outcome: OnceLock<Result<f64, u32>>,
}

struct Sweep<'a, T> {
    tree: &'a Structure,
    matrix: &'a Sparse,
    low: Option<&'a Sparse>,
    stage_of: &'a [usize],
    tasks: Vec<Task<'a, T>>,
    pool: Pool<T>,
}

impl<'a, T: Real> Sweep<'a, T> {
    fn new(
        tree: &'a Structure,
        (matrix, low): (&'a Sparse, Option<&'a Sparse>),
        stages: &'a [Stage],
        stage_of: &'a [usize],
        mut coefficients: &'a mut [T],
    ) -> Self {
        let mut tasks: Vec<Task<T>> = Vec::with_capacity(stages.len());
        for (index, stage) in stages.iter().enumerate() {
            let children = tree.children(stage.nodes[0]);
            let panel = coefficients.split_off_mut(..stage.span.len());
            for &child in children {
                tasks[stage_of[child]].readers.push(index);
                *tasks[stage_of[child]].unread.get_mut() += 1;
            }
            tasks.push(Task {
                stage,
                panel: Mutex::new(panel.expect("the panels fill the coefficients")),
                message: RwLock::default(),
                readers: Vec::new(),
                unread: AtomicUsize::new(0),
                awaited: AtomicUsize::new(children.len()),
                outcome: OnceLock::new(),
            });
        }
        Self {
            tree,
            matrix,
            low,
            stage_of,
            tasks,
            pool: Pool::default(),
        }
    }

    /// Factors every stage, and returns the log-determinant.
    fn run(&self) -> Result<f64> {
        let costs: Vec<f64> = self
            .tasks
            .iter()
            .map(|task| self.tree.operations_of(task.stage.nodes[0]))
            .collect();
        let total: f64 = costs.iter().sum();
        let threads = threads_for(total as usize).degree();
        let is_large =
            |task: usize| threads > 1 && costs[task] > total / (LARGE_FRONT_PARTS * threads) as f64;
        let is_ready = |task: usize| self.tasks[task].awaited.load(Ordering::Acquire) == 0;
        let leaves: Vec<usize> = (0..self.tasks.len())
            .filter(|&task| is_ready(task) && !is_large(task))
            .collect();
        // First the small fronts: a thread climbs from its leaves while it finds parents ready.
        let climb = |leaves: &[usize]| {
            let mut entries = Entries::new(self.tree);
            let mut ready = leaves.to_vec();
            ready.reverse();
            while let Some(task) = ready.pop() {
                self.complete(task, &mut entries, Par::Seq, |next| {
                    if !is_large(next) {
                        ready.push(next);
                    }
                });
            }
        };
        match threads {
            1 => climb(&leaves),
            _ => leaves
                .par_chunks(leaves.len() / (BATCHES_PER_THREAD * threads) + 1)
                .with_max_len(1)
                .for_each(climb),
        }
        // Then the rest in order, each with all the threads.
        let mut entries = Entries::new(self.tree);
        let mut log_det = 0.0;
        for (index, task) in self.tasks.iter().enumerate() {
            // Every earlier stage has succeeded, so this one can run. The first bad pivot does not
            // depend on threads.
            if task.outcome.get().is_none() {
                self.complete(
                    index,
                    &mut entries,
                    threads_for(costs[index] as usize),
                    drop,
                );
            }
            let bad_pivot = |site| {
                error!(
                    NotPositiveDefinite,
                    "the pivot of unknown {site} is not positive"
                )
            };
            log_det += task.stage.nodes.len() as f64 * task.outcome.wait().map_err(bad_pivot)?;
        }
        Ok(log_det)
    }

    /// Does a task, and tells `now_ready` of those that waited for it alone.
    fn complete(
        &self,
        task: usize,
        entries: &mut Entries,
        par: Par,
        mut now_ready: impl FnMut(usize),
    ) {
        let task = &self.tasks[task];
        let outcome = task.outcome.get_or_init(|| self.factor(task, entries, par));
        if outcome.is_err() {
            return;
        }
        for &reader in &task.readers {
            if self.tasks[reader].awaited.fetch_sub(1, Ordering::AcqRel) == 1 {
                now_ready(reader);
            }
        }
    }

    /// Assembles and factors one front. Returns `log det F₁₁`, or the site of a bad pivot.
    fn factor(&self, task: &Task<T>, entries: &mut Entries, par: Par) -> Result<f64, u32> {
        let node = task.stage.nodes[0];
        let panel = &mut **task.panel.lock().expect(NO_PANIC);
        let (own, boundary) = self.tree.sizes(node);
        let height = own + boundary;
        // [F₁₁; F₂₁]: the node's columns of Q, and its children's messages.
        for &(place, value) in entries.of(self.matrix, node).iter() {
            panel[place] = T::of(value);
        }
        if let Some(low) = self.low {
            for &(place, value) in entries.of(low, node).iter() {
                panel[place] += T::of(value);
            }
        }
        self.extend_add(node, panel, 0..own, par);

        // The message F₂₂ − C Cᵀ. Writing −C Cᵀ first spares it a pass of zeros.
        let len = strips(boundary).last().map_or(0, |(_, values)| values.end);
        let mut message = self.pool.take(len);
        let log_det = eliminate_own(
            MatMut::from_column_major_slice_mut(panel, height, own),
            &mut message,
            par,
        )
        .map_err(|pivot| self.tree.front(node)[pivot])?;
        for (columns, values) in strips(boundary) {
            let columns = own + columns.start..own + columns.end;
            self.extend_add(node, &mut message[values], columns, par);
        }
        *task.message.write().expect(NO_PANIC) = message;

        for &child in self.tree.children(node) {
            let child = &self.tasks[self.stage_of[child]];
            if child.unread.fetch_sub(1, Ordering::AcqRel) == 1 {
                self.pool
                    .give(std::mem::take(&mut child.message.write().expect(NO_PANIC)));
            }
        }
        if task.stage.form == Form::Explicit {
            let explicit = explicit_panel(MatRef::from_column_major_slice(panel, height, own), par);
            panel.copy_from_slice(&explicit);
        }
        Ok(log_det)
    }

    /// Adds the children's messages to some `columns` of a front, which `target` holds from the
    /// first one's diagonal down.
    fn extend_add(&self, node: usize, target: &mut [T], columns: Range<usize>, par: Par) {
        let top = columns.start;
        let mut runs = Vec::new();
        let height = self.tree.front(node).len() - top;
        for &child in self.tree.children(node) {
            let message = self.tasks[self.stage_of[child]]
                .message
                .read()
                .expect(NO_PANIC);
            self.tree.runs(child, &mut runs);
            if par.degree() == 1 || columns.is_empty() {
                add_message(target, columns.clone(), [top, height], &message, &runs);
                continue;
            }
            // Columns of a triangle differ in length, so each thread gets several pieces.
            let width = columns.len().div_ceil(4 * par.degree());
            target
                .par_chunks_mut(width * height)
                .enumerate()
                .for_each(|(piece, target)| {
                    let first = top + piece * width;
                    add_message(
                        target,
                        first..first + target.len() / height,
                        [top, height],
                        &message,
                        &runs,
                    );
                });
        }
    }
}
