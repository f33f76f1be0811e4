"""The plane waves k + xi that the grid holds at one wave vector."""

import numpy as np

from parbloch.parallel.slab import Slab

# Reduced coordinates this close to a zone centre or face are on it, up to rounding.
_SNAP = 1e-13


def fold(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One representative of each class of reduced wave vectors ±k + G, and the sign that it took.

    `k` is (points, 3); the representatives lie in (-1/2, 1/2]. Solving only them makes
    omega(k) = omega(-k) = omega(k + G) exact on any grid.
    """
    halves = np.round(2 * k) / 2
    special = np.abs(k - halves) < _SNAP
    folded = k - np.round(k)
    leading = np.take_along_axis(folded * ~special, np.argmin(special, axis=1)[:, None], axis=1)
    sign = np.where(leading < 0, -1, 1)
    return np.where(special, halves % 1, sign * folded), sign[:, 0]


def place_on_line(k: np.ndarray, line: np.ndarray) -> float | None:
    """The t nearest to 0 for which t * line is k + G, if any; `line` is coprime whole numbers."""
    axis = np.argmax(np.abs(line))
    candidates = (k[axis] + np.arange(abs(line[axis]))) / line[axis]
    offsets = np.outer(candidates, line) - k
    hits = candidates[np.abs(offsets - np.round(offsets)).max(axis=1) < 1e-9]
    return float(hits[0] - np.round(hits[0])) if len(hits) else None


def lowest_frequencies(grid: tuple[int, int, int], k: np.ndarray) -> np.ndarray:
    """Per axis, the first of the N whole frequencies nearest to -k; on a tie, the lower set."""
    counts = np.array(grid)
    return -(counts // 2) + ((counts % 2 == 0) & (k < 0))


class Waves:
    """The Cartesian vectors k + xi on this rank, as `across[plane] + within[:, point]`.

    The tables are laid out as the kernels want them. Frequencies are whole numbers, (..., 3).
    """

    def __init__(self, slab: Slab, reciprocal: np.ndarray, real: np.dtype) -> None:
        self.slab, self.reciprocal = slab, reciprocal
        self._indices = [np.arange(span.start, span.stop) for span in slab.fourier_box]
        first, second, third = (self._indices[axis] for axis in slab.order)
        _, n1, n2 = (slab.grid[axis] for axis in slab.order)
        self.planes, self.points = len(first), len(second) * len(third)
        self.across = np.zeros((self.planes, 4), real)
        self.within = np.zeros((4, 2 * self.points), real)
        # Each real number's place in the whole grid.
        self.plane_key = 2 * n1 * n2 * first
        self.point_key = 2 * n2 * second[0] + np.arange(2 * self.points)
        self.move_to(np.zeros(3), np.zeros(3))

    def move_to(self, k: np.ndarray, like: np.ndarray) -> None:
        """Take the reduced wave vector `k`, with the frequencies that belong to `like`."""
        grid = self.slab.grid
        self.k, self.lowest = k, lowest_frequencies(grid, like)
        first, second, third = (
            np.outer(
                (self._indices[axis] - self.lowest[axis]) % grid[axis]
                + self.lowest[axis]
                + k[axis],
                self.reciprocal[axis],
            )
            for axis in self.slab.order
        )
        self.exact_across = first
        self.exact_within = np.ascontiguousarray((second[:, None] + third).reshape(-1, 3).T)
        self.across[:, :3] = first
        self.within[:3, 0::2] = self.within[:3, 1::2] = self.exact_within

    def vectors(self, frequencies: np.ndarray) -> np.ndarray:
        return (frequencies + self.k) @ self.reciprocal

    def fill(self, vectors: np.ndarray, frequencies: np.ndarray, amplitudes: np.ndarray) -> None:
        """Set each row to one plane wave; `amplitudes` is (rows, components)."""
        held, columns = self._locate(frequencies, amplitudes.shape[1])
        vectors[:] = 0
        vectors[held[:, None], columns] = amplitudes[held]

    def amplitudes(self, vectors: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """The rows' coefficients, (rows, frequencies, components), 0 off the grid; collective."""
        components = vectors.shape[1] // (self.planes * self.points)
        held, columns = self._locate(frequencies, components)
        amplitudes = np.zeros((len(vectors), len(frequencies), components), complex)
        amplitudes[:, held] = vectors[:, columns]
        return self.slab.team.sum(amplitudes)

    def _locate(self, frequencies: np.ndarray, components: int) -> tuple[np.ndarray, np.ndarray]:
        """Which of the frequencies this rank holds, and where in a vector their components are."""
        start = np.array([span.start for span in self.slab.fourier_box])
        counts = np.array([len(indices) for indices in self._indices])
        index = frequencies % self.slab.grid - start
        on_grid = (frequencies >= self.lowest) & (frequencies < self.lowest + self.slab.grid)
        held = np.flatnonzero((on_grid & (index >= 0) & (index < counts)).all(axis=1))
        plane, second, third = (index[held, axis, None] for axis in self.slab.order)
        point = second * counts[self.slab.order[2]] + third
        return held, (plane * components + np.arange(components)) * self.points + point
