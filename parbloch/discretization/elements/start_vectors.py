"""Start vectors: the rigid motions, then long plane waves on the solid, and smooth noise."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parbloch.discretization.elements import kernels
from parbloch.discretization.elements.matrices import Matrices
from parbloch.discretization.elements.sizes import block_size
from parbloch.discretization.fourier.waves import lowest_plane_waves
from parbloch.solvers.linalg.products import add_multiple


class SolidWaves:
    """`rigid` has the motions to start with, each (nodes, components) or (components,).

    `smooth` is the preconditioner.
    """

    def __init__(
        self,
        matrices: Matrices,
        k: np.ndarray,
        bands: int,
        rigid: list[np.ndarray],
        smooth: Callable[[np.ndarray, np.ndarray], np.ndarray],
    ) -> None:
        self._matrices, self._rigid, self._smooth = matrices, rigid, smooth
        self.count = block_size(bands)
        medium, cell = matrices.medium, matrices.medium.cell
        # A plate or a rod carries no wave across its thickness, so only index 0 is used there.
        x, y, z = (1 if axis in cell.open_axes else n for axis, n in enumerate(cell.grid))
        wanted = min(self.count, len(cell.components) * x * y * z)
        indices, polarizations = matrices.team.agree(
            lowest_plane_waves, replace(cell, grid=(x, y, z)), medium.solid_voigt, k, wanted
        )
        kept = indices.any(axis=1) | (not rigid)
        self._waves = list(zip(indices[kept], polarizations[kept], strict=True))

    def fill(self, vectors: np.ndarray, first: int = 0) -> None:
        """Rows for which no wave is left are zero, and get only noise."""
        matrices = self._matrices
        for number, vector in enumerate(vectors, first):
            nodes, wave = vector.reshape(-1, matrices.components), number - len(self._rigid)
            if wave < 0:
                nodes[:] = self._rigid[number]
            elif wave < len(self._waves):
                index, polarization = self._waves[wave]
                phase = np.ones(len(nodes), vector.dtype)
                along = index[matrices.order], matrices.counts, matrices.mesh.node_index
                for n, count, place in zip(*along, strict=True):
                    phase *= np.exp(2j * np.pi * n * np.arange(count + 1) / count)[place]
                np.multiply(phase[:, None], polarization, out=nodes, casting="same_kind")
            else:
                nodes[:] = 0

    def add_noise(self, vector: np.ndarray, seed: int, size: float) -> None:
        """The response to random forces, which favours the low modes but has a part of all."""
        matrices = self._matrices
        forces, noise = np.empty((2, len(vector)), vector.dtype)
        sizes = np.sqrt(matrices.lumped_mass)
        kernels.random_forces(matrices.nodal(forces), matrices.mesh.node_key, seed, sizes)
        length = np.sqrt(matrices.team.sum(self._smooth(forces, noise))[1])
        add_multiple(vector, size / length, noise, vector)
