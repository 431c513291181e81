//! The values that a column of categories takes, and whether a column is one.

use std::collections::HashMap;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use crate::{cell, figure, place::Place};

/// The level of the missing cells, where they are one.
pub(crate) const MISSING_LEVEL: &str = "";

/// A column is not taken for a category of more levels than this unless it is declared one.
const MOST_LEVELS: usize = 1000;
/// From this many levels on, a column with one for every other row names its rows.
const FEW_LEVELS: usize = 20;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Level {
    pub(crate) name: String,
    /// Where it first occurs.
    pub(crate) place: Place,
    pub(crate) count: u64,
}

/// Levels in the order in which they appear. A level's code is its position.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Levels {
    pub(crate) seen: Vec<Level>,
    codes: FxHashMap<String, u32>,
}

/// The level that a cell spells: pandas writes 3 as 3.0 in a column with gaps, and macOS
/// keeps accents apart from their letters.
pub(crate) fn level_of(mut text: String) -> String {
    if let Some((whole, zeros)) = text.split_once('.')
        && whole.parse::<i64>().is_ok()
        && zeros == "0"
    {
        text.truncate(whole.len());
    }
    if text.is_ascii() {
        text
    } else {
        text.nfc().collect()
    }
}

impl Levels {
    #[inline]
    pub(crate) fn code_of(&self, name: &str) -> Option<u32> {
        self.codes.get(name).copied()
    }

    /// The code of a level, which may be new. `place` is called if it is.
    pub(crate) fn enter(&mut self, name: String, place: impl FnOnce() -> Place) -> u32 {
        self.code_of(&name).unwrap_or_else(|| {
            let code = self.seen.len() as u32;
            self.codes.insert(name.clone(), code);
            self.seen.push(Level {
                name,
                place: place(),
                count: 0,
            });
            code
        })
    }

    /// Takes back the last cell that was counted.
    pub(crate) fn retract(&mut self, name: &str) {
        if let Some(code) = self.code_of(name) {
            self.seen[code as usize].count -= 1;
        }
        if self.seen.pop_if(|level| level.count == 0).is_some() {
            self.codes.remove(name);
        }
    }

    /// Joins the levels of the text that follows, whose places count from `end`.
    pub(crate) fn append(&mut self, next: Self, end: &Place) {
        for Level { name, place, count } in next.seen {
            let code = self.enter(name, || place.after(end));
            self.seen[code as usize].count += count;
        }
    }

    /// The missing level, then numbers by value, then words by their characters' codes.
    pub(crate) fn sorted(&self) -> Vec<String> {
        let mut names = Vec::from_iter(self.seen.iter().map(|level| level.name.clone()));
        let value = |name: &str| match name {
            MISSING_LEVEL => f64::NEG_INFINITY,
            _ => cell::number(name).unwrap_or(f64::INFINITY),
        };
        names.sort_by(|a, b| value(a).total_cmp(&value(b)).then_with(|| a.cmp(b)));
        names
    }

    /// Two levels that are likely one, spelled in two ways.
    pub(crate) fn twins(&self) -> Option<[&Level; 2]> {
        let folded = |name: &str| {
            let letters = name
                .nfkc()
                .flat_map(char::to_lowercase)
                .filter(|c| !c.is_whitespace());
            String::from_iter(letters).trim_end_matches('.').to_owned()
        };
        let ascii = |name: &str| name.replace(|c: char| !c.is_ascii(), "");
        // UTF-8 that was read as Windows-1252 has these in place of its accents.
        let is_garbled = |level: &&Level| level.name.contains(['Ã', 'Â']);
        let (mut by_folded, mut by_ascii) = (HashMap::new(), HashMap::new());
        self.seen.iter().find_map(|level| {
            let same_letters = by_ascii.insert(ascii(&level.name), level);
            let garbled = same_letters.filter(|earlier| is_garbled(earlier) != is_garbled(&level));
            Some([
                by_folded.insert(folded(&level.name), level).or(garbled)?,
                level,
            ])
        })
    }

    fn words_and_numbers(&self) -> (Vec<&Level>, Vec<&Level>) {
        self.seen
            .iter()
            .filter(|level| level.name != MISSING_LEVEL)
            .partition(|level| !figure::is_number(&level.name))
    }

    /// Whether these are words, and not numbers with some stray words or with a unit.
    pub(crate) fn are_words(&self) -> bool {
        let (words, numbers) = self.words_and_numbers();
        let cells = |levels: &[&Level]| levels.iter().map(|level| level.count).sum::<u64>();
        let unit = words.first().and_then(|level| unit_of(&level.name));
        let are_quantities =
            unit.is_some() && words.iter().all(|level| unit_of(&level.name) == unit);
        words.len() > numbers.len() && cells(&words) > cells(&numbers) && !are_quantities
    }

    /// Why a column that began like a category should not pass for one, as the end of a sentence.
    pub(crate) fn doubt(&self, rows: u64) -> Option<(&Place, String)> {
        let (count, first) = (self.seen.len(), self.seen.first()?);
        if !self.are_words() {
            let word = self.words_and_numbers().0.first().copied().unwrap_or(first);
            return Some((
                &word.place,
                format!("holds numbers, and also {}", cell::quoted(&word.name)),
            ));
        }
        let is_commented_out = |level: &&Level| {
            let rest = level.name.strip_prefix('#').map(str::trim_start);
            rest.is_some_and(|rest| rest != MISSING_LEVEL && self.codes.contains_key(rest))
        };
        if let Some(level) = self.seen.iter().find(is_commented_out) {
            let name = cell::quoted(&level.name);
            return Some((
                &level.place,
                format!(
                    "has {name}, which could be a level, or start a comment that you should delete"
                ),
            ));
        }
        let names_rows = count > MOST_LEVELS || count >= FEW_LEVELS && 2 * count as u64 > rows;
        let example = cell::quoted(&first.name);
        names_rows.then(|| (&first.place, format!("has {count} different values in {rows} rows, such as {example}, which is too many for a category")))
    }
}

/// What stands before and after the number in `<5` or `1.5 kg`; `A12` is no such thing.
fn unit_of(text: &str) -> Option<(&str, &str)> {
    let is_digit = |c: char| c.is_ascii_digit();
    let (start, end) = (text.find(is_digit)?, text.rfind(is_digit)? + 1);
    let is_numeral = text[start..end]
        .chars()
        .all(|c| is_digit(c) || ".,' ".contains(c));
    let before = text[..start].trim_matches(['-', '\u{2212}', '+', ' ', '.']);
    (is_numeral && !before.contains(char::is_alphabetic)).then_some((before, &text[end..]))
}
