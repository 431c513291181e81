//! Weka's attribute-relation file format: declarations of the columns, and then their rows.

use std::{borrow::Cow, collections::HashSet};

use super::{
    heading::{Fault, Heading},
    records::Record,
};
use crate::{cell, levels::level_of};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Attribute {
    Numeric,
    /// The values in their order, and as a set.
    Nominal(Vec<String>, HashSet<String>),
    /// A string or a date, which is taken as in any other table.
    Text,
}

impl Attribute {
    /// The cell that a sparse row leaves out: zero, or the first value.
    pub(super) fn unwritten(&self) -> &[u8] {
        match self {
            Self::Nominal(levels, _) => levels.first().map_or(b"", |first| first.as_bytes()),
            _ => b"0",
        }
    }

    /// Says, as the end of a sentence, that a cell is not among the declared values.
    pub(super) fn check(&self, cell: &[u8]) -> Result<(), String> {
        let Self::Nominal(levels, set) = self else {
            return Ok(());
        };
        if cell.is_empty() || str::from_utf8(cell).is_ok_and(|text| set.contains(text)) {
            return Ok(());
        }
        match level_of(cell::text(cell)) {
            level if set.contains(&level) => Ok(()),
            level => Err(format!(
                "is {}, but its attribute declares {}",
                cell::quoted(&level),
                cell::listed(levels)
            )),
        }
    }
}

/// The lines that are neither empty nor comments, trimmed, each with the offset of its end.
fn statements(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let lines = text
        .split_inclusive(|&byte| byte == b'\n')
        .scan(0, |end, line| {
            *end += line.len();
            Some((*end, line.trim_ascii()))
        });
    lines.filter(|(_, line)| !matches!(line.first(), None | Some(b'%')))
}

/// What follows `keyword`, if the line starts with that.
fn after<'a>(keyword: &str, line: &'a [u8]) -> Option<&'a [u8]> {
    let (first, rest) = line.split_at_checked(keyword.len())?;
    let ends = !rest.first().is_some_and(u8::is_ascii_alphanumeric);
    (first.eq_ignore_ascii_case(keyword.as_bytes()) && ends).then(|| rest.trim_ascii())
}

pub(crate) fn is_arff(head: &[u8]) -> bool {
    let mut first = statements(head).take(2);
    first.any(|(_, line)| {
        after("@relation", line)
            .or(after("@attribute", line))
            .is_some()
    })
}

/// Reads the declarations.
pub(super) fn heading(head: &[u8]) -> Result<(Heading, Vec<Attribute>), Fault> {
    let (mut names, mut attributes, mut top) = (Vec::new(), Vec::new(), None);
    for (end, line) in statements(head) {
        let at = end - 1;
        if let Some(rest) = after("@attribute", line) {
            let (name, attribute) = attribute(rest).map_err(|cause| (at, cause))?;
            top.get_or_insert(at);
            names.push(name);
            attributes.push(attribute);
        } else if after("@data", line).is_some() {
            let heading = Heading {
                cells: 0..names.len(),
                has_row_names: false,
                header: Some((top.unwrap_or(at), names)),
                remarks: None,
                body_start: end,
            };
            return Ok((heading, attributes));
        } else if top.is_some() && after("@relation", line).is_none() {
            let found = cell::quoted(&cell::text(line));
            return Err((at, format!("expected @attribute or @data, found {found}")));
        }
    }
    Err((top.unwrap_or(0), "this ARFF file has no @data line".into()))
}

fn attribute(declaration: &[u8]) -> Result<(String, Attribute), String> {
    let (name, rest) = token(declaration, |byte| {
        byte.is_ascii_whitespace() || byte == b'{'
    })?;
    let (name, rest) = (cell::text(&name), rest.trim_ascii());
    if let Some(list) = rest.strip_prefix(b"{") {
        let mut levels = Vec::new();
        let blanks_separate = !has_bare_comma(list);
        for_each_value(list, Some(b'}'), blanks_separate, |level| {
            levels.push(cell::text(level))
        })?;
        let set = levels.iter().cloned().map(level_of).collect();
        return Ok((name, Attribute::Nominal(levels, set)));
    }
    let kind = token(rest, |byte| !byte.is_ascii_alphabetic())?.0;
    match &kind.to_ascii_lowercase()[..] {
        b"numeric" | b"real" | b"integer" => Ok((name, Attribute::Numeric)),
        b"string" | b"date" => Ok((name, Attribute::Text)),
        _ => Err(format!(
            "the attribute {} has the type {}; numeric, nominal, string and date ones are read",
            cell::quoted(&name),
            cell::quoted(&cell::text(rest))
        )),
    }
}

/// A value, and the text after it.
type Token<'a> = (Cow<'a, [u8]>, &'a [u8]);

/// A value in either kind of quotes, or else up to a byte that `ends` it. A bare `?` is missing, and so empty.
fn token(text: &[u8], ends: impl Fn(u8) -> bool) -> Result<Token<'_>, String> {
    let text = text.trim_ascii_start();
    let [quote @ (b'\'' | b'"'), inside @ ..] = text else {
        let end = text.iter().position(|&byte| ends(byte));
        let (value, rest) = text.split_at(end.unwrap_or(text.len()));
        let value = Some(value.trim_ascii()).filter(|&value| value != b"?");
        return Ok((value.unwrap_or_default().into(), rest));
    };
    let (mut value, mut rest) = (Vec::new(), inside);
    loop {
        rest = match rest {
            [] => return Err("a quote is not closed on this line".into()),
            [b'\\', escaped @ ..] => unescape(escaped, &mut value),
            [byte, after @ ..] if byte == quote => return Ok((value.into(), after)),
            [byte, after @ ..] => {
                value.push(*byte);
                after
            }
        };
    }
}

/// Appends what follows a backslash, which is as in Java, and gives the text after that.
fn unescape<'a>(text: &'a [u8], value: &mut Vec<u8>) -> &'a [u8] {
    let coded = |digits: Option<&[u8]>, radix| {
        char::from_u32(u32::from_str_radix(str::from_utf8(digits?).ok()?, radix).ok()?)
    };
    let octal = text
        .iter()
        .take(3)
        .take_while(|byte| (b'0'..=b'7').contains(byte))
        .count();
    let (character, length) = match text.first() {
        Some(b't') => (Some('\t'), 1),
        Some(b'n') => (Some('\n'), 1),
        Some(b'r') => (Some('\r'), 1),
        Some(b'u') => (coded(text.get(1..5), 16), 5),
        _ => (coded(text.get(..octal), 8), octal),
    };
    let (bytes, length) = match character {
        Some(character) => (character.to_string().into_bytes(), length),
        None => (Vec::from_iter(text.first().copied()), text.len().min(1)),
    };
    value.extend(bytes);
    &text[length..]
}

/// Whether a declaration has a comma between its values, which may then hold blanks without quotes.
fn has_bare_comma(mut list: &[u8]) -> bool {
    while let Ok((_, rest)) = token(list, |byte| {
        matches!(byte, b',' | b'}') || byte.is_ascii_whitespace()
    }) {
        match rest.trim_ascii_start() {
            [b',', ..] => return true,
            [] | [b'}', ..] => break,
            more => list = more,
        }
    }
    false
}

/// Visits values that commas or tabs separate, up to the end, a comment or the `closing` byte.
fn for_each_value(
    mut text: &[u8],
    closing: Option<u8>,
    blanks_separate: bool,
    mut visit: impl FnMut(&[u8]),
) -> Result<(), String> {
    let is_last = |byte: u8| byte == b'%' || Some(byte) == closing;
    let ends =
        |byte| matches!(byte, b',' | b'\t') || blanks_separate && byte == b' ' || is_last(byte);
    loop {
        let (value, after) = token(text, ends)?;
        visit(&value);
        text = match after.trim_ascii_start() {
            [b',', more @ ..] => more,
            [] => return Ok(()),
            [byte, ..] if is_last(*byte) => return Ok(()),
            more => more,
        };
    }
}

/// Visits each row of so many attributes with an offset in its line, and returns the first fault.
pub(super) fn for_each_record(
    text: &[u8],
    width: usize,
    visit: &mut dyn FnMut(usize, &Record) -> Result<(), String>,
) -> Result<(), Fault> {
    let mut record = Record::default();
    for (end, line) in statements(text).filter(|(_, line)| !cell::is_blank(line)) {
        let split = match line.strip_prefix(b"{") {
            Some(pairs) => sparse_row(pairs, width, &mut record),
            None => dense_row(line, width, &mut record),
        };
        split
            .and_then(|()| visit(end - 1, &record))
            .map_err(|cause| (end - 1, cause))?;
    }
    Ok(())
}

/// Blanks separate values too. Many files leave a value with blanks bare, so commas are tried first.
fn dense_row(line: &[u8], width: usize, record: &mut Record) -> Result<(), String> {
    record.sparse = None;
    for blanks_separate in [false, true] {
        record.cells.clear();
        for_each_value(line, None, blanks_separate, |value| {
            record.cells.push_field(value)
        })?;
        if record.cells.len() >= width {
            break;
        }
    }
    Ok(())
}

/// The cells of `{INDEX VALUE, …}`.
fn sparse_row(mut pairs: &[u8], width: usize, record: &mut Record) -> Result<(), String> {
    let columns = record.sparse.get_or_insert_default();
    columns.clear();
    record.cells.clear();
    loop {
        match pairs.trim_ascii_start() {
            [] => return Err("the row has no closing brace".into()),
            [b'}', rest @ ..] if matches!(rest.trim_ascii_start(), [] | [b'%', ..]) => {
                return Ok(());
            }
            [b'}', ..] => {
                return Err(
                    "the row goes on after its closing brace; put weights in a column".into(),
                );
            }
            [b',', rest @ ..] => pairs = rest,
            pair => {
                let (index, rest) = token(pair, |byte| byte.is_ascii_whitespace())?;
                let allowed = columns.last().map_or(0, |last| last + 1)..width;
                let column = str::from_utf8(&index)
                    .ok()
                    .and_then(|index| index.parse().ok());
                let Some(column) = column.filter(|column| allowed.contains(column)) else {
                    let found = cell::quoted(&cell::text(&index));
                    return Err(format!(
                        "expected increasing indices below {width}, found {found}"
                    ));
                };
                let value;
                (value, pairs) = token(rest, |byte| {
                    matches!(byte, b',' | b'}') || byte.is_ascii_whitespace()
                })?;
                columns.push(column);
                record.cells.push_field(&value);
            }
        }
    }
}
