"""The wave vectors of a run."""

from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True, eq=False)
class WaveVectors:
    """Wave vectors in the user's order, not folded."""

    kind: Literal["path", "list", "mesh"]
    reduced: np.ndarray  # (k, 3) in reciprocal lattice vectors; zero along absent axes
    # (k, 3) Cartesian unit vectors along which degenerate bands are told apart: on a path the
    # direction of travel towards the next point (at an end, from the one before); else along k.
    direction: np.ndarray
    # Paths only: the index and label of each corner, and each straight stretch as the indices
    # of its first and last point. At a break, a stretch starts one past the end of the last.
    corners: tuple[tuple[int, str], ...] = ()
    segments: tuple[tuple[int, int], ...] = ()
    # Meshes only: points per axis. `reduced` lists the whole zone in C order.
    mesh: tuple[int, int, int] | None = None
