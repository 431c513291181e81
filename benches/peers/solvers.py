"""The general peers. Each function sets one up and returns a call that makes one solve.

A solve's `seconds` include its `evaluation_seconds`, which the caller may take off.
"""

import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from measure import Record
from problems import Entries, Problem, Vector, limits

Solve = Callable[[], Record]
MAX_ITERATIONS = 3000
FUNCTIONS = ("objective", "gradient", "constraints", "jacobian", "hessian")


def interior_point_options(tolerance: float, exact: bool) -> Record:
    return {
        "tol": tolerance,
        "max_iter": MAX_ITERATIONS,
        "print_level": 0,
        "hessian_approximation": "exact" if exact else "limited-memory",
    }


def bound_arguments(problem: Problem) -> Record:
    """The bounds as cyipopt and POUNCE take them."""
    return {"lb": problem.x_l, "ub": problem.x_u, "cl": problem.g_l, "cu": problem.g_u}


class Clock:
    """The time spent in the functions that it wraps."""

    def __init__(self) -> None:
        self.seconds = 0.0

    def clocked(self, function: Callable) -> Callable:
        def call(*arguments: Any) -> Any:
            began = time.perf_counter()
            result = function(*arguments)
            self.seconds += time.perf_counter() - began
            return result

        return call


def cyipopt(problem: Problem, tolerance: float, exact: bool) -> Solve:
    """The IPOPT of cyipopt-wheels, whose OpenBLAS has kernels for each processor."""
    import cyipopt

    clock = Clock()
    progress: Record = {}
    jacobian, hessian = problem.jacobianstructure(), problem.hessianstructure()
    callbacks = SimpleNamespace(
        jacobianstructure=lambda: jacobian,
        hessianstructure=lambda: hessian,
        intermediate=lambda _, count, *rest: progress.update(iterations=count),
        **{name: clock.clocked(getattr(problem, name)) for name in FUNCTIONS},
    )
    start, bounds = problem.x0, bound_arguments(problem)
    solver = cyipopt.Problem(problem.n, problem.m, callbacks, **bounds)
    options = interior_point_options(tolerance, exact) | {"sb": "yes"}
    for name, value in options.items():
        solver.add_option(name, value)

    def solve() -> Record:
        clock.seconds = 0.0
        x, info = solver.solve(start)
        return progress | {
            "evaluation_seconds": clock.seconds,
            "status": info["status_msg"].decode(),
            "claims_success": info["status"] in (0, 1),
            "x": x,
            "multipliers": info["mult_g"],
        }

    return solve


def ipopt(problem: Problem, tolerance: float, exact: bool) -> Solve:
    import casadi

    class Callback(casadi.Callback):
        """Passes arrays straight between CasADi's buffers and `function`."""

        def __init__(self, inputs: list[int], outputs: list[Any], function: Callable):
            casadi.Callback.__init__(self)
            self.inputs, self.outputs, self.function = inputs, outputs, function
            self.construct("callback", {})

        def get_n_in(self) -> int:
            return len(self.inputs)

        def get_n_out(self) -> int:
            return len(self.outputs)

        def get_sparsity_in(self, index: int) -> Any:
            return dense(self.inputs[index])

        def get_sparsity_out(self, index: int) -> Any:
            return self.outputs[index]

        def has_eval_buffer(self) -> bool:
            return True

        def eval_buffer(self, arguments: list[Any], results: list[Any]) -> int:
            arrays = [np.frombuffer(each or b"") for each in arguments]
            for result, value in zip(results, self.function(*arrays), strict=True):
                if result is not None:
                    np.frombuffer(result)[:] = value
            return 0

    def by_columns(shape: tuple[int, int], entries: Entries) -> tuple[Any, Any]:
        rows, columns = entries
        order = np.lexsort((rows, columns))
        starts = np.searchsorted(columns[order], np.arange(shape[1] + 1))
        return casadi.Sparsity(*shape, starts.tolist(), rows[order].tolist()), order

    p, n, m, dense = problem, problem.n, problem.m, casadi.Sparsity.dense
    jacobian, jacobian_order = by_columns((m, n), p.jacobianstructure())
    hessian, hessian_order = by_columns((n, n), p.hessianstructure()[::-1])
    callbacks = {
        "f": Callback([n], [dense(1)], lambda x: [p.objective(x)]),
        "g": Callback([n], [dense(m)], lambda x: [p.constraints(x)]),
        "grad_f": Callback(
            [n, 0], [dense(1), dense(n)], lambda x, _: [p.objective(x), p.gradient(x)]
        ),
        "jac_g": Callback(
            [n, 0],
            [dense(m), jacobian],
            lambda x, _: [p.constraints(x), p.jacobian(x)[jacobian_order]],
        ),
        "hess_lag": Callback(
            [n, 0, 1, m],
            [hessian],
            lambda x, _, weight, lam: [p.hessian(x, lam, weight[0])[hessian_order]],
        ),
    }
    x = casadi.MX.sym("x", n)
    model = {"x": x, "f": callbacks["f"](x), "g": callbacks["g"](x)}
    options = {name: callbacks[name] for name in ("grad_f", "jac_g", "hess_lag")}
    solver = ipopt_solver(model, options, tolerance, exact)
    # CasADi does not keep its callbacks alive.
    solver.callbacks = callbacks
    return ipopt_call(solver, problem)


def ipopt_native(path: str, problem: Problem, tolerance: float) -> Solve:
    """IPOPT on CasADi's own expressions, with no Python between its steps."""
    import casadi

    model = casadi.NlpBuilder()
    model.import_nl(path)
    return ipopt_call(ipopt_solver(model, {"expand": True}, tolerance, True), problem)


def ipopt_solver(model: Any, options: Record, tolerance: float, exact: bool) -> Any:
    import casadi

    common = {
        "ipopt": interior_point_options(tolerance, exact) | {"sb": "yes"},
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "record_time": True,
        "print_time": False,
        "show_eval_warnings": False,
    }
    return casadi.nlpsol("ipopt", "ipopt", model, common | options)


def ipopt_call(solver: Any, problem: Problem) -> Solve:
    import casadi

    (lower, upper), n = limits(problem), problem.n
    arguments = {
        "x0": casadi.DM(problem.x0),
        "lbx": casadi.DM(lower[:n]),
        "ubx": casadi.DM(upper[:n]),
        "lbg": casadi.DM(lower[n:]),
        "ubg": casadi.DM(upper[n:]),
    }

    def solve() -> Record:
        result = solver(**arguments)
        stats = solver.stats()
        evaluations = (stats[key] for key in stats if key.startswith("t_wall_nlp_"))
        return {
            "seconds": stats["t_wall_total"],
            "evaluation_seconds": sum(evaluations),
            "iterations": stats["iter_count"],
            "status": stats["return_status"],
            "claims_success": stats["success"],
            "x": result["x"].full().ravel(),
            "multipliers": result["lam_g"].full().ravel(),
        }

    return solve


def pounce(problem: Problem, tolerance: float, exact: bool) -> Solve:
    import pounce

    callbacks = SimpleNamespace(
        jacobianstructure=problem.jacobianstructure,
        hessianstructure=problem.hessianstructure,
        **{name: getattr(problem, name) for name in FUNCTIONS},
    )
    start = problem.x0
    solver = pounce.Problem(problem.n, problem.m, callbacks, **bound_arguments(problem))
    for name, value in interior_point_options(tolerance, exact).items():
        solver.add_option(name, value)
    solver.add_option("timing_statistics", "yes")

    return lambda: pounce_record(*solver.solve(x0=start))


def pounce_native(path: str, problem: Problem, tolerance: float) -> Solve:
    """POUNCE on its own model, with no Python between its steps and no clock on evaluations."""
    from pounce import solve_nlp_batch

    options = interior_point_options(tolerance, True)
    return lambda: pounce_record(
        *solve_nlp_batch([problem], options=options, parallel=False)[0]
    )


def pounce_record(x: Vector, info: Record) -> Record:
    return {
        "seconds": info["wall_time"],
        "evaluation_seconds": info.get("timing", {}).get(
            "function_evaluations_total", 0.0
        ),
        "iterations": info["iter_count"],
        "status": info["status_msg"],
        "claims_success": info["status"] in (0, 1),
        "x": x,
        "multipliers": info["mult_g"],
    }


def uno(problem: Problem, tolerance: float, exact: bool) -> Solve:
    """Uno's filtersqp preset."""
    import unopy

    clock, (lower, upper), n = Clock(), limits(problem), problem.n

    def filling(function: Callable) -> Callable:
        def fill(*arguments: Any) -> None:
            arguments[-1][:] = function(*arguments[:-1])

        return clock.clocked(fill)

    kind, base = unopy.PROBLEM_NONLINEAR, unopy.ZERO_BASED_INDEXING
    model = unopy.Model(kind, n, lower[:n], upper[:n], base)
    objective = clock.clocked(problem.objective)
    model.set_objective(unopy.MINIMIZE, objective, filling(problem.gradient))
    if problem.m > 0:
        rows, columns = problem.jacobianstructure()
        values, jacobian = filling(problem.constraints), filling(problem.jacobian)
        model.set_constraints(
            problem.m, values, lower[n:], upper[n:], len(rows), rows, columns, jacobian
        )
    if exact:
        rows, columns = problem.hessianstructure()
        hessian = filling(lambda x, weight, lam: problem.hessian(x, lam, weight))
        triangle = unopy.LOWER_TRIANGLE
        model.set_lagrangian_hessian(len(rows), triangle, rows, columns, hessian)
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    model.set_initial_primal_iterate(problem.x0)
    solver = unopy.UnoSolver()
    solver.set_preset("filtersqp")
    solver.set_option("logger", "SILENT")
    solver.set_option("max_iterations", MAX_ITERATIONS)
    solver.set_option("primal_tolerance", tolerance)
    solver.set_option("dual_tolerance", tolerance)
    if not exact:
        solver.set_option("hessian_model", "LBFGS")

    def solve() -> Record:
        clock.seconds = 0.0
        result = solver.optimize(model)
        status = result.solution_status
        return {
            "evaluation_seconds": clock.seconds,
            "iterations": result.number_iterations,
            "status": status.name,
            "claims_success": status == unopy.SolutionStatus.FEASIBLE_KKT_POINT,
            "x": np.array(result.primal_solution)[:n],
            "multipliers": np.array(result.constraint_dual_solution)[: problem.m],
        }

    return solve


class DenseCallbacks(Clock):
    """A problem with equalities alone in SciPy's terms, with a clock on everything that evaluates it."""

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self.problem = problem
        self.cells, self.lower = (
            problem.jacobianstructure(),
            problem.hessianstructure(),
        )
        right_side, no_multipliers = problem.g_l, np.zeros(problem.m)
        self.objective = self.clocked(problem.objective)
        self.gradient = self.clocked(problem.gradient)
        self.constraints = self.clocked(lambda x: problem.constraints(x) - right_side)
        self.jacobian = self.clocked(self.dense_jacobian)
        self.hessian = self.clocked(lambda x: self.dense_hessian(x, no_multipliers, 1))
        self.curvature = self.clocked(lambda x, lam: self.dense_hessian(x, lam, 0))

    def dense_jacobian(self, x: Vector) -> Vector:
        matrix = np.zeros((self.problem.m, self.problem.n))
        matrix[self.cells] = self.problem.jacobian(x)
        return matrix

    def dense_hessian(self, x: Vector, lam: Vector, weight: float) -> Vector:
        matrix = np.zeros((len(x), len(x)))
        values = self.problem.hessian(x, lam, weight)
        matrix[self.lower] = matrix[self.lower[::-1]] = values
        return matrix

    def minimize(self, **arguments: Any) -> Solve:
        from scipy.optimize import minimize

        def solve() -> Record:
            self.seconds = 0.0
            start = np.array(self.problem.x0)
            result = minimize(self.objective, start, jac=self.gradient, **arguments)
            return {
                "evaluation_seconds": self.seconds,
                "iterations": result.nit,
                "status": result.message,
                "claims_success": result.success,
                "x": result.x,
                "multipliers": result.v[0] if "v" in result else -result.multipliers,
            }

        return solve


def slsqp(problem: Problem, tolerance: float, exact: bool) -> Solve:
    calls = DenseCallbacks(problem)
    return calls.minimize(
        method="SLSQP",
        constraints={"type": "eq", "fun": calls.constraints, "jac": calls.jacobian},
        # Its tolerance is on the change in f, which falls faster than the residual.
        options={"ftol": 1e-4 * tolerance, "maxiter": MAX_ITERATIONS},
    )


def trust_constr(problem: Problem, tolerance: float, exact: bool) -> Solve:
    from scipy.optimize import NonlinearConstraint

    calls = DenseCallbacks(problem)
    return calls.minimize(
        method="trust-constr",
        hess=calls.hessian if exact else None,
        constraints=NonlinearConstraint(
            calls.constraints, 0, 0, jac=calls.jacobian, hess=calls.curvature
        ),
        options={"gtol": tolerance, "xtol": 1e-14, "maxiter": MAX_ITERATIONS},
    )


def lbfgs_on_sphere(problem: Problem, tolerance: float, exact: bool) -> Solve:
    """For ‖x‖ = 1 as the only constraint: SciPy's L-BFGS on u, with x = u/‖u‖."""
    from scipy.optimize import minimize

    def value_and_gradient(u: Vector) -> tuple[float, Vector]:
        length = np.linalg.norm(u)
        x = u / length
        gradient = problem.gradient(x)
        return problem.objective(x), (gradient - (gradient @ x) * x) / length

    def solve() -> Record:
        start = problem.x0 / np.linalg.norm(problem.x0)
        options = {"gtol": tolerance, "ftol": 0, "maxiter": MAX_ITERATIONS}
        result = minimize(
            value_and_gradient, start, jac=True, method="L-BFGS-B", options=options
        )
        x = result.x / np.linalg.norm(result.x)
        return {
            "iterations": result.nit,
            "status": result.message,
            "claims_success": result.success,
            "x": x,
            "multipliers": np.array([-0.5 * problem.gradient(x) @ x]),
        }

    return solve


def lbfgsb(problem: Problem, tolerance: float, exact: bool) -> Solve:
    """For bounds alone."""
    from scipy.optimize import Bounds, minimize

    def solve() -> Record:
        result = minimize(
            problem.objective,
            problem.x0,
            jac=problem.gradient,
            method="L-BFGS-B",
            bounds=Bounds(problem.x_l, problem.x_u),
            options={"gtol": tolerance, "ftol": 0, "maxiter": MAX_ITERATIONS},
        )
        return {
            "iterations": result.nit,
            "status": result.message,
            "claims_success": result.success,
            "x": result.x,
            "multipliers": np.empty(0),
        }

    return solve


SOLVERS = {
    "IPOPT": ipopt,
    "cyipopt": cyipopt,
    "POUNCE": pounce,
    "Uno": uno,
    "L-BFGS": lbfgs_on_sphere,
    "L-BFGS-B": lbfgsb,
    "SLSQP": slsqp,
    "trust-constr": trust_constr,
}
NATIVE_SOLVERS = {"IPOPT": ipopt_native, "POUNCE": pounce_native}
