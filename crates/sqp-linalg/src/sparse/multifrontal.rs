//! The numeric factorization: walks the assembly tree, one dense front at a time.

use std::{
    collections::TryReserveError,
    ops::Range,
    sync::{Mutex, PoisonError},
};

use rayon::prelude::*;

use super::{
    assembly::{Placement, Stack},
    front::Front,
    pivots::{THRESHOLD, Test},
    plan::{PANEL, Plan, panel_entries},
};
use crate::{
    LinalgError,
    ldl::{Branch, Factors, Panel},
};

/// Factors one part of the tree. Its panels count from its own first pivot, and name rows by their
/// planned positions.
#[derive(Debug, Default)]
struct Worker {
    /// What its subtree passes to the rest of the tree.
    contribution: Stack,
    panels: Vec<Panel>,
    /// All rows of each front.
    rows: Vec<u32>,
    eliminated: Vec<u32>,
    pivots: Vec<[f64; 2]>,
    values: Vec<f64>,
}

#[derive(Debug, Default)]
struct Scratch {
    stack: Stack,
    front: Front,
    placement: Placement,
}

/// The workspace of the numeric factorization.
#[derive(Debug, Default)]
pub(super) struct Multifrontal {
    /// One for each task, and the last for the rest of the tree.
    workers: Vec<Worker>,
    /// One for each thread that has worked at once. Fresh memory would cost more than a small front.
    scratches: Mutex<Vec<Scratch>>,
    positions: Vec<u32>,
}

impl Multifrontal {
    /// Factors the matrix whose entries are sorted as the plan says.
    pub(super) fn factor(
        &mut self,
        plan: &Plan,
        entries: &[f64],
        factors: &mut Factors,
    ) -> Result<(), LinalgError> {
        self.workers
            .resize_with(plan.tasks.len() + 1, Worker::default);
        factors.values.resize_with(self.workers.len(), Vec::new);
        let swap_values = |workers: &mut [Worker], factors: &mut Factors| {
            workers
                .iter_mut()
                .zip(&mut factors.values)
                .for_each(|(worker, values)| std::mem::swap(&mut worker.values, values));
        };
        swap_values(&mut self.workers, factors);
        let outcome = self.walk(plan, entries);
        swap_values(&mut self.workers, factors);
        outcome
            .map_err(|_| LinalgError::Failed("the sparse factors do not fit in memory".into()))?;
        self.collect(plan, factors)
    }

    fn walk(&mut self, plan: &Plan, entries: &[f64]) -> Result<(), TryReserveError> {
        self.workers.iter_mut().for_each(Worker::clear);
        let (subtrees, top) = self.workers.split_at_mut(plan.tasks.len());
        let scratches = &self.scratches;
        if !subtrees.is_empty() {
            let tasks = subtrees.par_iter_mut().zip(&plan.tasks).with_max_len(1);
            tasks.try_for_each(|(worker, nodes)| {
                with_scratch(scratches, true, |scratch| {
                    worker.factor_nodes(plan, entries, nodes.clone(), scratch)?;
                    worker.contribution.extend(&scratch.stack)
                })
            })?;
        }
        with_scratch(scratches, plan.is_parallel(), |scratch| {
            let (top, mut next) = (&mut top[0], 0);
            let in_tasks = |nodes: &Range<usize>| plan.factor_entries(nodes.clone());
            let below: usize = plan.tasks.iter().map(in_tasks).sum();
            top.values
                .try_reserve(plan.factor_entries(0..plan.nodes.len()) - below)?;
            for (worker, nodes) in subtrees.iter().zip(&plan.tasks) {
                top.factor_nodes(plan, entries, next..nodes.start, scratch)?;
                scratch.stack.extend(&worker.contribution)?;
                next = nodes.end;
            }
            top.factor_nodes(plan, entries, next..plan.nodes.len(), scratch)
        })
    }

    /// Joins the workers' results, and renames the rows by the order of their elimination.
    fn collect(&mut self, plan: &Plan, factors: &mut Factors) -> Result<(), LinalgError> {
        let order = plan.order.len();
        // With all rows summed, some pivot passes the test unless the numbers have overflowed.
        if self
            .workers
            .iter()
            .map(|worker| worker.pivots.len())
            .sum::<usize>()
            != order
        {
            return Err(LinalgError::Overflow);
        }
        factors.resize(order);
        self.positions.resize(order, 0);
        let pivots = self
            .workers
            .iter()
            .flat_map(|worker| worker.eliminated.iter().zip(&worker.pivots));
        pivots
            .enumerate()
            .for_each(|(position, (&row, &[diagonal, subdiagonal]))| {
                self.positions[row as usize] = position as u32;
                factors.order[position] = plan.order[row as usize];
                (factors.diagonal[position], factors.subdiagonal[position]) =
                    (diagonal, subdiagonal);
            });
        factors.panels.clear();
        factors.below.clear();
        factors
            .branches
            .resize_with(plan.tasks.len(), Branch::default);
        let mut first = 0;
        for (store, worker) in self.workers.iter().enumerate() {
            if let Some(branch) = factors.branches.get_mut(store) {
                branch.panels = factors.panels.len()..factors.panels.len() + worker.panels.len();
                branch.pivots = worker.pivots.len();
            }
            let shift = factors.below.len();
            factors
                .below
                .extend(worker.rows.iter().map(|&row| self.positions[row as usize]));
            factors
                .panels
                .extend(worker.panels.iter().map(|panel| Panel {
                    first: first + panel.first,
                    below: panel.below.start + shift..panel.below.end + shift,
                    store,
                    ..*panel
                }));
            first += worker.pivots.len();
        }
        Ok(())
    }
}

/// Lends an empty scratch from the pool.
fn with_scratch<T>(
    pool: &Mutex<Vec<Scratch>>,
    may_use_threads: bool,
    work: impl FnOnce(&mut Scratch) -> T,
) -> T {
    let locked = || pool.lock().unwrap_or_else(PoisonError::into_inner);
    let mut scratch = {
        let mut pool = locked();
        // The top of the tree has the largest fronts, and comes back to the buffer that it grew.
        pool.sort_unstable_by_key(|scratch| scratch.front.values.len());
        pool.pop().unwrap_or_default()
    };
    scratch.stack.clear();
    scratch.front.may_use_threads = may_use_threads;
    let outcome = work(&mut scratch);
    locked().push(scratch);
    outcome
}

impl Worker {
    fn clear(&mut self) {
        self.contribution.clear();
        self.panels.clear();
        self.rows.clear();
        self.eliminated.clear();
        self.pivots.clear();
        self.values.clear();
    }

    fn factor_nodes(
        &mut self,
        plan: &Plan,
        entries: &[f64],
        nodes: Range<usize>,
        scratch: &mut Scratch,
    ) -> Result<(), TryReserveError> {
        self.values
            .try_reserve(plan.factor_entries(nodes.clone()))?;
        let Scratch {
            stack,
            front,
            placement,
        } = scratch;
        front.make_room(
            nodes
                .clone()
                .map(|node| plan.height(node))
                .max()
                .unwrap_or(0),
        )?;
        for node in nodes {
            let delayed = stack.assemble(plan, entries, node, (front, placement))?;
            front.eliminate(
                delayed,
                Test {
                    threshold: THRESHOLD,
                    floor: 0.0,
                },
                0,
            );
            front.limit_delays();
            if front.is_worth_threads() {
                let (kept, pushed) =
                    rayon::join(|| self.keep_factors(front), || stack.push(node, front));
                kept.and(pushed)?;
            } else {
                self.keep_factors(front)?;
                stack.push(node, front)?;
            }
        }
        Ok(())
    }

    /// Stores the eliminated columns in narrow panels, so that little of the upper triangle is.
    fn keep_factors(&mut self, front: &Front) -> Result<(), TryReserveError> {
        let (height, done, base) = (front.rows.len(), front.pivots.len(), self.rows.len());
        if done == 0 {
            return Ok(());
        }
        self.rows.extend_from_slice(&front.rows);
        self.values.try_reserve(panel_entries(done, height))?;
        let mut start = 0;
        while start < done {
            let mut end = done.min(start + PANEL);
            end += usize::from(front.pivots[end - 1][1] != 0.0);
            let (first, below) = (self.pivots.len() + start, base + end..base + height);
            self.panels.push(Panel {
                first,
                width: end - start,
                below,
                store: 0,
                start: self.values.len(),
            });
            (start..end).for_each(|j| {
                self.values
                    .extend_from_slice(&front.values[j * height..][start..height])
            });
            start = end;
        }
        self.eliminated.extend_from_slice(&front.rows[..done]);
        self.pivots.extend_from_slice(&front.pivots);
        Ok(())
    }
}
