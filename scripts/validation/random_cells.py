"""Each solver against a dense solve, on many random small cells."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from dense import random_problem, relative_error

import parbloch

CELLS, TOLERANCE = 300, 1e-5
METHODS = ("krylovschur", "subspace", "lobpcg")


def random_cells() -> Iterator[str]:
    errors: dict[tuple[str, str], list[np.ndarray]] = {}
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(CELLS):
            cell, ks, bands = random_problem(seed)
            exact = cell.omega(ks, bands)
            for turn, method in enumerate(METHODS):
                precision = ("double", "single")[(seed // 4 + turn) % 2]
                case = cell.case(Path(folder), ks, bands, method=method, precision=precision)
                result = parbloch.solve(case)
                pair = np.stack([relative_error(result.omega, exact), result.error])
                assert pair.max() <= TOLERANCE, (seed, method, precision, pair.max(axis=(1, 2)))
                errors.setdefault((method, precision), []).append(pair[:, exact > 0])

    yield "| method | precision | frequencies | worst error | estimate / true: least | median |"
    yield "|---|---|---|---|---|---|"
    for (method, precision), pairs in sorted(errors.items()):
        true, estimate = np.hstack(pairs)
        seen = true > 1e-7  # the dense solve's own rounding reaches 2e-8, in long waves on bars
        ratio = estimate[seen] / true[seen]
        yield (
            f"| {method} | {precision} | {len(true):,} | {true.max():.1e} | "
            f"{ratio.min():.2f} | {np.median(ratio):.1f} |"
        )
