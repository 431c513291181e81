//! Several runs that share one set of budgets.

use std::time::Duration;

use super::Solution;
use crate::Options;

impl Solution {
    /// The options with what this solution's work leaves of each budget.
    pub fn remaining(&self, options: &Options) -> Options {
        let iterations = self.iterations + self.later_iterations;
        let mut left = options
            .clone()
            .with_max_iterations(options.max_iterations().saturating_sub(iterations));
        if let Some(limit) = options.max_samples() {
            left = left.with_max_samples(limit.saturating_sub(self.counts.samples()));
        }
        if let Some(limit) = options.maxfev() {
            left = left.with_maxfev(limit.saturating_sub(self.counts.objective_calls));
        }
        if let Some(limit) = options.time_limit() {
            left =
                left.with_time_limit(limit.saturating_sub(Duration::from_secs_f64(self.seconds)));
        }
        left
    }

    /// Takes the result of a later run, with the counts and seconds of both. The
    /// [iterations](Self::iterations) stay those of the first, which its observers saw.
    pub fn replace_by(&mut self, later: Self) {
        self.add_work(&later);
        *self = Self {
            iterations: self.iterations,
            later_iterations: self.later_iterations,
            counts: self.counts,
            seconds: self.seconds,
            ..later
        };
    }

    pub(in crate::driver) fn add_work(&mut self, later: &Self) {
        self.later_iterations += later.iterations + later.later_iterations;
        self.seconds += later.seconds;
        let (sum, more) = (&mut self.counts, later.counts);
        sum.samples += more.samples;
        sum.objective_calls += more.objective_calls;
        sum.objective_values += more.objective_values;
        sum.gradients += more.gradients;
        sum.constraint_values += more.constraint_values;
        sum.jacobians += more.jacobians;
        sum.hessians += more.hessians;
        sum.hessian_products += more.hessian_products;
        sum.value_samples += more.value_samples;
        sum.gradient_samples += more.gradient_samples;
        sum.constraint_samples += more.constraint_samples;
        sum.hessian_samples += more.hessian_samples;
        sum.samples_read += more.samples_read;
        sum.inner_iterations += more.inner_iterations;
        sum.factorizations += more.factorizations;
        sum.flops += more.flops;
    }

    /// Counts a Hessian on so many rows that was formed between two runs.
    pub(in crate::driver) fn add_hessian(&mut self, rows: u64) {
        self.counts.hessians += 1;
        self.counts.samples += rows;
        self.counts.hessian_samples += rows;
        self.counts.samples_read += rows;
    }

    pub(in crate::driver) fn add_note(&mut self, note: String) {
        self.notes.push(note);
    }
}
