"""Rules about rows that hold in every draw: ``together`` and ``max_per``.

================  ==================================================================
``caps``          reads ``max_per``, and takes rows in order while the caps allow
================  ==================================================================
"""

from .caps import Cap, first_within_caps, read_caps, spend
