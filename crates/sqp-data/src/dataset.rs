//! Labelled rows in memory.

use std::{
    fmt,
    io::{self, BufWriter, Write},
    sync::Arc,
};

use crate::{
    DataError,
    rows::{DenseRows, Rows, RowsBuilder, WithOnes, prefetch_line},
};

/// Rows of finite features, each labelled +1 (`true`) or −1 (`false`).
///
/// For a regression on numbers, [responses](Self::with_responses) take the labels' place. Rows may
/// also have [weights](Self::with_weights) and [exposures](Self::with_exposures).
///
/// A clone shares the rows, and threads can share one data set. Methods that take a row panic if
/// there is no such row.
///
/// ```
/// use sqp_data::Dataset;
///
/// let data = Dataset::from_rows(3, [(true, vec![(0, 0.5), (2, 1.0)]), (false, vec![])])?;
/// assert_eq!((data.row_count(), data.feature_count(), data.positive_count()), (2, 3, 1));
/// # Ok::<(), sqp_data::DataError>(())
/// ```
#[derive(Clone)]
pub struct Dataset {
    feature_count: usize,
    rows: Arc<dyn Rows>,
    /// yᵢ‖aᵢ‖²: a sampled row gets its label and its norm from one cache line. Zero keeps its sign.
    signed_norms: Arc<[f64]>,
    responses: Option<Arc<[f64]>>,
    weights: Option<Arc<[f64]>>,
    /// The logarithms of the exposures.
    offsets: Option<Arc<[f64]>>,
}

impl Dataset {
    /// The most features a data set can have.
    pub const MAX_FEATURES: usize = 100_000_000;

    /// Refuses a number of features that no data set can have.
    pub fn check_feature_count(count: usize) -> Result<(), DataError> {
        if (1..=Self::MAX_FEATURES).contains(&count) {
            return Ok(());
        }
        Err(DataError::new(format!(
            "the number of features must be from 1 to {}, not {count}",
            Self::MAX_FEATURES
        )))
    }

    /// Takes the features row by row, with one label for each row.
    pub fn dense(
        feature_count: usize,
        values: Vec<f64>,
        labels: &[bool],
    ) -> Result<Self, DataError> {
        Self::check_feature_count(feature_count)?;
        if labels.len().checked_mul(feature_count) != Some(values.len()) {
            let (rows, found) = (labels.len(), values.len());
            return Err(DataError::new(format!(
                "{found} values do not fill {rows} rows of {feature_count} features"
            )));
        }
        if let Some(entry) = values.iter().position(|value| !value.is_finite()) {
            let (row, feature) = (entry / feature_count, entry % feature_count);
            return Err(DataError::new(format!(
                "row {row}: feature {feature} is not finite"
            )));
        }
        let rows = Box::new(DenseRows::new(feature_count, values));
        Ok(Self::assemble(feature_count, rows, labels.iter().copied()))
    }

    /// Takes each row's label and its (feature, value) pairs, counted from 0 and in any order.
    /// The storage, dense or sparse, follows the share of non-zero values.
    pub fn from_rows<R: IntoIterator<Item = (usize, f64)>>(
        feature_count: usize,
        rows: impl IntoIterator<Item = (bool, R)>,
    ) -> Result<Self, DataError> {
        Self::check_feature_count(feature_count)?;
        let (mut builder, mut labels) = (RowsBuilder::default(), Vec::new());
        let (mut entries, mut columns, mut values) = (Vec::new(), Vec::new(), Vec::new());
        for (label, row) in rows {
            entries.extend(row);
            entries.sort_unstable_by_key(|&(feature, _)| feature);
            check_row(feature_count, &entries)
                .map_err(|cause| DataError::new(format!("row {}: {cause}", labels.len())))?;
            for (feature, value) in entries.drain(..).filter(|&(_, value)| value != 0.0) {
                columns.push(feature as u32);
                values.push(value);
            }
            builder.push(&columns, &values);
            labels.push(label);
            columns.clear();
            values.clear();
        }
        Ok(Self::assemble(
            feature_count,
            builder.finish(feature_count, 0),
            labels.into_iter(),
        ))
    }

    /// Takes [finished](RowsBuilder::finish) rows of this width, with one label for each.
    pub fn assemble(
        feature_count: usize,
        rows: Box<dyn Rows>,
        labels: impl Iterator<Item = bool>,
    ) -> Self {
        let signed_norm = |(row, label)| {
            rows.squared_norm(row)
                .copysign(if label { 1.0 } else { -1.0 })
        };
        let signed_norms = labels.enumerate().map(signed_norm).collect();
        Self {
            feature_count,
            rows: rows.into(),
            signed_norms,
            responses: None,
            weights: None,
            offsets: None,
        }
    }

    /// Gives each row a finite number to predict. Its label becomes whether that is positive.
    pub fn with_responses(self, responses: Vec<f64>) -> Result<Self, DataError> {
        self.check_column("response", "finite", &responses, f64::is_finite)?;
        let signed = |(norm, &response): (&f64, &f64)| {
            norm.copysign(if response > 0.0 { 1.0 } else { -1.0 })
        };
        Ok(Self {
            signed_norms: self
                .signed_norms
                .iter()
                .zip(&responses)
                .map(signed)
                .collect(),
            responses: Some(responses.into()),
            ..self
        })
    }

    /// Gives each row a weight of zero or more.
    pub fn with_weights(self, weights: Vec<f64>) -> Result<Self, DataError> {
        let is_valid = |weight: f64| weight.is_finite() && weight >= 0.0;
        self.check_column("weight", "finite and zero or more", &weights, is_valid)?;
        Ok(Self {
            weights: Some(weights.into()),
            ..self
        })
    }

    /// Gives each row of counts a positive exposure, whose logarithm is added to its [score](Self::scores).
    pub fn with_exposures(self, exposures: Vec<f64>) -> Result<Self, DataError> {
        let is_valid = |exposure: f64| exposure.is_finite() && exposure > 0.0;
        self.check_column("exposure", "finite and positive", &exposures, is_valid)?;
        Ok(Self {
            offsets: Some(exposures.into_iter().map(f64::ln).collect()),
            ..self
        })
    }

    fn check_column(
        &self,
        what: &str,
        wanted: &str,
        values: &[f64],
        is_valid: fn(f64) -> bool,
    ) -> Result<(), DataError> {
        let (found, rows) = (values.len(), self.row_count());
        if found != rows {
            return Err(DataError::new(format!("{rows} rows have {found} {what}s")));
        }
        match values.iter().position(|&value| !is_valid(value)) {
            Some(row) => Err(DataError::new(format!(
                "row {row}: the {what} must be {wanted}, not {}",
                values[row]
            ))),
            None => Ok(()),
        }
    }

    /// The same rows, shared, with one more feature that is always 1.
    #[must_use]
    pub fn with_ones(&self) -> Self {
        let longer = |norm: &f64| norm + 1f64.copysign(*norm);
        Self {
            feature_count: self.feature_count + 1,
            rows: Arc::new(WithOnes::new(Arc::clone(&self.rows), self.feature_count)),
            signed_norms: self.signed_norms.iter().map(longer).collect(),
            ..self.clone()
        }
    }

    /// A copy in which each listed feature has its centre taken off.
    pub fn centred(&self, centres: &[(usize, f64)]) -> Result<Self, DataError> {
        let centred = |row| {
            let mut entries = Vec::from_iter(self.row(row));
            let stored = entries.len();
            for &(feature, centre) in centres {
                match entries[..stored].binary_search_by_key(&feature, |entry| entry.0) {
                    Ok(at) => entries[at].1 -= centre,
                    Err(_) => entries.push((feature, -centre)),
                }
            }
            (self.is_positive(row), entries)
        };
        let features = Self::from_rows(self.feature_count, (0..self.row_count()).map(centred))?;
        Ok(Self {
            rows: features.rows,
            signed_norms: features.signed_norms,
            ..self.clone()
        })
    }

    /// The number of rows, N.
    pub fn row_count(&self) -> usize {
        self.signed_norms.len()
    }

    /// The number of features, n.
    pub fn feature_count(&self) -> usize {
        self.feature_count
    }

    /// The number of rows labelled +1.
    pub fn positive_count(&self) -> usize {
        (0..self.row_count())
            .filter(|&row| self.is_positive(row))
            .count()
    }

    /// Whether a row is labelled +1.
    #[inline]
    pub fn is_positive(&self, row: usize) -> bool {
        self.signed_norms[row].is_sign_positive()
    }

    /// A row's response. Without [responses](Self::with_responses) it is 1 for the label +1, else 0.
    #[inline]
    pub fn response(&self, row: usize) -> f64 {
        match &self.responses {
            Some(responses) => responses[row],
            None => f64::from(u8::from(self.is_positive(row))),
        }
    }

    /// A row's weight, which is 1 unless [stated](Self::with_weights).
    #[inline]
    pub fn weight(&self, row: usize) -> f64 {
        self.weights().map_or(1.0, |weights| weights[row])
    }

    /// The logarithm of a row's exposure, which is 0 unless [stated](Self::with_exposures).
    #[inline]
    pub fn offset(&self, row: usize) -> f64 {
        self.offsets().map_or(0.0, |offsets| offsets[row])
    }

    /// outₖ ← aᵢᵀx plus the [offset](Self::offset), for the k-th listed row i.
    #[inline]
    pub fn scores(&self, rows: &[usize], x: &[f64], out: &mut [f64]) {
        self.rows.dots(rows, x, out);
        if let Some(offsets) = self.offsets() {
            for (score, &row) in out.iter_mut().zip(rows) {
                *score += offsets[row];
            }
        }
    }

    /// A row's non-zero (feature, value) pairs, by increasing feature, counted from 0.
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.rows.entries(row)
    }

    /// The bytes that the rows and labels take, all of which a full pass reads.
    pub fn memory_bytes(&self) -> usize {
        let columns = [
            Some(self.signed_norms()),
            self.stated_responses(),
            self.weights(),
            self.offsets(),
        ];
        self.rows.memory_bytes()
            + columns
                .into_iter()
                .flatten()
                .map(size_of_val)
                .sum::<usize>()
    }

    /// Writes LIBSVM text, with labels ±1 and indices from 1, that reads back to the same bits.
    /// Responses are written in place of the labels; weights and exposures are not written.
    pub fn write_libsvm(&self, writer: impl Write) -> io::Result<()> {
        let mut writer = BufWriter::with_capacity(1 << 16, writer);
        for row in 0..self.row_count() {
            match &self.responses {
                Some(responses) => write!(writer, "{:?}", responses[row])?,
                None => writer.write_all(if self.is_positive(row) { b"+1" } else { b"-1" })?,
            }
            let mut width = 0;
            for (feature, value) in self.row(row) {
                width = feature + 1;
                if value.fract() == 0.0 && value.abs() < 1e15 {
                    write!(writer, " {width}:{}", value as i64)?;
                } else {
                    write!(writer, " {width}:{value:?}")?;
                }
            }
            // The format has no other way to state its width.
            if row == 0 && width < self.feature_count() {
                write!(writer, " {}:0", self.feature_count())?;
            }
            writer.write_all(b"\n")?;
        }
        writer.flush()
    }

    /// The features, for kernels over blocks of rows.
    #[inline]
    pub fn rows(&self) -> &dyn Rows {
        &*self.rows
    }

    /// ‖aᵢ‖² for each row, with its label's sign.
    #[inline]
    pub fn signed_norms(&self) -> &[f64] {
        &self.signed_norms
    }

    /// The responses, if they were stated.
    pub fn stated_responses(&self) -> Option<&[f64]> {
        self.responses.as_deref()
    }

    /// The weights, if they were stated.
    #[inline]
    pub fn weights(&self) -> Option<&[f64]> {
        self.weights.as_deref()
    }

    /// The logarithms of the exposures, if they were stated.
    #[inline]
    pub fn offsets(&self) -> Option<&[f64]> {
        self.offsets.as_deref()
    }

    /// The stored entries of an average row.
    pub fn mean_row_length(&self) -> f64 {
        self.rows.entry_count() as f64 / self.row_count().max(1) as f64
    }

    /// Starts loading scattered rows, unless the whole data set fits a core's cache anyway.
    pub fn prefetch(&self, rows: &[usize]) {
        if self.memory_bytes() > 1 << 20 {
            rows.iter()
                .for_each(|&row| prefetch_line(&self.signed_norms[row]));
            self.rows.prefetch(rows);
        }
    }
}

impl PartialEq for Dataset {
    /// Compares responses, weights, exposures and values, however they are stored.
    fn eq(&self, other: &Self) -> bool {
        let same = |row| {
            (self.response(row), self.weight(row)) == (other.response(row), other.weight(row))
                && self.offset(row) == other.offset(row)
                && self.row(row).eq(other.row(row))
        };
        (self.row_count(), self.feature_count()) == (other.row_count(), other.feature_count())
            && (0..self.row_count()).all(same)
    }
}

impl fmt::Debug for Dataset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dataset")
            .field("rows", &self.row_count())
            .field("features", &self.feature_count())
            .finish_non_exhaustive()
    }
}

fn check_row(feature_count: usize, sorted: &[(usize, f64)]) -> Result<(), String> {
    if let Some((feature, _)) = sorted
        .last()
        .filter(|(feature, _)| *feature >= feature_count)
    {
        return Err(format!(
            "feature {feature} is not below the number of features, {feature_count}"
        ));
    }
    if let Some(pair) = sorted.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(format!("feature {} is repeated", pair[0].0));
    }
    match sorted.iter().find(|(_, value)| !value.is_finite()) {
        Some((feature, _)) => Err(format!("feature {feature} is not finite")),
        None => Ok(()),
    }
}
