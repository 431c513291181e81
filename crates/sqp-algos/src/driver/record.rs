//! What a run knows of its iterate and of the point that it would return.

use sqp_core::vector::norm_1;

use crate::ConstraintEstimate;

/// The max norms of the stopping rule.
#[derive(Clone, Copy, Debug)]
pub(super) struct Residuals {
    pub(super) objective: Option<f64>,
    pub(super) feasibility: f64,
    pub(super) stationarity: f64,
    pub(super) complementarity: f64,
    pub(super) gradient_norm: f64,
    pub(super) exact: bool,
}

impl Residuals {
    /// The largest of them, as the tolerance sees it.
    pub(super) fn largest(&self) -> f64 {
        let dual = self.stationarity.max(self.complementarity) / self.gradient_norm.max(1.0);
        self.feasibility.max(dual)
    }

    /// Whether both are infeasible by just the same amount, as on a plateau. A lower f is then worth nothing.
    pub(super) fn is_level_with(&self, other: &Self, tolerance: f64) -> bool {
        self.feasibility > tolerance && self.feasibility == other.feasibility
    }

    /// Whether this point is certainly better than the other: lower, and no less feasible. A larger
    /// violation within the tolerance may pass, once it has paid for itself at this price.
    fn dominate(&self, other: &Self, tolerance: f64, price: f64) -> bool {
        let paid = price * (self.feasibility - other.feasibility).max(0.0);
        let is_lower =
            (self.objective.zip(other.objective)).is_some_and(|(own, other)| own + paid < other);
        self.exact
            && other.exact
            && (is_lower || self.is_level_with(other, tolerance))
            && self.feasibility <= other.feasibility.max(tolerance)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Iterate {
    pub(super) x: Vec<f64>,
    pub(super) multipliers: Vec<f64>,
    /// z; empty stands for zeros.
    pub(super) bound_multipliers: Vec<f64>,
}

/// An earlier iterate that is better than the measured one.
#[derive(Clone)]
pub(super) struct Incumbent {
    pub(super) iterate: Iterate,
    pub(super) residuals: Residuals,
    pub(super) gradient: Vec<f64>,
    pub(super) estimates: Vec<ConstraintEstimate>,
}

/// The error of an estimate of f, from samples that did not choose the point.
#[derive(Clone, Copy)]
pub(super) struct Precision {
    pub(super) standard_error: f64,
    pub(super) samples: u64,
}

/// The driver's own checks of an estimated residual.
#[derive(Clone, Copy, Default)]
pub(super) struct Checks {
    pub(super) count: u64,
    /// No check is made before the run has used this many samples, so they never dominate its cost.
    pub(super) not_before: u64,
    /// The audits that have failed, and the residual and the iteration of the last.
    pub(super) failed_audits: u32,
    pub(super) last_audit: Option<(f64, u64)>,
}

/// What a checkpoint keeps of the run.
#[derive(Clone)]
pub(super) struct Record {
    pub(super) iteration: u64,
    pub(super) current: Iterate,
    /// The last iterate whose residuals were finite, which the next five fields describe.
    pub(super) measured: Iterate,
    pub(super) residuals: Option<Residuals>,
    /// ∇f; empty unless it is exact.
    pub(super) gradient: Vec<f64>,
    pub(super) precision: Option<Precision>,
    /// The sampled constraints.
    pub(super) estimates: Vec<ConstraintEstimate>,
    /// How many samples it is worth, if the method knows.
    pub(super) averaged_samples: Option<f64>,
    pub(super) current_is_measured: bool,
    pub(super) incumbent: Option<Incumbent>,
    pub(super) checks: Checks,
    pub(super) notes: Vec<String>,
}

impl Record {
    pub(super) fn at(start: Iterate) -> Self {
        Self {
            iteration: 0,
            current: start.clone(),
            measured: start,
            residuals: None,
            gradient: Vec::new(),
            precision: None,
            estimates: Vec::new(),
            averaged_samples: None,
            current_is_measured: false,
            incumbent: None,
            checks: Checks::default(),
            notes: Vec::new(),
        }
    }

    /// Keeps the best point so far, unless a challenger with these residuals is as good.
    pub(super) fn defend_incumbent(&mut self, challenger: &Residuals, tolerance: f64) {
        let price = norm_1(&self.current.multipliers);
        let holds = |residuals: &Residuals| residuals.dominate(challenger, tolerance, price);
        self.incumbent
            .take_if(|incumbent| !holds(&incumbent.residuals));
        if let (None, Some(residuals)) = (&self.incumbent, self.residuals.filter(holds)) {
            self.incumbent = Some(Incumbent {
                iterate: self.measured.clone(),
                residuals,
                gradient: self.gradient.clone(),
                estimates: self.estimates.clone(),
            });
        }
    }

    /// Makes the best point so far the measured one.
    pub(super) fn return_to_incumbent(&mut self) {
        if let Some(incumbent) = self.incumbent.take() {
            (self.measured, self.residuals) = (incumbent.iterate, Some(incumbent.residuals));
            (self.gradient, self.estimates) = (incumbent.gradient, incumbent.estimates);
            self.current_is_measured = false;
        }
    }
}
