//! Simulators with a source of randomness of their own: one draw gives two values at what is all but one point.

use sqp_core::Wanted;

use super::{
    Steps,
    reader::{Source, Stencil, sources},
};
use crate::{driver::Run, status::Stop};

/// A budget below this has no samples to spare for a look at the seed.
const SMALL_BUDGET: u64 = 128;

/// Two values of one draw may differ by this share, and by that much.
const ROUNDING: (f64, f64) = (1e-9, 1e-14);

impl Steps {
    /// Tests each simulator once its batches vary. Samples that are all alike, as a shortfall's are far from
    /// its limit, would pass whatever their source.
    pub(super) fn test_seeds(&mut self, run: &mut Run) -> Result<(), Stop> {
        let is_due = |steps: &Self, function: usize| {
            !steps.stencil.is_seed_tested[function] && steps.means.value_noises[function] > 0.0
        };
        if !(0..self.means.value_noises.len()).any(|function| is_due(self, function)) {
            return Ok(());
        }
        for source in sources(&run.oracle) {
            if !source.functions.iter().any(|&each| is_due(self, each))
                || run.oracle.remaining_samples() < SMALL_BUDGET
            {
                continue;
            }
            for &function in &source.functions {
                self.stencil.is_seed_tested[function] |= self.means.value_noises[function] > 0.0;
            }
            let size = (self.policy.batch() / 2).min(run.oracle.remaining_samples() / SMALL_BUDGET);
            let size = size.max(self.stencil.least_group);
            match test(run, (&source, &self.site.x, size), &mut self.stencil) {
                Err(stop) if stop.is_not_finite() => {}
                is_news => self.is_stale |= is_news?,
            }
        }
        Ok(())
    }
}

/// Reads one batch of this size twice, and marks what does not replay as rough. True if that is news.
pub(super) fn test(
    run: &mut Run,
    (source, x, size): (&Source, &[f64], u64),
    stencil: &mut Stencil,
) -> Result<bool, Stop> {
    if source.population.is_some() {
        return Ok(false);
    }
    // A cache of the last point must not answer for the simulator.
    let mut beside = x.to_vec();
    if let Some(bounds) = run.oracle.problem().variable_bounds().next() {
        beside[0] = bounds.nearest(match x[0] < bounds.upper() {
            true => x[0].next_up(),
            false => x[0].next_down(),
        });
    }
    let batch = run.oracle.draw_from(None, size);
    let ends = source.read(&run.oracle, &[(x, batch), (&beside, batch)], Wanted::Value)?;
    let mut is_news = false;
    for (&function, (first, second)) in source.functions.iter().zip(ends[0].iter().zip(&ends[1])) {
        if (first.value() - second.value()).abs() > ROUNDING.0 * first.value().abs() + ROUNDING.1 {
            is_news |= !stencil.is_rough(function);
            stencil.mark_rough(function);
            (stencil.replays, stencil.is_seed_tested[function]) = (false, true);
            let name = if function == 0 {
                "the objective"
            } else {
                "a constraint"
            };
            run.note(&format!("{name} gave two values for one seed; with all randomness drawn from the seed, the run would need fewer samples"));
        }
    }
    Ok(is_news)
}
