"""``leximax compare``: train on each kind of subset, and say which to use.

`compare_subsets` does the training and scoring. This file picks the subsets to try,
prints the scores, and weighs them: a subset is advised only if its lead over a uniform
draw is more than twice the standard error of that lead.
"""

import shlex
import sys
import warnings
from argparse import Namespace
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from .. import LeximaxSampler, compare_subsets, leximax_train_test_split
from .._data.features.encoder import TableEncoder
from .._samplers.guided.guide import built_in_model
from .formats import ReadOptions
from .methods import fit_sampler, make_sampler
from .names import listed
from .output import check_outputs, drafts, is_standard_output
from .pool import FilePool, count_rows, open_pool
from .report import GroupTable, shorten
from .terminal import format_table, name_of, progress, say

TEST_SHARE = 0.4
"""More than is usual, since a small group needs enough test rows to be scored."""
MOST_TEST_ROWS = 100_000
"""More test rows would take longer, and hardly sharpen the scores."""
HANDFUL = 20
"""A group with fewer test rows decides nothing, whatever ``--min-size`` is."""


class Recipe(NamedTuple):
    """A way to call ``leximax select``."""

    method: str
    epsilon: float | None = None
    uses_groups: bool = True

    def sampler(self, pool: FilePool, **parameters: Any) -> Any:
        """Return the sampler that ``leximax select`` would use."""
        pool = pool if self.uses_groups else replace(pool, groups=[])
        return make_sampler(self.method, pool, epsilon=self.epsilon, **parameters)


def run(options: Namespace) -> None:
    """Score the subsets, print the table and the advice, and write what is advised."""
    check_outputs(list(filter(None, [options.output])), options.files)
    with open_pool(options, "model") as whole:
        pool = whole.with_target()
        if pool.has_tags:
            raise ValueError(
                f"{pool.target!r} holds lists, and compare needs one target for each "
                "row. In Python, compare_subsets takes a multi-label model."
            )
        options.together = options.together and pool.source.find(options.together)
        n_rows, splits = len(pool.frame), _splits(pool, options)
        n_train = min(len(train) for train, _ in splits)
        asked = options.k or min(max(n_train // 4, 2), 1000)
        k = count_rows(asked, n_train, n_train, "left for training")

        recipes = _recipes(pool, options.epsilon)
        learner = built_in_model(options.model, pool.has_classes)
        # The samplers need the ids of --together, but the model must not see them.
        no_ids = FunctionTransformer(lambda X: X.drop(columns=options.together or []))
        model = make_pipeline(no_ids, TableEncoder(options.model), learner)
        result, unscored = _score(pool, model, recipes, k, splits, options)
        everything = result.pop("all rows")
        ids = pool.ids(options.together, n_sides=2)
        n_units = n_rows if ids is None else ids.nunique() + ids.isna().sum()
        best, advice = advise(result, pool.has_classes, n_rows / n_units)
        advised = recipes[best] if best else Recipe("quota")
        measure = "Accuracy" if pool.has_classes else "Mean absolute error"
        about = "about " if options.together else ""
        say(
            f"Each of {options.draws} draws holds out {about}{n_rows - n_train:,} of "
            f"{n_rows:,} rows, and picks {about}{k:,} of the others.",
            f"{measure} of {type(learner).__name__} on the held-out rows (mean +- "
            "standard deviation):",
            "",
            *_table(result),
            "",
            f"With all {n_train:,} training rows, the worst group has "
            f"{_mean(everything.worst)} and the whole {_mean(everything.overall)}.",
            *unscored,
            *advice,
            f"  {_command(advised, pool, k, options)}",
            file=sys.stderr if is_standard_output(options.output or "") else sys.stdout,
        )

        if options.output:
            sampler = advised.sampler(
                pool, k=k, together=options.together, random_state=options.seed
            )
            rows = fit_sampler(advised.method, sampler, pool).sample_indices_
            with drafts([options.output]) as files:
                pool.write({options.output: rows}, files)
            output = name_of(options.output)
            say(f"Wrote {len(rows):,} of {len(whole.frame):,} rows to {output}.")


def _recipes(pool: FilePool, epsilons: list[float]) -> dict[str, Recipe]:
    """Name the subsets to try beside a uniform one."""
    by_target = "class-balanced" if pool.has_classes else "target-balanced"
    recipes = {by_target: Recipe("balance", uses_groups=False)}
    if pool.groups:
        recipes["parity" if pool.has_classes else "balanced"] = Recipe("balance")
    for epsilon in epsilons:
        name = f"guided {epsilon:g}" if any(epsilons) else "guided"
        recipes[name] = Recipe("guided", epsilon)
    return recipes


def _group_tables(pool: FilePool) -> tuple[GroupTable, GroupTable]:
    """Return the groups to score, first by themselves and then crossed with classes.

    They are found on all rows, so that the bins of a quantity are the same in every
    draw. Without ``--groups``, a target of quantities is binned to make groups.
    """
    columns = pool.groups or ([] if pool.has_classes else [str(pool.target)])
    plain = GroupTable(pool.frame, columns, None)
    if not pool.has_classes:
        return plain, plain
    return plain, GroupTable(pool.frame, columns, pool.frame[pool.target])


def _splits(pool: FilePool, options: Namespace) -> list[Any]:
    """Return each draw's training and test rows, which share no id of --together."""
    rows, ids = np.arange(len(pool.frame)), pool.ids(options.together, n_sides=2)
    seeds = np.random.default_rng(options.seed).integers(2**31, size=options.draws)
    n_test = min(round(TEST_SHARE * len(rows)), MOST_TEST_ROWS)
    split = {
        "test_size": n_test,
        "stratify": _group_tables(pool)[1].members_with_classes(),
    }
    return [
        leximax_train_test_split(rows, **split, groups=ids, random_state=seed)
        for seed in seeds.tolist()
    ]


def _score(
    pool: FilePool,
    model: Any,
    recipes: dict[str, Recipe],
    k: int,
    splits: list[Any],
    options: Namespace,
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Return each subset's lines of `compare_subsets`, and any line on unscored groups.

    The lines gain ``rows``, the worst group's test rows.
    """
    X, y = pool.features_and_target()
    plain, crossed = _group_tables(pool)
    n_test = min(len(test) for _, test in splits)

    def groups(rows: Any, _: Any) -> pd.DataFrame:
        """Give `compare_subsets` the groups of some held-out rows."""
        members = plain.members(X.index.get_indexer(rows.index))
        table = pd.DataFrame(members.astype(bool).toarray(), columns=plain.names)
        # A lone column would be read as labels, so it gets an empty group beside it.
        return table.assign(nobody=False) if len(plain.names) == 1 else table

    sizes = pd.Series(crossed.count() * n_test // len(X), crossed.names)
    if sizes.max() < options.min_size:
        raise ValueError(
            f"no group would have {options.min_size} of the {n_test:,} test rows. Use "
            "more rows or a lower --min-size."
        )
    # With ids, a uniform draw takes whole units too. At epsilon=1 no group is favoured.
    together = options.together
    uniform = LeximaxSampler(epsilon=1, together=together) if together else None
    samplers = {
        name: one.sampler(pool, together=together) for name, one in recipes.items()
    }
    for name, recipe in recipes.items():
        if recipe.method == "balance" and not pool.has_classes:
            # select bins a target of quantities as one more column. Here it is y.
            samplers[name].set_params(
                groups=samplers[name].groups[:-1] or None, cross="none"
            )
    has_bar = sys.stderr.isatty()
    with nullcontext() if has_bar else progress("Training"), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", "The number of unique classes")
        result = compare_subsets(
            model,
            X,
            y,
            groups=groups if pool.groups or not pool.has_classes else None,
            samplers={"uniform": uniform} | samplers,
            k=k,
            cv=splits,
            min_size=options.min_size,
            verbose=has_bar,
            random_state=options.seed,
        )
    lines = pd.DataFrame(result)
    lines["rows"] = sizes.reindex(lines["worst_group"]).to_numpy()
    small = [shorten(name) for name in sizes.index[sizes < options.min_size]]
    by_subset = lines.set_index("fold").groupby("subset", sort=False)
    remark = f"Not scored, with under {options.min_size} test rows: {listed(small, 5)}."
    return dict(iter(by_subset)), [remark] if small else []


def advise(
    result: dict[str, pd.DataFrame], has_classes: bool, unit_size: float = 1
) -> tuple[str | None, list[str]]:
    """Return the best subset that leads "uniform", if any, and lines that say so.

    ``unit_size`` is the mean number of rows that share an id. Such rows may be near
    copies, so to be safe they count as one observation in the standard error.
    """

    def leads(own: pd.DataFrame, other: pd.DataFrame) -> bool:
        """Tell whether a subset serves its worst group better, beyond chance."""
        # The variance of a lead has two parts. One is its scatter between draws. The
        # other comes from the worst groups' few rows, and more draws do not remove it,
        # since they test on the same rows again. The spread of absolute errors is
        # taken to be their mean, as it is for an exponential distribution.
        lead = own["worst"] - other["worst"]
        variance = lead.var() / len(lead)
        for one in own, other:
            spread = one["worst"] * (1 - one["worst"] if has_classes else one["worst"])
            variance += unit_size * (spread / one["rows"]).mean()
        is_measured = other["rows"].median() >= HANDFUL
        return bool(is_measured and lead.mean() > 2 * np.sqrt(variance))

    uniform = result["uniform"]
    ahead = [name for name, one in result.items() if leads(one, uniform)]
    if not ahead:
        cause = "any lead over uniform may be chance"
        if uniform["rows"].median() < HANDFUL:
            cause = f"the worst group has under {HANDFUL} test rows"
        return None, [
            f"No clear winner: {cause}.",
            "Use a subset that mirrors the file:",
        ]
    best = max(ahead, key=lambda name: result[name]["worst"].mean())
    own = result[best]
    lines = [
        f"Use {best}. It takes the worst group from {_mean(uniform.worst)} to "
        f"{_mean(own.worst)}, and the whole from {_mean(uniform.overall)} to "
        f"{_mean(own.overall)}."
    ]
    others = [name for name in result if name not in (best, "uniform")]
    if close := [name for name in others if not leads(own, result[name])]:
        lines.append(f"Its lead over {listed(close)} may be chance.")
    return best, lines


def _mean(scores: pd.Series) -> str:
    """Write a mean score. Errors come negated, so that greater is always better."""
    return f"{abs(scores.mean()):.3f}"


def _table(result: dict[str, pd.DataFrame]) -> list[str]:
    """Lay out each subset's scores, and the group that was worst most often."""
    rows = []
    for name, own in result.items():
        scores = [
            f"{_mean(own[k])} +- {own[k].std():.3f}" for k in ("worst", "overall")
        ]
        worst = own.value_counts(["worst_group", "rows"], dropna=False).idxmax()
        rows.append([name, *scores, shorten(worst[0]), f"{worst[1]:,.0f}"])
    names = ["subset", "worst group", "overall", "which is worst", "its test rows"]
    columns = dict(zip(names, zip(*rows, strict=True), strict=True))
    return format_table(columns, left=("subset", "which is worst"))


def _command(recipe: Recipe, pool: FilePool, k: int, options: Namespace) -> str:
    """Write the ``leximax select`` that draws such a subset from the whole file."""
    flags = {
        "-o": options.output or "OUT",
        "-k": k,
        "--target": pool.target,
        "--groups": recipe.uses_groups and pool.groups,
        "--method": recipe.method,
        "--epsilon": recipe.epsilon,
        "--together": options.together,
        "--drop": recipe.method == "guided" and options.drop,
    }
    for name in "seed", "labels", "date_order", "last_year", *ReadOptions._fields[2:]:
        flags[f"--{name.replace('_', '-')}"] = getattr(options, name)
    words = ["leximax", "select", *options.files]
    for flag, value in flags.items():
        if value:
            words += [flag, *map(str, value if isinstance(value, list) else [value])]
    return shlex.join(words)
