//! Finds the columns of an earlier table in a later one.

use std::collections::{HashMap, HashSet};

use super::{layout::Layout, records::Record};
use crate::{
    Label, Response, Schema, cell,
    column::{Column, Role},
};

/// The position of each wanted name. Letter case counts only where it tells two names apart.
pub(crate) fn positions_by_name<'a>(
    names: &[String],
    wanted: impl Iterator<Item = &'a str>,
) -> Vec<Option<usize>> {
    let mut exact: HashMap<&str, Vec<usize>> = HashMap::new();
    for (position, name) in names.iter().enumerate().rev() {
        exact.entry(name).or_default().push(position);
    }
    let mut lower: HashMap<String, usize> = names
        .iter()
        .map(|name| name.to_lowercase())
        .zip(0..)
        .collect();
    if lower.len() < names.len() {
        lower.clear();
    }
    let mut taken = HashSet::new();
    let find = |name: &str| {
        let same = exact.get_mut(name).and_then(Vec::pop);
        let found = same.or_else(|| lower.get(&name.to_lowercase()).copied());
        found.filter(|&position| taken.insert(position))
    };
    wanted.map(find).collect()
}

/// The schema's columns, each with its position in this table. Those that are no input may have none.
pub(super) fn locate(
    layout: &Layout,
    sample: &[Record],
    schema: &Schema,
    needs_label: bool,
) -> Result<Vec<(Column, Option<usize>)>, String> {
    let (width, inputs) = (layout.width(), schema.input_count());
    let misfit = || {
        let label = if needs_label {
            "and a label"
        } else {
            "and perhaps a label"
        };
        format!("expected {inputs} features {label}, found {width} columns")
    };
    if width < inputs && schema.feature_names().is_none() {
        return Err(misfit());
    }
    let columns = schema.table_columns();
    let positions = match layout
        .names()
        .filter(|_| columns.iter().any(|column| column.name.is_some()))
    {
        Some(names) => by_name(names, &columns, |column, is_in_place| {
            let label = |record| Label::parse(&cell::text(layout.cell(record, column))).ok();
            let mut fit = sample
                .iter()
                .filter_map(label)
                .map(|label| match schema.response() {
                    Response::Classes => schema.has_class(&label),
                    _ => is_in_place && !label.is_word(),
                });
            if is_in_place {
                fit.any(|fits| fits)
            } else {
                fit.all(|fits| fits)
            }
        })?,
        None => by_position(width, &columns).ok_or_else(misfit)?,
    };
    let located = Vec::from_iter(columns.into_iter().zip(positions));
    match located
        .iter()
        .any(|(column, at)| column.role == Role::Label && at.is_none())
    {
        true if needs_label => Err(misfit()),
        _ => Ok(located),
    }
}

fn by_name(
    names: &[String],
    columns: &[Column],
    holds_labels: impl Fn(usize, bool) -> bool,
) -> Result<Vec<Option<usize>>, String> {
    let wanted = columns
        .iter()
        .map(|column| column.name.as_deref().unwrap_or_default());
    let mut positions = positions_by_name(names, wanted.clone());
    let mut repeats: HashMap<&str, isize> = HashMap::new();
    names
        .iter()
        .for_each(|name| *repeats.entry(name).or_default() += 1);
    wanted
        .clone()
        .for_each(|name| *repeats.entry(name).or_default() -= 1);
    for ((column, name), position) in columns.iter().zip(wanted).zip(&positions) {
        let cause = match position {
            None if column.role.is_needed() => "no column is named",
            Some(_) if repeats[name] > 0 => "several columns are named",
            _ => continue,
        };
        return Err(format!(
            "the columns differ from the model's: {cause} {}",
            cell::quoted(name)
        ));
    }
    // A label may have another name, if its cells bear that out; in its old place, a few will do.
    let taken: HashSet<usize> = positions.iter().flatten().copied().collect();
    let others = Vec::from_iter((0..names.len()).filter(|position| !taken.contains(position)));
    let label = columns.iter().position(|column| column.role == Role::Label);
    if let (Some(label), &[other]) = (label, &others[..])
        && positions[label].is_none()
        && holds_labels(other, other == label)
    {
        positions[label] = Some(other);
    }
    Ok(positions)
}

/// The table has all the columns, all but the label, or the inputs alone.
fn by_position(width: usize, columns: &[Column]) -> Option<Vec<Option<usize>>> {
    let selections: [fn(Role) -> bool; 3] = [|_| true, |role| role != Role::Label, Role::is_needed];
    let count = |is_there: &fn(Role) -> bool| {
        columns
            .iter()
            .filter(|column| is_there(column.role))
            .count()
    };
    let is_there = selections
        .into_iter()
        .find(|is_there| count(is_there) == width)?;
    let mut positions = 0..;
    Some(
        columns
            .iter()
            .map(|column| is_there(column.role).then(|| positions.next())?)
            .collect(),
    )
}
