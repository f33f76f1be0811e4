"""The nickel path with our own kernels for products of blocks of vectors, and with BLAS.

Both runs use the NumPy that setup-peers installs.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measure import measure, warm_up
from problems import nickel

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = f"{ROOT / 'build/numpy'}:{ROOT}"
VERSION = "import numpy; print(numpy.show_config('dicts')['Build Dependencies']['blas']['version'])"


def tiles() -> Iterator[str]:
    case = nickel({"path": ["G", "X"], "points": 30})
    warm_up(case)
    environment = os.environ | {"PYTHONPATH": PACKAGES}
    version = subprocess.check_output([sys.executable, "-c", VERSION], env=environment, text=True)
    # Take the best of two runs, since the ratio decides whether the kernels are kept.
    turns = [
        [measure(case, source=PACKAGES, tiles=own).seconds for own in (True, False)]
        for _ in range(2)
    ]
    own, blas = np.min(turns, axis=0)
    yield f"| own kernels | OpenBLAS {version.strip()} | ratio |\n|---|---|---|"
    yield f"| {own:.1f} s | {blas:.1f} s | {blas / own:.2f} |"
