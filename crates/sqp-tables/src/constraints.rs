//! Files of linear equalities, as rows of numbers.

use std::{collections::HashSet, path::Path};

use sqp_core::Matrix;

use crate::{
    DataError, Schema, WeightConstraints, cell,
    place::Place,
    table::{Layout, line_at, positions_by_name},
    tally::Tally,
    text::Text,
};

/// Reads a table with one row `a1,…,an,b` for each constraint aᵀx = b on `feature_count` weights.
///
/// It takes every spelling of a table that [`Reader`](crate::Reader) takes. For data from a file,
/// prefer [`Schema::read_constraints`](crate::Schema::read_constraints), which also matches names.
pub fn read_constraints(
    path: impl AsRef<Path>,
    feature_count: usize,
) -> Result<WeightConstraints, DataError> {
    read(path.as_ref(), feature_count, None)
}

pub(crate) fn read(
    path: &Path,
    n: usize,
    schema: Option<&Schema>,
) -> Result<WeightConstraints, DataError> {
    let names = schema.and_then(Schema::feature_names);
    let rows = read_rows(path, &whole_text(path, schema)?, n, names, schema)?;
    let (mut coefficients, mut right_side) = (Vec::new(), Vec::new());
    for row in rows.ok_or_else(|| is_empty(path))?.chunks(n + 1) {
        coefficients.extend_from_slice(&row[..n]);
        right_side.push(row[n]);
    }
    let matrix = Matrix::dense(right_side.len(), n, coefficients)
        .map_err(|error| DataError::in_file(path, None, error.to_string()))?;
    WeightConstraints::linear(matrix, right_side)
}

pub(crate) fn is_empty(path: &Path) -> DataError {
    DataError::in_file(path, None, "the file is empty: it has no constraints")
}

pub(crate) fn whole_text(path: &Path, schema: Option<&Schema>) -> Result<Vec<u8>, DataError> {
    let whole_file = |error: std::io::Error| DataError::in_file(path, None, error.to_string());
    let code_page = schema.map_or(Ok(None), Schema::code_page)?;
    let (mut text, mut whole) = (Text::open(path, code_page).map_err(whole_file)?, Vec::new());
    while let Some(chunk) = text.next_chunk().map_err(whole_file)? {
        whole.extend(chunk);
    }
    Ok(whole)
}

/// The rows `a1,…,an,b` one after the other; `None` if there are none.
pub(crate) fn read_rows(
    path: &Path,
    text: &[u8],
    n: usize,
    names: Option<&[String]>,
    schema: Option<&Schema>,
) -> Result<Option<Vec<f64>>, DataError> {
    let at = |offset| Place::in_file(path, line_at(text, offset));
    let Some(mut layout) =
        Layout::find(text, None, None).map_err(|(offset, cause)| at(offset).error(cause))?
    else {
        return Ok(None);
    };
    let (found, start) = (layout.width() - 1, layout.body_start());
    if found != n {
        let advice = advice_on_width(found, n, schema.and_then(Schema::index_base));
        return Err(at(start).error(format!(
            "the constraints have {} columns ({found} coefficients and a right-hand side), but the data have {n} features{advice}",
            found + 1
        )));
    }
    let order = column_order(&layout, names).map_err(|cause| at(layout.top()).error(cause))?;
    let parse = |layout: &Layout| {
        let (mut values, end) = (Vec::new(), Place::in_file(path, line_at(text, start) - 1));
        let mut tally = Tally {
            end,
            ..Tally::default()
        };
        tally.append(layout.parse_numbers(&text[start..], &order, &mut values));
        (values, tally)
    };
    let (mut values, mut tally) = parse(&layout);
    // The data's mark is only for doubt, as the two files may have been saved differently.
    if let (Err(_), Some(mark)) = (
        tally.marks.check(),
        schema.and_then(|schema| schema.decimal),
    ) {
        layout.spelling.decimal = Some(mark);
        (values, tally) = parse(&layout);
    }
    if let Some((place, cause)) = &tally.fault {
        return Err(place.error(cause));
    }
    tally.marks.check()?;
    Ok(Some(values))
}

/// LIBSVM text does not show features that are zero in every row, at either end.
fn advice_on_width(found: usize, n: usize, index_base: Option<u8>) -> String {
    let last = format!(
        "; if the data's last features are zero in every row, state the number of features (--features {found})"
    );
    match index_base {
        Some(1) if found > n => {
            last + "; if the indices start at a 0 that never occurs, state that (--index-base 0)"
        }
        Some(_) if found > n => last,
        _ => String::new(),
    }
}

/// Matches columns to the data's names, or else keeps their order unless the header belies it.
fn column_order(layout: &Layout, features: Option<&[String]>) -> Result<Vec<usize>, String> {
    let in_order = Vec::from_iter(0..layout.width());
    let Some(names) = layout.names() else {
        return Ok(in_order);
    };
    let header = lowercase(names);
    if let Some(features) = features {
        let positions = positions_by_name(names, features.iter().map(String::as_str));
        let Some(absent) = positions.iter().position(Option::is_none) else {
            let taken: HashSet<usize> = positions.iter().flatten().copied().collect();
            let right_side = in_order
                .into_iter()
                .filter(|column| !taken.contains(column));
            return Ok(positions.into_iter().flatten().chain(right_side).collect());
        };
        if is_partly_reordered(&lowercase(features), &header) {
            return Err(format!(
                "the header has names of the data's features in other places, but no column is named {}",
                cell::quoted(&features[absent])
            ));
        }
    }
    if is_out_of_order(&header) {
        return Err("the header is not in the order a1,…,an,b that the columns must have".into());
    }
    Ok(in_order)
}

fn lowercase(names: &[String]) -> Vec<String> {
    names.iter().map(|name| name.to_lowercase()).collect()
}

/// Whether most of `wanted` are in `found`, and some of those stand elsewhere.
fn is_partly_reordered(wanted: &[String], found: &[String]) -> bool {
    let known: HashSet<&String> = wanted.iter().collect();
    let shared: Vec<_> = found
        .iter()
        .enumerate()
        .filter(|(_, name)| known.contains(name))
        .collect();
    2 * shared.len() > wanted.len()
        && shared
            .iter()
            .any(|&(index, name)| wanted.get(index) != Some(name))
}

/// Whether the right-hand side is plainly not last, or names such as a1, a2, … do not count up.
fn is_out_of_order(header: &[String]) -> bool {
    let coefficients = &header[..header.len() - 1];
    let numbered: Vec<(&str, u64)> = header
        .iter()
        .filter_map(|name| split_number(name))
        .collect();
    let is_series = numbered.len() == coefficients.len()
        && numbered.iter().all(|(stem, _)| *stem == numbered[0].0);
    let is_right_side = |name: &String| name == "rhs" || is_series && name == "b";
    coefficients.iter().any(is_right_side) || is_series && !numbered.is_sorted()
}

fn split_number(name: &str) -> Option<(&str, u64)> {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    Some((stem, name[stem.len()..].parse().ok()?))
}
