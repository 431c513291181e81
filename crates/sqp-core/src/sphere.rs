//! A constraint on the length of x.

/// Says that a constraint is ‖x‖² − R² = 0 on the first variables.
///
/// Even a convex objective may have several minima there. Where the multiplier leaves room for a
/// better one, `auto` tries other starts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sphere {
    row: usize,
    radius: f64,
    variable_count: usize,
}

impl Sphere {
    /// Constraint `row` holds the first `variable_count` variables at the length `radius`.
    pub fn new(row: usize, radius: f64, variable_count: usize) -> Self {
        Self {
            row,
            radius,
            variable_count,
        }
    }

    /// Its position among the exact constraints.
    pub fn row(self) -> usize {
        self.row
    }

    /// R.
    pub fn radius(self) -> f64 {
        self.radius
    }

    /// How many of the first variables it holds.
    pub fn variable_count(self) -> usize {
        self.variable_count
    }
}
