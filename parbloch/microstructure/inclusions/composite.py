"""Basic shapes in a matrix. They repeat periodically, and later ones cover earlier ones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from parbloch.geometry.cell import Cell
from parbloch.microstructure.inclusions.images import reduced_reach, repeating_axes
from parbloch.microstructure.inclusions.overlaps import Covers, visible_cuts
from parbloch.microstructure.inclusions.shape_table import ShapeTable
from parbloch.microstructure.laminate import SLIVER, mix_voxels
from parbloch.microstructure.shapes.basic import BasicShape
from parbloch.microstructure.voxels import Box, Grains, Microstructure, Voxels

_CHUNK = 2**17  # voxels at a time


@dataclass(eq=False)
class Inclusions(Microstructure):
    """The matrix is grain 0, and shape i, at reduced coordinates `centres[i]`, is grain i + 1."""

    cell: Cell
    grains: Grains
    shapes: Sequence[BasicShape]
    centres: np.ndarray
    smoothing: bool = True
    notes: Sequence[str] = ()
    labels: Sequence[str] = ()  # what messages call each shape

    def grain_map(self, box: Box) -> np.ndarray:
        grain_map = np.zeros([part.stop - part.start for part in box], dtype=np.int32)
        for grain, shape, voxel, offset in self._neighbourhoods(box):
            # A voxel centre on the surface counts as inside. Otherwise rounding would decide, and
            # could break the shape's symmetry.
            grain_map.flat[voxel[shape.scaled_distance(offset) <= 1 + SLIVER]] = grain
        return grain_map

    def voxels(self, box: Box) -> Voxels:
        if not self.smoothing:
            return super().voxels(box)
        edges = self.cell.lattice / np.array(self.cell.grid)[:, None]
        # `background` is the topmost grain that fills each voxel completely. `covers` lists the
        # shapes that fill only a part of a voxel; those above the background are visible.
        background = np.zeros([part.stop - part.start for part in box], dtype=np.int32)
        covers = []
        for grain, shape, voxel, offset in self._neighbourhoods(box):
            fraction = shape.fraction(offset, edges)
            background.flat[voxel[fraction >= 1 - SLIVER]] = grain
            cut = (fraction > SLIVER) & (fraction < 1 - SLIVER)
            grain_of = np.full(np.count_nonzero(cut), grain)
            faces = shape.faces(offset[cut], edges)
            covers.append(Covers(voxel[cut], grain_of, offset[cut], fraction[cut], *faces))
        if not covers:
            return super().voxels(box)
        visible = Covers.visible(covers, background.ravel())
        cuts = visible_cuts(ShapeTable.of(self.shapes), visible, background.ravel())
        return mix_voxels(self.cell, self.grains, background, cuts)

    def _neighbourhoods(self, box: Box) -> Iterator[tuple[int, BasicShape, np.ndarray, np.ndarray]]:
        """Yield the voxels near each image of each shape, in chunks, earlier shapes first.

        Each item is the grain number, the shape, the (n,) flat indices of the voxels in the box,
        and the (n, 3) offsets in metres from the image's centre to the voxels' centres.
        """
        cell = self.cell
        sizes = [part.stop - part.start for part in box]
        for grain, (shape, centre) in enumerate(zip(self.shapes, self.centres, strict=True), 1):
            repeating, reach = repeating_axes(cell, shape), reduced_reach(cell, shape)
            images = [
                _images_along_axis(box[axis], cell.grid[axis], centre[axis], reach[axis])
                if axis in repeating
                else [(np.arange(sizes[axis]), np.zeros(sizes[axis]))]
                for axis in range(3)
            ]
            for image in product(*images):
                counts = [len(index) for index, _ in image]
                total = int(np.prod(counts))
                for start in range(0, total, _CHUNK):
                    local = np.unravel_index(np.arange(start, min(start + _CHUNK, total)), counts)
                    index = tuple(image[axis][0][local[axis]] for axis in range(3))
                    x, y, z = (image[a][1][local[a], None] * cell.lattice[a] for a in range(3))
                    yield grain, shape, np.asarray(np.ravel_multi_index(index, sizes)), x + y + z


def _images_along_axis(
    span: slice, count: int, centre: float, reach: float
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The voxels of `span` that each periodic image of a shape reaches, along one axis.

    The axis has `count` voxels. For each image, gives their indices from the start of the span, and
    their offsets from the image's centre. `centre`, `reach` and the offsets are fractions of the
    lattice vector.
    """
    first, last = int(np.floor((centre - reach) * count)), int(np.ceil((centre + reach) * count))
    images = []
    for shift in range(first // count * count, last, count):
        unwrapped = np.arange(max(first, span.start + shift), min(last, span.stop + shift))
        if len(unwrapped):
            images.append((unwrapped - shift - span.start, (unwrapped + 0.5) / count - centre))
    return images
