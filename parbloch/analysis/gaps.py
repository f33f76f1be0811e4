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
    rise = np.concatenate([forward, backward])
    doubt = np.maximum(error[both], tolerance) * omega[both]

    # Branches that swap places between two samples send a tangent through the apparent gap.
    highest = (omega[both] + np.maximum(rise, 0) + doubt).max(axis=0)
    lowest = (omega[both] + np.minimum(rise, 0) - doubt).min(axis=0)
    below = np.maximum.accumulate(highest)[:-1]
    above = np.minimum.accumulate(lowest[::-1])[::-1][1:]

    speed = max(speed, np.linalg.norm(group_velocity[both], axis=-1).max())
    travel = speed * np.linalg.norm(step[..., 0], axis=-1)
    unseen = _reach_of_unseen_bands(omega[left, -1], omega[right, -1], travel)
    converged = np.logical_and.accumulate((error[both] <= tolerance).all(axis=0))[1:]

    lower = _peaks(omega[left], omega[right], forward, backward)[:-1]
    upper = -_peaks(-omega[left], -omega[right], -forward, -backward)[1:]
    found = np.flatnonzero(converged & (below < np.minimum(above, unseen)))
    return [Gap(int(n) + 1, float(lower[n]), float(upper[n])) for n in found]


def _reach_of_unseen_bands(left: np.ndarray, right: np.ndarray, travel: np.ndarray) -> float:
    """How far down a branch can come unnoticed from above the last band, in rad/s."""
    dips_and_returns = (left + right - travel) / 2
    swaps_with_another = np.maximum(left, right) - travel
    return float(np.minimum(dips_and_returns, swaps_with_another).min())


def _peaks(
    left: np.ndarray, right: np.ndarray, forward: np.ndarray, backward: np.ndarray
) -> np.ndarray:
    """Each band's maximum: a sample, or where the tangents meet if it turns between two."""
    turns = (forward > 0) & (backward > 0)
    meeting = (right + backward - left) / np.where(turns, forward + backward, 1)
    inside = turns & (meeting > 0) & (meeting < 1)
    ends = np.maximum(left, right)
    return np.where(inside, left + meeting * forward, ends).max(axis=0)
