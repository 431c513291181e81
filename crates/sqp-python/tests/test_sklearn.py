"""The classifier, against scikit-learn's checks, its own LogisticRegression and SLSQP."""

import sys

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.special import expit

import stosqp

pandas = pytest.importorskip("pandas")
checks = pytest.importorskip("sklearn.utils.estimator_checks")
linear_model = pytest.importorskip("sklearn.linear_model")
Classifier = stosqp.sklearn.ConstrainedLogisticRegression


def table(rows=3000):
    rng = np.random.default_rng(0)
    group = rng.integers(3, size=rows)
    X = np.column_stack([rng.normal(size=(rows, 3)) + group[:, None] * [0.5, 0, 0], group])
    X[rng.random(rows) < 0.7, 2] = 0
    y = X @ [1.5, -1, 0.5, 0.2] - 1 + rng.logistic(size=rows) > 0
    return pandas.DataFrame(X, columns=["age", "dose", "rare", "group"]), y


def by_slsqp(X, y, **restrictions):
    design = np.column_stack([X, np.ones(len(y))])

    def loss(x):
        scores = design @ x
        return (np.sum(np.logaddexp(0, scores) - y * scores) + x[:-1] @ x[:-1] / 2) / len(y)

    result = scipy.optimize.minimize(
        loss, np.zeros(5), jac="3-point", method="SLSQP", tol=1e-14, **restrictions
    )
    assert result.success
    return result.x


@checks.parametrize_with_checks([Classifier()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("form", [pandas.DataFrame, np.asfortranarray, sparse.csc_matrix])
@pytest.mark.parametrize(
    "settings", [{}, {"C": 0.01, "fit_intercept": False}, {"class_weight": "balanced"}]
)
def test_without_constraints_it_is_logistic_regression(form, settings):
    X, y = table()
    X, y, weights = form(X), np.where(y, "yes", "no"), np.arange(len(y)) % 3
    ours = Classifier(**settings).fit(X, y, weights)
    theirs = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-12, **settings)
    theirs.fit(X, y, weights)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-6)
    assert np.array_equal(ours.predict(X), theirs.predict(X))


def test_equalities_by_name_and_by_matrix():
    X, y = table()
    expected = by_slsqp(X, y, constraints=LinearConstraint([1, 2, 0, 0, 0], 0.5, 0.5))
    for constraint in (({"age": 1, 1: 2}, 0.5, 0.5), LinearConstraint([1, 2, 0, 0], 0.5, 0.5)):
        model = Classifier(constraints=constraint).fit(X, y)
        assert_allclose([*model.coef_[0], *model.intercept_], expected, atol=1e-5)


def test_bounds_and_inequalities():
    X, y = table()
    model = Classifier(bounds={"dose": (0, None)}, constraints=[({"age": 1, "rare": 1}, None, 1)])
    bounds = [(0 if index == 1 else None, None) for index in range(5)]
    expected = by_slsqp(X, y, bounds=bounds, constraints=LinearConstraint([1, 0, 1, 0, 0], ub=1))
    assert_allclose(model.fit(X, y).result_.x, expected, atol=1e-5)
    assert model.coef_[0, 1] >= 0
    with pytest.raises(ValueError, match="cannot all hold"):
        Classifier(bounds=[(0, 1)] * 4, constraints=({"age": 1, "dose": 1}, 3, None)).fit(X, y)


def test_parity_by_column_and_by_labels():
    X, y = table()

    def gaps(x):
        means = pandas.Series(expit(X.to_numpy() @ x[:4] + x[4])).groupby(X.group).mean().to_numpy()
        return means - np.roll(means, 1)

    expected = by_slsqp(X, y, constraints=NonlinearConstraint(gaps, -0.05, 0.05, jac="3-point"))
    by_column = Classifier(parity={"group": 0.05}).fit(X, y)
    labels = X.group.map({0: "a", 1: "b", 2: "c"})
    by_labels = Classifier(parity=0.05).fit(sparse.csr_array(X), y, sensitive_features=labels)
    for model in (by_column, by_labels):
        assert_allclose(model.result_.x, expected, atol=1e-4)
        assert_allclose(np.abs(gaps(model.result_.x)).max(), 0.05, atol=1e-7)


def gap(model, X, weights=None):
    chances, weights = model.predict_proba(X)[:, 1], np.ones(len(X)) if weights is None else weights
    high, low = (np.average(chances[m], weights=weights[m]) for m in (X.group > 0, X.group == 0))
    return high - low


@pytest.mark.parametrize("class_weight", ["balanced", {True: 1, False: 8}])
def test_parity_weighs_rows_by_sample_weight_alone(class_weight):
    X, y = table()
    for weights in (None, np.arange(len(y)) % 3):
        model = Classifier(parity=0.02, class_weight=class_weight).fit(X, y, weights, X.group > 0)
        assert_allclose(gap(model, X, weights), 0.02, atol=1e-7)


def test_confidence_keeps_the_gap_inside_by_its_standard_errors():
    X, y = table()
    model = Classifier(parity=0.05, confidence=0.95).fit(X, y, sensitive_features=X.group > 0)
    chances = pandas.Series(model.predict_proba(X)[:, 1]).groupby(X.group > 0)
    error = np.sqrt((chances.var() / chances.size()).sum())
    assert 1.3 * error < 0.05 - gap(model, X) < 2.2 * error


def test_groups_are_given_once():
    X, y = table(200)
    with pytest.raises(ValueError, match="make it a number"):
        Classifier(parity={"group": 0.1}).fit(X, y, sensitive_features=X.age > 0)


def test_integers_that_name_columns_are_not_positions():
    X, y = table()
    expected = Classifier(bounds={"dose": (0, None)}).fit(X, y).coef_
    X.columns = [3, 2, 1, 9]
    assert np.array_equal(Classifier(bounds={2: (0, None)}).fit(X, y).coef_, expected)
    with pytest.raises(ValueError, match="no column 0"):
        Classifier(bounds={0: (0, None)}).fit(X, y)


def test_bounds_as_lows_and_highs():
    X, y = table()
    expected = Classifier(bounds=[(0, 1)] * 4).fit(X, y).coef_
    for bounds in (([0] * 4, np.ones(4)), (0, 1)):
        assert np.array_equal(Classifier(bounds=bounds).fit(X, y).coef_, expected)
    two = X[["age", "dose"]]
    assert_allclose(Classifier(bounds=[(0, 0), (5, 5)]).fit(two, y).coef_, [[0, 5]])
    for bounds in (([0, 0], [5, 5]), ((0, 0), (5, 5)), np.array([[0, 1], [2, 3]])):
        with pytest.raises(ValueError, match="lows, highs"):
            Classifier(bounds=bounds).fit(two, y)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"C": 0}, "C must be above 0"),
        ({"bounds": {"height": (0, 1)}}, "no column 'height'.*age, dose"),
        ({"bounds": {"age": (1, 0)}}, "entry 0 of the coefficients"),
        ({"constraints": [({7: 1}, 0, 0)]}, "no column 7"),
        ({"constraints": [LinearConstraint([1, 2])]}, r"shape \(1, 2\)"),
        ({"constraints": ["age = 0"]}, "must be a LinearConstraint"),
        ({"parity": 0.1}, "needs `sensitive_features`"),
        ({"parity": {"age": 0.1}}, "groups"),
        ({"parity": {"group": -1}}, "gap"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Classifier(**settings).fit(*table(200))


def test_an_unfinished_fit_warns():
    with pytest.warns(UserWarning, match="iteration_limit"):
        Classifier(max_iter=1).fit(*table())


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_child_fits_after_its_parent_has_used_threads(in_new_python):
    in_new_python("""
        import os, signal
        os.environ["RAYON_NUM_THREADS"] = "2"
        import numpy as np, stosqp.sklearn

        rng = np.random.default_rng(0)
        X, y = rng.normal(size=(100_000, 20)), rng.random(100_000) < 0.5
        fit = lambda: stosqp.sklearn.ConstrainedLogisticRegression().fit(X, y).coef_
        before = len(os.listdir("/proc/self/task"))
        parents = fit()
        assert len(os.listdir("/proc/self/task")) > before
        if os.fork() == 0:
            signal.alarm(120)
            os._exit(0 if np.array_equal(fit(), parents) else 1)
        assert os.wait()[1] == 0
    """)


@pytest.mark.parametrize("seed", range(8))
def test_a_norm_gives_the_least_of_the_minima_on_its_circle(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(40, 2)) * [1, 2], rng.choice([-1, 1], 40)
    angles = np.linspace(0, 2 * np.pi, 20_000)
    circle = 6 * np.array([np.cos(angles), np.sin(angles)])
    losses = np.logaddexp(0, -y[:, None] * (X @ circle)).mean(axis=0)
    model = Classifier(C=np.inf, fit_intercept=False, norm=6).fit(X, y)
    assert_allclose(model.coef_[0], circle[:, losses.argmin()], atol=0.01)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on memory")
def test_sparse_constraints_stay_sparse(in_new_python):
    # As a dense matrix they would take 7 GB.
    in_new_python("""
        import resource, numpy as np, stosqp.sklearn
        from scipy import optimize, sparse

        n = 30_000
        X = sparse.random_array((200, n), density=1e-3, rng=0)
        steps = sparse.eye_array(n - 1, n) - sparse.eye_array(n - 1, n, k=1)
        falling = optimize.LinearConstraint(steps, 0, np.inf)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + (3 << 30), -1))
        model = stosqp.sklearn.ConstrainedLogisticRegression(constraints=falling, max_iter=1)
        assert model.fit(X, np.arange(200) % 2).n_iter_ == 1
    """)
