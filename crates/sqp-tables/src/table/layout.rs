//! Where a table's names and rows are, and how its lines split into cells.

use csv::ByteRecord;

use super::{
    arff::{self, Attribute},
    heading::{self, Fault, Heading, Labels},
    numbers::Spelling,
    one_column,
    records::{self, BLANKS, Record, Records, UNCLOSED_QUOTE},
};
use crate::{Dataset, DecimalMark, cell, text::count_lines};

/// How many of the first rows show what a column holds.
pub(super) const SAMPLE_ROWS: usize = 1000;

/// What a row looks like before its cells are read.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Look {
    Plain,
    /// Every cell is blank.
    Empty,
    /// It starts as a comment does, but has the table's width.
    Commented,
}

/// Takes a row, and a way to get its line.
pub(super) trait Visit:
    FnMut(&Record, Look, &dyn Fn() -> u64) -> Result<(), String>
{
}

impl<F: FnMut(&Record, Look, &dyn Fn() -> u64) -> Result<(), String>> Visit for F {}

/// The line of a byte offset, counted from 1.
pub(crate) fn line_at(text: &[u8], offset: usize) -> u64 {
    count_lines(&text[..offset]) + 1
}

enum Dialect {
    Delimited(u8),
    Arff(Vec<Attribute>),
}

/// Columns count from the first that holds data, so margins and row names have no number.
pub(crate) struct Layout {
    dialect: Dialect,
    heading: Heading,
    pub(crate) spelling: Spelling,
}

impl Layout {
    /// Finds the layout from the head of a file; `None` if it has no rows. A table of numbers
    /// alone has no `labels`.
    pub(crate) fn find(
        head: &[u8],
        labels: Option<&Labels>,
        decimal: Option<DecimalMark>,
    ) -> Result<Option<Self>, Fault> {
        let (dialect, heading) = if arff::is_arff(head) {
            let (heading, attributes) = arff::heading(head)?;
            (Dialect::Arff(attributes), heading)
        } else {
            // Excel's way to state the delimiter; the line itself then passes for a title.
            let delimiter = match head {
                [b's', b'e', b'p', b'=', delimiter, b'\r' | b'\n', ..] => *delimiter,
                _ if one_column::has_decimal_commas(head, labels, decimal)? => b'\t',
                _ => records::find_delimiter(head),
            };
            let Some(heading) = heading::find(head, delimiter, labels)? else {
                return Ok(None);
            };
            (Dialect::Delimited(delimiter), heading)
        };
        let least = if labels.is_some_and(|labels| labels.are_optional) {
            1
        } else {
            2
        };
        let (width, most) = (heading.cells.len(), Dataset::MAX_FEATURES);
        if !(least..=most).contains(&width) {
            let cause =
                format!("a table needs from {least} to {most} columns, and this has {width}");
            return Err((heading.body_start, cause));
        }
        Ok(Some(Self {
            dialect,
            heading,
            spelling: Spelling::new(decimal),
        }))
    }

    pub(crate) fn width(&self) -> usize {
        self.heading.cells.len()
    }

    /// The offset of the first row of data.
    pub(crate) fn body_start(&self) -> usize {
        self.heading.body_start
    }

    /// The offset of the header, or else of the first row.
    pub(crate) fn top(&self) -> usize {
        let header = self.heading.header.as_ref();
        header.map_or(self.body_start(), |(offset, _)| *offset)
    }

    pub(super) fn warning(&self, head: &[u8]) -> Option<String> {
        let line = line_at(head, self.heading.remarks?);
        Some(format!(
            "line {line} has no number, and is taken for the units of the names above it"
        ))
    }

    pub(crate) fn names(&self) -> Option<&[String]> {
        self.heading.header.as_ref().map(|(_, names)| &names[..])
    }

    /// What an ARFF file declares a column to be.
    pub(super) fn attribute(&self, column: usize) -> &Attribute {
        match &self.dialect {
            Dialect::Arff(attributes) => &attributes[column],
            Dialect::Delimited(_) => &Attribute::Text,
        }
    }

    pub(super) fn has_semicolons(&self) -> bool {
        matches!(self.dialect, Dialect::Delimited(b';'))
    }

    pub(super) fn is_arff(&self) -> bool {
        matches!(self.dialect, Dialect::Arff(_))
    }

    /// The bytes after which a quote opens a cell; `None` where a row is always one line.
    pub(crate) fn delimiters(&self) -> Option<Vec<u8>> {
        match self.dialect {
            Dialect::Delimited(BLANKS) => Some(vec![BLANKS, b'\t']),
            Dialect::Delimited(delimiter) => Some(vec![delimiter]),
            Dialect::Arff(_) => None,
        }
    }

    /// Whether a line starts with this column.
    pub(super) fn is_first(&self, column: usize) -> bool {
        self.heading.cells.start + column == 0
    }

    #[inline(always)]
    pub(super) fn cell<'r>(&'r self, record: &'r Record, column: usize) -> &'r [u8] {
        match record
            .sparse
            .as_ref()
            .map(|columns| columns.binary_search(&column))
        {
            None => &record.cells[self.heading.cells.start + column],
            Some(Ok(entry)) => &record.cells[entry],
            Some(Err(_)) => self.attribute(column).unwritten(),
        }
    }

    /// A column's cell, as the start of a sentence.
    pub(super) fn cell_in(&self, column: usize) -> String {
        match self.names() {
            Some(names) => format!(
                "the cell in column {} ({})",
                self.heading.cells.start + column + 1,
                cell::quoted(&names[column])
            ),
            None => format!(
                "the cell in column {}",
                self.heading.cells.start + column + 1
            ),
        }
    }

    /// The first rows that are well formed. Those that may be comments serve only if there is no other.
    pub(super) fn sample(&self, head: &[u8]) -> Vec<Record> {
        let (mut plain, mut commented) = (Vec::new(), Vec::new());
        self.look_ahead(head, |record, look| {
            match look {
                Look::Plain => plain.push(record.clone()),
                Look::Commented if commented.len() < SAMPLE_ROWS => commented.push(record.clone()),
                _ => {}
            }
            plain.len() < SAMPLE_ROWS
        });
        if plain.is_empty() { commented } else { plain }
    }

    /// Shows the rows of a file's head to `goes_on`, until it says no.
    pub(super) fn look_ahead(&self, head: &[u8], mut goes_on: impl FnMut(&Record, Look) -> bool) {
        // A fault ends the look. It is reported when the rows are read.
        let _ = self.for_each_row(
            &head[self.body_start()..],
            |record: &Record, look, _: &dyn Fn() -> u64| {
                goes_on(record, look).then_some(()).ok_or_else(String::new)
            },
        );
    }

    /// Visits each row of whole lines, up to the first that is wrong.
    pub(super) fn for_each_row(&self, text: &[u8], mut visit: impl Visit) -> Result<(), Fault> {
        match &self.dialect {
            Dialect::Delimited(delimiter) => self.for_each_delimited_row(text, *delimiter, visit),
            Dialect::Arff(attributes) => {
                arff::for_each_record(text, attributes.len(), &mut |offset, record| {
                    if record.sparse.is_none() {
                        self.check_width(&record.cells)?;
                    }
                    visit(record, Look::Plain, &|| line_at(text, offset))
                })
            }
        }
    }

    fn for_each_delimited_row(
        &self,
        text: &[u8],
        delimiter: u8,
        mut visit: impl Visit,
    ) -> Result<(), Fault> {
        let (width, delimiters) = (
            self.heading.cells.end,
            self.delimiters().unwrap_or_default(),
        );
        let empty = Record {
            cells: std::iter::repeat_n("", width).collect(),
            sparse: None,
        };
        let mut visit = |offset: usize, record: &Record, look| {
            visit(record, look, &|| line_at(text, offset)).map_err(|cause| (offset, cause))
        };
        let has_quotes = memchr::memchr(b'"', text).is_some();
        let (mut records, mut end) = (Records::new(text, delimiter), 0);
        loop {
            let span = records.advance();
            // An empty line is how a spreadsheet writes an empty row of one column.
            if width == 1 {
                let gap = &text[end..span.as_ref().map_or(text.len(), |span| span.start.max(end))];
                memchr::memchr_iter(b'\n', gap)
                    .try_for_each(|at| visit(end + at, &empty, Look::Empty))?;
            }
            let Some(span) = span else {
                return Ok(());
            };
            let (record, offset) = (&records.record, span.start);
            end = span.end;
            if record.is_blank() {
                if record.cells.len() > 1 || width == 1 {
                    visit(offset, &empty, Look::Empty)?;
                }
                continue;
            }
            let (line, cells, fault) = (&text[span], &record.cells, |cause| (offset, cause));
            let has_breaks = has_quotes && memchr::memchr(b'\n', cells.as_slice()).is_some();
            if has_breaks {
                records::check_line_breaks(line, cells, &delimiters).map_err(fault)?;
            }
            if !records::is_commented(line, cells, width) {
                self.check_width(cells).map_err(fault)?;
                visit(offset, record, Look::Plain)?;
            } else if delimiter != BLANKS && self.check_width(cells).is_ok() {
                visit(offset, record, Look::Commented)?;
            } else if has_breaks {
                return Err(fault(UNCLOSED_QUOTE.into()));
            }
        }
    }

    #[inline]
    fn check_width(&self, record: &ByteRecord) -> Result<(), String> {
        let cells = &self.heading.cells;
        let margin = cells.start - usize::from(self.heading.has_row_names);
        if margin == 0 && record.len() == cells.end {
            return Ok(());
        }
        let is_filled = |&index: &usize| !cell::is_blank(&record[index]);
        let found = match (cells.end..record.len()).rfind(is_filled) {
            Some(last) => last + 1,
            None => record.len().min(cells.end),
        };
        if found != cells.end {
            return Err(format!(
                "expected {} cells as in the other rows, found {found}",
                cells.end
            ));
        }
        match (0..margin).find(is_filled) {
            Some(index) => Err(format!(
                "column {} is filled here, but is missing in the rows above",
                index + 1
            )),
            None => Ok(()),
        }
    }
}
