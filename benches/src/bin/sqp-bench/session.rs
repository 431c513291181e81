//! Hands jobs to the workers, and has each answer checked.

use std::{
    collections::HashMap,
    env,
    path::PathBuf,
    process::Command,
    time::{Duration, Instant},
};

use tempfile::TempDir;

use crate::{
    Outcome,
    job::{Job, Measurement, OURS, Statement, Task, Work},
    peers,
    report::Report,
    worker::Worker,
};

/// The limit, in seconds, on whatever is not a timed job.
const CHORE_LIMIT: f64 = 120.0;

/// CasADi's IPOPT has METIS and a slow BLAS, and that of cyipopt-wheels a tuned BLAS and no METIS.
/// The faster one stands for IPOPT.
const IPOPT_BUILDS: [&str; 2] = ["IPOPT", "cyipopt"];
/// The second build gets twice the seconds that the first took, and this many more.
const SECOND_BUILD_MARGIN: f64 = 2.0;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Role {
    Ours,
    Peer,
    Checker,
}

/// One piece of work, given alike to every solver.
#[derive(Clone)]
pub struct Case {
    pub name: String,
    pub work: Work,
    pub threads: usize,
    /// Seconds for the set-up and all runs.
    pub limit: f64,
    /// Whether each solver gets a new process, so that its peak memory is its own.
    pub isolated: bool,
    /// The known optimum, and the relative distance from it that is allowed.
    pub optimum: Option<(f64, f64)>,
}

impl Case {
    pub fn new(name: impl Into<String>, work: Work, limit: f64) -> Self {
        Self {
            name: name.into(),
            work,
            threads: 1,
            limit,
            isolated: true,
            optimum: None,
        }
    }
}

pub struct Settings {
    pub data: Option<PathBuf>,
    pub quick: bool,
    /// Whether each family is also run at ten times its size.
    pub tenfold: bool,
    pub patience: f64,
    pub python: PathBuf,
    /// IPOPT's executable, once it is known, and the folder to install it in otherwise.
    pub ipopt: Option<PathBuf>,
    pub ipopt_folder: PathBuf,
    pub scratch: TempDir,
}

pub struct Session {
    pub settings: Settings,
    pub report: Report,
    workers: HashMap<(Role, usize), Worker>,
}

impl Session {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            report: Report::default(),
            workers: HashMap::new(),
        }
    }

    /// The usual size, or the one for `--quick`.
    pub fn size<T>(&self, usual: T, quick: T) -> T {
        if self.settings.quick { quick } else { usual }
    }

    pub fn scratch(&self, name: &str) -> PathBuf {
        self.settings.scratch.path().join(name)
    }

    /// A task with the accuracy that models are solved and checked to.
    pub fn task(&self, path: PathBuf) -> Task {
        Task {
            path,
            statement: Statement::Model,
            tolerance: 1e-8,
            check: 1e-6,
            point: self.scratch("point.bin"),
        }
    }

    /// Runs one solver on one case and records it. Whatever goes wrong is the row's failure.
    pub fn run(&mut self, case: &Case, solver: &str) -> Measurement {
        let began = Instant::now();
        let run = self.measure(case, solver);
        self.report.record(case, solver, &run);
        if solver != IPOPT_BUILDS[0] {
            return run;
        }
        // Either build can take minutes where the other takes a second.
        let limit = match run.failure {
            None => case
                .limit
                .min(SECOND_BUILD_MARGIN + 2.0 * began.elapsed().as_secs_f64()),
            Some(_) => case.limit,
        };
        let other = self.run(
            &Case {
                limit,
                ..case.clone()
            },
            IPOPT_BUILDS[1],
        );
        let time = |run: &Measurement| match case.work.charges_evaluations() {
            true => run.time().unwrap_or(f64::INFINITY),
            false => run.own_time().unwrap_or(f64::INFINITY),
        };
        if time(&other) < time(&run) {
            other
        } else {
            run
        }
    }

    /// The same, for a caller that has more to check before it records the row.
    pub fn measure(&mut self, case: &Case, solver: &str) -> Measurement {
        let role = match case.work {
            Work::Linear { .. } | Work::Stream { .. } => Role::Ours,
            _ if solver == OURS => Role::Ours,
            _ => Role::Peer,
        };
        let key = (role, case.threads);
        if case.isolated {
            self.workers.remove(&key);
        }
        let mut run = self.ask(key, solver, case.work.clone(), case.limit);
        if case.isolated {
            self.workers.remove(&key);
        }
        if let Work::Optimise(task) = &case.work {
            if role == Role::Ours && run.failure.is_none() {
                self.check(task, &mut run);
            }
            // The peers for parity stop at no tolerance, so its table shows what each reaches.
            if !matches!(task.statement, Statement::Parity { .. }) {
                run.expect_residual(task.check);
            }
        }
        if let Some((optimum, tolerance)) = case.optimum {
            run.expect_objective(optimum, tolerance);
        }
        run
    }

    fn check(&mut self, task: &Task, run: &mut Measurement) {
        let work = Work::Check(task.clone());
        let found = self.ask((Role::Checker, 1), "", work, CHORE_LIMIT);
        (run.objective, run.gap) = (found.objective, found.gap);
        (run.feasibility, run.stationarity) = (found.feasibility, found.stationarity);
        if let Some(cause) = found.failure {
            run.fail(format!("the check failed: {cause}"));
        }
    }

    /// Has a worker do something that is not timed.
    pub fn prepare(&mut self, work: Work) -> Outcome {
        let role = match work {
            Work::Generate { .. } | Work::Unpack { .. } => Role::Checker,
            _ => Role::Ours,
        };
        let answer = self.ask((role, 1), OURS, work, CHORE_LIMIT);
        answer.failure.map_or(Ok(()), |cause| Err(cause.into()))
    }

    /// Installs IPOPT's executable for the peers' workers, unless there is one.
    pub fn require_ipopt_executable(&mut self) -> Outcome {
        if self.settings.ipopt.is_none() {
            self.settings.ipopt = Some(peers::install_ipopt(&self.settings.ipopt_folder)?);
            self.dismiss_workers();
        }
        Ok(())
    }

    pub fn describe_peers(&mut self) -> String {
        let answer = self.ask((Role::Peer, 1), "", Work::Describe, CHORE_LIMIT);
        answer.failure.unwrap_or(answer.status)
    }

    /// Frees what the workers hold.
    pub fn dismiss_workers(&mut self) {
        self.workers.clear();
    }

    fn ask(&mut self, key: (Role, usize), solver: &str, work: Work, limit: f64) -> Measurement {
        let job = Job {
            solver: solver.into(),
            work,
        };
        let limit = Duration::from_secs_f64(limit * self.settings.patience);
        let worker = self
            .workers
            .remove(&key)
            .map_or_else(|| self.start(key), Ok);
        let answer = worker.and_then(|mut worker| {
            let answer = worker.ask(&job, limit)?;
            self.workers.insert(key, worker);
            Ok(answer)
        });
        answer.unwrap_or_else(Measurement::failed)
    }

    fn start(&self, (role, threads): (Role, usize)) -> Outcome<Worker> {
        let mut command = match role {
            Role::Ours => Command::new(env::current_exe()?),
            Role::Peer | Role::Checker => peers::worker(&self.settings.python),
        };
        for name in [
            "RAYON_NUM_THREADS",
            "OPENBLAS_NUM_THREADS",
            "OMP_NUM_THREADS",
        ] {
            command.env(name, threads.to_string());
        }
        if let Some(ipopt) = &self.settings.ipopt {
            command.env("SQP_BENCH_IPOPT", std::path::absolute(ipopt)?);
        }
        if role == Role::Ours {
            // Our threads are all rayon's.
            command.arg("--worker").env("OPENBLAS_NUM_THREADS", "1");
        }
        let mut worker = Worker::start(&mut command)?;
        let job = Job {
            solver: String::new(),
            work: Work::Describe,
        };
        worker.ask(&job, Duration::from_secs_f64(CHORE_LIMIT))?;
        Ok(worker)
    }
}
