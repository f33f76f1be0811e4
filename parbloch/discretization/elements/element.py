"""The stiffness and the mass of one voxel, in terms of sums and differences of its corners.

A corner is numbered by three bits, one for each axis, and so is a *pattern*. Pattern p adds up the
eight corner values, but takes the difference along each axis whose bit is set (the Walsh-Hadamard
transform). Pattern 0 is the translation, the three with one bit are the mean gradient, and the rest
bend and twist the voxel. Only patterns with equally many bits are coupled by the stiffness, and
none by the mass. That makes a product cheap, and leaves a translation free of force to the last
bit.

An axis with one periodic voxel is *flat*: the field along it is one exact plane wave. Its two
corners hold u (1 - i k h / 2) and u (1 + i k h / 2), whose mean is u and whose slope is i k u, and
no energy is counted for any variation between them.
"""

from itertools import product

import numpy as np
import scipy.linalg

from parbloch.geometry.cell import Cell

BITS = np.array(list(product((0, 1), repeat=3)))
# (patterns, corners): the sign with which each corner enters each pattern.
SIGNS = np.where(BITS[:, None], 2 * BITS - 1, 1).prod(axis=2)
# The pairs of patterns that the stiffness couples, in the order of the kernels' tables.
PAIRS = np.array([*product((4, 2, 1), repeat=2), *product((3, 5, 6), repeat=2), (7, 7)])
# Turns a pattern into the coefficient of its monomial, for coordinates from -1/2 to 1/2.
_SCALE = 0.5 ** (3 - BITS.sum(axis=1))
# The mean square of such a coordinate. The mass uses twice that, which is half-way between the
# consistent and the lumped mass, and cancels the leading error in the speed of a wave.
_SQUARE, _MASS_SQUARE = 1 / 12, 1 / 6


class Element:
    """The voxel of a cell, with the cell's axes taken in `order` and lengths in 1 / `wavenumber`.

    The cell has a volume of 1.
    """

    def __init__(self, cell: Cell, order: tuple[int, ...], wavenumber: float) -> None:
        self.cell = cell
        self.edges = (wavenumber * cell.lattice / np.array(cell.grid)[:, None])[list(order)]
        self.flat = np.array([axis in cell.flat_axes for axis in order])
        # (axes, strains, components): the strain of a unit difference along each axis.
        self.strain = cell.strain_matrix(np.linalg.inv(self.edges).T)
        self._counted = ~(BITS & self.flat).any(axis=1) / cell.voxel_count
        # (patterns,) the mass at a density of 1.
        self.mass = self._counted * _MASS_SQUARE ** BITS.sum(axis=1) * _SCALE**2

    def stiffness(self, tensors: np.ndarray, relaxed: np.ndarray) -> np.ndarray:
        """The blocks of `PAIRS` for (rows, strains, strains) tensors, as (rows, 19, 3, 4).

        Entry [row, pair, d, c] is the force along c in the pair's first pattern, for a displacement
        along d in its second. It is padded with zeros.

        In the `relaxed` rows, a strain that varies along an axis may relax so as to leave no
        traction on the faces across that axis. Those are Wilson's incompatible modes, condensed.
        Without them a voxel locks in bending, and in a nearly incompressible solid.
        """
        count = len(self.cell.components)
        table = np.zeros((len(tensors), len(PAIRS), 3, 4))
        place = {(first, second): n for n, (first, second) in enumerate(PAIRS.tolist())}
        compliance = np.linalg.inv(tensors[relaxed])
        for monomial in np.flatnonzero(self._counted[:7]):
            varies = BITS[monomial] > 0
            moduli = tensors.copy()
            if varies.any():
                stresses = scipy.linalg.null_space(np.hstack(self.strain[varies]).T)
                inverse = np.linalg.inv(stresses.T @ compliance @ stresses)
                moduli[relaxed] = stresses @ inverse @ stresses.T
            weight = self._counted[monomial] * _SQUARE ** varies.sum()
            for i, j in product(np.flatnonzero(~varies), repeat=2):
                first, second = monomial | 4 >> i, monomial | 4 >> j
                block = self.strain[j].T @ moduli @ self.strain[i]
                block *= weight * _SCALE[first] * _SCALE[second]
                table[:, place[first, second], :count, :count] += block
        return table

    def mean_diagonal(self, table: np.ndarray) -> np.ndarray:
        """The mean diagonal entry of each block of the table, (rows, 19)."""
        return np.einsum("rpcc->rp", table[..., :3]) / len(self.cell.components)
