//! A small dense quadratic programme, by the dual active-set method of Goldfarb and Idnani.
//!
//! It minimises slopeᵀd + ½dᵀBd within limits on linear functions of d. B is known through columns J
//! with JJᵀ = B⁻¹, which rotations keep such that the later ones leave the held limits alone.

use sqp_core::{
    Bounds,
    vector::{axpy, dot, norm_2},
};

use super::metric::rotate;

/// The relative rounding error of a limit's level.
const ROUNDING: f64 = 1e-14;

/// A normal with less than this share outside the span of the held ones depends on them.
const DEPENDENT: f64 = 1e-12;

/// With less than this share it nearly does, and a miss within its errors is not worth a long step.
const NEARLY_DEPENDENT: f64 = 1e-5;
const SLOPE_ERROR: f64 = 1e-7;

/// The method ends within so many changes for each limit, unless rounding makes it cycle.
const CHANGES: usize = 10;

pub(super) struct Limit {
    pub(super) entries: Vec<(usize, f64)>,
    pub(super) bounds: Bounds,
    /// What a miss is measured against, to find the worst.
    pub(super) size: f64,
    /// The error of the bounds.
    pub(super) noise: f64,
}

impl Limit {
    pub(super) fn level(&self, v: &[f64]) -> f64 {
        self.entries.iter().map(|&(at, entry)| entry * v[at]).sum()
    }

    fn terms(&self, v: &[f64]) -> f64 {
        let terms = self.entries.iter().map(|&(at, entry)| entry * v[at]);
        terms.map(f64::abs).sum()
    }

    fn is_equality(&self) -> bool {
        self.bounds.lower() == self.bounds.upper()
    }

    /// The longest multiple of v that stays within the bounds, for all that errors let one tell.
    pub(super) fn room(&self, v: &[f64]) -> f64 {
        match self.level(v) {
            level if level.abs() <= self.noise + SLOPE_ERROR * self.terms(v) => f64::INFINITY,
            level if level > 0.0 => self.bounds.upper() / level,
            level => self.bounds.lower() / level,
        }
    }
}

#[derive(Clone)]
struct Held {
    index: usize,
    /// 1 at the lower bound, and −1 at the upper.
    sign: f64,
    /// The size of the multiplier.
    pressure: f64,
    /// Jᵀ times the signed normal, as far as that is not zero: a column of an upper triangle.
    column: Vec<f64>,
}

/// The held limits, and the directions that keep to them.
#[derive(Clone)]
pub(super) struct Face {
    basis: Vec<Vec<f64>>,
    held: Vec<Held>,
}

impl Face {
    /// The minimum and its face; `None` if the limits contradict each other.
    pub(super) fn minimise(
        basis: Vec<Vec<f64>>,
        slope: &[f64],
        limits: &[Limit],
    ) -> Option<(Vec<f64>, Self)> {
        let held = Vec::new();
        let (mut face, mut is_open) = (Self { basis, held }, vec![true; limits.len()]);
        for _ in 0..CHANGES * (limits.len() + 1) {
            let step = face.solve(slope, limits);
            let crossed = (0..limits.len()).filter(|&index| is_open[index]);
            let crossed = crossed.filter_map(|index| {
                let (limit, level) = (&limits[index], limits[index].level(&step));
                let miss = limit.bounds.nearest(level) - level;
                let rank = (limit.is_equality(), miss.abs() / limit.size);
                (miss != 0.0 && miss.abs() > ROUNDING * limit.terms(&step))
                    .then_some((rank, index, miss))
            });
            let Some((_, index, miss)) =
                crossed.max_by(|a, b| a.0.0.cmp(&b.0.0).then(a.0.1.total_cmp(&b.0.1)))
            else {
                return step.iter().all(|d| d.is_finite()).then_some((step, face));
            };
            let limit = &limits[index];
            let is_noise = miss.abs() <= limit.noise + SLOPE_ERROR * limit.terms(&step);
            if is_noise && !face.is_independent(&face.image(limit, 1.0), NEARLY_DEPENDENT) {
                is_open[index] = false;
                continue;
            }
            is_open.fill(true);
            face.enforce(limits, index, miss)?;
            (face.held.iter()).for_each(|held| is_open[held.index] = false);
        }
        None
    }

    /// Holds a limit that is missed by so much, and releases those whose multipliers vanish on the way.
    fn enforce(&mut self, limits: &[Limit], index: usize, miss: f64) -> Option<()> {
        let (sign, mut miss) = (miss.signum(), miss.abs());
        loop {
            let (image, count) = (self.image(&limits[index], sign), self.held.len());
            let rates = self.back_substitute(image[..count].to_vec());
            let gain = match self.is_independent(&image, DEPENDENT) {
                true => dot(&image[count..], &image[count..]),
                false => 0.0,
            };
            let falling = (0..count)
                .filter(|&at| rates[at] > 0.0 && !limits[self.held[at].index].is_equality());
            let lengths = falling.map(|at| (self.held[at].pressure.max(0.0) / rates[at], at));
            match lengths.min_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((length, at)) if length * gain < miss => {
                    miss -= length * gain;
                    for (held, rate) in self.held.iter_mut().zip(rates) {
                        held.pressure -= length * rate;
                    }
                    self.release_at(at);
                }
                _ => return (gain > 0.0).then(|| self.push(index, sign, image)),
            }
        }
    }

    /// The minimum on the face, whose multipliers it sets. Updating them instead would lose a short step
    /// in the rounding of the long one that ignores the limits.
    fn solve(&mut self, slope: &[f64], limits: &[Limit]) -> Vec<f64> {
        let mut shares = Vec::with_capacity(self.basis.len());
        for held in &self.held {
            let (bounds, count) = (limits[held.index].bounds, shares.len());
            let target = match held.sign > 0.0 {
                true => bounds.lower(),
                false => -bounds.upper(),
            };
            shares.push((target - dot(&held.column[..count], &shares)) / held.column[count]);
        }
        let pulls = shares.iter().zip(&self.basis);
        let pulls = Vec::from_iter(pulls.map(|(share, column)| share + dot(column, slope)));
        let pressures = self.back_substitute(pulls);
        for (held, pressure) in self.held.iter_mut().zip(pressures) {
            held.pressure = pressure;
        }
        shares.extend(self.tangents().iter().map(|column| -dot(column, slope)));
        let mut step = vec![0.0; slope.len()];
        for (share, column) in shares.iter().zip(&self.basis) {
            axpy(*share, column, &mut step);
        }
        step
    }

    fn back_substitute(&self, mut v: Vec<f64>) -> Vec<f64> {
        for (at, held) in self.held.iter().enumerate().rev() {
            v[at] /= held.column[at];
            axpy(-v[at], &held.column[..at], &mut v[..at]);
        }
        v
    }

    fn image(&self, limit: &Limit, sign: f64) -> Vec<f64> {
        (self.basis.iter().map(|column| sign * limit.level(column))).collect()
    }

    fn is_independent(&self, image: &[f64], share: f64) -> bool {
        norm_2(&image[self.held.len()..]) > share * norm_2(image)
    }

    fn push(&mut self, index: usize, sign: f64, mut column: Vec<f64>) {
        for at in (self.held.len()..column.len() - 1).rev() {
            let pair = [column[at], column[at + 1]];
            column[at] = rotate(pair, &mut self.basis[at..]);
        }
        column.truncate(self.held.len() + 1);
        self.held.push(Held {
            index,
            sign,
            pressure: 0.0,
            column,
        });
    }

    fn release_at(&mut self, first: usize) {
        self.held.remove(first);
        for at in first..self.held.len() {
            let [a, b] = [at, at + 1].map(|row| self.held[at].column[row]);
            let length = rotate([a, b], &mut self.basis[at..]);
            for held in self.held[at..].iter_mut().filter(|_| b != 0.0) {
                let [u, v] = [held.column[at], held.column[at + 1]];
                held.column[at] = a / length * u + b / length * v;
                held.column[at + 1] = a / length * v - b / length * u;
            }
            self.held[at].column.pop();
        }
    }

    /// Holds just the `wanted` limits, and of those only as many as are independent.
    pub(super) fn hold_only(&mut self, limits: &[Limit], wanted: &[bool]) {
        while let Some(at) = self.held.iter().rposition(|held| !wanted[held.index]) {
            self.release_at(at);
        }
        for index in (0..limits.len()).filter(|&index| wanted[index]) {
            let image = self.image(&limits[index], 1.0);
            if self.is_independent(&image, NEARLY_DEPENDENT) {
                self.push(index, 1.0, image);
            }
        }
    }

    /// Directions along the face: of length 1 in B, and conjugate.
    pub(super) fn tangents(&self) -> &[Vec<f64>] {
        &self.basis[self.held.len()..]
    }

    /// Each held limit, with 1 for its lower bound or −1 for its upper, and its multiplier.
    pub(super) fn held(&self) -> impl Iterator<Item = (usize, f64, f64)> + '_ {
        (self.held.iter()).map(|held| (held.index, held.sign, -held.sign * held.pressure))
    }
}

#[cfg(test)]
mod tests {
    use sqp_core::{Bounds, vector::axpy};

    use super::{super::metric::Metric, Face, Limit};
    use crate::methods::auto::vectors::random_vector;

    /// The optimality conditions prove a convex programme's answer.
    #[test]
    fn random_programmes_meet_their_optimality_conditions() {
        for seed in 0..400_u64 {
            let (n, m) = (1 + seed as usize % 7, seed as usize % 13);
            let random = |stream: u64| random_vector(n, 100 * seed + stream);
            let mut metric = Metric::diagonal(&vec![0.1_f64.powi(seed as i32 % 5); n]);
            for stream in 0..3 {
                let step = random(stream);
                let change = step.iter().zip(random(9)).map(|(s, r)| s * (1.1 + r));
                metric.update(&step, &Vec::from_iter(change));
            }
            // Entries of −1, 0 and 1 make limits that depend on each other, and many meet at `inside`.
            let (slope, inside) = (random(3), random(4));
            let limits = Vec::from_iter((0..m as u64).map(|row| {
                let entries = random(10 + row).into_iter().map(f64::round).enumerate();
                let mut limit = Limit {
                    entries: entries.collect(),
                    bounds: Bounds::FREE,
                    size: 1.0,
                    noise: 1e-14,
                };
                let level = limit.level(&inside);
                limit.bounds = match random(40 + row)[0] {
                    ..-0.8 => Bounds::new(level, level),
                    ..0.0 => Bounds::at_least(level),
                    kind => Bounds::new(level - kind, level + 1.0),
                };
                limit
            }));
            let (step, face) = Face::minimise(metric.inverse_root(), &slope, &limits).unwrap();
            let mut residual = metric.apply(&step);
            axpy(1.0, &slope, &mut residual);
            for (index, sign, multiplier) in face.held() {
                let (limit, bounds) = (&limits[index], limits[index].bounds);
                let bound = [bounds.upper(), bounds.lower()][usize::from(sign > 0.0)];
                assert!((limit.level(&step) - bound).abs() < 1e-7, "{seed}");
                assert!(limit.is_equality() || sign * multiplier < 1e-7, "{seed}");
                (limit.entries.iter()).for_each(|&(at, entry)| residual[at] += multiplier * entry);
            }
            assert!(residual.iter().all(|entry| entry.abs() < 1e-7), "{seed}");
            for limit in &limits {
                let level = limit.level(&step);
                assert!((limit.bounds.nearest(level) - level).abs() < 1e-6, "{seed}");
            }
        }
    }
}
