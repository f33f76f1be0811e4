"""Grain maps from arrays of labels."""

import numpy as np

from parbloch.microstructure.grain_map import GrainMap, renumber
from parbloch.microstructure.readers.checks import as_three_axes, whole_numbers


def label_image(labels: np.ndarray, what: str) -> GrainMap:
    """Each value of an array indexed [x], [x, y] or [x, y, z] as a grain and a phase."""
    values, grain = renumber(whole_numbers(as_three_axes(labels, what), what))
    return GrainMap(grain, values, dimension=labels.ndim, is_image=True)
