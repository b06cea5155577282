"""Many random problems of every kind and mode, checked against plain solvers.

    python benchmarks/soak.py [--problems 10000] [--first 0] [--jobs -1] [--family NAME]

A problem's number is its seed. The exit status is 1 after any wrong answer, error or
stall. The method is in docs/accuracy.rst.
"""

import argparse
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from itertools import count, islice
from pathlib import Path
from time import process_time
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from sklearn.utils.parallel import Parallel, delayed

from sklearn_leximax import LeximaxSelector

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import reference

STALL = 60  # seconds
MODES = ("exact", "elementwise", "tradeoff", "significant")

# Pools on which a plain series of LPs is itself unreliable past the first level.
HARD = {
    "tiny values": lambda n, m, rng: reference.make_pool("skewed", n, m, rng),
    "heavy tails": lambda n, m, rng: rng.lognormal(0, 3, (n, m)),
    "sizes from 2e-7 to 9": lambda n, m, rng: (
        rng.random((n, m))
        * (rng.random((n, m)) < rng.choice([0.4, 1]))
        * rng.permutation(np.geomspace(2e-7, 9, m))
    ),
    "near ties": lambda n, m, rng: (
        rng.integers(1, 3, (n, m))
        + rng.integers(0, 3, (n, m)) / 10 ** rng.integers(6, 14)
    ),
    "sorted by group": lambda n, m, rng: (
        np.eye(m)[np.sort(rng.integers(m, size=n))]
        * rng.random((n, 1))
        * rng.choice([1, 1e-6], m)
    ),
}
PLAIN = {
    **{
        kind: lambda n, m, rng, kind=kind: reference.make_pool(kind, n, m, rng).round(4)
        for kind in reference.KINDS
    },
    "90% ones": lambda n, m, rng: 1.0 * (rng.random((n, m)) < 0.9),
    "sparse": lambda n, m, rng: (
        rng.random((n, m)).round(4) * (rng.random((n, m)) < 0.15)
    ),
    "repeated columns": lambda n, m, rng: rng.random((n, m))[
        :, rng.integers(m, size=m)
    ],
    "constant sum": lambda n, m, rng: rng.multinomial(20, np.ones(m) / m, n) / 20,
}
SIZES = {kind: make for kind, make in HARD.items() if kind != "near ties"} | {
    "random units": lambda n, m, rng: (
        PLAIN[rng.choice(list(PLAIN))](n, m, rng) * 10.0 ** rng.integers(-6, 7, m)
    ),
    "sparse, random units": lambda n, m, rng: (
        PLAIN["memberships"](n, m, rng) * 10.0 ** rng.integers(-6, 7, m)
    ),
}
# Convex measures of marginals x, given positive weights w. The unit of w does not
# change which of two points measures more.
MEASURES = {
    "budget": lambda x, w: w[0] @ x,
    "largest": lambda x, w: cp.max(w @ x),
    "distance": lambda x, w: cp.norm1((w - w.mean()) @ x),
    "norm": lambda x, w: cp.norm(w @ x),
    "norm of all": lambda x, w: w.mean() * cp.norm(x),
    "3-norm": lambda x, w: cp.pnorm(w @ x, 3),
    "squares": lambda x, w: cp.sum_squares((w - w.mean()) @ x),
    "each square": lambda x, w: cp.sum(cp.square(cp.multiply(w[0], x))),
    "quadratic": lambda x, w: cp.quad_form(x, cp.psd_wrap(w.T @ w)),
    "root": lambda x, w: -cp.sum(cp.sqrt(w @ x)),
    "inverse": lambda x, w: cp.inv_pos(w[0] @ x),
    "geometric mean": lambda x, w: -cp.geo_mean(w @ x),
    "logarithm": lambda x, w: -cp.sum(cp.log(w @ x)),
    "entropy": lambda x, w: -w.mean() * cp.sum(cp.entr(x)),
    "divergence": lambda x, w: cp.sum(cp.rel_entr(w @ x, w.mean(axis=1))),
    "exponential": lambda x, w: w.mean() * cp.exp(w[0] @ x / w[0].sum()),
    "eigenvalue": lambda x, w: cp.lambda_max(w @ cp.diag(x) @ w.T),
}
# Each family's share of the problems, its ranges of rows and groups, and its pools.
FAMILIES = {
    "all subsets": (0.45, (1, 60), (1, 7), PLAIN),
    "cvxpy": (0.03, (2, 30), (1, 5), PLAIN),
    "integer": (0.04, (2, 11), (1, 5), PLAIN),
    "integer, hard": (0.02, (2, 11), (1, 5), SIZES),
    "integer, budget": (0.02, (4, 11), (1, 5), PLAIN),
    "integer, convex": (0.02, (4, 11), (1, 5), PLAIN),
    "convex": (0.04, (4, 40), (1, 5), PLAIN),
    "strict": (0.03, (2, 20), (2, 4), PLAIN),
    "hard numbers": (0.25, (1, 200), (1, 13), HARD),
    "many groups": (0.04, (5, 300), (13, 40), PLAIN),
    "many rows": (0.06, (2000, 8000), (1, 13), PLAIN | HARD),
}


class Limit(NamedTuple):
    """Constraints, and for the reference a test of a cohort or an excess of x."""

    name: str
    constraints: Callable | None
    plain: Callable | None


def pick_family(rng):
    return str(rng.choice(list(FAMILIES), p=[row[0] for row in FAMILIES.values()]))


def make_problem(rng):
    family = pick_family(rng)
    _, rows, groups, pools = FAMILIES[family]
    kind, n, m = (
        str(rng.choice(list(pools))),
        rng.integers(*rows),
        rng.integers(*groups),
    )
    values = pools[kind](n, m, rng)
    integer = family.startswith("integer")
    modes = [*MODES, "strict-significant"] if integer else MODES
    mode = "strict-significant" if family == "strict" else str(rng.choice(modes))
    slacks = [1e-3, 0.02, 0.1, 0.5] + [1e-8, 1e-5] * (pools is not PLAIN)
    epsilon = rng.choice(slacks) * (mode != "exact")
    if mode in MODES[2:] and not integer and rng.random() < 0.3:
        epsilon = epsilon * rng.integers(2, size=m)
    rule = {
        "k": max(int(n * rng.random() ** rng.choice([1, 3]) + 0.5), 1),
        "mode": mode,
        "epsilon": epsilon,
        "epsilon_scale": str(rng.choice(["absolute", "relative"])),
    }
    baseline = rng.random(m) * rule["k"] * values.mean(axis=0) * (rng.random() < 0.3)
    return family, kind, values, rule, baseline


def make_budget(n, k, rng):
    """Return a rule on whole costs of any size, which cohorts just meet or miss."""
    large = 10 ** rng.integers(3, 13) * rng.integers(3, size=n)
    cost = large * (rng.random(n) < rng.choice([0.2, 1])) + rng.integers(9, size=n)
    least, _, most = sorted(rng.permutation(cost)[:k].sum() for _ in range(3))
    limit, own = max(least, most - rng.integers(2)), cp.Variable()
    name, lower, upper, constraints = [
        ("at most", 0, limit, lambda x: [cost @ x <= limit]),
        ("own", 0, limit, lambda x: [cost @ x <= own, own <= limit]),
        ("exactly", least, least, lambda x: [cost @ x == least]),
        ("at least", limit, np.inf, lambda x: [cost @ x >= limit]),
        ("within", least - 2, least + 2, lambda x: [cp.abs(cost @ x - least) <= 2]),
    ][rng.integers(5)]
    return Limit(f"{name} {cost}", constraints, lambda x: lower <= cost @ x <= upper)


def make_convex(n, k, rng, *, integer):
    """Return a bound on a measure in random units. For cohorts, it is a near miss."""
    name, unit = str(rng.choice(list(MEASURES))), 10 ** rng.uniform(-8, 8)
    measure, weights = MEASURES[name], 0.1 + rng.random((rng.integers(2, 4), n))
    weights[1] *= rng.choice([1, 1, 1e-2, 1e-6])
    points = [1.0 * (rng.permutation(n) < k) for _ in range(3)]
    if not integer:
        points = [0.7 * k / n + 0.3 * cohort for cohort in points]

    def value(x, unit=unit):
        return float(measure(cp.Constant(1.0 * x), unit * weights).value)

    least, edge, most = sorted(points, key=value)
    miss = rng.choice([0, 1e-10, 1e-7]) * abs(value(edge))
    limit = max(value(least), value(edge) - miss) if integer else value(most)

    def plain(x):
        if integer:
            return value(x) <= limit + 1e-14 * abs(limit)
        return measure(x, weights) - value(most, 1)

    return Limit(
        f"{name} in {unit:.0e}", lambda x: [measure(x, unit * weights) <= limit], plain
    )


def make_limit(family, n, k, rng):
    if "budget" in family:
        return make_budget(n, k, rng)
    if "convex" in family:
        return make_convex(n, k, rng, integer="integer" in family)
    return Limit("", None, None)


def check(family, values, rule, baseline, plain, selector):
    x, k, mode, epsilon = selector.marginals_, rule["k"], rule["mode"], rule["epsilon"]
    relative = rule["epsilon_scale"] == "relative"
    assert 0 <= x.min() <= x.max() <= 1
    assert_allclose(x.sum(), k, rtol=1e-6)
    assert len(set(selector.sample_exact_k())) == k
    utilities = baseline + x @ values
    ranked = np.sort(utilities)
    if family.startswith("integer"):
        _, best = reference.brute_force(
            values, k, mode, epsilon, relative=relative, baseline=baseline, allows=plain
        )
        assert plain is None or plain(x)
        assert selector.gap_ == 0
        assert np.isclose(best, ranked, rtol=1e-6, atol=0).all(axis=1).any(), (
            ranked,
            best[:2],
        )
    elif family == "convex":
        check_convex(values, rule, baseline, plain, selector)
    elif family == "strict":
        floors, total = reference.every_order(
            values, k, epsilon, relative=relative, baseline=baseline
        )
        assert_allclose([*selector.floors_, ranked.sum()], [*floors, total], atol=1e-5)
        assert (ranked >= np.array(floors) - 1e-5).all()
    elif family in ("all subsets", "cvxpy"):
        floors, rows, bounds = reference.solve_floors(values, **rule, baseline=baseline)
        assert_allclose(selector.floors_, floors, atol=1e-5)
        assert (rows @ x >= bounds - 1e-6).all()
        if family == "cvxpy":
            # The tangent needs the logarithms of tiny marginals, which cvxpy's lack.
            default = LeximaxSelector(**rule).fit(values, baseline=baseline).marginals_
            assert_allclose(x, default, atol=1e-5)
            x = default
        assert reference.entropy_room(x, rows, bounds, k) < 1e-3
    else:
        reached = utilities if mode in MODES[:2] else np.cumsum(ranked)
        assert (
            reached >= selector.floors_ * (1 - 1e-6) - 1e-12 * k * values.max()
        ).all()
        least, slack = first_level(values, k, baseline), np.ravel(epsilon)[0]
        slack *= not (mode == "significant" and len(ranked) == 1)
        assert ranked[0] >= least * (1 - 1e-5) - slack * (least if relative else 1)


def check_convex(values, rule, baseline, plain, selector):
    """Check each level by one cvxpy program, with the fit's floors before it."""
    x = cp.Variable(len(values))
    utilities, excess = baseline + x @ values, plain(x)
    x.value = selector.marginals_
    assert excess.value <= 1e-6 * max(abs(excess.args[1].value), 1)
    rules = [x >= 0, x <= 1, cp.sum(x) == rule["k"], excess <= 0]
    slacks = np.full(values.shape[1], rule["epsilon"])
    slacks[-1] *= rule["mode"] != "significant"
    by_group = rule["mode"] in MODES[:2]
    floors = np.sort(selector.floors_)
    for level, (floor, slack) in enumerate(zip(floors, slacks, strict=True)):
        smallest = (
            cp.sum_smallest(utilities, level + 1)
            if level + 1 < len(floors)
            else cp.sum(utilities)
        )
        problem = cp.Problem(cp.Maximize(smallest), rules)
        try:
            with warnings.catch_warnings(action="ignore"):
                best = problem.solve(cp.CLARABEL)
        except cp.SolverError:
            best = None
        if problem.status != cp.OPTIMAL:
            raise ArithmeticError("the reference failed")
        lowered = best - slack * (best if rule["epsilon_scale"] == "relative" else 1)
        assert_allclose(floor, max(lowered, 0), rtol=1e-5, atol=1e-5)
        # After a floor without slack, the plain program has no interior to work in.
        if by_group or not slack:
            break
        rules.append(smallest >= floor)


def first_level(values, k, baseline):
    """Return the least utility of a point that `linprog` finds best."""
    n = len(values)
    sums = values.sum(axis=0)
    units = np.where(sums > 0, sums / n, 1)
    x = linprog(
        np.append(np.zeros(n), -1),
        A_ub=np.column_stack([-(values / units).T, units.min() / units]),
        b_ub=baseline / units,
        A_eq=[[1] * n + [0]],
        b_eq=[k],
        bounds=[(0, 1)] * n + [(0, None)],
        method="highs-ipm",
        options={"maxiter": 20_000},
    ).x
    if x is None:
        raise ArithmeticError("the reference failed")
    return (baseline + x[:n].clip(0, 1) @ values).min()


def run(seed):
    rng = np.random.default_rng(seed)
    family, kind, values, rule, baseline = make_problem(rng)
    limit, constraints, plain = make_limit(family, len(values), rule["k"], rng)
    selector = LeximaxSelector(
        **rule,
        integer=family.startswith("integer"),
        constraints=constraints,
        solver="cvxpy" if family == "cvxpy" else "auto",
        max_time=STALL,
        random_state=seed,
    )
    said = f"{seed}: {family}, {kind} {values.shape}, {rule} {limit}"
    start = process_time()
    try:
        with warnings.catch_warnings(action="error"):
            warnings.filterwarnings("ignore", ".* is being approximated")
            selector.fit(
                values if seed % 5 else sp.csr_array(values), baseline=baseline
            )
    except Exception as error:
        print(said, repr(error), flush=True)
        return family, "stall" if isinstance(error, TimeoutError) else "error", 0.0
    seconds = process_time() - start
    try:
        check(family, values, rule, baseline, plain, selector)
    except ArithmeticError:
        return family, "no reference", seconds
    except AssertionError as error:
        print(said, "is wrong", error, flush=True)
        return family, "wrong", seconds
    return family, "right", seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--problems", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--family", action="append", choices=FAMILIES)
    options = parser.parse_args()

    families = options.family or list(FAMILIES)
    seeds = (
        seed
        for seed in count(options.first)
        if pick_family(np.random.default_rng(seed)) in families
    )
    seeds = islice(seeds, options.problems)
    results = Parallel(options.jobs)(delayed(run)(seed) for seed in seeds)
    counts = Counter((family, outcome) for family, outcome, _ in results)
    outcomes = ("right", "no reference", "wrong", "error", "stall")
    line = "{:<16}" + "{:>14}" * 6
    print(line.format("family", *outcomes, "longest, s"))
    for family in families:
        longest = max((s for name, _, s in results if name == family), default=0)
        print(
            line.format(
                family, *(counts[family, o] for o in outcomes), f"{longest:.2f}"
            )
        )
    sys.exit(any(outcome in outcomes[2:] for _, outcome in counts))


if __name__ == "__main__":
    main()
