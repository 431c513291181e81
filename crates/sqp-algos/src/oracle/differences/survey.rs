//! One Jacobian, with each column taken again until its step suits the function.

use sqp_core::{Matrix, vector::norm_inf};

use super::{
    columns::{Centre, Columns, Order},
    function::{Function, Plane, Resolution, WIDEST},
    noise::scatter,
};
use crate::status::Stop;

/// A change counts once it is this many times the noise.
const RESOLVED: f64 = 16.0;

/// A step is taken again if it is off by this factor, and a size is cut if it is off by that.
const WRONG_STEP: f64 = 10.0;
const WRONG_SIZE: f64 = 100.0;
const ROUNDS: usize = 4;

/// A narrow probe that misses its forecast by this many times the noise shows that there is more.
const SURPRISE: f64 = 1e3;

/// A variable with no curvature in sight is larger than its scale if it is coarser than the first of
/// these. It gets the scale that makes it the second.
const TOO_COARSE: f64 = 1e-12;
const FINE: f64 = 1e-14;

/// A step is not narrow if its bias changes the function by more than this share, or that of 1.
const SLIGHT_BIAS: f64 = 1e-6;

pub(super) struct Survey<'s> {
    function: &'s mut Function,
    centre: Centre<'s>,
    order: Order,
    columns: Columns,
    terms: Vec<f64>,
}

impl<'s> Survey<'s> {
    pub(super) fn new(
        function: &'s mut Function,
        centre: Centre<'s>,
        order: Order,
    ) -> Result<Self, Stop> {
        let mut survey = Self {
            columns: Columns::new(&function.structure),
            terms: Vec::new(),
            function,
            centre,
            order,
        };
        survey.take(&survey.all(), order)?;
        Ok(survey)
    }

    pub(super) fn complete(mut self, is_first: bool) -> Result<Matrix, Stop> {
        if !norm_inf(self.columns.slopes.values()).is_finite() {
            return Ok(self.columns.slopes);
        }
        let adapts = |survey: &Self| survey.order == Order::Central && !survey.function.is_stated();
        if adapts(&self) {
            self.cut_sizes()?;
            if is_first && !self.function.is_sounded {
                self.listen()?;
            }
        }
        let woken = self.wake_silent_columns()?;
        if adapts(&self) {
            self.balance(self.all())?;
        } else if !self.function.is_stated() {
            self.balance(woken)?;
            self.narrow()?;
        }
        if is_first && adapts(&self) {
            self.raise_sizes()?;
        }
        if self.function.known.is_extrapolated && adapts(&self) {
            self.extrapolate()?;
        }
        self.function.known.last = self.resolution();
        if is_first {
            self.test_plane()?;
        }
        Ok(self.columns.slopes)
    }

    /// The columns that can move, and are in a row.
    fn all(&self) -> Vec<usize> {
        let counts = |&column: &usize| {
            self.centre.stencil.width(column) > 0.0 && self.entries(column).next().is_some()
        };
        (0..self.centre.x.len()).filter(counts).collect()
    }

    fn entries(&self, column: usize) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.function.structure.entries(column)
    }

    fn scale(&self, column: usize) -> f64 {
        self.function.scale(column, self.centre.x[column])
    }

    fn step(&self, column: usize, order: Order) -> f64 {
        self.function.step(column, self.centre.x[column], order)
    }

    fn take(&mut self, columns: &[usize], order: Order) -> Result<(), Stop> {
        let steps = Vec::from_iter(columns.iter().map(|&each| (each, self.step(each, order))));
        (self.columns).take((&self.function.structure, self.centre), order, &steps)?;
        self.terms = Function::terms(self.centre, &self.columns);
        Ok(())
    }

    /// x, with each of these columns moved by a length of about `step`.
    fn scattered(&self, columns: &[usize], step: impl Fn(usize) -> f64) -> Vec<f64> {
        let offset = |column| self.centre.inwards(column, scatter(column) * step(column));
        (self.centre).moved(columns.iter().map(|&column| (column, offset(column))))
    }

    fn noise(&self, row: usize) -> f64 {
        let measured = self.function.known.measured.get(row).copied();
        // A step that the user has stated may be a round number, and the values then are too.
        let grain = Some(0.5 * self.columns.grain[row])
            .filter(|grain| grain.is_finite() && !self.function.is_stated());
        (measured.into_iter().chain(grain)).fold(0.5 * f64::EPSILON * self.terms[row], f64::max)
    }

    /// The sizes of an entry's slope and bend, or zero for one that noise could explain; and that noise.
    fn seen(&self, column: usize, (row, at): (usize, usize)) -> [f64; 3] {
        let (step, noise) = (
            self.columns.steps[column],
            self.noise(row).max(self.columns.rounding[at]),
        );
        let clear = |value: f64, reach: f64| match value.abs() * reach > RESOLVED * noise {
            true => value.abs(),
            false => 0.0,
        };
        let slope = clear(self.columns.slopes.values()[at], 4.0 * step);
        [slope, clear(self.columns.bends[at], step * step), noise]
    }

    fn is_bent(&self, column: usize) -> bool {
        (self.entries(column)).any(|entry| self.seen(column, entry)[1] > 0.0)
    }

    /// The largest second difference of a column, against its row's terms.
    fn bending(&self, column: usize, columns: &Columns) -> f64 {
        let rows = self
            .entries(column)
            .filter(|entry| self.terms[entry.0] > 0.0);
        let share = |(row, at): (usize, usize)| columns.bends[at].abs() / self.terms[row];
        rows.map(share).fold(0.0, f64::max) * columns.steps[column].powi(2)
    }

    /// The distance within which a column changes all its rows by their own terms, if it bends them.
    fn reach(&self, column: usize) -> Option<f64> {
        let reach = |entry: (usize, usize)| match self.seen(column, entry) {
            [0.0, 0.0, _] => 0.0,
            [slope, 0.0, _] => self.terms[entry.0] / slope,
            // A power of the variable has no scale at zero.
            [slope, bend, _]
                if self.terms[entry.0] == 0.0 && slope < bend * self.columns.steps[column] =>
            {
                0.0
            }
            [slope, bend, _] => (self.terms[entry.0] / bend).sqrt().hypot(slope / bend),
        };
        let longest = self.entries(column).map(reach).fold(0.0, f64::max);
        (self.is_bent(column) && longest > 0.0).then_some(longest)
    }

    /// Finds the variables that are far smaller than their sizes. Noise and kinks look like great
    /// curvature too, but their second differences do not fall with the square of the step.
    fn cut_sizes(&mut self) -> Result<(), Stop> {
        let mut open = self.all();
        for _ in 0..ROUNDS {
            let cut = |&column: &usize| {
                let size = self.reach(column)?.max(self.centre.x[column].abs());
                (WRONG_SIZE * size < self.scale(column)).then_some((column, size))
            };
            let cuts = Vec::from_iter(open.iter().filter_map(cut));
            if cuts.is_empty() {
                break;
            }
            let (wide, sizes) = (self.columns.clone(), self.function.known.sizes.clone());
            for &(column, size) in &cuts {
                self.function.known.sizes[column] = size;
            }
            open = cuts.iter().map(|cut| cut.0).collect();
            self.take(&open, Order::Central)?;
            let is_borne_out = |&column: &usize| {
                let [old, new] = [&wide, &self.columns].map(|each| self.bending(column, each));
                let ratio = self.columns.steps[column] / wide.steps[column];
                let is_saturated = old > WIDEST && SURPRISE * new < old;
                self.columns.answered[column] && (new <= ratio.powf(1.5) * old || is_saturated)
            };
            let refuted;
            (open, refuted) = open.into_iter().partition::<Vec<_>, _>(is_borne_out);
            self.function.is_sounded &= refuted.is_empty();
            for column in refuted {
                self.function.known.sizes[column] = sizes[column];
                (self.columns).restore(&self.function.structure, column, &wide);
                for (_, at) in self.function.structure.entries(column) {
                    self.columns.bends[at] = 0.0;
                }
            }
            self.terms = Function::terms(self.centre, &self.columns);
        }
        Ok(())
    }

    /// Measures the noise if one narrow probe is not where the slopes put it, or a silent row has stairs.
    fn listen(&mut self) -> Result<(), Stop> {
        let all = self.all();
        if !all.iter().any(|&column| self.columns.answered[column]) {
            return Ok(());
        }
        let probe = self.scattered(&all, |column| self.step(column, Order::Forward));
        let mut misses = self.centre.at(&probe)?;
        let mut allowed = Vec::from_iter((0..misses.len()).map(|row| SURPRISE * self.noise(row)));
        sqp_core::vector::axpy(-1.0, self.centre.values, &mut misses);
        for &column in &all {
            let offset = probe[column] - self.centre.x[column];
            for (row, at) in self.entries(column) {
                misses[row] -= self.columns.slopes.values()[at] * offset;
                allowed[row] += RESOLVED * self.columns.bends[at].abs() * offset * offset;
            }
        }
        let is_silent = |row: usize| self.columns.grain[row].is_infinite();
        let mut wanted = match (0..misses.len()).any(is_silent) {
            true => self.stairs(&all)?,
            false => vec![false; misses.len()],
        };
        for (row, wanted) in wanted.iter_mut().enumerate() {
            *wanted = (*wanted && is_silent(row)) || misses[row].abs() > allowed[row];
        }
        if wanted.contains(&true) {
            (self.function).measure(self.centre, 0.0, (&wanted, &|_| true))?;
        }
        Ok(())
    }

    /// The rows that a wide move of these columns changes, and that are flat there too. A hinge is not.
    fn stairs(&self, columns: &[usize]) -> Result<Vec<bool>, Stop> {
        let mut stairs = vec![false; self.terms.len()];
        for side in [WIDEST, -WIDEST] {
            let [far, beside] = [1.0, 1.0 - f64::EPSILON.sqrt()]
                .map(|share| self.scattered(columns, |each| share * side * self.scale(each)));
            let values = (self.centre.evaluate)(&[&far, &beside])?;
            let (at_far, at_beside) = values.split_at(stairs.len());
            for (row, is_stair) in stairs.iter_mut().enumerate() {
                *is_stair |= at_far[row] != self.centre.values[row]
                    && at_far[row] == at_beside[row]
                    && far != beside;
            }
            if stairs.contains(&true) {
                break;
            }
        }
        Ok(stairs)
    }

    /// Looks further along the columns that no value has ever answered to, and returns those taken anew.
    /// Such a variable is absent, or truly flat here, or lost in rounding, or on a stair.
    fn wake_silent_columns(&mut self) -> Result<Vec<usize>, Stop> {
        let (mut silent, mut woken) = (self.all(), Vec::new());
        let known = &self.function.known;
        silent.retain(|&column| !self.columns.answered[column] && known.coarseness[column] == 0.0);
        let usual = |survey: &Self, column: usize| {
            (survey.scale(column).max(1.0)).min(survey.centre.stencil.width(column))
        };
        let far = self.scattered(&silent, |column| WIDEST * usual(self, column));
        if silent.is_empty() || self.centre.at(&far)? == self.centre.values {
            return Ok(woken);
        }
        // The second round is for variables that were small by accident, and not through their units.
        for _ in 0..2 {
            let steps = silent.iter().map(|&each| (each, WIDEST * self.scale(each)));
            let mut wide = Columns::new(&self.function.structure);
            let at = (&self.function.structure, self.centre);
            wide.take(at, Order::Forward, &Vec::from_iter(steps))?;
            let (mut lost, mut flat, mut small) = (Vec::new(), Vec::new(), Vec::new());
            for &column in &silent {
                let rate =
                    |(row, at): (usize, usize)| wide.slopes.values()[at].abs() / self.noise(row);
                let rate = self.entries(column).map(rate).fold(0.0, f64::max);
                let (scale, mut coarseness) = (self.scale(column), f64::EPSILON);
                if !wide.answered[column] && scale < usual(self, column) {
                    self.function.known.sizes[column] = usual(self, column);
                    small.push(column);
                    continue;
                } else if wide.answered[column] && rate * self.columns.steps[column] < RESOLVED {
                    coarseness = (rate * scale).recip().min(1.0);
                    lost.push(column);
                } else if wide.answered[column] {
                    flat.push(column);
                }
                self.function.known.coarseness[column] = coarseness;
            }
            let stairs = match flat.is_empty() {
                true => Vec::new(),
                false => self.stairs(&flat)?,
            };
            if stairs.contains(&true) {
                let moves = |column: usize| flat.binary_search(&column).is_ok();
                self.function.measure(self.centre, 0.0, (&stairs, &moves))?;
                woken.extend(flat);
            }
            if !lost.is_empty() {
                self.function.known.measured.resize(self.terms.len(), 0.0);
            }
            lost.extend(&small);
            self.take(&lost, Order::Central)?;
            woken.extend(lost);
            silent = small;
            silent.retain(|&column| !self.columns.answered[column]);
        }
        Ok(woken)
    }

    /// How much a move of a column by its scale changes an entry's row, or could without showing.
    fn change(&self, column: usize, entry: (usize, usize)) -> f64 {
        let ([slope, bend, noise], scale) = (self.seen(column, entry), self.scale(column));
        ((slope + bend * scale) * scale).max(noise * scale / self.columns.steps[column])
    }

    /// The same for each row and any column.
    fn changes(&self) -> Vec<f64> {
        let mut changes = vec![0.0_f64; self.terms.len()];
        for column in self.all() {
            for entry in self.entries(column) {
                changes[entry.0] = changes[entry.0].max(self.change(column, entry));
            }
        }
        changes
    }

    fn roughness(&self) -> Vec<f64> {
        let of_row = |(row, change)| Function::roughness(self.noise(row), change, self.terms[row]);
        self.changes().into_iter().enumerate().map(of_row).collect()
    }

    /// Sets each column's coarseness: that in the row which shows it best, or that of a rough row.
    fn balance(&mut self, mut open: Vec<usize>) -> Result<(), Stop> {
        for _ in 0..ROUNDS {
            let roughness = self.roughness();
            open.retain(|&column| {
                let entries = || self.entries(column);
                let rough = entries()
                    .map(|entry| roughness[entry.0])
                    .fold(0.0, f64::max);
                if !self.columns.answered[column] && rough == 0.0 {
                    return false;
                }
                let best = entries()
                    .map(|entry| self.seen(column, entry)[2] / self.change(column, entry))
                    .fold(1.0, f64::min);
                let old = self.step(column, Order::Central);
                self.function.known.coarseness[column] = best.max(rough).max(f64::EPSILON);
                let ratio = self.step(column, Order::Central) / old;
                !(WRONG_STEP.recip()..WRONG_STEP).contains(&ratio)
            });
            if open.is_empty() {
                break;
            }
            self.take(&open, Order::Central)?;
        }
        Ok(())
    }

    /// A variable that had no effect at the last survey got a wide step. It is narrowed once it has one.
    fn narrow(&mut self) -> Result<(), Stop> {
        let mut narrowed = self.all();
        let is_smooth = norm_inf(&self.function.known.last.roughness) == 0.0;
        narrowed.retain(|&column| {
            let share = |entry| {
                let [slope, _, noise] = self.seen(column, entry);
                (noise / (slope * self.scale(column))).max(f64::EPSILON)
            };
            let seen = self
                .entries(column)
                .filter(|&entry| self.seen(column, entry)[0] > 0.0);
            let best = seen.map(share).fold(1.0, f64::min);
            let coarseness = &mut self.function.known.coarseness[column];
            let is_wide = is_smooth && WRONG_STEP.powi(2) * best < *coarseness;
            if is_wide {
                *coarseness = best;
            }
            is_wide
        });
        match narrowed.is_empty() {
            true => Ok(()),
            false => self.take(&narrowed, self.order),
        }
    }

    /// Finds the variables that are far larger than their scales: they hardly count, and do not bend.
    fn raise_sizes(&mut self) -> Result<(), Stop> {
        let (mut raised, known) = (self.all(), self.function.known.clone());
        raised.retain(|&column| {
            known.coarseness[column] > TOO_COARSE
                && self.columns.answered[column]
                && !self.is_bent(column)
                && self.scale(column) < self.centre.stencil.width(column)
        });
        if raised.is_empty() || norm_inf(&self.roughness()) > 0.0 {
            return Ok(());
        }
        for &column in &raised {
            let (scale, coarseness) = (self.scale(column), known.coarseness[column]);
            let size = (scale * coarseness / FINE).min(self.centre.stencil.width(column));
            self.function.known.sizes[column] = size;
            self.function.known.coarseness[column] = coarseness * scale / size;
        }
        let narrow = self.columns.clone();
        self.take(&raised, Order::Central)?;
        for column in raised {
            // A variable that does nothing here may do much elsewhere.
            let counts = |entry| self.seen(column, entry)[0] > 0.0;
            if !(self.agrees(column, [&narrow, &self.columns]) && self.entries(column).any(counts))
            {
                self.function.known.sizes[column] = known.sizes[column];
                self.function.known.coarseness[column] = known.coarseness[column];
                (self.columns).restore(&self.function.structure, column, &narrow);
            }
        }
        Ok(())
    }

    /// Whether wide differences are within the noise of narrow ones.
    fn agrees(&self, column: usize, [narrow, wide]: [&Columns; 2]) -> bool {
        self.entries(column).all(|(row, at)| {
            let change = wide.slopes.values()[at] - narrow.slopes.values()[at];
            change.abs() * narrow.steps[column] <= RESOLVED * self.noise(row)
        })
    }

    /// Richardson's rule: the bias of a central difference grows with the square of its step.
    fn extrapolate(&mut self) -> Result<(), Stop> {
        self.function.known.is_too_wide = false;
        let (all, mut wide) = (self.all(), Columns::new(&self.function.structure));
        let steps = Vec::from_iter(
            all.iter()
                .map(|&each| (each, 2.0 * self.columns.steps[each])),
        );
        wide.take(
            (&self.function.structure, self.centre),
            Order::Central,
            &steps,
        )?;
        // Near a bound the two may not be of one kind.
        let is_inside = |&&(column, step): &&(usize, f64)| {
            let (x, bounds) = (self.centre.x[column], self.centre.stencil.bounds(column));
            [x - step, x + step]
                .iter()
                .all(|&end| bounds.nearest(end) == end)
        };
        for &(column, _) in steps.iter().filter(is_inside) {
            let growth = (wide.steps[column] / self.columns.steps[column]).powi(2) - 1.0;
            for (row, at) in self.function.structure.entries(column) {
                let bias = (wide.slopes.values()[at] - self.columns.slopes.values()[at]) / growth;
                if growth > 1.0 && bias.is_finite() {
                    self.columns.slopes.values_mut()[at] -= bias;
                    self.function.known.is_too_wide |= bias.abs() * self.columns.steps[column]
                        > SLIGHT_BIAS * self.centre.values[row].abs().max(1.0);
                }
            }
        }
        Ok(())
    }

    fn resolution(&self) -> Resolution {
        let bend = |column: usize| match self.entries(column).next() {
            Some(entry) if self.seen(column, entry)[1] > 0.0 => self.columns.bends[entry.1],
            _ => 0.0,
        };
        let last = &self.function.known.last;
        Resolution {
            noise: (0..self.terms.len()).map(|row| self.noise(row)).collect(),
            // Near a minimum the slopes alone understate how much the function changes.
            roughness: match self.order {
                Order::Central => self.roughness(),
                Order::Forward => last.roughness.clone(),
            },
            steps: self.columns.steps.clone(),
            is_forward: self.order == Order::Forward,
            bends: (0..self.centre.x.len()).map(bend).collect(),
        }
    }

    /// Keeps the slopes of a function that does not bend, if they foretell a far value too.
    fn test_plane(&mut self) -> Result<(), Stop> {
        let all = self.all();
        if all.iter().any(|&column| self.is_bent(column))
            || norm_inf(&self.function.known.last.roughness) > 0.0
            || norm_inf(self.columns.slopes.values()) == 0.0
        {
            return Ok(());
        }
        let far = self.scattered(&all, |column| WIDEST * self.scale(column));
        let values = self.centre.at(&far)?;
        self.function.known.plane = Some(Plane {
            x: self.centre.x.to_vec(),
            values: self.centre.values.to_vec(),
            slopes: self.columns.slopes.values().to_vec(),
        });
        if self.function.slopes_on_plane(&far, &values).is_none() {
            self.function.known.plane = None;
            return Ok(());
        }
        // A plane has no bias to fear, and rows that depend on each other must be seen to.
        let is_coarse = |&&column: &&usize| {
            !self.function.is_objective && self.function.known.coarseness[column] > FINE
        };
        let steps = all
            .iter()
            .filter(is_coarse)
            .map(|&each| (each, WIDEST * self.scale(each)));
        let (steps, mut wide) = (Vec::from_iter(steps), self.columns.clone());
        wide.take(
            (&self.function.structure, self.centre),
            Order::Forward,
            &steps,
        )?;
        for (column, _) in steps {
            if self.agrees(column, [&self.columns, &wide]) {
                self.columns
                    .restore(&self.function.structure, column, &wide);
            }
        }
        self.function
            .known
            .last
            .steps
            .clone_from(&self.columns.steps);
        if let Some(plane) = &mut self.function.known.plane {
            plane.slopes.copy_from_slice(self.columns.slopes.values());
        }
        Ok(())
    }
}
