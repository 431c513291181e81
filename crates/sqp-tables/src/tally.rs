//! What a stretch of text showed about its file, in a form that joins with the next stretch.
//!
//! Chunks parsed on threads, files of a set and byte ranges read by other processes all join this
//! way, so each gives the same schema, and the same first error at the same line.

use serde::{Deserialize, Serialize};

use crate::{
    DataError, DecimalMark, Label, column::Columns, levels::Levels, place::Place, totals::Ledger,
};

const SETTLING: &str = "--decimal point or --decimal comma says which is the decimal mark";

/// Where a table first used each decimal mark.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Marks {
    point: Option<Place>,
    comma: Option<Place>,
    /// Whether some point, or some comma, cannot be a thousands separator.
    pub(crate) point_is_certain: bool,
    pub(crate) comma_is_certain: bool,
}

impl Marks {
    pub(crate) fn note(&mut self, mark: DecimalMark, is_certain: bool, line: &dyn Fn() -> u64) {
        let (first, certain) = match mark {
            DecimalMark::Point => (&mut self.point, &mut self.point_is_certain),
            DecimalMark::Comma => (&mut self.comma, &mut self.comma_is_certain),
        };
        first.get_or_insert_with(|| Place::line(line()));
        *certain |= is_certain;
    }

    /// The mark that is certain, if just one is.
    pub(crate) fn certain(&self) -> Option<DecimalMark> {
        match (self.point_is_certain, self.comma_is_certain) {
            (true, false) => Some(DecimalMark::Point),
            (false, true) => Some(DecimalMark::Comma),
            _ => None,
        }
    }

    pub(crate) fn check(&self) -> Result<(), DataError> {
        let doubt = |place: &Place, marks, example| {
            Err(place.error(format!(
                "the {marks} in this file's numbers (as in {example}) could mark decimals or thousands; {SETTLING}"
            )))
        };
        match (&self.point, &self.comma) {
            (Some(point), Some(comma)) => {
                let (later, mark, earlier, other) = if point.line > comma.line {
                    (point, "point", comma, "comma")
                } else {
                    (comma, "comma", point, "point")
                };
                Err(later.error(format!(
                    "a number seems to have a decimal {mark}, but one on {} a decimal {other}; {SETTLING}",
                    earlier.seen_from(later)
                )))
            }
            (None, Some(comma)) if !self.comma_is_certain => doubt(comma, "commas", "1,234"),
            (Some(point), None) if !self.point_is_certain => doubt(point, "points", "1.234"),
            _ => Ok(()),
        }
    }
}

/// How many rows were left out, by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LeftOut {
    /// Rows with a missing cell, where those are [skipped](crate::Reader::skipping_missing).
    pub missing: u64,
    /// Rows of empty cells.
    pub empty: u64,
    /// Comments that have as many cells as a row.
    pub comments: u64,
    /// Rows of totals.
    pub totals: u64,
}

impl LeftOut {
    /// The rows of all causes.
    pub fn count(&self) -> u64 {
        self.missing + self.empty + self.comments + self.totals
    }

    fn add(&mut self, more: Self) {
        self.missing += more.missing;
        self.empty += more.empty;
        self.comments += more.comments;
        self.totals += more.totals;
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tally {
    /// The stretch's last line.
    pub(crate) end: Place,
    /// Each file that starts here, with its columns unless it is LIBSVM text.
    pub(crate) files: Vec<(Place, Option<Columns>)>,
    pub(crate) row_count: u64,
    pub(crate) left_out: LeftOut,
    pub(crate) entry_count: u64,
    /// Of each category, and then of each column of groups.
    pub(crate) levels: Vec<Levels>,
    pub(crate) warnings: Vec<String>,
    /// The labels in the order they appear. A stretch ends at a third.
    pub(crate) classes: Vec<(Place, Label)>,
    pub(crate) zero_index: Option<Place>,
    pub(crate) largest_index: Option<(Place, u32)>,
    pub(crate) marks: Marks,
    pub(crate) ledger: Ledger,
    /// What ended the stretch early.
    pub(crate) fault: Option<(Place, String)>,
}

impl Tally {
    /// Whether reading on is pointless.
    pub(crate) fn has_failed(&self) -> bool {
        self.fault.is_some() || self.classes.len() > 2
    }

    /// The columns of the first file, if that is a table.
    pub(crate) fn table(&self) -> Option<&Columns> {
        self.files.first()?.1.as_ref()
    }

    /// The position of a label among the classes.
    pub(crate) fn class_of(&self, label: &Label) -> Option<usize> {
        self.classes.iter().position(|(_, known)| known == label)
    }

    /// Joins the stretch that follows this one.
    pub(crate) fn append(&mut self, next: Self) {
        if self.has_failed() {
            return;
        }
        let end = self.end.clone();
        let moved = |place: Place| place.after(&end);
        for (place, label) in next.classes {
            if self.class_of(&label).is_none() {
                self.classes.push((moved(place), label));
            }
        }
        for (ours, theirs) in [
            (&mut self.zero_index, next.zero_index),
            (&mut self.marks.point, next.marks.point),
            (&mut self.marks.comma, next.marks.comma),
        ] {
            *ours = ours.take().or(theirs.map(moved));
        }
        if let Some((place, index)) = next.largest_index {
            self.note_index(moved(place), index);
        }
        self.marks.comma_is_certain |= next.marks.comma_is_certain;
        self.marks.point_is_certain |= next.marks.point_is_certain;
        self.row_count += next.row_count;
        self.left_out.add(next.left_out);
        self.ledger.append(next.ledger, &end);
        self.entry_count += next.entry_count;
        let sets = self.levels.len().max(next.levels.len());
        self.levels.resize_with(sets, Levels::default);
        for (ours, theirs) in self.levels.iter_mut().zip(next.levels) {
            ours.append(theirs, &end);
        }
        next.warnings
            .into_iter()
            .for_each(|warning| self.warn(warning));
        self.files.extend(next.files);
        self.fault = next.fault.map(|(place, cause)| (moved(place), cause));
        self.end = moved(next.end);
    }

    /// Counts the last row as one of totals after all.
    pub(crate) fn retract_last_row(&mut self) {
        let names = self.ledger.last.take().map(|last| last.levels);
        for (levels, name) in self.levels.iter_mut().zip(names.unwrap_or_default()) {
            levels.retract(&name);
        }
        self.row_count -= 1;
        self.left_out.totals += 1;
    }

    pub(crate) fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    pub(crate) fn note_index(&mut self, place: Place, index: u32) {
        if self
            .largest_index
            .as_ref()
            .is_none_or(|(_, largest)| index > *largest)
        {
            self.largest_index = Some((place, index));
        }
    }
}
