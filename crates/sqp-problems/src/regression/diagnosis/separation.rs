//! Finds the rows that a direction can fit perfectly while it harms no other row.
//!
//! With bᵢ = yᵢaᵢ, a direction d separates if every margin bᵢᵀd ≥ 0 and some are positive (Albert
//! and Anderson, "On the existence of maximum likelihood estimates in logistic regression
//! models"). An inequality on the coefficients is one more such row. By Stiemke's lemma there is
//! either such a d, or there are positive weights with Σ wᵢbᵢ = 0.
//!
//! Newton's method on Σ φ(bᵢᵀd), with φ′(m) = −w(m) = (m − √(m² + 4))/2, finds one or the other.
//! If a step changes each margin by rᵢ√(mᵢ² + 4), then Σ (1 − rᵢ) w(mᵢ) bᵢ = 0, so all rᵢ < 1 gives
//! the weights. As φ falls like −ln m, the margins of separated rows double at every step, while
//! the others settle.

use sqp_core::vector::axpy;

use super::{
    design::Design,
    subspace::{Subspace, tidied},
};

/// A margin whose rᵢ is above this may be running away.
pub(super) const RUNAWAY: f64 = 0.5;
const MAX_STEPS: usize = 200;
const MAX_HALVINGS: usize = 30;
/// The most doublings of a direction, to make it outweigh another.
const MAX_DOUBLINGS: usize = 100;

/// Some rows, and a direction that gives them a positive margin and all others none.
pub(super) struct Separation {
    pub(super) rows: Vec<usize>,
    pub(super) direction: Vec<f64>,
}

pub(super) struct Search<'a> {
    pub(super) design: &'a Design<'a>,
    /// The yᵢ of a row.
    pub(super) sign: &'a dyn Fn(usize) -> f64,
}

/// w(m), and √(m² + 4).
fn weight_and_root(margin: f64) -> (f64, f64) {
    let root = (margin * margin + 4.0).sqrt();
    match margin > 0.0 {
        true => (2.0 / (root + margin), root),
        false => (0.5 * (root - margin), root),
    }
}

/// The increasing list `rows` without those of the increasing list `others`.
pub(super) fn without(rows: &[usize], others: &[usize]) -> Vec<usize> {
    let mut others = others.iter().peekable();
    let is_kept = |row: &usize| {
        while others.next_if(|&other| other < row).is_some() {}
        others.peek() != Some(&row)
    };
    rows.iter().copied().filter(is_kept).collect()
}

impl Search<'_> {
    /// All of `rows` that a direction of `space` separates.
    pub(super) fn run(&self, mut space: Subspace, rows: &[usize]) -> Option<Separation> {
        let mut found = None;
        for sample in self.design.samples(rows) {
            if space.is_empty() {
                return None;
            }
            let Some(mut moved) = self.design.moved_by(&space.probe(), &sample) else {
                continue;
            };
            found = None;
            while let Some(more) = self
                .by_single_columns(&space, &moved)
                .or_else(|| self.find_some(&space, &moved))
            {
                moved = without(&moved, &more.rows);
                found = Some(match found {
                    Some(earlier) => self.join(earlier, more),
                    None => more,
                });
            }
            // Rows that overlap within a sample do so among all the rows.
            space = self.design.narrowed(&space, &moved);
        }
        found
    }

    fn margins(&self, rows: &[usize], direction: &[f64]) -> Vec<f64> {
        let mut margins = self.design.dots(rows, direction);
        for (margin, &row) in margins.iter_mut().zip(rows) {
            *margin *= (self.sign)(row);
        }
        margins
    }

    fn are_above(&self, least: f64, margins: &[f64]) -> bool {
        let above = margins.iter().filter(|&&margin| margin > least).count();
        self.design.peers.count(margins.len() - above) == 0
    }

    fn separates(&self, rows: &[usize], direction: &[f64]) -> bool {
        self.are_above(
            self.design.zero_for(direction),
            &self.margins(rows, direction),
        )
    }

    /// The rows of columns whose margins all have one sign. In sparse data these are most of the
    /// separated rows, and one pass finds them.
    fn by_single_columns(&self, space: &Subspace, rows: &[usize]) -> Option<Separation> {
        let (counts, scales) = (
            self.design.sign_counts(rows, self.sign),
            &self.design.scales,
        );
        let mut direction = vec![0.0; scales.len()];
        for vector in &space.basis {
            let mut columns = (0..vector.len()).filter(|&column| vector[column] != 0.0);
            if let (Some(column), None) = (columns.next(), columns.next()) {
                let [falls, rises] = counts[column].map(|count| f64::from(u8::from(count > 0.0)));
                direction[column] = (rises - falls) / scales[column];
            }
        }
        let rows = direction
            .iter()
            .any(|&entry| entry != 0.0)
            .then(|| self.design.moved_by(&direction, rows))??;
        Some(Separation { rows, direction })
    }

    /// Some separated rows; `None` if the rows overlap.
    fn find_some(&self, space: &Subspace, rows: &[usize]) -> Option<Separation> {
        let (design, mut margins) = (self.design, vec![0.0; rows.len()]);
        let (mut position, mut suspected) = (vec![0.0; design.scales.len()], 0);
        for _ in 0..MAX_STEPS {
            let terms = margins.iter().zip(rows).map(|(&margin, &row)| {
                let (weight, root) = weight_and_root(margin);
                ((self.sign)(row) * weight, weight / root)
            });
            let (slopes, curvatures): (Vec<f64>, Vec<f64>) = terms.unzip();
            let descent = space.dots(&design.sum(rows, &slopes));
            let coordinates = design.factor(space, rows, &curvatures).solve(&descent);
            let step = space.combine(&coordinates);
            let changes = self.margins(rows, &step);

            let is_runaway = |&k: &usize| changes[k] > RUNAWAY * weight_and_root(margins[k]).1;
            let suspects = Vec::from_iter((0..rows.len()).filter(is_runaway).map(|k| rows[k]));
            let count = design.peers.count(suspects.len());
            if count == 0 {
                return None;
            }
            if std::mem::replace(&mut suspected, count) == count
                && let Some(found) = self.confirm(space, rows, suspects, &coordinates)
            {
                return Some(found);
            }
            let size = self.step_size(&margins, &changes);
            axpy(size, &changes, &mut margins);
            axpy(size, &step, &mut position);
            if self.are_above(design.zero_for(&position), &margins) {
                return Some(Separation {
                    rows: rows.to_vec(),
                    direction: tidied(position, &design.scales),
                });
            }
        }
        None
    }

    /// The longest of 1, ½, ¼, … at which Σ φ still falls.
    fn step_size(&self, margins: &[f64], changes: &[f64]) -> f64 {
        let fall = |size: f64| {
            let terms = margins.iter().zip(changes);
            let terms =
                terms.map(|(margin, change)| change * weight_and_root(margin + size * change).0);
            self.design.peers.total(terms.sum())
        };
        // Near a minimum, the full step overshoots it by a hair as often as not.
        let slack = -0.1 * fall(0.0);
        let sizes = std::iter::successors(Some(1.0), |size| Some(0.5 * size));
        let mut sizes = sizes.take(MAX_HALVINGS);
        sizes.find(|&size| fall(size) >= slack).unwrap_or(0.0)
    }

    /// Takes out of a step what moves the other rows, and tests whether it still separates the suspects.
    fn confirm(
        &self,
        space: &Subspace,
        rows: &[usize],
        suspects: Vec<usize>,
        step: &[f64],
    ) -> Option<Separation> {
        let (design, others) = (self.design, without(rows, &suspects));
        let factored = design.factor(space, &others, &vec![1.0; others.len()]);
        let mut coordinates = vec![0.0; step.len()];
        for &free in factored.free() {
            axpy(step[free], &factored.null_vector(free), &mut coordinates);
        }
        let direction = tidied(space.combine(&coordinates), &design.scales);
        let holds =
            self.separates(&suspects, &direction) && design.moved_by(&direction, &others).is_none();
        holds.then_some(Separation {
            rows: suspects,
            direction,
        })
    }

    /// `later` was found without the rows of `earlier`, whose direction must make up for it there.
    fn join(&self, earlier: Separation, later: Separation) -> Separation {
        let (mut direction, mut factor) = (later.direction, 1.0);
        for _ in 0..MAX_DOUBLINGS {
            // One addition more than is needed leaves the margins well above zero.
            let is_enough = self.separates(&earlier.rows, &direction);
            axpy(factor, &earlier.direction, &mut direction);
            if is_enough {
                break;
            }
            factor *= 2.0;
        }
        let mut rows = [earlier.rows, later.rows].concat();
        rows.sort_unstable();
        Separation { rows, direction }
    }
}
