//! The values seen so far, the region in which their models are trusted, and those models.

use serde::{Deserialize, Serialize};
use sqp_core::vector::{dot, norm_2, norm_inf, scale};

use super::regression::{Design, Fit};
use crate::methods::auto::vectors::{combination, difference};

/// A fit takes so many of the nearest points for each variable, and so many more.
const WINDOW: (usize, usize) = (4, 20);

/// Where steps no longer gain, each call adds a point, to average the noise: up to so many.
const MOST_ADDED: usize = 200;

/// The trial changes of a prior's reach and nugget.
const REACH_CHANGE: f64 = 1.4;
const NUGGET_CHANGE: f64 = 3.0;

/// The weight of the noise as it was last thought to be, and the share by which that follows a fit.
const ANCHOR: f64 = 0.3;
const DRIFT: f64 = 0.2;

/// In n calls the axes take up this power of the curvatures, none counted as more than that many times below the largest.
const RESHAPING: f64 = 0.3;
const UNEVEN: f64 = 30.0;

/// Checkpoints store these three, so their names are a file format.
#[derive(Clone, Serialize, Deserialize)]
pub(in super::super) struct Region {
    pub(super) samples: Vec<Sample>,
    /// The region is a ball in u, where a step is Σuₖ·axisₖ, and uₖ is its product with dualₖ.
    pub(super) axes: Vec<Vec<f64>>,
    pub(super) duals: Vec<Vec<f64>>,
    pub(super) radius: f64,
    /// For f, and then for each row.
    pub(super) priors: Vec<Prior>,
    /// For each row, whether a second call at the same point gives another value.
    pub(super) is_random: Vec<bool>,
    pub(super) calls: u64,
    /// The centre, of which the iterate is the image on the constraints; and the centre at the last progress.
    pub(super) centre: Vec<f64>,
    pub(super) mark: Vec<f64>,
    /// The values at the iterate with the lowest merit.
    pub(super) lowest: Vec<f64>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Sample {
    pub(super) x: Vec<f64>,
    /// f, and then each row; for an equality, less its target.
    pub(super) values: Vec<f64>,
}

/// How smooth a function is: see [`Design`].
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Prior {
    pub(super) reach: f64,
    pub(super) nugget: f64,
    /// The noise as it is thought to be, and the most that a measurement of it allows.
    pub(super) deviation: f64,
    pub(super) loudest: Option<f64>,
}

/// The samples near a centre, in the region's coordinates.
pub(super) struct Window {
    points: Vec<Vec<f64>>,
    /// Each function's values.
    values: Vec<Vec<f64>>,
}

/// A model of f, and then of each row, around a centre.
pub(super) struct Models {
    designs: Vec<Design>,
    fits: Vec<(usize, Fit)>,
}

impl Models {
    pub(super) fn first(&self) -> &Design {
        &self.designs[0]
    }

    pub(super) fn each(&self) -> impl Iterator<Item = (&Design, &Fit)> {
        (self.fits.iter()).map(|(design, fit)| (&self.designs[*design], fit))
    }
}

impl Region {
    pub(super) fn coordinates(&self, step: &[f64]) -> Vec<f64> {
        (self.duals.iter().map(|dual| dot(dual, &step[..dual.len()]))).collect()
    }

    pub(super) fn length(&self, step: &[f64]) -> f64 {
        norm_2(&self.coordinates(step))
    }

    fn window(&mut self, centre: &[f64], idle: usize) -> Window {
        let place = |sample: Sample| (self.coordinates(&difference(&sample.x, centre)), sample);
        let mut placed = Vec::from_iter(self.samples.iter().cloned().map(place));
        placed.sort_by_cached_key(|(point, _)| dot(point, point).to_bits());
        let usual = WINDOW.0 * self.axes.len() + WINDOW.1;
        placed.truncate(usual + MOST_ADDED);
        let mut points;
        (points, self.samples) = placed.into_iter().unzip::<_, _, Vec<_>, Vec<_>>();
        points.truncate(usual + idle);
        let near = &self.samples[..points.len()];
        let of = |function: usize| near.iter().map(|sample| sample.values[function]).collect();
        Window {
            values: (0..self.priors.len()).map(of).collect(),
            points,
        }
    }

    /// Fits every function. One that `counts` gets its own prior, which moves towards the likeliest if it `learns`.
    pub(super) fn fit(
        &mut self,
        centre: &[f64],
        counts: &[bool],
        idle: usize,
        learns: bool,
    ) -> Option<Models> {
        let window = self.window(centre, idle);
        let (points, mut designs, mut fits) = (window.points.into(), Vec::new(), Vec::new());
        for (function, values) in window.values.iter().enumerate() {
            let shared = designs.first().map(|design: &Design| design.fit(values));
            if let Some(fit) = shared.filter(|fit| fit.is_linear || !counts[function]) {
                fits.push((0, fit));
                continue;
            }
            let (prior, usual_reach) = (&mut self.priors[function], self.radius.max(1.0));
            let attempt = |prior: Prior| {
                let design = Design::new(&points, prior.reach, prior.nugget)?;
                let fit = design.fit(values);
                let louder = (design.deviation(&fit) / prior.deviation).ln();
                let score = design.surprise(&fit)
                    + ANCHOR * louder.powi(2)
                    + (prior.reach / usual_reach).ln().powi(2);
                Some((score, prior, design, fit))
            };
            let mut best = attempt(*prior)?;
            let learns = learns && !best.3.is_linear;
            // A change of the amplitude alone should leave the noise as it was.
            let lag = (prior.deviation / best.2.deviation(&best.3)).powi(2);
            let nuggets = match lag.max(lag.recip()) > NUGGET_CHANGE {
                true => [lag, NUGGET_CHANGE.powf(-lag.ln().signum())],
                false => [NUGGET_CHANGE, NUGGET_CHANGE.recip()],
            };
            let reaches = [REACH_CHANGE, REACH_CHANGE.recip()];
            for changes in [
                reaches.map(|each| (each, 1.0)),
                nuggets.map(|each| (1.0, each)),
            ] {
                let changed = |(reach, nugget): (f64, f64)| Prior {
                    reach: best.1.reach * reach,
                    nugget: best.1.nugget * nugget,
                    ..best.1
                };
                let trials = changes.map(changed).into_iter().filter(|_| learns);
                best = (trials.filter_map(attempt).find(|trial| trial.0 < best.0)).unwrap_or(best);
            }
            let (_, found, design, fit) = best;
            *prior = found;
            if learns {
                prior.deviation *= (design.deviation(&fit) / prior.deviation).powf(DRIFT);
            }
            // What the series cannot explain would pass for noise, and keep the region from shrinking.
            if let Some(loudest) = prior.loudest {
                prior.nugget *= (loudest / design.deviation(&fit)).min(1.0).powi(2);
            }
            fits.push((designs.len(), fit));
            designs.push(design);
        }
        Some(Models { designs, fits })
    }

    /// Stretches the region along the flat ones of these directions, at the same volume. A function then
    /// looks round in it, whatever its units and its conditioning.
    pub(super) fn reshape(&mut self, curvatures: &[f64], directions: &[Vec<f64>]) {
        let floor = norm_inf(curvatures) / UNEVEN;
        let logs = Vec::from_iter(curvatures.iter().map(|each| each.abs().max(floor).ln()));
        let mean = logs.iter().sum::<f64>() / logs.len() as f64;
        if !mean.is_finite() {
            return;
        }
        for (vectors, sign) in [(&mut self.axes, -1.0), (&mut self.duals, 1.0)] {
            let turned = directions.iter().zip(&logs).map(|(direction, log)| {
                let mut vector = combination(direction, vectors);
                scale(
                    (sign * RESHAPING * (log - mean) / logs.len() as f64).exp(),
                    &mut vector,
                );
                vector
            });
            *vectors = turned.collect();
        }
    }
}
