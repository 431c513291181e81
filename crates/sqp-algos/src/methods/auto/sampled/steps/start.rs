//! The first look at a problem: its noise, the size of each variable, and the first batch.

use sqp_core::{
    Wanted,
    vector::{norm_2, norm_inf, scale},
};

use super::{
    Steps,
    answer::{Answer, Block, Entry},
    means::Means,
    newton::{Newton, Plan},
    policy::Policy,
    reader::{Ask, Cursor, Reader, Reading, Stencil, differenced, sources},
    seeds,
    site::Site,
    sizes::{sizes, slope_squares, squares_of},
    training::Training,
};
use crate::{driver::Run, methods::auto::vectors::times, status::Stop};

/// A budget must last for at least this many steps; or that many if samples jump, since a small batch of
/// those mostly shows no slope at all.
const LEAST_STEPS: u64 = 200;
const LEAST_STEPS_WITH_JUMPS: u64 = 30;

const SMALLEST_BATCH: u64 = 2;
const USUAL_BATCH: u64 = 12;

/// A sampled constraint or a wide difference often rests on rare samples, as a tail's mean does. So their
/// batches have at least this many, if the budget allows.
const RARE_EVENTS: u64 = 128;

/// A statistic that has no value on so many samples has none at the start.
const LARGEST_GROUP: u64 = 1 << 14;

/// The first look reads one batch for each so many that the budget pays for, and at most that many.
const BATCHES_PER_LOOK: u64 = 32;
const MOST_LOOKS: u64 = 4;

/// A size stays above this share of the first.
const FLOOR: f64 = 0.1;

const ASK: Ask = Ask {
    sloped: 1,
    objective_value: true,
    levels: true,
};

impl Steps {
    /// Begins at x, which is on the exact constraints unless it is to be trained.
    pub(super) fn at(run: &mut Run, x: Vec<f64>, is_network: bool) -> Result<Self, Stop> {
        let (mut steps, first) = Self::unrecorded(run, x, is_network)?;
        steps.record_start(run, &first)?;
        Ok(steps)
    }

    /// The same with the first samples, and without a word to the run of what they show.
    pub(super) fn unrecorded(
        run: &mut Run,
        x: Vec<f64>,
        is_network: bool,
    ) -> Result<(Self, Block), Stop> {
        let mut stencil = Stencil::new(1 + run.oracle.m - run.oracle.exact_rows);
        let room = run.oracle.remaining_samples() / run.oracle.sample_cost(Wanted::Value).max(1);
        if run.oracle.has_statistic() {
            stencil.least_group = (room.isqrt() / 4).clamp(SMALLEST_BATCH, RARE_EVENTS);
        }
        // A narrow difference of a quantile is that of a single draw, however large the batch.
        for source in sources(&run.oracle) {
            if source.is_differenced && run.oracle.is_statistic(source.parts[0]) {
                (source.functions.iter()).for_each(|&function| stencil.mark_rough(function));
            }
        }
        // Narrow differences would be wasted on a simulator that ignores its seed.
        for source in sources(&run.oracle) {
            if source.is_differenced {
                let size = stencil.least_group;
                seeds::test(run, (&source, &x, size), &mut stencil)?;
            }
        }
        let most = (room / BATCHES_PER_LOOK / BATCHES_PER_LOOK).min(LARGEST_GROUP);
        loop {
            match Self::look(run, (x.clone(), &[]), stencil.clone(), is_network) {
                // The mean of a rare group has no value on few samples.
                Err(stop) if stop.is_not_finite() && (2..most).contains(&stencil.least_group) => {
                    stencil.least_group *= 4
                }
                outcome => return outcome,
            }
        }
    }

    /// Forgets all but the incumbent, the variables' sizes and which functions are rough.
    pub(super) fn look_again(&mut self, run: &Run) -> Result<(), Stop> {
        let (fresh, first) = Self::look(
            run,
            (self.site.x.clone(), &self.sizes),
            self.stencil.clone(),
            false,
        )?;
        self.answer = std::mem::replace(self, fresh).answer;
        self.answer.begin_again(first);
        Ok(())
    }

    fn look(
        run: &Run,
        (x, least_sizes): (Vec<f64>, &[f64]),
        mut stencil: Stencil,
        is_network: bool,
    ) -> Result<(Self, Block), Stop> {
        let (oracle, n) = (&run.oracle, x.len());
        let functions = 1 + oracle.m - oracle.exact_rows;
        let (mut site, mut cursor) = (Site::at(oracle, x)?, Cursor::new(oracle));
        let raised = |mut sizes: Vec<f64>| {
            (sizes.iter_mut().zip(least_sizes)).for_each(|(size, least)| *size = size.max(*least));
            sizes
        };
        let mut sizes = raised(sizes(oracle, &site, &[]));
        let (readings, batch) = loop {
            let reader = Reader {
                oracle,
                stencil: &stencil,
                sizes: &sizes,
            };
            let batch = if is_network {
                USUAL_BATCH
            } else {
                least_batch(&reader)
            };
            let looks =
                oracle.remaining_samples() / reader.cost(1, ASK).max(1) / batch / BATCHES_PER_LOOK;
            let look = |_| {
                let mut draw = cursor.halves(batch);
                draw.with_spread = is_network;
                Ok(reader.halves(&[&site.x], draw, ASK)?.swap_remove(0))
            };
            let readings = (0..looks.clamp(1, MOST_LOOKS))
                .map(look)
                .collect::<Result<Vec<_>, Stop>>()?;
            // Narrow differences that are all zero have seen a plateau, or samples that jump.
            let is_flat =
                |&i: &usize| !stencil.is_rough(i) && norm_inf(&slope_squares(&readings, i)) == 0.0;
            let flat = Vec::from_iter(differenced(oracle).filter(is_flat));
            if flat.is_empty() {
                break (readings, batch);
            }
            flat.into_iter()
                .for_each(|function| stencil.mark_rough(function));
        };

        let prices = [&[1.0], &run.multipliers()[oracle.exact_rows..]].concat();
        let block = |reading| {
            Block::of(Entry {
                x: &site.x,
                reading,
                prices: &prices,
                samples: batch as f64,
                weight: 1.0,
                drift: vec![0.0; n],
                energy: 0.0,
            })
        };
        let mut first = block(&readings[0]);
        readings[1..]
            .iter()
            .for_each(|reading| first.merge(&block(reading)));
        for (row, tangent) in (oracle.exact_rows..).zip(first.tangents()) {
            site.values[row] = tangent.value;
            site.gradient_mut(row).copy_from_slice(&tangent.gradient);
        }
        sizes = match is_network {
            true => vec![norm_2(&site.x) / (n as f64).sqrt(); n],
            false => raised(self::sizes(oracle, &site, &readings)),
        };
        let mean = |of: &dyn Fn(&Reading) -> f64| {
            readings.iter().map(of).sum::<f64>() / readings.len() as f64
        };
        let each = |of: &dyn Fn(&Reading, usize) -> f64| {
            Vec::from_iter((0..functions).map(|i| mean(&|reading| of(reading, i).powi(2))))
        };
        let squares = slope_squares(&readings, 0);
        let size = norm_2(&times(
            &Vec::from_iter(squares.iter().map(|square| square.sqrt())),
            &sizes,
        ));
        let mut means = Means {
            slope: first.slope(),
            multipliers: run.multipliers().to_vec(),
            value_noises: each(&|reading, i| reading.contrast.values[i]),
            level_noises: each(&|reading, i| reading.contrast.levels[i]),
            slope_noises: each(&|reading, i| norm_2(&times(&reading.contrast.slopes[i], &sizes))),
            objective_size: if size.is_normal() { size } else { 1.0 },
            steps: 0,
        };
        // Like every later one, the first slope counts by the share of it that is not noise.
        let (looks, noise) = (readings.len() as f64, means.slope_noises[0]);
        let signal = 1.0 - noise / looks / norm_2(&times(&means.slope, &sizes)).powi(2);
        scale(
            signal.max(first.samples / (first.samples + n as f64)),
            &mut means.slope,
        );
        means.slope = means.nudged(oracle, &means.slope, &sizes);
        let cost = Reader {
            oracle,
            stencil: &stencil,
            sizes: &sizes,
        }
        .cost(1, ASK)
        .max(1);
        let steps = (oracle.remaining_samples() / cost / batch).max(1) as f64;
        let policy = match is_network {
            true => Policy::Training(Box::new(Training::new(
                oracle,
                &site.x,
                &means.slope,
                mean(&|reading| reading.mean.spread),
            ))),
            false => Policy::Newton(Box::new(Newton::new(
                (&site, &sizes),
                [
                    squares,
                    squares_of(&readings, 0, |reading| &reading.contrast),
                ],
                means.objective_size,
                Plan {
                    least_batch: batch,
                    steps,
                    is_biased: oracle.has_statistic(),
                },
            ))),
        };
        let mut steps = Self {
            answer: Answer::new(
                site.x.clone(),
                site.values.clone(),
                mean(&|reading| reading.mean.values[0]),
            ),
            holds: [site.touched(oracle), vec![0; oracle.m]].concat(),
            floors: sizes.iter().map(|size| FLOOR * size).collect(),
            site,
            means,
            sizes,
            stencil,
            cursor,
            policy,
            is_bent: false,
            is_stale: false,
            domain: Default::default(),
            analysis: Default::default(),
        };
        steps.begin_cycle(oracle);
        Ok((steps, first))
    }
}

fn least_batch(reader: &Reader) -> u64 {
    let oracle = reader.oracle;
    let affordable = oracle.remaining_samples() / reader.cost(1, ASK).max(1);
    let may_be_rare = oracle.has_sampled_constraints() || reader.stencil.is_any_rough();
    // With fewer samples than variables, noise that grows with the error would outweigh the slope.
    let wanted = (oracle.n as u64).max(if may_be_rare {
        RARE_EVENTS
    } else {
        USUAL_BATCH
    });
    let steps = match reader.stencil.is_any_rough() && reader.stencil.replays {
        true => LEAST_STEPS_WITH_JUMPS,
        false => LEAST_STEPS,
    };
    wanted
        .min(affordable / steps)
        .max(2 * reader.stencil.least_group)
        .next_multiple_of(2)
}
