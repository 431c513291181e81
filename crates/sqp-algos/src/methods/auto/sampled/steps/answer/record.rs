//! Making a candidate the run's iterate.

use sqp_core::{
    Bounds, SymmetricMatrix,
    vector::{axpy, norm_2},
};

use super::{
    super::{
        super::symmetric,
        Steps,
        reader::sources,
        site::Site,
        subproblem::{Form, Subproblem},
    },
    candidate::Candidate,
    window::Block,
};
use crate::{
    driver::Run,
    methods::auto::{formulation::is_point, vectors::difference},
    oracle::{Model, Oracle},
    status::Stop,
};

impl Steps {
    /// Records the start, from the first look at it.
    pub(in super::super) fn record_start(
        &mut self,
        run: &mut Run,
        first: &Block,
    ) -> Result<(), Stop> {
        let start = Candidate {
            site: self.site.clone(),
            slope: first.slope(),
            rows: first.tangents(),
            holds: vec![0; self.holds.len()],
            samples: first.samples,
            share: 1.0,
            variance: self.answer.window.variance(first),
        };
        let (residual, multipliers) = self.residual(&run.oracle, &start)?;
        self.record(
            run,
            &start,
            (&residual, &multipliers),
            self.answer.start_objective,
        )
    }

    /// ∇f + Aᵀλ + z, and then z and λ, for the multipliers of the active limits that leave the least of it.
    pub(super) fn residual(
        &self,
        oracle: &Oracle,
        candidate: &Candidate,
    ) -> Result<(Vec<f64>, Vec<f64>), Stop> {
        let (site, holds) = (&candidate.site, &candidate.holds);
        self.left_of(oracle, &candidate.slope, (site, holds), None)
    }

    /// The same for any slope, without the help of the row that is `left_out`.
    pub(super) fn left_of(
        &self,
        oracle: &Oracle,
        slope: &[f64],
        (site, holds): (&Site, &[i8]),
        left_out: Option<usize>,
    ) -> Result<(Vec<f64>, Vec<f64>), Stop> {
        let n = oracle.n;
        let mut holds = [&site.touched(oracle), &holds[n..]].concat();
        let cone = |(room, &hold): (Bounds, &i8)| match hold {
            _ if is_point(room) => Bounds::ZERO,
            0 => Bounds::FREE,
            1 => Bounds::at_most(0.0),
            _ => Bounds::at_least(0.0),
        };
        let mut limits = Vec::from_iter(site.room(oracle).into_iter().zip(&holds).map(cone));
        if let Some(row) = left_out {
            (limits[n + row], holds[n + row]) = (Bounds::FREE, 0);
        }
        let (matrix, jacobian) = (self.policy.matrix(&self.sizes), site.jacobian.clone());
        let mut subproblem =
            Subproblem::new(matrix, jacobian, vec![0.0; oracle.m], self.analysis.clone());
        let multipliers = subproblem
            .solve(oracle, slope, &limits, &mut holds)?
            .multipliers;
        let mut residual = slope.to_vec();
        site.jacobian
            .add_transpose_product(&multipliers[n..], &mut residual);
        axpy(1.0, &multipliers[..n], &mut residual);
        Ok((residual, multipliers))
    }

    /// Makes a candidate the run's iterate, and leaves the driver what its checks and standard errors need.
    pub(super) fn record(
        &self,
        run: &mut Run,
        candidate: &Candidate,
        (residual, multipliers): (&[f64], &[f64]),
        value: f64,
    ) -> Result<(), Stop> {
        let (oracle, x) = (&run.oracle, &candidate.site.x);
        let matrix = self.policy.matrix(&self.sizes);
        let metric = match &matrix.form {
            _ if oracle.has_sampled_hessians() || oracle.has_exact_values() => None,
            Form::Dense(dense) => Some(symmetric(dense)?),
            _ => Some(SymmetricMatrix::from_diagonal(&matrix.diagonal)),
        };
        oracle.refocus(|focus| {
            (focus.metric, focus.slope_variance) = (metric, candidate.variance);
            focus.value_samples = self.reader(oracle).value_samples();
            focus.model = (!candidate.rows.is_empty()).then(|| Model {
                centre: x.clone(),
                rows: candidate.rows.clone(),
            });
        });
        for source in sources(oracle)
            .iter()
            .filter(|source| source.is_differenced && source.population.is_none())
        {
            if source
                .functions
                .iter()
                .any(|&function| self.stencil.is_rough(function))
            {
                (source.parts.iter())
                    .for_each(|&part| oracle.set_widths(part, self.stencil.widths(&self.sizes)));
            }
        }
        let (pressures, multipliers) = multipliers.split_at(oracle.n);
        run.step.length = Some(norm_2(&difference(x, run.x())));
        run.detail("averaged_samples", candidate.samples);
        run.move_to(x);
        run.set_multipliers(multipliers);
        run.set_bound_multipliers(pressures, 0.0);
        candidate.evidence(residual, value).record(run)
    }
}
