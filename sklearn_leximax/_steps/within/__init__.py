"""Which rows to take among those of the same groups, judged by their features.

==========  ========================================================================
``choose``  the two choices behind the samplers' ``within``: spread and typical
``cells``   cuts feature space into cells of nearby rows
``kmeans``  finds the rows nearest to the k-means centres of one cell
==========  ========================================================================
"""

from .choose import choose_by_features, typical
