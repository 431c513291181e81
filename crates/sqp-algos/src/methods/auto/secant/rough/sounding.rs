//! Whether a function is too coarse for narrow differences, from one call if it is not.

use crate::{methods::auto::formulation::Formulation, oracle::scatter, status::Stop};

/// The probes' distances, against the scales: a few roundings, less than any difference, and so on.
pub(super) const TWIN: f64 = 4.0 * f64::EPSILON;
const NARROW: f64 = 1e-9;
const STAIR: f64 = 1e-4;
const WIDE: f64 = 0.1;

/// Over the narrow probe, a smooth function seldom changes by more than this share of its value.
const JUMP: f64 = 20.0 * NARROW;

/// x, with each variable moved by about this share of its scale, within the bounds.
pub(super) fn probe(form: &Formulation, x: &[f64], scales: &[f64], share: f64) -> Vec<f64> {
    let entry = |(index, (x, scale)): (usize, (&f64, &f64))| {
        let step = share * scale * scatter(index);
        let [ahead, behind] = [step, -step].map(|step| form.interval(index).nearest(x + step));
        if ahead == *x { behind } else { ahead }
    };
    x.iter().zip(scales).enumerate().map(entry).collect()
}

pub(super) enum Sounding {
    Smooth,
    /// Rounded finely, or constant, or in odd units: the survey of the differences will tell.
    Unclear,
    /// A value is noisy, or on a wide stair. This is the noise of each, or zero.
    Coarse(Vec<f64>),
}

impl Sounding {
    pub(super) fn noise(self) -> Option<Vec<f64>> {
        match self {
            Self::Coarse(noise) => Some(noise),
            _ => None,
        }
    }
}

/// `at` gives the values at a probe's distance.
pub(super) fn sound(
    here: &[f64],
    at: impl Fn(f64) -> Result<Vec<f64>, Stop>,
) -> Result<Sounding, Stop> {
    // A simulator may fail now and then.
    let at = |share: f64| match at(share)? {
        values if values.iter().all(|value| value.is_finite()) => Ok(values),
        _ => at(-share),
    };
    let changes = |share: f64, is_needed: bool| match is_needed {
        true => Ok(Vec::from_iter(
            (at(share)?.iter().zip(here)).map(|(there, here)| (there - here).abs()),
        )),
        false => Ok::<_, Stop>(vec![0.0; here.len()]),
    };
    let (all, narrow) = (|| 0..here.len(), changes(NARROW, true)?);
    let twin = changes(
        TWIN,
        all().any(|at| here[at] != 0.0 && narrow[at] > JUMP * here[at].abs()),
    )?;
    // Noise does not fall with the distance, as the change of a smooth function does.
    let is_noisy = |at: usize| narrow[at] > 0.0 && twin[at] > (TWIN / NARROW).sqrt() * narrow[at];
    if !all().any(|at| narrow[at] == 0.0 || is_noisy(at)) {
        return Ok(Sounding::Smooth);
    }
    let noise = Vec::from_iter(all().map(|at| {
        if is_noisy(at) {
            twin[at].max(narrow[at])
        } else {
            0.0
        }
    }));
    let (mut side, mut wide) = (WIDE, changes(WIDE, true)?);
    if all().any(|at| wide[at] == 0.0 && here[at] != 0.0) {
        let other = changes(-WIDE, true)?;
        if all().any(|at| wide[at] == 0.0 && other[at] > 0.0) {
            (side, wide) = (-WIDE, other);
        }
    }
    let mut stairs =
        Vec::from_iter(all().filter(|&at| narrow[at] == 0.0 && wide[at] > NARROW * here[at].abs()));
    // A stair is flat to one side of x at least, and flat at the wide probe too. A hinge is not.
    let ahead = changes(STAIR, !stairs.is_empty())?;
    let behind = changes(-STAIR, stairs.iter().any(|&at| ahead[at] > 0.0))?;
    stairs.retain(|&at| ahead[at].min(behind[at]) == 0.0);
    let beside = changes(side + JUMP, !stairs.is_empty())?;
    let is_coarse = stairs.iter().any(|&at| beside[at] == wide[at])
        || all().any(|at| noise[at] > JUMP * wide[at]);
    Ok(
        match is_coarse && noise.iter().all(|each| each.is_finite()) {
            true => Sounding::Coarse(noise),
            false => Sounding::Unclear,
        },
    )
}
