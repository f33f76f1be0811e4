"""Exchange a plane with the neighbouring slabs, which form a ring."""

import numpy as np

from parbloch.parallel.team import Team

_TAG = 11


def pass_down(team: Team, first_plane: np.ndarray, halo: np.ndarray) -> None:
    """Fill `halo` with the next rank's `first_plane`. Both are contiguous, and may be empty."""
    _shift(team, first_plane, halo, -1)


def pass_up(team: Team, halo: np.ndarray, first_plane: np.ndarray) -> None:
    """Fill `first_plane` with the previous rank's `halo`."""
    _shift(team, halo, first_plane, 1)


def _shift(team: Team, sent: np.ndarray, received: np.ndarray, step: int) -> None:
    if team.size == 1:
        received[...] = sent
        return
    target, source = (team.rank + step) % team.size, (team.rank - step) % team.size
    ours, theirs = (array.reshape(-1).view(np.uint8) for array in (sent, received))
    team.comm.Sendrecv(ours, target, _TAG, theirs, source, _TAG)
