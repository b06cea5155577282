"""Pools on Dask. Tests use the plain scheduler unless they start a cluster."""

import dask
import dask.array as da
import numpy as np
import pytest


@pytest.fixture(autouse=True)
def _plain_scheduler():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="session")
def make_values():
    def make_values(kind, n=6000, m=4, seed=0):
        uniform = np.random.default_rng(seed).random((n, m))
        if kind == "memberships":
            return uniform < np.geomspace(0.5, 0.02, m)
        if kind == "ratings":
            return np.floor(uniform**2 * 12)
        skewed = uniform ** np.linspace(1, 6, m) * np.linspace(1, 0.5, m)
        if kind == "half repeats":
            skewed[::2] = skewed[::2].round()
        return skewed

    return make_values


@pytest.fixture
def lazy_values():
    """Return 40,000 x 3 values that no graph holds, and a list of their reads."""
    reads = []

    def read(chunk):
        reads.append(len(chunk))
        return chunk ** np.array([1, 2, 4])

    values = da.random.default_rng(0).random((40_000, 3), chunks=(10_000, 3))
    return values.map_blocks(read, meta=np.empty((0, 0)), name="counted"), reads
