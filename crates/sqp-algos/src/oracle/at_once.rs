//! Several evaluations in one call, so that a problem can spread them over its workers.
//!
//! A loop should ask here for all that it knows it needs: a stencil's points, the groups of a batch, both
//! ends of a pair. The budget pays for all of them or for none. Values and gradients may be NaN.

use sqp_core::{Estimate, EvalError, Objective, Request, Wanted};

use super::{Oracle, Price, Source};
use crate::status::Stop;

impl Oracle<'_> {
    /// f at each point.
    pub(crate) fn value_each(&self, points: &[&[f64]]) -> Result<Vec<f64>, Stop> {
        match self.problem.domain() {
            Some(domain) => self.continued_values(domain, points),
            None => self.call_each(points),
        }
    }

    pub(super) fn call_each(&self, points: &[&[f64]]) -> Result<Vec<f64>, Stop> {
        let Objective::Exact(objective) = self.problem.objective() else {
            let batch = self.whole();
            let requests = Vec::from_iter(points.iter().map(|&x| (x, batch)));
            let estimates = self.read_each(None, &requests, Wanted::Value)?;
            return Ok(estimates.iter().map(|each| each[0].value()).collect());
        };
        let (mut values, calls) = (vec![0.0; points.len()], points.len() as u64);
        let samples = calls * self.exact_samples();
        self.meter.forget_last_point();
        self.metered(Price { samples, calls }, || {
            objective.value_each(points, &mut values, &|| self.proceed(0))
        })?;
        points.iter().for_each(|_| self.tally(Wanted::Value, 1));
        self.watch(&values);
        Ok(values)
    }

    /// The exact constraints at the first point, then at the second, and so on.
    pub(crate) fn exact_constraints_each(&self, points: &[&[f64]]) -> Result<Vec<f64>, Stop> {
        let mut values = vec![0.0; points.len() * self.exact_rows];
        self.count(|counts| counts.constraint_values += points.len() as u64);
        self.call_constraints(|| {
            self.problem
                .constraints()
                .values_each(points, &mut values, &|| self.proceed(0))
        })?;
        Ok(values)
    }

    /// For each request, one estimate for each of the source's values. No batch may be empty. A set that
    /// shares the objective's runs costs nothing right after the objective has had the same requests.
    pub(crate) fn read_each(
        &self,
        source: Source,
        requests: &[Request],
        wanted: Wanted,
    ) -> Result<Vec<Vec<Estimate>>, Stop> {
        let width = source.map_or(1, |set| self.sets[set].rows.len());
        let mut estimates = vec![Estimate::new(self.n, wanted); requests.len() * width];
        let sizes = || requests.iter().map(|(_, batch)| batch.size());
        let read = sizes().fold(0, u64::saturating_add);
        match (source, self.problem.objective()) {
            (Some(set), _) => {
                let set = &self.sets[set];
                let read = if self.is_paid(set, requests, wanted) {
                    0
                } else {
                    read
                };
                self.metered(
                    Price::samples(read.saturating_mul(set.cost(wanted))),
                    || {
                        (set.functions)
                            .accumulate_each(requests, &mut estimates, &|| self.proceed(0))
                    },
                )?;
                self.tally_constraints(wanted, read);
            }
            (None, Objective::Sampled(objective)) => {
                let samples = read.saturating_mul(objective.reads_per_sample(wanted));
                self.metered(Price { samples, calls: 1 }, || {
                    objective.accumulate_each(requests, &mut estimates, &|| self.proceed(1))
                })?;
                self.note_run(requests, wanted);
                sizes().for_each(|size| self.tally(wanted, size));
            }
            (None, _) => {
                for ((x, batch), estimate) in requests.iter().zip(&mut estimates) {
                    self.accumulate_unchecked(x, batch, estimate)?;
                }
            }
        }
        let mut estimates = estimates.into_iter();
        let of_request = |size: u64| {
            let own = Vec::from_iter(estimates.by_ref().take(width));
            if own.iter().all(|estimate| estimate.count() == size) {
                return Ok(own);
            }
            let message = format!("a function did not add exactly the {size} samples of its batch");
            Err(EvalError::new(message).into())
        };
        sizes().map(of_request).collect()
    }
}
