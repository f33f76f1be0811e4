"""Shift-and-invert by CHOLMOD and ARPACK. Runs in the environment that setup-peers makes.

Takes a folder with stiffness.npz and mass.npz, and the number of bands. Prints the seconds taken
and the eigenvalues, as JSON.
"""

import json
import os
import sys
import time

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh
from sksparse.cholmod import cholesky


def lowest_eigenvalues(
    stiffness: sparse.spmatrix, mass: sparse.spmatrix | LinearOperator, bands: int, tolerance: float
) -> np.ndarray:
    # Cholesky halves the work of the LU solvers that SciPy and SfePy offer.
    factor = cholesky(stiffness.tocsc(), mode="supernodal", ordering_method="metis")
    inverse = LinearOperator(stiffness.shape, factor, dtype=complex)
    start = np.random.default_rng(0).normal(size=stiffness.shape[0]).astype(complex)
    options = {"OPinv": inverse, "v0": start, "tol": tolerance, "return_eigenvectors": False}
    return np.sort(eigsh(stiffness, bands, mass, sigma=0, **options))


if __name__ == "__main__":
    matrices = [sparse.load_npz(f"{sys.argv[1]}/{name}.npz") for name in ("stiffness", "mass")]
    started = time.perf_counter()
    squares = lowest_eigenvalues(*matrices, int(sys.argv[2]), 1e-3)
    print(json.dumps([time.perf_counter() - started, squares.tolist()]), flush=True)
    os._exit(0)  # with CHOLMOD loaded, Python crashes as it shuts down
