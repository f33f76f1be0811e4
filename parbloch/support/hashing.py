"""Random numbers that depend only on a key, such as a place in the grid, and not on the ranks."""

from typing import Any

import numpy as np


def split_mix(key: Any) -> Any:
    """The hash SplitMix64 of a uint64, or of an array of them. Numba can compile it too."""
    h = key * np.uint64(0x9E3779B97F4A7C15)
    h = (h ^ (h >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return (h ^ (h >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
