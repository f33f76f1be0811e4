"""A gyroid sheet on finer grids, against the nickel cell and against a sparse factorisation."""

import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np
from measure import METHODS, best_of, measure, warm_up
from peer_process import run_peer
from problems import NO_CHECKS, at, nickel

K = (0.3, 0.1, 0.0)
GRIDS = (24, 32, 48, 64)
FACTORED = (32, 64)


def gyroid() -> Iterator[str]:
    yield "| cell | method | stiffness applications | time | peak memory | estimate |"
    yield "|---|---|---|---|---|---|"
    cases = {f"gyroid, {n}³": _sheet(n, "lobpcg") for n in GRIDS}
    rows = [*cases.items(), (f"gyroid, {GRIDS[-1]}³", _sheet(GRIDS[-1], "krylovschur"))]
    rows += [(f"nickel, {GRIDS[-1]}³", nickel(at(*K), method, GRIDS[-1])) for method in METHODS]
    runs = {}
    for _, case in rows:
        warm_up(case)
    best = best_of(2, *(partial(measure, case) for _, case in rows))
    for (name, case), run in zip(rows, best, strict=True):
        runs[name, case["solver"]["method"]] = run
        cost = f"{run.applications} | {run.seconds:.1f} s | {run.memory_cells}"
        yield f"| {name} | {case['solver']['method']} | {cost} |"

    yield "\n| gyroid | shift-invert by CHOLMOD and ARPACK | against lobpcg | difference |"
    yield "|---|---|---|---|"
    for n in FACTORED:
        seconds, omega = _shift_invert(_sheet(n, "lobpcg"))
        run = runs[f"gyroid, {n}³", "lobpcg"]
        difference = abs(run.omega[0] / omega - 1).max()
        yield f"| {n}³ | {seconds:.1f} s | {seconds / run.seconds:.1f}x | {difference:.0e} |"


def _sheet(voxels: int, method: str) -> dict:
    shape = {"shape": "gyroid", "material": "steel", "volume_fraction": 0.27}
    return {
        "cell": {"size": [0.01] * 3, "grid": [voxels] * 3},
        "microstructure": {"type": "inclusions", "matrix": "void", "inclusions": [shape]},
        "wavevectors": at(*K),
        "bands": 12,
        "solver": {"method": method},
        "analysis": NO_CHECKS,
    }


def _shift_invert(case: dict) -> tuple[float, np.ndarray]:
    """On the same matrices. Only the factorisation and the iteration are timed."""
    from mpi4py import MPI
    from scipy.sparse import save_npz

    from parbloch.case import build_microstructure, load_case
    from parbloch.discretization.choice import choose_discretization
    from parbloch.discretization.elements.assembled import assemble
    from parbloch.parallel.team import Team

    cell = build_microstructure(load_case(case))
    scheme = choose_discretization(cell, "double", 1e-5)
    slab = scheme.slab(Team(MPI.COMM_SELF))
    operator = scheme.build(cell.voxels(slab.real_box), slab)
    operator.move_to(np.array(K))
    with tempfile.TemporaryDirectory() as folder:
        for name, elastic in (("stiffness", True), ("mass", False)):
            matrix = assemble(operator.matrices, elastic, float(not elastic)).tocsc()
            matrix.eliminate_zeros()
            save_npz(f"{folder}/{name}.npz", matrix, compressed=False)
        seconds, squares = run_peer("peer_cholmod.py", folder, str(case["bands"]))
    return seconds, np.sqrt(squares) * operator.medium.omega_unit
