"""Which rows to take among equal ones, judged by their features."""

from .choose import choose_by_features, typical
