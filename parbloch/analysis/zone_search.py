"""A search of the whole Brillouin zone for the edges of band gaps.

A path shows a gap only for its own wave vectors. To call the gap complete, the highest point of the
band below it and the lowest point of the band above it must be found anywhere in the zone.
"""

from collections.abc import Generator
from dataclasses import dataclass
from itertools import product

import numpy as np

from parbloch.analysis.gaps import Gap
from parbloch.geometry.cell import Cell
from parbloch.geometry.folding import fold
from parbloch.geometry.zone import zone_points

# The intervals of the mesh along the longest reciprocal lattice vector, by the number of axes.
_INTERVALS = {1: 8, 2: 8, 3: 4}
# A climb ends once it could move the edge by less than this, relative to the frequency.
_PRECISION = 1e-3
_CLIMBS_PER_EDGE, _STEPS = 3, 8


@dataclass(frozen=True, eq=False)
class Samples:
    """Bands at some wave vectors. The arrays are those of a result, in SI units."""

    k_reduced: np.ndarray
    omega: np.ndarray
    error: np.ndarray
    group_velocity: np.ndarray
    degenerate: np.ndarray

    def joined(self, other: "Samples") -> "Samples":
        """Both sets of wave vectors, with the bands that both have."""
        bands = min(self.omega.shape[1], other.omega.shape[1])
        _, *pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        arrays = (np.concatenate([a[:, :bands], b[:, :bands]]) for a, b in pairs)
        return Samples(np.concatenate([self.k_reduced, other.k_reduced]), *arrays)

    def open_gaps(self, bands: list[int]) -> list[int]:
        """Those of the bands, counted from 1, that lie wholly below the next one."""
        high, low = self.omega * (1 + self.error), self.omega * (1 - self.error)
        return [
            n
            for n in bands
            if high[:, n - 1].max() < low[:, n].min() and not self.degenerate[:, n - 1].any()
        ]


@dataclass
class _Climb:
    """Steepest ascent of `sign` times one band, with steps of length `reach` in rad/m."""

    band: int  # counted from 0
    sign: int
    k: np.ndarray  # Cartesian
    height: float
    slope: np.ndarray
    reach: float

    @property
    def hope(self) -> float:
        """The height that the tangent reaches in one step."""
        return self.height + self.reach * float(np.linalg.norm(self.slope))


# The search yields reduced wave vectors and a number of bands, and is sent their Samples.
Search = Generator[tuple[np.ndarray, int], Samples, list[Gap]]


def zone_axes(cell: Cell, k_reduced: np.ndarray) -> np.ndarray:
    """Which axes the zone spans, (3,). One with a single voxel counts only if a k runs along it."""
    axes = (np.array(cell.grid) > 1) | k_reduced.any(axis=0)
    axes[list(cell.open_axes)] = False
    return axes if axes.any() else np.arange(3) == cell.periodic_axes[0]


def search_zone(cell: Cell, samples: Samples, bands: list[int]) -> Search:
    """Returns the gaps above these bands that stay open in the whole zone, with their edges there.

    It asks first for the zone's special points, which close most false gaps, and then for a mesh.
    Where a band's tangent at a mesh point overshoots the edge found so far, it climbs from there.
    """
    axes = zone_axes(cell, samples.k_reduced)
    lengths = np.linalg.norm(cell.reciprocal, axis=1) * axes
    halves = np.ceil(_INTERVALS[int(axes.sum())] / 2 * lengths / lengths.max() - 1e-3)
    intervals = np.maximum(2 * halves.astype(int), 1)
    labelled = [k for k in zone_points(cell)[1].values() if not k[~axes].any()]
    special = np.array([*product(*([0, 0.5] if on else [0] for on in axes)), *labelled])
    mesh = np.array(list(product(*(np.arange(n) / n for n in intervals))))
    # The band edges of a bar are always at the centre or the end of its zone.
    for points in [special] if cell.kinematics == "bar" else [special, mesh]:
        points = _new_points(points, samples.k_reduced)
        if bands and len(points):
            samples = samples.joined((yield points, max(bands) + 1))
        bands = samples.open_gaps(bands)

    steps = cell.reciprocal / intervals[:, None] * axes[:, None]
    edges = (
        [] if cell.kinematics == "bar" else [(n - 1, 1) for n in bands] + [(n, -1) for n in bands]
    )
    climbs = [climb for edge in edges for climb in _start_climbs(cell, samples, steps, *edge)]
    for _ in range(_STEPS):
        climbs = [climb for climb in climbs if _is_promising(climb, samples, bands)]
        if not climbs:
            break
        k = np.array([c.k + c.reach * c.slope / np.linalg.norm(c.slope) for c in climbs])
        found = yield k @ np.linalg.inv(cell.reciprocal) * axes, max(bands) + 1
        for row, climb in enumerate(climbs):
            height = climb.sign * found.omega[row, climb.band]
            climb.reach *= 0.7 if height > climb.height else 0.4
            if height > climb.height:
                climb.k, climb.height = k[row], height
                climb.slope = climb.sign * _within(steps, found.group_velocity[row, climb.band])
        samples = samples.joined(found)
        bands = samples.open_gaps(bands)

    def edge(band: int, sign: int) -> float:
        """A climb that is still rising counts with its tangent, which errs towards a narrow gap."""
        hopes = [c.hope for c in climbs if (c.band, c.sign) == (band, sign)]
        return sign * float(max([(sign * samples.omega[:, band]).max(), *hopes]))

    gaps = [Gap(n, edge(n - 1, 1), edge(n, -1), complete=True) for n in bands]
    return [gap for gap in gaps if gap.width > 0]


def _new_points(points: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The points that are equivalent neither to each other nor to a known one."""
    seen = {tuple(k) for k in fold(known)[0].round(9)}
    distinct = {tuple(k.round(9)): k for k in fold(points)[0]}
    return np.array([k for key, k in distinct.items() if key not in seen])


def _within(steps: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """The part of a velocity in the line, plane or space that the rows of `steps` span."""
    return velocity @ np.linalg.pinv(steps) @ steps


def _start_climbs(
    cell: Cell, samples: Samples, steps: np.ndarray, band: int, sign: int
) -> list[_Climb]:
    """Climbs from the samples whose tangents rise highest within their own box of the mesh."""
    height, slope = sign * samples.omega[:, band], sign * samples.group_velocity[:, band]
    rise = np.abs(slope @ steps.T).sum(axis=1) / 2
    # Samples of equal height are images of each other under a symmetry, so one of them is enough.
    _, distinct = np.unique((height / np.abs(height).max()).round(4), return_index=True)
    climbs = []
    for row in sorted(distinct, key=lambda row: -height[row] - rise[row])[:_CLIMBS_PER_EDGE]:
        gradient = _within(steps, slope[row])
        reach = rise[row] / max(float(np.linalg.norm(gradient)), 1e-300)
        k = samples.k_reduced[row] @ cell.reciprocal
        climbs.append(_Climb(band, sign, k, height[row], gradient, reach))
    return climbs


def _is_promising(climb: _Climb, samples: Samples, bands: list[int]) -> bool:
    if climb.band + (climb.sign > 0) not in bands:
        return False
    best = (climb.sign * samples.omega[:, climb.band]).max()
    return bool(climb.hope > best + _PRECISION * abs(best))
