//! How far to shift the Hessian: what one iteration learns for the next.
//!
//! The search is that of Wächter and Biegler, "On the implementation of an interior-point filter
//! line-search algorithm for large-scale nonlinear programming", section 3.1. Shifts are relative to
//! the scaled Hessian, whose entries are at most 1.

/// The first shift to try when nothing is known.
const FIRST: f64 = 1e-4;

/// A shift that served a full step is cut by this factor, and one that failed rises by the inverse.
const RELAXATION: f64 = 0.25;
const SMALLEST: f64 = 1e-30;

/// Below this, small strides would take dozens of factorizations.
const MINUTE: f64 = 1e-8;
const LONG_STRIDE: f64 = 100.0;
const STRIDE: f64 = 10.0;

#[derive(Clone, Copy, Default)]
pub(in crate::methods::auto) struct Shifts {
    /// The shift to try first, in units of f: above zero only after long steps have failed.
    pub(in crate::methods::auto) floor: f64,
    /// The shift to try after that, in units of f.
    pub(in crate::methods::auto) next: Option<f64>,
    /// The shift of the latest step, in units of f.
    pub(in crate::methods::auto) last: f64,
    /// How many iterations in a row have needed a shift.
    pub(in crate::methods::auto) streak: u32,
}

impl Shifts {
    /// A search that finds nearly the least shift that works, from this one up.
    pub(in crate::methods::auto) fn from(next: f64) -> Self {
        Self {
            next: Some(next),
            ..Self::default()
        }
    }

    /// A search that begins at this shift.
    pub(in crate::methods::auto) fn at_least(floor: f64) -> Self {
        Self {
            floor,
            ..Self::default()
        }
    }

    /// Like a trust region: a step that had to be cut to `alpha` calls for a larger shift.
    pub(in crate::methods::auto) fn learn(&mut self, shift: f64, alpha: f64) {
        if shift > 0.0 {
            let change = if alpha >= 1.0 {
                RELAXATION
            } else {
                (0.5 / alpha).min(STRIDE)
            };
            self.next = Some(change * shift);
        }
        self.streak = if shift > 0.0 { self.streak + 1 } else { 0 };
        (self.floor, self.last) = (0.0, shift);
    }

    /// The scaled shift to try after `shift` has failed.
    pub(super) fn raised(&self, shift: f64, unit: f64) -> f64 {
        match self.next.map(|next| (next / unit).max(SMALLEST)) {
            Some(next) if shift < 0.5 * next => next,
            Some(_) if shift < MINUTE => LONG_STRIDE * shift,
            Some(_) => shift / RELAXATION,
            None => (STRIDE * shift).max(FIRST),
        }
    }
}

/// Rows that were dependent are taken to be so for this many iterations.
const RECHECK: u32 = 5;

/// What the last iterations have shown of dependent rows, so that each need not find them again.
#[derive(Clone, Copy, Default)]
pub(in crate::methods::auto) struct Dependence {
    /// The dual shift that they needed, and for how many iterations in a row.
    pub(in crate::methods::auto) shift: f64,
    pub(in crate::methods::auto) streak: u32,
}

impl Dependence {
    /// The dual shift to begin with. Now and then it is none, in case the rows have come apart.
    pub(in crate::methods::auto) fn first(&self) -> f64 {
        if self.streak.is_multiple_of(RECHECK) {
            0.0
        } else {
            self.shift
        }
    }

    /// Takes in the dual shift of a factorization, which would have been `least` with independent rows.
    pub(in crate::methods::auto) fn learn(&mut self, shift: f64, least: f64) {
        *self = match shift > least {
            true => Self {
                shift,
                streak: self.streak + 1,
            },
            false => Self::default(),
        };
    }
}
