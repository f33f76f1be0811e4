"""Band gaps on a path or a mesh of wave vectors."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Gap:
    """A range of frequencies that holds no mode.

    Attributes
    ----------
    band : int
        The band below the gap, counted from 1.
    lower, upper, width, midgap : float
        The edges of the gap, their difference and their mean, in rad/s.
    relative_width : float
        width / midgap.
    complete : bool
        Whether a search of the whole Brillouin zone found the gap open.
    """

    band: int
    lower: float
    upper: float
    complete: bool = field(default=False, compare=False)

    @property
    def width(self) -> float:
        return self.upper - self.lower

    @property
    def midgap(self) -> float:
        return (self.upper + self.lower) / 2

    @property
    def relative_width(self) -> float:
        return self.width / self.midgap


def band_gaps(
    k: np.ndarray,
    omega: np.ndarray,
    error: np.ndarray,
    group_velocity: np.ndarray,
    segments: Sequence[tuple[int, int]],
    tolerance: float,
    speed: float = 0.0,
) -> list[Gap]:
    """The gaps that are certainly open on all the given segments, between the samples too.

    `k` is (k, 3) in rad/m, `omega` (k, bands) in rad/s, `error` relative, and `group_velocity`
    (k, bands, 3) in m/s. A segment is its first and last index. Bands that were not computed are
    taken to be no faster than the computed ones, or than `speed`.
    """
    left = np.array([i for first, last in segments for i in range(first, last)], dtype=int)
    right = left + 1
    both = np.concatenate([left, right])
    if not left.size or not np.isfinite(omega[both]).all():
        return []
    step = (k[right] - k[left])[:, :, None]
    # How much each band's tangent at one end of an interval rises on its way to the other end.
    forward = (group_velocity[left] @ step)[..., 0]
    backward = -(group_velocity[right] @ step)[..., 0]
    margin = np.maximum(error, tolerance) * omega
    high, low = omega + margin, omega - margin

    # No band may enter the gap when it is extended along its tangent to the middle of an interval.
    rise = np.concatenate([forward, backward])
    below = _highest_below(high[both] + np.maximum(rise, 0) / 2).max(axis=0)
    above = _lowest_above(low[both] + np.minimum(rise, 0) / 2).min(axis=0)

    # Two branches that cross between samples would look like a gap. The tangent of each then
    # reaches the other side of that gap by the next sample.
    opposite = np.concatenate([right, left])
    climbs = _highest_below(high[both] + rise) >= _lowest_above(low[opposite])
    falls = _lowest_above(low[both] + rise) <= _highest_below(high[opposite])

    # A branch above the last computed band could dip into the gap between two samples, or cross it.
    # Its slope is unknown, so assume the greatest speed at each end and a parabola in between.
    speed = max(speed, np.linalg.norm(group_velocity[both], axis=-1).max())
    travel = speed * np.linalg.norm(step, axis=1)
    top_left, top_right = low[left, -1:], low[right, -1:]
    dips = (top_left + top_right) / 2 - travel / 4 <= below
    leaves = _highest_below(high[left] + (forward + travel) / 2) >= top_right
    arrives = _highest_below(high[right] + (backward + travel) / 2) >= top_left

    converged = np.logical_and.accumulate((error[both] <= tolerance).all(axis=0))[1:]
    uncertain = np.concatenate([climbs, falls, dips, leaves & arrives]).any(axis=0)
    lower = _peaks(omega[left], omega[right], forward, backward)[:-1]
    upper = -_peaks(-omega[left], -omega[right], -forward, -backward)[1:]
    found = np.flatnonzero(converged & ~uncertain & (below < above) & (lower < upper))
    return [Gap(int(n) + 1, float(lower[n]), float(upper[n])) for n in found]


def sampled_gaps(
    omega: np.ndarray, error: np.ndarray, degenerate: np.ndarray, tolerance: float
) -> list[Gap]:
    """The gaps between converged bands at these wave vectors alone. The arrays are (k, bands)."""
    lower, upper = omega.max(axis=0)[:-1], omega.min(axis=0)[1:]
    converged = np.logical_and.accumulate((error <= tolerance).all(axis=0))[1:]
    apart = lower * (1 + tolerance) < upper * (1 - tolerance)
    found = np.flatnonzero(converged & apart & ~degenerate.any(axis=0)[:-1])
    return [Gap(int(n) + 1, float(lower[n]), float(upper[n])) for n in found]


def resolved_gaps(gaps: list[Gap], omega: np.ndarray, grid_error: np.ndarray | None) -> list[Gap]:
    """The gaps that are wider than the grid's error at their edges.

    A narrower one may be only a crossing of two branches, which the grid has pushed apart.
    """
    if grid_error is None:
        return gaps

    def edge_error(band: int, edge: float) -> float:
        return float(grid_error[np.abs(omega[:, band] - edge).argmin(), band])

    return [
        gap
        for gap in gaps
        if 2 * gap.relative_width
        > edge_error(gap.band - 1, gap.lower) + edge_error(gap.band, gap.upper)
    ]


def _highest_below(values: np.ndarray) -> np.ndarray:
    """From (k, bands) to (k, bands - 1): the largest value among the bands below each gap."""
    return np.maximum.accumulate(values, axis=1)[:, :-1]


def _lowest_above(values: np.ndarray) -> np.ndarray:
    return -_highest_below(-values[:, ::-1])[:, ::-1]


def _peaks(
    left: np.ndarray, right: np.ndarray, forward: np.ndarray, backward: np.ndarray
) -> np.ndarray:
    """Each band's maximum: a sample, or where the tangents meet if it turns between two."""
    turns = (forward > 0) & (backward > 0)
    meeting = (right + backward - left) / np.where(turns, forward + backward, 1)
    inside = turns & (meeting > 0) & (meeting < 1)
    ends = np.maximum(left, right)
    return np.where(inside, left + meeting * forward, ends).max(axis=0)
