"""Staffs a help desk at the least cost, so that 80% of its callers wait under five minutes.

One simulated day gives both the cost and the service level, and two processes share the days.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import NonlinearConstraint, brentq

import stosqp

Array = NDArray[np.float64]

# The callers of the morning, noon and evening shifts, which last four hours each.
CALLERS, SHIFT_MINUTES = np.array([20, 50, 30]), 240
# A caller takes one clerk this long on average. Clerks share each case, so two take half as long.
WORK_MINUTES, PATIENCE_MINUTES = 10, 5
WAGE_PER_SHIFT, OVERTIME_PER_MINUTE = 100, 1
SERVICE_LEVEL = 0.8


def simulate(clerks: Array, rng: np.random.Generator, days: int) -> tuple[float, float]:
    """The mean cost of some days, and their share of callers who were served in time."""
    shifts = np.repeat(np.arange(CALLERS.size), CALLERS)
    arrivals = np.sort(shifts + rng.random((days, shifts.size)), axis=1) * SHIFT_MINUTES
    durations = rng.exponential(WORK_MINUTES, arrivals.shape) / clerks[shifts]
    # A caller waits for the work that has piled up since the desk was last idle.
    piled = np.cumsum(durations, axis=1) - durations - arrivals
    waits = piled - np.minimum.accumulate(piled, axis=1)
    closing = (arrivals + waits + durations)[:, -1]
    overtime = np.maximum(closing - CALLERS.size * SHIFT_MINUTES, 0) * clerks[-1]
    cost = WAGE_PER_SHIFT * clerks.sum() + OVERTIME_PER_MINUTE * overtime.mean()
    return cost, float(np.mean(waits < PATIENCE_MINUTES))


def on_new_days(clerks: Array) -> tuple[float, float]:
    return simulate(clerks, np.random.default_rng(1), 10_000)


def main() -> None:
    day = stosqp.Expectation(simulate)
    result = stosqp.minimize(
        day[0],
        [4.0, 4.0, 4.0],
        bounds=[(1, 10)] * 3,
        constraints=NonlinearConstraint(day[1], SERVICE_LEVEL, np.inf),
        max_samples=100_000,
        confidence=0.95,
        standard_errors=True,
        workers=2,
    )
    print(result)

    cost, level = on_new_days(result.x)
    even = brentq(lambda each: on_new_days(np.full(3, each))[1] - SERVICE_LEVEL, 1, 10, xtol=1e-3)
    even_cost = on_new_days(np.full(3, even))[0]
    print(f"on new days {level:.1%} are served in time, for {cost:.0f} a day")
    print(f"three equal shifts would need {even_cost:.0f}")
    assert abs(level - SERVICE_LEVEL) < 0.01 and cost < 0.97 * even_cost


if __name__ == "__main__":
    main()
