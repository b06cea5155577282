"""Clocks and scales."""

import multiprocessing
import os
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from statistics import median
from subprocess import PIPE, Popen
from time import perf_counter

import numpy as np

from sklearn_leximax import LeximaxSelector

# It says when it has started, and stops when its input is closed.
_SPIN = """
import select, sys
print(flush=True)
while not select.select([sys.stdin], [], [], 0)[0]:
    sum(range(100_000))
"""


def timed(work, runs=9):
    """Return the median time of the runs that fit in five seconds, and a result."""
    times = []
    while len(times) < runs and sum(times) < 5:
        start = perf_counter()
        result = work()
        times.append(perf_counter() - start)
    return median(times), result


def alone(function, *arguments):
    """Call a function in a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()


@contextmanager
def busy_cores():
    """Keep every core busy with another program, which ends when this one does."""
    with ExitStack() as programs:
        for _ in range(os.cpu_count()):
            program = Popen([sys.executable, "-c", _SPIN], stdin=PIPE, stdout=PIPE)
            programs.enter_context(program).stdout.readline()
        yield


def fit_cost(make, n, m, selector):
    """Return the seconds and the extra peak bytes of a fit, and the input's bytes.

    Run it `alone`: the peak is that of the whole process, HiGHS included.
    """
    rng = np.random.default_rng(0)
    LeximaxSelector().fit(make(100, m, rng))  # loads what a first fit loads
    values = make(n, m, rng)
    before = peak_bytes()
    selector.fit(values)
    extra = peak_bytes() - before
    return timed(lambda: selector.fit(values))[0], extra, values.nbytes


def peak_bytes():
    """Return this process's peak resident memory."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024
