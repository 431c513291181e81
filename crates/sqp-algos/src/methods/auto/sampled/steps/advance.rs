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
    reader::{Ask, Draw, Reading, sources},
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

/// So many steps in a row that leave the functions' domain show that they fail wherever x is.
const MOST_FAILURES: u32 = 24;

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
            Err(stop) if stop.is_not_finite() && self.failures < MOST_FAILURES => {
                self.policy.retreat(length);
                self.failures += 1;
                Ok(true)
            }
            outcome => {
                self.failures = 0;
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
        let Some((ends, draw, mut ask)) = self.plan(oracle, &minimum.step) else {
            return Ok(false);
        };
        let Some(trial) = self.trial(oracle, minimum, length)? else {
            self.policy.retreat(length);
            return Ok(true);
        };
        let mut readings =
            self.reader(oracle)
                .halves(&[&trial.x[..], &self.site.x][..ends], draw, ask)?;
        if let (Policy::Newton(newton), [new]) = (&self.policy, &readings[..]) {
            // A step that was taken on trust is judged after all if it has led somewhere strange.
            let surprise = difference(&self.means.fresh_lagrangian(&trial, new), &moving);
            let both = Ask {
                sloped: 2,
                objective_value: true,
                levels: false,
            };
            if length > 0.0
                && !self.stencil.is_any_rough()
                && newton.is_startled(&surprise, &self.sizes)
                && self.affordable(oracle, 2, both) >= draw.size()
            {
                let reader = self.reader(oracle);
                if !ask.objective_value && oracle.is_sampled() {
                    let valued = reader
                        .halves(&[&trial.x], draw, Ask { sloped: 0, ..both })?
                        .swap_remove(0);
                    (readings[0].mean.values, readings[0].contrast.values) =
                        (valued.mean.values, valued.contrast.values);
                }
                readings.extend(reader.halves(&[&self.site.x], draw, Ask { sloped: 1, ..both })?);
                ask = both;
            }
        }

        let mut stands = true;
        if let [new, old] = &readings[..] {
            let step = difference(&trial.x, &self.site.x);
            let differenced = sources(oracle)
                .into_iter()
                .filter(|source| source.is_differenced && ask.sloped == 2);
            for function in differenced.flat_map(|source| source.functions) {
                if self
                    .stencil
                    .is_contradicted(function, (&step, length), [new, old])
                {
                    // What narrow differences have shown of this function is of no use.
                    self.is_stale = true;
                    return Ok(true);
                }
            }
            let (prices, noises) = (self.means.prices(), &self.means.value_noises);
            let rough = (0..prices.len()).filter(|&function| self.stencil.is_rough(function));
            let pair = Pair {
                ends: [(&trial, new), (&self.site, old)],
                has_slopes: ask.sloped == 2,
                length,
                own_noise: rough
                    .map(|function| 2.0 * prices[function].powi(2) * noises[function])
                    .sum(),
            };
            if let Policy::Newton(newton) = &mut self.policy {
                stands = newton.judge(oracle, &self.means, minimum, &pair)?;
            }
        } else if let (Policy::Newton(newton), true) =
            (&mut self.policy, self.stencil.is_any_rough())
        {
            // A region that is too small for its steps to be judged must be able to grow again.
            newton.region.accept(length);
        }
        if stands {
            (self.site, self.holds) = (trial, minimum.holds.clone());
            self.absorb(oracle, minimum, (moving, &readings[0]), draw)?;
        } else if ask.sloped == 2 {
            minimum.step.fill(0.0);
            self.absorb(oracle, minimum, (staying, &readings[1]), draw)?;
        }
        Ok(true)
    }

    /// At how many ends of the step to read, which samples, and what of them; nothing if the budget is spent.
    fn plan(&mut self, oracle: &Oracle, step: &[f64]) -> Option<(usize, Draw, Ask)> {
        let is_rough = self.stencil.is_any_rough();
        let (is_judged, with_spread) = match &self.policy {
            Policy::Newton(_) if is_rough => (self.stencil.resolves(step, &self.sizes), false),
            Policy::Newton(newton) => {
                (norm_inf(step) > 0.0 && newton.schedule.is_pair_due(), false)
            }
            Policy::Training(training) => (false, training.cycle.wants_spread()),
        };
        let ask = Ask {
            sloped: 1 + usize::from(is_judged && !is_rough),
            objective_value: is_judged
                || with_spread
                || (matches!(self.policy, Policy::Newton(_))
                    && oracle.objective_cost(Wanted::ValueAndGradient)
                        == oracle.objective_cost(Wanted::Gradient)),
            levels: true,
        };
        let (ends, wanted) = (1 + usize::from(is_judged), self.policy.batch());
        let size = wanted
            .next_multiple_of(2)
            .min(self.affordable(oracle, ends, ask) / 2 * 2);
        (size > wanted / SHORTEST_PART).then(|| {
            let mut draw = self.cursor.halves(size);
            draw.with_spread = with_spread;
            (ends, draw, ask)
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
