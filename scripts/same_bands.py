"""Fail unless two runs are complete and have the same frequencies, within their tolerances.

Usage: .venv/bin/python scripts/same_bands.py RESULTS REFERENCE
"""

import sys

import numpy as np

import parbloch


def main(path: str, reference_path: str) -> None:
    result, reference = parbloch.load(path), parbloch.load(reference_path)
    if not (result.converged.all() and reference.converged.all()):
        sys.exit(f"{path} or {reference_path} is unfinished or has not converged")
    if result.omega.shape != reference.omega.shape:
        sys.exit(f"{path} and {reference_path} differ in their wave vectors or bands")
    scale = np.maximum(reference.omega, 1e-6 * reference.omega.max())  # omega can be 0 at k = 0
    worst = (abs(result.omega - reference.omega) / scale).max()
    print(f"    {result.omega.size} frequencies differ by at most {worst:.1e}")
    if not worst <= result.tolerance + reference.tolerance:
        sys.exit(f"{path} does not match {reference_path}")


if __name__ == "__main__":
    main(*sys.argv[1:])
