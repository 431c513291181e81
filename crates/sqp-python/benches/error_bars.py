"""Counts how often the 95% intervals and the bound on the gap hold, on problems with known answers.

usage: error_bars.py [--seeds 200] [--first 0] [--samples 1e5] [PROBLEM]...
"""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import stosqp

Z = 1.96
CENTRE, SPREADS = np.array([1.0, 2.0, -1.0]), np.array([1.0, 0.5, 2.0])


class Study(NamedTuple):
    arguments: dict[str, Any]
    objective: Callable[[Any], float]
    answer: Any


def smooth() -> Study:
    """Least squares with random inputs, and its gradient."""

    def miss(x: Any, rng: np.random.Generator, size: int) -> tuple[float, Any]:
        inputs = rng.normal(0, SPREADS, (size, 3))
        misses = inputs @ (x - CENTRE) + rng.normal(size=size)
        return np.mean(misses**2), 2 * misses @ inputs / size

    arguments = {"fun": stosqp.Expectation(miss, jac=True), "x0": np.zeros(3)}
    return Study(arguments, lambda x: 1 + np.sum((SPREADS * (x - CENTRE)) ** 2), CENTRE)


def constrained() -> Study:
    """The nearest point whose mean load is at most 1, from the values of one shared run."""

    def simulate(x: Any, rng: np.random.Generator, size: int) -> tuple[float, float]:
        targets, loads = rng.normal(CENTRE, SPREADS, (size, 3)), rng.normal(size=(size, 3)) @ x
        return np.sum((x - targets) ** 2) / size, np.mean(loads**2)

    run = stosqp.Expectation(simulate)
    limit = NonlinearConstraint(run[1], -np.inf, 1)
    return Study(
        {"fun": run[0], "x0": np.full(3, 0.1), "constraints": limit},
        lambda x: np.sum((x - CENTRE) ** 2 + SPREADS**2),
        CENTRE / np.linalg.norm(CENTRE),
    )


def statistic() -> Study:
    """The best Sharpe ratio of three assets, from values alone."""
    means = np.array([0.6, 0.2, 1.5])

    def ratio(weights: Any, rng: np.random.Generator, size: int) -> float:
        gains = rng.normal(means, SPREADS, (size, 3)) @ weights
        return -gains.mean() / gains.std()

    best, total = means / SPREADS**2, LinearConstraint(np.ones(3), 1, 1)
    return Study(
        {"fun": stosqp.Statistic(ratio), "x0": np.array([0.2, 0.2, 0.6]), "constraints": total},
        lambda x: -(x @ means) / np.linalg.norm(SPREADS * x),
        best / best.sum(),
    )


def moments() -> Study:
    """The lognormal law with a given mean and variance, from values alone."""

    def of_law(x: Any) -> Any:
        mean = np.exp(x[0] + x[1] ** 2 / 2)
        return np.array([mean, mean**2 * np.expm1(x[1] ** 2)])

    answer = np.array([0.1, 0.4])

    def distance(x: Any, rng: np.random.Generator, size: int) -> float:
        draws = np.exp(x[0] + x[1] * rng.normal(size=size))
        return np.sum((np.array([draws.mean(), draws.var()]) - of_law(answer)) ** 2)

    return Study(
        {"fun": stosqp.Statistic(distance), "x0": [0.3, 0.2], "bounds": [(-2, 2), (0.01, 2)]},
        lambda x: np.sum((of_law(x) - of_law(answer)) ** 2),
        answer,
    )


def raw_moments() -> Study:
    """The same from the means of the draws and of their squares, which leave a long, flat valley."""
    answer, powers = np.array([0.2, 0.5]), np.array([1, 2])

    def of_law(x: Any) -> Any:
        return np.exp(powers * x[0] + (powers * x[1]) ** 2 / 2)

    def distance(x: Any, rng: np.random.Generator, size: int) -> float:
        draws = np.exp(x[0] + x[1] * rng.normal(size=(size, 1)))
        return np.sum((np.mean(draws**powers, axis=0) - of_law(answer)) ** 2)

    return Study(
        {"fun": stosqp.Statistic(distance), "x0": [0, 0.3], "bounds": [(-2, 2), (0.01, 2)]},
        lambda x: np.sum((of_law(x) - of_law(answer)) ** 2),
        answer,
    )


STUDIES = {make.__name__: make for make in (smooth, constrained, statistic, moments, raw_moments)}


def report(name: str, seeds: range, samples: float) -> None:
    study, scores, holds, notes = STUDIES[name](), [], [], 0
    for seed in seeds:
        got = stosqp.minimize(
            **study.arguments, seed=seed, max_samples=samples, standard_errors=True
        )
        value = study.objective(got.x)
        misses = np.append(got.x - study.answer, got.fun - value)
        scores.append(misses / np.append(got.standard_errors, got.fun_standard_error))
        holds.append(value - study.objective(study.answer) <= got.gap_bound)
        notes += bool(got.notes)
    covered = np.mean(np.abs(scores) <= Z, axis=0)
    print(
        f"{name}: x {covered[:-1].round(3)}, fun {covered[-1]:.3f}, gap_bound {np.mean(holds):.3f}; "
        f"in standard errors the mean miss is {np.mean(scores, axis=0).round(2)} "
        f"and its deviation {np.std(scores, axis=0).round(2)}; {notes} runs have notes",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(STUDIES))
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--samples", type=float, default=1e5)
    given = parser.parse_args()
    for name in given.problems:
        report(name, range(given.first, given.first + given.seeds), given.samples)


if __name__ == "__main__":
    main()
