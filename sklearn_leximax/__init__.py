"""Pick k rows of n so that the worst-served group is served as well as it can be."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import definitions, rounding
    from ._display import LeximaxDisplay
    from ._group_scorer import group_scores, make_group_scorer
    from ._guided import GuidedSampler
    from ._quota import QuotaSampler
    from ._refit import leximax_refit
    from ._sampler import LeximaxSampler
    from ._score import LeximaxScore
    from ._selector import LeximaxSelector
    from ._split import LeximaxKFold, leximax_train_test_split
    from ._subset import SubsetClassifier, SubsetRegressor

__version__ = "0.1.0"

# Each name is imported on first use, so that ``leximax --help`` answers at once.
_HOMES = {
    "GuidedSampler": "_guided",
    "LeximaxDisplay": "_display",
    "LeximaxKFold": "_split",
    "LeximaxSampler": "_sampler",
    "LeximaxScore": "_score",
    "LeximaxSelector": "_selector",
    "QuotaSampler": "_quota",
    "SubsetClassifier": "_subset",
    "SubsetRegressor": "_subset",
    "definitions": "definitions",
    "group_scores": "_group_scorer",
    "leximax_refit": "_refit",
    "leximax_train_test_split": "_split",
    "make_group_scorer": "_group_scorer",
    "rounding": "rounding",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = import_module(f".{_HOMES[name]}", __name__)
    return home if name == _HOMES[name] else getattr(home, name)


def __dir__() -> list[str]:
    return sorted({*_HOMES, *globals()})
