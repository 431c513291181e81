"""Threads, signals, forks and the host's BLAS."""

import gc
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

import stosqp

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def solve(seed):
    x0 = np.random.default_rng(seed).uniform(0.5, 1.5, 30)
    return stosqp.minimize(rosen, x0, jac=rosen_der).x


def test_threads_give_the_same_bits():
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(solve, range(8))), list(map(solve, range(8))))


def test_a_solver_passes_between_threads():
    solver = stosqp.Solver(rosen, [-1.2, 1])
    while not solver.done:
        with ThreadPoolExecutor(1) as pool:
            pool.submit(solver.step).result()
    assert np.array_equal(solver.result().x, stosqp.minimize(rosen, [-1.2, 1]).x)


def test_solves_nest():
    def inner_minimum(x):
        return stosqp.minimize(lambda y: (y[0] - x[0]) ** 2 + (y[0] - 2) ** 2, [0], tol=1e-9).fun

    assert_allclose(stosqp.minimize(inner_minimum, [0]).x, 2, atol=1e-4)


def test_a_solver_in_a_cycle_is_collected():
    class Owner:
        def fun(self, x):
            return rosen(x)

    owner = Owner()
    owner.solver = stosqp.Solver(owner.fun, [0, 0])
    gone = weakref.ref(owner)
    del owner
    gc.collect()
    assert gone() is None


@on_linux
def test_ctrl_c_ends_a_step_that_calls_no_python(in_new_python):
    # The timer's thread can only run if the step has released the GIL.
    in_new_python("""
        import os, signal, threading
        import numpy as np, stosqp
        from scipy.linalg import hilbert
        from scipy.optimize import LinearConstraint

        signal.signal(signal.SIGINT, signal.default_int_handler)
        hessian = hilbert(40) + 1e-9 * np.eye(40)
        solver = stosqp.Solver(
            lambda x: x @ hessian @ x / 2 + np.cos(np.arange(40)) @ x,
            np.ones(40),
            jac=lambda x: hessian @ x + np.cos(np.arange(40)),
            hess=lambda x: hessian,
            constraints=LinearConstraint(np.ones(40), 0, 0),
            options={"method": "adasketch-rk", "inner_cap": 10**15},
        )
        threading.Timer(1.0, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            solver.run()
        except KeyboardInterrupt:
            result = solver.result()
        assert result.outcome == "interrupted" and result.counts["inner_iterations"] > 1000, result
        assert stosqp.minimize(lambda x: x @ x, [1.0]).success
    """)


@on_linux
def test_ctrl_c_ends_the_reading_of_a_file(in_new_python, tmp_path):
    in_new_python(f"""
        import os, signal, threading, stosqp

        signal.signal(signal.SIGINT, signal.default_int_handler)
        os.mkfifo(path := "{tmp_path}/never written.nl")
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            stosqp.read(path)
        except KeyboardInterrupt:
            raise SystemExit(0)
        raise SystemExit(1)
    """)


@on_linux
def test_the_hosts_blas_is_neither_changed_nor_used(in_new_python):
    pytest.importorskip("threadpoolctl")
    in_new_python("""
        import ctypes, subprocess
        import numpy as np, scipy.optimize, threadpoolctl

        def threads():
            return {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

        threadpoolctl.threadpool_limits(2)
        before, seen = threads(), []
        import stosqp
        loaded = threads()
        result = stosqp.minimize(
            scipy.optimize.rosen, np.full(60, 0.9), hess=scipy.optimize.rosen_hess,
            callback=lambda x: seen.append(threads()),
        )
        assert result.counts["factorizations"] > 0
        assert before.items() < loaded.items() and all(each == loaded for each in [*seen, threads()])
        assert not hasattr(ctypes.CDLL(None), "scipy_dpotrf_")
        # A routine without a forwarder would be linked to the system's library.
        assert "blas" not in subprocess.getoutput(f"ldd '{stosqp._native.__file__}'")
    """)


@on_linux
def test_memory_that_is_refused_raises(in_new_python):
    in_new_python("""
        import resource, numpy as np, stosqp
        from scipy.optimize import LinearConstraint

        n = 4000
        hessian, row = np.eye(n), LinearConstraint(np.ones(n), 1, 1)
        solver = stosqp.Solver(
            lambda x: x @ x, np.ones(n), jac=lambda x: 2 * x, hess=lambda x: hessian, constraints=row
        )
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + (112 << 20), -1))
        try:
            solver.run()
        except MemoryError as error:
            assert "the solver was refused" in str(error), error
        else:
            raise SystemExit(1)
        assert stosqp.minimize(lambda x: x @ x, [1.0]).success
    """)
