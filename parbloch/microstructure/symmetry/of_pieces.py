"""The operations that take every piece of an `Assembly` to a piece of its shape and material.

Two shapes count as equal if their levels agree at some random points. That is safe for shapes that
a few numbers define, but not for a surface from a file, which is therefore given no symmetry.
"""

from functools import cached_property

import numpy as np

from parbloch.microstructure.inclusions.assembly import Assembly
from parbloch.microstructure.inclusions.images import reduced_reach
from parbloch.microstructure.shapes.polyhedron import Polyhedron
from parbloch.microstructure.shapes.shape import Clipped
from parbloch.microstructure.shapes.sheets import Sheet
from parbloch.microstructure.symmetry.sites import Sites, off_lattice
from parbloch.microstructure.symmetry.space_group import EXACT, SpaceGroup

# In units of a shape's size. Some lie deep inside even a slender shape, and some far outside.
_PROBES = np.random.default_rng(0).normal(size=(96, 3)) * np.geomspace(0.01, 1, 96)[:, None]
# The operations of the minimal surfaces shift them by multiples of a quarter of their period.
_SHEET_STEPS = 4
_MAX_SHEET_PERIODS = 27


def assembly_symmetry(assembly: Assembly) -> SpaceGroup:
    lattice = assembly.cell.lattice
    for shape in set(assembly.pieces.shapes):
        whole = shape.shape if isinstance(shape, Clipped) else shape
        # A sheet that is cut off has operations that its centre does not tell.
        if isinstance(whole, Polyhedron | Sheet) and not (
            isinstance(shape, Sheet) and _periods(shape, lattice).prod() <= _MAX_SHEET_PERIODS
        ):
            return SpaceGroup.trivial()
    return SpaceGroup.trivial() if assembly.host else _PieceSites(assembly).space_group()


def _periods(sheet: Sheet, lattice: np.ndarray) -> np.ndarray:
    return np.rint(np.diag(lattice @ np.linalg.inv(sheet.lattice))).astype(int)


class _PieceSites(Sites):
    """A sheet has no centre, and must go to itself. That leaves few shifts to try for the rest."""

    def __init__(self, assembly: Assembly) -> None:
        pieces, lattice = assembly.pieces, assembly.cell.lattice
        self._pieces, self._kinds = pieces, list(dict.fromkeys(pieces.shapes))
        self._kind = np.array([self._kinds.index(shape) for shape in pieces.shapes])
        self._is_sheet = np.array([isinstance(shape, Sheet) for shape in pieces.shapes])
        self._size = np.array([shape.size for shape in self._kinds])
        self._levels = self._probe(np.eye(3))
        located = np.array([~shape.endless_along(lattice) for shape in self._kinds])
        super().__init__(assembly, pieces.centres, located[self._kind])

    def alike(self, matrix: np.ndarray) -> np.ndarray:
        materials, grain, size = self.materials(matrix), self._pieces.grain, self._size
        difference = np.abs(self._probe(materials.rotation)[:, None] - self._levels).max(axis=2)
        same = (difference <= materials.tolerance * size) & (
            abs(size[:, None] - size) <= 2 * materials.tolerance * size
        )
        same = same[np.ix_(self._kind, self._kind)]
        same = np.where(
            self._is_sheet | self._is_sheet[:, None], np.eye(len(same), dtype=bool), same
        )
        return same & materials.match(grain[:, None], grain) & materials.match(0, grain * 0)

    def keeps_order(self, images: np.ndarray) -> bool:
        below, above = self._covered_pairs
        return bool((images[below] < images[above]).all())

    def _probe(self, rotation: np.ndarray) -> np.ndarray:
        """The levels of each kind of shape once it is turned, (kinds, probes)."""
        return np.array([shape.level(shape.size * _PROBES @ rotation) for shape in self._kinds])

    def _trial_shifts(self, matrix: np.ndarray, alike: np.ndarray) -> np.ndarray:
        sheets = [(self._pieces.shapes[i], self.centres[i]) for i in np.flatnonzero(self._is_sheet)]
        if not sheets:
            return super()._trial_shifts(matrix, alike)
        lattice, (first, centre) = self.cell.lattice, sheets[0]
        assert isinstance(first, Sheet)
        counts = _SHEET_STEPS * _periods(first, lattice)
        shifts = np.indices(tuple(counts)).reshape(3, -1).T / counts + centre - centre @ matrix
        for sheet, centre in sheets:
            before = sheet.level((_PROBES[-24:] - centre) @ lattice)
            after = sheet.level((_PROBES[-24:] @ matrix + shifts[:, None] - centre) @ lattice)
            shifts = shifts[np.abs(after - before).max(axis=1) <= EXACT * sheet.size]
        return shifts % 1

    @cached_property
    def _covered_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The earlier and the later of each two pieces of unlike materials that may overlap."""
        grain = self._pieces.grain
        below, above = np.triu_indices(len(grain), 1)
        unlike = ~self.materials(np.eye(3, dtype=int)).match(grain[below], grain[above])
        reach = np.array([reduced_reach(self.cell, shape) for shape in self._kinds])[self._kind]
        reach = np.where(self.located, reach, 1)
        apart = off_lattice(self.centres[below] - self.centres[above])
        overlap = unlike & (apart < (reach[below] + reach[above]) * (1 - EXACT)).all(axis=1)
        return below[overlap], above[overlap]
