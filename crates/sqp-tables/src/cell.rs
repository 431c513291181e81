//! What one cell or token says: a number, a word or nothing.

use std::borrow::Cow;

use encoding_rs::WINDOWS_1252;

/// What statistics programs and spreadsheets write for a missing value.
const MISSING: [&str; 9] = ["", "na", "n/a", "#n/a", "null", "<na>", "?", "-", "."];

/// The end of a message about a missing cell.
pub(crate) const SKIPPING_HELPS: &str = "; --skip-missing leaves such rows out";

/// The cell without padding or quotes. Bytes that are not UTF-8 are Windows-1252.
pub(crate) fn text(cell: &[u8]) -> String {
    let text = match str::from_utf8(cell) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => WINDOWS_1252.decode_without_bom_handling(cell).0,
    };
    // Besides spaces: a byte-order mark, a zero-width space and the end-of-file mark of DOS.
    let text = text.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}')
    });
    let unquoted = text
        .strip_prefix('"')
        .and_then(|text| text.strip_suffix('"'));
    let text = unquoted.map_or(text, str::trim);
    match text.contains('\r') {
        true => text.replace("\r\n", "\n"),
        false => text.to_owned(),
    }
}

#[inline]
pub(crate) fn is_blank(cell: &[u8]) -> bool {
    !matches!(cell.first(), Some(b'#'..=b'~')) && text(cell).is_empty()
}

pub(crate) fn is_missing(text: &str) -> bool {
    MISSING
        .iter()
        .any(|marker| marker.eq_ignore_ascii_case(text))
}

/// Whether a cell that should hold a number is missing, as NumPy's `nan` is too.
pub(crate) fn is_absent(text: &str) -> bool {
    is_missing(text) || text.eq_ignore_ascii_case("nan")
}

/// Whether a cell that may hold a word is missing: `-` is a word, the opposite of `+`.
pub(crate) fn is_absent_word(text: &str) -> bool {
    text != "-" && is_absent(text)
}

/// 1 for True and 0 for False, in any letter case.
pub(crate) fn truth(text: &str) -> Option<f64> {
    let words = [("false", 0.0), ("true", 1.0)];
    let found = words
        .into_iter()
        .find(|(word, _)| word.eq_ignore_ascii_case(text));
    found.map(|(_, value)| value)
}

/// The number that `text` spells with a decimal point or a decimal comma. It may not be finite.
pub(crate) fn number(text: &str) -> Option<f64> {
    if let Ok(number) = fast_float2::parse(text) {
        return Some(number);
    }
    let text = ungrouped(text);
    if text.ends_with(',') {
        return None;
    }
    fast_float2::parse(text.replace('\u{2212}', "-").replace(',', ".")).ok()
}

/// The text without thousands separators that can be nothing else: blanks, apostrophes, or one
/// decimal mark in a number that goes on with the other.
pub(crate) fn ungrouped(text: &str) -> Cow<'_, str> {
    let (whole, fraction) = match text.rfind(['.', ',']) {
        Some(mark) => text.split_at(mark),
        None => (text, ""),
    };
    let is_separator =
        |&c: &char| ".,'’ \u{a0}\u{202f}\u{2009}".contains(c) && !fraction.starts_with(c);
    match whole.chars().find(is_separator) {
        Some(separator) if is_grouped(whole, separator) => {
            (whole.replace(separator, "") + fraction).into()
        }
        _ => text.into(),
    }
}

/// Whether this is a whole number with `separator` between its thousands, as 12,345.
pub(crate) fn is_grouped(text: &str, separator: char) -> bool {
    let is_group = |(index, group): (usize, &str)| {
        let fits = if index == 0 {
            (1..=3).contains(&group.len()) && !group.starts_with('0')
        } else {
            group.len() == 3
        };
        fits && group.bytes().all(|byte| byte.is_ascii_digit())
    };
    let digits = text.trim_start_matches(['+', '-', '\u{2212}']);
    digits.split(separator).enumerate().all(is_group)
}

/// Says why `text` is no finite number, as the end of a sentence.
pub(crate) fn why_not_a_number(text: &str) -> String {
    let is_separator = |c: char| matches!(c, ',' | '.' | '\'' | '’') || c.is_whitespace();
    match number(text) {
        _ if text.is_empty() => "is missing".into(),
        _ if is_missing(text) => format!("is missing ({})", quoted(text)),
        Some(number) if !number.is_finite() => format!("is not finite ({})", quoted(text)),
        None if text.matches(is_separator).count() > 1
            && number(&text.replace(is_separator, "")).is_some() =>
        {
            format!(
                "is not a number ({}); write numbers without thousands separators",
                quoted(text)
            )
        }
        _ => format!("is not a number ({})", quoted(text)),
    }
}

/// A user's text for a message: short, and with control characters escaped.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// The first of some names, for a message.
pub(crate) fn listed(names: &[String]) -> String {
    let shown: Vec<String> = names.iter().take(12).map(|name| quoted(name)).collect();
    shown.join(", ")
        + if names.len() > shown.len() {
            ", …"
        } else {
            ""
        }
}
