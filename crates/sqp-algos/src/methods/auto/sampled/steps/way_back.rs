//! A slope for a violated constraint that shows none.
//!
//! Far beyond its limit a probability goes flat, and the objective alone would lead the steps further out.
//! If the incumbent had less violation, the values still tell the way: the row's gradient is corrected along
//! the secant from there, by Broyden's formula, until its tangent leads back to the incumbent's level. That of
//! a convex row always does. For the rest, a row whose samples jump, but did not in this batch, is taken to
//! oppose the objective, as it would at a solution.

use sqp_core::vector::{axpy, dot, norm_2, norm_inf};

use super::Steps;
use crate::{
    methods::auto::vectors::{difference, times},
    oracle::Oracle,
};

/// A secant that is shorter than this, against the sizes, shows little but noise.
const SHORT: f64 = 0.1;

impl Steps {
    /// `slopes` are those of the latest batch, for each function.
    pub(super) fn keep_way_back(&mut self, oracle: &Oracle, slopes: &[Vec<f64>]) {
        let violations = self.site.violations(oracle);
        for (function, row) in (1..).zip(oracle.exact_rows..oracle.m) {
            let (violation, chance) = (violations[row], self.means.level_noises[function].sqrt());
            if violation.abs() <= chance {
                continue;
            }
            self.lead_to_incumbent(row, violation.signum(), chance);
            // What a step of x's own size would leave of the violation.
            let length = |slope: &[f64]| norm_2(&times(slope, &self.sizes));
            let left = violation.abs() - length(self.site.gradient(row));
            if left > 0.0 && self.stencil.is_rough(function) && norm_inf(&slopes[function]) == 0.0 {
                let slope = self.means.nudged(oracle, &slopes[0], &self.sizes);
                let factor = -left.copysign(violation) / length(&slope);
                axpy(factor, &slope, self.site.gradient_mut(row));
            }
        }
    }

    /// `chance` is the standard deviation of a batch's level.
    fn lead_to_incumbent(&mut self, row: usize, side: f64, chance: f64) {
        let incumbent = &self.answer.incumbent;
        let secant = difference(&self.site.x, &incumbent.x);
        let rise = side * (self.site.values[row] - incumbent.levels[row]) - chance;
        let missing = rise - side * dot(self.site.gradient(row), &secant);
        if rise > 0.0 && missing > 0.0 {
            let direction =
                Vec::from_iter((secant.iter().zip(&self.sizes)).map(|(d, size)| d / (size * size)));
            let factor = side * missing / (dot(&direction, &secant) + SHORT * SHORT);
            axpy(factor, &direction, self.site.gradient_mut(row));
        }
    }
}
