//! The work of one run, or of several that share their budgets.

use std::time::Duration;

use sqp_algos::{Counts, Options, Solution};

#[derive(Clone, Copy)]
pub struct Effort {
    /// Those of the first run, which the trace shows, and those of later ones.
    pub iterations: u64,
    later_iterations: u64,
    pub seconds: f64,
    pub counts: Counts,
}

impl Effort {
    pub fn of(solution: &Solution) -> Self {
        Self {
            iterations: solution.iterations(),
            later_iterations: 0,
            seconds: solution.seconds(),
            counts: solution.counts(),
        }
    }

    pub fn add(&mut self, solution: &Solution) {
        self.later_iterations += solution.iterations();
        self.seconds += solution.seconds();
        let (sum, more) = (&mut self.counts, solution.counts());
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

    /// The options with what this effort leaves of each budget, and at most so many iterations.
    pub fn remaining(&self, options: &Options, most_iterations: u64) -> Options {
        let iterations = options
            .max_iterations()
            .saturating_sub(self.iterations + self.later_iterations);
        let mut left = options
            .clone()
            .with_max_iterations(iterations.min(most_iterations));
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
}
