"""Band gaps along a path of wave vectors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Gap:
    """The frequencies between `band` (from 1) and the next, with edges in rad/s."""

    band: int
    lower: float
    upper: float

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
    """The gaps that the samples establish on all the given segments at once.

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
    doubt = np.maximum(error, tolerance) * omega
    high, low = omega + doubt, omega - doubt

    # Every band, carried along its tangent to the middle of the interval, must keep clear.
    rise = np.concatenate([forward, backward])
    below = _highest_below(high[both] + np.maximum(rise, 0) / 2).max(axis=0)
    above = _lowest_above(low[both] + np.minimum(rise, 0) / 2).min(axis=0)

    # A branch that changes sides sends its tangent at one end to the other side at the other.
    opposite = np.concatenate([right, left])
    climbs = _highest_below(high[both] + rise) >= _lowest_above(low[opposite])
    falls = _lowest_above(low[both] + rise) <= _highest_below(high[opposite])

    # Where a branch is above the last band its slope is unknown: allow it the greatest speed, and
    # a parabola in between. It may dip into the gap, or swap sides with another such branch.
    speed = max(speed, np.linalg.norm(group_velocity[both], axis=-1).max())
    travel = speed * np.linalg.norm(step, axis=1)
    top_left, top_right = low[left, -1:], low[right, -1:]
    dips = (top_left + top_right) / 2 - travel / 4 <= below
    leaves = _highest_below(high[left] + (forward + travel) / 2) >= top_right
    arrives = _highest_below(high[right] + (backward + travel) / 2) >= top_left

    converged = np.logical_and.accumulate((error[both] <= tolerance).all(axis=0))[1:]
    doubtful = np.concatenate([climbs, falls, dips, leaves & arrives]).any(axis=0)
    lower = _peaks(omega[left], omega[right], forward, backward)[:-1]
    upper = -_peaks(-omega[left], -omega[right], -forward, -backward)[1:]
    found = np.flatnonzero(converged & ~doubtful & (below < above) & (lower < upper))
    return [Gap(int(n) + 1, float(lower[n]), float(upper[n])) for n in found]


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
