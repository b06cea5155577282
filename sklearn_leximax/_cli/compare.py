"""``leximax compare``: train on each kind of subset, and say which to use."""

import shlex
import sys
from argparse import Namespace
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._model_selection.split import leximax_train_test_split
from .._utils.typing import Floats, Ints
from .judge import Judge
from .methods import choose
from .names import listed
from .output import check_format, check_outputs, drafts, write_rows, wrote
from .pool import Pool, count_rows, open_pool
from .report import members_of, shorten
from .terminal import format_table, progress, say
from .verdict import Result, advise, score

TEST_SHARE = 0.4
MOST_TEST_ROWS = 100_000


class Candidate(NamedTuple):
    """A way to call ``leximax select``. With no method, a uniform draw."""

    method: str | None
    epsilon: float = 0.0
    uses_groups: bool = True

    def draw(self, pool: Pool, k: int, seed: int) -> Ints:
        if self.method is None:
            return np.random.default_rng(seed).permutation(len(pool.places))[:k]
        pool = pool if self.uses_groups else replace(pool, groups=[])
        return choose(pool, self.method, k, seed=seed, epsilon=self.epsilon)


def run(options: Namespace) -> None:
    if options.output:
        check_outputs([options.output], [options.file])
        check_format(options.output, options.file)
    with open_pool(options, features=True) as whole:
        pool = whole.with_target()
        n_rows, judge = len(pool.places), Judge(pool, options.model)
        n_test = min(round(TEST_SHARE * n_rows), MOST_TEST_ROWS)
        n_train = n_rows - n_test
        asked = options.k or min(max(n_train // 4, 2), 1000)
        k = count_rows(asked, n_train, n_train, "left for training")

        classes = pool.frame[pool.target] if pool.has_classes else None
        names, members = members_of(pool.frame, pool.groups, classes)
        sizes = members.sum(axis=0) * n_test // n_rows
        if not (scored := sizes >= options.min_size).any():
            raise ValueError(
                f"no group would have {options.min_size} of the {n_test:,} test rows. "
                "Use more rows or a lower --min-size."
            )
        small = listed([shorten(name) for name in names[~scored]], most=5)

        rng = np.random.default_rng(options.seed)
        seeds = rng.integers(2**31, size=options.draws).tolist()
        candidates = _candidates(pool, options.epsilon)
        results = _try_all(pool, judge, candidates, members, n_test, k, seeds)
        results = {name: one.among(scored) for name, one in results.items()}
        best, advice = advise(results, sizes[scored], pool.has_classes)
        advised = candidates[best] if best else Candidate("quota")

        lines = [
            f"Each of {options.draws} draws holds out {n_test:,} of {n_rows:,} rows, "
            f"and picks {k:,} of the others.",
            f"{judge.description} on the held-out rows (mean +- standard deviation):",
            "",
            *_table(results, names[scored], sizes[scored], pool.has_classes),
            "",
        ]
        if small:
            lines += [f"Not scored, with under {options.min_size} test rows: {small}."]
        lines += advice if best else [*advice, "Use a subset that mirrors the file:"]
        lines += [f"  {_command(advised, pool, k, options)}"]
        say(*lines, file=sys.stderr if options.output == "-" else sys.stdout)

        if options.output:
            places = pool.places[advised.draw(pool, k, options.seed)]
            with drafts([options.output]) as files:
                write_rows(pool.table, {options.output: places}, files)
            say(wrote(k, len(whole.places), options.output))


def _candidates(pool: Pool, epsilons: list[float]) -> dict[str, Candidate]:
    candidates = {"uniform": Candidate(None)}
    by_target = "class-balanced" if pool.has_classes else "target-balanced"
    candidates[by_target] = Candidate("balance", uses_groups=False)
    if pool.groups:
        candidates["parity" if pool.has_classes else "balanced"] = Candidate("balance")
    for epsilon in epsilons:
        name = f"guided {epsilon:g}" if any(epsilons) else "guided"
        candidates[name] = Candidate("guided", epsilon)
    return candidates


def _try_all(
    pool: Pool,
    judge: Judge,
    candidates: dict[str, Candidate],
    members: Any,
    n_test: int,
    k: int,
    seeds: list[int],
) -> dict[str, Result]:
    """Split first, so that the test rows have no say in any subset."""
    trials: dict[str, list[Any]] = {name: [] for name in candidates}

    def done() -> float:
        return sum(map(len, trials.values())) / len(trials) / len(seeds)

    with progress("Training", done):
        for seed in seeds:
            train, test = leximax_train_test_split(
                np.arange(len(pool.places)),
                test_size=n_test,
                stratify=members,
                random_state=seed,
            )
            flags, training = members[test], pool.take(train)
            sizes = np.maximum(flags.sum(axis=0), 1)
            for name, candidate in candidates.items():
                losses = judge.losses(train[candidate.draw(training, k, seed)], test)
                means = losses @ flags / sizes
                variances = np.maximum(losses**2 @ flags / sizes - means**2, 0)
                trials[name].append((means, variances / sizes, losses.mean()))
    return {
        name: Result(*map(np.array, zip(*own, strict=True)))
        for name, own in trials.items()
    }


def _table(
    results: dict[str, Result], names: Any, sizes: Floats, has_classes: bool
) -> list[str]:
    def spread(losses: Floats) -> str:
        return f"{score(losses, has_classes)} +- {losses.std(ddof=1):.3f}"

    worst = [one.worst_group for one in results.values()]
    return format_table(
        {
            "subset": results,
            "worst group": [spread(one.worst) for one in results.values()],
            "overall": [spread(one.overall) for one in results.values()],
            "which is worst": map(shorten, names[worst]),
            "its test rows": [f"{size:,.0f}" for size in sizes[worst]],
        },
        left=("subset", "which is worst"),
    )


def _command(candidate: Candidate, pool: Pool, k: int, options: Namespace) -> str:
    """Write the ``leximax select`` that draws such a subset from the whole file."""
    flags = {
        "-o": options.output or "OUT",
        "-k": k,
        "--target": pool.target,
        "--groups": candidate.uses_groups and pool.groups,
        "--method": candidate.method,
        "--epsilon": candidate.epsilon,
        "--drop": candidate.method == "guided" and options.drop,
    }
    for name in "seed", "labels", "encoding", "decimal", "date_order":
        flags[f"--{name.replace('_', '-')}"] = getattr(options, name)
    words = ["leximax", "select", options.file]
    for flag, value in flags.items():
        if value:
            words += [flag, *(value if isinstance(value, list) else [str(value)])]
    return shlex.join(words)
