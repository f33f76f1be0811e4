"""The places where two surfaces of inclusions come close, whatever materials lie there.

The functions take a `ShapeTable` and pairs as `ShapeBins.pairs` gives them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from parbloch.microstructure.inclusions.shape_table import ShapeTable

GAP, COAT, BODY = range(3)  # between two shapes, between a shape and one inside it, and one shape
_AXES = np.vstack([np.eye(3), -np.eye(3)])
# Round shapes that overlap by less than this part of their radius leave a thin neck and a cusp.
_SHALLOW = 0.05


@dataclass(frozen=True, eq=False)
class Narrows:
    """A row for each place. Points are Cartesian, from the first shape's centre; all is in m."""

    kind: np.ndarray  # (n,) GAP, COAT or BODY
    first: np.ndarray  # (n,) the earlier shape
    second: np.ndarray  # (n,) the later shape
    middle: np.ndarray  # (n, 3) halfway between the surfaces
    normal: np.ndarray  # (n, 3) the unit vector across
    thickness: np.ndarray  # (n,) negative where the surfaces have just crossed
    curvature: np.ndarray  # (n,) the second derivative of the thickness along the surfaces
    widest: np.ndarray  # (n,) a limit on how far the curved surfaces part, on average
    probe: np.ndarray  # (n, 3) a point in the material between the surfaces

    @classmethod
    def joined(cls, parts: list["Narrows"]) -> "Narrows":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __getitem__(self, rows: np.ndarray) -> "Narrows":
        return Narrows(*(getattr(self, field.name)[rows] for field in fields(self)))


def find_narrows(
    table: ShapeTable, first: np.ndarray, second: np.ndarray, between: np.ndarray, within: float
) -> Narrows:
    """All places that are less than `within` metres thick."""
    nested = (table.gap(first, second, between) < 0) & (first != second)
    ball = table.radius[first] > 0
    parts = [
        _gaps(table, first, second, between),
        *_coats_of_balls(table, *(column[nested & ball] for column in (first, second, between))),
        *_coats_of_cuboids(table, *(column[nested & ~ball] for column in (first, second, between))),
        *_bodies(table),
    ]
    return Narrows.joined([part[part.thickness < within] for part in parts])


def _gaps(table: ShapeTable, first: np.ndarray, second: np.ndarray, between: np.ndarray) -> Narrows:
    """Where two shapes face each other, touch, or barely overlap."""
    beyond = np.maximum(np.abs(between) - table.core[first] - table.core[second], 0)
    apart = beyond.any(axis=1)
    first, second, between, beyond = first[apart], second[apart], between[apart], beyond[apart]
    normal, gap = _unit(np.sign(between) * beyond), table.gap(first, second, between)
    nearest = _shared_middle(table, first, second, between)
    nearest = np.clip(nearest, -table.core[first], table.core[first])
    middle = nearest + (table.radius[first] + gap / 2)[:, None] * normal
    own, other = _curvature(table, first), _curvature(table, second)
    curvature = own + other
    # Where round shapes touch, the material between them is found beside the contact.
    scale = np.where(curvature > 0, curvature, 1)
    touching = (curvature > 0) & (gap * curvature < 1e-4)
    aside = touching * np.sqrt((4 * np.abs(gap) + 1e-3 / scale) / scale)
    tangent = np.cross(normal, [0, 0, 1])
    tangent = _unit(np.where(tangent.any(axis=1, keepdims=True), tangent, [1, 0, 0]))
    probe = middle + aside[:, None] * tangent + (aside**2 * (other - own) / 4)[:, None] * normal
    # Corners of cuboids part at least as fast as the balls inside them would.
    corners = (curvature == 0) & (np.count_nonzero(beyond, axis=1) > 1)
    for shape in (first, second):
        curvature[corners] += 1 / table.core[shape[corners]].min(axis=1)
    kind, widest = np.full(len(gap), GAP), np.full(len(gap), np.inf)
    found = Narrows(kind, first, second, middle, normal, gap, curvature, widest, probe)
    return found[gap * curvature >= -2 * _SHALLOW]


def _coats_of_balls(
    table: ShapeTable, outer: np.ndarray, inner: np.ndarray, between: np.ndarray
) -> Iterator[Narrows]:
    """Where it is thinnest, and along each axis in case another shape covers that place."""
    bounded = np.isfinite(table.core[outer])
    finite = bounded & np.isfinite(table.core[inner])
    core, radius = np.where(finite, table.core[inner], 0), table.radius[outer]
    is_round = table.radius[inner] > 0
    outward = np.where(is_round[:, None], between, np.where(between < 0, -1, 1))
    curvature = np.where(is_round, _curvature(table, inner) - 1 / radius, 1 / radius)
    widest = np.where(is_round, radius - table.radius[inner], np.inf)
    for direction in (outward, *_AXES):
        along = _unit(direction * finite)
        tip = between * finite + np.sign(along) * core + table.radius[inner, None] * along
        thickness, normal = radius - np.linalg.norm(tip, axis=1), _unit(tip)
        middle = tip + normal * thickness[:, None] / 2
        middle += _shared_middle(table, outer, inner, between) * ~bounded
        kind = np.full(len(outer), COAT)
        found = Narrows(kind, outer, inner, middle, normal, thickness, curvature, widest, middle)
        yield found[(thickness > 0) & (np.sum(normal * along, axis=1) > 0) & (curvature > 0)]


def _coats_of_cuboids(
    table: ShapeTable, outer: np.ndarray, inner: np.ndarray, between: np.ndarray
) -> Iterator[Narrows]:
    """At each face that the inner shape does not pass through."""
    for direction in _AXES:
        axis = np.abs(direction).argmax()
        rows = np.isfinite(table.core[outer, axis] + table.core[inner, axis])
        first, second, offset = outer[rows], inner[rows], between[rows]
        face = table.core[first, axis]
        thickness = face - offset @ direction - table.core[second, axis] - table.radius[second]
        middle = _shared_middle(table, first, second, offset)
        middle[:, axis] = direction[axis] * (face - thickness / 2)
        kind, widest = np.full(len(first), COAT), np.full(len(first), np.inf)
        normal, curvature = np.tile(direction, (len(first), 1)), _curvature(table, second)
        found = Narrows(kind, first, second, middle, normal, thickness, curvature, widest, middle)
        yield found[thickness > 0]


def _bodies(table: ShapeTable) -> Iterator[Narrows]:
    """Across each shape along each axis: at its centre, and off it in case that is covered."""
    shape = np.arange(len(table.radius))
    core = np.where(np.isfinite(table.core), table.core, 0)
    kind, flat = np.full(len(shape), BODY), np.zeros(len(shape))
    for axis, direction in enumerate(np.eye(3)):
        thickness = 2 * (table.core[:, axis] + table.radius)
        normal = np.tile(direction, (len(shape), 1))
        for part in (0, -0.6, 0.6):
            middle = part * core * (1 - direction)
            found = Narrows(kind, shape, shape, middle, normal, thickness, flat, thickness, middle)
            yield found[middle.any(axis=1) | (part == 0)]


def _shared_middle(
    table: ShapeTable, first: np.ndarray, second: np.ndarray, between: np.ndarray
) -> np.ndarray:
    """Along each axis, the middle of the range that the two cores share, or that parts them."""
    low = np.maximum(-table.core[first], between - table.core[second])
    high = np.minimum(table.core[first], between + table.core[second])
    return (np.where(np.isfinite(low), low, 0) + np.where(np.isfinite(high), high, 0)) / 2


def _curvature(table: ShapeTable, shape: np.ndarray) -> np.ndarray:
    return 1 / np.where(table.radius[shape] > 0, table.radius[shape], np.inf)


def _unit(vectors: np.ndarray) -> np.ndarray:
    """Each row scaled to a length of 1, or left as zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
