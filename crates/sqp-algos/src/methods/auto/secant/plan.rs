//! The step that the model proposes: the minimum of ∇fᵀd + ½dᵀBd on the linearised constraints.

use sqp_core::Bounds;

use super::{
    metric::Metric,
    programme::{Face, Limit},
};
use crate::methods::auto::{
    formulation::{Formulation, is_point},
    iterate::Point,
    site::Site,
    vectors::largest_product,
};

/// No variable moves by more than so many times its scale, unless the search extends the step.
const REACH: f64 = 10.0;

/// Where the linearised constraints cannot hold, their violation weighs this many times more than f.
const PENALTY: f64 = 1e6;

pub(super) struct Plan {
    /// With zeros for the slacks.
    pub(super) step: Vec<f64>,
    pub(super) multipliers: Vec<f64>,
    /// Whether it only lowers the violation, as far as that can be done.
    pub(super) is_relaxed: bool,
    /// The multiple of the step at which it meets a bound or a linearised constraint.
    pub(super) longest: f64,
    pub(super) face: Face,
    /// Those of the variables, and then those of the rows.
    pub(super) limits: Vec<Limit>,
}

impl Plan {
    /// `noise` is that of each row. `None` if rounding defeats the programme.
    pub(super) fn new(site: Site, metric: &Metric, noise: &[f64]) -> Option<Self> {
        Self::on_basis(
            site,
            metric.inverse_root(),
            noise,
            &values(site.form, site.point),
            true,
        )
    }

    /// The same for columns J with JJᵀ = B⁻¹, if the rows had these values at the site.
    pub(super) fn on_basis(
        site: Site,
        basis: Vec<Vec<f64>>,
        noise: &[f64],
        values: &[f64],
        may_relax: bool,
    ) -> Option<Self> {
        let (n, x) = (site.form.variables, &site.point.x);
        let mut limits = Self::limits(site, noise, values);
        let own = Vec::from_iter(limits[..n].iter().map(|limit| limit.bounds));
        Self::confine(&mut limits[..n]);
        let slope = &site.point.gradient[..n];
        let exact = Face::minimise(basis.clone(), slope, &limits);
        let is_relaxed = exact.is_none();
        let (mut step, face) = match exact {
            None if may_relax => relaxed(site, basis, &mut limits)?,
            found => found?,
        };
        step.truncate(n);
        step.resize(x.len(), 0.0);
        let mut multipliers = vec![0.0; values.len()];
        for (index, sign, multiplier) in face.held().filter(|held| held.0 < n + values.len()) {
            let bounds = limits[index].bounds;
            if index >= n {
                multipliers[index - n] = multiplier;
                continue;
            }
            step[index] = if sign > 0.0 {
                bounds.lower()
            } else {
                bounds.upper()
            };
            if step[index] != 0.0 {
                // The sum must not round to the inside of a bound.
                step[index] *= 1.0 + 2.0 * f64::EPSILON;
            }
        }
        (limits.iter_mut().zip(own)).for_each(|(limit, bounds)| limit.bounds = bounds);
        let rooms = limits
            .iter()
            .filter(|_| !is_relaxed)
            .map(|limit| limit.room(&step));
        Some(Self {
            longest: rooms.reduce(f64::min).unwrap_or(1.0).max(1.0),
            step,
            multipliers,
            is_relaxed,
            face,
            limits,
        })
    }

    /// What the bounds, and then the linearised rows, allow a step.
    pub(super) fn limits(site: Site, noise: &[f64], values: &[f64]) -> Vec<Limit> {
        let (form, point, scales) = (site.form, site.point, &site.units.scales);
        let less = |bounds: Bounds, value: f64| {
            Bounds::new(bounds.lower() - value, bounds.upper() - value)
        };
        let mut limits = Vec::from_iter((0..form.variables).map(|index| Limit {
            entries: vec![(index, 1.0)],
            bounds: less(form.interval(index), point.x[index]),
            size: scales[index],
            noise: 0.0,
        }));
        let mut intervals = vec![Bounds::ZERO; values.len()];
        (form.slacks()).for_each(|(index, row)| intervals[row] = form.interval(index));
        if let Some(jacobian) = &point.jacobian {
            limits.extend((0..values.len()).map(|row| Limit {
                entries: jacobian.row(row).filter(|entry| entry.1 != 0.0).collect(),
                bounds: less(intervals[row], values[row]),
                size: site.units.weights[row].recip(),
                noise: noise[row],
            }));
        }
        limits
    }

    /// Narrows the variables' limits to the reach of a step.
    pub(super) fn confine(limits: &mut [Limit]) {
        for limit in limits {
            let reach = REACH * limit.size;
            limit.bounds = Bounds::new(limit.bounds.nearest(-reach), limit.bounds.nearest(reach));
        }
    }
}

/// Each row's value at a point; for an equality, less its target.
pub(super) fn values(form: &Formulation, point: &Point) -> Vec<f64> {
    let mut values = point.constraints.clone();
    (form.slacks()).for_each(|(index, row)| values[row] += point.x[index]);
    values
}

/// Lets each violated row keep a share of its violation, which is one more variable. No row gets worse.
fn relaxed(
    site: Site,
    mut basis: Vec<Vec<f64>>,
    limits: &mut Vec<Limit>,
) -> Option<(Vec<f64>, Face)> {
    let n = site.form.variables;
    let gaps = Vec::from_iter(limits[n..].iter().map(|limit| limit.bounds.nearest(0.0)));
    let largest = largest_product(&gaps, &site.units.weights);
    let violated = Vec::from_iter((0..gaps.len()).filter(|&row| gaps[row] != 0.0));
    let size = n + violated.len();
    basis.iter_mut().for_each(|column| column.resize(size, 0.0));
    for (share, &row) in (n..).zip(&violated) {
        let weight = gaps[row].abs() * site.units.weights[row] / largest;
        basis.push_mut(vec![0.0; size])[share] =
            (PENALTY * site.units.objective).sqrt().recip() / weight;
        limits[n + row].entries.push((share, gaps[row]));
        let least = if is_point(limits[n + row].bounds) {
            -1.0
        } else {
            0.0
        };
        limits.push(Limit {
            entries: vec![(share, 1.0)],
            bounds: Bounds::new(least, 1.0),
            size: 1.0,
            noise: 0.0,
        });
    }
    let mut slope = site.point.gradient[..n].to_vec();
    slope.resize(size, 0.0);
    Face::minimise(basis, &slope, limits)
}
