//! Reads data files, streaming them through parser threads.

use std::{io, path::Path};

use encoding_rs::Encoding;
use rayon::prelude::*;

use crate::{
    DataError, Dataset, DecimalMark, Reading, Response, Schema, Shard, Totals,
    column::{Choice, Choices},
    encoding, format, libsvm,
    piece::{Piece, Rules},
    place::Place,
    table::{Table, line_at},
    tally::Tally,
    text::{Text, content_lines},
};

/// A file with fewer chunks than this starts no thread.
const THREADED_FROM: usize = 4;
/// Bounds the text in flight, however many threads there are.
const MOST_CHUNKS_AT_ONCE: usize = 64;

/// Reads labelled rows from LIBSVM text or from a table (CSV, TSV, ARFF and the like).
///
/// The format, the compression (gzip, bzip2, xz), the
/// delimiter, the decimal mark, titles and a header are all found from the content. By default there
/// must be two classes, and the greater label becomes +1. A column of words becomes a
/// [category](crate::Category). Large files are parsed on rayon's current pool.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("trial.csv");
/// std::fs::write(&path, "cured;dose;age\nyes;0,5;61\nno;0,25;47\n")?;
/// let (data, schema) = sqp_tables::Reader::new().with_label_column("cured").read(&path)?;
/// assert_eq!(data.row(0).collect::<Vec<_>>(), [(0, 0.5), (1, 61.0)]);
/// assert_eq!(schema.positive_label().to_string(), "yes");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Reader {
    choices: Choices,
    pub(crate) rules: Rules,
    pub(crate) positive: Option<String>,
    pub(crate) feature_count: Option<usize>,
    pub(crate) index_base: Option<u8>,
    pub(crate) encoding: Option<&'static Encoding>,
    /// The schema of an earlier file, which this one must fit.
    pub(crate) known: Option<Schema>,
}

impl Reader {
    /// A reader that finds everything out from the file.
    pub fn new() -> Self {
        Self::default()
    }

    pub(crate) fn for_schema(schema: &Schema) -> Result<Self, DataError> {
        schema.check()?;
        let label = Choice {
            name: schema.label_name.clone(),
            position: schema.label_position,
        };
        let reader = Self {
            choices: Choices {
                label,
                ..Choices::default()
            },
            rules: Rules {
                response: schema.response,
                skips_missing: schema.skip_missing,
                ..Rules::default()
            },
            encoding: schema.code_page()?,
            known: Some(schema.clone()),
            ..Self::default()
        };
        let reader = reader.with_feature_count(schema.feature_count)?;
        match schema.index_base {
            Some(base) => reader.with_index_base(base),
            None => Ok(reader),
        }
    }

    /// Chooses a table's label column by its name, or else by its number, counted from 1.
    /// The default is the last column.
    #[must_use]
    pub fn with_label_column(mut self, column: impl Into<String>) -> Self {
        self.choices.label = Choice::new(&column.into());
        self
    }

    /// Takes the rows' weights from a column, chosen as the label's is.
    #[must_use]
    pub fn with_weights_column(mut self, column: &str) -> Self {
        self.choices.weights = Some(Choice::new(column));
        self
    }

    /// Leaves a column out of the features, whatever it holds. May be repeated.
    #[must_use]
    pub fn without_column(mut self, column: &str) -> Self {
        self.choices.dropped.push(Choice::new(column));
        self
    }

    /// Keeps as a feature a column that [seems only to number the rows](Reading::identifiers). May be repeated.
    #[must_use]
    pub fn keeping_column(mut self, column: &str) -> Self {
        self.choices.kept.push(Choice::new(column));
        self
    }

    /// Takes the rows' [exposures](Dataset::with_exposures) from a column, which later files need too.
    #[must_use]
    pub fn with_exposure_column(mut self, column: &str) -> Self {
        self.choices.exposure = Some(Choice::new(column));
        self
    }

    /// Makes a column a category, even if it holds numbers or very many levels. May be repeated.
    #[must_use]
    pub fn with_category_column(mut self, column: &str) -> Self {
        self.choices.categories.push(Choice::new(column));
        self
    }

    /// Also [groups](Reading::groups) the rows by a column, which keeps its role. May be repeated.
    #[must_use]
    pub fn with_groups_column(mut self, column: &str) -> Self {
        self.choices.groups.push(Choice::new(column));
        self
    }

    /// Says what the labels are. The default is two classes.
    #[must_use]
    pub fn with_response(mut self, response: Response) -> Self {
        self.rules.response = response;
        self
    }

    /// Chooses the class that becomes +1.
    #[must_use]
    pub fn with_positive_label(mut self, label: &str) -> Self {
        self.positive = Some(label.trim().into());
        self
    }

    /// Leaves out, and [counts](Reading::skipped_count), the rows that lack a cell that is used.
    #[must_use]
    pub fn skipping_missing(mut self) -> Self {
        self.rules.skips_missing = true;
        self
    }

    /// Makes the missing cells of each category one more level, which sorts first.
    #[must_use]
    pub fn with_missing_level(mut self) -> Self {
        self.rules.has_missing_level = true;
        self
    }

    /// States a table's decimal mark, which settles numbers such as `1.234`.
    #[must_use]
    pub fn with_decimal_mark(mut self, mark: DecimalMark) -> Self {
        self.rules.decimal = Some(mark);
        self
    }

    /// States what becomes of rows that look like totals.
    #[must_use]
    pub fn with_totals(mut self, totals: Totals) -> Self {
        self.rules.totals = Some(totals);
        self
    }

    pub(crate) fn with_optional_labels(mut self) -> Self {
        self.rules.label_is_optional = true;
        self
    }

    /// States the number of features. The default for LIBSVM text follows from its largest index.
    pub fn with_feature_count(self, count: usize) -> Result<Self, DataError> {
        Dataset::check_feature_count(count)?;
        Ok(Self {
            feature_count: Some(count),
            ..self
        })
    }

    /// States whether LIBSVM indices start at 0 or at 1. The default is 0 if an index 0 occurs.
    pub fn with_index_base(self, base: u8) -> Result<Self, DataError> {
        if base > 1 {
            return Err(DataError::new(format!(
                "the index base must be 0 or 1, not {base}"
            )));
        }
        Ok(Self {
            index_base: Some(base),
            ..self
        })
    }

    /// Names the encoding of text without a byte-order mark, such as `windows-1251` or `shift_jis`.
    /// The default is UTF-8, or else Windows-1252. The [`Schema`] keeps a code page for later files.
    pub fn with_encoding(self, name: &str) -> Result<Self, DataError> {
        Ok(Self {
            encoding: Some(encoding::named(name)?),
            ..self
        })
    }

    /// Reads a file or a pipe.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<(Dataset, Schema), DataError> {
        self.read_all(path)
            .map(|reading| (reading.data, reading.schema))
    }

    /// [`read`](Self::read), with all else that was found.
    pub fn read_all(&self, path: impl AsRef<Path>) -> Result<Reading, DataError> {
        let shard = self.read_files([path]);
        let summaries = [shard.summary()];
        shard.finish_all(&summaries)
    }

    /// Reads whole files, perhaps none, as one shard of a data set.
    pub fn read_files(&self, paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Shard {
        let mut piece = Piece::default();
        for path in paths {
            if !piece.tally.has_failed() {
                self.read_into(&mut piece, path.as_ref(), 0, 1);
            }
        }
        Shard::new(self.clone(), piece)
    }

    /// Reads as a shard the rows that start in range `index` of `count` equal byte ranges of a
    /// plain file. Besides those, it reads only the file's first lines, for the layout.
    ///
    /// # Panics
    /// Unless `index < count`.
    pub fn read_byte_range(&self, path: impl AsRef<Path>, index: usize, count: usize) -> Shard {
        assert!(index < count, "byte range {index} of {count}");
        let mut piece = Piece::default();
        self.read_into(&mut piece, path.as_ref(), index, count);
        Shard::new(self.clone(), piece)
    }

    fn read_into(&self, piece: &mut Piece, path: &Path, index: usize, count: usize) {
        if let Err(fault) = self.try_read_into(piece, path, index, count) {
            piece.tally.append(Tally {
                fault: Some(fault),
                ..Tally::default()
            });
        }
    }

    fn try_read_into(
        &self,
        piece: &mut Piece,
        path: &Path,
        index: usize,
        count: usize,
    ) -> Result<(), (Place, String)> {
        let whole_file = |error: io::Error| (Place::in_file(path, 0), error.to_string());
        let mut text = Text::open(path, self.encoding).map_err(whole_file)?;
        let rules = Rules {
            columns_are_open: self.known.is_none(),
            ..self.rules
        };
        let is_table_expected = self
            .known
            .as_ref()
            .is_some_and(|known| known.index_base.is_none());
        let is_libsvm = format::is_libsvm(path, text.head(), is_table_expected);
        let table = loop {
            let table =
                self.find_table(text.head(), is_libsvm, rules)
                    .map_err(|(offset, cause)| {
                        (Place::in_file(path, line_at(text.head(), offset)), cause)
                    })?;
            let is_undecided = table.as_ref().is_some_and(|table| table.has_empty_column);
            if !(is_undecided && text.extend_head().map_err(whole_file)?) {
                break table;
            }
        };
        let at = |offset| Place::in_file(path, line_at(text.head(), offset));
        let has_rows = table.is_some() || is_libsvm && content_lines(text.head()).next().is_some();
        let body_start = table.as_ref().map_or(0, |table| table.layout.body_start());
        if index == 0 {
            let top = table
                .as_ref()
                .map_or(Place::in_file(path, 0), |table| at(table.layout.top()));
            let end = Place::in_file(path, line_at(text.head(), body_start) - 1);
            let columns = table.as_ref().map(|table| table.columns.clone());
            piece.tally.append(Tally {
                end,
                files: Vec::from_iter(has_rows.then_some((top, columns))),
                warnings: table
                    .iter()
                    .flat_map(|table| table.warnings.clone())
                    .collect(),
                ..Tally::default()
            });
        }
        if !has_rows {
            return Ok(());
        }
        text.skip(body_start);
        text.keep_cells_whole(table.as_ref().and_then(|table| table.layout.delimiters()));
        let mut text = text.into_range(path, index, count).map_err(whole_file)?;
        let parse = |chunk: &[u8]| {
            table
                .as_ref()
                .map_or_else(|| libsvm::parse(chunk, rules), |table| table.parse(chunk))
        };
        stream(&mut text, &parse, piece).map_err(whole_file)
    }

    /// The table's layout, if this is a table and has rows.
    fn find_table(
        &self,
        head: &[u8],
        is_libsvm: bool,
        rules: Rules,
    ) -> Result<Option<Table>, (usize, String)> {
        if !is_libsvm {
            return Table::find(head, &self.choices, rules, self.known.as_ref());
        }
        let has_rows = content_lines(head).next().is_some();
        if has_rows && self.choices.names_a_column() && self.known.is_none() {
            let cause = "a column was chosen, but this is LIBSVM text, which has no columns and whose label comes first";
            return Err((0, cause.into()));
        }
        match self.known.as_ref().and_then(Schema::exposure_column) {
            Some(name) if has_rows => Err((
                0,
                format!(
                    "the model needs the exposures of column {name:?}, but this is LIBSVM text"
                ),
            )),
            _ => Ok(None),
        }
    }
}

/// Parses the text into `all`. While one window of chunks is parsed, the one before is appended
/// and the one after is read, so memory beyond the rows themselves stays a few windows.
fn stream(
    text: &mut Text,
    parse: &(dyn Fn(&[u8]) -> Piece + Sync),
    all: &mut Piece,
) -> io::Result<()> {
    let mut window = read_window(text, THREADED_FROM)?;
    if window.len() < THREADED_FROM || rayon::current_num_threads() == 1 {
        while !window.is_empty() && !all.tally.has_failed() {
            window.iter().for_each(|chunk| all.append(parse(chunk)));
            window = read_window(text, 1)?;
        }
        return Ok(());
    }
    let length = MOST_CHUNKS_AT_ONCE.min(4 * rayon::current_num_threads());
    // One scope for the whole file: the caller's thread is not woken after every window.
    rayon::scope(|_| {
        let (mut parsed, mut outcome): (Vec<Piece>, _) = (Vec::new(), Ok(()));
        while !(window.is_empty() && parsed.is_empty() || all.tally.has_failed()) {
            let append_and_read = || {
                parsed.into_iter().for_each(|piece| all.append(piece));
                read_window(text, if outcome.is_ok() { length } else { 0 })
            };
            let parse_window = || window.into_par_iter().map(|chunk| parse(&chunk)).collect();
            let next;
            (next, parsed) = rayon::join(append_and_read, parse_window);
            window = next.unwrap_or_else(|error| {
                outcome = Err(error);
                Vec::new()
            });
        }
        outcome
    })
}

fn read_window(text: &mut Text, length: usize) -> io::Result<Vec<Vec<u8>>> {
    std::iter::from_fn(|| text.next_chunk().transpose())
        .take(length)
        .collect()
}
