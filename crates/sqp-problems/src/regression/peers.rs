//! The processes that hold the other rows of a data set.

use std::rc::Rc;

type Sum = dyn Fn(&mut [f64]);

/// Every sum is collective: all processes take the same ones, in the same order.
#[derive(Clone, Default)]
pub(super) struct Peers(Option<Rc<Sum>>);

impl Peers {
    pub(super) fn new(sum: impl Fn(&mut [f64]) + 'static) -> Self {
        Self(Some(Rc::new(sum)))
    }

    pub(super) fn are_none(&self) -> bool {
        self.0.is_none()
    }

    /// Replaces each entry by its sum over the processes.
    pub(super) fn sum(&self, values: &mut [f64]) {
        if let Some(sum) = &self.0 {
            sum(values);
        }
    }

    pub(super) fn total(&self, value: f64) -> f64 {
        let mut values = [value];
        self.sum(&mut values);
        values[0]
    }

    pub(super) fn count(&self, count: usize) -> u64 {
        self.total(count as f64) as u64
    }
}
