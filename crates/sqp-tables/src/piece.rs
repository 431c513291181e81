//! Rows as they are parsed, before the file's classes, levels and width are known.

use sqp_data::rows::RowsBuilder;

use crate::{DecimalMark, Label, LeftOut, Response, Totals, cell, place::Place, tally::Tally};

/// The class of a row without a label.
pub(crate) const NO_CLASS: u8 = u8::MAX;

/// What the rows of any format must hold.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rules {
    pub(crate) response: Response,
    pub(crate) label_is_optional: bool,
    pub(crate) skips_missing: bool,
    pub(crate) has_missing_level: bool,
    /// Whether `NA` and the like are words as any other, as in ARFF.
    pub(crate) words_are_literal: bool,
    pub(crate) decimal: Option<DecimalMark>,
    pub(crate) totals: Option<Totals>,
    /// Whether the user could still give a column another role, as no schema has fixed them.
    pub(crate) columns_are_open: bool,
}

impl Rules {
    /// Whether a cell that may hold a word is missing.
    pub(crate) fn is_absent_word(self, text: &str) -> bool {
        text.is_empty() || !self.words_are_literal && cell::is_absent_word(text)
    }

    fn is_absent(self, label: &[u8]) -> bool {
        match self.response {
            _ if label.first().is_some_and(u8::is_ascii_digit) => false,
            Response::Classes => self.is_absent_word(&cell::text(label)),
            _ => cell::is_absent(&cell::text(label)),
        }
    }

    /// Whether this label is missing, and must not be.
    pub(crate) fn lacks(self, label: &[u8]) -> bool {
        !self.label_is_optional && self.is_absent(label)
    }

    /// Whether a row with this label is left out.
    #[inline]
    pub(crate) fn skips(self, label: &[u8]) -> bool {
        self.skips_missing && self.lacks(label)
    }
}

/// Parsed rows, with their tally.
#[derive(Default)]
pub(crate) struct Piece {
    /// Of a table, only the numeric features.
    pub(crate) rows: RowsBuilder,
    /// For each row, its label's position in the tally's classes.
    pub(crate) classes: Vec<u8>,
    /// In place of the classes, where labels are numbers. NaN stands for none.
    pub(crate) responses: Vec<f64>,
    pub(crate) weights: Vec<f64>,
    pub(crate) exposures: Vec<f64>,
    /// Row by row, a code in each of the tally's sets of levels.
    pub(crate) codes: Vec<u32>,
    /// For each row that was left out, the number of rows kept before it.
    pub(crate) skipped: Vec<usize>,
    pub(crate) tally: Tally,
    /// How the first labels were spelled, which spares parsing nearly all the others.
    spellings: Vec<(Vec<u8>, u8)>,
}

impl Piece {
    /// Adds a row's label. `line` is called when it is of a new class.
    #[inline]
    pub(crate) fn push_label(
        &mut self,
        spelling: &[u8],
        rules: Rules,
        line: impl FnOnce() -> u64,
    ) -> Result<(), String> {
        let is_same = |known: &[u8]| {
            known.len() == spelling.len() && known.iter().zip(spelling).all(|(a, b)| a == b)
        };
        match self.spellings.iter().find(|(known, _)| is_same(known)) {
            Some(&(_, class)) => {
                self.classes.push(class);
                Ok(())
            }
            None => self.push_new_label(spelling, rules, line),
        }
    }

    fn push_new_label(
        &mut self,
        spelling: &[u8],
        rules: Rules,
        line: impl FnOnce() -> u64,
    ) -> Result<(), String> {
        let (text, is_absent) = (cell::text(spelling), rules.is_absent(spelling));
        let why_not = |advice| format!("the label {}{advice}", cell::why_not_a_number(&text));
        if is_absent && !rules.label_is_optional {
            return Err(why_not(cell::SKIPPING_HELPS));
        }
        if rules.response != Response::Classes {
            let number =
                cell::number(&text).filter(|number| number.is_finite() && !text.contains(','));
            let response = number
                .or(cell::truth(&text))
                .or(is_absent.then_some(f64::NAN));
            let advice = if rules.columns_are_open {
                "; this loss needs numbers, and --label chooses their column"
            } else {
                ""
            };
            return self.push_response(response.ok_or_else(|| why_not(advice))?, rules);
        }
        let class = if is_absent {
            NO_CLASS
        } else {
            let label = match cell::is_absent(&text) {
                true => Label::Word(text),
                false => Label::parse(&text)?,
            };
            let class = self.tally.class_of(&label).unwrap_or_else(|| {
                self.tally.classes.push((Place::line(line()), label));
                self.tally.classes.len() - 1
            });
            if class > 1 {
                return Err("there is a third class".into());
            }
            class as u8
        };
        if self.spellings.len() < 8 {
            self.spellings.push((spelling.to_vec(), class));
        }
        self.classes.push(class);
        Ok(())
    }

    pub(crate) fn push_response(&mut self, response: f64, rules: Rules) -> Result<(), String> {
        if rules.response == Response::Counts && response < 0.0 {
            return Err(format!(
                "the label is a count, but is negative ({response})"
            ));
        }
        self.responses.push(response);
        Ok(())
    }

    /// Adds a row's increasing columns and their values, and empties both.
    #[inline]
    pub(crate) fn push_features(&mut self, columns: &mut Vec<u32>, values: &mut Vec<f64>) {
        if values.contains(&0.0) {
            let mut is_kept = values.iter().map(|&value| value != 0.0);
            columns.retain(|_| is_kept.next() == Some(true));
            values.retain(|&value| value != 0.0);
        }
        self.rows.push(columns, values);
        self.tally.row_count += 1;
        self.tally.entry_count += columns.len() as u64;
        columns.clear();
        values.clear();
    }

    /// Leaves a row out, and counts it under its `cause`.
    pub(crate) fn skip(&mut self, cause: fn(&mut LeftOut) -> &mut u64) {
        self.skipped.push(self.tally.row_count as usize);
        *cause(&mut self.tally.left_out) += 1;
    }

    /// Leaves the last row out after all, as one of totals.
    pub(crate) fn retract_last_row(&mut self) {
        self.rows.pop();
        self.classes.pop();
        self.responses.pop();
        self.weights.pop();
        self.exposures.pop();
        self.codes
            .truncate(self.codes.len() - self.tally.levels.len());
        self.tally.retract_last_row();
        let kept = self.tally.row_count as usize;
        self.skipped
            .iter_mut()
            .for_each(|before| *before = kept.min(*before));
        self.skipped.push(kept);
    }

    /// Joins the piece that follows this one.
    pub(crate) fn append(&mut self, next: Self) {
        let before = self.tally.row_count as usize;
        self.tally.append(next.tally.clone());
        if self.tally.has_failed() {
            return;
        }
        let class = |(_, label): &(Place, Label)| u8::from(self.tally.class_of(label) == Some(1));
        let classes = Vec::from_iter(next.tally.classes.iter().map(class));
        let class = |&class: &u8| classes.get(usize::from(class)).copied().unwrap_or(NO_CLASS);
        self.classes.extend(next.classes.iter().map(class));
        let sets = next.tally.levels.iter().zip(&self.tally.levels);
        let codes = Vec::from_iter(sets.map(|(theirs, ours)| {
            Vec::from_iter(
                theirs
                    .seen
                    .iter()
                    .filter_map(|level| ours.code_of(&level.name)),
            )
        }));
        let recoded = next.codes.iter().zip(codes.iter().cycle());
        self.codes
            .extend(recoded.map(|(&code, codes)| codes[code as usize]));
        self.responses.extend(next.responses);
        self.weights.extend(next.weights);
        self.exposures.extend(next.exposures);
        self.skipped
            .extend(next.skipped.iter().map(|kept| before + kept));
        self.rows.append(&next.rows);
    }
}
