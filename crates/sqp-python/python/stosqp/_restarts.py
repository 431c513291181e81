"""What a checkpoint must also hold once a sparse pattern has grown, and the run has begun anew."""

import io
import json
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ._layout import SparseLayout
from ._problem import Problem


def packed(problem: Problem, state: OptimizeResult) -> bytes:
    """`state` is the one that the run began anew from."""
    totals = {name: state[name] for name in ("nit", "execution_time", "counts")}
    arrays: dict[str, Any] = {"x0": problem.x0, "x": state.x, "multipliers": state.multipliers}
    arrays |= {f"pattern {name}": each.positions for name, each in _patterns(problem).items()}
    stream = io.BytesIO()
    np.savez_compressed(stream, totals=json.dumps(totals), **arrays)
    return stream.getvalue()


def unpacked(problem: Problem, attachment: bytes) -> OptimizeResult:
    """That state. The problem gets the patterns that it had grown to."""
    with np.load(io.BytesIO(attachment)) as stored:
        if problem.x0 is None or not np.array_equal(stored["x0"], problem.x0):
            raise ValueError("the checkpoint was made with another start point")
        for name, layout in _patterns(problem).items():
            if f"pattern {name}" in stored:
                layout.include_positions(stored[f"pattern {name}"])
        totals = json.loads(stored["totals"].item())
        return OptimizeResult(totals, x=stored["x"], multipliers=stored["multipliers"])


def _patterns(problem: Problem) -> dict[str, SparseLayout]:
    layouts = problem.layouts().items()
    return {name: layout for name, layout in layouts if isinstance(layout, SparseLayout)}
