//! A function without derivatives, and what its values have shown of it.

use serde::{Deserialize, Serialize};
use sqp_core::{DifferenceStep, Matrix, vector::norm_inf};

use super::{
    columns::{Centre, Columns, Order, Structure},
    noise,
    survey::Survey,
};
use crate::status::Stop;

/// No measured step is wider than this share of its variable's scale.
pub(super) const WIDEST: f64 = 0.1;

/// Noise above this many roundings of a function's terms is its own, and not that of the arithmetic.
const ROUGH: f64 = 1e4;

/// Between kinks there is little curvature to fear, and a slope needs fewer digits.
const NARROWING: f64 = 0.03;

/// A linear function's values keep within this many times their errors of its plane.
const ON_PLANE: f64 = 16.0;

pub(super) struct Function {
    pub(super) structure: Structure,
    pub(super) stated: DifferenceStep,
    pub(super) is_objective: bool,
    /// Whether a narrow probe has already found no noise.
    pub(super) is_sounded: bool,
    pub(super) known: Knowledge,
}

/// Checkpoints store this, so its names are a file format.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Knowledge {
    /// Each variable's scale is its value, or this if that is larger. Empty before the first Jacobian.
    pub(super) sizes: Vec<f64>,
    /// For each variable, the noise over the change that a move by its scale makes; zero if unknown.
    pub(super) coarseness: Vec<f64>,
    /// Each row's noise as it was last measured; empty if it never was.
    pub(super) measured: Vec<f64>,
    pub(super) plane: Option<Plane>,
    /// Whether forward steps are shortened, to fit between kinks.
    pub(super) is_narrow: bool,
    /// Whether central differences are taken at two widths, which cancels their bias.
    pub(super) is_extrapolated: bool,
    /// Whether the two have last shown that the function has features within one step.
    pub(super) is_too_wide: bool,
    pub(super) last: Resolution,
}

/// How well the latest Jacobian is known.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Resolution {
    /// Of each row's value.
    pub(super) noise: Vec<f64>,
    /// For each row, its noise over its change across the scales; zero if that is only rounding.
    pub(super) roughness: Vec<f64>,
    pub(super) steps: Vec<f64>,
    pub(super) is_forward: bool,
    /// The first row's second derivatives by each variable, where they have shown.
    pub(super) bends: Vec<f64>,
}

/// A function that has been linear wherever it was seen.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Plane {
    pub(super) x: Vec<f64>,
    pub(super) values: Vec<f64>,
    pub(super) slopes: Vec<f64>,
}

impl Function {
    /// The Jacobian at the centre. The first is central, and surveys the function.
    pub(super) fn jacobian(&mut self, centre: Centre, order: Order) -> Result<Matrix, Stop> {
        if let Some(slopes) = self.slopes_on_plane(centre.x, centre.values) {
            return Ok(slopes);
        }
        let (is_first, before) = (self.known.sizes.is_empty(), self.known.clone());
        self.known.plane = None;
        if is_first {
            let size = |(column, &x): (usize, &f64)| {
                let size = if x == 0.0 { 1.0 } else { x.abs().min(1.0) };
                size.min(centre.stencil.width(column))
            };
            self.known.sizes = centre.x.iter().enumerate().map(size).collect();
            self.known.coarseness = vec![0.0; centre.x.len()];
        }
        let order = if is_first { Order::Central } else { order };
        let slopes = Survey::new(self, centre, order).and_then(|survey| survey.complete(is_first));
        if !(slopes.as_ref()).is_ok_and(|slopes| norm_inf(slopes.values()).is_finite()) {
            self.known = before;
        }
        slopes
    }

    /// The slopes of the plane, if there is one and these values lie on it.
    pub(super) fn slopes_on_plane(&self, x: &[f64], values: &[f64]) -> Option<Matrix> {
        let (plane, last) = (self.known.plane.as_ref()?, &self.known.last);
        let mut slopes = self.structure.zeros();
        if slopes.values().len() != plane.slopes.len() {
            return None;
        }
        slopes.values_mut().copy_from_slice(&plane.slopes);
        let holds = |row: usize| {
            let (mut miss, mut error) = (values[row] - plane.values[row], last.noise[row]);
            for (column, slope) in slopes.row(row).filter(|entry| entry.1 != 0.0) {
                let change = x[column] - plane.x[column];
                miss -= slope * change;
                error += f64::EPSILON * (slope * x[column]).abs()
                    + change.abs() * last.noise[row] / last.steps[column];
            }
            miss.abs() <= ON_PLANE * error
        };
        (0..values.len()).all(holds).then_some(slopes)
    }

    pub(super) fn scale(&self, column: usize, x: f64) -> f64 {
        self.known.sizes[column].max(x.abs())
    }

    /// Whether it has had differences, and will need more.
    pub(super) fn is_differenced(&self) -> bool {
        !self.known.sizes.is_empty() && self.known.plane.is_none()
    }

    /// Whether the steps are the user's. They give way once the noise has had to be measured.
    pub(super) fn is_stated(&self) -> bool {
        self.stated != DifferenceStep::Measured && self.known.measured.is_empty()
    }

    /// The step that balances noise against truncation.
    pub(super) fn step(&self, column: usize, x: f64, order: Order) -> f64 {
        let coarseness = self.known.coarseness[column].max(f64::EPSILON);
        let share = match order {
            Order::Forward if self.known.is_narrow => NARROWING * coarseness.sqrt(),
            // A power of two would give round values, which look like single precision.
            Order::Forward => (1.1 * coarseness).sqrt(),
            Order::Central => coarseness.cbrt(),
        };
        let balanced = share.min(WIDEST) * self.scale(column, x);
        match self.stated.at(column, x) {
            Some(stated) if self.is_stated() => stated,
            Some(stated) if coarseness > ROUGH * f64::EPSILON => stated.max(balanced),
            _ => balanced,
        }
    }

    /// Measures the noise of the `wanted` rows, from a line of at least this spacing along these columns.
    pub(super) fn measure(
        &mut self,
        centre: Centre,
        spacing: f64,
        (wanted, moves): (&[bool], &dyn Fn(usize) -> bool),
    ) -> Result<(), Stop> {
        let scale = |(column, &x): (usize, &f64)| f64::from(moves(column)) * self.scale(column, x);
        let scales = Vec::from_iter(centre.x.iter().enumerate().map(scale));
        let found = noise::measure(centre, &scales, spacing.max(f64::EPSILON.sqrt()), wanted)?;
        self.known.measured.resize(wanted.len(), 0.0);
        for row in (0..wanted.len()).filter(|&row| wanted[row]) {
            self.known.measured[row] = found[row];
        }
        Ok(())
    }

    /// |f| + Σ|xⱼ∂f/∂xⱼ| for each row: what its rounding error is a share of.
    pub(super) fn terms(centre: Centre, columns: &Columns) -> Vec<f64> {
        let terms = |(row, value): (usize, &f64)| {
            let entries = columns.slopes.row(row).filter(|entry| entry.1.is_finite());
            entries.fold(value.abs(), |sum, (column, slope)| {
                sum + (slope * centre.x[column]).abs()
            })
        };
        centre.values.iter().enumerate().map(terms).collect()
    }

    /// Noise over `change`, unless it is only the rounding of that or of the `terms`.
    pub(super) fn roughness(noise: f64, change: f64, terms: f64) -> f64 {
        match noise > ROUGH * f64::EPSILON * change.max(terms) {
            true => noise / change.max(noise),
            false => 0.0,
        }
    }
}
