"""A scikit-learn classifier whose passes over the data run in Rust."""

import numbers
import warnings
from collections.abc import Iterator, Mapping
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
from ._box import box_of_bounds, box_of_ends
from ._options import Options, Start
from ._run import Run, ctrl_c_raises

__all__ = ["ConstrainedLogisticRegression"]

_Row = tuple[list[tuple[int, float]], float, float]
_Parity = tuple[str, list[str], list[int], float]


class _Statement(NamedTuple):
    ridge: float
    intercept: bool
    bounds: list[tuple[float, float]]
    constraints: list[_Row]
    parities: list[_Parity]


class _Problem:
    sense, probed = 1.0, 0
    row_order: list[int] | None = None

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


class ConstrainedLogisticRegression(ClassifierMixin, BaseEstimator):
    """Logistic regression of two classes, with bounds, linear constraints and parity.

    Without them it has the solution of scikit-learn's `LogisticRegression`. A column is named by
    its position from 0 or, in a data frame, by its name.

    Parameters
    ----------
    C
        The inverse of the ridge's strength, as in `LogisticRegression`. Infinity means no ridge.
    fit_intercept
        Whether there is an intercept. It is in no constraint, and not in the ridge.
    bounds
        On the coefficients: a dict from columns to ``(lower, upper)``, with None for no bound; or
        a `Bounds`, or a pair for each column.
    constraints
        A list of SciPy's `LinearConstraint` on the coefficients, and of triples such as
        ``({"age": 1, "dose": -2}, lower, upper)``.
    parity
        The most by which the mean predicted probabilities of two groups may differ on the training
        rows. A number applies to the groups in `fit`'s `sensitive_features`. A dict from columns
        to numbers applies to the groups that each column's values make.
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
        The solver's result. Its multipliers are those of `constraints` and then of `parity`.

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
        parity: float | Mapping[str | int, float] | None = None,
        class_weight: Any = None,
        tol: float = 1e-8,
        max_iter: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.C = C
        self.fit_intercept = fit_intercept
        self.bounds = bounds
        self.constraints = constraints
        self.parity = parity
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
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64)
        check_classification_targets(y)
        classes, labels = np.unique(y, return_inverse=True)
        if classes.size > 2:
            raise ValueError(
                f"Only binary classification is supported. y has {classes.size} classes; "
                "OneVsRestClassifier can combine a model for each."
            )
        weights = self._weights(y, labels, sample_weight)
        if np.unique(labels if weights is None else labels[weights > 0]).size < 2:
            raise ValueError("the rows that have any weight are all of one class")
        if not (isinstance(self.C, numbers.Real) and float(self.C) > 0):
            raise ValueError(f"C must be above 0, not {self.C!r}")
        statement = _Statement(
            ridge=1 / (self.C * (labels.size if weights is None else weights.sum())),
            intercept=bool(self.fit_intercept),
            bounds=self._bounds(),
            constraints=list(self._rows()),
            parities=list(self._parities(X, sensitive_features)),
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
        start = Start(None if self.fit_intercept else np.zeros(self.n_features_in_))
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

    def _weights(self, y: Any, labels: Any, sample_weight: Any) -> Array | None:
        if sample_weight is None and self.class_weight is None:
            return None
        weights = np.ones(y.size)
        if sample_weight is not None:
            given = _arrays.finite(_arrays.real(sample_weight, "sample_weight"), "sample_weight")
            if given.shape not in ((), y.shape):
                raise ValueError(f"sample_weight has shape {given.shape}, but y has {y.shape}")
            if given.min() < 0 or given.max() == 0:
                raise ValueError("sample_weight must not be negative, and not all zero")
            weights *= given
        if self.class_weight != "balanced":
            return weights * compute_sample_weight(self.class_weight, y)
        totals = np.bincount(labels, weights)
        return weights * weights.sum() / (2 * np.where(totals > 0, totals, 1)[labels])

    def _position(self, column: object) -> int:
        names = list(getattr(self, "feature_names_in_", ()))
        if isinstance(column, str) and column in names:
            return names.index(column)
        if isinstance(column, int | np.integer) and 0 <= column < self.n_features_in_:
            return int(column)
        known = f"its columns are {', '.join(names)}" if names else "its columns have no names"
        raise ValueError(f"X has no column {column!r} among its {self.n_features_in_}; {known}")

    def _bounds(self) -> list[tuple[float, float]]:
        bounds = self.bounds
        if isinstance(bounds, Mapping):
            pairs = {self._position(column): pair for column, pair in bounds.items()}
            bounds = [pairs.get(index, (None, None)) for index in range(self.n_features_in_)]
        box = box_of_bounds(bounds, self.n_features_in_, "the coefficients")
        return list(zip(box.lower.tolist(), box.upper.tolist(), strict=True))

    def _rows(self) -> Iterator[_Row]:
        stated: Any = () if self.constraints is None else self.constraints
        listed: list[Any] = [stated] if _is_constraint(stated) else list(stated)
        for index, constraint in enumerate(listed):
            name = f"constraints[{index}]"
            if not _is_constraint(constraint):
                raise TypeError(f"{name} must be a LinearConstraint or (terms, lower, upper)")
            if isinstance(constraint, LinearConstraint):
                matrix, lower, upper = constraint.A, constraint.lb, constraint.ub
            else:
                terms, lower, upper = constraint
                matrix = np.zeros(self.n_features_in_)
                factors = _arrays.real(list(terms.values()), f"the factors of {name}")
                np.add.at(matrix, [self._position(column) for column in terms], factors)
            rows = sparse.lil_array(Linear(matrix, self.n_features_in_, name).matrix)
            box = box_of_ends(lower, upper, rows.shape[0], name)
            for columns, values, low, high in zip(rows.rows, rows.data, *box, strict=True):
                yield list(zip(columns, values, strict=True)), low, high

    def _parities(self, X: Any, sensitive_features: Any) -> Iterator[_Parity]:
        if isinstance(self.parity, Mapping):
            for column, gap in self.parity.items():
                values = _arrays.dense(X[:, [self._position(column)]])[:, 0]
                yield _parity(str(column), values, gap)
        elif self.parity is not None:
            if sensitive_features is None:
                raise ValueError("a `parity` that is a number needs `sensitive_features` in `fit`")
            check_consistent_length(X, sensitive_features)
            yield _parity("sensitive_features", column_or_1d(sensitive_features), self.parity)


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
