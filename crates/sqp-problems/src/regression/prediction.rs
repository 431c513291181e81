//! Applying fitted coefficients to rows, and judging the result.

use sqp_data::{DataError, Dataset};

use super::Loss;

/// The score of each row of a data set, beside its response.
#[derive(Clone, Debug, PartialEq)]
pub struct Predictions {
    loss: Loss,
    scores: Vec<f64>,
    /// (score, response) of the rows that are judged.
    judged: Vec<(f64, f64)>,
}

/// Applies x to every row. An entry beyond the features is the intercept.
pub fn predict(data: &Dataset, loss: Loss, x: &[f64]) -> Result<Predictions, DataError> {
    let n = data.feature_count();
    if x.len() != n && x.len() != n + 1 {
        return Err(DataError::new(format!(
            "x has {} entries, but the data have {n} features",
            x.len()
        )));
    }
    if let Some(index) = x.iter().position(|weight| !weight.is_finite()) {
        return Err(DataError::new(format!("weight {index} is not finite")));
    }
    loss.check(data)?;
    let rows = Vec::from_iter(0..data.row_count());
    let mut scores = vec![0.0; rows.len()];
    data.scores(&rows, &x[..n], &mut scores);
    if let Some(intercept) = x.get(n) {
        scores.iter_mut().for_each(|score| *score += intercept);
    }
    let judged = rows.iter().map(|&row| (scores[row], data.response(row)));
    Ok(Predictions {
        loss,
        judged: judged.collect(),
        scores,
    })
}

impl Predictions {
    /// Leaves rows whose response is not known out of the measures, which otherwise count every
    /// row once, whatever its weight. A measure of no rows is NaN.
    #[must_use]
    pub fn without_responses(mut self, is_unknown: impl Fn(usize) -> bool) -> Self {
        let mut rows = 0..;
        self.judged
            .retain(|_| !rows.next().is_some_and(&is_unknown));
        self
    }

    /// aᵀx for each row, with the logarithm of any exposure.
    pub fn scores(&self) -> &[f64] {
        &self.scores
    }

    /// The [prediction](Loss::mean) for each row.
    pub fn means(&self) -> impl ExactSizeIterator<Item = f64> + '_ {
        self.scores.iter().map(|&score| self.loss.mean(score))
    }

    /// The number of rows that the measures judge.
    pub fn judged_count(&self) -> usize {
        self.judged.len()
    }

    /// The mean loss.
    pub fn loss(&self) -> f64 {
        self.mean_of(|score, response| self.loss.value_and_slope(score, response).0)
    }

    /// The root of the mean squared difference between prediction and response.
    pub fn root_mean_squared_error(&self) -> f64 {
        self.mean_of(|score, response| (self.loss.mean(score) - response).powi(2))
            .sqrt()
    }

    /// The number of rows whose label is predicted correctly: +1 where the score is positive.
    pub fn correct_count(&self) -> usize {
        let is_correct = |(score, response): &&(f64, f64)| (*score > 0.0) == (*response > 0.0);
        self.judged.iter().filter(is_correct).count()
    }

    /// The area under the ROC curve: the chance that a row labelled +1 has a higher score than one
    /// labelled −1, with ties counting half. NaN unless both occur.
    pub fn auc(&self) -> f64 {
        let mut sorted = self.judged.clone();
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (mut wins, mut positives, mut negatives_below) = (0.0, 0.0, 0.0);
        for tied in sorted.chunk_by(|a, b| a.0 == b.0) {
            let positive = tied.iter().filter(|(_, response)| *response > 0.0).count() as f64;
            let negative = tied.len() as f64 - positive;
            wins += positive * (negatives_below + 0.5 * negative);
            positives += positive;
            negatives_below += negative;
        }
        wins / (positives * negatives_below)
    }

    fn mean_of(&self, term: impl Fn(f64, f64) -> f64) -> f64 {
        let terms = self.judged.iter().map(|&(score, y)| term(score, y));
        terms.sum::<f64>() / self.judged.len() as f64
    }
}
