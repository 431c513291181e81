//! One interface to the Lagrangian's Hessian, wherever it comes from.

use sqp_core::{
    Batch, SymmetricMatrix,
    vector::{axpy, norm_inf},
};

use super::{
    CurvatureChoice,
    iterate::{Point, finite},
    quasi_newton::Bfgs,
    site::Site,
    vectors::{difference, largest_product, random_vector, times},
};
use crate::{
    oracle::{Hessian, Oracle},
    status::Stop,
};

/// Random products behind an estimate of the sizes of the Hessian's rows.
const PROBES: u64 = 2;

/// Up to this order, differences are put together as a matrix, which costs n gradients.
const MEASURED_MATRIX_LIMIT: usize = 100;

pub(super) enum Curvature {
    /// The problem's own matrix, or one made from samples.
    Matrix(SymmetricMatrix),
    /// The problem's products.
    Products(Hessian, Diagonal),
    QuasiNewton(Bfgs),
    Measured(Measured),
}

/// The size of each diagonal entry of a Hessian that comes as products.
pub(super) struct Diagonal {
    entries: Vec<f64>,
    /// Whether a sampled objective has supplied its part. The rest comes from random products.
    is_own: bool,
}

/// Differences of first derivatives. They check an approximation, and take over if it has misled.
#[derive(Default)]
pub(super) struct Measured {
    multipliers: Vec<f64>,
    /// Whether the objective's part is left out.
    constraints_only: bool,
    matrix: Option<SymmetricMatrix>,
    /// Without a matrix, an estimate of the size of each diagonal entry.
    diagonal: Vec<f64>,
}

impl Measured {
    /// At the site. The entries among `held` variables, which may be empty, are left at zero.
    pub(super) fn new(
        site: Site,
        multipliers: &[f64],
        constraints_only: bool,
        held: &[bool],
    ) -> Result<Self, Stop> {
        let n = site.form.variables;
        let mut measured = Self {
            multipliers: multipliers.to_vec(),
            constraints_only,
            ..Self::default()
        };
        let moves = |index: usize| !(site.form.is_fixed(index) || held.get(index) == Some(&true));
        if n > MEASURED_MATRIX_LIMIT {
            let scales: Vec<f64> = (0..n)
                .map(|index| {
                    if moves(index) {
                        site.units.scales[index]
                    } else {
                        0.0
                    }
                })
                .collect();
            measured.diagonal = probe_diagonal(&scales, |v, out| measured.apply(site, v, out))?;
            return Ok(measured);
        }
        let (mut matrix, mut unit, mut column) =
            (SymmetricMatrix::zeros(n), vec![0.0; n], vec![0.0; n]);
        for index in (0..n).filter(|&index| moves(index)) {
            unit[index] = 1.0;
            if finite(measured.apply(site, &unit, &mut column))? {
                for (row, value) in column.iter().enumerate() {
                    let share = if moves(row) { 0.5 * value } else { *value };
                    matrix.values_mut()[row * n + index] += share;
                    matrix.values_mut()[index * n + row] += share;
                }
            }
            unit[index] = 0.0;
        }
        Ok(Self {
            matrix: Some(matrix),
            ..measured
        })
    }

    fn apply(&self, site: Site, v: &[f64], out: &mut [f64]) -> Result<(), Stop> {
        let (oracle, n) = (site.oracle(), site.form.variables);
        let bends = norm_inf(&self.multipliers) > 0.0 && !oracle.has_linear_constraints();
        let mut pull = site
            .point
            .transpose_product(oracle, site.form, &self.multipliers)?;
        let (x, mut here) = (&site.point.x[..n], pull[..n].to_vec());
        let gradient = |x: &[f64], out: &mut [f64]| {
            match self.constraints_only {
                true => out.fill(0.0),
                false => oracle.gradient(x, out)?,
            }
            if bends {
                oracle.jacobian_transpose_product(x, &self.multipliers, &mut pull[..n])?;
            }
            axpy(1.0, &pull[..n], out);
            Ok(())
        };
        if !self.constraints_only {
            axpy(1.0, &site.point.gradient[..n], &mut here);
        }
        oracle.forward_difference((x, &here), v, gradient, out)?;
        if norm_inf(out).is_finite() {
            Ok(())
        } else {
            Err(Stop::not_finite("the Hessian of the Lagrangian"))
        }
    }
}

impl Curvature {
    /// The best source that the problem offers and the caller allows. It has no values yet.
    pub(super) fn choose(choice: CurvatureChoice, oracle: &Oracle) -> Result<Self, Stop> {
        let products = || {
            Self::Products(
                Hessian::default(),
                Diagonal {
                    entries: vec![0.0; oracle.n],
                    is_own: false,
                },
            )
        };
        Ok(match choice {
            CurvatureChoice::Best if oracle.has_hessian_matrix() => {
                Self::Matrix(oracle.new_hessian()?)
            }
            CurvatureChoice::Best if oracle.has_hessian() => products(),
            CurvatureChoice::Products => products(),
            _ => Self::QuasiNewton(Bfgs::new(&vec![1.0; oracle.n], 0.0)),
        })
    }

    /// Evaluates it at the site, with the objective's part from `batch` if there is one. An
    /// approximation keeps what it has learnt.
    pub(super) fn evaluate(
        &mut self,
        site: Site,
        multipliers: &[f64],
        batch: Option<&Batch>,
    ) -> Result<(), Stop> {
        let (oracle, n) = (site.oracle(), site.form.variables);
        let x = &site.point.x[..n];
        match self {
            Self::Matrix(matrix) => {
                if !finite(oracle.hessian(x, multipliers, batch, matrix))? {
                    if batch.is_none() {
                        measure_undefined_entries(site, multipliers, matrix)?;
                    }
                    drop_infinite_entries(matrix);
                }
            }
            Self::Products(hessian, diagonal) => {
                if !finite(hessian.update(oracle, x, multipliers, batch))? {
                    hessian
                        .matrix_mut()
                        .into_iter()
                        .for_each(drop_infinite_entries);
                }
                let moving = |index: usize| {
                    if site.form.is_fixed(index) {
                        0.0
                    } else {
                        site.units.scales[index]
                    }
                };
                let scales = Vec::from_iter((0..n).map(moving));
                let own = match hessian.matrix() {
                    Some(_) => None,
                    None => oracle.objective_hessian_diagonal(x, batch)?,
                };
                diagonal.is_own = own.is_some();
                diagonal.entries = probe_diagonal(&scales, |v, out| {
                    if own.is_none() {
                        return hessian.apply(oracle, v, out);
                    }
                    out.fill(0.0);
                    oracle.add_constraint_hessian_product(x, multipliers, batch, v, out)
                })?;
                for (entry, own) in diagonal.entries.iter_mut().zip(own.unwrap_or_default()) {
                    *entry += own.abs();
                }
            }
            Self::QuasiNewton(_) => {}
            Self::Measured(measured) => *measured = Measured::new(site, multipliers, false, &[])?,
        }
        Ok(())
    }

    /// Σ wᵢ∇²cᵢ at the site, from the same source as far as that goes, if it can be a matrix.
    pub(super) fn of_constraints(&self, site: Site, weights: &[f64]) -> Result<Option<Self>, Stop> {
        let (oracle, n) = (site.oracle(), site.form.variables);
        if oracle.has_linear_constraints() || site.point.jacobian.is_none() {
            return Ok(None);
        }
        let Self::Matrix(like) = self else {
            let measure = || Measured::new(site, weights, true, &[]).map(Self::Measured);
            return (n <= MEASURED_MATRIX_LIMIT).then(measure).transpose();
        };
        let mut matrix = like.clone();
        matrix.values_mut().fill(0.0);
        let is_finite =
            finite(oracle.add_constraint_hessian(&site.point.x[..n], weights, &mut matrix))?;
        Ok(is_finite.then_some(Self::Matrix(matrix)))
    }

    pub(super) fn is_approximate(&self) -> bool {
        matches!(self, Self::QuasiNewton(_))
    }

    /// Whether it is products that read rows, of an objective that has supplied its diagonal.
    pub(super) fn has_own_diagonal(&self) -> bool {
        matches!(self, Self::Products(_, diagonal) if diagonal.is_own)
    }

    /// The matrix, if it is held as one.
    pub(super) fn matrix(&self) -> Option<&SymmetricMatrix> {
        match self {
            Self::Matrix(matrix) => Some(matrix),
            Self::Products(..) => None,
            Self::QuasiNewton(bfgs) => bfgs.matrix(),
            Self::Measured(measured) => measured.matrix.as_ref(),
        }
    }

    /// The sizes of the diagonal entries, or estimates of them.
    pub(super) fn diagonal(&self) -> Vec<f64> {
        let Some(matrix) = self.matrix() else {
            return match self {
                Self::QuasiNewton(bfgs) => bfgs.diagonal().unwrap_or_default().to_vec(),
                Self::Products(_, diagonal) => diagonal.entries.clone(),
                Self::Measured(measured) => measured.diagonal.clone(),
                Self::Matrix(_) => Vec::new(),
            };
        };
        let entry = |row: usize| match matrix.pattern() {
            None => matrix.values()[row * (matrix.order() + 1)],
            Some(pattern) if pattern.row(row).last() == Some(&row) => {
                matrix.values()[pattern.row_range(row).end - 1]
            }
            Some(_) => 0.0,
        };
        (0..matrix.order()).map(|row| entry(row).abs()).collect()
    }

    /// For each variable j, Σₖ|Hⱼₖvₖ|, or an estimate of it.
    pub(super) fn row_sums(&self, v: &[f64]) -> Vec<f64> {
        let Some(matrix) = self.matrix() else {
            return self
                .diagonal()
                .iter()
                .zip(v)
                .map(|(entry, v)| entry * v.abs())
                .collect();
        };
        let n = matrix.order();
        let Some(pattern) = matrix.pattern() else {
            let sum = |row: &[f64]| row.iter().zip(v).map(|(entry, v)| (entry * v).abs()).sum();
            return matrix.values().chunks_exact(n).map(sum).collect();
        };
        let mut sums = vec![0.0; n];
        for row in 0..n {
            for (&column, value) in pattern
                .row(row)
                .iter()
                .zip(&matrix.values()[pattern.row_range(row)])
            {
                sums[row] += (value * v[column]).abs();
                if column != row {
                    sums[column] += (value * v[row]).abs();
                }
            }
        }
        sums
    }

    /// Hv, for a vector of all the unknowns. A product that is not finite counts as no curvature.
    pub(super) fn apply(&self, site: Site, v: &[f64]) -> Result<Vec<f64>, Stop> {
        let (n, mut image) = (site.form.variables, vec![0.0; v.len()]);
        let (v, out) = (&v[..n], &mut image[..n]);
        let mut outcome = Ok(());
        match (self, self.matrix()) {
            (_, Some(matrix)) | (Self::Matrix(matrix), _) => matrix.apply(v, out),
            (Self::QuasiNewton(bfgs), _) => bfgs.apply(v, out),
            (Self::Products(hessian, _), _) => outcome = hessian.apply(site.oracle(), v, out),
            (Self::Measured(measured), _) => outcome = measured.apply(site, v, out),
        }
        if !finite(outcome)? {
            out.fill(0.0);
        }
        Ok(image)
    }

    /// Lets an approximation learn from the step between the site and `next`.
    pub(super) fn learn(
        &mut self,
        site: Site,
        next: &Point,
        multipliers: &[f64],
    ) -> Result<(), Stop> {
        if let Self::QuasiNewton(bfgs) = self {
            let n = site.form.variables;
            let [old, new] =
                [site.point, next].map(|point| site.lagrangian_gradient(point, multipliers));
            let mut change = difference(&new?[..n], &old?);
            (0..n)
                .filter(|&index| site.form.is_fixed(index))
                .for_each(|index| change[index] = 0.0);
            bfgs.update(
                difference(&next.x[..n], &site.point.x),
                change,
                &site.units.scales[..n],
            );
        }
        Ok(())
    }

    /// Makes an approximation forget. Its next step along `gradient` is then about one scale long.
    pub(super) fn restart(&mut self, gradient: &[f64], scales: &[f64]) {
        if let Self::QuasiNewton(bfgs) = self {
            let size = largest_product(gradient, scales);
            *bfgs = Bfgs::new(scales, if size.is_normal() { size } else { 1.0 });
        }
    }

    /// Replaces an approximation by differences, from the next evaluation on. Says whether it was one.
    pub(super) fn stop_approximating(&mut self) -> bool {
        let was_approximate = self.is_approximate();
        if was_approximate {
            tracing::debug!("differences of the gradient replace BFGS");
            *self = Self::Measured(Measured::default());
        }
        was_approximate
    }
}

/// Replaces NaNs, as from a formula that gives 0/0, by differences of the gradient. Each row that has
/// one costs a gradient, so only so many are mended.
fn measure_undefined_entries(
    site: Site,
    multipliers: &[f64],
    matrix: &mut SymmetricMatrix,
) -> Result<(), Stop> {
    let (n, pattern) = (matrix.order(), matrix.pattern().cloned());
    let measured = Measured {
        multipliers: multipliers.to_vec(),
        ..Measured::default()
    };
    let (mut unit, mut image, mut mended) = (vec![0.0; n], vec![0.0; n], 0);
    for row in 0..n {
        let range = pattern
            .as_ref()
            .map_or(row * n..row * n + row + 1, |pattern| pattern.row_range(row));
        // On a bound a NaN is that of a kink, where differences mean nothing.
        let is_held = site.form.room(row, site.point.x[row]) == Some(0.0);
        if is_held
            || mended == MEASURED_MATRIX_LIMIT
            || !norm_inf(&matrix.values()[range.clone()]).is_nan()
        {
            continue;
        }
        (unit[row], mended) = (1.0, mended + 1);
        let is_finite = finite(measured.apply(site, &unit, &mut image))?;
        unit[row] = 0.0;
        for (place, entry) in range.enumerate() {
            if is_finite && matrix.values()[entry].is_nan() {
                let column = pattern
                    .as_ref()
                    .map_or(place, |pattern| pattern.row(row)[place]);
                let mirror = if pattern.is_some() {
                    entry
                } else {
                    column * n + row
                };
                (matrix.values_mut()[entry], matrix.values_mut()[mirror]) =
                    (image[column], image[column]);
            }
        }
    }
    Ok(())
}

/// At a kink such as x^1.5 at 0, the shift alone then gives a gradient step.
fn drop_infinite_entries(matrix: &mut SymmetricMatrix) {
    let values = matrix.values_mut().iter_mut();
    values
        .filter(|value| !value.is_finite())
        .for_each(|value| *value = 0.0);
}

/// The length of each row of H·S over its own scale, which is about the diagonal entry or more.
fn probe_diagonal(
    scales: &[f64],
    mut apply: impl FnMut(&[f64], &mut [f64]) -> Result<(), Stop>,
) -> Result<Vec<f64>, Stop> {
    let (mut diagonal, mut image) = (vec![0.0_f64; scales.len()], vec![0.0; scales.len()]);
    for seed in 0..PROBES {
        let mut probe = random_vector(scales.len(), seed);
        // An entry near zero would hide its own variable's curvature.
        probe
            .iter_mut()
            .for_each(|entry| *entry = entry.midpoint(entry.signum()));
        if finite(apply(&times(&probe, scales), &mut image))? {
            for ((entry, value), &scale) in diagonal.iter_mut().zip(&image).zip(scales) {
                *entry = if scale > 0.0 {
                    entry.hypot(value / scale)
                } else {
                    0.0
                };
            }
        }
    }
    Ok(diagonal)
}
