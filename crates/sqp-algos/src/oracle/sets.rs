//! The sets of sampled constraints, read on the batches that a method names.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    ops::Range,
};

use sqp_core::{Batch, Estimate, EvalError, Problem, Request, SampledConstraints, Wanted};

use super::{Oracle, Price, Stream, first_not_finite};
use crate::status::Stop;

/// Constraints that are sampled together.
pub(crate) struct Set<'a> {
    /// Their positions among all the constraints.
    pub(crate) rows: Range<usize>,
    index: usize,
    pub(crate) population: Option<u64>,
    pub(super) functions: &'a dyn SampledConstraints,
}

impl<'a> Set<'a> {
    pub(super) fn all_of(problem: &'a Problem<'a>) -> Vec<Self> {
        let sets = problem.sampled_constraints().enumerate();
        sets.map(|(index, (rows, functions))| Self {
            rows,
            index,
            population: functions.population(),
            functions,
        })
        .collect()
    }

    pub(crate) fn shares_objective_runs(&self) -> bool {
        self.functions.shares_objective_runs()
    }

    /// What one sample takes from the budget.
    pub(crate) fn cost(&self, wanted: Wanted) -> u64 {
        self.functions.reads_per_sample(wanted)
    }
}

/// As much of a batch as a source has.
pub(crate) fn within(batch: &Batch, population: Option<u64>) -> Batch {
    let positions = batch.positions();
    batch.with_positions(positions.start..positions.end.min(population.unwrap_or(u64::MAX)))
}

/// A batch in groups of nearly one size.
pub(crate) fn split(batch: Batch, groups: u64) -> impl Iterator<Item = Batch> {
    let boundary = move |group: u64| {
        batch.positions().start
            + (u128::from(batch.size()) * u128::from(group) / u128::from(groups)) as u64
    };
    (0..groups).map(move |group| batch.with_positions(boundary(group)..boundary(group + 1)))
}

fn digest(requests: &[Request], wanted: Wanted) -> u64 {
    let mut hasher = DefaultHasher::new();
    for (x, batch) in requests {
        (batch, wanted).hash(&mut hasher);
        x.iter().for_each(|entry| hasher.write_u64(entry.to_bits()));
    }
    hasher.finish()
}

impl<'a> Oracle<'a> {
    pub(crate) fn has_sampled_constraints(&self) -> bool {
        !self.sets.is_empty()
    }

    /// The position of each sampled constraint, with its set.
    pub(crate) fn sampled_rows(&self) -> impl Iterator<Item = (usize, &Set<'a>)> {
        self.sets
            .iter()
            .flat_map(|set| set.rows.clone().map(move |row| (row, set)))
    }

    /// As `draw`, for a source with this population.
    pub(crate) fn draw_from(&self, population: Option<u64>, size: u64) -> Batch {
        within(
            &Batch::new(self.next_seed(Stream::Sampling), size.max(1)),
            population,
        )
    }

    /// As `draw_for_check`, for a source with this population.
    pub(crate) fn draw_for_check_from(&self, population: Option<u64>, size: u64) -> Batch {
        within(
            &Batch::new(self.next_seed(Stream::Checking), size.max(1)),
            population,
        )
    }

    /// An estimate for each of the set's constraints. All of it is finite.
    pub(crate) fn read(
        &self,
        set: &Set,
        x: &[f64],
        batch: &Batch,
        wanted: Wanted,
    ) -> Result<Vec<Estimate>, Stop> {
        let estimates = self.read_unchecked(set, x, batch, wanted)?;
        for (row, estimate) in set.rows.clone().zip(&estimates) {
            let name = || self.problem.constraint_name(row);
            if !estimate.value().is_finite() {
                return Err(Stop::not_finite(format_args!("constraint {}", name())));
            }
            if let Some(column) = first_not_finite(estimate.gradient()) {
                let variable = self.problem.variable_name(column);
                return Err(Stop::not_finite(format_args!(
                    "the derivative of constraint {} by {variable}",
                    name()
                )));
            }
        }
        Ok(estimates)
    }

    pub(super) fn read_unchecked(
        &self,
        set: &Set,
        x: &[f64],
        batch: &Batch,
        wanted: Wanted,
    ) -> Result<Vec<Estimate>, Stop> {
        if let Some(estimates) = self.difference_set(set, (x, batch), wanted)? {
            return Ok(estimates);
        }
        let mut estimates = vec![Estimate::new(self.n, wanted); set.rows.len()];
        if let Some(widths) = self.widths(Some(set.index)).filter(|_| wanted.gradient()) {
            self.accumulate_widely(Some(set.index), &widths, (x, batch), &mut estimates)?;
            return Ok(estimates);
        }
        let size = batch.size();
        let read = if self.is_paid(set, &[(x, *batch)], wanted) {
            0
        } else {
            size
        };
        self.metered(
            Price::samples(read.saturating_mul(set.cost(wanted))),
            || (set.functions).accumulate_while(x, batch, &mut estimates, &|| self.proceed(0)),
        )?;
        self.tally_constraints(wanted, read);
        match estimates
            .iter()
            .position(|estimate| estimate.count() != size)
        {
            None => Ok(estimates),
            Some(index) => Err(EvalError::new(format!(
                "constraint {} did not add exactly the {size} samples of its batch",
                self.problem.constraint_name(set.rows.start + index)
            ))
            .into()),
        }
    }

    /// Remembers what the objective has just been asked for.
    pub(super) fn note_run(&self, requests: &[Request], wanted: Wanted) {
        let is_shared = (self.sets.iter()).any(Set::shares_objective_runs);
        self.last_run
            .set(is_shared.then(|| digest(requests, wanted)));
    }

    /// Whether the objective's last runs have given these values of a set too.
    pub(super) fn is_paid(&self, set: &Set, requests: &[Request], wanted: Wanted) -> bool {
        set.shares_objective_runs() && self.last_run.get() == Some(digest(requests, wanted))
    }

    /// Counts an estimate of a set by its kind.
    pub(super) fn tally_constraints(&self, wanted: Wanted, size: u64) {
        let samples = size.saturating_mul(u64::from(wanted.value()) + u64::from(wanted.gradient()));
        self.count(|counts| {
            counts.constraint_samples = counts.constraint_samples.saturating_add(samples);
            counts.samples_read = counts.samples_read.saturating_add(size);
        });
    }

    /// Adds Σ λᵢ ∇cᵢ over the set's constraints, on the batch. `multipliers` are the set's own.
    pub(crate) fn add_pull(
        &self,
        set: &Set,
        (x, batch): (&[f64], &Batch),
        multipliers: &[f64],
        sum: &mut [f64],
    ) -> Result<(), Stop> {
        for (estimate, &multiplier) in self
            .read(set, x, batch, Wanted::Gradient)?
            .iter()
            .zip(multipliers)
        {
            sqp_core::vector::axpy(multiplier, estimate.gradient(), sum);
        }
        Ok(())
    }
}
