//! Finds a table's delimiter, and splits its text into records.

use std::{borrow::Cow, ops::Range};

use csv::{ByteRecord, ReaderBuilder};

use crate::{cell, figure, quotes, text::content_lines};

/// Stands for any run of spaces and tabs.
pub(super) const BLANKS: u8 = b' ';
/// By preference: a semicolon that fits as well as a comma means decimal commas.
const DELIMITERS: [u8; 5] = [b'\t', b';', b'|', b',', BLANKS];
/// How many lines decide a file's format and layout, and how much of each decides the format.
pub(super) const SAMPLE_LINES: usize = 256;
const DELIMITER_LINES: usize = 64;
const SAMPLE_BYTES: usize = 1024;

/// The beginnings of the first lines that are neither empty nor comments.
pub(crate) fn sample_lines(head: &[u8]) -> impl Iterator<Item = &[u8]> {
    content_lines(head)
        .map(|line| &line[..line.len().min(SAMPLE_BYTES)])
        .take(SAMPLE_LINES)
}

/// Numbers show the delimiter best. Where they show none, or only blanks, which words may hold
/// too, it is the first that cuts nearly every line into the same number of cells.
pub(super) fn find_delimiter(head: &[u8]) -> u8 {
    let head = &*quotes::unbroken(head);
    let lines = Vec::from_iter(content_lines(head).take(DELIMITER_LINES));
    let is_regular = |&delimiter: &u8| {
        let mut widths = Vec::from_iter(lines.iter().map(|line| split(line, delimiter).count()));
        widths.sort_unstable();
        let commonest = widths
            .chunk_by(usize::eq)
            .max_by_key(|run| (run.len(), run[0]));
        commonest.is_some_and(|run| run[0] > 1 && 3 * run.len() > 2 * lines.len())
    };
    // Between blanks, a decimal comma is part of a number; a delimiter is part of a word.
    let is_within_words = |&delimiter: &u8| {
        let is_word = |cell: &[u8]| cell.contains(&delimiter) && !is_number(cell);
        let is_cut = |line: &&&[u8]| line.split(|&byte| byte == BLANKS).any(is_word);
        delimiter != BLANKS && 2 * lines.iter().filter(is_cut).count() > lines.len()
    };
    let mut regular = DELIMITERS.into_iter().filter(is_regular);
    match delimiter_of_numbers(head) {
        Some(BLANKS) if is_regular(&BLANKS) && tabs_leave_numbers_joined(&lines) => BLANKS,
        Some(BLANKS) => regular.find(is_within_words).unwrap_or(BLANKS),
        Some(delimiter) => delimiter,
        None => regular.next().unwrap_or(b','),
    }
}

/// Whether tabs only stand in for some of the blanks, as in `18.0  8  307.0<tab>"chevrolet malibu"`.
fn tabs_leave_numbers_joined(lines: &[&[u8]]) -> bool {
    let is_joined = |cell: &[u8]| {
        let parts = Vec::from_iter(split(cell, BLANKS).map(is_number));
        !is_number(cell) && parts.windows(2).any(|pair| pair == [true; 2])
    };
    let mut tabbed = lines.iter().filter(|line| line.contains(&b'\t'));
    let joined = tabbed
        .clone()
        .filter(|line| split(line, b'\t').any(is_joined));
    // A header that only its tabs cut to the rows' width speaks for them.
    let width = |line: &&[u8]| split(line, BLANKS).count();
    2 * joined.count() > lines.len() && tabbed.next().map(width) == tabbed.next().map(width)
}

fn is_number(cell: &[u8]) -> bool {
    figure::is_number(&cell::text(cell))
}

/// Each line votes for the delimiter that finds the most numbers in it.
fn delimiter_of_numbers(head: &[u8]) -> Option<u8> {
    let mut votes = [0; DELIMITERS.len()];
    for line in sample_lines(head).take(DELIMITER_LINES) {
        let numbers = DELIMITERS.map(|delimiter| count_numbers(line, delimiter));
        let best = first_largest(&numbers);
        votes[best] += usize::from(numbers[best] > 0);
    }
    (votes != [0; DELIMITERS.len()]).then(|| DELIMITERS[first_largest(&votes)])
}

fn split(line: &[u8], delimiter: u8) -> impl Iterator<Item = &[u8]> {
    let mut is_quoted = false;
    let cells = line.split(move |&byte| {
        is_quoted ^= byte == b'"';
        !is_quoted && (byte == delimiter || delimiter == BLANKS && byte == b'\t')
    });
    cells.filter(move |cell| delimiter != BLANKS || !cell.trim_ascii().is_empty())
}

fn count_numbers(line: &[u8], delimiter: u8) -> usize {
    let cells = Vec::from_iter(split(line, delimiter));
    if cells.len() < 2 {
        return 0;
    }
    cells.iter().filter(|cell| is_number(cell)).count()
}

fn first_largest(counts: &[usize]) -> usize {
    (0..counts.len())
        .rev()
        .max_by_key(|&index| counts[index])
        .unwrap_or(0)
}

/// The cells of a line.
#[derive(Clone, Default)]
pub(super) struct Record {
    pub(super) cells: ByteRecord,
    /// For a sparse row of ARFF, the column of each cell.
    pub(super) sparse: Option<Vec<usize>>,
}

impl Record {
    #[inline]
    pub(super) fn is_blank(&self) -> bool {
        self.cells.iter().all(cell::is_blank)
    }
}

/// The records of some text. An empty line is none.
pub(super) struct Records<'a> {
    reader: csv::Reader<std::io::Cursor<Cow<'a, [u8]>>>,
    text: &'a [u8],
    delimiter: u8,
    pub(super) record: Record,
}

impl<'a> Records<'a> {
    pub(super) fn new(text: &'a [u8], delimiter: u8) -> Self {
        let source = match delimiter {
            BLANKS => text
                .iter()
                .map(|&byte| if byte == b'\t' { BLANKS } else { byte })
                .collect(),
            _ => Cow::Borrowed(text),
        };
        let reader = ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(std::io::Cursor::new(source));
        Self {
            reader,
            text,
            delimiter,
            record: Record::default(),
        }
    }

    /// Reads the next record, and gives its place in the text, with its line end.
    #[inline]
    pub(super) fn advance(&mut self) -> Option<Range<usize>> {
        let (before, cells) = (
            self.reader.position().byte() as usize,
            &mut self.record.cells,
        );
        // Flexible records from memory leave the reader no way to fail.
        if !self.reader.read_byte_record(cells).unwrap_or(false) {
            return None;
        }
        if self.delimiter == BLANKS {
            *cells = cells.iter().filter(|cell| !cell.is_empty()).collect();
        }
        let line_ends = self.text[before..]
            .iter()
            .take_while(|byte| matches!(byte, b'\r' | b'\n'));
        let end = self.reader.position().byte() as usize;
        let is_within_line_end = self.text[end - 1..].starts_with(b"\r\n");
        Some(before + line_ends.count()..end + usize::from(is_within_line_end))
    }
}

/// Whether a line starts as a comment does. `#N/A` or `#1` in a row of the table's width is a cell.
#[inline]
pub(super) fn is_commented(line: &[u8], cells: &ByteRecord, width: usize) -> bool {
    line.trim_ascii_start().starts_with(b"#")
        && (cells.len() < width
            || matches!(cells[0].trim_ascii(), [b'#'] | [b'#', b' ' | b'\t', ..]))
}

/// Refuses the lines of a record if their breaks seem to come from a stray quote.
#[cold]
pub(super) fn check_line_breaks(
    lines: &[u8],
    cells: &ByteRecord,
    delimiters: &[u8],
) -> Result<(), String> {
    let is_row = |line: &&[u8]| {
        let parts = line.split(|byte| delimiters.contains(byte));
        let parts =
            Vec::from_iter(parts.filter(|part| delimiters[0] != BLANKS || !part.is_empty()));
        parts.len() == cells.len()
            && parts
                .iter()
                .zip(cells)
                .all(|(part, cell)| !is_number(cell) || is_number(part))
    };
    let all = lines.trim_ascii_end().split(|&byte| byte == b'\n');
    let holds_rows = 2 * all.clone().filter(is_row).count() > all.count();
    if holds_rows || quotes::ends_quoted(lines, false, delimiters) {
        return Err(UNCLOSED_QUOTE.into());
    }
    Ok(())
}

pub(super) const UNCLOSED_QUOTE: &str =
    "a quote on this line is not closed, and takes in the rows below";
