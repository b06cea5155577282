"""Which rows to take among equal ones, judged by their features."""

from ._choose import choose_by_features, typical
from ._embed import embed, is_embedding
from ._reduce import Points, narrow
