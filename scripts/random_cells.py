"""Compare each solver with a dense solve on many random small cells.

Usage: .venv/bin/python scripts/random_cells.py [CELLS]
"""

import logging
import sys
import tempfile
import warnings
from pathlib import Path

from parbloch.threads import default_to_one_thread

default_to_one_thread()
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np  # noqa: E402
from dense import random_problem, relative_error  # noqa: E402

import parbloch  # noqa: E402

TOLERANCE = 1e-5
RUNS = [(m, p) for m in ("krylovschur", "subspace", "lobpcg") for p in ("double", "single")]


def main(cells: int) -> int:
    warnings.simplefilter("ignore")
    logging.disable()
    errors: dict[tuple[str, str], list[np.ndarray]] = {run: [] for run in RUNS}
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(cells):
            cell, ks, bands = random_problem(seed)
            exact = cell.omega(ks, bands)
            for method, precision in RUNS:
                case = cell.case(Path(folder), ks, bands, method=method, precision=precision)
                import time

                t = time.time()
                result = parbloch.solve(case)
                t = time.time() - t
                if t > 2:
                    print(
                        "slow",
                        seed,
                        method,
                        precision,
                        t,
                        result.applications,
                        bands,
                        cell.grain.shape,
                    )
                pair = np.stack([relative_error(result.omega, exact), result.error])
                errors[method, precision].append(pair[:, exact > 0])
                if pair.max() > TOLERANCE:
                    print(
                        f"seed {seed}, {method}, {precision}: {pair.max(axis=(1, 2))}", flush=True
                    )

    print("| method | precision | frequencies | worst true error | flagged | ", end="")
    print("estimate / true error: least, median |\n|---|---|---|---|---|---|")
    failed = False
    for (method, precision), pairs in errors.items():
        true, estimate = np.hstack(pairs)
        ratio = (estimate / np.maximum(true, 1e-300))[true > 1e-9]  # above the reference's rounding
        flagged = int((estimate > TOLERANCE).sum())
        failed |= bool(flagged or true.max() > TOLERANCE)
        print(
            f"| {method} | {precision} | {len(true)} | {true.max():.1e} | {flagged} | "
            f"{ratio.min():.2f}, {np.median(ratio):.1f} |"
        )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 300))
