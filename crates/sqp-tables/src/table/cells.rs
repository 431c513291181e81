//! Reads the cells of one row, before it is known what becomes of the row.

use super::{layout::Layout, numbers::NoNumber, records::Record};
use crate::{
    Response, cell,
    column::{Column, Columns, Role},
    levels::{Levels, MISSING_LEVEL, level_of},
    piece::Rules,
    tally::{Marks, Tally},
    totals::Caption,
};

/// The caption of a row of totals is its first filled cell, or follows the row's number.
#[inline(always)]
pub(super) fn caption_of(record: &Record) -> Option<(Caption, &[u8])> {
    let first = record.cells.iter().position(|cell| !cell.is_empty())?;
    let at = |position| {
        record
            .cells
            .get(position)
            .and_then(|cell| Some((Caption::of(cell)?, cell)))
    };
    at(first).or_else(|| at(first + 1))
}

#[derive(Default)]
pub(super) struct Row {
    /// The numeric features that were read, and their values. A missing one is 0.
    pub(super) features: Vec<u32>,
    pub(super) values: Vec<f64>,
    /// The code of each level, or its name if it is new.
    pub(super) levels: Vec<Result<u32, String>>,
    /// The label, if it must be a number and is one.
    pub(super) response: Option<f64>,
    pub(super) weight: Option<f64>,
    pub(super) exposure: Option<f64>,
    /// The complaint about the first cell that is missing.
    pub(super) gap: Option<String>,
}

/// A category, or a column of groups.
pub(super) struct Coded {
    pub(super) column: usize,
    has_missing_level: bool,
    /// The earlier schema's levels that look like missing cells, as one that ARFF declares may.
    literal: Vec<String>,
}

/// Where a table has each thing that a row needs.
pub(super) struct Plan {
    pub(super) rules: Rules,
    /// The numeric features, each with whether True and False count as numbers.
    numbers: Vec<(usize, bool)>,
    /// The categories, and then the columns of groups.
    pub(super) coded: Vec<Coded>,
    pub(super) label: Option<usize>,
    weights: Option<usize>,
    exposure: Option<usize>,
    /// For each column, whether it is read, and its place among `numbers`.
    is_read: Vec<bool>,
    feature_of: Vec<Option<u32>>,
    /// The features that are not zero where a sparse row leaves them out.
    implied: Vec<u32>,
}

impl Plan {
    /// `positions` has the place in `layout` of each of `columns`.
    pub(super) fn new(
        layout: &Layout,
        columns: &Columns,
        positions: &[Option<usize>],
        rules: Rules,
    ) -> Self {
        let placed = || {
            columns
                .all
                .iter()
                .zip(positions)
                .filter_map(|(column, at)| Some((column, (*at)?)))
        };
        let with_role = |role| placed().filter(move |(column, _)| column.role == role);
        let first = |role| with_role(role).next().map(|(_, at)| at);
        let numbers =
            placed().filter(|(column, _)| matches!(column.role, Role::Number | Role::Truth));
        let numbers = Vec::from_iter(numbers.map(|(column, at)| (at, column.role == Role::Truth)));
        let coded = |levels: &[String], column| Coded {
            column,
            has_missing_level: rules.has_missing_level
                || levels.iter().any(|level| level == MISSING_LEVEL),
            literal: levels
                .iter()
                .filter(|level| cell::is_absent_word(level))
                .cloned()
                .collect(),
        };
        let categories = with_role(Role::Category).map(|(column, at)| coded(&column.levels, at));
        let (mut is_read, mut feature_of, mut implied) = (
            vec![false; layout.width()],
            vec![None; layout.width()],
            Vec::new(),
        );
        placed().for_each(|(column, at)| is_read[at] = column.role != Role::Dropped);
        columns.groups.iter().for_each(|&at| is_read[at] = true);
        for (&(column, _), feature) in numbers.iter().zip(0..) {
            feature_of[column] = Some(feature);
            implied.extend((layout.attribute(column).unwritten() != b"0").then_some(feature));
        }
        Self {
            rules,
            coded: categories
                .chain(columns.groups.iter().map(|&at| coded(&[], at)))
                .collect(),
            label: first(Role::Label),
            weights: first(Role::Weights).filter(|_| rules.columns_are_open),
            exposure: first(Role::Exposure),
            numbers,
            is_read,
            feature_of,
            implied,
        }
    }

    /// The columns that hold numbers: the features, and then any label, weights and exposure.
    pub(super) fn numeric_columns(&self) -> Vec<usize> {
        let others = [self.numeric_label(), self.weights, self.exposure];
        self.numbers
            .iter()
            .map(|&(column, _)| column)
            .chain(others.into_iter().flatten())
            .collect()
    }

    pub(super) fn numeric_label(&self) -> Option<usize> {
        self.label
            .filter(|_| self.rules.response != Response::Classes)
    }

    /// Fills `row`, up to the first cell that is wrong and not just missing.
    #[inline]
    pub(super) fn read(
        &self,
        layout: &Layout,
        record: &Record,
        line: &dyn Fn() -> u64,
        tally: &mut Tally,
        row: &mut Row,
    ) -> Result<(), String> {
        row.features.clear();
        row.values.clear();
        row.levels.clear();
        row.gap = None;
        if layout.is_arff() {
            self.check_declarations(layout, record)?;
        }
        match &record.sparse {
            None => row.features.extend(0..self.numbers.len() as u32),
            Some(columns) => {
                row.features
                    .extend(columns.iter().filter_map(|&column| self.feature_of[column]));
                row.features.extend(&self.implied);
                row.features.sort();
                row.features.dedup();
            }
        }
        let marks = &mut tally.marks;
        for &feature in &row.features {
            let (column, is_truth) = self.numbers[feature as usize];
            row.values
                .push(match layout.number(record, column, marks, line) {
                    Ok(value) => value,
                    Err(found) => self.no_number(layout, column, is_truth, found, &mut row.gap)?,
                });
        }
        self.read_amounts(layout, record, line, marks, row)?;
        for (coded, levels) in self.coded.iter().zip(&tally.levels) {
            self.look_up(
                layout,
                coded,
                layout.cell(record, coded.column),
                levels,
                row,
            );
        }
        Ok(())
    }

    fn check_declarations(&self, layout: &Layout, record: &Record) -> Result<(), String> {
        for (entry, cell) in record.cells.iter().enumerate().take(layout.width()) {
            let column = record
                .sparse
                .as_ref()
                .map_or(entry, |columns| columns[entry]);
            if self.is_read[column] {
                let checked = layout.attribute(column).check(cell);
                checked.map_err(|cause| format!("{} {cause}", layout.cell_in(column)))?;
            }
        }
        Ok(())
    }

    /// The weight, the exposure and a numeric label.
    #[inline]
    fn read_amounts(
        &self,
        layout: &Layout,
        record: &Record,
        line: &dyn Fn() -> u64,
        marks: &mut Marks,
        row: &mut Row,
    ) -> Result<(), String> {
        let mut amount = |column, is_valid: fn(f64) -> bool, complaint| match layout
            .number(record, column, marks, line)
        {
            Ok(value) if is_valid(value) => Ok(value),
            Ok(value) => Err(format!(
                "{} is {complaint} ({value})",
                layout.cell_in(column)
            )),
            Err(found) => self.no_number(layout, column, false, found, &mut row.gap),
        };
        row.weight = self
            .weights
            .map(|column| amount(column, |weight| weight >= 0.0, "a weight, but is negative"))
            .transpose()?;
        row.exposure = self
            .exposure
            .map(|column| {
                amount(
                    column,
                    |exposure| exposure > 0.0,
                    "an exposure, but is not positive",
                )
            })
            .transpose()?;
        row.response = match self
            .numeric_label()
            .map(|column| layout.number(record, column, marks, line))
        {
            None => None,
            Some(Ok(response)) => Some(response),
            Some(Err(NoNumber::Text(text))) => cell::truth(&text),
            Some(Err(NoNumber::Misfit(cause))) => return Err(cause),
        };
        Ok(())
    }

    /// Refuses a cell that should be a number, unless it is a truth value that may be one, or is missing.
    fn no_number(
        &self,
        layout: &Layout,
        column: usize,
        is_truth: bool,
        found: NoNumber,
        gap: &mut Option<String>,
    ) -> Result<f64, String> {
        let text = match found {
            NoNumber::Text(text) => text,
            NoNumber::Misfit(cause) => return Err(cause),
        };
        if let Some(value) = cell::truth(&text).filter(|_| is_truth) {
            return Ok(value);
        }
        let cause = layout.not_a_number(column, &text);
        if cell::is_absent(&text) {
            gap.get_or_insert(cause + cell::SKIPPING_HELPS);
            return Ok(0.0);
        }
        if !self.rules.columns_are_open
            || self.feature_of[column].is_none()
            || cell::number(&text).is_some()
        {
            return Err(cause);
        }
        let name = layout.names().map(|names| names[column].clone());
        let name = Column::new(name, Role::Number).argument(column);
        Err(format!(
            "{cause}; --category {name} reads the column as a category, and --drop {name} leaves it out"
        ))
    }

    #[inline]
    fn look_up(&self, layout: &Layout, coded: &Coded, cell: &[u8], levels: &Levels, row: &mut Row) {
        let known = str::from_utf8(cell.trim_ascii())
            .ok()
            .and_then(|name| levels.code_of(name));
        if let Some(code) = known {
            return row.levels.push(Ok(code));
        }
        let text = cell::text(cell);
        if !self.rules.is_absent_word(&text) || coded.literal.contains(&text) {
            row.levels.push(Err(level_of(text)));
        } else if coded.has_missing_level {
            row.levels.push(Err(MISSING_LEVEL.into()));
        } else {
            let advice = if self.rules.columns_are_open {
                ", and --missing-level makes such cells a level"
            } else {
                ""
            };
            row.gap.get_or_insert_with(|| {
                layout.not_a_number(coded.column, &text) + cell::SKIPPING_HELPS + advice
            });
        }
    }
}
