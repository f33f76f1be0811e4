"""Swept paths against tight full solves, on random cells too large for the sketch to be exact."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from dense import VoxelCell, random_stiffness, relative_error
from scipy.ndimage import gaussian_filter

import parbloch

CELLS, TOLERANCE = 8, 1e-5
CONTRASTS = {"1 to 3, with the sketch": (1, 3), "10 to 300": (10, 300)}
CHECKED = slice(1, None, 4)


def random_sweeps() -> Iterator[str]:
    yield "| contrast | frequencies | solved in full | worst error | least estimate / true |"
    yield "|---|---|---|---|---|"
    for name, contrasts in CONTRASTS.items():
        true, estimate, full = map(np.concatenate, zip(*_runs(contrasts), strict=True))
        seen = true > 1e-7  # the reference's own error is a tenth of this
        least = (estimate[seen] / true[seen]).min()
        yield f"| {name} | {len(true)} | {full.mean():.0%} | {true.max():.1e} | {least:.2f} |"
        assert true.max() <= TOLERANCE and least >= 1


def _runs(contrasts: tuple[float, float]) -> Iterator[tuple[np.ndarray, ...]]:
    for seed in range(CELLS):
        rng = np.random.default_rng(seed)
        grid = rng.integers(10, 14, 3) if seed % 2 else rng.integers(28, 40, 2)
        field = gaussian_filter(rng.normal(size=grid), 1.5, mode="wrap")
        contrast = np.exp(rng.uniform(*np.log(contrasts)))
        stiffness = [random_stiffness(rng, 1e9 * contrast**power) for power in (0, 0.5, 1)]
        grain = np.digitize(field, np.quantile(field, [0.3, 0.7]))
        cell = VoxelCell(grain, stiffness, rng.uniform(1000, 4000, 3), np.eye(3))
        ks = np.linspace(*rng.uniform(0, [[0.05], [0.5]], (2, 3)), 25)
        bands, precision = int(rng.integers(3, 10)), ("double", "single")[seed // 2 % 2]
        with tempfile.TemporaryDirectory() as folder:
            common = {"folder": Path(folder), "bands": bands, "method": "lobpcg"}
            swept = parbloch.solve(cell.case(ks=ks, precision=precision, **common))
            exact = parbloch.solve(cell.case(ks=ks[CHECKED], tolerance=1e-8, sweep=False, **common))
        true = relative_error(swept.omega[CHECKED], exact.omega)
        yield true.ravel(), swept.error[CHECKED].ravel(), swept.solved_in_full
