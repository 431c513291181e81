//! The independent sources of noise in a solution, and what each sample of one does to it.

use sqp_core::{Estimate, Wanted, vector::axpy};

use super::sensitivity::Sensitivity;
use crate::{
    oracle::{Oracle, split},
    status::Stop,
};

/// Each sample costs up to n² multiplications. Beyond this many in all, or beyond the most groups,
/// the means of groups of samples stand in for them, at a relative error of about 1/√(2·groups).
const MOST_WORK: u64 = 1 << 34;
const MOST_GROUPS: u64 = 1 << 21;
const FEWEST_GROUPS: u64 = 256;
/// An endless source's estimate has a sampling error anyway, and its calls may be dear.
const ENDLESS_GROUPS: u64 = 4096;

/// Functions that were evaluated on the same samples.
pub(super) struct Noise {
    pub(super) has_objective: bool,
    /// Sets of constraints, with what was taken from each.
    pub(super) sets: Vec<(usize, Wanted)>,
    pub(super) population: Option<u64>,
    /// The samples behind the solution.
    pub(super) behind: f64,
}

/// A group of samples at the solution.
pub(super) struct Group {
    pub(super) size: f64,
    /// The position and the estimate of each of the noise's constraints.
    pub(super) rows: Vec<(usize, Estimate)>,
    /// Its mean ∇L in the free variables and then its active constraints' errors; empty without a sensitivity.
    pub(super) error: Vec<f64>,
    /// Minus the move that this error would cause.
    pub(super) response: Vec<f64>,
    /// The same for the variables as the problem reports them, which standard errors are of.
    pub(super) reported: Vec<f64>,
}

impl Noise {
    /// One for each number of rows that a finite sum has, since sums of one length share their rows.
    pub(super) fn of_rows(oracle: &Oracle) -> Vec<Self> {
        let sets = oracle.sets.iter().filter_map(|set| set.population);
        let mut lengths: Vec<u64> = sets.chain(oracle.population()).collect();
        lengths.sort_unstable();
        lengths.dedup();
        let noise = |rows: u64| Self {
            has_objective: oracle.population() == Some(rows),
            sets: (0..oracle.sets.len())
                .filter(|&set| oracle.sets[set].population == Some(rows))
                .map(|set| (set, Wanted::ValueAndGradient))
                .collect(),
            population: Some(rows),
            behind: rows as f64,
        };
        lengths.into_iter().map(noise).collect()
    }

    /// One for each stream that a noisy run has averaged, given what each is `worth`.
    pub(super) fn of_streams(oracle: &Oracle, worth: &[f64]) -> Vec<Self> {
        let sets = oracle.sets.iter().enumerate().flat_map(|(index, set)| {
            [Wanted::Gradient, Wanted::Value].map(|wanted| (vec![(index, wanted)], set.population))
        });
        let streams = [(Vec::new(), oracle.population())]
            .into_iter()
            .chain(sets)
            .zip(worth);
        streams
            .map(|((sets, population), &behind)| Self {
                has_objective: sets.is_empty(),
                sets,
                population,
                behind,
            })
            .filter(|noise| {
                noise.behind.is_finite() && (oracle.is_sampled() || !noise.has_objective)
            })
            .collect()
    }

    /// The samples that one draw of it counts as.
    pub(super) fn cost(&self) -> u64 {
        let sets = self
            .sets
            .iter()
            .map(|(_, wanted)| u64::from(wanted.value()) + u64::from(wanted.gradient()));
        u64::from(self.has_objective) + sets.sum::<u64>()
    }

    /// Shows `visit` every one of `size` fresh samples, alone or in groups.
    pub(super) fn for_each_group(
        &self,
        oracle: &Oracle,
        (x, multipliers): (&[f64], &[f64]),
        size: u64,
        mut sensitivity: Option<&mut Sensitivity>,
        mut visit: impl FnMut(Group),
    ) -> Result<(), Stop> {
        let batch = oracle.draw_for_check_from(self.population, size);
        let order = sensitivity
            .as_ref()
            .map_or(1, |sensitivity| sensitivity.free.len() as u64);
        let most = if oracle.has_exact_values() {
            MOST_GROUPS
        } else {
            ENDLESS_GROUPS
        };
        let groups = batch
            .size()
            .min((MOST_WORK / order.pow(2)).clamp(FEWEST_GROUPS, most));
        if let Some(sensitivity) = sensitivity.as_mut().filter(|_| groups > order) {
            sensitivity.form()?;
        }
        let (means, mut estimate) = (
            oracle.tangents(x)?,
            Estimate::new(oracle.n, Wanted::Gradient),
        );
        for batch in split(batch, groups) {
            let mut group = Group {
                size: batch.size() as f64,
                rows: Vec::new(),
                error: Vec::new(),
                response: Vec::new(),
                reported: Vec::new(),
            };
            let before = oracle.counts().samples_read;
            if self.has_objective {
                oracle.estimate(x, &batch, &mut estimate)?;
            }
            for &(set, wanted) in &self.sets {
                let set = &oracle.sets[set];
                group
                    .rows
                    .extend(set.rows.clone().zip(oracle.read(set, x, &batch, wanted)?));
            }
            oracle.count(|counts| counts.samples_read = before + batch.size());
            if let Some(sensitivity) = &mut sensitivity {
                let (mut slope, mut misses) = (
                    estimate.gradient().to_vec(),
                    vec![0.0; sensitivity.sampled_rows.len()],
                );
                for (row, estimate) in &group.rows {
                    if estimate.wanted().gradient() {
                        axpy(multipliers[*row], estimate.gradient(), &mut slope);
                    }
                    if let (true, Ok(active)) = (
                        estimate.wanted().value(),
                        sensitivity.sampled_rows.binary_search(row),
                    ) {
                        misses[active] = estimate.value() - means[row - oracle.exact_rows].value;
                    }
                }
                let free = sensitivity
                    .free
                    .iter()
                    .map(|&(index, unit)| unit * slope[index]);
                group.error = free.chain(misses).collect();
                group.response = sensitivity.apply(&group.error)?;
                group.reported.clone_from(&group.response);
                sensitivity.as_reported(&mut group.reported);
            }
            visit(group);
        }
        Ok(())
    }
}
