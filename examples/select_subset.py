"""Compare training subsets: ``leximax compare``, with more draws and epsilons.

    python examples/select_subset.py people.csv --target income --groups sex race age

Without a file it uses patients.csv, the diabetes data that ships with scikit-learn.
"""

import sys
from pathlib import Path

from sklearn_leximax.__main__ import main as leximax

DEFAULTS = ["--epsilon", "0.1", "0.3", "0.5", "--draws", "10", "--min-size", "10"]
PATIENTS = [str(Path(__file__).with_name("patients.csv")), "--target", "progression"]
PATIENTS += ["--groups", "sex", "age_band", "weight"]


def main(argv=None):
    argv = sys.argv[1:] if argv is None else list(argv)
    names_a_target = any(word.startswith("--t") for word in argv)
    return leximax(["compare", *([] if names_a_target else PATIENTS), *DEFAULTS, *argv])


if __name__ == "__main__":
    sys.exit(main())
