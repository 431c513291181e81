//! A loaded problem, with what is needed to report on it in the user's terms.

use serde::Serialize;
use sqp_algos::Problem;
use sqp_record::View;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Sense {
    Minimize,
    Maximize,
}

impl Sense {
    /// Turns the solver's objective or multiplier into the user's, and back: it minimises −f.
    pub fn orient(self, value: f64) -> f64 {
        match self {
            Self::Minimize => value,
            Self::Maximize => 0.0 - value,
        }
    }

    pub fn orient_all(self, values: &[f64]) -> Vec<f64> {
        values.iter().map(|&value| self.orient(value)).collect()
    }
}

pub struct Task {
    /// As the user named it.
    pub name: String,
    pub problem: Problem<'static>,
    pub sense: Sense,
}

impl Task {
    pub fn view(&self) -> View {
        View::of(&self.problem).with_maximization(self.sense == Sense::Maximize)
    }

    /// `None` if the variables have only their positions.
    pub fn variable_names(&self) -> Option<Vec<String>> {
        let names = (0..self.problem.variable_count()).map(|j| self.problem.variable_name(j));
        (self.problem.variable_name(0) != "x[0]").then(|| names.collect())
    }
}
