"""IPOPT's own executable, which reads the .nl file through AMPL's solver library."""

import os
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from measure import Record
from problems import Problem
from solvers import Solve, interior_point_options

NAME = "IPOPT (conda-forge)"
# The result codes of a .sol file below this claim a solution.
FIRST_FAILURE = 200
# This process is killed at its time limit, and a solver that outlived it would slow all later runs.
TIED = "setpriv", "--pdeathsig", "KILL"


def ipopt_executable(path: str, problem: Problem, tolerance: float) -> Solve:
    """Its times are its own, which leave out the start of the process and the reading."""
    options = interior_point_options(tolerance, True) | {
        "linear_solver": "mumps",
        "print_level": 3,
        "print_timing_statistics": "yes",
    }

    def solve() -> Record:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.nl").symlink_to(path)
            keywords = [f"{name}={value}" for name, value in options.items()]
            command = [
                *TIED,
                os.environ["SQP_BENCH_IPOPT"],
                "model.nl",
                "-AMPL",
                *keywords,
            ]
            log = subprocess.check_output(command, cwd=folder, text=True)
            answer, result = Path(folder, "model.sol").read_text().split("\nobjno 0 ")

        def figure(label: str) -> float:
            found = re.search(label + r"\s*([\d.]+)", log)
            if found is None:
                raise RuntimeError(f"IPOPT ended early: {log.strip().splitlines()[-1]}")
            return float(found[1])

        values = np.array(answer.split()[-problem.n - problem.m :], dtype=float)
        evaluations = figure("in NLP function evaluations +=")
        return {
            "seconds": figure(r"\(w/o function evaluations\) +=") + evaluations,
            "evaluation_seconds": evaluations,
            "iterations": int(figure(r"Number of Iterations\.*:")),
            "status": answer.strip().splitlines()[0],
            "claims_success": int(result.split()[0]) < FIRST_FAILURE,
            "x": values[problem.m :],
            # A dual is the slope of the stated objective in the row's bound.
            "multipliers": values[: problem.m]
            * (-1 if getattr(problem, "minimize", True) else 1),
        }

    return solve
