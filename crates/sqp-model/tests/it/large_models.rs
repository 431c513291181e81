//! Shapes that cost quadratic time or memory, or a deep stack, if they are differentiated naively.

use std::{
    alloc::{self, GlobalAlloc, System},
    cell::Cell,
};

use sqp_core::Layout;
use sqp_model::{Expr, Model, ModelBuilder};

use crate::dense::{Dense, assert_near, objective};

fn model_of(n: usize, start: f64, state: impl for<'a> Fn(&'a ModelBuilder, &[Expr<'a>])) -> Model {
    let builder = ModelBuilder::new();
    state(&builder, &builder.variables(&vec![start; n]));
    builder.build().unwrap()
}

fn entry_count(layout: Layout) -> usize {
    match layout {
        Layout::Sparse(pattern) => pattern.entry_count(),
        other => panic!("the layout is {other:?}"),
    }
}

#[test]
fn a_million_terms_added_one_by_one() {
    let model = model_of(1_000_000, 0.5, |b, x| {
        b.minimize(x.iter().fold(b.constant(0.0), |sum, &x| sum + x * x));
    });
    let figures = model.figures(model.start()).unwrap();
    assert_eq!(
        (
            figures.objective,
            figures.gradient_norm,
            figures.hessian_norm
        ),
        (250_000.0, 1000.0, 2000.0)
    );
}

#[test]
fn long_sums_are_rounded_once() {
    let model = model_of(100_000, 0.1, |b, x| {
        b.minimize(b.sum(x.iter().map(|x| x.abs())));
        b.equate(b.sum(x), 10_000.0);
    });
    let figures = model.figures(model.start()).unwrap();
    assert_eq!(
        (figures.objective, figures.constraint_norm),
        (10_000.0, 0.0)
    );
    let overflow = model.figures(&vec![1e308; 100_000]).unwrap();
    assert_eq!(overflow.objective, f64::INFINITY);
}

#[test]
fn a_long_chain_with_a_constraint_on_every_link() {
    let links = 100_000;
    let model = model_of(links + 2, 0.5, |b, x| {
        let mut y = x[0] * x[1];
        for &x in &x[2..] {
            y = 0.5 * (y.sin() + y);
            b.equate(y, x);
        }
        b.minimize(y);
    });
    let problem = model.problem().unwrap();
    assert_eq!(
        entry_count(problem.constraints().jacobian_layout()),
        3 * links
    );
    assert_eq!(entry_count(problem.constraints().hessian_layout()), 3);
    let figures = model.figures(model.start()).unwrap();
    let last = (0..links).fold(0.25f64, |y, _| 0.5 * (y.sin() + y));
    assert_near(&[figures.objective], &[last], 1e-9);
}

#[test]
fn many_functions_of_one_long_sum_cost_one_outer_product() {
    let (n, terms) = (300, 50_000);
    let model = model_of(n, 0.0, |b, x| {
        let total = b.sum(x);
        b.minimize(b.sum((0..terms).map(|k| (total - f64::from(k)).square())));
    });
    let problem = model.problem().unwrap();
    assert_eq!(
        entry_count(objective(&problem).hessian_layout()),
        n * (n + 1) / 2
    );
    assert_eq!(
        Dense::of(&problem, model.start(), &[]).hessian,
        vec![1e5; n * n]
    );
}

#[test]
fn a_long_expression_shared_by_many_constraints_is_differentiated_once() {
    let m = 50_000;
    let model = model_of(m + 1, 0.0, |b, x| {
        let shared = b.sum((1..=m).map(|k| (x[m] + k as f64).square()));
        for &x in &x[..m] {
            b.equate(x * shared, 1.0);
        }
    });
    let problem = model.problem().unwrap();
    assert_eq!(entry_count(problem.constraints().jacobian_layout()), 2 * m);
    assert_eq!(entry_count(problem.constraints().hessian_layout()), m + 1);
    let expected = (2.0 * m as f64).sqrt() * (m * (m + 1)) as f64;
    assert_near(
        &[model.figures(model.start()).unwrap().hessian_norm],
        &[expected],
        1e-12,
    );
}

#[test]
fn huge_dense_derivatives_come_as_products() {
    let n = 100_000;
    let model = model_of(n, 1.0, |b, x| {
        let total = b.sum(x);
        b.minimize(total.square());
        for &x in x {
            b.equate(x * total, 0.0);
        }
    });
    let (problem, ones, mut out) = (model.problem().unwrap(), model.start(), vec![0.0; n]);
    let (objective, constraints) = (objective(&problem), problem.constraints());
    for layout in [
        objective.hessian_layout(),
        constraints.jacobian_layout(),
        constraints.hessian_layout(),
    ] {
        assert_eq!(layout, Layout::Products);
    }
    objective.hessian_product(ones, ones, &mut out).unwrap();
    assert_eq!(out, vec![2e5; n]);
    constraints.jacobian_product(ones, ones, &mut out).unwrap();
    assert_eq!(out, vec![2e5; n]);
}

#[test]
fn recurrences_that_gather_variables_come_dense() {
    let n = 1200;
    let model = model_of(n, 0.01, |b, x| {
        let (mut p, mut q) = (x[0], x[1]);
        for &x in &x[2..] {
            (p, q) = (p + 0.01 * q, q - 0.01 * p.sin() + x);
        }
        b.equate(p, 1.0);
        b.equate(q, 0.0);
    });
    let (problem, mut x) = (model.problem().unwrap(), model.start().to_vec());
    let constraints = problem.constraints();
    assert_eq!(
        [constraints.jacobian_layout(), constraints.hessian_layout()],
        [Layout::Dense, Layout::Dense]
    );
    let here = Dense::of_model(&model, &x);
    let norms = [&here.jacobian, &here.hessian].map(|matrix| sqp_core::vector::norm_2(matrix));
    let figures = model.figures(&x).unwrap();
    assert_near(
        &[figures.jacobian_norm, figures.hessian_norm],
        &norms,
        1e-10,
    );

    let [ahead, behind] = [1e-6, -1e-6].map(|step| {
        x[7] = 0.01 + step;
        let mut gradient = vec![0.0; n];
        constraints
            .jacobian_transpose_product(&x, &[1.0; 2], &mut gradient)
            .unwrap();
        gradient
    });
    let column: Vec<f64> = ahead
        .iter()
        .zip(behind)
        .map(|(a, b)| (a - b) / 2e-6)
        .collect();
    assert_near(&here.hessian[7 * n..8 * n], &column, 1e-6);
}

thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

struct Counting;

// SAFETY: every request goes unchanged to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: alloc::Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises hold for the system's allocator too.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: alloc::Layout) {
        // SAFETY: the block came from the system's allocator.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn evaluations_after_the_first_allocate_nothing_on_any_thread() {
    let model = model_of(2, 0.0, |b, x| {
        let shared = (x[0] * x[1]).exp();
        b.equate(shared * x[0], 1.0);
        b.equate(shared.sin(), x[1]);
    });
    let evaluate = || {
        let problem = model.problem().unwrap();
        let (c, mut out) = (problem.constraints(), [0.0; 4]);
        let counts = [[0.1, 0.2], [0.3, 0.4]].map(|x| {
            c.values(&x, &mut out[..2]).unwrap();
            c.jacobian(&x, &mut out).unwrap();
            c.hessian(&x, &x, &mut out[..3]).unwrap();
            c.hessian_product(&x, &x, &x, &mut out[..2]).unwrap();
            ALLOCATIONS.get()
        });
        assert!(counts[0] > 0 && counts[1] == counts[0]);
    };
    std::thread::scope(|scope| {
        scope.spawn(evaluate);
        evaluate();
    });
}
