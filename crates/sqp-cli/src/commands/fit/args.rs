//! The flags of `sqp fit`, and the reader and the regression that they describe.

use std::path::{Path, PathBuf};

use clap::Args;
use sqp_problems::{
    data::{ConstraintReader, Reader, Reading},
    regression::{LinearConstraint, Loss, Parity, Regression},
};

use crate::{
    args::{RunArgs, number},
    failure::Failure,
    result_file::Model,
    table_args::TableArgs,
};

#[derive(Args)]
pub struct FitArgs {
    /// LIBSVM, CSV, TSV or ARFF, plain or compressed
    #[arg(value_name = "DATA")]
    pub data: PathBuf,
    /// Share the rows among the ranks of `mpirun`. DATA may then be a pattern: 'part-*' or 'part-{rank}'
    #[arg(long)]
    pub mpi: bool,
    #[command(flatten)]
    reading: ReadingArgs,
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    pub constraints: ConstraintArgs,
    #[command(flatten)]
    pub run: RunArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Data (a COLUMN is a name, or a number from 1)")]
struct ReadingArgs {
    /// The column to predict [default: the last]
    #[arg(long, value_name = "COLUMN")]
    label: Option<String>,
    /// The class that becomes +1 [default: the greater label]
    #[arg(long, value_name = "LABEL", allow_hyphen_values = true)]
    positive: Option<String>,
    /// The column of the rows' weights
    #[arg(long, value_name = "COLUMN")]
    weights: Option<String>,
    /// For counts: the column of each row's time or population at risk, whose logarithm is added to the score
    #[arg(long, value_name = "COLUMN")]
    exposure: Option<String>,
    /// Leave a column out; may be repeated
    #[arg(long, value_name = "COLUMN")]
    drop: Vec<String>,
    /// Fit a column that seems only to number the rows, such as id; may be repeated
    #[arg(long, value_name = "COLUMN")]
    keep: Vec<String>,
    /// Read a column as a category, as one of words is; may be repeated
    #[arg(long, value_name = "COLUMN")]
    category: Vec<String>,
    /// Leave out the rows with a missing cell, such as NA or ?, and count them
    #[arg(long)]
    skip_missing: bool,
    /// Make the missing cells of each category one more level, its reference
    #[arg(long)]
    missing_level: bool,
    /// The number of features of a LIBSVM file [default: up to its largest index]
    #[arg(long, value_name = "N")]
    features: Option<usize>,
    /// The first index of a LIBSVM file [default: 0 if that index occurs, else 1]
    #[arg(long, value_name = "0|1")]
    index_base: Option<u8>,
    #[command(flatten)]
    table: TableArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Model")]
struct ModelArgs {
    /// logistic for two classes, squared for numbers, poisson for counts
    #[arg(long, value_name = "NAME", default_value = "logistic")]
    loss: Loss,
    /// Add an intercept, outside the ridge and the norm
    #[arg(long)]
    intercept: bool,
    /// Add STRENGTH/2 ‖x‖² to the mean loss
    #[arg(long, value_name = "STRENGTH", default_value = "0", allow_hyphen_values = true, value_parser = number)]
    ridge: f64,
}

#[derive(Args)]
#[command(next_help_heading = "Constraints")]
pub struct ConstraintArgs {
    /// A linear constraint in the columns' names, such as "age = 2*dose" or "dose >= 0"; may be repeated
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    constraint: Vec<String>,
    /// A file of such lines, or of CSV rows a1,…,an,b for aᵀx = b
    #[arg(long = "constraints", value_name = "FILE")]
    pub file: Option<PathBuf>,
    /// Add the constraint ‖x‖² = R²
    #[arg(long, value_name = "R", allow_hyphen_values = true, value_parser = number)]
    pub norm: Option<f64>,
    /// Keep the mean predictions of any two of the column's groups within GAP; may be repeated
    #[arg(long, value_name = "COLUMN=GAP", value_parser = parity)]
    parity: Vec<(String, f64)>,
}

fn parity(text: &str) -> Result<(String, f64), &'static str> {
    let (column, gap) = text.rsplit_once('=').ok_or("expected COLUMN=GAP")?;
    Ok((column.into(), number(gap.trim())?))
}

impl ConstraintArgs {
    pub fn has_parity(&self) -> bool {
        !self.parity.is_empty()
    }
}

impl FitArgs {
    pub fn inputs(&self) -> Vec<&Path> {
        let constraints = self.constraints.file.as_deref();
        constraints
            .into_iter()
            .chain([self.data.as_path()])
            .collect()
    }

    pub fn model(&self) -> Model {
        let ModelArgs {
            loss,
            intercept,
            ridge,
        } = self.model;
        Model {
            loss,
            intercept,
            ridge,
        }
    }

    pub fn reader(&self) -> Result<Reader, Failure> {
        let (args, loss) = (&self.reading, self.model.loss);
        let mut reader = Reader::new().with_response(loss.response());
        if let Some(column) = &args.label {
            reader = reader.with_label_column(column);
        }
        if let Some(label) = &args.positive {
            if loss != Loss::Logistic {
                return Err(Failure::new(format_args!(
                    "--positive chooses a class, and the {loss} loss has none"
                )));
            }
            reader = reader.with_positive_label(label);
        }
        if let Some(column) = &args.weights {
            reader = reader.with_weights_column(column);
        }
        if let Some(column) = &args.exposure {
            if loss != Loss::Poisson {
                return Err(Failure::new(
                    "--exposure is for counts, and needs --loss poisson",
                ));
            }
            reader = reader.with_exposure_column(column);
        }
        for column in &args.keep {
            reader = reader.keeping_column(column);
        }
        for column in &args.drop {
            reader = reader.without_column(column);
        }
        for column in &args.category {
            reader = reader.with_category_column(column);
        }
        for (column, _) in &self.constraints.parity {
            reader = reader.with_groups_column(column);
        }
        if args.skip_missing {
            reader = reader.skipping_missing();
        }
        if args.missing_level {
            reader = reader.with_missing_level();
        }
        if let Some(count) = args.features {
            reader = reader.with_feature_count(count)?;
        }
        if let Some(base) = args.index_base {
            reader = reader.with_index_base(base)?;
        }
        args.table.apply(reader)
    }

    pub fn has_ridge(&self) -> bool {
        self.model.ridge > 0.0
    }

    /// The regression without its norm. It takes the groups out of `reading`.
    pub fn regression(&self, reading: &mut Reading) -> Result<Regression, Failure> {
        let mut regression =
            Regression::new(&reading.data, self.model.loss)?.with_ridge(self.model.ridge)?;
        if self.model.intercept {
            regression = regression.with_intercept();
        }
        for constraint in self.linear_constraints(reading)? {
            regression = match constraint.as_bound() {
                Some((index, bounds)) => {
                    regression.with_bounds(index, bounds).map_err(|error| {
                        let name = constraint.name().unwrap_or_default();
                        Failure::new(format_args!(
                            "the constraint {name:?} contradicts an earlier one: {error}"
                        ))
                    })?
                }
                None => regression.with_constraint(constraint)?,
            };
        }
        for (groups, (_, gap)) in reading.groups.drain(..).zip(&self.constraints.parity) {
            regression = regression.with_parity(Parity::new(groups, *gap)?)?;
        }
        Ok(regression)
    }

    fn linear_constraints(&self, reading: &Reading) -> Result<Vec<LinearConstraint>, Failure> {
        let (args, mut constraints) = (&self.constraints, Vec::new());
        let reader = ConstraintReader::new(&reading.schema, self.model.intercept);
        if let Some(path) = &args.file {
            constraints = reader.read(path)?;
        }
        for text in &args.constraint {
            constraints.extend(reader.parse(text)?);
        }
        Ok(constraints)
    }
}
