"""Evenly spread directions, for averages over all directions."""

import numpy as np


def hemisphere(count: int, dimension: int = 3) -> np.ndarray:
    """(count, dimension) unit vectors that, with their opposites, cover all directions evenly."""
    level = (np.arange(count) + 0.5) / count
    if dimension == 1:
        return np.ones((count, 1))
    if dimension == 2:
        return np.column_stack([np.cos(np.pi * level), np.sin(np.pi * level)])
    # A spiral that turns by the golden angle from each point to the next.
    angle, radius = np.pi * (3 - np.sqrt(5)) * np.arange(count), np.sqrt(1 - level**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), level])
