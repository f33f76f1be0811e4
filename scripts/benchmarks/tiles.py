"""The nickel path with our own kernels for products of blocks of vectors, and with BLAS.

Both runs use the NumPy that setup-peers installs.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from measure import best_of, measure, warm_up
from problems import nickel

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = f"{ROOT / 'build/numpy'}:{ROOT}"
VERSION = "import numpy; print(numpy.show_config('dicts')['Build Dependencies']['blas']['version'])"


def tiles() -> Iterator[str]:
    case = nickel({"path": ["G", "X"], "points": 30})
    warm_up(case)
    environment = os.environ | {"PYTHONPATH": PACKAGES}
    version = subprocess.check_output([sys.executable, "-c", VERSION], env=environment, text=True)
    runs = (partial(measure, case, source=PACKAGES, tiles=own) for own in (True, False))
    own, blas = (run.seconds for run in best_of(3, *runs))
    yield f"| own kernels | OpenBLAS {version.strip()} | ratio |\n|---|---|---|"
    yield f"| {own:.1f} s | {blas:.1f} s | {blas / own:.2f} |"
