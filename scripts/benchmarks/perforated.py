"""parbloch against SfePy on a perforated plate, at the same error. Run setup-peers first."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from ladder import Ladder, error, race
from measure import measure
from peer_process import run_peer
from problems import NO_CHECKS, at

RADIUS, THICKNESS, POISSON = 0.4, 0.5, 0.3
K, BANDS = [0.5, 0.2, 0.0], 12
LEVELS = (1e-2, 3e-3)
GRIDS = {f"{n} x {n} x {n // 2}": n for n in (16, 24, 32, 40, 48, 64, 80)}
MESHES = {
    f"{4 * side} x {outwards} x {layers}, quadratic": (side, outwards, layers)
    for side, outwards, layers in ((4, 1, 2), (6, 2, 2), (8, 2, 3), (12, 3, 4), (16, 4, 4))
}
TOLERANCES = {f"{tolerance:.0e}": tolerance for tolerance in (1e-4, 1e-3)}


def perforated() -> Iterator[str]:
    coarse, fine = (_parbloch(n, 1e-5)[1] for n in (48, 96))
    reference = fine + (fine - coarse) / 3
    other = error(_sfepy((16, 4, 4), 1e-4)[1], reference)
    yield f"The reference is extrapolated. SfePy's finest mesh differs by {other:.0e}."
    yield ""
    ladders = [
        Ladder("SfePy", _sfepy, MESHES, TOLERANCES),
        Ladder("parbloch, lobpcg", _parbloch, GRIDS, TOLERANCES),
    ]
    yield from race(ladders, reference, LEVELS)


def _parbloch(voxels: int, tolerance: float) -> tuple[float, np.ndarray]:
    hole = {"shape": "cylinder", "material": "void", "radius": RADIUS}
    run = measure(
        {
            "cell": {"size": [1, 1, THICKNESS], "grid": [voxels, voxels, voxels // 2], "free": "z"},
            "materials": {"metal": {"young": 1e10, "poisson": POISSON, "density": 1e4}},
            "microstructure": {"type": "inclusions", "matrix": "metal", "inclusions": [hole]},
            "wavevectors": at(*K),
            "bands": BANDS,
            "analysis": NO_CHECKS,
            "solver": {"method": "lobpcg", "tolerance": tolerance},
        },
        rehearse=voxels < 40,
    )
    return run.seconds, run.omega[0] / 1e3


@cache
def _sfepy(mesh: tuple[int, int, int], tolerance: float) -> tuple[float, np.ndarray]:
    job = {"radius": RADIUS, "thickness": THICKNESS, "poisson": POISSON, "mesh": mesh, "order": 2}
    job |= {"k": K, "bands": BANDS, "tolerance": tolerance}
    return run_peer("peer_sfepy_plate.py", job=job)
