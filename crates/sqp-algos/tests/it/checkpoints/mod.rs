//! Checkpoints: the same bits as an unbroken run, refusal of the wrong file, and the stored samples.

mod format_2;
mod problems;

use std::{collections::BTreeSet, path::Path};

use sqp_algos::{
    Bounds, Checkpoint, CheckpointError, Error, Method, Options, Problem, Solution, Solver, Status,
    solve,
};
use sqp_problems::builtin;

use self::problems::{built_in as exact, named as of_kind};
use crate::auto::inequalities::{bounded, hs71};

fn bits(solution: &Solution) -> impl PartialEq + std::fmt::Debug {
    let numbers = solution
        .x()
        .iter()
        .chain(solution.multipliers())
        .chain(solution.bound_multipliers())
        .map(|value| value.to_bits());
    (
        numbers.collect::<Vec<_>>(),
        solution.status(),
        solution.iterations(),
        solution.counts(),
    )
}

/// Resumes from every iteration of a run, and returns the names of its steps' details.
#[track_caller]
fn resumes_exactly(problem: &Problem, options: &Options) -> BTreeSet<&'static str> {
    let unbroken = solve(problem, options).unwrap();
    let (mut solver, mut details) = (Solver::new(problem, options).unwrap(), BTreeSet::new());
    loop {
        details.extend(solver.progress().details().map(|detail| detail.0));
        let checkpoint = match solver.checkpoint() {
            Err(CheckpointError::Ended)
                if solver.progress().iteration() == unbroken.iterations() =>
            {
                return details;
            }
            checkpoint => Checkpoint::from_bytes(&checkpoint.unwrap().to_bytes().unwrap()).unwrap(),
        };
        let resumed = Solver::resume(problem, options, &checkpoint).unwrap().run();
        assert_eq!(
            bits(&resumed),
            bits(&unbroken),
            "{} from {}",
            options.method(),
            checkpoint.iteration()
        );
        if solver.step().is_some() {
            assert_eq!(bits(&solver.finish()), bits(&unbroken));
            return details;
        }
    }
}

#[test]
fn every_method_resumes_to_the_same_bits() {
    for &method in Method::ALL {
        for kind in ["exact", "noisy", "sum"] {
            resumes_exactly(
                &of_kind(kind),
                &Options::new(method).with_seed(5).with_max_iterations(6),
            );
        }
    }
}

#[test]
fn auto_resumes_from_each_of_its_phases() {
    for curvature in ["best", "products", "quasi-newton"] {
        let options = Options::default()
            .set("curvature", curvature)
            .unwrap()
            .with_max_iterations(60);
        let entries =
            builtin::without_inequalities().filter(|entry| !entry.name().starts_with("pde"));
        let names = entries
            .map(|entry| entry.name())
            .chain(["saddle", "plateau", "touching", "wide", "ridge"]);
        let cornered = bounded(&[(0.2, Bounds::at_least(0.0)); 2], |x| {
            (
                -x[0] * x[0] - x[1] * x[1],
                vec![(x[0] + x[1], Bounds::at_most(6.0))],
            )
        });
        let problems = names
            .map(of_kind)
            .chain([hs71(25.0), hs71(700.0), cornered]);
        let entered: BTreeSet<_> = problems
            .flat_map(|problem| resumes_exactly(&problem, &options))
            .collect();
        let phases = [
            "negative_curvature",
            "hessian_shift",
            "barrier",
            "held",
            "feasibility_phase",
        ];
        // Without Hessians, small problems reach Newton's phases only when their own steps fail.
        let expected = if curvature == "quasi-newton" {
            1
        } else {
            phases.len()
        };
        for &phase in &phases[..expected] {
            assert!(entered.contains(phase), "{curvature} never shows {phase}");
        }
        assert!(
            curvature != "best" || entered.contains("stabilised"),
            "{curvature}"
        );
        resumes_exactly(&of_kind("sum"), &options);
        resumes_exactly(&of_kind("noisy"), &options.with_tolerance(1e-3).unwrap());
    }
}

#[test]
fn another_problem_or_other_options_are_refused() {
    let (problem, options) = (exact("HS77"), Options::default());
    let mut solver = Solver::new(&problem, &options).unwrap();
    solver.step();
    let checkpoint = solver.checkpoint().unwrap();
    let refusal = |problem: &Problem, options: &Options| match Solver::resume(
        problem,
        options,
        &checkpoint,
    ) {
        Err(Error::Checkpoint(CheckpointError::Mismatch(difference))) => difference,
        _ => panic!("not refused"),
    };
    assert_eq!(
        refusal(&problem, &options.clone().with_seed(1)),
        "the seed 0"
    );
    assert_eq!(
        refusal(&problem, &Options::new(Method::ExactAl)),
        "the method auto"
    );
    assert_eq!(refusal(&exact("BT6"), &options), "other constraints");
    let boxed = exact("HS77")
        .with_variable_bounds(vec![Bounds::at_most(9.0); 5])
        .unwrap();
    assert_eq!(refusal(&boxed, &options), "other bounds");
    assert!(refusal(&exact("HS6"), &options).contains("5 variables"));
}

#[test]
fn any_cut_or_altered_byte_is_noticed() {
    let problem = exact("HS6");
    let bytes = Solver::new(&problem, &Options::default())
        .unwrap()
        .checkpoint()
        .unwrap()
        .to_bytes()
        .unwrap();
    for position in 0..bytes.len() {
        let mut altered = bytes.clone();
        altered[position] ^= 4;
        assert!(
            Checkpoint::from_bytes(&altered).is_err()
                && Checkpoint::from_bytes(&bytes[..position]).is_err()
        );
    }
}

/// The files under tests/checkpoints are what releases wrote. They are never written again: if this
/// fails, the change needs a migration. A name is the method, any words on the state, and the problem.
#[test]
fn the_stored_checkpoints_of_format_1_still_resume() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/checkpoints/v1");
    let mut opened = 0;
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let (problem, checkpoint) = (
            of_kind(name.rsplit('.').next().unwrap()),
            Checkpoint::load(&path).unwrap(),
        );
        // Saved again, it is of the present version.
        let checkpoint = Checkpoint::from_bytes(&checkpoint.to_bytes().unwrap()).unwrap();
        match checkpoint.options().method() {
            Method::Auto => reaches_the_same_answer(name, &problem, &checkpoint),
            _ => takes_the_same_step(name, &problem, &checkpoint),
        }
        opened += 1;
    }
    assert_eq!(opened, 39);
}

/// A published method takes the same steps in every release.
fn takes_the_same_step(name: &str, problem: &Problem, checkpoint: &Checkpoint) {
    let options = checkpoint
        .options()
        .clone()
        .with_max_iterations(checkpoint.iteration() + 1);
    let solution = Solver::resume(problem, &options, checkpoint).unwrap().run();
    let unbroken = solve(problem, &options).unwrap();
    assert_eq!(solution.iterations(), 3, "{name}: {solution}");
    assert!(
        solution
            .x()
            .iter()
            .zip(unbroken.x())
            .all(|(a, b)| (a - b).abs() < 1e-4 * b.abs().max(1.0)),
        "{name}"
    );
}

/// `auto` may improve, but it goes on from the stored point and counts, to the answer of a fresh run.
fn reaches_the_same_answer(name: &str, problem: &Problem, checkpoint: &Checkpoint) {
    let is_noisy = problem.objective().population().is_none()
        && matches!(problem.objective(), sqp_algos::Objective::Sampled(_));
    let tolerance = if is_noisy { 1e-2 } else { 1e-8 };
    let options = checkpoint
        .options()
        .clone()
        .with_tolerance(tolerance)
        .unwrap()
        .with_max_iterations(3000);
    let solver = Solver::resume(problem, &options, checkpoint).unwrap();
    let before = solver.progress().counts();
    assert!(
        before.samples() > 0 && solver.progress().iteration() == checkpoint.iteration(),
        "{name}"
    );
    let (solution, fresh) = (solver.run(), solve(problem, &options).unwrap());
    // Where no multipliers exist, rounding decides whether any meet the tolerance.
    assert!(
        solution.status() == Status::Converged || name.ends_with("touching"),
        "{name}: {solution}"
    );
    assert!(solution.counts().samples() > before.samples(), "{name}");
    if is_noisy {
        assert!(
            solution
                .x()
                .iter()
                .zip(fresh.x())
                .all(|(a, b)| (a - b).abs() < 0.05),
            "{name}"
        );
    } else {
        assert!(
            (solution.objective() - fresh.objective()).abs() < 1e-6,
            "{name}: {solution} against {fresh}"
        );
    }
}
