"""Generated polycrystals: a tessellation, columnar on thin grids, or a row of grains in 1D.

A grain's diameter is that of the sphere of equal volume, of the circle of equal cross-section
for columns, and its length in 1D.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from parbloch.errors import InputError
from parbloch.geometry.cell import Cell
from parbloch.microstructure.laguerre import (
    VOLUME_TOLERANCE,
    Locator,
    Tessellation,
    fit_tessellation,
)
from parbloch.microstructure.layers import Layers
from parbloch.microstructure.voxels import Box, Grains, Microstructure

_UNIT_BALL_VOLUME = {1: 1.0, 2: np.pi / 4, 3: np.pi / 6}  # for a diameter of 1, by dimension
_CHUNK = 2**16  # voxels at a time
_MIN_VOXELS_ACROSS = 3  # a grain with fewer voxels across it gets a warning


# The search tree is kept here and not in the polycrystal, which is sent to other ranks.
_locator = lru_cache(maxsize=1)(Locator)


@dataclass(eq=False)
class Polycrystal(Microstructure):
    """Grains that are the cells of a Laguerre tessellation in d = 2 or 3 dimensions.

    `basis`, (3, d), holds the periodic cell's lattice vectors in the tessellation's coordinates.
    """

    cell: Cell
    grains: Grains
    tessellation: Tessellation
    basis: np.ndarray
    notes: Sequence[str] = ()

    def grain_at(self, reduced_points: np.ndarray) -> np.ndarray:
        """The grain at each of (n, 3) points in reduced coordinates, which may lie anywhere."""
        return _locator(self.tessellation)(reduced_points @ self.basis)

    def grain_map(self, box: Box) -> np.ndarray:
        locate = _locator(self.tessellation)
        grain_map = np.empty([part.stop - part.start for part in box], dtype=np.int32)
        along = [
            (np.arange(part.start, part.stop)[:, None] + 0.5) / count * vector
            for part, count, vector in zip(box, self.cell.grid, self.basis, strict=True)
        ]
        for start in range(0, grain_map.size, _CHUNK):
            stop = min(start + _CHUNK, grain_map.size)
            i, j, k = np.unravel_index(np.arange(start, stop), grain_map.shape)
            grain_map.ravel()[start:stop] = locate(along[0][i] + along[1][j] + along[2][k])
        return grain_map


def grain_count(cell: Cell, mean: float, std: float) -> float:
    """How many grains of this mean diameter and standard deviation fill the cell, not rounded."""
    section = _cross_section(cell)[1]
    dimension = len(section)
    room = abs(float(np.linalg.det(section / mean))) / _UNIT_BALL_VOLUME[dimension]
    # For log-normal diameters D, the mean of D^d is mean^d (1 + (std / mean)^2)^(d (d - 1) / 2).
    count = room / (1 + (std / mean) ** 2) ** (dimension * (dimension - 1) / 2)
    # A finite sample lacks the far tail of the distribution, so it takes a few more grains.
    if dimension > 1 and 1 < count < 1e6:
        for _ in range(3):
            count = room / float(np.mean(_log_normal(round(count), std / mean) ** dimension))
    return count


def generate_polycrystal(
    cell: Cell, grains: Grains, scatter: float, rng: np.random.Generator, smoothing: bool
) -> Microstructure:
    """Give the grains shapes that fill the cell; `scatter` is std / mean of their diameters."""
    axes, section = _cross_section(cell)
    count, dimension = len(grains.phase), len(axes)
    volume = abs(np.linalg.det(section))
    microstructure: Microstructure
    if dimension == 1 or count == 1:
        fractions = _positive_gaussian(count, scatter, rng)
        fractions /= fractions.sum()
        microstructure = Layers(cell, grains, fractions, axes[0], smoothing)
    else:
        targets = rng.permutation(_log_normal(count, scatter)) ** dimension
        targets /= targets.mean()
        basis = np.zeros((3, dimension))
        basis[axes] = section * (count / volume) ** (1 / dimension)
        tessellation = fit_tessellation(basis[axes], targets, rng)
        if np.abs(tessellation.volumes / targets - 1).max() > VOLUME_TOLERANCE:
            raise InputError(
                "no tessellation was found with grain sizes this unequal. Lower "
                "grain_diameter.std, or try another seed."
            )
        fractions = tessellation.volumes / count
        microstructure = Polycrystal(cell, grains, tessellation, basis)
    diameters = (fractions * volume / _UNIT_BALL_VOLUME[dimension]) ** (1 / dimension)
    voxel = max(np.linalg.norm(section, axis=1) / np.array(cell.grid)[axes])
    microstructure.notes = _grain_size_notes(diameters, dimension, float(voxel))
    return microstructure


def _cross_section(cell: Cell) -> tuple[list[int], np.ndarray]:
    """The d axes that have several voxels, and their (d, d) lattice projected along the others."""
    axes = [axis for axis in range(3) if cell.grid[axis] > 1] or [0]
    thin = [axis for axis in range(3) if axis not in axes]
    triangle = np.linalg.qr(cell.lattice[thin + axes].T, mode="r")
    triangle *= np.sign(np.diag(triangle))[:, None]
    return axes, triangle[len(thin) :, len(thin) :].T


def _log_normal(count: int, scatter: float) -> np.ndarray:
    """`count` evenly spaced quantiles of a log-normal distribution, scaled to a mean of 1.

    The width of the distribution is adjusted so that their standard deviation is `scatter`, which
    very few values may not reach.
    """
    if count == 1 or scatter < 1e-9:
        return np.ones(count)
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    sigma = nominal = np.sqrt(np.log1p(scatter**2))
    for _ in range(8):
        sizes = np.exp(sigma * quantiles)
        sizes /= sizes.mean()
        sigma = min(sigma * np.sqrt(np.log1p(scatter**2) / np.log1p(sizes.var())), 1.5 * nominal)
    return sizes


def _positive_gaussian(count: int, scatter: float, rng: np.random.Generator) -> np.ndarray:
    """Gaussian values of mean 1 and deviation `scatter`; any that is not positive is redrawn."""
    lengths = np.zeros(count)
    while (redraw := lengths <= 0).any():
        lengths[redraw] = rng.normal(1, scatter, np.count_nonzero(redraw))
    return lengths


def _grain_size_notes(diameters: np.ndarray, dimension: int, voxel: float) -> list[str]:
    """Lines for the log on the grain sizes. `diameters` and the `voxel` edge are in metres."""
    kind = {1: "grains in a row, length", 2: "columnar grains, diameter", 3: "grains, diameter"}
    mean, spread = diameters.mean(), diameters.std()
    unit, size = next(
        (unit, size)
        for unit, size in (("m", 1), ("mm", 1e-3), ("um", 1e-6), ("nm", 1e-9))
        if mean >= size or unit == "nm"
    )
    notes = [
        f"polycrystal: {len(diameters)} {kind[dimension]} {mean / size:.4g} +- "
        f"{round(spread / size, 6):.3g} {unit} (mean and standard deviation achieved)"
    ]
    small = np.count_nonzero(diameters < _MIN_VOXELS_ACROSS * voxel)
    if small and len(diameters) > 1:
        notes.append(
            f"warning: {small} of {len(diameters)} grains are under {_MIN_VOXELS_ACROSS} voxels "
            f"across (the mean is {mean / voxel:.2g}); a finer grid would resolve them"
        )
    return notes
