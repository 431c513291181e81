//! Intervals for variables and constraints.

/// The interval that a variable or a constraint's value must lie in. Either end may be infinite,
/// and solvers read a lower end of −10¹⁹ or less, or an upper end of 10¹⁹ or more, as no bound.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    lower: f64,
    upper: f64,
}

impl Bounds {
    /// No restriction: the default for a variable.
    pub const FREE: Self = Self::new(f64::NEG_INFINITY, f64::INFINITY);
    /// Exactly zero: the default for a constraint.
    pub const ZERO: Self = Self::new(0.0, 0.0);

    /// The interval from `lower` to `upper`.
    #[inline]
    pub const fn new(lower: f64, upper: f64) -> Self {
        Self { lower, upper }
    }

    /// The numbers from `lower` up.
    pub const fn at_least(lower: f64) -> Self {
        Self::new(lower, f64::INFINITY)
    }

    /// The numbers up to `upper`.
    pub const fn at_most(upper: f64) -> Self {
        Self::new(f64::NEG_INFINITY, upper)
    }

    /// The interval as solvers read it: an end that stands for no bound is infinite.
    #[must_use]
    pub const fn effective(self) -> Self {
        const NO_BOUND: f64 = 1e19;
        if self.lower == self.upper {
            return self;
        }
        Self::new(
            if self.lower <= -NO_BOUND {
                f64::NEG_INFINITY
            } else {
                self.lower
            },
            if self.upper >= NO_BOUND {
                f64::INFINITY
            } else {
                self.upper
            },
        )
    }

    /// The number in the interval that is nearest to `value`.
    #[inline]
    pub const fn nearest(self, value: f64) -> f64 {
        if value < self.lower {
            self.lower
        } else if value > self.upper {
            self.upper
        } else {
            value
        }
    }

    /// The lower end.
    #[inline]
    pub const fn lower(self) -> f64 {
        self.lower
    }

    /// The upper end.
    #[inline]
    pub const fn upper(self) -> f64 {
        self.upper
    }
}

impl std::fmt::Display for Bounds {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "[{:?}, {:?}]", self.lower, self.upper)
    }
}
