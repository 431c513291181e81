"""The check of everyone's answers: the KKT conditions, at the best multipliers that can be found."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from measure import Record
from problems import FirstOrder, Vector, limits
from scipy import sparse
from scipy.optimize import linprog, nnls

# Up to this many Jacobian cells, the check looks for better multipliers than the solver's.
DENSE_CELLS = 100_000
# Non-negative least squares is tried for up to this many bounds.
MOST_DENSE_SIDES = 600
# The linear program's tolerances are absolute, so its right side is magnified by this.
MAGNIFICATION = 1e3
PROGRAM_SECONDS = 2.0


class Sides:
    """Each finite bound of a variable or a row: its outward normal, and the slack to it."""

    def __init__(self, problem: FirstOrder, x: Vector, jacobian: sparse.csr_array):
        lower, upper = limits(problem)
        values = np.concatenate([x, problem.constraints(x)])
        low, high = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
        self.owners = np.concatenate([low, high])
        self.signs = np.repeat([-1.0, 1.0], [len(low), len(high)])
        bounds = np.concatenate([lower[low], upper[high]])
        room = self.signs * (bounds - values[self.owners]) / np.maximum(1, abs(bounds))
        self.violation = float(np.max(-room, initial=0.0))
        self.slacks = np.where((lower == upper)[self.owners], 0.0, np.maximum(room, 0))
        normals = sparse.vstack([sparse.eye_array(problem.n), jacobian], format="csr")
        self.normals = (sparse.diags_array(self.signs) @ normals[self.owners]).T

    def error(self, gradient: Vector, weights: Vector) -> float:
        """The largest entry of ∇L, or product of a multiplier with its slack."""
        residual = np.abs(gradient + self.normals @ weights).max()
        return float(max(residual, np.max(weights * self.slacks, initial=0.0)))

    def completed(self, gradient: Vector, multipliers: Vector) -> Vector:
        """The sides' multipliers: the solver's for the rows, and the best for the variables."""
        n = len(gradient)
        of_rows = np.concatenate([np.zeros(n), multipliers])
        weights = np.maximum(self.signs * of_rows[self.owners], 0)
        pull = np.concatenate([gradient + self.normals @ weights, 0 * multipliers])
        return weights + np.maximum(-self.signs * pull[self.owners], 0) / (
            1 + self.slacks
        )

    def fitted(self, gradient: Vector) -> Iterator[Vector]:
        """Multipliers by a linear program; then by least squares, which finds huge ones."""
        lengths = np.maximum(abs(self.normals).max(axis=0).toarray().ravel(), 1e-300)
        normals = self.normals @ sparse.diags_array(1 / lengths)
        slacks = sparse.diags_array(np.minimum(self.slacks / lengths, 1e12))
        zeros = np.zeros(len(lengths))
        rows = sparse.vstack([normals, -normals, slacks])
        answer = linprog(
            np.append(zeros, 1),
            sparse.hstack([rows, -np.ones((rows.shape[0], 1))]),
            MAGNIFICATION * np.concatenate([-gradient, gradient, zeros]),
            options={"time_limit": PROGRAM_SECONDS},
        )
        if answer.x is not None:
            yield np.maximum(answer.x[:-1], 0) / MAGNIFICATION / lengths
        if len(zeros) <= MOST_DENSE_SIDES:
            matrix = sparse.vstack([normals, slacks]).toarray()
            with suppress(RuntimeError):
                yield nnls(matrix, np.append(-gradient, zeros))[0] / lengths


def accuracy(
    problem: FirstOrder, x: Vector, multipliers: Vector, limit: float
) -> Record:
    """f, the largest violation over max(1, |its bound|), and the dual error over max(1, ‖∇f‖∞)."""
    gradient, entries = np.asarray(problem.gradient(x)), problem.jacobian(x)
    parts = (x, gradient, entries, problem.constraints(x))
    if not all(np.isfinite(part).all() for part in parts):
        return {}
    shape = (problem.m, problem.n)
    jacobian = sparse.csr_array((entries, problem.jacobianstructure()), shape=shape)
    sides, size = Sides(problem, x, jacobian), max(1.0, np.abs(gradient).max())
    gradient, multipliers = gradient / size, np.nan_to_num(multipliers) / size
    error = sides.error(gradient, sides.completed(gradient, multipliers))
    is_small = len(sides.owners) > 0 and problem.m * problem.n <= DENSE_CELLS
    if is_small and sides.violation <= limit < error:
        for weights in sides.fitted(gradient):
            error = min(error, sides.error(gradient, weights))
            if error <= limit:
                break
    return {
        "objective": problem.objective(x),
        "feasibility": sides.violation,
        "stationarity": error,
    }
