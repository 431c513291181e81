//! One step: the minimiser of gᵀd + dᵀBd/2γ subject to all the constraints, by the exact path.
//! Sampled constraints take part as linear rows.

use sqp_core::{
    Bounds, SymmetricMatrix,
    vector::{axpy, norm_2},
};

use super::{normal::Approach, rows::Aim};
use crate::{
    Status,
    driver::Run,
    methods::auto::{
        formulation::has_bounds,
        sampled::{
            feasible::Feasible,
            surrogate::{LinearRows, Quadratic, solve_step},
        },
        vectors::difference,
    },
    status::Stop,
};

/// Multipliers are those of the rows, then of the bounds.
pub(super) struct Proximal<'p> {
    pub(super) run: &'p Run<'p>,
    pub(super) matrix: &'p SymmetricMatrix,
    pub(super) gain: f64,
    /// A guess of the multipliers.
    pub(super) guess: &'p [f64],
}

pub(super) struct Landing {
    pub(super) x: Vec<f64>,
    pub(super) multipliers: Vec<f64>,
}

impl Proximal<'_> {
    /// The step from x, if one is found, with the constraints pushed against by `carried` more.
    /// x is where the `approach` to the sampled constraints has led.
    pub(super) fn step(
        &self,
        x: &[f64],
        gradient: &[f64],
        (aims, approach): (&[Aim], &Approach),
        mut carried: Vec<f64>,
    ) -> Result<Option<Landing>, Stop> {
        let (run, m) = (self.run, self.run.oracle.m);
        if follows_lagrangian(run) {
            let fitted = Feasible::at(run, x)?.fit(run, gradient)?.1;
            axpy(-1.0, &fitted, &mut carried[..m]);
        }
        let (exact_rows, pulls) = (
            run.oracle.exact_rows,
            Vec::from_iter(carried[..m].iter().map(|carried| -carried)),
        );
        let mut slope = difference(
            &with_rows(run, x, gradient, &pulls[..exact_rows])?,
            &carried[m..],
        );
        let mut guess = self.guess.to_vec();
        axpy(1.0, &carried, &mut guess);
        // Rows of unit length are met as exactly in any units.
        let (mut linear, mut lengths) = (
            LinearRows {
                centre: x,
                gradients: Vec::new(),
                bounds: Vec::new(),
            },
            Vec::new(),
        );
        for (row, aim) in (exact_rows..).zip(aims) {
            axpy(pulls[row], &aim.gradient, &mut slope);
            let (length, room) = match norm_2(&aim.gradient) {
                length if length.is_normal() => (length, aim.room(approach.change(&aim.gradient))),
                _ => (1.0, Bounds::FREE),
            };
            linear
                .gradients
                .push(aim.gradient.iter().map(|entry| entry / length).collect());
            linear
                .bounds
                .push(Bounds::new(room.lower() / length, room.upper() / length));
            guess[row] *= length;
            lengths.push(length);
        }
        let model = Quadratic {
            matrix: self.matrix,
            weight: self.gain.recip(),
            centre: x,
            slope: &slope,
        };
        let found = solve_step(run, &model, x, &guess, Some(&linear))?;
        let mut multipliers = [found.multipliers(), found.bound_multipliers()].concat();
        for (multiplier, length) in multipliers[exact_rows..].iter_mut().zip(lengths) {
            *multiplier /= length;
        }
        let is_feasible =
            found.status() == Status::Converged || found.feasibility() <= run.tolerance;
        Ok(is_feasible.then(|| Landing {
            x: found.x().to_vec(),
            multipliers: difference(&multipliers, &carried),
        }))
    }
}

/// Whether steps follow the Lagrangian's gradient, so that B need not outweigh the curvature of the
/// constraints. Least squares give the multipliers for that only where all of them are exact equalities.
pub(super) fn follows_lagrangian(run: &Run) -> bool {
    !run.oracle.has_linear_constraints()
        && !run.oracle.has_sampled_constraints()
        && !has_bounds(&run.oracle)
}

/// g + Gᵀλ at x.
pub(super) fn with_rows(
    run: &Run,
    x: &[f64],
    gradient: &[f64],
    multipliers: &[f64],
) -> Result<Vec<f64>, Stop> {
    let mut sum = vec![0.0; x.len()];
    if multipliers.iter().any(|&multiplier| multiplier != 0.0) {
        run.oracle
            .jacobian_transpose_product(x, multipliers, &mut sum)?;
    }
    axpy(1.0, gradient, &mut sum);
    Ok(sum)
}
