//! The independent sources of noise in a solution, and what each sample of one does to it.

use sqp_core::{Batch, Estimate, Wanted, vector::axpy};

use super::{replicate, sensitivity::Sensitivity};
use crate::{
    oracle::{Oracle, Source, split},
    status::Stop,
};

/// Each sample costs up to n² multiplications. Beyond this many in all, or beyond the most groups,
/// the means of groups of samples stand in for them, at a relative error of about 1/√(2·groups).
const MOST_WORK: u64 = 1 << 34;
const MOST_GROUPS: u64 = 1 << 21;
const FEWEST_GROUPS: u64 = 256;
/// An endless source's estimate has a sampling error anyway, and its calls may be dear.
const ENDLESS_GROUPS: u64 = 4096;

/// Groups are asked for in waves, which double from the first size while they hold fewer numbers than
/// the second. What has been read when a limit is reached still serves.
const FIRST_WAVE: usize = 8;
const NUMBERS_PER_WAVE: usize = 1 << 16;

/// Functions that were evaluated on the same samples.
pub(super) struct Noise {
    pub(super) sources: Vec<Source>,
    pub(super) population: Option<u64>,
    /// The samples behind the solution.
    pub(super) behind: f64,
}

/// A group of samples at the solution.
pub(super) struct Group {
    pub(super) size: f64,
    /// The position and the estimate of each of the noise's constraints.
    pub(super) rows: Vec<(usize, Estimate)>,
    /// Its mean ∇L.
    pub(super) slope: Vec<f64>,
    /// The same in the free variables and then its active constraints' errors; empty without a sensitivity.
    pub(super) error: Vec<f64>,
    /// Minus the move that this error would cause.
    pub(super) response: Vec<f64>,
    /// Its error and its move as one of the steps' samples, if a constraint's value has had more than those.
    pub(super) weighed: Option<[Vec<f64>; 2]>,
    /// That move for the variables as the problem reports them, which standard errors are of.
    pub(super) reported: Vec<f64>,
}

impl Noise {
    /// One for each number of rows that a finite sum has, since sums of one length share their rows.
    pub(super) fn of_rows(oracle: &Oracle) -> Vec<Self> {
        let population =
            |source: &Source| source.map_or(oracle.population(), |set| oracle.sets[set].population);
        let mut lengths = Vec::from_iter(
            oracle
                .sampled_sources()
                .filter_map(|each| population(&each)),
        );
        lengths.sort_unstable();
        lengths.dedup();
        let noise = |rows: u64| Self {
            sources: (oracle
                .sampled_sources()
                .filter(|each| population(each) == Some(rows)))
            .collect(),
            population: Some(rows),
            behind: rows as f64,
        };
        lengths.into_iter().map(noise).collect()
    }

    /// That of stochastic steps, whose functions all see the same draws, with so many `behind` x.
    pub(super) fn of_draws(oracle: &Oracle, behind: f64) -> Self {
        Self {
            sources: oracle.sampled_sources().collect(),
            population: None,
            behind,
        }
    }

    /// The objective's value is of no use, unless the constraints come from its runs.
    fn wanted(&self) -> Wanted {
        match self.sources[..] {
            [None] => Wanted::Gradient,
            _ => Wanted::ValueAndGradient,
        }
    }

    /// What one of its samples takes from the budget.
    pub(super) fn cost(&self, oracle: &Oracle) -> u64 {
        oracle.cost_of(&self.sources, self.wanted())
    }

    /// The samples that an allowance pays for, the number of their groups, and whether those are left out.
    fn plan(&self, oracle: &Oracle, allowance: u64, order: u64) -> (Batch, u64, bool) {
        let cost = self.cost(oracle);
        let has_statistic = self.sources.iter().any(|&each| oracle.is_statistic(each));
        if let Some(rows) = self.population.filter(|_| has_statistic)
            && let Some(groups) = Oracle::groups_to_leave_out(rows, cost, allowance)
        {
            return (oracle.all_rows(Some(rows)), groups, true);
        }
        let batch = oracle.draw_for_check_from(self.population, allowance / cost);
        let groups = match oracle.has_exact_values() {
            _ if has_statistic => Oracle::groups_apart(batch.size()),
            true => (MOST_WORK / order.pow(2)).clamp(FEWEST_GROUPS, MOST_GROUPS),
            false => (MOST_WORK / order.pow(2)).clamp(FEWEST_GROUPS, ENDLESS_GROUPS),
        };
        (batch, groups.min(batch.size()), false)
    }

    /// Shows `visit` the fresh samples that an allowance pays for, alone or in groups.
    pub(super) fn for_each_group(
        &self,
        oracle: &Oracle,
        (x, multipliers): (&[f64], &[f64]),
        allowance: u64,
        mut sensitivity: Option<&mut Sensitivity>,
        mut visit: impl FnMut(Group),
    ) -> Result<(), Stop> {
        let replicates = replicate::batches(oracle, allowance.min(oracle.remaining_samples()));
        if let Some(sensitivity) = sensitivity.as_ref().filter(|_| !replicates.is_empty()) {
            return replicates.iter().try_for_each(|batch| {
                replicate::group(oracle, (x, multipliers), batch, sensitivity).map(&mut visit)
            });
        }
        let (means, wanted) = (oracle.tangents(x)?, self.wanted());
        let mut exact_slope = vec![0.0; oracle.n];
        if !oracle.is_sampled() {
            oracle.gradient(x, &mut exact_slope)?;
        }
        let order = sensitivity
            .as_ref()
            .map_or(1, |each| each.free.len() as u64);
        let (batch, count, leaves_out) =
            self.plan(oracle, allowance.min(oracle.remaining_samples()), order);
        if let Some(sensitivity) = sensitivity.as_mut().filter(|_| count > order) {
            sensitivity.form()?;
        }
        let whole = |&source: &Source| match leaves_out && oracle.is_statistic(source) {
            true => Ok(oracle.read_each(source, &[(x, batch)], wanted)?.pop()),
            false => Ok::<_, Stop>(None),
        };
        let wholes = self
            .sources
            .iter()
            .map(whole)
            .collect::<Result<Vec<_>, _>>()?;
        let widest = (NUMBERS_PER_WAVE / oracle.n / (1 + means.len())).max(1);
        let (mut batches, mut wave_size) = (split(batch, count).peekable(), FIRST_WAVE);
        while batches.peek().is_some() {
            let wave = Vec::from_iter(batches.by_ref().take(wave_size.min(widest)));
            wave_size = widest.min(2 * wave_size);
            let mut groups = Vec::from_iter(wave.iter().map(|batch| Group {
                size: batch.size() as f64,
                rows: Vec::new(),
                slope: exact_slope.clone(),
                error: Vec::new(),
                response: Vec::new(),
                weighed: None,
                reported: Vec::new(),
            }));
            let before = oracle.counts().samples_read;
            for (&source, whole) in self.sources.iter().zip(&wholes) {
                let read = oracle.read_groups(source, (x, &wave), wanted, whole.as_deref())?;
                for (group, estimates) in groups.iter_mut().zip(read) {
                    group.add(oracle, source, estimates, multipliers)?;
                }
            }
            if !leaves_out {
                let read: u64 = wave.iter().map(Batch::size).sum();
                oracle.count(|counts| counts.samples_read = before + read);
            }
            for mut group in groups {
                if let Some(sensitivity) = &mut sensitivity {
                    let mut misses = vec![0.0; sensitivity.sampled_rows.len()];
                    for (row, estimate) in &group.rows {
                        if let Ok(active) = sensitivity.sampled_rows.binary_search(row) {
                            misses[active] =
                                estimate.value() - means[row - oracle.exact_rows].value;
                        }
                    }
                    let free =
                        (sensitivity.free.iter()).map(|&(index, unit)| unit * group.slope[index]);
                    group.error = free.chain(misses).collect();
                    group.response = sensitivity.apply(&group.error)?;
                    group.weigh(oracle, sensitivity)?;
                }
                visit(group);
            }
        }
        Ok(())
    }
}

impl Group {
    fn weigh(&mut self, oracle: &Oracle, sensitivity: &mut Sensitivity) -> Result<(), Stop> {
        let samples = |row: usize| {
            let samples = &oracle.focus().value_samples;
            samples.get(row - oracle.exact_rows).copied().unwrap_or(1.0)
        };
        let (rows, order) = (&sensitivity.sampled_rows, sensitivity.free.len());
        if rows.iter().any(|&row| samples(row) != 1.0) {
            let mut error = self.error.clone();
            for (miss, &row) in error[order..].iter_mut().zip(rows) {
                *miss /= samples(row).sqrt();
            }
            let response = sensitivity.apply(&error)?;
            self.weighed = Some([error, response]);
        }
        let response = self.weighed.as_ref().map(|[_, response]| response);
        self.reported.clone_from(response.unwrap_or(&self.response));
        sensitivity.as_reported(&mut self.reported);
        Ok(())
    }

    /// Adds a source's part of ∇L to `slope`, and keeps its constraints' estimates.
    fn add(
        &mut self,
        oracle: &Oracle,
        source: Source,
        estimates: Vec<Estimate>,
        multipliers: &[f64],
    ) -> Result<(), Stop> {
        for (index, estimate) in estimates.into_iter().enumerate() {
            if !(estimate.value() + estimate.gradient().iter().sum::<f64>()).is_finite() {
                return Err(Stop::not_finite("a function, on a group of its samples,"));
            }
            let row = source.map(|set| oracle.sets[set].rows.start + index);
            let weight = row.map_or(1.0, |row| multipliers[row]);
            axpy(weight, estimate.gradient(), &mut self.slope);
            self.rows.extend(row.map(|row| (row, estimate)));
        }
        Ok(())
    }
}
