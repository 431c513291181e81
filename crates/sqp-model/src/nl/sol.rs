//! The `.sol` file, in which a solver answers AMPL, Pyomo or JuMP.

use std::io::{self, BufWriter, Write};

use super::{AmplOptions, writer::Number};
use crate::Model;

/// How a solve ended, as a `.sol` file reports it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SolveResult {
    /// A solution was found.
    Solved,
    /// The constraints could not be met.
    Infeasible,
    /// The objective has no bound.
    Unbounded,
    /// The iterations ran out.
    IterationLimit,
    /// The time ran out.
    TimeLimit,
    /// The samples ran out.
    SampleLimit,
    /// The user ended the run.
    Interrupted,
    /// The solver could make no more progress. This is a failure: clients take 100 to 199 as solved.
    Stalled,
    /// A function could not be evaluated.
    EvaluationError,
    /// Any other failure, such as a model that the solver refuses.
    Failure,
}

impl SolveResult {
    /// AMPL's `solve_result_num`.
    pub fn code(self) -> u32 {
        match self {
            Self::Solved => 0,
            Self::Infeasible => 200,
            Self::Unbounded => 300,
            Self::IterationLimit => 400,
            Self::TimeLimit => 401,
            Self::SampleLimit => 402,
            Self::Interrupted => 403,
            Self::Failure => 500,
            Self::Stalled => 501,
            Self::EvaluationError => 502,
        }
    }
}

/// A dual over its multiplier. The dual is the stated objective's slope in the right-hand side.
pub(super) fn dual_sign(maximization: bool) -> f64 {
    if maximization { 1.0 } else { -1.0 }
}

impl Model {
    /// Writes a `.sol` file from the x and the multipliers of this model's [problem](Self::problem).
    ///
    /// The multipliers become duals with AMPL's signs. Either vector may be empty, for a run that
    /// has none.
    pub fn write_sol(
        &self,
        out: impl Write,
        message: &str,
        result: SolveResult,
        x: &[f64],
        multipliers: &[f64],
    ) -> io::Result<()> {
        self.write_sol_with_suffixes(out, message, result, x, multipliers, &[])
    }

    /// As [`write_sol`](Self::write_sol), with suffixes: each is a name and a number for every
    /// variable, which is written as it is. Pyomo loads one into the `Suffix` of that name.
    pub fn write_sol_with_suffixes(
        &self,
        out: impl Write,
        message: &str,
        result: SolveResult,
        x: &[f64],
        multipliers: &[f64],
        suffixes: &[(&str, &[f64])],
    ) -> io::Result<()> {
        let (n, m) = (self.variable_count(), self.constraint_count());
        check_length("x", x, n)?;
        check_length("multipliers", multipliers, m)?;
        for (name, values) in suffixes {
            check_suffix_name(name)?;
            check_length(name, values, n)?;
        }
        let mut out = BufWriter::new(out);
        write_message(&mut out, message, result)?;
        let options = &self.attributes.ampl_options;
        if !options.values.is_empty() {
            write_options(&mut out, options, [m, multipliers.len(), n, x.len()])?;
        } else if multipliers.is_empty() && !x.is_empty() {
            // Without the block there are no counts, and a reader takes the first m numbers for duals.
            (0..m).try_for_each(|_| writeln!(out, "0"))?;
        }
        let sign = dual_sign(self.is_maximization());
        let duals = multipliers.iter().map(|multiplier| sign * multiplier);
        for value in duals.chain(x.iter().copied()) {
            writeln!(out, "{}", Number(value))?;
        }
        writeln!(out, "objno 0 {}", result.code())?;
        for (name, values) in suffixes.iter().filter(|suffix| !suffix.1.is_empty()) {
            write_suffix(&mut out, name, values)?;
        }
        out.flush()
    }
}

fn check_length(what: &str, values: &[f64], expected: usize) -> io::Result<()> {
    let found = values.len();
    if found == expected || found == 0 {
        return Ok(());
    }
    let message = format!("length of {what}: expected {expected}, found {found}");
    Err(io::Error::new(io::ErrorKind::InvalidInput, message))
}

fn check_suffix_name(name: &str) -> io::Result<()> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
    if !name.is_empty() && name.bytes().all(is_allowed) {
        return Ok(());
    }
    let message = format!("the suffix {name:?} is not a name of letters, digits and underscores");
    Err(io::Error::new(io::ErrorKind::InvalidInput, message))
}

/// An empty line ends the message for some readers, and the word Options for others.
fn write_message(out: &mut impl Write, message: &str, result: SolveResult) -> io::Result<()> {
    for line in message.lines().map(str::trim_end) {
        match line.trim_start() {
            "" => {}
            "Options" => writeln!(out, "Options:")?,
            _ => writeln!(out, "{}", line.replace(char::is_control, " "))?,
        }
    }
    if message.trim().is_empty() {
        writeln!(out, "{result:?}")?;
    }
    writeln!(out)
}

/// `counts` are the constraints, the duals that follow, the variables and the values that follow.
fn write_options(
    out: &mut impl Write,
    options: &AmplOptions,
    counts: [usize; 4],
) -> io::Result<()> {
    let extra = options.bound_tolerance.map_or(0, |_| 2);
    writeln!(out, "Options\n{}", options.values.len() + extra)?;
    for value in &options.values {
        writeln!(out, "{value}")?;
    }
    for count in counts {
        writeln!(out, "{count}")?;
    }
    (options.bound_tolerance).map_or(Ok(()), |tolerance| writeln!(out, "{}", Number(tolerance)))
}

fn write_suffix(out: &mut impl Write, name: &str, values: &[f64]) -> io::Result<()> {
    const REAL_VALUED_ON_VARIABLES: u8 = 4;
    // The name's length counts C's terminator. The two zeros say that no table of symbols follows.
    let (count, length) = (values.len(), name.len() + 1);
    writeln!(
        out,
        "suffix {REAL_VALUED_ON_VARIABLES} {count} {length} 0 0\n{name}"
    )?;
    for (variable, &value) in values.iter().enumerate() {
        writeln!(out, "{variable} {}", Number(value))?;
    }
    Ok(())
}
