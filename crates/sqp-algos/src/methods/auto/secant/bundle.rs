//! Steps among kinks: a proximal bundle method (Kiwiel's control of the weight).
//!
//! One tangent cannot describe a function at a kink, so the programme gets those of many earlier points as
//! cuts. A trial that fails adds the cut that rules it out.

use serde::{Deserialize, Serialize};
use sqp_core::{
    Bounds,
    vector::{axpy, dot, norm_2, norm_inf},
};

use super::{
    SecantSteps,
    line::merit,
    metric::Metric,
    plan::{self, Plan},
    programme::{Face, Limit},
};
use crate::{
    driver::Run,
    methods::auto::{
        iterate::{Limits, Point, finite},
        site::Site,
        vectors::{difference, largest_product, random_vector, times},
    },
    status::Stop,
};

/// A trial becomes the iterate if it brings the first share of the forecast fall. From the second the next
/// step may be longer.
const SERIOUS: f64 = 0.01;
const GOOD: f64 = 0.5;

/// The weight changes by at most these factors. It rises after so many failures.
const LIGHTER: f64 = 0.25;
const HEAVIER: f64 = 2.0;
const FAILURES: u32 = 3;

/// A small forecast ends the steps only once the weight is below this share of the slope.
const LIGHT: f64 = 0.1;

/// A trial lies this many steps of a difference beside the model's kinks, so that none straddles one.
const ASIDE: f64 = 300.0;
/// A fall is worth a trial from this many times what that may cost.
const BLUR: f64 = 3.0;

/// A cut is lowered by this share of its change over the scales, times the square of its distance. That
/// keeps a far piece of a function that is not convex from passing for a near one.
const LOWERING: f64 = 1e-4;

/// The bundle holds so many cuts for each variable, and so many more.
const CUTS: (usize, usize) = (4, 20);

/// Checkpoints store this, so its names are a file format.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Bundle {
    cuts: Vec<Cut>,
    /// u: a step of one scale costs u/2.
    weight: f64,
    /// Trials in a row that have failed.
    failures: u32,
    /// Whether a tangent has lain beyond its function, and f when the cuts were last dropped for that.
    is_concave: bool,
    dropped_at: Option<f64>,
}

/// The tangent of the objective, or of a row, at a point.
#[derive(Clone, Serialize, Deserialize)]
struct Cut {
    row: Option<usize>,
    x: Vec<f64>,
    value: f64,
    slopes: Vec<f64>,
    /// The programmes since it last held.
    age: u32,
}

impl Cut {
    /// Of the objective, and then of each row.
    fn all(site: Site, point: &Point) -> Vec<Self> {
        let n = site.form.variables;
        let cut = |row, value, slopes| Self {
            row,
            x: point.x[..n].to_vec(),
            value,
            slopes,
            age: 0,
        };
        let mut cuts = vec![cut(None, point.objective, point.gradient[..n].to_vec())];
        for (row, value) in plan::values(site.form, point).into_iter().enumerate() {
            let mut slopes = vec![0.0; n];
            let entries = point.jacobian.iter().flat_map(|jacobian| jacobian.row(row));
            entries.for_each(|(column, slope)| slopes[column] = slope);
            cuts.push(cut(Some(row), value, slopes));
        }
        cuts
    }

    /// How far the function lies above the tangent at the point of `other`.
    fn gap(&self, other: &Self) -> f64 {
        other.value - self.value - dot(&self.slopes, &difference(&other.x, &self.x))
    }

    /// Whether the slopes differ by more than those of one linear piece do.
    fn differs(&self, other: &Self, scales: &[f64]) -> bool {
        largest_product(&difference(&self.slopes, &other.slopes), scales)
            > LOWERING * largest_product(&self.slopes, scales)
    }
}

/// The minimum of the cuts' model.
struct Proposal {
    step: Vec<f64>,
    /// The model's change of f.
    change: f64,
    multipliers: Vec<f64>,
}

impl Bundle {
    fn propose(&mut self, site: Site, (noise, last): (&[f64], &[f64])) -> Option<Proposal> {
        let (n, scales) = (site.form.variables, &site.units.scales);
        let (here, m) = (Cut::all(site, site.point), last.len());
        let mut limits = Plan::limits(site, noise, &plan::values(site.form, site.point));
        Plan::confine(&mut limits[..n]);
        let slope = largest_product(&here[0].slopes, scales).max(self.weight);
        // One more variable stands for the change of f, and lies above each of its cuts.
        let limit = |slopes: &[f64], bounds: Bounds, size: f64, is_objective: bool| Limit {
            entries: (slopes
                .iter()
                .copied()
                .enumerate()
                .chain(is_objective.then_some((n, -1.0))))
            .collect(),
            bounds,
            size,
            noise: 0.0,
        };
        limits.push(limit(&here[0].slopes, Bounds::at_most(0.0), slope, true));
        let mut owners = Vec::new();
        for (index, cut) in self.cuts.iter().enumerate() {
            let own = &here[cut.row.map_or(0, |row| row + 1)];
            let distance = site.units.length(&difference(&cut.x, &own.x));
            let gap = cut.gap(own);
            let depth = gap
                .abs()
                .max(LOWERING * largest_product(&cut.slopes, scales) * distance.powi(2));
            if !cut.differs(own, scales) {
                continue;
            }
            self.is_concave |=
                gap * cut.row.map_or(1.0, |row| last[row]) < -LOWERING * slope * distance;
            // A tangent limits its function on the side that binds, even where curvature has put it beyond.
            let next = match cut.row {
                None => limit(&cut.slopes, Bounds::at_most(depth), slope, true),
                Some(row) => {
                    let (side, own) = (
                        if last[row] == 0.0 { gap } else { last[row] },
                        &limits[n + row],
                    );
                    let bounds = match side >= 0.0 {
                        true => Bounds::at_most(own.bounds.upper() + depth),
                        false => Bounds::at_least(own.bounds.lower() - depth),
                    };
                    limit(&cut.slopes, bounds, own.size, false)
                }
            };
            limits.push(next);
            owners.push(index);
        }
        let weights = Vec::from_iter(scales[..n].iter().map(|scale| self.weight / scale / scale));
        let mut basis = Metric::diagonal(&weights).inverse_root();
        basis.iter_mut().for_each(|column| column.push(0.0));
        // The programme needs a trace of curvature in that variable too.
        basis.push_mut(vec![0.0; n + 1])[n] = (slope / LOWERING).sqrt();
        let mut cost = vec![0.0; n + 1];
        cost[n] = 1.0;
        let (mut step, face) = Face::minimise(basis, &cost, &limits)?;
        let change = step.pop()?;
        step.resize(site.form.size(), 0.0);
        let mut multipliers = vec![0.0; m];
        self.cuts.iter_mut().for_each(|cut| cut.age += 1);
        for (index, _, multiplier) in face.held() {
            let mut row = index.checked_sub(n).filter(|&row| row < m);
            if let Some(place) = index.checked_sub(n + m + 1) {
                let cut = &mut self.cuts[owners[place]];
                (row, cut.age) = (cut.row, 0);
            }
            row.into_iter()
                .for_each(|row| multipliers[row] += multiplier);
        }
        Some(Proposal {
            step,
            change,
            multipliers,
        })
    }

    /// Adds the tangents of a trial, or those of the site if the trial is to take its place.
    fn take_in(&mut self, site: Site, trial: &Point, multipliers: &[f64], is_serious: bool) {
        let [here, there] = [site.point, trial].map(|point| Cut::all(site, point));
        for (here, there) in here.into_iter().zip(there) {
            let price = here.row.map_or(1.0, |row| multipliers[row]);
            let is_violated = here.row.is_some_and(|row| trial.constraints[row] != 0.0);
            if (price != 0.0 || is_violated) && here.differs(&there, &site.units.scales) {
                self.add(if is_serious { here } else { there }, &site.units.scales);
            }
        }
    }

    fn add(&mut self, cut: Cut, scales: &[f64]) {
        self.cuts
            .retain(|old| old.row != cut.row || old.differs(&cut, scales));
        if self.cuts.len() >= CUTS.0 * cut.x.len() + CUTS.1 {
            let oldest = (0..self.cuts.len())
                .rev()
                .max_by_key(|&index| self.cuts[index].age);
            self.cuts.remove(oldest.unwrap_or(0));
        }
        self.cuts.push(cut);
    }
}

impl SecantSteps {
    /// Begins to step among kinks, from beside the one that x may be exactly on.
    pub(super) fn open_bundle(&mut self, run: &mut Run) -> Result<(), Stop> {
        run.oracle.take_forward_differences(true);
        run.oracle.narrow_differences(true);
        let zeros = vec![0.0; self.form.size()];
        if let Some(point) = self
            .trial(run, &zeros)?
            .filter(|_| run.oracle.has_differenced())
        {
            self.point = point;
        }
        let slope = self.slope(run)?;
        let scales = &self.units.scales[..self.form.variables];
        let least = |scale: &f64| LOWERING * LIGHT * slope / scale / scale;
        self.metric = Metric::diagonal(&Vec::from_iter(scales.iter().map(least)));
        self.memory.bundle = Some(Bundle {
            cuts: Vec::new(),
            weight: slope / LIGHT,
            failures: 0,
            is_concave: false,
            dropped_at: None,
        });
        (
            self.memory.was_kinked,
            self.memory.idle,
            self.memory.inspected,
        ) = (true, 0, None);
        Ok(())
    }

    /// The largest change that a move by one scale makes in f, or in a row at its price.
    fn slope(&self, run: &Run) -> Result<f64, Stop> {
        let mut sizes = self
            .point
            .column_sizes(&run.oracle, &self.memory.multipliers, f64::max)?;
        (sizes.iter_mut().zip(&self.point.gradient))
            .for_each(|(size, slope)| *size = size.max(slope.abs()));
        let slope = largest_product(&sizes, &self.units.scales);
        Ok(if slope.is_normal() {
            slope
        } else {
            self.units.objective
        })
    }

    /// One trial. Says whether more may help.
    pub(super) fn step_among_kinks(
        &mut self,
        run: &mut Run,
        bundle: &mut Bundle,
    ) -> Result<bool, Stop> {
        let (noise, slope) = (self.noise(run), self.slope(run)?);
        let (proposal, forecast) = loop {
            let known = (noise.of_rows(), &self.memory.multipliers[..]);
            let Some(proposal) = bundle.propose(self.site(run), known) else {
                return Ok(!std::mem::take(&mut bundle.cuts).is_empty());
            };
            self.weigh(&proposal.multipliers);
            let forecast =
                merit(&self.point, &self.memory.weights) - self.point.objective - proposal.change;
            let blur = BLUR * slope * self.units.length(&self.aside(run));
            if forecast > self.worthwhile(run).max(blur) {
                break (proposal, forecast);
            } else if bundle.weight <= LIGHT * slope {
                // Without convexity, an old tangent can cross the function here and pass for a kink.
                let (objective, least) = (
                    self.point.objective,
                    forecast.max(blur).max(self.worthwhile(run)),
                );
                let has_moved = bundle
                    .dropped_at
                    .is_none_or(|last| (last - objective).abs() > least / LIGHT);
                if bundle.is_concave && has_moved {
                    bundle.cuts.clear();
                    (bundle.is_concave, bundle.dropped_at) = (false, Some(objective));
                    bundle.weight = slope / LIGHT;
                    return Ok(true);
                }
                return self.finish(run, &proposal.step).map(|()| false);
            }
            bundle.weight *= LIGHT;
        };
        self.memory.idle += 1;
        let Some(mut trial) = self.trial(run, &proposal.step)? else {
            bundle.weight /= LIGHT;
            return Ok(true);
        };
        let level = merit(&self.point, &self.memory.weights);
        let share_at = |point: &Point| (level - merit(point, &self.memory.weights)) / forecast;
        if share_at(&trial) < GOOD {
            let needed = level - forecast * share_at(&trial).max(SERIOUS);
            let excess = (1.0 - share_at(&trial)) * forecast;
            if let Some(point) =
                self.corrected(run, &trial, (&proposal, bundle.weight), [excess, needed])?
            {
                bundle.take_in(self.site(run), &trial, &self.memory.multipliers, false);
                trial = point;
            }
        }
        let share = share_at(&trial);
        let is_serious = share >= SERIOUS;
        bundle.take_in(self.site(run), &trial, &self.memory.multipliers, is_serious);
        bundle.failures = (bundle.failures + 1) * u32::from(!is_serious);
        // The weight at which a parabola through the trial would have had its minimum there.
        let fitted = 2.0 * (1.0 - share);
        if share >= GOOD {
            bundle.weight = (bundle.weight * fitted.clamp(LIGHTER, 1.0)).max(LOWERING * slope);
        } else if !is_serious && share < -1.0 && bundle.failures >= FAILURES {
            bundle.weight *= fitted.min(HEAVIER);
        }
        if is_serious {
            run.step.size = Some(1.0);
            self.move_to(run, trial)?;
        }
        Ok(true)
    }

    /// A straight step leaves a curved kink, and its merit then has an `excess` over the forecast. This is the
    /// point back across the kink where that would be gone, if the merit there is below what is `needed`.
    fn corrected(
        &self,
        run: &Run,
        trial: &Point,
        (proposal, weight): (&Proposal, f64),
        [excess, needed]: [f64; 2],
    ) -> Result<Option<Point>, Stop> {
        let (site, scales) = (self.site(run), &self.units.scales);
        // The model's own slope is −u·step, along the kink. What the trial's has beyond that points across.
        let mut across = times(
            &site.lagrangian_gradient(trial, &proposal.multipliers)?,
            scales,
        );
        for (index, entry) in across.iter_mut().enumerate() {
            let is_free =
                index < self.form.variables && self.form.room(index, trial.x[index]) != Some(0.0);
            *entry = f64::from(is_free) * (*entry + weight * proposal.step[index] / scales[index]);
        }
        let (mut step, mut point) = (proposal.step.clone(), self.point.clone());
        axpy(
            -excess / dot(&across, &across),
            &times(&across, scales),
            &mut step,
        );
        if excess >= norm_2(&across) * self.units.length(&proposal.step) {
            return Ok(None);
        }
        point.place(site, &Limits::of(&self.form), 1.0, &step)?;
        let is_lower = |point: &Point| merit(point, &self.memory.weights) < needed;
        if !(point.evaluate_objective(&run.oracle)? && is_lower(&point)) {
            return Ok(None);
        }
        Ok(self.trial(run, &step)?.filter(is_lower))
    }

    /// The last step goes onto the kinks, where the others kept beside them.
    fn finish(&mut self, run: &mut Run, step: &[f64]) -> Result<(), Stop> {
        let mut last = self.point.clone();
        last.place(self.site(run), &Limits::of(&self.form), 1.0, step)?;
        if last.evaluate_objective(&run.oracle)?
            && merit(&last, &self.memory.weights) < merit(&self.point, &self.memory.weights)
            && finite(self.differentiate(run, &mut last))?
        {
            self.move_to(run, last)?;
        }
        Ok(())
    }

    fn aside(&self, run: &Run) -> Vec<f64> {
        let (n, all) = (self.form.variables, vec![1.0; run.oracle.m]);
        let steps = run.oracle.difference_steps(&self.point.x[..n], &all);
        let steps = steps
            .iter()
            .zip(&self.units.scales)
            .map(|(step, scale)| (ASIDE * step).min(LOWERING * scale));
        times(&random_vector(n, run.iteration()), &Vec::from_iter(steps))
    }

    /// The functions and their derivatives just beside the end of a step.
    fn trial(&self, run: &Run, step: &[f64]) -> Result<Option<Point>, Stop> {
        let (mut step, mut trial) = (step.to_vec(), self.point.clone());
        for (index, aside) in self.aside(run).into_iter().enumerate() {
            let room = self.form.room(index, trial.x[index] + step[index]);
            step[index] += aside * f64::from(room.is_none_or(|room| room > aside.abs()));
        }
        trial.place(self.site(run), &Limits::of(&self.form), 1.0, &step)?;
        let is_finite = norm_inf(&trial.constraints).is_finite()
            && trial.evaluate_objective(&run.oracle)?
            && finite(self.differentiate(run, &mut trial))?;
        Ok(is_finite.then_some(trial))
    }
}
