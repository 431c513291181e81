"""Times a simulator that sleeps 20 ms a run, with 6 variables and 4,000 runs, alone and on workers.

usage: workers.py [--workers 16]

The time includes starting the processes. Since a run sleeps, the machine needs no core for each.
"""

import argparse
import time
from typing import Any

import numpy as np

import stosqp


def simulate(x: Any, rng: np.random.Generator, size: int) -> float:
    time.sleep(0.02 * size)
    return np.mean(np.sum((x - rng.normal(1, 1, (size, x.size))) ** 2, axis=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=16)
    run, seconds, answers = stosqp.Expectation(simulate, max_batch=1), [], []
    for workers in (1, parser.parse_args().workers):
        began = time.monotonic()
        answers.append(stosqp.minimize(run, np.zeros(6), max_samples=4000, workers=workers).x)
        seconds.append(time.monotonic() - began)
        print(f"workers={workers}: {seconds[-1]:.1f} s", flush=True)
    print(f"{seconds[0] / seconds[1]:.1f} times faster; same answer: {np.array_equal(*answers)}")


if __name__ == "__main__":
    main()
