//! Tells a table's titles and header from its first row of data.
//!
//! A damaged first row must never pass for a header, so a line is skipped only on clear evidence.

use std::{cmp::Ordering, collections::HashSet, ops::Range};

use super::{
    line::{Line, admit_rows_of_words, first_lines, is_word, usual_width, width_of_header},
    records::BLANKS,
    units::{are_remarks, are_units},
};
use crate::{Label, Schema, cell, column::Choice};

/// A byte offset in the text, and what is wrong there.
pub(super) type Fault = (usize, String);

/// What is known of a table's labels before it is read.
pub(crate) struct Labels<'a> {
    pub(super) column: &'a Choice,
    pub(super) are_classes: bool,
    pub(super) are_optional: bool,
    pub(super) known: Option<&'a Schema>,
}

const NO_ROWS: &str =
    "expected a row of numbers, but there is none here or in the lines that follow";

/// What stands above the data.
pub(super) struct Heading {
    /// The cells of a record that hold data; the others are blank or name the row.
    pub(super) cells: Range<usize>,
    pub(super) has_row_names: bool,
    /// The header's offset, and its name for each of `cells`.
    pub(super) header: Option<(usize, Vec<String>)>,
    /// The offset of a line under the header that was only presumed to hold units.
    pub(super) remarks: Option<usize>,
    /// The offset of the first row of data.
    pub(super) body_start: usize,
}

/// Whether the cells count up from `first`, as pandas names columns that have no names.
fn counts_from(first: usize, cells: &[&String]) -> bool {
    cells
        .iter()
        .zip(first..)
        .all(|(cell, number)| **cell == number.to_string())
}

enum Role {
    Title,
    Header,
    Data,
}

struct Survey<'a> {
    lines: Vec<Line>,
    cells: Range<usize>,
    delimiter: u8,
    /// `None` in a table of numbers alone.
    labels: Option<&'a Labels<'a>>,
    /// Those of the earlier file's columns, in small letters.
    known_names: HashSet<String>,
}

/// Reads the heading from the head of a file; `None` if it has no rows.
pub(super) fn find(
    head: &[u8],
    delimiter: u8,
    labels: Option<&Labels>,
) -> Result<Option<Heading>, Fault> {
    let mut lines = first_lines(head, delimiter);
    if let Some(labels) = labels {
        // Two classes take two rows, under a header or not.
        admit_rows_of_words(&mut lines, if labels.known.is_some() { 1 } else { 3 });
    }
    let Some(end) = usual_width(&lines) else {
        // One line of words is a header without rows.
        let mut words = lines.iter().filter(|line| !line.is_comment);
        return words
            .nth(1)
            .map_or(Ok(None), |line| Err((line.offset, NO_ROWS.into())));
    };
    let rows = lines
        .iter()
        .filter(|line| line.is_row && line.cells.len() == end);
    let start = rows.map(|line| line.first).min().unwrap_or(0);
    let cells = start..width_of_header(&lines, end).unwrap_or(end);
    let known = labels
        .and_then(|labels| labels.known)
        .filter(|known| known.feature_names().is_some());
    let columns = known.map(Schema::table_columns).unwrap_or_default();
    Survey {
        known_names: columns
            .into_iter()
            .filter_map(|column| Some(column.name?.to_lowercase()))
            .collect(),
        lines,
        cells,
        delimiter,
        labels,
    }
    .heading()
    .map(Some)
}

impl Survey<'_> {
    fn heading(&self) -> Result<Heading, Fault> {
        let (mut comment, mut title) = (None, None);
        for (index, line) in self.lines.iter().enumerate() {
            match self.role(index, false)? {
                Role::Header if line.is_comment => comment = comment.or(Some(line)),
                Role::Header => return self.starting_with_header(index),
                Role::Title if line.is_comment || title.is_some() && self.could_be_row(index) => {}
                Role::Title => title = Some(line),
                Role::Data => {
                    if let (None, Some(title)) = (comment, title) {
                        if self.names_all_but_row_names(title, &self.lines[index..]) {
                            return Ok(Heading {
                                cells: 1..self.cells.end,
                                has_row_names: true,
                                header: Some((title.offset, title.cells.clone())),
                                remarks: None,
                                body_start: title.end,
                            });
                        }
                        self.refuse_misfit_header(title)?;
                    }
                    let last_title = (0..index).rfind(|&above| !self.could_be_row(above));
                    let start = last_title.map_or(0, |last| self.lines[last + 1].offset);
                    return Ok(self.finish(comment, start));
                }
            }
        }
        Err((self.lines[0].offset, NO_ROWS.into()))
    }

    /// Whatever follows the header and its units is a row, to be used, counted or refused.
    fn starting_with_header(&self, mut header: usize) -> Result<Heading, Fault> {
        for (index, line) in self.lines.iter().enumerate().skip(header + 1) {
            let above = &self.lines[header];
            let preference = self.has_known_name(line).cmp(&self.has_known_name(above));
            if line.is_comment {
                continue;
            }
            let follows_header = self.lines[header + 1..index]
                .iter()
                .all(|line| line.is_comment);
            if follows_header
                && preference.is_le()
                && self.has_word_for_number(index)
                && !self.has_levels(index, true)
            {
                // A damaged row that passed for remarks would put every prediction beside the wrong row.
                let is_later_file = self.labels.is_some_and(|labels| labels.known.is_some());
                let is_certain = are_units(line, above);
                if is_certain || !is_later_file && are_remarks(line, above, preference.is_lt()) {
                    return Ok(Heading {
                        remarks: (!is_certain).then_some(line.offset),
                        ..self.finish(Some(above), line.end)
                    });
                }
            }
            // The line above may have been a title, or the upper level of a header.
            let is_better = || match preference {
                Ordering::Equal => {
                    self.has_word_for_number(index)
                        || counts_from(0, &Vec::from_iter(&line.cells[line.first..]))
                }
                other => other.is_gt(),
            };
            match self.role(index, true)? {
                Role::Header if is_better() => header = index,
                Role::Title => {}
                _ => break,
            }
        }
        let header = &self.lines[header];
        Ok(self.finish(Some(header), header.end))
    }

    /// Whether a line has the name of the chosen label, or of a column of the earlier file.
    fn has_known_name(&self, line: &Line) -> bool {
        let is_known = |cell: &String| {
            let is_label = self
                .labels
                .is_some_and(|labels| labels.column.is_named(cell));
            is_word(cell) && (is_label || self.known_names.contains(&cell.to_lowercase()))
        };
        line.cells.iter().any(is_known)
    }

    /// The cells that are not missing in a column of the rows below a line.
    fn below(&self, index: usize, column: usize) -> impl Iterator<Item = &String> + Clone {
        let rows = self.lines[index + 1..].iter().filter(|line| line.is_row);
        rows.filter_map(move |line| line.cells.get(column))
            .filter(|cell| !cell::is_missing(cell))
    }

    /// A line's cells in the columns that hold numbers below it.
    fn above_numbers(&self, index: usize) -> impl Iterator<Item = &String> {
        let holds_numbers = move |&(column, _): &(usize, &String)| {
            let cells = self.below(index, column);
            2 * cells.clone().filter(|cell| !is_word(cell)).count() > cells.count()
        };
        self.lines[index]
            .cells
            .iter()
            .enumerate()
            .filter(holds_numbers)
            .map(|(_, cell)| cell)
    }

    fn has_word_for_number(&self, index: usize) -> bool {
        self.above_numbers(index).any(|cell| is_word(cell))
    }

    /// Whether what passed for a title, right above the rows of a table without a header, is rather
    /// a row: a commented one, or a row's own name before empty cells.
    fn could_be_row(&self, index: usize) -> bool {
        let line = &self.lines[index];
        if self.delimiter == BLANKS || line.length < self.cells.end || line.first < self.cells.start
        {
            return false;
        }
        if line.is_comment {
            return line.numbers > 0;
        }
        let mut seen = HashSet::new();
        self.lines
            .get(index + 1)
            .is_some_and(|next| next.offset == line.end)
            && !self.has_word_for_number(index)
            && self.below(index, line.first).all(|name| seen.insert(name))
    }

    fn finish(&self, header: Option<&Line>, body_start: usize) -> Heading {
        // R and pandas leave the column of row names without a name of its own.
        let has_row_names = header
            .is_some_and(|header| header.first == self.cells.start + 1 && self.cells.len() > 2);
        let start = match header {
            Some(header) if has_row_names || header.first < self.cells.start => header.first,
            _ => self.cells.start,
        };
        let header = header.map(|header| (header.offset, header.cells[start..].to_vec()));
        Heading {
            cells: start..self.cells.end,
            has_row_names,
            header,
            remarks: None,
            body_start,
        }
    }

    fn role(&self, index: usize, is_below_header: bool) -> Result<Role, Fault> {
        let line = &self.lines[index];
        let label_cell = self.label_cell(line);
        let spans_table = line.cells.len() == self.cells.end
            && line.filled + 1 >= self.cells.len()
            && (line.filled > 1
                || self.cells.end == 1 && !line.is_comment
                || self.has_known_name(line));
        if line.is_comment {
            return Ok(if spans_table && line.numbers == 0 {
                Role::Header
            } else {
                Role::Title
            });
        }
        if self.recurs_as_label(index, label_cell) || self.has_levels(index, is_below_header) {
            return Ok(Role::Data);
        }
        if spans_table {
            return Ok(if self.is_header(index, label_cell)? {
                Role::Header
            } else {
                Role::Data
            });
        }
        // A title may mention numbers, unless it could then be a short row that starts with its label.
        let few_numbers = 2 * line.numbers <= line.filled && label_cell != line.first;
        let is_title = is_word(&line.cells[line.first]) && (line.numbers == 0 || few_numbers);
        Ok(if is_title { Role::Title } else { Role::Data })
    }

    /// Where the label is, if `line` is the header.
    fn label_cell(&self, line: &Line) -> usize {
        let label = self.labels.map(|labels| labels.column);
        let named = label.and_then(|label| line.cells.iter().position(|cell| label.is_named(cell)));
        let numbered = label
            .and_then(|label| label.position)
            .map(|position| position.saturating_add(self.cells.start));
        named
            .filter(|&cell| is_word(&line.cells[cell]))
            .or(numbered)
            .unwrap_or(self.cells.end - 1)
    }

    fn recurs_as_label(&self, index: usize, column: usize) -> bool {
        let label = |line: &Line| Label::parse(line.cells.get(column)?).ok();
        let mut later = self.lines[index + 1..].iter().filter(|line| line.is_row);
        self.labels.is_some_and(|labels| labels.are_classes)
            && label(&self.lines[index])
                .is_some_and(|ours| later.any(|line| label(line).as_ref() == Some(&ours)))
    }

    /// Whether the line's words are levels of categories: they are the earlier schema's, or most
    /// of them recur below. Under a header, one is enough.
    fn has_levels(&self, index: usize, is_below_header: bool) -> bool {
        let (Some(labels), line) = (self.labels, &self.lines[index]) else {
            return false;
        };
        let words = Vec::from_iter(
            line.cells
                .iter()
                .enumerate()
                .filter(|(_, cell)| is_word(cell)),
        );
        let known = labels.known.iter().flat_map(|schema| schema.categories());
        let levels: HashSet<&String> = known.flat_map(|category| category.levels).collect();
        let label_name = labels.known.and_then(Schema::label_name);
        if label_name.is_some_and(|name| line.cells.iter().any(|cell| cell == name)) {
            return false;
        }
        let is_level = |(column, word): &&(usize, &String)| {
            let mut later = self.lines[index + 1..].iter().filter(|line| line.is_row);
            levels.contains(word)
                || cell::truth(word).is_some()
                || later.any(|line| line.cells.get(*column) == Some(word))
        };
        let count = words.iter().filter(is_level).count();
        2 * count > words.len() || is_below_header && count > 0
    }

    /// R's `write.table` starts each row with a name of its own, and gives that column none.
    fn names_all_but_row_names(&self, title: &Line, below: &[Line]) -> bool {
        let width = self.cells.len();
        let is_one_short =
            title.numbers == 0 && title.cells.len() + 1 == width && title.filled + 1 == width;
        if self.cells.start > 0 || !is_one_short || width < 4 && !title.starts_with_quote {
            return false;
        }
        let rows = || below.iter().filter(|line| line.is_row);
        let are_distinct = rows()
            .map(|line| &line.cells[0])
            .collect::<HashSet<_>>()
            .len()
            == rows().count();
        let numbers: Option<Vec<u64>> = rows().map(|line| line.cells[0].parse().ok()).collect();
        are_distinct
            && (rows().all(|line| line.starts_with_quote)
                || rows().all(|line| is_word(&line.cells[0]))
                || numbers
                    .is_some_and(|numbers| numbers.is_sorted() && numbers.first() == Some(&1)))
    }

    fn is_header(&self, index: usize, label_cell: usize) -> Result<bool, Fault> {
        let line = &self.lines[index];
        if line.numbers == 0 {
            // As in `ann,NA,NA`.
            let is_marker = |cell: &String| !cell.is_empty() && cell::is_missing(cell);
            let lacks_its_numbers =
                !self.has_word_for_number(index) && self.above_numbers(index).any(is_marker);
            return Ok(!lacks_its_numbers && line.cells.iter().any(|cell| is_word(cell)));
        }
        let all: Vec<&String> = line.cells[line.first..].iter().collect();
        let features = line
            .cells
            .iter()
            .enumerate()
            .skip(line.first)
            .filter(|(cell, _)| *cell != label_cell);
        let features: Vec<&String> = features.map(|(_, text)| text).collect();
        if line.cells.get(label_cell).is_some_and(|cell| is_word(cell)) {
            let counts = features.len() >= 3 && counts_from(0, &features)
                || features.len() >= 5 && counts_from(1, &features);
            return Ok(counts || features.iter().any(|cell| is_word(cell)));
        }
        let could_be_names = all.len() >= 4 && counts_from(0, &all) && index + 1 < self.lines.len();
        if could_be_names && self.labels.is_none() {
            let cause = "0, 1, 2, … could be column names or data: delete the line, or write its first number as 0.0";
            return Err((line.offset, cause.into()));
        }
        Ok(could_be_names)
    }

    /// A line of words about as wide as the table is a header that does not fit, not a title.
    fn refuse_misfit_header(&self, title: &Line) -> Result<(), Fault> {
        let (names, width) = (title.filled, self.cells.len());
        let is_close = if self.delimiter == BLANKS {
            names + 1 == width
        } else {
            names + 1 >= width
        };
        if title.numbers == 0 && names >= 3 && is_close {
            return Err((
                title.offset,
                format!("the header has {names} names, but the rows have {width} cells"),
            ));
        }
        Ok(())
    }
}
