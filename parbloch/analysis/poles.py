"""Crystal directions in the fundamental sector of an inverse pole figure."""

from typing import Literal

import numpy as np

from parbloch.materials.tensors import cubic, hexagonal

Symmetry = Literal["isotropic", "cubic", "hexagonal", "other"]


def elastic_symmetry(stiffness: np.ndarray) -> Symmetry:
    """The symmetry that a (6, 6) tensor shows in its own axes, to the digits of a printed table."""
    c11, c12, c13, c33, c44 = stiffness[[0, 0, 0, 2, 3], [0, 1, 2, 2, 3]]
    is_cubic, is_hexagonal = (
        np.abs(stiffness - pattern).max() <= 1e-3 * c11
        for pattern in (cubic(c11, c12, c44), hexagonal(c11, c12, c13, c33, c44))
    )
    if is_cubic:
        return "isotropic" if is_hexagonal else "cubic"
    return "hexagonal" if is_hexagonal else "other"


def into_sector(directions: np.ndarray, symmetry: Symmetry) -> np.ndarray:
    """The equivalent of each of (..., 3) directions in the standard sector, or else with z >= 0."""
    if symmetry == "cubic":
        return np.sort(np.abs(directions), axis=-1)[..., [1, 0, 2]]
    if symmetry == "hexagonal":
        x, y, z = np.moveaxis(directions, -1, 0)
        azimuth = np.abs((np.arctan2(y, x) + np.pi / 6) % (np.pi / 3) - np.pi / 6)
        radius = np.hypot(x, y)
        return np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), np.abs(z)], axis=-1)
    return np.where(directions[..., 2:] < 0, -directions, directions)


def stereographic(directions: np.ndarray) -> np.ndarray:
    """Project (..., 3) directions of any length from the south pole onto the equator, (..., 2)."""
    length = np.linalg.norm(directions, axis=-1, keepdims=True)
    return directions[..., :2] / (length + directions[..., 2:])
