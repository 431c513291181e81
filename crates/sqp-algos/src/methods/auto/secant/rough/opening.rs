//! When the models take over, and their first points.

use sqp_core::{
    Matrix,
    vector::{norm_inf, scale},
};

use super::{
    super::{SecantSteps, plan},
    region::{Prior, Region, Sample},
    sounding::{self, Sounding, TWIN},
};
use crate::{
    driver::Run,
    methods::auto::{formulation::Formulation, iterate::Point, sizes, vectors::difference},
    status::Stop,
};

/// A fit takes time in the cube of the variables, for every call.
const MOST_VARIABLES: usize = 100;

/// The first points lie this share of the scales from the start.
pub(in super::super) const FIRST_WIDTH: f64 = 0.2;

/// An arm shrinks by this factor, at most so many times, until the functions are defined at its ends. It grows
/// half as often, until one has changed by that many times its noise.
const WIDENING: f64 = 4.0;
const ATTEMPTS: usize = 6;
const RESOLVED: f64 = 2.0;

/// A fit may find this many times the noise that was measured.
const LOUDEST: f64 = 30.0;

/// Where nothing has shown the noise, it is first taken as this share of a function's range.
const GUESSED_NOISE: f64 = 1e-3;

/// The noise of f and of each row, if one that lacks derivatives is coarse at this point.
pub(in super::super) fn coarse_noise(
    run: &Run,
    form: &Formulation,
    point: &Point,
    scales: &[f64],
) -> Result<Option<Vec<f64>>, Stop> {
    let (oracle, x) = (&run.oracle, &point.x[..form.variables]);
    if oracle.n > MOST_VARIABLES || oracle.is_given_steps() {
        return Ok(None);
    }
    let at = |share: f64| sounding::probe(form, x, scales, share);
    let (mut objective, mut rows) = (None, None);
    if oracle.differences_objective() {
        match sounding::sound(&[point.objective], |share| oracle.value_each(&[&at(share)]))? {
            Sounding::Smooth => oracle.expect_smooth_objective(),
            found => objective = found.noise(),
        }
    }
    if oracle.differences_rows() {
        let here = oracle.constraints_each(&[x])?;
        rows = sounding::sound(&here, |share| oracle.constraints_each(&[&at(share)]))?.noise();
    }
    Ok((objective.is_some() || rows.is_some()).then(|| {
        [
            objective.unwrap_or(vec![0.0]),
            rows.unwrap_or(vec![0.0; oracle.m]),
        ]
        .concat()
    }))
}

impl SecantSteps {
    /// Whether noise keeps central differences, whose error is its power ⅔, from the tolerance, and models can serve.
    pub(in super::super) fn may_fit(&self, run: &Run) -> bool {
        run.oracle.n <= MOST_VARIABLES
            && norm_inf(&run.oracle.roughness()) > run.tolerance.powf(1.5)
    }

    /// Goes on by models from where differences have ended.
    pub(in super::super) fn open_region_here(&mut self, run: &Run) -> Result<(), Stop> {
        run.oracle.take_forward_differences(false);
        let (x, all) = (&self.point.x[..run.oracle.n], vec![1.0; run.oracle.m]);
        let mut widths = run.oracle.difference_steps(x, &all);
        scale(WIDENING, &mut widths);
        self.open_region(run, &widths, &run.oracle.noise())
    }

    /// Takes two points along each variable, about `widths` away.
    pub(in super::super) fn open_region(
        &mut self,
        run: &Run,
        widths: &[f64],
        noise: &[f64],
    ) -> Result<(), Stop> {
        let (n, scales) = (self.form.variables, &self.units.scales);
        let x = self.point.x[..n].to_vec();
        let values = [
            vec![self.point.objective],
            plan::values(&self.form, &self.point),
        ]
        .concat();
        let twin = self.rows_at(run, &sounding::probe(&self.form, &x, scales, TWIN))?;
        let repeated = difference(&twin, &values[1..]);
        let (mut samples, mut arms) = (vec![Sample { x, values }], Vec::new());
        for index in (0..n).filter(|&index| !self.form.is_fixed(index)) {
            let width = self.take_arms(run, (index, widths[index]), noise, &mut samples)?;
            arms.push((index, width));
        }
        let logs = arms
            .iter()
            .map(|&(index, width)| (width / scales[index]).ln());
        let radius = (logs.sum::<f64>() / arms.len() as f64)
            .exp()
            .min(FIRST_WIDTH);
        let axis = |power: i32| {
            let each = arms.iter().map(|&(index, width)| {
                Vec::from_iter(
                    (0..n).map(|at| f64::from(at == index) * (width / radius).powi(power)),
                )
            });
            each.collect()
        };
        let ranges = Vec::from_iter((0..noise.len()).map(|function| range(&samples, function)));
        let prior = |(&noise, range): (&f64, &f64)| {
            let deviation = if noise > 0.0 {
                noise
            } else {
                (GUESSED_NOISE * range).max(f64::MIN_POSITIVE)
            };
            Prior {
                reach: 1.0,
                nugget: (deviation / (0.5 * range + deviation) * radius * radius).powi(2),
                deviation,
                loudest: (noise > 0.0).then_some(LOUDEST * noise),
            }
        };
        let is_random = |(change, range): (&f64, &f64)| change.abs() > f64::EPSILON.sqrt() * range;
        self.memory.region = Some(Region {
            axes: axis(1),
            duals: axis(-1),
            priors: noise.iter().zip(&ranges).map(prior).collect(),
            is_random: repeated.iter().zip(&ranges[1..]).map(is_random).collect(),
            calls: 0,
            centre: samples[0].x.clone(),
            mark: samples[0].x.clone(),
            lowest: samples[0].values.clone(),
            samples,
            radius,
        });
        for (index, width) in arms {
            self.units.first[index] = self.units.first[index].max(width / FIRST_WIDTH);
        }
        self.point.jacobian = Some(Matrix::zeros(run.oracle.m, n));
        self.memory.idle = 0;
        Ok(())
    }

    /// Adds two samples along a variable, and returns how far they are.
    fn take_arms(
        &self,
        run: &Run,
        (index, mut width): (usize, f64),
        noise: &[f64],
        samples: &mut Vec<Sample>,
    ) -> Result<f64, Stop> {
        let (centre, bounds) = (samples[0].clone(), self.form.interval(index));
        let room = |side: f64| (bounds.nearest(side * f64::INFINITY) - centre.x[index]).abs();
        let side = if room(1.0) >= width.min(room(-1.0)) {
            1.0
        } else {
            -1.0
        };
        let take = |offset: f64, samples: &mut Vec<Sample>| {
            let mut x = centre.x.clone();
            x[index] = bounds.nearest(x[index] + side * offset);
            let sample = self.sample(run, x, samples)?;
            let changes = sample
                .as_ref()
                .map(|sample| difference(&sample.values, &centre.values));
            samples.extend(sample);
            Ok::<_, Stop>(changes.map(|changes| {
                (changes.iter().zip(noise)).any(|(change, noise)| change.abs() > RESOLVED * noise)
            }))
        };
        for attempt in 1..=ATTEMPTS {
            width = width.min(room(side));
            let other = if room(-side) >= 0.5 * width {
                -width
            } else {
                0.5 * width
            };
            let answers = [take(width, samples)?, take(other, samples)?];
            width *= match answers {
                [None, None] => WIDENING.recip(),
                [None, _] => return take(0.5 * other, samples).map(|_| other.abs()),
                [_, None] => return take(0.3 * width, samples).map(|_| width),
                [Some(false), Some(false)] if width < room(side) && attempt < ATTEMPTS / 2 => {
                    // A variable may be small by accident, and not through its units.
                    WIDENING.max(
                        f64::from(attempt > 1 && sizes::is_needed(&[width])) * FIRST_WIDTH / width,
                    )
                }
                _ => break,
            };
        }
        Ok(width)
    }
}

/// How far a function's values lie from the first.
pub(super) fn range(samples: &[Sample], function: usize) -> f64 {
    let first = samples[0].values[function];
    norm_inf(&Vec::from_iter(
        samples.iter().map(|sample| sample.values[function] - first),
    ))
}
