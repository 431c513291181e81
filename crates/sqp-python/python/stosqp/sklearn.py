"""A scikit-learn classifier whose passes over the data run in Rust."""

import numbers
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, OptimizeResult
from scipy.special import expit, log_expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_consistent_length, check_random_state, column_or_1d
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from . import _arrays, _native
from ._arrays import Array
from ._blocks import Linear
from ._box import Box, box_of_bounds, box_of_ends
from ._options import Options, Start
from ._problem import Problem
from ._run import Run, ctrl_c_raises

__all__ = ["ConstrainedLogisticRegression"]

_Row = tuple[list[tuple[int, float]], float, float]
_Parity = tuple[str, list[str], list[int], float]

_COEFFICIENTS = "the coefficients"


class _Statement(NamedTuple):
    ridge: float
    intercept: bool
    bounds: list[tuple[float, float]]
    constraints: list[_Row]
    norm: float | None
    parities: list[_Parity]
    # Those of the rows in a group's mean, if they are not those in the loss.
    parity_weights: list[float] | None


class _Problem(Problem):
    def __init__(self, X: Any, labels: Any, weights: Array | None, statement: _Statement) -> None:
        if sparse.issparse(X):
            X.check_format()
            if not X.has_canonical_format:
                X = X.copy()
                X.sum_duplicates()
            X = X.indptr.astype(np.uintp), X.indices.astype(np.uintp), np.ascontiguousarray(X.data)
        else:
            X = np.require(X, requirements="A")
        self._parts = X, labels, weights, statement

    def native(self) -> _native.Problem:
        return _native.problem_of_regression(*self._parts, ctrl_c_raises())

    def complete(self, result: OptimizeResult) -> None:
        result.nfev, result.njev = result.counts["objective_values"], result.counts["gradients"]


class _Columns:
    """Finds the columns that the settings name."""

    def __init__(self, names: list[Any], count: int) -> None:
        self.count, self._names = count, names
        self._positions = {name: index for index, name in enumerate(names)}
        self._repeated = {name for name, times in Counter(names).items() if times > 1}
        self._takes_positions = not any(isinstance(name, numbers.Number) for name in names)

    def position(self, column: Any) -> int:
        if column in self._repeated:
            raise ValueError(f"X has several columns {column!r}")
        if column in self._positions:
            return self._positions[column]
        is_integer = isinstance(column, int | np.integer) and not isinstance(column, bool)
        if self._takes_positions and is_integer and 0 <= column < self.count:
            return int(column)
        names = ", ".join(map(str, self._names))
        known = f"its columns are {names}" if names else "its columns have no names"
        raise ValueError(f"X has no column {column!r} among its {self.count}; {known}")


class ConstrainedLogisticRegression(ClassifierMixin, BaseEstimator):
    """Logistic regression of two classes, with bounds, linear constraints and parity.

    Without them it has the solution of scikit-learn's `LogisticRegression`. A column is named by
    its position from 0 or, in a data frame, by its name. Where a frame has integers for names, an
    integer is a name.

    Parameters
    ----------
    C
        The inverse of the ridge's strength, as in `LogisticRegression`. Infinity means no ridge.
    fit_intercept
        Whether there is an intercept. It is in no constraint, and not in the ridge.
    bounds
        On the coefficients: a dict from columns to ``(lower, upper)``, with None for no bound; a
        `Bounds`; a list with a pair for each column; or ``(lows, highs)``.
    constraints
        A list of SciPy's `LinearConstraint` on the coefficients, and of triples such as
        ``({"age": 1, "dose": -2}, lower, upper)``.
    norm
        The Euclidean length that `coef_` must have. Where there may be several minima, up to 12
        more starts are tried.
    parity
        The most by which the mean predicted probabilities of two groups may differ on the training
        rows. A number applies to the groups in `fit`'s `sensitive_features`. A dict from columns
        to numbers applies to the groups that each column's values make. The means use `sample_weight`,
        and not `class_weight`.
    confidence
        The probability with which each bound of `parity` is to hold for the population that the
        rows came from, such as 0.95. None asks for it on the training rows alone.
    class_weight
        None, ``"balanced"`` or a dict, as in `LogisticRegression`.
    tol, max_iter
        The solver's tolerance, and its limit on iterations.
    random_state
        Fixes the batches, which move the answer only within the tolerance.

    Attributes
    ----------
    coef_, intercept_, classes_, n_iter_
        As in `LogisticRegression`.
    result_
        The solver's result. Its multipliers are those of `constraints`, `norm` and then `parity`.

    Examples
    --------
    >>> import numpy as np
    >>> from stosqp.sklearn import ConstrainedLogisticRegression
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(2000, 3))
    >>> y = X @ [2, 1, -1] + rng.logistic(size=2000) > 0
    >>> equal = ({0: 1, 1: -1}, 0, 0)
    >>> model = ConstrainedLogisticRegression(constraints=[equal]).fit(X, y)
    >>> model.coef_.round(1)
    array([[ 1.4,  1.4, -1. ]])
    """

    classes_: Any
    coef_: Array
    intercept_: Array

    def __init__(
        self,
        *,
        C: float = 1.0,
        fit_intercept: bool = True,
        bounds: Any = None,
        constraints: Any = None,
        norm: float | None = None,
        parity: float | Mapping[str | int, float] | None = None,
        confidence: float | None = None,
        class_weight: Any = None,
        tol: float = 1e-8,
        max_iter: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.C = C
        self.fit_intercept = fit_intercept
        self.bounds = bounds
        self.constraints = constraints
        self.norm = norm
        self.parity = parity
        self.confidence = confidence
        self.class_weight = class_weight
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, sensitive_features: Any = None
    ) -> "ConstrainedLogisticRegression":
        """Fits the model. `sensitive_features` is each row's group, for a `parity` that is a number.

        Constraints that cannot all hold raise ValueError.
        """
        names = list(getattr(X, "columns", ()))
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64)
        columns = _Columns(names, X.shape[1])
        check_classification_targets(y)
        classes, labels = np.unique(y, return_inverse=True)
        if classes.size > 2:
            advice = "OneVsRestClassifier can combine a model for each"
            if self.parity is not None:
                advice = "a wrapper that combines models rescales them, which would break `parity`"
            raise ValueError(
                f"Only binary classification is supported. y has {classes.size} classes; {advice}."
            )
        own_weights = _sample_weights(sample_weight, y)
        is_plain = sample_weight is None and self.class_weight is None
        weights = None if is_plain else self._with_class_weights(own_weights, y, labels)
        if np.unique(labels if weights is None else labels[weights > 0]).size < 2:
            raise ValueError("the rows that have any weight are all of one class")
        if not (isinstance(self.C, numbers.Real) and float(self.C) > 0):
            raise ValueError(f"C must be above 0, not {self.C!r}")
        statement = _Statement(
            ridge=1 / (self.C * (labels.size if weights is None else weights.sum())),
            intercept=bool(self.fit_intercept),
            bounds=self._bounds(columns),
            constraints=list(self._rows(columns)),
            norm=self.norm,
            parities=list(self._parities(X, columns, sensitive_features)),
            parity_weights=own_weights.tolist()
            if self.class_weight and self.parity is not None
            else None,
        )
        result = self._solve(_Problem(X, labels == 1, weights, statement))
        self.classes_, self.result_, self.n_iter_ = classes, result, np.array([result.nit])
        self.coef_ = result.x[None, : X.shape[1]].copy()
        self.intercept_ = result.x[-1:].copy() if self.fit_intercept else np.zeros(1)
        return self

    def decision_function(self, X: Any) -> Array:
        """The log-odds of ``classes_[1]``."""
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        return X @ self.coef_[0] + self.intercept_[0]

    def predict(self, X: Any) -> Any:
        """The more probable class."""
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(np.intp)]

    def predict_proba(self, X: Any) -> Array:
        """The probability of each of `classes_`."""
        return expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict_log_proba(self, X: Any) -> Array:
        """The logarithm of `predict_proba`."""
        return log_expit(np.outer(self.decision_function(X), [-1, 1]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.sparse = True
        return tags

    def _solve(self, problem: _Problem) -> OptimizeResult:
        options = {"maxiter": self.max_iter, "seed": check_random_state(self.random_state)}
        options["confidence"] = self.confidence
        has_own_start = self.fit_intercept or self.norm is not None
        start = Start(None if has_own_start else np.zeros(self.n_features_in_))
        run, watch_ctrl_c = (
            Run(problem, Options(options, self.tol).settings, start),
            ctrl_c_raises(),
        )
        while not run.has_ended:
            run.step(watch_ctrl_c)
        result = run.finish()
        if result.outcome == "infeasible":
            raise ValueError(f"the constraints cannot all hold: {result.message}")
        if not result.success:
            message = f"the fit ended as {result.outcome}: {result.message}"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return result

    def _with_class_weights(self, weights: Array, y: Any, labels: Any) -> Array:
        if self.class_weight != "balanced":
            return weights * compute_sample_weight(self.class_weight, y)
        totals = np.bincount(labels, weights)
        return weights * weights.sum() / (2 * np.where(totals > 0, totals, 1)[labels])

    def _bounds(self, columns: _Columns) -> list[tuple[float, float]]:
        bounds = self.bounds
        if isinstance(bounds, Mapping):
            pairs = {columns.position(column): pair for column, pair in bounds.items()}
            if len(pairs) < len(bounds):
                raise ValueError("`bounds` names a column twice")
            bounds = [pairs.get(index, (None, None)) for index in range(columns.count)]
            box = box_of_bounds(bounds, columns.count, _COEFFICIENTS)
        else:
            box = _box_of_sequence(bounds, columns.count)
        return list(zip(box.lower.tolist(), box.upper.tolist(), strict=True))

    def _rows(self, columns: _Columns) -> Iterator[_Row]:
        stated: Any = () if self.constraints is None else self.constraints
        listed: list[Any] = [stated] if _is_constraint(stated) else list(stated)
        for index, constraint in enumerate(listed):
            name = f"constraints[{index}]"
            if not _is_constraint(constraint):
                raise TypeError(f"{name} must be a LinearConstraint or (terms, lower, upper)")
            if isinstance(constraint, LinearConstraint):
                matrix = sparse.lil_array(Linear(constraint.A, columns.count, name).matrix)
                rows = zip(matrix.rows, matrix.data, strict=True)
                box = box_of_ends(constraint.lb, constraint.ub, matrix.shape[0], name)
            else:
                terms, lower, upper = constraint
                what = f"the factors of {name}"
                factors = _arrays.finite(_arrays.vector([*terms.values()], len(terms), what), what)
                rows = zip([[columns.position(column) for column in terms]], [factors], strict=True)
                box = box_of_ends(lower, upper, 1, name)
            for (positions, values), low, high in zip(rows, *box, strict=True):
                yield list(zip(positions, values, strict=True)), low, high

    def _parities(self, X: Any, columns: _Columns, sensitive_features: Any) -> Iterator[_Parity]:
        if isinstance(self.parity, Mapping):
            if sensitive_features is not None:
                raise ValueError(
                    "a `parity` that is a dict takes its groups from columns of X; "
                    "for the groups in `sensitive_features`, make it a number"
                )
            for column, gap in self.parity.items():
                values = _arrays.dense(X[:, [columns.position(column)]])[:, 0]
                yield _parity(str(column), values, gap)
        elif self.parity is not None:
            if sensitive_features is None:
                raise ValueError("a `parity` that is a number needs `sensitive_features` in `fit`")
            check_consistent_length(X, sensitive_features)
            yield _parity("sensitive_features", column_or_1d(sensitive_features), self.parity)


def _sample_weights(sample_weight: Any, y: Any) -> Array:
    if sample_weight is None:
        return np.ones(y.size)
    given = _arrays.finite(_arrays.real(sample_weight, "sample_weight"), "sample_weight")
    if given.shape not in ((), y.shape):
        raise ValueError(f"sample_weight has shape {given.shape}, but y has {y.shape}")
    if given.min() < 0 or given.max() == 0:
        raise ValueError("sample_weight must not be negative, and not all zero")
    return given * np.ones(y.size)


def _box_of_sequence(bounds: Any, n: int) -> Box:
    """Two entries may be two pairs, or the lows and the highs."""
    as_pairs = partial(box_of_bounds, bounds, n, _COEFFICIENTS)
    if not isinstance(bounds, list | tuple | np.ndarray) or len(bounds) != 2:
        return as_pairs()
    is_pair = [isinstance(each, tuple) and len(each) == 2 for each in bounds]
    if all(is_pair) and (isinstance(bounds, list) or None in (*bounds[0], *bounds[1])):
        return as_pairs()
    as_ends = partial(box_of_ends, bounds[0], bounds[1], n, _COEFFICIENTS)
    try:
        pairs = as_pairs()
    except ValueError:
        return as_ends()
    try:
        ends = as_ends()
    except ValueError:
        return pairs
    if not np.array_equal(pairs, ends):
        raise ValueError(
            f"bounds={bounds!r} could be a pair for each of the two columns, or (lows, highs); "
            "write [(low, high), (low, high)] or Bounds(lows, highs)"
        )
    return pairs


def _is_constraint(value: object) -> bool:
    is_triple = (
        isinstance(value, tuple | list) and len(value) == 3 and isinstance(value[0], Mapping)
    )
    return is_triple or isinstance(value, LinearConstraint)


def _parity(name: str, values: Any, gap: float) -> _Parity:
    try:
        levels, groups = np.unique(values, return_inverse=True)
    except TypeError as error:
        raise ValueError(f"the groups of {name} are of mixed types, or some are missing") from error
    if levels.dtype.kind == "f" and np.isnan(levels).any():
        raise ValueError(f"some groups of {name} are missing")
    gap = _arrays.vector(gap, 1, f"the parity of {name}")[0]
    return name, [str(level) for level in levels], groups.tolist(), gap
