//! One of a table's first lines, as the search for its heading sees it.

use std::{collections::BTreeMap, ops::Range};

use super::records::{BLANKS, Records, SAMPLE_LINES, is_commented};
use crate::{cell, figure};

pub(super) struct Line {
    pub(super) offset: usize,
    /// The offset of the next line.
    pub(super) end: usize,
    pub(super) is_comment: bool,
    /// Up to the last cell that is not blank.
    pub(super) cells: Vec<String>,
    /// The number of cells, blank ones included.
    pub(super) length: usize,
    pub(super) starts_with_quote: bool,
    /// Whether blanks follow its delimiters, as they follow the commas of a sentence.
    pub(super) is_spaced: bool,
    /// Whether it could be a row: it has a number, or the table has none.
    pub(super) is_row: bool,
    pub(super) first: usize,
    pub(super) filled: usize,
    pub(super) numbers: usize,
}

/// The first lines that are not blank.
pub(super) fn first_lines(head: &[u8], delimiter: u8) -> Vec<Line> {
    let (mut records, mut lines) = (Records::new(head, delimiter), Vec::new());
    let (mut counted, mut numeric_cells, mut usual_length) = (0, 0, None);
    while let Some(span) = records.advance() {
        if records.record.is_blank() {
            continue;
        }
        let line = Line::new(head, span, &records.record.cells, delimiter, usual_length);
        if !line.is_comment {
            (counted, usual_length) = (counted + 1, Some(line.length));
        }
        numeric_cells += line.numbers;
        lines.push(line);
        if counted >= SAMPLE_LINES || counted >= 8 && numeric_cells > 1 << 16 {
            break;
        }
    }
    lines
}

impl Line {
    /// `usual_length` is that of the last line above which is no comment.
    fn new(
        head: &[u8],
        span: Range<usize>,
        record: &csv::ByteRecord,
        delimiter: u8,
        usual_length: Option<usize>,
    ) -> Self {
        let mut cells: Vec<String> = record.iter().map(cell::text).collect();
        let has_numbers = || cells.iter().any(|cell| figure::is_number(cell));
        let is_comment = is_commented(&head[span.clone()], record, 2)
            && !(delimiter != BLANKS && usual_length == Some(record.len()) && has_numbers());
        // NumPy writes its header as a comment.
        if is_comment && cells[0] == "#" && delimiter == BLANKS {
            cells.remove(0);
        } else if is_comment && cells[0] != "#" {
            cells[0] = cells[0].trim_start_matches('#').trim().into();
        }
        cells.truncate(
            cells
                .iter()
                .rposition(|cell| !cell.is_empty())
                .map_or(0, |last| last + 1),
        );
        let numbers = cells.iter().filter(|cell| figure::is_number(cell)).count();
        Self {
            length: record.len(),
            starts_with_quote: head[span.start..].trim_ascii_start().starts_with(b"\""),
            is_spaced: record.iter().skip(1).any(|cell| cell.starts_with(b" ")),
            is_row: numbers > 0 && !is_comment,
            offset: span.start,
            end: span.end,
            is_comment,
            first: cells.iter().take_while(|cell| cell.is_empty()).count(),
            filled: cells.iter().filter(|cell| !cell.is_empty()).count(),
            numbers,
            cells,
        }
    }
}

pub(super) fn is_word(text: &str) -> bool {
    !cell::is_missing(text) && !figure::is_number(text)
}

/// In a table that is mostly without numbers, any line of the commonest width could be a row.
pub(super) fn admit_rows_of_words(lines: &mut [Line], fewest: usize) {
    // One word before empty cells is a title, or a row that shows nothing of the others.
    let tells = |line: &&Line| !line.is_comment && (line.filled > 1 || line.length == 1);
    let mut widths = Vec::from_iter(lines.iter().filter(tells).map(|line| line.cells.len()));
    widths.sort_unstable();
    let Some(run) = widths
        .chunk_by(usize::eq)
        .max_by_key(|run| (run.len(), run[0]))
    else {
        return;
    };
    let fits = |line: &Line| !line.is_comment && line.cells.len() == run[0];
    let numeric = lines
        .iter()
        .filter(|line| fits(line) && line.is_row)
        .count();
    let ends_in_words = lines
        .iter()
        .rfind(tells)
        .is_some_and(|line| !line.is_row && fits(line));
    if run.len() >= fewest && 2 * numeric < run.len() && ends_in_words {
        lines
            .iter_mut()
            .for_each(|line| line.is_row = fits(line) || line.is_row && line.cells.len() > run[0]);
    }
}

/// The width of the line above the rows, if it names last columns that they mostly leave blank.
pub(super) fn width_of_header(lines: &[Line], usual: usize) -> Option<usize> {
    let first = lines
        .iter()
        .position(|line| line.is_row && line.cells.len() == usual)?;
    let could_be_header = |line: &&Line| {
        line.numbers == 0
            && !line.is_comment
            && (usual..=line.filled + 1).contains(&line.cells.len())
    };
    let width = lines[..first].iter().rfind(could_be_header)?.cells.len();
    (width > usual && lines[first].length >= width).then_some(width)
}

/// The commonest width among those that rows could have; of equals, the widest.
pub(super) fn usual_width(lines: &[Line]) -> Option<usize> {
    let mut votes: BTreeMap<usize, usize> = BTreeMap::new();
    for line in lines.iter().filter(|line| !line.is_comment) {
        *votes.entry(line.cells.len()).or_default() += 1;
    }
    let widths = lines
        .iter()
        .filter(|line| line.is_row)
        .map(|line| line.cells.len());
    widths.max_by_key(|&width| (width > 1, votes[&width], width))
}
