//! Writing a tape's steps as expressions in prefix notation.
//!
//! Most readers use AMPL's solver library, which gets wrong derivatives from some defined variables
//! that AMPL itself never writes. So there are none: a shared step is written out at each use, and a
//! model that this would make too large or too deep is refused.

use std::io::{self, Write};

use super::{
    opcode,
    writer::{Number, invalid},
};
use crate::{
    operator::{Binary, Unary},
    tape::{Operation, Tape},
};

/// Other readers recurse, and a deeper expression may overflow their stack.
const MAX_DEPTH: u16 = 5_000;
/// The steps that are written out may be this multiple of the tape, plus `FREE_SIZE`.
const MAX_GROWTH: usize = 8;
const FREE_SIZE: usize = 1 << 25;

/// Something still to be written.
#[derive(Clone, Copy)]
enum Item {
    /// A slot where the format expects a number.
    Value(u32),
    /// A slot where the format expects true or false.
    Condition(u32),
    /// A step itself, whether it is a number or a condition.
    Step(u32),
    Operator(i64),
    Length(usize),
    Constant(f64),
}

pub(super) struct Printer<'a> {
    tape: &'a Tape,
    /// The number in the file of each variable.
    columns: &'a [u32],
    /// Whether a slot is a term of some sum.
    is_term: Vec<bool>,
    /// The items to write, with the next on top.
    stack: Vec<Item>,
}

impl<'a> Printer<'a> {
    pub fn new(tape: &'a Tape, columns: &'a [u32]) -> io::Result<Self> {
        let refuse = |cause: String| {
            Err(invalid(&format!(
                "{cause}; only defined variables could state it, and AMPL's solver library gets wrong derivatives from some of those"
            )))
        };
        if size_without_sharing(tape) > MAX_GROWTH * tape.size() + FREE_SIZE {
            return refuse("the model is too large with its shared expressions written out".into());
        }
        let (mut depths, mut is_term) = (
            vec![0u16; tape.slot_count()],
            vec![false; tape.slot_count()],
        );
        for slot in tape.step_slots() {
            for &argument in tape.arguments_of(slot) {
                depths[slot] = depths[slot].max(depths[argument as usize] + 1);
                is_term[argument as usize] |= is_sum(tape, slot);
            }
            if depths[slot] > MAX_DEPTH {
                return refuse(format!(
                    "the model has an expression nested over {MAX_DEPTH} deep"
                ));
            }
        }
        Ok(Self {
            tape,
            columns,
            is_term,
            stack: Vec::new(),
        })
    }

    /// Writes a row's nonlinear part, with this constant in place of its own.
    pub fn write_row(
        &mut self,
        out: &mut impl Write,
        slot: usize,
        constant: f64,
    ) -> io::Result<()> {
        self.push_sum(slot, constant);
        self.write_stack(out)
    }

    fn write_stack(&mut self, out: &mut impl Write) -> io::Result<()> {
        while let Some(item) = self.stack.pop() {
            match item {
                Item::Operator(code) => writeln!(out, "o{code}")?,
                Item::Length(length) => writeln!(out, "{length}")?,
                Item::Constant(value) => write_constant(out, value)?,
                Item::Step(slot) => self.push_step(slot as usize),
                Item::Value(slot) => match self.columns.get(slot as usize) {
                    None => self.push_as_number(slot),
                    Some(number) => writeln!(out, "v{number}")?,
                },
                Item::Condition(slot) => {
                    if slot as usize >= self.columns.len() && self.is_logical(slot) {
                        self.push_step(slot as usize);
                    } else {
                        let differs = Item::Operator(opcode::NOT_EQUAL);
                        self.push([differs, Item::Value(slot), Item::Constant(0.0)]);
                    }
                }
            }
        }
        Ok(())
    }

    fn is_logical(&self, slot: u32) -> bool {
        match self.tape.step(slot as usize).operation {
            Operation::Unary(function) => function == Unary::Not,
            Operation::Binary(function) => function.is_logical(),
            _ => false,
        }
    }

    /// Schedules items, given in the order of the file.
    fn push<const N: usize>(&mut self, items: [Item; N]) {
        self.stack.extend(items.into_iter().rev());
    }

    fn push_as_number(&mut self, slot: u32) {
        use Item::*;
        if self.is_logical(slot) {
            self.push([
                Operator(opcode::IF),
                Step(slot),
                Constant(1.0),
                Constant(0.0),
            ]);
        } else {
            self.push_step(slot as usize);
        }
    }

    fn push_step(&mut self, slot: usize) {
        use Item::*;
        let tape = self.tape;
        let at = |k: usize| tape.arguments_of(slot)[k];
        match tape.step(slot).operation {
            Operation::Sum(constant) => self.push_sum(slot, constant),
            Operation::Power(p) => self.push([Operator(opcode::POWER), Value(at(0)), Constant(p)]),
            Operation::Select => {
                self.push([
                    Operator(opcode::IF),
                    Condition(at(0)),
                    Value(at(1)),
                    Value(at(2)),
                ]);
            }
            Operation::Unary(function) => {
                match function {
                    Unary::Not => self.push([Condition(at(0))]),
                    Unary::Round | Unary::Trunc => self.push([Value(at(0)), Constant(0.0)]),
                    _ => self.push([Value(at(0))]),
                }
                self.push([Operator(opcode::of_unary(function))]);
            }
            Operation::Binary(function) => {
                match function {
                    Binary::And | Binary::Or => self.push([Condition(at(0)), Condition(at(1))]),
                    Binary::Min | Binary::Max => self.push([Length(2), Value(at(0)), Value(at(1))]),
                    _ => self.push([Value(at(0)), Value(at(1))]),
                }
                self.push([Operator(opcode::of_binary(function))]);
            }
        }
    }

    fn push_sum(&mut self, slot: usize, constant: f64) {
        use Item::*;
        let edges = self.tape.step(slot).edges();
        let mut count = edges.len();
        if constant != 0.0 || count == 0 {
            self.push([Constant(constant)]);
            count += 1;
        }
        // The library expects a row's linear terms in its own segment, and not within an inner sum.
        let hides_variables = self.is_term[slot];
        for edge in edges.rev() {
            let term = self.tape.arguments[edge];
            if hides_variables && (term as usize) < self.tape.variable_count {
                self.push(over_one(Value(term)));
            } else {
                self.push([Value(term)]);
            }
            match self.tape.coefficients[edge] {
                1.0 => {}
                -1.0 => self.push([Operator(opcode::NEGATE)]),
                factor => self.push([Operator(opcode::MULTIPLY), Constant(factor)]),
            }
        }
        match count {
            1 => {}
            2 => self.push([Operator(opcode::ADD)]),
            _ => self.push([Operator(opcode::SUM), Length(count)]),
        }
    }
}

fn is_sum(tape: &Tape, slot: usize) -> bool {
    matches!(tape.step(slot).operation, Operation::Sum(_))
}

fn over_one(item: Item) -> [Item; 3] {
    let divide = Item::Operator(opcode::of_binary(Binary::Divide));
    [divide, item, Item::Constant(1.0)]
}

/// The operators and variables in all rows, if every step were written out wherever it is used.
fn size_without_sharing(tape: &Tape) -> usize {
    let mut sizes = vec![1usize; tape.slot_count()];
    for slot in tape.step_slots() {
        let below = tape.arguments_of(slot).iter().map(|&a| sizes[a as usize]);
        sizes[slot] = below.fold(1, usize::saturating_add);
    }
    let rows = sizes[tape.row_slots()].iter().copied();
    rows.fold(0, usize::saturating_add)
}

/// NaN is no number of the format, so it is written as the quotient 0/0.
pub(super) fn write_constant(out: &mut impl Write, value: f64) -> io::Result<()> {
    if value.is_nan() {
        return writeln!(out, "o{}\nn0\nn0", opcode::of_binary(Binary::Divide));
    }
    writeln!(out, "n{}", Number(value))
}
