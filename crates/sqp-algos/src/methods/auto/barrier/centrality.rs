//! Longer steps among many bounds, of which a few outliers would block each (Gondzio, "Multiple
//! centrality corrections in a primal-dual method for linear programming").

use super::{
    Barrier, CUT,
    parameter::{Direction, Forecast},
};
use crate::{
    methods::auto::{site::Site, system::System},
    status::Stop,
};

/// A step is corrected if the bounds allow less than this share of it, with the aim of so much more.
const SHORT: f64 = 0.8;
const FURTHER: f64 = 0.3;

/// A product gap·z is an outlier beyond this factor from μ.
const SPREAD: f64 = 10.0;

impl Barrier {
    /// Mehrotra's step with one such correction; `None` if the plain step is likely to be as good.
    pub(super) fn centred(
        &self,
        site: Site,
        system: &mut System,
        forecast: &Forecast,
        gradient: &[f64],
    ) -> Result<Option<Direction>, Stop> {
        if forecast.reach.0 >= CUT {
            return Ok(None);
        }
        let second_order = forecast.second_order.iter();
        let mut targets = Vec::from_iter(second_order.map(|term| self.parameter - term));
        let Some(mut best) = self.aim(site, system, gradient, |side| targets[side])? else {
            return Ok(None);
        };
        let descends = |direction: &Direction| self.slope(site, &direction.step.primal) < 0.0;
        let goes_further = |new: (f64, f64), old: (f64, f64)| new.0 * new.1 > old.0 * old.1;
        let mut reach = self.reach(site, &best);
        if reach.0.min(reach.1) <= SHORT {
            self.pull_in_outliers(site, &best, reach, &mut targets);
            if let Some(corrected) = self.aim(site, system, gradient, |side| targets[side])? {
                let new_reach = self.reach(site, &corrected);
                if goes_further(new_reach, reach) && (descends(&corrected) || !descends(&best)) {
                    (best, reach) = (corrected, new_reach);
                }
            }
        }
        let is_useful =
            goes_further(reach, forecast.reach) && (descends(&best) || !site.is_feasible());
        Ok(is_useful.then_some(best))
    }

    /// Moves each target by as much as its product would be an outlier after a longer step.
    fn pull_in_outliers(
        &self,
        site: Site,
        direction: &Direction,
        reach: (f64, f64),
        targets: &mut [f64],
    ) {
        let [primal, dual] = [reach.0, reach.1].map(|share| (share + FURTHER).min(1.0));
        let (least, most) = (self.parameter / SPREAD, self.parameter * SPREAD);
        for (position, (side, target)) in site.form.sides.iter().zip(targets).enumerate() {
            let change = side.sign * direction.step.primal[side.index];
            let product = (side.gap(&site.point.x) + primal * change)
                * (self.duals[position] + dual * direction.duals[position]);
            *target += (product.max(least).min(most) - product).max(-most);
        }
    }
}
