"""Leximax under caps on sets of rows, by LPs with a column for each stratum.

    maximise t   subject to   u[j] >= t        for each open group j
                              u[j] >= pin[j]   for each pinned group
                              x @ loads <= room,   sum(x) = k,   0 <= x <= sizes

A group with a positive dual is pinned. A last LP keeps the pins, and takes as few rows
as it can beyond those ``preferred``: each stratum has a second column for these.
"""

import numpy as np
import scipy.sparse as sp

from .._utils.monitor import Monitor
from .._utils.typing import Floats, Ints, Matrix
from . import tolerances as tol
from .highs import Program
from .problem import Problem

_TOLERANCE = 1e-8
_GIVE = 1e-7  # the share by which a pin stands below its level, to stay feasible


def solve_capped(
    values: Matrix,
    sizes: Floats,
    preferred: Floats,
    loads: Matrix,
    room: Ints,
    problem: Problem,
) -> Floats:
    """Return how many rows each stratum gives. The caps must leave room for k."""
    (n, m), scale = values.shape, values.max() or 1.0
    baseline = problem.baseline / scale
    program = Program(Monitor(), tolerance=_TOLERANCE)
    groups = program.add_rows(np.empty((m, 0)), -baseline, np.inf)
    program.add_rows(np.empty((1, 0)), problem.k, problem.k)
    program.add_rows(np.empty((len(room), 0)), -np.inf, room)
    entries = sp.hstack([values / scale, np.ones((n, 1)), loads], format="csr")
    program.add_columns(entries, 0.0, preferred)
    beyond = program.add_columns(entries, 0.0, np.maximum(sizes - preferred, 0))

    is_open, method = np.ones(m, dtype=bool), "interior"
    while is_open.any():  # each t is the rise above the levels before it
        t = program.add_columns(-1.0 * is_open[None], 0.0, np.inf, gain=1.0)
        optimum = program.solve(method)
        force = np.where(is_open, optimum.duals[groups], -np.inf)
        stopped = force >= min(tol.BINDING, force.max())
        level = optimum.point[-1] * (1 - _GIVE)
        program.bound_columns(t, level, level)
        is_open, method = is_open & ~stopped, "primal"
    program.set_objective(beyond, -1.0)
    return program.solve("primal").point[: 2 * n].reshape(2, n).sum(axis=0)
