"""Reads the user's ``constraints`` function into a `Model`, and checks answers by it.

cvxpy compiles the constraints once, to the conic form ``A z + s = b`` with s in a
product of cones. Here z is the marginals x together with any variables that the user or
cvxpy added. From then on they are plain arrays, which can be merged by strata,
rescaled, and given to any solver. Importing this module imports cvxpy.

Source: S. Diamond and S. Boyd, "CVXPY: A Python-embedded modeling language for convex
optimization", Journal of Machine Learning Research 17(83), 2016.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS

from ..._utils.typing import Floats, Ints
from ..tolerances import CHECK, LP
from .cones import Cones
from .model import Model
from .tolerances import ROUNDING

# Random perturbations by which `are_met` measures how far rounding can move each side.
# The largest of this many is seldom far below the typical move.
_SHAKES = 8
_COMPARISONS = cp.constraints.Equality, cp.constraints.Inequality
# The operations that treat all rows alike, and do not grow with their number.
_SYMMETRIC_ATOMS = frozenset(
    {"Equality", "Inequality", "NonNeg", "Zero", "Promote", "broadcast_to"}
    | {"AddExpression", "NegExpression", "DivExpression", "multiply"}
    | {"abs", "max", "maximum", "min", "minimum", "norm_inf", "ptp"}
)


@dataclass(frozen=True)
class UserConstraints:
    """The user's constraints on ``x``, and a model whose first columns are x."""

    x: cp.Variable
    constraints: list[cp.Constraint]
    model: Model

    def are_met(self, marginals: Floats, *, integer: bool) -> bool | None:
        """Return whether marginals meet the constraints, as the user wrote them.

        Only comparisons that have no variable but x can be evaluated. If those hold and
        there are others, the answer is None.

        Each comparison may miss by as much as its sides move when the marginals are
        perturbed by their own error. A fixed tolerance would depend on the scale of the
        user's numbers, and a relative one fails where large terms cancel.
        """
        plain = [
            it
            for it in self.constraints
            if isinstance(it, _COMPARISONS) and all(v is self.x for v in it.variables())
        ]
        share = ROUNDING if integer else 10 * CHECK
        error = share * marginals
        if not integer:
            error += np.minimum(10 * (marginals + LP), CHECK)
        shakes = error * np.random.default_rng(0).uniform(-1, 1, (_SHAKES, len(error)))
        for constraint in plain:
            with np.errstate(all="ignore"):
                shaken = [self._sides(constraint, abs(marginals + it)) for it in shakes]
                sides = self._sides(constraint, marginals)
                moves = abs(np.array(shaken) - sides).max(axis=0)
                room = np.nan_to_num(moves + share * abs(sides), posinf=0).sum(axis=0)
                excess = sides[0] - sides[1]
            if isinstance(constraint, cp.constraints.Equality):
                excess = abs(excess)
            if (excess > room).any():
                return False
        return len(plain) == len(self.constraints) or None

    def _sides(self, constraint: cp.Constraint, marginals: Floats) -> Floats:
        """Return the left and the right side of a comparison at these marginals."""
        self.x.value = marginals
        sides = [side.value for side in constraint.args]
        dense = [it.toarray() if sp.issparse(it) else it for it in sides]
        return np.array(np.broadcast_arrays(*dense))


def treats_rows_alike(function: Callable[..., Any], n: int) -> bool:
    """Return whether the constraints bound every marginal alike, as ``x <= 0.5`` does.

    That is so if they are built only from all of x, single numbers, and operations that
    treat all entries alike. A sum is not among those, since it grows with the pool.
    """
    x = cp.Variable(n, name="x")

    def is_symmetric(part: Any) -> bool:
        if part is x:
            return True
        if not part.args:
            return part.ndim == 0
        known = type(part).__name__ in _SYMMETRIC_ATOMS
        return known and all(map(is_symmetric, part.args))

    return all(map(is_symmetric, _call(function, x)))


def _call(function: Callable[..., Any], x: cp.Variable) -> list[cp.Constraint]:
    """Call the user's function, and return its constraints or say what is wrong."""
    try:
        constraints = function(x)
    except Exception as error:
        raise ValueError(
            f"constraints failed on a cvxpy variable of length {x.size}, one entry for "
            f"each row of values: {type(error).__name__}: {error}. With a pandas "
            "column, write `column.to_numpy() @ x`."
        ) from error
    if not isinstance(constraints, list | tuple) or not all(
        isinstance(it, cp.Constraint | bool | np.bool_) for it in constraints
    ):
        raise ValueError(
            "constraints must return a list of cvxpy constraints, as "
            f"`lambda x: [x[0] + x[1] <= 1]` does; it returned {constraints!r:.200}."
        )
    # A comparison of plain numbers, as with Python's sum of no rows, is a bool.
    return [
        it if isinstance(it, cp.Constraint) else cp.Constant(float(it)) >= 1
        for it in constraints
    ]


def compile_constraints(
    function: Callable[..., Any], n: int, integer: bool
) -> UserConstraints:
    """Call the user's function on n marginals, and compile what it returns.

    Raises `ValueError` for constraints that are not convex, that hold NaN, or that have
    integer variables although ``integer`` is false.
    """
    x = cp.Variable(n, name="x")
    constraints = _call(function, x)
    for position, constraint in enumerate(constraints):
        if not constraint.is_dcp():
            raise ValueError(
                "constraints must be convex by cvxpy's DCP rules, but the one at "
                f"position {position} is not: {constraint!s:.200}. Rewrite it as a "
                "linear one: `x[0] * x[1] == 0` becomes `x[0] + x[1] <= 1` with "
                "integer=True."
            )
    # The objective labels the columns of x, wherever cvxpy puts them.
    problem = cp.Problem(cp.Minimize(np.arange(1.0, n + 1) @ x), constraints)
    for leaf in (*problem.constants(), *problem.parameters()):
        data = leaf.value.data if sp.issparse(leaf.value) else leaf.value
        if data is None or np.isnan(data).any():
            raise ValueError(
                "constraints holds a NaN, or a cvxpy parameter with no value. Fill "
                "in what is missing."
            )
    # cvxpy multiplies infinite bounds by 0 as it looks for bounds of its own.
    with np.errstate(invalid="ignore"):
        model = _read_model(problem.get_problem_data(_Reader(), ignore_dpp=True)[0])
    if model.integer.any() and not integer:
        raise ValueError(
            "constraints has integer variables of its own, so it is not convex. Set "
            "integer=True, or make those variables continuous."
        )
    return UserConstraints(x, constraints, model)


class _Reader(SCS):
    """A solver that is never run. It makes cvxpy compile integers and all cones."""

    MIP_CAPABLE, REQUIRES_CONSTR = True, False
    MI_SUPPORTED_CONSTRAINTS = SCS.SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "READER"


def _read_model(data: dict[str, Any]) -> Model:
    """Turn cvxpy's conic form into a model whose first columns are x.

    The columns of x are known by their costs, which `compile_constraints` set to 1 to
    n.
    """
    rows, limits, sizes = sp.csr_array(data["A"]), data["b"], data["dims"]
    if not np.isfinite(rows.data).all():
        raise ValueError("constraints multiplies by infinity. Use finite numbers.")
    model, labels, z = Model(), data["c"], data["param_prob"].x
    order = np.argsort(np.where(labels > 0, labels, np.inf), kind="stable")
    columns = model.add_columns(len(labels))[np.argsort(order)]  # x comes first
    flags = columns[np.ravel(z.boolean_idx).astype(np.intp)]
    integers = columns[np.ravel(z.integer_idx).astype(np.intp)]
    model.lower[flags], model.upper[flags] = 0, 1
    model.integer[flags] = model.integer[integers] = True

    # cvxpy lists the equations first, then the inequalities, and then the cones.
    linear = sizes.zero + sizes.nonneg
    lower = np.where(np.arange(linear) < sizes.zero, limits[:linear], -np.inf)
    model.add_rows((rows[:linear], columns), lower=lower, upper=limits[:linear])
    if linear < len(limits):
        _add_cones(model, columns, rows[linear:], limits[linear:], sizes)
    return model


def _add_cones(
    model: Model, columns: Ints, rows: sp.csr_array, limits: Floats, sizes: Any
) -> None:
    """Add a column for each entry of ``limits - rows @ z``, and put those in cones.

    ``sizes`` is cvxpy's list of the cones, in the order of the rows. With a column for
    each entry, the cones are free of coefficients, and all scaling is done on linear
    rows.
    """
    cones = [("soc", size, 0.5) for size in sizes.soc]
    cones += [("psd", side * (side + 1) // 2, 0.5) for side in sizes.psd]
    cones += [("exp", 3, 0.5)] * sizes.exp + [("power", 3, it) for it in sizes.p3d]
    kinds, widths, powers = map(np.array, zip(*cones, strict=True))

    # cvxpy writes |w|**2 <= u v as |(u - v, 2 w)| <= u + v. Separate u from v again,
    # so that each can have its own scale. In a plain |w| <= t, both are t.
    starts, plain = np.cumsum(widths) - widths, kinds == "soc"
    wide = np.flatnonzero(plain & (widths > 1))
    plain[wide] = abs(rows[starts[wide]] * rows[starts[wide] + 1]).sum(axis=1) == 0
    turned = starts[(kinds == "soc") & ~plain]
    turn = sp.eye_array(len(limits), format="lil")
    turn[turned, turned + 1] = turn[turned + 1, turned] = 1
    turn[turned + 1, turned + 1] = -1
    turn = turn.tocsr()[np.sort(np.append(np.arange(len(limits)), starts[plain]))]

    widths += plain
    starts, entries = np.cumsum(widths) - widths, model.add_columns(widths.sum())
    terms = (turn @ rows, columns), (sp.eye_array(len(entries)), entries)
    model.add_rows(*terms, lower=turn @ limits, upper=turn @ limits)
    # Cones of one kind and size go in one batch, to be handled as one array.
    for kind, width in dict.fromkeys(zip(kinds, widths, strict=True)):
        alike = (kinds == kind) & (widths == width)
        members = entries[starts[alike, None] + np.arange(width)]
        model.cones.append(Cones(kind, members, powers[alike]))


def restate(constraints: Model, fixed: Floats, samples: Ints, counts: Floats) -> Model:
    """Turn constraints on all rows into ones on the amounts taken from each stratum.

    ``samples`` has the position of one row of each stratum. ``fixed`` is 1 for the rows
    that must be in, whose part moves into the bounds.
    """
    model, own = Model(), np.arange(len(fixed), len(constraints.lower))
    amounts = model.add_columns(len(counts), 0, counts)
    bounds = constraints.lower[own], constraints.upper[own]
    extra = model.add_columns(len(own), *bounds, integer=constraints.integer[own])
    used = constraints.matrix[:, : len(fixed)] @ fixed
    model.add_rows(
        (constraints.matrix[:, samples], amounts),
        (constraints.matrix[:, own], extra),
        lower=constraints.row_lower - used,
        upper=constraints.row_upper - used,
    )
    shift = len(counts) - len(fixed)
    model.cones = [replace(it, columns=it.columns + shift) for it in constraints.cones]
    return model
