"""Finds the shapes near a point, and near each other, without trying every shape."""

from collections.abc import Iterator

import numpy as np

from parbloch.microstructure.inclusions.composite import Inclusions
from parbloch.microstructure.inclusions.images import repeating_axes
from parbloch.microstructure.inclusions.shape_table import ShapeTable

_ENTRIES_PER_SHAPE = 64
_CHUNK = 2**18  # tests of a point against a shape at a time
# A bin holds more shapes than this only if they are heaped on each other. Each is then paired with
# this many of the next in the list, so that the time does not grow as the square of their number.
_MAX_PARTNERS = 200


class ShapeBins:
    """A coarse grid over the cell, with an entry for each image of a shape that reaches a bin.

    Shape i counts as larger by `padding[i]` metres on all sides.
    """

    def __init__(self, inclusions: Inclusions, table: ShapeTable, padding: np.ndarray) -> None:
        self._table, self._lattice = table, inclusions.cell.lattice
        self._centres, self._inverse = inclusions.centres, np.linalg.inv(self._lattice)
        bounded = np.isfinite(table.core)
        reach = np.where(bounded, table.core, 0) @ np.abs(self._inverse)
        reach += (table.radius + padding)[:, None] * np.sqrt(bounded @ self._inverse**2)
        _, examples, kind = np.unique(bounded, axis=0, return_index=True, return_inverse=True)
        axes = [repeating_axes(inclusions.cell, inclusions.shapes[i]) for i in examples]
        repeats = np.array([np.isin(range(3), these) for these in axes])[kind.ravel()]

        typical = np.median(np.where(repeats, 2 * reach, 1), axis=0)
        self._bins = np.clip(1 / typical, 1, 1024).astype(int)
        while True:
            first = np.floor((self._centres - reach) * self._bins).astype(int) * repeats
            last = np.floor((self._centres + reach) * self._bins).astype(int)
            spans = np.where(repeats, last - first + 1, self._bins)
            counts = spans.prod(axis=1)
            if counts.sum() <= _ENTRIES_PER_SHAPE * len(counts) + 2**14 or self._bins.max() == 1:
                break
            self._bins = (self._bins + 1) // 2

        shape, rank = _expand(counts)
        _, ny, nz = spans[shape].T
        unwrapped = first[shape] + np.column_stack([rank // (ny * nz), rank // nz % ny, rank % nz])
        key = np.ravel_multi_index(tuple(unwrapped.T), tuple(self._bins), mode="wrap")
        order = np.argsort(key, kind="stable")
        self._key, self._shape = key[order], shape[order]
        self._shift = -(unwrapped // self._bins)[order]  # of the image, in lattice vectors
        self._position = (self._centres[self._shape] + self._shift) @ self._lattice

    @property
    def crowding(self) -> float:
        """The number of entries that share a bin with a typical entry."""
        counts = np.unique(self._key, return_counts=True)[1]
        return float(counts @ counts / counts.sum())

    def pairs(self, within: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pair of images in one bin that overlap, or are less than `within` metres apart.

        Gives the earlier shapes (n,), the later ones (n,), and the (n, 3) vectors in metres from
        the centres of the first to those of the second.
        """
        found = [np.empty((0, 5), dtype=int)]
        for a, b in self._partners():
            first, second = self._shape[a], self._shape[b]
            near = self._table.gap(first, second, self._position[b] - self._position[a]) < within
            shift = self._shift[b[near]] - self._shift[a[near]]
            found.append(np.column_stack([first[near], second[near], shift]))
        rows = np.concatenate(found)
        rows = rows[np.lexsort(rows.T[::-1])]
        rows = rows[np.diff(rows, axis=0, prepend=-1).any(axis=1)]
        first, second = rows[:, 0], rows[:, 1]
        between = self._centres[second] - self._centres[first] + rows[:, 2:]
        return first, second, between @ self._lattice

    def grain_at(self, points: np.ndarray) -> np.ndarray:
        """The visible grain at each of (n, 3) Cartesian points in metres."""
        reduced = points @ self._inverse % 1
        index = np.minimum((reduced * self._bins).astype(int), self._bins - 1)
        key = np.ravel_multi_index(tuple(index.T), tuple(self._bins))
        start = np.searchsorted(self._key, key)
        counts = np.searchsorted(self._key, key, side="right") - start
        grain, wrapped = np.zeros(len(points), dtype=int), reduced @ self._lattice
        step = max(1, _CHUNK // counts.max(initial=1))
        for begin in range(0, len(points), step):
            point, rank = _expand(counts[begin : begin + step])
            point += begin
            entry = start[point] + rank
            inside = self._table.holds(self._shape[entry], wrapped[point] - self._position[entry])
            np.maximum.at(grain, point[inside], self._shape[entry[inside]] + 1)
        return grain

    def _partners(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The pairs of entries that share a bin, by how far apart they are in the list."""
        key, entry = np.append(self._key, -1), np.arange(len(self._key))
        for lag in range(1, _MAX_PARTNERS + 1):
            entry = entry[key[entry + lag] == key[entry]]
            if not len(entry):
                return
            yield entry, entry + lag


def _expand(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (i, j) with j below `counts[i]`, as two arrays."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
