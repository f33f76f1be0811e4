"""The estimate of the grid's error against the true one, on many grids."""

from collections.abc import Iterator

import numpy as np
from cases import bilayer, case_of, fibres
from dense import FIBRE_REFERENCE, bilayer_omega, relative_error

import parbloch

KEYS = {"solver": {"method": "lobpcg"}, "analysis": {"grid_error": True}}
# With these, some of the reference's wave vectors are not among those solved on the second grid.
OTHER_POINTS = [[0.1, 0, 0], [0.4, 0, 0], [0.5, 0.25, 0], [0.3, 0.3, 0], [0.15, 0.15, 0]]


def _problems() -> Iterator[tuple[str, dict, list[list[int]], list, np.ndarray]]:
    ks = [[k, 0, 0] for k in np.linspace(0.02, 0.48, 24)]
    grids = [[n] for n in (12, 13, 16, 19, 24, 31, 40, 64, 101, 128)]
    yield "bilayer", bilayer(), grids, ks, np.array([bilayer_omega(k[0], 6) for k in ks])
    for shape, fraction in (("cylinder", 0.55), ("square", 0.65)):
        keys = [key for key in FIBRE_REFERENCE if key[0] == shape]
        ks = [[*key[2], 0] for key in keys] + OTHER_POINTS
        grids = [[n, n, 1] for n in (12, 15, 16, 20, 24, 27, 30, 32, 40, 47, 48, 64)]
        yield (
            shape,
            fibres(shape, fraction),
            grids,
            ks,
            np.array([FIBRE_REFERENCE[k] for k in keys]),
        )


def grid_error() -> Iterator[str]:
    yield "| cell | grids | frequencies | within twice the estimate | median estimate / true |"
    yield "|---|---|---|---|---|"
    for name, microstructure, grids, ks, exact in _problems():
        ratios = []
        for grid in grids:
            result = parbloch.solve(case_of(microstructure, grid, ks, exact.shape[1], **KEYS))
            true = relative_error(result.omega[: len(exact)], exact)
            ratios.append(result.grid_error[: len(exact)] / true)
        covered, median = np.mean(2 * np.array(ratios) >= 1), np.median(ratios)
        assert covered >= 0.95 and 1 / 5 <= median <= 5, (name, covered, median)
        span = f"{len(grids)}, from {grids[0][0]} to {grids[-1][0]}"
        yield f"| {name} | {span} | {np.size(ratios):,} | {100 * covered:.1f} % | {median:.1f} |"
