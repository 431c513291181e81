//! What a worker process is asked, and what it answers. peers/worker.py speaks the same JSON.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

/// This project's name in the tables.
pub const OURS: &str = "sqp";

#[derive(Serialize, Deserialize)]
pub struct Job {
    pub solver: String,
    pub work: Work,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Work {
    /// Shows that the worker has started, and names its libraries.
    Describe,
    /// Writes a model as an .nl file.
    Convert {
        source: Source,
        path: PathBuf,
    },
    /// Decompresses an .xz file.
    Unpack {
        source: PathBuf,
        path: PathBuf,
    },
    /// Writes random rows for a logistic regression as raw arrays, in the folder `path`.
    Generate {
        path: PathBuf,
        rows: usize,
        features: usize,
        sparse: bool,
    },
    /// Writes the encoded rows and the groups of a parity task as raw arrays.
    Encode(Task),
    Optimise(Task),
    /// Factors the KKT matrix of the control problem on a cube, once it is analysed.
    Factor {
        side: usize,
    },
    /// Multiplies two dense matrices.
    Multiply {
        order: usize,
    },
    /// Measures the task's `point` with an evaluator that is not ours.
    Check(Task),
    Krylov {
        method: String,
        side: usize,
        iterations: u64,
    },
    /// Reads a LIBSVM file, as if it were repeated `copies` times.
    Read {
        path: PathBuf,
        copies: usize,
    },
    /// One value, gradient and variance of the logistic loss on generated rows.
    Pass {
        rows: u64,
        features: usize,
        row_length: usize,
    },
    /// Reads this much memory once.
    Stream {
        bytes: u64,
    },
    Linear {
        system: System,
        method: Linear,
    },
}

impl Work {
    /// Whether a peer's evaluations count in its time, as passes over data do.
    pub fn charges_evaluations(&self) -> bool {
        !matches!(
            self,
            Self::Optimise(Task {
                statement: Statement::Model | Statement::Control { .. },
                ..
            })
        )
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Task {
    pub path: PathBuf,
    pub statement: Statement,
    /// What the solver is asked for.
    pub tolerance: f64,
    /// What its answer must meet.
    pub check: f64,
    /// Where our solver leaves x and λ, as raw doubles.
    pub point: PathBuf,
}

/// What a task's path holds, and which problem that states.
#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Statement {
    /// An .nl file.
    Model,
    /// The .nl file of a control problem, which is checked against its formulas.
    Control { side: usize, shape: Shape },
    /// LIBSVM text, for logistic regression with linear equalities on the unit sphere.
    Libsvm { constraints: PathBuf },
    /// Raw arrays, for logistic regression on the unit sphere.
    Sphere,
    /// Raw arrays, for logistic regression with a ridge, and every other coefficient at least 0.
    Signs { ridge: f64 },
    /// A table, for logistic regression with an intercept under parity by one of its columns.
    Parity {
        column: String,
        ridge: f64,
        gap: f64,
        /// The same rows as raw arrays, for the peers.
        arrays: PathBuf,
    },
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Shape {
    Square,
    /// The square, with limits on the state and the control.
    Bounded,
    Cube,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Source {
    Sif {
        path: PathBuf,
        /// The name and value of the parameter that sets its size.
        size: Option<(String, usize)>,
    },
    Builtin(String),
    Control(usize, Shape),
    ChainedRosenbrock(usize),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum System {
    Control { side: usize },
    Dense { order: usize, spread: f64 },
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Linear {
    Direct,
    Minres,
    Sketch {
        gaussian: bool,
        block: bool,
        accelerated: bool,
    },
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Measurement {
    /// Why this does not count as a solve.
    pub failure: Option<String>,
    /// The fastest of `runs`, with its evaluations.
    pub seconds: Option<f64>,
    pub evaluation_seconds: Option<f64>,
    pub cpu_seconds: Option<f64>,
    /// Reading the problem and finding its sparsity, which `seconds` leaves out.
    pub setup_seconds: Option<f64>,
    pub runs: Option<u64>,
    pub iterations: Option<u64>,
    pub passes: Option<f64>,
    /// The process's peak of resident memory in the first run, and its rise over that run's start.
    pub peak_bytes: Option<u64>,
    pub added_bytes: Option<u64>,
    pub data_bytes: Option<u64>,
    pub flops: Option<f64>,
    pub objective: Option<f64>,
    /// The distance between two groups' mean predictions.
    pub gap: Option<f64>,
    pub feasibility: Option<f64>,
    pub stationarity: Option<f64>,
    pub status: String,
    pub setting: String,
    /// Figures of the result on which two programs that did the same work agree.
    pub digest: Vec<f64>,
}

impl Measurement {
    pub fn failed(reason: impl ToString) -> Self {
        Self {
            failure: Some(reason.to_string()),
            ..Self::default()
        }
    }

    /// Keeps the first reason.
    pub fn fail(&mut self, reason: String) {
        self.failure.get_or_insert(reason);
    }

    /// The whole time of a run that counts.
    pub fn time(&self) -> Option<f64> {
        self.seconds.filter(|_| self.failure.is_none())
    }

    /// The same, less a peer's evaluations. Ours are never taken off.
    pub fn own_time(&self) -> Option<f64> {
        Some(self.time()? - self.evaluation_seconds.unwrap_or(0.0))
    }

    /// The larger residual; infinite if one is unknown.
    pub fn residual(&self) -> f64 {
        let both = self.feasibility.zip(self.stationarity);
        both.map_or(f64::INFINITY, |(first, second)| first.max(second))
    }

    /// Fails unless the residuals are within `limit`, whatever the solver said of them.
    pub fn expect_residual(&mut self, limit: f64) {
        if self.residual() > limit {
            self.fail(format!(
                "residual {:.0e} ({})",
                self.residual(),
                self.status
            ));
        }
    }

    /// Fails unless the objective is the known one, to a relative `tolerance`.
    pub fn expect_objective(&mut self, optimum: f64, tolerance: f64) {
        let objective = self.objective.unwrap_or(f64::INFINITY);
        if (objective - optimum).abs() > tolerance * optimum.abs().max(1.0) {
            self.fail(format!("objective {objective}, not {optimum}"));
        }
    }

    /// Fails if `other` ran and got another result.
    pub fn expect_digest_of(&mut self, other: &Self) {
        let close = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-6 * a.abs().max(b.abs());
        let (own, theirs) = (&self.digest, &other.digest);
        let same = own.len() == theirs.len() && own.iter().zip(theirs).all(close);
        if other.failure.is_none() && !same {
            self.fail(format!("result {own:?}, but the peer's is {theirs:?}"));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(json: &str) -> Measurement {
        serde_json::from_str(json).unwrap()
    }

    #[test]
    fn a_claim_of_success_does_not_pass_the_check() {
        for (residuals, time) in [
            (r#""feasibility": 1e-7, "stationarity": 1e-7"#, Some(2.0)),
            (r#""feasibility": 1e-7, "stationarity": 2e-6"#, None),
            (r#""feasibility": 2e-6, "stationarity": 0.0"#, None),
            (r#""feasibility": 0.0"#, None),
        ] {
            let clock = r#""seconds": 3.0, "evaluation_seconds": 1.0, "status": "converged""#;
            let mut run = answer(&format!("{{{clock}, {residuals}}}"));
            run.expect_residual(1e-6);
            assert_eq!(run.own_time(), time, "{residuals}");
        }
    }

    #[test]
    fn another_result_is_a_failure() {
        let good = answer(r#"{"seconds": 1.0, "objective": 5.0, "digest": [0.5]}"#);
        let (mut same, mut off, mut other) = (good.clone(), good.clone(), good.clone());
        same.expect_objective(5.0 + 1e-9, 1e-8);
        same.expect_digest_of(&good);
        off.expect_objective(5.001, 1e-8);
        other.expect_digest_of(&answer(r#"{"digest": [0.5001]}"#));
        assert_eq!(
            [same, off, other].map(|run| run.time()),
            [Some(1.0), None, None]
        );
    }
}
