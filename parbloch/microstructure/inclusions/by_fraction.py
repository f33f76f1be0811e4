"""Sizes lattices and sheets by their volume fraction, which has no closed form."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from parbloch.geometry.cell import Cell
from parbloch.microstructure.inclusions.pieces import Pieces
from parbloch.microstructure.inclusions.subdivision import cut_voxels
from parbloch.microstructure.shapes.sheets import Sheet, rough_threshold
from parbloch.microstructure.shapes.struts import struts_along

_TOLERANCE = 1e-4  # relative to the volume fraction
_MAX_STEPS = 100
_SHEET_VOXELS = 32  # along an edge; twice as many for a thin sheet
_THIN_SHEET = 0.1  # volume fraction
# Shapes are measured off the grid's symmetry, where the errors of their voxels are independent.
_ASKEW = np.sqrt([[2, 3, 5]]) % 1
# Struts are measured with this many voxels to a radius, within limits on the voxels in all.
_VOXELS_PER_RADIUS, _FEWEST_VOXELS, _MOST_VOXELS = 2, 28**3, 96**3


@lru_cache(maxsize=16)
def sheet_threshold(surface: str, fraction: float) -> float:
    """The threshold at which a sheet fills this fraction, in a cell of any shape."""
    cube = Cell(np.eye(3), (1, 1, 1))

    def fraction_at(threshold: float) -> float:
        pieces = Pieces([Sheet(surface, threshold, cube.lattice)], _ASKEW, np.ones(1, int))
        return _filled_fraction(
            cube, pieces, _SHEET_VOXELS**3 * (8 if fraction < _THIN_SHEET else 1)
        )

    return _size_for_fraction(fraction_at, fraction, rough_threshold(surface, fraction), 1)


def strut_radius(cell: Cell, ends: np.ndarray, fraction: float) -> float:
    """The radius in m at which struts between reduced (struts, 2, d) `ends` fill this fraction."""
    dimension, struts = ends.shape[2], _strut_pieces(cell, ends, 0)
    length = sum(strut.size for strut in struts.shapes)
    room = abs(np.linalg.det(cell.lattice[:dimension, :dimension]))
    # If the struts overlapped at random, they would leave exp(-their volume) of the cell empty.
    section = -np.log1p(-fraction) * room / length
    guess = np.sqrt(section / np.pi) if dimension == 3 else section / 2
    guess = min(guess, np.linalg.norm(cell.lattice[:dimension], axis=1).max())
    voxels = _voxels_for_radius(cell, dimension, guess)

    def fraction_at(radius: float) -> float:
        return _filled_fraction(cell, _strut_pieces(cell, ends, radius), voxels)

    return _size_for_fraction(fraction_at, fraction, guess, (dimension - 1) * (1 - fraction / 2))


def strut_volume(cell: Cell, ends: np.ndarray, radius: float) -> float:
    """The part of the cell that the struts fill."""
    voxels = _voxels_for_radius(cell, ends.shape[2], radius)
    return _filled_fraction(cell, _strut_pieces(cell, ends, radius), voxels)


def _strut_pieces(cell: Cell, ends: np.ndarray, radius: float) -> Pieces:
    struts, centres = struts_along(ends, cell.lattice, radius)
    return Pieces(struts, centres + _ASKEW, np.ones(len(ends), int)).distinct()


def _voxels_for_radius(cell: Cell, dimension: int, radius: float) -> int:
    lengths = np.linalg.norm(cell.lattice[:dimension], axis=1)
    return int(
        np.clip(np.prod(_VOXELS_PER_RADIUS * lengths / radius), _FEWEST_VOXELS, _MOST_VOXELS)
    )


def _filled_fraction(cell: Cell, pieces: Pieces, voxels: int) -> float:
    """The part of the cell that the pieces fill together, measured on about so many voxels.

    That grid has nearly equal edges, and has nothing to do with the cell's own.
    """
    varying, lengths = pieces.varying_axes(cell), np.linalg.norm(cell.lattice, axis=1)
    edge = (lengths[varying].prod() / voxels) ** (1 / varying.sum())
    nx, ny, nz = np.where(varying, np.maximum(np.rint(lengths / edge), 1), 1).astype(int).tolist()
    cell, grain_map = replace(cell, grid=(nx, ny, nz)), np.zeros((nx, ny, nz), np.int32)
    near = pieces.paint(cell, (slice(0, nx), slice(0, ny), slice(0, nz)), grain_map)
    cuts = cut_voxels(cell, pieces, near, grain_map)
    return (np.count_nonzero(grain_map) + cuts.fraction[cuts.grain > 0].sum()) / grain_map.size


def _size_for_fraction(
    fraction_at: Callable[[float], float], target: float, size: float, exponent: float
) -> float:
    """The size at which a growing shape fills the target fraction.

    `size` is a first guess, near which the fraction grows about as size^exponent. This is the
    secant method on the logarithms. It mostly needs two to four measurements, which are costly.
    """
    below, above, last = 0.0, np.inf, None
    for _ in range(_MAX_STEPS):
        excess = np.log(max(fraction_at(size) / target, 0.01))
        if abs(excess) < _TOLERANCE:
            return size
        below, above = (size, above) if excess < 0 else (below, size)
        if above - below < _TOLERANCE * size:
            return size
        if last:
            exponent = max((excess - last[1]) / np.log(size / last[0]), 0.01)
        last = size, excess
        size *= float(np.exp(np.clip(-excess / exponent, -1, 1)))
        if not below < size < above:
            size = float(np.sqrt(below * above))
    raise RuntimeError(f"no size was found for a volume fraction of {target:g}")
