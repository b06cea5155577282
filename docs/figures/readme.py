"""The picture on the front pages. Run this file to redraw readme.png."""

import runpy
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt

matplotlib.use("agg")
runpy.run_path(Path(__file__).parents[2] / "examples" / "plot_1_train.py")
plt.savefig(Path(__file__).with_suffix(".png"), dpi=100)
