"""Runs a peer on a function that the caller holds: a point a line out, its value a line in.

Each job is one line of JSON with the solver, the start and the budget, and `null` ends its points.
"""

import json
import sys
import warnings
from importlib import import_module
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

Vector: TypeAlias = NDArray[np.float64]


class Spent(Exception):
    """The caller gives no more values."""


def ask(x: Vector) -> float:
    if not np.isfinite(x).all():
        raise Spent
    print(json.dumps(x.tolist()), flush=True)
    answer = sys.stdin.readline().strip()
    if not answer:
        raise Spent
    return float(answer)


def solve(solver: str, start: Vector, budget: int) -> None:
    """With tolerances so tight that the budget decides, as it does for ours."""
    if solver == "SLSQP":
        minimize(ask, start, method=solver, options={"maxiter": budget, "ftol": 1e-12})
    elif solver == "COBYQA":
        minimize(ask, start, method=solver, options={"maxfev": budget})
    else:
        import_module("pybobyqa").solve(ask, start, maxfun=budget, do_logging=False)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        job = json.loads(line)
        try:
            solve(job["solver"], np.array(job["start"], dtype=float), job["budget"])
        except (Spent, np.linalg.LinAlgError):
            pass
        print("null", flush=True)
