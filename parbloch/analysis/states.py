"""The density of states, by linear extrapolation inside each box of a mesh of wave vectors."""

from dataclasses import dataclass
from itertools import product

import numpy as np


@dataclass(frozen=True, eq=False)
class DensityOfStates:
    """States per cell in equal bins of frequency. Each band holds one state."""

    edges: np.ndarray  # (bins + 1,) in rad/s, from zero to the cut-off
    integrated: np.ndarray  # (bins + 1,) states below each edge

    @property
    def omega(self) -> np.ndarray:
        """The middle of each bin, in rad/s."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def density(self) -> np.ndarray:
        """States per cell and per rad/s in each bin."""
        return np.diff(self.integrated) / np.diff(self.edges)


def density_of_states(
    omega: np.ndarray,
    group_velocity: np.ndarray,
    steps: np.ndarray,
    converged: np.ndarray,
    bins: int = 200,
) -> DensityOfStates | None:
    """Count states up to where a flagged or uncomputed band could begin; None if that is zero.

    `omega` and `converged` are (k, bands) over the whole zone, `group_velocity` is (k, bands, 3)
    in m/s, and the rows of `steps`, (3, 3) in rad/m, are the edges of the box around each point.
    """
    widths = np.abs(group_velocity @ steps.T)
    reach = widths.sum(axis=-1) / 2
    untrusted = ~converged
    untrusted[:, -1] = True
    # Just short of it, or a flat last band would put half of its states into the last bin.
    cutoff = (1 - 1e-6) * (omega - reach.max(axis=1, keepdims=True))[untrusted].min()
    if not cutoff > 0:
        return None

    spacing = cutoff / bins
    widths = widths.reshape(-1, 3) / spacing
    # A floor on the widths keeps the alternating sum of `_share_below` well conditioned.
    widths = np.maximum(widths, 1e-3 * np.maximum(widths.max(axis=1, keepdims=True), 1e-3))
    span = widths.sum(axis=1)
    start = omega.ravel() / spacing - span / 2

    counts = np.zeros(bins)
    first = np.floor(start).astype(int)
    counted = np.zeros(len(start))
    active = np.flatnonzero(first < bins)
    offset = 0
    while active.size:
        index = first[active] + offset
        height = np.minimum(index + 1 - start[active], span[active])
        share = _share_below(height, widths[active])
        # Near k = 0 a tangent runs below zero, where the true branch is its mirror image.
        mirrored = np.where(index < 0, -1 - index, index)
        counts += np.bincount(mirrored, share - counted[active], minlength=bins)[:bins]
        counted[active] = share
        active = active[(height < span[active]) & (index + 1 < bins)]
        offset += 1
    integrated = np.concatenate([[0], np.cumsum(np.maximum(counts, 0))]) / len(omega)
    return DensityOfStates(np.linspace(0, cutoff, bins + 1), integrated)


def _share_below(height: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The share of the unit cube in which widths . x is below `height`."""
    volume = np.zeros(len(height))
    for corner in product((0.0, 1.0), repeat=3):
        depth = np.maximum(height - widths @ corner, 0)
        volume += (-1) ** sum(corner) * depth * depth * depth
    return volume / (6 * widths.prod(axis=1))
