"""Thin struts, sheets, gaps and coats among shapes of any kind.

Rays start from random points on the visible surfaces, and go along the normal to both sides. Where
a ray soon meets an opposite surface, its length is the thickness of a feature.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from parbloch.microstructure.inclusions.assembly import Assembly
from parbloch.microstructure.inclusions.images import reduced_reach
from parbloch.microstructure.inclusions.pieces import Near
from parbloch.microstructure.shapes.shape import Shape, norm
from parbloch.microstructure.thin import rule

_POINTS, _POINTS_PER_PIECE = 1500, 8
# Along a ray, over its length. The first find a shape that a wrong unit has made far too thin.
_STEPS = np.append(np.geomspace(1e-8, 1e-3, 8, endpoint=False), np.geomspace(1e-3, 1, 21))
_BISECTIONS = 6
# Surfaces are opposite if the cosine between them is above this. The wedge where two struts meet is
# wider, and is no thin feature.
_OPPOSITE = 0.9
# A feature counts if it lines this share of an inclusion's surface. Between curved surfaces, the
# thickness at that share stands for the zone in which they stay close.
_SHARE = 0.02
_VOID_SHARE = 0.004  # since the narrowest place of a void is enough to join its sides
_AFFECTED = 0.01  # the part of the cell below which thin shapes are ignored


def thin_assembly_warnings(assembly: Assembly) -> list[str]:
    """A warning about the worst thin shape, and one about the worst gap or coat."""
    cell, pieces, moduli = assembly.cell, assembly.pieces, rule.log_shear_moduli(assembly)
    most = max(rule.most_voxels_needed(moduli, assembly.smoothing), not assembly.smoothing)
    if not most:
        return []
    piece, origin, direction = _surface_points(assembly)
    if not len(piece):
        return []
    # Each point has a ray outwards, and one inwards.
    inwards = np.repeat([False, True], len(piece))
    piece, origin = np.tile(piece, 2), np.tile(origin, (2, 1))
    direction = np.vstack([direction, -direction])
    widths = np.abs(direction @ cell.lattice.T) / cell.grid
    voxel = norm(widths)
    cells_per_metre = np.abs(direction @ np.linalg.inv(cell.lattice)).max(axis=1)
    rays = _Rays.cast(
        assembly, origin, direction * np.minimum(most * voxel, 1 / cells_per_metre)[:, None]
    )

    path = rays.grains(np.tile(_STEPS, (len(piece), 1)))
    inside, before = path[:, 0], np.roll(path[:, 0], len(piece) // 2)
    phase = assembly.grains.phase
    # Only a surface between two materials counts, and only for the piece that makes it.
    own = np.where(inwards, inside, before) == pieces.grain[piece]
    visible = own & (phase[inside] != phase[before])
    other = phase[path] != phase[inside, None]
    step = np.maximum(other.argmax(axis=1), 1)
    low, high = _STEPS[step - 1], _STEPS[step]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        same = phase[rays.grains(middle[:, None])[:, 0]] == phase[inside]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    after = rays.grains(high[:, None])[:, 0]
    facing = np.abs(np.sum(rays.normals(high) * direction, axis=1)) > _OPPOSITE
    thickness = (low + high) / 2 * norm(rays.span)

    contrast = rule.feature_contrast(moduli[inside], moduli[before], moduli[after])
    soft = moduli[inside] < moduli[before]
    needed = rule.voxels_needed(contrast, assembly.smoothing, soft)
    sizes = {shape: shape.size for shape in set(pieces.shapes)}
    lengths = norm(cell.lattice)[pieces.varying_axes(cell)]
    cell_size = float(np.exp(np.log(lengths).mean())) if len(lengths) else 1.0
    size = np.minimum([sizes[shape] for shape in pieces.shapes], cell_size)
    if assembly.smoothing:
        needed *= contrast * thickness > rule.SIGNIFICANT * size[piece]
    else:
        # A feature that is thinner than a voxel may then vanish, at any contrast.
        needed = np.maximum(needed, 1)
    shortfall = (visible & other.any(axis=1) & facing) * needed * voxel / thickness
    end = origin + thickness[:, None] * direction
    shortfall *= inwards | ~rule.reaches_free_face(cell, origin, end)
    affected = np.bincount(pieces.grain, (size / cell_size) ** max(len(lengths), 2))
    # A coat matters however small it is, since its core can resonate.
    is_coat = inwards & (phase[after] != phase[before])
    shortfall *= is_coat | (affected[pieces.grain[piece]] >= _AFFECTED / len(assembly.labels))

    warnings, in_void = [], assembly.grains.density(inside) == 0
    for side in (inwards, ~inwards):
        groups = pieces.grain[piece] * (visible & side)
        rows = [
            _at_share(np.flatnonzero(groups == g), shortfall, in_void) for g in set(groups) - {0}
        ]
        rows = [row for row in rows if shortfall[row] > 1]
        if not rows:
            continue
        worst = max(rows, key=lambda row: shortfall[row])
        label = assembly.labels[pieces.grain[piece[worst]] - pieces.grain[0]]
        name = rule.material_name(assembly, inside[worst])
        word = "gap" if soft[worst] else "ligament"
        feature = f"the {word} of {name} beside {label}"
        crossed = (widths[side & (shortfall > 1)] > 1e-3 * voxel[worst]).any(axis=0)
        warnings.append(
            rule.thin_warning(
                assembly,
                f"{label}, of {name}," if inwards[worst] else feature,
                thickness[worst] / voxel[worst],
                contrast[worst],
                np.where(crossed, shortfall[worst], 1),
                len(rows) - 1,
            )
        )
    return warnings


def _at_share(rows: np.ndarray, shortfall: np.ndarray, in_void: np.ndarray) -> int:
    """Among the rows, the one whose shortfall only a small share of them exceed."""
    share = _VOID_SHARE if in_void[rows].mean() > 0.5 else _SHARE
    return int(rows[np.argsort(-shortfall[rows])[int(share * len(rows))]])


def _surface_points(assembly: Assembly) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points on the pieces: the (n,) pieces, (n, 3) positions in m and (n, 3) outward normals."""
    cell, pieces, rng = assembly.cell, assembly.pieces, np.random.default_rng(0)
    # Each inclusion gets as many points, however many pieces it has.
    _, first, counts = np.unique(pieces.grain, return_index=True, return_counts=True)
    each = max(_POINTS // len(first), _POINTS_PER_PIECE)
    piece = (first[:, None] + rng.integers(counts[:, None], size=(len(first), each))).ravel()
    offset, normal = np.empty((2, len(piece), 3))
    found = np.empty(len(piece), bool)
    for shape, rows in pieces.by_shape(piece):
        reach = np.where(shape.endless_along(cell.lattice), 0.5, reduced_reach(cell, shape))
        points = (rng.uniform(-1, 1, (len(rows), 3)) * reach) @ cell.lattice
        size = shape.size or float(norm(cell.lattice).min())
        for _ in range(10):  # Newton's method
            level, gradient = _level_and_gradient(shape, points, 1e-9 * size)
            slope = np.maximum(norm(gradient), 1e-4)
            normal[rows] = gradient / slope[:, None]
            points -= np.clip(level / slope, -size / 4, size / 4)[:, None] * normal[rows]
        offset[rows], found[rows] = points, (np.abs(level) < 1e-11 * size) & (slope > 1e-4)
    position = pieces.centres[piece] @ cell.lattice + offset
    return piece[found], position[found], normal[found]


def _level_and_gradient(
    shape: Shape, offset: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray]:
    level = shape.level(offset[:, None] + step * np.eye(4, 3))
    return level[:, 3], (level[:, :3] - level[:, 3:]) / step


@dataclass(frozen=True, eq=False)
class _Rays:
    """A place on a ray is the part of its `span` that lies before it."""

    assembly: Assembly
    span: np.ndarray  # (rays, 3) from its origin to its end, in m
    near: Near  # whose sites are the origins

    @classmethod
    def cast(cls, assembly: Assembly, origin: np.ndarray, span: np.ndarray) -> "_Rays":
        cell, pieces = assembly.cell, assembly.pieces
        inverse, parts = np.linalg.inv(cell.lattice), []
        middle, extent = (origin + span / 2) @ inverse, np.abs(span @ inverse) / 2 + 1e-9
        for shape, numbers in pieces.by_shape(np.arange(len(pieces.grain))):
            repeats = ~shape.endless_along(cell.lattice)
            reach = np.where(repeats, reduced_reach(cell, shape) + extent, np.inf)
            most = np.where(repeats, reach + 0.5, 0).max(axis=0, initial=0).astype(int)
            shifts = np.array(list(product(*(range(-n, n + 1) for n in most))))
            for piece in numbers:
                apart = middle - pieces.centres[piece]
                apart -= np.rint(apart)
                ray = np.flatnonzero((np.abs(apart) <= reach).all(axis=1))
                apart = apart[ray, None] + shifts
                row, image = np.nonzero((np.abs(apart) <= reach[ray, None]).all(axis=2))
                offset = apart[row, image] @ cell.lattice
                kept = shape.level(offset) <= norm(span[ray[row]]) * 0.501
                ray = ray[row[kept]]
                parts.append(Near(ray, np.full(len(ray), piece), offset[kept] - span[ray] / 2))
        return cls(assembly, span, Near.joined(parts))

    def grains(self, places: np.ndarray) -> np.ndarray:
        """The grain at (rays, m) places. The first grain stands for the whole matrix."""
        pieces, near = self.assembly.pieces, self.near
        offset = near.offset[:, None] + places[near.site, :, None] * self.span[near.site, None]
        holds = pieces.level(Near(near.site, near.piece, offset)) < 0
        grain = np.zeros(places.shape, int)
        np.maximum.at(grain, near.site, holds * pieces.grain[near.piece, None])
        return grain

    def normals(self, places: np.ndarray) -> np.ndarray:
        """The normal of the surface that is nearest to one place on each ray, (rays, 3)."""
        near, normal = self.near, np.zeros_like(self.span)
        offset = near.offset + places[near.site, None] * self.span[near.site]
        level, gradient = np.empty(len(offset)), np.empty(offset.shape)
        step = 1e-8 * float(norm(self.assembly.cell.lattice).min())
        for shape, rows in self.assembly.pieces.by_shape(near.piece):
            level[rows], gradient[rows] = _level_and_gradient(shape, offset[rows], step)
        slope = np.maximum(norm(gradient), 1e-9)
        order = np.lexsort((np.abs(level) / slope, near.site))
        nearest = order[np.unique(near.site[order], return_index=True)[1]]
        normal[near.site[nearest]] = gradient[nearest] / slope[nearest, None]
        return normal
