//! What each column of a table is for.

use serde::{Deserialize, Serialize};

use crate::cell;

/// One column of a table, as a [`Schema`](crate::Schema) stores it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Column {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) name: Option<String>,
    pub(crate) role: Role,
    /// Of a category. The first is the reference, and each other one gets a feature.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) levels: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Role {
    Number,
    /// True is 1 and False is 0.
    Truth,
    Category,
    Label,
    Weights,
    Exposure,
    Dropped,
}

impl Role {
    pub(crate) fn is_input(self) -> bool {
        matches!(self, Self::Number | Self::Truth | Self::Category)
    }

    /// Whether a prediction needs the column.
    pub(crate) fn is_needed(self) -> bool {
        self.is_input() || self == Self::Exposure
    }
}

impl Column {
    pub(crate) fn new(name: Option<String>, role: Role) -> Self {
        Self {
            name,
            role,
            levels: Vec::new(),
        }
    }

    /// Its name, or else one made from its position.
    pub(crate) fn title(&self, position: usize) -> String {
        let name = self.name.clone().filter(|name| !name.is_empty());
        name.unwrap_or_else(|| untitled(position))
    }

    /// The names of its features.
    pub(crate) fn feature_names(&self, position: usize) -> Vec<String> {
        let title = self.title(position);
        match self.role {
            Role::Number | Role::Truth => vec![title],
            _ => (self.levels.iter().skip(1))
                .map(|level| level_name(&title, level))
                .collect(),
        }
    }

    /// The column as a flag takes it.
    pub(crate) fn argument(&self, position: usize) -> String {
        let is_plain = |c: char| c.is_alphanumeric() || "_-.".contains(c);
        match self.name.as_deref() {
            None | Some("") => (position + 1).to_string(),
            Some(name) if name.chars().all(is_plain) => name.into(),
            Some(name) => cell::quoted(name),
        }
    }
}

pub(crate) fn untitled(position: usize) -> String {
    format!("column{}", position + 1)
}

pub(crate) fn level_name(column: &str, level: &str) -> String {
    format!("{column}[{level}]")
}

/// A column as a user chooses it: the one of this name, else the one at this position.
#[derive(Clone, Debug, Default)]
pub(crate) struct Choice {
    pub(crate) name: Option<String>,
    pub(crate) position: Option<usize>,
}

impl Choice {
    /// Takes a name, or a number from 1, alone or as in `column3`.
    pub(crate) fn new(text: &str) -> Self {
        let name = text.trim();
        let number = name.strip_prefix("column").unwrap_or(name).parse::<usize>();
        Self {
            name: Some(name.into()),
            position: number.ok().and_then(|number| number.checked_sub(1)),
        }
    }

    pub(crate) fn is_named(&self, name: &str) -> bool {
        self.name
            .as_ref()
            .is_some_and(|ours| ours.to_lowercase() == name.to_lowercase())
    }

    /// The column's position; the last if nothing was chosen.
    pub(crate) fn find(&self, names: Option<&[String]>, width: usize) -> Result<usize, String> {
        let found = positions_of(self.name.as_deref(), names.unwrap_or_default());
        let wanted = cell::quoted(self.name.as_deref().unwrap_or_default());
        match (&found[..], self.position, names) {
            ([index], ..) => Ok(*index),
            ([_, _, ..], ..) => Err(format!("several columns are named {wanted}")),
            (_, Some(position), _) if position < width => Ok(position),
            (_, Some(position), _) => Err(format!(
                "column {} was chosen, but there are {width} columns",
                position + 1
            )),
            _ if self.name.is_none() => Ok(width - 1),
            (_, _, Some(names)) => Err(format!(
                "no column is named {wanted}; the header has {}",
                cell::listed(names)
            )),
            _ => Err(format!(
                "no column is named {wanted}: there is no header, so give the column's number, from 1"
            )),
        }
    }
}

/// Where `names` has this one. Letter case counts only if it is there in the same case.
fn positions_of(name: Option<&str>, names: &[String]) -> Vec<usize> {
    let Some(name) = name else {
        return Vec::new();
    };
    let matching = |test: &dyn Fn(&str) -> bool| {
        Vec::from_iter((0..names.len()).filter(|&at| test(&names[at])))
    };
    let exact = matching(&|other| other == name);
    match exact.is_empty() {
        true => matching(&|other| other.to_lowercase() == name.to_lowercase()),
        false => exact,
    }
}

/// What a reader was told about a file's labels and columns.
#[derive(Clone, Debug, Default)]
pub(crate) struct Choices {
    pub(crate) label: Choice,
    pub(crate) weights: Option<Choice>,
    pub(crate) exposure: Option<Choice>,
    pub(crate) dropped: Vec<Choice>,
    pub(crate) kept: Vec<Choice>,
    pub(crate) categories: Vec<Choice>,
    pub(crate) groups: Vec<Choice>,
}

impl Choices {
    pub(crate) fn names_a_column(&self) -> bool {
        let lists = [&self.dropped, &self.kept, &self.categories, &self.groups];
        self.label.name.is_some()
            || self.weights.is_some()
            || self.exposure.is_some()
            || lists.iter().any(|list| !list.is_empty())
    }
}

/// The columns of a table, as its reader takes them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Columns {
    /// Without their levels, which only the whole file shows.
    pub(crate) all: Vec<Column>,
    /// The categories that were taken for such from their first cells alone.
    pub(crate) guessed: Vec<usize>,
    /// Those that were dropped because they only tell the rows apart.
    pub(crate) identifiers: Vec<usize>,
    /// The columns whose values group the rows.
    pub(crate) groups: Vec<usize>,
}

impl Columns {
    pub(crate) fn label_position(&self) -> Option<usize> {
        self.all
            .iter()
            .position(|column| column.role == Role::Label)
    }
}
