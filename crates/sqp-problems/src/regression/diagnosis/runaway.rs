//! Finds separation in data that are too wide for Gram matrices, from a solution x.
//!
//! If the solver has run away, x is a finite fit plus a long move in a separating direction. If it
//! has stopped short, the Newton step is such a move: it raises some margin by 1 or more, since
//! otherwise it would give the weights of Stiemke's lemma. Either is projected on the directions
//! that move no other row. Rows that the projection harms join those, until it harms none, and then
//! separates, or nothing is left of it.

use super::{
    findings::{HELD_BACK, sign},
    separation::{RUNAWAY, Separation},
    wide::{Descent, Limit, Wide},
};

/// Harm below this share of the gains is rounding error.
const EXACT: f64 = 1e-10;
/// A margin above this share of them is a gain beyond doubt.
const GAINED: f64 = 1e-7;
/// Once the held rows move this little beside the harm to others, that harm is real.
const SETTLED: f64 = 1e-2;
/// No row has run away if this share of the gains is left, and this much of a margin of 1.
const VANISHED: f64 = 1e-2;
/// The Newton step is found once its gradient promises this share of one row's loss.
const SOLVED: f64 = 1e-15;
/// A limit this near, in units of a score, is active.
const ACTIVE: f64 = 1e-4;
const MAX_STEPS: usize = 2000;

/// The search has not ended in its steps.
pub(super) struct Undecided;

pub(super) type Outcome = Result<Option<Separation>, Undecided>;

pub(super) fn search(wide: &Wide, x: &[f64]) -> Outcome {
    let (regression, scores) = (wide.regression, wide.moves(x));
    let is_pulled = !regression.parities.is_empty();
    let least = if is_pulled { HELD_BACK } else { 0.0 };
    let has_run =
        |k: usize, sign: f64| sign * (scores[k] + regression.data.offset(wide.rows[k])) > least;
    let along_x = project(wide, x.to_vec(), has_run);
    // Under parity the loss alone is not at its minimum, so its Newton step says nothing.
    if is_pulled || matches!(along_x, Ok(Some(_))) {
        return along_x;
    }
    let mut newton = newton_step(wide, &scores);
    let is_solved = (0..MAX_STEPS).any(|_| !newton.advance() || newton.promise <= SOLVED);
    match project(wide, newton.direction, |k, sign| {
        sign * newton.moves[k] > RUNAWAY
    })? {
        None if !is_solved => Err(Undecided),
        None => along_x,
        found => Ok(found),
    }
}

/// In units of one row's loss. An active limit outweighs all the rows.
fn newton_step<'a>(wide: &'a Wide, scores: &[f64]) -> Descent<'a> {
    let (regression, data) = (wide.regression, &wide.regression.data);
    let count = regression.peers.count(wide.rows.len()) as f64;
    let mean_weight = regression
        .peers
        .total(wide.rows.iter().map(|&row| data.weight(row)).sum())
        / count;
    let of_rows = wide.rows.iter().zip(scores).map(|(&row, score)| {
        let (score, weight) = (score + data.offset(row), data.weight(row) / mean_weight);
        let slope = regression.loss.value_and_slope(score, data.response(row)).1;
        (
            weight * regression.loss.mean_and_derivatives(score)[1],
            weight * slope,
        )
    });
    let of_limits = wide
        .limits
        .iter()
        .zip(&scores[wide.rows.len()..])
        .map(|(limit, value)| {
            let room = (value - limit.bounds.lower()).min(limit.bounds.upper() - value);
            (if room < ACTIVE { count / ACTIVE } else { 0.0 }, 0.0)
        });
    let (weights, slopes) = of_rows.chain(of_limits).unzip();
    Descent::new(
        wide,
        weights,
        slopes,
        vec![0.0; regression.coefficient_count()],
    )
}

/// `may_gain` takes a row's position and its sign.
fn project(wide: &Wide, direction: Vec<f64>, may_gain: impl Fn(usize, f64) -> bool) -> Outcome {
    // The way in which each may move; 0 if it is held.
    let of_rows = wide
        .rows
        .iter()
        .map(|&row| sign(wide.regression, row))
        .enumerate();
    let of_rows = of_rows.map(|(k, sign)| if may_gain(k, sign) { sign } else { 0.0 });
    let way = |limit: &Limit| {
        f64::from(
            i8::from(limit.bounds.lower().is_finite()) - i8::from(limit.bounds.upper().is_finite()),
        )
    };
    let mut signs = Vec::from_iter(of_rows.chain(wide.limits.iter().map(way)));
    let holding = |signs: &[f64], direction| {
        let weights = signs
            .iter()
            .map(|&sign| f64::from(u8::from(sign == 0.0)))
            .collect();
        Descent::new(wide, weights, vec![0.0; signs.len()], direction)
    };
    let (mut descent, mut vanished) = (holding(&signs, direction), None);
    for _ in 0..MAX_STEPS {
        let moves = &descent.moves;
        let length = |counts: &dyn Fn(usize) -> bool| {
            wide.total(|k| if counts(k) { moves[k] * moves[k] } else { 0.0 })
                .sqrt()
        };
        let noise = length(&|k| signs[k] == 0.0);
        let harm = length(&|k| signs[k] * moves[k] < 0.0);
        let gain = length(&|k| signs[k] * moves[k] > 0.0 && k < wide.rows.len());
        if gain <= *vanished.get_or_insert(VANISHED * gain.min(1.0)) {
            return Ok(None);
        }
        if noise + harm <= EXACT * gain {
            let gains = (0..wide.rows.len()).filter(|&k| signs[k] * moves[k] > GAINED * gain);
            let rows = gains.map(|k| wide.rows[k]).collect();
            return Ok(Some(Separation {
                rows,
                direction: descent.direction,
            }));
        }
        if noise <= SETTLED * harm {
            let harmed = signs
                .iter_mut()
                .zip(moves)
                .filter(|(sign, moved)| **sign * **moved < 0.0);
            harmed.for_each(|(sign, _)| *sign = 0.0);
            descent = holding(&signs, descent.direction);
        } else if !descent.advance() {
            break;
        }
    }
    Err(Undecided)
}
