//! A first size for each variable. Its value at the start is one, unless that is zero or next to it.
//!
//! Each function then casts a vote: the change of the variable that would alter it by as much as its
//! largest term. The median vote stands, since a term or a derivative may be small by accident.

use sqp_core::vector::norm_inf;

use super::{
    exact::Outset,
    formulation::Formulation,
    iterate::{Limits, Point},
    site::Site,
    units::Units,
    vectors::{difference, larger},
};
use crate::{oracle::Oracle, status::Stop};

/// Rounds in which variables take their sizes from those that have one.
const ROUNDS: usize = 3;

/// A value this far below every vote is as good as zero.
const AS_GOOD_AS_ZERO: f64 = 1e-4;

/// A vote of f this many times the largest size, or 1, comes from a derivative that is only rounding error.
const NOISE_VOTE: f64 = 1e10;

/// A value above this is taken at its word. A derivative that is small would overrule it wrongly.
const TINY: f64 = 1e-6;

/// A size this many times the start's largest entry, or 1, is tested by a move of this share of it. The
/// functions may then change by the first factor times their own sizes.
const SUSPICIOUS: f64 = 1e3;
const TEST_MOVE: f64 = 1e-2;

/// At an answer, no size is inferred that would change f by more than this share of its largest term.
const SHARE_AT_ANSWER: f64 = 1e-2;

/// A row's value below this share of the terms that it came from is their rounding error.
const CANCELLED: f64 = 1e-12;

/// The start with zeros for its entries that are below the rounding error of the largest. An earlier
/// answer has such entries where it should have zeros, and they would vote for each other.
pub(super) fn without_noise(given: &[f64]) -> Vec<f64> {
    let noise = (f64::EPSILON * norm_inf(given)).min(TINY);
    Vec::from_iter(given.iter().map(|&x| if x.abs() < noise { 0.0 } else { x }))
}

/// Whether any variable's value at the start may say nothing of its size.
pub(super) fn is_needed(given: &[f64]) -> bool {
    given.iter().any(|x| x.abs() < TINY)
}

/// The sizes for the start `given`, from the functions at `point`, which is at it or just inside the
/// bounds. `diagonal` holds the sizes of the Hessian's diagonal, or nothing. A warm start is the answer to a
/// similar problem, where a row's tiny value is only a residual, and f's terms are real.
pub(super) fn infer(
    oracle: &Oracle,
    form: &Formulation,
    point: &Point,
    (given, outset): (&[f64], Outset),
    diagonal: &[f64],
) -> Result<Vec<f64>, Stop> {
    let mut sizes: Vec<f64> = given.iter().map(|x| x.abs()).collect();
    if !is_needed(given) {
        return Ok(sizes);
    }
    let (is_warm, mut levels) = (outset == Outset::Warm, levels(oracle, form, point, given)?);
    for level in levels.iter_mut().filter(|level| is_warm && **level < TINY) {
        *level = 0.0;
    }
    let ballot = Ballot {
        oracle,
        point,
        diagonal,
        levels,
    };
    for round in 0..ROUNDS {
        let unit = ballot.objective_terms(&sizes);
        let mut votes = ballot.votes(&sizes, unit, round == 0)?;
        votes.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        for votes in votes.chunk_by(|a, b| a.0 == b.0) {
            let ((index, least), median) = (votes[0], votes[(votes.len() - 1) / 2].1);
            if sizes[index] < (AS_GOOD_AS_ZERO * least).min(TINY) {
                let size = match is_warm.then(|| ballot.change_by(SHARE_AT_ANSWER * unit, index)) {
                    Some(most) if most > 0.0 => median.min(most),
                    _ => median,
                };
                sizes[index] = form.within_width(index, size);
            }
        }
        if !sizes.contains(&0.0) {
            break;
        }
    }
    for (index, size) in sizes.iter_mut().enumerate().filter(|size| *size.1 == 0.0) {
        *size = form.within_width(index, 1.0);
    }
    Ok(sizes)
}

/// The `sizes` from [`infer`], with the very large ones cut down if a move by them makes a function explode.
pub(super) fn tested(site: Site, given: &[f64], mut sizes: Vec<f64>) -> Result<Vec<f64>, Stop> {
    let (oracle, point, usual) = (site.oracle(), site.point, norm_inf(given).max(1.0));
    let mut direction: Vec<f64> = sizes
        .iter()
        .map(|&size| if size > SUSPICIOUS * usual { size } else { 0.0 })
        .collect();
    if norm_inf(&direction) == 0.0 {
        return Ok(sizes);
    }
    direction.resize(site.form.size(), 0.0);
    let (units, mut probe) = (
        Units::new(oracle, site.form, point, sizes.clone())?,
        point.clone(),
    );
    probe.place(site, &Limits::of(site.form), TEST_MOVE, &direction)?;
    let size = larger(units.objective, point.objective.abs());
    let is_tame = units.violation(&probe.constraints)
        <= SUSPICIOUS * (1.0 + units.violation(&point.constraints))
        && probe.evaluate_objective(oracle)?
        && (point.objective == 0.0
            || (probe.objective - point.objective).abs() <= SUSPICIOUS * size);
    if !is_tame {
        sizes.iter_mut().for_each(|size| *size = size.min(usual));
    }
    Ok(sizes)
}

/// How far each row is from its nearer bound, less what the move inside the bounds can explain.
fn levels(
    oracle: &Oracle,
    form: &Formulation,
    point: &Point,
    given: &[f64],
) -> Result<Vec<f64>, Stop> {
    let mut levels: Vec<f64> = point.constraints.iter().map(|value| value.abs()).collect();
    for (index, row) in form.slacks() {
        levels[row] += form.room(index, point.x[index]).unwrap_or(0.0);
    }
    let pushes = point.row_sizes(oracle, &difference(&point.x, given), |sum, term| sum + term)?;
    for ((level, push), terms) in levels.iter_mut().zip(pushes).zip(&point.terms) {
        if *level <= 2.0 * push + CANCELLED * terms {
            *level = 0.0;
        }
    }
    Ok(levels)
}

struct Ballot<'b> {
    oracle: &'b Oracle<'b>,
    point: &'b Point,
    diagonal: &'b [f64],
    levels: Vec<f64>,
}

impl Ballot<'_> {
    /// The change of a variable that alters f by so much.
    fn change_by(&self, amount: f64, index: usize) -> f64 {
        (amount / self.point.gradient[index].abs()).min((amount / self.second(index)).sqrt())
    }

    /// Pairs of a variable and a vote on it: for those that have no size, or for all that may have none.
    /// `unit` is f's largest term.
    fn votes(&self, sizes: &[f64], unit: f64, on_all: bool) -> Result<Vec<(usize, f64)>, Stop> {
        let (oracle, point) = (self.oracle, self.point);
        let terms = point.row_sizes(oracle, sizes, larger)?;
        let rates: Vec<f64> = terms
            .iter()
            .zip(&self.levels)
            .map(|(&terms, &level)| larger(terms, level).recip())
            .map(|rate| if rate.is_finite() { rate } else { 0.0 })
            .collect();
        let is_open = |index: usize| sizes[index] == 0.0 || on_all && sizes[index] < TINY;
        let open: Vec<bool> = (0..sizes.len()).map(is_open).collect();
        let mut votes: Vec<_> = (0..sizes.len())
            .filter(|&index| open[index])
            .map(|index| (index, self.change_by(unit, index)))
            .collect();
        let largest = NOISE_VOTE * norm_inf(sizes).max(1.0);
        votes.retain(|vote| vote.1 <= largest);
        match &point.jacobian {
            _ if !open.contains(&true) => {}
            Some(jacobian) => {
                let entries = jacobian.entries().filter(|entry| open[entry.1]);
                votes.extend(
                    entries
                        .map(|(row, column, value)| (column, (rates[row] * value.abs()).recip())),
                );
            }
            None => votes.extend(
                point
                    .column_sizes(oracle, &rates, larger)?
                    .iter()
                    .map(|rate| rate.recip())
                    .enumerate()
                    .filter(|vote| open[vote.0]),
            ),
        }
        votes.retain(|vote| vote.1.is_normal());
        Ok(votes)
    }

    fn second(&self, index: usize) -> f64 {
        self.diagonal.get(index).copied().unwrap_or(0.0)
    }

    /// The largest term of f; failing that, the fall that a Newton step promises, or f itself.
    fn objective_terms(&self, sizes: &[f64]) -> f64 {
        let slope = |index: usize| self.point.gradient[index].abs();
        let term =
            |(index, size): (usize, &f64)| larger(slope(index), self.second(index) * size) * size;
        let largest = sizes.iter().enumerate().map(term).fold(0.0, larger);
        let falls = (0..sizes.len()).map(|index| slope(index).powi(2) / self.second(index));
        let fall = falls.filter(|fall| fall.is_finite()).fold(0.0, larger);
        let value = self.point.objective.abs();
        [largest, fall, value]
            .into_iter()
            .find(|&size| size > CANCELLED.sqrt() * value)
            .unwrap_or(0.0)
    }
}
