//! The run's record as checkpoints store it. These names are a file format: add fields with defaults,
//! and never rename one.

use serde::{Deserialize, Serialize};

use super::record;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Record {
    pub(super) iteration: u64,
    current: Iterate,
    pub(super) measured: Iterate,
    pub(super) residuals: Option<Residuals>,
    #[serde(default)]
    gradient: Vec<f64>,
    #[serde(default)]
    precision: Option<Precision>,
    #[serde(default)]
    incumbent: Option<Incumbent>,
    current_is_measured: bool,
    #[serde(default)]
    estimates: Vec<ConstraintEstimate>,
    averaged_samples: Option<f64>,
    checks: Checks,
    notes: Vec<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Iterate {
    pub(super) x: Vec<f64>,
    multipliers: Vec<f64>,
    #[serde(default)]
    bound_multipliers: Vec<f64>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Residuals {
    objective: Option<f64>,
    pub(super) feasibility: f64,
    stationarity: f64,
    #[serde(default)]
    complementarity: f64,
    gradient_norm: f64,
    exact: bool,
}

#[derive(Clone, Serialize, Deserialize)]
struct ConstraintEstimate {
    row: usize,
    value: f64,
    standard_error: f64,
}

#[derive(Clone, Serialize, Deserialize)]
struct Incumbent {
    iterate: Iterate,
    residuals: Residuals,
    gradient: Vec<f64>,
    estimates: Vec<ConstraintEstimate>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Precision {
    standard_error: f64,
    samples: u64,
}

#[derive(Clone, Serialize, Deserialize)]
struct Checks {
    count: u64,
    not_before: u64,
    #[serde(default)]
    failed_audits: u32,
    #[serde(default)]
    last_audit: Option<(f64, u64)>,
}

/// Conversions both ways between a stored type and a running one with the same fields or variants.
/// The compiler then points here when the running type changes.
macro_rules! mirror {
    (enum $stored:ty, $running:ty, $plain:tt, $holding:tt) => {
        mirror!(@variants $stored, $running, $plain $holding);
        mirror!(@variants $running, $stored, $plain $holding);
    };
    (@variants $source:ty, $target:ty, { $($plain:ident),* } { $($holding:ident),* }) => {
        impl From<$source> for $target {
            fn from(source: $source) -> Self {
                type Source = $source;
                match source {
                    $(Source::$plain => Self::$plain,)*
                    $(Source::$holding(inner) => Self::$holding(inner.into()),)*
                }
            }
        }
    };
    (@fields $source:ty, $target:ty, { $($field:ident),* } { $($optional:ident),* } { $($list:ident),* }) => {
        impl From<$source> for $target {
            fn from(source: $source) -> Self {
                Self {
                    $($field: source.$field.into(),)*
                    $($optional: source.$optional.map(Into::into),)*
                    $($list: source.$list.into_iter().map(Into::into).collect(),)*
                }
            }
        }
    };
    ($stored:ty, $running:ty, $fields:tt $(, optional { $($optional:ident),* })? $(, each { $($list:ident),* })?) => {
        mirror!(@fields $stored, $running, $fields { $($($optional),*)? } { $($($list),*)? });
        mirror!(@fields $running, $stored, $fields { $($($optional),*)? } { $($($list),*)? });
    };
}
pub(crate) use mirror;

mirror!(Record, record::Record, { iteration, current, measured, gradient, current_is_measured, averaged_samples, checks, notes }, optional { residuals, precision, incumbent }, each { estimates });
mirror!(Incumbent, record::Incumbent, { iterate, residuals, gradient }, each { estimates });
mirror!(Precision, record::Precision, { standard_error, samples });
mirror!(ConstraintEstimate, crate::ConstraintEstimate, { row, value, standard_error });
mirror!(Iterate, record::Iterate, { x, multipliers, bound_multipliers });
mirror!(Residuals, record::Residuals, { objective, feasibility, stationarity, complementarity, gradient_norm, exact });
mirror!(Checks, record::Checks, { count, not_before, failed_audits, last_audit });
