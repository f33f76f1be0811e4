"""The nickel path with our own kernels for products of blocks of vectors, and with BLAS."""

from collections.abc import Iterator

import numpy as np
from measure import measure, warm_up
from problems import nickel


def tiles() -> Iterator[str]:
    case = nickel({"path": ["G", "X"], "points": 30})
    warm_up(case)
    own, blas = measure(case), measure(case, tiles=False)
    library = np.show_config("dicts")["Build Dependencies"]["blas"]
    yield f"| own kernels | {library['name']} {library['version']} | ratio |\n|---|---|---|"
    yield f"| {own.seconds:.1f} s | {blas.seconds:.1f} s | {blas.seconds / own.seconds:.2f} |"
