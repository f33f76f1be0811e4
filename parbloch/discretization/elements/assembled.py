"""The assembled matrix on one rank, and the preconditioner `factor`."""

from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from parbloch.discretization.elements.matrices import Matrices

# Nested dissection stops at boxes of this many nodes.
_LEAF = 16


def assemble(matrices: Matrices, elastic: bool, inertia: float) -> sparse.bsr_matrix:
    """elastic * K + inertia * M at the current wave vector, on a single rank.

    Nodes that are three or more planes apart have no neighbour in common. So one product with all
    the nodes of such a colour displaced gives all their columns.
    """
    mesh, count = matrices.mesh, matrices.components
    number = np.full(mesh.shape, -1, np.int32)
    number[tuple(mesh.node_index)] = np.arange(mesh.nodes)
    steps = np.minimum(mesh.shape, 3)
    blocks = np.zeros((mesh.nodes, np.prod(steps), count, count), complex)
    columns = np.full(blocks.shape[:2], -1, np.int32)
    probe, force = np.zeros((2, mesh.nodes, count), complex)
    for colours in product(*map(_neighbours_by_colour, mesh.shape)):
        step = np.array([table[at] for table, at in zip(colours, mesh.node_index, strict=True)])
        rows = np.flatnonzero((step >= 0).all(axis=0))
        step = step[:, rows]
        sources = number[tuple((mesh.node_index[:, rows] + step - 1) % np.c_[list(mesh.shape)])]
        held = sources >= 0
        rows, sources, place = (
            rows[held],
            sources[held],
            np.ravel_multi_index(tuple(step[:, held]), tuple(steps)),
        )
        columns[rows, place] = sources
        for component in range(count):
            probe[sources, component] = 1
            matrices.apply(probe.ravel(), force.ravel(), elastic, inertia)
            probe[sources, component] = 0
            blocks[rows, place, :, component] = force[rows]
    held = (columns >= 0) & blocks.any(axis=(2, 3))
    starts = np.append(0, np.cumsum(held.sum(axis=1)))
    matrix = sparse.bsr_matrix((blocks[held], columns[held], starts), (count * mesh.nodes,) * 2)
    matrix.sort_indices()
    return matrix


def _neighbours_by_colour(planes: int) -> np.ndarray:
    """Which neighbour of each plane has each colour, (colours, planes).

    0 is the previous plane, 1 the plane itself and 2 the next; -1 means none of them.
    """
    runs = np.array_split(np.arange(planes), max(planes // 3, 1))
    colour = np.concatenate([np.arange(len(run)) for run in runs])
    table = np.full((len(runs[0]), planes), -1)
    for step in range(min(planes, 3)):
        table[np.roll(colour, 1 - step), np.arange(planes)] = step
    return table


def dissection_order(matrices: Matrices) -> np.ndarray:
    """The unknowns by nested dissection: each half of a box, and then the plane between.

    On a grid this leaves much less fill than SuperLU's own orderings do.
    """
    index, cell = matrices.mesh.node_index, matrices.medium.cell
    low, high = np.zeros_like(index), np.zeros_like(index) + index.max(axis=1, keepdims=True) + 1
    column = np.arange(index.shape[1])
    done = np.zeros(len(column), bool)
    keys = []
    # A periodic axis is first cut open at its plane 0.
    rings = [n for n, axis in enumerate(matrices.order) if axis not in cell.free + cell.flat_axes]
    lengths = high[:, 0].copy()
    while lengths.prod() > _LEAF:
        axis = int(lengths.argmax())
        if axis in rings:
            rings.remove(axis)
            keys.append(~done & (index[axis] == 0))
            done |= keys[-1]
            low[axis] += 1
        middle = (low[axis] + high[axis]) // 2
        above, between = index[axis] > middle, index[axis] == middle
        keys.append(np.where(done, 0, above + 2 * between))
        done |= between
        low[axis], high[axis] = np.where(above, (middle + 1, high[axis]), (low[axis], middle))
        lengths[axis] //= 2
    order = np.lexsort([column, *keys[::-1]])
    return (matrices.components * order[:, None] + np.arange(matrices.components)).ravel()


class Factor:
    """SuperLU's factorisation. The matrix is positive definite, so it needs no pivoting."""

    def __init__(self, matrices: Matrices) -> None:
        self._matrices, self._order = matrices, dissection_order(matrices)
        self._factor: Any = None

    def prepare(self, shift: float) -> None:
        self._factor, order = None, self._order
        matrix = assemble(self._matrices, True, shift).tocsr()[order].tocsc()[:, order]
        self._factor = splu(matrix, "NATURAL", 0.0, options={"SymmetricMode": True})

    def solve(self, r: np.ndarray, out: np.ndarray) -> None:
        out[self._order] = self._factor.solve(r[self._order].astype(complex, copy=False))

    def destroy(self) -> None:
        self._factor = None
