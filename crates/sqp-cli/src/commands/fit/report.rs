//! The result of a fit: that of any run, with what a statistician wants besides.

use std::{
    io::{self, Write},
    process::ExitCode,
};

use serde::Serialize;
use sqp_algos::Status;
use sqp_problems::{
    data::{Dataset, LeftOut, Reading, Schema},
    regression::{Loss, Regression},
};

use super::{
    coefficients::{self, Coefficient},
    remarks::Remarks,
};
use crate::{
    failure::Failure,
    result_file::{Model, Report},
    run::Finished,
    summary::{self, counted, field, real},
    table_args::left_out_rows,
    task::Task,
};

/// The most coefficients that the summary lists, if they have names or standard errors.
const MOST_LISTED: usize = 1000;
/// A column that is constant over this many rows is taken for an intercept.
const GLANCE: usize = 1000;

pub struct Fit<'a> {
    pub model: Model,
    pub reading: &'a Reading,
    pub regression: &'a Regression,
    pub x: Vec<f64>,
    /// The constraint that stood for the intercept's bounds in the solve.
    pub intercept_row: Option<usize>,
    pub remarks: Remarks,
    pub check_passes: f64,
}

#[derive(Serialize)]
struct FitReport<'a> {
    #[serde(flatten)]
    run: Report<'a>,
    data: &'a Schema,
    model: Model,
    rows: Option<u64>,
    skipped_rows: u64,
    left_out: LeftOut,
    left_out_columns: &'a [String],
    check_passes: f64,
    deviance: f64,
    null_deviance: f64,
    separated: &'a [usize],
    undetermined: &'a [usize],
    #[serde(skip_serializing_if = "Option::is_none")]
    coefficients: Option<Vec<Coefficient>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    parity: Vec<GroupMeans<'a>>,
    warnings: &'a [String],
}

#[derive(Serialize)]
struct GroupMeans<'a> {
    column: &'a str,
    gap: f64,
    groups: &'a [String],
    mean_predictions: Vec<f64>,
}

impl Fit<'_> {
    /// Collective, as some figures are sums over the rows.
    pub fn publish(&self, finished: &Finished) -> Result<ExitCode, Failure> {
        let (solution, task, remarks) = (&finished.solution, &finished.task, &self.remarks);
        let without = Vec::from_iter(remarks.separated.iter().chain(&remarks.undetermined));
        let mut errors = match solution.standard_errors() {
            None if without.len() == self.x.len() && finished.options().standard_errors() => {
                Some(vec![f64::NAN; without.len()])
            }
            errors => errors.map(|errors| {
                let mut errors = errors.to_vec();
                without.iter().for_each(|&&j| errors[j] = f64::NAN);
                errors
            }),
        };
        let mut run = finished.report();
        if let Some(row) = self.intercept_row {
            let (multiplier, intercept) = (run.multipliers.remove(row), self.x.len() - 1);
            run.bound_multipliers[intercept] = multiplier;
            run.constraint_estimates
                .iter_mut()
                .for_each(|estimate| estimate.row -= 1);
            if let Some(errors) = errors.as_mut().filter(|_| multiplier != 0.0) {
                errors[intercept] = 0.0;
            }
        }
        run.x = &self.x;
        run.standard_errors = run.standard_errors.map(|_| errors.as_deref());
        // A coefficient that is held, or has no error, passes that on to its covariances.
        for (i, row) in run.covariance.iter_mut().flatten().flatten().enumerate() {
            for (entry, error) in row.iter_mut().zip(errors.iter().flatten()) {
                let product = errors.as_ref().map_or(0.0, |errors| errors[i] * error);
                *entry = if product > 0.0 { *entry } else { product };
            }
        }
        if errors.is_some() && !without.is_empty() {
            // The remarks say which have none, and why.
            run.notes.retain(|note| !note.contains("no standard error"));
        }
        run.notes.extend(remarks.notes.iter().map(String::as_str));
        if let (Status::Converged, Some(message)) = (run.status, &remarks.separation) {
            (run.status, run.message) = (Status::Unbounded, message);
        }
        let means = self.regression.group_means(&self.x)?.into_iter();
        let parity = means.map(|(parity, mean_predictions)| GroupMeans {
            column: parity.groups().name(),
            gap: parity.gap(),
            groups: parity.groups().levels(),
            mean_predictions,
        });
        let table =
            |count| coefficients::table(&task.problem, &self.x, errors.as_deref(), remarks, count);
        let report = FitReport {
            data: &self.reading.schema,
            model: self.model,
            rows: task.problem.objective().population(),
            skipped_rows: self.reading.skipped_count,
            left_out: self.reading.left_out,
            left_out_columns: &self.reading.identifiers,
            check_passes: self.check_passes,
            deviance: self.regression.deviance(&self.x, run.objective),
            null_deviance: self.regression.null_deviance(),
            separated: &remarks.separated,
            undetermined: &remarks.undetermined,
            coefficients: run.standard_errors.map(|_| table(usize::MAX)),
            parity: parity.collect(),
            warnings: &self.reading.warnings,
            run,
        };
        let is_worth_listing = report.run.names.is_some() || errors.is_some();
        let listed = if is_worth_listing {
            MOST_LISTED
        } else {
            summary::SHOWN
        };
        finished.publish(report.run.status, &report, |out| {
            self.write(out, task, &report, &table(listed))
        })
    }

    fn write(
        &self,
        out: &mut dyn Write,
        task: &Task,
        report: &FitReport,
        table: &[Coefficient],
    ) -> io::Result<()> {
        summary::write_problem(out, task)?;
        self.write_data(out)?;
        summary::write_run(out, task, &report.run)?;
        let (deviance, null) = (real(report.deviance), real(report.null_deviance));
        field(
            out,
            "deviance",
            format_args!("{deviance} (null deviance {null})"),
        )?;
        for parity in &report.parity {
            let means = parity.groups.iter().zip(&parity.mean_predictions);
            let means =
                Vec::from_iter(means.map(|(group, mean)| format!("{group:?} {}", real(*mean))));
            field(
                out,
                "parity",
                format_args!(
                    "mean predictions by {}: {}",
                    parity.column,
                    means.join(", ")
                ),
            )?;
        }
        let has_errors = report.run.standard_errors.flatten().is_some();
        if has_errors {
            field(
                out,
                "inference",
                "sandwich (HC0) standard errors; p and intervals from the normal distribution",
            )?;
        }
        if !self.model.intercept && !has_constant_column(&self.reading.data) {
            field(
                out,
                "hint",
                "the model has no intercept; --intercept adds one",
            )?;
        }
        coefficients::write(out, table, has_errors)?;
        summary::write_rest(out, self.x.len() - table.len())?;
        summary::write_multipliers(out, task, &report.run)
    }

    fn write_data(&self, out: &mut dyn Write) -> io::Result<()> {
        let schema = &self.reading.schema;
        if let Some(rows) = left_out_rows(&self.reading.left_out) {
            field(out, "skipped", rows)?;
        }
        for name in &self.reading.identifiers {
            field(
                out,
                "left out",
                format_args!("column {name} only tells the rows apart; --keep {name} fits it"),
            )?;
        }
        field(
            out,
            "label",
            schema
                .label_column()
                .as_deref()
                .unwrap_or("the first field of each line"),
        )?;
        if let Some(column) = schema.exposure_column() {
            field(out, "exposure", column)?;
        }
        if self.model.loss == Loss::Logistic {
            let (positive, negative) = (schema.positive_label(), schema.negative_label());
            field(
                out,
                "labels",
                format_args!("\"{positive}\" is +1, \"{negative}\" is -1"),
            )?;
        }
        for category in schema.categories() {
            let (name, levels) = (&category.name, counted(category.levels.len(), "level"));
            let reference = match &*category.levels[0] {
                "" => "the missing cells as the reference".into(),
                level => format!("the reference {level:?}"),
            };
            field(
                out,
                "category",
                format_args!("{name}: {levels}, with {reference}"),
            )?;
        }
        match self.model.ridge {
            0.0 => field(out, "loss", self.model.loss),
            ridge => field(
                out,
                "loss",
                format_args!("{} with a ridge of {ridge:?}", self.model.loss),
            ),
        }
    }
}

fn has_constant_column(data: &Dataset) -> bool {
    let mut rows = (0..data.row_count().min(GLANCE)).map(|row| Vec::from_iter(data.row(row)));
    let mut constant = rows.next().unwrap_or_default();
    rows.all(|row| {
        let is_in_row = |(column, value): &(usize, f64)| {
            row.binary_search_by_key(column, |entry| entry.0)
                .is_ok_and(|at| row[at].1 == *value)
        };
        constant.retain(is_in_row);
        !constant.is_empty()
    })
}
