"""Scripts written for IPOPT, with only the executable changed. The binary must be on the PATH."""

import contextlib
import shutil
import tempfile
from math import isclose

import casadi
import pyomo.environ as pyo
from pyomo.common.fileutils import Executable
from pyomo.contrib import appsi
from pyomo_checks import circle, corner

SQP = shutil.which("sqp")


def check_pyomo() -> None:
    solver = pyo.SolverFactory("ipopt", executable=SQP)
    options = {
        "tol": 1e-9,
        "max_cpu_time": 60,
        "linear_solver": "ma27",
        "nlp_scaling_method": "user-scaling",
        "OF_mu_init": 1e-3,
    }
    model = corner(pyo.minimize, 1)
    assert pyo.check_optimal_termination(solver.solve(model, options=options))
    assert isclose(model.ipopt_zU_out[model.y], -4, abs_tol=1e-7)
    results = solver.solve(circle(), options={"OF_max_iter": 1})
    assert (
        results.solver.termination_condition == pyo.TerminationCondition.maxIterations
    )


def check_appsi() -> None:
    ending = appsi.base.TerminationCondition
    solver = appsi.solvers.Ipopt()
    solver.config.executable = Executable("sqp")
    solver.config.time_limit = 60
    solver.ipopt_options["tol"] = 1e-9
    assert solver.version()

    model = corner(pyo.minimize, 1)
    results = solver.solve(model)
    assert results.termination_condition == ending.optimal
    assert isclose(results.best_feasible_objective, 23, abs_tol=1e-7)
    assert isclose(solver.get_duals()[model.budget], -6, abs_tol=1e-7)
    costs = solver.get_reduced_costs()
    assert isclose(costs[model.x], 2, abs_tol=1e-7) and isclose(
        costs[model.y], -4, abs_tol=1e-7
    )

    model = circle()
    assert isclose(solver.solve(model).best_feasible_objective, -5, abs_tol=1e-7)
    solver.config.load_solution = False
    model.line = pyo.Constraint(expr=model.x == 10)
    assert solver.solve(model).termination_condition == ending.infeasible
    solver.ipopt_options["max_iter"] = 0
    assert solver.solve(circle()).termination_condition == ending.maxIterations


def check_casadi() -> None:
    x = casadi.SX.sym("x", 2)
    problem = {"x": x, "f": (x[0] - 3) ** 2 + (x[1] - 4) ** 2, "g": casadi.sumsqr(x)}
    solver = casadi.nlpsol(
        "solver", "ampl", problem, {"solver": SQP, "print_time": False}
    )
    for upper, expected in [(9, (0.6, 0.8)), (0.6, (0.8, 0.6))]:
        found = solver(x0=[1, 0.5], lbg=0, ubg=1, ubx=[9, upper])["x"].elements()
        assert all(
            isclose(a, b, abs_tol=1e-6) for a, b in zip(found, expected, strict=True)
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        check_pyomo()
        check_appsi()
        check_casadi()
