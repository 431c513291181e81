//! The few directions in which a wide Hessian is far larger than its diagonal suggests, as features with
//! shared factors or nonzero means cause. Lanczos's method finds them on part of the rows, and they make
//! a Nyström approximation (Frangella, Tropp and Udell, "Randomized Nyström preconditioning").

use std::sync::Arc;

use ndarray::{Array1, Array2};
use sqp_core::{
    Batch,
    vector::{axpy, dot, norm_2, scale},
};
use sqp_linalg::symmetric_eigen;

use crate::{
    driver::Run,
    methods::auto::{
        sampled::{subproblem::Form, symmetric},
        vectors::{orthogonalise, times},
    },
    status::Stop,
};

/// The search ends once so many products in a row have shown no further spike, or with this many in all.
const IDLE_PRODUCTS: usize = 3;
const MOST_PRODUCTS: usize = 24;

/// A spike is this many times the mean curvature, and those that few rows show by chance.
const PROMINENT: f64 = 4.0;

/// A vector with this share of itself outside the others adds only rounding error.
const INDEPENDENT: f64 = 1e-8;

/// Vectors v whose Σvvᵀ is the prominent part of the Hessian on these rows, which has this diagonal.
/// The search starts from the gradient, and so finds first the directions that the steps will take.
pub(super) fn find(
    run: &Run,
    rows: &Batch,
    diagonal: &[f64],
    scales: &[f64],
    gradient: &[f64],
) -> Result<Vec<Vec<f64>>, Stop> {
    let (oracle, n) = (&run.oracle, run.oracle.n);
    // The search is in scales that even out the diagonal, but do not blow up what few rows have touched.
    let mean_in = |scales: &[f64]| dot(diagonal, &times(scales, scales)).abs() / n as f64;
    let floor = mean_in(scales);
    let even = |(scale, entry): (&f64, &f64)| (entry.abs() + floor / scale / scale).sqrt().recip();
    let scales = &Vec::from_iter(scales.iter().zip(diagonal).map(even));
    if !mean_in(scales).is_normal() {
        return Ok(Vec::new());
    }
    let product = |v: &[f64]| {
        let mut image = vec![0.0; n];
        oracle.objective_hessian_product(run.x(), Some(rows), &times(v, scales), &mut image)?;
        Ok::<_, Stop>(times(&image, scales))
    };
    // Of r rows, each alone has the curvature trace/r.
    let least = PROMINENT * mean_in(scales) * (1.0 + n as f64 / rows.size() as f64);
    let (mut basis, mut images): (Vec<Vec<f64>>, Vec<Vec<f64>>) = Default::default();
    let (mut v, mut prominent, mut idle) = (times(gradient, scales), Vec::new(), 0);
    while idle < IDLE_PRODUCTS && basis.len() < MOST_PRODUCTS {
        let whole = norm_2(&v);
        // The second sweep removes what cancellation leaves of the first.
        orthogonalise(&mut v, &basis);
        orthogonalise(&mut v, &basis);
        if !whole.is_normal() || norm_2(&v) < INDEPENDENT * whole {
            break;
        }
        scale(norm_2(&v).recip(), &mut v);
        let image = product(&v)?;
        basis.push(std::mem::replace(&mut v, image.clone()));
        images.push(image);
        let projected =
            Array2::from_shape_fn([basis.len(); 2], |(i, j)| dot(&basis[i], &images[j]));
        if !projected.sum().is_normal() {
            return Ok(Vec::new());
        }
        let (curvatures, vectors) = symmetric_eigen(&symmetric(&projected)?)?;
        let known = prominent.len();
        prominent = (curvatures.into_iter().zip(vectors.columns()))
            .filter(|(curvature, _)| *curvature > least)
            .map(|(curvature, weights)| &weights / curvature.sqrt())
            .collect();
        idle = if prominent.len() > known { 0 } else { idle + 1 };
    }
    let spike = |weights: &Array1<f64>| {
        let mut sum = vec![0.0; n];
        images
            .iter()
            .zip(weights)
            .for_each(|(image, &weight)| axpy(weight, image, &mut sum));
        sum.iter()
            .zip(scales)
            .map(|(entry, scale)| entry / scale)
            .collect()
    };
    Ok(prominent.iter().map(spike).collect())
}

/// The form of a diagonal matrix with these spikes added.
pub(super) fn form(spikes: &[Vec<f64>], diagonal: &[f64]) -> Result<Form, Stop> {
    let weights = Vec::from_iter(diagonal.iter().map(|entry| entry.sqrt().recip()));
    let scaled = Vec::from_iter(spikes.iter().map(|spike| times(spike, &weights)));
    let gram = Array2::from_shape_fn([scaled.len(); 2], |(i, j)| {
        if i < j {
            0.0
        } else {
            dot(&scaled[i], &scaled[j])
        }
    });
    let (squares, vectors) = symmetric_eigen(&symmetric(
        &(&gram + &gram.t() - Array2::from_diag(&gram.diag())),
    )?)?;
    let (mut directions, mut strengths) = (Vec::new(), Vec::new());
    let least = INDEPENDENT * norm_2(&squares);
    for (square, shares) in squares
        .into_iter()
        .zip(vectors.columns())
        .filter(|pair| pair.0 > least)
    {
        let mut direction = vec![0.0; diagonal.len()];
        (scaled.iter().zip(shares))
            .for_each(|(spike, share)| axpy(share / square.sqrt(), spike, &mut direction));
        directions.extend(direction);
        strengths.push(square);
    }
    Ok(Form::Spiked(Arc::new(directions), strengths))
}
