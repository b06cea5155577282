"""Loaders for the public data sets. docs/quality.rst says where to get each."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

ADULT_GROUPS = ["sex", "race", "age band", "married"]


def load_adult(folder):
    """Return the census rows, with the columns of ``ADULT_GROUPS``, and their class."""
    X = pd.read_csv(_find(folder, "adult.csv.gz"))
    y = X.pop("class")
    bands = ["under 30", "30 to 44", "45 to 59", "60 and over"]
    X["age band"] = pd.cut(X["age"], [0, 30, 45, 60, np.inf], right=False, labels=bands)
    X["married"] = X["marital-status"].str.startswith("Married")
    return X, y


def load_multilabel(folder, name, part):
    """Return the sparse word flags and the 0/1 labels of bibtex or tmc2007."""
    with np.load(_find(folder, f"{name}-{part}.npz")) as arrays:
        return sparse.csr_array(arrays["X"]), arrays["Y"]


def load_delicious_labels(folder):
    """Return the sparse 0/1 tags of delicious."""
    with np.load(_find(folder, "delicious-labels.npz")) as arrays:
        return sparse.csr_array(arrays["Y"])


def load_mnist(folder):
    """Return 5,000 digits as pixels from 0 to 1, and their classes."""
    with np.load(_find(folder, "mnist-5k.npz")) as arrays:
        return arrays["X"] / 255, arrays["y"]


def load_table(folder, name):
    """Return the features, the group columns and the target of one of the tables."""
    X = pd.read_csv(_find(folder, f"tables/{name}.csv.gz"))
    y, groups = X.pop("target"), X.filter(regex="^group_")
    return X.drop(columns=groups.columns), groups, y


def _find(folder, name):
    path = Path(folder) / name
    if not path.is_file():
        raise SystemExit(f"{path} is missing. docs/quality.rst says how to make it.")
    return path
