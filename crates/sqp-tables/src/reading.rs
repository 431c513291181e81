//! Makes a data set of parsed rows, once their schema is known.

use std::collections::HashMap;

use sqp_data::rows::RowsBuilder;

use crate::{
    DataError, Dataset, Groups, LeftOut, Response, Schema, cell,
    column::{Column, Columns, Role},
    levels::Levels,
    piece::{NO_CLASS, Piece},
    tally::Tally,
};

/// All that was read from a file, or from one process's part of it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// The rows.
    pub data: Dataset,
    /// How they were understood.
    pub schema: Schema,
    /// One for each [column of groups](crate::Reader::with_groups_column).
    pub groups: Vec<Groups>,
    /// The rows of `data` that have no label, in increasing order. There they count as −1, or 0.
    pub unlabelled: Vec<usize>,
    /// For each row that was left out, the number of rows of `data` before it.
    pub skipped: Vec<usize>,
    /// The number of rows that all processes together left out.
    pub skipped_count: u64,
    /// Those rows by their cause.
    pub left_out: LeftOut,
    /// The columns that were left out because they only tell the rows apart, as a flag takes them.
    pub identifiers: Vec<String>,
    /// What looks like a mistake, but may be meant.
    pub warnings: Vec<String>,
}

/// `all` is the tally of every process.
pub(crate) fn assemble(mut piece: Piece, schema: Schema, all: Tally) -> Result<Reading, DataError> {
    let (table, n) = (all.table(), schema.feature_count);
    let row_count = piece.tally.row_count as usize;
    let mut rows = std::mem::take(&mut piece.rows);
    let columns = schema
        .columns
        .as_deref()
        .filter(|_| table.is_some())
        .unwrap_or_default();
    let category_count = columns
        .iter()
        .filter(|column| column.role == Role::Category)
        .count();
    if category_count > 0 && row_count > 0 {
        rows = with_indicators(&rows, columns, &piece);
    }
    let rows = rows.finish(n, schema.index_base.unwrap_or(0));

    let (mut data, unlabelled);
    if schema.response == Response::Classes {
        let positive = piece.tally.class_of(schema.positive_label());
        data = Dataset::assemble(
            n,
            rows,
            piece
                .classes
                .iter()
                .map(|&class| Some(class.into()) == positive),
        );
        unlabelled = Vec::from_iter((0..row_count).filter(|&row| piece.classes[row] == NO_CLASS));
    } else {
        let mut responses = std::mem::take(&mut piece.responses);
        unlabelled = Vec::from_iter((0..row_count).filter(|&row| responses[row].is_nan()));
        unlabelled.iter().for_each(|&row| responses[row] = 0.0);
        data = Dataset::assemble(n, rows, std::iter::repeat_n(false, row_count))
            .with_responses(responses)?;
    }
    if !piece.weights.is_empty() {
        data = data.with_weights(std::mem::take(&mut piece.weights))?;
    }
    if !piece.exposures.is_empty() {
        data = data.with_exposures(std::mem::take(&mut piece.exposures))?;
    }

    let mut groups = Vec::new();
    let mut warnings = all.warnings.clone();
    warnings.extend(
        table
            .iter()
            .flat_map(|table| twin_levels(table, &all.levels)),
    );
    if let Some(table) = table {
        for (set, &position) in (category_count..).zip(&table.groups) {
            let (levels, sets) = (all.levels[set].sorted(), &piece.tally.levels);
            let ranks = sets
                .get(set)
                .map(|ours| ranks(ours, &levels))
                .unwrap_or_default();
            let of_rows =
                (0..row_count).map(|row| ranks[piece.codes[row * sets.len() + set] as usize]);
            groups.push(Groups::new(
                table.all[position].title(position),
                levels,
                of_rows.collect(),
            )?);
        }
    }
    Ok(Reading {
        data,
        schema,
        groups,
        unlabelled,
        skipped: piece.skipped,
        skipped_count: all.left_out.count(),
        left_out: all.left_out,
        identifiers: Vec::from_iter(table.iter().flat_map(|table| {
            table
                .identifiers
                .iter()
                .map(|&at| table.all[at].argument(at))
        })),
        warnings,
    })
}

fn twin_levels<'a>(table: &'a Columns, sets: &'a [Levels]) -> impl Iterator<Item = String> + 'a {
    let categories = (0..table.all.len()).filter(|&at| table.all[at].role == Role::Category);
    let coded = categories
        .chain(table.groups.iter().copied())
        .zip(sets)
        .enumerate();
    let category_count = sets.len().saturating_sub(table.groups.len());
    coded.filter_map(move |(set, (at, levels))| {
        let is_repeat = set >= category_count && table.all[at].role == Role::Category;
        let [first, second] = levels
            .twins()
            .filter(|_| !is_repeat)?
            .map(|level| format!("{} (line {})", cell::quoted(&level.name), level.place.line));
        let column = table.all[at].argument(at);
        Some(format!(
            "column {column} has both {first} and {second}, which count as different levels"
        ))
    })
}

/// For each code of `levels`, its position in `sorted`, which has them all.
fn ranks(levels: &Levels, sorted: &[String]) -> Vec<u32> {
    let ranks: HashMap<&String, u32> = sorted.iter().zip(0..).collect();
    levels.seen.iter().map(|level| ranks[&level.name]).collect()
}

/// The rows with a feature for each level but the reference, in the order of the table's columns.
fn with_indicators(numeric: &RowsBuilder, columns: &[Column], piece: &Piece) -> RowsBuilder {
    let (mut next, mut of_numbers, mut of_levels) = (0, Vec::new(), Vec::new());
    for column in columns.iter().filter(|column| column.role.is_input()) {
        if column.role == Role::Category {
            let ranks = ranks(&piece.tally.levels[of_levels.len()], &column.levels);
            of_levels.push(Vec::from_iter(
                ranks.iter().map(|rank| Some(next + rank.checked_sub(1)?)),
            ));
            next += column.levels.len() as u32 - 1;
        } else {
            of_numbers.push(next);
            next += 1;
        }
    }
    let (mut rows, mut entries) = (RowsBuilder::default(), Vec::new());
    let mut split: (Vec<u32>, Vec<f64>) = Default::default();
    for (row, codes) in piece.codes.chunks(piece.tally.levels.len()).enumerate() {
        entries.extend(
            numeric
                .row(row)
                .map(|(number, value)| (of_numbers[number], value)),
        );
        let features = of_levels
            .iter()
            .zip(codes)
            .filter_map(|(features, &code)| features[code as usize]);
        entries.extend(features.map(|feature| (feature, 1.0)));
        entries.sort_unstable_by_key(|&(feature, _)| feature);
        split.extend(entries.drain(..));
        rows.push(&split.0, &split.1);
        split.0.clear();
        split.1.clear();
    }
    rows
}
