//! A row of units under a header.

use std::collections::HashSet;

use super::line::{Line, is_word};

const UNITS: &str = "mg g kg ug ng lb lbs oz ml dl l mm cm m km nm in ft mi m2 m3 ha ms s sec min h hr hrs hours \
    day days week weeks month months yr yrs year years usd eur gbp chf jpy dollars euros hz pa kpa mpa bar psi \
    mmhg bpm v w kw kwh j kj kcal mol ppm mph rpm deg count percent pct unit units";
/// The longest unit with a sign in it, such as `mmol/l`.
const LONGEST: usize = 8;

fn is_unit(cell: &str) -> bool {
    let is_bracketed = cell.starts_with(['(', '[']) && cell.ends_with([')', ']']);
    let has_sign = cell.contains(|c| "%/°$€£¥µμ²³^".contains(c)) && cell.chars().count() <= LONGEST;
    is_bracketed || has_sign || UNITS.split(' ').any(|unit| unit.eq_ignore_ascii_case(cell))
}

fn are_distinct(line: &Line) -> bool {
    let names = &line.cells[line.first..];
    names.iter().all(|name| !name.is_empty()) && HashSet::<_>::from_iter(names).len() == names.len()
}

/// Whether `line` gives the units of the names `above`, and is not itself the header under a wide title.
pub(super) fn are_units(line: &Line, above: &Line) -> bool {
    let words = || line.cells.iter().filter(|cell| is_word(cell));
    may_describe(line, above) && 2 * words().filter(|cell| is_unit(cell)).count() > words().count()
}

/// Whether `line` says something else about those names, or gives units that are not known here.
/// `is_named` says that only the line above has a name that the user gave.
pub(super) fn are_remarks(line: &Line, above: &Line, is_named: bool) -> bool {
    let words = || line.cells.iter().filter(|cell| is_word(cell));
    // A title that fills each of its cells is a key and its value, or stands apart.
    let could_be_title = !is_named && (above.filled <= 2 || above.end < line.offset);
    let could_be_names = are_distinct(line)
        && words().count() + 1 >= above.filled
        && !words().any(|cell| is_unit(cell));
    may_describe(line, above)
        && are_distinct(above)
        && words().count() > 1
        && !(could_be_title && could_be_names)
}

fn may_describe(line: &Line, above: &Line) -> bool {
    line.numbers == 0 && (line.is_spaced || !above.is_spaced)
}
