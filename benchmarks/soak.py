"""Many random problems of every kind and mode, checked against plain solvers.

    python benchmarks/soak.py [--problems 10000] [--first 0] [--jobs -1]

A problem's number is its seed. The exit status is 1 after any wrong answer, error or
stall. The method is in docs/accuracy.rst.
"""

import argparse
import sys
import warnings
from collections import Counter
from pathlib import Path
from time import process_time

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
# Each family's share of the problems, its ranges of rows and groups, and its pools.
FAMILIES = {
    "all subsets": (0.55, (1, 60), (1, 7), PLAIN),
    "cvxpy": (0.03, (2, 30), (1, 5), PLAIN),
    "integer": (0.04, (2, 11), (1, 5), PLAIN),
    "strict": (0.03, (2, 20), (2, 4), PLAIN),
    "hard numbers": (0.25, (1, 200), (1, 13), HARD),
    "many groups": (0.04, (5, 300), (13, 40), PLAIN),
    "many rows": (0.06, (2000, 8000), (1, 13), PLAIN | HARD),
}


def make_problem(seed):
    rng = np.random.default_rng(seed)
    family = str(rng.choice(list(FAMILIES), p=[row[0] for row in FAMILIES.values()]))
    _, rows, groups, pools = FAMILIES[family]
    kind, n, m = (
        str(rng.choice(list(pools))),
        rng.integers(*rows),
        rng.integers(*groups),
    )
    values = pools[kind](n, m, rng)
    modes = {
        "strict": ["strict-significant"],
        "integer": [*MODES, "strict-significant"],
    }
    mode = str(rng.choice(modes.get(family, MODES)))
    slacks = [1e-3, 0.02, 0.1, 0.5] + [1e-8, 1e-5] * (pools is not PLAIN)
    epsilon = rng.choice(slacks) * (mode != "exact")
    if mode in MODES[2:] and family != "integer" and rng.random() < 0.3:
        epsilon = epsilon * rng.integers(2, size=m)
    rule = {
        "k": max(int(n * rng.random() ** rng.choice([1, 3]) + 0.5), 1),
        "mode": mode,
        "epsilon": epsilon,
        "epsilon_scale": str(rng.choice(["absolute", "relative"])),
    }
    baseline = rng.random(m) * rule["k"] * values.mean(axis=0) * (rng.random() < 0.3)
    return family, kind, values, rule, baseline


def check(family, values, rule, baseline, selector):
    x, k, mode, epsilon = selector.marginals_, rule["k"], rule["mode"], rule["epsilon"]
    relative = rule["epsilon_scale"] == "relative"
    assert 0 <= x.min() <= x.max() <= 1
    assert_allclose(x.sum(), k, rtol=1e-6)
    assert len(set(selector.sample_exact_k())) == k
    utilities = baseline + x @ values
    ranked = np.sort(utilities)
    if family == "integer":
        _, best = reference.brute_force(
            values, k, mode, epsilon, relative=relative, baseline=baseline
        )
        assert np.isclose(best, ranked, rtol=1e-7).all(axis=1).any()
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
    family, kind, values, rule, baseline = make_problem(seed)
    selector = LeximaxSelector(
        **rule,
        integer=family == "integer",
        solver="cvxpy" if family == "cvxpy" else "auto",
        max_time=STALL,
        random_state=seed,
    )
    start, said = process_time(), f"{seed}: {family}, {kind} {values.shape}, {rule}"
    try:
        with warnings.catch_warnings(action="error"):
            selector.fit(
                values if seed % 5 else sp.csr_array(values), baseline=baseline
            )
    except Exception as error:
        print(said, repr(error), flush=True)
        return family, "stall" if isinstance(error, TimeoutError) else "error", 0.0
    seconds = process_time() - start
    try:
        check(family, values, rule, baseline, selector)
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
    options = parser.parse_args()

    seeds = range(options.first, options.first + options.problems)
    results = Parallel(options.jobs)(delayed(run)(seed) for seed in seeds)
    counts = Counter((family, outcome) for family, outcome, _ in results)
    outcomes = ("right", "no reference", "wrong", "error", "stall")
    line = "{:<14}" + "{:>14}" * 6
    print(line.format("family", *outcomes, "longest, s"))
    for family in FAMILIES:
        longest = max((s for name, _, s in results if name == family), default=0)
        print(
            line.format(
                family, *(counts[family, o] for o in outcomes), f"{longest:.2f}"
            )
        )
    sys.exit(any(outcome in outcomes[2:] for _, outcome in counts))


if __name__ == "__main__":
    main()
