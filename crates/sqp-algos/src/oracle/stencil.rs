//! Where differences may look, and those along a direction. They stay within the bounds.

use std::cell::RefCell;

use sqp_core::{
    Bounds, Problem,
    vector::{axpy, norm_inf},
};

use crate::status::Stop;

/// ε^(1/3), which balances truncation against rounding in a formula of second order.
const RELATIVE_STEP: f64 = 6e-6;

/// The same balance for one of first order, on an exact function and on a differenced one.
const FORWARD_STEP: f64 = 1e-7;
const ROUGH_FORWARD_STEP: f64 = 1e-4;

/// A variable far below its scale, which remembers larger values, counts as this share of it.
const SHARE_OF_SCALE: f64 = 0.1;

/// A step that leaves the function's domain is cut by this factor, a few times at most.
const RETREAT: f64 = 1e-2;
const ATTEMPTS: usize = 4;

/// A change of a function below this share of its value is mostly rounding error.
const LOST_IN_ROUNDING: f64 = 1e-12;

/// Where a function may be evaluated, and how far from x.
pub(super) struct Stencil {
    /// Empty if every variable is free.
    bounds: Vec<Bounds>,
    fixed: Vec<usize>,
    /// Empty until a method sets them.
    scales: RefCell<Vec<f64>>,
}

impl Stencil {
    pub(super) fn new(problem: &Problem) -> Self {
        let mut bounds = Vec::new();
        if problem
            .variable_bounds()
            .any(|bounds| bounds != Bounds::FREE)
        {
            bounds.extend(problem.variable_bounds().map(Bounds::effective));
        }
        let is_fixed = |&index: &usize| bounds[index].lower() == bounds[index].upper();
        Self {
            fixed: (0..bounds.len()).filter(is_fixed).collect(),
            bounds,
            scales: RefCell::default(),
        }
    }

    /// The variables whose bounds are equal, in rising order.
    pub(super) fn fixed(&self) -> &[usize] {
        &self.fixed
    }

    pub(super) fn set_scales(&self, scales: &[f64]) {
        scales.clone_into(&mut self.scales.borrow_mut());
    }

    pub(super) fn scale(&self, index: usize, x: f64) -> f64 {
        let scales = self.scales.borrow();
        scales
            .get(index)
            .map_or(1.0, |scale| SHARE_OF_SCALE * scale)
            .max(x.abs())
    }

    pub(super) fn bounds(&self, index: usize) -> Bounds {
        self.bounds.get(index).copied().unwrap_or(Bounds::FREE)
    }

    pub(super) fn width(&self, index: usize) -> f64 {
        self.bounds(index).upper() - self.bounds(index).lower()
    }

    /// Passes `column` each coordinate's index and the derivative by it of a function with `outputs`
    /// values, from the given steps.
    pub(super) fn with_steps(
        &self,
        (x, outputs): (&[f64], usize),
        step_of: impl Fn(usize) -> f64,
        mut function: impl FnMut(&[f64], &mut [f64]) -> Result<(), Stop>,
        mut column: impl FnMut(usize, &[f64]),
    ) -> Result<(), Stop> {
        let (mut point, mut slope) = (x.to_vec(), vec![0.0; outputs]);
        let mut values = [vec![0.0; outputs], vec![0.0; outputs]];
        let mut at_centre = None;
        for (index, &centre) in x.iter().enumerate() {
            let bounds = self.bounds(index);
            let mut step = step_of(index);
            slope.fill(0.0);
            for _ in 0..ATTEMPTS {
                let Some(offsets) = offsets(centre, bounds, step) else {
                    break;
                };
                for (offset, out) in offsets.iter().zip(&mut values) {
                    point[index] = bounds.nearest(centre + offset);
                    nan_if_not_finite(function(&point, out), out)?;
                }
                point[index] = centre;
                let ([near, far], [at_near, at_far]) = (offsets, &values);
                if near * far < 0.0 {
                    combine(&mut slope, at_near, at_far, near - far);
                } else {
                    let at_centre: &mut Vec<f64> = match &mut at_centre {
                        Some(known) => known,
                        unknown => {
                            function(x, &mut slope)?;
                            unknown.insert(slope.clone())
                        }
                    };
                    // The slope at the centre of the parabola through the three values.
                    for (row, slope) in slope.iter_mut().enumerate() {
                        let secant = |value: f64, offset: f64| (value - at_centre[row]) / offset;
                        *slope = (far * secant(at_near[row], near)
                            - near * secant(at_far[row], far))
                            / (far - near);
                    }
                }
                let is_lost = |(a, b): (&f64, &f64)| (a - b).abs() <= LOST_IN_ROUNDING * a.abs();
                if !norm_inf(&slope).is_finite() {
                    step *= RETREAT;
                } else if step < RETREAT * RELATIVE_STEP && at_near.iter().zip(at_far).all(is_lost)
                {
                    // The variable may be small by accident, and not through its units.
                    step = RELATIVE_STEP.min(step / RETREAT.powi(2));
                } else {
                    break;
                }
            }
            column(index, &slope);
        }
        Ok(())
    }

    /// The derivative of a function along v: by a central difference, where the bounds leave room.
    pub(super) fn along(
        &self,
        x: &[f64],
        v: &[f64],
        mut function: impl FnMut(&[f64], &mut [f64]) -> Result<(), Stop>,
        slope: &mut [f64],
    ) -> Result<(), Stop> {
        slope.fill(0.0);
        let Some(mut step) = self.step_along(x, v, RELATIVE_STEP) else {
            return Ok(());
        };
        let mut values = [slope.to_vec(), slope.to_vec()];
        if step > self.room(x, v, 1.0).min(self.room(x, v, -1.0)) {
            function(x, &mut values[0])?;
            return self.forward((x, &values[0]), v, true, function, slope);
        }
        for _ in 0..ATTEMPTS {
            for (offset, out) in [step, -step].into_iter().zip(&mut values) {
                nan_if_not_finite(function(&self.moved(x, offset, v), out), out)?;
            }
            combine(slope, &values[0], &values[1], 2.0 * step);
            if norm_inf(slope).is_finite() {
                break;
            }
            step *= RETREAT;
        }
        Ok(())
    }

    /// The derivative of a function along v, from its value at x. The entries of v that point at a
    /// near bound are differenced backwards, in a second evaluation.
    pub(super) fn forward(
        &self,
        (x, value): (&[f64], &[f64]),
        v: &[f64],
        is_rough: bool,
        mut function: impl FnMut(&[f64], &mut [f64]) -> Result<(), Stop>,
        slope: &mut [f64],
    ) -> Result<(), Stop> {
        slope.fill(0.0);
        let relative = if is_rough {
            ROUGH_FORWARD_STEP
        } else {
            FORWARD_STEP
        };
        let Some(step) = self.step_along(x, v, relative) else {
            return Ok(());
        };
        let (mut ahead, mut behind) = (v.to_vec(), vec![0.0; v.len()]);
        for (index, bounds) in self.bounds.iter().enumerate() {
            let [forwards, backwards] = [v[index], -v[index]].map(|v| room(x[index], *bounds, v));
            if forwards < step.min(backwards) {
                behind[index] = std::mem::take(&mut ahead[index]);
            }
        }
        let mut moved = slope.to_vec();
        for (part, sign) in [(ahead, 1.0), (behind, -1.0)] {
            if norm_inf(&part) > 0.0 {
                let offset = sign * step.min(self.room(x, &part, sign));
                nan_if_not_finite(
                    function(&self.moved(x, offset, &part), &mut moved),
                    &mut moved,
                )?;
                axpy(-1.0, value, &mut moved);
                axpy(offset.recip(), &moved, slope);
            }
        }
        Ok(())
    }

    /// The multiple of v that moves no variable by more than a `relative` share of its scale.
    fn step_along(&self, x: &[f64], v: &[f64], relative: f64) -> Option<f64> {
        let reach = (0..x.len()).fold(0.0, |reach: f64, index| {
            reach.max(v[index].abs() / self.scale(index, x[index]))
        });
        (reach > 0.0).then(|| relative / reach)
    }

    /// The largest multiple of `sign`·v that keeps x within its bounds.
    fn room(&self, x: &[f64], v: &[f64], sign: f64) -> f64 {
        let rooms = self.bounds.iter().zip(x.iter().zip(v));
        rooms.fold(f64::INFINITY, |least, (&bounds, (&x, &v))| {
            least.min(room(x, bounds, sign * v))
        })
    }

    fn moved(&self, x: &[f64], offset: f64, v: &[f64]) -> Vec<f64> {
        (0..x.len())
            .map(|index| self.bounds(index).nearest(x[index] + offset * v[index]))
            .collect()
    }
}

fn room(x: f64, bounds: Bounds, v: f64) -> f64 {
    if v == 0.0 {
        return f64::INFINITY;
    }
    (if v > 0.0 {
        bounds.upper() - x
    } else {
        bounds.lower() - x
    }) / v
}

/// Two offsets from `centre` within the bounds: one on each side if there is room, else both on the
/// wider side. `None` if the bounds leave no two other numbers.
pub(super) fn offsets(centre: f64, bounds: Bounds, step: f64) -> Option<[f64; 2]> {
    let (below, above) = (centre - bounds.lower(), bounds.upper() - centre);
    let wanted = if step <= below.min(above) {
        [step, -step]
    } else {
        let far = (2.0 * step).min(below.max(above)).copysign(above - below);
        [0.5 * far, far]
    };
    let [near, far] = wanted.map(|offset| bounds.nearest(centre + offset) - centre);
    (near != 0.0 && near != far).then_some([near, far])
}

/// slope ← (ahead − behind) / distance.
fn combine(slope: &mut [f64], ahead: &[f64], behind: &[f64], distance: f64) {
    for (slope, (ahead, behind)) in slope.iter_mut().zip(ahead.iter().zip(behind)) {
        *slope = (ahead - behind) / distance;
    }
}

fn nan_if_not_finite(outcome: Result<(), Stop>, values: &mut [f64]) -> Result<(), Stop> {
    match outcome {
        Err(stop) if stop.is_not_finite() => {
            values.fill(f64::NAN);
            Ok(())
        }
        other => other,
    }
}
