"""Fits a classifier whose mean scores for two groups are close within each class, on new data too.

A gap between group means is no mean of rows, so it is a `Statistic`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import NonlinearConstraint
from scipy.special import expit

import stosqp

Array = NDArray[np.float64]

LARGEST_GAP = 0.05


class People:
    def __init__(self, count: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.count, self.in_group = count, rng.random(count) < 0.4
        traits = rng.normal(size=(count, 3)) + np.outer(self.in_group, [-1, 0, 0.3])
        self.features = np.column_stack([traits, np.ones(count)])
        self.labels = traits @ [1.2, 0.8, -0.6] + rng.logistic(size=count) > 0

    def loss(self, weights: Array, index: Any) -> tuple[float, Array]:
        features, labels = self.features[index], self.labels[index]
        scores = features @ weights
        value = np.mean(np.logaddexp(0, scores) - labels * scores)
        return value, (expit(scores) - labels) @ features / len(index)

    def gaps(self, weights: Array, index: Any) -> list[float]:
        chances = expit(self.features[index] @ weights)
        labels, in_group = self.labels[index], self.in_group[index]
        return [
            chances[rows & in_group].mean() - chances[rows & ~in_group].mean()
            for rows in (labels, ~labels)
        ]


def main() -> None:
    known, new = People(4000, seed=0), People(400_000, seed=1)
    loss = stosqp.Mean(known.loss, known.count, jac=True)
    odds = NonlinearConstraint(stosqp.Statistic(known.gaps, known.count), -LARGEST_GAP, LARGEST_GAP)
    free = stosqp.minimize(loss, np.zeros(4))
    # Gaps that just meet their bound on the known rows would miss it on new ones half of the time.
    fair = stosqp.minimize(loss, np.zeros(4), constraints=odds, confidence=0.99)
    print(fair)

    before, after = (np.array(new.gaps(fit.x, np.arange(new.count))) for fit in (free, fair))
    print(f"gaps on new data: {before.round(3)} without the constraint, {after.round(3)} with it")
    assert fair.success and np.abs(after).max() < LARGEST_GAP < np.abs(before).min()


if __name__ == "__main__":
    main()
