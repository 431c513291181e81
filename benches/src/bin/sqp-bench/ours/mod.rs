//! The worker that runs this project's side of each job.

mod arrays;
mod data;
mod linear;
mod parity;

use std::{
    fs::{self, File},
    io,
    path::Path,
    time::Instant,
};

use sqp_algos::{Bounds, Options, Problem, solve};
use sqp_benches::systems;
use sqp_model::Model;
use sqp_problems::{
    PdeControl, builtin,
    data::{Reader, read_constraints},
    logistic::{self, WeightConstraints},
    regression::{Loss, Regression},
};

use crate::{
    Outcome,
    job::{Job, Measurement, Shape, Source, Statement, Task, Work},
    measure::fastest,
};

const MAX_ITERATIONS: u64 = 3000;

/// Answers each line of standard input with one of standard output.
pub fn serve() -> Outcome {
    for line in io::stdin().lines() {
        let job: Job = serde_json::from_str(&line?)?;
        let answer = answer(job.work).unwrap_or_else(Measurement::failed);
        println!("{}", serde_json::to_string(&answer)?);
    }
    Ok(())
}

fn answer(work: Work) -> Outcome<Measurement> {
    match work {
        Work::Describe => Ok(Measurement::default()),
        Work::Convert { source, path } => convert(source, &path).map(|()| Measurement::default()),
        Work::Optimise(task) => optimise(&task),
        Work::Encode(task) => parity::encode(&task).map(|()| Measurement::default()),
        Work::Check(_) | Work::Generate { .. } | Work::Unpack { .. } | Work::Multiply { .. } => {
            Err("this is work for the peers' worker".into())
        }
        Work::Factor { side } => linear::factor(side),
        Work::Krylov {
            method,
            side,
            iterations,
        } => linear::krylov(&method, side, iterations),
        Work::Linear { system, method } => linear::solve(system, method),
        Work::Read { path, copies } => data::read(&path, copies),
        Work::Pass {
            rows,
            features,
            row_length,
        } => data::pass(rows, features, row_length),
        Work::Stream { bytes } => data::stream(bytes),
    }
}

fn convert(source: Source, path: &Path) -> Outcome {
    let model = match source {
        Source::Sif { path, size } => {
            let size = size
                .as_ref()
                .map(|(name, size)| (name.as_str(), *size as f64));
            Model::read(path, size.as_slice())?
        }
        Source::Builtin(name) => builtin::find(&name)?.model(&[])?,
        Source::Control(side, Shape::Square) => PdeControl::semilinear(side)?.model()?,
        Source::Control(side, Shape::Bounded) => PdeControl::bounded(side)?.model()?,
        Source::Control(side, Shape::Cube) => systems::control_on_cube(side)?,
        Source::ChainedRosenbrock(n) => systems::chained_rosenbrock(n)?,
    };
    Ok(model.write_nl(File::create(path)?)?)
}

/// The problem, and the number of its rows if it is a data set.
fn load(task: &Task) -> Outcome<(Problem<'static>, Option<usize>)> {
    let (data, constraints) = match &task.statement {
        Statement::Model | Statement::Control { .. } => {
            return Ok((Model::read(&task.path, &[])?.problem()?, None));
        }
        Statement::Parity { .. } => return parity::problem(task),
        Statement::Signs { ridge } => {
            let data = arrays::read(&task.path)?;
            let mut regression = Regression::new(&data, Loss::Logistic)?.with_ridge(*ridge)?;
            for index in (0..data.feature_count()).step_by(2) {
                regression = regression.with_bounds(index, Bounds::at_least(0.0))?;
            }
            return Ok((regression.problem()?, Some(data.row_count())));
        }
        Statement::Libsvm { constraints } => {
            let (data, schema) = Reader::new().read(&task.path)?;
            (data, read_constraints(constraints, schema.feature_count())?)
        }
        Statement::Sphere => {
            let data = arrays::read(&task.path)?;
            let constraints = WeightConstraints::none(data.feature_count());
            (data, constraints)
        }
    };
    let problem = logistic::problem(&data, constraints.with_norm(1.0)?)?;
    Ok((problem, Some(data.row_count())))
}

fn optimise(task: &Task) -> Outcome<Measurement> {
    let began = Instant::now();
    let (problem, rows) = load(task)?;
    let setup_seconds = Some(began.elapsed().as_secs_f64());
    let options = Options::default()
        .with_tolerance(task.tolerance)?
        .with_max_iterations(MAX_ITERATIONS);
    let (solution, run) = fastest(|| Ok(solve(&problem, &options)?))?;
    let point = solution.x().iter().chain(solution.multipliers());
    fs::write(
        &task.point,
        Vec::from_iter(point.flat_map(|value| value.to_ne_bytes())),
    )?;
    Ok(Measurement {
        setup_seconds,
        iterations: Some(solution.iterations()),
        passes: rows.map(|rows| solution.counts().samples_read as f64 / rows as f64),
        flops: Some(solution.counts().flops),
        status: solution.status().name().into(),
        setting: format!("{}, tolerance {:e}", solution.method(), task.tolerance),
        ..run
    })
}
