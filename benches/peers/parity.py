"""Logistic regression under demographic parity: the problem, and the peers that are made for it."""

from itertools import product
from pathlib import Path

import numpy as np
import tables
from measure import Record, fastest
from problems import Entries, Vector
from scipy import sparse
from scipy.special import expit

BATCH, EPOCHS = 512, 20
RATES, DUAL_RATES = (0.01, 0.03, 0.1), (0.1, 0.3, 1.0)
# Adam's rates are chosen by the objective plus this price times the excess of the gap.
EXCESS_PRICE = 1.0


class Parity:
    """The mean loss plus a ridge, with two groups' mean predictions at most `gap` apart.

    The peers work on standardised features, which leaves the problem the same. The last variable
    is the intercept.
    """

    def __init__(self, folder: Path, ridge: float, gap: float) -> None:
        raw, self.signs = tables.read(folder)
        raw = sparse.csr_array(raw).toarray()
        self.groups = np.fromfile(folder / "groups", np.bool_)
        self.centre, self.spread = raw.mean(axis=0), np.maximum(raw.std(axis=0), 1e-12)
        self.raw, self.ridge = raw, ridge
        ones = np.ones((len(raw), 1))
        self.rows = np.hstack([(raw - self.centre) / self.spread, ones])
        self.ridges = np.append(ridge / self.spread**2, 0.0)
        share = self.groups.mean()
        self.contrast = np.where(self.groups, 1 / share, -1 / (1 - share)) / len(raw)
        self.m, self.n = 1, self.rows.shape[1]
        self.x0, self.lower = np.zeros(self.n), np.tril_indices(self.n)
        self.x_l, self.x_u = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        self.g_l, self.g_u = np.array([-gap]), np.array([gap])
        self.restart()

    def standardised(self, x: Vector) -> Vector:
        """The variables that give the same scores as coefficients of the raw features."""
        return np.append(x[:-1] * self.spread, x[-1] + x[:-1] @ self.centre)

    def restart(self) -> None:
        self.point, self.passes = np.empty(0), 0

    def visit(self, x: Vector) -> None:
        if not np.array_equal(x, self.point):
            self.point, self.passes = np.array(x), self.passes + 1
            self.scores = self.rows @ self.point
            self.means = expit(self.scores)

    def objective(self, x: Vector) -> float:
        self.visit(x)
        loss = np.logaddexp(0, -self.signs * self.scores).mean()
        return float(loss + 0.5 * self.ridges @ x**2)

    def gradient(self, x: Vector) -> Vector:
        self.visit(x)
        slopes = (self.means - (self.signs > 0)) / len(self.signs)
        return slopes @ self.rows + self.ridges * x

    def constraints(self, x: Vector) -> Vector:
        self.visit(x)
        return np.array([self.contrast @ self.means])

    def jacobian(self, x: Vector) -> Vector:
        self.visit(x)
        return (self.contrast * self.means * (1 - self.means)) @ self.rows

    def jacobianstructure(self) -> Entries:
        return np.divmod(np.arange(self.n), self.n)

    def hessian(self, x: Vector, lam: Vector, obj_factor: float) -> Vector:
        self.visit(x)
        bend = lam[0] * self.contrast * (1 - 2 * self.means)
        weights = self.means * (1 - self.means) * (obj_factor / len(bend) + bend)
        hessian = self.rows.T @ (weights[:, None] * self.rows)
        return (hessian + np.diag(obj_factor * self.ridges))[self.lower]

    def hessianstructure(self) -> Entries:
        return self.lower[0], self.lower[1]

    def reached(self, x: Vector) -> Record:
        return {"objective": self.objective(x), "gap": abs(self.constraints(x)[0])}


def descent_ascent(problem: Parity, rate: float, dual_rate: float) -> Record:
    """Adam on the Lagrangian, with ascent on the two multipliers and rates that fall linearly."""
    rng, count = np.random.default_rng(0), len(problem.signs)
    x, first, second = (np.zeros(problem.n) for _ in range(3))
    duals, sides = np.zeros(2), np.array([1.0, -1.0])
    labels, steps = problem.signs > 0, count // BATCH
    for epoch in range(EPOCHS):
        batches = rng.permutation(count)[: steps * BATCH].reshape(steps, BATCH)
        for step, batch in enumerate(batches, epoch * steps + 1):
            rows, contrast = problem.rows[batch], problem.contrast[batch] * count
            means = expit(rows @ x)
            pull = (duals @ sides) * contrast * means * (1 - means)
            gradient = (means - labels[batch] + pull) @ rows / BATCH
            gradient += problem.ridges * x
            first += 0.1 * (gradient - first)
            second += 0.001 * (gradient**2 - second)
            decay = 1 - step / (EPOCHS * steps)
            size = np.sqrt(second / (1 - 0.999**step)) + 1e-8
            x -= decay * rate * first / (1 - 0.9**step) / size
            excess = sides * (contrast @ means) / BATCH - problem.g_u
            duals = np.maximum(duals + decay * dual_rate * excess, 0)
    return {"x": x, "passes": EPOCHS, "iterations": EPOCHS * steps}


def adam(problem: Parity) -> Record:
    """The time of one run at the best rates; the search for them is not charged."""

    def merit(rates: tuple[float, float]) -> float:
        reached = problem.reached(descent_ascent(problem, *rates)["x"])
        excess = max(reached["gap"] - problem.g_u[0], 0)
        return reached["objective"] + EXCESS_PRICE * excess

    rates = min(product(RATES, DUAL_RATES), key=merit)
    record = fastest(lambda: descent_ascent(problem, *rates))
    return record | problem.reached(record["x"]) | {"setting": f"rates {rates}"}


def fairlearn(problem: Parity) -> Record:
    """Its reduction bounds the gap of a random classifier's decisions, not that of probabilities."""
    from fairlearn.reductions import DemographicParity, ExponentiatedGradient
    from sklearn.linear_model import LogisticRegression

    raw, labels, groups = problem.raw, problem.signs > 0, problem.groups
    # It bounds each group's distance from the overall mean, of which the smaller group's is larger.
    bound = problem.g_u[0] * max(groups.mean(), 1 - groups.mean())
    learner = LogisticRegression(
        C=1 / (problem.ridge * len(raw)), solver="newton-cholesky"
    )

    def solve() -> Record:
        rule = DemographicParity(difference_bound=bound)
        reduction = ExponentiatedGradient(learner, rule)
        return {
            "fit": reduction.fit(raw, labels.astype(int), sensitive_features=groups)
        }

    record = fastest(solve)
    fit = record["fit"]
    mixture = [(w, fit.predictors_[k]) for k, w in fit.weights_.items() if w > 0]
    means = sum(w * each.predict_proba(raw)[:, 1] for w, each in mixture)
    decisions = sum(w * each.predict(raw) for w, each in mixture)
    squares = sum(w * np.sum(each.coef_**2) for w, each in mixture)
    loss = -np.log(np.where(labels, means, 1 - means).clip(1e-300)).mean()
    return record | {
        "objective": float(loss + 0.5 * problem.ridge * squares),
        "gap": abs(problem.contrast @ means),
        "iterations": int(fit.n_oracle_calls_),
        "setting": f"the gap of its decisions is {abs(problem.contrast @ decisions):.4f}",
    }


PARITY_SOLVERS = {"Adam": adam, "fairlearn": fairlearn}
