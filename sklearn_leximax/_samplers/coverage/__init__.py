"""`CoverageSampler` is in ``sampler``, and its mathematics in ``method``."""

from .sampler import CoverageSampler
