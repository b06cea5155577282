"""
I have labelled one batch. What should the next one be?
=======================================================

The first batch was whatever came to hand, and it is lopsided. The second should fill
its gaps. Pass the labelled rows as ``already``: they count toward their groups, and are
not picked again.

The recordings here are synthetic. Their language, device and setting are known before
anyone labels them.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_leximax import LeximaxDisplay, LeximaxSampler

rng = np.random.default_rng(0)
n = 5000
languages = ["English", "Spanish", "Hindi", "Swahili"]
pool = pd.DataFrame(
    {
        "language": rng.choice(languages, n, p=[0.7, 0.2, 0.07, 0.03]),
        "device": rng.choice(["phone", "laptop", "car"], n, p=[0.7, 0.25, 0.05]),
        "setting": rng.choice(["quiet", "street", "crowd"], n, p=[0.8, 0.15, 0.05]),
    }
)
labelled = np.flatnonzero(pool["language"].isin(["English", "Hindi"]))[:200]

# %%
# Pick 150 more rows. Balanced rounding keeps the one batch that is drawn close to the
# plan.

sampler = LeximaxSampler(
    list(pool), k=150, epsilon=0, rounding="balanced", random_state=0
)
batch, _ = sampler.fit_resample(pool, already=labelled)
print(
    pd.DataFrame(sampler.report())[["group", "already", "rows"]].to_string(index=False)
)

LeximaxDisplay.from_estimator(sampler)
plt.show()

# %%
# The new rows go to the languages that the first batch missed. ``exclude=labelled``
# would also keep those rows out, but would forget them: the second batch would be fair
# by itself, and spend rows on English, which has plenty.
