"""Imports of optional dependencies."""

from importlib import import_module
from types import ModuleType


def import_extra(module: str, *, extra: str, needed_by: str) -> ModuleType:
    """Import ``module``, or say which command installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{needed_by} needs {module.partition('.')[0]}, which is not installed. "
            f'In a clone of sklearn-leximax, run: pip install ".[{extra}]"'
        ) from error
