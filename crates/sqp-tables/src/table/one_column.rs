//! Lines such as `1,5`, which could be one number or two.

use super::{
    heading::{Fault, Labels},
    records::SAMPLE_LINES,
};
use crate::{DecimalMark, Label, Response, cell, figure::Figure, text::content_lines};

/// Whether a table is one column with commas in its numbers. It is refused if that is in doubt.
pub(super) fn has_decimal_commas(
    head: &[u8],
    labels: Option<&Labels>,
    decimal: Option<DecimalMark>,
) -> Result<bool, Fault> {
    let Some(labels) =
        labels.filter(|labels| labels.known.is_none_or(|known| known.input_count() == 1))
    else {
        return Ok(false);
    };
    let lines = Vec::from_iter(content_lines(head).take(SAMPLE_LINES));
    let is_cell = |line: &&&[u8]| {
        let text = cell::text(line);
        cell::is_missing(&text) || Figure::parse(&text).is_some()
    };
    let (above, rows) =
        lines.split_at(lines.len() - lines.iter().rev().take_while(is_cell).count());
    let is_split = |line: &&[u8]| line.contains(&b',') && !line.starts_with(b"\"");
    let Some(first) = rows
        .iter()
        .copied()
        .find(is_split)
        .filter(|_| !above.iter().any(|line| line.contains(&b',')))
    else {
        return Ok(false);
    };
    let name = above.last().map(|line| cell::text(line));
    let known_names = labels.known.and_then(|known| known.feature_names());
    let is_known_name =
        (name.as_ref().zip(known_names)).is_some_and(|(name, known)| known.contains(name));
    let is_in_doubt = match (labels.known, name) {
        (None, name) => name.is_some_and(|name| !name.contains(' ')),
        _ if is_known_name => true,
        (Some(known), _) if known.response() == Response::Classes => !rows.iter().all(|line| {
            let label = line.rsplit(|&byte| byte == b',').next().unwrap_or_default();
            Label::parse(&cell::text(label)).is_ok_and(|label| known.has_class(&label))
        }),
        // Without a header, the rows may be like those of the fit's own file.
        (Some(_), name) => name.is_some() || known_names.is_some(),
    };
    match decimal {
        Some(DecimalMark::Comma) => Ok(true),
        Some(DecimalMark::Point) => Ok(is_known_name),
        None if is_in_doubt => Err((
            first.as_ptr().addr() - head.as_ptr().addr(),
            format!(
                "{} could be one number or two cells; --decimal comma reads it as one, and --decimal point as two",
                cell::quoted(&cell::text(first))
            ),
        )),
        None => Ok(false),
    }
}
