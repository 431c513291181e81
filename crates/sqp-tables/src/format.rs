//! Tells LIBSVM text from a table by its content.

use std::path::Path;

use crate::{cell, quotes, table};

/// Whether more of the first lines look like LIBSVM than like a table. A tie goes to a table if
/// one is expected, or if the name says so.
pub(crate) fn is_libsvm(path: &Path, head: &[u8], is_table_expected: bool) -> bool {
    if table::is_arff(head) {
        return false;
    }
    let (mut libsvm, mut table) = (0, 0);
    for line in table::sample_lines(&quotes::unbroken(head)) {
        let line = line.split(|&byte| byte == b'#').next().unwrap_or(line);
        let mut tokens = line
            .split(u8::is_ascii_whitespace)
            .filter(|token| !token.is_empty());
        match (tokens.next(), tokens.next()) {
            (Some(first), _) if is_pair(first) && !has_delimiter(first) => libsvm += 1,
            (Some(first), Some(second)) if is_pair(second) && !is_time_of_day(first, second) => {
                libsvm += 1
            }
            (_, Some(_)) => table += 1,
            _ if has_delimiter(line) => table += 1,
            _ => {}
        }
    }
    let name = path
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .to_ascii_lowercase();
    let is_named_table = name
        .split('.')
        .skip(1)
        .any(|part| matches!(part, "csv" | "tsv"));
    libsvm > table || libsvm == table && !(is_named_table || is_table_expected)
}

fn has_delimiter(text: &[u8]) -> bool {
    text.iter().any(|byte| b",;|".contains(byte))
}

/// Whether what looks like a label and a pair is rather a date and a time, as in `2024-05-01 12:30,7`.
fn is_time_of_day(first: &[u8], second: &[u8]) -> bool {
    has_delimiter(second) && cell::number(&cell::text(first)).is_none()
}

fn is_pair(token: &[u8]) -> bool {
    let mut parts = token.split(|&byte| byte == b':');
    let is_index = |index: &[u8]| {
        index == b"qid"
            || index
                .iter()
                .all(|byte| byte.is_ascii_digit() || b"+-".contains(byte))
    };
    parts.next().is_some_and(is_index) && parts.count() == 1
}
