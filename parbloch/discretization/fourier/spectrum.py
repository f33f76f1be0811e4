"""The lowest modes of a homogeneous medium on the grid, which size and start a block."""

import numpy as np

from parbloch.discretization.fourier.waves import lowest_frequencies
from parbloch.discretization.medium import acoustic_tensor
from parbloch.geometry.cell import Cell

# A block should end this far above the last wanted eigenvalue, for convergence slows with the gap.
_GAP = 1.3
# The most bands that symmetry makes equal in a homogeneous cell, but for rare accidents.
_LARGEST_DEGENERACY = 48


def lowest_modes(
    cell: Cell, stiffness: np.ndarray, k: np.ndarray, bands: int
) -> tuple[np.ndarray, np.ndarray]:
    """The wanted plane waves at the folded k, and spare ones up to a gap, if one is near.

    Gives their whole frequencies, (modes, 3), and polarisations, (modes, components).
    """
    most = bands + max(10, bands // 2)
    frequencies = _longest_waves(cell, k, 3 * (most + _LARGEST_DEGENERACY))
    tensors = acoustic_tensor(cell, stiffness, (frequencies + k) @ cell.reciprocal)
    values, polarizations = np.linalg.eigh(tensors)
    order = np.argsort(values.ravel(), kind="stable")
    spectrum = values.ravel()[order]

    last = spectrum[bands - 1]
    enough = min(_GAP * last, 0.97 * spectrum[min(most, len(spectrum) - 1)])
    count = max(bands + 2, int(np.searchsorted(spectrum, max(enough, last * (1 + 1e-9)), "right")))
    count = min(count, bands + _LARGEST_DEGENERACY, max(most, cell.unknowns // 3))
    wave, branch = np.divmod(order[:count], values.shape[1])
    return frequencies[wave], polarizations[wave, :, branch]


def _longest_waves(cell: Cell, k: np.ndarray, count: int) -> np.ndarray:
    """The frequencies of the `count` longest waves that the grid holds, or of all."""
    first = lowest_frequencies(cell.grid, k)
    last = first + cell.grid - 1
    reach = np.linalg.norm(cell.lattice, axis=1) / (2 * np.pi)
    radius = 1 / reach.max()
    while True:
        low = np.maximum(first, np.floor(-k - radius * reach)).astype(int)
        high = np.minimum(last, np.ceil(-k + radius * reach)).astype(int)
        frequencies = np.indices(high - low + 1).reshape(3, -1).T + low
        length = np.linalg.norm((frequencies + k) @ cell.reciprocal, axis=1)
        if (length <= radius).sum() >= min(count, cell.voxel_count):
            return frequencies[np.argsort(length, kind="stable")[:count]]
        radius *= 1.3
