"""The exact part of a voxel that lies inside the unit disc or the unit ball.

A coat's share of a voxel is the difference of two such fractions, so they must be far more
accurate than the coat is thin. A polygon is the sum of signed triangles from a point to its sides,
and a polyhedron is the sum of signed pyramids on its faces. The part of each that lies inside has
a closed form.
"""

from collections.abc import Iterator

import numpy as np


def disc_fraction(centres: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For parallelograms with (n, 3) `centres` and (2, 3) `edges`, all in the disc's plane."""
    area = np.zeros(len(centres))
    for distance, start, end in _sides(centres, edges):
        chord, outside = _split_at_circle(distance, start, end, 1.0)
        area += distance * chord + sum(_angle(distance, *part) for part in outside)
    return area / (2 * np.linalg.norm(np.cross(*edges)))


def ball_fraction(centres: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For parallelepipeds with (n, 3) `centres` and (3, 3) `edges`."""
    volume = np.zeros(len(centres))
    for axis in range(3):
        face = np.delete(edges, axis, axis=0)
        normal = np.cross(*face)
        normal *= np.sign(normal @ edges[axis]) / np.linalg.norm(normal)
        for sign in (-1, 1):
            middle = centres + sign * edges[axis] / 2
            altitude = sign * np.einsum("ni,i->n", middle, normal)
            volume += np.sign(altitude) * _pyramid_inside(middle, face, np.abs(altitude))
    return volume / abs(np.linalg.det(edges))


def _pyramid_inside(middle: np.ndarray, face: np.ndarray, height: np.ndarray) -> np.ndarray:
    """The volume that the ball shares with the pyramid from its centre to each parallelogram.

    The ball cuts a disc from the face's plane. Over that disc the pyramid is wholly inside, and
    over the rest of the face the shared volume is a third of the solid angle.
    """
    radius_squared = np.maximum(1 - height**2, 0)
    # The solid angle of a sector that lies outside the disc starts at the disc's rim.
    per_angle = height * radius_squared / 2 + np.minimum(height, 1)
    total = np.zeros(len(middle))
    for distance, start, end in _sides(middle, face):
        chord, outside = _split_at_circle(distance, start, end, radius_squared)
        total += height * distance * chord / 2
        for part in outside:
            first, last = (t / np.sqrt(distance**2 + height**2 + t**2 + 1e-100) for t in part)
            total += per_angle * _angle(distance, *part)
            total -= _angle(distance, height * first, height * last)
    return total / 3


def _sides(centres: np.ndarray, edges: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """The four sides of each parallelogram, seen from the point of its plane nearest the origin.

    Each is given by its distance, which is positive if that point lies on its inner side, and by
    where it starts and ends along its own line.
    """
    for side, other in (edges, edges[::-1]):
        length = np.linalg.norm(side)
        tangent = side / length
        normal = other - (other @ tangent) * tangent
        normal /= np.linalg.norm(normal)
        for sign in (-1, 1):
            # Unlike a matrix product, einsum rounds each row in the same way for any n.
            middle = centres + sign * other / 2
            along = np.einsum("ni,i->n", middle, tangent)
            distance = sign * np.einsum("ni,i->n", middle, normal)
            yield distance, along - length / 2, along + length / 2


def _split_at_circle(
    distance: np.ndarray, start: np.ndarray, end: np.ndarray, radius_squared: np.ndarray | float
) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
    """The length of each side inside a circle, and the ends of its two parts outside."""
    half = np.sqrt(np.maximum(radius_squared - distance**2, 0))
    enters, leaves = np.clip(-half, start, end), np.clip(half, start, end)
    return leaves - enters, [(start, enters), (leaves, end)]


def _angle(distance: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The signed angle that a part of a side subtends. Its ends must not differ in sign."""
    return np.arctan2(distance * (end - start), distance**2 + start * end)
