//! Gives each column of a table its role: as chosen, as declared, or by what its first rows hold.

use super::{
    arff::Attribute,
    identifiers,
    layout::{Layout, Look, SAMPLE_ROWS},
    records::Record,
};
use crate::{
    cell,
    column::{Choice, Choices, Column, Columns, Role},
    levels::Levels,
    place::Place,
};

pub(super) struct Assignment {
    pub(super) columns: Columns,
    pub(super) warnings: Vec<String>,
    /// Whether a column's role is open, because the head of the file has nothing in it.
    pub(super) has_empty_column: bool,
}

pub(super) fn assign(
    layout: &Layout,
    head: &[u8],
    sample: &[Record],
    choices: &Choices,
) -> Result<Assignment, String> {
    let find = |choice: &Choice| choice.find(layout.names(), layout.width());
    let kept: Vec<usize> = choices.kept.iter().map(find).collect::<Result<_, _>>()?;
    let mut columns = Columns {
        groups: choices.groups.iter().map(find).collect::<Result<_, _>>()?,
        ..Columns::default()
    };
    let (mut warnings, mut empty) = (Vec::new(), Vec::new());
    let observations = identifiers::observations(sample);
    for (position, chosen) in chosen_roles(layout, choices)?.into_iter().enumerate() {
        let name = layout.names().map(|names| names[position].clone());
        let mut column = Column::new(name, chosen.unwrap_or(Role::Number));
        let cells = observations
            .iter()
            .map(|record| layout.cell(record, position));
        let may_identify = chosen.is_none() && !kept.contains(&position);
        match layout.attribute(position) {
            _ if chosen.is_some() => {}
            Attribute::Nominal(levels, _) => column.role = nominal_role(levels),
            _ if may_identify && identifiers::is_identifier(&column, cells.clone()) => {
                column.role = Role::Dropped;
                columns.identifiers.push(position);
            }
            Attribute::Numeric => {}
            Attribute::Text => {
                match apparent_role(sample.iter().map(|record| layout.cell(record, position))) {
                    Some(role) => column.role = role,
                    None => empty.push(position),
                }
            }
        }
        if may_identify && column.role == Role::Number {
            warnings.extend(identifiers::warning(&column, position, cells));
        }
        columns.all.push(column);
    }
    let mut has_empty_column = false;
    for (&position, cells) in empty.iter().zip(first_filled_cells(layout, head, &empty)) {
        match apparent_role(cells.iter().map(Vec::as_slice)) {
            Some(role) => columns.all[position].role = role,
            None => {
                has_empty_column = true;
                // A spreadsheet's spacer.
                if identifiers::is_unnamed(&columns.all[position]) {
                    columns.all[position].role = Role::Dropped;
                }
            }
        }
    }
    let stated: Vec<usize> = choices
        .categories
        .iter()
        .map(find)
        .collect::<Result<_, _>>()?;
    let is_guessed = |at: &usize| {
        columns.all[*at].role == Role::Category
            && *layout.attribute(*at) == Attribute::Text
            && !stated.contains(at)
    };
    columns.guessed = (0..layout.width()).filter(is_guessed).collect();
    Ok(Assignment {
        columns,
        warnings,
        has_empty_column,
    })
}

/// For columns that start late, what the rest of the head holds.
fn first_filled_cells(layout: &Layout, head: &[u8], columns: &[usize]) -> Vec<Vec<Vec<u8>>> {
    let mut filled = vec![Vec::new(); columns.len()];
    layout.look_ahead(head, |record, look| {
        for (cells, &column) in filled.iter_mut().zip(columns) {
            let cell = layout.cell(record, column);
            if look == Look::Plain
                && cells.len() < SAMPLE_ROWS
                && !cell::is_absent_word(&cell::text(cell))
            {
                cells.push(cell.to_vec());
            }
        }
        filled.iter().any(|cells| cells.len() < SAMPLE_ROWS)
    });
    filled
}

fn chosen_roles(layout: &Layout, choices: &Choices) -> Result<Vec<Option<Role>>, String> {
    let find = |choice: &Choice| choice.find(layout.names(), layout.width());
    let name = |column: usize| layout.names().map(|names| names[column].clone());
    let mut chosen = vec![None; layout.width()];
    let choices_by_role = [
        (
            Role::Label,
            "the label",
            std::slice::from_ref(&choices.label),
        ),
        (Role::Weights, "the weights", choices.weights.as_slice()),
        (Role::Exposure, "the exposure", choices.exposure.as_slice()),
        (Role::Dropped, "dropped", &choices.dropped),
        (Role::Category, "a category", &choices.categories),
    ];
    for (role, purpose, choices) in choices_by_role {
        for choice in choices {
            let column = find(choice)?;
            match *chosen[column].get_or_insert((role, purpose)) {
                (earlier, _) if earlier == role => {}
                (Role::Weights | Role::Exposure, _) if role == Role::Dropped => {}
                (earlier, first_purpose) => {
                    let column = Column::new(name(column), role).argument(column);
                    let hint = if earlier == Role::Label {
                        "; --label chooses another label"
                    } else {
                        ""
                    };
                    return Err(format!(
                        "column {column} cannot be both {first_purpose} and {purpose}{hint}"
                    ));
                }
            }
        }
    }
    Ok(chosen.into_iter().map(|chosen| Some(chosen?.0)).collect())
}

fn nominal_role(levels: &[String]) -> Role {
    let is_two_valued = levels
        .iter()
        .all(|level| level == "0" || level == "1" || cell::truth(level).is_some());
    if is_two_valued {
        Role::Truth
    } else {
        Role::Category
    }
}

/// `None` if every cell is missing.
fn apparent_role<'a>(cells: impl Iterator<Item = &'a [u8]> + Clone) -> Option<Role> {
    let is_plain_number =
        |cell: &[u8]| fast_float2::parse::<f64, _>(cell.trim_ascii()).is_ok_and(f64::is_finite);
    if cells.clone().next().is_some() && cells.clone().all(is_plain_number) {
        return Some(Role::Number);
    }
    let (mut levels, mut truths, mut count) = (Levels::default(), 0, 0);
    for text in cells
        .map(cell::text)
        .filter(|text| !cell::is_absent_word(text))
    {
        count += 1;
        truths += usize::from(cell::truth(&text).is_some());
        let code = levels.enter(text, Place::default);
        levels.seen[code as usize].count += 1;
    }
    match levels.are_words() {
        _ if count == 0 => None,
        _ if 2 * truths > count => Some(Role::Truth),
        true => Some(Role::Category),
        false => Some(Role::Number),
    }
}
