//! Reaching the constraints, and staying on them.

use sqp_core::{ExactObjective, Objective, SymmetricMatrix, vector::norm_inf};

use super::{
    model::Model,
    surrogate::{Domain, FewSamples, Goal, Quadratic, solve_constraints},
};
use crate::{
    Solution, Status,
    driver::Run,
    methods::auto::{
        correction::PullBack,
        formulation::Formulation,
        iterate::{Limits, Point, Site, finite},
        residuals::Residuals,
        sizes,
        system::{Extras, Factored, Factors, System},
        units::Units,
    },
    status::Stop,
};

/// Corrections with the model's factorization, and then with fresh Jacobians, in one retraction.
const CHORD_STEPS: usize = 8;
const NEWTON_STEPS: usize = 30;

/// Fresh Jacobians are worth having while each leaves at most this share of the violation.
const CONTRACTION: f64 = 0.7;

/// A violation that is this share of the tolerance is as good as none.
pub(super) const NEGLIGIBLE: f64 = 1e-4;

/// The θ that a retraction aims at, and the one that must do where the constraints are degenerate.
const CLOSE: f64 = 1e-13;
const DEGENERATE: f64 = 1e-6;

/// How Newton steps towards the constraints ended.
#[derive(PartialEq)]
enum Projection {
    Reached,
    /// A constraint or a derivative is not finite.
    Undefined,
    Slow,
}

/// A feasible iterate, and the candidate for the next. The paths fill in the objective's part.
pub(super) struct Feasible {
    pub(super) form: Formulation,
    pub(super) point: Point,
    pub(super) units: Units,
    pub(super) trial: Point,
    projector: Factors,
    /// The state of `projector`, while it is factored at the iterate.
    factored: Option<Factored>,
}

impl Feasible {
    pub(super) fn new(form: Formulation, point: Point, units: Units) -> Self {
        Self {
            form,
            trial: point.clone(),
            point,
            units,
            projector: Factors::default(),
            factored: None,
        }
    }

    /// Finds a feasible point near the run's start, with almost no samples.
    pub(super) fn find(run: &mut Run) -> Result<Self, Stop> {
        let start = Self::at(run, run.x())?;
        if norm_inf(&start.point.constraints) == 0.0 {
            return Ok(start);
        }
        let x = match start.projected(run)? {
            Some(x) => x,
            None => reach_constraints(run)?,
        };
        Self::at(run, &x)
    }

    /// Where whole Newton steps on the constraints lead, if they converge inside the objective's domain.
    /// The exact path would take the same steps, at several times the cost.
    fn projected(mut self, run: &Run) -> Result<Option<Vec<f64>>, Stop> {
        if !self.form.bounds.is_empty()
            || self.point.jacobian.is_none()
            || sizes::is_needed(run.x())
        {
            return Ok(None);
        }
        self.set_scales(run, &Vec::from_iter(run.x().iter().map(|x| x.abs())))?;
        let mut value = f64::NAN;
        let is_found = self.project_trial(run)? == Projection::Reached
            && norm_inf(&self.trial.constraints) <= run.tolerance
            && finite(
                Domain(&run.oracle)
                    .value(&self.trial.x)
                    .map(|found| value = found)
                    .map_err(Stop::from),
            )?
            && value.is_finite();
        Ok(is_found.then_some(self.trial.x))
    }

    /// Takes a point that is feasible already.
    pub(super) fn at(run: &Run, x: &[f64]) -> Result<Self, Stop> {
        let form = Formulation::new(&run.oracle);
        let point = Point::on_constraints(&run.oracle, &form, x, true)?;
        let units = Units::new(&run.oracle, &form, &point, vec![1.0; form.variables])?;
        Ok(Self::new(form, point, units))
    }

    pub(super) fn site<'s>(&'s self, run: &'s Run) -> Site<'s> {
        Site {
            run,
            form: &self.form,
            units: &self.units,
            point: &self.point,
        }
    }

    /// Gives the variables these scales, and the rows the sizes that go with them.
    pub(super) fn set_scales(&mut self, run: &Run, scales: &[f64]) -> Result<(), Stop> {
        self.units.scales[..scales.len()].copy_from_slice(scales);
        self.units.largest_rows.fill(0.0);
        self.units
            .measure_rows(&run.oracle, &self.form, &self.point)?;
        self.units.reweigh();
        self.factored = None;
        Ok(())
    }

    /// Places the trial at x + α·`step`, pulled back onto the constraints; false if it cannot be.
    pub(super) fn retract(
        &mut self,
        run: &Run,
        model: &mut Model,
        alpha: f64,
        step: &[f64],
    ) -> Result<bool, Stop> {
        let site = Site {
            run,
            form: &self.form,
            units: &self.units,
            point: &self.point,
        };
        let (trial, limits) = (&mut self.trial, &Limits::of(site.form));
        trial.place(site, limits, alpha, step)?;
        if !is_done(site, trial) {
            // These corrections cost the model least, which matters when variables differ in scale.
            pull_back(site, limits, CHORD_STEPS).until(
                &mut model.system(site)?,
                trial,
                |trial| Ok(is_done(site, trial)),
            )?;
        }
        Ok(match self.project_trial(run)? {
            Projection::Reached => true,
            Projection::Undefined => false,
            // Where the constraints are degenerate, being no worse than before has to do.
            Projection::Slow => {
                let limit =
                    norm_inf(&self.point.constraints).max(NEGLIGIBLE.sqrt() * run.tolerance);
                norm_inf(&self.trial.constraints) <= limit
                    && self.units.violation(&self.trial.constraints) <= DEGENERATE
                    && finite(
                        self.trial
                            .differentiate_constraints(&run.oracle, &self.form),
                    )?
            }
        })
    }

    /// Takes the trial towards the constraints by the shortest Newton steps, each with a fresh Jacobian.
    fn project_trial(&mut self, run: &Run) -> Result<Projection, Stop> {
        let site = Site {
            run,
            form: &self.form,
            units: &self.units,
            point: &self.point,
        };
        let (trial, limits) = (&mut self.trial, &Limits::of(site.form));
        let mut last = f64::INFINITY;
        for _ in 0..NEWTON_STEPS {
            if !(norm_inf(&trial.constraints).is_finite()
                && finite(trial.differentiate_constraints(&run.oracle, site.form))?)
            {
                return Ok(Projection::Undefined);
            }
            let there = Site {
                point: &*trial,
                ..site
            };
            if is_done(site, trial) || there.is_feasible() {
                return Ok(Projection::Reached);
            }
            if there.violation() > CONTRACTION * std::mem::replace(&mut last, there.violation()) {
                break;
            }
            self.factored = None;
            let from = trial.clone();
            let mut projector = System::projector(
                Site {
                    point: &from,
                    ..site
                },
                &mut self.projector,
                Extras::default(),
            )?;
            pull_back(site, limits, 1).close_in(&mut projector, trial)?;
        }
        Ok(Projection::Slow)
    }

    /// Places the trial at the feasible point with the least Σ(xᵢ/sᵢ)², and says whether it was found.
    pub(super) fn try_nearest_origin(&mut self, run: &Run, scales: &[f64]) -> Result<bool, Stop> {
        // The origin itself is often a saddle point, so the aim is a little short of it.
        const SHORT_OF_ORIGIN: f64 = 1e-9;
        let x = &self.point.x[..self.form.variables];
        let centre: Vec<f64> = x.iter().map(|x| SHORT_OF_ORIGIN * x).collect();
        let metric: Vec<f64> = scales.iter().map(|scale| scale.powi(-2)).collect();
        let solution = solve_constraints(
            run,
            Objective::exact(Quadratic {
                matrix: &SymmetricMatrix::from_diagonal(&metric),
                weight: 1.0,
                centre: &centre,
                slope: &vec![0.0; x.len()],
            }),
            x,
            Goal::Minimum,
        )?;
        let place = |point| self.trial = point;
        Ok(solution.feasibility() <= run.tolerance
            && finite(
                Point::on_constraints(&run.oracle, &self.form, solution.x(), true).map(place),
            )?)
    }

    /// Makes the trial the iterate; the previous one is left in `trial`.
    pub(super) fn accept(&mut self, run: &Run) -> Result<(), Stop> {
        std::mem::swap(&mut self.point, &mut self.trial);
        self.units
            .measure_rows(&run.oracle, &self.form, &self.point)?;
        self.units.follow_drift(&self.form);
        self.factored = None;
        Ok(())
    }

    /// Forgets the factorization, so that a step does the same work whether or not it was resumed.
    pub(super) fn begin_step(&mut self) {
        self.factored = None;
    }

    /// The step and the multipliers of the least-squares fit to a gradient.
    pub(super) fn fit(
        &mut self,
        run: &Run,
        gradient: &[f64],
    ) -> Result<(Vec<f64>, Vec<f64>), Stop> {
        let site = Site {
            run,
            form: &self.form,
            units: &self.units,
            point: &self.point,
        };
        let mut system = match self.factored.take() {
            Some(factored) => System::resume(site, &mut self.projector, None, factored),
            None => System::projector(site, &mut self.projector, Extras::default())?,
        };
        let step = system.solve(gradient, &vec![0.0; run.oracle.m])?;
        self.factored = Some(system.release());
        step.map(|step| (step.primal, step.dual))
            .ok_or_else(|| Stop::stalled("the multipliers diverged"))
    }

    /// Moves the run to the iterate, with the least-squares multipliers of its gradient.
    pub(super) fn publish(&mut self, run: &mut Run) -> Result<Residuals, Stop> {
        let multipliers = self.fit(run, &self.point.gradient.clone())?.1;
        run.move_to(&self.point.x[..self.form.variables]);
        run.set_multipliers(&multipliers);
        Residuals::at(self.site(run), &multipliers)
    }

    /// The part of a step that is tangent to the constraints at the iterate.
    pub(super) fn tangent(&mut self, run: &Run, step: &[f64]) -> Result<Vec<f64>, Stop> {
        let unit = self.units.objective;
        let pull: Vec<f64> = step
            .iter()
            .zip(&self.units.scales)
            .map(|(step, scale)| -unit * step / scale / scale)
            .collect();
        Ok(self.fit(run, &pull)?.0)
    }
}

fn pull_back<'p>(site: Site<'p>, limits: &'p Limits, rounds: usize) -> PullBack<'p> {
    PullBack {
        site,
        limits,
        aim: &[],
        close: site.rounding(),
        longest: f64::INFINITY,
        rounds,
    }
}

fn is_done(site: Site, trial: &Point) -> bool {
    site.units.violation(&trial.constraints) <= CLOSE
        && norm_inf(&trial.constraints) <= NEGLIGIBLE * site.run.tolerance
}

/// A feasible x, by the exact path on an objective that only marks the domain.
pub(super) fn reach_constraints(run: &mut Run) -> Result<Vec<f64>, Stop> {
    let failed = |solution: &Solution| !(0.0..=run.tolerance).contains(&solution.feasibility());
    let mut solution = solve_constraints(
        run,
        Objective::exact(Domain(&run.oracle)),
        run.x(),
        Goal::Minimum,
    )?;
    // The shortest way to the constraints may leave the objective's domain.
    if failed(&solution) && solution.status() == Status::Stalled && !run.oracle.has_exact_values() {
        let guided = solve_constraints(
            run,
            Objective::exact(FewSamples::new(&run.oracle)),
            run.x(),
            Goal::Feasibility,
        )?;
        if !failed(&guided) {
            solution = guided;
        }
    }
    if solution.status() == Status::Converged || !failed(&solution) {
        return Ok(solution.x().to_vec());
    }
    run.move_to(solution.x());
    Err(match solution.status() {
        Status::Infeasible | Status::EvaluationError | Status::SampleLimit => {
            Stop::new(solution.status(), solution.message())
        }
        _ => Stop::stalled(format!(
            "no feasible point was found: {}",
            solution.message()
        )),
    })
}
