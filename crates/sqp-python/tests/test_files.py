"""A run's files: stored work is never destroyed, nor taken for another problem's."""

import os
import sys

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen

import stosqp
from examples import Regression

START = [-1.2, 1]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved_iteration(path):
    return stosqp.Solver(rosen, START, resume=path).state.nit


def test_every_run_that_was_not_resumed_is_kept():
    for steps in (3, 4, 5, 6):
        stosqp.minimize(rosen, START, maxiter=steps, checkpoint="run")
    assert sorted(os.listdir()) == ["run", "run.old", "run.old.1", "run.old.2"]
    assert [saved_iteration(name) for name in sorted(os.listdir())] == [6, 5, 3, 4]


def test_what_is_zero_at_the_start_is_still_part_of_the_problem():
    data = Regression(5000)

    def solve(ridge, row):
        loss = stosqp.Mean(
            lambda x, index: data.fun(x, index) + ridge * x @ x,
            data.rows,
            lambda x, index: data.jac(x, index) + 2 * ridge * x,
        )
        constraint = LinearConstraint(row, -100, 100)
        return stosqp.minimize(
            loss, np.zeros(4), constraints=constraint, checkpoint="run", resume=True
        )

    solve(1e-4, [1, 1, 0, 0])
    with pytest.raises(ValueError, match="another objective"):
        solve(2e-4, [1, 1, 0, 0])
    with pytest.raises(ValueError, match="other constraints"):
        solve(1e-4, [1, 0, 1, 0])
    assert solve(1e-4, [1, 1, 0, 0]).success


@pytest.mark.parametrize("option", ["checkpoint", "trace", "plot"])
def test_a_second_run_on_the_same_file_is_refused_at_its_start(option):
    def second(_):
        with pytest.raises(BlockingIOError, match="another run is writing it"):
            stosqp.minimize(pytest.fail, START, options={option: "./file"})

    assert stosqp.minimize(rosen, START, callback=second, options={option: "file"}).success
    assert os.listdir() == ["file"]


def test_a_solver_that_stands_gives_way_and_can_go_on():
    first = stosqp.Solver(rosen, START, checkpoint="run", checkpoint_every=0)
    assert first.step() and first.step()
    assert stosqp.minimize(rosen, START, checkpoint="run", resume=True, maxiter=9).nit == 9
    assert first.run().success
    assert saved_iteration("run.old") == 9


def test_a_path_means_what_it_meant_at_the_call(tmp_path):
    os.mkdir(other := tmp_path / "other")
    files = {"checkpoint": "run", "trace": "run.csv", "plot": "run.svg"}
    stosqp.minimize(lambda x: os.chdir(other) or rosen(x), START, maxiter=5, options=files)
    assert not os.listdir(other) and saved_iteration(tmp_path / "run") == 5


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the size of files")
def test_a_failed_save_still_hands_over_the_result(in_new_python):
    in_new_python("""
        import resource, pytest, stosqp
        from scipy.optimize import rosen

        def solve(every):
            resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
            fill = lambda x: resource.setrlimit(resource.RLIMIT_FSIZE, (200, -1))
            return stosqp.minimize(rosen, [-1.2, 1], callback=fill, checkpoint="run", checkpoint_every=every)

        with pytest.warns(RuntimeWarning, match="cannot write"):
            result = solve(1e9)
        assert result.success and "cannot write" in result.notes[-1]
        with pytest.raises(OSError, match="cannot write") as caught:
            solve(0)
        assert caught.value.result.nit == 2
        assert stosqp.Solver(rosen, [-1.2, 1], resume="run").state.nit == 1
    """)


def test_the_trace_and_the_plot_end_with_the_result():
    result = stosqp.minimize(rosen, START, trace="run.csv", plot="run.svg")
    rows = np.genfromtxt("run.csv", delimiter=",", names=True)
    assert np.array_equal(rows["iteration"], np.arange(result.nit + 1))
    assert (rows["objective"][0], rows["objective"][-1]) == (rosen(START), result.fun)
    with open("run.svg", encoding="utf-8") as plot:
        assert "auto, converged" in plot.read()


def test_a_run_that_raises_keeps_its_trace_and_frees_its_files():
    iterates = []

    def failing(x):
        return rosen(x) if len(iterates) < 3 else 1 / 0

    with pytest.raises(ZeroDivisionError):
        stosqp.minimize(failing, START, callback=iterates.append, trace="run.csv")
    assert os.listdir() == ["run.csv"] and len(np.genfromtxt("run.csv", delimiter=",")) > 3
