"""A greedy sampler's subset keeps the rules, and reaches every k that can be met."""

import numpy as np
import pandas as pd
import pytest

from sklearn_leximax._steps import in_memory
from sklearn_leximax._steps.inputs import Inputs
from sklearn_leximax._steps.rules import Selection, read_rules

N = 11
SUBSETS = (np.arange(2**N)[:, None] >> np.arange(N) & 1).astype(bool)


@pytest.mark.parametrize("seed", range(80))
def test_a_selection_is_completed_whenever_brute_force_can(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.integers(6, size=(N, 4)), columns=list("abcu"))
    max_per = {name: int(rng.integers(1, 3)) for name in "abc"[: seed % 4]}
    together = "u" if seed % 8 > 3 else None
    valid = ~SUBSETS[:, :2].any(axis=1)  # row 0 is excluded, and row 1 is already had
    for name, most in max_per.items():
        members = pd.get_dummies(X[name]).to_numpy(int)
        valid &= (SUBSETS @ members + members[1] <= most).all(axis=1)
    if together:
        members = pd.get_dummies(X["u"]).to_numpy(int)
        valid &= (SUBSETS @ members % members.sum(axis=0) == 0).all(axis=1)
    totals = SUBSETS[valid].sum(axis=1)

    inputs = Inputs(X, None, None, [0], [1], in_memory)
    rules = read_rules(inputs, N, together, max_per)
    for k in range(min(totals[totals > 0], default=N), totals.max() + 1):
        selection = Selection(rules)
        first = selection.add(rng.permutation(N), k // 2)
        assert len(first) <= k // 2
        assert not selection.free()[[0, 1, *first]].any()
        rows = selection.complete(k, rng.permutation(N)[:4])
        assert valid[(2**rows).sum()]
        if not (together and max_per):
            assert abs(len(rows) - k) == abs(totals - k).min()
        if not together and len(max_per) < 2:
            assert rows[: len(first)].tolist() == first.tolist()
        if together or max_per:
            among = Selection(rules.take(rules.reserve(k, rng)))
            assert len(among.complete(k, [])) == k or together
    if totals.max():
        with pytest.raises(ValueError, match=f"at most {totals.max()} of the 11 rows"):
            Selection(rules).complete(totals.max() + 1, [])
