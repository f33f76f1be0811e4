"""Groups of ranks, each with its own wave vectors or realizations."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI


def even_sizes(ranks: int, groups: int) -> list[int]:
    """Consecutive groups of nearly equal size, the larger ones first."""
    return [ranks // groups + (group < ranks % groups) for group in range(groups)]


@contextmanager
def split(
    comm: MPI.Comm, groups: int, most: int | None = None
) -> Iterator[tuple[int, MPI.Comm | None]]:
    """This rank's group and its communicator; None for a rank beyond the `most` of a group."""
    ends = np.cumsum(even_sizes(comm.size, groups))
    group = int(np.searchsorted(ends, comm.rank, "right"))
    place = comm.rank - (ends[group - 1] if group else 0)
    working = most is None or place < most
    part = comm.Split(group if working else MPI.UNDEFINED, comm.rank)
    try:
        yield group, part if working else None
    finally:
        if working:
            part.Free()  # waits for no other rank


def divide(costs: np.ndarray, speeds: Sequence[float], seams: Sequence[int]) -> np.ndarray:
    """Cut items into a contiguous stretch per group, with cost in proportion to its speed.

    Returns the groups' first items and the count of all. A cut moves to a seam that is close,
    since work on either side of a seam shares nothing.
    """
    total = np.concatenate([[0], np.cumsum(costs)])
    targets = total[-1] * np.cumsum([0, *speeds]) / sum(speeds)
    cuts = np.interp(targets, total, np.arange(len(total))).round().astype(int)
    at_seams = total[list(seams)]
    for cut, target in enumerate(targets if len(seams) else ()):
        nearest = int(np.argmin(np.abs(at_seams - target)))
        if 0 < cut < len(speeds) and abs(at_seams[nearest] - target) < 0.15 * total[-1] / len(
            speeds
        ):
            cuts[cut] = seams[nearest]
    return np.maximum.accumulate(cuts)
