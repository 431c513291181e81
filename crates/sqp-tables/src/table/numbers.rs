//! Cells that hold numbers.

use super::{
    layout::{Layout, Look, line_at},
    records::Record,
};
use crate::{
    DecimalMark, cell,
    figure::Figure,
    place::Place,
    tally::{Marks, Tally},
    text::count_lines,
};

/// Currencies whose users write a decimal point, unless they put semicolons between cells.
const POINT_CURRENCIES: [&str; 7] = ["$", "US$", "USD", "£", "GBP", "¥", "₹"];

/// How a table writes its numbers.
pub(crate) struct Spelling {
    /// As the user states it.
    pub(crate) decimal: Option<DecimalMark>,
    /// As the first rows show it. Only money relies on that, since it seldom has three decimals.
    shown: Option<DecimalMark>,
    /// The currency or `%` of each column; empty if none has one.
    symbols: Vec<Option<&'static str>>,
}

impl Spelling {
    pub(super) fn new(decimal: Option<DecimalMark>) -> Self {
        Self {
            decimal,
            shown: None,
            symbols: Vec::new(),
        }
    }

    #[inline]
    fn symbol(&self, column: usize) -> Option<&'static str> {
        self.symbols.get(column).copied().flatten()
    }
}

pub(super) enum NoNumber {
    /// The cell's text, which may be a word or be missing.
    Text(String),
    /// Why a number does not fit its table.
    Misfit(String),
}

impl Layout {
    /// Finds the symbols of these columns, and then the mark that their cells show.
    pub(super) fn learn_spelling(&mut self, sample: &[Record], columns: &[usize]) {
        let may_have_symbol = |cell: &&[u8]| {
            cell.iter()
                .any(|byte| b"$%".contains(byte) || *byte >= b'A')
        };
        let mut symbols = vec![None; self.width()];
        for &column in columns {
            let cells = sample.iter().map(|record| self.cell(record, column));
            symbols[column] = cells
                .filter(may_have_symbol)
                .find_map(|cell| Figure::parse(&cell::text(cell))?.symbol);
        }
        if symbols.iter().any(Option::is_some) {
            self.spelling.symbols = symbols;
            let mut marks = Marks::default();
            for (record, &column) in sample
                .iter()
                .flat_map(|record| std::iter::repeat(record).zip(columns))
            {
                let _ = self.number(record, column, &mut marks, &|| 0);
            }
            self.spelling.shown = marks.certain();
        }
    }

    /// A finite number, whose decimal mark is noted.
    #[inline(always)]
    pub(super) fn number(
        &self,
        record: &Record,
        column: usize,
        marks: &mut Marks,
        line: &dyn Fn() -> u64,
    ) -> Result<f64, NoNumber> {
        let bytes = self.cell(record, column);
        match fast_float2::parse::<f64, _>(bytes.trim_ascii()) {
            Ok(number)
                if number.is_finite()
                    && (marks.point_is_certain || !bytes.contains(&b'.'))
                    && self.spelling.symbol(column) != Some("%") =>
            {
                Ok(number)
            }
            _ => self.unusual_number(bytes, column, marks, line),
        }
    }

    #[inline(never)]
    fn unusual_number(
        &self,
        bytes: &[u8],
        column: usize,
        marks: &mut Marks,
        line: &dyn Fn() -> u64,
    ) -> Result<f64, NoNumber> {
        // Once the comma is known to be the decimal mark, such numbers are the usual ones.
        if marks.comma_is_certain
            && self.spelling.symbol(column).is_none()
            && let Some(number) = with_decimal_comma(bytes)
        {
            return Ok(number);
        }
        let text = cell::text(bytes);
        let Some(figure) = Figure::parse(&text).filter(|figure| figure.value.is_finite()) else {
            return Err(NoNumber::Text(text));
        };
        let misfit = |why: String| {
            Err(NoNumber::Misfit(format!(
                "{} is {}, {why}",
                self.cell_in(column),
                cell::quoted(&text)
            )))
        };
        match (figure.symbol, self.spelling.symbol(column)) {
            (own, usual) if own == usual => {}
            // A share without its sign could be 8.5 or 0.085, while money is often written bare.
            (None, Some(usual)) if usual != "%" || figure.value == 0.0 => {}
            (_, Some(usual)) => return misfit(format!("but its column is in {usual}")),
            (_, None) => return misfit("but its column holds plain numbers".into()),
        }
        let Some(mark) = figure.mark else {
            return Ok(figure.value);
        };
        let of_money = self
            .mark_of_money(&figure)
            .filter(|_| figure.as_thousands.is_some());
        let is_certain = match (self.spelling.decimal.or(of_money), figure.as_thousands) {
            (Some(decimal), _) if decimal == mark => true,
            (Some(_), Some(thousands)) => return Ok(thousands),
            (Some(decimal), None) => {
                return misfit(format!("which does not fit --decimal {decimal}"));
            }
            (None, None) => true,
            (None, Some(_)) => {
                !figure.is_money() && self.has_semicolons() == (mark == DecimalMark::Comma)
            }
        };
        marks.note(mark, is_certain, line);
        Ok(figure.value)
    }

    fn mark_of_money(&self, figure: &Figure) -> Option<DecimalMark> {
        let symbol = figure.symbol.filter(|_| figure.is_money())?;
        let is_point = POINT_CURRENCIES.contains(&symbol) && !self.has_semicolons();
        self.spelling
            .shown
            .or(is_point.then_some(DecimalMark::Point))
    }

    pub(super) fn not_a_number(&self, column: usize, text: &str) -> String {
        format!("{} {}", self.cell_in(column), cell::why_not_a_number(text))
    }

    /// Parses whole lines of numbers alone, and appends each row's `columns` to `values`.
    pub(crate) fn parse_numbers(
        &self,
        text: &[u8],
        columns: &[usize],
        values: &mut Vec<f64>,
    ) -> Tally {
        let mut marks = Marks::default();
        let outcome = self.for_each_row(text, |record: &Record, look, line: &dyn Fn() -> u64| {
            for &column in columns.iter().filter(|_| look == Look::Plain) {
                values.push(match self.number(record, column, &mut marks, line) {
                    Ok(number) => number,
                    Err(NoNumber::Text(text)) => return Err(self.not_a_number(column, &text)),
                    Err(NoNumber::Misfit(cause)) => return Err(cause),
                });
            }
            Ok(())
        });
        Tally {
            fault: outcome
                .err()
                .map(|(offset, cause)| (Place::line(line_at(text, offset)), cause)),
            marks,
            end: Place::line(count_lines(text)),
            ..Tally::default()
        }
    }
}

/// A short number of digits, a sign and a decimal comma alone.
fn with_decimal_comma(cell: &[u8]) -> Option<f64> {
    let mut room = [0; 32];
    let spelling = room.get_mut(..cell.len())?;
    for (new, &byte) in spelling.iter_mut().zip(cell) {
        *new = match byte {
            b',' => b'.',
            b'0'..=b'9' | b'-' => byte,
            _ => return None,
        };
    }
    fast_float2::parse(&*spelling)
        .ok()
        .filter(|_| !cell.ends_with(b","))
}
