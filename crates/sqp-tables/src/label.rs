//! What a row is labelled with.

use std::{cmp::Ordering, fmt};

use serde::{Deserialize, Serialize};

use crate::cell;

/// A class as its file names it. Numbers are equal by value, so `+1` and `1.0` are one class.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Label {
    /// A finite number.
    Number(f64),
    /// Any other text.
    Word(String),
}

impl Label {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        match cell::number(text) {
            // Adding zero turns −0 into 0.
            Some(number) if number.is_finite() => Ok(Self::Number(number + 0.0)),
            None if text == "-" || !cell::is_missing(text) => match text.contains(char::is_control)
            {
                true => Err(format!(
                    "the label {} holds a control character; if the file is in a code page other than Windows-1252, state that with --encoding",
                    cell::quoted(text)
                )),
                false => Ok(Self::Word(text.into())),
            },
            _ => Err(format!("the label {}", cell::why_not_a_number(text))),
        }
    }

    /// Numbers by value, then words by the alphabet; `+` is greater than `-`.
    pub(crate) fn order(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Number(a), Self::Number(b)) => a.total_cmp(b),
            (Self::Number(_), Self::Word(_)) => Ordering::Less,
            (Self::Word(_), Self::Number(_)) => Ordering::Greater,
            (Self::Word(a), Self::Word(b)) if a == "-" || b == "-" => (a != "-").cmp(&(b != "-")),
            (Self::Word(a), Self::Word(b)) => (a.to_lowercase(), a).cmp(&(b.to_lowercase(), b)),
        }
    }

    pub(crate) fn is_word(&self) -> bool {
        matches!(self, Self::Word(_))
    }

    pub(crate) fn quoted(&self) -> String {
        match self {
            Self::Number(_) => self.to_string(),
            Self::Word(word) => cell::quoted(word),
        }
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) if number.fract() == 0.0 && number.abs() < 1e15 => number.fmt(f),
            Self::Number(number) => write!(f, "{number:?}"),
            Self::Word(word) => word.fmt(f),
        }
    }
}
