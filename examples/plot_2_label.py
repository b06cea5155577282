"""
Which images should I label first?
==================================

The pool holds scikit-learn's handwritten digits, thinned out so that some digits are
rare. There is a budget for 30 labels, and no label is known beforehand.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.neighbors import KNeighborsClassifier

from sklearn_leximax import CoverageSampler

images, digits = load_digits(return_X_y=True)
rng = np.random.default_rng(0)
in_pool = rng.random(len(digits)) < np.geomspace(0.8, 0.05, 10)[digits]
pool, labels = images[in_pool], digits[in_pool]

batches = {
    "Uniform draw": rng.choice(len(pool), 30, replace=False),
    "CoverageSampler": CoverageSampler(k=30, random_state=0).fit(pool).sample_indices_,
}

_, axes = plt.subplots(2, figsize=(9, 1.9), layout="constrained")
for ax, (name, rows) in zip(axes, batches.items(), strict=True):
    model = KNeighborsClassifier(1).fit(pool[rows], labels[rows])
    accuracy = model.score(images[~in_pool], digits[~in_pool])
    in_order = rows[np.argsort(labels[rows])]
    ax.imshow(np.hstack(pool[in_order].reshape(-1, 8, 8)), cmap="gray_r")
    ax.set_title(f"{name}: {accuracy:.0%} of the other images are classified correctly")
    ax.set_axis_off()
plt.show()

# %%
# A uniform draw spends most of its labels on the common digits. The sampler does not
# take an image that is much like one it has, so it finds more of the rare digits.
