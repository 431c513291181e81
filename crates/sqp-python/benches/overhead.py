"""Times small problems with cheap Python functions, beside SciPy's SLSQP.

usage: overhead.py

Each time is the least CPU time of 30 solves. SLSQP's tolerance bounds a change in the objective,
which is about the square of the gradient, so it gets 1e-10 for stosqp's 1e-6.
"""

import time
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der

import stosqp

TARGET = np.array([3.0, 4.0])
RISKS = np.cov(np.random.default_rng(0).normal(size=(8, 20)))

PROBLEMS: dict[str, dict[str, Any]] = {
    "circle": {
        "fun": lambda x: (x - TARGET) @ (x - TARGET),
        "jac": lambda x: 2 * (x - TARGET),
        "x0": [1.0, 0.0],
        "constraints": [NonlinearConstraint(lambda x: x @ x, 1, 1, lambda x: 2 * x)],
    },
    "rosenbrock": {"fun": rosen, "jac": rosen_der, "x0": [-1.2, 1.0], "constraints": []},
    "hs71": {
        "fun": lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        "jac": lambda x: (
            x[0] * x[3] * np.array([1, 1, 1, 0]) + [x[3] * x[:3].sum(), 0, 1, x[0] * x[:3].sum()]
        ),
        "x0": [1.0, 5.0, 5.0, 1.0],
        "bounds": [(1, 5)] * 4,
        "constraints": [
            NonlinearConstraint(np.prod, 25, np.inf, lambda x: x.prod() / x),
            NonlinearConstraint(lambda x: x @ x, 40, 40, lambda x: 2 * x),
        ],
    },
    "portfolio": {
        "fun": lambda x: x @ RISKS @ x,
        "jac": lambda x: 2 * RISKS @ x,
        "x0": np.full(8, 1 / 8),
        "bounds": [(0, 0.2)] * 8,
        "constraints": [LinearConstraint(np.ones(8), 1, 1)],
    },
}


def without_derivatives(problem: dict[str, Any]) -> dict[str, Any]:
    constraints = [
        NonlinearConstraint(each.fun, each.lb, each.ub) if hasattr(each, "fun") else each
        for each in problem["constraints"]
    ]
    return {**problem, "jac": None, "constraints": constraints}


def main() -> None:
    ratios = []
    for name, given in PROBLEMS.items():
        for label, problem in ((name, given), (f"{name} by values", without_derivatives(given))):
            least, results = [np.inf, np.inf], [None, None]
            for _ in range(30):
                for side, (method, tol) in enumerate([(stosqp.minimize, 1e-6), ("SLSQP", 1e-10)]):
                    began = time.process_time()
                    results[side] = minimize(**problem, method=method, tol=tol)
                    least[side] = min(least[side], time.process_time() - began)
            ours: Any = results[0]
            theirs: Any = results[1]
            assert ours.success and np.allclose(ours.x, theirs.x, atol=1e-3), label
            ratios.append(least[0] / least[1])
            print(
                f"{label}: {1e3 * least[0]:.2f} ms and {ours.nfev} values; "
                f"SLSQP {1e3 * least[1]:.2f} ms and {theirs.nfev}"
            )
    print(f"geometric mean of the ratios: {np.exp(np.mean(np.log(ratios))):.2f}")


if __name__ == "__main__":
    main()
