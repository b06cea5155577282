"""Ways to choose a subset. Each takes (table, model, seed), and returns positions."""

import numpy as np
from imblearn.under_sampling import RandomUnderSampler
from sklearn.base import clone

from sklearn_leximax import GuidedSampler, LeximaxSampler


def uniform(table, model, seed):
    return np.random.default_rng(seed).choice(len(table.y), table.k, replace=False)


def all_rows(table, model, seed):
    return np.arange(len(table.y))


def balanced_classes(table, model, seed):
    counts = np.bincount(table.y)
    quotas = dict(enumerate(np.minimum(counts, table.k // len(counts))))
    sampler = RandomUnderSampler(sampling_strategy=quotas, random_state=seed)
    sampler.fit_resample(table.X, table.y)
    return sampler.sample_indices_


def balanced_intersections(table, model, seed):
    """Deal rows from each cell of all group columns and the class in turn."""
    cells = table.groups.assign(y=table.y).reset_index(drop=True)
    cells = cells.sample(frac=1, random_state=seed)
    turn = cells.groupby(list(cells)).cumcount()
    tie_break = np.random.default_rng(seed).random(len(turn))
    return (turn + tie_break).nsmallest(table.k).index.to_numpy()


def error_driven(table, model, seed, n_rounds=24):
    """Sample from the group with the most errors, after Abernethy et al. (2022).

    A quarter of the rows, from balanced intersections, make the start. Errors are
    measured on the rows not yet taken, in groups that have 50 of them.
    """
    rng, taken = np.random.default_rng(seed), np.zeros(len(table.y), dtype=bool)
    taken[balanced_intersections(table._replace(k=table.k // 4), model, seed)] = True
    for batch in np.array_split(range(table.k - taken.sum()), n_rounds):
        fitted = clone(model).fit(table.X[taken], table.y[taken])
        left = table.flags & ~taken[:, None]
        left = left[:, left.sum(axis=0) >= 50]
        errors = (fitted.predict(table.X) != table.y) @ (left / left.sum(axis=0))
        source = left[:, errors.argmax()]
        taken[rng.choice(np.flatnonzero(source), len(batch), replace=False)] = True
    return np.flatnonzero(taken)


def apricot_coverage(table, model, seed):
    """Maximise the sum of the square roots of the groups' counts, ties at random."""
    from apricot import FeatureBasedSelection

    order = np.random.default_rng(seed).permutation(len(table.y))
    # The default, lazy optimiser is the same greedy rule, but slow among so many ties.
    selection = FeatureBasedSelection(table.k, optimizer="naive")
    return order[selection.fit(table.flags[order].astype(float)).ranking]


def apricot_facilities(table, model, seed):
    from apricot import FacilityLocationSelection

    return FacilityLocationSelection(table.k, random_state=seed).fit(table.X).ranking


def inverse_frequency(table, model, seed):
    weights = table.flags @ (1 / table.flags.sum(axis=0))
    rng = np.random.default_rng(seed)
    return rng.choice(len(weights), table.k, replace=False, p=weights / weights.sum())


def leximax(table, model, seed, **params):
    return _draw(LeximaxSampler(k=table.k, random_state=seed, **params), table.X, table)


def guided(table, model, seed, **params):
    """Let the default guide read the features as they come."""
    return _draw(
        GuidedSampler(k=table.k, random_state=seed, **params), table.raw, table
    )


def self_guided(table, model, seed, **params):
    sampler = GuidedSampler(k=table.k, guide=model, random_state=seed, **params)
    return _draw(sampler, table.X, table)


def _draw(sampler, X, table):
    return sampler.fit(X, table.y, sensitive_features=table.groups).sample_indices_
