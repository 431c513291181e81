//! A point with the means of its first rows, and the way to another one along the exact constraints.

use serde::{Deserialize, Serialize};
use sqp_core::{
    Batch, Bounds, Estimate, Wanted,
    vector::{norm_inf, scale},
};

use super::{
    super::{
        site::{Landing, Site},
        subproblem::{Form, Holds, ModelMatrix, Subproblem, end},
    },
    Sums,
};
use crate::{
    methods::auto::{formulation::is_point, iterate::finite},
    oracle::Oracle,
    status::Stop,
};

/// The distance from the exact constraints that a landing aims at, against their terms, and the one
/// that must do where they are degenerate.
const CLOSE: f64 = 1e-13;
const DEGENERATE: f64 = 1e-8;

/// An exact row this near to a limit, against its terms, is on it.
const TOUCHING: f64 = 1e-10;

/// Against an exact row, a sampled one gives way so much, by its own unit.
const SOFTNESS: f64 = 1e-7;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Point {
    pub(super) site: Site,
    /// The objective, and then each sampled constraint.
    pub(super) sums: Vec<Estimate>,
}

impl Point {
    /// With no rows read.
    pub(super) fn new(oracle: &Oracle, site: Site) -> Self {
        let sums = vec![
            Estimate::new(oracle.n, Wanted::ValueAndGradient);
            1 + oracle.m - oracle.exact_rows
        ];
        Self { site, sums }
    }

    pub(super) fn objective(&self) -> f64 {
        self.sums[0].value()
    }

    pub(super) fn gradient(&self) -> &[f64] {
        self.sums[0].gradient()
    }

    /// ∇f + Gᵀλ.
    pub(super) fn lagrangian_gradient(&self, multipliers: &[f64]) -> Vec<f64> {
        let mut sum = self.gradient().to_vec();
        self.site
            .jacobian
            .add_transpose_product(multipliers, &mut sum);
        sum
    }

    /// Adds what each sum lacks of its first `rows`. Sums that share their rows count as one pass.
    pub(super) fn read(&mut self, oracle: &Oracle, rows: u64) -> Result<(), Stop> {
        let (x, mut ends) = (&self.site.x, Vec::new());
        for source in std::iter::once(None).chain((0..oracle.sets.len()).map(Some)) {
            let (population, sums) = match source.map(|set| &oracle.sets[set]) {
                Some(set) => (
                    set.population,
                    &mut self.sums[1 + set.rows.start - oracle.exact_rows..][..set.rows.len()],
                ),
                None => (objective_rows(oracle), &mut self.sums[..1]),
            };
            let end = rows.min(population.unwrap_or(u64::MAX));
            if sums[0].count() >= end {
                continue;
            }
            // A source that gives no variance may not be a plain mean of its rows, as that of a group is not.
            if oracle.is_statistic(source)
                || sums.iter().any(|sum| !sum.value_variance().is_finite())
            {
                sums.iter_mut().for_each(Estimate::clear);
            }
            let (batch, passed) = (
                positions(oracle, sums[0].count(), end),
                oracle.counts().samples_read,
            );
            match source {
                Some(set) => {
                    let more =
                        oracle.read(&oracle.sets[set], x, &batch, Wanted::ValueAndGradient)?;
                    sums.iter_mut()
                        .zip(more)
                        .for_each(|(sum, more)| sum.merge(&more));
                }
                None if population.is_none() => sums[0] = oracle.on_draws(x, &batch)?,
                None => oracle.accumulate(x, &batch, &mut sums[0])?,
            }
            if ends.contains(&(population, end)) {
                oracle.count(|counts| counts.samples_read = passed);
            }
            ends.push((population, end));
        }
        oracle.expect_finite(self.objective(), &[])?;
        for (row, sum) in (oracle.exact_rows..).zip(&self.sums[1..]) {
            self.site.values[row] = sum.value();
            self.site.gradient_mut(row).copy_from_slice(sum.gradient());
        }
        Ok(())
    }

    /// The same point with its first `rows` read, if all is finite there.
    pub(super) fn of_site(oracle: &Oracle, site: Site, rows: u64) -> Result<Option<Self>, Stop> {
        let mut point = Self::new(oracle, site);
        Ok(finite(point.read(oracle, rows))?.then_some(point))
    }

    /// The limit that each variable and exact row is on, and each sampled row is held at.
    pub(super) fn active_sides(&self, oracle: &Oracle, room: &[Bounds], holds: &Holds) -> Holds {
        let (site, n) = (&self.site, oracle.n);
        let side = |row: usize| {
            let (limits, hold) = (room[n + row], holds[n + row]);
            let near = || TOUCHING * (site.terms(row, &site.x) + site.values[row].abs());
            match row {
                _ if is_point(limits) => 1,
                _ if row >= oracle.exact_rows => hold * i8::from(end(limits, hold).is_finite()),
                _ if limits.lower() >= -near() => -1,
                _ => i8::from(limits.upper() <= near()),
            }
        };
        site.touched(oracle)
            .into_iter()
            .chain((0..oracle.m).map(side))
            .collect()
    }
}

/// An exact objective is a sum of one row, and draws have no end.
pub(super) fn objective_rows(oracle: &Oracle) -> Option<u64> {
    match oracle.is_sampled() {
        true => oracle.population(),
        false => Some(1),
    }
}

/// Some of the rows, in an order that lasts for the run.
pub(super) fn positions(oracle: &Oracle, start: u64, end: u64) -> Batch {
    oracle.whole().with_positions(start..end)
}

impl Sums {
    /// The subproblem whose steps are the shortest by the scales, and whose multipliers are least squares.
    pub(super) fn projector(&self, oracle: &Oracle, site: &Site, is_elastic: bool) -> Subproblem {
        let matrix = ModelMatrix {
            diagonal: self
                .scales
                .iter()
                .map(|scale| (scale * scale).recip())
                .collect(),
            form: Form::Diagonal,
        };
        let softness = |row: usize| match is_elastic && row >= oracle.exact_rows {
            true => SOFTNESS * site.terms(row, &self.scales).powi(2),
            false => 0.0,
        };
        Subproblem::new(
            matrix,
            site.jacobian.clone(),
            (0..oracle.m).map(softness).collect(),
            self.analysis.clone(),
        )
    }

    /// x + α·`step`, pulled back onto the exact constraints, and onto the limits of those in `holds`.
    /// The sampled ones keep their tangents' values.
    pub(super) fn retract(
        &self,
        oracle: &Oracle,
        alpha: f64,
        step: &[f64],
        holds: &Holds,
    ) -> Result<Option<Site>, Stop> {
        let (mut site, mut step) = (self.point.site.clone(), step.to_vec());
        scale(alpha, &mut step);
        site.shift(oracle, &step);
        if oracle.exact_rows == 0 || !norm_inf(&site.x).is_finite() {
            return Ok(norm_inf(&site.x).is_finite().then_some(site));
        }
        let sizes = Vec::from_iter(
            site.x
                .iter()
                .zip(&step)
                .map(|(x, step)| x.abs() + step.abs()),
        );
        let mut holds = holds.clone();
        holds[oracle.n + oracle.exact_rows..].fill(0);
        let mut land = || {
            site.evaluate(oracle)?;
            // After a long step the old Jacobian would point past the constraints.
            site.differentiate(oracle)?;
            let (stepped, mut projector) = (site.x.clone(), self.projector(oracle, &site, false));
            let landing = Landing {
                accuracy: CLOSE,
                ..Landing::exact(&sizes, f64::INFINITY)
            };
            let has_landed = site.land(oracle, &mut projector, &holds, landing)?;
            if site.x != stepped {
                site.differentiate(oracle)?;
            }
            Ok::<_, Stop>(has_landed)
        };
        let has_landed = match land() {
            Err(stop) if !stop.is_final() => return Ok(None),
            outcome => outcome?,
        };
        let (before, after) = (self.point.site.violations(oracle), site.violations(oracle));
        let sizes = self.sizes();
        let will_do = |row: usize| {
            after[row].abs() <= before[row].abs().max(DEGENERATE * site.terms(row, &sizes))
        };
        Ok((has_landed || (0..oracle.exact_rows).all(will_do)).then_some(site))
    }
}
