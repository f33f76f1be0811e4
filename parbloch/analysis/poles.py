"""Crystal directions in the fundamental sector of an inverse pole figure, and their colours."""

from typing import Literal

import numpy as np

from parbloch.materials import tensors

Symmetry = Literal[
    "isotropic", "cubic", "hexagonal", "tetragonal", "trigonal", "orthorhombic", "other"
]

# The corners of each sector, with their labels. Any other symmetry needs the whole hemisphere.
SECTORS: dict[str, dict[str, tuple[float, ...]]] = {
    "cubic": {"[001]": (0, 0, 1), "[101]": (1, 0, 1), "[111]": (1, 1, 1)},
    "hexagonal": {"[0001]": (0, 0, 1), "crystal x": (1, 0, 0), "30°": (3**0.5, 1, 0)},
    "tetragonal": {"[001]": (0, 0, 1), "[100]": (1, 0, 0), "[110]": (1, 1, 0)},
    "trigonal": {"[0001]": (0, 0, 1), "−30°": (3**0.5, -1, 0), "30°": (3**0.5, 1, 0)},
    "orthorhombic": {"[001]": (0, 0, 1), "[100]": (1, 0, 0), "[010]": (0, 1, 0)},
}


def elastic_symmetry(stiffness: np.ndarray) -> Symmetry:
    """The symmetry that a (6, 6) tensor shows in its own axes, to the digits of a printed table."""
    (c11, c12, c13, c14), (c22, c33, c44, c55, c66) = stiffness[0, :4], np.diag(stiffness)[1:]
    c23 = stiffness[1, 2]
    patterns: dict[Symmetry, np.ndarray] = {
        "cubic": tensors.cubic(c11, c12, c44),
        "hexagonal": tensors.hexagonal(c11, c12, c13, c33, c44),
        "tetragonal": tensors.tetragonal(c11, c12, c13, c33, c44, c66),
        "trigonal": tensors.trigonal(c11, c12, c13, c14, c33, c44),
        "orthorhombic": tensors.orthotropic(c11, c12, c13, c22, c23, c33, c44, c55, c66),
    }
    fits = [name for name, own in patterns.items() if np.abs(stiffness - own).max() <= 1e-3 * c11]
    if fits[:2] == ["cubic", "hexagonal"]:
        return "isotropic"
    return fits[0] if fits else "other"


def into_sector(directions: np.ndarray, symmetry: Symmetry) -> np.ndarray:
    """The equivalent of each of (..., 3) directions in the standard sector, or else with z >= 0."""
    if symmetry == "cubic":
        return np.sort(np.abs(directions), axis=-1)[..., [1, 0, 2]]
    upper = np.where(directions[..., 2:] < 0, -directions, directions)
    if symmetry not in SECTORS:
        return upper
    # The two sides of the sector are mirror planes that contain z.
    low, high = (np.arctan2(y, x) for x, y, _ in list(SECTORS[symmetry].values())[1:])
    x, y, z = np.moveaxis(upper, -1, 0)
    azimuth = high - np.abs((np.arctan2(y, x) - low) % (2 * (high - low)) - (high - low))
    radius = np.hypot(x, y)
    return np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z], axis=-1)


def pole_colors(directions: np.ndarray, symmetry: Symmetry) -> np.ndarray:
    """RGB colours, (..., 3) from 0 to 1, of (..., 3) crystal directions of any length.

    The corners of a sector are red, green and blue. Equivalent directions have the same colour, and
    the colour never jumps, so grains that are nearly aligned look alike.
    """
    unit = directions / np.linalg.norm(directions, axis=-1, keepdims=True)
    x, y, z = np.moveaxis(unit, -1, 0)
    if symmetry == "trigonal":
        # Two mirrored hexagonal sectors, one lighter and one darker. They are alike on the equator,
        # where their directions are equivalent. The factor is below 1 in size.
        side = (1.5 * z * y * (3 * x**2 - y**2))[..., None]
        colors = pole_colors(unit, "hexagonal")
        return colors + side * np.where(side > 0, 1 - colors, 1.4 * colors)
    if symmetry not in SECTORS:
        # No continuous colouring of a hemisphere is one to one, if opposite directions are alike.
        mixed = np.stack([z * z + x * y, x * x + y * z, y * y + z * x], axis=-1)
        return np.sqrt(np.clip(mixed, 0, 1))
    corners = np.array(list(SECTORS[symmetry].values()), dtype=float)
    corners /= np.linalg.norm(corners, axis=1, keepdims=True)
    shares = np.maximum(into_sector(unit, symmetry) @ np.linalg.inv(corners), 0)
    return np.sqrt(shares / shares.max(axis=-1, keepdims=True))


def stereographic(directions: np.ndarray) -> np.ndarray:
    """Project (..., 3) directions of any length from the south pole onto the equator, (..., 2)."""
    length = np.linalg.norm(directions, axis=-1, keepdims=True)
    return directions[..., :2] / (length + directions[..., 2:])
