//! The challenger: the mean of recent steps, moved onto the constraints and its bounds.

use sqp_core::{
    Batch, Wanted,
    vector::{axpy, norm_inf},
};
use sqp_sampling::normal_quantile;

use super::{
    super::{
        Steps,
        model::{Minimum, Rows},
        policy::Policy,
        reader::{Source, sources},
        site::{Landing, ROUNDING, Site},
        subproblem::Holds,
    },
    evidence::Evidence,
    window::Block,
};
use crate::{
    driver::Run,
    oracle::{Oracle, Tangent},
    status::Stop,
};

/// The mean moves by at most so many of the steps' standard deviations: along the slope, and towards the
/// sampled constraints. Further out, nothing is known of either.
const SCATTER: f64 = 0.4;
const ROW_SCATTER: f64 = 3.0;

/// x is fitted to the samples that judge it, and a tail that they miss lowers both their mean and their spread.
/// So S of them flatter an inequality by about this many of their standard deviations over S.
const FLATTERY: f64 = 5.0;

/// A point with what the samples say of it.
pub(super) struct Candidate {
    pub(super) site: Site,
    pub(super) slope: Vec<f64>,
    pub(super) rows: Vec<Tangent>,
    pub(super) holds: Holds,
    pub(super) samples: f64,
    /// Their share of those in the window, and the trace of one gradient's covariance.
    pub(super) share: f64,
    pub(super) variance: f64,
}

impl Candidate {
    pub(super) fn evidence<'e>(&'e self, residual: &'e [f64], value: f64) -> Evidence<'e> {
        Evidence {
            site: &self.site,
            rows: &self.rows,
            holds: &self.holds,
            residual,
            gradient: &self.slope,
            value,
            variance: self.variance,
            samples: self.samples,
            share: self.share,
        }
    }
}

impl Steps {
    /// Constraints over rows are read whole if the `allowance` of samples pays for that.
    pub(super) fn candidate(
        &self,
        run: &Run,
        confidence: Option<f64>,
        allowance: u64,
    ) -> Result<Option<Candidate>, Stop> {
        let (oracle, exact, window) = (&run.oracle, run.oracle.exact_rows, &self.answer.window);
        let sum = match &self.policy {
            Policy::Newton(newton) => window.best(
                &newton.matrix(&self.sizes),
                &self.means.prices(),
                oracle.has_statistic(),
            ),
            Policy::Training(_) => window.sum(),
        };
        let Some(sum) = sum else {
            return Ok(None);
        };
        let (mut slope, mut rows) = (sum.slope(), window.tangents(&sum));
        let mut x = match &self.policy {
            Policy::Training(training) if training.cycle.stride() == 0 => self.site.x.clone(),
            _ => sum.x(),
        };
        // A mean of points on a bound is on it, but for rounding.
        for (x, bounds) in x.iter_mut().zip(oracle.problem().variable_bounds()) {
            let is_near = |bound: &f64| (*x - bound).abs() <= ROUNDING * x.abs();
            let near = [bounds.lower(), bounds.upper()].into_iter().find(is_near);
            *x = near.unwrap_or(bounds.nearest(*x));
        }
        let mut site = Site::at(oracle, x)?;
        for (row, bounds) in rows.iter_mut().zip(oracle.constraint_bounds().skip(exact)) {
            let side =
                f64::from(bounds.upper().is_finite()) - f64::from(bounds.lower().is_finite());
            row.value += side * FLATTERY * row.error / sum.samples.sqrt();
        }
        read_whole(oracle, &site.x, allowance, &mut rows)?;
        if let Some(z) = confidence.map(normal_quantile) {
            let errors = (oracle.sampled_rows().zip(&rows))
                .map(|((_, set), row)| row.standard_error(set.population));
            let margins = errors.map(|error| [z * error; 2]).collect();
            oracle.refocus(|focus| focus.margins = margins);
        }
        for (row, tangent) in (exact..).zip(&rows) {
            site.values[row] = tangent.value;
            site.gradient_mut(row).copy_from_slice(&tangent.gradient);
        }
        oracle.expect_finite(0.0, &site.values)?;

        let mut minimum = match self.policy {
            Policy::Newton(_) => self.polish(oracle, (&mut site, &mut slope), (&sum, &rows))?,
            Policy::Training(_) => {
                let (level, anywhere) = (vec![0.0; oracle.n], vec![f64::INFINITY; oracle.n]);
                let mut onto = self.minimise(oracle, (&site, &level, &anywhere), Rows::Hard)?;
                onto.holds[oracle.n..][..exact].copy_from_slice(&self.holds[oracle.n..][..exact]);
                onto
            }
        };
        site.shift(oracle, &minimum.step);
        site.evaluate(oracle)?;
        let landing = Landing::exact(&self.sizes, self.policy.longest());
        let has_landed = site.land(oracle, &mut minimum.subproblem, &minimum.holds, landing)?;
        if !has_landed && norm_inf(&site.violations(oracle)[..exact]) > run.tolerance {
            return Ok(None);
        }
        if self.is_bent {
            site.differentiate(oracle)?;
        }
        (rows.iter_mut().zip(&site.values[exact..])).for_each(|(row, &value)| row.value = value);
        if let Policy::Newton(_) = self.policy {
            // The slope where the step has led, by the model.
            let before = &minimum.subproblem;
            axpy(1.0, &before.matrix.apply(&minimum.step), &mut slope);
            before
                .jacobian
                .add_transpose_product(&minimum.multipliers, &mut slope);
            site.jacobian
                .add_transpose_product(&opposite(&minimum.multipliers), &mut slope);
        }
        Ok(Some(Candidate {
            site,
            slope,
            rows,
            holds: minimum.holds,
            samples: sum.samples,
            share: sum.samples / window.samples(),
            variance: window.variance(&sum),
        }))
    }

    /// Moves the mean towards the sampled constraints, and returns the step from there along the mean slope.
    /// That step is tiny, but it puts variables on their bounds.
    fn polish(
        &self,
        oracle: &Oracle,
        (site, slope): (&mut Site, &mut [f64]),
        (sum, rows): (&Block, &[Tangent]),
    ) -> Result<Minimum, Stop> {
        let errors = Vec::from_iter(rows.iter().map(|row| row.error));
        let within = |times: f64| {
            // Limits that only rounding sets apart would make the active set cycle.
            let reach = |(&deviation, x): (&f64, &f64)| {
                times * deviation * f64::from(deviation > ROUNDING * x.abs())
            };
            Vec::from_iter(sum.deviations().iter().zip(&sum.x()).map(reach))
        };
        if !rows.is_empty() {
            let (mut pulls, mut balanced) =
                (opposite(&self.means.multipliers), vec![0.0; oracle.n]);
            pulls[..oracle.exact_rows].fill(0.0);
            site.jacobian.add_transpose_product(&pulls, &mut balanced);
            let onto = self.minimise(
                oracle,
                (site, &balanced, &within(ROW_SCATTER)),
                Rows::Soft(&errors, 1.0),
            )?;
            site.shift(oracle, &onto.step);
            axpy(1.0, &onto.subproblem.matrix.apply(&onto.step), slope);
        }
        self.minimise(
            oracle,
            (site, slope, &within(SCATTER)),
            Rows::Soft(&errors, 1.0),
        )
    }
}

fn opposite(values: &[f64]) -> Vec<f64> {
    values.iter().map(|value| -value).collect()
}

/// Replaces the estimates of the constraints over rows that the allowance can read whole.
fn read_whole(
    oracle: &Oracle,
    x: &[f64],
    allowance: u64,
    rows: &mut [Tangent],
) -> Result<(), Stop> {
    for (source, _) in whole_sources(oracle, allowance) {
        let whole = [(x, Batch::new(0, source.population.unwrap_or(0)))];
        let estimates = source.read(oracle, &whole, whole_wanted(&source))?;
        for (function, estimate) in source.functions.iter().zip(&estimates[0]) {
            let row = &mut rows[function - 1];
            (row.value, row.error) = (estimate.value(), 0.0);
            if !source.is_differenced {
                row.gradient = estimate.gradient().to_vec();
            }
        }
    }
    Ok(())
}

fn whole_wanted(source: &Source) -> Wanted {
    if source.is_differenced {
        Wanted::Value
    } else {
        Wanted::ValueAndGradient
    }
}

/// The sets of constraints over rows that an allowance can read whole, each with its cost.
pub(super) fn whole_sources(oracle: &Oracle, mut allowance: u64) -> Vec<(Source, u64)> {
    let affordable = |source: Source| {
        let cost = source
            .population?
            .saturating_mul(oracle.sets[source.parts[0]?].cost(whole_wanted(&source)));
        allowance = allowance.checked_sub(cost)?;
        Some((source, cost))
    };
    sources(oracle).into_iter().filter_map(affordable).collect()
}
