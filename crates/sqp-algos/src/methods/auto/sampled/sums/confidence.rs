//! The margins that `confidence` asks for. They are measured at a solution on all the rows, and move it.

use sqp_core::Bounds;
use sqp_sampling::normal_quantile;

use super::Sums;
use crate::{Status, driver::Run, status::Stop};

/// They are measured again until they change by less than this share, or so often.
const SETTLED: f64 = 0.03;
const MOST_BACK_OFFS: u32 = 4;

/// Takes the end of a run on finite sums. Unless it is a solution whose margins have moved, the run ends.
pub(in crate::methods::auto) fn back_off(
    confidence: f64,
    mut stop: Stop,
    run: &mut Run,
) -> Result<(), Stop> {
    let back_offs = run.oracle.focus().back_offs;
    if stop.status == Status::Infeasible && back_offs > 0 {
        stop.message += "; the constraints can be met on the rows, but not with the margins that `confidence` asks for";
    }
    if stop.status == Status::Converged
        && back_offs < MOST_BACK_OFFS
        && move_margins(confidence, run)?
    {
        run.oracle.refocus(|focus| focus.back_offs += 1);
        run.forget_incumbent();
        return Ok(());
    }
    Err(stop)
}

/// Says whether the new margins move the solution. If not, the old ones stay.
fn move_margins(confidence: f64, run: &mut Run) -> Result<bool, Stop> {
    let margins = run.margins(normal_quantile(confidence))?;
    let (oracle, first) = (&run.oracle, run.oracle.exact_rows);
    let old = Vec::from_iter(oracle.constraint_bounds());
    let kept = oracle.refocus(|focus| std::mem::replace(&mut focus.margins, margins.clone()));
    let (mut moves, tangents) = (false, oracle.tangents(run.x())?);
    for (row, new) in oracle.constraint_bounds().enumerate().skip(first) {
        let (value, [below, above]) = (tangents[row - first].value, margins[row - first]);
        let change = match run.multipliers()[row] {
            0.0 => value - new.nearest(value),
            ..0.0 => new.lower() - old[row].lower(),
            _ => new.upper() - old[row].upper(),
        };
        moves |= change.abs() > SETTLED * below.max(above) && new != old[row];
    }
    if !moves {
        oracle.refocus(|focus| focus.margins = kept);
    }
    let is_narrow = |(bounds, [below, above]): (Bounds, &[f64; 2])| {
        (f64::MIN_POSITIVE..below + above).contains(&(bounds.upper() - bounds.lower()))
    };
    if let Some(row) = oracle
        .problem()
        .constraint_bounds()
        .skip(first)
        .zip(&margins)
        .position(is_narrow)
    {
        let name = oracle.problem().constraint_name(first + row);
        run.note(&format!("the interval of constraint {name} is too narrow for the confidence with so few rows, so x aims at its middle"));
    }
    Ok(moves)
}

impl Sums {
    /// Goes on from a solution whose limits have moved.
    pub(in crate::methods::auto) fn reopen(&mut self, run: &mut Run) -> Result<(), Stop> {
        self.progress.renew();
        self.region
            .widen(super::length(&self.point.site.x, &self.scales));
        self.record(run)
    }
}
