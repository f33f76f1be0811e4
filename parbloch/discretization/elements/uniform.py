"""The preconditioner `fft`: the inverse for a uniform solid that fills the whole grid.

The forces are extended by zeros into the voids, and the displacement is kept only on the solid. It
works in single precision, which a preconditioner can afford.
"""

import numpy as np

from parbloch.discretization.elements import kernels
from parbloch.discretization.elements.element import PAIRS
from parbloch.discretization.elements.matrices import Matrices
from parbloch.parallel.slab import SlabFFT

# A node that is held by less than this share of the uniform solid's stiffness also gets a term from
# its own diagonal. The uniform solid would make a sliver far too stiff.
_WEAK = 0.6


class UniformInverse:
    def __init__(self, matrices: Matrices) -> None:
        medium, mesh, count = matrices.medium, matrices.mesh, matrices.components
        self._matrices, self._fft = matrices, SlabFFT(medium.slab, count, np.dtype(np.complex64))
        self._table = matrices.element.stiffness(medium.solid_voigt[None], np.ones(1, bool))
        uniform = (
            8 * matrices.element.mean_diagonal(self._table)[0, PAIRS[:, 0] == PAIRS[:, 1]].sum()
        )
        self._extra = np.maximum(1 / matrices.diagonal - 1 / (_WEAK * uniform), 0).astype("f4")
        self._stride = self._fft.real.shape[2]
        i, j, m = mesh.node_index.astype(np.int64)
        self._place = (i - mesh.first_plane) * count * self._stride + 2 * (j * mesh.shape[2] + m)
        planes, _, reals = self._fft.fourier.shape
        self._inverse = np.empty((planes, count * (count + 1) // 2, reals // 2), np.float32)

    def prepare(self, shift: float) -> None:
        matrices, slab = self._matrices, self._matrices.medium.slab
        sizes = []
        for place, axis in enumerate(slab.order):
            span = slab.fourier_box[axis]
            angle = 2 * np.pi * np.arange(span.start, span.stop) / slab.padded[axis]
            angle += matrices.angles[place]
            wave = 2 * np.cos(angle / 2), 2 * np.sin(angle / 2)
            sizes.append(np.array((2 + 0 * angle, angle) if matrices.element.flat[place] else wave))
        within = np.einsum("aj,bl->abjl", sizes[1], sizes[2]).reshape(4, -1)
        rows, columns = np.tril_indices(3)
        # These absorb the 1 / N of the FFT pair.
        points = float(np.prod(slab.padded))
        blocks = np.ascontiguousarray(points * self._table[0][:, columns, rows])
        mass = points * shift * matrices.element.mass
        unit = ((rows == columns) & (rows >= matrices.components)).astype(float)
        across = np.ascontiguousarray(sizes[0].T)
        kernels.invert_stencil(across, within, PAIRS, blocks, mass, unit, self._inverse)

    def solve(self, r: np.ndarray, out: np.ndarray) -> None:
        fft, nodal = self._fft, self._matrices.nodal
        grid = fft.real.reshape(-1)
        grid[:] = 0
        kernels.to_grid(nodal(r), self._place, self._stride, grid)
        fft.forward()
        kernels.multiply_in_place(self._inverse, fft.fourier)
        fft.backward()
        kernels.from_grid(grid, self._place, self._stride, self._extra, nodal(r), nodal(out))

    def destroy(self) -> None:
        self._fft.destroy()
