//! A figure or a table, with the paper's claims about it.

use std::path::Path;

use super::{Fallible, Lab, write};
use crate::plot::{self, Figure};

/// One of the things that `--only` can name.
pub struct Entry {
    pub name: &'static str,
    pub title: &'static str,
    /// Takes the title.
    pub make: fn(&Lab, &str) -> Fallible<Exhibit>,
}

impl Entry {
    pub const fn new(
        name: &'static str,
        title: &'static str,
        make: fn(&Lab, &str) -> Fallible<Exhibit>,
    ) -> Self {
        Self { name, title, make }
    }
}

pub enum Body {
    Figure(Figure),
    /// The first row is the heading.
    Table(Vec<Vec<String>>),
}

pub struct Exhibit {
    pub body: Body,
    /// How it was run, and every cut from the paper's protocol.
    pub protocol: Vec<String>,
    pub claims: Vec<Claim>,
}

impl Exhibit {
    pub fn write(&self, folder: &Path, name: &str, stamp: &str) -> Fallible<()> {
        let path = |extension: &str| folder.join(name).with_extension(extension);
        match &self.body {
            Body::Figure(figure) => {
                write(&path("svg"), &figure.clone().with_note(stamp).svg()?)?;
                write(&path("csv"), &figure.csv()?)
            }
            Body::Table(rows) => write(&path("csv"), &plot::csv(rows)?),
        }
    }
}

/// From the worst to the best, so that a claim has the least verdict of its parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Fails,
    Tie,
    Holds,
}

impl Verdict {
    /// On a claim that `first` is the smaller. Two figures that are `shown` alike are a tie.
    pub fn of_less(first: f64, second: f64, shown: impl Fn(f64) -> String) -> Self {
        match first.is_finite() && shown(first) == shown(second) {
            true => Self::Tie,
            false => (first < second).into(),
        }
    }

    /// On a claim that each of `firsts` is smaller than each of `seconds`.
    pub fn of_all_less(firsts: &[f64], seconds: &[f64], shown: fn(f64) -> String) -> Self {
        let against = |&first| {
            seconds
                .iter()
                .map(move |&second| Self::of_less(first, second, shown))
        };
        firsts.iter().flat_map(against).min().unwrap_or(Self::Fails)
    }
}

impl From<bool> for Verdict {
    fn from(holds: bool) -> Self {
        if holds { Self::Holds } else { Self::Fails }
    }
}

/// What a paper says, the rule that puts it to the test, and how that came out.
pub struct Claim {
    /// Where the paper says it.
    pub section: &'static str,
    pub paper: String,
    pub rule: String,
    pub ours: String,
    verdict: Verdict,
}

impl Claim {
    /// A claim of several parts, each with its numbers. It holds if there are some and all hold.
    pub fn new(
        section: &'static str,
        paper: impl Into<String>,
        rule: impl Into<String>,
        parts: impl IntoIterator<Item = (String, impl Into<Verdict>)>,
    ) -> Self {
        let parts = Vec::from_iter(
            parts
                .into_iter()
                .map(|(numbers, verdict)| (numbers, verdict.into())),
        );
        let mark = |(numbers, verdict): &(String, Verdict)| match verdict {
            Verdict::Fails if parts.len() > 1 => format!("{numbers} ✗"),
            Verdict::Tie if parts.len() > 1 => format!("{numbers} ≈"),
            _ => numbers.clone(),
        };
        Self {
            section,
            paper: paper.into(),
            rule: rule.into(),
            ours: Vec::from_iter(parts.iter().map(mark)).join("; "),
            verdict: parts
                .iter()
                .map(|part| part.1)
                .min()
                .unwrap_or(Verdict::Fails),
        }
    }

    pub fn holds(&self) -> bool {
        self.verdict == Verdict::Holds
    }

    pub fn verdict(&self) -> &'static str {
        match self.verdict {
            Verdict::Holds => "holds",
            Verdict::Tie => "is a tie",
            Verdict::Fails => "does not hold",
        }
    }
}

/// Two methods' medians over the cases in which both converged.
///
/// The papers' boxes leave out failures. Taking the same cases for both keeps a method from gaining
/// by failing on the hard ones.
#[derive(Clone, Copy)]
pub struct Medians {
    pub first: f64,
    pub second: f64,
}

impl Medians {
    /// With no such case, each has its own median, which is infinite if it never converged.
    pub fn new(first: &[Option<f64>], second: &[Option<f64>]) -> Self {
        let shared = first
            .iter()
            .zip(second)
            .filter(|(a, b)| a.and(**b).is_some());
        let (left, right): (Vec<_>, Vec<_>) = shared.map(|(&a, &b)| (a, b)).unzip();
        let [first, second] = match left.len() {
            0 => [first, second].map(|own| median(own).min(f64::INFINITY)),
            _ => [median(&left), median(&right)],
        };
        Self { first, second }
    }

    /// Whether the first is below `factor` times the second.
    pub fn is_below(self, factor: f64) -> bool {
        self.first < factor * self.second
    }

    /// As a part of a claim that the first is below `factor` times the second.
    pub fn part(self, label: impl std::fmt::Display, factor: f64) -> (String, Verdict) {
        let [first, second] = [self.first, self.second].map(short);
        (
            format!("{label} {first} against {second}"),
            Verdict::of_less(self.first, factor * self.second, short),
        )
    }
}

/// The mean of those figures that exist.
pub fn mean(figures: impl IntoIterator<Item = Option<f64>>) -> Option<f64> {
    let (count, sum) = figures
        .into_iter()
        .flatten()
        .fold((0, 0.0), |(count, sum), figure| (count + 1, sum + figure));
    (count > 0).then(|| sum / f64::from(count))
}

/// The median of those figures that exist; NaN, which fails every rule, if there are none.
pub fn median(figures: &[Option<f64>]) -> f64 {
    plot::median(figures.iter().flatten().copied())
}

/// The greatest figure over the least; NaN if one of them is.
pub fn spread(figures: impl IntoIterator<Item = f64>) -> f64 {
    let figures = Vec::from_iter(figures);
    if figures.iter().any(|figure| figure.is_nan()) {
        return f64::NAN;
    }
    plot::quantile(figures.iter().copied(), 1.0) / plot::quantile(figures, 0.0)
}

/// A number in two or three digits.
pub fn short(value: f64) -> String {
    match value.abs() {
        size if !size.is_finite() => "none".into(),
        size if size < 1e4 && (size >= 10.0 || size.fract() == 0.0) => format!("{value:.0}"),
        0.1..10.0 => format!("{value:.2}"),
        _ => format!("{value:.1e}"),
    }
}

#[cfg(test)]
mod tests {
    use super::{Medians, Verdict};

    #[test]
    fn a_tie_has_one_verdict_whichever_is_ahead() {
        let verdict = |first, second| Medians { first, second }.part("", 1.0).1;
        assert_eq!(
            [verdict(3.68e7, 3.72e7), verdict(4.42e7, 4.38e7)],
            [Verdict::Tie; 2]
        );
        assert_eq!(
            [verdict(3.6e7, 3.7e7), verdict(f64::NAN, f64::NAN)],
            [Verdict::Holds, Verdict::Fails]
        );
    }

    #[test]
    fn failing_on_the_hard_cases_gains_nothing() {
        let (steady, lucky) = ([1.0, 8.0, 9.0].map(Some), [Some(2.0), None, None]);
        assert!(Medians::new(&steady, &lucky).is_below(1.0));
        assert!(Medians::new(&steady, &[None; 3]).is_below(1e-9));
        assert!(!Medians::new(&[None; 3], &steady).is_below(1e9));
        assert!(!Medians::new(&[None; 3], &[None; 3]).is_below(1e9));
    }
}
