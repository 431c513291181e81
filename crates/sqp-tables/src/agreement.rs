//! The schema of a whole file, or its first fault, from the tally of all its rows.

use std::collections::HashSet;

use crate::{
    DataError, Dataset, Label, Reader, Response, Schema, cell,
    column::{Column, Columns, Role},
    encoding,
    place::Place,
    tally::Tally,
};

/// Above this, an index larger than the number of entries in the file is taken for a mistake.
const PLAUSIBLE_WIDTH: usize = 1 << 24;

pub(crate) fn agree(reader: &Reader, tally: &Tally) -> Result<Schema, DataError> {
    refuse_unknown_classes(reader.known.as_ref(), &tally.classes)
        .map_err(|error| with_label_column(error, tally))?;
    if let Some((place, cause)) = &tally.fault {
        return Err(place.error(cause));
    }
    tally.marks.check()?;
    tally.ledger.check()?;
    if tally.row_count == 0 {
        return Err(tally.end.file_error(match tally.left_out.missing {
            0 => "the file is empty: it has no rows of data".into(),
            count => format!(
                "all {count} rows have a missing cell; --drop leaves out a column that has many"
            ),
        }));
    }
    let table = common_columns(&tally.files)?;
    let mut schema = match (&reader.known, table) {
        (Some(known), Some((_, columns))) => {
            refuse_unknown_levels(columns, tally)?;
            return Ok(Schema {
                index_base: None,
                ..known.clone()
            });
        }
        (Some(known), None) => {
            let index_base = Some(libsvm_width(reader, tally)?.1);
            return Ok(Schema {
                index_base,
                ..known.clone()
            });
        }
        (None, Some((place, columns))) => {
            table_schema(reader, place, with_levels(columns, tally)?)?
        }
        (None, None) => {
            let (width, base) = libsvm_width(reader, tally)?;
            Schema {
                index_base: Some(base),
                ..bare_schema(reader, width)
            }
        }
    };
    if schema.response == Response::Classes {
        let (lesser, greater) = two_classes(&tally.classes, tally.table())
            .map_err(|error| with_label_column(error, tally))?;
        let [negative, positive] =
            with_positive_last([lesser, greater], reader.positive.as_deref())
                .map_err(|cause| tally.end.file_error(cause))?;
        (schema.negative_label, schema.positive_label) = (Some(negative), Some(positive));
    }
    Ok(schema)
}

fn bare_schema(reader: &Reader, feature_count: usize) -> Schema {
    Schema {
        feature_count,
        positive_label: None,
        negative_label: None,
        index_base: None,
        feature_names: None,
        label_name: None,
        label_position: None,
        encoding: reader
            .encoding
            .filter(|&stated| encoding::is_code_page(stated))
            .map(|page| page.name().into()),
        decimal: reader.rules.decimal,
        response: reader.rules.response,
        columns: None,
        skip_missing: reader.rules.skips_missing,
    }
}

fn table_schema(reader: &Reader, top: &Place, columns: Vec<Column>) -> Result<Schema, DataError> {
    let names = Vec::from_iter(
        columns
            .iter()
            .enumerate()
            .flat_map(|(at, column)| column.feature_names(at)),
    );
    if let Some(stated) = reader.feature_count.filter(|&stated| stated != names.len()) {
        let found = names.len() + 1;
        return Err(top.error(format!(
            "expected {stated} features and a label, found {found} columns"
        )));
    }
    if names.is_empty() {
        return Err(top.error(
            "no feature is left: each column is dropped, only numbers the rows (--keep fits such a one), or is a category of one level",
        ));
    }
    let label = columns.iter().position(|column| column.role == Role::Label);
    let label_name = label.and_then(|at| columns[at].name.clone());
    let is_plain = columns.iter().all(|column| {
        matches!(column.role, Role::Number | Role::Label) && column.name.as_deref() != Some("")
    });
    let schema = bare_schema(reader, names.len());
    Ok(Schema {
        feature_names: label_name.as_ref().map(|_| names),
        label_name,
        label_position: label,
        columns: (!is_plain).then_some(columns),
        ..schema
    })
}

/// The columns, with the sorted levels of each category.
fn with_levels(columns: &Columns, tally: &Tally) -> Result<Vec<Column>, DataError> {
    let mut all = columns.all.clone();
    let categories = all
        .iter_mut()
        .enumerate()
        .filter(|(_, column)| column.role == Role::Category);
    for ((at, column), levels) in categories.zip(&tally.levels) {
        if let Some((place, doubt)) = levels
            .doubt(tally.row_count)
            .filter(|_| columns.guessed.contains(&at))
        {
            let name = column.argument(at);
            return Err(place.error(format!(
                "column {name} {doubt}; --drop {name} leaves it out, and --category {name} makes it a category all the same"
            )));
        }
        column.levels = levels.sorted();
    }
    Ok(all)
}

fn refuse_unknown_levels(columns: &Columns, tally: &Tally) -> Result<(), DataError> {
    let categories = columns
        .all
        .iter()
        .enumerate()
        .filter(|(_, column)| column.role == Role::Category);
    let unknown = categories
        .zip(&tally.levels)
        .filter_map(|((at, column), levels)| {
            let known: HashSet<&String> = column.levels.iter().collect();
            let level = levels
                .seen
                .iter()
                .find(|level| !known.contains(&level.name))?;
            Some((level, at, column))
        });
    match unknown.min_by_key(|(level, ..)| level.place.line) {
        Some((level, at, column)) => Err(level.place.error(format!(
            "column {} has the level {}, which the fit has not seen; it knows {}",
            column.argument(at),
            cell::quoted(&level.name),
            cell::listed(&column.levels)
        ))),
        None => Ok(()),
    }
}

/// Puts the class that `positive` names, if it names one, second.
fn with_positive_last(
    [lesser, greater]: [Label; 2],
    positive: Option<&str>,
) -> Result<[Label; 2], String> {
    let Some(name) = positive else {
        return Ok([lesser, greater]);
    };
    let wanted = Label::parse(name).ok();
    let likeness = |label: &Label| {
        (
            Some(label) == wanted.as_ref(),
            label.to_string().to_lowercase() == name.to_lowercase(),
        )
    };
    match likeness(&lesser).cmp(&likeness(&greater)) {
        std::cmp::Ordering::Less => Ok([lesser, greater]),
        std::cmp::Ordering::Greater => Ok([greater, lesser]),
        std::cmp::Ordering::Equal => Err(format!(
            "the positive class {} is neither of the labels, {} and {}",
            cell::quoted(name),
            lesser.quoted(),
            greater.quoted()
        )),
    }
}

/// In a table, the usual cause of strange labels is that they are in another column.
fn with_label_column(error: DataError, tally: &Tally) -> DataError {
    let Some((columns, at)) = tally
        .table()
        .and_then(|columns| Some((columns, columns.label_position()?)))
    else {
        return error;
    };
    let name = columns.all[at].name.as_deref().map(cell::quoted);
    let column = name.unwrap_or_else(|| (at + 1).to_string());
    error.with_remark(&format!(
        "the labels were taken from column {column}; `fit --label` chooses another"
    ))
}

fn refuse_unknown_classes(
    known: Option<&Schema>,
    classes: &[(Place, Label)],
) -> Result<(), DataError> {
    if let Some(known) = known
        && let Some((place, label)) = classes.iter().find(|(_, label)| !known.has_class(label))
    {
        let [label, negative, positive] =
            [label, known.negative_label(), known.positive_label()].map(Label::quoted);
        return Err(place.error(format!(
            "the label {label} is neither of the model's classes, {negative} and {positive}"
        )));
    }
    let [a, b, c, ..] = classes else {
        return Ok(());
    };
    // A word among numbers is the likelier mistake, wherever it stands.
    let (odd, others) = match [a, b, c].map(|(_, label)| label.is_word()) {
        [first, second, third] if second == third && first != second => (a, [b, c]),
        [first, second, third] if first == third && first != second => (b, [a, c]),
        _ => (c, [a, b]),
    };
    let [first, second] =
        others.map(|(place, label)| format!("{} ({})", label.quoted(), place.seen_from(&odd.0)));
    Err(odd.0.error(format!(
        "the label {} is a third class, after {first} and {second}; there must be two, unless --loss is squared or poisson",
        odd.1.quoted()
    )))
}

/// The lesser and the greater label.
fn two_classes(
    classes: &[(Place, Label)],
    columns: Option<&Columns>,
) -> Result<(Label, Label), DataError> {
    let [(place, first), (other_place, second)] = classes else {
        let (place, label) = &classes[0];
        return Err(place.file_error(format!(
            "there is only one class: every label is {}",
            label.quoted()
        )));
    };
    // In LIBSVM text a stray word is a row without features, and must not pass for a class.
    if columns.is_none() && first.is_word() != second.is_word() {
        let (place, word) = if first.is_word() {
            (place, first)
        } else {
            (other_place, second)
        };
        return Err(place.error(format!(
            "the label {} is not a number, as the others are",
            word.quoted()
        )));
    }
    let (first, second) = (first.clone(), second.clone());
    Ok(if first.order(&second).is_lt() {
        (first, second)
    } else {
        (second, first)
    })
}

/// The columns that all files share; `None` if all are LIBSVM text.
fn common_columns(
    files: &[(Place, Option<Columns>)],
) -> Result<Option<(&Place, &Columns)>, DataError> {
    let Some((place, columns)) = files.first() else {
        return Ok(None);
    };
    if let Some((other, _)) = files.iter().find(|(_, other)| other != columns) {
        return Err(other.error(format!(
            "the format, the width, the header or what a column holds differs from that of {}; --category states which columns are categories",
            place.file()
        )));
    }
    Ok(columns.as_ref().map(|columns| (place, columns)))
}

/// The number of features and the index base.
fn libsvm_width(reader: &Reader, tally: &Tally) -> Result<(usize, u8), DataError> {
    let base = reader
        .index_base
        .unwrap_or(u8::from(tally.zero_index.is_none()));
    if let (1, Some(place)) = (base, &tally.zero_index) {
        return Err(place.error("there is an index 0, but indices start at 1"));
    }
    let Some((place, index)) = &tally.largest_index else {
        let stated = reader.feature_count.map(|count| (count, base));
        return stated.ok_or_else(|| tally.end.file_error("no row has a feature"));
    };
    let needed = *index as usize + 1 - usize::from(base);
    match reader.feature_count {
        Some(stated) if needed > stated => {
            Err(place.error(format!("index {index} is beyond the {stated} features, whose indices start at {base}")))
        }
        Some(stated) => Ok((stated, base)),
        None if needed > PLAUSIBLE_WIDTH && needed as u64 > tally.entry_count => Err(place.error(format!(
            "index {index} is implausibly large for a file with {} entries; if it is meant, state the number of features (--features)",
            tally.entry_count
        ))),
        None => Dataset::check_feature_count(needed).map(|()| (needed, base)).map_err(|error| place.error(error.message())),
    }
}
