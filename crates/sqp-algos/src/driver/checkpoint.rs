//! The stored state of a run.
//!
//! A file is the magic bytes, the format version (u32, little-endian), a checksum of the rest
//! (u64, little-endian) and the snapshot as CBOR, which keeps every bit of a float.

use std::{fmt, fs, io::Write, path::Path};

use serde::{Deserialize, Serialize};
use sqp_core::{
    Batch, Bounds, Estimate, EvalError, Objective, Problem, Wanted, derive_seed, vector::norm_inf,
};

use super::{stored::Record, witness::Witness};
use crate::{
    CheckpointError, Options,
    oracle::{Focus, Learnt, Ledger},
};

const MAGIC: &[u8; 8] = b"SQPCKPT\n";

/// Each version adds fields and states to the one before, so one reader serves all.
const FORMAT_VERSION: u32 = 3;

/// Everything that [`Solver::resume`](crate::Solver::resume) needs but the problem.
#[derive(Clone)]
pub struct Checkpoint(pub(super) Snapshot);

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Snapshot {
    pub(super) options: Options,
    pub(super) fingerprint: Fingerprint,
    #[serde(default)]
    pub(super) witness: Option<Witness>,
    pub(super) record: Record,
    pub(super) ledger: Ledger,
    #[serde(default)]
    pub(super) focus: Focus,
    #[serde(default)]
    pub(super) differences: Learnt,
    pub(super) seconds: f64,
    /// Null if the method has not begun.
    pub(super) state: ciborium::Value,
    #[serde(default)]
    pub(super) attachment: Vec<u8>,
}

impl Checkpoint {
    /// The options of the run that made it.
    pub fn options(&self) -> &Options {
        &self.0.options
    }

    /// The number of finished iterations.
    pub fn iteration(&self) -> u64 {
        self.0.record.iteration
    }

    /// Adds bytes of the caller's own, such as what it needs to state the problem again.
    #[must_use]
    pub fn with_attachment(mut self, bytes: &[u8]) -> Self {
        self.0.attachment = bytes.to_vec();
        self
    }

    /// Those bytes; empty if there are none.
    pub fn attachment(&self) -> &[u8] {
        &self.0.attachment
    }

    /// Writes the file atomically: after any failure, or a kill, `path` holds its older content.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), CheckpointError> {
        let path = path.as_ref();
        let folder = path
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty())
            .unwrap_or(Path::new("."));
        let mut file = tempfile::Builder::new()
            .prefix(".checkpoint")
            .make_in(folder, |path| fs::File::create_new(path))?;
        file.write_all(&self.to_bytes()?)?;
        file.as_file().sync_all()?;
        file.persist(path).map_err(|failure| failure.error)?;
        Ok(())
    }

    /// Reads a file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, CheckpointError> {
        Self::from_bytes(&fs::read(path)?)
    }

    /// The content of a checkpoint file.
    pub fn to_bytes(&self) -> Result<Vec<u8>, CheckpointError> {
        let mut body = Vec::new();
        ciborium::into_writer(&self.0, &mut body).map_err(damaged)?;
        Ok([
            MAGIC.as_slice(),
            &FORMAT_VERSION.to_le_bytes(),
            &checksum(&body).to_le_bytes(),
            &body,
        ]
        .concat())
    }

    /// Reads the content of a checkpoint file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, CheckpointError> {
        let rest = bytes
            .strip_prefix(MAGIC)
            .ok_or_else(|| damaged("it does not begin like one"))?;
        let (version, rest) = rest
            .split_first_chunk()
            .ok_or_else(|| damaged("it is cut short"))?;
        if !(1..=FORMAT_VERSION).contains(&u32::from_le_bytes(*version)) {
            return Err(CheckpointError::Version(u32::from_le_bytes(*version)));
        }
        match rest.split_first_chunk() {
            Some((sum, body)) if u64::from_le_bytes(*sum) == checksum(body) => {
                ciborium::from_reader(body).map(Self).map_err(damaged)
            }
            _ => Err(damaged("it is cut short or altered")),
        }
    }
}

impl fmt::Debug for Checkpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Checkpoint")
            .field("options", self.options())
            .field("iteration", &self.iteration())
            .finish_non_exhaustive()
    }
}

fn damaged(cause: impl ToString) -> CheckpointError {
    CheckpointError::Damaged(cause.to_string())
}

/// 64-bit FNV-1a.
fn checksum(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, |sum, &byte| {
        (sum ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
    })
}

/// The samples of an endless source that identify it.
pub(super) const DIGESTED_DRAWS: u64 = 8;

/// A problem's sizes, and digests of its values at one point.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Fingerprint {
    sizes: (usize, usize, Option<u64>),
    start: f64,
    pub(super) objective: [f64; 2],
    pub(super) constraints: f64,
    /// `None` for free variables and c(x) = 0.
    #[serde(default)]
    bounds: Option<u64>,
    #[serde(default)]
    pub(super) sampled_constraints: Vec<f64>,
    /// The most samples of each source behind the digests, where a budget limits them.
    #[serde(default)]
    pub(super) rows: Option<u64>,
}

impl Fingerprint {
    pub(super) fn of(problem: &Problem, x: &[f64], rows: u64) -> Result<Self, EvalError> {
        let population = problem.objective().population();
        let mut estimate = Estimate::new(x.len(), Wanted::ValueAndGradient);
        match problem.objective() {
            _ if rows == 0 => {}
            Objective::Exact(objective) => {
                let mut gradient = vec![0.0; x.len()];
                match objective.gradient(x, &mut gradient) {
                    Err(error) if !error.is_unsupported() => return Err(error),
                    _ => estimate.push(objective.value(x)?, &gradient),
                }
            }
            Objective::Sampled(objective) => objective.accumulate(
                x,
                &Batch::new(0, population.unwrap_or(DIGESTED_DRAWS).min(rows)),
                &mut estimate,
            )?,
            _ => {}
        }
        Ok(Self {
            sizes: (x.len(), problem.constraint_count(), population),
            start: digest(problem.start()),
            objective: [estimate.value(), digest(estimate.gradient())],
            constraints: digest(&constraint_values(problem, x)?),
            bounds: digest_bounds(problem),
            sampled_constraints: digest_sampled(problem, x, rows)?,
            rows: (rows < u64::MAX).then_some(rows),
        })
    }
}

impl Snapshot {
    pub(super) fn expect_same(
        &self,
        options: &Options,
        problem: &Problem,
        actual: &Fingerprint,
    ) -> Result<(), CheckpointError> {
        let (stored, expected) = (&self.options, &self.fingerprint);
        let difference = if stored.method() != options.method() {
            format!("the method {}", stored.method())
        } else if stored.seed() != options.seed() {
            format!("the seed {}", stored.seed())
        } else if !stored.parameters().eq(options.parameters()) {
            let set: Vec<_> = stored
                .parameters()
                .map(|(name, value)| format!("{name}={value}"))
                .collect();
            format!(
                "other options of the method ({})",
                if set.is_empty() {
                    "none set".into()
                } else {
                    set.join(", ")
                }
            )
        } else if expected.sizes != actual.sizes {
            let (n, m, rows) = expected.sizes;
            format!(
                "a problem of {n} variables and {m} constraints{}",
                rows.map_or(String::new(), |rows| format!(" on {rows} rows"))
            )
        } else if expected.bounds != actual.bounds {
            "other bounds".into()
        } else if !agree(expected.start, actual.start) {
            "another start point".into()
        } else if expected.rows != actual.rows {
            // The budget is too far spent to pay for more, or for a step.
            return Ok(());
        } else if !expected
            .objective
            .iter()
            .zip(actual.objective)
            .all(|(&a, b)| agree(a, b))
        {
            "another objective".into()
        } else if !agree(expected.constraints, actual.constraints)
            || expected.sampled_constraints.len() != actual.sampled_constraints.len()
            || !(expected
                .sampled_constraints
                .iter()
                .zip(&actual.sampled_constraints))
            .all(|(&a, &b)| agree(a, b))
            || !self.reproduces_feasibility(problem)?
        {
            "other constraints".into()
        } else {
            return Ok(());
        };
        Err(CheckpointError::Mismatch(difference))
    }

    /// Catches constraints that agree at the start only, as linear ones do at zero.
    fn reproduces_feasibility(&self, problem: &Problem) -> Result<bool, EvalError> {
        let is_exact = problem.sampled_constraints().next().is_none();
        let Some(residuals) = self.record.residuals.filter(|_| is_exact) else {
            return Ok(true);
        };
        let values = constraint_values(problem, &self.record.measured.x)?;
        let pairs = problem.constraint_bounds().zip(&values);
        let violations: Vec<f64> = pairs
            .map(|(bounds, &value)| value - bounds.effective().nearest(value))
            .collect();
        let size = 1.0 + norm_inf(&values);
        Ok(agree(
            size + norm_inf(&violations),
            size + residuals.feasibility,
        ))
    }
}

fn constraint_values(problem: &Problem, x: &[f64]) -> Result<Vec<f64>, EvalError> {
    let mut values = vec![0.0; problem.constraints().constraint_count()];
    problem.constraints().values(x, &mut values)?;
    Ok(values)
}

/// For each set its number of rows, and then the value and a digest of the gradient of each constraint.
fn digest_sampled(problem: &Problem, x: &[f64], most: u64) -> Result<Vec<f64>, EvalError> {
    let mut digests = Vec::new();
    for (rows, set) in problem.sampled_constraints().filter(|_| most > 0) {
        let mut estimates = vec![Estimate::new(x.len(), Wanted::ValueAndGradient); rows.len()];
        set.accumulate(
            x,
            &Batch::new(0, set.population().unwrap_or(DIGESTED_DRAWS).min(most)),
            &mut estimates,
        )?;
        digests.push(set.population().unwrap_or(0) as f64);
        digests.extend(
            estimates
                .iter()
                .flat_map(|estimate| [estimate.value(), digest(estimate.gradient())]),
        );
    }
    Ok(digests)
}

/// A hash of every bound's bits.
fn digest_bounds(problem: &Problem) -> Option<u64> {
    let is_plain = problem
        .variable_bounds()
        .all(|bounds| bounds.effective() == Bounds::FREE)
        && problem
            .constraint_bounds()
            .all(|bounds| bounds == Bounds::ZERO);
    let all = problem
        .variable_bounds()
        .chain(problem.constraint_bounds())
        .map(Bounds::effective);
    let ends = all.flat_map(|bounds| [bounds.lower(), bounds.upper()]);
    (!is_plain).then(|| ends.fold(0, |hash, end| derive_seed(hash, end.to_bits())))
}

/// A sum with positive weights that tell positions and signs apart, so that nothing cancels.
fn digest(values: &[f64]) -> f64 {
    let weight = |index: usize, value: f64| {
        1.0 + (derive_seed(index as u64, u64::from(value < 0.0)) >> 54) as f64 / 1024.0
    };
    values
        .iter()
        .enumerate()
        .map(|(index, &value)| weight(index, value) * value.abs())
        .sum()
}

/// Equal but for the rounding of another processor.
fn agree(a: f64, b: f64) -> bool {
    a == b || (a.is_nan() && b.is_nan()) || (a - b).abs() <= 1e-10 * a.abs().max(b.abs())
}
