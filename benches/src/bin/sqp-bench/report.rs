//! The results so far, as Markdown, CSV and performance profiles.

use std::{fs, path::Path};

use sqp_benches::plot::{self, Figure, Profile, Series};

use crate::{
    Outcome,
    job::Measurement,
    session::Case,
    table::{Table, effort, megabytes, times},
};

/// What a ratio is held to.
#[derive(Clone, Copy)]
pub enum Goal {
    AtLeast(f64),
    AtMost(f64),
    /// It is shown for information.
    None,
}

/// A cost of ours beside the one it is compared with. `None` is a failure.
#[derive(Clone, Copy)]
pub struct Costs {
    pub ours: Option<f64>,
    pub other: Option<f64>,
}

impl Costs {
    pub fn new(ours: Option<f64>, other: Option<f64>) -> Self {
        Self { ours, other }
    }

    pub fn speedup(self) -> Option<f64> {
        Some(self.other? / self.ours?)
    }

    /// The ratio, the goal and the verdict. `AtMost` is about ours over the other's.
    fn judge(self, goal: Goal) -> [String; 3] {
        let (ratio, target, met) = match (goal, self.speedup()) {
            (Goal::None, ratio) => return [times(ratio), String::new(), String::new()],
            (Goal::AtLeast(least), ratio) => (ratio, format!("≥ {least}×"), ratio >= Some(least)),
            (Goal::AtMost(most), speedup) => {
                let ratio = speedup.map(f64::recip);
                (ratio, format!("≤ {most}×"), ratio <= Some(most))
            }
        };
        let verdict = match (self.ours, self.other) {
            (None, None) => "**MISSED**: both failed",
            (None, _) => "**MISSED**: ours failed",
            (_, None) => "no ratio: only ours succeeded",
            _ if met => "met",
            _ => "**MISSED**",
        };
        [times(ratio), target, verdict.into()]
    }
}

/// Times by solver and then by problem, for a performance profile.
pub struct Race {
    pub title: String,
    pub times: Vec<Vec<Option<f64>>>,
}

pub struct Report {
    pub notes: Vec<String>,
    /// The family that is running.
    pub family: String,
    pub targets: Table,
    growth: Table,
    pub tables: Vec<Table>,
    pub races: Vec<Race>,
    /// As SVG.
    pub data_profiles: Option<String>,
    rows: Vec<Vec<String>>,
}

impl Default for Report {
    fn default() -> Self {
        let growth = [
            "work",
            "time",
            "at ten times",
            "ratio",
            "peak memory",
            "at ten times",
            "ratio",
        ];
        let columns = "family case solver threads seconds evaluation_seconds cpu_seconds \
            setup_seconds runs iterations passes peak_bytes added_bytes data_bytes objective \
            feasibility stationarity status setting failure";
        Self {
            notes: Vec::new(),
            family: String::new(),
            targets: Table::new(
                "Targets",
                ["work", "figure", "measured", "target", "verdict"],
            ),
            growth: Table::new("Our time and memory at ten times the size", growth),
            tables: Vec::new(),
            races: Vec::new(),
            data_profiles: None,
            rows: vec![columns.split_whitespace().map(String::from).collect()],
        }
    }
}

impl Report {
    pub fn record(&mut self, case: &Case, solver: &str, run: &Measurement) {
        let time = effort(run);
        eprintln!("{}: {}, {solver}: {time}", self.family, case.name);
        let real = |value: Option<f64>| value.map_or(String::new(), |value| format!("{value:?}"));
        let whole = |value: Option<u64>| value.map_or(String::new(), |value| value.to_string());
        let mut row = vec![self.family.clone(), case.name.clone(), solver.into()];
        row.push(case.threads.to_string());
        row.extend(
            [
                run.seconds,
                run.evaluation_seconds,
                run.cpu_seconds,
                run.setup_seconds,
            ]
            .map(real),
        );
        row.extend([whole(run.runs), whole(run.iterations), real(run.passes)]);
        row.extend([run.peak_bytes, run.added_bytes, run.data_bytes].map(whole));
        row.extend([run.objective, run.feasibility, run.stationarity].map(real));
        row.extend([run.status.clone(), run.setting.clone()]);
        row.push(run.failure.clone().unwrap_or_default());
        self.rows.push(row);
    }

    pub fn target(&mut self, work: &str, figure: &str, costs: Costs, goal: Goal) {
        let [ratio, target, verdict] = costs.judge(goal);
        self.targets.push([work, figure, &ratio, &target, &verdict]);
    }

    /// A target that is not a ratio.
    pub fn claim(&mut self, work: &str, figure: &str, measured: &str, target: &str, met: bool) {
        let verdict = if met { "met" } else { "**MISSED**" };
        self.targets.push([work, figure, measured, target, verdict]);
    }

    pub fn growth(&mut self, work: &str, usual: &Measurement, large: &Measurement) {
        let bytes = |run: &Measurement| run.time().and(run.peak_bytes).map(|bytes| bytes as f64);
        self.growth.push([
            work.into(),
            effort(usual),
            effort(large),
            times(Costs::new(usual.time(), large.time()).speedup()),
            megabytes(usual.peak_bytes),
            megabytes(large.peak_bytes),
            times(Costs::new(bytes(usual), bytes(large)).speedup()),
        ]);
    }

    pub fn markdown(&self) -> String {
        let notes = String::from_iter(self.notes.iter().map(|note| format!("- {note}\n")));
        let tables = [&self.targets, &self.growth]
            .into_iter()
            .chain(&self.tables);
        notes + "\n" + &String::from_iter(tables.map(Table::to_string))
    }

    /// Writes results.md, results.csv and, if their families have run, profile.svg and data-profiles.svg.
    pub fn write(&self, folder: &Path, solvers: &[&str]) -> Outcome {
        let write = |name: &str, text: String| {
            let path = folder.join(name);
            fs::write(&path, text).map_err(|error| format!("{}: {error}", path.display()))
        };
        write("results.md", self.markdown())?;
        write(
            "results.csv",
            plot::csv(&self.rows).map_err(|error| error.to_string())?,
        )?;
        match &self.data_profiles {
            Some(figure) => write("data-profiles.svg", figure.clone())?,
            None => drop(fs::remove_file(folder.join("data-profiles.svg"))),
        }
        if self.races.is_empty() {
            // A plot of an earlier run must not pass for this one's.
            fs::remove_file(folder.join("profile.svg")).ok();
            return Ok(());
        }
        let panels = self
            .races
            .iter()
            .map(|race| Profile::new(&race.times).panel(&race.title));
        let raced = self.races.iter().map(|race| race.times.len()).max();
        let series = Series::all(solvers.iter().copied().take(raced.unwrap_or(0)));
        let figure = Figure::new(
            "Performance profiles of solve time",
            series,
            self.races.len().min(2),
            panels.collect(),
        )
        .with_panel_size(480, 320)
        .with_note("The peers' times leave out their evaluations. Ours include them.");
        Ok(write(
            "profile.svg",
            figure.svg().map_err(|error| error.to_string())?,
        )?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn verdicts_follow_the_figures() {
        let verdict = |ours, other, goal| Costs::new(ours, other).judge(goal).join(" ");
        let (faster, smaller) = (Goal::AtLeast(2.0), Goal::AtMost(1.5));
        assert_eq!(verdict(Some(1.0), Some(2.5), faster), "2.50× ≥ 2× met");
        assert_eq!(
            verdict(Some(1.0), Some(1.9), faster),
            "1.90× ≥ 2× **MISSED**"
        );
        assert_eq!(verdict(Some(1.2), Some(1.0), smaller), "1.20× ≤ 1.5× met");
        assert_eq!(
            verdict(Some(1.6), Some(1.0), smaller),
            "1.60× ≤ 1.5× **MISSED**"
        );
        for goal in [faster, smaller] {
            assert!(verdict(None, Some(1.0), goal).contains("MISSED"));
            assert!(verdict(None, None, goal).contains("MISSED"));
            assert!(verdict(Some(1.0), None, goal).contains("no ratio"));
        }
    }
}
