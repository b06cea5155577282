"""The tests run in several processes, so each keeps BLAS to one thread."""

import os
import signal

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")
# A shell's background job ignores Ctrl-C, and the tests of it would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def rng():
    import numpy as np  # only once the threads are set

    return np.random.default_rng(0)
