"""Workers change the time that a run takes, and nothing else."""

import os
import pickle
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, rosen

import stosqp

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def problems():
    """Lambdas, which travel by value."""
    data = np.random.default_rng(0).normal(size=(300, 2))
    run = stosqp.Expectation(
        lambda x, rng, size: [
            np.mean((x - (d := rng.normal(1, 1, (size, 2)))) ** 2),
            d.mean(0) @ x,
        ],
        max_batch=16,
    )
    disc = NonlinearConstraint(lambda x: x @ x, 0, 1)
    return {
        "exact": {"fun": lambda x, a: rosen(a * x), "args": 2, "constraints": disc},
        "rows": {"fun": stosqp.Mean(lambda x, i: np.mean((x - data[i]) ** 4), 300, max_batch=50)},
        "statistic": {
            "fun": stosqp.Statistic(lambda x, i: np.std(data[i] @ x - data[i, 0] ** 3), 300)
        },
        "shared": {
            "fun": run[0],
            "constraints": NonlinearConstraint(run[1], -np.inf, 1),
            "max_samples": 3000,
            "standard_errors": True,
        },
    }


@pytest.mark.parametrize("name", problems())
def test_the_answer_does_not_depend_on_the_workers(name):
    waves = []

    def backwards(function, jobs):
        waves.append(len(jobs))
        return [function(job) for job in jobs[::-1]][::-1]

    alone = stosqp.minimize(x0=[0.1, 0.2], **problems()[name])
    with ThreadPoolExecutor(3) as threads:
        for workers in (2, threads.map, backwards):
            spread = stosqp.minimize(x0=[0.1, 0.2], **problems()[name], workers=workers)
            assert np.array_equal(spread.x, alone.x) and spread.fun == alone.fun
            assert (spread.counts, spread.nfev) == (alone.counts, alone.nfev)
    assert max(waves) >= 2


def test_an_exception_comes_back_as_itself():
    class Jam(Exception):
        def __init__(self, machine, hour):
            super().__init__(f"machine {machine} jammed")
            self.hour = hour

    def simulate(x, home):
        if os.getpid() != home:
            raise Jam(3, hour=7)
        return x @ x

    with pytest.raises(Jam, match="machine 3") as caught:
        stosqp.minimize(simulate, np.ones(4), args=os.getpid(), workers=2)
    assert caught.value.hour == 7 and "in simulate" in str(caught.value.__cause__)


def test_a_lost_worker_gives_an_error_and_loses_no_checkpoint(tmp_path):
    def simulate(x, home, edge):
        if os.getpid() != home and x[0] > edge:
            os._exit(1)
        return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    def solve(edge, **options):
        return stosqp.minimize(simulate, [-1.2, 1], args=(os.getpid(), edge), **options)

    saved = {"checkpoint": tmp_path / "run", "resume": True, "checkpoint_every": 0}
    with pytest.raises(RuntimeError, match="terminated"):
        solve(0, workers=2, **saved)
    seen = []
    resumed, whole = solve(np.inf, callback=seen.append, **saved), solve(np.inf)
    assert np.array_equal(resumed.x, whole.x) and len(seen) < whole.nit - 3


@on_linux
def test_ctrl_c_leaves_no_process_behind(in_new_python, tmp_path):
    in_new_python(f"""
        import os, pathlib, signal, time
        import numpy as np, pytest, stosqp

        signal.signal(signal.SIGINT, signal.default_int_handler)
        home, folder = os.getpid(), pathlib.Path("{tmp_path}")

        def simulate(x):
            if os.getpid() != home:
                (folder / str(os.getpid())).touch()
                try:
                    (folder / "trigger").unlink()  # Only the first worker finds it.
                    os.kill(home, signal.SIGINT)
                finally:
                    time.sleep(1000)
            return x @ x

        (folder / "trigger").touch()
        with pytest.raises(KeyboardInterrupt):
            stosqp.minimize(simulate, np.ones(8), workers=2)
        workers = [each.name for each in folder.glob("[0-9]*")]
        assert workers and not any(os.path.exists(f"/proc/{{pid}}") for pid in workers)
    """)


def test_bad_workers_are_refused():
    with pytest.raises(ValueError, match="workers"):
        stosqp.minimize(rosen, [0, 0], workers=0)
    with pytest.raises(TypeError, match="map-like"):
        stosqp.minimize(rosen, [0, 0], workers="all")
    with pytest.raises(ValueError, match="0 results"):
        stosqp.minimize(rosen, np.zeros(5), workers=lambda function, jobs: [])


# Its simulator leaves a file each time that it is unpickled, and one for each process that runs it.
ON_A_CLUSTER = """
    import os, pathlib, uuid
    import numpy as np, stosqp

    class Simulator:
        def __init__(self):
            self.folder = pathlib.Path.cwd()

        def __setstate__(self, state):
            vars(self).update(state)
            (self.folder / f"copy {uuid.uuid4()}").touch()

        def __call__(self, x, rng, size):
            (self.folder / f"process {os.getpid()}").touch()
            return np.mean((x - rng.normal(1, 1, (size, 2))) ** 2)

    def check(workers):
        run = stosqp.Expectation(Simulator(), max_batch=1)
        results = [stosqp.minimize(run, [0, 0], max_samples=200, workers=w) for w in (1, workers)]
        assert np.array_equal(results[0].x, results[1].x)
        copies, processes = (len(list(pathlib.Path().glob(k))) for k in ("copy *", "process *"))
        assert 1 <= copies == processes - 1 <= 2, (copies, processes)
"""


def on_a_cluster(folder, launcher, main):
    script = textwrap.dedent(ON_A_CLUSTER) + 'if __name__ == "__main__":' + main
    (folder / "study.py").write_text(script)
    done = subprocess.run(
        [*launcher, "study.py"], cwd=folder, capture_output=True, timeout=300, check=False
    )
    assert done.returncode == 0, done.stderr.decode()


def test_dask(tmp_path):
    pytest.importorskip("distributed")
    main = """
        from distributed import Client, LocalCluster

        shape = {"n_workers": 2, "threads_per_worker": 1}
        with LocalCluster(host="127.0.0.1", dashboard_address=None, **shape) as cluster:
            with Client(cluster) as client:
                check(client.map)
    """
    on_a_cluster(tmp_path, [sys.executable], main)


def test_mpi(tmp_path):
    pytest.importorskip("mpi4py")
    # The launcher of the package mpich that starts ranks on this machine alone.
    launcher = Path(sys.executable).with_name("mpiexec.gforker")
    if not launcher.exists():
        pytest.skip("needs the package mpich")
    main = """
        from mpi4py.futures import MPIPoolExecutor

        with MPIPoolExecutor() as pool:
            check(pool.map)
    """
    on_a_cluster(tmp_path, [launcher, "-n", "3", sys.executable, "-m", "mpi4py.futures"], main)


def test_a_result_can_be_pickled():
    result = stosqp.minimize(x0=[0.1, 0.2], **problems()["shared"])
    again = pickle.loads(pickle.dumps(result))
    assert repr(again) == repr(result) and np.array_equal(again.covariance, result.covariance)
