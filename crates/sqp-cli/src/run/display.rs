//! Progress on standard error: a table of iterations, above a line that shows the run is alive.

use std::{
    io::{IsTerminal, stderr},
    time::{Duration, Instant},
};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use sqp_record::Row;

use crate::{args::OutputArgs, output::tell, summary::scientific};

/// After this many rows, a terminal shows only round iterations and those that end a silence.
const FIRST_ROWS: u64 = 20;
const SILENCE: Duration = Duration::from_secs(3);

pub struct Display {
    is_reporter: bool,
    is_on: bool,
    is_verbose: bool,
    is_sampled: bool,
    spinner: ProgressBar,
    /// The latest row, and whether it was printed.
    latest: Option<(Row, bool)>,
    printed_at: Option<Instant>,
}

impl Display {
    pub fn new(args: &OutputArgs, is_reporter: bool) -> Self {
        let is_live = is_reporter && !args.quiet && stderr().is_terminal();
        let mut spinner = ProgressBar::hidden();
        if is_live && let Ok(style) = ProgressStyle::with_template("{spinner} {msg}, {elapsed}") {
            spinner = ProgressBar::new_spinner()
                .with_style(style)
                .with_message("reading")
                .with_finish(ProgressFinish::AndClear);
            spinner.enable_steady_tick(Duration::from_millis(200));
        }
        Self {
            is_reporter,
            is_on: is_live || (is_reporter && args.verbose),
            is_verbose: args.verbose,
            is_sampled: false,
            spinner,
            latest: None,
            printed_at: None,
        }
    }

    pub fn note(&self, remark: &str) {
        self.say("note", remark);
    }

    pub fn say(&self, kind: &str, remark: &str) {
        if self.is_reporter {
            self.spinner
                .suspend(|| tell(format_args!("{kind}: {remark}")));
        }
    }

    pub fn begin(&mut self, is_sampled: bool) {
        self.is_sampled = is_sampled;
        if self.is_on
            && let Ok(style) = ProgressStyle::with_template("{spinner} iteration {pos}, {elapsed}")
        {
            self.spinner.set_style(style);
        }
    }

    pub fn show(&mut self, row: &Row) {
        let iteration = row.iteration;
        if !self.is_on
            || self
                .latest
                .is_some_and(|(latest, _)| latest.iteration == iteration)
        {
            return;
        }
        self.spinner.set_position(iteration + 1);
        let is_due = self.is_verbose
            || iteration <= FIRST_ROWS
            || iteration.is_multiple_of(10u64.pow(iteration.ilog10()))
            || self.printed_at.is_none_or(|then| then.elapsed() >= SILENCE);
        if is_due {
            self.print(row);
        }
        self.latest = Some((*row, is_due));
    }

    pub fn end(&mut self) {
        if let Some((row, false)) = self.latest {
            self.print(&row);
        }
        self.spinner.finish_and_clear();
        if self.is_on {
            tell("");
        }
    }

    fn print(&mut self, row: &Row) {
        let real = |value: Option<f64>, digits: usize| {
            value.map_or("-".into(), |value| scientific(value, digits))
        };
        let size = |value: u64| match value {
            ..1_000_000_000 => value.to_string(),
            _ => real(Some(value as f64), 2),
        };
        let mut columns = vec![
            ("iteration", 9, row.iteration.to_string()),
            ("objective", 16, real(row.objective, 8)),
            ("feasibility", 12, real(row.feasibility, 2)),
            ("stationarity", 13, real(row.stationarity, 2)),
            ("step", 9, real(row.step_size, 2)),
        ];
        if self.is_sampled {
            columns.push(("batch", 10, row.batch_size.map_or("-".into(), size)));
            columns.push(("samples", 10, size(row.samples)));
        } else {
            columns.push(("penalty", 10, real(row.penalty, 2)));
        }
        let (mut heading, mut line) = (String::new(), String::new());
        for (name, width, value) in columns {
            heading += &format!("{name:>width$}");
            line += &format!("{value:>width$}");
        }
        self.spinner.suspend(|| match self.printed_at {
            None => [&*heading, &*line].into_iter().for_each(tell),
            Some(_) => tell(line),
        });
        self.printed_at = Some(Instant::now());
    }
}
