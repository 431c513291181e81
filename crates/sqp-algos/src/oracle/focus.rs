//! What stands behind "the" values of sampled constraints: all their rows, or a linear model from the
//! samples that a loop has read.

use serde::{Deserialize, Serialize};
use sqp_core::{Batch, Bounds, Estimate, SymmetricMatrix, Wanted, derive_seed, vector::dot};

use super::{FIXED_BATCH, Oracle, Source, Stream};
use crate::{ConstraintEstimate, status::Stop};

/// The points whose readings are kept: an iterate, a trial and its corrections.
const KEPT_POINTS: usize = 4;

/// Checkpoints store this, so its names are a file format, like those of `Model` and `Tangent`.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Focus {
    /// How far each sampled constraint keeps inside its lower and its upper bound; may be empty.
    pub(crate) margins: Vec<[f64; 2]>,
    /// How often those have been moved at a solution on all the rows.
    pub(crate) back_offs: u32,
    /// Whether the rows of a finite sum have seemed not to be smooth.
    pub(crate) may_have_kinks: bool,
    pub(crate) model: Option<Model>,
    /// The sources that take wide differences, each with half of their widths.
    pub(super) widths: Vec<(Source, Vec<f64>)>,
    /// A positive definite matrix with about the shape of the Lagrangian's Hessian, if x is from descent.
    pub(crate) metric: Option<SymmetricMatrix>,
    /// Whether x minimises a statistic on fixed draws. The metric is then from those draws.
    pub(crate) solves_draws: bool,
    /// The trace of the covariance of one sample's ∇L, as the batches behind x have shown it; or 0.
    pub(crate) slope_variance: f64,
    /// For each sampled constraint, how many times as many samples as the slopes its value rests on; may be empty.
    pub(crate) value_samples: Vec<f64>,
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

/// The sampled constraints at one point, on all their rows.
pub(super) struct Reading {
    x: Vec<f64>,
    tangents: Vec<Tangent>,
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

    /// All the rows of a finite sum, in an order that lasts for the run.
    pub(crate) fn all_rows(&self, population: Option<u64>) -> Batch {
        let seed = derive_seed(self.seed, Stream::Fixed as u64);
        Batch::new(seed, population.unwrap_or(FIXED_BATCH))
    }

    /// The sampled constraints at x: by the model if there is one, else on all their rows.
    pub(crate) fn tangents(&self, x: &[f64]) -> Result<Vec<Tangent>, Stop> {
        if let Some(Model { centre, rows }) = &self.focus().model {
            let step: Vec<f64> = x.iter().zip(centre).map(|(x, centre)| x - centre).collect();
            let moved = |row: &Tangent| Tangent {
                value: row.value + dot(&row.gradient, &step),
                ..row.clone()
            };
            return Ok(rows.iter().map(moved).collect());
        }
        let mut readings = self.readings.borrow_mut();
        if let Some(known) = readings.iter().find(|reading| reading.x == x) {
            return Ok(known.tangents.clone());
        }
        let mut tangents = Vec::new();
        for set in &self.sets {
            let estimates = self.read_unchecked(
                set,
                x,
                &self.all_rows(set.population),
                Wanted::ValueAndGradient,
            )?;
            tangents.extend(
                estimates
                    .iter()
                    .map(|estimate| Tangent::of(estimate, set.population)),
            );
        }
        if !tangents.is_empty() {
            readings.truncate(KEPT_POINTS - 1);
            readings.insert(
                0,
                Reading {
                    x: x.to_vec(),
                    tangents: tangents.clone(),
                },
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
