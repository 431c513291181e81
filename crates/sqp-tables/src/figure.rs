//! Numbers as spreadsheets show them: with either decimal mark, thousands, a currency or `%`.

use std::fmt;

use crate::cell;

/// The percent sign, and currencies as spreadsheets write them.
const SYMBOLS: &str = "% $ € £ ¥ ¢ ₹ ₩ ₽ ₺ ₪ ₱ ₫ ฿ ₦ ₴ ￥ US$ R$ A$ AU$ C$ CA$ HK$ NZ$ S$ MX$ NT$ kr zł Kč Ft Fr Rs Rp \
    USD EUR GBP JPY CHF CAD AUD NZD CNY INR BRL MXN SEK NOK DKK PLN CZK HUF ZAR";

/// The mark before a number's fraction. The other one then separates thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecimalMark {
    /// As in `1,234.5`.
    Point,
    /// As in `1.234,5`.
    Comma,
}

impl DecimalMark {
    pub(crate) const BOTH: [Self; 2] = [Self::Point, Self::Comma];

    fn sign(self) -> char {
        match self {
            Self::Point => '.',
            Self::Comma => ',',
        }
    }

    fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }
}

impl fmt::Display for DecimalMark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Point => "point",
            Self::Comma => "comma",
        })
    }
}

pub(crate) struct Figure {
    /// Of the size that is written, so 8.5 for `8.5%`. It may not be finite.
    pub(crate) value: f64,
    pub(crate) symbol: Option<&'static str>,
    /// The decimal mark that `value` assumes, if it depends on one.
    pub(crate) mark: Option<DecimalMark>,
    /// The value under the other mark, if that could be meant, as in `1.234`.
    pub(crate) as_thousands: Option<f64>,
}

impl Figure {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let symbol = symbol_in(text);
        let bare = match symbol {
            Some(symbol) => without_symbol(text, symbol)?.into(),
            None => std::borrow::Cow::Borrowed(text),
        };
        let digits = cell::ungrouped(&bare);
        let mark = DecimalMark::BOTH
            .into_iter()
            .find(|mark| digits.contains(mark.sign()));
        let as_thousands = mark
            .filter(|mark| cell::is_grouped(&digits, mark.sign()))
            .and_then(|mark| cell::number(&digits.replace(mark.sign(), "")));
        let (value, mark, as_thousands) = match cell::number(&digits) {
            Some(value) => (value, mark, as_thousands),
            // As in 1,234,567.
            None => (as_thousands?, mark.map(DecimalMark::other), None),
        };
        Some(Self {
            value,
            symbol,
            mark,
            as_thousands,
        })
    }

    pub(crate) fn is_money(&self) -> bool {
        self.symbol.is_some_and(|symbol| symbol != "%")
    }
}

/// What is left of the text without its number, if that is a symbol.
fn symbol_in(text: &str) -> Option<&'static str> {
    let is_numeric =
        |c: char| c.is_ascii_digit() || c.is_whitespace() || "+-\u{2212}().,'’".contains(c);
    let rest = Some(text.trim_matches(is_numeric)).filter(|rest| (1..=3).contains(&rest.len()))?;
    SYMBOLS.split(' ').find(|&symbol| symbol == rest)
}

/// Accountants write a loss in parentheses, and zero as a dash.
fn without_symbol(text: &str, symbol: &str) -> Option<String> {
    let (before, after) = text.split_once(symbol)?;
    // As in `kr. 5`.
    let after = after.strip_prefix(". ").unwrap_or(after);
    let has_digits = |part: &str| part.contains(|c: char| c.is_ascii_digit());
    if has_digits(before) && has_digits(after) {
        return None;
    }
    let bare = [before.trim(), after.trim()].concat();
    Some(
        match bare
            .strip_prefix('(')
            .and_then(|rest| rest.strip_suffix(')'))
        {
            Some(loss) => format!("-{}", loss.trim()),
            None if bare == "-" && symbol != "%" => "0".into(),
            None => bare,
        },
    )
}

/// Whether a table's cell is a number, in any of its spellings.
pub(crate) fn is_number(text: &str) -> bool {
    fast_float2::parse::<f64, _>(text).is_ok() || Figure::parse(text).is_some()
}
