"""Runs the peers for `cargo xtask bench --peers`: a job a line in, an answer a line out, in JSON."""

import json
import lzma
import math
import os
import sys
import time
import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import executable
import numpy as np
import tables
from check import accuracy
from measure import Record, fastest, timed, with_memory
from parity import PARITY_SOLVERS, Parity
from problems import Control, FirstOrder, Logistic, Problem, Signed, Vector, laplacian
from solvers import NATIVE_SOLVERS, SOLVERS, Solve

# From a tolerance to a call that solves.
Setup = Callable[[float], Solve]

# A peer that claims success short of the check is asked again with these shares of the tolerance.
MODEL_LADDER = (1, 1e-2, 1e-4)
# Where the tolerance is the check's own, a looser one may be enough.
DATA_LADDER = (100, 30, 10, 3, 1, 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4)
# Callbacks slow a peer even between evaluations, which shows on models up to about this size.
LARGEST_NATIVE = 1000


@lru_cache(maxsize=1)
def load_once(path: str, statement_json: str) -> tuple[Problem, float]:
    statement = json.loads(statement_json)
    # Imports are no part of the time of reading.
    pounce, began = import_module("pounce"), time.perf_counter()
    problem: Problem
    match statement["kind"]:
        case "libsvm":
            problem = Logistic.from_libsvm(path, statement["constraints"])
        case "sphere":
            problem = Logistic.from_arrays(Path(path))
        case "signs":
            problem = Signed(Path(path), statement["ridge"])
        case "parity":
            folder = Path(statement["arrays"])
            problem = Parity(folder, statement["ridge"], statement["gap"])
        case _:
            problem = pounce.read_nl(path)
    return problem, time.perf_counter() - began


def load(work: Record) -> tuple[Problem, float]:
    """The problem of a task, and the seconds that reading it took."""
    return load_once(work["path"], json.dumps(work["statement"]))


def judge(work: Record, x: Vector, multipliers: Vector) -> Record:
    """The accuracy of an answer to `work`."""
    problem = evaluator(work)
    reached = problem.reached(x) if isinstance(problem, Parity) else {}
    return accuracy(problem, x, multipliers, work["check"]) | reached


def evaluator(work: Record) -> FirstOrder:
    statement = work["statement"]
    if statement["kind"] == "control":
        return Control(statement["side"], statement["shape"])
    return load(work)[0]


def passes(record: Record, limit: float) -> bool:
    residuals = (record.get(key, math.inf) for key in ("feasibility", "stationarity"))
    return all(residual <= limit for residual in residuals)


def is_data(problem: Problem) -> bool:
    return isinstance(problem, Logistic | Parity)


def from_scratch(problem: Problem, solve: Solve) -> Solve:
    """Counts the passes over a data set, and lets no run reuse the last one's."""
    if not isinstance(problem, Logistic | Parity):
        return solve

    def counted() -> Record:
        problem.restart()
        return solve() | {"passes": problem.passes}

    return counted


def setups(name: str, problem: Problem, path: str) -> dict[str, Setup]:
    """The ways to run a peer that are worth trying on this problem."""
    if name == executable.NAME:
        return {"exact Hessian": partial(executable.ipopt_executable, path, problem)}
    exact = partial(SOLVERS[name], problem, exact=True)
    quasi_newton = partial(SOLVERS[name], problem, exact=False)
    if name in ("SLSQP", "L-BFGS", "L-BFGS-B"):
        return {"quasi-Newton": quasi_newton}
    if is_data(problem):
        return {"exact Hessian": exact, "quasi-Newton": quasi_newton}
    ways: dict[str, Setup] = {"exact Hessian": exact}
    if name in NATIVE_SOLVERS and problem.n <= LARGEST_NATIVE:
        native = partial(NATIVE_SOLVERS[name], path, problem)
        ways["exact Hessian, own evaluator"] = native
    return ways


def climb(label: str, setup: Setup, problem: Problem, work: Record) -> Record:
    """Times one set-up at the loosest tolerance that passes the check."""
    memory: Record = {}
    for share in DATA_LADDER if is_data(problem) else MODEL_LADDER:
        tolerance = share * work["tolerance"]
        solve = from_scratch(problem, setup(tolerance))
        record = with_memory(partial(timed, solve))
        # A later run reuses the memory of the first.
        memory = memory or {
            key: record[key] for key in record if key.endswith("_bytes")
        }
        record |= memory | judge(work, record["x"], record["multipliers"])
        record["setting"] = f"{label}, tolerance {tolerance:.0e}"
        if passes(record, work["check"]):
            return fastest(solve, record)
        if not record["claims_success"]:
            break
    return record


def optimise(name: str, work: Record) -> Record:
    problem, reading = load(work)
    if name in PARITY_SOLVERS and isinstance(problem, Parity):
        return PARITY_SOLVERS[name](problem)
    records, errors = [], []
    for label, setup in setups(name, problem, work["path"]).items():
        try:
            records.append(climb(label, setup, problem, work))
        except RuntimeError as error:
            # CasADi's reader lacks some operators of the format.
            errors.append(error)
        # On a model, the set-ups differ only in who evaluates it.
        if records and not is_data(problem) and not passes(records[0], work["check"]):
            break
    if not records:
        raise errors[0]

    def rank(record: Record) -> tuple[bool, float]:
        free = 0 if is_data(problem) else record["evaluation_seconds"]
        return not passes(record, work["check"]), record["seconds"] - free

    return min(records, key=rank) | {"setup_seconds": reading}


def check(_: str, work: Record) -> Record:
    problem = evaluator(work)
    x, multipliers = np.split(np.fromfile(work["point"]), [problem.n])
    if isinstance(problem, Parity):
        return problem.reached(problem.standardised(x))
    return judge(work, x, multipliers)


def generate(_: str, work: Record) -> Record:
    tables.generate(Path(work["path"]), work["rows"], work["features"], work["sparse"])
    return {}


def unpack(_: str, work: Record) -> Record:
    Path(work["path"]).write_bytes(lzma.decompress(Path(work["source"]).read_bytes()))
    return {}


def multiply(_: str, work: Record) -> Record:
    """One product of dense matrices, for the rate that a factorization is held against."""
    order = work["order"]
    left, right, product = np.random.default_rng(0).random((3, order, order))
    record = fastest(lambda: {"product": np.matmul(left, right, out=product)})
    return record | {"flops": 2.0 * order**3}


def krylov(_: str, work: Record) -> Record:
    """The system of `shifted_laplacian` and `right_side` in src/systems.rs."""
    from scipy.sparse.linalg import gmres, minres

    matrix, steps = laplacian(work["side"]), work["iterations"]
    matrix.setdiag(3.0)
    rhs = np.arange(matrix.shape[0]) * 7919 % 1009 / 1009 - 0.5

    def solve() -> Record:
        if work["method"] == "MINRES":
            return {"x": minres(matrix, rhs, rtol=0, maxiter=steps)[0]}
        return {"x": gmres(matrix, rhs, rtol=0, restart=steps, maxiter=1)[0]}

    record = fastest(solve)
    residual = np.linalg.norm(matrix @ record["x"] - rhs) / np.linalg.norm(rhs)
    return record | {"iterations": steps, "digest": [residual]}


def read(_: str, work: Record) -> Record:
    from sklearn.datasets import load_svmlight_file

    record = fastest(lambda: {"data": load_svmlight_file(work["path"])})
    rows, labels = record["data"]
    arrays = (rows.data, rows.indices, rows.indptr, labels)
    digest = [(labels > 0).sum(), rows.indices.sum(dtype=float), rows.data @ rows.data]
    return record | {
        "data_bytes": sum(array.nbytes for array in arrays),
        "digest": [float(value) for value in digest],
    }


def describe(_: str, work: Record) -> Record:
    """The peers' versions, and the BLAS kernels that NumPy chose."""
    from threadpoolctl import threadpool_info

    packages = (
        "casadi",
        "cyipopt-wheels",
        "pounce-solver",
        "unopy",
        "scipy",
        "numpy",
        "scikit-learn",
        "fairlearn",
    )
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    kernels = {pool.get("architecture", "unknown") for pool in threadpool_info()}
    return {"status": f"{versions}; NumPy's BLAS kernels: {', '.join(kernels)}"}


JOBS: dict[str, Callable[[str, Record], Record]] = {
    "optimise": optimise,
    "check": check,
    "generate": generate,
    "unpack": unpack,
    "multiply": multiply,
    "krylov": krylov,
    "read": read,
    "describe": describe,
}


def plain(record: Record) -> Record:
    """What JSON can carry of a record."""
    return {
        key: value
        for key, value in record.items()
        if isinstance(value, int | str | list)
        or (isinstance(value, float) and math.isfinite(value))
    }


def main() -> None:
    warnings.simplefilter("ignore")
    # Solvers print from native code, so the answers get a descriptor of their own.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    for line in sys.stdin:
        job = json.loads(line)
        try:
            record = JOBS[job["work"]["kind"]](job["solver"], job["work"])
        except Exception as error:  # noqa: BLE001
            record = {"failure": f"{type(error).__name__}: {error}"}
        print(json.dumps(plain(record)), file=answers, flush=True)


if __name__ == "__main__":
    main()
