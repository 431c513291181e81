//! Which samples stand behind "the" values of a problem whose functions are means.
//!
//! `auto` solves a finite sum as an exact problem on its first rows, and then on more. An expectation
//! among the constraints has no exact value, so there a linear model from its averages stands in.

use serde::{Deserialize, Serialize};
use sqp_core::{Batch, Bounds, Estimate, SymmetricMatrix, Wanted, derive_seed, vector::dot};

use super::{FIXED_BATCH, Oracle, Source, Stream};
use crate::{ConstraintEstimate, status::Stop};

/// The points whose readings are kept, for each batch size: an iterate, a trial and its corrections.
const KEPT_POINTS: usize = 4;

/// Checkpoints store this, so its names are a file format, like those of `Model` and `Tangent`.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Focus {
    /// The most rows of a finite sum behind its values and gradients, and behind its Hessian.
    pub(crate) rows: Option<u64>,
    pub(crate) hessian_rows: Option<u64>,
    /// How far each sampled constraint keeps inside its lower and its upper bound; may be empty.
    pub(crate) margins: Vec<[f64; 2]>,
    pub(crate) model: Option<Model>,
    /// The sources that take wide differences, each with half of their widths.
    pub(super) widths: Vec<(Source, Vec<f64>)>,
    /// A positive definite matrix with about the shape of the Lagrangian's Hessian, if x is from descent.
    pub(crate) metric: Option<SymmetricMatrix>,
}

/// The sampled constraints near one point.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Model {
    pub(crate) centre: Vec<f64>,
    pub(crate) rows: Vec<Tangent>,
}

/// An estimate of one sampled constraint.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Tangent {
    pub(crate) value: f64,
    pub(crate) gradient: Vec<f64>,
    /// The standard error of the value, against that of all rows if it is a finite sum.
    pub(crate) error: f64,
    /// The standard deviation of one sample's value; NaN if the problem did not say.
    pub(crate) deviation: f64,
}

impl Tangent {
    pub(crate) fn of(estimate: &Estimate, population: Option<u64>) -> Self {
        let variance = estimate.value_variance();
        Self {
            value: estimate.value(),
            gradient: estimate.gradient().to_vec(),
            error: sqp_sampling::variance_of_mean(variance, estimate.count(), population).sqrt(),
            deviation: variance.sqrt(),
        }
    }

    /// The standard error against the population, which the rows of a finite sum only come from.
    pub(crate) fn standard_error(&self, population: Option<u64>) -> f64 {
        population.map_or(self.error, |rows| {
            self.error.hypot(self.deviation / (rows as f64).sqrt())
        })
    }
}

/// What has been read at one point, on one number of rows.
pub(super) struct Reading {
    x: Vec<f64>,
    rows: Option<u64>,
    /// The objective, and then each set of constraints.
    sources: Vec<Option<Vec<Estimate>>>,
}

impl Oracle<'_> {
    pub(crate) fn focus(&self) -> std::cell::Ref<'_, Focus> {
        self.focus.borrow()
    }

    pub(crate) fn refocus<T>(&self, change: impl FnOnce(&mut Focus) -> T) -> T {
        change(&mut self.focus.borrow_mut())
    }

    /// So that a step does the same work whether or not it was resumed.
    pub(crate) fn forget_readings(&self) {
        self.readings.borrow_mut().clear();
        self.last_run.set(None);
        self.meter.forget_last_point();
    }

    /// The rows of the longest finite sum.
    pub(crate) fn largest_population(&self) -> u64 {
        let sets = self.sets.iter().filter_map(|set| set.population);
        sets.chain(self.population()).max().unwrap_or(0)
    }

    /// Whether values come from all the rows of every finite sum, and from no endless source.
    pub(crate) fn is_whole(&self) -> bool {
        self.has_exact_values()
            && self
                .focus()
                .rows
                .is_none_or(|rows| rows >= self.largest_population())
    }

    /// The interval of each constraint, less its margins.
    pub(crate) fn constraint_bounds(&self) -> impl Iterator<Item = Bounds> + '_ {
        self.problem
            .constraint_bounds()
            .enumerate()
            .map(|(row, bounds)| {
                let sampled = row.checked_sub(self.exact_rows);
                match sampled.and_then(|row| self.focus().margins.get(row).copied()) {
                    Some(margins) => tightened(bounds.effective(), margins),
                    None => bounds,
                }
            })
    }

    /// Runs `work` with values from the Hessian's rows, and tells it whether those are fewer.
    pub(crate) fn on_hessian_rows<T>(&self, work: impl FnOnce(bool) -> T) -> T {
        let (rows, fewer) = self.refocus(|focus| (focus.rows, focus.hessian_rows));
        self.refocus(|focus| focus.rows = fewer);
        let outcome = work(fewer != rows);
        self.refocus(|focus| focus.rows = rows);
        outcome
    }

    /// The first rows of a finite sum, in an order that lasts for the run.
    pub(super) fn first_rows(&self, population: Option<u64>, most: Option<u64>) -> Batch {
        let size = population
            .unwrap_or(FIXED_BATCH)
            .min(most.unwrap_or(u64::MAX));
        Batch::new(derive_seed(self.seed, Stream::Fixed as u64), size)
    }

    /// The value and gradient of the objective (`None`) or of a set, on the rows in focus. Both are read
    /// at once, and sources that share their rows count as one pass.
    pub(crate) fn reading(&self, x: &[f64], set: Option<usize>) -> Result<Vec<Estimate>, Stop> {
        let (rows, source) = (self.focus().rows, set.map_or(0, |set| set + 1));
        let mut readings = self.readings.borrow_mut();
        let known = readings
            .iter()
            .position(|reading| reading.rows == rows && reading.x == x);
        // A batch that has grown at this point reads only its new rows. A source that gives no variance
        // may not be a plain mean of them, as that of a group is not.
        let is_part = |reading: &&Reading| {
            reading.rows.is_some()
                && reading.rows < rows
                && reading.x == x
                && reading
                    .sources
                    .iter()
                    .flatten()
                    .flatten()
                    .all(|estimate| estimate.value_variance().is_finite())
        };
        let part = readings
            .iter()
            .filter(is_part)
            .find_map(|reading| reading.sources[source].clone());
        let reading = known.map(|index| readings.remove(index));
        let mut alike = (0..readings.len()).filter(|&index| readings[index].rows == rows);
        if let Some(oldest) = alike.next().filter(|_| 1 + alike.count() >= KEPT_POINTS) {
            readings.remove(oldest);
        }
        let reading = readings.push_mut(reading.unwrap_or_else(|| Reading {
            x: x.to_vec(),
            rows,
            sources: vec![None; 1 + self.sets.len()],
        }));
        if let Some(estimates) = &reading.sources[source] {
            return Ok(estimates.clone());
        }
        let population_of = |source: usize| match source.checked_sub(1) {
            Some(set) => self.sets[set].population,
            None => self.population(),
        };
        let (population, wanted) = (population_of(source), Wanted::ValueAndGradient);
        let all = self.first_rows(population, rows);
        let batch = part
            .as_ref()
            .map_or(all, |part| all.with_positions(part[0].count()..all.size()));
        let mut estimates = match set {
            _ if batch.size() == 0 => {
                vec![Estimate::new(self.n, wanted); part.as_ref().map_or(0, Vec::len)]
            }
            Some(set) => self.read_unchecked(&self.sets[set], x, &batch, wanted)?,
            None => {
                let mut estimate = Estimate::new(self.n, wanted);
                self.accumulate_unchecked(x, &batch, &mut estimate)?;
                vec![estimate]
            }
        };
        for (estimate, part) in estimates.iter_mut().zip(part.iter().flatten()) {
            estimate.merge(part);
        }
        let mut read = (0..reading.sources.len()).filter(|&other| reading.sources[other].is_some());
        if population.is_some() && read.any(|other| population_of(other) == population) {
            self.count(|counts| counts.samples_read -= batch.size());
        }
        Ok(reading.sources[source].insert(estimates).clone())
    }

    /// The sampled constraints at x: by the model if there is one, else on the rows in focus.
    pub(crate) fn tangents(&self, x: &[f64]) -> Result<Vec<Tangent>, Stop> {
        if let Some(Model { centre, rows }) = &self.focus().model {
            let step: Vec<f64> = x.iter().zip(centre).map(|(x, centre)| x - centre).collect();
            let moved = |row: &Tangent| Tangent {
                value: row.value + dot(&row.gradient, &step),
                ..row.clone()
            };
            return Ok(rows.iter().map(moved).collect());
        }
        let mut tangents = Vec::new();
        for (index, set) in self.sets.iter().enumerate() {
            let estimates = self.reading(x, Some(index))?;
            tangents.extend(
                estimates
                    .iter()
                    .map(|estimate| Tangent::of(estimate, set.population)),
            );
        }
        Ok(tangents)
    }

    /// The same, as a result gives them.
    pub(crate) fn constraint_estimates(&self, x: &[f64]) -> Result<Vec<ConstraintEstimate>, Stop> {
        let rows = self.sampled_rows().zip(self.tangents(x)?);
        let estimate =
            |((row, set), tangent): ((usize, &super::Set), Tangent)| ConstraintEstimate {
                row,
                value: tangent.value,
                standard_error: tangent.standard_error(set.population),
            };
        Ok(rows.map(estimate).collect())
    }
}

/// An equality has no inside, and any other interval keeps a little of its own.
fn tightened(bounds: Bounds, [below, above]: [f64; 2]) -> Bounds {
    const MOST_OF_WIDTH: f64 = 0.99;
    let share = (MOST_OF_WIDTH * (bounds.upper() - bounds.lower()) / (below + above)).min(1.0);
    Bounds::new(
        bounds.lower() + share * below,
        bounds.upper() - share * above,
    )
}
