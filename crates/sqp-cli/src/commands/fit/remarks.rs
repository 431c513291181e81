//! What a fit has to say about coefficients that the data cannot give.

use sqp_problems::regression::Diagnosis;

use crate::{summary::counted, task::Task};

/// The most coefficients that a remark names.
const NAMED: usize = 100;

#[derive(Default)]
pub struct Remarks {
    pub notes: Vec<String>,
    /// The sentence that says that the data are separated, if they are.
    pub separation: Option<String>,
    /// Both in increasing order.
    pub separated: Vec<usize>,
    pub undetermined: Vec<usize>,
}

fn listed(task: &Task, coefficients: &[usize]) -> String {
    let names = coefficients
        .iter()
        .take(NAMED)
        .map(|&j| task.problem.variable_name(j));
    let names = Vec::from_iter(names).join(", ");
    match coefficients.len().saturating_sub(NAMED) {
        0 => names,
        more => format!("{names} and {more} more"),
    }
}

impl Remarks {
    pub fn diagnosed(&mut self, task: &Task, diagnosis: &Diagnosis) {
        (self.separated, self.undetermined) =
            (diagnosis.separated().to_vec(), diagnosis.undetermined());
        if !self.separated.is_empty() {
            let (rows, names) = (
                diagnosis.separated_row_count(),
                listed(task, &self.separated),
            );
            let (kind, others) = match task.problem.objective().population() {
                Some(all) if all > rows => (
                    "quasi-separated",
                    "; any others are those of the remaining rows",
                ),
                _ => ("completely separated", ""),
            };
            self.separation = Some(format!(
                "the data are separated, so no finite estimate exists for {names}"
            ));
            self.notes.push(format!(
                "the data are {kind}: as the coefficients of {names} grow without bound, they predict {} perfectly. \
                 Their values are arbitrary and have no standard error{others}. --ridge gives finite estimates",
                counted(rows, "row")
            ));
            self.separated.sort_unstable();
        }
        if !self.undetermined.is_empty() {
            self.notes.push(format!(
                "the data do not determine {}: an empty or collinear column takes the least-norm value, and has no standard error",
                listed(task, &self.undetermined)
            ));
        }
        if diagnosis.is_partial() && self.separated.is_empty() {
            let separation = match diagnosis.is_undecided() {
                true => ", nor to the end for separation",
                false => "",
            };
            self.notes.push(format!(
                "with over {} columns, the data were not examined for collinear ones{separation}; --ridge leaves no doubt",
                Diagnosis::MAX_COLUMNS
            ));
        }
    }
}
