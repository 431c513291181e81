//! Constraints on a regression's coefficients, from a line of text or from a file.

use std::{fmt, path::Path};

use sqp_core::Bounds;

use crate::{
    DataError, LinearConstraint, Schema, cell,
    column::level_name,
    constraints::{is_empty, read_rows, whole_text},
    relation::{self, Meaning, Vocabulary},
    schema::INTERCEPT,
    table::{Layout, positions_by_name},
};

/// Reads constraints on the coefficients of a regression, by their
/// [names](Schema::coefficient_names) or as `x[0]`, `x[1]`, ….
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("trial.csv");
/// use sqp_tables::{ConstraintReader, Reader};
///
/// std::fs::write(&path, "dose,age,cured\n0.5,61,yes\n0.25,47,no\n")?;
/// let (_, schema) = Reader::new().read(&path)?;
/// let constraints = ConstraintReader::new(&schema, false).parse("age = 2*dose")?;
/// assert_eq!(constraints[0].terms(), [(0, -2.0), (1, 1.0)]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct ConstraintReader<'a> {
    schema: &'a Schema,
    /// The intercept's name, if there is one.
    intercept: Option<String>,
    vocabulary: Vocabulary,
}

impl<'a> ConstraintReader<'a> {
    /// For the features of `schema`, and perhaps an intercept after them.
    pub fn new(schema: &'a Schema, has_intercept: bool) -> Self {
        let (n, names) = (
            schema.feature_count(),
            schema.coefficient_names(has_intercept).unwrap_or_default(),
        );
        let intercept =
            has_intercept.then(|| names.get(n).map_or(INTERCEPT, String::as_str).to_owned());
        let features = names
            .into_iter()
            .take(n)
            .zip((0..).map(Meaning::Coefficient));
        let references = schema.categories().filter_map(|category| {
            Some((
                level_name(&category.name, category.levels.first()?),
                Meaning::Zero,
            ))
        });
        let meanings = features
            .chain(
                intercept
                    .clone()
                    .map(|name| (name, Meaning::Coefficient(n))),
            )
            .chain(references);
        Self {
            schema,
            vocabulary: Vocabulary::new(n + usize::from(has_intercept), meanings.collect()),
            intercept,
        }
    }

    /// Reads linear expressions joined by `=`, `<=` or `>=`. Each comparison is one constraint.
    pub fn parse(&self, text: &str) -> Result<Vec<LinearConstraint>, DataError> {
        relation::parse(text, &self.vocabulary)
            .map_err(|cause| DataError::new(in_constraint(text, &cause)))
    }

    /// Reads a file of such lines, of [rows of numbers](crate::read_constraints), or of both. The rows
    /// come first in the result. They leave out the intercept, unless their header names it.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Vec<LinearConstraint>, DataError> {
        let path = path.as_ref();
        let (text, mut table, mut written) =
            (whole_text(path, Some(self.schema))?, Vec::new(), Vec::new());
        // A line that is no constraint may be a title or a header, but only above rows of numbers.
        let (mut doubtful, mut has_rows) = (None, false);
        for (line, number) in text.split_inclusive(|&byte| byte == b'\n').zip(1..) {
            let Some(statement) = statement_in(line) else {
                has_rows |= is_row(line);
                table.extend_from_slice(line);
                continue;
            };
            let without_comment = statement.split(" #").next().unwrap_or_default();
            let parse = |text| relation::parse(text, &self.vocabulary);
            match parse(&statement).or_else(|_| parse(without_comment)) {
                Ok(constraints) => {
                    written.extend(constraints);
                    table.push(b'\n');
                }
                Err(cause) => {
                    let error =
                        DataError::in_file(path, Some(number), in_constraint(&statement, &cause));
                    if has_rows || !self.could_be_heading(&statement) {
                        return Err(error);
                    }
                    doubtful.get_or_insert(error);
                    table.extend_from_slice(line);
                }
            }
        }
        match doubtful {
            Some(error) if !has_rows => return Err(error),
            _ if !has_rows && !written.is_empty() => {
                return self.refuse_stray_lines(path, &table).map(|()| written);
            }
            _ => {}
        }
        let mut constraints = self.rows(path, &table)?;
        constraints.extend(written);
        Ok(constraints)
    }

    /// Whether a line with a comparison is a header such as `sex=male,age,b` or a title such as `Ax = b`.
    fn could_be_heading(&self, line: &str) -> bool {
        let last = line.rsplit(['=', ' ']).next().unwrap_or_default();
        let is_header = line.contains([',', ';', '\t']) && cell::number(last).is_none();
        is_header
            || !(line.contains(['<', '>', '≤', '≥'])
                || cell::number(last).is_some()
                || self.vocabulary.occurs_in(line))
    }

    /// Among written constraints, a line that names a coefficient has lost its comparison.
    fn refuse_stray_lines(&self, path: &Path, rest: &[u8]) -> Result<(), DataError> {
        for (line, number) in rest.split(|&byte| byte == b'\n').map(cell::text).zip(1..) {
            if !line.starts_with('#') && self.vocabulary.occurs_in(&line) {
                self.parse(&line)
                    .map_err(|error| DataError::in_file(path, Some(number), error.message()))?;
            }
        }
        Ok(())
    }

    fn rows(&self, path: &Path, text: &[u8]) -> Result<Vec<LinearConstraint>, DataError> {
        let (schema, mut n) = (self.schema, self.schema.feature_count());
        let mut names = schema.feature_names().map(<[String]>::to_vec);
        if let (Some(intercept), Ok(Some(layout))) =
            (&self.intercept, Layout::find(text, None, None))
            && layout.width() == n + 2
            && positions_by_name(
                layout.names().unwrap_or_default(),
                [intercept.as_str()].into_iter(),
            ) != [None]
        {
            (n, names) = (n + 1, schema.coefficient_names(true));
        }
        let rows = read_rows(path, text, n, names.as_deref(), Some(schema))?;
        let constraint = |row: &[f64]| {
            LinearConstraint::new(
                row[..n].iter().copied().enumerate(),
                Bounds::new(row[n], row[n]),
            )
        };
        rows.ok_or_else(|| is_empty(path))?
            .chunks(n + 1)
            .map(constraint)
            .collect()
    }
}

impl fmt::Debug for ConstraintReader<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ConstraintReader")
            .field("intercept", &self.intercept)
            .finish_non_exhaustive()
    }
}

fn in_constraint(text: &str, cause: &str) -> String {
    format!("the constraint {}: {cause}", cell::quoted(text))
}

/// The text of a line that holds a comparison, without what a spreadsheet puts around it.
fn statement_in(line: &[u8]) -> Option<String> {
    if !line
        .iter()
        .any(|byte| b"=<>".contains(byte) || !byte.is_ascii())
    {
        return None;
    }
    let padded = cell::text(line);
    let text = cell::text(padded.trim_matches([',', ';']).as_bytes());
    let is_statement = text.contains(['=', '<', '>', '≤', '≥'])
        && !text.starts_with('#')
        && !padded.starts_with("sep=");
    is_statement.then_some(text)
}

/// Whether a line is mostly numbers.
fn is_row(line: &[u8]) -> bool {
    let cells = line
        .split(|byte| b",;| \t".contains(byte))
        .filter(|cell| !cell::is_blank(cell));
    let is_number = Vec::from_iter(
        cells
            .take(8)
            .map(|cell| cell::number(&cell::text(cell)).is_some()),
    );
    !line.trim_ascii_start().starts_with(b"#")
        && 2 * is_number.iter().filter(|&&is| is).count() > is_number.len()
}
