//! Decides what becomes of each row of a table: it is used, counted as left out, or refused.

use super::{
    cells::{Plan, Row, caption_of},
    heading::{Fault, Labels},
    layout::{Layout, Look, line_at},
    matching,
    records::Record,
    roles::{self, Assignment},
};
use crate::{
    Response, Schema, Totals, cell,
    column::{Choices, Columns},
    figure,
    levels::Levels,
    piece::{Piece, Rules},
    place::Place,
    text::count_lines,
    totals::{Caption, Claim, LastRow},
};

/// A table whose columns have their roles. Positions are those of its [`Layout`].
pub(crate) struct Table {
    pub(crate) layout: Layout,
    /// For a table under an earlier schema, these are in that schema's order.
    pub(crate) columns: Columns,
    pub(crate) warnings: Vec<String>,
    /// Whether a longer head could show what a column holds.
    pub(crate) has_empty_column: bool,
    plan: Plan,
    /// False where `Total` or `All` is a level or a name like any other.
    heeds_captions: bool,
    /// Whether rows start with a number, so that `# 7` cannot be a cell.
    starts_with_number: bool,
}

impl Table {
    /// Finds the layout and the roles from the head of a file; `None` if it has no rows.
    pub(crate) fn find(
        head: &[u8],
        choices: &Choices,
        mut rules: Rules,
        known: Option<&Schema>,
    ) -> Result<Option<Self>, Fault> {
        let labels = Labels {
            column: &choices.label,
            are_classes: rules.response == Response::Classes,
            are_optional: rules.label_is_optional,
            known,
        };
        let Some(mut layout) = Layout::find(head, Some(&labels), rules.decimal)? else {
            return Ok(None);
        };
        let (sample, at_top) = (layout.sample(head), |cause| (layout.top(), cause));
        let (assignment, positions): (_, Vec<Option<usize>>) = match known {
            Some(schema) => {
                let located = matching::locate(&layout, &sample, schema, !rules.label_is_optional);
                let (all, positions) = located.map_err(at_top)?.into_iter().unzip();
                let columns = Columns {
                    all,
                    ..Columns::default()
                };
                (
                    Assignment {
                        columns,
                        warnings: Vec::new(),
                        has_empty_column: false,
                    },
                    positions,
                )
            }
            None => (
                roles::assign(&layout, head, &sample, choices).map_err(at_top)?,
                (0..layout.width()).map(Some).collect(),
            ),
        };
        if layout.is_arff() {
            (rules.words_are_literal, rules.totals) = (true, Some(Totals::Keep));
        }
        let plan = Plan::new(&layout, &assignment.columns, &positions, rules);
        if !layout.is_arff() {
            layout.learn_spelling(&sample, &plan.numeric_columns());
        }
        let starts_with_number = |record: &Record| {
            record
                .cells
                .get(0)
                .is_some_and(|cell| figure::is_number(&cell::text(cell)))
        };
        let starts_with_level = plan.coded.iter().any(|coded| layout.is_first(coded.column));
        let mut table = Self {
            starts_with_number: known.is_none()
                && !starts_with_level
                && sample.iter().all(starts_with_number),
            heeds_captions: rules.totals != Some(Totals::Keep),
            columns: assignment.columns,
            warnings: layout
                .warning(head)
                .into_iter()
                .chain(assignment.warnings)
                .collect(),
            has_empty_column: assignment.has_empty_column,
            layout,
            plan,
        };
        if rules.totals.is_none() {
            table.heeds_captions = !table.captions_are_levels(head, &sample);
        }
        Ok(Some(table))
    }

    /// Whether the earlier schema has such a level, or the first rows belie their captions.
    fn captions_are_levels(&self, head: &[u8], sample: &[Record]) -> bool {
        let known = Vec::from_iter(self.columns.all.iter().flat_map(|column| &column.levels));
        let trial = || self.parse(&head[self.layout.body_start()..]).tally.ledger;
        known
            .iter()
            .any(|level| Caption::of(level.as_bytes()).is_some())
            || sample.iter().any(|record| self.caption(record).is_some())
                && trial().captions_are_levels()
    }

    /// Parses whole lines, up to the first that is wrong.
    pub(crate) fn parse(&self, text: &[u8]) -> Piece {
        let (mut piece, mut row, mut last) = (Piece::default(), Row::default(), Vec::new());
        piece.tally.levels = vec![Levels::default(); self.plan.coded.len()];
        let outcome =
            self.layout
                .for_each_row(text, |record: &Record, look, line: &dyn Fn() -> u64| {
                    let read =
                        self.plan
                            .read(&self.layout, record, line, &mut piece.tally, &mut row);
                    let label = self
                        .plan
                        .label
                        .map_or(&[][..], |column| self.layout.cell(record, column));
                    let caption = self.heeds_captions.then(|| self.caption(record)).flatten();
                    if look != Look::Plain || caption.is_some() {
                        let is_complete =
                            read.is_ok() && row.gap.is_none() && self.is_label(label, &row);
                        if self.sets_aside(look, caption, is_complete, &row, line, &mut piece) {
                            return Ok(());
                        }
                    }
                    read?;
                    self.take(label, &mut row, &mut last, line, &mut piece)
                });
        piece.tally.fault = outcome
            .err()
            .map(|(offset, cause)| (Place::line(line_at(text, offset)), cause));
        piece.tally.end = Place::line(count_lines(text));
        if !last.is_empty() && piece.tally.fault.is_none() {
            let sets = &piece.tally.levels;
            let codes = &piece.codes[piece.codes.len() - sets.len()..];
            let levels = sets
                .iter()
                .zip(codes)
                .map(|(set, &code)| set.seen[code as usize].name.clone());
            piece.tally.ledger.last = Some(LastRow {
                values: last,
                levels: levels.collect(),
            });
        }
        piece
    }

    /// Subtotals within groups have their caption in a later category, as in `2020,North,Total`.
    #[inline]
    fn caption<'r>(&'r self, record: &'r Record) -> Option<(Caption, &'r [u8])> {
        caption_of(record).or_else(|| {
            let mut levels = self
                .plan
                .coded
                .iter()
                .map(|coded| self.layout.cell(record, coded.column));
            Some((Caption::Plain, levels.find(|cell| Caption::is_plain(cell))?))
        })
    }

    fn is_label(&self, label: &[u8], row: &Row) -> bool {
        let is_stray_word = self.plan.numeric_label().is_some()
            && row.response.is_none()
            && !cell::is_absent(&cell::text(label));
        !self.plan.rules.lacks(label) && !is_stray_word
    }

    /// Leaves out and counts a row that is empty, a comment or totals. `is_complete` says whether
    /// it could be an observation.
    #[cold]
    fn sets_aside(
        &self,
        look: Look,
        caption: Option<(Caption, &[u8])>,
        is_complete: bool,
        row: &Row,
        line: &dyn Fn() -> u64,
        piece: &mut Piece,
    ) -> bool {
        match (look, caption) {
            (Look::Empty, _) if !is_complete => piece.skip(|rows| &mut rows.empty),
            (Look::Commented, _) if !is_complete || self.starts_with_number => {
                piece.skip(|rows| &mut rows.comments)
            }
            (_, Some((caption, words))) => {
                let needs_proof = is_complete && self.plan.rules.totals.is_none();
                let mut values = Vec::new();
                if needs_proof {
                    self.write_numbers(row, &mut values);
                }
                let (place, words) = (Place::line(line()), cell::text(words));
                piece.tally.ledger.claim(Claim {
                    place,
                    caption,
                    words,
                    values,
                    needs_proof,
                });
                piece.skip(|rows| &mut rows.totals);
            }
            (Look::Commented, None) if self.plan.rules.columns_are_open => {
                piece
                    .tally
                    .warn("lines that start with # and read as rows are used as rows".into());
                return false;
            }
            _ => return false,
        }
        true
    }

    /// Writes all the numbers of a row that is not sparse.
    #[inline]
    fn write_numbers(&self, row: &Row, numbers: &mut Vec<f64>) {
        let response = self
            .plan
            .numeric_label()
            .map(|_| row.response.unwrap_or(0.0));
        numbers.clone_from(&row.values);
        for amount in [response, row.weight, row.exposure].into_iter().flatten() {
            numbers.push(amount);
        }
    }

    /// Adds an observation, or leaves it out for a missing cell. `last` gets the numbers of one that is added.
    #[inline]
    fn take(
        &self,
        label: &[u8],
        row: &mut Row,
        last: &mut Vec<f64>,
        line: &dyn Fn() -> u64,
        piece: &mut Piece,
    ) -> Result<(), String> {
        let rules = self.plan.rules;
        let is_skipped = match row.gap.take() {
            Some(complaint) if !rules.skips_missing => return Err(complaint),
            gap => gap.is_some() || rules.skips(label),
        };
        if rules.totals != Some(Totals::Keep) {
            let numbers = if is_skipped { &mut Vec::new() } else { last };
            self.write_numbers(row, numbers);
            piece.tally.ledger.enter(numbers);
        }
        if is_skipped {
            piece.skip(|rows| &mut rows.missing);
            return Ok(());
        }
        for (level, levels) in row.levels.drain(..).zip(&mut piece.tally.levels) {
            let code = level.unwrap_or_else(|name| levels.enter(name, || Place::line(line())));
            levels.seen[code as usize].count += 1;
            piece.codes.push(code);
        }
        match row.response {
            Some(response) => piece.push_response(response, rules)?,
            None => piece.push_label(label, rules, line)?,
        }
        piece.weights.extend(row.weight);
        piece.exposures.extend(row.exposure);
        piece.push_features(&mut row.features, &mut row.values);
        Ok(())
    }
}
