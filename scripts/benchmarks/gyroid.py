"""A gyroid sheet on finer grids, against the nickel cell and against a sparse factorisation."""

import time
from collections.abc import Iterator

import numpy as np
from measure import METHODS, measure, warm_up
from problems import NO_CHECKS, at, nickel

K = (0.3, 0.1, 0.0)
GRIDS = (24, 32, 48, 64)
# SuperLU's factors of the largest grid take too much memory for most machines.
FACTORED = (24, 32, 48)


def gyroid() -> Iterator[str]:
    yield "| cell | method | stiffness applications | time | peak memory | estimate |"
    yield "|---|---|---|---|---|---|"
    cases = {f"gyroid, {n}³": _sheet(n, "lobpcg") for n in GRIDS}
    rows = [*cases.items(), (f"gyroid, {GRIDS[-1]}³", _sheet(GRIDS[-1], "krylovschur"))]
    rows += [(f"nickel, {GRIDS[-1]}³", nickel(at(*K), method, GRIDS[-1])) for method in METHODS]
    runs = {}
    for name, case in rows:
        warm_up(case)
        run = runs[name, case["solver"]["method"]] = measure(case)
        cost = f"{run.applications} | {run.seconds:.1f} s | {run.memory_cells}"
        yield f"| {name} | {case['solver']['method']} | {cost} |"

    yield "\n| gyroid | shift-invert by SuperLU and ARPACK | against lobpcg | difference |"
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
    """Only the factorisation, in the order of nested dissection, and the iteration are timed."""
    from mpi4py import MPI
    from scipy.sparse.linalg import LinearOperator, eigsh, splu

    from parbloch.case import build_microstructure, load_case
    from parbloch.discretization.choice import choose_discretization
    from parbloch.discretization.elements.assembled import assemble, dissection_order
    from parbloch.parallel.team import Team

    cell = build_microstructure(load_case(case))
    scheme = choose_discretization(cell, "double", 1e-5)
    slab = scheme.slab(Team(MPI.COMM_SELF))
    operator = scheme.build(cell.voxels(slab.real_box), slab)
    operator.move_to(np.array(K))
    order = dissection_order(operator.matrices)
    stiffness, mass = (
        assemble(operator.matrices, elastic, float(not elastic)).tocsr()[order].tocsc()[:, order]
        for elastic in (True, False)
    )
    mass.eliminate_zeros()
    start = time.perf_counter()
    factor = splu(stiffness, "NATURAL", 0.0, options={"SymmetricMode": True})
    inverse = LinearOperator(stiffness.shape, factor.solve, dtype=complex)
    first = np.random.default_rng(0).normal(size=len(order)).astype(complex)
    squares = eigsh(stiffness, case["bands"], mass, 0, v0=first, tol=1e-3, OPinv=inverse)[0]
    return time.perf_counter() - start, np.sqrt(np.sort(squares)) * operator.medium.omega_unit
