"""One stiffness application on 64^3, against its twelve bare FFTs."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np
from problems import at, nickel


def stiffness() -> Iterator[str]:
    yield "| precision | 12 FFTs | application | ratio |\n|---|---|---|---|"
    yield subprocess.run(
        [sys.executable, __file__], stdout=subprocess.PIPE, text=True, check=True
    ).stdout.strip()


def _median_times(*functions: Callable[[], object]) -> np.ndarray:
    """In turns, so that a drift of the machine's speed touches all alike; each runs warm."""
    times = np.zeros((60, len(functions)))
    for row in times:
        for column, function in enumerate(functions):
            function()
            start = time.perf_counter()
            function()
            row[column] = time.perf_counter() - start
    return np.median(times, axis=0)


def _measure(dtype: np.dtype) -> str:
    from mpi4py import MPI
    from mpi4py_fft import fftw

    from parbloch.case import build_microstructure, load_case
    from parbloch.discretization.choice import choose_discretization
    from parbloch.parallel.team import Team
    from parbloch.support.aligned import empty_rows

    cell = build_microstructure(load_case(nickel(at(0.25, 0, 0))))
    scheme = choose_discretization(cell, "single" if dtype == np.complex64 else "double", 1e-5)
    slab = scheme.slab(Team(MPI.COMM_SELF))
    operator = scheme.build(cell.voxels(slab.real_box), slab)
    operator.move_to(np.array([0.25, 0, 0]))
    u, out = empty_rows(2, operator.size, dtype)
    u[:] = np.random.default_rng(0).normal(size=operator.size)

    fields = fftw.aligned((6, *cell.cell.grid), n=64, dtype=dtype)
    plans = [plan(fields, axes=(1, 2, 3), output_array=fields) for plan in (fftw.ifftn, fftw.fftn)]
    fields[:] = 0  # unscaled transforms would overflow anything else
    bare, whole = _median_times(
        lambda: [plan() for plan in plans], lambda: operator.stiffness(u, out)
    )
    return f"| {dtype.name} | {bare * 1e3:.1f} ms | {whole * 1e3:.1f} ms | {whole / bare:.2f} |"


if __name__ == "__main__":
    for precision in (np.complex128, np.complex64):
        print(_measure(np.dtype(precision)))
