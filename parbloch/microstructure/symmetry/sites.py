"""The search for operations that take each part of a generated cell to a part like it."""

from collections.abc import Iterator

import numpy as np

from parbloch.microstructure.symmetry.space_group import (
    SpaceGroup,
    TurnedMaterials,
    comparable_materials,
    lattice_matrices,
    length_tolerance,
)
from parbloch.microstructure.voxels import Microstructure


class Sites:
    """Parts of a cell, each with a centre. An operation takes each to a part that is alike.

    `centres` is (sites, 3) in reduced coordinates. `located`, (sites, 3), is false along a lattice
    vector on which a part has no ends, so that this coordinate of its centre means nothing.
    """

    def __init__(self, microstructure: Microstructure, centres: np.ndarray, located: np.ndarray):
        self.cell, self.centres, self.located = microstructure.cell, centres, located
        self._stiffness, self._density = comparable_materials(self.cell, microstructure.grains)
        # In reduced coordinates, as a share of the mean distance between the sites.
        self._tolerance = length_tolerance(self.cell) / len(centres) ** (1 / self.cell.dimension)

    def alike(self, matrix: np.ndarray) -> np.ndarray:
        """Whether the matrix turns the shape and material of site i into those of j, (i, j)."""
        raise NotImplementedError

    def keeps_order(self, images: np.ndarray) -> bool:
        """Whether the parts still hide the same parts, if site i goes to `images[i]`."""
        return True

    def materials(self, matrix: np.ndarray) -> TurnedMaterials:
        return TurnedMaterials(self.cell, matrix, self._stiffness, self._density)

    def space_group(self) -> SpaceGroup:
        translations = [np.zeros(3)]
        for shift in self._shifts(np.eye(3, dtype=int)):
            if (off_lattice(shift - translations).max(axis=1) > self._tolerance).all():
                translations.append(shift % 1)
        return SpaceGroup.search(
            lattice_matrices(self.cell),
            lambda matrix: next(self._shifts(matrix), None),
            np.array(translations),
        )

    def _shifts(self, matrix: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the shifts that make an operation with this matrix."""
        alike, moved = self.alike(matrix), self.centres @ matrix
        if not alike.any(axis=1).all():
            return
        shifts = self._trial_shifts(matrix, alike)
        while len(shifts):
            shift, shifts = shifts[0], shifts[1:]
            hits = alike & self._coincide(moved + shift)
            if (lost := np.flatnonzero(~hits.any(axis=1))).size:
                # A site that rules out one shift usually rules out many.
                shifts = shifts[(alike[lost[0]] & self._coincide(moved[lost[0]] + shifts)).any(1)]
            elif hits.any(axis=0).all() and self.keeps_order(hits.argmax(axis=1)):
                yield shift

    def _trial_shifts(self, matrix: np.ndarray, alike: np.ndarray) -> np.ndarray:
        """The shifts that take the rarest site to one like it, (shifts, 3).

        A prism leaves the shift along its length open, and then further sites settle that.
        """
        shifts, settled, moved = np.zeros((1, 3)), np.zeros(3, bool), self.centres @ matrix
        for site in np.argsort(alike.sum(axis=1), kind="stable"):
            targets = np.flatnonzero(alike[site])
            axes = self.located[targets[0]] & ~settled
            if axes.any():
                steps = np.unique((self.centres[targets] - moved[site]) % 1 * axes, axis=0)
                shifts = (shifts[:, None] + steps).reshape(-1, 3)
                settled |= axes
        return shifts

    def _coincide(self, points: np.ndarray) -> np.ndarray:
        """Whether each of the points is at each site's centre, (points, sites)."""
        distance = off_lattice(points[:, None] - self.centres) * self.located
        return distance.max(axis=2) <= self._tolerance


def off_lattice(reduced: np.ndarray) -> np.ndarray:
    return abs(reduced - np.round(reduced))
