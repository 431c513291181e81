//! Tells the line ends of a table from the line breaks in its quoted cells.

use std::borrow::Cow;

/// Whether whole lines end inside a quoted cell, given whether they begin in one.
///
/// Quotes in pairs change nothing. An odd one at the start of a cell opens it, or closes an open
/// cell. One anywhere else leaves no cell open, so the search goes back no further than that.
pub(crate) fn ends_quoted(lines: &[u8], begins_quoted: bool, delimiters: &[u8]) -> bool {
    let (mut rest, mut flips) = (lines, false);
    while let Some(last) = memchr::memrchr(b'"', rest) {
        let before = rest[..last].iter().rposition(|&byte| byte != b'"');
        rest = &rest[..before.map_or(0, |before| before + 1)];
        match rest.last() {
            _ if (last - rest.len()) % 2 == 1 => {}
            Some(byte) if !b"\r\n".contains(byte) && !delimiters.contains(byte) => return flips,
            _ => flips = !flips,
        }
    }
    begins_quoted != flips
}

/// The text with blanks for the line breaks in quotes, before its delimiter is known.
pub(crate) fn unbroken(head: &[u8]) -> Cow<'_, [u8]> {
    let (mut text, mut breaks, mut end) = (Cow::Borrowed(head), Vec::new(), 0);
    for line in head.split_inclusive(|&byte| byte == b'\n') {
        end += line.len();
        if ends_quoted(line, !breaks.is_empty(), b",;|\t ") {
            breaks.push(end - 1);
        } else {
            breaks.drain(..).for_each(|at| text.to_mut()[at] = b' ');
        }
    }
    text
}
