//! One round of differences: the points for some columns, and the slopes and bends that they show.

use sqp_core::{Bounds, Matrix, Pattern};

use crate::{
    oracle::stencil::{Stencil, offsets},
    status::Stop,
};

/// A function at several points: its rows at the first, then at the second, and so on.
pub(super) type Evaluate<'e> = &'e dyn Fn(&[&[f64]]) -> Result<Vec<f64>, Stop>;

/// The points of one call hold at most so many numbers.
const NUMBERS_AT_ONCE: usize = 1 << 20;

/// The cuts of a step that leaves the function's domain. A variable at zero may be of any size.
const RETREATS: [f64; 2] = [1e-2, 1e-4];
const RETREATS_FROM_ZERO: [f64; 6] = [1e-2, 1e-4, 1e-12, 1e-20, 1e-28, 1e-36];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Order {
    Forward,
    Central,
}

/// A function, and its values at the point whose derivatives are wanted.
#[derive(Clone, Copy)]
pub(super) struct Centre<'c> {
    pub(super) x: &'c [f64],
    pub(super) values: &'c [f64],
    pub(super) stencil: &'c Stencil,
    pub(super) evaluate: Evaluate<'c>,
}

impl Centre<'_> {
    /// As much of a step as fits within the bounds: forwards, unless there is more room backwards.
    pub(super) fn inwards(&self, column: usize, step: f64) -> f64 {
        let (x, bounds) = (self.x[column], self.stencil.bounds(column));
        let [first, second] = [step, -step].map(|step| bounds.nearest(x + step) - x);
        let is_whole = bounds.nearest(x + step) == x + step;
        if is_whole || first.abs() >= second.abs() {
            first
        } else {
            second
        }
    }

    pub(super) fn moved(&self, moves: impl IntoIterator<Item = (usize, f64)>) -> Vec<f64> {
        let mut point = self.x.to_vec();
        for (column, offset) in moves {
            point[column] = self.stencil.bounds(column).nearest(point[column] + offset);
        }
        point
    }

    pub(super) fn at(&self, point: &[f64]) -> Result<Vec<f64>, Stop> {
        (self.evaluate)(&[point])
    }
}

/// Which rows each variable is in.
pub(super) struct Structure {
    pub(super) rows: usize,
    pub(super) columns: usize,
    sparse: Option<Sparse>,
}

struct Sparse {
    pattern: Pattern,
    /// The row and the position of each column's entries.
    by_column: Vec<Vec<(usize, usize)>>,
    groups: Vec<usize>,
}

impl Structure {
    pub(super) fn new(rows: usize, columns: usize, pattern: Option<Pattern>) -> Self {
        let pattern = pattern.filter(|pattern| pattern.entry_count() < rows * columns);
        let sparse = pattern.map(|pattern| {
            let mut by_column = vec![Vec::new(); columns];
            for (position, (row, column)) in pattern.entries().enumerate() {
                by_column[column].push((row, position));
            }
            Sparse {
                groups: pattern.column_groups(),
                pattern,
                by_column,
            }
        });
        Self {
            rows,
            columns,
            sparse,
        }
    }

    pub(super) fn zeros(&self) -> Matrix {
        match &self.sparse {
            Some(sparse) => Matrix::sparse_zeros(sparse.pattern.clone()),
            None => Matrix::zeros(self.rows, self.columns),
        }
    }

    /// The row and the position of each entry of a column.
    pub(super) fn entries(&self, column: usize) -> impl Iterator<Item = (usize, usize)> + '_ {
        let listed = self.sparse.as_ref().map(|sparse| &sparse.by_column[column]);
        let all = 0..if listed.is_some() { 0 } else { self.rows };
        (listed.into_iter().flatten().copied())
            .chain(all.map(move |row| (row, row * self.columns + column)))
    }

    /// Columns of one group share no row, and move together.
    fn group(&self, column: usize) -> usize {
        (self.sparse.as_ref()).map_or(column, |sparse| sparse.groups[column])
    }
}

/// What the differences have shown so far.
#[derive(Clone)]
pub(super) struct Columns {
    pub(super) slopes: Matrix,
    /// Second derivatives, at the positions of the slopes; zero after a forward difference.
    pub(super) bends: Vec<f64>,
    /// The rounding of the largest value behind each slope.
    pub(super) rounding: Vec<f64>,
    /// Zero for a variable that cannot move.
    pub(super) steps: Vec<f64>,
    /// Whether any value has answered to the column.
    pub(super) answered: Vec<bool>,
    /// For each row, the largest power of two that divides its values; infinite while they are equal.
    pub(super) grain: Vec<f64>,
}

/// A column with its one or two offsets.
type Arm = (usize, [f64; 2]);

impl Columns {
    pub(super) fn new(structure: &Structure) -> Self {
        let slopes = structure.zeros();
        Self {
            bends: vec![0.0; slopes.values().len()],
            rounding: vec![0.0; slopes.values().len()],
            slopes,
            steps: vec![0.0; structure.columns],
            answered: vec![false; structure.columns],
            grain: vec![f64::INFINITY; structure.rows],
        }
    }

    /// Takes these columns with these steps. One that leaves the domain is cut, and at last one-sided.
    pub(super) fn take(
        &mut self,
        (structure, centre): (&Structure, Centre),
        order: Order,
        wanted: &[(usize, f64)],
    ) -> Result<(), Stop> {
        let mut left = wanted.to_vec();
        for attempt in 0.. {
            let arm = |&(column, step): &(usize, f64)| {
                let offsets = attempted(centre, order, (column, step), attempt)?;
                Some((column, offsets))
            };
            let mut arms = Vec::from_iter(left.iter().filter_map(arm));
            if arms.is_empty() {
                break;
            }
            arms.sort_by_key(|arm| structure.group(arm.0));
            let groups =
                Vec::from_iter(arms.chunk_by(|a, b| structure.group(a.0) == structure.group(b.0)));
            for groups in groups.chunks((NUMBERS_AT_ONCE / structure.columns).max(1)) {
                self.take_groups((structure, centre), order, groups)?;
            }
            let slopes = self.slopes.values();
            left.retain(|arm| (structure.entries(arm.0)).any(|(_, at)| !slopes[at].is_finite()));
        }
        Ok(())
    }

    fn take_groups(
        &mut self,
        (structure, centre): (&Structure, Centre),
        order: Order,
        groups: &[&[Arm]],
    ) -> Result<(), Stop> {
        let sides = if order == Order::Central { 2 } else { 1 };
        let point = |group: &[Arm], side: usize| {
            centre.moved(group.iter().map(|(column, arm)| (*column, arm[side])))
        };
        let points = groups
            .iter()
            .flat_map(|group| (0..sides).map(|side| point(group, side)));
        let points = Vec::from_iter(points);
        let values = (centre.evaluate)(&Vec::from_iter(points.iter().map(Vec::as_slice)))?;
        for (group, values) in groups.iter().zip(values.chunks(sides * structure.rows)) {
            let (at_near, at_far) = (values, &values[(sides - 1) * structure.rows..]);
            for &(column, [near, far]) in *group {
                (self.steps[column], self.answered[column]) = (near.abs(), false);
                for (row, at) in structure.entries(column) {
                    let seen = [centre.values[row], at_near[row], at_far[row]];
                    let secants = [(seen[1] - seen[0]) / near, (seen[2] - seen[0]) / far];
                    // The parabola through the three values.
                    self.bends[at] = match order {
                        Order::Central => 2.0 * (secants[1] - secants[0]) / (far - near),
                        Order::Forward => 0.0,
                    };
                    self.slopes.values_mut()[at] = secants[0] - 0.5 * self.bends[at] * near;
                    self.rounding[at] = 0.5 * f64::EPSILON * seen[1].abs().max(seen[2].abs());
                    if secants != [0.0; 2] {
                        self.answered[column] = true;
                        self.grain[row] =
                            seen.map(grain).into_iter().fold(self.grain[row], f64::min);
                    }
                }
            }
        }
        Ok(())
    }

    /// Puts back a column as it was in `earlier`.
    pub(super) fn restore(&mut self, structure: &Structure, column: usize, earlier: &Self) {
        (self.steps[column], self.answered[column]) =
            (earlier.steps[column], earlier.answered[column]);
        for (_, at) in structure.entries(column) {
            self.slopes.values_mut()[at] = earlier.slopes.values()[at];
            (self.bends[at], self.rounding[at]) = (earlier.bends[at], earlier.rounding[at]);
        }
    }
}

/// The offsets of an attempt: the step, then its cuts, then the step on each side alone.
fn attempted(
    centre: Centre,
    order: Order,
    (column, step): (usize, f64),
    attempt: usize,
) -> Option<[f64; 2]> {
    let (x, mut bounds) = (centre.x[column], centre.stencil.bounds(column));
    let cuts: &[f64] = match x == 0.0 {
        true => &RETREATS_FROM_ZERO,
        false => &RETREATS,
    };
    let mut step = step;
    if let Some(retreat) = attempt.checked_sub(1) {
        let sides = [
            Bounds::new(bounds.lower(), x),
            Bounds::new(x, bounds.upper()),
        ];
        let mut sides = sides.into_iter().filter(|side| side.lower() < side.upper());
        match cuts.get(retreat) {
            Some(cut) => step *= cut,
            None => bounds = sides.nth(retreat - cuts.len())?,
        }
    }
    match order {
        Order::Central => offsets(x, bounds, step),
        Order::Forward => {
            let offset = centre.inwards(column, if bounds.upper() > x { step } else { -step });
            (offset != 0.0).then_some([offset; 2])
        }
    }
}

/// The value of a number's lowest bit that is set. Single precision shows in it, and so does cancellation.
fn grain(value: f64) -> f64 {
    if !value.is_normal() {
        return f64::INFINITY;
    }
    const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
    let leading = f64::from_bits(value.abs().to_bits() >> FRACTION_BITS << FRACTION_BITS);
    leading * f64::EPSILON * (1_u64 << value.to_bits().trailing_zeros().min(FRACTION_BITS)) as f64
}
