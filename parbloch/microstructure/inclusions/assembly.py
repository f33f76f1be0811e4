"""Shapes of any kind in a matrix or in a polycrystal.

`Inclusions` serves the cells that hold only basic shapes, since it has closed forms for them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parbloch.geometry.cell import Cell
from parbloch.microstructure.inclusions.pieces import Pieces
from parbloch.microstructure.inclusions.subdivision import cut_voxels
from parbloch.microstructure.laminate import SLIVER, mix_voxels
from parbloch.microstructure.voxels import Box, Grains, Microstructure, Voxels


@dataclass(eq=False)
class Assembly(Microstructure):
    """The matrix is grain 0, or else the first grains are those of a generated `host`."""

    cell: Cell
    grains: Grains
    pieces: Pieces
    labels: Sequence[str]  # what messages call each grain that the pieces make
    smoothing: bool = True
    host: Microstructure | None = None
    notes: Sequence[str] = ()

    def grain_map(self, box: Box) -> np.ndarray:
        grain_map = self._matrix(box)
        near = self.pieces.paint(self.cell, box, grain_map)
        # A voxel centre on the surface counts as inside. Otherwise rounding would decide, and could
        # break the shape's symmetry.
        rounding = SLIVER * np.linalg.norm(self.cell.lattice, axis=1).min()
        inside = near[self.pieces.level(near) <= rounding]
        np.maximum.at(grain_map.reshape(-1), inside.site, self.pieces.grain[inside.piece])
        return grain_map

    def voxels(self, box: Box) -> Voxels:
        if not self.smoothing:
            return super().voxels(box)
        grain_map = self._matrix(box)
        near = self.pieces.paint(self.cell, box, grain_map)
        cuts = cut_voxels(self.cell, self.pieces, near, grain_map)
        return mix_voxels(self.cell, self.grains, grain_map, cuts)

    def _matrix(self, box: Box) -> np.ndarray:
        if self.host is None:
            return np.zeros([part.stop - part.start for part in box], dtype=np.int32)
        # The grid may have been changed since the host was made.
        host: Any = self.host
        return replace(host, cell=self.cell).grain_map(box)
