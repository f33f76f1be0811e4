"""Check for leaks of memory and MPI communicators, over a long path and many calls of `solve`."""

import gc
import logging
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

from cases import case_of, polycrystal

import parbloch


def endurance() -> Iterator[str]:
    yield "| two ranks on slabs, Krylov-Schur | memory a rank, early | late | new communicators |"
    yield "|---|---|---|---|"
    command = ["mpirun", "--oversubscribe", "-n", "2", sys.executable, __file__]
    yield subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()


def _state() -> tuple[int, int]:
    """The resident memory in bytes, and the handle of a newly made communicator.

    MPI reuses the lowest free handles, so this handle grows if communicators leak.
    """
    from mpi4py import MPI

    gc.collect()
    probes = [MPI.COMM_WORLD.Dup() for _ in range(50)]
    handle = probes[-1].py2f()
    for probe in probes:
        probe.Free()
    return 4096 * int(Path("/proc/self/statm").read_text().split()[1]), handle


def _run() -> None:
    from mpi4py import MPI

    from parbloch.solvers.eigen.eigensolver import Eigensolver

    states, solve, solves = [], Eigensolver.solve, 0

    def watched(*arguments, **options):
        nonlocal solves
        solves += 1
        if solves in (100, 2000):
            states.append(_state())
        return solve(*arguments, **options)

    solver = {"method": "krylovschur", "sweep": False}
    case = case_of(polycrystal(3), [10, 10], [[0.1, 0.2]], 2, solver=solver)
    path = {"path": [[0.01, 0.1], [0.5, 0.2]], "points": 2000}
    with patch.object(Eigensolver, "solve", watched):
        parbloch.solve(case | {"wavevectors": path}, groups=1)
    for calls in (10, 190):
        for _ in range(calls):
            parbloch.solve(case, groups=1)
        states.append(_state())
    rows = {"wave vector 100 to 2,000": states[:2], "call 10 to 200 of `solve`": states[2:]}
    for name, ((early, first), (late, last)) in rows.items():
        assert last == first and late < 1.03 * early, (name, early, late, first, last)
        if MPI.COMM_WORLD.rank == 0:
            print(f"| {name} | {early / 1e6:.0f} MB | {late / 1e6:.0f} MB | {last - first} |")


if __name__ == "__main__":
    logging.disable()
    _run()
