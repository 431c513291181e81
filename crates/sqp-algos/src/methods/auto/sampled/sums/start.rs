//! The first stage, and a better start for a sum that begins far out on a slope.

use sqp_core::{
    Layout, Matrix,
    vector::{dot, norm_inf},
};

use super::{
    super::{foothold, site::Site, subproblem::has_many_sparse_rows},
    Sums,
    curvature::{Curvature, Source},
    direction::Region,
    ending::Progress,
    growth::{self, Origin},
    length,
    point::Point,
    spread::{Spread, row_unit, size_at},
};
use crate::{
    Status,
    driver::Run,
    methods::auto::{
        CurvatureChoice,
        iterate::{self, finite},
        vectors::times,
    },
    oracle::Oracle,
    status::Stop,
};

/// The origin itself is often a saddle point, so the aim is a little short of it.
const SHORT_OF_ORIGIN: f64 = 1e-9;

impl Sums {
    /// Begins at the run's iterate, which has seen so many rows. `None` where only Newton's method can:
    /// without a Jacobian as a matrix, a point on the exact constraints or finite values, and
    /// for a sparse programme.
    pub(in crate::methods::auto) fn start(
        choice: CurvatureChoice,
        seen: u64,
        run: &mut Run,
    ) -> Result<Option<Self>, Stop> {
        run.oracle.refocus(|focus| focus.model = None);
        if !iterate::Point::has_jacobian_matrix(&run.oracle) || is_sparse_programme(&run.oracle) {
            return Ok(None);
        }
        match Self::first_stage(Source::choose(choice, &run.oracle), seen, run) {
            Err(stop) if stop.status == Status::Stalled || stop.is_not_finite() => Ok(None),
            started => started.map(Some),
        }
    }

    fn first_stage(source: Source, seen: u64, run: &mut Run) -> Result<Self, Stop> {
        let x = foothold::find(run)?;
        let (site, population) = (Site::at(&run.oracle, x)?, run.oracle.largest_population());
        let mut rows = growth::first_size(population, source.fitted_variables(run.oracle.n), seen);
        // The mean of a rare group may have no value on few rows.
        let mut sums = loop {
            match Self::at(run, site.clone(), rows, source) {
                Err(stop) if stop.is_not_finite() && rows < population => {
                    rows = growth::next_size(rows, population)
                }
                outcome => break outcome?,
            }
        };
        if seen >= population {
            sums.curvature.widen();
        }
        if seen == 0 {
            sums.shrink(run)?;
        }
        sums.record(run)?;
        Ok(sums)
    }

    /// The state that knows nothing but this site, and the run's multipliers.
    pub(super) fn at(run: &Run, site: Site, rows: u64, source: Source) -> Result<Self, Stop> {
        let (oracle, mut spread) = (&run.oracle, Spread::new(run.oracle.n));
        let mut point = Point::new(oracle, site);
        spread.read(oracle, &mut point, rows)?;
        Ok(Self::of_point(run, point, rows, spread, source))
    }

    fn of_point(run: &Run, point: Point, rows: u64, spread: Spread, source: Source) -> Self {
        let (oracle, x) = (&run.oracle, &point.site.x);
        let (unit, scales) = units(oracle, &point, &spread, source);
        let side = |multiplier: &f64| i8::from(*multiplier > 0.0) - i8::from(*multiplier < 0.0);
        Self {
            rows,
            stage_iterations: 0,
            residual: Vec::new(),
            holds: point
                .site
                .touched(oracle)
                .into_iter()
                .chain(run.multipliers().iter().map(side))
                .collect(),
            origin: Origin::at(oracle, &point),
            largest: x.iter().map(|x| x.abs()).collect(),
            curvature: Curvature::new(source, unit, &scales),
            region: Region::reaching(length(x, &scales)),
            penalties: vec![0.0; oracle.m - oracle.exact_rows],
            kinks: <_>::default(),
            progress: Progress::at(&point),
            analysis: <_>::default(),
            point,
            spread,
            unit,
            scales,
        }
    }

    /// Takes the units from the iterate, and forgets what was measured in the old ones.
    pub(super) fn measure_units(&mut self, oracle: &Oracle) {
        (self.unit, self.scales) = units(oracle, &self.point, &self.spread, self.curvature.source);
        self.curvature = Curvature::new(self.curvature.source, self.unit, &self.scales);
        self.region = Region::reaching(length(&self.point.site.x, &self.scales));
    }

    /// Keeps only the iterate, its rows and what the run began from.
    pub(super) fn start_afresh(&mut self, run: &mut Run) -> Result<(), Stop> {
        let fresh = Self::at(
            run,
            self.point.site.clone(),
            self.rows,
            self.curvature.source,
        )?;
        let old = std::mem::replace(self, fresh);
        (self.origin, self.progress.start_objective) = (old.origin, old.progress.start_objective);
        self.record(run)
    }

    /// Where f is about as large as its linear part ∇fᵀx, there is no curvature to guide a step. Moves
    /// as near to the origin as the constraints' tangents allow, if that halves f.
    fn shrink(&mut self, run: &Run) -> Result<(), Stop> {
        let (oracle, site, value) = (&run.oracle, &self.point.site, self.point.objective());
        if !oracle.is_sampled()
            || (dot(self.point.gradient(), &site.x) - value).abs() >= 0.2 * value
        {
            return Ok(());
        }
        let (mut projector, mut holds) = (
            self.projector(oracle, &self.point.site, true),
            self.holds.clone(),
        );
        let mut limits = site.room(oracle);
        limits[oracle.n + oracle.exact_rows..].fill(sqp_core::Bounds::FREE);
        let slope = times(&projector.matrix.diagonal, &site.x);
        let step = projector.solve(oracle, &slope, &limits, &mut holds)?.levels;
        let free = vec![0; holds.len()];
        let nearer = self.retract(oracle, 1.0 - SHORT_OF_ORIGIN, &step[..oracle.n], &free)?;
        let Some(nearer) = nearer.filter(|_| norm_inf(&step) > 0.0) else {
            return Ok(());
        };
        let (mut point, mut spread) = (Point::new(oracle, nearer), self.spread.clone());
        if finite(spread.read(oracle, &mut point, self.rows))? && point.objective() < 0.5 * value {
            *self = Self::of_point(run, point, self.rows, spread, self.curvature.source);
        }
        Ok(())
    }
}

fn units(oracle: &Oracle, point: &Point, spread: &Spread, source: Source) -> (f64, Vec<f64>) {
    let (objective, x) = (&point.sums[0], &point.site.x);
    let unit = if oracle.is_sampled() {
        row_unit(objective)
    } else {
        size_at(objective, x)
    };
    (unit, spread.scales(unit, source, x))
}

/// Among many inequalities an active set may cost a factorization for each, and an interior point needs a
/// few in all. With a sparse Hessian those are cheap on all the rows.
fn is_sparse_programme(oracle: &Oracle) -> bool {
    let problem = oracle.problem();
    let (Layout::Sparse(rows), Layout::Sparse(_)) = (
        problem.constraints().jacobian_layout(),
        problem.objective().hessian_layout(),
    ) else {
        return false;
    };
    has_many_sparse_rows(&Matrix::sparse_zeros(rows))
        && problem
            .constraint_bounds()
            .any(|bounds| bounds.lower() < bounds.upper())
}
