//! Time spent in the solver, and requests to stop.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use crate::{Status, status::Stop};

/// It runs only inside the solver, so observers and callers who step by hand are not timed.
#[derive(Default)]
pub(crate) struct Clock {
    pub(super) limit: Option<Duration>,
    /// The share of the limit that is kept for the result.
    pub(super) withheld: f64,
    pub(crate) interrupt: Option<Arc<AtomicBool>>,
    pub(crate) stop_requested: bool,
    /// Set until a resumed run has taken a step, which no time limit may prevent.
    pub(crate) owes_a_step: bool,
    /// Seconds before the checkpoint that this run resumed.
    pub(crate) inherited: f64,
    spent: Duration,
    since: Option<Instant>,
}

impl Clock {
    pub(super) fn new(limit: Option<Duration>, withheld: f64) -> Self {
        Self {
            limit,
            withheld,
            ..Self::default()
        }
    }

    pub(crate) fn start(&mut self) {
        self.since = Some(Instant::now());
    }

    pub(crate) fn pause(&mut self) {
        self.spent = self.elapsed();
        self.since = None;
    }

    fn elapsed(&self) -> Duration {
        self.spent + self.since.map_or(Duration::ZERO, |since| since.elapsed())
    }

    pub(crate) fn seconds(&self) -> f64 {
        self.inherited + self.elapsed().as_secs_f64()
    }

    /// This process's vote on stopping. Among processes the largest holds.
    pub(super) fn vote(&self) -> u64 {
        let is_flagged = |flag: &Arc<AtomicBool>| flag.load(Ordering::Relaxed);
        if self.stop_requested || self.interrupt.as_ref().is_some_and(is_flagged) {
            return 2;
        }
        let is_past = |limit: Duration| {
            self.elapsed().as_secs_f64() >= (1.0 - self.withheld) * limit.as_secs_f64()
        };
        u64::from(!self.owes_a_step && self.limit.is_some_and(is_past))
    }

    pub(super) fn obey(vote: u64) -> Result<(), Stop> {
        match vote {
            0 => Ok(()),
            1 => Err(Stop::new(Status::TimeLimit, "the time limit was reached")),
            _ => Err(Stop::interrupted()),
        }
    }
}
