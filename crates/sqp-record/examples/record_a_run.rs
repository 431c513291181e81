//! A run that writes a trace and a checkpoint.

use std::{env, error::Error, fs, process, time::Duration};

use sqp_algos::{Checkpoint, Options, Problem, Solver};
use sqp_record::{Claim, Files, Recorder, View};

fn main() -> Result<(), Box<dyn Error>> {
    let folder = env::temp_dir().join(format!("record-a-run-{}", process::id()));
    fs::create_dir_all(&folder)?;
    let (trace, state) = (folder.join("run.csv"), folder.join("run.state"));
    let files = Files::default()
        .with_trace(&trace)
        .with_checkpoint(&state, Duration::from_secs(10));
    let claim = Claim::new(files.paths())?;
    assert!(Claim::new(files.paths()).is_err());

    let problem = Problem::builder([0.0])
        .with_objective(|x| (x[0] - 2.0).cosh())
        .build()?;
    let (view, mut recorder) = (View::of(&problem), Recorder::new(&files));
    let mut solver = Solver::new(&problem, &Options::default())?;
    loop {
        let observed = recorder.observe(view.row(&solver.progress()), || solver.checkpoint());
        if observed.is_err() || solver.step().is_some() {
            break;
        }
    }
    recorder.save_last(view.row(&solver.progress()), || solver.checkpoint());
    let solution = solver.finish();
    recorder.finish(|row| view.concluded(row, &solution), "cosh")?;
    drop(claim);

    let rows = fs::read_to_string(&trace)?;
    print!("{rows}");
    assert_eq!(rows.lines().count() as u64, solution.iterations() + 2);
    assert!(Checkpoint::load(&state)?.iteration() <= solution.iterations());
    Ok(fs::remove_dir_all(folder)?)
}
