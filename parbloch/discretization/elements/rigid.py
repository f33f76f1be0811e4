"""Rigid motions, and the long waves of a rod, which can also turn about its axis at no cost."""

from itertools import combinations

import numpy as np

from parbloch.discretization.elements.matrices import Matrices
from parbloch.geometry.cell import Cell
from parbloch.microstructure.body import Body


def rigid_motions(cell: Cell, places: np.ndarray) -> np.ndarray:
    """The translations and rotations of points, (points, 3), as (motions, points, components)."""
    count = len(cell.components)
    planes = list(combinations(range(count), 2))
    motions = np.zeros((count + len(planes), len(places), count))
    motions[:count] = np.eye(count)[:, None]
    for motion, (i, j) in zip(motions[count:], planes, strict=True):
        motion[:, i], motion[:, j] = -places[:, j], places[:, i]
    return motions


class Rod:
    """`axis` is the rod's Cartesian unit vector, and `turn`, (nodes, 3), its rotation about that.

    The rotation is about the centre of mass, and has a length of 1 in the lumped mass. Collective.
    """

    def __init__(self, matrices: Matrices, body: Body) -> None:
        cell, mesh, order = matrices.medium.cell, matrices.mesh, matrices.order
        self._matrices = matrices
        (along,) = cell.periodic_axes
        self.axis = cell.lattice[along] / np.linalg.norm(cell.lattice[along])
        index = mesh.node_index.T.astype(float)
        if body.moves is not None:
            # Each node takes the mean of the places that its elements give it, which all agree.
            moves = body.moves[matrices.medium.slab.real_box].transpose(*order, 3)
            moves = moves.reshape(-1, 3)[mesh.voxels][:, order] * matrices.counts
            around = mesh.node_sums(np.ones(len(moves)))
            for axis in range(3):
                places = mesh.slot_index[axis][mesh.corners] + moves[:, axis, None]
                index[:, axis] = mesh.node_sums(places) / around
        places, mass = index @ matrices.element.edges, matrices.lumped_mass
        turn = np.cross(self.axis, places - matrices.team.sum(mass @ places))
        self.turn = turn / np.sqrt(matrices.team.sum(mass @ (turn**2).sum(axis=1)))

    def stretch_and_twist(self) -> np.ndarray:
        """Fields, (2, slots, 3), that grow along the rod: a translation, and `turn`."""
        mesh, edges = self._matrices.mesh, self._matrices.element.edges
        distance = (mesh.slot_index.T @ edges @ self.axis)[:, None]
        return np.array([distance * self.axis, distance * mesh.at_slots(self.turn)])
