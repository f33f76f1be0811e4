"""Follow branches through their crossings, where bands in ascending order would swap."""

import numpy as np


def follow_branches(
    k: np.ndarray, omega: np.ndarray, group_velocity: np.ndarray, left: np.ndarray
) -> np.ndarray:
    """The band, from 0, that each branch is at each wave vector, (k, bands).

    `left` lists, in ascending order, the points that are joined to the next one. Each end of such
    an interval predicts the frequencies at its middle from its group velocities. The n-th lowest
    prediction from one end is then joined to the n-th lowest from the other.
    """
    half = (k[left + 1] - k[left])[:, :, None] / 2
    ahead = omega[left] + (group_velocity[left] @ half)[..., 0]
    behind = omega[left + 1] - (group_velocity[left + 1] @ half)[..., 0]
    rank = np.argsort(np.argsort(ahead, axis=1, kind="stable"), axis=1)
    onward = np.take_along_axis(np.argsort(behind, axis=1, kind="stable"), rank, axis=1)
    band = np.tile(np.arange(omega.shape[1]), (len(omega), 1))
    for index, link in zip(left, onward, strict=True):
        band[index + 1] = link[band[index]]
    return band
