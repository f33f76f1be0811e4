"""Inclusions in a matrix. They repeat periodically, and later ones cover earlier ones.

An image of a shape is a copy of it shifted by a lattice vector.
"""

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
    """The indices of the lattice vectors along which the shape has distinct images.

    A shift along the length of a prism gives the same prism, so that vector is left out.
    """
    along = {axis_along(cell, int(direction)) for direction in np.flatnonzero(~shape.bounded)}
    return [axis for axis in range(3) if axis not in along]


def volume_fraction(cell: Cell, shape: Shape) -> float:
    """The part of the cell that the shape fills, if it does not overlap its images."""
    section = cell.lattice[repeating_axes(cell, shape)][:, shape.bounded]
    return shape.volume / abs(float(np.linalg.det(section)))


def clearance(cell: Cell, shape: Shape) -> float:
    """The factor by which the shape can grow before it overlaps its own images."""
    basis = cell.lattice[repeating_axes(cell, shape)]
    if not len(basis):
        return np.inf
    steps = short_vectors(basis / shape.half) if len(basis) > 1 else np.ones((1, 1))
    return float(shape.scaled_distance(steps @ basis).min() / 2)


def reduced_reach(cell: Cell, shape: Shape) -> np.ndarray:
    """How far the shape extends from its centre, as (3,) fractions of the lattice vectors."""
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
            covers.append((voxel[cut], grain_of, fraction[cut], *shape.faces(offset[cut], edges)))
        if not covers:
            return super().voxels(box)
        columns = [np.concatenate(column) for column in zip(*covers, strict=True)]
        voxel, grain_of = columns[:2]
        order = np.lexsort((-grain_of, voxel))
        visible = order[grain_of[order] > background.ravel()[voxel[order]]]
        cuts = _visible_fractions(
            background.ravel(), self._clear_of_images, *(column[visible] for column in columns)
        )
        return mix_voxels(self.cell, self.grains, background, cuts)

    @cached_property
    def _clear_of_images(self) -> np.ndarray:
        """For each grain, True if its shape does not overlap its own periodic images."""
        return np.array([True, *(clearance(self.cell, s) > 1 - 2 * SLIVER for s in self.shapes)])

    def _neighbourhoods(self, box: Box) -> Iterator[tuple[int, Shape, np.ndarray, np.ndarray]]:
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


def _visible_fractions(
    background: np.ndarray,
    clear_of_images: np.ndarray,
    voxel: np.ndarray,
    grain: np.ndarray,
    fraction: np.ndarray,
    normals: np.ndarray,
    areas: np.ndarray,
) -> Cuts:
    """The fraction of each cut voxel that each grain fills, where later shapes hide earlier ones.

    Row i of `voxel`, `grain`, `fraction`, `normals` (n, 3, 3) and `areas` (n, 3) describes one
    image of a shape that covers a part of a voxel. The rows are sorted by voxel, and then with the
    topmost shape first. What they leave uncovered goes to the grain `background[voxel]`.
    `clear_of_images` has an entry for each grain.
    """
    starts = run_starts(voxel)
    cut = voxel[starts]
    slot = np.searchsorted(cut, voxel)
    depth = np.arange(len(voxel)) - starts[slot]
    areas = areas / areas.sum(axis=1, keepdims=True)
    outward = np.einsum("nf,nfi->ni", areas, normals)
    covered, covered_normal = np.zeros(len(cut)), np.zeros((len(cut), 3))
    above, above_normal = covered.copy(), covered_normal.copy()
    # Two images of a shape that is clear of its images cannot hide each other, though other shapes
    # can hide both.
    same_shape = (depth > 0) & (grain == np.roll(grain, 1)) & clear_of_images[grain]
    share = np.empty(len(voxel))
    for level in range(depth.max(initial=-1) + 1):
        rows = np.flatnonzero(depth == level)
        at, fresh = slot[rows], slot[rows[~same_shape[rows]]]
        above[fresh], above_normal[fresh] = covered[fresh], covered_normal[fresh]
        hidden = _common_fraction(fraction[rows], outward[rows], above[at], above_normal[at])
        share[rows] = np.minimum(fraction[rows] - hidden, 1 - covered[at])
        covered[at] += share[rows]
        covered_normal[at] += fraction[rows, None] * outward[rows]

    share_voxel = np.concatenate([voxel, cut])
    grain = np.concatenate([grain, background[cut]])
    share = np.concatenate([share, 1 - covered])
    kept = np.flatnonzero(share > SLIVER / 2)
    kept = kept[np.argsort(share_voxel[kept], kind="stable")]
    cover, face = np.nonzero(areas)
    area = areas[cover, face] * (fraction * (1 - fraction))[cover]
    return Cuts(
        share_voxel[kept], grain[kept], share[kept], voxel[cover], normals[cover, face], area
    )


def _common_fraction(
    a: np.ndarray, a_normal: np.ndarray, b: np.ndarray, b_normal: np.ndarray
) -> np.ndarray:
    """The fraction of a voxel inside both of two shapes, which fill fractions a and b of it.

    With c the cosine between their outward normals, it is min(a, b) for c = 1 (as in a coating),
    max(a + b - 1, 0) for c = -1 (as between cuboids that touch), and a b for c = 0. These are
    exact, the last if the faces are aligned with the grid. Other angles are interpolated linearly
    in c.
    """
    lengths = np.linalg.norm(a_normal, axis=1) * np.linalg.norm(b_normal, axis=1)
    cosine = np.sum(a_normal * b_normal, axis=1) / np.maximum(lengths, 1e-300)
    aligned = np.where(cosine > 0, np.minimum(a, b), np.maximum(a + b - 1, 0))
    return a * b + np.abs(cosine) * (aligned - a * b)
