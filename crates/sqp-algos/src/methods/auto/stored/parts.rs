//! The stored form of the ingredients that the paths share.

use serde::{Deserialize, Serialize};
use sqp_core::Matrix;
use sqp_merit::Filter;

use crate::{
    driver::mirror,
    methods::auto::{iterate, quasi_newton, search, system, units, watch},
};

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::methods::auto) struct Point {
    x: Vec<f64>,
    objective: f64,
    constraints: Vec<f64>,
    gradient: Vec<f64>,
    jacobian: Option<Matrix>,
    terms: Vec<f64>,
}
mirror!(Point, iterate::Point, { x, objective, constraints, gradient, jacobian, terms });

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::methods::auto) struct Units {
    scales: Vec<f64>,
    variables: usize,
    first: Vec<f64>,
    weights: Vec<f64>,
    rows: Vec<f64>,
    largest_rows: Vec<f64>,
    objective: f64,
}
mirror!(Units, units::Units, { scales, variables, first, weights, rows, largest_rows, objective });

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::methods::auto) struct Watch {
    start_objective: f64,
    start_slope: f64,
    marks: [f64; 3],
    idle: u32,
    last_objective: f64,
    #[serde(default)]
    was_feasible: bool,
    flat: u32,
}
mirror!(Watch, watch::Watch, { start_objective, start_slope, marks, idle, last_objective, was_feasible, flat });

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::methods::auto) struct Shifts {
    floor: f64,
    next: Option<f64>,
    last: f64,
    streak: u32,
}
mirror!(Shifts, system::Shifts, { floor, next, last, streak });

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::methods::auto) struct Search {
    filter: Vec<(f64, f64)>,
    ceiling: f64,
    small: f64,
}

impl From<search::Search> for Search {
    fn from(search: search::Search) -> Self {
        Self {
            filter: search.filter.pairs().collect(),
            ceiling: search.ceiling,
            small: search.small,
        }
    }
}

impl From<Search> for search::Search {
    fn from(stored: Search) -> Self {
        let mut filter = Filter::new();
        stored
            .filter
            .into_iter()
            .for_each(|(violation, merit)| filter.add(violation, merit));
        Self {
            filter,
            ceiling: stored.ceiling,
            small: stored.small,
        }
    }
}

/// Steps with the changes of the gradient along them, oldest first.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::methods::auto) struct Secants(Vec<(Vec<f64>, Vec<f64>)>);

impl From<quasi_newton::Secants> for Secants {
    fn from(secants: quasi_newton::Secants) -> Self {
        Self(
            secants
                .0
                .into_iter()
                .map(|secant| (secant.step, secant.change))
                .collect(),
        )
    }
}

impl From<Secants> for quasi_newton::Secants {
    fn from(stored: Secants) -> Self {
        Self(
            stored
                .0
                .into_iter()
                .map(|(step, change)| quasi_newton::Secant { step, change })
                .collect(),
        )
    }
}
