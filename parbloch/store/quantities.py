"""What is kept of one solved wave vector."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Point:
    """The bands at wave vector number `index`."""

    index: int
    omega: np.ndarray  # (bands,) in rad/s
    error: np.ndarray  # (bands,) estimated relative error of omega; above the tolerance: flagged
    group_velocity: np.ndarray  # (bands, 3) in m/s
    longitudinal: np.ndarray  # (bands,) share of |u|^2 that lies along k + xi, from 0 to 1
    applications: int  # stiffness applications spent on it; 0 for a copy of an equivalent point
    solved_in_full: bool  # by the eigensolver, not from the sweep's basis or as a copy
    # Unfolding only, and only if k lies on the line (else None): the plane waves k + xi on it.
    # Signed wave numbers along the line in rad/m, (waves,), the same count at every point.
    wavenumber: np.ndarray | None = None
    # Each mode's share of |u|^2 on them, (bands, waves, components). The last axis runs over the
    # mean crystal's polarisations, slowest first. Over all plane waves, the shares sum to 1.
    weight: np.ndarray | None = None
