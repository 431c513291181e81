//! A partition of a data set's rows.

use crate::DataError;

/// The group of each row, such as the values of one column.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Groups {
    name: String,
    levels: Vec<String>,
    of_rows: Vec<u32>,
}

impl Groups {
    /// Takes a name for the partition, one for each group, and each row's position in `levels`.
    pub fn new(
        name: impl Into<String>,
        levels: Vec<String>,
        of_rows: Vec<u32>,
    ) -> Result<Self, DataError> {
        let count = levels.len();
        if let Some(row) = of_rows.iter().position(|&group| group as usize >= count) {
            return Err(DataError::new(format!(
                "row {row}: group {} is not below the number of groups, {count}",
                of_rows[row]
            )));
        }
        Ok(Self {
            name: name.into(),
            levels,
            of_rows,
        })
    }

    /// The partition's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The name of each group.
    pub fn levels(&self) -> &[String] {
        &self.levels
    }

    /// The number of rows.
    pub fn row_count(&self) -> usize {
        self.of_rows.len()
    }

    /// A row's position in the [levels](Self::levels).
    ///
    /// # Panics
    /// If there is no such row.
    #[inline]
    pub fn of(&self, row: usize) -> usize {
        self.of_rows[row] as usize
    }
}
