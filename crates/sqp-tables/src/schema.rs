//! How a file was understood, kept so that later files are understood in the same way.

use std::path::Path;

use encoding_rs::Encoding;
use serde::{Deserialize, Serialize};

use crate::{
    DataError, Dataset, DecimalMark, Label, Reader, Reading, Response, WeightConstraints,
    column::{Column, Role},
    constraints, encoding,
};

pub(crate) const INTERCEPT: &str = "intercept";

/// A column of categories. Its first level is the reference, and each other has a 0/1 feature.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Category<'a> {
    /// The column's name; `column3` for the third of a table without a header.
    pub name: String,
    /// Its levels, sorted. An empty one stands for the missing cells.
    pub levels: &'a [String],
}

/// The width, index base, labels, columns and levels of a data file. Store it with fitted weights.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Schema {
    pub(crate) feature_count: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) positive_label: Option<Label>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) negative_label: Option<Label>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) index_base: Option<u8>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) feature_names: Option<Vec<String>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) label_name: Option<String>,
    /// Counted from 0.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) label_position: Option<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) encoding: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) response: Response,
    /// Every column of a table, unless all but the label are plain numbers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) columns: Option<Vec<Column>>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) skip_missing: bool,
    /// As it was stated. It also settles the constraints of the same run.
    #[serde(skip)]
    pub(crate) decimal: Option<DecimalMark>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Schema {
    /// The number of features, n.
    pub fn feature_count(&self) -> usize {
        self.feature_count
    }

    /// The label that became +1: the greater one, unless another was chosen. Without classes, 1.
    pub fn positive_label(&self) -> &Label {
        self.positive_label.as_ref().unwrap_or(&Label::Number(1.0))
    }

    /// The label that became −1. Without classes, 0.
    pub fn negative_label(&self) -> &Label {
        self.negative_label.as_ref().unwrap_or(&Label::Number(0.0))
    }

    /// What the labels are.
    pub fn response(&self) -> Response {
        self.response
    }

    /// The index of the first feature, 0 or 1, if the file was LIBSVM text.
    pub fn index_base(&self) -> Option<u8> {
        self.index_base
    }

    /// The features' names, if the file was a table with a header. A level's is `column[level]`.
    pub fn feature_names(&self) -> Option<&[String]> {
        self.feature_names.as_deref()
    }

    /// The label column's name, if the file was a table with a header.
    pub fn label_name(&self) -> Option<&str> {
        self.label_name.as_deref()
    }

    /// The label's column as a coefficient would be named; `None` for LIBSVM text.
    pub fn label_column(&self) -> Option<String> {
        let position = self.label_position?;
        Some(Column::new(self.label_name.clone(), Role::Label).title(position))
    }

    /// The same for the column of exposures, if there is one.
    pub fn exposure_column(&self) -> Option<String> {
        let mut columns = self.columns.iter().flatten().enumerate();
        let (position, column) = columns.find(|(_, column)| column.role == Role::Exposure)?;
        Some(column.title(position))
    }

    /// The name of each coefficient of a regression; `None` for LIBSVM text, which has no names.
    ///
    /// A column without a name is `column1`, `column2`, …. The intercept comes last, as `intercept`.
    pub fn coefficient_names(&self, has_intercept: bool) -> Option<Vec<String>> {
        self.label_position?;
        let columns = self.table_columns();
        let names = columns
            .iter()
            .enumerate()
            .flat_map(|(at, column)| column.feature_names(at));
        let mut names = Vec::from_iter(names);
        if has_intercept {
            let is_taken = names.iter().any(|name| name == INTERCEPT);
            names.push(if is_taken {
                format!("({INTERCEPT})")
            } else {
                INTERCEPT.into()
            });
        }
        Some(names)
    }

    /// The columns that hold categories.
    pub fn categories(&self) -> impl Iterator<Item = Category<'_>> {
        let columns = self.columns.iter().flatten().enumerate();
        columns
            .filter(|(_, column)| column.role == Role::Category)
            .map(|(at, column)| Category {
                name: column.title(at),
                levels: &column.levels,
            })
    }

    /// Reads more rows of the same kind, to predict on. They may all be of one class.
    ///
    /// Where both files have a header, columns are matched by name. A feature, a level or a label
    /// that the schema does not have is refused. Rows with a missing cell are skipped if they were
    /// in the schema's own file.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Dataset, DataError> {
        Ok(Reader::for_schema(self)?.read(path)?.0)
    }

    /// [Reads](Self::read) rows that need have no labels, and says which lack one or were skipped.
    pub fn read_unlabelled(&self, path: impl AsRef<Path>) -> Result<Reading, DataError> {
        self.reader()?.read_all(path)
    }

    /// The reader behind [`read_unlabelled`](Self::read_unlabelled), to be told a later file's
    /// encoding, decimal mark or totals.
    pub fn reader(&self) -> Result<Reader, DataError> {
        Ok(Reader::for_schema(self)?.with_optional_labels())
    }

    /// The schema under which rows with a missing cell are skipped.
    #[must_use]
    pub fn skipping_missing(self) -> Self {
        Self {
            skip_missing: true,
            ..self
        }
    }

    /// [Reads constraints](crate::read_constraints) on these features. If their header has the
    /// features' names, columns are matched by name.
    pub fn read_constraints(&self, path: impl AsRef<Path>) -> Result<WeightConstraints, DataError> {
        constraints::read(path.as_ref(), self.feature_count, Some(self))
    }

    pub(crate) fn has_class(&self, label: &Label) -> bool {
        [&self.positive_label, &self.negative_label]
            .into_iter()
            .flatten()
            .any(|class| class == label)
    }

    /// The number of columns of a table that a prediction needs.
    pub(crate) fn input_count(&self) -> usize {
        let inputs = |columns: &Vec<Column>| {
            columns
                .iter()
                .filter(|column| column.role.is_needed())
                .count()
        };
        self.columns.as_ref().map_or(self.feature_count, inputs)
    }

    /// The columns of a table of such rows. LIBSVM text has its label last there.
    pub(crate) fn table_columns(&self) -> Vec<Column> {
        if let Some(columns) = &self.columns {
            return columns.clone();
        }
        let name = |at: usize| self.feature_names.as_ref()?.get(at).cloned();
        let mut columns =
            Vec::from_iter((0..self.feature_count).map(|at| Column::new(name(at), Role::Number)));
        let position = self.label_position.unwrap_or(usize::MAX).min(columns.len());
        columns.insert(position, Column::new(self.label_name.clone(), Role::Label));
        columns
    }

    /// Refuses a stored schema whose parts contradict each other.
    pub(crate) fn check(&self) -> Result<(), DataError> {
        let has_classes = self.positive_label.is_some() && self.negative_label.is_some();
        let columns_fit = self.columns.as_ref().is_none_or(|columns| {
            let features = columns.iter().map(|column| column.feature_names(0).len());
            features.sum::<usize>() == self.feature_count
                && columns
                    .iter()
                    .all(|column| (column.role == Role::Category) != column.levels.is_empty())
        });
        match columns_fit && has_classes == (self.response == Response::Classes) {
            true => Ok(()),
            false => Err(DataError::new(
                "the stored description of the data is damaged: its labels, columns and width disagree",
            )),
        }
    }

    pub(crate) fn code_page(&self) -> Result<Option<&'static Encoding>, DataError> {
        self.encoding.as_deref().map(encoding::named).transpose()
    }
}
