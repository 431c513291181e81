//! What `fit` and `predict` share: the flags that settle how a file is read, and the account of its rows.

use clap::{Args, ValueEnum};
use sqp_problems::data::{DecimalMark, LeftOut, Reader, Totals};

use crate::{failure::Failure, summary::counted};

#[derive(Clone, Copy, ValueEnum)]
enum Mark {
    Point,
    Comma,
}

#[derive(Clone, Copy, ValueEnum)]
enum Fate {
    Keep,
    Drop,
}

#[derive(Args)]
pub struct TableArgs {
    /// The encoding of text without a byte-order mark, such as shift_jis [default: UTF-8, or else windows-1252]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The decimal mark, for a file whose numbers could be read either way, such as 1.234
    #[arg(long, value_name = "MARK")]
    decimal: Option<Mark>,
    /// What to do with rows called Total or the like [default: leave them out if they hold sums]
    #[arg(long, value_name = "WHAT")]
    totals: Option<Fate>,
}

impl TableArgs {
    pub fn apply(&self, mut reader: Reader) -> Result<Reader, Failure> {
        if let Some(name) = &self.encoding {
            reader = reader.with_encoding(name)?;
        }
        if let Some(mark) = self.decimal {
            reader = reader.with_decimal_mark(match mark {
                Mark::Point => DecimalMark::Point,
                Mark::Comma => DecimalMark::Comma,
            });
        }
        Ok(match self.totals {
            Some(Fate::Keep) => reader.with_totals(Totals::Keep),
            Some(Fate::Drop) => reader.with_totals(Totals::Drop),
            None => reader,
        })
    }
}

/// The rows that were left out, in words; `None` if there are none.
pub fn left_out_rows(rows: &LeftOut) -> Option<String> {
    let causes = [
        (rows.missing, "with a missing cell"),
        (rows.empty, "of empty cells"),
        (rows.comments, "commented out"),
        (rows.totals, "of totals"),
    ];
    let parts = causes.iter().filter(|(count, _)| *count > 0);
    let parts = parts.map(|(count, cause)| format!("{} {cause}", counted(count, "row")));
    (rows.count() > 0).then(|| Vec::from_iter(parts).join(", "))
}
