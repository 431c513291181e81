//! One linear equality or inequality on the coefficients.

use sqp_core::Bounds;

use crate::DataError;

/// lower ≤ aᵀx ≤ upper.
#[derive(Clone, Debug, PartialEq)]
pub struct LinearConstraint {
    terms: Vec<(usize, f64)>,
    bounds: Bounds,
    name: Option<String>,
}

impl LinearConstraint {
    /// Takes a as (coefficient's index, factor) pairs, in any order. Repeated indices add up.
    pub fn new(
        terms: impl IntoIterator<Item = (usize, f64)>,
        bounds: Bounds,
    ) -> Result<Self, DataError> {
        let mut terms = Vec::from_iter(terms);
        terms.sort_by_key(|&(index, _)| index);
        terms.dedup_by(|next, kept| {
            let is_repeat = next.0 == kept.0;
            if is_repeat {
                kept.1 += next.1;
            }
            is_repeat
        });
        terms.retain(|&(_, factor)| factor != 0.0);
        if terms.iter().any(|(_, factor)| !factor.is_finite()) {
            return Err(DataError::new("a factor of the constraint is not finite"));
        }
        Self::check_interval(bounds)?;
        Ok(Self {
            terms,
            bounds,
            name: None,
        })
    }

    /// Names the constraint, for messages.
    #[must_use]
    pub fn with_name(self, name: impl Into<String>) -> Self {
        Self {
            name: Some(name.into()),
            ..self
        }
    }

    /// The non-zero entries of a, by increasing index.
    pub fn terms(&self) -> &[(usize, f64)] {
        &self.terms
    }

    /// The interval of aᵀx.
    pub fn bounds(&self) -> Bounds {
        self.bounds
    }

    /// The name, if it has one.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The coefficient and its interval, if this is an inequality on a single one.
    pub fn as_bound(&self) -> Option<(usize, Bounds)> {
        let [(index, factor)] = self.terms[..] else {
            return None;
        };
        // Adding zero turns −0 into 0.
        let [a, b] = [self.bounds.lower(), self.bounds.upper()].map(|end| end / factor + 0.0);
        (!self.is_equality()).then_some((index, Bounds::new(a.min(b), a.max(b))))
    }

    fn is_equality(&self) -> bool {
        self.bounds.lower() == self.bounds.upper()
    }

    /// The right-hand side b of c(x) = aᵀx − b, and the interval of that c.
    pub fn standard_form(&self) -> (f64, Bounds) {
        let (lower, upper) = (self.bounds.lower(), self.bounds.upper());
        let side = [lower, upper].into_iter().find(|end| end.is_finite());
        let side = side.unwrap_or(0.0);
        (side, Bounds::new(lower - side, upper - side))
    }

    /// Refuses an interval that holds no number.
    pub fn check_interval(bounds: Bounds) -> Result<(), DataError> {
        let (lower, upper) = (bounds.lower(), bounds.upper());
        if lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY {
            return Ok(());
        }
        Err(DataError::new(format!(
            "no number is at least {lower} and at most {upper}"
        )))
    }
}
