//! The first look at a problem: its noise, the size of each variable, and the first batch.

use sqp_core::{
    Bounds, Wanted,
    vector::{axpy, norm_2, norm_inf, scale},
};
use sqp_sampling::Moments;

use super::{
    Steps,
    answer::{Answer, Block, Entry},
    means::Means,
    newton::{Newton, Plan},
    policy::Policy,
    reader::{Ask, Cursor, Reader, Reading, Stencil, sources},
    site::Site,
    training::Training,
};
use crate::{
    driver::Run,
    methods::auto::vectors::{random_vector, times},
    oracle::Oracle,
    status::Stop,
};

/// A budget must last for at least this many steps.
const LEAST_STEPS: f64 = 200.0;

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

/// A variable that starts at zero gets a size within this factor of the largest other.
const SIZE_RANGE: f64 = 1e5;

/// A variable whose start has less than this share of the mean effect on the functions gets the size for that.
const LEAST_EFFECT: f64 = 0.1;

/// A size stays above this share of the first.
const FLOOR: f64 = 0.1;

/// Steps that were lost start again with batches this many times as large, and that much less leeway.
const BACK: u64 = 2;

/// The first slope gets a random part of this relative size, so that no symmetry holds x on a saddle.
const NUDGE: f64 = 0.02;

/// A budget below this has no samples to spare for a look at the seed.
const SMALL_BUDGET: u64 = 128;

const ASK: Ask = Ask {
    sloped: 1,
    objective_value: true,
    levels: true,
};

/// What a first look must take over from steps that came before it.
struct Earlier<'e> {
    batch: u64,
    extents: &'e [f64],
}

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
        mark_ignored_seeds(run, &x, &mut stencil)?;
        let most = (room / BATCHES_PER_LOOK / BATCHES_PER_LOOK).min(LARGEST_GROUP);
        loop {
            let earlier = Earlier {
                batch: 0,
                extents: &x,
            };
            match Self::look(run, x.clone(), stencil.clone(), (is_network, earlier)) {
                // The mean of a rare group has no value on few samples.
                Err(stop) if stop.is_not_finite() && (2..most).contains(&stencil.least_group) => {
                    stencil.least_group *= 4
                }
                outcome => return outcome,
            }
        }
    }

    /// Forgets all but the incumbent, and which functions are rough. Steps that are lost go back to the
    /// incumbent, with larger batches.
    pub(super) fn look_again(&mut self, run: &Run) -> Result<(), Stop> {
        let (x, batch) = match self.is_lost {
            true => (&self.answer.incumbent.x, BACK * self.policy.batch()),
            false => (&self.site.x, 0),
        };
        let earlier = Earlier {
            batch,
            extents: &self.floors,
        };
        let fresh = Self::look(run, x.clone(), self.stencil.clone(), (false, earlier))?.0;
        let old = std::mem::replace(self, fresh);
        if let (Policy::Newton(new), Policy::Newton(old), true) =
            (&mut self.policy, &old.policy, old.is_lost)
        {
            new.schedule.patience = BACK as f64 * old.schedule.patience;
        }
        self.answer = old.answer;
        self.answer.window.clear();
        Ok(())
    }

    fn look(
        run: &Run,
        x: Vec<f64>,
        mut stencil: Stencil,
        (is_network, earlier): (bool, Earlier),
    ) -> Result<(Self, Block), Stop> {
        let (oracle, n) = (&run.oracle, x.len());
        let functions = 1 + oracle.m - oracle.exact_rows;
        let (mut site, mut cursor) = (Site::at(oracle, x)?, Cursor::new(oracle));
        let magnitudes = site.x.iter().zip(earlier.extents);
        let extents = Vec::from_iter(magnitudes.map(|(x, extent)| x.abs().max(extent.abs())));
        let mut sizes = sizes(oracle, (&site, &extents), &[]);
        let (readings, batch) = loop {
            let reader = Reader {
                oracle,
                stencil: &stencil,
                sizes: &sizes,
            };
            let batch = if is_network {
                USUAL_BATCH
            } else {
                least_batch(&reader, earlier.batch)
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
            let differenced = sources(oracle)
                .into_iter()
                .filter(|source| source.is_differenced);
            let is_flat =
                |&i: &usize| !stencil.is_rough(i) && norm_inf(&slope_squares(&readings, i)) == 0.0;
            let flat = Vec::from_iter(
                differenced
                    .flat_map(|source| source.functions)
                    .filter(is_flat),
            );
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
            false => self::sizes(oracle, (&site, &extents), &readings),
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
        let nudge = Vec::from_iter(
            (random_vector(n, oracle.sketch_seed()).iter().zip(&sizes))
                .map(|(entry, size)| entry / size),
        );
        axpy(
            NUDGE * means.objective_size / (n as f64).sqrt(),
            &nudge,
            &mut means.slope,
        );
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
                &means.slope,
                mean(&|reading| reading.mean.spread),
            ))),
            false => Policy::Newton(Box::new(Newton::new(
                (&site, &sizes),
                [squares, slope_noises(&readings)],
                means.objective_size,
                Plan {
                    least_batch: batch,
                    steps,
                    is_biased: oracle.has_statistic(),
                },
            ))),
        };
        let mut steps = Self {
            answer: Answer::new(site.x.clone(), mean(&|reading| reading.mean.values[0])),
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
            is_lost: false,
            failures: 0,
            analysis: Default::default(),
        };
        steps.begin_cycle(oracle);
        Ok((steps, first))
    }
}

fn least_batch(reader: &Reader, earlier: u64) -> u64 {
    let oracle = reader.oracle;
    let affordable = oracle.remaining_samples() / reader.cost(1, ASK).max(1);
    let may_be_rare = oracle.has_sampled_constraints() || reader.stencil.is_any_rough();
    // With fewer samples than variables, noise that grows with the error would outweigh the slope.
    let wanted = (oracle.n as u64).max(if may_be_rare {
        RARE_EVENTS
    } else {
        USUAL_BATCH
    });
    let batch = wanted.min((affordable as f64 / LEAST_STEPS) as u64);
    let needed = earlier.min(affordable / BATCHES_PER_LOOK);
    batch
        .max(needed)
        .max(2 * reader.stencil.least_group)
        .next_multiple_of(2)
}

/// The mean square of each entry of a function's slope, over the halves of some readings.
fn slope_squares(readings: &[Reading], function: usize) -> Vec<f64> {
    let mut squares = vec![0.0; readings[0].mean.slopes[function].len()];
    for sheet in readings
        .iter()
        .flat_map(|reading| [&reading.mean, &reading.contrast])
    {
        let slope = &sheet.slopes[function];
        axpy(
            (readings.len() as f64).recip(),
            &times(slope, slope),
            &mut squares,
        );
    }
    squares
}

/// The same for the noise in the objective's slope.
fn slope_noises(readings: &[Reading]) -> Vec<f64> {
    let mut squares = vec![0.0; readings[0].mean.slopes[0].len()];
    for slope in readings.iter().map(|reading| &reading.contrast.slopes[0]) {
        axpy(
            (readings.len() as f64).recip(),
            &times(slope, slope),
            &mut squares,
        );
    }
    squares
}

/// The same as `sizes` before any sample has been read.
pub(in super::super) fn sizes_at(oracle: &Oracle, site: &Site) -> Vec<f64> {
    sizes(oracle, (site, &site.x), &[])
}

/// A variable's size is that of its start. One that starts at zero gets the least that would change some
/// function as much as all the other variables and the noise do.
pub(super) fn sizes(
    oracle: &Oracle,
    (site, extents): (&Site, &[f64]),
    readings: &[Reading],
) -> Vec<f64> {
    let start = oracle.problem().start();
    let known = Vec::from_iter(
        extents
            .iter()
            .zip(start)
            .map(|(extent, start)| extent.abs().max(start.abs())),
    );
    let mut inferred = vec![f64::INFINITY; known.len()];
    let mut infer = |entries: &[(usize, f64)], rest: f64| {
        let size = rest
            + entries
                .iter()
                .map(|&(j, entry)| entry.abs() * known[j])
                .sum::<f64>();
        for &(j, entry) in entries.iter().filter(|_| size > 0.0) {
            inferred[j] = inferred[j].min(size / entry.abs());
        }
    };
    let gaps = Vec::from_iter(site.room(oracle)[oracle.n..].iter().map(|room| {
        Some(room.lower().abs().min(room.upper().abs()))
            .filter(|gap| gap.is_finite())
            .unwrap_or(0.0)
    }));
    for (row, &gap) in gaps.iter().enumerate().take(oracle.exact_rows) {
        infer(&Vec::from_iter(site.jacobian.row(row)), gap);
    }
    for function in 0..readings
        .first()
        .map_or(0, |reading| reading.mean.values.len())
    {
        let mut values = Moments::default();
        for Reading { mean, contrast } in readings {
            values.push(mean.values[function] + contrast.values[function]);
            values.push(mean.values[function] - contrast.values[function]);
        }
        let level = if function == 0 {
            values.mean().abs() * f64::from(norm_inf(&known) == 0.0)
        } else {
            gaps[oracle.exact_rows + function - 1]
        };
        let entries = slope_squares(readings, function)
            .into_iter()
            .map(f64::sqrt)
            .enumerate();
        infer(&Vec::from_iter(entries), level + values.variance().sqrt());
    }
    let largest = Some(norm_inf(&known))
        .filter(|largest| largest.is_normal())
        .unwrap_or(1.0);
    let size = |(j, bounds): (usize, Bounds)| {
        let guess = match inferred[j] {
            f64::INFINITY => largest,
            inferred => inferred.clamp(largest / SIZE_RANGE, largest * SIZE_RANGE),
        };
        let size = known[j].max(match start[j] {
            0.0 => guess,
            _ if inferred[j].is_finite() => {
                (LEAST_EFFECT * guess / start.len() as f64).min(largest)
            }
            _ => 0.0,
        });
        Some(size.min(bounds.upper() - bounds.lower()))
            .filter(|size| size.is_normal())
            .unwrap_or(size)
    };
    oracle
        .problem()
        .variable_bounds()
        .enumerate()
        .map(size)
        .collect()
}

/// Finds the simulators that have their own source of randomness: one draw gives two values at what is
/// all but one point.
fn mark_ignored_seeds(run: &mut Run, x: &[f64], stencil: &mut Stencil) -> Result<(), Stop> {
    let (mut beside, bounds) = (x.to_vec(), run.oracle.problem().variable_bounds().next());
    beside[0] = bounds.map_or(x[0], |bounds| {
        bounds.nearest(if x[0] < bounds.upper() {
            x[0].next_up()
        } else {
            x[0].next_down()
        })
    });
    for source in sources(&run.oracle) {
        if source.population.is_some()
            || (!source.is_differenced && run.oracle.remaining_samples() < SMALL_BUDGET)
        {
            continue;
        }
        let batch = run.oracle.draw_from(None, stencil.least_group);
        let ends = source.read(&run.oracle, &[(x, batch), (&beside, batch)], Wanted::Value)?;
        for (&function, (first, second)) in
            source.functions.iter().zip(ends[0].iter().zip(&ends[1]))
        {
            if (first.value() - second.value()).abs() > 1e-9 * first.value().abs() + 1e-14 {
                stencil.mark_rough(function);
                let name = if function == 0 {
                    "the objective"
                } else {
                    "a constraint"
                };
                run.note(&format!("{name} gave two values for one seed, so the run cannot be repeated; with all randomness drawn from the seed it would also need fewer samples"));
            }
        }
    }
    Ok(())
}
