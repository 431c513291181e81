"""Stepping, checkpoints, the progress bar and model files."""

import pickle

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

import stosqp
from examples import Regression


def problems():
    data = Regression(20_000)
    mean = stosqp.Mean(data.fun, data.rows, data.jac)
    noisy = stosqp.Expectation(lambda x, rng, size: np.mean((x - rng.normal(size=size)) ** 2))
    return [
        {"fun": rosen, "x0": [-1.2, 1], "jac": rosen_der},
        {"fun": mean, "x0": np.zeros(4), "constraints": data.constraint},
        {"fun": noisy, "x0": [5.0], "max_samples": 20_000},
    ]


@pytest.mark.parametrize("problem", problems())
def test_stepping_and_resuming_give_the_bits_of_one_run(problem, tmp_path):
    whole, solver = stosqp.minimize(**problem), stosqp.Solver(**problem)
    assert solver.step() and solver.step() and solver.state.nit == 2
    solver.checkpoint(tmp_path / "run")
    assert [state.nit for state in solver] == list(range(3, whole.nit + 1))
    resumed = stosqp.minimize(**problem, resume=tmp_path / "run")
    for result in (solver.result(), resumed):
        assert np.array_equal(result.x, whole.x) and result.nit == whole.nit
    assert not solver.step()


def test_one_call_serves_the_first_start_and_each_restart(tmp_path):
    options = {"checkpoint": tmp_path / "run", "resume": True}
    assert stosqp.minimize(rosen, [-1.2, 1], maxiter=5, options=options).nit == 5
    seen = []
    result = stosqp.minimize(rosen, [-1.2, 1], callback=seen.append, options=options)
    assert result.success and len(seen) == result.nit - 5
    with pytest.raises(ValueError, match="another start point"):
        stosqp.minimize(rosen, [0, 0], options=options)


def test_an_exception_leaves_a_checkpoint_and_an_earlier_one_is_kept(tmp_path):
    def failing(x):
        if x[0] > 0:
            raise KeyboardInterrupt
        return rosen(x)

    (path := tmp_path / "run").write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        stosqp.minimize(failing, [-1.2, 1], checkpoint=path, checkpoint_every=0)
    assert stosqp.Solver(rosen, [-1.2, 1], resume=path).state.nit > 2
    assert (tmp_path / "run.old").read_text() == "earlier"
    with pytest.raises(FileNotFoundError, match="no folder"):
        stosqp.Solver(rosen, [-1.2, 1], checkpoint=tmp_path / "no folder" / "run")


def test_the_progress_bar(capsys):
    pytest.importorskip("tqdm")
    result = stosqp.minimize(rosen, [-1.2, 1], progress=True)
    assert f"stosqp: {result.nit}it" in capsys.readouterr().err


# Maximise 3a + 4b on the unit circle, from (1, 0).
CIRCLE_NL = (
    "g3 1 1 0; 2 1 1 0 1; 1 0; 0 0; 2 0 0; 0 0 0 1; 0 0 0 0 0; 2 2; 0 0; 0 0 0 0 0;"
    "C0;o0;o5;v0;n2;o5;v1;n2;O0 1;n0;x1;0 1;r;4 1;b;3;3;k1;1;J0 2;0 0;1 0;G0 2;0 3;1 4;"
).replace(";", "\n")


def test_a_model_keeps_its_sense_and_its_names(tmp_path):
    (tmp_path / "circle.nl").write_text(CIRCLE_NL)
    (tmp_path / "circle.col").write_text("a\nb\n")
    pickled = pickle.dumps(stosqp.read(tmp_path / "circle.nl"))
    model = pickle.loads(pickled)
    assert (model.names, model.maximize, model.fun([1, 1])) == (["a", "b"], True, -7)
    result = stosqp.minimize(model, tol=1e-9)
    assert_allclose([*result.x, result.fun, *result.jac], [0.6, 0.8, 5, 3, 4], atol=1e-7)
    assert_allclose(result.jac + 2 * result.x * result.multipliers, 0, atol=1e-7)
    assert stosqp.minimize(model, warm_start=result).nit == 0
    parts = {"jac": model.jac, "bounds": model.bounds, "constraints": model.constraints}
    other = scipy.optimize.minimize(model.fun, model.x0, method="SLSQP", **parts)
    assert_allclose(other.x, result.x, atol=1e-3)
    with pytest.raises(ValueError, match="has its own"):
        stosqp.minimize(model, bounds=[(0, 1)] * 2)
    with pytest.raises(ValueError, match=r"shape \(3,\)"):
        model.jac([1, 2, 3])


def test_a_bad_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError):
        stosqp.read(tmp_path / "absent.nl")
    (tmp_path / "cut.nl").write_text(CIRCLE_NL[:100])
    with pytest.raises(ValueError, match=r"cut\.nl"):
        stosqp.read(tmp_path / "cut.nl")


def test_a_sif_file_with_a_parameter(data):
    model = stosqp.read(data / "sif" / "LUKVLE1.SIF", N=200)
    result = stosqp.minimize(model)
    assert result.success and result.x.size == 200
    jacobian = model.constraints[0].jac(result.x)
    assert_allclose(model.jac(result.x) + jacobian.T @ result.multipliers, 0, atol=1e-4)
