"""Where to find what the pickles of earlier releases name.

A pickle stores the module and the name of each class and function in it. New pickles
name the package itself, but earlier ones name private modules that have since moved.
``__init__.py`` registers this module under each of those old names, and a name that is
looked up here is imported from where it lives now.
"""

from pkgutil import resolve_name
from typing import Any

import sklearn_leximax

OLD_MODULES = [
    "_dask",
    "_dask._frozen",
    "_display",
    "_group_scorer",
    "_guided",
    "_quota",
    "_refit",
    "_sampler",
    "_split",
]

_PRIVATE_NAMES = {
    "_GroupScorer": "_model_selection.scorer",
    "decide": "_steps.on_dask.frozen",
    "draw": "_steps.on_dask.frozen",
    "fills": "_steps.on_dask.frozen",
    "group_values": "_steps.on_dask.frozen",
}


def __getattr__(name: str) -> Any:
    if name in _PRIVATE_NAMES:
        return resolve_name(f"sklearn_leximax.{_PRIVATE_NAMES[name]}:{name}")
    if name in sklearn_leximax.__all__:
        return getattr(sklearn_leximax, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
