//! One step: to the model's minimum, onto the exact constraints, and fresh samples there.

use sqp_core::{
    Wanted,
    vector::{axpy, norm_inf, scale},
};

use super::{
    Steps,
    answer::{Block, Entry},
    length,
    model::{Minimum, Rows},
    newton::Pair,
    policy::Policy,
    reader::{Ask, Draw, Reading, differenced},
    site::{Landing, Site},
};
use crate::{methods::auto::vectors::difference, oracle::Oracle, status::Stop};

/// A step ends this near to the exact constraints, against its own length, after at most so many corrections.
const LANDING_ACCURACY: f64 = 1e-3;
const CORRECTIONS: u32 = 12;

/// A batch that the budget cuts to less than one part in this many is not worth a step.
const SHORTEST_PART: u64 = 4;

/// A size that its variable no longer has falls by this share in a step of the full weight.
const FADING: f64 = 0.3;

/// How a step is judged.
#[derive(Clone, Copy, PartialEq)]
enum Check {
    /// A network's steps all stand.
    Never,
    /// It is taken on trust, unless the slope at its end is a great surprise.
    IfStartled,
    /// By the values and slopes of the same samples at both ends.
    Pair,
    /// By the values alone, since a pair of rough slopes shows little but noise.
    Values,
    /// Rough values cannot judge so short a step. It stands, so that the region can grow again.
    TooShort,
}

impl Check {
    /// The ends of the step that are read.
    fn ends(self) -> usize {
        1 + usize::from(matches!(self, Self::Pair | Self::Values))
    }
}

impl Steps {
    /// False once the budget is spent.
    pub(super) fn advance(&mut self, oracle: &Oracle) -> Result<bool, Stop> {
        let errors = Vec::from_iter(
            self.means.level_noises[1..]
                .iter()
                .map(|noise| noise.sqrt()),
        );
        let reaches = Vec::from_iter(self.sizes.iter().map(|size| self.policy.reach() * size));
        let mut minimum = self.minimise(
            oracle,
            (&self.site, &self.means.slope, &reaches),
            Rows::Soft(&errors, self.policy.price_rate()),
        )?;
        let length = length(&minimum.step, &self.sizes);
        // A violation raises its price whether or not the step stands.
        self.means.multipliers.clone_from(&minimum.multipliers);
        match self.try_step(oracle, &mut minimum, length) {
            Err(stop) if stop.is_not_finite() && self.domain.survives_failure(&mut self.site) => {
                self.policy.retreat(length);
                Ok(true)
            }
            outcome => {
                self.domain.note_success();
                outcome
            }
        }
    }

    fn try_step(
        &mut self,
        oracle: &Oracle,
        minimum: &mut Minimum,
        length: f64,
    ) -> Result<bool, Stop> {
        // ∇L where the step begins, and by the model where it ends.
        let staying = self.means.lagrangian(&self.site);
        let mut moving = staying.clone();
        if self.policy.carry() > 0.0 {
            axpy(
                1.0,
                &minimum.subproblem.matrix.apply(&minimum.step),
                &mut moving,
            );
        }
        let mut check = self.check(oracle, minimum);
        let Some((draw, ask)) = self.plan(oracle, check) else {
            return Ok(false);
        };
        let Some(trial) = self.trial(oracle, minimum, length)? else {
            self.policy.retreat(length);
            return Ok(true);
        };
        let ends = &[&trial.x[..], &self.site.x][..check.ends()];
        let mut readings = self.reader(oracle).halves(ends, draw, ask)?;
        if let (Check::IfStartled, Policy::Newton(newton)) = (check, &self.policy) {
            let fresh = self.means.fresh_lagrangian(&trial, &readings[0]);
            if length > 0.0
                && newton.is_startled(&difference(&fresh, &moving), &self.sizes)
                && self.complete_pair(oracle, &trial, (draw, ask), &mut readings)?
            {
                check = Check::Pair;
            }
        }
        if check == Check::Pair && self.proves_rough(oracle, (&trial, length), &readings) {
            // What narrow differences have shown of that function is of no use.
            self.is_stale = true;
            return Ok(true);
        }

        let stands = match (&mut self.policy, &readings[..]) {
            (Policy::Newton(newton), [new, old]) => {
                let pair = Pair {
                    ends: [(&trial, new), (&self.site, old)],
                    has_slopes: check == Check::Pair,
                    length,
                    own_noise: self.stencil.own_noise(&self.means),
                };
                newton.judge(oracle, &self.means, minimum, &pair)?
            }
            (Policy::Newton(newton), _) if check == Check::TooShort => {
                newton.region.accept(length);
                true
            }
            _ => true,
        };
        if stands {
            let left = std::mem::replace(&mut self.site, trial);
            self.domain
                .note_move(left, ask.objective_value || check == Check::Pair);
            self.holds.clone_from(&minimum.holds);
            self.absorb(oracle, minimum, (moving, &readings[0]), draw)?;
        } else if check == Check::Pair {
            minimum.step.fill(0.0);
            self.absorb(oracle, minimum, (staying, &readings[1]), draw)?;
        }
        Ok(true)
    }

    fn check(&self, oracle: &Oracle, minimum: &Minimum) -> Check {
        let step = &minimum.step;
        match &self.policy {
            Policy::Training(_) => Check::Never,
            Policy::Newton(_) if self.stencil.is_any_rough() => {
                let can_judge = match differenced(oracle).any(|i| self.stencil.is_rough(i)) {
                    true => self.stencil.resolves(step, &self.sizes),
                    // Samples that do not replay hide any gain below their noise.
                    false => {
                        minimum.subproblem.matrix.energy(step)
                            > self.stencil.own_noise(&self.means).sqrt()
                    }
                };
                if can_judge {
                    Check::Values
                } else {
                    Check::TooShort
                }
            }
            Policy::Newton(newton) if norm_inf(step) > 0.0 && newton.schedule.is_pair_due() => {
                Check::Pair
            }
            Policy::Newton(_) => Check::IfStartled,
        }
    }

    /// Reads what a pair needs beyond the one reading at the trial, unless the budget does not allow it.
    fn complete_pair(
        &self,
        oracle: &Oracle,
        trial: &Site,
        (draw, ask): (Draw, Ask),
        readings: &mut Vec<Reading>,
    ) -> Result<bool, Stop> {
        let both = Ask {
            sloped: 2,
            ..Ask::VALUES
        };
        if self.affordable(oracle, 2, both) < draw.size() {
            return Ok(false);
        }
        let reader = self.reader(oracle);
        if !ask.objective_value && oracle.is_sampled() {
            let valued = reader
                .halves(&[&trial.x], draw, Ask::VALUES)?
                .swap_remove(0);
            (readings[0].mean.values, readings[0].contrast.values) =
                (valued.mean.values, valued.contrast.values);
        }
        readings.extend(reader.halves(&[&self.site.x], draw, Ask { sloped: 1, ..both })?);
        Ok(true)
    }

    /// Whether a pair shows that some function's narrow differences miss its jumps.
    fn proves_rough(
        &mut self,
        oracle: &Oracle,
        (trial, length): (&Site, f64),
        readings: &[Reading],
    ) -> bool {
        let step = difference(&trial.x, &self.site.x);
        differenced(oracle).any(|function| {
            (self.stencil).is_contradicted(function, (&step, length), [&readings[0], &readings[1]])
        })
    }

    /// Which samples to read, and what of them; nothing if the budget is spent.
    fn plan(&mut self, oracle: &Oracle, check: Check) -> Option<(Draw, Ask)> {
        let (with_spread, is_value_wanted) = match &self.policy {
            Policy::Newton(_) => (
                false,
                check.ends() == 2
                    || self.domain.was_left
                    || oracle.objective_cost(Wanted::ValueAndGradient)
                        == oracle.objective_cost(Wanted::Gradient),
            ),
            Policy::Training(training) => {
                let wants_spread = training.cycle.wants_spread();
                (wants_spread, wants_spread)
            }
        };
        let ask = Ask {
            sloped: 1 + usize::from(check == Check::Pair),
            objective_value: is_value_wanted,
            levels: true,
        };
        let (ends, wanted) = (check.ends(), self.policy.batch());
        let size = wanted
            .next_multiple_of(2)
            .min(self.affordable(oracle, ends, ask) / 2 * 2);
        (size > wanted / SHORTEST_PART).then(|| {
            let mut draw = self.cursor.halves(size);
            draw.with_spread = with_spread;
            (draw, ask)
        })
    }

    /// The samples that the budget still allows, if each is read at so many ends.
    fn affordable(&self, oracle: &Oracle, ends: usize, ask: Ask) -> u64 {
        let left = oracle
            .remaining_samples()
            .saturating_sub(self.reserve(oracle, self.answer.incumbent.is_start));
        left / self.reader(oracle).cost(ends, ask).max(1)
    }

    /// The end of the step on the exact constraints, unless they bend too much for it.
    fn trial(
        &mut self,
        oracle: &Oracle,
        minimum: &mut Minimum,
        length: f64,
    ) -> Result<Option<Site>, Stop> {
        let mut trial = self.site.clone();
        trial.shift(oracle, &minimum.step);
        trial.evaluate(oracle)?;
        self.is_bent |= trial.has_bent(oracle, &self.site);
        // A network's many small steps each make one correction, and so come to the constraints as they go.
        let is_training = matches!(self.policy, Policy::Training(_));
        let landing = Landing {
            sizes: &self.sizes,
            accuracy: LANDING_ACCURACY * length.min(1.0) * f64::from(!is_training),
            rounds: if is_training { 1 } else { CORRECTIONS },
            longest: self.policy.longest(),
        };
        if !trial.land(oracle, &mut minimum.subproblem, &minimum.holds, landing)?
            && !is_training
            && length > f64::EPSILON.sqrt()
        {
            return Ok(None);
        }
        if self.is_bent {
            trial.differentiate(oracle)?;
        }
        Ok(Some(trial))
    }

    /// Blends a reading at the site into the means, of which `lagrangian` is ∇L, and adds it to the window.
    fn absorb(
        &mut self,
        oracle: &Oracle,
        minimum: &mut Minimum,
        (mut lagrangian, reading): (Vec<f64>, &Reading),
        draw: Draw,
    ) -> Result<(), Stop> {
        let fresh = self.means.fresh_lagrangian(&self.site, reading);
        let (mut surprise, mut drift) = (difference(&fresh, &lagrangian), minimum.step.clone());
        let (weights, energy) = match &mut self.policy {
            Policy::Newton(newton) => {
                newton.temper(&mut surprise, &self.sizes);
                scale(newton.schedule.weight().recip(), &mut drift);
                let sample = (&self.site, reading, draw.size());
                let observed = newton.observe(
                    oracle,
                    (&self.means, minimum),
                    sample,
                    (&surprise, &self.sizes),
                )?;
                if self.stencil.is_any_rough() {
                    let sees_all =
                        !self.is_bent && reading.mean.bends.iter().all(|bends| !bends.is_empty());
                    newton.learn_roughly(
                        oracle,
                        (&self.means, minimum),
                        (&self.site, reading),
                        sees_all,
                    )?;
                }
                let kept = 1.0 - FADING * observed.0.slope;
                let variables = self.site.x.iter().zip(oracle.problem().variable_bounds());
                for ((size, &floor), (x, bounds)) in
                    self.sizes.iter_mut().zip(&self.floors).zip(variables)
                {
                    *size = (kept * *size)
                        .max(floor)
                        .max(x.abs().min(bounds.upper() - bounds.lower()));
                }
                observed
            }
            Policy::Training(training) => {
                drift.fill(0.0);
                let sample = (&self.site.x[..], reading, &fresh[..]);
                (training.observe(oracle, minimum, sample)?, 0.0)
            }
        };
        axpy(weights.slope, &surprise, &mut lagrangian);
        self.means
            .blend((&mut self.site, &self.sizes), lagrangian, reading, weights);
        if let Policy::Newton(_) = self.policy {
            self.keep_way_back(oracle, &reading.mean.slopes);
        }
        self.stencil.review(
            oracle,
            (reading, draw.size()),
            &self.means.value_noises,
            &self.sizes,
        );
        self.answer.steps += 1;
        self.answer.window.add(Block::of(Entry {
            x: &self.site.x,
            reading,
            prices: &self.means.prices(),
            samples: draw.size() as f64,
            weight: weights.slope,
            drift,
            energy,
        }));
        Ok(())
    }
}
