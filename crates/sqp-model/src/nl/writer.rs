//! Writing a model as a text `.nl` file.

use std::{
    fmt,
    io::{self, BufWriter, Write},
};

use sqp_core::Bounds;

use super::{opcode, printer::Printer, sol::dual_sign};
use crate::{
    Model,
    gradients::Gradients,
    limits::Budget,
    tape::{Operation, Tape},
};

/// The shortest text that reads back as the same number.
pub(super) struct Number(pub f64);

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            f64::INFINITY => f.write_str("Infinity"),
            f64::NEG_INFINITY => f.write_str("-Infinity"),
            value if value as i32 as f64 == value => (value as i32).fmt(f),
            value => write!(f, "{value:?}"),
        }
    }
}

/// The objective or the constraints, with the variables and linear coefficients of each row.
struct Rows<'a> {
    tape: &'a Tape,
    columns: &'a [u32],
    gradients: Gradients,
    printer: Printer<'a>,
}

impl<'a> Rows<'a> {
    fn new(tape: &'a Tape, columns: &'a [u32]) -> io::Result<Self> {
        // The format lists a variable even if it only occurs in a condition.
        let every_slot = vec![true; tape.slot_count()];
        let mut budget = Budget::for_size(tape.size());
        budget.entries = budget.entries.max(10 * Budget::BASE_ENTRIES);
        let gradients = Gradients::plan_jacobian(tape, &every_slot, budget)
            .ok_or_else(|| invalid("the Jacobian has too many entries to list in an .nl file"))?;
        if !gradients.constants().iter().all(|value| value.is_finite()) {
            return Err(invalid("a linear coefficient of the model is not finite"));
        }
        Ok(Self {
            tape,
            columns,
            gradients,
            printer: Printer::new(tape, columns)?,
        })
    }

    /// The columns in the file, and the linear coefficients.
    fn entries(&self, row: usize) -> impl ExactSizeIterator<Item = (usize, f64)> {
        let first = self.gradients.row_count() - self.tape.row_count();
        let (variables, constants) = (self.gradients.columns(), self.gradients.constants());
        let cells = self.gradients.cells(first + row);
        cells.map(|cell| {
            (
                self.columns[variables[cell] as usize] as usize,
                constants[cell],
            )
        })
    }

    fn entry_count(&self) -> usize {
        let rows = 0..self.tape.row_count();
        rows.map(|row| self.entries(row).len()).sum()
    }

    fn slot(&self, row: usize) -> usize {
        self.tape.row_slots().start + row
    }

    fn constant(&self, row: usize) -> f64 {
        match self.tape.step(self.slot(row)).operation {
            Operation::Sum(constant) => constant,
            _ => unreachable!("every row is a sum"),
        }
    }

    /// How many leading rows and variables cover the nonlinear ones.
    ///
    /// The format wants those first. To keep the model's order, all before them count as nonlinear.
    fn nonlinear_extent(&self) -> (usize, usize) {
        let tape = self.tape;
        let nonlinear = |row| !tape.arguments_of(self.slot(row)).is_empty();
        let last_row = (0..tape.row_count()).rposition(nonlinear);
        let slots = tape.arguments.iter().map(|&slot| slot as usize);
        let last_variable = slots.filter(|&slot| slot < tape.variable_count).max();
        let count = |last: Option<usize>| last.map_or(0, |index| index + 1);
        (count(last_row), count(last_variable))
    }

    fn write_linear_parts(&self, out: &mut impl Write, key: char, sign: f64) -> io::Result<()> {
        let mut entries = Vec::new();
        for row in (0..self.tape.row_count()).filter(|&row| self.entries(row).len() > 0) {
            entries.extend(self.entries(row));
            entries.sort_unstable_by_key(|entry| entry.0);
            writeln!(out, "{key}{row} {}", entries.len())?;
            for (column, coefficient) in entries.drain(..) {
                writeln!(out, "{column} {}", Number(sign * coefficient))?;
            }
        }
        Ok(())
    }
}

pub(super) fn invalid(message: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message)
}

impl Model {
    /// Writes the model as a text `.nl` file, with its variables and constraints in their order.
    ///
    /// Only integer variables move: the format wants them last. It has no place for names.
    /// Shared expressions are written out, and a model that this makes too large or too deep is refused.
    pub fn write_nl(&self, out: impl Write) -> io::Result<()> {
        let n = self.variable_count();
        let integers = &self.attributes.integers;
        let continuous = (0..n).filter(|variable| integers.binary_search(variable).is_err());
        let order: Vec<usize> = continuous.chain(integers.iter().copied()).collect();
        let mut columns = vec![0; n];
        for (&variable, column) in order.iter().zip(0..) {
            columns[variable] = column;
        }
        let constraints = Rows::new(&self.constraints.tape, &columns)?;
        let objective = Rows::new(&self.objective.tape, &columns)?;
        let mut writer = Writer {
            out: BufWriter::new(out),
            model: self,
            order,
            constraints,
            objective,
        };
        writer.write_header()?;
        writer.write_nonlinear_parts()?;
        writer.write_start()?;
        writer.write_bounds()?;
        writer.write_linear_parts()?;
        writer.out.flush()
    }
}

struct Writer<'a, W: Write> {
    out: BufWriter<W>,
    model: &'a Model,
    /// The variable of each column of the file.
    order: Vec<usize>,
    constraints: Rows<'a>,
    objective: Rows<'a>,
}

impl<W: Write> Writer<'_, W> {
    /// A constraint's bounds, and the constant left in its body. An equality's goes to the right.
    fn range(&self, row: usize) -> (Bounds, f64) {
        let stated = self.model.attributes.constraint_bounds.get(row);
        let (bounds, constant) = (
            *stated.unwrap_or(&Bounds::ZERO),
            self.constraints.constant(row),
        );
        if bounds == Bounds::ZERO && constant.is_finite() {
            (Bounds::new(-constant, -constant), 0.0)
        } else {
            (bounds, constant)
        }
    }

    fn write_header(&mut self) -> io::Result<()> {
        let (n, m) = (self.model.variable_count(), self.model.constraint_count());
        let kinds = || (0..m).map(|row| Interval(self.range(row).0).kind());
        let [ranges, equalities] = [0, 4].map(|kind| kinds().filter(|&k| k == kind).count());
        let (constraints, mut in_constraints) = self.constraints.nonlinear_extent();
        let (objectives, mut in_objective) = self.objective.nonlinear_extent();
        let integers = self.model.attributes.integers.len();
        if integers > 0 {
            (in_constraints, in_objective) = (n, n);
        }
        let in_both = in_constraints.min(in_objective);
        let parts = [&self.constraints, &self.objective];
        let [jacobian, gradient] = parts.map(Rows::entry_count);
        write!(
            self.out,
            "g3 1 1 0\n \
             {n} {m} 1 {ranges} {equalities}\t# variables, constraints, objectives, ranges, equalities\n \
             {constraints} {objectives}\t# nonlinear constraints, objectives\n \
             0 0\t# network constraints\n \
             {in_constraints} {in_objective} {in_both}\t# nonlinear variables in constraints, objectives, both\n \
             0 0 0 1\t# network variables, functions, arithmetic, flags\n \
             0 0 {integers} 0 0\t# discrete variables\n \
             {jacobian} {gradient}\t# entries of the Jacobian, the gradient\n \
             0 0\t# longest names\n \
             0 0 0 0 0\t# defined variables\n"
        )
    }

    fn write_nonlinear_parts(&mut self) -> io::Result<()> {
        for row in 0..self.model.constraint_count() {
            let (slot, constant) = (self.constraints.slot(row), self.range(row).1);
            writeln!(self.out, "C{row}")?;
            let printer = &mut self.constraints.printer;
            printer.write_row(&mut self.out, slot, constant)?;
        }
        let (slot, constant) = (self.objective.slot(0), self.objective.constant(0));
        if self.model.is_maximization() {
            writeln!(self.out, "O0 1")?;
            if self.objective.tape.arguments_of(slot).is_empty() {
                return super::printer::write_constant(&mut self.out, -constant);
            }
            writeln!(self.out, "o{}", opcode::NEGATE)?;
        } else {
            writeln!(self.out, "O0 0")?;
        }
        let printer = &mut self.objective.printer;
        printer.write_row(&mut self.out, slot, constant)
    }

    fn write_start(&mut self) -> io::Result<()> {
        let stated = &self.model.attributes;
        if !stated.start_multipliers.is_empty() {
            writeln!(self.out, "d{}", stated.start_multipliers.len())?;
        }
        for (row, multiplier) in stated.start_multipliers.iter().enumerate() {
            let dual = dual_sign(stated.maximization) * multiplier;
            writeln!(self.out, "{row} {}", Number(dual))?;
        }
        writeln!(self.out, "x{}", self.order.len())?;
        for (column, &variable) in self.order.iter().enumerate() {
            writeln!(self.out, "{column} {}", Number(stated.start[variable]))?;
        }
        Ok(())
    }

    fn write_bounds(&mut self) -> io::Result<()> {
        if self.model.constraint_count() > 0 {
            writeln!(self.out, "r")?;
        }
        for row in 0..self.model.constraint_count() {
            let interval = Interval(self.range(row).0);
            writeln!(self.out, "{interval}")?;
        }
        writeln!(self.out, "b")?;
        for &variable in &self.order {
            let stated = self.model.attributes.variable_bounds.get(variable);
            writeln!(self.out, "{}", Interval(*stated.unwrap_or(&Bounds::FREE)))?;
        }
        Ok(())
    }

    fn write_linear_parts(&mut self) -> io::Result<()> {
        let n = self.model.variable_count();
        let mut column_lengths = vec![0usize; n];
        for row in 0..self.model.constraint_count() {
            let entries = self.constraints.entries(row);
            entries.for_each(|(column, _)| column_lengths[column] += 1);
        }
        writeln!(self.out, "k{}", n - 1)?;
        let mut total = 0;
        for length in &column_lengths[..n - 1] {
            total += length;
            writeln!(self.out, "{total}")?;
        }
        let out = &mut self.out;
        self.constraints.write_linear_parts(out, 'J', 1.0)?;
        let sign = if self.model.is_maximization() {
            -1.0
        } else {
            1.0
        };
        self.objective.write_linear_parts(out, 'G', sign)
    }
}

/// A line of an `r` or `b` segment.
struct Interval(Bounds);

impl Interval {
    fn kind(&self) -> u8 {
        match (self.0.lower(), self.0.upper()) {
            (f64::NEG_INFINITY, f64::INFINITY) => 3,
            (f64::NEG_INFINITY, _) => 1,
            (_, f64::INFINITY) => 2,
            (lower, upper) if lower == upper => 4,
            _ => 0,
        }
    }
}

impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (lower, upper) = (Number(self.0.lower()), Number(self.0.upper()));
        match self.kind() {
            0 => write!(f, "0 {lower} {upper}"),
            1 => write!(f, "1 {upper}"),
            3 => write!(f, "3"),
            kind => write!(f, "{kind} {lower}"),
        }
    }
}
