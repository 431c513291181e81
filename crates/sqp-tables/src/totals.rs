//! Rows that sum the rows above them, and so are no observations.

use serde::{Deserialize, Serialize};
use sqp_core::vector::axpy;

use crate::{DataError, cell, place::Place};

/// Words for a row of totals that may as well be a level or a name.
const LIKELY_CAPTIONS: [&str; 13] = [
    "sum",
    "all",
    "overall",
    "summe",
    "gesamt",
    "somme",
    "somma",
    "suma",
    "Итого",
    "Всего",
    "合計",
    "合计",
    "总计",
];
const PLAIN_CAPTIONS: [&str; 6] = [
    "total",
    "totals",
    "subtotal",
    "grand total",
    "totale",
    "totaal",
];
const LONGEST_CAPTION: usize = 64;
/// In bytes, with a colon and a blank.
const LONGEST_LIKELY: usize = 12;
/// A spreadsheet sums its cells before it rounds them.
const ROUNDING: f64 = 1e-3;
/// Without a caption, the sums must be this exact and of this many rows.
const EXACT: f64 = 1e-9;
const FEWEST_SUMMED: u64 = 4;
/// So many of the first captions show whether they are levels.
const TRIED: usize = 100;

/// What becomes of rows that look like totals. By default their sums decide.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Totals {
    /// They are rows like any other.
    Keep,
    /// They are left out, whatever they hold.
    Drop,
}

/// How surely a cell says that its row holds totals.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Caption {
    Plain,
    /// As `All`, `North Total` or `Total Recall`.
    Likely,
}

impl Caption {
    #[inline]
    pub(crate) fn is_plain(cell: &[u8]) -> bool {
        mentions_total(cell) && Self::of(cell) == Some(Self::Plain)
    }

    /// This sees every row, so a quick look dismisses nearly all cells.
    #[inline]
    pub(crate) fn of(cell: &[u8]) -> Option<Self> {
        let is_word = *cell.trim_ascii_start().first()? >= b'A';
        (is_word && cell.len() <= LONGEST_LIKELY || mentions_total(cell))
            .then(|| Self::of_words(cell))?
    }

    fn of_words(cell: &[u8]) -> Option<Self> {
        let cell = cell.trim_ascii();
        let cell = cell.strip_suffix(b":").unwrap_or(cell);
        if !mentions_total(cell) {
            return is_in(cell, &LIKELY_CAPTIONS).then_some(Self::Likely);
        }
        if is_in(cell, &PLAIN_CAPTIONS) {
            return Some(Self::Plain);
        }
        let mut words = cell.split(|byte| b" -_".contains(byte));
        words
            .any(|word| is_in(word, &PLAIN_CAPTIONS))
            .then_some(Self::Likely)
    }
}

/// Whether the cell has the letters that all plain captions share.
#[inline]
fn mentions_total(cell: &[u8]) -> bool {
    let is_stem = |letters: &[u8]| {
        letters
            .iter()
            .zip(b"tota")
            .all(|(ours, stem)| ours | 0x20 == *stem)
    };
    cell.len() <= LONGEST_CAPTION && cell.windows(4).any(is_stem)
}

#[inline]
fn is_in(cell: &[u8], list: &[&str]) -> bool {
    list.iter()
        .any(|word| word.as_bytes().eq_ignore_ascii_case(cell))
}

/// A row that was left out for its caption.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Claim {
    pub(crate) place: Place,
    pub(crate) caption: Caption,
    pub(crate) words: String,
    pub(crate) values: Vec<f64>,
    /// Whether it could be an observation, so that only its sums can tell.
    pub(crate) needs_proof: bool,
}

/// What is needed to take the last row back.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct LastRow {
    pub(crate) values: Vec<f64>,
    pub(crate) levels: Vec<String>,
}

/// The sums of a stretch's numeric columns, and the rows that claim to hold them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ledger {
    /// Each with the sums of the rows between it and the one before.
    claims: Vec<(Claim, Vec<f64>)>,
    /// Of the rows below the last claim.
    sums: Vec<f64>,
    /// The sums of the absolute values of all rows.
    sizes: Vec<f64>,
    pub(crate) last: Option<LastRow>,
}

impl Ledger {
    #[inline]
    pub(crate) fn enter(&mut self, values: &[f64]) {
        if self.sums.len() != values.len() {
            self.sums.resize(values.len(), 0.0);
            self.sizes.resize(values.len(), 0.0);
        }
        for ((sum, size), value) in self.sums.iter_mut().zip(&mut self.sizes).zip(values) {
            *sum += value;
            *size += value.abs();
        }
    }

    pub(crate) fn claim(&mut self, claim: Claim) {
        self.claims.push((claim, std::mem::take(&mut self.sums)));
    }

    /// Joins the stretch that follows, whose places count from `end`.
    pub(crate) fn append(&mut self, next: Self, end: &Place) {
        for (claim, above) in next.claims {
            add(&mut self.sums, &above);
            let place = claim.place.after(end);
            self.claim(Claim { place, ..claim });
        }
        add(&mut self.sums, &next.sums);
        add(&mut self.sizes, &next.sizes);
        self.last = next.last.or(self.last.take());
    }

    /// The claims that need proof, each with whether it has some: the sums since an earlier claim, or since the top.
    fn verdicts(&self) -> impl Iterator<Item = (&Claim, bool)> {
        let claims = self.claims.iter().enumerate();
        claims
            .filter(|(_, (claim, _))| claim.needs_proof)
            .map(|(index, (claim, _))| {
                let mut sums = vec![0.0; claim.values.len()];
                let holds = self.claims[..=index].iter().rev().any(|(_, above)| {
                    add(&mut sums, above);
                    claim.is_borne_out(&sums)
                });
                (claim, holds)
            })
    }

    /// Whether the captions are only levels or names: most fail, and that is no single `Total`.
    pub(crate) fn captions_are_levels(&self) -> bool {
        let (true_ones, false_ones): (Vec<_>, Vec<_>) =
            self.verdicts().take(TRIED).partition(|verdict| verdict.1);
        false_ones.len() > true_ones.len()
            && (false_ones.len() > 1 || false_ones[0].0.caption == Caption::Likely)
    }

    pub(crate) fn check(&self) -> Result<(), DataError> {
        match self.verdicts().find(|(_, holds)| !holds) {
            None => Ok(()),
            Some((claim, _)) => Err(claim.place.error(format!(
                "this row is called {}, but does not hold the sums of the rows above it; --totals drop leaves such rows out, and --totals keep uses them",
                cell::quoted(&claim.words)
            ))),
        }
    }

    /// Whether the last of so many rows has no caption, but sums the others in most columns.
    pub(crate) fn ends_in_totals(&self, rows: u64) -> bool {
        let Some(last) = self
            .last
            .as_ref()
            .filter(|_| self.claims.is_empty() && rows > FEWEST_SUMMED)
        else {
            return false;
        };
        // The sums include the last row itself.
        let is_half = |value: f64, sum: f64| (2.0 * value - sum).abs() <= EXACT * value.abs();
        let columns = || last.values.iter().zip(&self.sums).zip(&self.sizes);
        let summed = || columns().filter(|&((&value, &sum), _)| is_half(value, sum));
        // Small numbers of both signs can add up by chance.
        let telling = summed()
            .filter(|&((&value, _), &size)| is_telling(value) && is_half(value.abs(), size));
        let filled = columns().filter(|&(_, &size)| size > 0.0).count();
        telling.count() >= 2 && 2 * summed().filter(|&(_, &size)| size > 0.0).count() > filled
    }
}

impl Claim {
    fn is_borne_out(&self, sums: &[f64]) -> bool {
        let pairs = self.values.iter().zip(sums);
        let agreeing = pairs.filter(|&(value, sum)| (value - sum).abs() <= ROUNDING * value.abs());
        let agreeing = Vec::from_iter(agreeing.map(|(&value, _)| value));
        let filled = self.values.iter().filter(|&&value| value != 0.0).count();
        let telling = agreeing.iter().filter(|&&value| is_telling(value)).count();
        // Beside the sums there may be means or years.
        let is_enough = match self.caption {
            Caption::Plain => telling > 0,
            Caption::Likely => 2 * telling > filled,
        };
        is_enough || filled > 0 && agreeing.len() == self.values.len()
    }
}

/// A column of flags often has no 1 in the rows above, or just one.
fn is_telling(sum: f64) -> bool {
    sum != 0.0 && sum.abs() != 1.0
}

/// The sums stay finite, so that they can be sent to other processes as JSON.
fn add(sums: &mut Vec<f64>, terms: &[f64]) {
    sums.resize(sums.len().max(terms.len()), 0.0);
    axpy(1.0, terms, &mut sums[..terms.len()]);
    sums.iter_mut()
        .for_each(|sum| *sum = sum.clamp(f64::MIN, f64::MAX));
}
