//! The objective and the sampled constraints on a draw, with the user's slopes or with differences.
//!
//! Function 0 is the objective, and the sampled constraints follow. All of them see the same draw.

mod draw;
mod stencil;
mod widths;

use serde::{Deserialize, Serialize};
use sqp_core::{
    Batch, Estimate, Objective, Wanted,
    vector::{axpy, norm_inf},
};

use self::widths::STRETCHES;
pub(super) use self::{
    draw::{Cursor, Draw},
    stencil::Stencil,
};
use crate::{oracle::Oracle, status::Stop};

/// A constraint's value is cheap beside its differences, and its error costs more. So further samples
/// of it take one part in this many of what its differences take.
const LEVEL_PARTS: u64 = 2;

/// The means of one group of samples at one point, for each function. What was not asked for is 0 or empty.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Sheet {
    pub(super) values: Vec<f64>,
    /// The values again, from further samples too where those are cheap.
    pub(super) levels: Vec<f64>,
    pub(super) slopes: Vec<Vec<f64>>,
    /// The second derivative by each variable, from wide differences.
    pub(super) bends: Vec<Vec<f64>>,
    /// The standard deviation of one sample of the objective.
    pub(super) spread: f64,
}

/// The mean of two halves, and half of their difference, which varies as much as the mean does.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Reading {
    pub(super) mean: Sheet,
    pub(super) contrast: Sheet,
}

impl Sheet {
    /// Σ weightᵢ ∇fᵢ.
    pub(super) fn slope(&self, weights: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; self.slopes[0].len()];
        for (slope, &weight) in self
            .slopes
            .iter()
            .zip(weights)
            .filter(|pair| *pair.1 != 0.0)
        {
            axpy(weight, slope, &mut sum);
        }
        sum
    }

    fn mixed(&self, other: &Self, sign: f64) -> Self {
        let mix = |(a, b): (&Vec<f64>, &Vec<f64>)| {
            Vec::from_iter(a.iter().zip(b).map(|(a, b)| 0.5 * (a + sign * b)))
        };
        Self {
            values: mix((&self.values, &other.values)),
            levels: mix((&self.levels, &other.levels)),
            slopes: self.slopes.iter().zip(&other.slopes).map(mix).collect(),
            bends: self.bends.iter().zip(&other.bends).map(mix).collect(),
            spread: self.spread.hypot(other.spread) / std::f64::consts::SQRT_2,
        }
    }
}

/// What to read at some points.
#[derive(Clone, Copy)]
pub(super) struct Ask {
    /// How many of the points, from the first, get slopes.
    pub(super) sloped: usize,
    /// Whether the objective's value is worth a call of its own.
    pub(super) objective_value: bool,
    /// Whether the first point's differenced constraints get further samples.
    pub(super) levels: bool,
}

impl Ask {
    pub(super) const VALUES: Self = Self {
        sloped: 0,
        objective_value: true,
        levels: false,
    };
}

/// Functions that one run of the user's code gives.
pub(super) struct Source {
    /// The objective (`None`) or sets of constraints.
    pub(super) parts: Vec<Option<usize>>,
    pub(super) functions: Vec<usize>,
    pub(super) population: Option<u64>,
    pub(super) is_differenced: bool,
}

/// The sampled functions that have no gradient of their own.
pub(super) fn differenced(oracle: &Oracle) -> impl Iterator<Item = usize> {
    (sources(oracle).into_iter())
        .filter(|source| source.is_differenced)
        .flat_map(|source| source.functions)
}

pub(super) fn sources(oracle: &Oracle) -> Vec<Source> {
    let mut sources = Vec::new();
    if let Objective::Sampled(objective) = oracle.problem().objective() {
        sources.push(Source {
            parts: vec![None],
            functions: vec![0],
            population: objective.population(),
            is_differenced: !objective.has_gradient(),
        });
    }
    for (index, (rows, set)) in oracle.problem().sampled_constraints().enumerate() {
        let functions = rows.map(|row| 1 + row - oracle.exact_rows);
        if oracle.is_sampled() && set.shares_objective_runs() {
            sources[0].parts.push(Some(index));
            sources[0].functions.extend(functions);
        } else {
            sources.push(Source {
                parts: vec![Some(index)],
                functions: functions.collect(),
                population: set.population(),
                is_differenced: !set.has_gradients(),
            });
        }
    }
    sources
}

impl Source {
    fn wanted(&self, ask: Ask) -> Wanted {
        match ask.sloped {
            _ if self.is_differenced => Wanted::Value,
            0 => Wanted::Value,
            _ if ask.objective_value || self.parts != [None] => Wanted::ValueAndGradient,
            _ => Wanted::Gradient,
        }
    }

    /// For each request, an estimate of each function.
    pub(super) fn read(
        &self,
        oracle: &Oracle,
        requests: &[(&[f64], Batch)],
        wanted: Wanted,
    ) -> Result<Vec<Vec<Estimate>>, Stop> {
        let mut all = oracle.read_each(self.parts[0], requests, wanted)?;
        for &set in self.parts[1..].iter().flatten() {
            let shared = oracle.read_each(Some(set), requests, wanted)?;
            (all.iter_mut().zip(shared)).for_each(|(all, more)| all.extend(more));
        }
        Ok(all)
    }
}

/// One end of a difference by variable j at a point.
struct Shift {
    point: usize,
    j: usize,
    side: usize,
    x: Vec<f64>,
}

pub(super) struct Reader<'r> {
    pub(super) oracle: &'r Oracle<'r>,
    pub(super) stencil: &'r Stencil,
    /// Those of the variables.
    pub(super) sizes: &'r [f64],
}

impl Reader<'_> {
    /// What a sample takes from the budget, when it is read at so many points.
    pub(super) fn cost(&self, points: usize, ask: Ask) -> u64 {
        let of_source = |source: &Source| {
            let differences = self.stencil_points(source) * ask.sloped as u64;
            self.each(source, source.wanted(ask)) * (points as u64 + differences)
                + self.each(source, Wanted::Value) * self.further_samples(source, ask)
        };
        sources(self.oracle).iter().map(of_source).sum()
    }

    fn each(&self, source: &Source, wanted: Wanted) -> u64 {
        match source.parts[0] {
            None => self.oracle.objective_cost(wanted),
            Some(set) => self.oracle.sets[set].cost(wanted),
        }
    }

    fn is_wide(&self, source: &Source) -> bool {
        (source.functions.iter()).any(|&function| self.stencil.is_rough(function))
    }

    fn stencil_points(&self, source: &Source) -> u64 {
        u64::from(source.is_differenced)
            * (1 + u64::from(self.is_wide(source)))
            * self.oracle.n as u64
    }

    fn further_samples(&self, source: &Source, ask: Ask) -> u64 {
        u64::from(ask.levels && source.parts != [None]) * self.stencil_points(source) / LEVEL_PARTS
    }

    /// For each sampled constraint, the samples of its level for each one of its slope.
    pub(super) fn value_samples(&self) -> Vec<f64> {
        let (oracle, ask) = (
            self.oracle,
            Ask {
                levels: true,
                ..Ask::VALUES
            },
        );
        let mut samples = vec![1.0; 1 + oracle.m - oracle.exact_rows];
        for source in sources(oracle) {
            for &function in &source.functions {
                samples[function] += self.further_samples(&source, ask) as f64;
            }
        }
        samples.split_off(1)
    }

    /// A reading at each point, from a draw in halves.
    pub(super) fn halves(
        &self,
        points: &[&[f64]],
        draw: Draw,
        ask: Ask,
    ) -> Result<Vec<Reading>, Stop> {
        let reading = |halves: Vec<Sheet>| Reading {
            mean: halves[0].mixed(&halves[1], 1.0),
            contrast: halves[0].mixed(&halves[1], -1.0),
        };
        Ok(self
            .groups(points, draw, ask)?
            .into_iter()
            .map(reading)
            .collect())
    }

    /// For each point, a sheet for each group. All of it is finite.
    pub(super) fn groups(
        &self,
        points: &[&[f64]],
        draw: Draw,
        ask: Ask,
    ) -> Result<Vec<Vec<Sheet>>, Stop> {
        let (oracle, mut sheets) = (self.oracle, Vec::new());
        let count = 1 + oracle.m - oracle.exact_rows;
        for (index, x) in points.iter().enumerate() {
            let mut sheet = Sheet {
                values: vec![0.0; count],
                levels: vec![0.0; count],
                slopes: vec![Vec::new(); count],
                bends: vec![Vec::new(); count],
                spread: 0.0,
            };
            if !oracle.is_sampled() && index < ask.sloped {
                sheet.slopes[0] = vec![0.0; oracle.n];
                sheet.values[0] = oracle.value_and_gradient(x, &mut sheet.slopes[0])?;
            } else if !oracle.is_sampled() {
                sheet.values[0] = oracle.value(x)?;
            }
            sheets.push(vec![sheet; draw.groups as usize]);
        }
        for source in sources(oracle) {
            self.fill(&source, points, (draw, ask), &mut sheets)?;
        }
        sheets
            .iter()
            .flatten()
            .try_for_each(|sheet| self.expect_finite(sheet))?;
        Ok(sheets)
    }

    /// Asks a source for all of its part at once.
    fn fill(
        &self,
        source: &Source,
        points: &[&[f64]],
        (draw, ask): (Draw, Ask),
        sheets: &mut [Vec<Sheet>],
    ) -> Result<(), Stop> {
        let (is_wide, batches) = (self.is_wide(source), draw.batches(source.population));
        let differenced = &points[..usize::from(source.is_differenced) * ask.sloped];
        let stretch = |group: usize| {
            is_wide.then(|| {
                if batches.len() == 2 {
                    STRETCHES[group]
                } else {
                    1.0
                }
            })
        };
        let shifts = Vec::from_iter(
            (0..batches.len()).map(|group| self.shifts(differenced, stretch(group))),
        );
        let (mut requests, mut firsts) = (Vec::new(), Vec::new());
        for (&batch, shifts) in batches.iter().zip(&shifts) {
            firsts.push(requests.len());
            let all = points
                .iter()
                .copied()
                .chain(shifts.iter().map(|shift| &shift.x[..]));
            requests.extend(all.map(|x| (x, batch)));
        }
        let count = requests.len();
        let times = self.further_samples(source, ask) * u64::from(batches.len() > 1);
        let further = (times > 0).then(|| draw.further(times).batches(source.population));
        requests.extend(further.iter().flatten().map(|&batch| (points[0], batch)));
        let mut estimates = source.read(self.oracle, &requests, source.wanted(ask))?;
        let more = estimates.split_off(count);

        for (group, (index, &function)) in (0..draw.groups as usize).flat_map(|group| {
            source
                .functions
                .iter()
                .enumerate()
                .map(move |entry| (group, entry))
        }) {
            let at = |point: usize| &estimates[firsts[group % batches.len()] + point][index];
            // For each variable and side, the distance and the change of the value.
            let mut sides = vec![vec![[(0.0, 0.0); 2]; self.oracle.n]; differenced.len()];
            for (
                probe,
                &Shift {
                    point,
                    j,
                    side,
                    ref x,
                },
            ) in shifts[group % batches.len()].iter().enumerate()
            {
                let change = at(points.len() + probe).value() - at(point).value();
                sides[point][j][side] = (x[j] - points[point][j], change);
            }
            for (point, sheets) in sheets.iter_mut().enumerate() {
                let (sheet, estimate) = (&mut sheets[group], at(point));
                (sheet.values[function], sheet.levels[function]) =
                    (estimate.value(), estimate.value());
                sheet.slopes[function] = match sides.get(point) {
                    Some(sides) => sides.iter().map(slope).collect(),
                    None => estimate.gradient().to_vec(),
                };
                if let Some(sides) = sides.get(point).filter(|_| is_wide) {
                    sheet.bends[function] = sides.iter().map(bend).collect();
                }
                if function == 0 {
                    sheet.spread = estimate.value_variance().sqrt();
                }
            }
            if !more.is_empty() {
                let (level, more) = (
                    &mut sheets[0][group].levels[function],
                    &more[group % more.len()][index],
                );
                *level += (more.value() - *level) * times as f64 / (1 + times) as f64;
            }
        }
        Ok(())
    }

    /// The ends of the differences at some points: narrow ones, or wide ones stretched by a factor.
    fn shifts(&self, points: &[&[f64]], stretch: Option<f64>) -> Vec<Shift> {
        let mut shifts = Vec::new();
        for (point, x) in points.iter().enumerate() {
            for (j, bounds) in self.oracle.problem().variable_bounds().enumerate() {
                let ends = self.stencil.ends(j, (x[j], self.sizes[j], bounds), stretch);
                for side in (0..2).filter(|&side| ends[side] != x[j]) {
                    shifts
                        .push_mut(Shift {
                            point,
                            j,
                            side,
                            x: x.to_vec(),
                        })
                        .x[j] = ends[side];
                }
            }
        }
        shifts
    }

    fn expect_finite(&self, sheet: &Sheet) -> Result<(), Stop> {
        let (oracle, problem) = (self.oracle, self.oracle.problem());
        for (function, slope) in sheet.slopes.iter().enumerate() {
            let name = || match function {
                0 => "the objective".to_owned(),
                _ => format!(
                    "constraint {}",
                    problem.constraint_name(oracle.exact_rows + function - 1)
                ),
            };
            if !(sheet.values[function] + sheet.levels[function]).is_finite() {
                return Err(Stop::not_finite(name()));
            }
            if !norm_inf(slope).is_finite() {
                let variable = slope.iter().position(|entry| !entry.is_finite());
                let variable = problem.variable_name(variable.unwrap_or(0));
                return Err(Stop::not_finite(format_args!(
                    "the derivative of {} by {variable}",
                    name()
                )));
            }
        }
        Ok(())
    }
}

/// The secant over the two sides. One that leaves the function's domain is left out.
fn slope(sides: &[(f64, f64); 2]) -> f64 {
    let is_wide =
        sides.iter().all(|side| side.0 != 0.0) && sides.iter().any(|side| side.1.is_finite());
    let [behind, ahead] = sides.map(|side| {
        if is_wide && !side.1.is_finite() {
            (0.0, 0.0)
        } else {
            side
        }
    });
    if ahead.0 == behind.0 {
        0.0
    } else {
        (ahead.1 - behind.1) / (ahead.0 - behind.0)
    }
}

/// The second divided difference; zero where a side is missing.
fn bend([behind, ahead]: &[(f64, f64); 2]) -> f64 {
    let bend = 2.0 * (ahead.1 / ahead.0 - behind.1 / behind.0) / (ahead.0 - behind.0);
    if bend.is_finite() { bend } else { 0.0 }
}
