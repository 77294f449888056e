//! The upward sweep in information form: a multifrontal Cholesky factorisation.
//!
//! A node sums its rows of `Q` and its children's messages into a front `[F₁₁ F₂₁ᵀ; F₂₁ F₂₂]`, factors
//! `F₁₁ = L Lᵀ`, keeps `L` and `C = F₂₁ L⁻ᵀ`, and sends its parent the message `F₂₂ − C Cᵀ`.
//! Nodes whose inputs are equal to the last bit share a stage, and are factored once.
//!
//! Threads first work on different subtrees, and then together on each of the few large fronts near the root.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, RwLock};

use faer::prelude::*;
use faer::{Accum, Par};
use rayon::prelude::*;

use super::classes::{Entries, Sharing, classify};
use super::messages::{Pool, add_message};
use super::recursion::{Form, Recursion, Stage, made_explicit};
use super::structure::Structure;
use crate::error::error;
use crate::field::kernels::threads_for;
use crate::linalg::sparse::Sparse;
use crate::{Real, Result, memory};

/// Up to this many own sites, a triangular solve is slower than a product with the inverse.
const SMALL_STATE: usize = 64;

const NO_PANIC: &str = "no other thread has panicked";

/// The recursion that draws from `N(0, matrix⁻¹)`, and the log-determinant of `matrix`.
pub(crate) fn eliminate<T: Real>(
    tree: &Arc<Structure>,
    matrix: &Sparse,
    sharing: Sharing,
) -> Result<(Recursion<T>, f64)> {
    let ((stage_of, classes), mut total) = (classify(tree, matrix, sharing), 0);
    let stage = |nodes: Vec<usize>| {
        let ((own, boundary), start) = (tree.sizes(nodes[0]), total);
        total += own * (own + boundary);
        Stage {
            nodes,
            own,
            form: if own <= SMALL_STATE {
                Form::Explicit
            } else {
                Form::Factored
            },
            span: start..total,
        }
    };
    let stages: Vec<Stage> = classes.into_iter().map(stage).collect();
    // A few messages of the largest front's size are alive at once.
    let values = total as f64 + 3.0 * (tree.largest_front() as f64).powi(2);
    memory::require(size_of::<T>() as f64 * values, "the factor")?;
    let mut coefficients = vec![T::zero(); total];
    let log_det = Sweep::new(tree, matrix, &stages, &stage_of, &mut coefficients).run()?;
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
    unread: AtomicUsize,
    /// The children whose messages are still to come.
    awaited: AtomicUsize,
    /// One node's share of the log-determinant, or the site of a bad pivot.
    outcome: OnceLock<Result<f64, u32>>,
}

struct Sweep<'a, T> {
    tree: &'a Structure,
    matrix: &'a Sparse,
    stage_of: &'a [usize],
    tasks: Vec<Task<'a, T>>,
    pool: Pool<T>,
}

impl<'a, T: Real> Sweep<'a, T> {
    fn new(
        tree: &'a Structure,
        matrix: &'a Sparse,
        stages: &'a [Stage],
        stage_of: &'a [usize],
        mut coefficients: &'a mut [T],
    ) -> Self {
        let mut tasks: Vec<Task<T>> = Vec::with_capacity(stages.len());
        for (index, stage) in stages.iter().enumerate() {
            let (children, panel) = (
                tree.children(stage.nodes[0]),
                coefficients.split_off_mut(..stage.span.len()),
            );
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
            stage_of,
            tasks,
            pool: Pool::default(),
        }
    }

    fn run(&self) -> Result<f64> {
        let costs: Vec<f64> = self
            .tasks
            .iter()
            .map(|task| self.tree.operations_of(task.stage.nodes[0]))
            .collect();
        let total: f64 = costs.iter().sum();
        let threads = threads_for(total as usize).degree();
        let is_large = |task: usize| threads > 1 && costs[task] > total / (32 * threads) as f64;
        let is_ready = |task: usize| self.tasks[task].awaited.load(Ordering::Acquire) == 0;
        let leaves: Vec<usize> = (0..self.tasks.len())
            .filter(|&task| is_ready(task) && !is_large(task))
            .collect();
        let climb = |leaves: &[usize]| {
            let (mut entries, mut ready) = (Entries::new(self.tree, self.matrix), leaves.to_vec());
            ready.reverse();
            while let Some(task) = ready.pop() {
                self.complete(task, &mut entries, Par::Seq, |next| {
                    ready.extend((!is_large(next)).then_some(next))
                });
            }
        };
        match threads {
            1 => climb(&leaves),
            _ => leaves
                .par_chunks(leaves.len() / (16 * threads) + 1)
                .with_max_len(1)
                .for_each(climb),
        }
        let (mut entries, mut log_det) = (Entries::new(self.tree, self.matrix), 0.0);
        for (index, task) in self.tasks.iter().enumerate() {
            // Every earlier stage has succeeded, so this one can run. The first bad pivot does not depend on threads.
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
        if task
            .outcome
            .get_or_init(|| self.factor(task, entries, par))
            .is_ok()
        {
            for &reader in &task.readers {
                if self.tasks[reader].awaited.fetch_sub(1, Ordering::AcqRel) == 1 {
                    now_ready(reader);
                }
            }
        }
    }

    fn factor(&self, task: &Task<T>, entries: &mut Entries, par: Par) -> Result<f64, u32> {
        let (node, panel) = (
            task.stage.nodes[0],
            &mut **task.panel.lock().expect(NO_PANIC),
        );
        let (own, boundary) = self.tree.sizes(node);
        let height = own + boundary;
        entries
            .of(node)
            .iter()
            .for_each(|&(place, value)| panel[place] = T::of(value));
        self.gather(node, panel, 0..own, par);

        let (mut lower, mut coupling) =
            MatMut::from_column_major_slice_mut(panel, height, own).split_at_row_mut(own);
        T::cholesky(lower.rb_mut(), par).map_err(|pivot| self.tree.front(node)[pivot])?;
        let log_det = 2.0 * (0..own).map(|at| lower[(at, at)].widen().ln()).sum::<f64>();
        T::solve_lower(lower.rb(), coupling.rb_mut().transpose_mut(), par);

        // Writing `−C Cᵀ` first spares the message a pass of zeros.
        let mut message = self.pool.take(boundary * boundary);
        let square = MatMut::from_column_major_slice_mut(
            &mut message[..boundary * boundary],
            boundary,
            boundary,
        );
        T::lower_product(
            square,
            Accum::Replace,
            coupling.rb(),
            coupling.rb().transpose(),
            -T::one(),
            par,
        );
        self.gather(node, &mut message[..boundary * boundary], own..height, par);
        *task.message.write().expect(NO_PANIC) = message;

        for child in self
            .tree
            .children(node)
            .iter()
            .map(|&child| &self.tasks[self.stage_of[child]])
        {
            if child.unread.fetch_sub(1, Ordering::AcqRel) == 1 {
                self.pool
                    .give(std::mem::take(&mut child.message.write().expect(NO_PANIC)));
            }
        }
        if task.stage.form == Form::Explicit {
            let explicit = made_explicit(MatRef::from_column_major_slice(panel, height, own), par);
            panel.copy_from_slice(&explicit);
        }
        Ok(log_det)
    }

    /// Adds the children's messages to some `columns` of a front, which `target` holds from the first one's diagonal down.
    fn gather(&self, node: usize, target: &mut [T], columns: Range<usize>, par: Par) {
        let (top, mut runs) = (columns.start, Vec::new());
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
