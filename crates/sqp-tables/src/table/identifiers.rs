//! Columns that only tell the rows apart, and so are no features.

use std::collections::HashSet;

use super::{cells::caption_of, records::Record};
use crate::{cell, column::Column};

/// What pandas and R call a table's index, without punctuation.
const INDEX_NAMES: &str = "rownames rowname unnamed0 unnamed0level0";
/// Names that could also be a quantity's, so that the column must count the rows.
const COUNTER_NAMES: &str = "index idx row rownum rownumber no nr sno srno serial serialno obs observation record level0 case";
/// Fewer rows than this can differ by chance.
const FEWEST_ROWS: usize = 3;
/// A column without a telling name must count this far to get a warning.
const LONG_COUNT: usize = 20;

/// The sample without the rows that may be totals.
pub(super) fn observations(sample: &[Record]) -> Vec<&Record> {
    sample
        .iter()
        .filter(|record| caption_of(record).is_none())
        .collect()
}

fn filled<'a>(cells: impl Iterator<Item = &'a [u8]>) -> impl Iterator<Item = String> {
    cells.map(cell::text).filter(|text| !text.is_empty())
}

/// How many cells there are, if each is a whole number and one more than the last.
fn counted<'a>(cells: impl Iterator<Item = &'a [u8]>) -> Option<usize> {
    let (mut last, mut count) = (None, 0);
    for text in filled(cells) {
        let number = cell::number(&text).filter(|number| number.fract() == 0.0)?;
        last.replace(number)
            .is_none_or(|last| number == last + 1.0)
            .then_some(())?;
        count += 1;
    }
    Some(count)
}

/// Whether the name is `id`, or ends in it as `user_id` and `PassengerId` do.
fn is_id(name: &str) -> bool {
    let Some((stem, id)) = name.split_at_checked(name.len().saturating_sub(2)) else {
        return false;
    };
    let starts_word = !stem.ends_with(char::is_alphabetic)
        || stem.ends_with(char::is_lowercase) && id.starts_with('I');
    id.eq_ignore_ascii_case("id") && starts_word
}

pub(super) fn is_identifier<'a>(column: &Column, cells: impl Iterator<Item = &'a [u8]>) -> bool {
    let Some(name) = column.name.as_deref() else {
        return false;
    };
    let letters = name
        .to_lowercase()
        .replace(|c: char| !c.is_alphanumeric(), "");
    let is_among = |names: &str| names.split(' ').any(|name| name == letters);
    // Each round through pandas adds one: `Unnamed: 0.1` and so on. `...1` is readr's.
    let is_index = is_among(INDEX_NAMES) || name.starts_with("Unnamed: 0.") || name == "...1";
    if is_index || is_id(name) {
        let (mut seen, mut last) = (HashSet::new(), None);
        let is_key = |text: String| {
            let number = cell::number(&text);
            // Tables that were joined end to end each count from the start.
            let goes_on = std::mem::replace(&mut last, number)
                .zip(number)
                .is_some_and(|(last, number)| number == last + 1.0 || number <= 1.0 && last > 1.0);
            number.is_none_or(|number| number.fract() == 0.0)
                && (seen.insert(text) || is_index && goes_on)
        };
        return filled(cells).all(is_key) && seen.len() >= if is_index { 1 } else { FEWEST_ROWS };
    }
    (letters.is_empty() || is_among(COUNTER_NAMES))
        && counted(cells).is_some_and(|count| count >= FEWEST_ROWS)
}

/// Whether a column has no name but the one that pandas makes up.
pub(super) fn is_unnamed(column: &Column) -> bool {
    column
        .name
        .as_deref()
        .is_some_and(|name| name.is_empty() || name.starts_with("Unnamed: "))
}

/// A column of any other name that counts the rows may be a time, so it stays a feature.
pub(super) fn warning<'a>(
    column: &Column,
    position: usize,
    cells: impl Iterator<Item = &'a [u8]> + Clone,
) -> Option<String> {
    cells
        .clone()
        .next()
        .filter(|first| matches!(first.trim_ascii(), b"0" | b"1"))?;
    counted(cells).filter(|&count| count >= LONG_COUNT)?;
    let name = column.argument(position);
    Some(format!(
        "column {name} counts the rows, and is fitted as a trend; --drop {name} leaves it out"
    ))
}
