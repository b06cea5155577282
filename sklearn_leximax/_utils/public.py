"""Marking the classes and functions that users import from the package itself."""

from typing import TypeVar

T = TypeVar("T")


def public(thing: T) -> T:
    """Make pickles and reprs name ``sklearn_leximax``, so that the file may move."""
    thing.__module__ = "sklearn_leximax"
    return thing
