"""Pick k rows of n so that the worst-served group is served as well as it can be."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _pickles

if TYPE_CHECKING:
    from . import definitions, rounding
    from ._model_selection.compare import compare_subsets
    from ._model_selection.refit import leximax_refit
    from ._model_selection.scorer import group_scores, make_group_scorer
    from ._model_selection.split import LeximaxKFold, leximax_train_test_split
    from ._plot.display import LeximaxDisplay
    from ._samplers.coverage.sampler import CoverageSampler
    from ._samplers.evaluation.sampler import EvaluationSampler
    from ._samplers.guided.sampler import GuidedSampler
    from ._samplers.leximax import LeximaxSampler
    from ._samplers.quota import QuotaSampler
    from ._score import LeximaxScore
    from ._selector import LeximaxSelector
    from ._subset.estimators import SubsetClassifier, SubsetRegressor

__version__ = "0.1.0"

# Each name is imported on first use, so that ``leximax --help`` answers at once.
_HOMES = {
    "CoverageSampler": "_samplers.coverage.sampler",
    "EvaluationSampler": "_samplers.evaluation.sampler",
    "GuidedSampler": "_samplers.guided.sampler",
    "LeximaxDisplay": "_plot.display",
    "LeximaxKFold": "_model_selection.split",
    "LeximaxSampler": "_samplers.leximax",
    "LeximaxScore": "_score",
    "LeximaxSelector": "_selector",
    "QuotaSampler": "_samplers.quota",
    "SubsetClassifier": "_subset.estimators",
    "SubsetRegressor": "_subset.estimators",
    "compare_subsets": "_model_selection.compare",
    "definitions": "definitions",
    "group_scores": "_model_selection.scorer",
    "leximax_refit": "_model_selection.refit",
    "leximax_train_test_split": "_model_selection.split",
    "make_group_scorer": "_model_selection.scorer",
    "rounding": "rounding",
}
__all__ = list(_HOMES)

sys.modules.update({f"{__name__}.{old}": _pickles for old in _pickles.OLD_MODULES})


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = import_module(f".{_HOMES[name]}", __name__)
    return home if name == _HOMES[name] else getattr(home, name)


def __dir__() -> list[str]:
    return sorted({*_HOMES, *globals()})
