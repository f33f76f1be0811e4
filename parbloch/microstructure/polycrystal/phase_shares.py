"""Divides the grains of a polycrystal among phases of given volume fractions."""

import numpy as np

_CANDIDATES = 32  # grains on either side that are tried for an exchange


def divide_among_phases(
    volumes: np.ndarray, fractions: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The phase of each grain, (grains,). The grains' `volumes` and the `fractions` sum to 1.

    Each phase takes grains in random order until it is as near its fraction as it can come, and
    then exchanges one of them if that brings it nearer. The largest phase takes what is left.
    """
    *smaller, largest = np.argsort(fractions, kind="stable")
    phase = np.full(len(volumes), largest)
    free, owed = rng.permutation(len(volumes)), 0.0
    for index in smaller:
        # Carry over what earlier phases missed, so that their errors do not add up in the last.
        owed += fractions[index]
        filled = np.concatenate([[0], np.cumsum(volumes[free])])
        count = int(np.abs(filled - owed).argmin())
        taken, free = free[:count], free[count:]
        gains = volumes[free[:_CANDIDATES]] - volumes[taken[:_CANDIDATES], None]
        missing = owed - filled[count]
        if gains.size and np.abs(missing - gains).min() < abs(missing):
            out, into = np.unravel_index(np.abs(missing - gains).argmin(), gains.shape)
            taken[out], free[into] = free[into], taken[out]
        phase[taken] = index
        owed -= volumes[taken].sum()
    return phase
