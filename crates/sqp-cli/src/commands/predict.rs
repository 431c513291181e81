//! `sqp predict`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use clap::Args;
use serde::Serialize;
use sqp_problems::{
    data::{LeftOut, Reading},
    regression::{self, Loss, Predictions},
};

use crate::{
    failure::Failure,
    output,
    printable::printable,
    result_file::Stored,
    summary::{field, real},
    table_args::{TableArgs, left_out_rows},
};

#[derive(Args)]
pub struct PredictArgs {
    /// What `sqp fit` wrote with --output or --json
    #[arg(value_name = "RESULT.json")]
    result: PathBuf,
    /// Rows with or without labels, read with the columns, levels and classes of the fit
    #[arg(value_name = "DATA")]
    data: PathBuf,
    /// Write each row's prediction and score [default, if no row has a label: standard output]
    #[arg(long, short, value_name = "FILE.csv")]
    output: Option<PathBuf>,
    /// Give rows with a missing cell an empty prediction [default: if the fit skipped such rows]
    #[arg(long)]
    skip_missing: bool,
    #[command(flatten)]
    table: TableArgs,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Scores {
    rows: usize,
    skipped_rows: u64,
    left_out: LeftOut,
    labelled_rows: usize,
    #[serde(flatten)]
    classes: Option<ClassScores>,
    #[serde(flatten)]
    losses: Option<LossScores>,
    /// Where they would otherwise go nowhere.
    #[serde(skip_serializing_if = "Option::is_none")]
    predictions: Option<Vec<Option<f64>>>,
}

#[derive(Serialize)]
struct ClassScores {
    correct: usize,
    accuracy: f64,
    auc: f64,
}

#[derive(Serialize)]
struct LossScores {
    loss: f64,
    deviance: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    rmse: Option<f64>,
}

pub fn predict(args: &PredictArgs) -> Result<(), Failure> {
    output::check_outputs(
        args.output.as_deref().as_slice(),
        &[&args.result, &args.data],
    )?;
    let fitted = Stored::read(&args.result)?;
    let mut schema = fitted
        .data
        .ok_or_else(|| Failure::at(&args.result, "not a result of `sqp fit`"))?;
    let (model, n) = (fitted.model, schema.feature_count());
    if fitted.x.len() != n.saturating_add(model.intercept.into())
        || model.loss.response() != schema.response()
    {
        let cause = format!(
            "its x, with {} entries, or its loss does not fit its data, with {n} features",
            fitted.x.len()
        );
        return Err(Failure::at(&args.result, cause));
    }
    match fitted.status.as_deref() {
        None | Some("converged") => {}
        _ if !fitted.separated.is_empty() => output::tell(
            "note: the data of the fit were separated, so some predictions are at their limits",
        ),
        Some(status) => output::tell(format_args!(
            "note: the fit did not converge; its status is {status}"
        )),
    }
    if args.skip_missing {
        schema = schema.skipping_missing();
    }
    let reading = args.table.apply(schema.reader()?)?.read_all(&args.data)?;
    for warning in &reading.warnings {
        output::tell(format_args!("warning: {warning}"));
    }
    let predictions = regression::predict(&reading.data, model.loss, &fitted.x)
        .map_err(|error| Failure::at(&args.result, error))?
        .without_responses(|row| reading.unlabelled.binary_search(&row).is_ok());
    let rows = Rows {
        reading: &reading,
        predictions: &predictions,
        loss: model.loss,
    };
    if let Some(path) = &args.output {
        output::write_file(path, |out| rows.write(out))?;
    }
    let mut scores = rows.scores();
    let is_all_there_is = args.output.is_none() && scores.labelled_rows == 0;
    if is_all_there_is && !args.json {
        if let Some(rows) = left_out_rows(&reading.left_out) {
            output::tell(format_args!("note: there is no prediction for {rows}"));
        }
        return output::print(|out| rows.write(out));
    }
    let mean = |score: Option<f64>| score.map(|score| model.loss.mean(score));
    scores.predictions = is_all_there_is.then(|| rows.in_file_order().map(mean).collect());
    output::print(|out| {
        if args.json {
            output::json(out, &scores)
        } else {
            scores.write(out)
        }
    })
}

impl Scores {
    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        field(out, "rows", self.rows)?;
        if let Some(rows) = left_out_rows(&self.left_out) {
            field(
                out,
                "skipped_rows",
                format_args!("{} ({rows})", self.skipped_rows),
            )?;
        }
        if self.labelled_rows < self.rows {
            field(out, "labelled_rows", self.labelled_rows)?;
        }
        if let Some(classes) = &self.classes {
            field(out, "correct", classes.correct)?;
            field(out, "accuracy", format_args!("{:.6}", classes.accuracy))?;
            if !classes.auc.is_nan() {
                field(out, "auc", format_args!("{:.6}", classes.auc))?;
            }
        }
        let Some(losses) = &self.losses else {
            return Ok(());
        };
        field(out, "loss", real(losses.loss))?;
        field(out, "deviance", real(losses.deviance))?;
        losses
            .rmse
            .map_or(Ok(()), |rmse| field(out, "rmse", real(rmse)))
    }
}

struct Rows<'a> {
    reading: &'a Reading,
    predictions: &'a Predictions,
    loss: Loss,
}

impl Rows<'_> {
    fn scores(&self) -> Scores {
        let (predictions, has_classes) = (self.predictions, self.loss == Loss::Logistic);
        let labelled = predictions.judged_count();
        let classes = || ClassScores {
            correct: predictions.correct_count(),
            accuracy: predictions.correct_count() as f64 / labelled as f64,
            auc: predictions.auc(),
        };
        let losses = |loss: f64| LossScores {
            loss,
            deviance: 2.0 * labelled as f64 * loss,
            rmse: (!has_classes).then(|| predictions.root_mean_squared_error()),
        };
        Scores {
            rows: predictions.scores().len(),
            skipped_rows: self.reading.skipped_count,
            left_out: self.reading.left_out,
            labelled_rows: labelled,
            classes: (labelled > 0 && has_classes).then(classes),
            losses: (labelled > 0).then(|| losses(predictions.loss())),
            predictions: None,
        }
    }

    /// The score of each row of the file; `None` for one that was skipped.
    fn in_file_order(&self) -> impl Iterator<Item = Option<f64>> {
        let (scores, mut skipped, mut kept) = (
            self.predictions.scores(),
            self.reading.skipped.iter().peekable(),
            0,
        );
        std::iter::from_fn(move || {
            if skipped.next_if_eq(&&kept).is_some() {
                return Some(None);
            }
            kept += 1;
            scores.get(kept - 1).map(|&score| Some(score))
        })
    }

    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let schema = &self.reading.schema;
        let labels = [schema.negative_label(), schema.positive_label()];
        let labels = labels.map(|label| as_text(printable(label)));
        let (mut writer, has_classes) =
            (csv::Writer::from_writer(out), self.loss == Loss::Logistic);
        match has_classes {
            true => writer.write_record(["label", "probability", "score"])?,
            false => writer.write_record(["prediction", "score"])?,
        }
        for score in self.in_file_order() {
            let mean = score.map(|score| self.loss.mean(score));
            match has_classes {
                true => writer.serialize((
                    score.map(|score| &labels[usize::from(score > 0.0)]),
                    mean,
                    score,
                ))?,
                false => writer.serialize((mean, score))?,
            }
        }
        writer.flush()
    }
}

/// A spreadsheet would run a label such as `=A1` as a formula, unless an apostrophe leads it.
fn as_text(label: String) -> String {
    if label.starts_with(['=', '+', '-', '@']) && label.parse::<f64>().is_err() {
        return format!("'{label}");
    }
    label
}
