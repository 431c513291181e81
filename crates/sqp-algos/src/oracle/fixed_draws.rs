//! The value and the gradient of a smooth statistic on draws that are replayed at many points.

use sqp_core::{Batch, Estimate, Objective, Wanted};

use super::Oracle;
use crate::status::Stop;

/// A difference, against its variable's size. Sampling errors dwarf that of a one-sided one.
const NARROW: f64 = 1e-7;

impl Oracle<'_> {
    fn lacks_gradient(&self) -> bool {
        matches!(self.problem.objective(), Objective::Sampled(objective) if !objective.has_gradient())
    }

    /// What each draw of [`on_draws`](Self::on_draws) takes from the budget.
    pub(crate) fn cost_on_draws(&self) -> u64 {
        match self.lacks_gradient() {
            true => (1 + self.n as u64) * self.objective_cost(Wanted::Value),
            false => self.objective_cost(Wanted::ValueAndGradient),
        }
    }

    pub(crate) fn on_draws(&self, x: &[f64], batch: &Batch) -> Result<Estimate, Stop> {
        let mut estimate = Estimate::new(self.n, Wanted::ValueAndGradient);
        if !self.lacks_gradient() {
            return self.accumulate(x, batch, &mut estimate).map(|()| estimate);
        }
        let mut points = vec![x.to_vec(); 1 + self.n];
        let variables = self.problem.variable_bounds().zip(self.problem.start());
        for (j, (bounds, &start)) in variables.enumerate() {
            let step = NARROW * x[j].abs().max(if start == 0.0 { 1.0 } else { start.abs() });
            let is_ahead = bounds.upper() - x[j] >= step.min(x[j] - bounds.lower());
            points[1 + j][j] = bounds.nearest(x[j] + if is_ahead { step } else { -step });
        }
        let requests = Vec::from_iter(points.iter().map(|x| (&x[..], batch.with_scatter(false))));
        let values = self.read_each(None, &requests, Wanted::Value)?;
        let value = values[0][0].value();
        let slope = |j: usize| match points[1 + j][j] - x[j] {
            0.0 => 0.0,
            step => (values[1 + j][0].value() - value) / step,
        };
        let gradient = Vec::from_iter((0..self.n).map(slope));
        self.expect_finite(value, &[])?;
        self.expect_finite_gradient(value, &gradient)?;
        estimate.push_group(batch.size(), (value, f64::NAN), (&gradient, f64::NAN));
        Ok(estimate)
    }
}
