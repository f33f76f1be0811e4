"""The plane waves k + xi that the grid holds at one wave vector (the paper's equations 20 and 25).

Each is named by its Fourier index n, three whole numbers with xi = n @ reciprocal.
"""

import numpy as np

from parbloch.discretization.medium import acoustic_tensor
from parbloch.geometry.cell import Cell
from parbloch.parallel.slab import Slab

# A block should reach to this multiple of the last wanted eigenvalue. A smaller gap above the
# wanted bands slows their convergence.
_GAP = 1.3
# The most bands that symmetry makes equal in a homogeneous cell, apart from rare coincidences.
_LARGEST_DEGENERACY = 48


def lowest_indices(grid: tuple[int, int, int], k: np.ndarray) -> np.ndarray:
    """Along each axis, the lowest of the N Fourier indices nearest to -k; on a tie, the lower."""
    counts = np.array(grid)
    return -(counts // 2) + ((counts % 2 == 0) & (k < 0))


class Waves:
    """The Cartesian vectors k + xi on this rank, as `across[plane] + within[:, point]`.

    `across` and `within` are padded as `kernels` describes; the `exact_` ones are in double
    precision.
    """

    def __init__(self, slab: Slab, reciprocal: np.ndarray, real: np.dtype) -> None:
        self.slab, self.reciprocal = slab, reciprocal
        self._spans = [np.arange(span.start, span.stop) for span in slab.fourier_box]
        first, second, third = (self._spans[axis] for axis in slab.order)
        _, n1, n2 = (slab.grid[axis] for axis in slab.order)
        self.planes, self.points = len(first), len(second) * len(third)
        self.across = np.zeros((self.planes, 4), real)
        self.within = np.zeros((4, 2 * self.points), real)
        # The sum of these is each real number's position in the whole grid, which seeds its noise.
        self.plane_key = 2 * n1 * n2 * first
        self.point_key = 2 * n2 * second[0] + np.arange(2 * self.points)
        self.move_to(np.zeros(3), np.zeros(3))

    def move_to(self, k: np.ndarray, like: np.ndarray) -> None:
        """Take the reduced wave vector `k`, with the set of Fourier indices that `like` has."""
        grid = self.slab.grid
        self.k, self.lowest = k, lowest_indices(grid, like)
        first, second, third = (
            np.outer(
                (self._spans[axis] - self.lowest[axis]) % grid[axis] + self.lowest[axis] + k[axis],
                self.reciprocal[axis],
            )
            for axis in self.slab.order
        )
        self.exact_across = first
        self.exact_within = np.ascontiguousarray((second[:, None] + third).reshape(-1, 3).T)
        self.across[:, :3] = first
        self.within[:3, 0::2] = self.within[:3, 1::2] = self.exact_within

    def vectors(self, indices: np.ndarray) -> np.ndarray:
        return (indices + self.k) @ self.reciprocal

    def fill(self, vectors: np.ndarray, indices: np.ndarray, amplitudes: np.ndarray) -> None:
        """Set each row to one plane wave; `amplitudes` is (rows, components)."""
        held, columns = self.locate(indices, amplitudes.shape[1])
        vectors[:] = 0
        vectors[held[:, None], columns] = amplitudes[held]

    def amplitudes(self, vectors: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """The rows' coefficients, (rows, waves, components), or 0 beyond the grid; collective."""
        components = vectors.shape[1] // (self.planes * self.points)
        held, columns = self.locate(indices, components)
        amplitudes = np.zeros((len(vectors), len(indices), components), complex)
        amplitudes[:, held] = vectors[:, columns]
        return self.slab.team.sum(amplitudes)

    def locate(self, indices: np.ndarray, components: int) -> tuple[np.ndarray, np.ndarray]:
        """Which of the waves this rank holds, and where in a vector their components are."""
        start = np.array([span.start for span in self.slab.fourier_box])
        counts = np.array([len(span) for span in self._spans])
        position = indices % self.slab.grid - start
        on_grid = (indices >= self.lowest) & (indices < self.lowest + self.slab.grid)
        held = np.flatnonzero((on_grid & (position >= 0) & (position < counts)).all(axis=1))
        plane, second, third = (position[held, axis, None] for axis in self.slab.order)
        point = second * counts[self.slab.order[2]] + third
        return held, (plane * components + np.arange(components)) * self.points + point


class ConstantWave:
    """The same Cartesian vector for every wave, in the form that the kernels take `Waves` in."""

    def __init__(self, waves: Waves, vector: np.ndarray) -> None:
        self.across, self.within = np.zeros_like(waves.across), np.zeros_like(waves.within)
        self.across[:, :3] = vector


def lowest_plane_waves(
    cell: Cell, stiffness: np.ndarray, k: np.ndarray, bands: int
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest modes of a homogeneous solid at the folded k (the paper's equation 36).

    There are `bands` of them, and spare ones up to a gap in the spectrum if one is near. Returns
    their Fourier indices, (modes, 3), and their polarisations, (modes, components).
    """
    most = bands + max(10, bands // 2)
    indices = longest_waves(cell, k, 3 * (most + _LARGEST_DEGENERACY))
    tensors = acoustic_tensor(cell, stiffness, (indices + k) @ cell.reciprocal)
    values, polarizations = np.linalg.eigh(tensors)
    order = np.argsort(values.ravel(), kind="stable")
    spectrum = values.ravel()[order]

    last = spectrum[bands - 1]
    enough = min(_GAP * last, 0.97 * spectrum[min(most, len(spectrum) - 1)])
    count = max(bands + 2, int(np.searchsorted(spectrum, max(enough, last * (1 + 1e-9)), "right")))
    count = min(count, bands + _LARGEST_DEGENERACY, max(most, cell.unknowns // 3))
    wave, branch = np.divmod(order[:count], values.shape[1])
    return indices[wave], polarizations[wave, :, branch]


def longest_waves(cell: Cell, k: np.ndarray, count: int) -> np.ndarray:
    """The Fourier indices of the `count` longest waves that the grid holds, or of all."""
    first = lowest_indices(cell.grid, k)
    last = first + cell.grid - 1
    reach = np.linalg.norm(cell.lattice, axis=1) / (2 * np.pi)
    radius = 1 / reach.max()
    while True:
        low = np.maximum(first, np.floor(-k - radius * reach)).astype(int)
        high = np.minimum(last, np.ceil(-k + radius * reach)).astype(int)
        indices = np.indices(high - low + 1).reshape(3, -1).T + low
        length = np.linalg.norm((indices + k) @ cell.reciprocal, axis=1)
        if (length <= radius).sum() >= min(count, cell.voxel_count):
            return indices[np.argsort(length, kind="stable")[:count]]
        radius *= 1.3
