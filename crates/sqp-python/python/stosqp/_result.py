"""A result, which prints as a short table."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import OptimizeResult

# A normal error stays within so many standard errors 95% of the time.
_Z = 1.96
# A smaller error, against its value, is that of rounding.
_ROUNDING = 1e-12
# Of a longer list, only both ends are shown.
_MOST_ROWS = 12


class Result(OptimizeResult):
    """SciPy's `OptimizeResult`. ``dict(result)`` shows every field."""

    def __repr__(self) -> str:
        try:
            return "\n".join(self._lines())
        except (AttributeError, KeyError, TypeError, ValueError):
            # The user has changed its fields.
            return super().__repr__()

    def _lines(self) -> Iterator[str]:
        yield f"{self.outcome}: {self.message}"
        errors = np.zeros(self.x.size) if self.standard_errors is None else self.standard_errors
        of_fun = 0.0 if self.exact else self.fun_standard_error
        rows = [_row("fun", self.fun, of_fun or 0.0)]
        rows += _ends([(f"x[{j}]", self.x[j], errors[j]) for j in _shown(self.x.size)], self.x.size)
        estimates = self.constraint_estimates
        shown = [estimates[index] for index in _shown(len(estimates))]
        rows += _ends([(f"c[{row}]", value, error) for row, value, error in shown], len(estimates))
        if any(row[2] for row in rows):
            rows.insert(0, ("", "estimate", "std. error", "95% interval"))
        widths = [max(len(row[column]) for row in rows) for column in range(3)]
        for name, value, error, interval in rows:
            yield f"  {name:<{widths[0]}}  {value:>{widths[1]}}  {error:>{widths[2]}}  {interval}".rstrip()
        if self.gap_bound is not None:
            yield f"with 95% confidence, the local minimum is at most {self.gap_bound:.2g} better"
        work = f"{self.nit} iterations, {self.nfev} values, {self.njev} gradients"
        if self.counts["samples"] > self.nfev + self.njev or not self.exact:
            work += f", {self.counts['samples']} samples"
        yield f"{work}; violation {self.maxcv:.1e}"
        yield from (f"note: {note}" for note in self.notes)


def _shown(count: int) -> list[int]:
    half = _MOST_ROWS // 2
    return [*range(count)] if count <= _MOST_ROWS else [*range(half), *range(count - half, count)]


def _ends(figures: list[tuple[str, float, float]], count: int) -> list[tuple[str, str, str, str]]:
    rows = [_row(*each) for each in figures]
    if count > len(rows):
        rows.insert(len(rows) // 2, ("...", "", "", ""))
    return rows


def _row(name: str, value: float, error: float) -> tuple[str, str, str, str]:
    if error <= _ROUNDING * abs(value):
        error = 0.0
    if not (0 < error < np.inf and np.isfinite(value)):
        return name, f"{value:.7g}", "" if error == 0 else f"{error:.2g}", ""
    # Down to the second digit of the error.
    digits = int(np.floor(np.log10(max(abs(value), error))) - np.floor(np.log10(error))) + 2
    low, centre, high = (f"{value + side * _Z * error:#.{min(digits, 16)}g}" for side in (-1, 0, 1))
    return name, centre, f"{error:.2g}", f"{low} to {high}"
