//! The groups of a batch, each read so that it varies as a mean of its samples would.
//!
//! A statistic of rows may have no value on a small group, and is biased there. So a group gets the
//! pseudo-value of the jackknife: what the statistic loses when that group is left out.

use sqp_core::{
    Batch, Estimate, Objective, Request, Wanted,
    vector::{axpy, scale},
};

use super::{Oracle, Source, split};
use crate::status::Stop;

/// Each group that is left out costs a pass. There are as many as so many reads pay for, within those limits.
const JACKKNIFE_READS: u64 = 1 << 24;
const FEWEST_LEFT_OUT: u64 = 32;
const MOST_LEFT_OUT: u64 = 256;

/// Groups of a statistic that are read by themselves are few, so that each is large.
const MOST_APART: u64 = 64;

impl Oracle<'_> {
    /// The objective, if it is sampled, and each set of constraints.
    pub(crate) fn sampled_sources(&self) -> impl Iterator<Item = Source> + use<> {
        let objective = self.is_sampled().then_some(None);
        objective.into_iter().chain((0..self.sets.len()).map(Some))
    }

    pub(crate) fn is_statistic(&self, source: Source) -> bool {
        match (source, self.problem.objective()) {
            (Some(set), _) => self.sets[set].functions.is_statistic(),
            (None, Objective::Sampled(objective)) => objective.is_statistic(),
            _ => false,
        }
    }

    pub(crate) fn has_statistic(&self) -> bool {
        self.sampled_sources().any(|each| self.is_statistic(each))
    }

    /// What one sample takes from the budget, if these sources are read one after the other.
    pub(crate) fn cost_of(&self, sources: &[Source], wanted: Wanted) -> u64 {
        let cost = |&source: &Source| match source {
            Some(set) if self.sets[set].shares_objective_runs() && sources[0].is_none() => 0,
            _ if wanted.gradient() && self.widths(source).is_some() => 2 * self.n as u64 + 1,
            Some(set) => self.sets[set].cost(wanted),
            None => self.objective_cost(wanted),
        };
        sources.iter().map(cost).sum::<u64>().max(1)
    }

    /// How many groups of a statistic's rows an allowance can leave out in turn; `None` if too few.
    pub(crate) fn groups_to_leave_out(rows: u64, cost: u64, allowance: u64) -> Option<u64> {
        let pass = rows.saturating_mul(cost);
        let groups = (JACKKNIFE_READS / pass).clamp(FEWEST_LEFT_OUT, MOST_LEFT_OUT);
        let groups = groups.min(rows).min((allowance / pass).saturating_sub(1));
        (groups >= FEWEST_LEFT_OUT.min(rows).max(2)).then_some(groups)
    }

    /// Into how many groups so many samples of a statistic are cut, where none can be left out.
    pub(crate) fn groups_apart(size: u64) -> u64 {
        size.isqrt().clamp(2, MOST_APART).min(size)
    }

    /// That of the objective's value on so many samples, from the scatter of groups of as many.
    pub(crate) fn variance_of_statistic(&self, x: &[f64], size: u64) -> Result<f64, Stop> {
        let batch = self.draw_for_check(size.min(self.remaining_samples()));
        let groups = Vec::from_iter(split(batch, Self::groups_apart(batch.size())));
        let mut values = Estimate::new(self.n, Wanted::Value);
        for group in self.read_groups(None, (x, &groups), Wanted::Value, None)? {
            values.push_group(group[0].count(), (group[0].value(), 0.0), (&[], 0.0));
        }
        let variance = values.value_scatter() / (groups.len() - 1) as f64;
        Ok(sqp_sampling::variance_of_mean(
            variance,
            size,
            self.population(),
        ))
    }

    /// For each group, an estimate of each of the source's values. Groups of a statistic's rows are
    /// left out in turn, if its estimates on the `whole` are given.
    pub(crate) fn read_groups(
        &self,
        source: Source,
        (x, groups): (&[f64], &[Batch]),
        wanted: Wanted,
        whole: Option<&[Estimate]>,
    ) -> Result<Vec<Vec<Estimate>>, Stop> {
        if let Some(widths) = self.widths(source).filter(|_| wanted.gradient()) {
            return self.read_widely(source, &widths, (x, groups), wanted);
        }
        let rows = whole.map(|whole| whole[0].count());
        // Positions beyond the last row go round to the first.
        let request = |group: &Batch| -> Request {
            let (own, group) = (group.positions(), group.with_scatter(false));
            (
                x,
                group.with_positions(rows.map_or(own.clone(), |rows| own.end..own.start + rows)),
            )
        };
        let mut all =
            self.read_each(source, &Vec::from_iter(groups.iter().map(request)), wanted)?;
        for rest in &mut all {
            for (rest, whole) in rest.iter_mut().zip(whole.unwrap_or_default()) {
                *rest = self.pseudo_value(whole, rest);
            }
        }
        Ok(all)
    }

    fn pseudo_value(&self, whole: &Estimate, rest: &Estimate) -> Estimate {
        let size = whole.count() - rest.count();
        let lever = rest.count() as f64 / size as f64;
        let mut gradient = whole.gradient().to_vec();
        scale(1.0 + lever, &mut gradient);
        axpy(-lever, rest.gradient(), &mut gradient);
        let value = whole.value() + lever * (whole.value() - rest.value());
        let mut estimate = Estimate::new(self.n, whole.wanted());
        estimate.push_group(size, (value, 0.0), (&gradient, 0.0));
        estimate
    }
}
