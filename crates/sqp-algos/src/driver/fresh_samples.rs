//! Fresh samples at one point, in groups whose means are nearly normal even where single samples are
//! heavy-tailed.

use sqp_core::{Estimate, Wanted, vector::axpy};
use sqp_sampling::Moments;

use crate::{
    oracle::{Oracle, Set, Tangent},
    status::Stop,
};

pub(super) const GROUPS: u64 = 32;

pub(super) struct FreshSamples {
    /// The mean of the objective's gradient.
    pub(super) gradient: Vec<f64>,
    /// The standard deviation of each entry of one sample's ∇L.
    pub(super) spread: Vec<f64>,
    /// The sampled constraints. Those that are finite sums are read whole.
    pub(super) rows: Vec<Tangent>,
}

impl FreshSamples {
    /// The samples that `draw` takes.
    pub(super) fn cost(oracle: &Oracle, group: u64) -> u64 {
        let size = group.saturating_mul(GROUPS);
        let sets = oracle.sets.iter().map(|set| {
            set.population
                .unwrap_or(size)
                .saturating_mul(set.cost(Wanted::ValueAndGradient))
        });
        let plain = sets.fold(
            if oracle.is_sampled() { size } else { GROUPS }
                .saturating_mul(oracle.objective_cost(Wanted::Gradient)),
            u64::saturating_add,
        );
        // Extrapolated differences take two widths.
        plain.saturating_mul(oracle.gradient_cost().min(2))
    }

    pub(super) fn draw(
        oracle: &Oracle,
        x: &[f64],
        multipliers: &[f64],
        group: u64,
    ) -> Result<Self, Stop> {
        let (n, both) = (oracle.n, Wanted::ValueAndGradient);
        // Sets that come from the objective's runs must ask for just what it has.
        let is_shared = oracle.sets.iter().any(Set::shares_objective_runs);
        let (mut objective, mut estimate) = (
            Estimate::new(n, Wanted::Gradient),
            Estimate::new(n, if is_shared { both } else { Wanted::Gradient }),
        );
        let (mut entries, mut means) = (
            vec![Moments::default(); n],
            vec![Estimate::new(n, both); oracle.m - oracle.exact_rows],
        );
        let read = |set: &Set, size| {
            oracle.read(
                set,
                x,
                &oracle.draw_for_check_from(set.population, size),
                both,
            )
        };
        for _ in 0..GROUPS {
            let batch = oracle.draw_for_check(group);
            oracle.estimate(x, &batch, &mut estimate)?;
            objective.push(0.0, estimate.gradient());
            let mut slope = estimate.gradient().to_vec();
            for set in oracle.sets.iter().filter(|set| set.population.is_none()) {
                let estimates = match set.shares_objective_runs() {
                    true => oracle.read(set, x, &batch, both)?,
                    false => read(set, group)?,
                };
                for (row, estimate) in set.rows.clone().zip(estimates) {
                    axpy(multipliers[row], estimate.gradient(), &mut slope);
                    means[row - oracle.exact_rows].push(estimate.value(), estimate.gradient());
                }
            }
            entries
                .iter_mut()
                .zip(slope)
                .for_each(|(moments, entry)| moments.push(entry));
        }
        let of_groups = |means: &Estimate| Tangent {
            deviation: (means.value_variance() * group as f64).sqrt(),
            ..Tangent::of(means, None)
        };
        let mut rows: Vec<Tangent> = means.iter().map(of_groups).collect();
        for set in oracle.sets.iter().filter(|set| set.population.is_some()) {
            for (row, estimate) in set.rows.clone().zip(read(set, u64::MAX)?) {
                rows[row - oracle.exact_rows] = Tangent::of(&estimate, set.population);
            }
        }
        Ok(Self {
            gradient: objective.gradient().to_vec(),
            spread: entries
                .iter()
                .map(|moments| (moments.variance() * group as f64).sqrt())
                .collect(),
            rows,
        })
    }
}
