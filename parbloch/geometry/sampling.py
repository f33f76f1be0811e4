"""Wave vectors along a path, in a list, or on a mesh of the zone."""

from collections.abc import Sequence

import numpy as np

from parbloch.geometry.cell import Cell
from parbloch.geometry.wavevectors import WaveVectors

# A label for display, and (3,) reduced coordinates.
Corner = tuple[str, np.ndarray]


def sample_path(cell: Cell, pieces: Sequence[Sequence[Corner]], points: int) -> WaveVectors:
    """`points` wave vectors, corners included, spread by length along unbroken `pieces`."""
    steps = np.concatenate([np.diff([k for _, k in piece], axis=0) for piece in pieces])
    lengths = np.hypot.reduce(steps @ cell.reciprocal, axis=1)
    intervals = iter(_share(points - len(pieces), lengths))
    reduced: list[np.ndarray] = []
    heading: list[np.ndarray] = []
    corners, segments = [], []
    for piece in pieces:
        for (label, start), (_, end) in zip(piece, piece[1:], strict=False):
            count = int(next(intervals))
            corners.append((len(reduced), label))
            segments.append((len(reduced), len(reduced) + count))
            inner = start + np.arange(1, count)[:, None] * (end - start) / count
            # A stretch that passes through zero must hit it, not miss it by rounding.
            inner[np.abs(inner) < 1e-14 * np.abs(end - start)] = 0
            reduced += [start, *inner]
            heading += [end - start] * count
        corners.append((len(reduced), piece[-1][0]))
        reduced.append(piece[-1][1])
        heading.append(heading[-1])
    direction = _unit(cell, np.array(heading))
    return WaveVectors("path", np.array(reduced), direction, tuple(corners), tuple(segments))


def sample_list(cell: Cell, reduced: np.ndarray) -> WaveVectors:
    """The given (k, 3) wave vectors."""
    return WaveVectors("list", reduced, _unit(cell, reduced))


def sample_mesh(cell: Cell, mesh: tuple[int, int, int]) -> WaveVectors:
    """The centres of equal boxes that tile [-1/2, 1/2]^3: a Monkhorst-Pack mesh."""
    axes = [(2 * np.arange(count) + 1 - count) / (2 * count) for count in mesh]
    reduced = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    return WaveVectors("mesh", reduced, _unit(cell, reduced), mesh=mesh)


def _share(total: int, lengths: np.ndarray) -> np.ndarray:
    """Split `total` intervals among stretches, at least one each, with the longest step least."""
    counts = 1 + np.floor((total - len(lengths)) * (lengths / lengths.sum())).astype(int)
    for _ in range(total - counts.sum()):
        counts[np.argmax(lengths / counts)] += 1
    return counts


def _unit(cell: Cell, reduced: np.ndarray) -> np.ndarray:
    """Cartesian unit vectors; zero is given the first reciprocal lattice vector's direction."""
    largest = np.abs(reduced).max(axis=1, keepdims=True)
    scaled = np.where(largest > 0, reduced / np.where(largest > 0, largest, 1), [1, 0, 0])
    vectors = scaled @ cell.reciprocal
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
