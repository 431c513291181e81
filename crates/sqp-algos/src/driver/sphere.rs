//! The search for a better minimum on a [`Sphere`].
//!
//! With a multiplier λ ≥ 0 the Lagrangian of a convex loss is convex, so a minimum on the sphere is
//! the global one. With λ < 0 the sphere holds x further out than it would go by itself, and the
//! loss has a local minimum wherever a flat valley of it crosses the sphere.

use sqp_core::{
    Batch, Bounds, Layout, Matrix, Objective, Problem, ProblemError, Sphere, SymmetricMatrix,
    derive_seed,
    vector::{axpy, dot, norm_2, norm_inf, scale},
};

use super::Solution;
use crate::{Method, Options, Status};

const VALLEYS: usize = 3;
const RANDOM_STARTS: u64 = 4;
const MAX_ITERATIONS: u64 = 200;
/// The minimum inside the sphere only places starts, so it may be rough.
const RELAXED_ITERATIONS: u64 = 30;
/// Times the largest curvature, this keeps the valleys along the equalities.
const EQUALITY_PENALTY: f64 = 1e3;

/// One run, without this search; `None` if it is refused.
type Solve<'a> = &'a dyn Fn(&Problem, &Options) -> Option<Solution>;

struct Search<'a> {
    problem: &'a Problem<'a>,
    options: &'a Options,
    solve: Solve<'a>,
    sphere: Sphere,
    best: &'a mut Solution,
}

/// Replaces a solution that may be only local by the best one found, and notes what doubt remains.
pub(super) fn look_further(
    best: &mut Solution,
    problem: &Problem,
    options: &Options,
    solve: Solve,
) {
    let fits = |sphere: &Sphere| sphere.variable_count() <= problem.variable_count();
    let Some(sphere) = problem.constraints().sphere().filter(fits) else {
        return;
    };
    let mut search = Search {
        problem,
        options,
        solve,
        sphere,
        best,
    };
    if !search.is_doubtful() {
        return;
    }
    // A paper's method is run to see what it does, so it is left at that.
    let others = match options.method() {
        Method::Auto => search.try_other_starts(),
        _ => 0,
    };
    if search.is_doubtful() {
        let effort = match others {
            0 => "no other start was tried".to_owned(),
            _ => format!("this is the best from {} starts", others + 1),
        };
        best.add_note(format!(
            "the norm's multiplier is negative, so the minimum may be only local; {effort}. The norm pushes the coefficients outwards here: a smaller one, or a ridge in its place, leaves no doubt"
        ));
    }
}

impl Search<'_> {
    fn is_doubtful(&self) -> bool {
        let multiplier = self.best.multipliers().get(self.sphere.row());
        let is_negative =
            |multiplier| 2.0 * self.sphere.radius() * multiplier < -self.options.tolerance();
        self.best.status() == Status::Converged && multiplier.is_some_and(is_negative)
    }

    fn run(&self, problem: &Problem, most_iterations: u64) -> Option<Solution> {
        let left = self.best.remaining(self.options);
        let iterations = left.max_iterations().min(most_iterations);
        (self.solve)(problem, &left.with_max_iterations(iterations))
    }

    /// Goes on while there is doubt and budget, and returns the number of starts tried.
    fn try_other_starts(&mut self) -> usize {
        let (problem, mut count) = (self.problem, 0);
        for start in self.starts() {
            // With multipliers, the run begins on all the rows and stays in the start's basin.
            let multipliers = vec![0.0; problem.constraint_count()];
            let moved = restated(problem, start)
                .and_then(|moved| moved.with_start_multipliers(multipliers));
            let Some(other) = moved
                .ok()
                .and_then(|moved| self.run(&moved, MAX_ITERATIONS))
            else {
                continue;
            };
            let (status, iterations, least) =
                (other.status(), other.iterations(), self.best.objective());
            if status == Status::Converged
                && other.objective() < least - self.options.tolerance() * least.abs()
            {
                self.best.replace_by(other);
            } else {
                self.best.add_work(&other);
            }
            match status {
                Status::TimeLimit | Status::SampleLimit | Status::Interrupted => break,
                Status::IterationLimit if iterations < MAX_ITERATIONS => break,
                _ => count += 1,
            }
            if !self.is_doubtful() {
                break;
            }
        }
        count
    }

    /// The opposite point; where the flattest valleys through the minimum inside the sphere meet it;
    /// and where random lines through that minimum do.
    fn starts(&mut self) -> Vec<Vec<f64>> {
        let mut opposite = self.best.x().to_vec();
        scale(-1.0, &mut opposite);
        let mut starts = vec![opposite];
        let Some(mut centre) = self.minimum_inside() else {
            return starts;
        };
        let (length, radius) = (
            norm_2(&centre[..self.sphere.variable_count()]),
            self.sphere.radius(),
        );
        if length.is_normal() {
            let mut outwards = centre.clone();
            scale(radius / length, &mut outwards);
            starts.push(outwards);
        }
        if length >= radius {
            scale(0.5 * radius / length, &mut centre);
        }
        for valley in self.valleys(&centre).unwrap_or_default() {
            starts.extend(self.crossings(&centre, &valley).into_iter().flatten());
        }
        for line in 0..RANDOM_STARTS {
            let seed = derive_seed(self.options.seed(), line);
            let entry = |j| derive_seed(seed, j as u64) as i64 as f64 / i64::MAX as f64;
            let crossings = self.crossings(&centre, &Vec::from_iter((0..centre.len()).map(entry)));
            starts.extend(crossings.map(|[first, _]| first));
        }
        starts
    }

    fn minimum_inside(&mut self) -> Option<Vec<f64>> {
        let mut bounds = Vec::from_iter(self.problem.constraint_bounds());
        bounds[self.sphere.row()] = Bounds::new(f64::NEG_INFINITY, 0.0);
        let origin = vec![0.0; self.problem.variable_count()];
        let ball =
            restated(self.problem, origin).and_then(|ball| ball.with_constraint_bounds(bounds));
        let inside = self.run(&ball.ok()?, RELAXED_ITERATIONS)?;
        self.best.add_work(&inside);
        Some(inside.x().to_vec())
    }

    /// The two points at which a line through a point inside the sphere meets it.
    fn crossings(&self, inside: &[f64], direction: &[f64]) -> Option<[Vec<f64>; 2]> {
        let (count, radius) = (self.sphere.variable_count(), self.sphere.radius());
        let (point, along) = (&inside[..count], &direction[..count]);
        let (a, b, c) = (
            dot(along, along),
            dot(point, along),
            dot(point, point) - radius * radius,
        );
        let root = (b * b - a * c).sqrt();
        let crossing = |signed_root: f64| {
            let mut crossing = inside.to_vec();
            axpy((signed_root - b) / a, direction, &mut crossing);
            crossing
        };
        (a > f64::EPSILON).then(|| [root, -root].map(crossing))
    }

    /// The directions of least curvature at x that keep the other equalities. `None` without a dense
    /// Hessian, or if that has overflowed.
    fn valleys(&mut self, x: &[f64]) -> Option<Vec<Vec<f64>>> {
        let (n, constraints) = (x.len(), self.problem.constraints());
        let mut hessian = self.hessian(x)?;
        let mut jacobian = match constraints.jacobian_layout() {
            Layout::Sparse(pattern) => Matrix::sparse_zeros(pattern),
            _ => Matrix::zeros(constraints.constraint_count(), n),
        };
        constraints.jacobian(x, jacobian.values_mut()).ok()?;
        let penalty = EQUALITY_PENALTY * norm_inf(&hessian);
        for (row, bounds) in (0..jacobian.rows()).zip(self.problem.constraint_bounds()) {
            let square: f64 = jacobian.row(row).map(|(_, a)| a * a).sum();
            if row != self.sphere.row() && bounds.lower() == bounds.upper() && square > 0.0 {
                for (i, a) in jacobian.row(row) {
                    jacobian
                        .row(row)
                        .for_each(|(j, b)| hessian[i * n + j] += penalty * a * b / square);
                }
            }
        }
        let hessian = SymmetricMatrix::new(Matrix::dense(n, n, hessian).ok()?).ok()?;
        let (_, vectors) = sqp_linalg::symmetric_eigen(&hessian).ok()?;
        let flattest = vectors.columns().into_iter().take(VALLEYS);
        Some(flattest.map(|column| column.to_vec()).collect())
    }

    /// That of a finite sum on all its rows, if the budget has room for them.
    fn hessian(&mut self, x: &[f64]) -> Option<Vec<f64>> {
        let objective = self.problem.objective();
        let (Objective::Sampled(sum), Layout::Dense) = (objective, objective.hessian_layout())
        else {
            return None;
        };
        let left = self.best.remaining(self.options).max_samples();
        let rows = sum
            .population()
            .filter(|&rows| left.is_none_or(|left| rows <= left))?;
        self.best.add_hessian(rows);
        let mut hessian = vec![0.0; x.len() * x.len()];
        sum.hessian(x, &Batch::new(0, rows), &mut hessian).ok()?;
        Some(hessian)
    }
}

/// The same problem, from another start.
fn restated<'a>(problem: &'a Problem, start: Vec<f64>) -> Result<Problem<'a>, ProblemError> {
    let objective = match problem.objective() {
        Objective::Exact(objective) => Objective::exact(&**objective),
        Objective::Sampled(objective) => Objective::sampled(&**objective),
        _ => return Err(ProblemError::Missing("objective of a known kind")),
    };
    let bounds = Vec::from_iter(problem.constraint_bounds());
    let mut same = Problem::new(objective, problem.constraints(), start)?;
    for (rows, set) in problem.sampled_constraints() {
        same = same.with_sampled_constraints(set, bounds[rows].to_vec())?;
    }
    if let Some((index, terms)) = problem.reported_sum() {
        same = same.with_reported_sum(index, terms.to_vec())?;
    }
    same.with_variable_names(|index| Some(problem.variable_name(index)))
        .with_constraint_names(|index| Some(problem.constraint_name(index)))
        .with_difference_step(problem.difference_step().clone())?
        .with_variable_bounds(problem.variable_bounds().collect())?
        .with_constraint_bounds(bounds)
}
