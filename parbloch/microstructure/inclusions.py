"""Shapes in a matrix, wrapped periodically, later ones on top."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from parbloch.geometry.cell import Cell
from parbloch.geometry.lattice import short_vectors
from parbloch.microstructure.laminate import SLIVER, Cuts, mix_voxels, run_starts
from parbloch.microstructure.shapes import Shape
from parbloch.microstructure.voxels import Box, Grains, Microstructure, Voxels

_CHUNK = 2**17  # voxels at a time


def axis_along(cell: Cell, direction: int) -> int | None:
    """The lattice vector that is parallel to a Cartesian axis, if there is one."""
    across = np.abs(np.delete(cell.lattice, direction, axis=1)).max(axis=1)
    parallel = np.flatnonzero(across <= SLIVER * np.abs(cell.lattice[:, direction]))
    return int(parallel[0]) if len(parallel) else None


def repeating_axes(cell: Cell, shape: Shape) -> list[int]:
    """The lattice vectors that move the shape. Each direction of a prism has one that does not."""
    along = {axis_along(cell, int(direction)) for direction in np.flatnonzero(~shape.bounded)}
    return [axis for axis in range(3) if axis not in along]


def volume_fraction(cell: Cell, shape: Shape) -> float:
    """The part of the cell that the shape fills, if it does not overlap its images."""
    section = cell.lattice[repeating_axes(cell, shape)][:, shape.bounded]
    return shape.measure / abs(float(np.linalg.det(section)))


def clearance(cell: Cell, shape: Shape) -> float:
    """The factor by which the shape can grow before it overlaps its own images."""
    basis = cell.lattice[repeating_axes(cell, shape)]
    if not len(basis):
        return np.inf
    steps = short_vectors(basis / shape.half) if len(basis) > 1 else np.ones((1, 1))
    return float(shape.gauge(steps @ basis).min() / 2)


def reduced_reach(cell: Cell, shape: Shape) -> np.ndarray:
    """How far the shape extends from its centre, in lattice vectors along each."""
    return shape.reach(np.linalg.inv(cell.lattice).T)


@dataclass(eq=False)
class Inclusions(Microstructure):
    """The matrix is grain 0, and shape i, at reduced coordinates `centres[i]`, is grain i + 1."""

    cell: Cell
    grains: Grains
    shapes: Sequence[Shape]
    centres: np.ndarray
    smoothing: bool = True
    notes: Sequence[str] = ()

    def grain_map(self, box: Box) -> np.ndarray:
        grain_map = np.zeros([part.stop - part.start for part in box], dtype=np.int32)
        for grain, shape, voxel, offset in self._neighbourhoods(box):
            # Centres on the surface are all inside, whatever the rounding, to keep the symmetry.
            grain_map.flat[voxel[shape.gauge(offset) <= 1 + SLIVER]] = grain
        return grain_map

    def voxels(self, box: Box) -> Voxels:
        if not self.smoothing:
            return super().voxels(box)
        edges = self.cell.lattice / np.array(self.cell.grid)[:, None]
        ground = np.zeros([part.stop - part.start for part in box], dtype=np.int32)
        covers = []
        for grain, shape, voxel, offset in self._neighbourhoods(box):
            fraction = shape.fraction(offset, edges)
            ground.flat[voxel[fraction >= 1 - SLIVER]] = grain
            cut = (fraction > SLIVER) & (fraction < 1 - SLIVER)
            grain_of = np.full(np.count_nonzero(cut), grain)
            covers.append((voxel[cut], grain_of, fraction[cut], *shape.faces(offset[cut], edges)))
        if not covers:
            return super().voxels(box)
        columns = [np.concatenate(column) for column in zip(*covers, strict=True)]
        voxel, grain_of = columns[:2]
        order = np.lexsort((-grain_of, voxel))
        visible = order[grain_of[order] > ground.ravel()[voxel[order]]]
        cuts = _stack(ground.ravel(), self._apart, *(column[visible] for column in columns))
        return mix_voxels(self.cell, self.grains, ground, cuts)

    @cached_property
    def _apart(self) -> np.ndarray:
        """For each grain, whether it stays clear of its own images."""
        return np.array([True, *(clearance(self.cell, s) > 1 - 2 * SLIVER for s in self.shapes)])

    def _neighbourhoods(self, box: Box) -> Iterator[tuple[int, Shape, np.ndarray, np.ndarray]]:
        """For each periodic image, bottom first: flat indices of nearby voxels, and offsets."""
        cell = self.cell
        sizes = [part.stop - part.start for part in box]
        for grain, (shape, centre) in enumerate(zip(self.shapes, self.centres, strict=True), 1):
            repeating, reach = repeating_axes(cell, shape), reduced_reach(cell, shape)
            images = [
                _images(box[axis], cell.grid[axis], centre[axis], reach[axis])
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


def _images(
    span: slice, count: int, centre: float, reach: float
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Along one axis, for each image that meets the span: local indices and reduced offsets."""
    first, last = int(np.floor((centre - reach) * count)), int(np.ceil((centre + reach) * count))
    images = []
    for shift in range(first // count * count, last, count):
        unwrapped = np.arange(max(first, span.start + shift), min(last, span.stop + shift))
        if len(unwrapped):
            images.append((unwrapped - shift - span.start, (unwrapped + 0.5) / count - centre))
    return images


def _stack(
    ground: np.ndarray,
    apart: np.ndarray,
    voxel: np.ndarray,
    grain: np.ndarray,
    fraction: np.ndarray,
    normals: np.ndarray,
    areas: np.ndarray,
) -> Cuts:
    """Share out voxels among partial covers, sorted by voxel and top first, and the `ground`."""
    starts = run_starts(voxel)
    cut = voxel[starts]
    slot = np.searchsorted(cut, voxel)
    depth = np.arange(len(voxel)) - starts[slot]
    areas = areas / areas.sum(axis=1, keepdims=True)
    outward = np.einsum("nf,nfi->ni", areas, normals)
    covered, open_side = np.zeros(len(cut)), np.zeros((len(cut), 3))
    over, over_side = covered.copy(), open_side.copy()
    # Images that are known to be apart can be hidden by other shapes, but not by each other.
    twin = (depth > 0) & (grain == np.roll(grain, 1)) & apart[grain]
    share = np.empty(len(voxel))
    for level in range(depth.max(initial=-1) + 1):
        rows = np.flatnonzero(depth == level)
        at, fresh = slot[rows], slot[rows[~twin[rows]]]
        over[fresh], over_side[fresh] = covered[fresh], open_side[fresh]
        hidden = _overlap(fraction[rows], outward[rows], over[at], over_side[at])
        share[rows] = np.minimum(fraction[rows] - hidden, 1 - covered[at])
        covered[at] += share[rows]
        open_side[at] += fraction[rows, None] * outward[rows]

    share_voxel = np.concatenate([voxel, cut])
    grain = np.concatenate([grain, ground[cut]])
    share = np.concatenate([share, 1 - covered])
    kept = np.flatnonzero(share > SLIVER / 2)
    kept = kept[np.argsort(share_voxel[kept], kind="stable")]
    cover, face = np.nonzero(areas)
    area = areas[cover, face] * (fraction * (1 - fraction))[cover]
    return Cuts(
        share_voxel[kept], grain[kept], share[kept], voxel[cover], normals[cover, face], area
    )


def _overlap(a: np.ndarray, a_side: np.ndarray, b: np.ndarray, b_side: np.ndarray) -> np.ndarray:
    """The part of a voxel common to two covers, from their fractions and outward directions.

    Exact for faces that are parallel, as in a coating; opposed, as between blocks that touch; or
    at right angles along the grid. Other angles are interpolated.
    """
    lengths = np.linalg.norm(a_side, axis=1) * np.linalg.norm(b_side, axis=1)
    cosine = np.sum(a_side * b_side, axis=1) / np.maximum(lengths, 1e-300)
    aligned = np.where(cosine > 0, np.minimum(a, b), np.maximum(a + b - 1, 0))
    return a * b + np.abs(cosine) * (aligned - a * b)
